"""What a solver needs from the person-interval table, and the sums that go block by block."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints, along, compact, distinct_directions
from survglm._followup import Episodes
from survglm._formula import Design
from survglm._poisson.intervals import CellIndex, IntervalTable
from survglm._poisson.people import ImpliedTable

CHUNK = 1 << 14
T = TypeVar("T")


class Block(NamedTuple):
    """Some cells, and the conditioned design there. Columns not listed are zero or held elsewhere.

    ``events`` and ``exposure`` include the weights, and ``exposure`` the offsets too.
    """

    place: CellIndex
    columns: Ints
    matrix: Floats
    events: Floats
    exposure: Floats


class Moments(NamedTuple):
    """Sums of w, w z and w z z' over the rows z of the conditioned design."""

    total: float
    first: Floats
    second: Floats


class CellSums(ABC):
    """Sums over the person-interval table, in terms of the conditioned design."""

    def __init__(self, table: IntervalTable, design: Design) -> None:
        self.table, self.design = table, design
        self.conditioning = table.conditioning(design)
        self.size = len(design.names)
        self._excluded: Floats | None = None
        self._shift: Floats | None = None

    @abstractmethod
    def blocks(self) -> Iterable[Block]:
        """Go through the cells."""

    def covers(self, columns: Ints) -> bool:
        """Say whether the blocks hold these columns."""
        return True

    def gather(self, work: Callable[["CellSums"], T]) -> list[T]:
        """Do some work on the sums that hold cells: these, or those of each chunk of data."""
        return [work(self)]

    def exclude(self, basis: Floats) -> None:
        """Leave out the cells that move along ``basis``: their rates are 0 or infinite."""
        self._excluded = basis

    def shifted(self, effects: Floats) -> Self:
        """Return the sums with ``effects`` added to the log rates of the data's rows.

        Only sums that keep those rows apart can be shifted.
        """
        twin = copy.copy(self)
        twin._shift = effects
        return twin

    def directions(self, basis: Floats) -> Floats:
        """Return the distinct ways in which the exposed cells move along ``basis``."""
        moved = (along(b.matrix[b.exposure > 0], basis[b.columns]) for b in self.blocks())
        return distinct_directions(np.vstack([distinct_directions(rows) for rows in moved]))

    def start_equations(self, overall: float) -> tuple[Floats, Floats]:
        """Return the normal equations for log rates that are shrunk towards the ``overall`` one."""
        gram, target = np.zeros((self.size, self.size)), np.zeros(self.size)
        for block in self.blocks():
            if block.events.max() > 1:
                weights, logs = rough_rates(block.events, block.exposure, overall)
            else:  # rows of single people say little; take the overall rate for them
                weights = overall * block.exposure
                logs = np.full(len(weights), np.log(overall))
            weighted = block.matrix.T * (weights * self.live(block))
            gram[np.ix_(block.columns, block.columns)] += weighted @ block.matrix
            target[block.columns] += weighted @ logs
        return gram, target

    def live(self, block: Block) -> Floats | float:
        """Return 0 for the cells that are left out, and 1 for the others."""
        if self._excluded is None:
            return 1.0
        return ~along(block.matrix, self._excluded[block.columns]).any(axis=1) * 1.0

    def block(
        self, index: CellIndex, events: Floats, exposure: Floats, columns: Ints | None = None
    ) -> Block:
        """Build the conditioned design for some cells."""
        columns = np.arange(self.size) if columns is None else columns
        matrix = self.table.conditioned(self.conditioning, index, columns)
        return Block(index, columns, matrix, events, exposure)

    def fitted(self, block: Block, theta: Floats) -> Floats:
        """Return the expected events in a block's cells."""
        weight = block.exposure * self.live(block)
        logs = block.matrix @ theta[block.columns]
        if self._shift is not None:
            logs += self._shift[block.place.row]
        return weight * np.exp(np.where(weight > 0, logs, 0.0))

    def expected(self, theta: Floats) -> Moments:
        """Weight by the expected events."""
        return self._sum((block, self.fitted(block, theta)) for block in self.blocks())

    def leverage_sum(self, theta: Floats, cov: Floats) -> Floats:
        """Return the slope of tr(cov H) in theta: the sum of mu (z' cov z) z over the cells."""
        return np.sum(self.gather(partial(_leverages, theta, cov)), axis=0)

    def own_leverages(self, theta: Floats, cov: Floats) -> Floats:
        """Return `leverage_sum` over the cells that are held here."""
        total = np.zeros(self.size)
        for block in self.blocks():
            leverages = squares(block.matrix, cov[np.ix_(block.columns, block.columns)])
            total[block.columns] += (self.fitted(block, theta) * leverages) @ block.matrix
        return total

    def exposed(self) -> Floats:
        """Return cross-products with a positive weight on each cell that has exposure."""
        return self._sum((block, (block.exposure > 0) * 1.0) for block in self.blocks()).second

    def observed(self) -> Moments:
        """Weight by the events that have exposure beside them."""
        return self._sum((b, b.events * (b.exposure > 0)) for b in self.blocks())

    def instant_events(self) -> Block:
        """Return the events that have no exposure beside them, with all columns."""
        rows, events, places = [], [], []
        for block in self.blocks():
            bare = np.flatnonzero((block.exposure == 0) & (block.events > 0))
            rows.append(np.zeros((len(bare), self.size)))
            rows[-1][:, block.columns] = block.matrix[bare]
            events.append(block.events[bare])
            places.append(block.place.take(bare))
        counts = np.concatenate(events)
        return Block(joined(places), np.arange(self.size), np.vstack(rows), counts, 0 * counts)

    def expected_at(self, theta: Floats) -> Iterator[tuple[CellIndex, Floats]]:
        """Go through the expected events, with the rows that they belong to."""
        return ((block.place, self.fitted(block, theta)) for block in self.blocks())

    def group_scores(self, theta: Floats, group: Ints, groups: int) -> Floats:
        """Add up the score by group of the data's rows."""
        totals = np.zeros((groups, self.size))
        for block in self.blocks():
            residuals = block.events * self.live(block) - self.fitted(block, theta)
            scores = block.matrix * residuals[:, None]
            add_by_group(totals, group[block.place.row], block.columns, scores)
        return totals

    def group_expected(self, theta: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
        """Add up mu, and mu z, by group of the data's rows."""
        totals, cross = np.zeros(groups), np.zeros((groups, self.size))
        for block in self.blocks():
            expected, members = self.fitted(block, theta), group[block.place.row]
            totals += np.bincount(members, expected, groups)
            add_by_group(cross, members, block.columns, block.matrix * expected[:, None])
        return totals, cross

    def _sum(self, weighted: Iterator[tuple[Block, Floats]]) -> Moments:
        total, first, second = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for block, weights in weighted:
            total += weights.sum()
            first[block.columns] += weights @ block.matrix
            products = (block.matrix.T * weights) @ block.matrix
            second[np.ix_(block.columns, block.columns)] += products
        return Moments(total, first, second)


def _leverages(theta: Floats, cov: Floats, sums: CellSums) -> Floats:
    return sums.own_leverages(theta, cov)


def squares(rows: Floats, cov: Floats) -> Floats:
    """Return z' cov z for each row z."""
    return np.einsum("ij,ij->i", rows @ cov, rows)


def rough_rates(events: Floats, exposure: Floats, overall: float) -> tuple[Floats, Floats]:
    """Return weights and log rates as GLIM starts: log((d + 1/2) / exposure), with weight d."""
    weights = (events + np.minimum(0.5, overall * exposure)) * (exposure > 0)
    return weights, np.log((events + 0.5) / (exposure + 0.5 / overall))


class Tabulated(CellSums):
    """Holds a table's cells: a user's table, or people tabulated by their few patterns."""

    def __init__(
        self,
        table: IntervalTable,
        design: Design,
        index: CellIndex,
        events: Floats,
        exposure: Floats,
    ) -> None:
        super().__init__(table, design)
        pieces = [slice(start, start + CHUNK) for start in range(0, len(events), CHUNK)]
        self._blocks = [self.block(index.take(s), events[s], exposure[s]) for s in pieces]

    def blocks(self) -> Iterable[Block]:
        return self._blocks


def joined(places: list[CellIndex]) -> CellIndex:
    """Put several lists of cells end to end."""
    codes = {
        name: np.concatenate([np.resize(index.codes[name], len(index.row)) for index in places])
        for name in places[0].codes
    }
    return CellIndex(np.concatenate([index.row for index in places]), codes)


def add_by_group(
    totals: Floats, group: Ints, columns: Ints, rows: Floats, weights: Floats | None = None
) -> None:
    """Add each of ``rows``, times its weight, to its group's row of ``totals``."""
    every = len(columns) == totals.shape[1] and len(totals) <= 2 * len(group)
    codes, present = (group, np.arange(len(totals))) if every else compact(group, len(totals))
    steps = np.arange(len(codes) + 1)
    weights = np.ones(len(codes)) if weights is None else weights
    summing = sparse.csc_array((weights, codes, steps), (len(present), len(codes)))
    in_a_run = len(columns) and (np.diff(columns) == 1).all()  # a slice is much faster than a list
    if every and in_a_run:
        totals += summing @ rows
    elif in_a_run:
        totals[present, columns[0] : columns[-1] + 1] += summing @ rows
    else:
        totals[np.ix_(present, columns)] += summing @ rows


class Sweep(CellSums):
    """For a factor that mixes time with a continuous covariate, so that nothing smaller will do.

    Each pass visits every person-interval, and holds one chunk of them at a time.
    """

    table: ImpliedTable

    def __init__(self, table: ImpliedTable, design: Design, episodes: Episodes) -> None:
        super().__init__(table, design)
        self.episodes, self.axis = episodes, table.follow.axis
        self.first, self.last = self.episodes.locate(self.axis)
        self._columns: dict[int, Ints] = {}

    def blocks(self) -> Iterator[Block]:
        for k in range(int(self.first.min()), int(self.last.max()) + 1):
            present = np.flatnonzero((self.first <= k) & (k <= self.last))
            for start in range(0, len(present), CHUNK):
                yield self._interval(k, present[start : start + CHUNK])

    def _interval(self, k: int, present: Ints) -> Block:
        episodes = self.episodes[present]
        begins, ends = self.first[present] == k, self.last[present] == k
        exit = np.where(ends, episodes.exit, self.axis.edges[k + 1])
        interval = np.array([k])
        exposure = np.where(begins, exit - episodes.entry, self.axis.since_start(exit, interval))
        events = (ends & (episodes.status > 0)) * 1.0
        index = CellIndex(episodes.row, {**episodes.codes, self.axis.name: interval})
        if self.table.weights is not None:
            weights = self.table.weights[episodes.row]
            events, exposure = events * weights, exposure * weights
        if self.table.offsets:
            exposure = exposure * np.exp(self.table.offset(index))
        if k not in self._columns:
            self._columns[k] = self._active_columns(index.take(slice(1)))
        return self.block(index, events, exposure, self._columns[k])

    def _active_columns(self, index: CellIndex) -> Ints:
        """Leave out the columns that belong to other intervals' dummies."""
        table, design = self.table, self.design
        labels = [
            label
            for label, factor in design.factors.items()
            if factor.levels
            and not table.is_personal(label)
            and table.scales_of([label]) == [self.axis.name]
        ]
        values = table.values(labels, index)
        active = [
            all(design.part_values(part, values)[0] for part in parts if part.factor in values)
            for parts in design.parts
        ]
        return np.flatnonzero(active)
