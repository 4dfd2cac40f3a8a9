"""Baselines that take covariates as proportional hazards."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from survglm._arrays import Floats
from survglm._special import expm1_ratio, log1p_ratio
from survglm.baselines._protocol import Analytic, WithGradient


class Exponential(Analytic):
    """h = exp(intercept)."""

    _name = "exponential"

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [-np.log(mean)]

    def _cumulative(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        value = np.exp(params[0]) * time
        return value, [value]

    def _log_hazard(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        return np.full(time.shape, params[0]), [1.0]


class Weibull(Analytic):
    """H = exp(intercept) t^shape."""

    parameters: ClassVar[Mapping[str, str]] = {"shape": "positive"}
    _name = "weibull"
    _neutral: ClassVar[Mapping[str, float]] = {"shape": 1.0}
    _special_cases = ("exponential",)

    def start(self, mean: float, sd: float) -> Sequence[float]:
        shape = (mean / sd) ** 1.086
        return [shape * (special.gammaln(1 + 1 / shape) - np.log(mean)), shape]

    def _cumulative(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        logs = np.log(time)
        value = np.exp(params[0] + params[1] * logs)
        return value, [value, value * logs]

    def _log_hazard(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        intercept, shape = params
        logs = np.log(time)
        return intercept + np.log(shape) + (shape - 1) * logs, [1.0, 1 / shape + logs]


def _is_ordinary(intercept: Any, growth: Floats) -> bool:
    """Say whether the plain Gompertz formula, which is faster, neither overflows nor cancels."""
    return bool(0.1 < growth.max(initial=0.0) < 100 and np.all(np.abs(intercept) < 100))


class Gompertz(Analytic):
    """h = alpha exp(beta t), with alpha = exp(intercept)."""

    parameters: ClassVar[Mapping[str, str]] = {"beta": "real"}
    _name = "gompertz"
    _neutral: ClassVar[Mapping[str, float]] = {"beta": 0.0}
    _exp_intercept = "alpha"
    _improper_below_zero = ("beta",)
    _special_cases: ClassVar[tuple[str, ...]] = ("exponential",)

    def start(self, mean: float, sd: float) -> Sequence[float]:
        beta = max(1.28 * (1 / sd - 1 / mean), 0.1 / mean)
        return [np.log(0.6 * beta) - beta * mean - np.log(-np.expm1(-beta * mean)), beta]

    def _cumulative(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        growth = params[1] * time
        if _is_ordinary(params[0], growth):
            scale = np.exp(params[0]) / params[1]
            value = np.expm1(growth) * scale
            return value, [value, (value + scale) * time - value / params[1]]
        # Take the large factor out, so that a tiny alpha can cancel it before it overflows.
        scaled = np.exp(params[0] + np.maximum(growth, 0.0)) * time
        ratio, slope = expm1_ratio(-np.abs(growth))
        value = scaled * ratio
        return value, [value, scaled * time * (ratio - slope if params[1] > 0 else slope)]

    def _log_hazard(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        return params[0] + params[1] * time, [1.0, time]

    def _derived(self, params: Sequence[float]) -> dict[str, float]:
        return {"alpha": np.exp(params[0])}


class GammaGompertz(Gompertz):
    """A Gompertz hazard averaged over a gamma frailty of variance s2: H = log(1 + s2 G) / s2."""

    parameters: ClassVar[Mapping[str, str]] = {"beta": "real", "s2": "non-negative"}
    _name = "gamma-gompertz"
    _special_cases = ("exponential", "gompertz")
    _needs_centring = _needs_slope = True
    _neutral: ClassVar[Mapping[str, float]] = {"beta": 0.0, "s2": 0.0}

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [*super().start(mean, 0.8 * sd), 0.5]

    def _parts(self, time: Floats, params: Sequence[Any]) -> tuple[Floats, Floats, Floats, Floats]:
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

    def _cumulative(self, time: Floats, params: Sequence[Any]) -> WithGradient:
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

    def _log_hazard(self, time: Floats, params: Sequence[Any]) -> WithGradient:
        _, by_beta, spent, damped = self._parts(time, params)
        value = params[0] + params[1] * time - spent
        return value, [np.exp(-spent), time - params[2] * damped * by_beta, -damped]

    def _derived(self, params: Sequence[float]) -> dict[str, float]:
        return {**super()._derived(params), "s": np.sqrt(max(params[2], 0.0))}
