"""The gamma distribution of onset, and the multiple-hit model."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from survglm._arrays import Floats
from survglm.baselines._protocol import Analytic, WithGradient, derivative

_FAR = 600


class Gamma(Analytic):
    """The intercept is the log of the mean.

    The incomplete gamma function has no closed derivative in its shape, so that one term is a
    five-point difference, good to about 1e-11.
    """

    parameters: ClassVar[Mapping[str, str]] = {"shape": "positive"}
    covariates = "location"
    _name = "gamma"
    _neutral: ClassVar[Mapping[str, float]] = {"shape": 1.0}
    _special_cases: ClassVar[tuple[str, ...]] = ("exponential", "integer-gamma")

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [np.log(mean), (mean / sd) ** 2]

    def _cumulative(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        ratio, shape = time * np.exp(-params[0]), params[1]
        value = _minus_log_survival(shape, ratio)
        by_shape = derivative(lambda step: _minus_log_survival(shape + step, ratio), 1e-3 * shape)
        return value, [-np.exp(_log_rate(shape, shape * ratio, value)), by_shape]

    def _log_hazard(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        ratio, shape = time * np.exp(-params[0]), params[1]
        cumulative, slopes = self._cumulative(time, params)
        value = _log_rate(shape, shape * ratio, cumulative) - np.log(time)
        by_shape = np.log(shape * ratio) + 1 - ratio - special.digamma(shape)
        return value, [shape * (ratio - 1) + slopes[0], by_shape + slopes[1]]


class IntegerGamma(Gamma):
    """Onset follows a whole number of hits, which come at a constant rate."""

    _name = "integer-gamma"
    _integers = ("shape",)
    _special_cases = ()


def _log_density(shape: float, x: Floats) -> Floats:
    """Return the log density of log x."""
    return shape * np.log(x) - x - special.gammaln(shape)


def _minus_log_survival(shape: float, ratio: Floats) -> Floats:
    """Use whichever tail is the smaller, at ``ratio`` times the mean."""
    x, value = shape * ratio, np.empty_like(ratio)
    early = ratio < 1
    value[early] = -np.log1p(-special.gammainc(shape, x[early]))
    with np.errstate(divide="ignore"):
        value[~early] = -np.log(special.gammaincc(shape, x[~early]))
    far = value > _FAR
    if far.any():
        value[far] = _far_log_rate(shape, x[far]) - _log_density(shape, x[far])
    return value


def _log_rate(shape: float, x: Floats, cumulative: Floats) -> Floats:
    """Return the log hazard of log x."""
    value, far = _log_density(shape, x) + cumulative, cumulative > _FAR
    if far.any():
        value[far] = _far_log_rate(shape, x[far])
    return value


def _far_log_rate(shape: float, x: Floats) -> Floats:
    """Where the tail underflows, its continued fraction converges at once."""
    fraction = np.zeros_like(x)
    for n in range(30, 0, -1):
        fraction = n * (shape - n) / (x - shape + 2 * n + 1 + fraction)
    return np.log(x - shape + 1 + fraction)
