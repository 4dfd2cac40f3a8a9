"""The curves and the results of a shared frailty model."""

import numbers
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from survglm._base import Floats, Lines, p_value, strict
from survglm._curves import Curve, CurveModel, NewPeople, predict
from survglm._hazards import HazardCurves
from survglm._inference import BoundaryTest, Outdated, boundary_test
from survglm._models.frailty.distributions import FRAILTIES, Frailty
from survglm._models.frailty.likelihood import FrailtyLikelihood, SharedLikelihood
from survglm._models.parametric import HazardRows, LikelihoodResults
from survglm._storage import stored
from survglm.errors import ArgumentError


@stored("shared frailty curves")
@dataclass(frozen=True, eq=False)
class FrailtyCurves(CurveModel):
    """The population's survival is the frailty's Laplace transform at the cumulative hazard.

    Attributes
    ----------
    distribution, index : the name of the frailty's law, and the place of its parameter.
    known : a frailty to take as known, instead of averaging over it.
    """

    hazard: HazardCurves
    distribution: str
    index: int | slice
    known: float | None = None

    averaged_over = "frailty"
    ratio_note = "Ratios compare people of the same frailty."

    @property
    def frailty(self) -> Frailty:
        """The frailty's law."""
        return FRAILTIES[self.distribution]

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        cumulative = people.hazard(self.hazard, np.append(times, start or 0.0))
        hazard = people.hazard(self.hazard, times, cumulative=False) if which == "hazard" else None
        value, known = people.parameter(self.index), self.known

        def curve(step: Floats) -> Floats:
            total = cumulative(step)
            if known is not None:
                return known * (total[:, :-1] - total[:, -1:] if hazard is None else hazard(step))
            none = np.zeros(total.size, dtype=np.intp)
            moment = self.frailty.moment(none, total.ravel(), value(step))
            logs, slopes = (
                np.where(np.isnan(total), np.nan, m.reshape(total.shape)) for m in moment[:2]
            )
            if hazard is None:
                return np.where(total[:, :-1] == total[:, -1:], 0.0, logs[:, -1:] - logs[:, :-1])
            # Minus the slope is the survivors' mean frailty. A stable one's is infinite at time 0.
            return np.where(slopes == 0, np.inf, -slopes)[:, :-1] * hazard(step)

        return people.differenced(curve)


class GroupRows(HazardRows):
    """The rows of a likelihood whose units are families or pairs."""

    def unit_names(self) -> tuple[str, str]:
        likelihood = cast(FrailtyLikelihood, self.solution.objective)
        return likelihood.units.noun, likelihood.groups


class FamilyRows(GroupRows):
    """Expects events given each family's estimated frailty."""

    def expected(self) -> Floats:
        likelihood = cast(SharedLikelihood, self.solution.objective)
        frailty = likelihood.posterior(self.solution.maximum.point)["estimate"].to_numpy()
        return self.gathered() * frailty[self.units()]


class SharedFrailtyResults(LikelihoodResults[FrailtyCurves], kind="shared frailty results"):
    """A fitted shared frailty model. Hazard ratios compare people of equal frailty.

    Attributes
    ----------
    model : SharedFrailty
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
    converged : bool
    """

    def frailty_test(self) -> BoundaryTest:
        """Test against no frailty, which is a boundary, by the likelihood ratio.

        Returns
        -------
        named tuple
            ``statistic``, and ``pvalue`` from an equal mixture of chi-squared laws on 0 and 1 df.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"family": [1, 1, 2, 2, 3, 3], "t": [1, 2, 30, 40, 5, 7], "e": [1] * 6}
        >>> result = sg.shared_frailty("Surv(t, e) ~ 1", people, "family").fit()
        >>> print(round(result.frailty_test().pvalue, 2))
        0.07
        """
        return boundary_test(self._fit, self._fit.curves.frailty.parameter.name)

    def frailties(self) -> pd.DataFrame:
        """Return each family's frailty, given its data and the fitted parameters.

        Returns
        -------
        DataFrame
            By family: its ``events``, those ``expected`` from time 0 at frailty 1, and the
            posterior mean and standard deviation in ``estimate`` and ``sd``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"family": [1, 1, 2, 2, 3, 3], "t": [1, 2, 30, 40, 5, 7], "e": [1] * 6}
        >>> result = sg.shared_frailty("Surv(t, e) ~ 1", people, "family").fit()
        >>> print(result.frailties()["estimate"].idxmax())
        1
        """
        likelihood = cast(SharedLikelihood, self._fit.solution.objective)
        return likelihood.posterior(self._fit.estimates.point)

    @strict
    def predict(
        self,
        newdata: object = None,
        times: object = None,
        which: str | None = "survival",
        *,
        given: object = None,
        start: object = None,
        frailty: float | None = None,
        se: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict curves for the population, or for a given frailty.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per curve; by default each distinct pattern in the data.
        times : sequence, optional
            By default the cuts, or ten even steps, up to the latest exit.
        which : {"survival", "risk", "hazard", "cumulative_hazard", "restricted_mean", "occupancy"}
        given : float, optional
            Start the curve here, for someone who is still event-free at this time.
        start : None
            Only a multi-state model has states to start from.
        frailty : float, optional
            Take the frailty as known: 1, or a value from `frailties`. By default the curve is
            averaged over it.
        se : bool
            Add the column ``se``, on the scale of the estimate.
        alpha : float
            0.05 gives 95% pointwise intervals.

        Returns
        -------
        DataFrame
            The covariates, ``time``, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"family": [1, 1, 2, 2, 3, 3], "t": [1, 2, 30, 40, 5, 7], "e": [1] * 6}
        >>> result = sg.shared_frailty("Surv(t, e) ~ 1", people, "family").fit()
        >>> [round(result.predict(times=5, frailty=z)["estimate"].item(), 2) for z in (None, 1)]
        [0.51, 0.4]
        """
        if frailty is not None and not (isinstance(frailty, numbers.Real) and 0 < frailty < np.inf):
            raise ArgumentError(f"frailty must be one positive number, not {frailty!r}.")
        curves = replace(self._fit.curves, known=frailty)
        return predict(self._fit, newdata, times, which, given, alpha, curves, se, start)

    def _row_fit(self) -> FamilyRows:
        return FamilyRows(self._fit)

    def _fit_lines(self) -> Lines:
        frailty = self._fit.curves.frailty
        lines = self._fit.description.choices | {"Frailty": frailty.label}
        if self.converged and frailty.parameter.name not in self._fit.fixed:
            try:
                test = self.frailty_test()
            except Outdated:  # the table of estimates warns of that
                return list(lines.items())
            lines["Test of no frailty"] = (
                f"likelihood ratio {test.statistic:.2f}, boundary p {p_value(test.pvalue)}"
            )
        return list(lines.items())
