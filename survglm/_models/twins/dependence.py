"""The joint survival of a pair: a dependence, mixed over which twins are susceptible."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._fitting import Feature, Parameter
from survglm._storage import stored


class Terms(NamedTuple):
    """Log-likelihoods by pair, without the events' log hazards, and their derivatives.

    Attributes
    ----------
    by_hazard : causes by twins by pairs, for the cumulative hazards.
    by_parameter : parameters by pairs.
    """

    logs: Floats
    by_hazard: Floats
    by_parameter: Floats


class Dependence(ABC):
    """A joint survival function of cumulative hazards. Its methods take its own parameters only.

    Attributes
    ----------
    marginal : whether the baseline is the population's hazard, or that at frailty 1.
    """

    marginal: bool = True

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in a summary."""

    @property
    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Its parameters, with their limits."""

    @property
    def constrained(self) -> list[str]:
        """What each of the values of `slack` limits."""
        return []

    @abstractmethod
    def joint(self, theta: Floats, hazards: Floats, events: Floats | None, kind: Ints) -> Terms:
        """Evaluate for causes by twins by pairs, where each pair is of some ``kind``."""

    def log_survival(self, theta: Floats, hazards: Floats, kind: Ints) -> Floats:
        """Return the logs of `joint` without events, for callers that need no derivative."""
        return self.joint(theta, hazards, None, kind).logs

    def alone(self, theta: Floats, hazards: Floats, events: Floats | None) -> Terms:
        """Evaluate one cause for each twin apart. All fields have twins by pairs as last axes."""
        return Terms(-hazards[0], -np.ones_like(hazards[0]), np.zeros((0, *hazards[0].shape)))

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Return three sets of starting values."""

    @abstractmethod
    def derived(self, theta: Floats) -> dict[Parameter, float]:
        """Return the quantities to report beside the parameters."""

    @abstractmethod
    def features(self) -> dict[str, Feature]:
        """Return the parts that a smaller model may switch off."""

    def slack(self, theta: Floats) -> Floats:
        """Return values that must not be negative."""
        return np.zeros(0)

    def vanishing(self, theta: Floats) -> Mask:
        """Mark the parameters that have no meaning at a point."""
        return np.zeros(len(theta), dtype=bool)


def by_kind(name: str, kinds: Sequence[str]) -> list[str]:
    """Name a parameter for each kind of pair. Without zygosity there is one, unnamed, kind."""
    return [f"{name}[{kind}]" if kind else name for kind in kinds]


Chance = Floats | float

_INSIDE = 1 - 1e-9
"""Keeps the odds ratio finite, so that its derivatives exist on the boundary."""


@stored("joint survival")
@dataclass(frozen=True)
class JointSurvival:
    """What the likelihood, the curves and simulations all take from a pair model.

    Attributes
    ----------
    columns : the place of the dependence's parameters among the model's.
    susceptible : with a cure, the place of the parameters of being susceptible.
    association : that of the twins' likeness in being so, if they are alike.
    """

    dependence: Dependence
    columns: slice
    susceptible: slice | None = None
    association: int | None = None

    def terms(
        self, theta: Floats, hazards: Floats, events: Floats | None, kind: Ints, p: Sequence[Chance]
    ) -> tuple[Terms, Floats]:
        """Evaluate causes by twins by pairs, given each twin's chance ``p`` of being susceptible.

        Also returns the derivatives by those chances and by their association.
        """
        joint = self.dependence.joint(theta[self.columns], hazards, events, kind)
        if self.susceptible is None:
            return joint, np.zeros((0, 1))
        alone = self.dependence.alone(theta[self.columns], hazards, events)
        return self.mixed(theta, joint, alone, events, p)

    def log_survival(
        self, theta: Floats, hazards: Floats, kind: Ints, p: Sequence[Chance]
    ) -> Floats:
        """Return the logs of `terms` without events, for callers that need no derivative."""
        both = self.dependence.log_survival(theta[self.columns], hazards, kind)
        if self.susceptible is None:
            return both
        alone = self.dependence.alone(theta[self.columns], hazards, None).logs
        table = cells(p[0], p[1], None if self.association is None else theta[self.association])
        parts = np.array([both, *alone, np.zeros(len(both))])
        parts += np.log(np.broadcast_arrays(*table.chances)).reshape(4, -1)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def mixed(
        self, theta: Floats, joint: Terms, alone: Terms, events: Floats | None, p: Sequence[Chance]
    ) -> tuple[Terms, Floats]:
        """Mix the terms of two susceptible twins with those of each alone."""
        association = None if self.association is None else theta[self.association]
        return _mixed(joint, alone, events, cells(p[0], p[1], association))


class Cells(NamedTuple):
    """The chances that both, only the first, only the second or neither is susceptible.

    ``slopes`` are the derivatives of the first by each twin's probability and by the association.
    """

    chances: tuple[Chance, Chance, Chance, Chance]
    slopes: tuple[Chance, Chance, Chance]


def cells(first: Chance, second: Chance, association: float | None) -> Cells:
    """Join two probabilities with a given Yule's Y, (sqrt(OR) - 1) / (sqrt(OR) + 1)."""
    if association is None:
        chances = (
            first * second,
            first * (1 - second),
            (1 - first) * second,
            (1 - first) * (1 - second),
        )
        return Cells(chances, (second, first, 0.0))
    y = association * _INSIDE
    # The odds ratio up / down makes the chance of both a root of a quadratic (Plackett 1965).
    # Each form of it below is the one in which nothing cancels.
    up, down = (1 + y) ** 2, (1 - y) ** 2
    middle, gap = down + (up - down) * (first + second), up - down
    apart = first * (1 - second) + second * (1 - first)
    square = down**2 + 2 * down * gap * apart + (gap * (first - second)) ** 2
    root = np.sqrt(square if y > 0 else middle**2 - 4 * gap * up * first * second)
    both = np.where(
        middle > 0, 2 * up * first * second / (middle + root), (middle - root) / (2 * gap)
    )
    one, other, neither = (
        np.maximum(v, 0.0) for v in (first - both, second - both, 1 - first - second + both)
    )
    by_y = 2 * _INSIDE * ((1 + y) * one * other + (1 - y) * both * neither)
    slopes = (up * other + down * both) / root, (up * one + down * both) / root, by_y / root
    return Cells((both, one, other, neither), slopes)


def _mixed(joint: Terms, alone: Terms, events: Floats | None, table: Cells) -> tuple[Terms, Floats]:
    """Return the mixture's terms, and its derivatives by the three arguments of `cells`."""
    parts = np.array([joint.logs, *alone.logs, np.zeros(len(joint.logs))])
    if events is not None:  # whoever has had the event is susceptible
        first, second = events[0] > 0
        parts[1:][np.array([second, first, first | second])] = -np.inf
    chances = np.array(np.broadcast_arrays(*table.chances)).reshape(4, -1)
    top = (parts + np.log(chances)).max(axis=0)
    by_chance = np.exp(np.minimum(parts - top, 150.0))
    total = (chances * by_chance).sum(axis=0)
    by_chance /= total
    shares = chances * by_chance
    by_parameter = shares[0] * joint.by_parameter
    by_parameter[: len(alone.by_parameter)] += (shares[1:3] * alone.by_parameter).sum(axis=1)
    by_hazard = shares[0] * joint.by_hazard + shares[1:3] * alone.by_hazard
    by_both = by_chance[0] - by_chance[1] - by_chance[2] + by_chance[3]
    by_cure = np.array([by_both * slope for slope in table.slopes])
    by_cure[:2] += by_chance[1:3] - by_chance[3]
    return Terms(top + np.log(total), by_hazard, by_parameter), by_cure
