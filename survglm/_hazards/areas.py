"""Areas under the curves of piecewise-constant rates, in closed form."""

import numpy as np
from scipy import special

from survglm._base import Floats


def areas(steps: Floats, slopes: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return the event-free time up to each break and its gradient; with causes, the time lost.

    ``steps`` holds people by causes by stretches of cumulative hazards, ``slopes`` their
    gradients, and ``lengths`` people by 1 by stretches.
    """
    total, total_slope = steps.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
    survival, past = np.exp(-_running(total)[:, :, :-1]), _running(total_slope)[:, :, :-1]
    mean, first, second = (_moment(power, total) for power in range(3))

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


def _moment(power: int, total: Floats) -> Floats:
    """Return the integral of u^power exp(-total u) from 0 to 1."""
    order = power + 1
    exact = special.gammainc(order, total) * special.factorial(power) / total**order
    return np.where(total < 1e-8, 1 / order - total / (order + 1), exact)


def _running(steps: Floats) -> Floats:
    return np.concatenate([np.zeros_like(steps[:, :, :1]), np.cumsum(steps, axis=2)], axis=2)
