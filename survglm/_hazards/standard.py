"""The built-in baselines that have a fixed number of parameters and a short formula."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from survglm._base import Floats, expm1_ratio, log1p_ratio
from survglm._hazards.baseline import Analytic, Baseline, Values, WithGradient, derivative
from survglm._hazards.incomplete_gamma import log_rate, minus_log_survival
from survglm._storage import stored


@stored("exponential baseline")
class Exponential(Analytic):
    """h = exp(intercept)."""

    _name = "exponential"
    _accelerated = True

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [-np.log(mean)]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        value = np.exp(params[0]) * time
        return value, [value]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        return np.full(time.shape, params[0]), [1.0]


@stored("weibull baseline")
class Weibull(Analytic):
    """H = exp(intercept) t^shape."""

    parameters: ClassVar[Mapping[str, str]] = {"shape": "positive"}
    _name = "weibull"
    _neutral: ClassVar[Mapping[str, float]] = {"shape": 1.0}
    _special_cases = ("exponential",)
    _shape = _power = "shape"
    _accelerated = True

    def _for_shape(self) -> Baseline:
        """In the hazard's form, curves of different shapes would cross at 1, whatever the unit."""
        return WeibullInTime()

    def start(self, mean: float, sd: float) -> Sequence[float]:
        shape = (mean / sd) ** 1.086
        return [shape * (special.gammaln(1 + 1 / shape) - np.log(mean)), shape]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        logs = np.log(time)
        value = np.exp(params[0] + params[1] * logs)
        return value, [value, value * logs]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        intercept, shape = params
        logs = np.log(time)
        return intercept + np.log(shape) + (shape - 1) * logs, [1.0, 1 / shape + logs]


@stored("weibull baseline in time")
class WeibullInTime(Weibull):
    """H = (t / exp(intercept))^shape, as in R's ``survreg``."""

    covariates = "location"
    _power = ""

    def start(self, mean: float, sd: float) -> Sequence[float]:
        intercept, shape = super().start(mean, sd)
        return [-intercept / shape, shape]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        logs = np.log(time) - params[0]
        value = np.exp(params[1] * logs)
        return value, [-params[1] * value, value * logs]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        location, shape = params
        logs = np.log(time) - location
        return np.log(shape) + (shape - 1) * logs - location, [-shape, 1 / shape + logs]


def _is_ordinary(intercept: Floats | float, growth: Floats) -> bool:
    """Say whether the plain Gompertz formula, which is faster, neither overflows nor cancels."""
    return bool(0.1 < growth.max(initial=0.0) < 100 and np.all(np.abs(intercept) < 100))


@stored("gompertz baseline")
class Gompertz(Analytic):
    """h = alpha exp(beta t), with alpha = exp(intercept)."""

    parameters: ClassVar[Mapping[str, str]] = {"beta": "real"}
    _name = "gompertz"
    _neutral: ClassVar[Mapping[str, float]] = {"beta": 0.0}
    _exp_intercept = "alpha"
    _shape = "beta"
    _improper_below_zero = ("beta",)
    _special_cases: ClassVar[tuple[str, ...]] = ("exponential",)

    def start(self, mean: float, sd: float) -> Sequence[float]:
        beta = max(1.28 * (1 / sd - 1 / mean), 0.1 / mean)
        return [np.log(0.6 * beta) - beta * mean - np.log(-np.expm1(-beta * mean)), beta]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        growth = params[1] * time
        if not np.ndim(params[1]) and _is_ordinary(params[0], growth):
            scale = np.exp(params[0]) / params[1]
            value = np.expm1(growth) * scale
            return value, [value, (value + scale) * time - value / params[1]]
        # Take the large factor out, so that a tiny alpha can cancel it before it overflows.
        scaled = np.exp(params[0] + np.maximum(growth, 0.0)) * time
        ratio, slope = expm1_ratio(-np.abs(growth))
        value = scaled * ratio
        return value, [value, scaled * time * np.where(params[1] > 0, ratio - slope, slope)]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        return params[0] + params[1] * time, [1.0, time]

    def _derived(self, params: Sequence[float]) -> dict[str, float]:
        return {"alpha": np.exp(params[0])}


@stored("gamma-gompertz baseline")
class GammaGompertz(Gompertz):
    """A Gompertz hazard averaged over a gamma frailty of variance s2: H = log(1 + s2 G) / s2."""

    parameters: ClassVar[Mapping[str, str]] = {"beta": "real", "s2": "non-negative"}
    _name = "gamma-gompertz"
    _shape = ""
    _special_cases = ("exponential", "gompertz")
    _needs_centring = _needs_slope = True
    _neutral: ClassVar[Mapping[str, float]] = {"beta": 0.0, "s2": 0.0}

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [*super().start(mean, 0.8 * sd), 0.5]

    def _parts(self, time: Floats, params: Values) -> tuple[Floats, Floats, Floats, Floats]:
        """Return G, the slope of log G in beta, log(1 + s2 G) and G / (1 + s2 G).

        The last two come from log G, since G overflows where the hazard has levelled off.
        """
        intercept, beta, s2 = params
        ratio, slope = expm1_ratio(-np.abs(beta * time))
        by_beta = time * (1 - slope / ratio if beta > 0 else slope / ratio)
        with np.errstate(divide="ignore", over="ignore"):
            logs = intercept + np.maximum(beta * time, 0.0) + np.log(time * ratio)
            inner = np.exp(logs)
            spent = np.logaddexp(0.0, np.log(s2) + logs) if s2 >= 0 else np.log1p(s2 * inner)
            return inner, by_beta, spent, 1 / (1 / inner + s2)

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        if params[2] > 1e-2 and _is_ordinary(params[0], params[1] * time):
            inner, (_, by_beta) = super()._cumulative(time, params)
            damping, value = 1 / (1 + params[2] * inner), np.log1p(params[2] * inner) / params[2]
            damped = inner * damping
            return value, [damped, by_beta * damping, (damped - value) / params[2]]
        inner, by_beta, spent, damped = self._parts(time, params)
        s2, far = params[2], spent > 1
        inner = np.where(far, 0.0, inner)
        ratio, slope = log1p_ratio(s2 * inner)
        value, by_s2 = inner * ratio, inner * slope * inner
        value[far] = spent[far] / s2
        by_s2[far] = (damped[far] - value[far]) / s2
        return value, [damped, damped * by_beta, by_s2]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        _, by_beta, spent, damped = self._parts(time, params)
        value = params[0] + params[1] * time - spent
        return value, [np.exp(-spent), time - params[2] * damped * by_beta, -damped]

    def _derived(self, params: Sequence[float]) -> dict[str, float]:
        return {**super()._derived(params), "s": np.sqrt(max(params[2], 0.0))}


class _LocationScale(Analytic):
    """Time, or its log, is intercept + scale x z, where z has a standard distribution."""

    parameters: ClassVar[Mapping[str, str]] = {"scale": "positive"}
    covariates = "location"
    _shape = "scale"
    _accelerated = True
    _standard_sd: ClassVar[float]

    @abstractmethod
    def _standard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the cumulative hazard of z, its log hazard, and the slope of that."""

    def start(self, mean: float, sd: float) -> Sequence[float]:
        if self._whole_line:
            return [mean, sd / self._standard_sd]
        variance = np.log1p((sd / mean) ** 2)
        return [np.log(mean) - variance / 2, np.sqrt(variance) / self._standard_sd]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        location, scale = params
        z = ((time if self._whole_line else np.log(time)) - location) / scale
        value, log_hazard, _ = self._standard(z)
        slope = -np.exp(log_hazard) / scale
        return value, [slope, slope * z]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        location, scale = params
        position = time if self._whole_line else np.log(time)
        z = (position - location) / scale
        _, value, slope = self._standard(z)
        value = value - np.log(scale) - (0.0 if self._whole_line else position)
        return value, [-slope / scale, -(slope * z + 1) / scale]


@stored("lognormal baseline")
class Lognormal(_LocationScale):
    """Log time is normal."""

    _name = "lognormal"
    _standard_sd = 1.0

    def _standard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        cumulative = -special.log_ndtr(-z)
        log_hazard = cumulative - (z * z + np.log(2 * np.pi)) / 2
        far = z > 10  # there the two terms cancel
        log_hazard[far] = np.log(np.sqrt(2 / np.pi) / special.erfcx(z[far] / np.sqrt(2)))
        return cumulative, log_hazard, np.exp(log_hazard) - z


@stored("normal baseline")
class Normal(Lognormal):
    """Time itself is normal, and is not truncated at 0."""

    _name = "normal"
    _accelerated = False
    _whole_line = True


@stored("log-logistic baseline")
class LogLogistic(_LocationScale):
    """Log time is logistic."""

    _name = "log-logistic"
    _standard_sd = np.pi / np.sqrt(3)

    def _standard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        remainder = np.log1p(np.exp(-np.abs(z)))
        cumulative = np.maximum(z, 0.0) + remainder
        return cumulative, np.minimum(z, 0.0) - remainder, np.exp(-cumulative)


@stored("logistic baseline")
class Logistic(LogLogistic):
    """Time itself is logistic, and is not truncated at 0."""

    _name = "logistic"
    _accelerated = False
    _whole_line = True


@stored("gamma baseline")
class Gamma(Analytic):
    """The intercept is the log of the mean.

    The incomplete gamma function has no closed derivative in its shape, so that one term is a
    five-point difference, good to about 1e-11.
    """

    parameters: ClassVar[Mapping[str, str]] = {"shape": "positive"}
    covariates = "location"
    _name = "gamma"
    _shape = "shape"
    _accelerated = True
    _neutral: ClassVar[Mapping[str, float]] = {"shape": 1.0}
    _special_cases: ClassVar[tuple[str, ...]] = ("exponential", "integer-gamma")

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [np.log(mean), (mean / sd) ** 2]

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        ratio, shape = time * np.exp(-params[0]), params[1]
        value = minus_log_survival(shape, ratio)
        by_shape = derivative(lambda step: minus_log_survival(shape + step, ratio), 1e-3 * shape)
        return value, [-np.exp(log_rate(shape, shape * ratio, value)), by_shape]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        ratio, shape = time * np.exp(-params[0]), params[1]
        cumulative, slopes = self._cumulative(time, params)
        value = log_rate(shape, shape * ratio, cumulative) - np.log(time)
        by_shape = np.log(shape * ratio) + 1 - ratio - special.digamma(shape)
        return value, [shape * (ratio - 1) + slopes[0], by_shape + slopes[1]]


@stored("integer-gamma baseline")
class IntegerGamma(Gamma):
    """Onset follows a whole number of hits, which come at a constant rate."""

    _name = "integer-gamma"
    _shape = ""
    _integers = ("shape",)
    _special_cases = ()
