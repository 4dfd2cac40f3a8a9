"""The logs of the gamma distribution's tails, accurate where the tails themselves underflow."""

import numpy as np
from scipy import special

from survglm._base import Floats, Mask

_FAR = 600


def minus_log_survival(shape: Floats | float, ratio: Floats) -> Floats:
    """Use whichever tail is the smaller, at ``ratio`` times the mean."""
    x, value = shape * ratio, np.empty_like(ratio)
    early = ratio < 1
    value[early] = -np.log1p(-special.gammainc(_at(shape, early), x[early]))
    with np.errstate(divide="ignore"):
        value[~early] = -np.log(special.gammaincc(_at(shape, ~early), x[~early]))
    far = value > _FAR
    if far.any():
        shape = _at(shape, far)
        value[far] = _far_log_rate(shape, x[far]) - _log_density(shape, x[far])
    return value


def log_lower_tail(shape: float, log_ratio: Floats) -> Floats:
    """Return the log of the chance of lying below exp(``log_ratio``) times the mean."""
    x, value = shape * np.exp(log_ratio), np.empty_like(log_ratio)
    early = log_ratio < 0
    value[~early] = np.log1p(-special.gammaincc(shape, x[~early]))
    with np.errstate(divide="ignore"):
        value[early] = np.log(special.gammainc(shape, x[early]))
    far = np.minimum(value, log_ratio) < -_FAR
    if far.any():  # Kummer's series
        leading = shape * (np.log(shape) + log_ratio[far]) - x[far] - special.gammaln(shape + 1)
        value[far] = leading + np.log(special.hyp1f1(1, shape + 1, x[far]))
    return value


def log_rate(shape: Floats | float, x: Floats, cumulative: Floats) -> Floats:
    """Return the log hazard of log x."""
    value, far = _log_density(shape, x) + cumulative, cumulative > _FAR
    if far.any():
        value[far] = _far_log_rate(_at(shape, far), x[far])
    return value


def _at(shape: Floats | float, rows: Mask) -> Floats | float:
    return shape[rows] if isinstance(shape, np.ndarray) else shape


def _log_density(shape: Floats | float, x: Floats) -> Floats:
    """Return the log density of log x."""
    return shape * np.log(x) - x - special.gammaln(shape)


def _far_log_rate(shape: Floats | float, x: Floats) -> Floats:
    """Where the tail underflows, its continued fraction converges at once."""
    fraction = np.zeros_like(x)
    for n in range(30, 0, -1):
        fraction = n * (shape - n) / (x - shape + 2 * n + 1 + fraction)
    return np.log(x - shape + 1 + fraction)
