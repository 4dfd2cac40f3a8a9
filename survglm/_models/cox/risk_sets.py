"""Who is at risk at each event time, held in O(n), and sums over those ranges of sets."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints, slices
from survglm._followup import Episodes, Occupancy, event_sets

_CACHED = 1 << 15
"""So many numbers stay in the cache."""


class Members(Protocol):
    """Sums over the members of each set, and over the sets of each episode; see `Ranges`."""

    def exposure(self, weights: Floats, /) -> Floats: ...

    def exposures(self, weights: Floats, columns: Floats) -> Floats: ...

    def integrals(self, rates: Floats) -> Floats: ...


class RiskSets:
    """A cut at every event time of every stratum, with unit exposure for each member.

    The sets are numbered by stratum and then by time. Episodes that are in none are left out,
    and the rest are sorted by their last set.

    Attributes
    ----------
    times, stratum : of each set.
    rows, first, last : each episode's row of the data, and the range of its sets.
    events : positions of the episodes that end in an event.
    """

    def __init__(self, episodes: Episodes, stratum: Ints) -> None:
        self.times, self.stratum, order, first, end, ended = event_sets(episodes, stratum)
        present = first < end
        self.first, self.last = first[present], end[present] - 1
        self.rows, self.events = episodes.row[order[present]], np.flatnonzero(ended[present])
        self.occupancy: Members = Running(len(self), self.first, self.last)

    def __len__(self) -> int:
        return len(self.times)

    def ranges(self) -> Members:
        """Return the sums of ``occupancy``, slower but with no subtraction."""
        return Ranges(len(self), self.first, self.last)

    def highest(self, values: Floats, last: Ints | None = None) -> Ints:
        """Return each set's member with the highest value, perhaps with earlier ``last`` sets."""
        return highest(len(self), self.first, self.last if last is None else last, values)


def highest(sets: int, first: Ints, last: Ints, values: Floats) -> Ints:
    """Return, for each set, the position of the highest value whose range holds it, or -1.

    A range of sets is the union of two ranges whose length is a power of 2. Each is noted
    at its start, and then handed down to its two halves.
    """
    order = np.argsort(values)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    level = np.frexp(last - first + 1)[1] - 1
    best = np.full(sets, -1)
    for power in range(int(level.max()), -1, -1):
        size, here = 1 << power, np.flatnonzero(level == power)
        best[size:] = np.maximum(best[size:], best[:-size])
        np.maximum.at(best, first[here], rank[here])
        np.maximum.at(best, last[here] - size + 1, rank[here])
    return np.append(order, -1)[best]


def unit_occupancy(sets: int, first: Ints, last: Ints) -> Occupancy:
    """Count each episode once in every set from its first to its last."""
    ones = np.ones(len(last))
    if not first.any():
        return Occupancy(np.ones(sets), 1, None, last, None, ones)
    return Occupancy(np.ones(sets), 1, first, last, (first < last) * 1.0, ones)


class Running:
    """Sums that run back from the last set. An episode joins at its last and leaves at its first.

    No set may be empty, since rounding would leave a little in it.
    """

    def __init__(self, sets: int, first: Ints, last: Ints) -> None:
        self._sets, self._first, self._last = sets, first, last
        self._leaves = bool(first.any())
        self._runs = not self._leaves or bool((first < last).any())  # not so in matched sets

    @cached_property
    def _changes(self) -> sparse.csc_array:
        """Sets by episodes: +1 at the last set, and -1 just before the first."""
        size = len(self._last)
        cells, signs, each = self._last, np.ones(size), 1
        if self._leaves and self._runs:
            cells = np.column_stack([cells, np.maximum(self._first - 1, 0)]).ravel()
            signs, each = np.column_stack([signs, -signs * (self._first > 0)]).ravel(), 2
        return sparse.csc_array((signs, cells, np.arange(size + 1) * each), (self._sets, size))

    def exposure(self, weights: Floats, /) -> Floats:
        """Return each set's sum of weights."""
        net = np.bincount(self._last, weights, self._sets)
        if not self._runs:
            return net
        if self._leaves:
            net[:-1] -= np.bincount(self._first, weights, self._sets)[1:]
        net[::-1].cumsum(out=net[::-1])
        return net

    def exposures(self, weights: Floats, columns: Floats) -> Floats:
        """Return sets by columns of weighted sums."""
        changes = copy.copy(self._changes)
        if self._leaves and self._runs:
            weights = changes.data * weights.repeat(2)
        changes.data = np.ascontiguousarray(weights, dtype=float)
        net = changes @ columns
        if self._runs:
            _accumulate(net[::-1])
        return net

    def integrals(self, rates: Floats) -> Floats:
        """Add up the sets' rates, or columns of them, over each episode."""
        if not self._runs:
            return rates.take(self._last, axis=0)
        before = np.zeros((self._sets + 1, *rates.shape[1:]))
        before[1:] = rates
        _accumulate(before)
        total = before[1:].take(self._last, axis=0)
        if self._leaves:
            total -= before.take(self._first, axis=0)
        return total


def _accumulate(values: Floats) -> None:
    """Make running sums in place. NumPy goes down one column at a time, so give it short ones."""
    for rows in slices(len(values), max(_CACHED // max(values[:1].size, 1), 64)):
        block = values[max(rows.start - 1, 0) : rows.stop]
        block.cumsum(axis=0, out=block)


class Ranges:
    """The sums of `Running`, with no subtraction, for risks of very different sizes.

    A running sum takes each episode out again at its entry, and if late entrants have far higher
    risks, their rounding swamps the early sets. Here a range is cut at its roundest number in
    binary, into the end of one block and the start of the next, and sums run only within blocks.
    """

    def __init__(self, sets: int, first: Ints, last: Ints) -> None:
        self._sets, self._first, self._last = sets, first, last
        self._level = np.frexp(first ^ last)[1]

    def _pieces(self) -> Iterator[tuple[Ints, Ints, int, int]]:
        """Yield episodes, one of their ends, the blocks' width and the way to the cut."""
        for level in np.unique(self._level).tolist():
            members, width = np.flatnonzero(self._level == level), 1 << max(level - 1, 0)
            yield members, self._first[members], width, 1
            if level:
                yield members, self._last[members], width, -1

    def _running(self, values: Floats, width: int, way: int) -> Floats:
        blocks = np.pad(values, ((0, -self._sets % width), (0, 0)))
        blocks = blocks.reshape(len(blocks) // width, width, values.shape[1])
        running = np.cumsum(blocks[:, ::way], axis=1)[:, ::way]
        return running.reshape(len(blocks) * width, values.shape[1])[: self._sets]

    def exposure(self, weights: Floats) -> Floats:
        """Return each set's sum of weights."""
        return self.exposures(weights, np.ones((len(weights), 1)))[:, 0]

    def exposures(self, weights: Floats, columns: Floats) -> Floats:
        """Return sets by columns of weighted sums."""
        total = np.zeros((self._sets, columns.shape[1]))
        for members, ends, width, way in self._pieces():
            binning = sparse.csr_array(
                (weights[members], (ends, members)), (self._sets, len(weights))
            )
            total += self._running(binning @ columns, width, way)
        return total

    def integrals(self, rates: Floats) -> Floats:
        """Add up the sets' rates, or columns of them, over each episode."""
        columns = rates if rates.ndim == 2 else rates[:, None]
        total = np.zeros((len(self._first), columns.shape[1]))
        for members, ends, width, way in self._pieces():
            total[members] += self._running(columns, width, -way)[ends]
        return total if rates.ndim == 2 else total[:, 0]
