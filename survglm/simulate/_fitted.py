"""A fitted model's cumulative hazards, and the levels of them at which its people have events."""

from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, patterns
from survglm._curves import CurveModel, NewPeople
from survglm._fitting import Objective
from survglm._followup import FollowUp
from survglm._formula import sorted_codes
from survglm._hazards import RateCurves, columns_needed
from survglm._inference import Fitted
from survglm._models.frailty import SharedLikelihood
from survglm._models.parametric import CureLikelihood, HazardLikelihood
from survglm._models.twins import CorrelatedGamma, Frank, PairLikelihood, PositiveStable, cells
from survglm.errors import ArgumentError, DataError, TooLargeError
from survglm.simulate._latent import (
    frailties,
    frank_thresholds,
    stable_thresholds,
    susceptible_twins,
    thresholds,
    twin_thresholds,
)

_MOST_ENTRIES, _CHUNK = 100_000_000, 500
_HUGE = 1e290
_ROUNDS, _POOL = 20_000, 20_000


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


def fitted_thresholds(
    rng: np.random.Generator,
    model: Objective,
    theta: Floats,
    person: Ints,
    unit: Ints,
    before: Floats,
) -> Floats:
    """Return causes by people of the cumulative hazards at which they have each event.

    ``person`` is each one's position in the model, ``unit`` their family or pair, and ``before``
    their cumulative hazards at entry.
    """
    if isinstance(model, PairLikelihood):
        return _pairs(rng, model, theta, person, unit, before)
    risk = np.ones(before.shape)
    if isinstance(model, CureLikelihood):
        p, q = (v[person] if np.ndim(v) else v for v in model.susceptibility.at(theta))
        prone = p * np.exp(-before)  # Bayes' rule, given no event before entry
        risk = 1.0 * (rng.uniform(size=len(person)) * (prone + q) <= prone)
    elif isinstance(model, SharedLikelihood):
        value = theta[model.index]
        risk = _tilted(rng, model.distribution, value, np.bincount(unit, before[0]))[None, unit]
    return before + thresholds(rng, risk)


def _tilted(rng: np.random.Generator, kind: str, value: float, hazard: Floats) -> Floats:
    """Draw the frailties of families that have outlived a summed cumulative hazard.

    Rejection settles most; the families least likely to survive resample a large pool.
    """
    prior = partial(frailties, rng, kind, value)
    if kind == "gamma":
        return prior(len(hazard)) / (1 + value * hazard)
    found, left = np.empty(len(hazard)), np.arange(len(hazard))
    for _ in range(200):
        found[left] = prior(len(left))
        left = left[rng.exponential(size=len(left)) < found[left] * hazard[left]]
        if not len(left):
            return found
    pool = prior(_POOL)
    for family in left:
        weights = np.exp((pool.min() - pool) * hazard[family])
        found[family] = rng.choice(pool, p=weights / weights.sum())
    return found


def _pairs(
    rng: np.random.Generator,
    model: PairLikelihood,
    theta: Floats,
    person: Ints,
    unit: Ints,
    before: Floats,
) -> Floats:
    twin, size = model.pairs.place[person] // model.units.size, unit.max() + 1
    entered, p = np.zeros((len(before), 2, size)), np.ones((2, size))
    entered[:, twin, unit] = before
    kind = np.zeros(size, dtype=np.intp)
    kind[unit] = model.units.spread(model.pairs.kind)[person]
    if model.susceptibility:
        chance = model.susceptibility.at(theta)[0]
        p[twin, unit] = chance[person] if np.ndim(chance) else chance
    with np.errstate(all="ignore"):
        association = None if model.joint.association is None else theta[model.joint.association]
        both = cells(p[0], p[1], association).chances[0]
    both = np.fmin(np.fmax(both, np.maximum(p.sum(axis=0) - 1, 0.0)), p.min(axis=0))
    found, left = np.empty_like(entered), np.arange(size)
    for _ in range(_ROUNDS):
        prone = susceptible_twins(rng, p[0, left], p[1, left], both[left], len(left))
        found[..., left] = np.where(
            prone, _joint(rng, model, theta[model.joint.columns], kind[left]), np.inf
        )
        left = left[(found[..., left] <= entered[..., left]).any(axis=(0, 1))]
        if not len(left):
            return found[:, twin, unit]
    raise DataError("Under the fitted model some pairs could hardly have been event-free at entry.")


def _joint(rng: np.random.Generator, model: PairLikelihood, theta: Floats, kind: Ints) -> Floats:
    dependence, causes = model.dependence, len(model.hazards)
    if isinstance(dependence, CorrelatedGamma):
        rhos, cross = np.clip(dependence.rhos(theta), 0, 1)[:, kind], theta[-1] * (causes - 1)
        if causes == 2 and theta[:2].all():  # the optimiser keeps this limit only to a tolerance
            cross = min(cross, ((1 - rhos) * (theta[1::-1] / theta[:2])[:, None]).min())
        return twin_thresholds(rng, theta[:causes], rhos, cross, dependence.marginal)
    if isinstance(dependence, Frank):
        return frank_thresholds(rng, theta[kind])[None]
    if isinstance(dependence, PositiveStable):
        return stable_thresholds(rng, theta[kind])[None]
    raise ArgumentError(f"There is no way to simulate the dependence {dependence.label!r}.")
