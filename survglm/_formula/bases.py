"""The penalised bases of one variable, as piecewise polynomials (Wood 2017, sections 5.3, 5.6)."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, PPoly
from scipy.special import factorial

from survglm._base import Floats

SPLINES = ("cr", "ps", "cc")
_MARGIN = 0.001
"""The share of its range by which mgcv widens a P-spline at each end."""


class Basis(NamedTuple):
    """Functions that add up to 1, and the penalty on their coefficients.

    Attributes
    ----------
    line : the coefficients that give the variable itself, if that is free of the penalty.
    """

    functions: PPoly
    penalty: Floats
    line: Floats | None


def place_knots(kind: str, distinct: Floats, k: int, degree: int, given: Floats) -> Floats:
    """Return mgcv's knots for the sorted distinct values. Two ``given`` knots are the ends."""
    if len(given) > 2:
        return given
    if kind != "ps":
        return np.quantile(np.union1d(distinct, given), np.linspace(0, 1, k))
    low, high = given if len(given) else distinct[[0, -1]]
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    return low + (high - low) / (k - degree) * np.arange(-degree, k + 1)


def make_basis(kind: str, knots: Floats, degree: int, order: int) -> Basis:
    """Build a basis. ``degree`` and the ``order`` of the differences belong to a P-spline."""
    if kind == "ps":
        return _p_spline(knots, degree, order)
    values = np.eye(len(knots))
    if kind == "cc":
        spline = CubicSpline(knots, np.vstack([values[:-1, :-1], values[0, :-1]]), 0, "periodic")
        return Basis(PPoly(spline.c, knots, "periodic"), _curvature(spline), None)
    spline = CubicSpline(knots, values, bc_type="natural")
    return Basis(_straight_beyond(spline), _curvature(spline), knots)


def _curvature(spline: CubicSpline) -> Floats:
    """Integrate products of second derivatives. Simpson's rule is exact, as they are quadratic."""
    widths, ends = np.diff(spline.x), spline(spline.x, 2)
    points = [(1, ends[:-1]), (4, (ends[:-1] + ends[1:]) / 2), (1, ends[1:])]
    return np.sum([share / 6 * (at.T * widths) @ at for share, at in points], axis=0)


def _p_spline(knots: Floats, degree: int, order: int) -> Basis:
    size = len(knots) - degree - 1
    spline, breaks = BSpline(knots, np.eye(size), degree), knots[degree:-degree]
    taylor = [spline(breaks[:-1], power) / factorial(power) for power in range(degree, -1, -1)]
    differences = np.diff(np.eye(size), order, axis=0)
    greville = np.convolve(knots[1:-1], np.full(degree, 1 / degree), "valid")
    functions = _straight_beyond(PPoly(np.array(taylor), breaks))
    return Basis(functions, differences.T @ differences, greville if order > 1 else None)


def _straight_beyond(inner: PPoly) -> PPoly:
    """Add a tangent at each end, which the polynomial then extrapolates."""
    ends = inner.x[[0, -1]]
    reach = ends[1] - ends[0]
    tangents = np.zeros((len(inner.c), 2, inner.c.shape[2]))
    tangents[-1], tangents[-2] = inner(ends), inner(ends, 1)
    tangents[-1, 0] -= reach * tangents[-2, 0]
    pieces = np.concatenate([tangents[:, :1], inner.c, tangents[:, 1:]], axis=1)
    return PPoly(pieces, np.concatenate([[ends[0] - reach], inner.x, [ends[1] + reach]]))


def combined(functions: PPoly, coefficients: Floats) -> PPoly:
    """Return combinations of the functions, one for each column of ``coefficients``."""
    return PPoly(functions.c @ coefficients, functions.x, functions.extrapolate)
