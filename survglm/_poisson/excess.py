"""The likelihood of an excess hazard h over a known one b: the sum of d log(b + h) - E h.

The exposure's part is that of the Poisson likelihood, so only the deaths need rows of the design.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import optimize, special

from survglm._base import Floats, Ints, Mask, along, amount, null_space, slices
from survglm._fitting import (
    Coefficients,
    Derivatives,
    FitOptions,
    Maximum,
    Solution,
    approach,
    find_infinite,
    maximise,
)
from survglm._followup import Clusters
from survglm._formula import Design, all_smooths
from survglm._poisson.background import expected_where_excluded
from survglm._poisson.estimability import Structure, covering, examine, with_penalty
from survglm._poisson.explain import explain
from survglm._poisson.goodness import TableFit
from survglm._poisson.grouped import by_label
from survglm._poisson.intervals import IntervalTable
from survglm._poisson.likelihood import PoissonLikelihood, starting_point
from survglm._poisson.shares import added, dealt
from survglm._poisson.sums import CHUNK, Block, CellSums, add_by_group, squares
from survglm._tables import Background, Table

_VANISHING = (1e-7, 1e-4, 1e-2)
"""Shares of the excess in a death's hazard below which it may be on its way to 0."""
_NO_DEATHS = 0.05
"""So few fitted excess deaths are none."""
_LONGEST_FALL = 2.0
"""How far one step may lower the log excess hazard at a death."""


class Deaths(NamedTuple):
    """The rows with deaths: the design at exit, the offsets there, and the log of b."""

    block: Block
    offset: Floats
    log_background: Floats

    @property
    def rows(self) -> Ints:
        """Their positions among the rows in use."""
        return self.block.place.row


class ExcessLikelihood(PoissonLikelihood):
    """It is not concave, and where the population explains all deaths its supremum has h = 0.

    Such cells leave the fit, as those without events leave a Poisson one.
    """

    concave = False
    background: Background

    def __init__(
        self,
        table: IntervalTable,
        design: Design,
        background: Background,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(table, design, notes)
        self.background = background
        self._offsets = 0.0  # they belong to the deaths' part

    @cached_property
    def structure(self) -> Structure:
        return self._examined(None)

    def _examined(self, options: FitOptions | None) -> Structure:
        """Leave the events out of the Poisson likelihood, which keeps the exposure's part."""
        structure = examine(self.table, self.design, options)
        return structure._replace(event_sum=np.zeros(structure.sums.size))

    @cached_property
    def deaths(self) -> Deaths:
        """The rows with deaths."""
        events = self.table.events()
        rows = np.flatnonzero(events)
        index = self.table.at_exit(rows)
        block = self.structure.sums.block(index, events[rows], np.zeros(len(rows)))
        with np.errstate(divide="ignore"):
            return Deaths(block, self.table.offset(index), np.log(self.background.at_exit[rows]))

    @cached_property
    def _counted(self) -> Floats:
        """Each death's weight, or 0 where its excess is held at 0 or is infinite."""
        block = self.deaths.block
        return block.events * self.structure.sums.live(block)

    def within(self, structure: Structure) -> Self:
        twin = super().within(structure)
        vars(twin).pop("_counted", None)
        return twin

    def _logs(self, theta: Floats) -> Floats:
        """Return log h at the deaths."""
        return self.deaths.block.matrix @ theta + self.deaths.offset

    def _shares(self, logs: Floats) -> Floats:
        """Return h / (b + h): the chance that a death is one of the excess."""
        return special.expit(logs - self.deaths.log_background) * (self._counted > 0)

    def _at_deaths(self, logs: Floats) -> tuple[float, Floats, Floats]:
        """Return the sum of d log(b + h), and two derivatives of its terms by log h."""
        known, shares = self.deaths.log_background, self._shares(logs)
        held = np.where(np.isfinite(known), known, 0.0)  # b is 0 there only if h is infinite
        totals = np.where(self._counted > 0, np.logaddexp(logs, known), held)
        slopes = self._counted * shares
        return float(self.deaths.block.events @ totals), slopes, slopes * (1 - shares)

    def derivatives(self, theta: Floats) -> Derivatives:
        expected, matrix = self.structure.sums.expected(theta), self.deaths.block.matrix
        total, slopes, bends = self._at_deaths(self._logs(theta))

        def work(blocks: Sequence[slice]) -> tuple[Floats, Floats]:
            score, missing = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
            for rows in blocks:
                score += slopes[rows] @ matrix[rows]
                # What not knowing the causes of death costs.
                missing += (matrix[rows].T * bends[rows]) @ matrix[rows]
            return score, missing

        score, missing = added(work, dealt(slices(len(matrix), CHUNK // 4), len(matrix)))
        return total - expected.total, score - expected.first, expected.second - missing

    def information_slope(self, theta: Floats, root: Floats) -> Floats:
        matrix, shares = self.deaths.block.matrix, self._shares(self._logs(theta))
        third = self._counted * shares * (1 - shares) * (1 - 2 * shares)
        own = (third * squares(matrix, root @ root.T)) @ matrix
        return super().information_slope(theta, root) - own

    def population_deaths(self, theta: Floats) -> Floats:
        """Return the part of each death's weight that the fit puts down to the population."""
        return self.deaths.block.events * (1 - self._shares(self._logs(theta)))

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        scores = super().cluster_scores(theta, clusters)  # as if every death were of the excess
        block, others = self.deaths.block, self.population_deaths(theta) * (self._counted > 0)
        groups = clusters.codes[self.deaths.rows]
        add_by_group(scores, groups, block.columns, -others[:, None] * block.matrix)
        return scores

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.table.reweighted(weights), self.design, self.background)

    def maximise(self, options: FitOptions) -> Solution:
        solution = super().maximise(options)
        solution.advice = (
            "The excess deaths may be too few for this model. Merge intervals or levels, lower "
            "the k of smooths, or hold their smoothness with sp=."
        )
        return solution

    def solve(self, options: FitOptions) -> Solution:
        """Find where the excess is 0, and then the maximum over the rest."""
        own, smooths = self, all_smooths(self.design)
        options = by_label(smooths, options)
        if any(0 in sp for sp in options.carried_sp.values()):
            own = self.within(self._examined(options))
            own.transform = own.structure.transform
        start = starting_point(own.structure)
        rest, near = own._bounded(start, own._first_penalty(start, options), options)
        if not smooths:
            last = 20 if near.converged else 0
            maximum = maximise(rest.derivatives, near.point, rest.structure.free, last)
            return rest.solution(maximum._replace(iterations=near.iterations + maximum.iterations))
        return own._reviewed(rest.penalised(near.point, options), start, options)

    def _reviewed(self, solution: Solution, start: Floats, options: FitOptions) -> Solution:
        """Look again for where the excess is 0, since that can depend on the smoothness."""
        fitted, point = cast(Self, solution.objective), solution.maximum.point
        excess = fitted._counted * fitted._shares(fitted._logs(point))
        for share in _VANISHING[::-1]:
            limit = fitted._limit(point, share, options)
            if limit is not None and excess @ (limit._counted == 0) < _NO_DEATHS:
                rest = self.within(limit.structure)
                solution = rest.penalised(limit._without_drift(point), options)
                break
        smoothing, rank = solution.smoothing, solution.free.sum()
        if smoothing is None or rank == len(self.structure.free) or self.design.apart:
            return solution
        axes, sizes = smoothing.axes(len(start))
        sizes = np.minimum(sizes, 1e4 * self.deaths.block.events.sum())  # as good as infinite
        rest, near = self._bounded(start, axes * sizes @ axes.T, options)
        if len(rest.structure.free) <= rank:
            return solution
        # Hold the smoothness: REML rises without bound wherever it lets that excess vanish.
        again = rest.penalised(near.point, replace(options, carried_sp=smoothing.sp()))
        assert again.smoothing is not None
        smooths = [
            replace(held, chosen=chosen.chosen, log_sp_errors=chosen.log_sp_errors)
            for held, chosen in zip(again.smoothing.smooths, smoothing.smooths, strict=True)
        ]
        again.smoothing = replace(again.smoothing, smooths=smooths)
        old, new = (
            s.maximum.llf - smoothing.penalty(s.maximum.point) / 2 for s in (solution, again)
        )
        converged = again.maximum.converged and solution.maximum.converged
        return again if converged and new > old else solution

    def _bounded(self, start: Floats, penalty: Floats, options: FitOptions) -> tuple[Self, Maximum]:
        """Climb, and return the likelihood less the cells whose excess fell away to 0."""
        own, most = self, options.maxiter or 200
        near = own._approach(start, penalty, most)
        for share in _VANISHING:
            if (limit := own._limit(near.point, share, options)) is not None:
                there = limit._approach(limit._without_drift(near.point), penalty, most)
                if there.llf > near.llf - 1e-7 - 1e-12 * abs(near.llf):
                    own, near = limit, there._replace(iterations=near.iterations + there.iterations)
        return own, near

    def _first_penalty(self, start: Floats, options: FitOptions) -> Floats:
        """Hold the smooths firmly while the boundary is sought. Only their lines can reach it."""
        if not self.design.smooths:
            return np.zeros((len(start), len(start)))
        gram = self.structure.sums.expected(start).second
        return with_penalty(gram, self.design, options) - gram

    def _approach(self, start: Floats, penalty: Floats, maxiter: int) -> Maximum:
        """Climb in the coefficients alone, with any effects that have no columns at 0."""

        def penalised(theta: Floats) -> Derivatives:
            llf, score, information = ExcessLikelihood.derivatives(self, theta)
            pull = penalty @ theta
            return llf - pull @ theta / 2, score - pull, information + penalty

        def shorten(theta: Floats, step: Floats) -> float:
            matters = self._shares(self._logs(theta)) > 1e-3
            fall = -(self.deaths.block.matrix @ step)[matters].min(initial=0.0)
            return _LONGEST_FALL / max(fall, _LONGEST_FALL)

        return approach(penalised, start, self.structure.free, maxiter, shorten)

    def _limit(self, theta: Floats, share: float, options: FitOptions) -> Self | None:
        """Return the likelihood with h = 0 wherever it is below a ``share`` and free to fall.

        This is the search for infinite coefficients, with such deaths no longer holding a rate up.
        """
        structure, block = self.structure, self.deaths.block
        holds = self._shares(self._logs(theta)) > share
        if (holds == (self._counted > 0)).all():
            return None
        sums: CellSums = structure.sums
        gram = with_penalty(sums.exposed() + block.matrix.T @ block.matrix, self.design, options)
        anchored = with_penalty(block.matrix[holds].T @ block.matrix[holds], self.design, options)
        if not len(null_space(anchored, structure.free).dropped):
            return None
        rising = self._rising()

        def moving(basis: Floats) -> Floats:
            nonlocal sums
            sums = covering(sums, basis)
            signs = np.where(rising, -1.0, 1.0)[~holds, None]
            return np.vstack([signs * along(block.matrix[~holds], basis), sums.directions(basis)])

        recession, cone, held = find_infinite(gram, anchored, structure.aliasing.kept, moving)
        if len(held) <= structure.recession.shape[1]:
            return None
        sums = copy.copy(sums)
        sums.exclude(recession)
        free = np.setdiff1d(structure.aliasing.kept, held)
        return self.within(structure._replace(sums=sums, free=free, recession=recession, cone=cone))

    def _rising(self) -> Mask:
        """Mark the deaths without exposure whose rate is infinite."""
        if not self.structure.unbounded:
            return np.zeros(len(self.deaths.rows), dtype=bool)
        recession = examine(self.table, self.design).recession
        return np.any(along(self.deaths.block.matrix, recession) != 0, axis=1)

    def _without_drift(self, theta: Floats) -> Floats:
        """Move back along the infinite directions until the columns held for them are 0."""
        recession, held = self.structure.recession, self.structure.aliasing.kept
        held = np.setdiff1d(held, self.structure.free)
        point = theta - recession @ np.linalg.lstsq(recession[held], theta[held], rcond=None)[0]
        point[held] = 0.0
        return point

    def _explained(self, coefficients: Coefficients) -> list[str]:
        if not self.structure.recession.size:
            return explain(self.structure, coefficients)
        observed = float(self.deaths.block.events @ ((self._counted == 0) & ~self._rising()))
        expected = expected_where_excluded(self.background, self.structure.sums)
        deaths = f"{amount(observed)} observed"
        deaths += "" if expected is None else f" against {expected:,.1f} expected"
        return explain(self.structure, coefficients, deaths)

    def cells(self, table: Table, theta: Floats) -> TableFit:
        """The fitted deaths include the expected, and the null model has one excess rate."""
        excess, expected = super().cells(table, theta), self.background.at_exit * table.exposure
        seen = (excess.repeats > 0) & (excess.observed > 0)
        deaths, unit = (excess.repeats * excess.observed)[seen], excess.null[seen]
        total = excess.total(excess.null)

        def score(share: float) -> float:
            return float(deaths @ (unit / (expected[seen] + share * unit)) - total)

        share = optimize.brentq(score, 1e-12, 2.0, xtol=1e-14) if score(1e-12) > 0 else 0.0
        return replace(excess, fitted=expected + excess.fitted, null=expected + share * excess.null)
