"""Pieces of the grid of intervals by episodes that are small enough to stay in the cache."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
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

    def pairs(self, parts: int) -> Floats:
        """Multiply each of the first ``parts`` columns by itself and by all that follow it."""
        width, size = self.columns.shape
        pairs, start = np.empty((count_pairs(parts, width), size)), 0
        for m in range(parts):
            np.multiply(self.columns[m:], self.columns[m], out=pairs[start : start + width - m])
            start += width - m
        return pairs


def count_pairs(parts: int, width: int) -> int:
    """Return the number of rows of `Tile.pairs`."""
    return parts * width - parts * (parts - 1) // 2
