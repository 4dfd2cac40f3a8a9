"""Choose smoothing parameters by REML, in few passes over the data.

Each round climbs the `Laplace` criterion, which needs no data, and then moves the coefficients to
their new maximum. The rounds end where the exact gradient vanishes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Mask
from survglm._fitting.information import Information, Inverse
from survglm._fitting.laplace import Expansion, Laplace, Trial

Evaluate = Callable[[Floats], tuple[float, Floats, Information]]
"""One pass over the data: the log-likelihood, its score and its information."""
Slope = Callable[[Floats, Inverse], Floats | None]
"""At a point, the gradient of the trace of an inverse times the information, if that is known."""

_ROUGH, _NEAR, _SETTLED, _AT_ROUNDING = 3.0, 1e-4, 1e-13, 1e-8
"""Squared distances from the coefficients' maximum, in standard errors."""
_STILL = 1e-3
"""The last round moves less than this, in degrees of freedom and in standard errors."""
_RANGE = np.log(1e8)
"""How far beyond the information a penalty may go, above or below."""
_DIFFERENCE, _ASIDE = 1e-4, 0.05
"""The steps of differences: in the coefficients, in standard errors, and in a log sp."""
_FIRMER = 2.0
"""How much higher the first log sp is, if the likelihood is not concave."""
FLAT = 1e-4
"""With less curvature than this, a smoothing parameter has run off to a limit."""


class Chosen(NamedTuple):
    """Where the search ended. ``trial`` is None if the information there is singular.

    ``curvature`` is minus the criterion's second derivatives in the log smoothing parameters.
    """

    expansion: Expansion
    trial: Trial | None
    curvature: Floats
    converged: bool
    iterations: int


class Reml:
    """A search, for the diagonal penalty ``held + weights @ sp``."""

    def __init__(
        self,
        evaluate: Evaluate,
        weights: Floats,
        held: Floats,
        maxiter: int,
        slope: Slope | None,
        concave: bool = True,
    ) -> None:
        self.evaluate, self.weights, self.held, self.slope = evaluate, weights, held, slope
        self.maxiter, self.iterations, self.concave = maxiter, 0, concave

    def run(self, start: Floats, variances: Mask) -> Chosen:
        """Search from some coefficients. The curvature is exact for those marked ``variances``."""
        level = np.zeros(len(start))
        model = Laplace(self._expand(start), self.weights, self.held, level, self.concave)
        log_sp = self._range(model.around)[1]
        if not self.concave:
            model, log_sp = self._eased_in(model, log_sp + _FIRMER)
        trial, still = model.at(log_sp), not len(log_sp)
        if trial is not None and not still:
            model, trial, _ = self._settle(model, trial, _ROUGH)
            model, trial, still = self._choose(model, trial)
        if trial is None:
            return Chosen(model.around, None, np.zeros((0, 0)), False, 0)
        model, trial, settled = self._settle(model, trial, _SETTLED)
        converged = still and settled and not self._held_back(model, trial)
        iterations = self.iterations
        curvature = self._curvature(model, trial, variances & converged)
        return Chosen(model.around, trial, curvature, converged, iterations)

    def _eased_in(self, model: Laplace, log_sp: Floats) -> tuple[Laplace, Floats]:
        """Stiffen the penalties until they outweigh any negative curvature, then ease the held."""
        for _ in range(30):
            for raised in np.arange(0.0, 25.0, 0.5):
                stiffer = replace(model, held=self.held * np.exp(raised))
                if (trial := stiffer.safely_at(log_sp + raised)) is not None:
                    break
            else:
                break
            log_sp = trial.log_sp
            if not raised or not self.held.any():
                break
            model = replace(model, around=self._settle(stiffer, trial, _NEAR)[0].around)
        return model, log_sp

    def _held_back(self, model: Laplace, trial: Trial) -> bool:
        """Say whether it was negative curvature that stopped the search, and no peak."""
        if self.concave or not len(trial.log_sp):
            return False
        falling = model.derivatives(trial)[0] < -0.05
        return bool(falling.any()) and model.safely_at(trial.log_sp - _ASIDE * falling) is None

    def _curvature(self, model: Laplace, trial: Trial, exact: Mask) -> Floats:
        """Add to some rows of the expansion's curvature what the change in H brings."""
        if not len(exact):
            return np.zeros((0, 0))
        curvature = model.derivatives(trial)[1]
        exact, missed = exact & (np.diag(curvature) > FLAT), np.zeros_like(curvature)
        for j in np.flatnonzero(exact):
            beside = model.at(trial.log_sp + _ASIDE * (np.arange(len(exact)) == j)) or trial
            there, found, _ = self._settle(model, beside, _AT_ROUNDING)
            there = replace(there, slope=self._slope(there, found))
            gradient = there.derivatives(there.at(found.log_sp) or found)[0]
            missed[j] = (model.derivatives(beside)[0] - gradient) / _ASIDE
        return curvature + (missed + missed.T) / (1 + np.outer(exact, exact))

    def _expand(self, point: Floats) -> Expansion:
        with np.errstate(all="ignore"):
            return Expansion(point, *self.evaluate(point))

    def _range(self, around: Expansion) -> Floats:
        """Return the lowest, the first and the highest log smoothing parameters.

        They are set against the information, so no unit matters. The first leaves a smooth
        most of its degrees of freedom, as mgcv's does: from a straight line, a search would miss
        a curve that turns often.
        """
        sizes, found = around.information.diagonal, np.zeros((3, self.weights.shape[1]))
        for j, weights in enumerate(self.weights.T):
            seen = (weights > 0) & (sizes > 0) & np.isfinite(sizes)
            if seen.any():
                ratios = np.log(sizes[seen] / weights[seen])
                middle = np.quantile(ratios, 0.2)
                found[:, j] = max(ratios.min(), middle - 15) - _RANGE, middle, ratios.max() + _RANGE
        return found

    def _settle(self, model: Laplace, trial: Trial, within: float) -> tuple[Laplace, Trial, bool]:
        """Take Newton's steps in the coefficients, halving any that does not climb."""
        previous, penalty = np.inf, trial.penalty
        while True:
            point, llf, score, _ = model.around
            distance = float(trial.step @ (score - penalty * point))
            if distance < within or previous / 4 < distance < _AT_ROUNDING:
                return model, trial, True
            if self.iterations >= self.maxiter or not np.isfinite(distance):
                return model, trial, False
            floor = llf - penalty @ point**2 / 2 - 1e-11 * (1 + abs(llf))
            for halvings in range(40):
                there = self._expand(point + trial.step / 2**halvings)
                if there.llf - penalty @ there.point**2 / 2 >= floor and there.information.finite:
                    moved = replace(model, around=there)
                    if (found := moved.at(trial.log_sp)) is not None:
                        break
            else:
                return model, trial, distance < _AT_ROUNDING
            model, trial, previous = moved, found, distance
            self.iterations += 1

    def _choose(self, model: Laplace, trial: Trial) -> tuple[Laplace, Trial, bool]:
        """Go to a peak, and then to a higher one if the expansion there shows any."""
        lower, first, upper = self._range(model.around)
        if self.concave:  # or else the expansion holds too near its point for such a leap
            trial = model.climb(model.at(first) or trial, lower, upper)
        model, trial, _ = self._settle(model, trial, _NEAR)
        model, trial, still = self._rounds(model, trial, lower, upper)
        if still and (higher := model.higher_peak(trial, lower, upper)) is not None:
            other = self._rounds(*self._settle(model, higher, _NEAR)[:2], lower, upper)
            if other[2] and other[1].value > trial.value:
                return other
        return model, trial, still

    def _rounds(
        self, model: Laplace, trial: Trial, lower: Floats, upper: Floats
    ) -> tuple[Laplace, Trial, bool]:
        """Follow the exact gradient, shortening the reach when a round gains too little."""
        reach, knee = np.inf if self.concave else 1.0, upper - _RANGE
        for _ in range(self.maxiter):
            model = replace(model, slope=self._slope(model, trial))
            trial = model.at(trial.log_sp) or trial
            while True:
                here = _flattened(trial.log_sp, knee)
                low, high = (
                    np.clip(_unflattened(here + side * reach, knee), lower, upper)
                    for side in (-1, 1)
                )
                aim = model.climb(trial, low, high)
                aim = model.off_plateau(aim, np.maximum(knee + 4, low), low, high)
                shift = aim.step - trial.step
                moved = shift @ (model.around.information.times(shift) + aim.penalty * shift)
                size = max(np.sqrt(abs(moved)), np.abs(aim.edf - trial.edf).sum())
                if size < _STILL:
                    return model, aim, True
                there, found, settled = self._settle(model, aim, min(_NEAR, size**2 / 100))
                if not settled and (self.concave or self.iterations >= self.maxiter):
                    return there, found, False
                gain = found.value - trial.value + 1e-8 + 1e-13 * abs(trial.value)
                gain = gain if settled else -np.inf
                went = np.abs(_flattened(aim.log_sp, knee) - here).max()
                reach = went / 2 if gain < (aim.value - trial.value) / 2 else 2 * reach
                if gain > 0:
                    break
            model, trial = there, found
        return model, trial, False

    def _slope(self, model: Laplace, trial: Trial) -> Floats:
        """Return the gradient of log|H + S| in the coefficients.

        Unless the objective knows it, it is measured along the ways in which the smoothing
        parameters move the coefficients, which is all that the criterion's gradient needs.
        """
        point, information, inverse = model.around.point, model.around.information, trial.inverse
        if self.slope is not None and (known := self.slope(point, inverse)) is not None:
            return known
        moves = model.movements(trial)
        pushes = information.times(moves) + trial.penalty[:, None] * moves
        sizes = np.sqrt(np.abs(np.einsum("ij,ij->j", moves, pushes)))
        moves, pushes = (part[:, sizes > 0] / sizes[sizes > 0] for part in (moves, pushes))
        values, axes = np.linalg.eigh(moves.T @ pushes)
        axes = axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
        traces = [
            self.evaluate(point + _DIFFERENCE * move)[2].trace(inverse) for move in (moves @ axes).T
        ]
        return pushes @ axes @ (np.array(traces) - information.trace(inverse)) / _DIFFERENCE


def _flattened(log_sp: Floats, knee: Floats) -> Floats:
    """Measure distance so that all beyond the ``knee``, where little changes, counts as 1."""
    return np.minimum(log_sp, knee) - np.expm1(np.minimum(knee - log_sp, 0.0))


def _unflattened(place: Floats, knee: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(place, knee) - np.log1p(-np.clip(place - knee, 0.0, 1.0))
