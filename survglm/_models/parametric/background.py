"""A population's hazard beside a model's own, and the checks that such an excess hazard needs."""

import copy
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from survglm._base import Floats, Mask, bad_rows
from survglm._fitting import Search, infinite_note
from survglm._hazards import Cohort, HazardModel, ParametricHazard
from survglm._inference import Excess
from survglm.errors import DataError

FAINT, _GONE = 1e-4, 1e-14
"""Shares of a death's hazard: one that may be on its way to 0, and one that has arrived."""
_LEFT_OVER = 0.01


def described(cohort: Cohort) -> Excess | None:
    """Set the deaths against those of the background, if there is one."""
    if (background := cohort.background) is None:
        return None
    rows, weights = cohort.follow.episodes, cohort.follow.weights
    weights = np.ones(len(rows)) if weights is None else weights
    expected = None if background.expected is None else float(weights @ background.expected)
    deaths = weights * (rows.status > 0)
    return Excess.of(background.label, deaths, background.at_exit, rows.exit, expected)


def with_background(
    population: Floats, died: Mask, log_excess: Floats, sign: Floats | float
) -> tuple[Floats, Floats]:
    """Return log(b + h) for the deaths and 0 for others, and the share h / (b + h).

    ``population`` is log b, and h is ``sign * exp(log_excess)``.
    """
    larger = np.maximum(population, log_excess)
    own = sign * np.exp(log_excess - larger)
    both = np.exp(population - larger) + own
    return np.where(died, larger + np.log(both), 0.0), np.where(died, own / both, 0.0)


def excess_start(hazard: HazardModel, population: Floats, spread: float) -> tuple[Floats, Floats]:
    """Start from the deaths that the population does not explain. Also returns their shares.

    A death's share is 1 - b / m, where m is the crude death rate around its time.
    """
    follow, people = hazard.follow, hazard.people
    rows, died = follow.episodes, follow.episodes.status > 0
    weights = np.ones(len(rows)) if follow.weights is None else follow.weights
    rates = people.spread(np.exp(population))
    edges = np.unique(np.quantile(rows.exit[died], np.linspace(0, 1, 7)[1:-1]))
    shares = np.zeros(len(rows))
    for start, stop in zip([-np.inf, *edges], [*edges, np.inf], strict=True):
        time = weights * (np.clip(rows.exit, start, stop) - np.clip(rows.entry, start, stop))
        here = died & (start < rows.exit) & (rows.exit <= stop)
        if here.any():  # the rate at exit stands in for the rates before it
            shares[here] = np.clip(1 - (time @ rates) / weights[here].sum(), 0.05, 1.0)
    thinned = copy.copy(hazard)
    thinned.follow = copy.copy(follow)
    thinned.follow.weights = weights * np.where(died, shares, 1.0)
    return thinned.starts(spread), people.total(shares)


def require_excess(search: Search, llf_without: float) -> None:
    """Refuse a fit that has no excess anywhere, and warn of one that chance would explain."""
    gain, size = search.optimum.llf - llf_without, int(search.free.sum())
    if not size or (search.fixed and gain < 0):
        return
    if gain < 1e-3:
        raise DataError(
            "These people die no faster than the background, so the excess hazard is 0 or "
            "negative, and this model has nothing to describe. Check that the rates are per "
            "person and per unit of the follow-up time. sg.kaplan_meier with background= allows "
            "net survival above 1."
        )
    if 2 * gain < special.chdtri(size, 0.05):
        search.warnings.append(
            "There is no clear excess over the background: an excess hazard of 0 fits within "
            f"{gain:.2f} log-likelihood units. The estimates may describe chance, and their "
            "standard errors are unreliable. Check the unit of the rates, or simplify the model."
        )


def find_zero_excess(
    cohort: Cohort, hazard: HazardModel, columns: slice, search: Search, faint: Mask, proper: bool
) -> None:
    """Recognise coefficients that send some people's excess to 0, and take them to infinity.

    Those people's deaths, which are ``faint``, then belong to the population. So the directions
    are those that the same hazard would have, were these deaths censored.
    In a ``proper`` model, which has a cure fraction, that may leave the fraction without meaning.
    """
    rows, optimum = hazard.follow.episodes, search.optimum
    lost = cohort.people.spread(faint) & (rows.status > 0)
    held_there = any(0 <= j - columns.start < len(hazard.design.names) for j in search.fixed)
    if held_there or not lost.any() or not rows.status[~lost].any():
        return
    same = copy.copy(cohort)
    same.baseline = hazard.family if isinstance(hazard, ParametricHazard) else None
    try:
        thinned = same.hazard(replace(rows, status=rows.status * ~lost), proper=proper)
    except DataError:
        return
    structure = thinned.structure
    if structure.recession.shape[1] <= hazard.structure.recession.shape[1]:
        return
    cone = structure.cone
    onward = optimize.linprog(-cone.sum(axis=0), cone, -np.ones(len(cone)), bounds=(None, None))
    if not onward.success:
        return
    direction = np.zeros(len(optimum.point))
    moved = structure.for_user(structure.recession) @ onward.x
    direction[columns.start : columns.start + len(moved)] = moved / np.abs(moved).max()

    def logs(theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return hazard.evaluate(theta[columns]).log_hazard[faint]

    before, step = logs(optimum.point), 2.0**-12
    for _ in range(60):  # a covariate's unit is unknown, so the step is found by doubling
        fall = before - logs(optimum.point + step * direction)
        falling = ~(np.abs(fall) < 1e-9)
        if falling.any() and not (fall[falling] < np.log(FAINT / _GONE)).any():
            break
        step *= 2
    theta, held, free = optimum.point + step * direction, columns.start + thinned.held, search.free
    search.free = free.copy()
    search.free[columns.start + hazard.held], search.free[held] = True, False
    limit = search.settled(theta, {})
    if limit.llf < optimum.llf - 1e-6 or not limit.converged:
        search.free = free
        return
    search.optimum, search.parts[columns.start] = limit, structure
    zero = np.zeros(len(faint), dtype=bool)
    zero[np.flatnonzero(faint)[falling]] = True
    search.warnings.append(
        f"{infinite_note(structure)} They set apart people or intervals with no more deaths than "
        f"the background explains ({bad_rows(zero, cohort.sample.labels[cohort.people.last])}). "
        "Their excess is 0 or negative, and is fitted as 0. The other estimates stand. To avoid "
        "this, merge levels or intervals."
    )
    with np.errstate(all="ignore"):
        left = float(np.exp(-hazard.evaluate(limit.point[columns]).total[zero]).mean())
    if proper and left > _LEFT_OVER:
        search.weak += [p.name for p in search.objective.space.parameters[columns.stop :]]
        search.warnings.append(
            "The susceptible fraction is not identified by these data: an excess of 0 spares "
            f"{left:.0%} of the susceptible there, who cannot be told from the cured. Read the "
            "cure fraction from the level of predict(), or merge those levels or intervals."
        )
