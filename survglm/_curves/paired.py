"""Evaluate a curve at a time of each person's own, where a `CurveModel` takes a common grid."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves.curve_model import CurveModel, NewPeople
from survglm._curves.predict import evaluated

_PAIRS = 64
"""If all people differ, a grid of this many squared costs about as much as setting it up."""


def _grids(
    people: NewPeople, person: Ints, times: Floats
) -> Iterator[tuple[Ints, NewPeople, Floats, tuple[Ints, ...]]]:
    """Yield runs of the pairs, each with a small grid that holds them and their places in it."""
    order = np.lexsort((times, person))
    size = int(_PAIRS * np.sqrt(len(person) / np.count_nonzero(np.bincount(person))))
    for first in range(0, len(order), size):
        run = order[first : first + size]
        some, row = np.unique(person[run], return_inverse=True)
        grid, column = np.unique(times[run], return_inverse=True)
        yield run, replace(people, rows=people.rows.iloc[some]), grid, (row, column)


def paired(
    people: NewPeople,
    curves: CurveModel,
    person: Ints,
    times: Floats,
    start: float | None,
    which: str,
    errors: bool = False,
) -> Floats:
    """Return what a `Curve` holds, or its error, for each person and time; causes come last."""
    runs, parts = [], []
    for run, some, grid, (row, column) in _grids(replace(people, slopes=errors), person, times):
        curve = partial(curves.curve, times=grid, start=start, which=which)
        found = evaluated(some, curve, curves.entries(people.fit.timeline, grid))[int(errors)]
        runs.append(run)
        parts.append(found[row, ..., column])
    return np.concatenate(parts)[np.argsort(np.concatenate(runs))]
