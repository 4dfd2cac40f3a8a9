"""The times of events, and the range of them at which each row is at risk."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask, compact
from survglm._followup.axis import ROUNDING
from survglm._followup.episodes import Episodes


def event_ranges(entry: Floats, exit: Floats, ended: Mask) -> tuple[Floats, Ints, Ints]:
    """Return the event times, and the slice of them at which each row is at risk.

    Times that differ only by rounding are one. Whoever starts at 0 is there for events at 0, and
    anyone for an event of their own.
    """
    times = np.unique(exit[ended])
    times = times[np.diff(times, prepend=-np.inf) > ROUNDING * times]
    reached = times * (1 - ROUNDING)
    stop = np.searchsorted(reached, exit, side="right")
    if not entry.any():
        return times, np.zeros_like(stop), stop
    start = np.searchsorted(reached, entry, side="right") * (entry > 0)
    start[ended] = np.minimum(start, stop - 1)[ended]
    return times, start, stop


class EventSets(NamedTuple):
    """A risk set for each event time of each stratum, numbered by stratum and then by time.

    ``times`` and ``stratum`` describe the sets. The rest describe the episodes, taken in ``order``
    of stratum and exit: each is in the sets from ``start`` to just before ``stop``.
    """

    times: Floats
    stratum: Ints
    order: Ints
    start: Ints
    stop: Ints
    ended: Mask


def event_sets(episodes: Episodes, stratum: Ints | None = None) -> EventSets:
    """Find the risk sets. ``stratum`` has a code from 0 for each episode."""
    order = np.argsort(episodes.exit)  # sorted times are found much faster
    ended = (episodes.status > 0)[order]
    entry = episodes.entry[order] if episodes.entry.any() else episodes.entry
    grid, start, stop = event_ranges(entry, episodes.exit[order], ended)
    if stratum is None or not stratum.any() or not len(grid):
        return EventSets(grid, np.zeros(len(grid), np.intp), order, start, stop, ended)
    # A set's key is its stratum, and then its place among all event times.
    stratum, last = stratum[order], int(stratum.max())
    again = np.argsort(stratum.astype(np.min_scalar_type(last)), kind="stable")
    base, ended = stratum[again].astype(np.intp) * len(grid), ended[again]
    start, stop = base + start[again], base + stop[again]
    keys = compact(stop[ended] - 1, (last + 1) * len(grid))[1]
    start, stop = np.searchsorted(keys, start), np.searchsorted(keys, stop)
    return EventSets(grid[keys % len(grid)], keys // len(grid), order[again], start, stop, ended)


def in_sets(
    start: Ints, stop: Ints, group: Ints, shape: tuple[int, int], weights: Floats | None = None
) -> Floats:
    """Add up the rows in each set, as groups by sets. An empty set has exactly 0."""
    groups, width = shape[0], shape[1] + 1
    base = group * width

    def total(amounts: Floats | None) -> Floats:
        net = np.bincount(base + stop, amounts, groups * width).reshape(groups, width)
        if start.any():
            net -= np.bincount(base + start, amounts, groups * width).reshape(groups, width)
        return np.cumsum(net[:, :0:-1], axis=1, dtype=float)[:, ::-1]

    if weights is None:
        return total(None)
    return np.where(total(None) > 0, np.maximum(total(weights), 0.0), 0.0)
