"""One fit: from starting values, through restarts, to the best checked maximum."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from survglm._base import Floats, Mask, joined
from survglm._fitting.climb import Frame, ascend, whitening
from survglm._fitting.coefficients import Coefficients
from survglm._fitting.coordinates import conditioned, holding, moved
from survglm._fitting.objective import Maximum
from survglm._fitting.settle import settle
from survglm._fitting.summed import UnitSums
from survglm.errors import ArgumentError

_ROUGH = 1e-5
_ENOUGH = 200
"""A search that fails in this many iterations is not merely short of them."""
_FAR_RATIO, _FAR_SHIFT = 10.0, 30.0
"""A parameter has run off if it is this far from its start: by a factor, or in the metric."""


class Search:
    """The state of a fit, which a model's own checks may improve or annotate.

    Attributes
    ----------
    free : the parameters that the search moves.
    fixed : those that the user, or the method, holds at a value.
    parts : what is known of aliased and infinite coefficients, by each part's first column.
    weak : the names of estimates that the data identify only weakly.
    warnings, remarks : notes for the summary, of which the first are also raised.
    """

    optimum: Maximum

    def __init__(
        self,
        objective: UnitSums,
        free: Mask,
        fixed: Mapping[int, float],
        vanishing: Callable[[Floats], Mask],
        maxiter: int,
    ) -> None:
        self.objective, self.fixed, self.maxiter = objective, dict(fixed), maxiter
        self.free, self.vanishing = free.copy(), vanishing
        self.free[list(fixed)] = False
        self.parts: dict[int, Coefficients] = {}
        self.weak: list[str] = []
        self.warnings: list[str] = []
        self.remarks: list[str] = []

    def _prepared(self, start: Floats, held: Mapping[int, float]) -> tuple[Floats, Mask]:
        """Put in the held values, and move the rest as little as the constraints allow."""
        space, values = self.objective.space, {**self.fixed, **held}
        free = self.free.copy()
        free[list(values)] = False
        theta = holding(space, start, values, free)
        if not space.holds(theta) and free.any():
            frame = Frame(space, theta, whitening(space.metric, free))
            nearest = frame.minimise(lambda x: (x @ x / 2, x), np.zeros(free.sum()), [], 1e-12, 100)
            theta = frame.point(nearest.x)
        return theta, free

    def settled(self, start: Floats, held: Mapping[int, float]) -> Maximum:
        """Climb from one start, with further parameters held, and check where that ends."""
        theta, free = self._prepared(start, held)
        sums, basis, inverse = conditioned(self.objective, free)
        x, _, used = ascend(sums, inverse @ theta, free, self.maxiter)
        return moved(settle(sums, x, free, self.maxiter, used, self.vanishing), basis)

    def rough(
        self, start: Floats, held: Mapping[int, float], tolerance: float = _ROUGH
    ) -> tuple[Floats, float]:
        """Climb far enough to compare likelihoods."""
        theta, free = self._prepared(start, held)
        sums, basis, inverse = conditioned(self.objective, free)
        x, llf, _ = ascend(sums, inverse @ theta, free, min(self.maxiter, _ENOUGH), tolerance)
        return basis @ x, llf

    def run(self, start: Floats, others: Callable[[], list[Floats]], thorough: bool) -> None:
        """Use one start; and the ``others`` if ``thorough``, or if its maximum is unusual."""
        self.optimum = self.settled(start, {})
        if thorough or not self.optimum.ordinary:
            self.restart(others())
        if not np.isfinite(self.optimum.llf):
            raise ArgumentError(
                "The likelihood is 0, or not defined, at the starting values. "
                "Check start_params and fixed, and look for extreme times or covariates."
            )

    def restart(self, starts: Iterable[Floats]) -> bool:
        """Take any higher maximum that other starts lead to. Says whether there was one."""
        first = self.optimum
        for start in starts:
            theta, llf = self.rough(start, {})
            best = self.optimum
            # A converged maximum is worth more than a slightly higher point that is not one.
            if llf > best.llf + (1e-6 if best.converged else -1e-2):
                found = self.settled(theta, {})
                if found.llf > best.llf or (found.converged and found.llf > best.llf - 1e-5):
                    self.optimum = found
        return self.optimum is not first

    def diagnosis(self, start: Floats) -> str | None:
        """Say why a search from ``start`` did not converge, unless it needs more iterations."""
        optimum, space = self.optimum, self.objective.space
        if self.maxiter <= min(optimum.iterations, _ENOUGH):
            return None
        point, positive = optimum.point, np.isfinite(space.lower)
        with np.errstate(all="ignore"):
            growth = np.abs(point / start)
            shifted = np.abs(point - start) * np.sqrt(np.diag(space.metric)) > _FAR_SHIFT
        rising = np.where(positive, growth > _FAR_RATIO, shifted)
        falling = space.edges("open") & (growth < 1 / _FAR_RATIO)
        off = [
            f"{space.parameters[j].name} (at {point[j]:.3g})"
            for j in np.flatnonzero(self.free & np.isinf(space.upper) & (rising | falling)).tolist()
        ]
        if not off:
            return "Try start_params, hold a parameter with fit(fixed=...), or simplify the model."
        return (
            f"The likelihood kept rising as {joined(off, 12)} ran off, so it may have no maximum, "
            "and more iterations will not help. Events may be too few, or their times tied. Hold "
            "a parameter with fit(fixed=...), or simplify the model."
        )

    def make_whole(self, index: int) -> None:
        """Move a parameter to the best whole number near its estimate."""
        continuous = self.optimum
        below = max(1.0, np.floor(continuous.point[index]))
        trials = [self.settled(continuous.point, {index: n}) for n in (below, below + 1)]
        self.optimum = max(trials, key=lambda trial: trial.llf)
        self.optimum = self.optimum._replace(
            converged=self.optimum.converged and continuous.converged
        )
        if np.linalg.norm(continuous.root[index]) > 0.5:  # the number is in doubt, so allow for it
            root = np.where(self.optimum.on_limit[:, None], 0.0, continuous.root)
            self.optimum = self.optimum._replace(root=root)
        else:
            self.free[index] = False
            self.remarks.append(
                f"{self.objective.space.parameters[index].name} is the best whole number. It has "
                "no standard error, and the errors of the other estimates take it as known."
            )
