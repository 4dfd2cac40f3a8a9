"""The shared frailty model."""

from collections.abc import Mapping, Sequence
from typing import Self, cast

import pandas as pd

from survglm._base import amount, made_by
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import FollowUpOptions, Scale, read_probands
from survglm._hazards import Baseline, Cohort, read_baseline
from survglm._inference import Description, Fitted, recorded
from survglm._models.frailty.likelihood import SharedLikelihood
from survglm._models.frailty.results import FrailtyCurves, SharedFrailtyResults
from survglm._models.parametric import LikelihoodModel


class SharedFrailty(
    LikelihoodModel[SharedLikelihood, SharedFrailtyResults], kind="shared frailty model"
):
    """The hazards of a family's members are all multiplied by one random factor.

    Make one with `from_formula`, or its alias ``survglm.shared_frailty``.
    """

    @made_by("shared_frailty")
    def __init__(self, likelihood: SharedLikelihood) -> None:
        super().__init__(likelihood)

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        groups: str,
        frailty: str = "gamma",
        baseline: str | Baseline = "piecewise",
        cuts: Sequence[object] | None = None,
        *,
        probands: str | None = None,
        df: int | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up a model with a random effect for each family.

        Parameters
        ----------
        formula : str
            With the piecewise baseline, the formula of `survglm.pwe` for people, such as
            ``"Surv(age, ill) ~ C(interval)*x"``. With a parametric one, only the covariates.
            Onsets between two times are ``Surv(left, right, type="interval2")``.
        data : DataFrame
            A row per person, or per episode with ``id``. A first entry after 0 is left
            truncation, and the likelihood is conditioned on it.
        groups : str
            The column of families, which may have any size.
        frailty : {"gamma", "lognormal", "inverse-gaussian", "positive-stable"}
        baseline : str or Baseline
            ``"piecewise"``, ``"exponential"``, ``"weibull"``, ``"gompertz"``,
            ``"gamma-gompertz"`` or ``"spline"``. It is the hazard at frailty 1.
        df : int, optional
            The degrees of freedom of ``baseline="spline"``, by default 3.
        probands : str, optional
            A column that is True or 1 for those through whom a family was found. Each family is
            conditioned on their data, which corrects for families found through one affected
            member each. Keep the probands' rows in the data.
        freq_weights : str, optional
            How many members of its family a row stands for.
        cuts, closed, window, scales, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        SharedFrailty
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"family": [1, 1, 2, 2, 3, 3], "t": [1, 2, 30, 40, 5, 7], "e": [1] * 6}
        >>> sg.shared_frailty("Surv(t, e) ~ 1", people, "family").fit().params.round(2)
        Intercept   -1.69
        variance     0.85
        dtype: float64
        """
        options = FollowUpOptions(
            cuts,
            closed,
            window,
            scales,
            None,
            freq_weights,
            id,
            missing,
            year_length,
            intervals=True,
            probands=read_probands(data, probands, groups, id, members=True),
        )
        chosen = read_baseline(baseline, df) or "piecewise"
        cohort = Cohort(formula, data, options, engine, chosen, {}, {"groups": groups})
        return cls(SharedLikelihood(cohort, groups, frailty))

    def _results(self, fit: Fitted[CurveModel]) -> SharedFrailtyResults:
        return SharedFrailtyResults(cast(Fitted[FrailtyCurves], fit))

    def _curve_model(self, solution: Solution) -> FrailtyCurves:
        own = self._likelihood
        return FrailtyCurves(own.hazard_curves()[0], own.distribution, own.index)

    def _describe(self) -> Description:
        own = self._likelihood
        lines = [*own.account.lines(), (f"Groups ({own.groups})", amount(own.units.size))]
        return self._described("Shared frailty model", data=[("Data", lines)])
