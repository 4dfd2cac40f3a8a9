"""Whether a parametric baseline follows the twins' pooled curve.

The frailties take up what the baseline misses, so a poor one distorts sigma and the correlations.
"""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from survglm._arrays import Floats
from survglm._messages import amount
from survglm.likelihood._margin import Margin
from survglm.likelihood._model import ResultsType

if TYPE_CHECKING:
    from survglm.frailty._pair_model import PairModel

_EDGES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
"""The quantiles of the event times that part the bands. A wrong shape shows most in the tails."""
_FEWEST, _LEVEL, _MATERIAL = 50, 1e-3, 0.1


def misfit(model: "PairModel[ResultsType]", theta: Floats) -> str:
    """Compare events in bands of time with those expected, and describe a clear, large gap.

    Pearson's statistic on one degree of freedom fewer than there are bands errs towards silence,
    as the baseline was fitted. Huge samples reject any baseline, so the gap must be large too.
    """
    cohort, weights = model._cohort, model._cohort.weights
    ended = np.array(model._own_events) * (1.0 if weights is None else weights)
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
    expected = np.maximum(_expected(model, theta, edges[1:]), 0.0)
    # This is Pearson's term, but kept small where very few events are expected.
    terms = 4 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375)) ** 2
    pvalues = special.chdtrc(max(len(edges) - 2, 1), terms.sum(axis=1))
    large = np.abs(observed - expected) > _MATERIAL * expected
    terms = np.where(large & (pvalues < _LEVEL)[:, None], terms, 0.0)
    cause, j = np.unravel_index(terms.argmax(), terms.shape)
    if not terms[cause, j] > 4:
        return ""
    others = 'baseline="piecewise" with cuts='
    others += ', or cure="independent"' * (len(ended) == 1 and not model._cure)
    return (
        f"The {model._margins[0][1].label} baseline fits the pooled curve badly: from "
        f"{edges[j]:.4g} to {edges[j + 1]:.4g} there are {amount(observed[cause, j])} events"
        f"{f' of cause{cause + 1}' * (len(ended) > 1)}, where it expects "
        f"{expected[cause, j]:,.1f}. The twins' dependence, and any heritability, can change much "
        f"with the baseline. Compare others by aic, such as {others}."
    )


@np.errstate(all="ignore")
def _expected(model: "PairModel[ResultsType]", theta: Floats, ends: Floats) -> Floats:
    """Return causes by bands, each twin being known only to have a co-twin event-free at entry."""
    pairs, part = model._pairs, model._susceptibility
    weights = np.ones(pairs.units.size) if pairs.units.weights is None else pairs.units.weights
    p = part.at(theta)[0] if part else 1.0
    chances = list(pairs.gather(np.asarray(p), 0.5)) if np.ndim(p) else [p, p]
    entered, *reached = (
        np.array([pairs.gather(_until(m, theta[at], end)) for at, m, _ in model._margins])
        for end in (1e-300, *ends)  # a baseline need not be defined at 0
    )
    expected = np.zeros((len(entered), len(ends)))
    for twin in (0, 1):
        own, low = (np.arange(2) == twin)[:, None], entered
        before = model._terms(theta, low, None, pairs.kind, chances)[0].logs
        for j, high in enumerate(np.where(own, each, entered) for each in reached):
            after = model._terms(theta, high, None, pairs.kind, chances)[0].logs
            shares = np.ones((1, 1))
            if len(entered) > 1:  # the causes share the loss by their hazards at the middle
                middle = model._terms(theta, (low + high) / 2, None, pairs.kind, chances)[0]
                pulls = (middle.by_hazard * (high - low))[:, twin]
                shares = np.nan_to_num(pulls / pulls.sum(axis=0))
            expected[:, j] += (shares * (before - after)) @ weights
            low, before = high, after
    return expected


def _until(margin: Margin, theta: Floats, end: float) -> Floats:
    """Return each person's cumulative hazard, were follow-up to stop at ``end`` or on entry."""
    rows, part = margin.follow.episodes, copy.copy(margin)
    part.follow = copy.copy(margin.follow)
    part.follow.episodes = replace(rows, exit=np.clip(end, rows.entry, rows.exit))
    return part.evaluate(theta).total
