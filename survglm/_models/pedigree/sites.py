"""Expectation propagation in a stack of families of one size.

A person's likelihood exp(d b - H exp b) is stood in for by a site exp(shift b - precision b^2 / 2).
Their cavity is the normal law of their b given the others' sites. At the fixed point, site and
likelihood give the cavity the same mean and variance (Rasmussen and Williams 2006, section 3.6).
Arrays have a row for each family.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survglm._base import Floats, Ints
from survglm._models.pedigree.tilted import Tilted, tilt

TOLERANCE = 1e-12
"""The relative change that a settled site may still ask for. Differences of the score need this."""
ROUNDING = 1e-7
"""A change this small is also accepted once it has stopped shrinking, as rounding then rules."""
MOST_PASSES = 200


class Settled(NamedTuple):
    """The fixed points of a stack of families with covariances K. It is NaN where none was found.

    Attributes
    ----------
    log : each family's log E[exp(sum d b - H exp b)].
    cavity : the cavities' means and variances, on the first axis.
    people : on the first axis, the posterior mean of exp b, the posterior mean and variance of b,
        and the site's precision and shift.
    slope : the vector a for which K a is the posterior mean.
    curvature : the inverse of K + diag(1 / precision). The derivative of ``log`` by K is
        (a a' - curvature) / 2.
    """

    log: Floats
    cavity: Floats
    people: Floats
    slope: Floats
    curvature: Floats


@np.errstate(all="ignore")
def settle(
    covariance: Floats, events: Floats, cumulative: Floats, start: Floats | None = None
) -> Settled:
    """Update all sites together until they rest, from the cavities ``start`` or from the prior."""
    count, size = events.shape
    prior = np.stack([np.zeros((count, size)), np.einsum("fii->fi", covariance)])
    if size == 1:
        own = tilt(prior[0], prior[1], events, cumulative)
        return Settled(own.log[:, 0], prior, _people(own), own.slope, own.curvature[:, :, None])
    if start is None:
        return _iterate(covariance, events, cumulative, prior)
    found = _iterate(covariance, events, cumulative, np.where(np.isnan(start), prior, start))
    again = np.flatnonzero(np.isnan(found.log) & ~np.isnan(start[0, :, 0]))
    if len(again):  # so that success never depends on what was evaluated before
        _put(found, again, settle(covariance[again], events[again], cumulative[again]))
    return found


def _put(whole: Settled, rows: Ints, part: Settled) -> None:
    whole.log[rows], whole.slope[rows], whole.curvature[rows] = part.log, part.slope, part.curvature
    whole.cavity[:, rows], whole.people[:, rows] = part.cavity, part.people


def _iterate(covariance: Floats, events: Floats, cumulative: Floats, cavity: Floats) -> Settled:
    count, size = events.shape
    each = (count, size)
    shapes = [count, (2, *each), (5, *each), each, covariance.shape]
    found = Settled(*(np.full(shape, np.nan) for shape in shapes))
    rows, step, last = np.arange(count), np.ones(count), np.zeros((2, *each))
    errors = np.full((4, count), np.inf)
    tilted = tilt(cavity[0], cavity[1], events, cumulative)
    sites, anchor = _matching(tilted), tilted.mean
    for _ in range(MOST_PASSES):
        root = np.sqrt(np.maximum(sites[0], 1e-100))
        inverse, factor = _invert(covariance, root)
        slope = root * _times(inverse, sites[1] / root)
        mean = _times(covariance, slope)
        # The posterior variance over 1 - precision * that variance, with nothing subtracted.
        variance = _times(inverse * covariance, root) / (root * np.einsum("fii->fi", inverse))
        cavity = np.stack([mean - variance * slope, variance])

        # A site is a parabola in place of exp b, so it can send b far too high, whence it would
        # come down by 1 a pass. Beyond the last b and the person's own best, follow its logarithm.
        rise = np.fmax(mean - np.maximum(anchor, np.log((1 + events) / cumulative)), 1.0)
        held = rise - 1 - np.log(rise)
        tilted = tilt(cavity[0] - held, variance, events, cumulative)
        change, anchor = _matching(tilted) - sites, tilted.mean
        residual = np.stack([change[0], change[1] - mean * change[0]])
        residual /= 1 + sites[0] + np.abs(slope)
        error = np.maximum(np.abs(residual).max(axis=(0, 2)), held.max(axis=1))

        done = (error < TOLERANCE) | ((error < ROUNDING) & (error >= errors[0]))
        if done.any():
            terms = tilted.log + (np.log1p(sites[0] * variance) - slope * cavity[0]) / 2
            log = (terms - np.log(factor)).sum(axis=1)
            curvature = inverse[done] * root[done, :, None] * root[done, None, :]
            part = Settled(
                log[done], cavity[:, done], _people(tilted)[:, done], slope[done], curvature
            )
            _put(found, rows[done], part)

        going = ~done & np.isfinite(error)
        if not going.any():
            break
        step, last = _relaxed(step, last, residual), residual
        sites = sites + step[:, None] * change
        errors = np.vstack([errors[1:], error])
        if not going.all():
            rows, step, anchor, covariance, events, cumulative = (
                values[going] for values in (rows, step, anchor, covariance, events, cumulative)
            )
            sites, last, errors = sites[:, going], last[:, going], errors[:, going]
    return found


def _matching(tilted: Tilted) -> Floats:
    """Return the precisions and shifts of the sites that would give these tilted moments."""
    return np.stack([tilted.precision, tilted.slope + tilted.precision * tilted.mean])


def _people(tilted: Tilted) -> Floats:
    return np.stack([tilted.frailty, tilted.mean, tilted.variance, *_matching(tilted)])


def _relaxed(step: Floats, last: Floats, residual: Floats) -> Floats:
    """Damp each family by the secant rule of Irons and Tuck (1969), which stops oscillation."""
    turn = last - residual
    ratio = np.einsum("kfi,kfi->f", last, turn) / np.einsum("kfi,kfi->f", turn, turn)
    return np.where(ratio > 0, np.clip(step * ratio, 0.05, 1.0), np.minimum(2 * step, 1.0))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _invert(covariance: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Return the inverse of I + root K root, and the diagonal of its Cholesky factor.

    Unlike K, this matrix is never singular.
    """
    # LAPACK works in place only on contiguous matrices, however the covariances are laid out.
    work = np.multiply(covariance, root[:, :, None], order="C")
    work *= root[:, None, :]
    diagonal = np.einsum("fii->fi", work)
    diagonal += 1
    factor = np.empty_like(root)
    for matrix, kept in zip(work.transpose(0, 2, 1), diagonal, strict=True):
        if lapack.dpotrf(matrix, lower=1, overwrite_a=1)[1]:
            kept[:] = np.nan
    factor[:] = diagonal
    for matrix in work.transpose(0, 2, 1):
        lapack.dtrtri(matrix, lower=1, overwrite_c=1)
    return work @ work.transpose(0, 2, 1), factor
