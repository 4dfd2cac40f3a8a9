"""The levels of a fitted model's cumulative hazards at which its people have events."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from survglm._base import Floats, Ints, Mask
from survglm._fitting import Objective
from survglm._models.frailty import SharedLikelihood
from survglm._models.parametric import CureLikelihood
from survglm._models.pedigree import PedigreeLikelihood
from survglm._models.twins import (
    CorrelatedGamma,
    Frank,
    PairLikelihood,
    PositiveStable,
    Terms,
    cells,
)
from survglm.errors import ArgumentError, DataError
from survglm.simulate._latent import (
    frailties,
    frank_thresholds,
    stable_thresholds,
    susceptible_twins,
    thresholds,
    twin_thresholds,
)

_ROUNDS, _POOL, _FEWEST_EFFECTIVE = 20_000, 20_000, 20
_MOST_DRAWS = 20_000_000
"""The most log frailties that are proposed for one pedigree."""
_IMPROBABLE = (
    "Under the fitted model, the probands' data and the event-free entry of some families are too "
    "improbable to draw frailties given them. bootstrap() resamples the families instead."
)


class Given(NamedTuple):
    """What a simulation holds fixed about its people.

    Attributes
    ----------
    person, unit : each one's position in the model, and their family or pair.
    probands : those whose whole outcome is kept. The others are only event-free at entry.
    hazard, events : causes by people, up to entry or, for probands, up to exit.
    reach : causes by people, the cumulative hazard at the end of follow-up.
    """

    person: Ints
    unit: Ints
    probands: Mask
    hazard: Floats
    events: Floats
    reach: Floats


def fitted_thresholds(
    rng: np.random.Generator, model: Objective, theta: Floats, given: Given
) -> Floats:
    """Return causes by people of the cumulative hazards at which they have each event.

    Those of probands mean nothing.
    """
    if isinstance(model, PairLikelihood):
        return _pairs(rng, model, theta, given)
    person, unit, before = given.person, given.unit, given.hazard
    risk = np.ones(before.shape)
    if isinstance(model, CureLikelihood):
        p, q = (v[person] if np.ndim(v) else v for v in model.susceptibility.at(theta))
        prone = p * np.exp(-before)  # Bayes' rule, given no event before entry
        risk = 1.0 * (rng.uniform(size=len(person)) * (prone + q) <= prone)
    elif isinstance(model, SharedLikelihood):
        events, hazard = np.bincount(unit, given.events[0]), np.bincount(unit, before[0])
        risk = shared_given(rng, model.distribution, theta[model.index], events, hazard)[None, unit]
    elif isinstance(model, PedigreeLikelihood):  # without weights, people keep their positions
        for members, matrices in model.families:
            covariance = np.tensordot(theta[model.variances], matrices, 1)
            logs = normal_given(rng, covariance, given.events[0, members], before[0, members])
            risk[0, members] = np.exp(logs)
    return before + thresholds(rng, risk)


def shared_given(
    rng: np.random.Generator, kind: str, value: float, events: Floats, hazard: Floats
) -> Floats:
    """Draw families' frailties Z from their law times Z^events exp(-Z hazard).

    Rejection settles most; the families with the least likely data resample a large pool.
    """
    prior = partial(frailties, rng, kind, value)
    if not value:
        return np.ones(len(hazard))
    if kind == "gamma":
        return rng.gamma(1 / value + events, value) / (1 + value * hazard)
    found, left = np.empty(len(hazard)), np.arange(len(hazard))
    for _ in range(200):
        found[left] = prior(len(left))
        count, expected = events[left], found[left] * hazard[left]
        # The log of a Poisson likelihood at its peak, less that at the proposal.
        shortfall = xlogy(count, count) - count - xlogy(count, expected) + expected
        left = left[rng.exponential(size=len(left)) < shortfall]
        if not len(left):
            return found
    pool = prior(_POOL)
    logs = np.log(pool)
    for family in left:
        weights = events[family] * logs - pool * hazard[family]
        weights = np.exp(weights - weights.max())
        weights /= weights.sum()
        if events[family] and weights @ weights > 1 / _FEWEST_EFFECTIVE:
            raise DataError(_IMPROBABLE)
        found[family] = rng.choice(pool, p=weights)
    return found


def normal_given(
    rng: np.random.Generator, covariance: Floats, events: Floats, hazard: Floats
) -> Floats:
    """Draw one family's log frailties b from a normal law times exp(sum of d b - H exp b).

    That exponent is concave, so its tangent at any point bounds it. The normal law times the
    tangent is a shifted normal, from which rejection is exact; the mode only makes it quick.
    """
    values, vectors = np.linalg.eigh(covariance)
    root, size = vectors * np.sqrt(np.maximum(values, 0.0)), len(covariance)
    mode = np.zeros(size)
    for _ in range(50 if hazard.any() else 0):
        rate = hazard * np.exp(mode)
        step = np.linalg.solve(
            np.eye(size) + covariance * rate, covariance @ (events - rate) - mode
        )
        mode += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 0.01:
            break
    rate, batch, drawn = hazard * np.exp(mode), 2, 0
    while drawn < _MOST_DRAWS:
        logs = covariance @ (events - rate) + rng.normal(size=(batch, size)) @ root.T
        kept = rng.exponential(size=batch) >= (np.expm1(logs - mode) - (logs - mode)) @ rate
        if kept.any():
            return logs[kept.argmax()]
        drawn, batch = drawn + logs.size, min(4 * batch, 1_000)
    raise DataError(_IMPROBABLE)


def _pairs(rng: np.random.Generator, model: PairLikelihood, theta: Floats, given: Given) -> Floats:
    person, unit = given.person, given.unit
    twin, size = model.pairs.place[person] // model.units.size, unit.max() + 1
    (entered, events, reach), p = np.zeros((3, len(given.hazard), 2, size)), np.ones((2, size))
    entered[:, twin, unit], events[:, twin, unit] = given.hazard, given.events
    reach[:, twin, unit] = given.reach
    kind = np.zeros(size, dtype=np.intp)
    kind[unit] = model.units.spread(model.pairs.kind)[person]
    if model.susceptibility:
        chance = model.susceptibility.at(theta)[0]
        p[twin, unit] = chance[person] if np.ndim(chance) else chance
    with np.errstate(all="ignore"):
        association = None if model.joint.association is None else theta[model.joint.association]
        both = cells(p[0], p[1], association).chances[0]
    both = np.fmin(np.fmax(both, np.maximum(p.sum(axis=0) - 1, 0.0)), p.min(axis=0))
    found, led = np.full_like(entered, np.inf), np.bincount(unit, given.probands) > 0
    for own in (0, 1):
        if len(some := unit[led[unit] & ~given.probands & (twin == own)]):
            terms = partial(model.joint.terms, theta, kind=kind[some], p=list(p[:, some]))
            known = (each[..., some] for each in (entered, events, reach))
            found[:, own, some] = _co_twins(rng, terms, own, *known)
    left = np.flatnonzero(~led)
    for _ in range(_ROUNDS):
        if not len(left):
            return found[:, twin, unit]
        prone = susceptible_twins(rng, p[0, left], p[1, left], both[left], len(left))
        found[..., left] = np.where(
            prone, _joint(rng, model, theta[model.joint.columns], kind[left]), np.inf
        )
        left = left[(found[..., left] <= entered[..., left]).any(axis=(0, 1))]
    raise DataError("Under the fitted model some pairs could hardly have been event-free at entry.")


@np.errstate(all="ignore")
def _co_twins(
    rng: np.random.Generator,
    terms: Callable[[Floats, Floats], tuple[Terms, Floats]],
    twin: int,
    hazards: Floats,
    events: Floats,
    reach: Floats,
) -> Floats:
    """Invert a twin's survival given the proband, and for a second cause given the first too.

    The arrays are causes by twins by pairs. A threshold beyond ``reach`` is infinite.
    """
    found = np.empty_like(hazards[:, twin])
    for cause in range(len(hazards)):
        low, high = hazards[cause, twin].copy(), reach[cause, twin]
        level = terms(hazards, events)[0].logs - rng.exponential(size=len(low))
        if not np.isfinite(level).all():
            raise DataError(_IMPROBABLE)
        hazards[cause, twin] = high
        happens = terms(hazards, events)[0].logs < level
        for _ in range(45):
            hazards[cause, twin] = middle = (low + high) / 2
            later = terms(hazards, events)[0].logs >= level
            low, high = np.where(later, middle, low), np.where(later, high, middle)
        hazards[cause, twin], events[cause, twin] = high, happens
        found[cause] = np.where(happens, high, np.inf)
    return found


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
