"""Linear dependence among the columns of a design."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from survglm._base.arrays import Floats, Ints, Mask

_DEPENDENT = 1e-10
_NEGLIGIBLE = 1e-7


class NullSpace(NamedTuple):
    """The ``dropped`` columns depend on the ``kept`` ones; ``basis`` has a direction for each."""

    kept: Ints
    dropped: Ints
    basis: Floats


def null_space(gram: Floats, order: Ints | None = None) -> NullSpace:
    """Find the columns that depend on earlier ones in ``order``, from their cross-products.

    Columns not in ``order`` are ignored. As in R, it is the later column that is dropped.
    """
    order = np.arange(len(gram)) if order is None else order
    if not np.isfinite(gram).all():  # such columns have no usable information
        usable = np.isfinite(np.diag(gram))
        gram = np.where(np.isfinite(gram) & np.outer(usable, usable), gram, 0.0)
    scale = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    scale[scale == 0] = 1.0
    unit = gram / (scale[:, None] * scale)
    independent = _independent(unit[order[:, None], order])
    kept, dropped = order[independent], order[~independent]
    basis = np.zeros((len(gram), len(dropped)))
    if len(dropped) and len(kept):
        factor = linalg.cho_factor(unit[np.ix_(kept, kept)], lower=True)
        weights = linalg.cho_solve(factor, unit[np.ix_(kept, dropped)])
        weights[np.abs(weights) < _NEGLIGIBLE * np.abs(weights).max(axis=0)] = 0.0
        basis[kept] = -weights * scale[dropped] / scale[kept, None]
    basis[dropped, np.arange(len(dropped))] = 1.0
    return NullSpace(kept, dropped, basis)


def _independent(unit: Floats) -> Mask:
    """Run Cholesky's method in order, passing over each column whose pivot vanishes."""
    independent = unit.diagonal() > 0
    (rest,) = independent.nonzero()
    remainder = unit[rest[:, None], rest]
    while len(rest):
        lower, failed = linalg.lapack.dpotrf(remainder, lower=True)
        done = failed - 1 if failed else len(rest)
        (small,) = (lower.diagonal()[:done] ** 2 < _DEPENDENT).nonzero()
        done = int(small[0]) if len(small) else done
        if done == len(rest):
            break
        independent[rest[done]] = False
        after = remainder[done + 1 :, done + 1 :]
        if done and len(after):
            lower = linalg.cholesky(remainder[:done, :done], lower=True)
            part = linalg.solve_triangular(lower, remainder[:done, done + 1 :], lower=True)
            after = after - part.T @ part
        rest, remainder = rest[done + 1 :], after
    return independent


def along(rows: Floats, basis: Floats, tolerance: float = _NEGLIGIBLE) -> Floats:
    """Return ``rows @ basis``, with exact zeros where the terms cancel."""
    product = rows @ basis
    product[np.abs(product) <= tolerance * (np.abs(rows) @ np.abs(basis))] = 0.0
    return product


def pinned(transform: Floats | None, aliasing: NullSpace) -> Floats | None:
    """Move a transform along the ridge, so that it leaves the user's aliased coefficients at 0."""
    kept, dropped, basis = aliasing
    if transform is None or not transform[np.ix_(dropped, kept)].any():
        return transform
    ridge, moved = along(transform, basis), transform.copy()
    shift = along(along(ridge, inverted(ridge[dropped])), transform[np.ix_(dropped, kept)])
    moved[:, kept] -= shift
    moved[np.abs(moved) < 1e-12 * np.abs(transform)] = 0.0
    return moved


def inverted(transform: Floats) -> Floats:
    """Invert a matrix that is unit triangular in some order, with no pivoting to lose digits."""
    depends, order = (transform != 0) & ~np.eye(len(transform), dtype=bool), np.zeros(0, np.intp)
    while len(order) < len(transform):
        ready = np.setdiff1d(np.flatnonzero(~depends.any(axis=0)), order)
        if not len(ready):
            return np.linalg.inv(transform)
        depends[ready], order = False, np.append(order, ready)
    block, inverse = np.ix_(order, order), np.eye(len(order))
    inverse[block] = linalg.solve_triangular(transform[block], inverse)
    return inverse


def multiply(rows: Floats, transform: Floats) -> None:
    """Multiply the leading columns of ``rows``, in place, by a matrix that is mostly identity."""
    change = transform - np.eye(len(transform))
    entries = zip(*(index.tolist() for index in change.nonzero()), strict=True)
    for j, values in [(j, rows[..., i] * change[i, j]) for i, j in entries]:
        rows[..., j] += values


def distinct_directions(rows: Floats) -> Floats:
    """Scale rows to a largest entry of 1, and drop zeros and repeats."""
    size = np.abs(rows).max(axis=1, initial=0.0)
    unit = rows[size > 0] / size[size > 0, None]
    if not len(unit):
        return unit
    key = np.round(unit @ np.cos(np.arange(1.0, unit.shape[1] + 1)), 12)
    return unit[np.unique(key, return_index=True)[1]]


def spans(span: Floats, columns: Floats) -> bool:
    """Say whether each of ``columns`` is a combination of those of ``span``."""
    span, columns = (m / np.maximum(np.linalg.norm(m, axis=0), 1e-9) for m in (span, columns))
    residual = columns - span @ np.linalg.lstsq(span, columns, rcond=None)[0]
    return bool((np.linalg.norm(residual, axis=0) < 1e-5).all())
