"""The partial likelihood when covariates change with the time of each risk set."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from survglm._base import Floats, along, distinct_directions
from survglm._fitting import Derivatives
from survglm._formula import Conditioning
from survglm._models.cox.data import CoxData
from survglm._models.cox.likelihood import PartialLikelihood
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums, Sums, cross
from survglm._models.cox.tiles import Tile
from survglm._models.cox.tiling import Grid, Tiling

_KEPT = 1 << 23
"""Tiles are kept between passes if they hold fewer numbers than this, or than a few designs."""


class SumsInTime(RiskSetSums):
    """Sums over tiles. ``matrix`` and ``offset`` hold each episode at its last set.

    Along each of the ``limits`` the coefficients are infinite, so that a set keeps only the
    members whose score is that of its events.
    """

    def __init__(
        self,
        tiling: Tiling,
        weights: Floats | None,
        ties: str,
        repeats: Floats | None,
        limits: Sequence[Floats],
    ) -> None:
        grid, sets = tiling.grid, tiling.grid.sets
        matrix = np.zeros((len(sets.rows), grid.matrix.shape[1]))
        matrix[:, grid.steady] = grid.steady_matrix
        timed = grid.at(np.arange(len(sets.rows)), sets.last)[0] - grid.centres[sets.last]
        matrix[:, grid.timed] = timed
        offset = grid.data.covariates.offset(grid.data.design)
        super().__init__(sets, matrix, offset, weights, ties, repeats)
        self._tiling, self._limits = tiling, limits
        self._kept: list[Tile] | None = None

    def _tiles(self) -> Iterator[Tile]:
        if self._kept is not None:
            yield from self._kept
            return
        examples = self.matrix[
            self.sets.events[np.searchsorted(self.event_set, np.arange(len(self.sets)))]
        ]
        tiles = iter(self._tiling)
        for direction in self._limits:
            tiles = _level(tiles, direction, examples @ direction)
        kept, room = [], max(_KEPT, 3 * self.matrix.size)
        for tile in tiles:
            room -= tile.size
            if room > 0:
                kept.append(tile)
            yield tile
        self._kept = kept if room > 0 else None

    def at(self, beta: Floats) -> Sums:
        size, events = len(self.sets), self.sets.events
        totals, at_risk = np.zeros(size), np.zeros((size, len(beta)))
        for tile in self._tiles():
            total, sums = tile.totals(beta)
            totals[tile.sets] += total
            at_risk[tile.sets] += sums
        risk = np.zeros(len(self.weights))  # only that of events is read
        risk[events] = self.weights[events] * np.exp(
            self.matrix[events] @ beta + self.offset[events]
        )
        tied = np.bincount(self.event_set, risk[events])[self.step_set]
        denominators = totals[self.step_set] - self.share * tied
        return Sums(
            risk, at_risk, self.over_ties(risk), denominators, self.sets.occupancy, beta.copy()
        )

    def on_axes(self, axes: Floats) -> Callable[[Floats], Derivatives]:
        def derivatives(point: Floats) -> Derivatives:
            llf, score, information = self.derivatives(axes @ point)
            return llf, score @ axes, axes.T @ information @ axes

        return derivatives

    def _spared(self, sums: Sums, emphasis: Floats | float) -> Floats:
        """Return what Efron's rule takes from each event's expected count."""
        hazard = emphasis * self.by_set(sums, 1, 1)
        return sums.risk[self.sets.events] * hazard[self.event_set]

    def integrals(self, sums: Sums, rates: Floats) -> Floats:
        """Add up, over each episode's sets, its risk there times the sets' columns of rates."""
        total = np.zeros((len(self.weights), rates.shape[1]))
        for tile in self._tiles():
            np.add.at(total, tile.episodes, tile.integrals(sums.beta, rates[tile.sets]))
        return total

    def expected(self, sums: Sums, emphasis: Floats | float = 1.0) -> Floats:
        total = self.integrals(sums, (emphasis * self.by_set(sums, 1))[:, None])[:, 0]
        total[self.sets.events] -= self._spared(sums, emphasis)
        return total

    def _raw_moments(self, sums: Sums, emphasis: Floats | float) -> tuple[Floats, Floats]:
        hazard, events = emphasis * self.by_set(sums, 1), self.matrix[self.sets.events]
        spared = self._spared(sums, emphasis)
        second = -cross(events, spared, events)
        for tile in self._tiles():
            second += tile.second(sums.beta, hazard[tile.sets])
        return hazard @ sums.at_risk - spared @ events, second

    def _compensators(self, sums: Sums, emphasis: Floats) -> Floats:
        events, beta = self.sets.events, sums.beta
        hazard, means = emphasis * self.by_set(sums, 1), self.mean_sums(sums, 1) * emphasis[:, None]
        total = np.zeros(self.matrix.shape)
        for tile in self._tiles():
            part = tile.integrals(beta, means[tile.sets])
            part -= tile.covariate_integrals(beta, hazard[tile.sets])
            np.add.at(total, tile.episodes, part)
        shift = (self.mean_sums(sums, 1, 1) * emphasis[:, None])[self.event_set]
        total[events] += self.matrix[events] * self._spared(sums, emphasis)[:, None]
        total[events] -= shift * sums.risk[events, None]
        return total

    @cached_property
    def mean_squares(self) -> Floats:
        """The columns' mean cross-products over the risk sets."""
        return (
            self._raw_moments(self.at(np.zeros(self.matrix.shape[1])), 1.0)[1] / self.counts.sum()
        )

    @property
    def sizes(self) -> Floats:
        return np.sqrt(np.diag(self.mean_squares))

    def rival_gaps(self, direction: Floats) -> Floats:
        best = np.full(len(self.sets), -np.inf)
        rows = np.zeros((len(best), len(direction)))
        for tile in self._tiles():
            present, top = tile.top_rows(direction)
            higher = present & (top @ direction > best[tile.sets])
            rows[tile.sets[higher]], best[tile.sets[higher]] = top[higher], top[higher] @ direction
        return rows[self.event_set] - self.matrix[self.sets.events]


def _level(tiles: Iterator[Tile], direction: Floats, scores: Floats) -> Iterator[Tile]:
    for tile in tiles:
        yield from tile.level_with(direction, scores[tile.sets])


class LikelihoodInTime(PartialLikelihood):
    """The partial likelihood with terms in time. Only the steady columns are conditioned."""

    def __init__(self, data: CoxData, ties: str) -> None:
        super().__init__(data, ties)
        self._limits: tuple[Floats, ...] = ()
        self._conditioning = _steady_conditioning(data)
        self.transform = self._conditioning.transform

    @cached_property
    def risk(self) -> SumsInTime:
        """The rows in their risk sets."""
        data, weights = self.data, self.weights
        episodes, stratum = data.follow.episodes, self.stratum
        if weights is not None:
            episodes, stratum = episodes[weights > 0], stratum[weights > 0]
        sets = RiskSets(episodes, stratum)
        logs = np.zeros(len(sets.rows)) if weights is None else np.log(weights[sets.rows])
        assert data.time is not None
        tiling = Grid(data, data.time, sets, self.matrix, logs).tiling()
        return SumsInTime(tiling, weights, self.ties, self.repeats, self._limits)

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other._limits = ()
        return other

    def _approached(self, maxiter: int) -> None:
        """Tiles give the score for little less than the information."""

    def _towards(self, direction: Floats) -> Self:
        other = self._regrouped(self.stratum, self.weights)
        other._limits = (*self._limits, direction)
        return other

    def _recession(self, basis: Floats, pairs: Floats) -> tuple[Floats, Floats]:
        """Bound the directions by the members that lie furthest along each, either way."""
        risk = self.risk
        basis = basis / np.sqrt(np.diag(basis.T @ risk.mean_squares @ basis))
        found = [along(pairs, basis)]
        for direction in (*basis.T, *-basis.T):
            found.append(distinct_directions(along(risk.rival_gaps(direction), basis)))
        return basis, distinct_directions(np.vstack(found))


def _steady_conditioning(data: CoxData) -> Conditioning:
    """Learn the usual changes, less those to the columns in time."""
    design, timed, covariates = data.design, data.timed_columns, data.covariates
    found = Conditioning.of(design, covariates.values, covariates.rows, data.timed_labels)
    centres = {j: centre for j, centre in found.centres.items() if j not in timed}
    mixes = {j: mix for j, mix in found.mixes.items() if j not in timed}
    if found.transform is not None:
        found.transform[:, timed] = np.eye(len(design.names))[:, timed]
    return Conditioning(design, centres, mixes, found.transform)
