"""A family's likelihood when the events of some members are known only to lie in intervals.

It is E[Z^D exp(-Z H) prod (1 - exp(-Z G))], where H runs to the left ends and G is the gain in an
interval. Multiplying out would cancel, so the frailty is integrated out where it has a density.
"""

import numpy as np

from survglm._base import Floats, Ints
from survglm._models.frailty.differences import Within, within_intervals
from survglm._models.frailty.distributions import Frailty, WithDensity

MOST_MEMBERS = 4
"""The most intervals in one family, for a frailty without a density in closed form."""
_NODES, _DEPTH = 80, 36.0
"""The trapezoid rule spans the log frailties whose log integrand is within this of its peak."""
_LEAST_VARIANCE = 1e-8
"""Below this, the log-likelihood goes on as a straight line."""
_BLOCK = 1 << 10


class Intervals:
    """The people with an interval, arranged by family.

    Attributes
    ----------
    families, counts : the families that have any, and how many each has.
    """

    def __init__(self, family: Ints, repeats: Floats | None) -> None:
        self._size, times = len(family), 1 if repeats is None else repeats.astype(np.intp)
        members = np.repeat(np.arange(len(family)), times)
        self._members = members[np.argsort(family[members], kind="stable")]
        self.families, self.counts = np.unique(family[members], return_counts=True)
        self._ends = np.append(0, np.cumsum(self.counts))

    def moment(
        self, frailty: Frailty, events: Ints, hazard: Floats, gain: Floats, value: float
    ) -> Within:
        """As `Frailty.moment`, for all families. ``events`` are the exact ones."""
        logs, by_hazard, by_value = frailty.moment(events, hazard, value)
        gain, by_gain = gain[self._members], np.zeros(len(self._members))
        for first in range(0, len(self.families), _BLOCK):
            some, counts = (
                self.families[first : first + _BLOCK],
                self.counts[first : first + _BLOCK],
            )
            members = slice(self._ends[first], self._ends[first + len(some)])
            given = events[some], hazard[some], gain[members], counts, value
            logs[some], by_hazard[some], by_gain[members], by_value[some] = (
                _integrated(frailty, *given)
                if isinstance(frailty, WithDensity)
                else _differenced(frailty, *given)
            )
        return Within(logs, by_hazard, np.bincount(self._members, by_gain, self._size), by_value)


def _differenced(
    frailty: Frailty, events: Ints, hazard: Floats, gain: Floats, counts: Ints, value: float
) -> Within:
    open = np.arange(counts.max())[:, None] < counts
    gains = np.zeros(open.shape)
    gains.T[open.T] = gain

    def joint(units: Ints, steps: Floats, more: Floats) -> tuple[Floats, Floats, Floats]:
        count = events[units] + more.sum(axis=0).astype(np.intp)
        logs, slope, by_value = frailty.moment(count, hazard[units] + steps.sum(axis=0), value)
        return logs, np.broadcast_to(slope, steps.shape), by_value[None]

    found = within_intervals(joint, np.broadcast_to(hazard, open.shape), gains, open)
    return Within(found.logs, found.by_hazard[0], found.by_gain.T[open.T], found.by_parameter[0])


@np.errstate(all="ignore")
def _integrated(
    law: WithDensity, events: Ints, hazard: Floats, gain: Floats, counts: Ints, value: float
) -> Within:
    """Integrate over x = log Z. The log of the integrand is concave, so it has one peak."""
    variance, firsts = max(value, _LEAST_VARIANCE), np.cumsum(counts) - counts
    power, family = events + law.tilt, np.repeat(np.arange(len(counts)), counts)

    def total(by_member: Floats) -> Floats:
        return np.add.reduceat(by_member, firsts, axis=-1)

    def parts(x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log integrand, Z, and each member's slope by x."""
        z = np.exp(np.minimum(x, 300))
        gained = np.minimum(z[..., family] * gain, 700.0)
        chance = -np.expm1(-gained)
        logs = power * x - hazard * z - law.distance(x) / variance + total(np.log(chance))
        return logs, z, gained * np.exp(-gained) / chance

    def slopes(x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log integrand, its slope, and minus its second derivative."""
        (logs, z, each), (first, second) = parts(x), law.distance_slopes(x)
        bend = total(each * (np.minimum(z[..., family] * gain, 700.0) + each - 1))
        slope = power - hazard * z - first / variance + total(each)
        return logs, slope, hazard * z + second / variance + np.maximum(bend, 0.0)

    mode = np.log((1 + variance * (events + counts)) / (1 + variance * (hazard + total(gain) / 2)))
    low, high = np.full(len(mode), -np.inf), np.full(len(mode), np.inf)
    for _ in range(60):  # Newton's method, kept within what is known of the peak
        peak, slope, bend = slopes(mode)
        if not (far := slope**2 > 0.01 * bend).any():
            break
        low, high = np.where(slope > 0, mode, low), np.where(slope > 0, high, mode)
        ahead = mode + np.clip(slope / bend, -2.0, 2.0)
        mode = np.where(
            far, np.where((low < ahead) & (ahead < high), ahead, (low + high) / 2), mode
        )
    reach = np.outer([-1, 1], np.minimum(np.sqrt(2 * _DEPTH / bend), 8.0))
    for _ in range(4):  # Newton's method again, for the log of the fall from the peak
        logs, slope, _ = slopes(mode + reach)
        fall = peak - logs
        reach *= np.clip((_DEPTH / fall) ** (fall / -(slope * reach)), 0.3, 3.0)

    step = (reach[1] - reach[0]) / (_NODES - 1)
    x = mode + reach[0] + np.arange(_NODES)[:, None] * step
    logs, z, each = parts(x)
    mass = np.exp(logs - peak)
    area = mass.sum(axis=0)
    mass /= area
    constant, constant_slope = law.log_constant(variance)
    by_value = constant_slope + (mass * law.distance(x)).sum(axis=0) / variance**2
    logs = peak + constant + np.log(area * step) + (value - variance) * by_value
    by_gain = (mass[:, family] * each).sum(axis=0) / gain
    return Within(logs, -(mass * z).sum(axis=0), by_gain, by_value)
