"""Hazard ratios between levels of a covariate, overall or by interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import as_list, strict
from survglm._messages import warn
from survglm.errors import ArgumentError, InferenceWarning
from survglm.inference._contrast import Contrast, Logs
from survglm.inference._predictor import Observed, Predictor
from survglm.inference._results import Results

__all__ = ["HasHazardRatios", "Logs", "hazard_names"]


class HasHazardRatios(Results):
    """Gives results their ``hazard_ratios`` method."""

    _predictor: Predictor
    _observed: Observed

    @property
    def _hazard_names(self) -> tuple[list[str], list[str]]:
        return hazard_names([self._predictor])

    def _stored_interactions(self) -> Mapping[str, Sequence[str]]:
        """Return the columns that time and other covariates determine, with those covariates."""
        return {}

    @strict
    def hazard_ratios(
        self,
        variable: str | None = None,
        by: str | Sequence[str] | None = None,
        *,
        levels: Any = None,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        method: str = "wald",
    ) -> pd.DataFrame:
        """Return hazard ratios with confidence intervals.

        Parameters
        ----------
        variable : str, optional
            A column of the model, or a factor such as ``"I(onset < 45)"``. Without it, the
            covariates' coefficients are exponentiated.
        by : str or list of str, optional
            Give the ratio within each interval, or each level of other covariates. Time and
            factors that modify the effect are added to it, since no single ratio exists then.
        levels, reference : value or list, optional
            Compare each of ``levels`` with each of ``reference``. The default is every level
            against the model's reference level, or one unit of a linear covariate.
        at : dict, optional
            Values, or lists of values, for covariates that modify the effect.
        alpha : float
            0.05 gives 95% intervals.
        method : {"wald", "profile"}
            Profile-likelihood limits suit few events, and give an infinite estimate its one
            finite limit.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by ``by`` and the comparison.
            A ratio that the data do not determine is NaN, with a warning.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
        >>> sg.pwe("d ~ g", table).fit().hazard_ratios("g", reference="c").round(2)
                    estimate  lower  upper
        comparison
        g: a vs c        0.5   0.17   1.46
        g: b vs c        2.0   0.94   4.27
        """
        if variable is None:
            if not (by is None and levels is None and reference is None and at is None):
                raise ArgumentError("Name the variable whose hazard ratios you want.")
            return self._ratios(_coefficient_logs(self._predictor), alpha, method)
        strata = getattr(getattr(self, "model", None), "_stratifiers", [])
        contrast = None
        if variable not in strata:
            contrast = Contrast(self._predictor, self._observed, variable)
        if contrast is None or any(factor.label in strata for factor in contrast.changing):
            raise ArgumentError(
                f"{variable!r} defines strata, and strata have no hazard ratio: each has a "
                "baseline of its own. Take it out of strata() to estimate one, or compare "
                "the curves from predict()."
            )
        logs = contrast.logs(as_list(by), as_list(levels), as_list(reference), at or {})
        table = self._ratios(logs, alpha, method)
        design = self._predictor.design
        for label in design.offsets:
            if contrast.moved.intersection(design.variables([label])):
                warn(
                    f"{variable!r} is also in the offset {label!r}, whose effect these ratios "
                    "leave out.",
                    InferenceWarning,
                )
        for column, parents in self._stored_interactions().items():
            if contrast.moved.intersection(parents):
                warn(
                    f"In this table {column!r} follows from {variable!r} and the interval, but "
                    "these ratios hold it fixed. If it is an interaction, write it in the "
                    "formula, as in I((group == 'a') & (interval_start < 20)).",
                    InferenceWarning,
                )
        return table

    def _ratios(self, logs: Logs, alpha: float, method: str) -> pd.DataFrame:
        limits = self._limits(logs.rows, logs.values, alpha, method)
        with np.errstate(over="ignore"):
            band = np.exp([logs.values, *limits])
        return pd.DataFrame(band.T, index=logs.labels, columns=["estimate", "lower", "upper"])


def hazard_names(predictors: Sequence[Predictor]) -> tuple[list[str], list[str]]:
    """Part coefficients' names into those of covariates and the rest."""
    ratios = [p.coefficients.names[j] for p in predictors for j in _covariate_columns(p)]
    return ratios, [n for p in predictors for n in p.coefficients.names if n not in ratios]


def _covariate_columns(predictor: Predictor) -> list[int]:
    design = predictor.design
    terms = [term for term in design.terms if predictor.covariates(term)]
    return [j for j in design.columns(terms) if not design.constant[j]]


def _coefficient_logs(predictor: Predictor) -> Logs:
    """Pick the coefficients of the terms that involve a covariate."""
    design, coefficients = predictor.design, predictor.coefficients
    columns = _covariate_columns(predictor)
    rows = np.eye(len(design.names))[columns]
    index = pd.Index([design.names[j] for j in columns], name="term")
    return Logs(rows, coefficients.values(rows, drop_aliased=True), index)
