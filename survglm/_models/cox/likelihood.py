"""The partial likelihood and its maximum, which may be a ridge or lie at infinity."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from survglm._base import Floats, Ints, NullSpace, null_space, over_blocks, pinned, slices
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
    maximise_penalised,
    penalty_gram,
)
from survglm._followup import Clusters
from survglm._formula import Conditioning
from survglm._models.cox.approach import approach, sample_of
from survglm._models.cox.data import CoxData
from survglm._models.cox.exact import ExactSums
from survglm._models.cox.grouped import GroupedSums, sparse_groups
from survglm._models.cox.monotone import explain, falling_pairs, refined, rising_direction
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums, require_rows
from survglm._poisson import CHUNK
from survglm.errors import DataError

_LEVEL_ERROR = 1e3
"""A standard error, in conditioned columns, that suggests a level likelihood."""
_MAXITER = 100
_QUICK = 8
"""Newton's method reaches an ordinary maximum within this many steps, nearly always."""
_WIDE = 20
_FEWEST_EVENTS = 1000
"""Weights of 0 can leave a sample with fewer, and then it is no guide."""


class _Examined(NamedTuple):
    """The ``null`` space of a likelihood with its penalty, and its derivatives if it has none.

    ``axes`` span, in the dense columns that are kept, the directions without a penalty.
    """

    null: NullSpace
    axes: Floats
    at_zero: Derivatives | None


class PartialLikelihood(ConcaveObjective):
    """The partial likelihood of a design, in conditioned columns.

    Attributes
    ----------
    stratum : each row's. In a solution with an infinite coefficient it is finer than the user's.
    weights : each row's frequency times its sampling weight, which may be 0.
    sparse, dense : the columns of large random effects, if any, and the other columns.
    """

    def __init__(self, data: CoxData, ties: str) -> None:
        design, rows, size = data.design, data.covariates.rows, len(data.design.names)
        self.sparse = sparse_groups(data, ties)
        self.dense = np.delete(np.arange(size), self.sparse.columns if self.sparse else [])
        design.require_room(rows, width := len(self.dense))
        if size > _WIDE:  # two copies of the design, and some arrays by set and by column
            episodes = data.follow.episodes
            sets = len(np.unique(episodes.exit[episodes.status > 0]))
            require_rows((2 * rows + 4 * sets) * width // size + 8 * size, size)
        self.data, self.ties = data, ties
        self.stratum, self.weights = data.stratum, data.follow.weights
        self.space = Space([Parameter(name) for name in design.names], np.eye(size))
        self._conditioning = Conditioning.of(design, data.covariates.values, rows)
        self.transform = self._conditioning.transform

    @cached_property
    def matrix(self) -> Floats:
        """The ``dense`` columns in the data's order, centred in each of the user's strata."""
        return self.columns(np.arange(self.data.covariates.rows))

    def columns(self, rows: Ints) -> Floats:
        """Build the ``dense`` columns of some rows, centred in each of the user's strata."""
        values, labels = self.data.covariates.values, list(self.data.design.factors)
        # One variable may fit the cache where the design does not, so put those in order first.
        chosen = {label: values[label].take(rows, axis=0) for label in labels}
        matrix = np.empty((len(rows), len(self.dense)))

        def build(block: slice) -> None:
            some = {label: value[block] for label, value in chosen.items()}
            matrix[block] = self._conditioning.matrix(some, block.stop - block.start, self.dense)

        over_blocks(build, slices(len(rows), CHUNK))
        if len(rows):
            stratum = self.data.stratum
            _centre_in_strata(matrix, stratum[rows] if stratum.any() else np.zeros_like(rows))
        return matrix

    @cached_property
    def risk(self) -> RiskSetSums:
        """The rows in their risk sets."""
        episodes, stratum = self.data.follow.episodes, self.stratum
        if self.weights is not None:
            used = np.flatnonzero(self.weights > 0)
            episodes, stratum = episodes[used], stratum[used]
        offset = self.data.covariates.offset(self.data.design)
        sets = RiskSets(episodes, stratum)
        matrix = self.columns(sets.rows)
        if self.ties == "exact":
            return ExactSums(sets, matrix, offset, self.weights)
        parts = sets, matrix, offset, self.weights, self.ties, self.repeats
        return RiskSetSums(*parts) if self.sparse is None else GroupedSums(*parts, self.sparse)

    @property
    def repeats(self) -> Floats | None:
        """The people that each row stands for: its weight, without the sampling weight."""
        follow = self.data.follow
        if self.weights is None or follow.weights is None or follow.options.weights is None:
            return self.weights
        return self.weights / follow.weights * (1 if follow.repeats is None else follow.repeats)

    def release(self) -> None:
        """Free the design, until it is next needed."""
        for name in ("matrix", "risk"):
            vars(self).pop(name, None)

    def _regrouped(self, stratum: Ints, weights: Floats | None) -> Self:
        other = copy.copy(self)
        other.release()
        other.stratum, other.weights = stratum, weights
        if "matrix" in vars(self):
            other.matrix = self.matrix
        return other

    def reweighted(self, weights: Floats) -> Self:
        stack = self.data.stack
        return self._regrouped(self.data.stratum, weights[stack.source] if stack else weights)

    def derivatives(self, theta: Floats) -> Derivatives:
        return self.risk.derivatives(theta)

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        return self.risk.cluster_scores(self.risk.at(theta), self.data.units(clusters))

    def maximise(self, options: FitOptions) -> Solution:
        """Take Newton's steps from 0. Unless they soon arrive, look for infinite coefficients.

        With smooths those steps keep to the unpenalised directions, and give REML its start.
        """
        design, maxiter = self.data.design, options.maxiter or _MAXITER
        names, columns = design.names, np.arange(len(design.names))
        whole, top = self._approached(maxiter) or self._from_zero(options, min(maxiter, _QUICK))
        found, limit, pairs = whole, copy.copy(self), np.zeros((0, len(self.dense)))
        if not _arrived(top):
            # Each direction that rises for ever divides the strata, and so leaves the fit.
            while before := found.axes.shape[1]:
                direction, bounds = rising_direction(limit.risk.without_groups(), found.axes)
                if direction is None:
                    break
                limit, pairs = limit._towards(direction), np.vstack([pairs, bounds])
                found = limit._examine(whole.null.kept, options)
                if found.axes.shape[1] >= before:
                    break
            top = limit._climb(found, maxiter)
        aliasing, kept, smoothing = whole.null, found.null.kept, None
        if design.smooths:
            start = np.zeros(len(names))
            start[self.dense] = found.axes @ top.point if top.converged else 0.0
            top, smoothing = maximise_penalised(limit, design.smooths, start, kept, options)
        limit.transform = pinned(self._conditioning.transform, aliasing)
        coefficients = replace(
            Coefficients.regular(names, top.point, top.cov),
            aliased=aliasing.dropped,
            ridge=aliasing.basis,
            transform=limit.transform,
        )
        if found is not whole:
            basis = np.zeros(found.null.basis.shape)
            basis[self.dense], cone = self._recession(found.null.basis[self.dense], pairs)
            coefficients = replace(coefficients, recession=basis, cone=cone)
        return Solution(
            limit,
            top,
            coefficients,
            np.isin(columns, kept),
            warnings=explain(self.data, coefficients),
            remarks=self.data.notes,
            smoothing=smoothing,
        )

    def _from_zero(self, options: FitOptions, maxiter: int) -> tuple[_Examined, Maximum]:
        found = self._examine(np.arange(len(self.data.design.names)), options)
        return found, self._climb(found, maxiter)

    def _approached(self, maxiter: int) -> tuple[_Examined, Maximum] | None:
        """Reach an ordinary maximum by way of a sample; None if that is no help, or is in doubt.

        The sample's sets lie within the whole's, so what it tells apart the whole does too.
        """
        if self.data.design.smooths or self.ties == "exact" or maxiter < _MAXITER:
            return None
        ended, columns = self.data.follow.episodes.status > 0, np.arange(len(self.dense))
        chosen = sample_of(self.stratum, int(ended.sum()), len(columns))
        if chosen is None:
            return None
        weights = chosen * (1.0 if self.weights is None else self.weights)
        if np.count_nonzero(weights[ended]) < _FEWEST_EVENTS:
            return None
        sample = self._regrouped(self.stratum, weights)
        try:
            found, rough = sample._from_zero(FitOptions(), _QUICK)
        except DataError:  # such as a gap in follow-up, which the whole may not have
            return None
        if len(found.null.dropped) or not _arrived(rough):
            return None
        risk, unit = self.risk, self.risk.mean_weight
        cov = rough.cov * (unit * sample.risk.counts.sum() / risk.counts.sum())
        start, steps = approach(lambda beta: risk.slope(beta) / unit, rough.point, cov)
        top = self._newton(start, columns, _QUICK)
        if not _arrived(top):
            return None
        return found._replace(at_zero=None), top._replace(iterations=steps + top.iterations)

    def _examine(self, columns: Ints, options: FitOptions) -> _Examined:
        """Evaluate at 0, and find what no set and no penalty tells apart."""
        risk, smooths = self.risk, self.data.design.smooths
        sums = risk.at(np.zeros(risk.width))
        first, squares, information = risk.moments(sums)
        varies = np.diag(information) > 1e-10 * squares
        at_zero = risk.value(sums, 0 * first), risk.event_sum - first, information
        gram = information * np.outer(varies, varies)
        penalty = penalty_gram(smooths, risk.width, gram, options) if smooths else 0 * gram
        for smooth in (smooth for smooth in smooths if not varies[smooth.columns].any()):
            if smooth.random:
                raise DataError(
                    f"{smooth.label} cannot be estimated, since no risk set holds two of its "
                    "groups. Take the groups as strata or as random, not both."
                )
            penalty[smooth.columns, :] = penalty[:, smooth.columns] = (
                0.0  # alone, it is no estimate
            )
        null = null_space(gram + penalty, columns)
        free = np.flatnonzero(np.isin(self.dense, null.kept))
        axes = null_space(penalty[np.ix_(self.dense, self.dense)], free).basis
        return _Examined(null, axes, None if smooths else at_zero)

    def _climb(self, found: _Examined, maxiter: int) -> Maximum:
        """Search with the events' mean weight as the unit, since weights may have any scale.

        With smooths the point is in terms of the unpenalised axes.
        """
        risk, axes = self.risk.without_groups(), found.axes
        if found.at_zero is not None:
            return self._newton(np.zeros(risk.width), found.null.kept, maxiter, found.at_zero)
        along, unit, size = risk.on_axes(axes), risk.mean_weight, axes.shape[1]
        return maximise(lambda b: _scaled(along(b), unit), np.zeros(size), np.arange(size), maxiter)

    def _newton(
        self, start: Floats, free: Ints, maxiter: int, at_start: Derivatives | None = None
    ) -> Maximum:
        risk, unit = self.risk, self.risk.mean_weight
        first = None if at_start is None else _scaled(at_start, unit)
        top = maximise(lambda b: _scaled(risk.derivatives(b), unit), start, free, maxiter, first)
        return top._replace(llf=top.llf * unit, root=top.root / np.sqrt(unit))

    def _towards(self, direction: Floats) -> Self:
        """Return the limit of the likelihood along a direction in which it rises for ever."""
        return self._regrouped(refined(self.stratum, self.matrix @ direction), self.weights)

    def _recession(self, basis: Floats, pairs: Floats) -> tuple[Floats, Floats]:
        """Return the ``recession`` and ``cone`` of `Coefficients`."""
        basis = basis / np.abs(self.matrix @ basis).max(axis=0)
        return basis, falling_pairs(self.risk.without_groups(), basis, pairs)


def partial_likelihood(solution: Solution) -> PartialLikelihood:
    """Return the objective of a Cox model's solution."""
    assert isinstance(solution.objective, PartialLikelihood)
    return solution.objective


def _scaled(at: Derivatives, unit: float) -> Derivatives:
    return at if unit == 1 else (at[0] / unit, at[1] / unit, at[2] / unit)


def _arrived(top: Maximum) -> bool:
    """One long step can land where the likelihood is level to rounding, and seem to arrive."""
    return top.converged and not np.abs(top.root).max(initial=0.0) > _LEVEL_ERROR


def _centre_in_strata(matrix: Floats, stratum: Ints) -> None:
    """Take out what the baselines absorb. A column that is constant in each becomes exactly 0."""
    step = max(1, len(matrix) // CHUNK)
    example = np.zeros(int(stratum.max()) + 1, dtype=np.intp)
    example[stratum] = np.arange(len(stratum))
    centres = matrix[example]
    centres += (matrix[::step] - centres[stratum[::step]]).mean(axis=0)

    def centre(rows: slice) -> None:
        matrix[rows] -= centres.take(stratum[rows], axis=0) if len(centres) > 1 else centres

    over_blocks(centre, slices(len(matrix), CHUNK))
