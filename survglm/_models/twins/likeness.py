"""Measures of how alike twins are, with errors and limits, from the risks of one and of both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from survglm._base import Floats, normal_quantile
from survglm._models.twins.joint_risk import JointRisk

_NEAR = 1e-12
_FALCONER = {"a2": (0, 2, -2), "c2": (0, -1, 2), "e2": (1, -1, 0)}
"""Each share of liability's variance: a constant, and multiples of the MZ and DZ correlations."""


class Measure(NamedTuple):
    """Values by time. An estimate on a bound has no standard error."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def tetrachoric(one: Floats, both: Floats) -> Floats:
    """Return the correlation of two normal liabilities with these risks of passing a threshold.

    At a threshold h and a correlation cos 2a, one - both = 2 T(h, tan a), with Owen's T.
    """
    threshold, low, width = special.ndtri(one), np.zeros(np.shape(both)), np.pi / 2
    for _ in range(50):
        width /= 2
        low += width * (2 * special.owens_t(threshold, np.tan(low + width)) < one - both)
    found = np.where(both >= one * (1 - _NEAR), 1.0, np.cos(2 * low))
    found = np.where(both <= np.maximum(2 * one - 1, 0) * (1 + _NEAR), -1.0, found)
    return np.where((one > 0) & (one < 1 - _NEAR) & ~np.isnan(both), found, np.nan)


@np.errstate(all="ignore")
def likeness(risk: JointRisk, alpha: float) -> dict[str, Measure]:
    """Return the measures of one kind of pair, by the delta method."""
    z, p = normal_quantile(alpha), np.where(risk.one > 1 - _NEAR, 1.0, risk.one)
    q = np.where(risk.both > p * (1 - _NEAR), p, risk.both)  # weights can carry it past p
    none, every = (q == 0) & (p > 0), (q == p) & (p > 0)

    def error(by_one: Floats, by_both: Floats) -> Floats:
        slopes = np.stack([by_one, by_both])
        variance = np.einsum("it,ijt,jt->t", slopes, risk.covariance, slopes)
        return np.sqrt(np.maximum(variance, 0.0))

    # With no concordant pair, or no other, the limit is Clopper and Pearson's. Its trials are
    # the affected pairs that censoring would have left.
    edge = (alpha / 2) ** (1 / (risk.followed * (2 * p - q)))
    pairwise = np.stack([np.where(every, edge, 0.0), np.where(none, 1 - edge, 1.0)])
    exact = p * 2 * pairwise / (1 + pairwise)

    def measure(of_both: Callable[[Floats], Floats], se: Floats, scale: _Scale) -> Measure:
        estimate = of_both(q)
        se = np.where(none | every | ~np.isfinite(se), np.nan, se)
        limits = np.where(none | every, of_both(exact), scale(estimate, z * se))
        return Measure(estimate, se, limits[0], limits[1])

    r, h = tetrachoric(p, q), special.ndtri(p)
    by_r = np.exp(-(h**2) / (1 + r)) / (2 * np.pi * np.sqrt(1 - r**2))
    by_p = 2 * special.ndtr(h * np.sqrt((1 - r) / (1 + r)))
    of_r = np.where(np.abs(r) < 1, error(-by_p / by_r, 1 / by_r), np.nan)
    of_p = np.where((p > 0) & (p < 1), np.sqrt(risk.covariance[0, 0]), np.nan)
    of_ratio = error(-q, p)
    return {
        "risk": Measure(p, of_p, *_logit(p, z * of_p)),
        "casewise": measure(lambda q: q / p, of_ratio / p**2, _logit),
        "pairwise": measure(lambda q: q / (2 * p - q), 2 * of_ratio / (2 * p - q) ** 2, _logit),
        "recurrence_ratio": measure(lambda q: q / p**2, error(-2 * q, p) / p**3, _log),
        "tetrachoric": measure(lambda q: tetrachoric(p, q), of_r, _fisher),
    }


def liability_shares(mz: Measure, dz: Measure, alpha: float) -> dict[str, Measure]:
    """Return Falconer's shares from two tetrachoric correlations, not held within 0 and 1.

    A correlation of -1 says only that concordant pairs are too few, so it gives no shares.
    """
    z, shares = normal_quantile(alpha), {}
    r_mz, r_dz = (np.where(each.estimate > -1, each.estimate, np.nan) for each in (mz, dz))
    for name, (constant, of_mz, of_dz) in _FALCONER.items():
        estimate = constant + of_mz * r_mz + (of_dz * r_dz if of_dz else 0.0)
        se = np.hypot(of_mz * mz.se, of_dz * dz.se if of_dz else 0.0)
        se = np.where(np.isnan(estimate), np.nan, se)
        shares[name] = Measure(estimate, se, estimate - z * se, estimate + z * se)
    return shares


_Scale = Callable[[Floats, Floats], Floats]
"""Gives the two limits of an estimate, from its margin of error."""
_SIDES = np.array([[-1.0], [1.0]])


def _logit(estimate: Floats, margin: Floats) -> Floats:
    return special.expit(special.logit(estimate) + _SIDES * margin / (estimate * (1 - estimate)))


def _log(estimate: Floats, margin: Floats) -> Floats:
    return estimate * np.exp(_SIDES * margin / estimate)


def _fisher(estimate: Floats, margin: Floats) -> Floats:
    return np.tanh(np.arctanh(estimate) + _SIDES * margin / (1 - estimate**2))
