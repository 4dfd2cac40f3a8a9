"""Find a maximum, and claim it only after checking its gradient and curvature."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from survglm._base import Floats, Mask
from survglm._fitting.climb import RUN, ascend, climb, rounded_basis, whitening
from survglm._fitting.objective import Maximum
from survglm._fitting.space import Space
from survglm._fitting.summed import UnitSums

_SETTLED = 1e-8
"""The squared distance from the maximum, in standard errors, that counts as arrival."""
_FLAT = 1e-3
"""The curvature below which a direction is flat: a standard error of 30 in the metric's units."""
_STEP = 1e-3


def settle(
    likelihood: UnitSums,
    theta: Floats,
    free: Mask,
    maxiter: int,
    used: int = 0,
    vanishing: Callable[[Floats], Mask] | None = None,
) -> Maximum:
    """Check a point near a maximum, and go on climbing until the checks pass.

    ``vanishing`` marks the parameters that have no meaning at a point.
    """
    for attempt in range(8):  # by turns with the exact curvature, and afresh
        theta = _snapped(likelihood, theta, free)
        varied = free if vanishing is None else free & ~vanishing(theta)
        optimum, onward, basis = _examine(likelihood, theta, varied, used)
        if optimum.converged or used >= maxiter or not np.isfinite(optimum.llf):
            break
        if basis is None or attempt % 2:
            theta, _, steps = ascend(likelihood, onward, free, maxiter - used)
        else:
            theta, _, steps = climb(likelihood, onward, basis, min(RUN, maxiter - used))
        used += steps
    return optimum


def _snapped(likelihood: UnitSums, theta: Floats, free: Mask) -> Floats:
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
    likelihood: UnitSums, theta: Floats, free: Mask, used: int
) -> tuple[Maximum, Floats, Floats | None]:
    """Return the verdict on a point and, in case it fails, where and how to search on."""
    space = likelihood.space
    llf, score = likelihood.value(theta)
    on_limit = free & ((theta == space.lower) | (theta == space.upper))
    none = np.zeros((len(theta), 0))
    slack = space.slack(theta)
    if not np.isfinite(llf) or not free.any():
        return (
            Maximum(theta, llf, bool(np.isfinite(llf)), used, none, none, on_limit, slack < 0),
            theta,
            None,
        )
    every = rounded_basis(likelihood, theta, free)
    slopes = space.slack_slopes(theta)
    sizes = np.linalg.norm(slopes @ every, axis=1)
    active = (sizes > 0) & (slack < 1e-6 * sizes)

    # Karush, Kuhn and Tucker: at a maximum on limits, the score is balanced by pressure against
    # them, and nothing else. The curvature matters only along them, in the ``tangent`` directions.
    inward = np.diag(np.where(theta == space.lower, 1.0, -1.0))[on_limit]
    normals = np.vstack([slopes[active], inward])
    pressure, unbalanced = np.zeros(0), 0.0
    tangent, unit = every, normals @ every
    reach = np.linalg.norm(unit, axis=1)
    if not (np.isfinite([*reach, *(score @ every)]).all() and reach.all()):  # SciPy may abort
        return Maximum(theta, llf, False, used, none, none, on_limit, active), theta, None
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
        return Maximum(theta, llf, False, used, none, none, on_limit, active), theta, None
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
    # Newton's decrement. A flat direction has no standard error, so its slope itself must vanish.
    distance = np.sum((score @ root) ** 2) + 1e-2 * np.sum((score @ level) ** 2)
    converged = bool(distance < _SETTLED and not saddle and unbalanced < 1e-2)

    onward = theta
    if converged:  # one last Newton step doubles the digits
        trial = theta + root @ (score @ root)
        if space.holds(trial) and (polished := likelihood.value(trial)[0]) > llf - 1e-9:
            theta, llf = trial, polished
    elif saddle:  # the score is 0 there, so step off it along the direction that bends upward
        trials = [theta + sign * tangent @ turned[:, 0] for sign in (1, -1, 0.1, -0.1, 0)]
        allowed = [trial for trial in trials if space.holds(trial)] or [theta]
        onward = max(allowed, key=lambda trial: likelihood.value(trial)[0])
    basis = None if len(normals) or saddle else tangent @ directions
    return Maximum(theta, llf, converged, used, root, level, on_limit, active), onward, basis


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
