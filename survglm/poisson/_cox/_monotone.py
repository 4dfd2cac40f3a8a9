"""Find the directions in which the partial likelihood rises for ever.

Along such a direction, each event has the highest score in its risk set. In the limit those
with lower scores drop out of the set, which is the same as stratifying by the score.
"""

import numpy as np

from survglm._arrays import Floats, Ints
from survglm.formula._patterns import patterns
from survglm.inference._linear import along, distinct_directions
from survglm.poisson._cox._partial import PartialLikelihood, require_rows
from survglm.poisson._cox._risk_sets import unit_occupancy
from survglm.poisson._recession import lowest_direction

_TIE = 1e-7
_NEW_PAIRS = 50
_MOST_PATTERNS = 200


def rising_direction(likelihood: PartialLikelihood, free: Ints) -> tuple[Floats | None, Floats]:
    """Return such a direction, or None, and the pairs (member - event) that bound it.

    There is a constraint for each event and member of its set, so the linear programme starts
    with none and takes in those that its answer breaks.
    """
    sets, size = likelihood.sets, likelihood.matrix.shape[1]
    require_rows(4 * len(sets.rows), size)
    scale = np.abs(likelihood.matrix[:, free]).max(axis=0)
    unit = likelihood.matrix[:, free] / scale
    with np.errstate(all="ignore"):
        slope = likelihood(np.zeros(size))[1][free] / scale
    pairs = np.zeros((0, len(free)))
    while True:
        direction = lowest_direction(-slope, pairs)
        if slope @ direction < _TIE:
            return None, np.zeros((0, size))
        score = unit @ direction
        rival = sets.highest(score)[likelihood.event_set]
        excess = score[rival] - score[sets.events]
        if excess.max() < _TIE:
            found, bounds = np.zeros(size), np.zeros((len(pairs), size))
            found[free], bounds[:, free] = direction / scale, pairs * scale
            return found, bounds
        broken = np.flatnonzero(excess >= _TIE)
        broken = broken[np.argsort(excess[broken])]
        broken = broken[np.linspace(len(broken) - 1, 0, _NEW_PAIRS).astype(int)]
        added = unit[rival[broken]] - unit[sets.events[broken]]
        pairs = np.vstack([pairs, distinct_directions(added)])


def refined(stratum: Ints, score: Floats) -> Ints:
    """Divide the strata by the distinct values of a score."""
    order = np.argsort(score)
    level = np.empty_like(order)
    level[order] = np.append(0, np.cumsum(np.diff(score[order]) > 10 * _TIE))
    return patterns([stratum, level], len(score)).codes


def falling_pairs(likelihood: PartialLikelihood, basis: Floats, known: Floats) -> Floats:
    """Return, along ``basis``, the differences between members of a set and its events.

    All are listed if the episodes have few patterns along it; otherwise only those ``known``.
    """
    sets, moved = likelihood.sets, likelihood.matrix @ basis
    kinds = patterns([np.round(moved / np.abs(moved).max(axis=0), 9)], len(moved))
    pairs = [along(known, basis)]
    if kinds.size <= _MOST_PATTERNS:
        for kind, example in enumerate(kinds.examples):
            members = kinds.codes == kind
            present = unit_occupancy(len(sets), sets.first[members], sets.last[members]).exposure()
            met = np.unique(kinds.codes[sets.events[present[likelihood.event_set] > 0]])
            gaps = likelihood.matrix[example] - likelihood.matrix[kinds.examples[met]]
            pairs.append(along(gaps, basis))
    return distinct_directions(np.vstack(pairs))
