"""Areas under the curves of piecewise-constant rates, in closed form."""

import math

import numpy as np

from survglm._base import Floats

_SMALL, _TERMS = 0.1, 9


def areas(steps: Floats, slopes: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return the event-free time up to each break and its gradient; with causes, the time lost.

    ``steps`` holds people by causes by stretches of cumulative hazards, ``slopes`` their
    gradients, and ``lengths`` people by 1 by stretches.
    """
    total, total_slope = steps.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
    survival, past = np.exp(-_running(total)[:, :, :-1]), _running(total_slope)[:, :, :-1]
    mean, first, second = moments(total, 3)

    def gains(amount: Floats, by_total: Floats) -> tuple[Floats, Floats]:
        """Scale an amount, and its slope by the stretch's total, by the survival so far."""
        slope = by_total[..., None] * total_slope - amount[..., None] * past
        return survival * amount, survival[..., None] * slope

    if steps.shape[1] == 1:
        gain, slope = gains(lengths * mean, -lengths * first)
        return _running(gain), _running(slope)
    risk, risk_slope = gains(steps * mean, -steps * first)
    risk_slope += (survival * mean)[..., None] * slopes
    # An event at the share u of a stretch loses 1 - u of it; an earlier one loses all of it.
    lost, slope = gains(steps * (mean - first), steps * (second - first))
    slope += (survival * (mean - first))[..., None] * slopes + _running(risk_slope)[:, :, :-1]
    lost += _running(risk)[:, :, :-1]
    return _running(lengths * lost), _running(lengths[..., None] * slope)


def moments(total: Floats, count: int) -> list[Floats]:
    """Return the integrals of u^k exp(-total u) from 0 to 1, for the first ``count`` powers k.

    By parts, total m(k) = k m(k-1) - exp(-total). That cancels for small totals, so there the
    highest comes from its series, and the others from the same rule run downwards.
    """
    end, highest, small = np.exp(-total), np.zeros(total.shape), np.minimum(total, _SMALL)
    for n in reversed(range(_TERMS)):
        highest *= small
        highest += (-1) ** n / (math.factorial(n) * (n + count))
    found = [highest]
    for k in range(count - 1, 0, -1):
        found.insert(0, (small * found[0] + end) / k)
    large = np.flatnonzero(total > _SMALL)
    size, end = total.take(large), end.take(large)
    moment = -np.expm1(-size) / size
    for k, each in enumerate(found):
        each.put(large, moment)
        moment = ((k + 1) * moment - end) / size
    return found


def _running(steps: Floats) -> Floats:
    return np.concatenate([np.zeros_like(steps[:, :, :1]), np.cumsum(steps, axis=2)], axis=2)
