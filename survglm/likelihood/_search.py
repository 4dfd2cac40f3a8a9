"""Climb a likelihood within its limits, in coordinates where it is nearly round."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import optimize

from survglm._arrays import Floats, Mask
from survglm.likelihood._space import Space

_NEAREST = 0.03
"""One run goes no nearer to an open limit than this share of its starting distance."""
FAR = 1e15


class Likelihood(Protocol):
    """What a search needs of a model."""

    space: Space

    @property
    def is_large(self) -> bool:
        """Whether there are so many units that the likelihood is costly, and nearly quadratic."""

    def value(self, theta: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and the score; minus infinity where they do not exist."""

    def outer(self, theta: Floats) -> Floats:
        """Return the summed outer products of the independent units' scores."""


def whitening(curvature: Floats, free: Mask) -> Floats:
    """Return steps that move only the free parameters, each by about one standard error."""
    block = curvature[np.ix_(free, free)]
    scale = np.sqrt(np.maximum(np.diag(block), 1e-300))
    sizes, directions = np.linalg.eigh(block / np.outer(scale, scale))
    basis = np.zeros((len(free), len(block)))
    basis[free] = directions / np.sqrt(np.maximum(sizes, 1e-13)) / scale[:, None]
    return basis


def rounded_basis(likelihood: Likelihood, theta: Floats, free: Mask) -> Floats:
    """Whiten by the scores' outer products, which need no second derivatives."""
    return whitening(likelihood.outer(theta) + likelihood.space.metric, free)


class Frame:
    """Coordinates x around a point, with theta = origin + basis x, and the limits in them."""

    def __init__(self, space: Space, origin: Floats, basis: Floats) -> None:
        self.space, self.origin, self.basis = space, origin, basis
        self.reach = np.linalg.norm(basis, axis=1)
        self.lower = space.lower.copy()
        guarded = space.edges("open", "level") & (self.reach > 0)
        self.lower[guarded] += _NEAREST * (origin - space.lower)[guarded]
        low, high = (np.isfinite(limit) & (self.reach > 0) for limit in (self.lower, space.upper))
        unit = basis / np.where(self.reach > 0, self.reach, 1.0)[:, None]
        rows = np.vstack([unit[low], -unit[high]])
        room = np.append((origin - self.lower)[low], (space.upper - origin)[high])
        room /= np.append(self.reach[low], self.reach[high])
        self.limits: list[dict[str, Any]] = []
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
        further: list[dict[str, Any]],
        tolerance: float,
        maxiter: int,
    ) -> Any:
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


def at_least_zero(function: Callable[..., Any], slopes: Callable[..., Any]) -> dict[str, Any]:
    """State a constraint as SciPy takes it."""
    return {"type": "ineq", "fun": function, "jac": slopes}


def climb(
    likelihood: Likelihood, start: Floats, basis: Floats, maxiter: int, tolerance: float = 1e-10
) -> tuple[Floats, float, int]:
    """Return the best allowed point that one run visits, its value and the iterations taken."""
    frame = Frame(likelihood.space, start, basis)
    base = likelihood.value(start)[0]
    best: list[Any] = [start, base if frame.space.holds(start) else -np.inf]
    if not basis.shape[1] or not np.isfinite(base):
        return start, float(best[1]), 0

    def objective(x: Floats) -> tuple[float, Floats]:
        theta = frame.point(x)
        llf, score = likelihood.value(theta)
        if llf >= best[1] and frame.space.holds(theta):
            best[:] = theta, llf
        return min(base - llf, FAR), -score @ basis

    tolerance = max(tolerance, 1e-14 * abs(base))
    run = frame.minimise(objective, np.zeros(basis.shape[1]), [], tolerance, maxiter)
    return np.asarray(best[0]), float(best[1]), max(int(run.nit), 1)
