"""Draw frailties and each person's threshold of cumulative hazard, and turn those into ages."""

import numbers
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from survglm._base import Array, Floats, Mask, plain, spelt
from survglm.errors import ArgumentError

FRAILTIES = ("gamma", "lognormal", "inverse-gaussian", "positive-stable")
_UNDERFLOWING_SIGMA = 10.0


def within(name: str, value: object, low: float = 0.0, high: float = np.inf) -> float:
    """Return a finite number between two limits."""
    if not (
        isinstance(value, numbers.Real)
        and low <= float(value) <= high
        and np.isfinite(float(value))
    ):
        span = f" from {plain(low)}" * (low > -np.inf) + f" to {plain(high)}" * (high < np.inf)
        raise ArgumentError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)


def frailties(rng: np.random.Generator, kind: str, value: float, size: int) -> Floats:
    """Draw with a given variance (of the log, if lognormal), or tau if positive stable."""
    kind = spelt("frailty", kind, FRAILTIES)
    if not np.any(value):
        return np.ones(size)
    if kind == "gamma":
        return rng.gamma(1 / value, value, size)
    if kind == "lognormal":
        return rng.lognormal(0.0, np.sqrt(value), size)
    if kind == "inverse-gaussian":
        return rng.wald(1.0, 1 / value, size)
    index, angle = 1 - value, rng.uniform(0, np.pi, size)  # Kanter's representation
    waiting = np.sin(value * angle) / rng.exponential(size=size)
    with np.errstate(all="ignore"):
        found = np.sin(index * angle) / np.sin(angle) ** (1 / index) * waiting ** (value / index)
        whole = (np.sin(index * angle) ** index / np.sin(angle) * waiting**value) ** (1 / index)
    return np.clip(np.where(np.isfinite(found) & (found > 0), found, whole), 1e-300, 1e300)


def stable_thresholds(rng: np.random.Generator, tau: Floats) -> Floats:
    """Return twins by pairs. The frailty is raised to 1 - tau first, so it cannot overflow."""
    index, angle = 1 - tau, rng.uniform(0, np.pi, len(tau))
    waiting = np.sin(tau * angle) / rng.exponential(size=len(tau))
    raised = np.sin(index * angle) ** index / np.sin(angle) * waiting**tau
    return rng.exponential(size=(2, len(tau))) ** index / raised


def thresholds(rng: np.random.Generator, frailty: Floats) -> Floats:
    """Return the cumulative hazard at frailty 1 by which each person has the event."""
    with np.errstate(divide="ignore", over="ignore"):
        return rng.exponential(size=frailty.shape) / frailty


def twin_thresholds(
    rng: np.random.Generator, sigmas: Floats, rhos: Floats, cross: float, marginal: bool
) -> Floats:
    """Return causes by twins by pairs, for correlations ``rhos`` that are causes by pairs.

    If ``marginal``, the thresholds are for the population's cumulative hazard.
    """
    # Each frailty is a sum of independent gammas: one that the twins share, one that a twin's
    # two causes share, and one of its own (Yashin and Iachine 1995; Wienke et al. 2002).
    size, variances = rhos.shape[1], np.where(sigmas > 0, sigmas, 1.0)[:, None] ** 2
    linking = cross / np.sqrt(variances.prod()) if cross and sigmas.all() else 0.0
    own = (1 - rhos) / variances - linking
    if (own < -1e-6).any():
        most = ((1 - rhos) / variances).min() * np.sqrt(variances.prod())
        raise ArgumentError(
            f"With these variances and correlations, rho can be at most {most:.4g}."
        )
    if marginal and sigmas.max() > _UNDERFLOWING_SIGMA:
        return _marginal_in_logs(rng, sigmas, rhos / variances, linking, np.maximum(own, 0.0))
    parts = rng.gamma(rhos / variances)[:, None] + rng.gamma(linking, size=(2, size))
    parts = parts + rng.gamma(np.maximum(own, 0.0)[:, None], size=parts.shape)
    scale, frail = variances[..., None], (sigmas > 0)[:, None, None]
    found = thresholds(rng, np.where(frail, parts * scale, 1.0))
    with np.errstate(over="ignore"):
        return np.where(frail, np.log1p(scale * found) / scale, found) if marginal else found


def _marginal_in_logs(
    rng: np.random.Generator, sigmas: Floats, common: Floats, linking: float, own: Floats
) -> Floats:
    """Draw marginal thresholds from components whose shapes are so small that they underflow."""

    def log_gamma(shape: Floats | float, size: tuple[int, ...]) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape

    size = (len(sigmas), 2, own.shape[1])
    logs = np.logaddexp(log_gamma(common, common.shape)[:, None], log_gamma(own[:, None], size))
    logs, waiting = np.logaddexp(logs, log_gamma(linking, size[1:])), rng.exponential(size=size)
    frail = (sigmas > 0)[:, None, None]
    scale = np.where(frail, sigmas[:, None, None] ** 2, 1.0)
    return np.where(frail, np.logaddexp(0.0, np.log(waiting) - logs) / scale, waiting)


def frank_thresholds(rng: np.random.Generator, theta: Floats) -> Floats:
    """Return twins by pairs, by inverting the second twin's conditional distribution."""
    first, level = rng.uniform(size=(2, len(theta)))
    theta = np.where(np.abs(theta) < 1e-6, 1e-6, theta)
    odds = np.log(level) - np.log1p(-level) + theta * first
    second = (np.logaddexp(0.0, odds) - np.logaddexp(0.0, odds - theta)) / theta
    return -np.log(np.clip([first, second], 1e-300, 1 - 1e-16))


def susceptible_twins(
    rng: np.random.Generator,
    first: Floats | float,
    second: Floats | float,
    both: Floats | float,
    size: int,
) -> Mask:
    """Return twins by pairs of who is susceptible, from the chances of each and of both."""
    draw = rng.uniform(size=size)
    return np.array([draw < first, (first - both <= draw) & (draw < first - both + second)])


class Distribution(Protocol):
    """What is used of a frozen SciPy distribution."""

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats: ...
    def ppf(self, q: Floats, /) -> Floats: ...
    def isf(self, q: Floats | float, /) -> Floats: ...
    def logsf(self, x: Floats, /) -> Floats: ...


Onset = Distribution | Mapping[str, object]


def ages(onset: Onset, thresholds: Floats) -> Floats:
    """Invert the cumulative hazard of a SciPy distribution, or of a hazard given as a dict."""
    with np.errstate(all="ignore"):
        if not isinstance(onset, Mapping) and hasattr(onset, "isf"):
            early = onset.ppf(-np.expm1(-thresholds))
            found = np.where(thresholds < 0.5, early, onset.isf(np.exp(-thresholds)))
            if np.isnan(found).any():
                raise ArgumentError("The distribution given as onset has invalid parameters.")
            if (far := np.isinf(found) & np.isfinite(thresholds)).any():
                found[far] = _far_ages(onset, thresholds[far])
            return np.where(np.isinf(thresholds), np.inf, found)
        hazard = onset if isinstance(onset, Mapping) else {}
        if set(hazard) in ({"alpha", "beta"}, {"alpha", "beta", "s"}):
            return _gompertz(hazard, thresholds)
        if set(hazard) == {"cuts", "rates"}:
            edges, rates = read_rates(hazard["cuts"], hazard["rates"])
            return piecewise_ages(edges, rates[None], thresholds.ravel()).reshape(thresholds.shape)
    raise ArgumentError(
        "onset must be a SciPy distribution such as scipy.stats.norm(55, 10), a Gompertz hazard "
        f"{{'alpha': , 'beta': }} with an optional 's', or {{'cuts': , 'rates': }}; not {onset!r}."
    )


def _far_ages(onset: Distribution, thresholds: Floats) -> Floats:
    """Bisect the log of survival, where survival itself underflows. Very low frailties get here."""
    start = onset.isf(1e-300)
    low, high = np.full(len(thresholds), -700.0), np.full(len(thresholds), 700.0)
    for _ in range(50):
        middle = (low + high) / 2
        short = onset.logsf(start + np.exp(middle)) > -thresholds
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    found = start + np.exp(high)
    return np.where(np.isclose(onset.logsf(found), -thresholds), found, np.inf)


def _gompertz(onset: Mapping[str, object], thresholds: Floats) -> Floats:
    """Invert H = alpha (exp(beta t) - 1) / beta; with ``s``, its mean over a gamma frailty."""
    alpha, beta = within("alpha", onset["alpha"]), within("beta", onset["beta"], -np.inf)
    variance = within("s", onset.get("s", 0.0)) ** 2
    inner = (np.expm1(variance * thresholds) / variance if variance else thresholds) / alpha
    return np.where(beta * inner > -1, np.log1p(beta * inner) / beta, np.inf) if beta else inner


def _values(given: object) -> Array:
    return np.atleast_1d(np.asarray(given))


def read_rates(cuts: object, rates: object) -> tuple[Floats, Floats]:
    """Return each interval's start and its rate."""
    points = [within("A cut", cut, 0.0) for cut in _values(cuts) if cut != np.inf]
    edges = np.array(points if points[:1] == [0.0] else [0.0, *points])
    if (np.diff(edges) <= 0).any():
        raise ArgumentError(f"cuts must increase, unlike {cuts!r}.")
    return edges, per_interval("rates", rates, len(edges))


def per_interval(name: str, values: object, intervals: int) -> Floats:
    """Read one value that is not negative, or one for each interval."""
    found = np.array([within(f"Each of the {name}", value) for value in _values(values)])
    if len(found) not in (1, intervals):
        raise ArgumentError(
            f"Give one value for {name}, or one for each of the {intervals} intervals."
        )
    return np.broadcast_to(found, intervals)


def piecewise_ages(edges: Floats, rates: Floats, thresholds: Floats) -> Floats:
    """Spend each person's threshold interval by interval. ``rates`` are people by intervals."""
    found, left = np.full(len(thresholds), np.inf), thresholds
    for start, width, rate in zip(edges, np.diff(edges, append=np.inf), rates.T, strict=True):
        with np.errstate(all="ignore"):
            wait = left / rate
            found = np.where(np.isinf(found) & (wait < width), start + wait, found)
            left = left - rate * width
    return found
