"""The restricted likelihood near one point, as a function of the log smoothing parameters.

With S the penalty and H the information, Laplace's approximation (Wood 2011) is

    l(b) - b'Sb/2 + log|S|+/2 - log|H + S|/2,    where b maximises the first two terms.

Here l is its quadratic expansion, and log|H + S| is linear in b, so nothing reads the data. At
the point itself, the value and the gradient are exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Mask
from survglm._fitting.information import Information, Inverse

_LONGEST_STEP = 4.0
_SCAN = np.linspace(0.2, 1.0, 13)
_MARGIN = 0.7
_CLEARLY_HIGHER = 2.0
"""The data hardly tell apart peaks that differ by less, and the nearest is the one mgcv finds."""


class Expansion(NamedTuple):
    """The log-likelihood without its penalty, and its derivatives, at a point."""

    point: Floats
    llf: float
    score: Floats
    information: Information


class Trial(NamedTuple):
    """What some smoothing parameters give. ``step`` leads to their coefficients."""

    log_sp: Floats
    penalty: Floats
    inverse: Inverse
    step: Floats
    value: float

    @property
    def edf(self) -> Floats:
        """The diagonal of (H + S)^-1 H."""
        return 1 - self.penalty * self.inverse.diagonal


@dataclass(frozen=True, eq=False)
class Laplace:
    """The criterion around an expansion, for the penalty ``held + weights @ exp(log_sp)``.

    ``slope`` is the gradient of log|H + S| in the coefficients. Unless ``concave``, H may have
    negative curvature.
    """

    around: Expansion
    weights: Floats
    held: Floats
    slope: Floats
    concave: bool = True

    def at(self, log_sp: Floats) -> Trial | None:
        """Evaluate. None if H + S is singular."""
        point, llf, score, information = self.around
        penalty = self.held + self.weights @ np.exp(log_sp)
        if (inverse := information.inverse(penalty)) is None:
            return None
        step = inverse.times(score - penalty * point)
        gain = step @ (score - information.times(step) / 2) - penalty @ (point + step) ** 2 / 2
        volume = np.log(penalty[penalty > 0]).sum() - inverse.log_det - self.slope @ step
        return Trial(log_sp, penalty, inverse, step, float(llf + (gain + volume / 2)))

    def safely_at(self, log_sp: Floats) -> Trial | None:
        """Evaluate, unless negative curvature takes up most of the penalty.

        As H + S turns singular the criterion rises without bound, but approximates nothing.
        """
        if not self.concave:
            penalty = self.held + _MARGIN * self.weights @ np.exp(log_sp)
            if self.around.information.inverse(penalty) is None:
                return None
        return self.at(log_sp)

    def movements(self, trial: Trial) -> Floats:
        """Return the derivative of the coefficients by each log smoothing parameter."""
        parts = self.weights * np.exp(trial.log_sp)
        return -trial.inverse.times(parts * (self.around.point + trial.step)[:, None])

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """Return the gradient, and minus the second derivatives."""
        inverse, point = trial.inverse, self.around.point + trial.step
        parts, moves = self.weights * np.exp(trial.log_sp), self.movements(trial)
        shares = parts / np.where(trial.penalty > 0, trial.penalty, 1.0)[:, None]
        gradient = shares.sum(axis=0) - (point**2 + inverse.diagonal) @ parts - self.slope @ moves
        bend = (parts.T * inverse.times(self.slope)) @ moves
        curvature = shares.T @ shares - parts.T @ inverse.squared_times(parts) - bend - bend.T
        curvature += 2 * (parts.T * point) @ moves - np.diag(gradient)
        return gradient / 2, curvature / 2

    def climb(self, trial: Trial, lower: Floats, upper: Floats) -> Trial:
        """Go up to the nearest peak within limits, by Newton's method."""
        for _ in range(100):
            here, (gradient, curvature) = trial.log_sp, self.derivatives(trial)
            blocked = np.where(gradient > 0, here >= upper, here <= lower)
            step = _ascent(gradient, curvature, ~blocked & (np.abs(gradient) > 1e-10))
            if np.abs(step).max(initial=0.0) < 1e-7 or step @ gradient < 1e-12:
                break
            # Towards a straight line the criterion is a - b/sp, where Newton's steps are all 1.
            line = (np.abs(step - 1) < 0.02) & (gradient < 1e-2)
            for tried in [np.where(line, upper - here, step)] * bool(line.any()) + [
                step / 2**halvings for halvings in range(12)
            ]:
                found = self.safely_at(np.clip(here + tried, lower, upper))
                if found is not None and found.value >= trial.value - 1e-11:
                    break
            else:
                break
            trial = found
        return trial

    def off_plateau(self, trial: Trial, edge: Floats, lower: Floats, upper: Floats) -> Trial:
        """Try each huge smoothing parameter at ``edge``, since beyond it slopes are too slight."""
        for j in np.flatnonzero(trial.log_sp > edge + 4):
            found = self.safely_at(np.where(np.arange(len(edge)) == j, edge, trial.log_sp))
            if found is not None and found.value > trial.value + 1e-6:
                trial = self.climb(found, lower, upper)
        return trial

    def higher_peak(self, trial: Trial, lower: Floats, upper: Floats) -> Trial | None:
        """Look along each smoothing parameter's range for a peak that is clearly higher."""
        best = trial
        for j in range(len(lower)):
            for value in lower[j] + _SCAN * (upper[j] - lower[j]):
                found = self.safely_at(np.where(np.arange(len(lower)) == j, value, best.log_sp))
                if found is not None and found.value > best.value + _CLEARLY_HIGHER:
                    best = found
        return None if best is trial else self.climb(best, lower, upper)


def _ascent(gradient: Floats, curvature: Floats, moving: Mask) -> Floats:
    """Return Newton's step, turned uphill where the criterion is not concave."""
    step = np.zeros(len(gradient))
    if moving.any():
        curvature = curvature[np.ix_(moving, moving)]
        scale = np.sqrt(np.abs(np.diag(curvature)) + np.abs(gradient[moving]))
        values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
        along = (gradient[moving] / scale) @ axes / np.maximum(np.abs(values), 1e-6)
        step[moving] = axes @ along / scale
    return step / max(1.0, np.abs(step).max(initial=0.0) / _LONGEST_STEP)
