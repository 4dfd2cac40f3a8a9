"""Add up events and exposure by covariate pattern and interval, in bounded memory."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from survglm._base import Floats, Ints, Patterns, compact, over_blocks, patterns, slices
from survglm._followup.episodes import MAX_ROWS, Occupancy, require_room
from survglm._followup.follow_up import FollowUp
from survglm.errors import TooLargeError

_CHUNK = 1 << 16
_DENSE = 1 << 22
_AT_ONCE = 16
"""The most chunks that are tabulated between merges."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells with exposure or events, ordered by pattern, further scales and interval.

    ``row`` is a row of the data that has the cell's pattern, and ``codes`` its interval on
    each scale. With competing causes every cell stands once per cause, and with
    states once for each transition out of its state.
    """

    row: Ints
    codes: dict[str, Ints]
    events: Floats
    exposure: Floats

    def __len__(self) -> int:
        return len(self.row)


def refuse_cells(follow: FollowUp, groups: Patterns, most: int = MAX_ROWS) -> None:
    """Refuse a table before any of it is built, if each group's longest stay alone overfills it."""
    if groups.size * len(follow.axis) <= most:
        return
    first, last = follow.episodes.locate(follow.axis)
    longest = np.zeros(groups.size, np.int64)
    np.maximum.at(longest, groups.codes, last - first + 1)
    if longest.sum() > most:
        raise TooLargeError(
            f"The table would have at least {longest.sum():,} cells, and the limit is {most:,}. "
            "Use fewer cuts, group the continuous covariates, or fit them directly with sg.pwe."
        )


def tabulate(follow: FollowUp, groups: Patterns, risk: Floats | None = None) -> Cells:
    """Tabulate by ``groups`` and every scale. ``risk`` multiplies each row's exposure."""
    if follow.states is not None:
        groups = patterns([groups.codes, follow.present], len(groups.codes))
    refuse_cells(follow, groups)
    rows = len(follow.episodes)
    pieces = 1 + sum(len(axis) - 1 for axis, _ in follow.scales)
    step = min(_CHUNK, _DENSE // pieces)
    if (size := groups.size * math.prod(map(len, follow.axes))) > _DENSE:
        step = min(step, _DENSE // (pieces * len(follow.axis)))
    at_once = min(max(2, _DENSE // max(size, 1)), _AT_ONCE)
    chunks = slices(rows, max(step, 1))
    parts: list[tuple[Ints, Floats]] = []
    for batch in slices(len(chunks), at_once):
        parts += over_blocks(partial(_chunk, follow, groups, risk), chunks[batch])
        if sum(len(keys) for keys, _ in parts[1:]) > max(_DENSE, len(parts[0][0])):
            parts = [_merged(parts)]
    keys, sums = _merged(parts)

    row = groups.examples[keys[:, 0]]
    cause, cell = np.nonzero(follow.at_risk(row).T)
    names = [axis.name for axis in (*follow.axes[1:], follow.axis)]
    codes = {name: keys[cell, j + 1] for j, name in enumerate(names)}
    if follow.causes is not None:
        codes["cause"] = cause
    return Cells(row[cell], codes, sums[cell, cause + 1], sums[cell, 0])


def _chunk(
    follow: FollowUp, groups: Patterns, risk: Floats | None, rows: slice
) -> tuple[Ints, Floats]:
    """Return the keys of some rows' cells, and their exposure and events by cause."""
    episodes = follow.across_scales(rows)
    shape = (groups.size, *(len(axis) for axis, _ in follow.scales))
    key = groups.codes[episodes.row]
    for axis, _ in follow.scales:
        key = key * len(axis) + episodes.codes[axis.name]
    group, distinct = compact(key, math.prod(shape))
    occupancy = Occupancy.of(episodes, follow.axis, group, len(distinct))

    weights = None if follow.weights is None else follow.weights[episodes.row]
    exposed = weights
    if risk is not None:
        exposed = risk[episodes.row] if weights is None else risk[episodes.row] * weights
    width = 1 + len(follow.causes or [1])
    counts = np.bincount(occupancy.last * width + episodes.status, weights, occupancy.size * width)
    sums = counts.astype(np.float64).reshape(-1, width)
    sums[:, 0] = occupancy.exposure(exposed)
    used = np.flatnonzero(sums.any(axis=1))
    group, interval = np.divmod(used, len(follow.axis))
    return np.column_stack([*np.unravel_index(distinct[group], shape), interval]), sums[used]


def _merged(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    if len(parts) == 1:
        return parts[0]
    keys, sums = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    cells = patterns([keys], len(keys))
    require_room(cells.size)
    totals = [np.bincount(cells.codes, column, cells.size) for column in sums.T]
    return keys[cells.examples], np.column_stack(totals)
