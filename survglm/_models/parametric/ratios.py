"""Time ratios, and the hazard ratios that stay constant when the shape has covariates."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from survglm._base import Floats, listed, normal_quantile, strict, warn
from survglm._curves import CurveModel, hazard_ratios, ratio_logs
from survglm._hazards import HazardCurves
from survglm._inference import Fitted
from survglm._models.parametric.results import LikelihoodResults
from survglm._report import explained, ratio_name
from survglm.errors import ArgumentError, InferenceWarning


class OnsetCurves(CurveModel):
    """The curves of a model with one ``hazard``, which may have covariates on its shape."""

    hazard: HazardCurves


Curves = TypeVar("Curves", bound=OnsetCurves, covariant=True)


class OnsetResults(LikelihoodResults[Curves]):
    """What the results of the parametric and cure models share."""

    def _ratio_names(self) -> dict[str, str]:
        fit, hazard, names = self._fit, self._fit.curves.hazard, super()._ratio_names()
        if hazard.proportional or hazard.accelerated:
            ratio = ratio_name(fit) if hazard.proportional else "Time ratio"
            names |= dict.fromkeys(fit.predictors[0].coefficients.names, ratio)
        changing = varying(fit)[1]
        return {name: ratio for name, ratio in names.items() if name not in changing}

    @strict
    def time_ratios(
        self,
        variable: str | None = None,
        by: str | Sequence[str] | None = None,
        *,
        levels: object = None,
        reference: object = None,
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the factors by which covariates multiply the time to the event.

        A ratio above 1 means a later event. It is ``exp(coef)`` of R's ``survreg``. In a cure
        model it compares the onsets of susceptible people.

        Parameters
        ----------
        variable, by, levels, reference, at
            As in `hazard_ratios`.
        alpha : float
            0.05 gives 95% Wald intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by ``by`` and the comparison.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"t": [1, 2, 3, 2, 4, 6], "e": 1, "g": list("aaabbb")}
        >>> sg.parametric("Surv(t, e) ~ g", people).fit().time_ratios("g").round(2)
                   estimate  lower  upper
        comparison
        g: b vs a       2.0   1.11   3.59
        """
        fit = self._fit
        if not fit.curves.hazard.accelerated:
            raise ArgumentError(
                f"With the {fit.description.choices['Baseline']} baseline covariates do not "
                "multiply time, so there are no time ratios. Compare times with quantile()."
            )
        logs = ratio_logs(fit, fit.predictors[0], variable, by, levels, reference, at)
        values, errors = log_time_ratios(fit, logs.rows, logs.values)
        margin = normal_quantile(alpha) * errors
        with np.errstate(over="ignore"):
            band = np.exp([values, values - margin, values + margin])
        table = pd.DataFrame(band.T, logs.labels, ["estimate", "lower", "upper"])
        table = _constant(fit, table, variable, "time ratio", "quantile()")
        return explained(fit, table, variable, "Time ratio")

    @strict
    def hazard_ratios(
        self,
        variable: str | None = None,
        by: str | Sequence[str] | None = None,
        *,
        levels: object = None,
        reference: object = None,
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
        method: str = "wald",
    ) -> pd.DataFrame:
        fit, hazard = self._fit, self._fit.curves.hazard
        if hazard.accelerated and not hazard.proportional:
            form = " and shape=" if hazard.shape else ""
            raise ArgumentError(
                f"With the {fit.description.choices['Baseline']} baseline{form} covariates shift "
                "the location of onset, so there are no constant hazard ratios. "
                "See time_ratios(), or predict(which='hazard')."
            )
        if hazard.shape and hazard.proportional:  # true of the covariates that the shape lacks
            first, *others = fit.predictors
            fit = copy.copy(fit)
            fit.predictors = [replace(first, scale="log hazard"), *others]
        table = hazard_ratios(fit, variable, by, levels, reference, at, alpha, method)
        table = _constant(fit, table, variable, "hazard ratio", "predict(which='hazard')")
        return explained(fit, table, variable)

    hazard_ratios.__doc__ = LikelihoodResults.hazard_ratios.__doc__


def log_time_ratios(
    fit: Fitted[OnsetCurves], rows: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Turn contrasts of the main predictor into log times, with their standard errors.

    If log H = eta + k log t, then log time moves by -eta / k; the delta method allows for k.
    """
    hazard, coefficients = fit.curves.hazard, fit.estimates.coefficients
    slopes = np.pad(rows, ((0, 0), (0, len(coefficients.names) - rows.shape[1])))
    if not hazard.proportional:
        return values, coefficients.errors(slopes, values)
    power = 1.0
    if hazard.power:
        j = coefficients.names.index(hazard.power)
        power = fit.estimates.point[j]
        if hazard.power not in fit.fixed:
            slopes[:, j] = np.where(np.isfinite(values), -values / power, 0.0)
    return -values / power, coefficients.errors(slopes, values) / power


def varying(fit: Fitted[OnsetCurves]) -> tuple[list[str], list[str]]:
    """Name the main formula's columns and factors that move the shape, and their coefficients."""
    if (shape := fit.curves.hazard.shape) is None:
        return [], []
    design = fit.predictors[0].design
    moving = set(shape.design.variables(label for term in shape.design.terms for label in term))
    factors = [label for label in design.factors if moving & set(design.variables([label]))]
    terms = [term for term in design.terms if set(term) & set(factors)]
    return [*moving, *factors], [design.names[j] for j in design.columns(terms)]


def _constant(
    fit: Fitted[OnsetCurves], table: pd.DataFrame, variable: str | None, what: str, instead: str
) -> pd.DataFrame:
    """Withhold the ratios of covariates that move the shape too."""
    names, coefficients = varying(fit)
    if variable is None:
        named = coefficients
    else:
        named = [name for name in names if name.replace(" ", "") == variable.replace(" ", "")][:1]
    if not named:
        return table
    reason = f"Because of shape=, there is no constant {what} for {listed(named)}. See {instead}."
    if variable is not None or len(named) == len(table):
        raise ArgumentError(reason)
    warn(reason, InferenceWarning)
    return table.drop(named)
