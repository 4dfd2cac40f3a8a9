"""The law of a person's log frailty, given the histories in their family. Pure arrays."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survglm._base import Floats
from survglm._models.pedigree.sites import Settled, settle
from survglm._models.pedigree.tilted import tilt

_NODES = np.linspace(-9, 9, 73)
"""In standard deviations. Even steps suit the cliff of exp(-H exp b) better than Hermite's."""


class Law(NamedTuple):
    """A discrete stand-in for the law of a frailty: its values, and the logs of their chances."""

    frailty: Floats
    logs: Floats

    def minus_log_survival(self, cumulative: Floats) -> Floats:
        """Return -log E[exp(-frailty H)], with full precision where the risk is near 0 or 1."""
        doses = cumulative[:, None] * self.frailty
        risk = -np.expm1(-doses) @ np.exp(self.logs)
        large = -special.logsumexp(self.logs - doses, axis=1)
        return np.where(risk < 0.5, -np.log1p(-np.minimum(risk, 0.5)), large)


def settled(
    covariance: Floats, events: Floats, cumulative: Floats, near: Settled | None = None
) -> Settled:
    """Run expectation propagation in one family, from a fixed point ``near`` if there is one."""
    start = None if near is None else near.cavity
    return settle(covariance[None], events[None], cumulative[None], start)


def first_member(found: Settled, covariance: Floats, events: Floats, cumulative: Floats) -> Law:
    """Return the posterior law of the frailty of a family's first member.

    The propagation's normal law q lacks the skew that close relatives give. So it is multiplied,
    for each member, by the mean under q of their likelihood over their site, given the first
    member's b. That is exact if the others are independent given this b, as one relative is.
    """
    _, mean, variance, precision, shift = found.people[:, 0]
    own = covariance[0]
    with_first = own - covariance @ (found.curvature[0] @ own)
    if with_first[0] <= 0:
        return Law(np.ones(1), np.zeros(1))
    loading = with_first / np.sqrt(with_first[0])
    centre, spread = mean + _NODES[:, None] * loading, np.maximum(variance - loading**2, 0.0)

    # Dividing a normal density by a site leaves another, and a factor that depends on its centre.
    rest = 1 - precision * spread
    factor = centre * (precision * centre / 2 - shift) / rest
    likelihood = tilt((centre - spread * shift) / rest, spread / rest, events, cumulative).log
    logs = (factor + likelihood).sum(axis=1) - _NODES**2 / 2
    return Law(np.exp(centre[:, 0]), logs - special.logsumexp(logs))


def onlookers(found: Settled, cross: Floats, own: Floats) -> Floats:
    """Return the mean and variance of b for people without a history of their own.

    ``cross`` has a row of covariances with the family for each, and ``own`` their variances.
    """
    explained = ((cross @ found.curvature[0]) * cross).sum(axis=1)
    return np.array([cross @ found.slope[0], np.maximum(own - explained, 0.0)])


def moments(cavity: Floats, events: Floats, cumulative: Floats) -> dict[str, Floats]:
    """Return the posterior means and standard deviations of frailties and of their logs."""
    first, next_one = (tilt(cavity[0], cavity[1], events + more, cumulative) for more in (0, 1))
    # One more event multiplies the density by the frailty, so its mean is E[Z^2] / E[Z].
    gain = np.where(cavity[1] > 0, np.maximum(next_one.frailty - first.frailty, 0.0), 0.0)
    return {
        "estimate": first.frailty,
        "sd": np.sqrt(first.frailty * gain),
        "log_estimate": first.mean,
        "log_sd": np.sqrt(first.variance),
    }
