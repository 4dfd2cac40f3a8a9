"""The jackknife of the area under a curve, and between the curves of groups that share units."""

from itertools import product
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import StepGrid


class Moves(NamedTuple):
    """A unit's derivative at time k: ``loadings[k]`` times its ``changes`` with ``when`` <= k."""

    when: Ints
    unit: Ints
    changes: Floats
    loadings: Floats

    def read(self, grid: StepGrid) -> "Moves":
        """Go from the event times to the readings of a grid, whose times are sorted."""
        kept = self.when < len(grid.edges) - 1
        level, changes = self.when[kept] + 1, self.changes[kept]
        loadings = np.pad(self.loadings, ((1, 0), (0, 0)))[grid.needed]
        read = grid.read(loadings)
        if grid.area:  # a change counts for the area up to the time, less that before it
            missed = np.einsum("ij,ij->i", changes, grid.before(loadings)[level])
            changes = np.column_stack([changes, -missed])
            read = np.column_stack([read, np.ones(len(read))])
        return Moves(np.searchsorted(grid.passed, level), self.unit[kept], changes, read)


def covariance(one: Moves, other: Moves) -> Floats:
    """Add up over units the product of two derivatives, with no array of units by times."""
    size, parts = one.loadings.shape
    if one is other:
        when, unit, steps, shift = one.when, one.unit, one.changes, 0
    else:
        when, unit = np.append(one.when, other.when), np.append(one.unit, other.unit)
        steps, shift = np.zeros((len(when), parts + other.loadings.shape[1])), parts
        steps[: len(one.when), :parts], steps[len(one.when) :, parts:] = one.changes, other.changes
    order = np.argsort(unit.astype(np.int64) * size + when)
    when, steps = when[order], np.ascontiguousarray(steps[order].T)
    before = np.cumsum(steps, axis=1) - steps
    firsts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    before -= np.repeat(before[:, firsts], np.diff(firsts, append=len(when)), axis=1)
    after, total = before + steps, np.zeros(size)
    for i, j in product(range(parts), range(other.loadings.shape[1])):
        gains = after[i] * after[shift + j] - before[i] * before[shift + j]
        total += one.loadings[:, i] * other.loadings[:, j] * np.bincount(when, gains, size).cumsum()
    return total
