"""Fine and Gray's model for the cumulative incidence of one of several causes."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Self

import pandas as pd

from survglm._base import Ints, amount, listed, made_by, strict
from survglm._fitting import Coefficients, Solution
from survglm._followup import FollowUpOptions
from survglm._formula import Terms
from survglm._hazards import Predictor
from survglm._inference import Description, Model, fit_model, fit_options, recorded
from survglm._models.cox.fine_gray_curves import IncidenceCurves
from survglm._models.cox.fine_gray_data import CompetingData
from survglm._models.cox.fine_gray_likelihood import WeightedLikelihood
from survglm._models.cox.fine_gray_results import FineGrayResults
from survglm._models.cox.likelihood import partial_likelihood


class FineGray(Model[IncidenceCurves], kind="fine-gray model"):
    """Proportional subdistribution hazards: covariates act on one cause's cumulative incidence.

    Make one with `from_formula`, or its alias ``survglm.fine_gray``.

    Attributes
    ----------
    formula, endog_names : str
    exog_names : list of str
    cause : the name of the cause that is modelled.
    """

    _shown = (*Model._shown, "cause")

    @made_by("fine_gray")
    def __init__(self, data: CompetingData) -> None:
        super().__init__(data.cox.formula, data.follow, data.cox.design.names)
        self.endog_names, self.cause, self._data = data.follow.response.label, data.names[0], data

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        cause: Hashable = 1,
        *,
        causes: Collection[object] | None = None,
        window: tuple[object, object] | None = None,
        freq_weights: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "FineGray":
        """Set up Fine and Gray's model.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + strata(centre)"``. The status is 0 or
            ``"censored"`` for no event, and else a cause's code or label. Each stratum has its
            own baseline and its own curve of censoring. ``cluster(family)`` clusters the errors.
        data : DataFrame
            A row per person, or per episode with ``id``. It is not changed.
        cause : int or str
            The cause to model. Every other competes with it.
        causes : list or dict, optional
            Every status code, or a name for each, as in `survglm.pwe`. By default, those found.
        window, freq_weights, weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        FineGray
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "status": [2, 1, 1, 0], "x": [0, 1, 0, 1]}
        >>> sg.fine_gray("Surv(time, status) ~ x", people, cause=1).fit().params.round(4)
        x    0.3466
        dtype: float64
        """
        options = FollowUpOptions(
            window=window,
            causes=causes,
            freq_weights=freq_weights,
            weights=weights,
            id=id,
            missing=missing,
            year_length=year_length,
            keep_instants=True,
        )
        return cls(CompetingData.read(formula, data, cause, options, engine))

    @strict
    def fit(
        self, *, cov_type: str = "nonrobust", groups: str | None = None, maxiter: int = 100
    ) -> FineGrayResults:
        """Fit by maximum weighted partial likelihood.

        Parameters
        ----------
        cov_type, groups, maxiter
            As in `PiecewiseExponential.fit`. The errors are a sandwich even without ``groups``,
            and allow for the curve of censoring being estimated.

        Returns
        -------
        FineGrayResults

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "status": [2, 1, 1, 0], "x": [0, 1, 0, 1]}
        >>> round(sg.fine_gray("Surv(time, status) ~ x", people).fit().llf, 4)
        -2.4559
        """
        fit = fit_model(self, fit_options(self, cov_type, groups, maxiter))
        partial_likelihood(fit.solution).release()
        fit.timeline = replace(fit.timeline, causes=None)  # curves and residuals are of one cause
        return FineGrayResults(fit)

    @property
    def _pseudo(self) -> str:
        return "Fine and Gray's weights for censoring"

    def _objective(self) -> WeightedLikelihood:
        return WeightedLikelihood(self._data)

    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        design, strata = self._data.cox.design, self._data.cox.strata.factors
        scale = "log subdistribution hazard ratio"
        return [Predictor(design, coefficients, formula=self.formula, scale=scale, strata=strata)]

    def _curve_model(self, solution: Solution) -> IncidenceCurves:
        curves = IncidenceCurves.of(solution)
        partial_likelihood(solution).release()
        return curves

    def _describe(self) -> Description:
        data, strata = self._data, self._data.cox.strata
        weights = "censoring and late entry" if data.late_entry else "censoring"
        kind = f"weighted partial likelihood for the cause {self.cause}"
        choices = {
            "Cause": str(self.cause),
            "Likelihood": f"partial, weighted for {weights}, with Breslow's rule for ties",
        }
        if len(strata) > 1:
            kind += f" within strata of {listed(sorted(strata.examples.columns))}"
            choices["Strata"] = amount(len(strata))
        follow, lines = data.follow, data.follow.account.lines()
        at = next(i for i, (label, _) in enumerate(lines) if label.startswith("Person-time"))
        lines[at:at] = [
            (
                f"Competing events (cause {name})",
                amount(follow.total(follow.episodes.status == code)),
            )
            for code, name in enumerate(data.names[1:], start=2)
        ]
        title = "Fine-Gray model of the subdistribution hazard"
        return Description(title, kind, choices, [("Data", lines)])

    def _strata(self, rows: Ints) -> Ints:
        return self._data.cox.stratum[rows]

    def _with_terms(self, terms: Mapping[str, Terms]) -> Self:
        cox = self._data.cox.with_terms(terms[self.formula])
        return type(self)(replace(self._data, cox=cox))
