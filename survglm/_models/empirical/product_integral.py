"""The product of a Markov chain's steps, and all that is carried along it.

Occupancy is the row vector p(k) = p(k-1) M(k). Its derivative by anything obeys the same recursion
with an impulse at each step, and so does a variance, on both sides. Products over 2, 4, 8, ...
steps solve these in a few passes. None is inverted, since a state that empties makes it singular.
"""

from collections.abc import Callable

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import Curve

_CERTAIN = 1e3
"""Minus the log of 0, kept finite so that a certain state has the error 0 and not NaN."""


class ProductIntegral:
    """The matrices of some steps, along the first axis. Axes before the last two are people's.

    Boundary k is the moment after k steps, so what is held by boundary has one entry more.
    """

    def __init__(self, steps: Floats) -> None:
        self._levels = [steps]
        while len(steps) > 1:
            steps = steps[:-1:2] @ steps[1::2]
            self._levels.append(steps)

    def path(self, initial: Floats) -> Floats:
        """Return the occupancy at each boundary."""
        impulses = np.zeros((len(self._levels[0]) + 1, *initial.shape))
        impulses[0] = initial
        return self.running(impulses[..., None, :])[..., 0, :]

    def running(self, impulses: Floats) -> Floats:
        """Solve x(k) = x(k-1) M(k) + impulses(k), where each x is some row vectors."""
        return self._scan(impulses, np.matmul)

    def running_moments(self, impulses: Floats) -> Floats:
        """Solve V(k) = M(k)' V(k-1) M(k) + impulses(k)."""
        return self._scan(impulses, lambda moments, step: step.swapaxes(-1, -2) @ moments @ step)

    def _scan(
        self, impulses: Floats, move: Callable[[Floats, Floats], Floats], level: int = 0
    ) -> Floats:
        """Solve at the even boundaries with double steps, and fill in the odd ones."""
        if len(impulses) == 1:
            return impulses
        steps, even = self._levels[level], impulses[::2].copy()
        even[1:] += move(impulses[1:-1:2], steps[1::2])
        totals = np.empty_like(impulses)
        totals[::2] = self._scan(even, move, level + 1)
        totals[1::2] = move(totals[:-1:2], steps[::2]) + impulses[1::2]
        return totals

    def carried(self, vectors: Floats, begin: Ints, end: Ints) -> Floats:
        """Multiply each entry's row vectors by the steps between its own two boundaries."""
        vectors, at, levels = vectors.copy(), begin.copy(), range(len(self._levels))
        for level in [*levels, *reversed(levels)]:  # ever longer strides, and then ever shorter
            stride = 1 << level
            fits = at + stride <= end
            aligned = (at & (stride - 1)) == 0
            some = np.flatnonzero(fits & aligned & (((at & stride) > 0) | (at + 2 * stride > end)))
            vectors[some] = vectors[some] @ self._levels[level][at[some] >> level]
            at[some] += stride
        return vectors


def directions(sources: Ints, targets: Ints, states: int) -> Floats:
    """Return, for each transition, what a unit of its hazard adds to the matrix of rates."""
    unit = np.eye(states)
    return unit[sources][:, :, None] * (unit[targets] - unit[sources])[:, None, :]


def with_areas(steps: Floats, waits: Floats) -> Floats:
    """Append to the states the time spent in each. ``waits`` is the time before each step."""
    size = steps.shape[-1]
    wide = np.zeros((*steps.shape[:-2], 2 * size, 2 * size))
    wide[..., :size, :size], wide[..., size:, size:] = steps, np.eye(size)
    wide[..., :size, size:] = waits.reshape(-1, *[1] * (steps.ndim - 1)) * np.eye(size)
    return wide


def as_curve(value: Floats, jacobian: Floats, variance: Floats, which: str) -> Curve:
    """Put probabilities on the scale of a `Curve`; hazards and areas are on it already."""
    if which in ("cumulative_hazard", "restricted_mean"):
        return Curve(value, jacobian, variance)
    rest = np.clip(value if which == "survival" else 1 - value, 0.0, 1.0)
    certain = (rest == 1) | (rest <= (0.0 if which == "survival" else 1e-14))
    with np.errstate(divide="ignore", invalid="ignore"):
        held = np.where(certain, _CERTAIN * (rest < 1), -np.log(rest))
        slope = np.where(certain, 0.0, (-1 if which == "survival" else 1) / rest)
    return Curve(held, jacobian * slope[..., None], variance * slope**2)
