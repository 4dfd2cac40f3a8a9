"""The mixture cure model."""

from collections.abc import Mapping, Sequence
from typing import Self, cast

import numpy as np
import pandas as pd

from survglm._base import amount, made_by, one_of, plain, strict
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import FollowUpOptions, Scale
from survglm._hazards import Baseline
from survglm._inference import Description, Fitted, fit_model, fit_options, recorded
from survglm._models.parametric.cure_likelihood import CureLikelihood
from survglm._models.parametric.cure_results import CureCurves, CureResults
from survglm._models.parametric.model import LikelihoodModel, onset_cohort
from survglm._tables import Population
from survglm.errors import (
    ArgumentError,
)


class Cure(LikelihoodModel[CureLikelihood, CureResults], kind="cure model"):
    """Some people are susceptible and have an age at onset; the others never have the event.

    Make one with `from_formula`, or its alias ``survglm.cure``.
    """

    @made_by("cure")
    def __init__(self, likelihood: CureLikelihood) -> None:
        super().__init__(likelihood)

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        susceptible: str = "~ 1",
        baseline: str | Baseline = "weibull",
        onset_unknown: str | None = None,
        *,
        shape: str | None = None,
        df: int | None = None,
        background: Population | str | None = None,
        cuts: Sequence[object] | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up a mixture cure model.

        Parameters
        ----------
        formula : str
            ``"Surv(age, ill) ~ x"``, for the onset of the susceptible. A first entry after 0 is
            left truncation. With the piecewise baseline it is the formula of `survglm.pwe`.
        data : DataFrame
            A row per person, or per episode with ``id``. It is not changed.
        susceptible : str
            A formula for the log odds of being susceptible. That probability is the lifetime risk.
        baseline : str or Baseline
            ``"exponential"``, ``"weibull"``, ``"gompertz"``, ``"gamma-gompertz"``,
            ``"spline"`` and ``"piecewise"`` take covariates as proportional hazards. ``"gamma"``,
            ``"integer-gamma"``, ``"generalized-gamma"``, ``"lognormal"``, ``"log-logistic"``,
            ``"normal"`` and ``"logistic"`` take them on the location.
        onset_unknown : str, optional
            A column that is true for the affected whose onset is known only to lie before their
            time, which is then the age at last observation.
        shape, df
            As in `survglm.parametric`, for the onset of the susceptible.
        background : Population or str, optional
            As in `survglm.parametric`. The cured then die at the population's rates, and the
            susceptible have an excess hazard too: net survival levels off at the cure fraction.
        cuts, closed, window, scales, freq_weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        Cure
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people, baseline="lognormal").fit().params.round(3)
        Intercept      0.621
        scale          0.395
        susceptible    0.667
        dtype: float64
        """
        options = FollowUpOptions(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length
        )
        further = {"susceptible": susceptible}
        cohort = onset_cohort(
            formula, data, options, engine, baseline, df, shape, further, background
        )
        return cls(CureLikelihood(cohort, onset_unknown))

    @strict
    def fit(
        self,
        start_params: object = None,
        *,
        method: str = "ml",
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int = 1000,
    ) -> CureResults:
        """Fit the model, from starting values that the data suggest.

        Parameters
        ----------
        start_params : dict or array, optional
            A further start, for some parameters by name or for all in order.
        method : {"ml", "two-stage"}
            Maximum likelihood; or Breitner's method, which takes the susceptible fraction from
            a least-squares fit to the Kaplan-Meier risks and maximises over the rest.
        fixed : dict, optional
            Parameters to hold at given values, such as ``{"susceptible": 1}``.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int
            The most iterations to take from each start.

        Returns
        -------
        CureResults

        Warns
        -----
        EstimabilityWarning
            If follow-up is too short to identify the susceptible fraction.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> print(round(sg.cure("Surv(age, ill) ~ 1", people).fit().params["susceptible"], 3))
        0.667
        """
        method = one_of("method", method, ("ml", "two-stage"))
        if method == "two-stage" and self._likelihood.hazard.shape:
            raise ArgumentError("The two-stage method takes no shape=. Fit each group on its own.")
        given = {"start_params": start_params, "fixed": fixed, "method": method}
        return self._results(fit_model(self, fit_options(self, cov_type, groups, maxiter, **given)))

    def _results(self, fit: Fitted[CurveModel]) -> CureResults:
        return CureResults(cast(Fitted[CureCurves], fit))

    def _curve_model(self, solution: Solution) -> CureCurves:
        own, episodes = self._likelihood, self._likelihood.cohort.follow.episodes
        typical = float(np.mean(episodes.exit[(episodes.status > 0) | (not own.account.events)]))
        return CureCurves(own.hazard_curves()[0], own.susceptibility.columns, own.tail, typical)

    def _describe(self) -> Description:
        lines, unknown = self._likelihood.account.lines(), self._likelihood.unknown_count
        if unknown:
            after = next(j for j, (label, _) in enumerate(lines) if label.startswith("Events"))
            lines.insert(after + 1, ("  with unknown onset", amount(unknown)))
        kind = f" with {plain(unknown)} unknown onsets" if unknown else ""
        return self._described("Mixture cure model", kind, [("Data", lines)])
