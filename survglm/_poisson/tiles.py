"""Pieces of the grid of intervals by episodes that are small enough to stay in the cache."""

import itertools
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._poisson.intervals import CellIndex


class Tile(NamedTuple):
    """Some episodes, and the run of intervals that any of them reaches.

    Attributes
    ----------
    span : that run. ``first`` and ``last``, each episode's own intervals, count from its start.
    head, tail : the share of those two intervals' widths that is spent in them. If they are one
        interval, it is all in ``tail``. ``head`` is None if it is always 1.
    columns : the person parts and then the outer columns, by episodes.
    lead : the log of the weight, plus the offsets that do not vary in time.
    """

    place: CellIndex
    span: slice
    first: Ints
    last: Ints
    head: Floats | None
    tail: Floats
    columns: Floats
    lead: Floats
    events: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of intervals and episodes."""
        return self.span.stop - self.span.start, len(self.last)

    def trim(self, grid: Floats) -> Floats:
        """Scale values for whole intervals, in place, to the time that is spent in each."""
        intervals, size = self.shape
        entered, leaving = int(self.first.max()), int(self.last[0]) + 1
        if entered:
            np.copyto(grid[:entered], 0.0, where=np.arange(entered)[:, None] < self.first)
        if leaving < intervals:
            after = np.arange(leaving, intervals)[:, None] > self.last
            np.copyto(grid[leaving:], 0.0, where=after)
            grid[self.last, np.arange(size)] *= self.tail
        else:
            grid[-1] *= self.tail
        if self.head is not None:
            grid[self.first, np.arange(size)] *= self.head
        return grid

    def at_exit(self, values: Floats) -> Floats:
        """Put each episode's value in its last interval, on the intervals in which any ends."""
        grid = np.zeros((self.shape[0] - self.last[0], len(values)))
        grid[self.last - self.last[0], np.arange(len(values))] = values
        return grid


class Pairs:
    """The products of two of a tile's columns, the ``left`` and the ``right``, that are wanted."""

    def __init__(self, wanted: Mask) -> None:
        self.left, self.right = np.nonzero(wanted)
        apart = (np.diff(self.left) != 0) | (np.diff(self.right) != 1)
        ends = [0, *(np.flatnonzero(apart) + 1).tolist(), len(self.left)]
        self._runs = [  # of neighbouring columns, which a slice reads without a copy
            (
                self.left[start],
                slice(self.right[start], self.right[stop - 1] + 1),
                slice(start, stop),
            )
            for start, stop in itertools.pairwise(ends)
        ]

    def __len__(self) -> int:
        return len(self.left)

    def of(self, tile: Tile) -> Floats:
        """Return pairs by episodes."""
        pairs = np.empty((len(self), tile.shape[1]))
        for left, right, place in self._runs:
            np.multiply(tile.columns[right], tile.columns[left], out=pairs[place])
        return pairs
