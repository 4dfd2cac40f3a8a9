"""The likelihood of piecewise-constant rates, for people, tables and chunks alike."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import linalg, optimize

from survglm._base import Floats, Mask, along, distinct_directions, null_space
from survglm._fitting import (
    Coefficients,
    ConcaveObjective,
    Derivatives,
    FitOptions,
    Maximum,
    Parameter,
    Smoothing,
    Solution,
    Space,
    can_fall,
    given_sp,
    maximise,
    maximise_penalised,
)
from survglm._followup import Clusters
from survglm._formula import Design, all_smooths
from survglm._poisson.chunked import Distributed
from survglm._poisson.estimability import Structure, examine, terms_along, with_penalty
from survglm._poisson.explain import explain
from survglm._poisson.goodness import TableFit
from survglm._poisson.intervals import IntervalTable
from survglm._poisson.ipf import solve_by_ipf
from survglm._poisson.people import ImpliedTable
from survglm._poisson.planning import plan_by_person
from survglm._poisson.sums import CellSums, Tabulated
from survglm._tables import Background, Table


class PoissonLikelihood(ConcaveObjective):
    """The sum over cells of d log(rate) - rate x exposure, in terms of the conditioned design.

    It is the survival likelihood: the Poisson one less terms that depend only on the splitting.
    ``notes`` are what has been said of the formula, for the summary.
    """

    background: Background | None = None
    """The population's hazard, if the rates are those of an excess over it."""

    def __init__(self, table: IntervalTable, design: Design, notes: Sequence[str] = ()) -> None:
        self.table, self.design, self.notes = table, design, notes
        self.space = Space([Parameter(name) for name in design.names], np.eye(len(design.names)))

    @cached_property
    def structure(self) -> Structure:
        """The sums over the cells, and the coefficients that they leave open."""
        return examine(self.table, self.design)

    @cached_property
    def transform(self) -> Floats | None:  # type: ignore[override]  # known once examined
        return self.structure.transform

    @cached_property
    def _offsets(self) -> float:
        return self.table.offset_at_events()

    def derivatives(self, theta: Floats) -> Derivatives:
        expected, observed = self.structure.sums.expected(theta), self.structure.event_sum
        llf = observed @ theta + self._offsets - expected.total
        return float(llf), observed - expected.first, expected.second

    def information_slope(self, theta: Floats, root: Floats) -> Floats:
        return self.structure.sums.leverage_sum(theta, root @ root.T)

    def newton(self, maxiter: int | None = None) -> Maximum:
        """Climb from a regression of the cells' log rates."""
        structure = self.structure
        return maximise(self.derivatives, starting_point(structure), structure.free, maxiter or 100)

    def _by_ipf(self, maxiter: int | None) -> Maximum:
        point, matched, cycles = solve_by_ipf(self.structure, maxiter or 10_000)
        there = maximise(self.derivatives, point, self.structure.free, maxiter=0)  # takes no step
        converged = matched and bool(np.isfinite(there.cov).all())
        return there._replace(converged=converged, iterations=cycles)

    def solution(self, maximum: Maximum, smoothing: Smoothing | None = None) -> Solution:
        """Describe a maximum. An event without exposure can put the supremum at infinity."""
        maximum = maximum._replace(llf=np.inf) if self.structure.unbounded else maximum
        coefficients = self.structure.coefficients(maximum)
        return Solution(self, maximum, coefficients, self._free(), smoothing=smoothing)

    def solve(self, options: FitOptions) -> Solution:
        """Find the maximum, with the penalty of any smooths, and say nothing about it."""
        by_ipf = options.method == "ipf" and options.near is None  # it refuses any smooth
        if by_ipf or not (smooths := all_smooths(self.design)):
            return self.solution((self._by_ipf if by_ipf else self.newton)(options.maxiter))
        own = self
        if any((sp == 0).any() for sp in given_sp(smooths, options)):
            own = self.within(examine(self.table, self.design, options))
            own.transform = own.structure.transform
        return own.penalised(starting_point(own.structure), options)

    def penalised(self, start: Floats, options: FitOptions) -> Solution:
        """Find the maximum of a design that has smooths."""
        smooths, free = self.design.smooths, self.structure.free
        return self.solution(*maximise_penalised(self, smooths, start, free, options))

    def maximise(self, options: FitOptions) -> Solution:
        solution = self.solve(options)
        fitted = cast(PoissonLikelihood, solution.objective)
        structure, observations = fitted.structure, self.table.observations
        if options.near is None:
            solution.warnings = fitted._explained(solution.coefficients)
        solution.remarks = list(self.notes)
        if isinstance(observations, Table):
            cells = fitted.cells(observations, solution.maximum.point)
            shrinkage = 0.0 if solution.smoothing is None else solution.smoothing.shrinkage
            solution.goodness = cells.statistics(len(structure.aliasing.kept) - shrinkage)
            solution.remarks += cells.cautions
        return solution

    def _explained(self, coefficients: Coefficients) -> list[str]:
        return explain(self.structure, coefficients)

    def cells(self, table: Table, theta: Floats) -> TableFit:
        """Return the fit of a table's own cells."""
        return TableFit.of(table, self.structure.sums, theta)

    def _free(self) -> Mask:
        return np.isin(np.arange(len(self.design.names)), self.structure.free)

    def _planner(self) -> Callable[[ImpliedTable], CellSums]:
        terms = terms_along(self.design, self.structure.recession)
        return partial(plan_by_person, design=self.design, in_cells=terms)

    def _by_row(self) -> CellSums:
        """Return sums that keep apart the rows of data in memory."""
        sums = self.structure.sums
        if isinstance(sums, Tabulated) and isinstance(self.table, ImpliedTable):
            sums = self._planner()(self.table)
            sums.exclude(self.structure.recession)
        return sums

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        if isinstance(sums := self.structure.sums, Distributed):
            return sums.scores_by(clusters, self._planner(), theta)
        return self._by_row().group_scores(theta, clusters.codes, clusters.size)

    def row_expected(self, theta: Floats) -> Floats:
        """Return the weighted expected events, as rows by the causes that people are at risk of."""
        causes = self.table.causes if isinstance(self.table, ImpliedTable) else None
        totals = np.zeros((len(self.table.sample), len(causes or [0])))
        for place, expected in self._by_row().expected_at(theta):
            cells = place.row * totals.shape[1] + place.codes.get("cause", 0)
            np.add.at(totals.ravel(), cells, expected)
        return totals

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.table.reweighted(weights), self.design)

    def within(self, structure: Structure) -> Self:
        """Return the likelihood over other cells or columns of the same design."""
        twin = copy.copy(self)
        twin.structure = structure
        return twin

    def holding(self, solution: Solution, row: Floats) -> Solution:
        held = self.within(_holding(self.structure, row))
        maximum, recession, cone = solution.maximum, self.structure.recession, self.structure.cone
        point = maximum.point
        # Lower the rates of the cells without events until they cost little likelihood.
        if cone.size and (lowering := _lowering(cone)) is not None:
            for power in range(-10, 60):
                with np.errstate(all="ignore"):
                    if held.derivatives(point)[0] > maximum.llf - 10:
                        break
                point = maximum.point + 1.5**power * (recession @ lowering)
        maximum = maximum._replace(point=point)
        return replace(solution, objective=held, maximum=maximum, free=held._free())


def _lowering(cone: Floats) -> Floats | None:
    """Find a short direction in which every row of the cone falls by at least 1."""
    found = optimize.linprog(-cone.sum(axis=0), cone, -np.ones(len(cone)), bounds=(None, None))
    return found.x if found.success else None


def _holding(structure: Structure, row: Floats) -> Structure:
    """Take back into the fit the cells whose rates cannot fall to 0 while a contrast is held."""
    heading = along(row[None], structure.recession)
    level = null_space(heading.T @ heading).basis
    recession, free = along(structure.recession, level), structure.aliasing.kept
    if level.shape[1]:
        moving = distinct_directions(along(structure.cone, level))
        staying = moving[~can_fall(moving)]
        recession = along(recession, null_space(staying.T @ staying).basis)
    if recession.shape[1]:
        pivots = linalg.qr(recession[free].T, mode="r", pivoting=True)[1]
        free = np.delete(free, pivots[: recession.shape[1]])
    sums = copy.copy(structure.sums)
    sums.exclude(recession)
    return structure._replace(sums=sums, free=free)


def starting_point(structure: Structure) -> Floats:
    """Regress the cells' log rates, shrunk towards the overall rate, on the design."""
    sums = structure.sums
    account = sums.table.sample.account
    unit = sums.table.offset(sums.table.probe())
    overall = account.events / account.person_time / np.exp(unit).mean()
    gram, target = sums.start_equations(overall)
    start = np.zeros(sums.size)
    free = structure.free[np.diag(gram)[structure.free] > 0]
    if len(free):
        gram = with_penalty(gram, sums.design)[np.ix_(free, free)]
        gram[np.diag_indices_from(gram)] *= 1 + 1e-10
        start[free] = linalg.cho_solve(linalg.cho_factor(gram), target[free])
    return start
