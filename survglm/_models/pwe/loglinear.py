"""The fit as a log-linear model: its sum-to-zero u-terms, and statsmodels' Poisson GLM."""

import functools
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Ints,
    Mask,
    bad_rows,
    joined,
    normal_quantile,
    patterns,
    plain,
    warn,
)
from survglm._formula import Design, Part, all_smooths, term_name
from survglm._hazards import Predictor
from survglm._poisson import CellIndex, GivenTable, ImpliedTable, IntervalTable
from survglm.errors import ArgumentError, DataError, EstimabilityWarning, FormulaError


def refuse_smooths(design: Design, purpose: str, instead: str) -> None:
    """Refuse work that knows of no penalty, if the design has one."""
    if labels := [s.label for s in all_smooths(design) if s.random or s.penalties]:
        raise ArgumentError(f"{purpose} cannot take the penalised {joined(labels, 4)}. {instead}")


def u_terms(predictor: Predictor, alpha: float) -> pd.DataFrame:
    """Decompose the log rate over all combinations of levels, each with the same weight."""
    design, coefficients, z = predictor.design, predictor.coefficients, normal_quantile(alpha)
    refuse_smooths(design, "u_terms()", "Use estimates(), and sg.plots.terms for the smooths.")
    _require_crossed_factors(predictor)
    terms: dict[frozenset[str], tuple[str, ...]] = {frozenset(): ()}
    for term in design.terms:
        for size in range(1, len(term) + 1):
            for part in itertools.combinations(term, size):
                terms.setdefault(frozenset(part), part)
    labels = [
        (term_name(term) if term else "<mean>", ":".join(map(plain, levels)))
        for term in terms.values()
        for levels in itertools.product(*(design.factors[label].discrete for label in term))
    ]
    rows = np.vstack([_contrasts(design, term) for term in terms.values()])
    values = coefficients.values(rows)
    errors = coefficients.errors(rows, values)
    if not np.isfinite(values).all():
        names = dict.fromkeys(labels[i][0] for i in np.flatnonzero(~np.isfinite(values)))
        warn(
            f"Some u-terms of {joined(names)} are infinite or undetermined (NaN): they average "
            "over cells without events or without exposure. Merge levels, or compare levels with "
            "hazard_ratios().",
            EstimabilityWarning,
        )
    limits = {"lower": values - z * errors, "upper": values + z * errors}
    index = pd.MultiIndex.from_tuples(labels, names=["term", "level"])
    return pd.DataFrame({"estimate": values, "se": errors, **limits}, index=index)


def _contrasts(design: Design, term: tuple[str, ...]) -> Floats:
    """Centre each column over the term's factors, and average it over the others."""
    size = int(np.prod([len(design.factors[label].discrete) for label in term]))
    rows = np.zeros((size, len(design.names)))
    for j, parts in enumerate(design.parts):
        split = {part.factor: _mean_and_rest(design, part) for part in parts}
        if split.keys() >= set(term):
            mean = np.prod([split[label][0] for label in split if label not in term])
            rows[:, j] = functools.reduce(np.kron, [split[f][1] for f in term], np.array([mean]))
    return rows


def _mean_and_rest(design: Design, part: Part) -> tuple[float, Floats]:
    """Split a column over its factor's levels. Zeros are exact, as 0 x infinity needs."""
    factor = design.factors[part.factor]
    levels = np.arange(len(factor.discrete))
    column = 1.0 * design.part_values(
        part, {part.factor: levels if factor.levels else levels[:, None]}
    )
    pieces = np.append(column.mean(), column - column.mean())
    pieces[np.abs(pieces) < 1e-12 * np.abs(column).max()] = 0.0
    return pieces[0], pieces[1:]


def _require_crossed_factors(predictor: Predictor) -> None:
    design, owners = predictor.design, predictor.owners
    readers: dict[str, str] = {}
    for label in dict.fromkeys(label for term in design.terms for label in term):
        if not design.factors[label].discrete:
            raise FormulaError(
                f"u-terms are effects of levels, but {label!r} was fitted as a number. Write "
                f"C({label}) if its values are categories; for a slope, see estimates()."
            )
        for name in design.factors[label].variables:
            name = owners.get(name, name)
            if readers.setdefault(name, label) != label:
                raise FormulaError(
                    f"u-terms average over all combinations of levels, but {readers[name]!r} and "
                    f"{label!r} both depend on {name!r}. Use estimates() or hazard_ratios()."
                )


def fit_glm(table: IntervalTable, design: Design, aliased: Ints, groups: str | None) -> Any:
    """Expand, and fit from statsmodels' own starting values. Aliased columns are left out."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, SpecificationWarning

    if isinstance(table, GivenTable):
        index, events, exposure = (
            table.rows(),
            table.observations.events,
            table.observations.exposure,
        )
    else:
        assert isinstance(table, ImpliedTable)
        pieces = table.expanded()
        index = CellIndex(pieces.row, pieces.codes)
        events, exposure = pieces.status * 1.0, pieces.exit - pieces.entry
    design.require_room(len(events))
    columns = np.setdiff1d(np.arange(len(design.names)), aliased)
    matrix, offset = table.matrix(design, index, columns), table.offset(index)
    weights = np.ones(len(events)) if table.weights is None else table.weights[index.row]
    clusters = None if groups is None else table.observations.clusters(groups)
    if clusters is None and table.observations.options.weights is not None:
        clusters = table.observations.people()
        if clusters.repeats is not None:
            raise ArgumentError("A GLM has no robust errors for weights beside freq_weights.")
    group = None if clusters is None else clusters.codes[index.row]

    kept = exposure > 0
    if not kept.all():
        keys: list[Array] = [matrix] if group is None else [matrix, group]
        events = _moved_to_exposure(events * weights, kept, keys, table, index) / weights
    model = GLM(
        pd.Series(events[kept], name="d"),
        pd.DataFrame(matrix[kept], columns=[design.names[j] for j in columns]),
        family=families.Poisson(),
        exposure=exposure[kept],
        offset=offset[kept] if table.offsets or offset.any() else None,
        freq_weights=None if table.weights is None else weights[kept],
    )
    options: dict[str, object] = {}
    if group is not None:
        clustering = {"groups": group[kept], "use_correction": False}
        options = {"cov_type": "cluster", "cov_kwds": clustering}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PerfectSeparationWarning)  # a saturated table is valid
        warnings.simplefilter("ignore", SpecificationWarning)  # so are weights with clusters
        warnings.filterwarnings("ignore", "(divide by zero|invalid value)", RuntimeWarning)
        return model.fit(tol=1e-10, **options)


def _moved_to_exposure(
    events: Floats, exposed: Mask, keys: list[Array], table: IntervalTable, index: CellIndex
) -> Floats:
    """A GLM takes the log of exposure, so move events without any to an identical row."""
    alike = patterns(keys, len(events))
    host = np.full(alike.size, -1)
    host[alike.codes[exposed]] = np.flatnonzero(exposed)
    target = np.where(exposed, np.arange(len(events)), host[alike.codes])
    if (target < 0).any():
        shown = bad_rows(target < 0, table.sample.labels[index.row])
        raise DataError(
            "A GLM cannot hold an event without exposure unless a row with the same covariates "
            f"has some, and there is none for {shown}."
        )
    return np.bincount(target, events, len(events))
