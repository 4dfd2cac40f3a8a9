"""Tests that refit a term in another form: by its trend, or by its interaction with time."""

import copy
import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from survglm._base import (
    Floats,
    Ints,
    along,
    as_list,
    joined,
    listed,
    normal_quantile,
    null_space,
    one_of,
    plain,
    suggestion,
    warn,
)
from survglm._fitting import Coefficients, FitOptions, Solution
from survglm._followup import axis_columns
from survglm._formula import Design, Factor, Parser, Terms, all_smooths, term_name
from survglm._hazards import Predictor
from survglm._inference import Estimates, Fitted, joint_test, term_tests
from survglm._poisson import PoissonLikelihood, likelihood_over, plan
from survglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    EstimabilityWarning,
    InferenceWarning,
    SurvglmError,
)

_CLOCKS = {"interval": "C(`{}`)", "linear": "`{}_mid`", "log": "log(`{}_mid`)"}


def _solved(likelihood: PoissonLikelihood, fit: Fitted[object]) -> Solution:
    """Smooths keep the smoothness of the fit, so that the models of a test have one penalty."""
    options = FitOptions()
    if fit.smoothing is not None:
        options = FitOptions(carried_sp=fit.smoothing.sp(), weight_unit=fit.smoothing.unit)
    solution = likelihood.solve(options)
    if not solution.maximum.converged:
        warn("A fit did not converge, so its test is unreliable.", ConvergenceWarning)
    return solution


def _rank(solution: Solution) -> int:
    return len(solution.free) - len(solution.coefficients.aliased)


def _ratio(smaller: Solution, larger: Solution) -> float:
    return 2 * (larger.maximum.llf - smaller.maximum.llf) - _penalty(larger) + _penalty(smaller)


def _penalty(solution: Solution) -> float:
    smoothing = solution.smoothing
    return 0.0 if smoothing is None else smoothing.penalty(solution.maximum.point)


def _rows(coefficients: Coefficients, columns: Ints) -> Floats:
    """Return the contrasts that pick some columns, less the aliased."""
    return np.eye(len(coefficients.names))[np.setdiff1d(columns, coefficients.aliased)]


def _wald(estimates: Estimates, rows: Floats) -> float:
    """Test contrasts jointly. NaN if one is infinite, or the clusters are too few."""
    if not len(rows):
        return 0.0
    try:
        return float(joint_test(estimates.coefficients, estimates.params, rows, True).statistic)
    except SurvglmError:
        return np.nan


def ph_test(fit: Fitted[object], own: PoissonLikelihood, time: str, scale: str) -> pd.DataFrame:
    """Add each covariate's interaction with time, then all of them."""
    table, design, predictor = own.table, own.design, fit.predictors[0]
    one_of("time", time, _CLOCKS)
    if scale not in table.axes or len(table.axes[scale]) < 2:
        raise ArgumentError(f"The test needs two or more intervals on the scale {scale!r}.")
    clock = Parser(axis_columns(scale), design.engine).expression(_CLOCKS[time].format(scale))
    if clock.label not in table.factors:
        expressions = {**table.formula.expressions, clock.label: clock}
        table = table.for_formula(replace(table.formula, expressions=expressions))

    owners = predictor.owners
    timed = [t for t in design.terms if scale in map(owners.get, design.variables(t))]
    tested = [t for t in design.terms if t not in timed and predictor.covariates(t)]
    tested = _without_smooths(tested, design, scale)
    if not tested:
        raise ArgumentError("The model has no covariate to test.")

    if design.smooths and time == "interval" and fit.account.events < 10 * len(table.axes[scale]):
        warn(
            "With fewer than 10 events to an interval, a free ratio in each gives an unreliable "
            'test. Use ph_test("linear") or ph_test("log").',
            InferenceWarning,
        )

    def adding(added: Terms) -> PoissonLikelihood:
        terms = {frozenset(t): t for t in (*added, (), (clock.label,), *design.terms)}
        ordered = tuple(sorted(terms.values(), key=lambda t: (t in added, len(t))))
        changed = Design(design.engine, ordered, design.offsets, table.factors, apart=design.apart)
        return likelihood_over(own.background, table, changed)

    null, clusters, tests, partial = _solved(adding(()), fit), fit.grouping(), [], False
    known = set(map(frozenset, design.terms))
    for term in tested:  # a smooth of time by a covariate is their interaction
        for smooth in design.smooths:
            varying = set(predictor.covariates(smooth.term))
            if smooth.term in timed and varying == set(predictor.covariates(term)):
                known.add(frozenset((clock.label, *term)))
    for terms in (*([term] for term in tested), tested):
        added = tuple((clock.label, *t) for t in terms if frozenset((clock.label, *t)) not in known)
        larger = adding(added)
        full, columns = _solved(larger, fit), larger.design.columns(added)
        df = _rank(full) - _rank(null)
        no_ratio = (fit.smoothing or own.background) and larger.structure.unbounded
        if (clusters is not None or no_ratio) and df > 0:
            tests.append(_finite_wald(Estimates.of(full, clusters), columns))
        elif no_ratio:
            tests.append((0.0, 0))
        elif larger.structure.unbounded:
            tests.append(_finite_ratio(larger, full.maximum.point, columns))
        else:
            tests.append((_ratio(null, full), df))
        partial |= larger.structure.unbounded or tests[-1][1] < df
    if partial:
        warn(
            "Some cells have events but no exposure, or no events, so the test covers only the "
            "interactions that can be estimated. To test them all, merge intervals.",
            EstimabilityWarning,
        )
    return term_tests([*map(term_name, tested), "<all>"], tests)


def _without_smooths(
    terms: list[tuple[str, ...]], design: Design, scale: str
) -> list[tuple[str, ...]]:
    """Leave out the smooths of covariates and say how to test them. Random effects need no test."""
    smooths = {smooth.term: smooth for smooth in all_smooths(design) if smooth.term in terms}
    plain_terms = [term for term in terms if term not in smooths]
    if curves := [smooth for smooth in smooths.values() if not smooth.random]:
        variable = design.variables(curves[0].variables)[0]
        note = (
            f"ph_test() does not test {joined([term_name(s.term) for s in curves], 4)}. To see "
            f"whether a smooth effect changes with time, add ti({scale}_mid, {variable}) to the "
            "formula and read its row in smooths()."
        )
        if not plain_terms:
            raise ArgumentError(note)
        warn(note, InferenceWarning)
    return plain_terms


def _finite_ratio(larger: PoissonLikelihood, point: Floats, added: Ints) -> tuple[float, int]:
    """Leave out of both models the events to which the larger gives an infinite rate."""
    sums = plan(
        larger.table, larger.design
    )  # the smaller needs the cells that the larger fits as 0
    gram = sums.exposed()
    free = null_space(gram, np.setdiff1d(np.arange(sums.size), added)).kept
    null = larger.within(larger.structure._replace(sums=sums, free=free)).newton()
    return 2 * (larger.value(point)[0] - null.llf), len(null_space(gram).kept) - len(free)


def _finite_wald(estimates: Estimates, added: Ints) -> tuple[float, int]:
    """Test those contrasts of the added columns that are finite."""
    coefficients = estimates.coefficients
    rows = _rows(coefficients, added)
    heading = along(rows, coefficients.for_user(coefficients.recession))
    rows = null_space(heading @ heading.T).basis.T @ rows
    return _wald(estimates, rows), len(rows)


def trend_test(
    fit: Fitted[object], own: PoissonLikelihood, variable: str, scores: object, alpha: float
) -> pd.DataFrame:
    """Fit the model without the factor, with its scores as a number, and with all its levels."""
    design, predictor, z = own.design, fit.predictors[0], normal_quantile(alpha)
    factor = design.factors[_main_effect(predictor, variable).label]
    name = factor.variables[0]
    owner = predictor.owners.get(name)
    column = predictor.dimensions[owner][name] if owner else own.table.sample.raw(name)
    points = _scores(factor, column.dtype if factor.expression.wraps_column else None, scores)
    line = (points - points.mean())[:, None]
    bends = linalg.null_space(np.vstack([np.ones(len(line)), line.T / np.abs(line).max()]))
    others = tuple(term for term in design.full_terms if term != (factor.label,))

    def coded(coding: Floats | None) -> Solution:
        recoded = copy.copy(factor)
        if coding is not None:
            recoded.coding, recoded.suffixes = coding, [f"[{j}]" for j in range(coding.shape[1])]
        terms = others if coding is None else (*others, (factor.label,))
        factors = {**design.factors, factor.label: recoded}
        changed = Design(design.engine, terms, design.offsets, factors, apart=design.apart)
        return _solved(likelihood_over(own.background, own.table, changed), fit)

    null, linear, full = coded(None), coded(line), coded(np.hstack([line, bends]))
    # The factor's columns, with the line first, come after all others but those of smooths.
    first = len(null.free) - sum(len(smooth.columns) for smooth in design.smooths)
    clusters = fit.grouping()
    trend = Estimates.of(linear, clusters)
    statistics = [_ratio(null, linear), _ratio(linear, full)]
    if clusters is not None:
        statistics = [
            _wald(each, _rows(each.coefficients, first + columns))
            for each, columns in (
                (trend, np.arange(1)),
                (Estimates.of(full, clusters), np.arange(1, len(points) - 1)),
            )
        ]
    row = np.eye(len(linear.free))[[first]]
    slope = trend.coefficients.values(row)
    margin = z * trend.coefficients.errors(row, slope)
    if not np.isfinite([*statistics, *slope]).all():
        warn(
            f"Part of the trend over {variable!r} is infinite or undetermined: a level has no "
            "events, other terms determine the scores, or the clusters are too few. Merge levels.",
            EstimabilityWarning,
        )
    dfs = _rank(linear) - _rank(null), _rank(full) - _rank(linear)
    table = term_tests(["trend", "departure"], list(zip(statistics, dfs, strict=True)))
    with np.errstate(over="ignore"):
        ratios = np.exp([slope, slope - margin, slope + margin]).ravel()
    table[["hazard_ratio", "lower", "upper"]] = np.array([ratios, np.full(3, np.nan)])
    return table.rename_axis("test")


def _main_effect(predictor: Predictor, variable: str) -> Factor:
    """Find the factor, which must be the only way in which its variable enters the model."""
    design, owners = predictor.design, predictor.owners
    labels = list(dict.fromkeys(label for term in design.terms for label in term))
    found = [f for f in labels if f == variable or design.factors[f].variables == (variable,)]
    if not found:
        hint = suggestion(variable, design.variables(labels))
        raise ArgumentError(f"The model has no factor {variable!r}. {hint}")
    factor = design.factors[found[0]]
    if factor.is_random:
        raise ArgumentError(
            f"{variable!r} was fitted as a random effect. A trend test needs a fixed rate for "
            f"each level, so fit C({variable})."
        )
    if factor.levels is None:
        raise ArgumentError(
            f"{factor.label!r} was fitted as a number. A trend test compares that with a rate "
            f"for each level, so fit C({variable})."
        )
    read = {owners.get(name, name) for name in factor.variables}
    for term in design.terms:
        if term != (factor.label,) and read & {owners.get(v, v) for v in design.variables(term)}:
            raise ArgumentError(
                f"{variable!r} is also in the term {term_name(term)}, so it has no single trend. "
                "Fit the model without that term, or fit each subgroup."
            )
    return factor


def _scores(factor: Factor, dtype: object, scores: object) -> Floats:
    """Return a score for each level, in the factor's own order."""
    levels, stored = factor.levels or [], factor.data_levels
    categories = list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) else None
    numeric = all(isinstance(level, numbers.Real) for level in stored)
    ordered = numeric or getattr(dtype, "ordered", False)
    ranks = stored if numeric else categories and [categories.index(level) for level in stored]
    if isinstance(scores, Mapping | pd.Series):
        given = {plain(level): score for level, score in scores.items()}
        absent = [level for level in levels if plain(level) not in given]
        if absent:
            raise ArgumentError(f"scores has no value for {listed(absent)} of {factor.label!r}.")
        chosen = [given[plain(level)] for level in levels]
    elif not ranks or (scores is None and not ordered):
        raise ArgumentError(
            f"The levels of {factor.label!r} have no order: {listed(levels)}. Give each a score, "
            f"as in scores={{{levels[0]!r}: 0, ...}}, or make the column an ordered Categorical."
        )
    elif scores is None:
        chosen = ranks
    elif len(as_list(scores)) != len(levels):
        raise ArgumentError(
            f"scores needs one number for each of the {len(levels)} levels of {factor.label!r}: "
            f"{listed(levels[i] for i in np.argsort(np.array(ranks)))}."
        )
    else:
        chosen = [as_list(scores)[i] for i in np.argsort(np.argsort(np.array(ranks)))]
    if not all(isinstance(x, numbers.Real) and np.isfinite(float(x)) for x in chosen):
        raise ArgumentError(f"scores must be finite numbers, not {listed(chosen)}.")
    if len(set(chosen)) < 2:
        raise ArgumentError(f"A trend over {factor.label!r} needs two or more different scores.")
    return np.array(chosen, dtype=np.float64)
