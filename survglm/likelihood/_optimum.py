"""Find a maximum, and claim it only after checking its gradient and curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from survglm._arrays import Floats, Mask
from survglm.likelihood._scoring import scoring
from survglm.likelihood._search import Likelihood, climb, rounded_basis, whitening
from survglm.likelihood._space import Space

_SETTLED = 1e-8
"""The squared distance from the maximum, in standard errors, that counts as arrival."""
_FLAT = 1e-3
"""The curvature below which a direction is flat: a standard error of 30 in the metric's units."""
_STEP = 1e-3
_RUN = 60


class Optimum(NamedTuple):
    """A point and what its derivatives show.

    Attributes
    ----------
    on_limit : the parameters that lie on a limit of their own.
    active : the further constraints that hold with equality.
    root : cov = root root'. It spans the directions that stay on those limits and are not flat.
    flat : the directions, of size 1 in the metric, along which the likelihood hardly changes.
    """

    point: Floats
    llf: float
    converged: bool
    iterations: int
    on_limit: Mask
    active: Mask
    root: Floats
    flat: Floats

    @property
    def ordinary(self) -> bool:
        """Whether this is an interior, well-curved maximum."""
        return self.converged and not (self.on_limit.any() or self.active.any() or self.flat.size)


def ascend(
    likelihood: Likelihood, start: Floats, free: Mask, maxiter: int, tolerance: float = 1e-10
) -> tuple[Floats, float, int]:
    """Climb, in fresh coordinates after each run, until a run ends early and gains little."""
    quick = min(maxiter, _RUN) if likelihood.is_large else 0
    theta, used, arrived = scoring(likelihood, start, free, quick, tolerance)
    llf = likelihood.value(theta)[0]
    guarded = likelihood.space.edges("open", "level")
    floor = likelihood.space.lower[guarded]
    while not arrived and used < maxiter and np.isfinite(llf):
        basis = rounded_basis(likelihood, theta, free)
        before, previous = theta, llf
        theta, llf, steps = climb(likelihood, theta, basis, min(_RUN, maxiter - used), tolerance)
        used += steps
        stopped_short = (theta[guarded] - floor) < 0.05 * (before[guarded] - floor)
        if (steps < _RUN and not stopped_short.any()) or not llf > previous + 1e-7:
            break
    return theta, llf, used


def settle(
    likelihood: Likelihood,
    theta: Floats,
    free: Mask,
    maxiter: int,
    used: int = 0,
    vanishing: Callable[[Floats], Mask] | None = None,
) -> Optimum:
    """Check a point near a maximum, and go on climbing until the checks pass.

    ``vanishing`` marks the parameters that have no meaning at a point.
    """
    for attempt in range(8):
        theta = _snapped(likelihood, theta, free)
        varied = free if vanishing is None else free & ~vanishing(theta)
        optimum, onward, basis = _examine(likelihood, theta, varied, used)
        if optimum.converged or used >= maxiter or not np.isfinite(optimum.llf):
            break
        if basis is None or attempt % 2:
            theta, _, steps = ascend(likelihood, onward, free, maxiter - used)
        else:
            theta, _, steps = climb(likelihood, onward, basis, min(_RUN, maxiter - used))
        used += steps
    return optimum


def _snapped(likelihood: Likelihood, theta: Floats, free: Mask) -> Floats:
    """Put on its limit each parameter that the likelihood cannot tell from being there."""
    space, llf = likelihood.space, likelihood.value(theta)[0]
    reachable = np.where(space.edges("open"), -np.inf, space.lower)
    for limits in (reachable, space.upper):
        distance = np.abs(theta - limits) * np.sqrt(np.diag(space.metric) + 1e-300)
        for j in np.flatnonzero(free & (distance > 0) & (distance < 0.01)):
            trial = np.where(np.arange(len(theta)) == j, limits, theta)
            if space.holds(trial) and abs(likelihood.value(trial)[0] - llf) < 1e-7:
                theta = trial
    return theta


def _examine(
    likelihood: Likelihood, theta: Floats, free: Mask, used: int
) -> tuple[Optimum, Floats, Floats | None]:
    """Return the verdict on a point and, in case it fails, where and how to search on."""
    space = likelihood.space
    llf, score = likelihood.value(theta)
    on_limit = free & ((theta == space.lower) | (theta == space.upper))
    none = np.zeros((len(theta), 0))
    slack = space.slack(theta)
    if not np.isfinite(llf) or not free.any():
        return (
            Optimum(theta, llf, bool(np.isfinite(llf)), used, on_limit, slack < 0, none, none),
            theta,
            None,
        )
    every = rounded_basis(likelihood, theta, free)
    slopes = space.slack_slopes(theta)
    sizes = np.linalg.norm(slopes @ every, axis=1)
    active = (sizes > 0) & (slack < 1e-6 * sizes)

    # At a maximum on limits, the score is balanced by pressure against them, and nothing else.
    inward = np.diag(np.where(theta == space.lower, 1.0, -1.0))[on_limit]
    normals = np.vstack([slopes[active], inward])
    pressure, unbalanced = np.zeros(0), 0.0
    tangent, unit = every, normals @ every
    reach = np.linalg.norm(unit, axis=1)
    if not (np.isfinite([*reach, *(score @ every)]).all() and reach.all()):  # SciPy may abort
        return Optimum(theta, llf, False, used, on_limit, active, none, none), theta, None
    if len(normals):
        pressure, unbalanced = optimize.nnls(unit.T, -score @ every)
        tangent = every @ linalg.null_space(unit / reach[:, None], 1e-9)
        tangent[
            on_limit | (np.abs(tangent).max(axis=1, initial=0) < 1e-8 * np.abs(every).max(axis=1))
        ] = 0.0

    def lagrangian_score(point: Floats) -> Floats:
        value, slope = likelihood.value(point)
        if active.any():
            slope = slope + pressure[: active.sum()] @ space.slack_slopes(point)[active]
        return slope if np.isfinite(value) else slope * np.nan

    curvature = _curvature(lagrangian_score, space, theta, tangent, ~active, likelihood.is_large)
    if not np.isfinite(curvature).all():
        return Optimum(theta, llf, False, used, on_limit, active, none, none), theta, None
    metric = tangent.T @ space.metric @ tangent
    # One basis makes both the curvature and the metric diagonal.
    values, turned = np.linalg.eigh(curvature)
    positive = (turned * np.abs(values)) @ turned.T
    frame = whitening(positive + metric, np.ones(len(metric), dtype=bool))
    directions = frame @ np.linalg.eigh(frame.T @ metric @ frame)[1]
    bend, size = (np.einsum("ij,ij->j", directions, m @ directions) for m in (curvature, metric))
    flat = np.abs(bend) < _FLAT * size
    root = tangent @ directions[:, ~flat] / np.sqrt(np.abs(bend[~flat]))
    level = tangent @ directions[:, flat] / np.sqrt(size[flat])
    saddle = values.min(initial=0.0) < -_FLAT
    distance = np.sum((score @ root) ** 2) + 1e-2 * np.sum((score @ level) ** 2)
    converged = bool(distance < _SETTLED and not saddle and unbalanced < 1e-2)

    onward = theta
    if converged:
        trial = theta + root @ (score @ root)
        if space.holds(trial) and (polished := likelihood.value(trial)[0]) > llf - 1e-9:
            theta, llf = trial, polished
    elif saddle:
        trials = [theta + sign * tangent @ turned[:, 0] for sign in (1, -1, 0.1, -0.1, 0)]
        allowed = [trial for trial in trials if space.holds(trial)] or [theta]
        onward = max(allowed, key=lambda trial: likelihood.value(trial)[0])
    basis = None if len(normals) or saddle else tangent @ directions
    return Optimum(theta, llf, converged, used, on_limit, active, root, level), onward, basis


def _curvature(
    score: Callable[[Floats], Floats],
    space: Space,
    theta: Floats,
    steps: Floats,
    inactive: Mask,
    one_sided: bool,
) -> Floats:
    """Difference the analytic score along each step, on both sides where the limits allow.

    Much shorter steps to one side are as good for a large likelihood, at half the cost.
    """

    def allowed(point: Floats) -> bool:
        inside = ((space.lower <= point) & (point <= space.upper)).all()
        return bool(inside and (space.slack(point)[inactive] >= 0).all())

    columns, here = [], score(theta)
    for step in steps.T:
        size = _STEP / 100 if one_sided else _STEP
        while size > 1e-6 and not (allowed(theta + size * step) and allowed(theta - size * step)):
            size /= 10
        ends = [s if allowed(theta + s * step) else 0.0 for s in (size, -size)]
        ends = ends if any(ends) else [size, -size]
        ends = [size, 0.0] if one_sided and all(ends) else ends
        change = np.subtract(*(score(theta + end * step) if end else here for end in ends))
        columns.append(-change @ steps / (ends[0] - ends[1]))
    curvature = np.array(columns).reshape(len(columns), len(columns))
    return (curvature + curvature.T) / 2
