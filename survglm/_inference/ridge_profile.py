"""Profile-likelihood limits for any smooth function of the parameters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from survglm._base import Floats, Mask
from survglm._fitting import (
    FAR,
    Frame,
    Maximum,
    UnitSums,
    at_least_zero,
    conditioned,
    moved,
    rounded_basis,
    whitening,
)

Quantity = Callable[[Floats], tuple[float, Floats]]
"""Gives a value and its gradient."""

_ATTEMPTS = 10


def profile_limit(
    sums: UnitSums,
    optimum: Maximum,
    free: Mask,
    quantity: Quantity,
    side: float,
    end: float,
    z: float,
    restarts: Sequence[Floats] = (),
) -> float:
    """Return the furthest value, towards ``side``, with a likelihood within z^2 / 2 of the best.

    ``end`` is the quantity's own limit. The search follows one ridge from the maximum, and goes
    on along any higher one that ``restarts`` lead to at the value where it stopped.
    """
    likelihood, basis, inverse = conditioned(sums, free)
    optimum, quantity = moved(optimum, inverse), partial(_through, quantity, basis)
    limit = _along_ridge(likelihood, optimum, free, quantity, side, end, z)
    for start in (inverse @ start for start in restarts):
        if limit == end or np.isnan(limit):
            break
        theta = np.where(free, start, optimum.point)
        theta, llf = _best_at(likelihood, theta, free, quantity, limit)
        if llf > optimum.llf - z * z / 2 + 1e-2:
            higher = optimum._replace(point=theta, root=optimum.root[:, :0])
            limit = _along_ridge(likelihood, higher, free, quantity, side, end, z)
    return limit


def _through(quantity: Quantity, basis: Floats, x: Floats) -> tuple[float, Floats]:
    value, slope = quantity(basis @ x)
    return value, slope @ basis


def _along_ridge(
    likelihood: UnitSums,
    optimum: Maximum,
    free: Mask,
    quantity: Quantity,
    side: float,
    end: float,
    z: float,
) -> float:
    """Find a limit by one constrained search, rather than a search for each trial value.

    Where that does not settle, a slower search takes over; the result is NaN if that fails too.
    """
    space, target = likelihood.space, optimum.llf - z * z / 2
    theta, first = optimum.point, quantity(optimum.point)[0]
    if abs(first - end) < 1e-9:
        return end
    reached, width = first, np.nan
    for attempt in range(_ATTEMPTS):
        basis = rounded_basis(likelihood, theta, free)
        if not attempt and optimum.root.shape[1] == free.sum():
            curvature = np.zeros_like(space.metric)
            inverse = np.linalg.inv(optimum.root[free])
            curvature[np.ix_(free, free)] = inverse.T @ inverse
            basis = whitening(curvature + space.metric, free)
        slope = quantity(theta)[1] @ basis
        size = float(np.linalg.norm(slope))
        if not size > 0:
            break
        width = size if not attempt else width
        start = side * slope / size * (z if not attempt else 0.0)
        theta, settled = _push(
            likelihood, Frame(space, theta, basis), quantity, side * z / size, target, start
        )
        before, reached = reached, quantity(theta)[0]
        if abs(reached - end) < 1e-6 * width:
            return end
        on_contour = abs(likelihood.value(theta)[0] - target) < 1e-4
        if on_contour and (settled or abs(reached - before) < 1e-4 * width):
            return reached
        if abs(reached - first) > 1e3 * width:
            return end
    furthest = theta if likelihood.value(theta)[0] > target - 1e-4 else optimum.point
    return _by_halving(likelihood, furthest, free, quantity, side, end, target, width)


def _by_halving(
    likelihood: UnitSums,
    theta: Floats,
    free: Mask,
    quantity: Quantity,
    side: float,
    end: float,
    target: float,
    width: float,
) -> float:
    """Find the limit the slow way, by maximising at trial values, from a point inside it."""
    inside, outside = quantity(theta)[0], np.nan
    width = width if width > 0 else 0.05
    step = width / 4
    for _ in range(40):
        trial = (inside + outside) / 2 if np.isfinite(outside) else inside + side * step
        trial = end - side * 1e-6 * width if side * (trial - end) > 0 else trial
        point, llf = _best_at(likelihood, theta, free, quantity, trial)
        if llf < target:
            outside = trial
        elif abs(trial - end) < 2e-6 * width or step > 1e3 * width:
            return end
        else:
            theta, inside, step = point, trial, 2 * step
        if abs(outside - inside) < 1e-3 * width:
            return (inside + outside) / 2
    return np.nan


def _best_at(
    likelihood: UnitSums, theta: Floats, free: Mask, quantity: Quantity, value: float
) -> tuple[Floats, float]:
    """Maximise with the quantity held at a value. If no allowed point has it, give -inf."""
    best = theta, -np.inf
    for _ in range(4):
        frame = Frame(likelihood.space, theta, rounded_basis(likelihood, theta, free))
        theta, size = _held_run(likelihood, frame, quantity, value)
        llf, previous = likelihood.value(theta)[0], best[1]
        if abs(quantity(theta)[0] - value) < 1e-4 * size and likelihood.space.holds(theta, 1e-6):
            best = max(best, (theta, llf), key=lambda found: found[1])
            if llf < previous + 1e-4:
                break
        if not np.isfinite(llf):
            break
    return best


def _held_run(
    likelihood: UnitSums, frame: Frame, quantity: Quantity, value: float
) -> tuple[Floats, float]:
    """Run one search. Returns where it ends, and the quantity's scale there."""
    base, basis = likelihood.value(frame.origin)[0], frame.basis
    size = float(np.linalg.norm(quantity(frame.origin)[1] @ basis)) or 1e-2

    def objective(x: Floats) -> tuple[float, Floats]:
        llf, score = likelihood.value(frame.point(x))
        return min(base - llf, FAR), -score @ basis

    held = {
        "type": "eq",
        "fun": lambda x: (quantity(frame.point(x))[0] - value) / size,
        "jac": lambda x: quantity(frame.point(x))[1] @ basis / size,
    }
    return frame.point(
        frame.minimise(objective, np.zeros(basis.shape[1]), [held], 1e-7, 60).x
    ), size


def _push(
    likelihood: UnitSums,
    frame: Frame,
    quantity: Quantity,
    weight: float,
    target: float,
    start: Floats,
) -> tuple[Floats, bool]:
    """Run one search. Returns its furthest allowed point, and whether that is its solution."""
    origin = quantity(frame.origin)[0]
    furthest, reach = frame.origin, 0.0

    def objective(x: Floats) -> tuple[float, Floats]:
        value, slope = quantity(frame.point(x))
        return -weight * (value - origin), -weight * slope @ frame.basis

    def excess(x: Floats) -> float:
        nonlocal furthest, reach
        theta = frame.point(x)
        above, gain = likelihood.value(theta)[0] - target, -objective(x)[0]
        if above > -1e-5 and gain > reach and frame.space.holds(theta, 1e-7):
            furthest, reach = theta, gain
        return max(above, -FAR)

    for _ in range(12):
        point = frame.origin + frame.basis @ start
        if frame.space.holds(point) and (point >= frame.lower).all() and excess(start) > -3:
            break
        start = start / 2
    else:
        start = 0 * start
    contour = at_least_zero(excess, lambda x: likelihood.value(frame.point(x))[1] @ frame.basis)
    run = frame.minimise(objective, start, [contour], 1e-6, 40)
    theta = furthest
    guarded = (theta == frame.lower) & (frame.lower > frame.space.lower)
    return theta, bool(run.success and reach > -run.fun - 1e-4 and not guarded.any())
