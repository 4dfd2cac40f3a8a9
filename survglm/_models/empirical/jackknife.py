"""The infinitesimal jackknife of curves that are built from Nelson-Aalen increments.

A variance is the sum, over independent units, of the squared derivative by the unit's weight. An
increment h = d / n moves by (dN - Y h) / n for a row with events dN that is at risk if Y is 1. So
a curve need only say how it depends on the increments, as a `Sensitivity`.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
from survglm._models.empirical.influence import Moves


class Sensitivity(NamedTuple):
    """A curve's derivative at time k by transition j's increment at time l <= k.

    It is ``loadings[k] @ slopes[l, j]``. That it factors so is what makes the sums linear.
    """

    slopes: Floats
    loadings: Floats


class Spells(NamedTuple):
    """Rows that are at risk at the event times ``start:stop``, of which there is at least one.

    ``transition`` is the one that ends the row, from 1, or 0. ``unit`` is None if every row is
    independent.
    """

    start: Ints
    stop: Ints
    transition: Ints
    weight: Floats
    unit: Ints | None


def jackknife(spells: Spells, at_risk: Floats, events: Floats, curve: Sensitivity) -> Floats:
    """Return the curve's variance at each event time, in memory linear in the rows.

    While a row is at risk, its derivative follows a drift that all rows share. So a unit's is
    a + y drift(k), where a and y change only when one of its rows enters or leaves, and the sum
    of squares needs only the running sums of their products.
    """
    changes, loadings = _expansion(spells, at_risk, events, curve)
    size, parts = curve.loadings.shape
    at, before, after = _running(spells, changes, size)
    variance = np.zeros(size)
    for i, j in combinations_with_replacement(range(parts + 1), 2):
        products = np.bincount(at, after[i] * after[j] - before[i] * before[j], size).cumsum()
        variance += (1 if i == j else 2) * loadings[i] * loadings[j] * products
    return np.maximum(variance, 0.0)


def moves(spells: Spells, at_risk: Floats, events: Floats, curve: Sensitivity) -> Moves:
    """Return the derivatives themselves, for what is not one curve's variance."""
    changes, loadings = _expansion(spells, at_risk, events, curve)
    unit = np.arange(len(spells.start)) if spells.unit is None else spells.unit
    when = np.column_stack([spells.start, spells.stop - 1]).ravel()
    return Moves(when, np.repeat(unit, 2), changes.reshape(len(changes), -1).T, loadings.T)


def _expansion(
    spells: Spells, at_risk: Floats, events: Floats, curve: Sensitivity
) -> tuple[Floats, Floats]:
    """Return the rows' changes of a and y, and the loadings of those at each time."""
    size, parts = curve.loadings.shape
    slopes = curve.slopes / at_risk[:, None, None]
    drift = np.zeros((parts, size + 1))
    np.cumsum(-np.einsum("ljm,lj->ml", slopes, events) / at_risk, axis=1, out=drift[:, 1:])

    changes = np.empty((parts + 1, len(spells.start), 2))  # of a, then y; on entry, then exit
    changes[:-1, :, 0], changes[:-1, :, 1] = -drift[:, spells.start], drift[:, spells.stop]
    changes[-1] = 1.0, -1.0
    ended = np.flatnonzero(spells.transition)
    changes[:-1, ended, 1] += slopes[spells.stop[ended] - 1, spells.transition[ended] - 1].T
    changes *= spells.weight[:, None]
    shared = np.einsum("km,mk->k", curve.loadings, drift[:, 1:])
    return changes, np.vstack([curve.loadings.T, shared])


def _running(spells: Spells, changes: Floats, size: int) -> tuple[Ints, Floats, Floats]:
    """Return the time of each change, and its unit's totals before and after it."""
    at = np.column_stack([spells.start, spells.stop - 1]).ravel()
    steps = changes.reshape(len(changes), -1)
    if spells.unit is None:
        before = np.zeros_like(steps)
        before[:, 1::2] = steps[:, ::2]
        return at, before, before + steps
    unit = np.repeat(spells.unit, 2)
    order = np.argsort(unit * size + at)
    steps = steps.take(order, axis=1)
    before = np.cumsum(steps, axis=1) - steps
    firsts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    before -= np.repeat(before[:, firsts], np.diff(firsts, append=len(at)), axis=1)
    return at[order], before, before + steps
