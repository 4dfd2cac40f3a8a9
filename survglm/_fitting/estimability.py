"""Find the aliased coefficients, and the directions in which a maximum is infinite."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survglm._base import (
    Floats,
    Ints,
    Mask,
    NullSpace,
    along,
    distinct_directions,
    joined,
    null_space,
)
from survglm._fitting.coefficients import Coefficients
from survglm._formula import Design
from survglm.errors import SurvglmError


class Recession(NamedTuple):
    """The ``basis`` and ``cone`` of `Coefficients`, and a column to hold for each direction."""

    basis: Floats
    cone: Floats
    held: Ints


def find_aliased(gram: Floats, design: Design) -> NullSpace:
    """Find the columns that depend on earlier ones, keeping those that make up the constant."""
    return null_space(gram, np.argsort(design.constant == 0, kind="stable"))


def find_infinite(
    gram: Floats, anchored: Floats, kept: Ints, moving: Callable[[Floats], Floats]
) -> Recession:
    """Find the directions in which the likelihood rises for ever. There may be none.

    Such a direction leaves alone every row with an event, lowers some other rows and raises
    none (Haberman 1974; Geyer 2009). The rows may be a matrix, blocks of cells or chunks.

    Parameters
    ----------
    gram, anchored : the cross-products of all rows, and of those that must stay where they are.
    kept : the columns that are not aliased.
    moving : given a basis, returns how the rows move along it, signed so that the likelihood
        gains as they fall. It may leave out repeats, and is seldom called.
    """
    unseen = null_space(anchored, kept)
    if len(unseen.dropped):
        # Scale the directions, so that no covariate's unit matters.
        basis = unseen.basis / np.linalg.norm(unseen.basis.T * np.sqrt(np.diag(gram)), axis=1)
        rows = distinct_directions(moving(basis))
        if (falling := can_fall(rows)).any():
            rest = null_space(rows[~falling].T @ rows[~falling])
            cone = distinct_directions(along(rows[falling], rest.basis))
            return Recession(along(basis, rest.basis), cone, unseen.dropped[rest.dropped])
    return Recession(np.zeros((len(gram), 0)), np.zeros((0, 0)), kept[:0])


def aliased_note(coefficients: Coefficients, alone: str = "always 0") -> str:
    """Say which columns are aliased, and with what."""
    parts, names = [], coefficients.names
    ridge = coefficients.for_user(coefficients.ridge)
    for j, direction in zip(coefficients.aliased, ridge.T, strict=True):
        others = [names[i] for i in np.flatnonzero(direction) if i != j]
        reason = f"a combination of {joined(others, 4)}" if others else alone
        parts.append(f"{names[j]} ({reason})")
    return (
        f"Aliased coefficients, left out of the fit: {joined(parts, 12, '; ')}. "
        "The coefficients they depend on carry their effect too."
    )


def infinite_note(coefficients: Coefficients) -> str:
    """Name the coefficients that have no finite estimate. The model goes on to say why."""
    return f"Infinite or undetermined coefficients: {joined(coefficients.unbounded, 12)}."


def can_fall(rows: Floats) -> Mask:
    """Mark each row for which some direction lowers it and raises none of the others.

    Rows have a largest entry of 1. A column of one sign settles its rows at once, which covers
    empty margins; a linear programme finds the rest.
    """
    falling = np.zeros(len(rows), dtype=bool)
    while not falling.all():
        rest = rows[~falling]
        one_sided = (rest >= 0).all(axis=0) | (rest <= 0).all(axis=0)
        found = rest[:, one_sided].any(axis=1)
        if not found.any():
            found = _by_programme(rest[:, rest.any(axis=0)])
        if not found.any():
            break
        falling[np.flatnonzero(~falling)[found]] = True
    return falling


def _by_programme(rows: Floats) -> Mask:
    return rows @ lowest_direction(rows.sum(axis=0), rows) < -1e-6


def lowest_direction(cost: Floats, rows: Floats) -> Floats:
    """Minimise ``cost`` over the directions in the unit cube that raise none of ``rows``."""
    if not len(cost) or not (np.isfinite(cost).all() and np.isfinite(rows).all()):
        return np.zeros(len(cost))
    solution = optimize.linprog(cost, rows, np.zeros(len(rows)), bounds=(-1, 1), method="highs")
    if not solution.success:
        raise SurvglmError(
            f"The search for infinite coefficients failed ({solution.message}). "
            "The model has too many terms for its events; simplify it."
        )
    return solution.x
