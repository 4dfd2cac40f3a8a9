"""Draw frailties, and the cumulative hazard at which each person has the event."""

import numbers
from typing import Any

import numpy as np

from survglm._arguments import spelt
from survglm._arrays import Floats
from survglm._messages import plain
from survglm.errors import ArgumentError

FRAILTIES = ("gamma", "lognormal", "inverse-gaussian", "positive-stable")
_UNDERFLOWING_SIGMA = 10.0


def within(name: str, value: Any, low: float = 0.0, high: float = np.inf) -> float:
    """Return a finite number between two limits."""
    if not (
        isinstance(value, numbers.Real)
        and low <= float(value) <= high
        and np.isfinite(float(value))
    ):
        span = f" from {plain(low)}" * (low > -np.inf) + f" to {plain(high)}" * (high < np.inf)
        raise ArgumentError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)


def frailties(rng: np.random.Generator, kind: str, value: Any, size: int) -> Floats:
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

    def log_gamma(shape: Any, size: tuple[int, ...]) -> Floats:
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
    rng: np.random.Generator, first: Any, second: Any, both: Any, size: int
) -> Any:
    """Return twins by pairs of who is susceptible, from the chances of each and of both."""
    draw = rng.uniform(size=size)
    return np.array([draw < first, (first - both <= draw) & (draw < first - both + second)])
