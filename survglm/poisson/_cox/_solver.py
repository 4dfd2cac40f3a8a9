"""Maximise the partial likelihood, also where the maximum is a ridge or lies at infinity."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survglm._arrays import Floats, Ints
from survglm._threads import one_thread
from survglm.formula._conditioning import Conditioning
from survglm.formula._design import Design
from survglm.inference._clusters import Clusters
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import NullSpace, null_space, pinned
from survglm.poisson._cox._data import CoxData
from survglm.poisson._cox._monotone import falling_pairs, refined, rising_direction
from survglm.poisson._cox._partial import PartialLikelihood, require_rows
from survglm.poisson._cox._risk_sets import RiskSets
from survglm.poisson._newton import Maximum, maximise
from survglm.poisson._route import CHUNK, add_by_group

_QUICK = 8
"""Newton's method reaches an ordinary maximum within this many steps, nearly always."""
_WIDE = 20


@dataclass(frozen=True, eq=False)
class Problem:
    """A design on the data. ``matrix`` is conditioned, and centred in each stratum."""

    data: CoxData
    ties: str
    matrix: Floats
    conditioning: Conditioning
    offset: Floats
    offset_centre: float
    weights: Floats | None

    @classmethod
    def of(cls, data: CoxData, design: Design, ties: str, as_given: bool = False) -> "Problem":
        """Build the design; ``as_given`` mixes no columns, for a fit that was made so."""
        values, rows, size = data.covariates.values, data.covariates.rows, len(design.names)
        episodes = data.follow.episodes
        design.require_room(rows)
        if size > _WIDE:  # two copies of the design, and some arrays by set and by column
            sets = len(np.unique(episodes.exit[episodes.status > 0]))
            require_rows(2 * rows + 4 * sets + 8 * size, size)
        conditioning = Conditioning(design) if as_given else Conditioning.of(design, values, rows)
        matrix = conditioning.whole_matrix(values, rows, "C")
        _centre_in_strata(matrix, data.stratum)
        offset = data.covariates.offset(design)
        return cls(
            data,
            ties,
            matrix,
            conditioning,
            offset - offset.mean(),
            float(offset.mean()),
            data.follow.weights,
        )

    def likelihood(self, stratum: Ints) -> PartialLikelihood:
        """Set up the partial likelihood within the given strata."""
        episodes = self.data.follow.episodes
        if self.weights is not None:
            episodes, stratum = episodes[self.weights > 0], stratum[self.weights > 0]
        sets = RiskSets(episodes, stratum)
        return PartialLikelihood(sets, self.matrix, self.offset, self.weights, self.ties)


def _centre_in_strata(matrix: Floats, stratum: Ints) -> None:
    """Take out what the baselines absorb. A column that is constant in each becomes exactly 0."""
    step = max(1, len(matrix) // CHUNK)
    example = np.zeros(int(stratum.max()) + 1, dtype=np.intp)
    example[stratum] = np.arange(len(stratum))
    centres = matrix[example]
    centres += (matrix[::step] - centres[stratum[::step]]).mean(axis=0)
    for start in range(0, len(matrix), CHUNK):
        rows = slice(start, start + CHUNK)
        matrix[rows] -= centres[stratum[rows]] if len(centres) > 1 else centres


class Solution(NamedTuple):
    """A fit. ``stratum`` is finer than the user's if a coefficient is infinite."""

    problem: Problem
    likelihood: PartialLikelihood
    stratum: Ints
    free: Ints
    maximum: Maximum
    coefficients: Coefficients


@one_thread()
def solve(problem: Problem, names: list[str], maxiter: int) -> Solution:
    """Find the estimates and their model-based covariance."""
    size, stratum = len(names), problem.data.stratum
    zero = np.zeros(size)
    whole = likelihood = problem.likelihood(stratum)
    at_zero, aliasing = _examine(likelihood, np.arange(size))
    fitted = aliasing
    maximum = maximise(likelihood, zero, fitted.kept, min(maxiter, _QUICK), at_zero)
    pairs = np.zeros((0, size))
    if not maximum.converged:
        while len(fitted.kept):
            direction, bounds = rising_direction(likelihood, fitted.kept)
            if direction is None:
                break
            stratum, pairs = (
                refined(stratum, problem.matrix @ direction),
                np.vstack([pairs, bounds]),
            )
            likelihood, before = problem.likelihood(stratum), len(fitted.kept)
            at_zero, fitted = _examine(likelihood, aliasing.kept)
            if len(fitted.kept) >= before:
                break
        maximum = maximise(likelihood, zero, fitted.kept, maxiter, at_zero)
    coefficients = Coefficients.regular(names, maximum.point, maximum.cov)
    coefficients = replace(
        coefficients,
        aliased=aliasing.dropped,
        ridge=aliasing.basis,
        transform=pinned(problem.conditioning.transform, aliasing),
    )
    if fitted is not aliasing:
        basis = fitted.basis / np.abs(problem.matrix @ fitted.basis).max(axis=0)
        cone = falling_pairs(whole, basis, pairs)
        coefficients = replace(coefficients, recession=basis, cone=cone)
    return Solution(problem, likelihood, stratum, fitted.kept, maximum, coefficients)


def _examine(
    likelihood: PartialLikelihood, columns: Ints
) -> tuple[tuple[float, Floats, Floats], NullSpace]:
    """Evaluate at 0, and find the columns that never vary, or vary together, within a set."""
    sums = likelihood.sums(np.zeros(likelihood.matrix.shape[1]))
    first, second, information = likelihood.moments(sums)
    varies = np.diag(information) > 1e-10 * np.diag(second)
    at_zero = likelihood.value(sums, 0 * first), likelihood.event_sum - first, information
    return at_zero, null_space(information * np.outer(varies, varies), columns)


def clustered(solution: Solution, clusters: Clusters) -> Coefficients:
    """Replace the covariance by the plain sandwich."""
    likelihood, fit = solution.likelihood, solution.maximum
    totals = np.zeros((clusters.size, len(fit.point)))
    scores = likelihood.episode_scores(likelihood.sums(fit.point))
    add_by_group(totals, clusters.codes[likelihood.sets.rows], np.arange(len(fit.point)), scores)
    influence = totals @ fit.cov
    return replace(solution.coefficients, cov=influence.T @ influence)
