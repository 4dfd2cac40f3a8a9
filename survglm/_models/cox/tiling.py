"""Three ways to cover the grid of episodes by risk sets with tiles, and the choice among them.

Columns are measured from one episode of the stratum, as it would be at the time of each set. The
baseline absorbs that, and the linear predictor stays small even where x and x:time nearly cancel.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints, Patterns, few_patterns, quietly
from survglm._models.cox.data import CoxData
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.tiles import ProductTile, RunningTile, Tile, occupied, ranges_among
from survglm._models.cox.time_terms import TimeTerms
from survglm.errors import DataError, FormulaError

_SETS, _EPISODES = 64, 2048
"""The shape of a tile of products, which stays in the cache."""
_PIECES = 1 << 16
_TILE_COST, _PRODUCT_COST = 2000, 0.05
"""The work for a tile and for a cell of products, in units of one row of a running sum."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The episodes in their risk sets, and the design at any cell.

    Attributes
    ----------
    matrix : the solver's columns by row of the data. Only the steady ones are read.
    log_weights : by episode.
    """

    data: CoxData
    time: TimeTerms
    sets: RiskSets
    matrix: Floats
    log_weights: Floats

    @cached_property
    def timed(self) -> Ints:
        """The columns that vary with time."""
        return self.data.timed_columns

    @cached_property
    def steady(self) -> Ints:
        """The others."""
        return np.setdiff1d(np.arange(self.matrix.shape[1]), self.timed)

    @cached_property
    def timed_offsets(self) -> list[str]:
        """The offsets that vary with time."""
        return [label for label in self.data.design.offsets if label in self.time]

    @cached_property
    def labels(self) -> list[str]:
        """The factors that make up the timed columns and offsets."""
        parts = (part.factor for j in self.timed for part in self.data.design.parts[j])
        return list(dict.fromkeys([*parts, *self.timed_offsets]))

    @cached_property
    def interval(self) -> Ints:
        """Each set's interval of the time axis."""
        return self.time.axis.holding(self.sets.times)

    @cached_property
    def period(self) -> Ints:
        """Each set's period: a run of sets in one stratum and interval."""
        changes = (np.diff(self.interval) != 0) | (np.diff(self.sets.stratum) != 0)
        return np.append(0, np.cumsum(changes))

    @cached_property
    def period_starts(self) -> Ints:
        """The first set of each period, and then the number of sets."""
        return np.searchsorted(self.period, np.arange(self.period[-1] + 2))

    @cached_property
    def offset(self) -> Floats:
        """Each episode's log weight and steady offsets, less the mean offset."""
        design, covariates = self.data.design, self.data.covariates
        labels = [label for label in design.offsets if label not in self.time]
        steady = design.offset(covariates.values, covariates.rows, labels)
        return steady[self.sets.rows] - covariates.offset(design).mean() + self.log_weights

    @cached_property
    def origin(self) -> Ints:
        """The episode from which each set's columns are measured."""
        return np.searchsorted(self.sets.stratum[self.sets.last], self.sets.stratum, "right") - 1

    @cached_property
    def steady_matrix(self) -> Floats:
        """The steady columns, by episode."""
        matrix = self.matrix.take(self.steady, axis=1).take(self.sets.rows, axis=0)
        matrix -= matrix[self.origin[self.sets.last]]
        return matrix

    @cached_property
    def centres(self) -> Floats:
        """What each set's timed columns are measured from."""
        starts, events = self.period_starts[:-1], self.sets.events
        try:
            with quietly(), np.errstate(all="ignore"):
                centres = self.at(self.origin[starts], starts)[0]
        except (DataError, FormulaError):  # a term may have values only while a row is at risk
            centres = self.at(events[np.searchsorted(self.sets.last[events], starts)], starts)[0]
        return centres[self.period]

    def at(self, episodes: Ints, sets: Ints) -> tuple[Floats, Floats]:
        """Return the user's timed columns, and the timed offset, in some cells."""
        design, time, steady = self.data.design, self.time, self.data.covariates.values
        rows, intervals = self.sets.rows[episodes], self.interval[sets]
        values = {
            label: time.values(label, rows, intervals) if label in time else steady[label][rows]
            for label in self.labels
        }
        matrix = design.matrix(values, len(rows), self.timed)
        return matrix, design.offset(values, len(rows), self.timed_offsets)

    def members(self, start: int, stop: int) -> Ints:
        """Return the episodes that are in any of a run of sets."""
        sets = self.sets
        end = np.searchsorted(sets.stratum, sets.stratum[stop - 1], "right")
        low, high = np.searchsorted(sets.last, [start, end])
        return low + np.flatnonzero(sets.first[low:high] < stop)

    def tiling(self) -> "Tiling":
        """Choose the way that is least work."""
        sets, time = self.sets, self.time
        pieces = float(np.sum(self.period[sets.last] - self.period[sets.first] + 1))
        products = _PRODUCT_COST * float(np.sum(sets.last - sets.first + _SETS))
        if self.timed_offsets or any(label in time.mixed for label in self.labels):
            products = np.inf
        keys = [key[sets.rows] for key in time.pattern_keys(self.labels, self.data.covariates)]
        most = int(min(pieces, products) / (len(sets) + _TILE_COST))
        if (found := few_patterns(keys, len(sets.rows), most)) is not None:
            return ByPattern(self, found)
        return ByProduct(self) if products < pieces else ByPeriod(self)


class Tiling(ABC):
    """Tiles that cover every cell once. Each is made when it is needed."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @abstractmethod
    def __iter__(self) -> Iterator[Tile]: ...


class ByPattern(Tiling):
    """For few patterns of what interacts with time: running sums for each pattern."""

    def __init__(self, grid: Grid, patterns: Patterns) -> None:
        super().__init__(grid)
        order = np.argsort(patterns.codes, kind="stable")
        self._groups = np.split(order, np.cumsum(np.bincount(patterns.codes))[:-1])

    def __iter__(self) -> Iterator[Tile]:
        grid = self.grid
        for members in self._groups:
            first, last = grid.sets.first[members], grid.sets.last[members]
            kept = occupied(len(grid.sets), first, last)
            sets = np.flatnonzero(kept)
            timed, offset = grid.at(np.full(len(sets), members[0]), sets)
            yield RunningTile(
                members,
                sets,
                *ranges_among(kept, first, last),
                own=grid.steady,
                by_episode=grid.steady_matrix[members],
                episode_offset=grid.offset[members],
                shared=grid.timed,
                by_set=timed - grid.centres[sets],
                set_offset=offset,
            )


class ByPeriod(Tiling):
    """For few intervals, or terms that are no products: a row for each episode in each period."""

    def __iter__(self) -> Iterator[Tile]:
        grid, starts = self.grid, self.grid.period_starts
        opens, closes = grid.period[grid.sets.first], grid.period[grid.sets.last]
        net = np.bincount(opens, None, len(starts)) - np.bincount(closes + 1, None, len(starts))
        batch = np.cumsum(np.cumsum(net)[:-1]) // _PIECES
        edges = np.append(np.flatnonzero(np.diff(batch, prepend=-1)), len(batch))
        for low, high in itertools.pairwise(edges):
            start, stop = starts[low], starts[high]
            members = grid.members(start, stop)
            begin = np.maximum(opens[members], low)
            counts = np.minimum(closes[members], high - 1) - begin + 1
            episodes = np.repeat(members, counts)
            period = np.arange(len(episodes)) + np.repeat(
                begin - np.cumsum(counts) + counts, counts
            )
            first = np.maximum(grid.sets.first[episodes], starts[period])
            last = np.minimum(grid.sets.last[episodes], starts[period + 1] - 1)
            timed, offset = grid.at(episodes, first)
            yield RunningTile(
                episodes,
                np.arange(start, stop),
                first - start,
                last - start,
                own=np.append(grid.steady, grid.timed),
                by_episode=np.hstack([grid.steady_matrix[episodes], timed - grid.centres[first]]),
                episode_offset=grid.offset[episodes] + offset,
                shared=grid.timed[:0],
                by_set=np.zeros((stop - start, 0)),
                set_offset=np.zeros(stop - start),
            )


class ByProduct(Tiling):
    """For a continuous covariate times a function of time: every cell, but no row for any."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        design, sets, time = grid.data.design, grid.sets, grid.time
        self._by_set = np.ones((len(sets), len(design.names)))
        personal = []
        for j in grid.timed:
            personal.append(tuple(part for part in design.parts[j] if part.factor not in time))
            for part in design.parts[j]:
                if part.factor in time:
                    self._by_set[:, j] *= design.part_values(part, time.by_interval)[grid.interval]
        distinct = list(dict.fromkeys(personal))
        people = np.ones((len(sets.rows), len(distinct)))
        for column, parts in zip(people.T, distinct, strict=True):
            for part in parts:
                column *= design.part_values(part, grid.data.covariates.values)[sets.rows]
        places = np.array([distinct.index(parts) for parts in personal], dtype=np.intp)
        self._by_episode = np.hstack([grid.steady_matrix, people - people[grid.origin[sets.last]]])
        self._part = np.empty(len(design.names), dtype=np.intp)
        self._part[grid.steady] = np.arange(len(grid.steady))
        self._part[grid.timed] = len(grid.steady) + places

    def __iter__(self) -> Iterator[Tile]:
        grid, size = self.grid, len(self.grid.sets)
        steady = self._part < len(grid.steady)
        for start in range(0, size, _SETS):
            sets = np.arange(start, min(start + _SETS, size))
            members = grid.members(start, sets[-1] + 1)
            for low in range(0, len(members), _EPISODES):
                some = members[low : low + _EPISODES]
                first, last, absent = grid.sets.first[some], grid.sets.last[some], None
                if first.max() > start or last.min() < sets[-1]:
                    absent = (sets[:, None] < first) | (sets[:, None] > last)
                people, offset = self._by_episode[some], grid.offset[some]
                yield ProductTile(
                    some, sets, self._by_set[sets], people, self._part, steady, offset, absent
                )
