"""Reading step curves, or the areas under them, together with the noise of their steps."""

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup import ROUNDING


class StepGrid:
    """Some times at which a curve is read that starts at ``origin`` and steps at ``events``.

    Level 0 holds from the origin, and level k from the kth event. Arrays have the levels or the
    times on their first axis.

    Attributes
    ----------
    area : whether the area up to each time is read, and not the level there.
    passed : the level at each time.
    edges : where each level starts, up to the last time.
    needed : the levels that a reading depends on.
    """

    def __init__(self, events: Floats, origin: float, times: Floats, area: bool) -> None:
        self.area = area
        self.passed: Ints = np.searchsorted(events, times * (1 + ROUNDING), side="right")
        self.edges: Floats = np.append(origin, events[: self.passed.max()])
        self.needed: Ints = np.arange(len(self.edges)) if area else self.passed
        self._widths = np.diff(self.edges, append=self.edges[-1])
        self._rest = np.maximum(times - self.edges[self.passed], 0.0)

    def read(self, values: Floats, first: int = 0) -> Floats:
        """Return what the `needed` levels from ``first`` on, which have ``values``, add."""
        size = len(values)
        total = np.zeros((len(self.passed), *values.shape[1:]))
        if not self.area:
            total[first : first + size] = values
            return total
        place = self.passed - first
        inside = (place >= 0) & (place < size) & (self._rest > 0)
        total[inside] = (values[place[inside]].T * self._rest[inside]).T
        return total + self.before(values, first, size + 1)[np.clip(place, 0, size)]

    def before(self, values: Floats, first: int = 0, count: int | None = None) -> Floats:
        """Return the area up to the start of each level."""
        total = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum((values.T * self._widths[first : first + len(values)]).T, axis=0, out=total[1:])
        return total[: len(values) if count is None else count]

    def shares(self, response: Floats, some: slice) -> Floats:
        """Return events by ``some`` times of the readings' derivatives by a cumulative hazard's
        jumps, if the `needed` levels move by ``response`` times that hazard.
        """
        shares = self.read(response)[None, some]
        if self.area:
            shares = shares - self.before(response)[1:, None]
        reached = np.arange(1, len(self.edges))[:, None] <= self.passed[some]
        return np.where(reached.reshape(*reached.shape, *[1] * (response.ndim - 1)), shares, 0.0)

    def covariance(self, one: Floats, other: Floats, variances: Floats) -> Floats:
        """Return the covariance of two readings, from responses to independent jumps."""
        noise = np.append(0.0, np.cumsum(variances[: len(self.edges) - 1]))[self.needed]
        both = one * other * noise
        if not self.area:
            return both
        # Over a width w, an area gains w times its level, which covaries with the area so far.
        rate = one * self.before(other * noise) + other * self.before(one * noise)
        within = np.where(self._rest > 0, both[self.passed] * self._rest**2, 0.0)
        return self.read(rate) + self.before(both * self._widths)[self.passed] + within
