"""The infinitesimal jackknife of a product integral, in memory linear in the rows.

An increment h = d / n moves by (dN - Y h) / n for a row. So a unit's derivative U obeys
U(k) = U(k-1) M(k) + y G(k) + its own jump, where y is its weight at risk in each state. Between
a unit's entries and exits (U, y) follows steps that all units share. The sum of its squares follows
them too, and is corrected at each entry and exit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._models.empirical.product_integral import ProductIntegral

_ENTRIES, _SHORTEST = 1 << 21, 64
"""Steps are taken in blocks of so many matrix entries, and of at least so many steps."""


class Changes(NamedTuple):
    """What is added to a ``unit``'s (U, y) at a ``boundary``."""

    unit: Ints
    boundary: Ints
    amount: Floats


def covariances(steps: Floats, drift: Floats, changes: Changes) -> Floats:
    """Return the sum over units of U'U at each boundary. ``drift`` is G, by step and state."""
    size, states, width = drift.shape
    unit, boundary, amount = _merged(changes, size + 1)
    totals = np.zeros((unit.max(initial=0) + 1, width + states))
    found = np.empty((size + 1, width, width))
    length = max(_SHORTEST, _ENTRIES // (width + states) ** 2)
    for first in range(0, size + 1, length):
        span = slice(first, first + length)
        joint = np.tile(np.eye(width + states), (len(steps[span]), 1, 1))
        joint[:, :width, :width], joint[:, width:, :width] = steps[span], drift[span]
        some = (first <= boundary) & (boundary < first + length)
        own = Changes(unit[some], boundary[some] - first, amount[some])
        moments, totals = _block(ProductIntegral(joint), len(joint), totals, own)
        found[span] = moments[:length, :width, :width]
    return found


def _merged(changes: Changes, boundaries: int) -> Changes:
    """Sort by unit and boundary, and add up those that coincide, as a transition's two do."""
    keys, place = np.unique(changes.unit * boundaries + changes.boundary, return_inverse=True)
    amount = np.column_stack([np.bincount(place, part, len(keys)) for part in changes.amount.T])
    return Changes(keys // boundaries, keys % boundaries, amount)


def _block(
    chain: ProductIntegral, size: int, totals: Floats, changes: Changes
) -> tuple[Floats, Floats]:
    """Return the moments at some boundaries, and the units' ``totals`` after them."""
    unit, boundary, amount = changes
    firsts, lasts = (np.flatnonzero(np.diff(unit, **{end: -1})) for end in ("prepend", "append"))
    rank = np.arange(len(unit)) - np.repeat(firsts, lasts - firsts + 1)

    def carried(vectors: Floats, begin: Ints, end: Ints) -> Floats:
        return chain.carried(vectors[:, None], begin, end)[:, 0]

    after = amount.copy()
    seen = firsts[totals[unit[firsts]].any(axis=1)]
    after[seen] += carried(totals[unit[seen]], np.zeros_like(seen), boundary[seen])
    # A running sum within each unit, by Brent and Kung's two sweeps, as a cluster may be long.
    strides = [1 << power for power in range(int(rank.max(initial=0)).bit_length())]
    for stride, offset in [*((s, 0) for s in strides), *((s, s) for s in reversed(strides))]:
        to = np.flatnonzero(((rank + 1) % (2 * stride) == offset) & (rank >= stride))
        after[to] += carried(after[to - stride], boundary[to - stride], boundary[to])

    width, entries = amount.shape[1], np.arange(len(unit))
    impulses = np.empty((size + 1, width, width))
    for column in range(width):  # aa' - (a - c)(a - c)' is the symmetric part of c (2a - c)'
        binning = sparse.csr_array((amount[:, column], (boundary, entries)), (size + 1, len(unit)))
        impulses[:, column] = binning @ (2 * after - amount)
    impulses = (impulses + impulses.swapaxes(1, 2)) / 2
    impulses[0] += totals.T @ totals

    totals = totals @ chain.carried(np.eye(width)[None], np.array([0]), np.array([size]))[0]
    totals[unit[lasts]] = carried(after[lasts], boundary[lasts], np.full(len(lasts), size))
    return chain.running_moments(impulses), totals
