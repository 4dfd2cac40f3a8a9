"""One person's normal log frailty b, tilted by their likelihood exp(d b - H exp b)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from survglm._base import Floats

DEPTH = 27.0
"""The integrals leave out what lies this far below the peak of the log density."""
MOST_NODES = 2048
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
    m, v, d, hazard = np.broadcast_arrays(mean, np.maximum(variance, 1e-200), events, cumulative)
    log_hazard, shifted = np.log(hazard), m + v * d
    bend = special.wrightomega(np.log(v) + log_hazard + shifted)
    mode = shifted - bend
    rate, width = np.exp(log_hazard + mode), np.sqrt(v / (1 + bend))

    # Without a hazard the tilted law is normal.
    sums = np.zeros((5, *m.shape))
    sums[2], sums[3] = 1.0, np.exp(v / 2)
    exposed = hazard != 0
    sums[:, exposed] = _integrals(width[exposed], bend[exposed], rate[exposed])
    log_mass, centre, spread, growth, regression = sums

    peak = d * mode - rate - v * (d - rate) ** 2 / 2
    precision = rate * regression
    return Tilted(
        log=peak + log_mass - np.log1p(bend) / 2,
        mean=mode + width * centre,
        variance=np.where(v > 1e-200, width**2 * spread, 0.0),
        frailty=np.exp(mode) * growth,
        slope=d - np.where(exposed, rate * growth, 0.0),
        curvature=precision / (1 + v * precision),
        precision=precision,
    )


def _integrals(width: Floats, bend: Floats, rate: Floats) -> Floats:
    """Integrate over x, where b lies u = width x beyond the mode, by the trapezoid rule.

    The log density is -x^2 / 2(1 + bend) - rate (exp u - 1 - u). With a large variance it has a
    normal tail on the left and a cliff on the right, which suits this rule far better than
    Gauss-Hermite's. The rows are the log of its integral over sqrt(2 pi), the mean and variance
    of x, the mean of exp u, and the slope of the regression of exp u on u. By Stein's identity,
    that slope times the rate is the precision gained.
    """
    flat = 0.5 / (1 + bend)
    left, right = _ends(width, flat, rate)
    # The error falls as exp(-2 pi^2 / step^2) for a normal curve, and as exp(-pi^2 / (step in u))
    # for the cliff.
    needed = (right - left) * np.sqrt(1.4 + 7.0 * width**2)
    size = int(np.max(needed, initial=16, where=needed < MOST_NODES)) + 2
    grid = np.linspace(0, 1, size)
    powers = np.stack([np.ones(size), grid, grid * grid])

    span = right - left
    line = np.column_stack([width * left, width * span])
    pull = rate * width
    parabola = np.column_stack(
        [(pull - flat * left) * left, (pull - 2 * flat * left) * span, -flat * span**2]
    )
    plain, grown = np.empty((len(rate), 3)), np.empty((len(rate), 2))
    for start in range(0, len(rate), BLOCK // size):
        rows = slice(start, start + BLOCK // size)
        excess = np.expm1(line[rows] @ powers[:2])
        density = parabola[rows] @ powers
        density -= rate[rows, None] * excess
        np.exp(density, out=density)
        plain[rows] = density @ powers.T
        density *= excess
        grown[rows] = density @ powers[:2].T

    mass = np.where(needed < MOST_NODES, plain[:, 0], np.nan)
    centre, gain = plain[:, 1] / mass, grown[:, 0] / mass
    spread = plain[:, 2] / mass - centre**2
    return np.array(
        [
            np.log(mass * span / ((size - 1) * np.sqrt(2 * np.pi))),
            left + span * centre,
            span**2 * spread,
            1 + gain,
            (grown[:, 1] / mass - gain * centre) / (spread * span * width),
        ]
    )


def _ends(width: Floats, flat: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Return values of x beyond which the density, also times exp u, is negligible."""
    # The log density is concave, so a step of Newton's method lands outside the point sought.
    left = -np.sqrt(2 * DEPTH)
    excess = np.expm1(width * left)
    fall = flat * left**2 + rate * (excess - width * left)
    left = left - (fall - DEPTH) / (2 * flat * left + rate * width * excess)

    normal = width + np.sqrt(width**2 + 2 * DEPTH)
    cliff = np.log1p((DEPTH + (1 + rate) * width * normal) / rate) / width
    return left, np.minimum(normal, cliff)
