"""Residuals as points, and the regression spline that shows their trend."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, normal_quantile, positive_integer
from survglm._formula import make_basis
from survglm._report import Canvas, ink
from survglm.errors import ArgumentError

_GRID = 118
_MANY_POINTS = 5000


class Trend(NamedTuple):
    """A weighted least-squares fit, as a linear map from the residuals to the curve.

    Attributes
    ----------
    x : where the curve is evaluated.
    at, rows : the basis there and at the data, in coordinates in which it is orthonormal.
    """

    x: Floats
    at: Floats
    rows: Floats
    weights: Floats

    @classmethod
    def of(cls, x: Floats, at: Floats, rows: Floats, weights: Floats) -> "Trend":
        """Fit any basis."""
        sizes, directions = np.linalg.eigh((rows.T * weights) @ rows)
        kept = sizes > 1e-12 * sizes[-1]
        turn = directions[:, kept] / np.sqrt(sizes[kept])
        return cls(x, at @ turn, rows @ turn, weights)

    @classmethod
    def spline(cls, x: Floats, weights: Floats, df: int, spread: int = 0) -> "Trend":
        """Fit a natural cubic spline, knotted at quantiles of ``x`` and ``spread`` even points."""
        distinct = np.unique(x)
        placed = np.append(x, np.linspace(distinct[0], distinct[-1], spread))
        knots = np.unique(np.quantile(placed, np.linspace(0, 1, df)))
        if len(knots) < df or len(distinct) <= df:  # many ties
            knots = np.quantile(distinct, np.linspace(0, 1, min(df, len(distinct))))
        basis = make_basis("cr", knots, 3, 2).functions
        grid = np.linspace(distinct[0], distinct[-1], _GRID)
        return cls.of(grid, basis(grid), basis(x), weights)

    def coefficients(self, y: Floats) -> Floats:
        """Return the fit to some residuals."""
        return (self.weights * y) @ self.rows

    def limits(self, y: Floats, errors: Floats, alpha: float) -> Floats:
        """Return the curve and its lower and upper limits, as rows."""
        return self.at @ self.coefficients(y) + np.outer(
            [0, -1, 1], normal_quantile(alpha) * errors
        )


def read_df(df: object) -> int:
    """Check a spline's degrees of freedom, which count its constant."""
    if not 2 <= (size := positive_integer("df", df)) <= 50:
        raise ArgumentError(f"df must lie between 2, for a straight line, and 50, not {df!r}.")
    return size


def scatter(canvas: Canvas, x: Floats, y: Floats) -> None:
    """Draw every residual, the fainter the more there are. They are grey unless fits share axes."""
    own = canvas.earlier or canvas.pen.label or "color" in canvas.pen.keywords
    canvas.ax.plot(
        x,
        y,
        linestyle="",
        marker="o",
        markersize=float(np.clip(9 / len(x) ** 0.18, 1.6, 4)),
        markeredgewidth=0,
        color=canvas.look(0)["color"] if own else ink(0.75, canvas.ax),
        alpha=float(np.clip(12 / np.sqrt(len(x)), 0.18, 0.45)),
        rasterized=len(x) > _MANY_POINTS,  # or a PDF would hold each of them
        gid="residuals",
        zorder=0.9,
    )
