"""Draw the thresholds of a fitted model's people, given that they were event-free at entry."""

from functools import partial
from typing import Any

import numpy as np

from survglm._arrays import Floats, Ints
from survglm.errors import ArgumentError, DataError
from survglm.frailty._copulas import Frank, PositiveStable
from survglm.frailty._correlated_gamma import CorrelatedGamma
from survglm.frailty._pair_cure import cells
from survglm.frailty._pair_model import PairModel
from survglm.frailty._shared import SharedFrailty
from survglm.likelihood._model import LikelihoodModel
from survglm.mixture._model import Cure
from survglm.simulate._latent import (
    frailties,
    frank_thresholds,
    stable_thresholds,
    susceptible_twins,
    thresholds,
    twin_thresholds,
)

_ROUNDS, _POOL = 20_000, 20_000


def fitted_thresholds(
    rng: np.random.Generator, result: Any, person: Ints, unit: Ints, before: Floats
) -> Floats:
    """Return causes by people of the cumulative hazards at which they have each event.

    ``person`` is each one's position in the model, ``unit`` their family or pair, and ``before``
    their cumulative hazards at entry.
    """
    model = result.model
    if isinstance(model, PairModel):
        return _pairs(rng, model, result._estimates.point, person, unit, before)
    risk = np.ones(before.shape)
    if isinstance(model, Cure):
        p, q = (
            v[person] if np.ndim(v) else v
            for v in model._susceptibility.at(result._estimates.point)
        )
        prone = p * np.exp(-before)
        risk = 1.0 * (rng.uniform(size=len(person)) * (prone + q) <= prone)
    elif isinstance(model, SharedFrailty):
        value = result._estimates.point[model._index]
        risk = _tilted(rng, model._kind, value, np.bincount(unit, before[0]))[None, unit]
    elif isinstance(model, LikelihoodModel):  # only the piecewise-exponential has no latent part
        raise ArgumentError(f"There is no way to simulate from a {type(model).__name__} model.")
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
    model: PairModel[Any],
    theta: Floats,
    person: Ints,
    unit: Ints,
    before: Floats,
) -> Floats:
    twin, size = model._pairs._place[person] // model._units.size, unit.max() + 1
    entered, p = np.zeros((len(before), 2, size)), np.ones((2, size))
    entered[:, twin, unit] = before
    kind = np.zeros(size, dtype=np.intp)
    kind[unit] = model._units.spread(model._pairs.kind)[person]
    if model._susceptibility:
        chance = model._susceptibility.at(theta)[0]
        p[twin, unit] = chance[person] if np.ndim(chance) else chance
    with np.errstate(all="ignore"):
        association = None if model._association is None else theta[model._association]
        both = cells(p[0], p[1], association).chances[0]
    both = np.fmin(np.fmax(both, np.maximum(p.sum(axis=0) - 1, 0.0)), p.min(axis=0))
    found, left = np.empty_like(entered), np.arange(size)
    for _ in range(_ROUNDS):
        prone = susceptible_twins(rng, p[0, left], p[1, left], both[left], len(left))
        found[..., left] = np.where(
            prone, _joint(rng, model, theta[model._joint], kind[left]), np.inf
        )
        left = left[(found[..., left] <= entered[..., left]).any(axis=(0, 1))]
        if not len(left):
            return found[:, twin, unit]
    raise DataError("Under the fitted model some pairs could hardly have been event-free at entry.")


def _joint(rng: np.random.Generator, model: PairModel[Any], theta: Floats, kind: Ints) -> Floats:
    dependence, causes = model._dependence, len(model._margins)
    if isinstance(dependence, CorrelatedGamma):
        rhos, cross = np.clip(dependence._rhos(theta), 0, 1)[:, kind], theta[-1] * (causes - 1)
        if causes == 2 and theta[:2].all():  # the optimiser keeps this limit only to a tolerance
            cross = min(cross, ((1 - rhos) * (theta[1::-1] / theta[:2])[:, None]).min())
        return twin_thresholds(rng, theta[:causes], rhos, cross, dependence.marginal)
    if isinstance(dependence, Frank):
        return frank_thresholds(rng, theta[kind])[None]
    if isinstance(dependence, PositiveStable):
        return stable_thresholds(rng, theta[kind])[None]
    raise ArgumentError(f"There is no way to simulate the dependence {dependence.label!r}.")
