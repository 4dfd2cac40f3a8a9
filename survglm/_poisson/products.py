"""Sums for continuous covariates that interact with time: two matrix products on a grid."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask, along, distinct_directions, over_blocks, slices
from survglm._followup import Episodes
from survglm._formula import Design
from survglm._poisson.intervals import CellIndex
from survglm._poisson.people import ImpliedTable
from survglm._poisson.separation import Separation
from survglm._poisson.shares import SHARE, added, dealt
from survglm._poisson.sums import Block, Moments, Sweep, add_by_group, rough_rates
from survglm._poisson.tiles import Pairs, Tile

_TILE = 1 << 17
"""The entries of a tile's grid and pairs together."""
_MOST_PAIRS, _MOST_LOADINGS = 10_000, 20_000_000
_CANCELLED = 1e-14

_Grids = Iterator[tuple[Tile, Floats]]


class _Sums(NamedTuple):
    """Weighted sums of the ``pairs`` by interval, and of the outer columns' ``products``."""

    pairs: Floats
    products: Floats


class Products(Sweep):
    """In interval k the inner columns are b A[k], where b holds a few parts in the person.

    So the grid of log rates is one matrix product, and with mu the grid of expected events the
    information needs only a second: mu times the pairs of person parts. No design row is built,
    unless cells have to be named. Episodes are sorted by exit, to skip the grid's empty part.
    """

    def __init__(
        self, table: ImpliedTable, design: Design, episodes: Episodes, separation: Separation
    ) -> None:
        super().__init__(table, design, episodes)
        self.inner, self.outer = separation.inner, separation.outer
        self._parts = len(separation.parts)
        self._pairs = Pairs(separation.overlap())
        self._origin = int(self.first.min())
        intervals = np.arange(self._origin, int(self.last.max()) + 1)
        mixing = separation.mixing()
        self._loadings = separation.loadings(intervals, mixing)

        widths = np.diff(self.axis.edges)
        self._widths = np.where(np.isfinite(widths), widths, 1.0)  # no one passes an endless one
        timed = [label for label in table.offsets if label in separation.timed]
        index = CellIndex(np.zeros_like(intervals), {self.axis.name: intervals})
        self._log_exposure = np.log(self._widths[intervals]) + table.offset(index, timed)

        key = (self.last * len(self.axis) + self.first).astype(
            np.min_scalar_type(len(self.axis) ** 2)  # short keys get a radix sort
        )
        order = np.argsort(key, kind="stable")
        if table.weights is not None:
            order = order[table.weights[episodes.row[order]] > 0]
        step = int(np.clip(_TILE // (len(intervals) + len(self._pairs)), 256, 4096))

        def tiles(run: slice) -> list[Tile]:
            which = order[run]
            return [self._tile(which[s], separation, mixing) for s in slices(len(which), step)]

        runs = over_blocks(tiles, slices(len(order), step * max(1, SHARE // step)))
        self._tiles = [tile for run in runs for tile in run]
        self._out: dict[int, Mask] = {}

    @staticmethod
    def has_room(separation: Separation) -> bool:
        """Say whether the person parts are few enough."""
        cells = len(separation.table.follow.axis) * len(separation.parts)
        loadings = cells * len(separation.design.names)
        return loadings <= _MOST_LOADINGS and int(separation.overlap().sum()) <= _MOST_PAIRS

    def _tile(self, which: Ints, separation: Separation, mixing: Floats) -> Tile:
        table, axis, piece = self.table, self.axis, self.episodes[which]
        first, last, index = self.first[which], self.last[which], CellIndex(piece.row, piece.codes)
        head = (axis.edges[first + 1] - piece.entry) / self._widths[first]
        head[first == last] = 1.0
        lead = table.offset(index, [f for f in table.offsets if f not in separation.timed])
        events = (piece.status > 0) * 1.0
        if table.weights is not None:
            lead += np.log(table.weights[piece.row])
            events *= table.weights[piece.row]
        outer = table.conditioned(self.conditioning, index, self.outer)
        low, high = int(first.min()), int(last[-1]) + 1
        return Tile(
            index,
            slice(low - self._origin, high - self._origin),
            first - low,
            last - low,
            None if (head == 1).all() else head,
            self._tails(piece, first, last) / self._widths[last],
            np.vstack([mixing @ separation.of_people(index), outer.T]),
            lead,
            events,
        )

    def _tails(self, piece: Episodes, first: Ints, last: Ints) -> Floats:
        """Return the time that episodes spend in their last interval."""
        since_cut = self.axis.since_start(piece.exit, last)
        return np.where(first == last, piece.exit - piece.entry, since_cut)

    def _grid(self, tile: Tile, slopes: Floats, lead: Floats) -> Floats:
        grid = slopes[tile.span] @ tile.columns[: self._parts]
        grid += lead
        with np.errstate(over="ignore"):  # perhaps in a cell that is not reached
            return tile.trim(np.exp(grid, out=grid))

    def _slopes(self, theta: Floats) -> Floats:
        """Return the coefficients of the person parts by interval, with the log of its width."""
        slopes = self._loadings @ theta[self.inner]
        slopes[:, 0] += self._log_exposure
        return slopes

    def _shares(self, totals: int = 0) -> list[Sequence[int]]:
        """Deal out the tiles' numbers."""
        return dealt(range(len(self._tiles)), len(self.episodes), totals)

    def _fitted(self, theta: Floats, numbers: Sequence[int]) -> _Grids:
        """Go through some tiles' grids of expected events."""
        slopes = self._slopes(theta)
        for number in numbers:
            tile = self._tiles[number]
            lead = tile.lead + theta[self.outer] @ tile.columns[self._parts :]
            if self._shift is not None:
                lead += self._shift[tile.place.row]
            yield tile, self._kept(number, self._grid(tile, slopes, lead))

    def _kept(self, number: int, grid: Floats) -> Floats:
        """Put 0 in the cells that are left out. The grid may lack a tile's early intervals."""
        if number in self._out:
            out = np.unpackbits(self._out[number][-len(grid) :], axis=1, count=grid.shape[1])
            np.copyto(grid, 0.0, where=out.view(bool))
        return grid

    def _summed(self, grids: Callable[[Sequence[int]], _Grids]) -> _Sums:
        return _Sums(*added(lambda numbers: self._sums_of(grids(numbers)), self._shares()))

    def _sums_of(self, grids: _Grids) -> _Sums:
        pairs = np.zeros((len(self._loadings), len(self._pairs)))
        products = np.zeros((len(self.outer), len(self.outer)))
        for tile, grid in grids:
            pairs[tile.span.stop - len(grid) : tile.span.stop] += grid @ self._pairs.of(tile).T
            if len(self.outer):
                outer = tile.columns[self._parts :]
                products += (outer * grid.sum(axis=0)) @ outer.T
        return _Sums(pairs, products)

    def _moments(self, sums: _Sums) -> Moments:
        inner, outer, parts, loadings = self.inner, self.outer, self._parts, self._loadings
        by_interval = np.zeros((len(loadings), parts, parts + len(outer)))
        by_interval[:, self._pairs.left, self._pairs.right] = sums.pairs
        square, cross = by_interval[:, :, :parts], by_interval[:, :, parts:]
        square += np.triu(square, 1).transpose(0, 2, 1)
        both = ([0, 1], [0, 1])
        second = np.empty((self.size, self.size))
        second[np.ix_(inner, inner)] = np.tensordot(loadings, square @ loadings, both)
        second[np.ix_(inner, outer)] = np.tensordot(loadings, cross, both)
        second[np.ix_(outer, inner)] = second[np.ix_(inner, outer)].T
        second[np.ix_(outer, outer)] = sums.products
        # A column that is 0 wherever there is weight must not look like a small one.
        sizes = np.sqrt(np.einsum("kmm->km", square))[:, None, :] @ np.abs(loadings)
        zero = inner[np.diag(second)[inner] < _CANCELLED * (sizes**2).sum(axis=(0, 1))]
        second[zero], second[:, zero] = 0.0, 0.0
        first = self._first(square[:, 0], cross[:, 0].sum(axis=0))
        return Moments(float(square[:, 0, 0].sum()), first, second)

    def _first(self, parts: Floats, outer: Floats) -> Floats:
        """Return a sum of rows, from the sums of the person parts by interval."""
        first = np.empty(self.size)
        first[self.inner], first[self.outer] = np.tensordot(parts, self._loadings), outer
        return first

    def expected(self, theta: Floats) -> Moments:
        return self._moments(self._summed(partial(self._fitted, theta)))

    def own_leverages(self, theta: Floats, cov: Floats) -> Floats:
        inner, outer, parts, loadings = self.inner, self.outer, self._parts, self._loadings
        square = loadings @ cov[np.ix_(inner, inner)] @ loadings.transpose(0, 2, 1)
        form = np.concatenate([square, loadings @ cov[np.ix_(inner, outer)]], axis=2)
        left, right = self._pairs.left, self._pairs.right
        form = form[:, left, right] * np.where(left == right, 1.0, 2.0)

        def work(numbers: Sequence[int]) -> tuple[Floats, Floats]:
            by_interval, steady = np.zeros(loadings.shape[:2]), np.zeros(len(outer))
            for tile, grid in self._fitted(theta, numbers):
                leverages, rest = form[tile.span] @ self._pairs.of(tile), tile.columns[parts:]
                if len(outer):
                    leverages += np.einsum("ji,ji->i", cov[np.ix_(outer, outer)] @ rest, rest)
                grid *= leverages
                by_interval[tile.span] += grid @ tile.columns[:parts].T
                if len(outer):
                    steady += rest @ grid.sum(axis=0)
            return by_interval, steady

        return self._first(*added(work, self._shares()))

    def _exposures(self, numbers: Sequence[int]) -> _Grids:
        """Go through some tiles' grids of exposure, with the weights and offsets."""
        whole = np.exp(self._log_exposure)
        for tile in (self._tiles[number] for number in numbers):
            yield tile, tile.trim(np.outer(whole[tile.span], np.exp(tile.lead)))

    def _weighted(self, weights: Floats, leave_out: bool) -> _Sums:
        """Weight each interval's exposure."""

        def grids(numbers: Sequence[int]) -> _Grids:
            for number, (tile, grid) in zip(numbers, self._exposures(numbers), strict=True):
                grid *= weights[tile.span, None]
                yield tile, self._kept(number, grid) if leave_out else grid

        return self._summed(grids)

    @cached_property
    def _margins(self) -> Sequence[Floats]:
        """The events and the exposure of each interval."""

        def work(numbers: Sequence[int]) -> tuple[Floats, Floats]:
            events, exposure = np.zeros((2, len(self._loadings)))
            for tile, grid in self._exposures(numbers):
                events[tile.span] += np.bincount(tile.last, tile.events)
                exposure[tile.span] += grid.sum(axis=1)
            return events, exposure

        return added(work, self._shares())

    def exposed(self) -> Floats:
        return self._moments(self._weighted(_reciprocal(self._margins[1]), False)).second

    def start_equations(self, overall: float) -> tuple[Floats, Floats]:
        events, exposure = self._margins
        weights, logs = rough_rates(events, exposure, overall)
        sums = self._weighted(weights * _reciprocal(exposure), True)
        # The first pairs are those of the constant with every column.
        columns = sums.pairs[:, : self._parts + len(self.outer)] * logs[:, None]
        target = self._first(columns[:, : self._parts], columns[:, self._parts :].sum(axis=0))
        return self._moments(sums).second, target

    def observed(self) -> Moments:
        def grids(numbers: Sequence[int]) -> _Grids:
            for tile in (self._tiles[number] for number in numbers):
                yield tile, tile.at_exit(tile.events * (tile.tail > 0))

        return self._moments(self._summed(grids))

    def instant_events(self) -> Block:
        ended = np.flatnonzero(self.episodes.status > 0)
        bare = ended[self._tails(self.episodes[ended], self.first[ended], self.last[ended]) == 0]
        rows, weights = self.episodes.row[bare], self.table.weights
        events = np.ones(len(bare)) if weights is None else weights[rows]
        index = CellIndex(rows, {**self.episodes[bare].codes, self.axis.name: self.last[bare]})
        return self.block(index.take(events > 0), events[events > 0], 0 * events[events > 0])

    def _moves(self, basis: Floats) -> Iterator[tuple[int, int, Mask, Floats]]:
        """Go through tiles and their intervals, with how episodes move in the directions marked."""
        steady = np.broadcast_to(basis[self.outer], (len(self._loadings), *basis[self.outer].shape))
        bases = np.concatenate([along(self._loadings, basis[self.inner]), steady], axis=1)
        active: Mask = np.any(bases, axis=1)
        for number, tile in enumerate(self._tiles):
            here, there = active[tile.span], bases[tile.span]
            for k in np.flatnonzero(here.any(axis=1)).tolist():
                yield number, k, here[k], along(tile.columns.T, there[k][:, here[k]])

    def directions(self, basis: Floats) -> Floats:
        found = [np.zeros((0, basis.shape[1]))]
        for number, k, active, moves in self._moves(basis):
            tile = self._tiles[number]
            exposed = (tile.first <= k) & (k < tile.last + (tile.tail > 0))
            distinct = distinct_directions(moves[exposed])
            found.append(np.zeros((len(distinct), len(active))))
            found[-1][:, active] = distinct
        return distinct_directions(np.vstack(found))

    def exclude(self, basis: Floats) -> None:
        super().exclude(basis)
        self._out = {}
        for number, k, _, moves in self._moves(basis):
            out = np.packbits(moves.any(axis=1))
            if number not in self._out:
                self._out[number] = np.zeros((self._tiles[number].shape[0], len(out)), np.uint8)
            self._out[number][k] = out

    def expected_at(self, theta: Floats) -> Iterator[tuple[CellIndex, Floats]]:
        grids = self._fitted(theta, range(len(self._tiles)))
        return ((tile.place, grid.sum(axis=0)) for tile, grid in grids)

    def group_scores(self, theta: Floats, group: Ints, groups: int) -> Floats:
        def work(numbers: Sequence[int]) -> list[Floats]:
            totals = np.zeros((groups, self.size))
            for number, (tile, grid) in zip(numbers, self._fitted(theta, numbers), strict=True):
                events = self._kept(number, tile.at_exit(tile.events))
                grid[-len(events) :] -= events
                members = group[tile.place.row]
                add_by_group(totals, members, np.arange(self.size), self._rows(tile, grid))
            return [totals]

        return -added(work, self._shares(groups))[0]

    def group_expected(self, theta: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
        def work(numbers: Sequence[int]) -> tuple[Floats, Floats]:
            totals, cross = np.zeros(groups), np.zeros((groups, self.size))
            for tile, grid in self._fitted(theta, numbers):
                members = group[tile.place.row]
                np.add.at(totals, members, grid.sum(axis=0))
                add_by_group(cross, members, np.arange(self.size), self._rows(tile, grid))
            return totals, cross

        totals, cross = added(work, self._shares(groups))
        return totals, cross

    def _rows(self, tile: Tile, grid: Floats) -> Floats:
        """Add up each episode's rows of the design, with the grid as weights."""
        rows = np.zeros((self.size, tile.shape[1]))
        rows[self.outer] = tile.columns[self._parts :] * grid.sum(axis=0)
        for m, loadings in enumerate(self._loadings[tile.span].transpose(1, 2, 0)):
            used = loadings.any(axis=1)
            rows[self.inner[used]] += (loadings[used] @ grid) * tile.columns[m]
        return rows.T


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)
