"""Harrell's concordance and its infinitesimal-jackknife error, in O(n log n)."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import Episodes, event_sets

_SAME_SCORE = 1e-14
"""A matrix product can round equal rows differently, and their scores must still be tied."""
_CACHED = 1 << 15


class _Marks(NamedTuple):
    """Points in time. An event is compared with every mark of a later ``place``.

    ``weight`` counts a mark as the later of a pair, and ``event`` as the earlier.
    """

    place: Ints
    weight: Floats
    event: Floats

    def take(self, which: Ints) -> "_Marks":
        return _Marks._make(column.take(which) for column in self)


def concordance(
    episodes: Episodes,
    score: Floats,
    stratum: Ints | None = None,
    weights: Floats | None = None,
    repeats: Floats | None = None,
    clusters: Ints | None = None,
    copies: Floats | None = None,
) -> tuple[float, float]:
    """Return the share of pairs in which the higher score has the earlier event, and its error.

    A pair is an event, and someone of its stratum who is at risk then and has no event then.
    Tied scores count half. Without a pair, or with a missing score, both numbers are NaN.

    Every array has a value for each episode. As in ``FollowUp``, ``weights`` include the
    ``repeats``. The independent units are the ``clusters`` (codes from 0), or else the episodes.
    ``copies`` says, for each cluster, how many independent people it stands for.
    """
    sets = event_sets(episodes, stratum)
    order, ended, size = sets.order, sets.ended, len(episodes)
    start, survived = sets.start, sets.stop - ended  # the sets that each outlives
    if not (survived > start).any() or np.isnan(score).any():
        return np.nan, np.nan
    weights = repeats if weights is None else weights
    weight = np.ones(size) if weights is None else weights[order].astype(float)
    layer = np.zeros(size, np.intp) if stratum is None else stratum[order].astype(np.intp)

    # A late entrant has a second mark, which takes back the pairs from before the entry.
    late = np.flatnonzero(start > np.searchsorted(sets.stratum, np.arange(layer[-1] + 1))[layer])
    owner = np.append(np.arange(size), late)
    marks = _Marks(
        np.append(survived, start[late]),
        np.append(weight, -weight[late]),
        np.append(weight * ended, np.zeros(len(late))),
    )
    pairs, agreeing = (
        np.bincount(owner, counts) for counts in _count(marks, score[order][owner], layer[owner])
    )
    total = pairs.sum() / 2  # each pair is counted by both of its members
    estimate = agreeing.sum() / 2 / total
    influence = (agreeing - estimate * pairs) / total
    if clusters is not None:
        influence = np.bincount(clusters[order], influence)
    elif repeats is not None:
        copies = repeats[order]
    if copies is not None:
        influence /= np.sqrt(copies)  # r copies, each with 1/r of the influence
    return float(np.clip(estimate, 0, 1)), float(np.linalg.norm(influence))


def _count(marks: _Marks, score: Floats, layer: Ints) -> tuple[Floats, Floats]:
    """Return the weight of the pairs that each mark is in, and of those that are concordant."""
    by_time = np.argsort(marks.place - layer * (marks.place.max() + 1), kind="stable")
    marks, layer = marks.take(by_time), layer[by_time]
    pairs = _pairs_within(marks, _changes(layer))

    # Later strata have later places and stand first, so no pair across strata is in order.
    by_score, block = _by_score(score[by_time], np.cumsum(_changes(layer)) - 1)
    marks = marks.take(by_score)
    against = _pairs_in_order(marks)
    if not block.all():
        against -= _pairs_within(marks, block) / 2
    counts = np.empty((2, len(pairs)))
    counts[0, by_time] = pairs
    counts[1, by_time[by_score]] = against
    return counts[0], counts[0] - counts[1]


def _changes(values: Ints) -> Mask:
    return np.append(True, values[1:] != values[:-1])


def _by_score(score: Floats, layer: Ints) -> tuple[Ints, Mask]:
    """Sort by layer and score, with ties in their present order. Also marks each new score."""
    order = np.argsort(score)
    values = np.clip(score[order], -1e300, 1e300)
    sizes = np.abs(values)
    typical = np.median(sizes[sizes < 1e300]) if sizes.min() < 1e300 else 0.0
    rises = np.diff(values) > _SAME_SCORE * np.maximum(sizes[1:], typical)
    if rises.all() and not layer.any():
        return order, np.append(True, rises)
    key = layer * len(score)
    key[order[1:]] += np.cumsum(rises)
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    return order, _changes(key[order])


def _running(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, ... values."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def _pairs_within(marks: _Marks, block: Mask) -> Floats:
    """Weigh each mark's pairs within its block. ``block`` marks their starts; places ascend."""

    def ends(starts: Mask) -> tuple[Ints, Ints]:
        edges, run = np.append(np.flatnonzero(starts), len(starts)), np.cumsum(starts)
        return edges[run - 1], edges[run]

    (first, end), (same, later) = ends(block), ends(block | _changes(marks.place))
    weight, event = _running(marks.weight), _running(marks.event)
    return marks.event * (weight[end] - weight[later]) + marks.weight * (event[same] - event[first])


def _pairs_in_order(marks: _Marks) -> Floats:
    """Weigh each mark's pairs in which the event stands before the mark of a later place.

    This is a radix sort of the places, from the highest bit. Two places part at one bit, when
    they still share a run of equal higher bits. So each pass counts, within runs, the marks with
    a 0 that stand before those with a 1, and then moves all the 0s to the front. Many marks
    go on from there as two separate halves, which in the end fit the cache.
    """
    size = len(marks.place)
    place = marks.place.astype(np.min_scalar_type(marks.place.max(initial=0)))
    weight, event, steps = marks.weight, marks.event, np.arange(size)
    found: Floats = np.zeros(size)
    origin: Ints = steps
    edges = np.array([0, size])  # of the runs
    for bit in reversed(range(int(place.max(initial=0)).bit_length())):
        high = (place & (1 << bit)) > 0
        zeros, ones = np.flatnonzero(~high), np.flatnonzero(high)
        moved, split = np.append(zeros, ones), len(zeros)
        place, weight, event, found, origin = (
            column.take(moved) for column in (place, weight, event, found, origin)
        )
        zero_edges = np.searchsorted(zeros, edges)
        one_edges = edges - zero_edges
        events, weights = _running(event[:split]), _running(weight[split:])
        # The k-th of the 1s has (its position - k) of the 0s before it, and the other way round.
        before = events.take(ones - steps[: len(ones)])
        before -= np.repeat(events[zero_edges[:-1]], np.diff(one_edges))
        after = np.repeat(weights[one_edges[1:]], np.diff(zero_edges))
        after -= weights.take(zeros - steps[:split])
        found[:split] += event[:split] * after
        found[split:] += weight[split:] * before
        if size > _CACHED:
            rest = _Marks(place & ((1 << bit) - 1), weight, event)
            for half in (slice(split), slice(split, None)):
                found[half] += _pairs_in_order(_Marks._make(column[half] for column in rest))
            break
        edges = np.append(zero_edges, split + one_edges)
        edges = edges[_changes(edges)]
    counts = np.empty(size)
    counts[origin] = found
    return counts
