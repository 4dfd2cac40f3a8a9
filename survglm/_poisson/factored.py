"""Sums for continuous covariates: a small table in time, times a risk score per person."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints, Mask, Patterns, over_blocks, slices
from survglm._followup import Episodes
from survglm._formula import Design
from survglm._poisson.intervals import CellIndex
from survglm._poisson.people import ImpliedTable
from survglm._poisson.shares import added, dealt
from survglm._poisson.stays import Stays
from survglm._poisson.sums import CHUNK, Block, CellSums, Moments, add_by_group, squares


class _Events(NamedTuple):
    """Each event's row in its chunk, its cell and its weight, and whether it has no exposure."""

    row: Ints
    cell: Ints
    weight: Floats
    instant: Mask


class _Chunk(NamedTuple):
    """Some people. ``matrix`` is a constant and the outer columns; ``by_mark`` is ``marks.T``."""

    place: CellIndex
    marks: sparse.csr_array
    by_mark: sparse.csc_array
    matrix: Floats
    weights: Floats
    events: _Events


_Chunks = Sequence[_Chunk]


class Factored(CellSums):
    """The log rate is a(interval, group) + x b, so a pass costs O(n p^2) whatever the cuts.

    ``cell_terms`` make up a, and ``groups`` are the episodes' patterns in those terms. The pieces
    into which further scales cut a person share one row of x, unless x varies along those scales.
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
        self._stays = Stays(axis, groups.size)
        self.grid = self._stays.size
        timed = [label for label in table.offsets if axis.name in table.scales_of([label])]
        fixed = [label for label in table.offsets if label not in timed]

        varying = {"cause", *table.scales_of([*self.conditioning.labels(self.outer), *fixed])}
        scales = [name for name in episodes.codes if name in varying]
        pieces = -(-len(episodes) // len(table.sample)) if len(scales) < len(episodes.codes) else 1
        parts = slices(len(episodes), max(CHUNK * min(pieces, 4), 4 * self.grid))
        self._chunks = over_blocks(
            lambda part: self._chunk(episodes[part], groups.codes[part], scales, fixed), parts
        )
        self._rows = sum(len(chunk.weights) for chunk in self._chunks)

        counts, marks, events = added(self._margins, self._shares(self.grid))
        self._stays.close_unpassed(counts)
        exposure = self._stays.exposure(marks)
        self.used = np.flatnonzero((exposure > 0) | (events > 0))
        group, interval = np.divmod(self.used, len(axis))
        examples = episodes[groups.examples[group]]
        index = CellIndex(examples.row, {**examples.codes, axis.name: interval})
        self._scale = np.exp(table.offset(index, timed))
        exposure = exposure[self.used] * self._scale
        self.cells = self.block(index, events[self.used], exposure, self.inner)

    def _chunk(self, piece: Episodes, group: Ints, scales: list[str], offsets: list[str]) -> _Chunk:
        table, new = self.table, np.zeros(len(piece), dtype=bool)
        new[0] = True
        for key in (piece.row, *(piece.codes[name] for name in scales)):
            new[1:] |= key[1:] != key[:-1]
        starts = np.flatnonzero(new)
        index = CellIndex(piece.row, {name: piece.codes[name] for name in scales})
        index = index if new.all() else index.take(starts)
        marks, cell, tail = self._stays.marks(piece, group, starts)
        weights = np.ones(len(starts)) if table.weights is None else table.weights[index.row]
        ended = np.flatnonzero(piece.status > 0)
        row = ended if new.all() else np.cumsum(new)[ended] - 1
        events = _Events(row, cell[ended], weights[row], tail[ended] == 0)
        if offsets:
            weights = weights * np.exp(table.offset(index, offsets))
        matrix = np.empty((len(starts), 1 + len(self.outer)))
        matrix[:, 0], matrix[:, 1:] = 1.0, table.conditioned(self.conditioning, index, self.outer)
        return _Chunk(index, marks, marks.T, matrix, weights, events)

    def _shares(self, totals: int) -> list[_Chunks]:
        return dealt(self._chunks, self._rows, totals)

    def _margins(self, chunks: _Chunks) -> tuple[Floats, Floats, Floats]:
        """Return the marks of those who have any weight, the weighted marks, and the events."""
        (counts, marks), events = np.zeros((2, 2 * self.grid)), np.zeros(self.grid)
        for chunk in chunks:
            counts += chunk.by_mark @ np.sign(chunk.weights)
            marks += chunk.by_mark @ chunk.weights
            events += np.bincount(chunk.events.cell, chunk.events.weight, self.grid)
        return counts, marks, events

    def blocks(self) -> Iterable[Block]:
        return [self.cells]

    def covers(self, columns: Ints) -> bool:
        return bool(np.isin(columns, self.inner).all())

    def _on_grid(self, values: Floats) -> Floats:
        grid = np.zeros((self.grid, *values.shape[1:]))
        grid[self.used] = values
        return grid

    def _worth(self, rates: Floats) -> Floats:
        """Return w such that ``marks @ w`` integrates the used cells' rates over each person."""
        return self._stays.worth(self._on_grid(rates))

    def _exposure(self, marks: Floats) -> Floats:
        return self._stays.exposure(marks)[self.used]

    def _rates(self, theta: Floats) -> Floats:
        scale = self._scale * self.live(self.cells) * (self.cells.exposure > 0)
        return scale * np.exp(np.where(scale > 0, self.cells.matrix @ theta[self.inner], 0.0))

    def _risk(self, theta: Floats, chunk: _Chunk) -> Floats:
        logs = chunk.matrix @ np.append(0.0, theta[self.outer])
        if self._shift is not None:
            logs += self._shift[chunk.place.row]
        return chunk.weights * np.exp(logs, out=logs)

    def expected(self, theta: Floats) -> Moments:
        return self._moments(self._rates(theta), partial(self._risk, theta))

    def exposed(self) -> Floats:
        time = self.cells.exposure / self._scale
        rates = np.divide(1.0, time, out=np.zeros_like(time), where=time > 0)
        return self._moments(rates, lambda chunk: chunk.weights).second

    def _moments(self, rates: Floats, risk: Callable[[_Chunk], Floats]) -> Moments:
        worth, width = self._worth(rates), 1 + len(self.outer)

        def work(chunks: _Chunks) -> tuple[Floats, Floats]:
            marks, products = np.zeros((2 * self.grid, width)), np.zeros((width, width))
            for chunk in chunks:
                weighted = chunk.matrix * risk(chunk)[:, None]
                marks += chunk.by_mark @ weighted
                weighted *= (chunk.marks @ worth)[:, None]
                products += chunk.matrix.T @ weighted
            return marks, products

        marks, products = added(work, self._shares(self.grid))
        return self._assembled(self._exposure(marks) * rates[:, None], products)

    def own_leverages(self, theta: Floats, cov: Floats) -> Floats:
        # With a the cell's row and x the person's, z' V z = a' V a + 2 a' V x + x' V x.
        # The first two are linear in (1, x), with these slopes.
        inner, outer, matrix = self.inner, self.outer, self.cells.matrix
        rates, own = self._rates(theta), squares(matrix, cov[np.ix_(inner, inner)])
        slopes = rates[:, None] * np.column_stack([own, 2 * matrix @ cov[np.ix_(inner, outer)]])
        worth, slopes_worth = self._worth(rates), self._worth(slopes)
        among = np.pad(cov[np.ix_(outer, outer)], (1, 0))

        def work(chunks: _Chunks) -> tuple[Floats, Floats, Floats]:
            linear, square = np.zeros_like(slopes_worth), np.zeros_like(worth)
            total = np.zeros(len(among))
            for chunk in chunks:
                rows, risk = chunk.matrix, self._risk(theta, chunk)
                personal = squares(rows, among)
                linear += chunk.by_mark @ (rows * risk[:, None])
                square += chunk.by_mark @ (risk * personal)
                by_row = personal * (chunk.marks @ worth)
                by_row += np.einsum("ij,ij->i", chunk.marks @ slopes_worth, rows)
                total += (risk * by_row) @ rows
            return linear, square, total

        linear, square, personal = added(work, self._shares(self.grid))
        by_cell = np.einsum("ij,ij->i", slopes, self._exposure(linear))
        by_cell += rates * self._exposure(square)
        total = np.empty(self.size)
        total[inner], total[outer] = by_cell @ matrix, personal[1:]
        return total

    def observed(self) -> Moments:
        width = 1 + len(self.outer)

        def work(chunks: _Chunks) -> tuple[Floats, Floats]:
            cross, products = np.zeros((self.grid, width)), np.zeros((width, width))
            for chunk in chunks:
                events = chunk.events
                matrix = chunk.matrix.take(events.row, axis=0)
                weighted = matrix * (events.weight * ~events.instant)[:, None]
                add_by_group(cross, events.cell, np.arange(width), weighted)
                products += matrix.T @ weighted
            return cross, products

        cross, products = added(work, self._shares(self.grid))
        return self._assembled(cross[self.used], products)

    def _assembled(self, sums: Floats, products: Floats) -> Moments:
        """Join the sums of (1, x) by cell, and of its products."""
        inner, outer, matrix = self.inner, self.outer, self.cells.matrix
        by_cell, cross = sums[:, 0], sums[:, 1:]
        first, second = np.empty(self.size), np.empty((self.size, self.size))
        first[inner], first[outer] = by_cell @ matrix, cross.sum(axis=0)
        second[np.ix_(inner, inner)] = (matrix.T * by_cell) @ matrix
        second[np.ix_(inner, outer)] = matrix.T @ cross
        second[np.ix_(outer, inner)] = second[np.ix_(inner, outer)].T
        second[np.ix_(outer, outer)] = products[1:, 1:]
        return Moments(by_cell.sum(), first, second)

    def instant_events(self) -> Block:
        cells, rows, counts = [], [], []
        for chunk in self._chunks:
            bare = np.flatnonzero(chunk.events.instant & (chunk.events.weight > 0))
            cells.append(np.searchsorted(self.used, chunk.events.cell[bare]))
            rows.append(chunk.matrix[chunk.events.row[bare], 1:])
            counts.append(chunk.events.weight[bare])
        cell, events = np.concatenate(cells), np.concatenate(counts)
        matrix = np.empty((len(cell), self.size))
        matrix[:, self.inner], matrix[:, self.outer] = self.cells.matrix[cell], np.vstack(rows)
        return Block(self.cells.place.take(cell), np.arange(self.size), matrix, events, 0 * events)

    def expected_at(self, theta: Floats) -> Iterator[tuple[CellIndex, Floats]]:
        worth = self._worth(self._rates(theta))
        for chunk in self._chunks:
            yield chunk.place, self._risk(theta, chunk) * (chunk.marks @ worth)

    def group_scores(self, theta: Floats, group: Ints, groups: int) -> Floats:
        totals = -self.group_expected(theta, group, groups)[1]
        cells = self._on_grid(self.cells.matrix)
        live = self._on_grid(np.ones(len(self.used)) * self.live(self.cells))
        for chunk in self._chunks:
            row, cell, count, _ = chunk.events
            members, count = group[chunk.place.row[row]], count * live[cell]
            add_by_group(totals, members, self.outer, chunk.matrix[row, 1:], count)
            add_by_group(totals, members, self.inner, cells[cell], count)
        return totals

    def group_expected(self, theta: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
        rates = self._rates(theta)
        worth, by_column = self._worth(rates), self._worth(self.cells.matrix * rates[:, None])
        widths = len(self.inner), 1 + len(self.outer)

        def work(chunks: _Chunks) -> tuple[Floats, Floats]:
            inner, outer = (np.zeros((groups, width)) for width in widths)
            for chunk in chunks:
                members, risk = group[chunk.place.row], self._risk(theta, chunk)
                expected = risk * (chunk.marks @ worth)
                add_by_group(outer, members, np.arange(widths[1]), chunk.matrix, expected)
                add_by_group(inner, members, np.arange(widths[0]), chunk.marks @ by_column, risk)
            return inner, outer

        inner, outer = added(work, self._shares(groups))
        cross = np.empty((groups, self.size))
        cross[:, self.inner], cross[:, self.outer] = inner, outer[:, 1:]
        return outer[:, 0], cross
