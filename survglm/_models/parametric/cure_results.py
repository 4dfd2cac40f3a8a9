"""The curves and the results of a mixture cure model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, Lines, normal_quantile, strict, warn
from survglm._curves import (
    Band,
    Curve,
    NewPeople,
    Stepped,
    banded,
    curve_table,
    read_start,
)
from survglm._fitting import Parameter
from survglm._followup import Timeline
from survglm._hazards import HazardCurves
from survglm._inference import wald_limits
from survglm._models.parametric.ratios import OnsetCurves, OnsetResults
from survglm._models.parametric.susceptibility import (
    SUSCEPTIBLE,
    log_unaffected,
    susceptible_shares,
)
from survglm._storage import stored
from survglm.errors import EstimabilityWarning

_PANELS, _NODES, _REACH = 360, 8, 100.0
_POINTS = 2 * _PANELS * _NODES


@stored("cure curves")
@dataclass(frozen=True, eq=False)
class CureCurves(OnsetCurves):
    """The risk is p F(t).

    Attributes
    ----------
    susceptible : the place of the parameters of p.
    tail : the time beyond which none of the susceptible is left unaffected.
    typical : the mean of the observed onsets.
    """

    hazard: HazardCurves
    susceptible: slice
    tail: float
    typical: float

    @property
    def averaged_over(self) -> str:
        return "susceptibility"

    @property
    def ratio_note(self) -> str:
        return "Ratios compare onset among the susceptible, not lifetime risks."

    @property
    def onset_predictors(self) -> int:
        """How many of the fit's predictors describe onset. That of susceptibility follows them."""
        return 1 if self.hazard.shape is None else 2

    def kinks(self, timeline: Timeline) -> Floats:
        return np.append(timeline.axis.cuts, self.tail)

    def onset(self, people: NewPeople, times: Floats, cumulative: bool = True) -> Stepped:
        """Return a susceptible person's curve."""
        beyond = times > self.tail
        curve = people.hazard(self.hazard, np.where(beyond, self.tail / 2, times), cumulative)
        return lambda step: np.where(beyond, np.inf if cumulative else 0.0, curve(step))

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        shares = susceptible_shares(people, self.susceptible)
        onset = self.onset(people, np.append(times, start or 0.0))
        if which == "hazard":
            hazard = self.onset(people, times, cumulative=False)
            return people.differenced(
                lambda step: hazard(step) * log_unaffected(*shares(step), onset(step))[2][:, :-1]
            )

        def cumulative(step: Floats) -> Floats:
            (p, q), total = shares(step), onset(step)
            risk = -p * np.expm1(-total)
            logs = np.where(risk < 0.5, np.log1p(-risk), log_unaffected(p, q, total)[0])
            return (0.0 if start is None else logs[:, -1:]) - logs[:, :-1]

        return people.differenced(cumulative)


class CureResults(OnsetResults[CureCurves], kind="cure results"):
    """A fitted mixture cure model. Hazard ratios compare the onsets of susceptible people.

    Attributes
    ----------
    model : Cure
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
    converged : bool
    """

    def _fit_lines(self) -> Lines:
        lines = super()._fit_lines()
        if self._fit.description.excess is None:
            return lines
        meaning = [("Susceptible", "would die of the excess, if of nothing else first")]
        if "susceptible" in self.params:
            meaning.append(("Cure fraction", f"{1 - self.params['susceptible']:.4f}"))
        return [*lines, *meaning]

    @strict
    def lifetime_risk(
        self, newdata: object = None, *, given: object = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the probability of ever having the event, were nothing else to intervene.

        With ``background`` it is the net risk, and so 1 minus the cure fraction.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per person; by default each distinct pattern in the data.
        given : float, optional
            Give the risk that remains for someone who is unaffected at this age.
        alpha : float
            0.05 gives 95% intervals. They are on the logit scale, except that a single lifetime
            risk has the profile interval of `estimates`.

        Returns
        -------
        DataFrame
            The covariates, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> result = sg.cure("Surv(age, ill) ~ 1", people).fit()
        >>> print(result.lifetime_risk(given=2)["estimate"].round(2).item())
        0.5
        """
        fit, curves = self._fit, self._fit.curves
        start = read_start(given, fit.timeline)
        odds = fit.predictors[curves.onset_predictors :]
        people = NewPeople.of(fit, newdata, odds if start is None else None)
        self._warn_if_weak("lifetime risk")
        if not odds and start is None:
            row = self.estimates(alpha, names=["susceptible"]).loc["susceptible"]
            limits = [np.full(len(people), row[name]) for name in ("estimate", "lower", "upper")]
            return curve_table(people.rows, {}, limits)

        def risk(some: NewPeople) -> Stepped:
            shares = susceptible_shares(some, curves.susceptible)
            if start is None:
                return lambda step: shares(step)[0]
            onset = curves.onset(some, np.array([start]))
            return lambda step: log_unaffected(*shares(step), onset(step))[2]

        entries = len(fit.timeline.axis) + 1
        return curve_table(people.rows, {}, _limits(people, risk, entries, SUSCEPTIBLE, alpha))

    @strict
    def onset(self, newdata: object = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean and standard deviation of the age at onset among the susceptible.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per person; by default each distinct pattern in the data.
        alpha : float
            0.05 gives 95% intervals, by the delta method on the log scale.

        Returns
        -------
        DataFrame
            The covariates, ``statistic`` (``"mean"`` or ``"sd"``), ``estimate``, ``lower`` and
            ``upper``. A moment that the baseline's long tail does not have is ``inf``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> result = sg.cure("Surv(age, ill) ~ 1", people, baseline="normal").fit()
        >>> result.onset()[["statistic", "estimate"]].round(3)
          statistic  estimate
        0      mean     2.000
        1        sd     0.707
        """
        onset = self._fit.predictors[: self._fit.curves.onset_predictors]
        people = NewPeople.of(self._fit, newdata, onset)
        self._warn_if_weak("distribution of onset")
        moments = partial(_moments, self._fit.curves)
        limits = _limits(people, moments, _POINTS, Parameter("onset", 0.0), alpha)
        return curve_table(people.rows, {"statistic": ["mean", "sd"]}, limits)

    def _warn_if_weak(self, subject: str) -> None:
        if self._fit.weak:
            warn(
                f"The susceptible fraction is not identified by these data, so the {subject} rests "
                "on the shape of the baseline. See sg.compare_baselines.",
                EstimabilityWarning,
            )


def _limits(
    people: NewPeople,
    build: Callable[[NewPeople], Stepped],
    entries: int,
    kind: Parameter,
    alpha: float,
) -> Band:
    """Return estimates, and lower and upper limits that stay within those of their ``kind``."""
    z = normal_quantile(alpha)
    return banded(
        people,
        lambda some: some.differenced(build(some)),
        entries,
        alpha,
        lambda value, error: (value, *wald_limits(kind, value, error, z)),
    )


def _moments(curves: CureCurves, people: NewPeople) -> Stepped:
    """Return people by (mean, SD). No one has an onset after ``tail``.

    Panels of log time are narrow near the ``typical`` age, and widen. Beyond the last, survival
    is continued as a power of time, which also shows when a moment is infinite.
    """
    typical, tail, cuts = curves.typical, curves.tail, people.fit.timeline.axis.cuts
    stretch = np.arcsinh(_REACH / 0.05)
    edges = typical * np.exp(0.05 * np.sinh(np.linspace(-stretch, stretch, _PANELS)))
    edges = np.log(np.unique(np.minimum([*edges, *cuts[cuts > 0]], tail)))
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    half = np.diff(edges)[:, None] / 2
    times = np.exp(edges[:-1, None] + half * (1 + nodes)).ravel()
    weights, end = (half * shares).ravel() * times, min(np.exp(edges[-1]), tail)
    after = people.hazard(curves.hazard, np.append(times, [end / 2, end]))
    before = people.hazard(curves.hazard, -times) if curves.hazard.whole_line else None

    def moments(step: Floats) -> Floats:
        cumulative = after(step)
        survival = np.exp(-cumulative[:, :-2])
        early = np.zeros_like(survival) if before is None else -np.expm1(-before(step))
        first, second = (survival - early) @ weights, 2 * (survival + early) @ (weights * times)
        if np.isinf(tail):
            left = np.exp(-cumulative[:, -1])
            power = np.where(left > 0, (cumulative[:, -1] - cumulative[:, -2]) / np.log(2), np.inf)
            first = np.where(power <= 1 + 1e-9, np.inf, first + end * left / (power - 1))
            second = np.where(power <= 2 + 1e-9, np.inf, second + 2 * end**2 * left / (power - 2))
        return np.column_stack(
            [first, np.where(np.isinf(second), np.inf, np.sqrt(second - first**2))]
        )

    return moments
