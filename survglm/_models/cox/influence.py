"""How each independent unit moves any weighted sum of a baseline's jumps.

With sampling weights, and in Fine and Gray's model, the jumps are correlated. A fit keeps the
variance of each stratum's curve at each time. Whatever joins times or strata needs the rows.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from survglm._base import Floats
from survglm._curves import CurveModel
from survglm._inference import Fitted

_MOST_ENTRIES = 300_000_000
"""Rows times points of curves."""


class RowInfluence(ABC):
    """The infinitesimal jackknife of a fit's baseline."""

    in_slopes: ClassVar[bool] = False
    """Whether the baseline's slopes already hold its regression on the coefficients."""

    def __init__(self, fit: Fitted[CurveModel]) -> None:
        self._fit = fit

    @property
    @abstractmethod
    def scores(self) -> Floats:
        """The rows of the sandwich, times the root: the units', then any for a penalty."""

    @abstractmethod
    def moves(self, added: Floats) -> Floats:
        """Return units by sums, at fixed coefficients. ``added`` is sets by sums of the terms."""

    @cached_property
    def _regression(self) -> Floats:
        scores = self.scores
        if not np.isfinite(scores).all():
            return scores.T * np.nan
        return np.asarray(np.linalg.pinv(scores.T @ scores, 1e-12) @ scores.T)

    def split(self, added: Floats) -> tuple[Floats, Floats]:
        """Return the moves that the scores leave unexplained, and what the rest adds to slopes."""
        moves, solution = self.moves(added), self._fit.solution
        regression = self._regression[:, : len(moves)] @ moves
        left = -self.scores @ regression
        left[: len(moves)] += moves
        shifts = regression.T @ np.linalg.pinv(solution.maximum.root)
        return left, solution.coefficients.slopes_for_user(shifts) * (not self.in_slopes)

    def obstacle(self, points: int) -> str:
        """Say why so many sums cannot have errors, if they cannot."""
        if not self._fit.has_data:
            return "they need the data, which remove_data() took out"
        if points * self._fit.account.rows_used > _MOST_ENTRIES:
            return "each point takes a pass over the data, so ask for fewer times="
        return ""
