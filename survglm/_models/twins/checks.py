"""What can mislead in a pair model: a higher peak, tied times, and a baseline that fits badly.

An uncertain sigma can have a higher peak further out, and tied twins leave it no highest. The
frailties take up what the baseline misses, so a poor one distorts sigma and the correlations.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from survglm._base import Floats, amount
from survglm._fitting import Search
from survglm._hazards import Cohort

_FAR = (8.0, 16.0)
_NEAR = 2.0
"""A ridge is worth exploring if its log-likelihood is this close to that of the estimate."""
_COARSE = 0.01
"""Times in whole units are coarse if they tie in this share of the pairs with two events."""
_EDGES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
"""The quantiles of the event times that part the bands. A wrong shape shows most in the tails."""
_FEWEST, _LEVEL, _MATERIAL = 50, 1e-3, 0.1


def near_peak(search: Search, sigma: int, marginal: bool) -> str:
    """Move to a higher peak nearby, and describe it."""
    found, value = search.optimum, search.optimum.point[sigma]
    if not _is_uncertain(search, sigma) or (search.objective.is_large and not (marginal and value)):
        return ""
    start = search.rough(found.point, {sigma: 2 * value or 4.0})[0]
    if not marginal:
        start = search.rough(start, {})[0]
    if marginal or start[sigma] < _FAR[0]:
        search.restart([start])
    if not (found.converged and search.optimum.llf > found.llf + 1e-3):
        return ""
    return (
        f"The likelihood has several peaks, at sigma = {value:.3g} and "
        f"{search.optimum.point[sigma]:.3g} at least, so the standard errors may be too small. "
        f"{_advice(marginal)}"
    )


def far_peak(search: Search, sigma: int, marginal: bool, starts: Callable[[], list[Floats]]) -> str:
    """Follow the ridge outwards, let go where it is highest, and describe any higher likelihood.

    The fit does not move there: the likelihood rests on a few times that nearly tie, and with
    exact ties it has no maximum.
    """
    found = search.optimum
    if search.objective.is_large or not (found.converged and _is_uncertain(search, sigma)):
        return ""
    point, rungs = found.point, []
    for held in (held for held in _FAR if held > found.point[sigma]):
        point, llf = search.rough(point, {sigma: held}, 1e-3)
        if llf > found.llf - _NEAR:  # out here there may be several ridges
            trials = [search.rough(start, {sigma: held}, 1e-3) for start in starts()]
            point, llf = max([(point, llf), *trials], key=lambda trial: trial[1])
        rungs.append((llf, held, point))
    llf, held, point = max(rungs, key=lambda rung: rung[0], default=(-np.inf, 0.0, point))
    top, highest = search.rough(point, {}) if llf > found.llf - _NEAR / 2 else (point, llf)
    if highest < found.llf + 1e-2:
        return ""
    if llf < found.llf + 1e-2:
        llf, held = highest, top[sigma]
    return (
        f"The likelihood has several peaks: it is {llf - found.llf:.2f} higher at sigma = "
        f"{held:.3g} than at the estimate {found.point[sigma]:.3g}, and reaches llf = "
        f"{highest:.3f} at sigma = {top[sigma]:.3g}, often because events are few or their times "
        "nearly tie. These data say little about sigma and the correlations. "
        f"{_advice(marginal)}"
    )


def _is_uncertain(search: Search, sigma: int) -> bool:
    error = np.linalg.norm(search.optimum.root[sigma])
    return bool(search.free[sigma] and search.optimum.point[sigma] <= 4 * error)


def _advice(marginal: bool) -> str:
    return f"Use bootstrap(), {'marginal=False, ' * marginal}or hold sigma with fit(fixed=...)."


def check_ties(times: Floats, both: Floats, troubled: bool) -> str:
    """Describe the ties of a marginal model, if times are coarse or the fit is ``troubled``.

    ``times`` are twins by pairs; ``both`` weights the pairs in which both had the same event.
    A tie's density grows with the variance of the frailty, while no other pair's need fall to 0.
    """
    tied = both @ np.isclose(times[0], times[1], rtol=1e-9, atol=0)
    seen = times[:, both > 0]
    coarse = tied >= _COARSE * both.sum() and np.allclose(seen, np.round(seen), rtol=1e-9)
    if not (tied and (coarse or troubled)):
        return ""
    return (
        f"The twins' times are tied in {amount(tied)} of the {amount(both.sum())} pairs with two "
        "events. With marginal=True such ties make the likelihood rise for ever with sigma, so "
        "the estimate is at best a local peak. Use exact times, spread each at random over its "
        "unit of rounding, or use marginal=False."
    )


def misfit(cohort: Cohort, events: Floats, expect: Callable[[Floats], Floats], label: str) -> str:
    """Compare events in bands of time with those expected, and describe a clear, large gap.

    Pearson's statistic on one degree of freedom fewer than there are bands errs towards silence,
    as the baseline was fitted. Huge samples reject any baseline, so the gap must be large too.
    ``events`` are causes by people, and ``expect`` gives causes by bands from the bands' ends.
    """
    ended = events if cohort.weights is None else events * cohort.weights
    if cohort.baseline is None or ended.sum() < _FEWEST:
        return ""
    exits, counts = cohort.follow.episodes.exit[cohort.people.last], ended.sum(axis=0)
    # A band ends midway between recorded times, so that rounding moves no event across it.
    times, place = np.unique(exits[counts > 0], return_inverse=True)
    passed = np.cumsum(np.bincount(place, counts[counts > 0]))
    at = np.setdiff1d(np.searchsorted(passed / passed[-1], _EDGES), len(times) - 1)
    edges = np.array([0.0, *(times[at] + times[at + 1]) / 2, exits.max()])
    band = np.searchsorted(edges[1:], exits)
    observed = np.array([np.bincount(band, each, len(edges) - 1) for each in ended])
    expected = np.maximum(expect(edges[1:]), 0.0)
    # This is Pearson's term, but kept small where very few events are expected.
    terms = 4 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375)) ** 2
    pvalues = special.chdtrc(max(len(edges) - 2, 1), terms.sum(axis=1))
    large = np.abs(observed - expected) > _MATERIAL * expected
    terms = np.where(large & (pvalues < _LEVEL)[:, None], terms, 0.0)
    cause, j = np.unravel_index(terms.argmax(), terms.shape)
    if not terms[cause, j] > 4:
        return ""
    others = 'baseline="piecewise" with cuts='
    others += ', or cure="independent"' * (len(ended) == 1 and "susceptible" not in cohort.further)
    return (
        f"The {label} baseline fits the pooled curve badly: from "
        f"{edges[j]:.4g} to {edges[j + 1]:.4g} there are {amount(observed[cause, j])} events"
        f"{f' of cause{cause + 1}' * (len(ended) > 1)}, where it expects "
        f"{expected[cause, j]:,.1f}. The twins' dependence, and any heritability, can change much "
        f"with the baseline. Compare others by aic, such as {others}."
    )
