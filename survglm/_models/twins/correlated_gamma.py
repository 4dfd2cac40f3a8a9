"""Correlated gamma frailties for one cause or two, which are sums of independent gamma parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from survglm._base import Floats, Ints, Mask, log1p_ratio
from survglm._fitting import Feature, Parameter, share
from survglm._models.twins.dependence import Dependence, Terms, by_kind
from survglm._models.twins.relatedness import SOURCES, TWINS, Coefficients, loadings_of, shares_of
from survglm._storage import stored

_FLOOR = 1e-14
"""Added to each variance. The shapes are divided by it, and then stay finite at sigma = 0."""
_LARGE = 100.0
"""Beyond this exponent, products of the kernel's terms could underflow."""


@stored("frailty correlations")
@dataclass(frozen=True)
class Correlations:
    """The correlations of two twins' frailties by kind of pair, which are linear in the parameters.

    Attributes
    ----------
    genetics : the genetic model that implies them.
    shared : whether the correlation is 1. With neither of these, each kind's is free.
    relatedness : what each kind shares in a genetic model. Without it the kinds are MZ and DZ.
    """

    kinds: list[str]
    genetics: str | None = None
    name: str = "rho"
    shared: bool = False
    relatedness: Coefficients | None = None

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters."""
        if self.genetics:
            return shares_of(self.genetics)
        return [] if self.shared else by_kind(self.name, self.kinds)

    @cached_property
    def loadings(self) -> Floats:
        """Kinds by parameters: the derivatives of the correlations."""
        if self.genetics:
            return loadings_of(self.genetics, ((self.relatedness or TWINS)[k] for k in self.kinds))
        return np.eye(len(self.kinds), len(self.names))

    @property
    def constrained(self) -> list[str]:
        """What the values of `slack` limit."""
        return ["e2"] if self.genetics and len(self.names) > 1 else []

    def at(self, theta: Floats) -> Floats:
        """Return each kind's correlation."""
        return self.shared + self.loadings @ theta

    def start(self, largest: float) -> Floats:
        """Return parameters that give no correlation above ``largest``."""
        return np.full(len(self.names), largest / (len(self.names) if self.genetics else 1))

    def slack(self, theta: Floats) -> list[float]:
        """Return the unshared variance, if the parameters' own limits do not keep it positive."""
        return [1 - theta.sum()] * len(self.constrained)

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        """Return what a genetic model implies. Heritability is broad: a2 + d2."""
        if not self.genetics:
            return {}
        found, labels = {"e2": 1 - theta.sum()}, by_kind(self.name, self.kinds)
        if genetic := [
            value for name, value in zip(self.names, theta, strict=True) if name != "c2"
        ]:
            found["heritability"] = sum(genetic)
        found.update(zip(labels, self.at(theta), strict=True))
        most = dict(zip(labels, self.loadings.max(axis=1), strict=True))
        return {
            share(name)._replace(upper=upper): value
            for name, value in found.items()
            if (upper := most.get(name, 1.0))  # where nothing is shared there is no estimate
        }

    def reaches_one(self, fixed: Mapping[str, float]) -> bool:
        """Say whether every correlation can be 1, with some of these parameters held."""
        if not self.genetics:
            return all(value == 1 for value in fixed.values())
        return any(
            all(value == (name == whole) for name, value in fixed.items())
            for whole, each in zip(self.names, self.loadings.T, strict=True)
            if (each == 1).all()
        )

    def imitates(self, other: "Correlations", kinds: Ints) -> bool:
        """Say whether these can be another's. ``kinds`` has each pair's kind here, and there."""
        if not self.genetics:
            return True
        here = dict(zip(self.names, self.loadings[kinds[0]].T, strict=True))
        # One correlation for all is a shared environment; free ones by kind match no share.
        names = other.names if other.genetics or len(other.names) > 1 else ["c2"]
        there = zip(names, other.loadings[kinds[1]].T, strict=True)
        return all(name in here and np.array_equal(here[name], each) for name, each in there)

    def features(self) -> dict[str, Feature]:
        """Free correlations hold the genetic models inside their range, not on its edge."""
        if self.genetics:
            return {self.name: Feature([])} | {name: Feature([name]) for name in self.names}
        if not self.names:
            return {}
        implied = sorted(SOURCES) if len(self.names) > 1 else ["c2"]
        return {self.name: Feature(self.names)} | {name: Feature([]) for name in implied}


@stored("correlated gamma frailties")
@dataclass(frozen=True)
class CorrelatedGamma(Dependence):
    """The parameters are each cause's sigma, each cause's correlations, then that between causes.

    For each cause there is a component for both twins and one for each twin. Two causes add a
    component for each twin that holds both.
    """

    correlations: list[Correlations]
    marginal: bool

    @property
    def label(self) -> str:
        return "shared gamma" if self.correlations[0].shared else "correlated gamma"

    @cached_property
    def parameters(self) -> list[Parameter]:
        sigmas = [Parameter(name, 0.0, edge="level", profiled=True) for name in self._sigmas]
        names = [name for each in self.correlations for name in each.names]
        return [*sigmas, *map(share, names + ["rho"] * (self._causes - 1))]

    @property
    def constrained(self) -> list[str]:
        crossing = 2 * len(self.correlations[0].kinds) if self._causes == 2 else 0
        return [name for each in self.correlations for name in each.constrained] + [
            "rho"
        ] * crossing

    @property
    def _causes(self) -> int:
        return len(self.correlations)

    @property
    def _sigmas(self) -> list[str]:
        return ["sigma"] if self._causes == 1 else ["sigma1", "sigma2"]

    @cached_property
    def _blocks(self) -> list[slice]:
        """The place of each cause's correlations."""
        ends = accumulate((len(each.names) for each in self.correlations), initial=self._causes)
        return [slice(*each) for each in pairwise(ends)]

    @cached_property
    def _members(self) -> Floats:
        """Components by causes by twins: 1 for each frailty that a component is a part of."""
        holders = [1, 1], [1, 0], [0, 1]
        members = [np.outer(cause, twins) for cause in np.eye(self._causes) for twins in holders]
        if self._causes == 2:
            members += [np.outer([1, 1], twins) for twins in np.eye(2)]
        return np.array(members, dtype=float)

    def rhos(self, theta: Floats) -> Floats:
        """Return the correlations, as causes by kinds."""
        return np.array(
            [c.at(theta[at]) for c, at in zip(self.correlations, self._blocks, strict=True)]
        )

    def _kernel(
        self, shapes: Floats, scaled: Floats, events: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Evaluate at, and differentiate by, the cumulative hazards times their variances."""
        if not self.marginal:
            return additive_gamma(self._members, shapes, scaled, events)
        if (scaled > _LARGE).any():
            return additive_gamma_in_logs(self._members, shapes, scaled, events)
        u = np.expm1(scaled)  # since the marginal survival exp(-H) is (1 + u)^(-1 / variance)
        logs, by_scaled, by_shape = additive_gamma(self._members, shapes, u, events)
        by_scaled *= 1 + u
        if events is not None:
            logs += np.einsum("ctn,ctn->n", events, scaled)
            by_scaled += events
        return logs, by_scaled, by_shape

    def _shapes(self, theta: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return the variances, correlations, shape between causes, and components by kinds."""
        causes = self._causes
        variances, rhos = theta[:causes] ** 2 + _FLOOR, self.rhos(theta)
        cross = theta[-1] / np.sqrt(variances.prod()) if causes == 2 else 0.0
        shapes = np.full((len(self._members), rhos.shape[1]), cross)
        shapes[: 3 * causes : 3] = rhos / variances[:, None]
        # The shapes in one frailty add up to 1 / variance.
        own = (1 - rhos) / variances[:, None] - cross
        shapes[1 : 3 * causes : 3] = shapes[2 : 3 * causes : 3] = own
        return variances, rhos, cross, shapes

    def log_survival(self, theta: Floats, hazards: Floats, kind: Ints) -> Floats:
        variances, _, _, shapes = self._shapes(theta)
        scaled = (hazards * variances[:, None, None]).reshape(-1, len(kind))
        if self.marginal and (scaled > _LARGE).any():
            return super().log_survival(theta, hazards, kind)
        u = np.expm1(scaled) if self.marginal else scaled
        totals = self._members.reshape(len(shapes), -1) @ u
        return -np.einsum("cn,cn->n", shapes.take(kind, axis=1), np.log1p(totals))

    def joint(self, theta: Floats, hazards: Floats, events: Floats | None, kind: Ints) -> Terms:
        causes, sigmas = self._causes, theta[: self._causes]
        variances, rhos, cross, shapes = self._shapes(theta)
        scale, shapes = variances[:, None], shapes.take(kind, axis=1)
        scaled = hazards * scale[..., None]
        logs, by_scaled, by_shape = self._kernel(shapes, scaled, events)
        counts = np.zeros((causes, 1)) if events is None else events.sum(axis=1)
        logs += np.log(variances) @ counts

        by_parameter = np.empty((len(theta), len(logs)))
        by_own = by_shape[1 : 3 * causes : 3] + by_shape[2 : 3 * causes : 3]
        by_rho = (by_shape[: 3 * causes : 3] - by_own) / scale
        by_log_variance = counts + np.einsum("ctn,ctn->cn", by_scaled, scaled)
        by_log_variance -= rhos.take(kind, axis=1) * by_rho + by_own / scale
        if causes == 2:  # the shape of the component that joins the causes is rho / (sigma1 sigma2)
            by_cross = by_shape[6] + by_shape[7] - by_own.sum(axis=0)
            by_parameter[-1] = by_cross / np.sqrt(variances.prod())
            by_log_variance -= cross * by_cross / 2
        by_parameter[:causes] = by_log_variance * (2 * sigmas / variances)[:, None]
        for each, block, slope in zip(self.correlations, self._blocks, by_rho, strict=True):
            by_parameter[block] = each.loadings.T.take(kind, axis=1) * slope
        return Terms(logs, by_scaled * scale[..., None], by_parameter)

    def alone(self, theta: Floats, hazards: Floats, events: Floats | None) -> Terms:
        if self.marginal:
            return super().alone(theta, hazards, events)
        variance, total, count = theta[0] ** 2, hazards[0], 0.0 if events is None else events[0]
        ratio, slope = log1p_ratio(variance * total)
        grown, power = 1 + variance * total, 1 + variance * count
        by_sigma = -2 * theta[0] * total * (total * slope + count / grown)
        return Terms(-power * total * ratio, -power / grown, by_sigma[None])

    def starts(self) -> list[Floats]:
        return [
            np.concatenate(
                [
                    [sigma] * self._causes,
                    *(each.start(rho) for each in self.correlations),
                    [cross] * (self._causes - 1),
                ]
            )
            for sigma, rho, cross in ((1.5, 0.35, 0.25), (0.7, 0.7, 0.05), (3.0, 0.15, 0.6))
        ]

    def slack(self, theta: Floats) -> Floats:
        """No twin's own component may have a negative shape."""
        found = [
            v
            for c, at in zip(self.correlations, self._blocks, strict=True)
            for v in c.slack(theta[at])
        ]
        if self._causes == 2:
            sigmas = theta[:2, None]
            found += list((sigmas[::-1] * (1 - self.rhos(theta)) - theta[-1] * sigmas).ravel())
        return np.array(found)

    def vanishing(self, theta: Floats) -> Mask:
        marked = super().vanishing(theta)
        for sigma, block in zip(theta, self._blocks, strict=False):
            marked[block] = sigma == 0
        marked[-1] |= self._causes == 2 and not theta[:2].all()
        return marked

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        return self.correlations[0].derived(theta[self._blocks[0]])

    def features(self) -> dict[str, Feature]:
        found = self.correlations[0].features()
        found["frailty"] = Feature(self._sigmas, irregular=len(self.parameters) > 1)
        if self._causes == 2:
            found |= {"rho2": Feature(self.correlations[1].names), "cross": Feature(["rho"])}
        return found


def additive_gamma(
    members: Floats, shapes: Floats, u: Floats, events: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Differentiate S = prod (1 + U)^-k once for each twin's event, with respect to u.

    Parameters
    ----------
    members : components by causes by twins; 1 where a coordinate belongs to a component.
    shapes : components by pairs.
    u, events : causes by twins by pairs. A twin has at most one event.

    Returns
    -------
    The logarithm of that by pair, and its derivatives by ``u`` and by ``shapes``.
    """
    flat = members.reshape(len(members), -1)
    totals = flat @ u.reshape(flat.shape[1], -1)
    by_shape = -np.log1p(totals)
    inverse = np.reciprocal(np.add(totals, 1, out=totals), out=totals)
    logs, weighted = np.einsum("cn,cn->n", shapes, by_shape), shapes * inverse
    by_total = -weighted
    if events is not None:
        hit = np.flatnonzero(events.any(axis=(0, 1)))
        inverse, weighted, events = (a.take(hit, axis=-1) for a in (inverse, weighted, events))
        first, second = (members[:, :, twin].dot(events[:, twin]) for twin in (0, 1))
        g_first, g_second = (
            np.einsum("cn,cn->n", weighted, chosen) + (1 - events[:, twin].sum(axis=0))
            for twin, chosen in enumerate((first, second))
        )
        # Two events give S (g1 g2 + sum k / (1 + U)^2), the sum being over components with both.
        both = first * second * inverse
        factor = g_first * g_second + np.einsum("cn,cn->n", weighted, both)
        either = first * g_second + second * g_first + both
        logs[hit] += np.log(factor)
        inverse /= factor
        for j, scale in enumerate(inverse):  # one index at a time is the faster way
            by_shape[j][hit] += scale * either[j]
            by_total[j][hit] -= scale * weighted[j] * (either[j] + both[j])
    return logs, (flat.T @ by_total).reshape(u.shape), by_shape


def additive_gamma_in_logs(
    members: Floats, shapes: Floats, s: Floats, events: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """As `additive_gamma`, but by s = log(1 + u), for a u that would overflow. It is slower."""
    flat = s.reshape(-1, s.shape[-1])
    inside = np.where(members.reshape(len(members), -1, 1) > 0, flat, -np.inf)
    top = inside.max(axis=1)
    rest = (np.exp(inside - top[:, None]) * -np.expm1(-flat)).sum(axis=1) + np.expm1(-top)
    by_shape = -top - np.log1p(rest)
    ratios = np.exp(inside + by_shape[:, None])
    events = np.zeros_like(s) if events is None else events
    first, second = np.einsum("cjtn,jtn->tcn", ratios.reshape(-1, *s.shape), events)
    g_first, g_second = (
        (shapes * chosen).sum(axis=0) + (1 - events[:, twin].sum(axis=0))
        for twin, chosen in enumerate((first, second))
    )
    both = first * second
    factor = g_first * g_second + (shapes * both).sum(axis=0)
    either = first * g_second + second * g_first + both
    by_s = np.einsum("cn,cjn->jn", -shapes * (1 + (either + both) / factor), ratios)
    logs = (shapes * by_shape).sum(axis=0) + np.log(factor)
    return logs, by_s.reshape(s.shape) + events, by_shape + either / factor
