"""Hazard ratios between levels of a covariate, overall or by interval, for any model."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import as_list, suggestion, warn
from survglm._curves.level_contrast import Contrast, Logs
from survglm._curves.seen import spread
from survglm._formula import Grouping
from survglm._hazards import LOG_HAZARD, Predictor
from survglm._inference import Fitted, contrast_limits
from survglm.errors import ArgumentError, InferenceWarning

_ALONG = 20
"""The most values of a smooth's variable that are compared unasked."""
_ONLY_COLUMNS = re.compile(r"(strata|factor|C|_c\d+_|[(), ])+")
"""Strata whose columns cannot vary within them, as age does within ``strata(age > 60)``."""


def hazard_ratios(
    fit: Fitted[object],
    variable: str | None,
    by: object,
    levels: object,
    reference: object,
    at: Mapping[str, object] | None,
    alpha: float,
    method: str,
) -> pd.DataFrame:
    """Tabulate ratios; for each cause, if each has a predictor of its own."""
    if not (predictors := hazard_predictors(fit)):
        raise ArgumentError(
            f"With the {fit.description.choices['Baseline'].split(' (')[0]} baseline covariates "
            "shift the location of onset, so there are no constant hazard ratios. "
            "See estimates(), or predict(which='hazard')."
        )
    tables = {}
    for predictor in predictors if variable is None else _holding(predictors, variable):
        logs = ratio_logs(fit, predictor, variable, by, levels, reference, at)
        after = len(fit.estimates.point) - predictor.first - logs.rows.shape[1]
        rows = np.pad(logs.rows, ((0, 0), (predictor.first, after)))
        with np.errstate(over="ignore"):
            band = np.exp([logs.values, *contrast_limits(fit, rows, logs.values, alpha, method)])
        tables[predictor.cause] = pd.DataFrame(band.T, logs.labels, ["estimate", "lower", "upper"])
    if None in tables:
        return tables[None]
    flat = pd.concat([table.reset_index().assign(cause=cause) for cause, table in tables.items()])
    outer = dict.fromkeys(name for table in tables.values() for name in table.index.names[:-1])
    return flat.set_index(["cause", *outer, next(iter(tables.values())).index.names[-1]])


def ratio_logs(
    fit: Fitted[object],
    predictor: Predictor,
    variable: str | None,
    by: object,
    levels: object,
    reference: object,
    at: Mapping[str, object] | None,
) -> Logs:
    """Return the differences in one predictor that a user's arguments ask for."""
    if variable is not None:
        return _compared(fit, predictor, variable, as_list(by), levels, reference, at or {})
    if any(argument is not None for argument in (by, levels, reference, at)):
        raise ArgumentError("Name the variable whose hazard ratios you want.")
    return _coefficient_logs(predictor)


def hazard_predictors(fit: Fitted[object]) -> list[Predictor]:
    """Return the predictors whose covariates multiply the hazard."""
    return [predictor for predictor in fit.predictors if predictor.scale in LOG_HAZARD]


def _holding(predictors: list[Predictor], variable: str) -> list[Predictor]:
    """Return the causes' predictors that have a variable."""
    if len(predictors) == 1:
        return predictors
    known = [[*p.design.variables(), *p.design.factors] for p in predictors]
    wanted = str(variable).replace(" ", "")
    found = [
        predictor
        for predictor, names in zip(predictors, known, strict=True)
        if any(name.replace(" ", "") == wanted for name in names)
    ]
    if not found:
        hint = suggestion(variable, dict.fromkeys(name for names in known for name in names))
        raise ArgumentError(f"The model has no variable {variable!r}. {hint}")
    return found


def _compared(
    fit: Fitted[object],
    predictor: Predictor,
    variable: str,
    by: list[str],
    levels: object,
    reference: object,
    at: Mapping[str, object],
) -> Logs:
    def observed(names: Sequence[str]) -> pd.DataFrame:
        every = fit.known is None and names[0] in by  # by= needs each value, not just some
        return fit.patterns(names) if every else fit.choices(names)

    design, strata = predictor.design, [factor.label for factor in predictor.strata]
    bare = [f for f in predictor.strata if _ONLY_COLUMNS.fullmatch(f.expression.code)]
    constant = [name for factor in bare for name in factor.variables]
    contrast = None if variable in (*strata, *constant) else Contrast(predictor, observed, variable)
    if contrast is None or any(factor.label in strata for factor in contrast.changing):
        raise ArgumentError(
            f"{variable!r} defines strata, and strata have no hazard ratio: each has a "
            "baseline of its own. Take it out of strata() to estimate one, or compare "
            "the curves from predict()."
        )
    if any(isinstance(factor.expression, Grouping) for factor in contrast.changing):
        raise ArgumentError(
            f"{variable!r} defines random effects. random_effects() gives each group's log hazard "
            "ratio, and estimates() their variance."
        )
    compared, references = as_list(levels), as_list(reference)
    if contrast.is_smooth:
        span = spread(fit, predictor, contrast.name)
        compared = compared or [*round_values(span[0], span[2], _ALONG)]
        references = references or [default_reference(span)]
    logs = contrast.logs(by, compared, references, at)
    for label in design.offsets:
        if contrast.moved.intersection(design.variables([label])):
            warn(
                f"{variable!r} is also in the offset {label!r}, whose effect these ratios "
                "leave out.",
                InferenceWarning,
            )
    for column, parents in fit.stored_interactions.items():
        if contrast.moved.intersection(parents):
            warn(
                f"In this table {column!r} follows from {variable!r} and the interval, but "
                "these ratios hold it fixed. If it is an interaction, write it in the "
                "formula, as in I((group == 'a') & (interval_start < 20)).",
                InferenceWarning,
            )
    return logs


def round_values(low: float, high: float, most: int) -> list[float]:
    """Return up to ``most`` evenly spaced round numbers within a range."""
    power = math.floor(math.log10((high - low) / most))
    for step in np.array([1, 2, 5, 10, 20]) * 10.0**power:
        multiples = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(multiples) <= most:
            break
    return [float(value) for value in np.round(multiples * step, 1 - power) + 0.0]


def default_reference(span: tuple[float, float, float]) -> float:
    """Return the round number nearest to the median of a smooth's variable."""
    low, median, high = span
    for most in (_ALONG, 10 * _ALONG, 100 * _ALONG):  # a long tail makes the first steps too wide
        nearest = min(round_values(low, high, most), key=lambda value: abs(value - median))
        if abs(nearest - median) <= min(median - low, high - median) / 4:
            break
    return nearest


def _covariate_columns(predictor: Predictor) -> list[int]:
    design = predictor.design
    smooth = {smooth.term for smooth in design.smooths}  # a basis has no ratios to show
    terms = [term for term in design.terms if predictor.covariates(term) and term not in smooth]
    return [j for j in design.columns(terms) if not design.constant[j]]


def _coefficient_logs(predictor: Predictor) -> Logs:
    """Pick the coefficients of the terms that involve a covariate."""
    design, coefficients = predictor.design, predictor.coefficients
    columns = _covariate_columns(predictor)
    rows = np.equal.outer(columns, np.arange(len(design.names))) * 1.0
    index = pd.Index([design.names[j] for j in columns], name="term")
    return Logs(rows, coefficients.values(rows, drop_aliased=True), index)
