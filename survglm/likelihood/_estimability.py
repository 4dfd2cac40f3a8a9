"""Aliased and infinite coefficients in one linear part of a likelihood model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survglm._arrays import Floats, Ints, Mask
from survglm.formula._conditioning import Conditioning
from survglm.formula._design import Design
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import NullSpace, along, distinct_directions, null_space, pinned
from survglm.poisson._explain import aliased_note
from survglm.poisson._recession import can_fall


class Runaway(NamedTuple):
    """The ``rows`` whose predictor goes to infinity, and the columns to hold while it does."""

    rows: Mask
    held: Ints
    structure: Coefficients


def _null_space(matrix: Floats, design: Design, skipped: Ints) -> NullSpace:
    order = np.argsort(design.constant == 0, kind="stable")
    return null_space(matrix.T @ matrix, order[~np.isin(order, skipped)])


def examined(
    conditioning: Conditioning, matrix: Floats, prefix: str = ""
) -> tuple[Coefficients, list[str]]:
    """Find the aliased columns of a conditioned model matrix, and say so."""
    design = conditioning.design
    names, zeros = [prefix + name for name in design.names], np.zeros(len(design.names))
    found = Coefficients.regular(names, zeros, np.diag(zeros))
    aliasing = _null_space(matrix, design, found.aliased)
    transform = pinned(conditioning.transform, aliasing)
    found = replace(found, aliased=aliasing.dropped, ridge=aliasing.basis, transform=transform)
    return found, [aliased_note(found)] if len(found.aliased) else []


def runaway(
    design: Design, structure: Coefficients, matrix: Floats, heading: Floats
) -> Runaway | None:
    """Find the rows that can go without limit towards their ``heading``, which is 1, -1 or 0.

    Rows with a heading of 0 must stay where they are.
    """
    basis = _null_space(matrix[heading == 0], design, structure.aliased).basis
    if not basis.shape[1]:
        return None
    basis /= np.abs(matrix @ basis).max(axis=0)  # so that no covariate's unit matters
    falling = -heading[:, None] * along(matrix, basis)
    size = np.abs(falling).max(axis=1)
    unit, which = np.unique(falling[size > 0] / size[size > 0, None], axis=0, return_inverse=True)
    rows = np.zeros(len(matrix), dtype=bool)
    rows[size > 0] = can_fall(unit)[which.ravel()]
    if not rows.any():
        return None
    _, dropped, basis = _null_space(matrix[~rows], design, structure.aliased)
    basis /= np.abs(matrix @ basis).max(axis=0)
    cone = distinct_directions(-heading[rows, None] * along(matrix[rows], basis))
    held = np.union1d(structure.aliased, dropped)
    return Runaway(rows, held, replace(structure, recession=basis, cone=cone))


def combined(names: Sequence[str], parts: Sequence[tuple[int, Coefficients]]) -> Coefficients:
    """Place parts, each with its first column, among all of a model's parameters."""
    size = len(names)

    def padded(first: int, directions: Floats) -> Floats:
        return np.pad(directions, ((first, size - first - len(directions)), (0, 0)))

    return replace(
        Coefficients.regular(list(names), np.zeros(size), np.zeros((size, size))),
        aliased=np.concatenate([first + part.aliased for first, part in parts]),
        ridge=np.hstack([padded(first, part.ridge) for first, part in parts]),
        recession=np.hstack([padded(first, part.recession) for first, part in parts]),
        cone=linalg.block_diag(*(part.cone for _, part in parts)),
        transform=joint_transform(size, parts),
    )


def joint_transform(size: int, parts: Sequence[tuple[int, Coefficients]]) -> Floats | None:
    """Place the parts' transforms likewise; None if there is none."""
    if all(part.transform is None for _, part in parts):
        return None
    transform = np.eye(size)
    for first, part in parts:
        if part.transform is not None:
            columns = slice(first, first + len(part.names))
            transform[columns, columns] = part.transform
    return transform
