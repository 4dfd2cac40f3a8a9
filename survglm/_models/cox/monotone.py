"""Find the directions in which the partial likelihood rises for ever, and explain them.

Along such a direction, each event has the highest score in its risk set. In the limit those
with lower scores drop out of the set, which is the same as stratifying by the score. The
exact likelihood asks less: an event need only be as high as the members without one.
A penalty outgrows any such gain, so only the directions that it leaves alone can be infinite.
"""

import numpy as np

from survglm._base import Floats, Ints, along, distinct_directions, joined, patterns
from survglm._fitting import Coefficients, aliased_note, infinite_note, lowest_direction
from survglm._formula import term_name
from survglm._models.cox.data import CoxData
from survglm._models.cox.risk_sets import unit_occupancy
from survglm._models.cox.sums import RiskSetSums, require_rows
from survglm._poisson import cell_name, terms_along

_TIE = 1e-7
_NEW_PAIRS = 50
_MOST_PATTERNS = 200


def rising_direction(risk: RiskSetSums, axes: Floats) -> tuple[Floats | None, Floats]:
    """Return such a direction, or None, and the pairs (member - event) that bound it.

    It is a combination of ``axes``. There is a constraint for each event and member of its set,
    so the linear programme starts with none and takes in those that its answer breaks.
    """
    size = risk.width
    require_rows(4 * len(risk.sets.rows), size)
    axes = axes / (risk.sizes @ np.abs(axes))
    with np.errstate(all="ignore"):
        slope = risk.derivatives(np.zeros(size))[1] @ axes / risk.mean_weight
    pairs, bounds = np.zeros((0, axes.shape[1])), np.zeros((0, size))
    while True:
        direction = lowest_direction(-slope, pairs)
        if slope @ direction < _TIE:
            return None, bounds[:0]
        gaps = risk.rival_gaps(found := axes @ direction)
        excess = gaps @ found
        if excess.max() < _TIE:
            return found, bounds
        broken = np.flatnonzero(excess >= _TIE)
        broken = broken[np.argsort(excess[broken])]
        broken = broken[np.linspace(len(broken) - 1, 0, _NEW_PAIRS).astype(int)]
        pairs = np.vstack([pairs, distinct_directions(along(gaps[broken], axes))])
        bounds = np.vstack([bounds, gaps[np.unique(broken)]])


def refined(stratum: Ints, score: Floats) -> Ints:
    """Divide the strata by the distinct values of a score."""
    order = np.argsort(score)
    level = np.empty_like(order)
    level[order] = np.append(0, np.cumsum(np.diff(score[order]) > 10 * _TIE))
    return patterns([stratum, level], len(score)).codes


def falling_pairs(risk: RiskSetSums, basis: Floats, known: Floats) -> Floats:
    """Return, along ``basis``, the differences between members of a set and its events.

    All are listed if the episodes have few patterns along it; otherwise only those ``known``.
    """
    sets, moved = risk.sets, risk.matrix @ basis
    kinds = patterns([np.round(moved / np.abs(moved).max(axis=0), 9)], len(moved))
    pairs, first, last = [along(known, basis)], sets.first, risk.rival_until
    if kinds.size <= _MOST_PATTERNS:
        for kind, example in enumerate(kinds.examples):
            members = (kinds.codes == kind) & (first <= last)
            present = unit_occupancy(len(sets), first[members], last[members]).exposure()
            met = np.unique(kinds.codes[sets.events[present[risk.event_set] > 0]])
            gaps = risk.matrix[example] - risk.matrix[kinds.examples[met]]
            pairs.append(along(gaps, basis))
    return distinct_directions(np.vstack(pairs))


def explain(data: CoxData, coefficients: Coefficients) -> list[str]:
    """Return a note for each kind of coefficient that has no ordinary estimate."""
    design, notes = data.design, []
    if len(coefficients.aliased):
        notes.append(aliased_note(coefficients, "the same throughout each risk set"))
        notes[-1] += _curves_by_level(data, coefficients.aliased)
    if not coefficients.recession.shape[1]:
        return notes
    empty = []
    for term in terms_along(design, coefficients.for_user(coefficients.recession)):
        if all(design.factors[label].discrete for label in term):
            values = [data.covariates.values[label].ravel() for label in term]
            cells = patterns(values, len(data.stratum))
            events = np.bincount(cells.codes, data.follow.episodes.status > 0)
            rows = cells.examples[events == 0]
            empty += [cell_name(design, term, np.array([v[i] for v in values])) for i in rows]
    cause = "Every event has the highest, or every event the lowest, value in its risk set."
    if empty:
        cause = f"There is no event where {joined(empty, 12, '; ')}."
    notes.append(
        f"{infinite_note(coefficients)} {cause} "
        "The other coefficients, and hazard ratios that are finite, stand. "
        "To avoid this, merge levels or leave the term out."
    )
    return notes


def _curves_by_level(data: CoxData, aliased: Ints) -> str:
    """Explain why a smooth of time in every level of a factor is one too many."""
    for smooth in data.design.smooths:
        in_time = data.time is not None and set(smooth.variables) <= set(data.time.by_interval)
        if in_time and smooth.level is not None and np.isin(smooth.columns, aliased).any():
            return (
                f" The baseline absorbs what the curves of {term_name(smooth.term)} share, so only "
                "their differences mean anything, as hazard_ratios() gives them. With an ordered "
                "factor as by=, each curve is the difference from the first level."
            )
    return ""
