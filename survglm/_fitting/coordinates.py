"""Search in conditioned coordinates, and take and give parameters in the user's terms.

A covariate such as the calendar year makes its slope and the intercept almost collinear, and
differences of the score would then be lost to rounding. But limits and held values are stated in
the user's terms. So each search changes to coordinates that condition just its free coefficients.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from survglm._base import Floats, Ints, Mask, inverted, multiply
from survglm._fitting.objective import Maximum
from survglm._fitting.space import Space
from survglm._fitting.summed import Contributions, Score, UnitSums

_COARSE = 1e4
"""If the user's terms lose more than this factor to rounding, very short steps measure nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionedSpace(Space):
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


def holding(space: Space, start: Floats, values: Mapping[int, float], free: Mask) -> Floats:
    """Put in held values, and let free coefficients keep the predictor as near as they can.

    Otherwise a slope held for the calendar year would start every hazard at 0 or infinity.
    """
    theta = start.astype(float)
    theta[list(values)] = list(values.values())
    if isinstance(space, ConditionedSpace) and values:
        mixed, weighted = space.mixed(free), space.sizes[:, None] * space.inverse
        if len(mixed):
            basis, triangle = np.linalg.qr(weighted[:, mixed])
            theta[mixed] -= linalg.solve_triangular(triangle, weighted @ (theta - start) @ basis)
    return theta


class _View(UnitSums):
    """The likelihood of x, where theta = basis x.

    The basis mixes only free regression coefficients, which have no limits. So a parameter that
    is held, or has limits, is the same in both terms.
    """

    def __init__(self, objective: UnitSums, space: ConditionedSpace, free: Mask) -> None:
        mixed = space.mixed(free)
        weighted = space.inverse[:, mixed] * space.sizes[:, None]
        self.inverse, self._coarse = np.eye(len(free)), False
        if len(mixed):  # Gram-Schmidt: each free column loses its regression on the earlier ones
            triangle = np.linalg.qr(weighted, mode="r")
            self.inverse[np.ix_(mixed, mixed)] = triangle / np.diag(triangle)[:, None]
            self._coarse = bool((np.abs(weighted).max(axis=0) > _COARSE * space.sizes[mixed]).any())
        self.basis = inverted(self.inverse)
        change = space.inverse @ self.basis
        metric = change.T @ space.own_metric @ change
        super().__init__(
            [(units, partial(_through, self.basis, each)) for units, each in objective.batches],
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


def moved(optimum: Maximum, matrix: Floats) -> Maximum:
    """Express a maximum in other terms."""
    point, root, flat = (matrix @ part for part in (optimum.point, optimum.root, optimum.flat))
    return optimum._replace(point=point, root=root, flat=flat)


def conditioned(objective: UnitSums, free: Mask) -> tuple[UnitSums, Floats, Floats]:
    """Return the likelihood in the search's terms, the way from those, and the way to them."""
    if not isinstance(objective.space, ConditionedSpace):
        return objective, np.eye(len(free)), np.eye(len(free))
    view = _View(objective, objective.space, free)
    return view, view.basis, view.inverse
