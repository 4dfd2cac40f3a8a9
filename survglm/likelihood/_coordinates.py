"""Search in conditioned coordinates, and take and give parameters in the user's terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from survglm._arrays import Floats, Ints, Mask
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import inverted, multiply
from survglm.likelihood import _optimum, _profile
from survglm.likelihood._estimability import joint_transform
from survglm.likelihood._objective import Contributions, Objective, Score
from survglm.likelihood._optimum import Optimum
from survglm.likelihood._profile import Quantity
from survglm.likelihood._space import Space

_COARSE = 1e4
"""If the user's terms lose more than this factor to rounding, very short steps measure nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _ConditionedSpace(Space):
    """``inverse`` takes the user's parameters to the terms of ``own_metric``."""

    inverse: Floats
    own_metric: Floats

    @property
    def sizes(self) -> Floats:
        """The size of each conditioned column."""
        sizes = np.sqrt(np.diag(self.own_metric))
        return np.where(sizes > 0, sizes, 1.0)

    def mixed(self, free: Mask) -> Ints:
        """Return the free parameters that have a part in the conditioning."""
        tied = (self.inverse != 0) & ~np.eye(len(free), dtype=bool)
        return np.flatnonzero((tied.any(axis=0) | tied.any(axis=1)) & free)


def conditioned_space(space: Space, parts: Mapping[int, Coefficients]) -> Space:
    """Put in the user's terms a space whose metric is in those of its linear parts."""
    transform = joint_transform(len(space.parameters), list(parts.items()))
    if transform is None:
        return space
    inverse = inverted(transform)
    return _ConditionedSpace(
        space.parameters,
        inverse.T @ space.metric @ inverse,
        space.constraints,
        space.constrained,
        inverse=inverse,
        own_metric=space.metric,
    )


def holding(space: Space, start: Floats, values: Mapping[int, float], free: Mask) -> Floats:
    """Put in held values, and let free coefficients keep the predictor as near as they can.

    Otherwise a slope held for the calendar year would start every hazard at 0 or infinity.
    """
    theta = start.astype(float)
    theta[list(values)] = list(values.values())
    if isinstance(space, _ConditionedSpace) and values:
        mixed, weighted = space.mixed(free), space.sizes[:, None] * space.inverse
        if len(mixed):
            basis, triangle = np.linalg.qr(weighted[:, mixed])
            theta[mixed] -= linalg.solve_triangular(triangle, weighted @ (theta - start) @ basis)
    return theta


class _View(Objective):
    """The likelihood of x, where theta = basis x.

    The basis mixes only free regression coefficients, which have no limits. So a parameter that
    is held, or has limits, is the same in both terms.
    """

    def __init__(self, objective: Objective, space: _ConditionedSpace, free: Mask) -> None:
        mixed = space.mixed(free)
        weighted = space.inverse[:, mixed] * space.sizes[:, None]
        self.inverse, self._coarse = np.eye(len(free)), False
        if len(mixed):
            triangle = np.linalg.qr(weighted, mode="r")
            self.inverse[np.ix_(mixed, mixed)] = triangle / np.diag(triangle)[:, None]
            self._coarse = bool((np.abs(weighted).max(axis=0) > _COARSE * space.sizes[mixed]).any())
        self.basis = inverted(self.inverse)
        change = space.inverse @ self.basis
        metric = change.T @ space.own_metric @ change
        super().__init__(
            [(rows, partial(_through, self.basis, each)) for rows, each in objective._batches],
            objective.units,
            Space(space.parameters, metric, space.constraints, space.constrained),
        )

    @property
    def is_large(self) -> bool:
        return super().is_large and not self._coarse


def _through(basis: Floats, contributions: Contributions, x: Floats, score: Score) -> Floats:
    logs = contributions(basis @ x, score)
    multiply(score.value, basis)
    return logs


_ARRIVALS: WeakKeyDictionary[Objective, tuple[_View, Mask, Floats]] = WeakKeyDictionary()
"""Where each objective's last climb ended, so that its check need not evaluate there again."""


def _moved(optimum: Optimum, matrix: Floats) -> Optimum:
    point, root, flat = (matrix @ part for part in (optimum.point, optimum.root, optimum.flat))
    return optimum._replace(point=point, root=root, flat=flat)


def ascend(
    objective: Objective, start: Floats, free: Mask, maxiter: int, tolerance: float = 1e-10
) -> tuple[Floats, float, int]:
    """Climb as `_optimum.ascend` does."""
    if not isinstance(objective.space, _ConditionedSpace):
        return _optimum.ascend(objective, start, free, maxiter, tolerance)
    view = _View(objective, objective.space, free)
    x, llf, used = _optimum.ascend(view, view.inverse @ start, free, maxiter, tolerance)
    _ARRIVALS[objective] = view, free.copy(), x
    return view.basis @ x, llf, used


def settle(
    objective: Objective,
    theta: Floats,
    free: Mask,
    maxiter: int,
    used: int = 0,
    vanishing: Callable[[Floats], Mask] | None = None,
) -> Optimum:
    """Check a maximum as `_optimum.settle` does."""
    if not isinstance(objective.space, _ConditionedSpace):
        return _optimum.settle(objective, theta, free, maxiter, used, vanishing)
    view, climbed, x = _ARRIVALS.pop(objective, (None, free, theta))
    if view is None or (climbed != free).any() or (view.basis @ x != theta).any():
        view = _View(objective, objective.space, free)
        x = view.inverse @ theta
    found = _optimum.settle(view, x, free, maxiter, used, vanishing)
    return _moved(found, view.basis)


def profile_limit(
    objective: Objective,
    optimum: Optimum,
    free: Mask,
    quantity: Quantity,
    side: float,
    end: float,
    z: float,
    restarts: Sequence[Floats] = (),
) -> float:
    """Find a limit as `_profile.profile_limit` does."""
    if isinstance(objective.space, _ConditionedSpace):
        objective = view = _View(objective, objective.space, free)
        optimum, quantity = _moved(optimum, view.inverse), partial(_along, quantity, view.basis)
        restarts = [view.inverse @ start for start in restarts]
    return _profile.profile_limit(objective, optimum, free, quantity, side, end, z, restarts)


def _along(quantity: Quantity, basis: Floats, x: Floats) -> tuple[float, Floats]:
    value, slope = quantity(basis @ x)
    return value, slope @ basis
