"""Ratios that must stay accurate as their argument goes to 0."""

import numpy as np

from survglm._base.arrays import Floats

_SMALL = 1e-5


def log1p_ratio(x: Floats) -> tuple[Floats, Floats]:
    """Return log(1 + x) / x and its derivative."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.asarray(np.log1p(x) / x)
        slope = np.asarray((1 / (1 + x) - value) / x)
    small = np.abs(x) < _SMALL
    if small.any():
        z = np.asarray(x)[small]
        value[small] = 1 - z * (1 / 2 - z / 3)
        slope[small] = -1 / 2 + z * (2 / 3 - z * 3 / 4)
    return value, slope


def expm1_ratio(x: Floats) -> tuple[Floats, Floats]:
    """Return (exp(x) - 1) / x and its derivative."""
    with np.errstate(divide="ignore", invalid="ignore"):
        grown = np.expm1(x)
        value = np.asarray(grown / x)
        slope = np.asarray((grown + 1 - value) / x)
    small = np.abs(x) < _SMALL
    if small.any():
        z = np.asarray(x)[small]
        value[small] = 1 + z * (1 / 2 + z / 6)
        slope[small] = 1 / 2 + z * (1 / 3 + z / 8)
    return value, slope
