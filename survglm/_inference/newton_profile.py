"""Profile-likelihood limits for a linear contrast, from any concave log-likelihood."""

from collections.abc import Callable

import numpy as np

from survglm._base import Floats, Ints, warn
from survglm._fitting import (
    ConcaveObjective,
    Derivatives,
    Maximum,
    Smoothing,
    Solution,
    approach,
    maximise,
)
from survglm.errors import ConvergenceWarning

_CLOSE = 1e-6
"""The search ends with a step of less than this many standard errors."""


def newton_limits(solution: Solution, row: Floats, value: float, z: float) -> tuple[float, float]:
    """Find where the profile of ``row @ theta``, in the objective's terms, falls by z^2 / 2.

    An infinite estimate ``value`` has one finite limit, for which ``solution`` comes from
    `ConcaveObjective.holding`. A limit that cannot be found is NaN, with a warning.
    """
    objective, maximum, free = solution.objective, solution.maximum, np.flatnonzero(solution.free)
    assert isinstance(objective, ConcaveObjective)
    if not row[free].any():
        return float(row @ maximum.point), float(row @ maximum.point)
    if solution.smoothing is None:
        profile = _Profile(objective.derivatives, maximum, free, row, objective.concave)
    else:
        profile = _penalised_profile(objective, solution.smoothing, maximum, free, row)
    lower, upper = (
        value if value == side * np.inf else profile.limit(side, z, np.isfinite(value))
        for side in (-1.0, 1.0)
    )
    if np.isnan([lower, upper]).any():
        warn(
            "The search for a profile limit did not converge, so that limit is NaN. "
            "Simplify the model, or use Wald intervals.",
            ConvergenceWarning,
        )
    return lower, upper


def _penalised_profile(
    objective: ConcaveObjective, smoothing: Smoothing, maximum: Maximum, free: Ints, row: Floats
) -> "_Profile":
    """Hold the smoothing parameters, and work along the penalty's axes, as it may be huge."""
    axes, penalty = smoothing.axes(len(row))

    def penalised(x: Floats) -> Derivatives:
        llf, score, information = objective.derivatives(axes @ x)
        information = axes.T @ information @ axes + np.diag(penalty)
        return llf - penalty @ x**2 / 2, score @ axes - penalty * x, information

    top = maximum.point @ axes
    top[(penalty > 0) & (np.abs(top) < 1e-14 * np.abs(top).max())] = 0.0  # only rounding
    maximum = maximum._replace(point=top, llf=maximum.llf - penalty @ top**2 / 2)
    free = np.union1d(free, np.concatenate([smooth.columns for smooth in smoothing.smooths]))
    return _Profile(penalised, maximum, free, row @ axes, objective.concave)


class _Profile:
    """The likelihood in coordinates of which one, the pivot, is the contrast."""

    def __init__(
        self,
        objective: Callable[[Floats], Derivatives],
        maximum: Maximum,
        free: Ints,
        row: Floats,
        concave: bool,
    ) -> None:
        self.original, self.top, self.concave = objective, maximum.llf, concave
        curvature = np.diag(objective(maximum.point)[2])[free]
        self.pivot = int(free[np.argmax(row[free] ** 2 / np.maximum(curvature, 1e-100))])
        self.others = free[free != self.pivot]
        self.back = np.eye(len(row))
        self.back[self.pivot] = -row / row[self.pivot]
        self.back[self.pivot, self.pivot] = 1 / row[self.pivot]
        start = maximum.point.copy()
        start[self.pivot] = row @ maximum.point
        self.start = self._climb(start)

    def _objective(self, point: Floats) -> tuple[float, Floats, Floats]:
        llf, score, information = self.original(self.back @ point)
        return llf, score @ self.back, self.back.T @ information @ self.back

    def _climb(self, point: Floats) -> Maximum | None:
        fit = (maximise if self.concave else approach)(self._objective, point, self.others, 100)
        return fit if fit.converged and np.isfinite(fit.llf) else None

    def limit(self, side: float, z: float, from_top: bool) -> float:
        """Solve root deviance = z by Newton's method, kept within a bracket.

        A profile that is not concave may level off above that height, and then has no limit.
        """
        reach = 0.0
        fit, inside, outside = self.start, -side * np.inf, side * np.inf
        for _ in range(100):
            if fit is None:
                break
            _, score, information = self._objective(fit.point)
            tangent = -fit.cov @ information[:, self.pivot]
            tangent[self.pivot] = 1.0
            error = 1 / np.sqrt(max(tangent @ information @ tangent, 1e-100))
            here, root = fit.point[self.pivot], np.sqrt(2 * max(self.top - fit.llf, 0.0))
            slope = -side * (score @ tangent)
            sloping = root > 1e-3 and slope > 0
            step = side * (z - root) * (root / slope if sloping else error)
            if abs(z - root) < _CLOSE:
                return float(here + step)
            if not self.concave:  # at most double the distance gone, to see the plateau begin
                if from_top and reach and root < z and abs(slope) * reach < _CLOSE:
                    return side * np.inf
                reach = reach or min(z * error, 2.0)
                step = float(np.clip(step, -reach, reach))
                reach += abs(step)
            inside, outside = (here, outside) if root < z else (inside, here)
            if not side * inside < side * (here + step) < side * outside:
                step = (inside + outside) / 2 - here
            fit = self._advance(fit.point, step * tangent)
        return np.nan

    def _advance(self, point: Floats, step: Floats) -> Maximum | None:
        """Move along the profile, less far if the other parameters cannot follow."""
        floor = self._objective(point)[0] - 100
        for halvings in range(40):
            trial = point + step / 2**halvings
            with np.errstate(all="ignore"):
                near = self._objective(trial)[0] > floor
            if near and (fit := self._climb(trial)) is not None:
                return fit
        return None
