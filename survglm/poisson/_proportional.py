"""Test each term of a piecewise-exponential model by its interaction with time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._arguments import one_of
from survglm._messages import warn
from survglm.errors import ArgumentError, ConvergenceWarning, EstimabilityWarning
from survglm.formula._design import Design, term_name
from survglm.formula._parse import Parser, Terms
from survglm.inference._anova import term_tests
from survglm.inference._clusters import Clusters
from survglm.inference._linear import along, null_space
from survglm.inference._predictor import Predictor
from survglm.poisson._newton import maximise
from survglm.poisson._planning import plan
from survglm.poisson._solver import Solution, _start, clustered, log_likelihood, solve
from survglm.poisson._source import Source
from survglm.timeline._axis import axis_columns

_FUNCTIONS = {"interval": "C(`{}`)", "linear": "`{}_mid`", "log": "log(`{}_mid`)"}


def ph_test(
    source: Source, predictor: Predictor, time: str, scale: str, clusters: Clusters | None
) -> pd.DataFrame:
    """Add each covariate's interaction with time, then all of them."""
    one_of("time", time, _FUNCTIONS)
    if scale not in source.axes or len(source.axes[scale]) < 2:
        raise ArgumentError(f"The test needs two or more intervals on the scale {scale!r}.")
    design = predictor.design
    code = _FUNCTIONS[time].format(scale)
    clock = Parser(axis_columns(scale), design.engine).expression(code)
    if clock.label not in source.factors:
        expressions = {**source.formula.expressions, clock.label: clock}
        source = source.for_formula(replace(source.formula, expressions=expressions))

    owners = predictor.owners
    timed = [t for t in design.terms if scale in map(owners.get, design.variables(t))]
    tested = [t for t in design.terms if t not in timed and predictor.covariates(t)]
    if not tested:
        raise ArgumentError("The model has no covariate to test.")

    def fit(added: Terms) -> Solution:
        terms = {frozenset(t): t for t in (*added, (), (clock.label,), *design.terms)}
        ordered = sorted(terms.values(), key=lambda t: (t in added, len(t)))
        solution = solve(
            source, Design(design.engine, tuple(ordered), design.offsets, source.factors), 100
        )
        if not solution.maximum.converged:
            warn("A fit did not converge, so its test is unreliable.", ConvergenceWarning)
        return solution

    null, tests, partial = fit(()), [], False
    known = set(map(frozenset, design.terms))
    for terms in (*([term] for term in tested), tested):
        added = tuple((clock.label, *t) for t in terms if frozenset((clock.label, *t)) not in known)
        full = fit(added)
        df = len(full.structure.aliasing.kept) - len(null.structure.aliasing.kept)
        if clusters is not None and df > 0:
            tests.append(_wald(full, added, clusters))
        elif full.structure.unbounded:
            tests.append(_finite_ratio(full, added))
        else:
            tests.append((2 * (full.llf - null.llf), df))
        partial |= full.structure.unbounded or tests[-1][1] < df
    if partial:
        warn(
            "Some cells have events but no exposure, or no events, so the test covers only the "
            "interactions that can be estimated. To test them all, merge intervals.",
            EstimabilityWarning,
        )
    return term_tests([*map(term_name, tested), "<all>"], tests)


def _finite_ratio(full: Solution, added: Terms) -> tuple[float, int]:
    """Leave out of both models the events to which the larger gives an infinite rate."""
    source, design = full.structure.route.source, full.structure.route.design
    route = plan(source, design)  # the smaller model needs the cells that the larger fits as 0
    gram = route.exposed()
    free = null_space(gram, np.setdiff1d(np.arange(route.size), design.columns(added))).kept
    smaller = full.structure._replace(route=route, free=free)
    null = maximise(log_likelihood(smaller), _start(smaller), free, 100)
    return 2 * (full.maximum.llf - null.llf), len(null_space(gram).kept) - len(free)


def _wald(solution: Solution, added: Terms, clusters: Clusters) -> tuple[float, int]:
    """Test, with clustered errors, those contrasts of the added terms that are finite."""
    coefficients = clustered(solution, clusters)
    columns = np.setdiff1d(solution.structure.route.design.columns(added), coefficients.aliased)
    rows = np.eye(len(coefficients.names))[columns]
    heading = along(rows, coefficients.recession)
    rows = null_space(heading @ heading.T).basis.T @ rows
    values, cov = rows @ coefficients.point, rows @ coefficients.cov @ rows.T
    if len(null_space(cov).dropped):
        return np.nan, len(rows)
    return float(values @ np.linalg.solve(cov, values)), len(rows)
