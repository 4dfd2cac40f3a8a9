"""Parts of the grid of episodes by risk sets, each summed without a design row for every cell.

A cell's risk is the episode's weight times its relative hazard at the time of the set. Every
sum that the partial likelihood needs is a sum over cells, and so over tiles.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._models.cox.monotone import refined
from survglm._models.cox.risk_sets import Members, Ranges, highest, unit_occupancy
from survglm._models.cox.sums import SWAMPED, cross

_LEVEL = 1e-6
"""Scores that are closer than this are equal."""


class Tile(ABC):
    """Some ``episodes``, which may repeat, in some ``sets``, which do not.

    Arguments and results that are by set or by episode hold the tile's own, in its order.
    """

    episodes: Ints
    sets: Ints

    @property
    def size(self) -> int:
        """About how many numbers the tile holds."""
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray)) // 8

    @abstractmethod
    def totals(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return each set's sum of risks, and of risks times covariates."""

    @abstractmethod
    def second(self, beta: Floats, hazard: Floats) -> Floats:
        """Sum the covariates' cross-products over cells, by risk times the set's ``hazard``."""

    @abstractmethod
    def integrals(self, beta: Floats, rates: Floats) -> Floats:
        """Return each episode's sums of risk times the sets' columns of ``rates``."""

    @abstractmethod
    def covariate_integrals(self, beta: Floats, hazard: Floats) -> Floats:
        """Return each episode's sums of risk times ``hazard`` times its covariates then."""

    @abstractmethod
    def top_rows(self, direction: Floats) -> tuple[Mask, Floats]:
        """Mark the sets with a member here, and give the covariates highest along a direction."""

    @abstractmethod
    def level_with(self, direction: Floats, scores: Floats) -> Iterator["Tile"]:
        """Keep only the cells that reach their set's score along a direction."""


@dataclass(frozen=True, eq=False)
class RunningTile(Tile):
    """Each column varies by episode or by set, but not both, so running sums are enough.

    Attributes
    ----------
    first, last : each episode's range among the tile's sets.
    own, by_episode : the columns that vary by episode, and their values.
    shared, by_set : the others.
    episode_offset, set_offset : added to the log risk. The first holds the log weight.
    """

    episodes: Ints
    sets: Ints
    first: Ints
    last: Ints
    own: Ints
    by_episode: Floats
    episode_offset: Floats
    shared: Ints
    by_set: Floats
    set_offset: Floats

    @cached_property
    def _occupancy(self) -> Members:
        return unit_occupancy(len(self.sets), self.first, self.last)

    def _risks(self, beta: Floats) -> tuple[Floats, Floats, Floats, Members]:
        """Return the two factors of risk, each set's sum of the first, and how to add up."""
        log = self.by_episode @ beta[self.own] + self.episode_offset
        top = log.max()  # the two may be huge and opposite
        risk = np.exp(log - top)
        factor = np.exp(self.by_set @ beta[self.shared] + self.set_offset + top)
        members = self._occupancy
        totals = members.exposure(risk)
        if not totals.min() > SWAMPED * risk.sum() and self.first.any():
            members = Ranges(len(self.sets), self.first, self.last)
            totals = members.exposure(risk)
        return risk, factor, totals, members

    def _joined(self, own: Floats, shared: Floats) -> Floats:
        whole = np.empty((len(own), len(self.own) + len(self.shared)))
        whole[:, self.own], whole[:, self.shared] = own, shared
        return whole

    def totals(self, beta: Floats) -> tuple[Floats, Floats]:
        risk, factor, totals, members = self._risks(beta)
        own = members.exposures(risk, self.by_episode)
        sums = self._joined(own, self.by_set * totals[:, None])
        sums *= factor[:, None]
        return totals * factor, sums

    def second(self, beta: Floats, hazard: Floats) -> Floats:
        risk, factor, totals, members = self._risks(beta)
        own, shared, rates = self.own, self.shared, hazard * factor
        second = np.empty((len(beta), len(beta)))
        expected = risk * members.integrals(rates)
        second[np.ix_(own, own)] = cross(self.by_episode, expected, self.by_episode)
        if len(shared):
            second[np.ix_(shared, shared)] = cross(self.by_set, rates * totals, self.by_set)
            mixed = cross(self.by_set, rates, members.exposures(risk, self.by_episode))
            second[np.ix_(shared, own)], second[np.ix_(own, shared)] = mixed, mixed.T
        return second

    def integrals(self, beta: Floats, rates: Floats) -> Floats:
        risk, factor, _, members = self._risks(beta)
        return members.integrals(rates * factor[:, None]) * risk[:, None]

    def covariate_integrals(self, beta: Floats, hazard: Floats) -> Floats:
        sums = self.integrals(beta, np.column_stack([hazard, self.by_set * hazard[:, None]]))
        return self._joined(self.by_episode * sums[:, :1], sums[:, 1:])

    def top_rows(self, direction: Floats) -> tuple[Mask, Floats]:
        best = highest(len(self.sets), self.first, self.last, self.by_episode @ direction[self.own])
        return best >= 0, self._joined(self.by_episode[best], self.by_set)

    def level_with(self, direction: Floats, scores: Floats) -> Iterator[Tile]:
        """Divide the episodes by their own part of the score; each part keeps whole sets."""
        own = self.by_episode @ direction[self.own]
        needed = scores - self.by_set @ direction[self.shared]
        level = refined(np.zeros(len(own), dtype=np.intp), own)
        ranked = np.sort(needed)
        met = np.searchsorted(ranked, own + _LEVEL) > np.searchsorted(ranked, own - _LEVEL)
        for code in np.unique(level[met]):
            members = np.flatnonzero(level == code)
            kept = own[members[0]] > needed - _LEVEL
            kept &= occupied(len(self.sets), self.first[members], self.last[members])
            first, last = ranges_among(kept, self.first[members], self.last[members])
            if (present := first <= last).any():
                members = members[present]
                yield replace(
                    self,
                    episodes=self.episodes[members],
                    sets=self.sets[kept],
                    first=first[present],
                    last=last[present],
                    by_episode=self.by_episode[members],
                    episode_offset=self.episode_offset[members],
                    by_set=self.by_set[kept],
                    set_offset=self.set_offset[kept],
                )


def occupied(sets: int, first: Ints, last: Ints) -> Mask:
    """Mark the sets that lie in some range."""
    return (
        np.cumsum(np.bincount(first, None, sets) - np.bincount(last + 1, None, sets + 1)[:-1]) > 0
    )


def ranges_among(kept: Mask, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Renumber ranges for the sets that are kept. One that holds none ends before it starts."""
    before = np.append(0, np.cumsum(kept))
    return before[first], before[last + 1] - 1


@dataclass(frozen=True, eq=False)
class ProductTile(Tile):
    """Each column is a part in time times a part in the person, so sums are matrix products.

    Attributes
    ----------
    by_set, by_episode : the parts in time, by column, and the distinct parts in the person.
    part : each column's place among the latter.
    steady : marks the columns whose part in time is 1.
    absent : sets by episodes, true where the episode is not at risk. None if all are.
    """

    episodes: Ints
    sets: Ints
    by_set: Floats
    by_episode: Floats
    part: Ints
    steady: Mask
    offset: Floats
    absent: Mask | None

    def _scores(self, beta: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return sets by episodes of the linear predictor, as one product."""
        slopes = (self.by_set * beta) @ np.eye(self.by_episode.shape[1])[self.part]
        scores = slopes @ self.by_episode.T
        scores += offset
        return scores

    def _risks(self, beta: Floats) -> Floats:
        risks = self._scores(beta, self.offset)
        np.exp(risks, out=risks)
        if self.absent is not None:
            np.putmask(risks, self.absent, 0.0)
        return risks

    def totals(self, beta: Floats) -> tuple[Floats, Floats]:
        risks = self._risks(beta)
        return risks.sum(axis=1), (risks @ self.by_episode)[:, self.part] * self.by_set

    def second(self, beta: Floats, hazard: Floats) -> Floats:
        risks, people, part = self._risks(beta), self.by_episode, self.part
        second = cross(people, hazard @ risks, people)[np.ix_(part, part)]  # right where steady
        for one in np.unique(part[~self.steady]):
            columns = np.flatnonzero((part == one) & ~self.steady)
            pairs = (risks @ (people * people[:, [one]]))[:, part]
            second[columns] = cross(self.by_set[:, columns], hazard, pairs * self.by_set)
            second[:, columns] = second[columns].T
        return second

    def integrals(self, beta: Floats, rates: Floats) -> Floats:
        return self._risks(beta).T @ rates

    def covariate_integrals(self, beta: Floats, hazard: Floats) -> Floats:
        return self.integrals(beta, self.by_set * hazard[:, None]) * self.by_episode[:, self.part]

    def top_rows(self, direction: Floats) -> tuple[Mask, Floats]:
        scores = self._scores(direction)
        if self.absent is not None:
            scores[self.absent] = -np.inf
        best = self.by_episode[scores.argmax(axis=1)]
        return scores.max(axis=1) > -np.inf, best[:, self.part] * self.by_set

    def level_with(self, direction: Floats, scores: Floats) -> Iterator[Tile]:
        lower = self._scores(direction) < scores[:, None] - _LEVEL
        yield replace(self, absent=lower if self.absent is None else lower | self.absent)
