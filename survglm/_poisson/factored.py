"""Sums for continuous covariates: a small table in time, times a risk score per person."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Patterns
from survglm._followup import Episodes, Occupancy
from survglm._formula import Design
from survglm._poisson.intervals import CellIndex
from survglm._poisson.people import ImpliedTable
from survglm._poisson.sums import CHUNK, Block, CellSums, Moments, add_by_group, squares


class _Chunk(NamedTuple):
    place: CellIndex
    occupancy: Occupancy
    matrix: Floats
    weights: Floats
    events: Floats


class Factored(CellSums):
    """The log rate is a(interval, group) + x b, so a pass costs O(n p^2) whatever the cuts.

    ``cell_terms`` make up a, and ``groups`` are the episodes' patterns in those terms.
    """

    def __init__(
        self,
        table: ImpliedTable,
        design: Design,
        episodes: Episodes,
        cell_terms: Sequence[tuple[str, ...]],
        groups: Patterns,
    ) -> None:
        super().__init__(table, design)
        axis = table.follow.axis
        self.inner = design.columns(cell_terms)
        self.outer = np.setdiff1d(np.arange(self.size), self.inner)
        self.grid = groups.size * len(axis)
        timed = [label for label in table.offsets if axis.name in table.scales_of([label])]
        fixed = [label for label in table.offsets if label not in timed]

        self._chunks = []
        events, exposure = np.zeros(self.grid), np.zeros(self.grid)
        step = max(CHUNK // 2, 2 * self.grid)  # small enough to stay in cache
        for start in range(0, len(episodes), step):
            piece = episodes[start : start + step]
            index = CellIndex(piece.row, piece.codes)
            occupancy = Occupancy.of(piece, axis, groups.codes[start : start + step], groups.size)
            weights = np.ones(len(piece)) if table.weights is None else table.weights[piece.row]
            counts = weights * (piece.status > 0)
            if fixed:
                weights = weights * np.exp(table.offset(index, fixed))
            matrix = np.ascontiguousarray(self.block(index, counts, weights, self.outer).matrix)
            self._chunks.append(_Chunk(index, occupancy, matrix, weights, counts))
            events += np.bincount(occupancy.last, counts, self.grid)
            exposure += occupancy.exposure(weights)

        self.used = np.flatnonzero((exposure > 0) | (events > 0))
        group, interval = np.divmod(self.used, len(axis))
        examples = episodes[groups.examples[group]]
        index = CellIndex(examples.row, {**examples.codes, axis.name: interval})
        self._scale = np.exp(table.offset(index, timed))
        exposure = exposure[self.used] * self._scale
        self.cells = self.block(index, events[self.used], exposure, self.inner)

    def blocks(self) -> Iterable[Block]:
        return [self.cells]

    def covers(self, columns: Ints) -> bool:
        return bool(np.isin(columns, self.inner).all())

    def _on_grid(self, values: Floats) -> Floats:
        grid = np.zeros((self.grid, *values.shape[1:]))
        grid[self.used] = values
        return grid

    def _rates(self, theta: Floats) -> Floats:
        scale = self._scale * self.live(self.cells) * (self.cells.exposure > 0)
        return scale * np.exp(np.where(scale > 0, self.cells.matrix @ theta[self.inner], 0.0))

    def _risks(self, theta: Floats) -> Iterator[Floats]:
        for chunk in self._chunks:
            logs = chunk.matrix @ theta[self.outer]
            if self._shift is not None:
                logs += self._shift[chunk.place.row]
            yield chunk.weights * np.exp(logs)

    def expected(self, theta: Floats) -> Moments:
        return self._moments(self._rates(theta), self._risks(theta))

    def exposed(self) -> Floats:
        time = self.cells.exposure / self._scale
        rates = np.divide(1.0, time, out=np.zeros_like(time), where=time > 0)
        return self._moments(rates, (chunk.weights for chunk in self._chunks)).second

    def _moments(self, rates: Floats, risks: Iterable[Floats]) -> Moments:
        grid, outer = self._on_grid(rates), len(self.outer)
        by_cell, cross = np.zeros(self.grid), np.zeros((self.grid, outer))
        products = np.zeros((outer, outer))
        for chunk, risk in zip(self._chunks, risks, strict=True):
            by_cell += chunk.occupancy.exposure(risk)
            if outer:
                cross += chunk.occupancy.exposures(risk, chunk.matrix)
                expected = risk * chunk.occupancy.integrals(grid)
                products += chunk.matrix.T @ (chunk.matrix * expected[:, None])
        return self._assembled(by_cell * grid, cross * grid[:, None], products)

    def own_leverages(self, theta: Floats, cov: Floats) -> Floats:
        # With a the cell's row and x the person's, z' V z = a' V a + 2 a' V x + x' V x.
        inner, outer, matrix = self.inner, self.outer, self.cells.matrix
        rates = self._on_grid(self._rates(theta))
        own = rates * self._on_grid(squares(matrix, cov[np.ix_(inner, inner)]))
        shared = rates[:, None] * self._on_grid(2 * matrix @ cov[np.ix_(inner, outer)])
        by_cell, total = np.zeros(self.grid), np.zeros(self.size)
        for chunk, risk in zip(self._chunks, self._risks(theta), strict=True):
            occupancy, rows = chunk.occupancy, chunk.matrix
            by_cell += own * occupancy.exposure(risk)
            if len(outer):
                personal = squares(rows, cov[np.ix_(outer, outer)])
                by_cell += rates * occupancy.exposure(risk * personal)
                by_cell += np.einsum("ij,ij->i", shared, occupancy.exposures(risk, rows))
                by_row = occupancy.integrals(own) + personal * occupancy.integrals(rates)
                by_row += np.einsum("ij,ij->i", occupancy.integrals(shared), rows)
                total[outer] += (risk * by_row) @ rows
        total[inner] = by_cell[self.used] @ matrix
        return total

    def observed(self) -> Moments:
        outer = len(self.outer)
        by_cell, cross = np.zeros(self.grid), np.zeros((self.grid, outer))
        products = np.zeros((outer, outer))
        for chunk in self._chunks:
            rows = np.flatnonzero((chunk.events > 0) & (chunk.occupancy.tail > 0))
            cell, matrix = chunk.occupancy.last[rows], chunk.matrix[rows]
            weighted = matrix * chunk.events[rows, None]
            by_cell += np.bincount(cell, chunk.events[rows], self.grid)
            add_by_group(cross, cell, np.arange(outer), weighted)
            products += matrix.T @ weighted
        return self._assembled(by_cell, cross, products)

    def _assembled(self, by_cell: Floats, cross: Floats, products: Floats) -> Moments:
        inner, outer, matrix = self.inner, self.outer, self.cells.matrix
        by_cell, cross = by_cell[self.used], cross[self.used]
        first, second = np.empty(self.size), np.empty((self.size, self.size))
        first[inner], first[outer] = by_cell @ matrix, cross.sum(axis=0)
        second[np.ix_(inner, inner)] = (matrix.T * by_cell) @ matrix
        second[np.ix_(inner, outer)] = matrix.T @ cross
        second[np.ix_(outer, inner)] = second[np.ix_(inner, outer)].T
        second[np.ix_(outer, outer)] = products
        return Moments(by_cell.sum(), first, second)

    def instant_events(self) -> Block:
        cells, rows, counts = [], [], []
        for chunk in self._chunks:
            bare = np.flatnonzero((chunk.events > 0) & (chunk.occupancy.tail == 0))
            cells.append(np.searchsorted(self.used, chunk.occupancy.last[bare]))
            rows.append(chunk.matrix[bare])
            counts.append(chunk.events[bare])
        cell, events = np.concatenate(cells), np.concatenate(counts)
        matrix = np.empty((len(cell), self.size))
        matrix[:, self.inner], matrix[:, self.outer] = self.cells.matrix[cell], np.vstack(rows)
        return Block(self.cells.place.take(cell), np.arange(self.size), matrix, events, 0 * events)

    def expected_at(self, theta: Floats) -> Iterator[tuple[CellIndex, Floats]]:
        rates = self._on_grid(self._rates(theta))
        for chunk, risk in zip(self._chunks, self._risks(theta), strict=True):
            yield chunk.place, risk * chunk.occupancy.integrals(rates)

    def group_scores(self, theta: Floats, group: Ints, groups: int) -> Floats:
        totals = np.zeros((groups, self.size))
        rates, cells = self._on_grid(self._rates(theta)), self._on_grid(self.cells.matrix)
        live = self._on_grid(np.ones(len(self.used)) * self.live(self.cells))
        weighted = cells * rates[:, None]
        for chunk, risk in zip(self._chunks, self._risks(theta), strict=True):
            occupancy, members = chunk.occupancy, group[chunk.place.row]
            events = chunk.events * live[occupancy.last]
            residuals = events - risk * occupancy.integrals(rates)
            add_by_group(totals, members, self.outer, chunk.matrix * residuals[:, None])
            scores = cells[occupancy.last] * events[:, None]
            scores -= occupancy.integrals(weighted) * risk[:, None]
            add_by_group(totals, members, self.inner, scores)
        return totals

    def group_expected(self, theta: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
        totals, cross = np.zeros(groups), np.zeros((groups, self.size))
        rates = self._on_grid(self._rates(theta))
        weighted = self._on_grid(self.cells.matrix) * rates[:, None]
        for chunk, risk in zip(self._chunks, self._risks(theta), strict=True):
            occupancy, members = chunk.occupancy, group[chunk.place.row]
            expected = risk * occupancy.integrals(rates)
            totals += np.bincount(members, expected, groups)
            add_by_group(cross, members, self.outer, chunk.matrix * expected[:, None])
            add_by_group(cross, members, self.inner, occupancy.integrals(weighted) * risk[:, None])
        return totals, cross
