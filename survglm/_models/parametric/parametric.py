"""Parametric survival regression: a baseline of a given form, with everyone susceptible."""

from collections.abc import Mapping, Sequence
from typing import Self, cast

import pandas as pd

from survglm._base import made_by
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import FollowUpOptions, Scale
from survglm._hazards import Baseline, Cohort
from survglm._inference import Description, Fitted, recorded
from survglm._models.parametric.model import LikelihoodModel, onset_cohort
from survglm._models.parametric.parametric_likelihood import ParametricLikelihood
from survglm._models.parametric.parametric_results import ParametricCurves, ParametricResults
from survglm._tables import Population
from survglm.errors import FormulaError


class Parametric(LikelihoodModel[ParametricLikelihood, ParametricResults], kind="parametric model"):
    """The time to the event follows a distribution such as the Weibull or the lognormal.

    Make one with `from_formula`, or its alias ``survglm.parametric``.
    """

    @made_by("parametric")
    def __init__(self, likelihood: ParametricLikelihood) -> None:
        super().__init__(likelihood)

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        baseline: str | Baseline = "weibull",
        shape: str | None = None,
        *,
        df: int | None = None,
        weights: str | None = None,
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
        """Set up a parametric survival model.

        Parameters
        ----------
        formula : str
            ``"Surv(time, event) ~ x"``; ``Surv(entry, exit, event)`` for late entry, or
            ``Surv(left, right, type="interval2")`` for interval censoring.
        data : DataFrame
            A row per person, or per episode with ``id``. It is not changed.
        baseline : str or Baseline
            Any of `survglm.cure`. With ``"weibull"`` and ``"exponential"`` the coefficients are
            log hazard ratios, whereas R's ``survreg`` gives the logs of ``time_ratios()``.
        shape : str, optional
            A formula such as ``"~ sex"`` for the baseline's shape or spread, like ``strata(sex)``
            in ``survreg``. A Weibull model's coefficients are then in log time, as there.
        df : int, optional
            The degrees of freedom of ``baseline="spline"``, by default 3. It has ``df - 1`` inner
            knots, and 1 gives the Weibull model.
        weights : str, optional
            A column of sampling weights. The standard errors are then robust.
        background : Population or str, optional
            The population's death rates, or a column of its hazard at each exit, per unit of
            follow-up. The model is then of the excess hazard, and predicts net survival.
        cuts, closed, window, scales, freq_weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        Parametric
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 4, 8], "died": [1, 1, 1, 1]}
        >>> sg.parametric("Surv(time, died) ~ 1", people, "lognormal").fit().params.round(3)
        Intercept    1.040
        scale        0.775
        dtype: float64
        """
        options = FollowUpOptions(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length, weights
        )
        cohort = onset_cohort(formula, data, options, engine, baseline, df, shape, {}, background)
        _refuse_strata(cohort)
        return cls(ParametricLikelihood(cohort, None))

    def _results(self, fit: Fitted[CurveModel]) -> ParametricResults:
        return ParametricResults(cast(Fitted[ParametricCurves], fit))

    def _curve_model(self, solution: Solution) -> ParametricCurves:
        return ParametricCurves(self._likelihood.hazard_curves()[0])

    def _describe(self) -> Description:
        return self._described("Parametric survival model")


def _refuse_strata(cohort: Cohort) -> None:
    """Read as a plain factor, ``strata`` would give another model than survreg's."""
    for label in cohort.formula.expressions:
        if label.replace(" ", "").startswith("strata("):
            instead = (
                "Write C(interval) * group to give each group its own rates."
                if cohort.baseline is None
                else f"To give each stratum its own scale, as survreg does, take it out and pass "
                f"shape={'~ ' + label!r}. For its own level too, also keep its columns here."
            )
            raise FormulaError(f"sg.parametric takes no {label} in its main formula. {instead}")
