"""Distributions of a shared frailty, by the derivatives of their Laplace transforms."""

from abc import ABC, abstractmethod
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import special

from survglm._base import Floats, Ints, log1p_ratio
from survglm._fitting import Parameter, share

Moment = tuple[Floats, Floats, Floats]
"""log E[Z^D exp(-Z H)], and its derivatives by H and by the distribution's parameter."""


class Frailty(ABC):
    """A distribution whose one parameter is 0 when there is no frailty."""

    label: ClassVar[str]
    parameter: ClassVar[Parameter] = Parameter("variance", 0.0, profiled=True)
    starts: ClassVar[tuple[float, ...]] = (0.4, 0.03, 2.0)

    @abstractmethod
    def moment(self, events: Ints, hazard: Floats, value: float) -> Moment:
        """Evaluate for groups with these events and summed cumulative hazards."""

    @abstractmethod
    def tau(self, value: float) -> float:
        """Return Kendall's tau between two members' times."""


class WithDensity(Frailty):
    """With variance v, x = log Z has the log density constant(v) + tilt x - distance(x) / v."""

    tilt: ClassVar[float] = 0.0

    @abstractmethod
    def distance(self, x: Floats) -> Floats:
        """Return a convex function that is x^2 / 2 near 0."""

    @abstractmethod
    def distance_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Return its first two derivatives."""

    def log_constant(self, variance: float) -> tuple[float, float]:
        """Return the constant, and its derivative."""
        return -np.log(2 * np.pi * variance) / 2, -0.5 / variance


class Gamma(WithDensity):
    """With variance v the moment is (1 + v H)^(-1/v - D) times the product of 1 + j v, j < D."""

    label = "gamma with mean 1"

    def moment(self, events: Ints, hazard: Floats, value: float) -> Moment:
        earlier = np.arange(events.max(initial=0))
        logs, slopes = (
            np.append(0.0, np.cumsum(terms))[events]
            for terms in (np.log1p(earlier * value), earlier / (1 + earlier * value))
        )
        ratio, slope = log1p_ratio(value * hazard)
        grown = 1 + value * hazard
        return (
            logs - (1 + value * events) * hazard * ratio,
            -(1 + value * events) / grown,
            slopes - hazard * (hazard * slope + events / grown),
        )

    def distance(self, x: Floats) -> Floats:
        series = x * x * np.polyval(1 / special.factorial(np.arange(9, 1, -1)), x)
        return np.where(np.abs(x) < 0.05, series, np.expm1(x) - x)

    def distance_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        return np.expm1(x), np.exp(x)

    def log_constant(self, variance: float) -> tuple[float, float]:
        v, k = variance, 1 / variance
        if v > 0.02:
            return k * np.log(k) - k - special.gammaln(k), k * k * (special.digamma(k) - np.log(k))
        normal, slope = super().log_constant(v)  # and the rest of Stirling's series
        return normal - v / 12 + v**3 / 360 - v**5 / 1260, slope - 1 / 12 + v**2 / 120 - v**4 / 252

    def tau(self, value: float) -> float:
        return value / (value + 2)


class InverseGaussian(WithDensity):
    label = "inverse Gaussian with mean 1"
    tilt = -0.5

    def distance(self, x: Floats) -> Floats:
        return 2 * np.sinh(x / 2) ** 2

    def distance_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        return np.sinh(x), np.cosh(x)

    def moment(self, events: Ints, hazard: Floats, value: float) -> Moment:
        root = np.sqrt(1 + 2 * value * hazard)
        logs, by_x = self._bessel(events, value / root)
        by_root = -(events + by_x * value / root) / root
        return (
            logs - 2 * hazard / (1 + root) - events * np.log(root),
            (by_root * value - 1) / root,
            (by_root * hazard + by_x + 2 * (hazard / (1 + root)) ** 2) / root,
        )

    @staticmethod
    def _bessel(events: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Return the log of K(D - 1/2) / K(1/2) at 1/x, and its slope, by successive ratios."""
        logs, slopes = np.zeros(len(x)), np.zeros(len(x))
        left, ratio, change = np.arange(len(x)), np.ones(len(x)), np.zeros(len(x))
        for n in range(1, events.max(initial=0)):
            more = events[left] > n
            left, ratio, change = left[more], ratio[more], change[more]
            ratio, change = (2 * n - 1) * x[left] + 1 / ratio, 2 * n - 1 - change / ratio**2
            logs[left] += np.log(ratio)
            slopes[left] += change / ratio
        return logs, slopes

    def tau(self, value: float) -> float:
        half = value / 2
        if half < 2e-3:
            return half * (1 - half * (3 - half * (12 - half * (60 - 360 * half))))
        return float(1 - 1 / half + np.exp(1 / half) * special.exp1(1 / half) / half**2) / 2


class PositiveStable(Frailty):
    """L(H) = exp(-H^a), with a = 1 - tau.

    The D-th derivative is L a^D H^(D a - D) (1 + tau sum_m b(D, m) H^((m - D) a)), over m < D.
    Every b is positive, also at tau = 0, so the sums can be taken in logarithms.
    """

    label = "positive stable with index 1 - tau"
    parameter = share("tau")
    starts = (0.15, 0.02, 0.45)

    def moment(self, events: Ints, hazard: Floats, value: float) -> Moment:
        index, positive = 1 - value, np.where(hazard > 0, hazard, 1.0)
        log_hazard, powered = np.log(positive), np.where(hazard > 0, positive**index, 0.0)
        logs = events * (np.log(index) - value * log_hazard) - powered
        by_log = -events * value - index * powered
        by_tau = (powered - events) * log_hazard - events / index
        table, slopes = np.zeros(0), np.zeros(0)
        for count in range(2, events.max(initial=0) + 1):
            table, slopes = self._next_row(table, slopes, index)
            rows = np.flatnonzero(events == count)
            if not len(rows):
                continue
            below = np.arange(1, count) - count
            terms = table + np.outer(log_hazard[rows], below * index)
            total = special.logsumexp(terms, axis=1)
            shares, whole = np.exp(terms - total[:, None]), np.logaddexp(0, np.log(value) + total)
            weight = np.exp(total - whole)
            logs[rows] += whole
            by_log[rows] += value * weight * index * (shares @ below)
            by_index = shares @ slopes + (shares @ below) * log_hazard[rows]
            by_tau[rows] += weight * (1 - value * by_index)
        return logs, np.where(hazard > 0, by_log / positive, -float(value == 0)), by_tau

    @staticmethod
    def _next_row(logs: Floats, slopes: Floats, index: float) -> tuple[Floats, Floats]:
        """From log b(D, .) and its derivative by a, return the same for D + 1."""
        count = len(logs) + 1
        m = np.arange(1, count)
        factor = count / index - m
        same = np.append(logs + np.log(factor), np.log(count / index))
        same_slopes = np.append(slopes - count / index**2 / factor, -1 / index)
        lower, lower_slopes = np.append(-np.inf, logs), np.append(0.0, slopes)
        total = np.logaddexp(same, lower)
        return total, np.exp(same - total) * same_slopes + np.exp(lower - total) * lower_slopes

    def tau(self, value: float) -> float:
        return value


class Lognormal(WithDensity):
    """Adaptive Gauss-Hermite quadrature, with more nodes as the variance grows."""

    label = "lognormal; the log frailty has mean 0 and the variance shown"

    def distance(self, x: Floats) -> Floats:
        return x * x / 2

    def distance_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        return x, np.ones_like(x)

    def moment(self, events: Ints, hazard: Floats, value: float) -> Moment:
        variance = max(value, 1e-200)
        sd = np.sqrt(variance)
        with np.errstate(divide="ignore"):
            bend = special.wrightomega(np.log(variance * hazard) + variance * events)
        mode, width = sd * events - bend / sd, 1 / np.sqrt(1 + bend)
        peak = (sd * events - mode / 2) * mode - hazard * np.exp(sd * mode)
        total, mean, slope = np.zeros((3, len(hazard)))
        nodes = 16 * 2 ** int(np.searchsorted([0.2, 1.0, 3.0, 8.0], variance))
        for node, log_weight in zip(*_hermite(nodes), strict=True):
            x = mode + width * node
            frailty = np.exp(np.minimum(sd * x, 300))
            expected = hazard * frailty
            mass = np.exp(log_weight + (sd * events - x / 2) * x - expected - peak)
            total += mass
            mean += mass * frailty
            # Two forms of one derivative: the first has no 1 / variance, the second no large terms.
            slope += mass * (
                (events - expected) ** 2 - expected if variance < 0.01 else (x * x - 1) / variance
            )
        return peak + np.log(total * width), -mean / total, slope / total / 2

    def tau(self, value: float) -> float:
        x = np.linspace(-8, 8, 1601)
        weights = np.exp(-x * x / 2)
        return float(weights @ np.tanh(np.sqrt(max(value, 0.0) / 2) * x) ** 2 / weights.sum())


@cache
def _hermite(size: int) -> tuple[Floats, Floats]:
    """Return nodes and log weights for an integral over the line, divided by sqrt(2 pi)."""
    nodes, weights = special.roots_hermitenorm(size)
    return nodes, np.log(weights) + (nodes**2 - np.log(2 * np.pi)) / 2


FRAILTIES: dict[str, Frailty] = {
    "gamma": Gamma(),
    "lognormal": Lognormal(),
    "inverse-gaussian": InverseGaussian(),
    "positive-stable": PositiveStable(),
}
