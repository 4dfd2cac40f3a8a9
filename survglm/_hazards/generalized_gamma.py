"""The generalised gamma distribution in Prentice's (1974) form, which is smooth through Q = 0."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from survglm._base import Floats
from survglm._hazards.baseline import Analytic, Values, WithGradient, derivative
from survglm._hazards.incomplete_gamma import log_lower_tail, minus_log_survival
from survglm._storage import stored

_NEAR_NORMAL = 0.03
"""Below this size of Q, three terms of Temme's expansion are good to 1e-13."""
_STEP = 5e-4
_LOG_ROOT = np.log(2 * np.pi) / 2
_EXP_SERIES = 1 / special.factorial(np.arange(2, 12))
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
# The series in eta of Temme's c0, c1 and c2 (NIST DLMF, section 8.12).
_C0 = (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600)
_C1 = (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860)
_C2 = (25 / 6048, -139 / 51840, 1 / 1296)


@stored("generalized-gamma baseline")
class GeneralizedGamma(Analytic):
    """log T = intercept + scale x w, where exp(Q w) is gamma with mean 1 and variance Q^2.

    Q = 1 is the Weibull, Q = 0 the lognormal and Q = scale the gamma. The derivative by Q has no
    closed form, and is a five-point difference.
    """

    parameters: ClassVar[Mapping[str, str]] = {"scale": "positive", "Q": "real"}
    covariates = "location"
    _name = "generalized-gamma"
    _shape = "scale"
    _accelerated = True
    _special_cases = ("exponential", "weibull", "lognormal", "gamma", "integer-gamma")

    def start(self, mean: float, sd: float) -> Sequence[float]:
        variance = np.log1p((sd / mean) ** 2)
        return [np.log(mean) - variance / 4, np.sqrt(variance), 0.5]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        location, scale, q = params[0], params[1], float(params[2])
        w = (np.log(time) - location) / scale
        value = _standard_cumulative(w, q)
        slope = -np.exp(_log_density(w, q) + value) / scale
        by_q = derivative(lambda step: _standard_cumulative(w, q + float(step)), _STEP)
        return value, [slope, slope * w, by_q]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        location, scale, q = params[0], params[1], float(params[2])
        w = (np.log(time) - location) / scale
        cumulative, slopes = self._cumulative(time, params)
        falling = (np.expm1(q * w) / q if q else w) / scale
        by_q = derivative(lambda step: _log_density(w, q + float(step)), _STEP)
        value = _log_density(w, q) + cumulative - np.log(scale * time)
        return value, [falling + slopes[0], falling * w - 1 / scale + slopes[1], by_q + slopes[2]]


def _exp_remainder(x: Floats) -> Floats:
    """Return (exp(x) - 1 - x) / x^2."""
    small = np.abs(x) < 0.1
    large = np.where(small, 1.0, x)
    value = (np.expm1(large) - large) / large**2
    value[small] = polyval(x[small], _EXP_SERIES)
    return value


def _log_density(w: Floats, q: float) -> Floats:
    """Return the log density of w, with the large terms of Stirling's formula cancelled."""
    if abs(q) < 0.25:
        constant = _LOG_ROOT + q**2 * polyval(q**4, _STIRLING)
    else:
        k = q**-2
        constant = special.gammaln(k) - (k - 0.5) * np.log(k) + k
    return -constant - w**2 * _exp_remainder(q * w)


def _standard_cumulative(w: Floats, q: float) -> Floats:
    """Return minus the log of the chance of exceeding w."""
    if abs(q) < _NEAR_NORMAL:
        return _near_normal(w, q)
    if q < 0:
        return -log_lower_tail(q**-2, q * w)
    value, tiny = minus_log_survival(q**-2, np.exp(q * w)), q * w < -600
    if tiny.any():  # exp(Q w) underflows, though its power 1 / Q^2 may not
        value[tiny] = -np.log1p(-np.exp(log_lower_tail(q**-2, q * w[tiny])))
    return value


def _near_normal(w: Floats, q: float) -> Floats:
    """Use S = Phi(-z) + Q phi(z) (c0 + c1 Q^2 + c2 Q^4), which holds for either sign of Q."""
    z = w * np.sqrt(2 * _exp_remainder(q * w))
    eta = q * z
    series = polyval(eta, _C0) + q**2 * polyval(eta, _C1) + q**4 * polyval(eta, _C2)
    if (far := np.abs(eta) > 0.15).any():
        a, b = 1 / np.expm1(q * w[far]), 1 / eta[far]
        series[far] = a - b + q**2 * (b**3 - a**3 - a**2 - a / 12)
    mills = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return -special.log_ndtr(-z) - np.log1p(q * series * mills)
