"""One person's normal log frailty b, tilted by their likelihood exp(d b - H exp b)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from survglm._base import Floats

DEPTH = 27.0
"""The integrals leave out what lies this far below the peak of the log density."""
TINY = 1e-100
"""This stands in for a variance of 0, and gives its limits."""
MOST_NODES = 1500
BLOCK = 32_768
"""Values of the integrand held at once, so that they stay in the processor's cache."""


class Tilted(NamedTuple):
    """The result of tilting a normal law.

    Attributes
    ----------
    log : log E[exp(d b - H exp b)] under the normal law.
    mean, variance : of b under the tilted law.
    frailty : the tilted mean of exp b, which is minus the derivative of ``log`` by H.
    slope, curvature : the derivative of ``log`` by the normal mean, and minus the second.
    precision : 1 / tilted variance - 1 / normal variance, or its limit.
    """

    log: Floats
    mean: Floats
    variance: Floats
    frailty: Floats
    slope: Floats
    curvature: Floats
    precision: Floats


@np.errstate(all="ignore")
def tilt(mean: ArrayLike, variance: ArrayLike, events: ArrayLike, cumulative: ArrayLike) -> Tilted:
    """Tilt normal laws by events d and cumulative hazards H. The arguments broadcast.

    A variance or a hazard may be 0. Nothing is found by dividing a difference by the variance.
    """
    m, v, d, hazard = np.broadcast_arrays(mean, np.maximum(variance, TINY), events, cumulative)
    log_hazard, shifted = np.log(hazard), m + v * d
    bend = special.wrightomega(np.log(v) + log_hazard + shifted)
    mode = shifted - bend
    rate, width = np.exp(log_hazard + mode), np.sqrt(v / (1 + bend))

    # Without a hazard the tilted law is normal.
    sums = np.zeros((5, *m.shape))
    normal = np.log(2 * np.pi * v) / 2
    sums[0], sums[2], sums[3] = normal, v, np.exp(v / 2)
    exposed = hazard != 0
    sums[:, exposed] = _integrals(v[exposed], width[exposed], rate[exposed])
    log_mass, centre, spread, growth, regression = sums

    peak = d * mode - rate - v * (d - rate) ** 2 / 2
    precision = rate * regression
    return Tilted(
        log=peak + (log_mass - normal),
        mean=mode + centre,
        variance=np.where(v > TINY, spread, 0.0),
        frailty=np.exp(mode) * growth,
        slope=d - np.where(exposed, rate * growth, 0.0),
        curvature=precision / (1 + v * precision),
        precision=precision,
    )


def _integrals(variance: Floats, width: Floats, rate: Floats) -> Floats:
    """Integrate over u, the distance of b beyond the mode, by the trapezoid rule.

    The log density is -u^2 / 2 variance - rate (exp u - 1 - u). With a large variance it has a
    normal tail on the left and a cliff on the right, which suits this rule far better than
    Gauss-Hermite's. The rows are the log of the integral, the mean and variance of u, the mean of
    exp u, and the slope of the regression of exp u on u. By Stein's identity, that slope times the
    rate is the precision gained.
    """
    weights = np.column_stack([-0.5 / variance, -rate])
    left, right = _ends(variance, width, rate)
    # The error falls as exp(-2 (pi width / step)^2) for a normal curve, and as exp(-pi^2 / step)
    # for the cliff.
    steps = width / np.sqrt(1.4 + 7.0 * width**2)
    sums = np.full((len(rate), 5), np.nan)
    waiting = np.flatnonzero(right - left < MOST_NODES * steps)
    while len(waiting):  # people who need like steps share a grid, and so its values of exp u
        step = steps[waiting].min()
        alike = steps[waiting] < 1.5 * step
        rows, waiting = waiting[alike], waiting[~alike]
        u = step * np.arange(left[rows].min() // step, right[rows].max() // step + 2)
        excess = np.expm1(u)
        shapes = np.array([u * u, excess - u])
        integrands = np.array([np.full(len(u), 1.0), u, u * u, excess, u * excess]).T * step
        for start in range(0, len(rows), BLOCK // len(u)):
            some = rows[start : start + BLOCK // len(u)]
            density = weights[some] @ shapes
            np.maximum(density, -600.0, out=density)  # exp is slow where it underflows
            sums[some] = np.exp(density, out=density) @ integrands
    centre, square, gain, product = sums.T[1:] / sums[:, 0]
    spread = square - centre**2
    regression = (product - gain * centre) / spread
    return np.array([np.log(sums[:, 0]), centre, spread, 1 + gain, regression])


def _ends(variance: Floats, width: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Return values of u beyond which the density, also times exp u, is negligible."""
    # The log density is concave, so a step of Newton's method lands outside the point sought.
    left = -np.sqrt(2 * DEPTH) * width
    excess = np.expm1(left)
    fall = left**2 / (2 * variance) + rate * (excess - left)
    left -= (fall - DEPTH) / (left / variance + rate * excess)

    normal = width * (width + np.sqrt(width**2 + 2 * DEPTH))
    cliff = np.log1p((DEPTH + (1 + rate) * normal) / rate)
    return left, np.minimum(normal, cliff)
