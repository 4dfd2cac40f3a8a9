"""The partial likelihood and its maximum, which may be a ridge or lie at infinity."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from survglm._base import Floats, Ints, NullSpace, null_space, pinned
from survglm._fitting import (
    Coefficients,
    ConcaveObjective,
    Derivatives,
    FitOptions,
    Maximum,
    Parameter,
    Solution,
    Space,
    maximise,
)
from survglm._followup import Clusters
from survglm._formula import Conditioning
from survglm._models.cox.data import CoxData
from survglm._models.cox.exact import ExactSums
from survglm._models.cox.monotone import explain, falling_pairs, refined, rising_direction
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums, require_rows
from survglm._poisson import CHUNK

_MAXITER = 100
_QUICK = 8
"""Newton's method reaches an ordinary maximum within this many steps, nearly always."""
_WIDE = 20


class PartialLikelihood(ConcaveObjective):
    """The partial likelihood of a design, in conditioned columns.

    Attributes
    ----------
    stratum : each row's. In a solution with an infinite coefficient it is finer than the user's.
    weights : each row's frequency times its sampling weight, which may be 0.
    """

    def __init__(self, data: CoxData, ties: str) -> None:
        design, rows, size = data.design, data.covariates.rows, len(data.design.names)
        design.require_room(rows)
        if size > _WIDE:  # two copies of the design, and some arrays by set and by column
            episodes = data.follow.episodes
            sets = len(np.unique(episodes.exit[episodes.status > 0]))
            require_rows(2 * rows + 4 * sets + 8 * size, size)
        self.data, self.ties = data, ties
        self.stratum, self.weights = data.stratum, data.follow.weights
        self.space = Space([Parameter(name) for name in design.names], np.eye(size))
        self._conditioning = Conditioning.of(design, data.covariates.values, rows)
        self.transform = self._conditioning.transform

    @cached_property
    def matrix(self) -> Floats:
        """The conditioned columns in the data's order, centred in each of the user's strata."""
        covariates = self.data.covariates
        matrix = self._conditioning.whole_matrix(covariates.values, covariates.rows, "C")
        _centre_in_strata(matrix, self.data.stratum)
        return matrix

    @cached_property
    def risk(self) -> RiskSetSums:
        """The rows in their risk sets."""
        episodes, stratum = self.data.follow.episodes, self.stratum
        if self.weights is not None:
            episodes, stratum = episodes[self.weights > 0], stratum[self.weights > 0]
        offset = self.data.covariates.offset(self.data.design)
        sets = RiskSets(episodes, stratum)
        if self.ties == "exact":
            return ExactSums(sets, self.matrix, offset, self.weights)
        return RiskSetSums(sets, self.matrix, offset, self.weights, self.ties, self.repeats)

    @property
    def repeats(self) -> Floats | None:
        """The people that each row stands for: its weight, without the sampling weight."""
        follow = self.data.follow
        if self.weights is None or follow.weights is None or follow.options.weights is None:
            return self.weights
        return self.weights / follow.weights * (1 if follow.repeats is None else follow.repeats)

    def release(self) -> None:
        """Free the two copies of the design, until they are next needed."""
        for name in ("matrix", "risk"):
            vars(self).pop(name, None)

    def _regrouped(self, stratum: Ints, weights: Floats | None) -> Self:
        other = copy.copy(self)
        other.release()
        other.matrix, other.stratum, other.weights = self.matrix, stratum, weights
        return other

    def reweighted(self, weights: Floats) -> Self:
        return self._regrouped(self.data.stratum, weights)

    def derivatives(self, theta: Floats) -> Derivatives:
        return self.risk.derivatives(theta)

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        return self.risk.cluster_scores(self.risk.at(theta), clusters)

    def maximise(self, options: FitOptions) -> Solution:
        """Take Newton's steps from 0. Unless they soon arrive, look for infinite coefficients."""
        names, maxiter = self.data.design.names, options.maxiter or _MAXITER
        columns = np.arange(len(names))
        at_zero, aliasing = _examine(self.risk, columns)
        limit, fitted, pairs = copy.copy(self), aliasing, np.zeros((0, len(names)))
        top = self._climb(fitted.kept, min(maxiter, _QUICK), at_zero)
        if not top.converged:
            # Each direction that rises for ever divides the strata, and so leaves the fit.
            while before := len(fitted.kept):
                direction, bounds = rising_direction(limit.risk, fitted.kept)
                if direction is None:
                    break
                limit, pairs = limit._towards(direction), np.vstack([pairs, bounds])
                at_zero, fitted = _examine(limit.risk, aliasing.kept)
                if len(fitted.kept) >= before:
                    break
            top = limit._climb(fitted.kept, maxiter, at_zero)
        limit.transform = pinned(self._conditioning.transform, aliasing)
        coefficients = replace(
            Coefficients.regular(names, top.point, top.cov),
            aliased=aliasing.dropped,
            ridge=aliasing.basis,
            transform=limit.transform,
        )
        if fitted is not aliasing:
            basis, cone = self._recession(fitted.basis, pairs)
            coefficients = replace(coefficients, recession=basis, cone=cone)
        free, warnings = np.isin(columns, fitted.kept), explain(self.data, coefficients)
        return Solution(limit, top, coefficients, free, warnings=warnings, remarks=self.data.notes)

    def _climb(self, free: Ints, maxiter: int, at_zero: Derivatives) -> Maximum:
        """Search with the events' mean weight as the unit, since weights may have any scale."""
        unit = self.risk.mean_weight

        def scaled(found: Derivatives) -> Derivatives:
            return found[0] / unit, found[1] / unit, found[2] / unit

        zero = np.zeros(len(at_zero[1]))
        top = maximise(lambda b: scaled(self.derivatives(b)), zero, free, maxiter, scaled(at_zero))
        return top._replace(llf=top.llf * unit, root=top.root / np.sqrt(unit))

    def _towards(self, direction: Floats) -> Self:
        """Return the limit of the likelihood along a direction in which it rises for ever."""
        return self._regrouped(refined(self.stratum, self.matrix @ direction), self.weights)

    def _recession(self, basis: Floats, pairs: Floats) -> tuple[Floats, Floats]:
        """Return the ``recession`` and ``cone`` of `Coefficients`."""
        basis = basis / np.abs(self.matrix @ basis).max(axis=0)
        return basis, falling_pairs(self.risk, basis, pairs)


def partial_likelihood(solution: Solution) -> PartialLikelihood:
    """Return the objective of a Cox model's solution."""
    assert isinstance(solution.objective, PartialLikelihood)
    return solution.objective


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


def _examine(risk: RiskSetSums, columns: Ints) -> tuple[Derivatives, NullSpace]:
    """Evaluate at 0, and find the columns that never vary, or vary together, within a set."""
    sums = risk.at(np.zeros(risk.width))
    first, second, information = risk.moments(sums)
    varies = np.diag(information) > 1e-10 * second
    at_zero = risk.value(sums, 0 * first), risk.event_sum - first, information
    return at_zero, null_space(information * np.outer(varies, varies), columns)
