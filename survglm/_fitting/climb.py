"""Climb a likelihood within its limits, in coordinates where it is nearly round.

A large likelihood is first climbed by scoring, which takes a handful of evaluations. Sequential
quadratic programming (SciPy's SLSQP) does the rest, as it can follow limits and constraints.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from survglm._base import Floats, Mask
from survglm._fitting.space import Space
from survglm._fitting.summed import UnitSums

_NEAREST = 0.03
"""One run goes no nearer to an open limit than this share of its starting distance."""
_REACH = 0.7
"""A scoring step covers at most this share of the way to a limit."""
FAR = 1e15
"""Stands for an infinite loss, which SciPy cannot take."""
RUN = 60
"""The most iterations in one set of coordinates."""
Constraint = dict[str, object]


def whitening(curvature: Floats, free: Mask) -> Floats:
    """Return steps that move only the free parameters, each by about one standard error."""
    block = curvature[np.ix_(free, free)]
    scale = np.sqrt(np.maximum(np.diag(block), 1e-300))
    sizes, directions = np.linalg.eigh(block / np.outer(scale, scale))
    basis = np.zeros((len(free), len(block)))
    basis[free] = directions / np.sqrt(np.maximum(sizes, 1e-13)) / scale[:, None]
    return basis


def rounded_basis(likelihood: UnitSums, theta: Floats, free: Mask) -> Floats:
    """Whiten by the scores' outer products, which need no second derivatives.

    Adding the metric keeps the steps finite in directions of which the data say nothing.
    """
    return whitening(likelihood.outer(theta) + likelihood.space.metric, free)


class Frame:
    """Coordinates x around a point, with theta = origin + basis x, and the limits in them."""

    def __init__(self, space: Space, origin: Floats, basis: Floats) -> None:
        self.space, self.origin, self.basis = space, origin, basis
        self.reach = np.linalg.norm(basis, axis=1)
        self.lower = space.lower.copy()
        guarded = space.edges("open", "level") & (self.reach > 0)
        self.lower[guarded] += _NEAREST * (origin - space.lower)[guarded]
        # In x each limit is a linear constraint. Scale it, so that its value is a distance in x.
        low, high = (np.isfinite(limit) & (self.reach > 0) for limit in (self.lower, space.upper))
        unit = basis / np.where(self.reach > 0, self.reach, 1.0)[:, None]
        rows = np.vstack([unit[low], -unit[high]])
        room = np.append((origin - self.lower)[low], (space.upper - origin)[high])
        room /= np.append(self.reach[low], self.reach[high])
        self.limits: list[Constraint] = []
        if len(rows):
            self.limits.append(at_least_zero(lambda x: room + rows @ x, lambda x: rows))
        sizes = np.linalg.norm(space.slack_slopes(origin) @ basis, axis=1)
        moving = sizes > 0
        if moving.any():
            self.limits.append(
                at_least_zero(
                    lambda x: space.slack(self.point(x))[moving] / sizes[moving],
                    lambda x: (
                        (space.slack_slopes(self.point(x)) @ basis)[moving] / sizes[moving, None]
                    ),
                )
            )

    def point(self, x: Floats) -> Floats:
        """Return the parameters at x, exactly on any limit that they touch."""
        theta = self.origin + self.basis @ x
        touch = 1e-9 * self.reach
        theta = np.where(theta < self.lower + touch, self.lower, theta)
        return np.where(theta > self.space.upper - touch, self.space.upper, theta)

    def minimise(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        start: Floats,
        further: list[Constraint],
        tolerance: float,
        maxiter: int,
    ) -> optimize.OptimizeResult:
        """Run sequential quadratic programming. Its first guess at the curvature is 1."""
        if not (start.size and np.isfinite(self.point(start)).all()):  # SciPy may abort on these
            return optimize.OptimizeResult(x=np.zeros(len(start)), fun=FAR, nit=0, success=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return optimize.minimize(
                objective,
                start,
                jac=True,
                method="SLSQP",
                constraints=[*self.limits, *further],
                options={"ftol": tolerance, "maxiter": maxiter},
            )


def at_least_zero(
    function: Callable[[Floats], Floats | float], slopes: Callable[[Floats], Floats]
) -> Constraint:
    """State a constraint as SciPy takes it."""
    return {"type": "ineq", "fun": function, "jac": slopes}


def climb(
    likelihood: UnitSums, start: Floats, basis: Floats, maxiter: int, tolerance: float = 1e-10
) -> tuple[Floats, float, int]:
    """Return the best allowed point that one run visits, its value and the iterations taken."""
    frame = Frame(likelihood.space, start, basis)
    base = likelihood.value(start)[0]
    best, highest = start, base if frame.space.holds(start) else -np.inf
    if not basis.shape[1] or not np.isfinite(base):
        return best, highest, 0

    def objective(x: Floats) -> tuple[float, Floats]:
        nonlocal best, highest
        theta = frame.point(x)
        llf, score = likelihood.value(theta)
        if llf >= highest and frame.space.holds(theta):
            best, highest = theta, llf
        return min(base - llf, FAR), -score @ basis

    tolerance = max(tolerance, 1e-14 * abs(base))
    run = frame.minimise(objective, np.zeros(basis.shape[1]), [], tolerance, maxiter)
    return best, highest, max(int(run.nit), 1)


def ascend(
    likelihood: UnitSums, start: Floats, free: Mask, maxiter: int, tolerance: float = 1e-10
) -> tuple[Floats, float, int]:
    """Climb, in fresh coordinates after each run, until a run ends early and gains little."""
    quick = min(maxiter, RUN) if likelihood.is_large else 0
    theta, used, arrived = _scoring(likelihood, start, free, quick, tolerance)
    llf = likelihood.value(theta)[0]
    guarded = likelihood.space.edges("open", "level")
    floor = likelihood.space.lower[guarded]
    while not arrived and used < maxiter and np.isfinite(llf):
        basis = rounded_basis(likelihood, theta, free)
        before, previous = theta, llf
        theta, llf, steps = climb(likelihood, theta, basis, min(RUN, maxiter - used), tolerance)
        used += steps
        # A run that stopped at its guard before an open limit may go on, with a nearer guard.
        stopped_short = (theta[guarded] - floor) < 0.05 * (before[guarded] - floor)
        if (steps < RUN and not stopped_short.any()) or not llf > previous + 1e-7:
            break
    return theta, llf, used


def _scoring(
    likelihood: UnitSums, theta: Floats, free: Mask, maxiter: int, tolerance: float
) -> tuple[Floats, int, bool]:
    """Return a better point, the steps taken, and whether it is within ``tolerance`` of the top.

    These are Newton steps with the scores' outer products as curvature (Berndt, Hall, Hall and
    Hausman 1974). It gives way to the constrained search at a limit, or if progress is slow.
    """
    previous = np.inf
    for used in range(maxiter):
        step, blocked = _step(likelihood, theta, free)
        llf, score = likelihood.value(theta)
        distance = float(score @ step)  # squared, in standard errors
        if distance < tolerance and not blocked:
            return theta, used, bool(np.isfinite(llf))
        if distance < 0.5 and (blocked or distance > 0.4 * previous):
            return theta, used, False
        for size in 0.4 ** np.arange(4):  # shorten it until it gains a tenth of what it promised
            trial = theta + size * step
            likelihood.outer(trial)  # one pass gives the value too, and the next step needs both
            gain = likelihood.value(trial)[0] - llf
            if gain > 0.1 * size * distance - 1e-14 * abs(llf) and likelihood.space.holds(trial):
                break
        else:
            return theta, used, False
        theta, previous = trial, distance
    return theta, maxiter, False


def _step(likelihood: UnitSums, theta: Floats, free: Mask) -> tuple[Floats, bool]:
    """Return a step, and whether it holds back any parameters that it would take too far."""
    space, moving = likelihood.space, free.copy()
    while moving.any():
        basis = rounded_basis(likelihood, theta, moving)
        step = basis @ (likelihood.value(theta)[1] @ basis)
        for size in (1.0, 0.5):
            far = theta + size * step / _REACH
            beyond = (far < space.lower) | (far > space.upper)
            if not beyond.any() and (broken := space.slack(far) < 0).any():
                beyond = space.slack_slopes(theta)[broken].any(axis=0)
            if not (beyond & moving).any():
                return size * step, size < 1 or bool((moving != free).any())
        moving &= ~beyond
    return np.zeros(len(theta)), bool(free.any())
