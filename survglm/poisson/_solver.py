"""Fit a design to a source: examine it, start well, maximise, and estimate the covariance."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survglm._arrays import Floats
from survglm._threads import one_thread
from survglm.formula._design import Design
from survglm.inference._clusters import Clusters
from survglm.inference._coefficients import Coefficients
from survglm.poisson._distributed import Distributed
from survglm.poisson._estimability import Structure, examine, terms_along
from survglm.poisson._newton import Maximum, Objective, maximise
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._planning import plan_by_person
from survglm.poisson._route import Tabulated
from survglm.poisson._source import Source


class Solution(NamedTuple):
    """A fit in the solver's terms."""

    structure: Structure
    maximum: Maximum
    coefficients: Coefficients

    @property
    def llf(self) -> float:
        """The survival log-likelihood."""
        return np.inf if self.structure.unbounded else self.maximum.llf


def log_likelihood(structure: Structure) -> Objective:
    """Return the sum of d log(rate) - rate x exposure, with its derivatives."""
    route = structure.route
    offsets = route.source.offset_at_events()

    def objective(theta: Floats) -> tuple[float, Floats, Floats]:
        expected = route.expected(theta)
        llf = structure.event_sum @ theta + offsets - expected.total
        return float(llf), structure.event_sum - expected.first, expected.second

    return objective


@one_thread()
def solve(source: Source, design: Design, maxiter: int) -> Solution:
    """Find the maximum likelihood estimates and their model-based covariance."""
    structure = examine(source, design)
    maximum = maximise(log_likelihood(structure), _start(structure), structure.free, maxiter)
    return Solution(structure, maximum, describe(structure, maximum))


def describe(structure: Structure, maximum: Maximum) -> Coefficients:
    """Join a maximum with what is known of the directions that it leaves open."""
    design = structure.route.design
    return Coefficients(
        design.names,
        maximum.point,
        maximum.cov,
        structure.aliasing.dropped,
        structure.aliasing.basis,
        structure.recession,
        structure.cone,
        transform=structure.transform,
    )


def _start(structure: Structure) -> Floats:
    """Regress the cells' log rates, shrunk towards the overall rate, on the design."""
    route = structure.route
    account = route.source.sample.account
    gram, target = np.zeros((route.size, route.size)), np.zeros(route.size)
    unit = route.source.offset(route.source.probe())
    overall = account.events / account.person_time / np.exp(unit).mean()
    for block in route.blocks():
        prior = np.minimum(0.5, overall * block.exposure) if block.events.max() > 1 else None
        if prior is None:  # rows of single people say little; take the overall rate for them
            weights, logs = overall * block.exposure, np.full(len(block.events), np.log(overall))
        else:
            weights = (block.events + prior) * (block.exposure > 0)
            logs = np.log((block.events + 0.5) / (block.exposure + 0.5 / overall))
        weighted = block.matrix.T * (weights * route.live(block))
        gram[np.ix_(block.columns, block.columns)] += weighted @ block.matrix
        target[block.columns] += weighted @ logs
    start = np.zeros(route.size)
    free = structure.free[np.diag(gram)[structure.free] > 0]
    if len(free):
        gram = gram[np.ix_(free, free)]
        gram[np.diag_indices_from(gram)] *= 1 + 1e-10
        start[free] = linalg.cho_solve(linalg.cho_factor(gram), target[free])
    return start


def clustered(solution: Solution, clusters: Clusters) -> Coefficients:
    """Replace the covariance by the plain sandwich, with no small-sample factor."""
    structure, fit = solution.structure, solution.maximum
    route = structure.route
    terms = terms_along(route.design, structure.recession)
    if isinstance(route, Distributed):
        by_person = partial(plan_by_person, design=route.design, in_cells=terms)
        influence = route.scores_by(clusters.name, by_person, fit.point) @ fit.cov
        return replace(solution.coefficients, cov=influence.T @ influence)
    if isinstance(route, Tabulated) and isinstance(route.source, PeopleSource):
        route = plan_by_person(route.source, route.design, terms)
        route.exclude(structure.recession)
    influence = route.group_scores(fit.point, clusters.codes, clusters.size) @ fit.cov
    return replace(solution.coefficients, cov=influence.T @ influence)
