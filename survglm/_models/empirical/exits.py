"""Exits in order of time, for people who all start at 0 and count once.

Nothing then depends on which row an exit came from, and sorting values is several times quicker
than ranking rows and fetching their columns. Times that repeat a lot are just counted.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, slices
from survglm._followup import ROUNDING, Episodes

_BLOCK = 1 << 15
_PROBE = 1 << 12
_REPEATS = 4
"""Counting pays if there are so many rows for each combination of time, group and status."""


class Tally(NamedTuple):
    """A row for each combination of group, time and status that occurs, in that order."""

    rows: Episodes
    group: Ints
    counts: Floats


def tally(rows: Episodes, group: Ints) -> Tally | None:
    """Count the rows that are alike, if they are many."""
    if len(rows) < _PROBE:
        return None
    groups, kinds = int(group.max()) + 1, int(rows.status.max()) + 1
    found = _places(rows.exit, len(rows) // (_REPEATS * groups * kinds))
    if found is None:
        return None
    places, times = found
    counts = np.zeros(groups * len(times) * kinds, np.intp)
    for some in slices(len(rows), _BLOCK):
        np.add.at(counts, (group[some] * len(times) + places[some]) * kinds + rows.status[some], 1)
    order = np.argsort(times)
    counts = counts.reshape(groups, len(times), kinds)[:, order]
    group, time, status = held = np.nonzero(counts)
    distinct = Episodes(np.arange(len(time)), np.zeros(len(time)), times[order][time], status)
    return Tally(distinct, group, counts[held].astype(np.float64))


def _places(times: Floats, most: int) -> tuple[Ints, Floats] | None:
    """Return each time's place among at ``most`` so many values, and those values."""
    probe = times[:: len(times) // _PROBE]
    if not (probe % 1).any() and (last := times.max()) < most:
        whole = times.astype(np.min_scalar_type(-int(last) - 1))
        if (whole == times).all():
            return whole, np.arange(last + 1)
    # Of n draws from m equally likely values, about n d / 2m repeat one of the d that are seen.
    seen = len(pd.unique(probe))
    if len(probe) * seen > 2 * most * (len(probe) - seen):
        return None
    places, values = pd.factorize(times, size_hint=_PROBE)
    return (places, values) if len(values) <= most else None


def sorted_together(
    times: Floats, codes: Ints | Mask, group: Ints | None = None
) -> tuple[Floats, Ints]:
    """Sort times that are not negative, within any groups, and bring small codes along.

    The bits of such numbers sort as the numbers do. Real times use few of the possible exponents,
    which leaves room in 64 bits for the group before them and the code after, with nothing lost.
    """
    bits = np.ascontiguousarray(times, np.float64).view(np.int64)
    zeros = bits.min() <= 0  # they are given the place just below the least other time
    low = int(bits.min(where=bits > 0, initial=max(bits.max(), 1)) if zeros else bits.min()) - 1
    width, spare = max(int(bits.max()) - low, 0).bit_length(), int(codes.max()).bit_length()
    if width + spare + (0 if group is None else int(group.max()).bit_length()) > 63:
        order = np.argsort(times)
        if group is not None:
            small = group.astype(np.min_scalar_type(group.max()))
            order = order[np.argsort(small[order], kind="stable")]
        return times[order], codes[order].astype(np.intp)

    keys, carried = (
        np.empty(len(bits), np.int64),
        np.empty(len(bits), np.min_scalar_type(-2 << spare)),
    )
    blocks = slices(len(bits), _BLOCK)
    for rows in blocks:
        key = np.maximum(bits[rows], low, out=keys[rows])
        key -= low
        if group is not None:
            key |= group[rows] << width
        key <<= spare
        key |= codes[rows]
    keys.sort()
    for rows in blocks:
        key = keys[rows]
        carried[rows] = key & ((1 << spare) - 1)
        key >>= spare
        key &= (1 << width) - 1
        key += low
        if zeros:
            key[key == low] = 0
    return keys.view(np.float64), carried


class Exits(NamedTuple):
    """Sorted exits, with the event times among them by the rules of `event_ranges`.

    Attributes
    ----------
    ended : the places of the events among the exits.
    opening : for each event time, the place of its first event among the events.
    """

    exit: Floats
    status: Ints
    times: Floats
    ended: Ints
    opening: Ints

    @classmethod
    def of(cls, exit: Floats, status: Ints) -> "Exits":
        """Find the event times."""
        ended = np.flatnonzero(status > 0)
        times, new = exit[ended], np.ones(len(ended), dtype=bool)
        np.greater(np.diff(times), ROUNDING * times[1:], out=new[1:])
        opening = np.flatnonzero(new)
        return cls(exit, status, times[opening], ended, opening)

    def gone(self) -> Ints:
        """Count those who left before each event time."""
        # They are the rows before its first event, unless there is a tie. Only ties need a search.
        gone, reached = self.ended[self.opening], self.times * (1 - ROUNDING)
        tied = np.flatnonzero(self.exit[gone - 1] >= reached)
        gone[tied] = np.searchsorted(self.exit, reached[tied])
        return gone

    def events(self, causes: int) -> Floats:
        """Count the events, as times by causes."""
        if causes == 1:
            return np.diff(self.opening, append=float(len(self.ended)))[:, None]
        counts, cause = np.zeros((len(self.times), causes)), self.status[self.ended]
        for k in range(causes if len(cause) else 0):
            counts[:, k] = np.add.reduceat(cause == k + 1, self.opening, dtype=np.intp)
        return counts

    def censored(self) -> Floats:
        """Count those censored since the event time before, up to and including each."""
        following, passed = self.ended[self.opening] + 1, self.times * (1 + ROUNDING)
        counts = following - 1 - self.opening
        tied = np.flatnonzero(self.exit.take(following, mode="clip") <= passed)
        rows = np.searchsorted(self.exit, passed[tied], side="right")
        counts[tied] = rows - np.searchsorted(self.ended, rows)
        return np.diff(counts, prepend=0.0)


def exits_by_group(exit: Floats, status: Ints | Mask, group: Ints) -> list[Exits]:
    """Sort the exits of each group."""
    bounds = np.bincount(group).cumsum()[:-1]
    times, codes = sorted_together(exit, status, group)
    return list(map(Exits.of, np.split(times, bounds), np.split(codes, bounds)))
