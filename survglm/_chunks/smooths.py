"""Let the spline of a smooth place its knots, and centre itself, on all chunks."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats
from survglm._followup import FollowUp, rows_per_person
from survglm._formula import Factor, Spline, tally

MOST_DISTINCT = 1_000_000

Tally = tuple[Floats, Floats]
"""Distinct values in order, and their weights."""


def teach_spline(
    spline: Spline, run: Callable[[Callable[[FollowUp], Tally]], Iterable[Tally]]
) -> list[str]:
    """Show it every distinct value, or a sample of them. Returns a note if it was a sample."""
    held: list[Tally] = []
    sampled = False
    for found in run(partial(_tallied, spline)):
        held.append(found)
        if sum(len(values) for values, _ in held) > 2 * MOST_DISTINCT:
            held, thinned = _merged(held)
            sampled |= thinned
    [(values, counts)], thinned = _merged(held)
    if not (sampled or thinned):
        spline.learn(values, counts)
        return []
    nearest = run(partial(_at_nearest, spline, values))
    spline.learn(values, sum((weights for _, weights in nearest), np.zeros(len(values))))
    return [
        f"{spline.label} placed its knots by {MOST_DISTINCT:,} of the distinct values, and the "
        "extremes."
    ]


def _tallied(spline: Spline, follow: FollowUp) -> Tally:
    frame = follow.sample.frame(spline.variables)
    x = spline.position(frame)
    if not np.isfinite(x).all():  # this names the rows in an error
        Factor(spline).evaluate(frame, follow.sample.labels)
    return tally(x, rows_per_person(follow))


def _merged(held: list[Tally]) -> tuple[list[Tally], bool]:
    """Join tallies. Of too many values, keep those of least hash, which no chunking affects."""
    values, counts = tally(*map(np.concatenate, zip(*held, strict=True)))
    if len(values) <= MOST_DISTINCT:
        return [(values, counts)], False
    chosen = np.argpartition(pd.util.hash_array(values), MOST_DISTINCT)[:MOST_DISTINCT]
    kept = np.union1d(chosen, [0, len(values) - 1])
    return [(values[kept], counts[kept])], True


def _at_nearest(spline: Spline, values: Floats, follow: FollowUp) -> Tally:
    """Give each row's weight to the nearest of some values."""
    own, counts = _tallied(spline, follow)
    nearest = np.searchsorted((values[:-1] + values[1:]) / 2, own)
    return values[:0], np.bincount(nearest, counts, minlength=len(values))
