"""A fitted model's cumulative hazards, as a table that can be read in both directions."""

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, patterns
from survglm._curves import CurveModel, NewPeople
from survglm._fitting import Objective
from survglm._followup import FollowUp
from survglm._formula import sorted_codes
from survglm._hazards import RateCurves, columns_needed
from survglm._inference import Fitted
from survglm._models.parametric import CureLikelihood, HazardLikelihood
from survglm.errors import TooLargeError

_MOST_ENTRIES, _CHUNK = 100_000_000, 500
_HUGE = 1e290


class HazardTable:
    """Causes by covariate patterns by times. Between the times, hazards are constant.

    A piecewise-exponential model is exact, since each pattern's times hold all its cuts. Where
    the fit has no rate, because no one was at risk, the hazard is 0.
    """

    def __init__(self, fit: Fitted[CurveModel], follow: FollowUp) -> None:
        objective = fit.solution.objective
        likelihood = objective if isinstance(objective, HazardLikelihood) else None
        smooth = likelihood is not None and bool(follow.scales or likelihood.cohort.baseline)
        grid, names = _grid(follow, smooth), covariates(fit)
        frame = follow.sample.frame(names)
        found = patterns([sorted_codes(frame[name])[0] for name in names], len(frame))
        if found.size * len(grid) > _MOST_ENTRIES:
            raise TooLargeError(
                f"Simulating from this fit needs curves for {found.size:,} patterns of "
                f"covariates, and the limit is {_MOST_ENTRIES // len(grid):,}. "
                "Round the continuous covariates."
            )
        self.pattern, people = found.codes, frame.iloc[found.examples]
        chunks = [people.iloc[j : j + _CHUNK] for j in range(0, len(people), _CHUNK)]
        with np.errstate(all="ignore"):
            if likelihood:
                self.times = np.broadcast_to(grid, (len(people), len(grid)))
                steps = [_likelihood_steps(fit, likelihood, chunk, grid) for chunk in chunks]
            else:
                parts = [_poisson_steps(fit, chunk, grid) for chunk in chunks]
                self.times, steps = np.concatenate([t for t, _ in parts]), [s for _, s in parts]
        self.values = np.concatenate([_accumulated(chunk) for chunk in steps], axis=1)

    def at(self, rows: Ints, times: Floats) -> Floats:
        """Return causes by rows of the cumulative hazard."""
        pattern = self.pattern[rows]
        return np.array([_interpolate(self.times, v, pattern, times) for v in self.values])

    def when(self, cause: int, rows: Ints, levels: Floats) -> Floats:
        """Return the times at which rows reach levels that lie within the table."""
        return _interpolate(self.values[cause], self.times, self.pattern[rows], levels)


def covariates(fit: Fitted[object]) -> list[str]:
    """Return the columns on which a fit's hazards depend, offsets and time scales included."""
    return list(dict.fromkeys(n for p in fit.predictors for n in columns_needed(p, fit.timeline)))


def last_onset(objective: Objective) -> float:
    """Return the time by which a model rules that the susceptible have had their onset."""
    return objective.tail if isinstance(objective, CureLikelihood) else np.inf


def _grid(follow: FollowUp, smooth: bool) -> Floats:
    last, episodes = follow.span[1], follow.episodes
    points = [0.0, last, *follow.axis.cuts[follow.axis.cuts < last]]
    if smooth:
        points += [*np.linspace(0, last, 400), *np.geomspace(1e-9 * last, last / 20, 150)]
        points += [*np.quantile(episodes.exit[episodes.status > 0], np.linspace(0, 1, 100))]
    return np.unique(points)


def _poisson_steps(
    fit: Fitted[object], people: pd.DataFrame, grid: Floats
) -> tuple[Floats, Floats]:
    """Return people by times, and causes by people by the hazard from each time to the next."""
    curves = RateCurves(fit.predictors[0], fit.timeline)
    paths = curves.paths(people)
    points = [fit.timeline.axes[name].cuts - at[:, None] for name, at in paths.origins.items()]
    times = np.sort(np.clip(np.hstack([np.tile(grid, (len(people), 1)), *points]), 0, grid[-1]))
    offsets = list(curves.predictor.design.offsets)
    rates = curves.rates(paths, (times[:, 1:] + times[:, :-1]) / 2, offsets)[0]
    return times, rates.swapaxes(0, 1) * np.diff(times)


def _likelihood_steps(
    fit: Fitted[CurveModel], likelihood: HazardLikelihood, people: pd.DataFrame, grid: Floats
) -> Floats:
    """Return causes by people by the hazard from each time to the next."""
    offsets = [label for predictor in fit.predictors for label in predictor.design.offsets]
    new = NewPeople(fit, people, offsets, fit.estimates.point)
    still = np.zeros(len(new.point))
    found = []
    for cause, curves in enumerate(likelihood.hazard_curves()):
        steps = np.diff(new.hazard(curves, grid[1:], True, cause)(still), prepend=0.0)
        if np.isnan(steps).any():  # one stretch without a rate hides all the later ones
            rates = new.hazard(curves, (grid[1:] + grid[:-1]) / 2, False, cause)(still)
            steps = np.where(np.isnan(steps), rates * np.diff(grid), steps)
        found.append(np.where(grid[1:] > last_onset(likelihood), 0.0, steps))
    return np.array(found)


def _accumulated(steps: Floats) -> Floats:
    steps = np.clip(np.nan_to_num(steps), 0.0, _HUGE)
    return np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)


def _interpolate(known: Floats, wanted: Floats, pattern: Ints, points: Floats) -> Floats:
    """Read each point off its own pattern's row of two tables that never decrease."""
    # A bisection of all rows at once, as np.interp takes only one table.
    low, high = np.zeros(len(points), dtype=np.intp), np.full(len(points), known.shape[1] - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        below = (known[pattern, middle] < points) | (middle == low)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    width = known[pattern, high] - known[pattern, low]
    share = (points - known[pattern, low]) / np.where(width > 0, width, np.inf)
    return wanted[pattern, low] + share * (wanted[pattern, high] - wanted[pattern, low])
