"""Stretches of follow-up, cut at the edges of a time scale or held as their time in each cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints, Mask, over_blocks
from survglm._followup.axis import ROUNDING, Axis
from survglm.errors import TooLargeError

MAX_ROWS = 100_000_000


@dataclass(frozen=True, eq=False)
class Episodes:
    """Stretches (entry, exit] on the main time scale.

    ``row`` points to the row of data that each came from. ``status`` is 0 if it ends without
    an event, and else the number of the cause or transition, from 1. ``codes`` holds its interval
    on each scale along which it has been cut.
    """

    row: Ints
    entry: Floats
    exit: Floats
    status: Ints
    codes: dict[str, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: Ints | Mask | slice) -> "Episodes":
        codes = {name: code[which] for name, code in self.codes.items()}
        return Episodes(
            self.row[which], self.entry[which], self.exit[which], self.status[which], codes
        )

    @classmethod
    def joined(cls, parts: Sequence["Episodes"]) -> "Episodes":
        """Put several sets of episodes end to end."""
        if len(parts) == 1:
            return parts[0]
        arrays = [(p.row, p.entry, p.exit, p.status, *p.codes.values()) for p in parts]
        row, entry, exit, status, *codes = over_blocks(np.concatenate, zip(*arrays, strict=True))
        return cls(row, entry, exit, status, dict(zip(parts[0].codes, codes, strict=True)))

    def locate(self, axis: Axis, origin: Floats | None = None) -> tuple[Ints, Ints]:
        """Return the first and last interval on a scale that is ``origin`` at time 0."""
        if origin is None:
            return axis.locate(self.entry, self.exit, self.status > 0)
        shift = origin[self.row]
        return axis.locate(self.entry + shift, self.exit + shift, self.status > 0)

    def cut(self, axis: Axis, origin: Floats | None = None) -> "Episodes":
        """Cut at the edges of an axis. The status stays with the last piece."""
        first, last = self.locate(axis, origin)
        counts = last - first + 1
        require_room(int(counts.sum()))
        ends = np.cumsum(counts) - 1  # where each episode's last and first piece will stand
        starts = ends - counts + 1
        source = np.repeat(np.arange(len(self)), counts)
        row, codes = self.row[source], {name: code[source] for name, code in self.codes.items()}
        intervals = np.arange(len(row)) + (first - starts)[source]
        entry = axis.edges[intervals]
        if origin is not None:
            entry -= origin[row]
        entry[starts] = self.entry
        if axis.closed == "left":  # an event on a cut makes a last piece of no length
            position = self.exit if origin is None else self.exit + origin[self.row]
            at_edge = (axis.since_start(position, last) == 0) & (counts > 1)
            entry[ends[at_edge]] = self.exit[at_edge]
        exit = np.roll(entry, -1)  # a piece ends where the next begins
        exit[ends] = self.exit
        status = np.zeros(len(row), self.status.dtype)
        status[ends] = self.status
        return Episodes(row, entry, exit, status, {**codes, axis.name: intervals})

    def within(self, start: float, stop: float, closed: str) -> tuple["Episodes", Mask]:
        """Trim to a window, and mark those that keep some time or their event."""
        cuts = np.array([end for end in (start, stop) if 0 < end < np.inf])
        first, last = self.locate(Axis.from_cuts("window", cuts, closed, (0, 0)))
        inside = int(start > 0)  # the window's own interval on that axis
        kept = (first <= inside) & (inside <= last) & (stop > 0)
        entry = np.where(first < inside, np.minimum(start, self.exit), self.entry)
        exit = np.where(last > inside, stop, self.exit)
        exit = np.where(np.abs(exit - entry) <= ROUNDING * entry, entry, exit)
        status = np.where(kept & (last == inside), self.status, 0)
        return Episodes(self.row, entry, exit, status), kept & ((exit > entry) | (status > 0))

    def stacked(self, at_risk: Mask) -> "Episodes":
        """Repeat each stretch for each cause that can end it, with a status of 1 for its own.

        ``at_risk`` is stretches by causes, or by transitions.
        """
        require_room(int(np.count_nonzero(at_risk)))
        cause, source = np.nonzero(at_risk.T)
        copies = self[source]
        status = (copies.status == cause + 1).astype(np.int8)
        return replace(copies, status=status, codes={**copies.codes, "cause": cause})


def require_room(rows: int) -> None:
    """Refuse to build more rows than fit in an ordinary machine's memory."""
    if rows > MAX_ROWS:
        raise TooLargeError(
            f"Cutting this follow-up would make {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Use fewer cuts, or sg.exposure_table or sg.pwe with categorical covariates, "
            "which never hold those rows."
        )


class Occupancy:
    """The matrix of time spent by n episodes in (group, interval) cells, held in O(n).

    An episode has a partial exposure in its first and last interval, and passes through those
    between. The passages are recorded only by where they begin and end, and recovered by a
    cumulative sum. Cell ``g * len(widths) + k`` is interval ``k`` of group ``g``.

    Those who pass through interval k are those whose passage has ended after k, less those whose
    passage has also begun after k. So a cell's exposure is its width times the sum, over the later
    cells of its group, of (ends - beginnings), plus the heads and tails that lie in it.

    Parameters
    ----------
    widths
        The exposure that a passage through each interval brings.
    first, last
        Each episode's first and last cell. ``first=None`` means that all enter at the start of
        their group's first interval.
    head, tail
        The exposure in those two cells. If they are one cell, it is all in ``tail``.
    """

    def __init__(
        self,
        widths: Floats,
        groups: int,
        first: Ints | None,
        last: Ints,
        head: Floats | None,
        tail: Floats,
    ) -> None:
        self.widths, self.size = widths, groups * len(widths)
        self.groups, self.last, self.tail = groups, last, tail
        self._partial = [(last, tail)]
        self._begin = None
        if first is not None and head is not None:
            self._partial.append((first, head))
            self._begin = np.minimum(first + 1, last)  # the cells passed are begin <= k < last

    @classmethod
    def of(cls, episodes: Episodes, axis: Axis, group: Ints, groups: int) -> "Occupancy":
        """Place episodes on an axis."""
        first, last = episodes.locate(axis)
        widths = np.diff(axis.edges)
        widths[np.isinf(widths)] = 0.0
        base = group * len(axis)
        tail = axis.since_start(episodes.exit, last)
        if axis.edges[0] == 0 and not episodes.entry.any():
            return cls(widths, groups, None, base + last, None, tail)
        single = first == last
        tail = np.where(single, episodes.exit - episodes.entry, tail)
        head = np.where(single, 0.0, axis.edges[first + 1] - episodes.entry)
        return cls(widths, groups, base + first, base + last, head, tail)

    def exposure(self, weights: Floats | None = None) -> Floats:
        """Return each cell's exposure, with episodes weighted."""
        total = self._through(self._net(weights))
        for cell, time in self._partial:
            total += np.bincount(cell, time if weights is None else time * weights, self.size)
        return total

    def exposures(self, weights: Floats, columns: Floats) -> Floats:
        """Return cells by columns: the exposure weighted by ``weights`` times each column."""
        net = self._binned(self.last, weights, columns)
        if self._is_counting:
            np.cumsum(net[::-1], axis=0, out=net[::-1])
            return net
        if self._begin is not None:
            net -= self._binned(self._begin, weights, columns)
        total = self._through(net)
        for cell, time in self._partial:
            total += self._binned(cell, time * weights, columns)
        return total

    def integrals(self, rates: Floats) -> Floats:
        """Integrate cell rates, or columns of them, over each episode.

        With H the cumulative rate at the start of a cell, the passages bring H[last] - H[begin].
        """
        spread = (slice(None),) + (None,) * (rates.ndim - 1)
        grid = rates.reshape(self.groups, len(self.widths), *rates.shape[1:])
        before = np.zeros_like(grid)
        np.cumsum(grid[:, :-1] * self.widths[:-1][spread], axis=1, out=before[:, 1:])
        before = before.reshape(rates.shape)
        total = before.take(self.last, axis=0)
        if self._begin is not None:
            total -= before.take(self._begin, axis=0)
        for cell, time in self._partial:
            total += rates.take(cell, axis=0) * time[spread]
        return total

    def _net(self, weights: Floats | None) -> Floats:
        """Return the passages that end at each cell, less those that begin at it."""
        net = np.bincount(self.last, weights, self.size).astype(np.float64)
        if self._begin is not None:
            net -= np.bincount(self._begin, weights, self.size)
        return net

    def _binned(self, cell: Ints, weights: Floats, columns: Floats) -> Floats:
        """Return ``bincount`` of each weighted column, as one sparse product."""
        shape = (self.size, len(cell))
        return sparse.csc_array((weights, cell, self._steps), shape=shape) @ columns

    @cached_property
    def _is_counting(self) -> bool:
        """Whether all count once in each cell up to their last, as in simple risk sets."""
        whole = self._begin is None and self.groups == 1
        return whole and bool((self.widths == 1).all() and (self.tail == 1).all())

    @cached_property
    def _steps(self) -> Ints:
        return np.arange(len(self.last) + 1)

    def _passing(self, net: Floats) -> Floats:
        """Add up ``net`` over the later cells of each group."""
        grid = net.reshape(self.groups, len(self.widths), *net.shape[1:])
        passing = np.zeros_like(grid)
        np.cumsum(grid[:, :0:-1], axis=1, out=passing[:, -2::-1] if len(self.widths) > 1 else None)
        return passing.reshape(net.shape)

    def _through(self, net: Floats) -> Floats:
        spread = (slice(None),) + (None,) * (net.ndim - 1)
        return self._passing(net) * self._passage_widths[spread]

    @cached_property
    def _passage_widths(self) -> Floats:
        """Widths by cell; 0 where no one passes, so that cancellation leaves no phantom time."""
        widths = np.tile(self.widths, self.groups)
        return widths if self._begin is None else widths * (self._passing(self._net(None)) > 0)
