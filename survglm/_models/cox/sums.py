"""The arithmetic of the partial likelihood: sums over risk sets, and what follows from them."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats, over_blocks, slices
from survglm._fitting import Derivatives
from survglm._followup import Clusters
from survglm._formula import require_memory
from survglm._models.cox.risk_sets import Members, RiskSets
from survglm._poisson import CHUNK, add_by_group

SWAMPED = 1e-8
"""A set with less than this share of all the risk loses half its digits in a running sum."""
_LONG = 1 << 17
"""Rows to a block, in work that reads each only once."""


class Sums(NamedTuple):
    """What one pass gives at some coefficients.

    ``risk`` is each episode's weight times its relative hazard. ``at_risk`` sums risk times
    covariates over the members of each set, and ``tied`` over the events of each of the
    ``tied_sets``. ``denominators`` has one entry for each step of Efron's rule. ``members`` adds up
    over sets.
    """

    risk: Floats
    at_risk: Floats
    tied: Floats
    denominators: Floats
    members: Members
    beta: Floats


class RiskSetSums:
    """The rows in their risk sets. Each set's rate is profiled out of the Poisson likelihood.

    Efron's rule changes only the denominators: the j-th of m tied events sees the risk set less
    j/m of those events. Breslow's is the case of one step per set.

    ``repeats`` are the people that each row stands for, if those are not its ``weights``. With
    sampling weights m counts people, and each step has their mean weight, as in R.

    ``matrix`` is in the order of ``sets.rows``, and the other arrays are in that of the data.
    """

    def __init__(
        self,
        sets: RiskSets,
        matrix: Floats,
        offset: Floats,
        weights: Floats | None,
        ties: str,
        repeats: Floats | None = None,
    ) -> None:
        self.sets = sets
        self.rival_until = sets.last
        """The last set whose events each episode is compared with."""
        self.offset_centre = float(offset.mean())  # taken out, so that exp() cannot overflow
        self._has_offset, self._has_weights = bool(offset.any()), weights is not None
        size = len(sets.rows)
        self.offset = offset[sets.rows] - self.offset_centre if self._has_offset else np.zeros(size)
        self.weights = np.ones(size) if weights is None else weights[sets.rows]
        self.event_set, counts = sets.last[sets.events], self.weights[sets.events]
        self.counts = np.bincount(self.event_set, counts, len(sets))
        self.mean_weight = float(counts.mean())
        steps = np.ones(len(sets), dtype=np.intp)
        if ties == "efron":  # fractions are no repeats, so then count rows, as R does
            people = counts if repeats is None else repeats[sets.rows[sets.events]]
            rounded = people.round()
            whole = (np.abs(people - rounded) <= 1e-12 * rounded).all()
            steps = np.bincount(self.event_set, rounded if whole else None).astype(np.intp)
        self.tied_sets = np.flatnonzero(steps > 1)
        """The sets with several steps."""
        self.has_steps = bool(len(self.tied_sets))
        self.step_set = np.arange(len(sets))
        self.step_weight: Floats = self.counts
        self.share, self._tied_events = np.zeros(len(sets)), sets.events[:0]
        self._tied_steps = self._tied_events
        if self.has_steps:
            self.step_set = self.step_set.repeat(steps)
            self.step_weight = (self.counts / steps).repeat(steps)
            within = np.arange(len(self.step_set)) - (steps.cumsum() - steps).repeat(steps)
            self.share = within / steps.repeat(steps)
            self._tied_events = sets.events[(steps > 1)[self.event_set]]
            self._tied_steps = np.flatnonzero(within)
        self._event_offset = float(counts @ self.offset[sets.events])
        self.use(matrix)

    def use(self, matrix: Floats) -> None:
        """Take the columns, by episode."""
        self.matrix, self.width = matrix, matrix.shape[1]
        self.dense = np.arange(self.width)
        """The columns of the design that ``matrix`` holds."""
        ended = np.zeros(len(matrix))
        ended[self.sets.events] = self.weights[self.sets.events]
        self.event_sum = self._weighted_sum(ended)

    def without_groups(self) -> "RiskSetSums":
        """Return the sums of the ``dense`` columns alone."""
        return self

    def predictor(self, beta: Floats) -> Floats:
        """Return each episode's linear predictor, without the offset."""
        matrix, scores = self.matrix, np.empty(len(self.matrix))
        over_blocks(lambda r: np.matmul(matrix[r], beta, out=scores[r]), slices(len(matrix), _LONG))
        return scores

    def over_events(self, weights: Floats) -> Floats:
        """Sum weights times covariates over the events of each set."""
        sets = self.sets
        starts = np.append(0, np.cumsum(np.bincount(self.event_set)))
        shape = (len(sets), len(sets.rows))
        return sparse.csr_array((weights[sets.events], sets.events, starts), shape) @ self.matrix

    @cached_property
    def _ties(self) -> sparse.csr_array:
        """The ``tied_sets`` by episodes, with 1 for each of their events."""
        events, shape = self._tied_events, (len(self.tied_sets), len(self.weights))
        starts = np.append(self.sets.last[events].searchsorted(self.tied_sets), len(events))
        return sparse.csr_array((np.ones(len(events)), events, starts), shape)

    def over_ties(self, weights: Floats) -> Floats:
        """Sum weights times covariates over the events of each of the ``tied_sets``."""
        if not self.has_steps:
            return self.matrix[:0]
        ties = copy.copy(self._ties)
        ties.data = weights[self._tied_events]
        return ties @ self.matrix

    def _totals(self, beta: Floats) -> Sums:
        """Add up the risks, but not the covariates."""
        sets, risk = self.sets, self.predictor(beta)
        if self._has_offset:
            risk += self.offset
        np.exp(risk, out=risk)
        if self._has_weights:
            risk *= self.weights
        members = sets.occupancy
        totals = members.exposure(risk)
        if not totals.min() > SWAMPED * risk.sum() and sets.first.any():
            members = sets.ranges()
            totals = members.exposure(risk)
        if self.has_steps:
            events, steps = self._tied_events, self._tied_steps
            tied, totals = np.bincount(sets.last[events], risk[events]), totals[self.step_set]
            totals[steps] -= self.share[steps] * tied[self.step_set[steps]]
        return Sums(risk, self.matrix[:0], self.matrix[:0], totals, members, beta.copy())

    def at(self, beta: Floats) -> Sums:
        """Add up over the risk sets."""
        sums = self._totals(beta)
        at_risk = sums.members.exposures(sums.risk, self.matrix)
        return sums._replace(at_risk=at_risk, tied=self.over_ties(sums.risk))

    def by_set(self, sums: Sums, power: int, shares: int = 0) -> Floats:
        """Sum share**shares / denominator**power over the steps of each set."""
        steps = self._tied_steps if shares else slice(None)  # the others have a share of 0
        terms = self.step_weight[steps] / sums.denominators[steps] ** power
        if shares:
            terms *= self.share[steps] ** shares
        if not self.has_steps:
            return np.zeros(len(self.counts)) if shares else terms
        return np.bincount(self.step_set[steps], terms, len(self.counts))

    def mean_sums(self, sums: Sums, power: int, shares: int = 0) -> Floats:
        """As ``by_set``, with each step's mean covariates as a further factor."""
        total, tied = sums.at_risk * self.by_set(sums, power + 1, shares)[:, None], self.tied_sets
        if self.has_steps:
            total[tied] -= sums.tied * self.by_set(sums, power + 1, shares + 1)[tied, None]
        return total

    def expected(self, sums: Sums, emphasis: Floats | float = 1.0) -> Floats:
        """Return each episode's expected events, with the sets weighted by ``emphasis``."""
        hazard = sums.members.integrals(emphasis * self.by_set(sums, 1))
        if self.has_steps:
            events = self._tied_events
            hazard[events] -= (emphasis * self.by_set(sums, 1, 1))[self.sets.last[events]]
        hazard *= sums.risk
        return hazard

    def moments(self, sums: Sums, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats, Floats]:
        """Return the expected covariate sum, the raw sums of squares and the information."""
        first, second = self._raw_moments(sums, emphasis)
        means = cross(sums.at_risk, emphasis * self.by_set(sums, 2), sums.at_risk)
        if self.has_steps:
            tied = self.tied_sets
            once, twice = ((emphasis * self.by_set(sums, 2, k))[tied] for k in (1, 2))
            mixed = cross(sums.at_risk[tied], once, sums.tied)
            means += cross(sums.tied, twice, sums.tied) - mixed - mixed.T
        return first, second.diagonal(), second - means

    def _raw_moments(self, sums: Sums, emphasis: Floats | float) -> tuple[Floats, Floats]:
        expected = self.expected(sums, emphasis)
        return self._weighted_sum(expected), cross(self.matrix, expected, self.matrix)

    def _weighted_sum(self, weights: Floats) -> Floats:
        matrix = self.matrix
        if len(matrix) <= _LONG:
            return weights @ matrix
        parts = over_blocks(lambda rows: weights[rows] @ matrix[rows], slices(len(matrix), _LONG))
        return np.sum(parts, axis=0)

    def derivatives(self, beta: Floats) -> Derivatives:
        """Return the log partial likelihood, the score and the information."""
        sums = self.at(beta)
        first, _, information = self.moments(sums)
        return self.value(sums, beta), self.event_sum - first, information

    def on_axes(self, axes: Floats) -> Callable[[Floats], Derivatives]:
        """Return the `derivatives` by the multiples of a few directions."""
        narrow = copy.copy(self)
        narrow.use(self.matrix @ axes)
        return narrow.derivatives

    def slope(self, beta: Floats) -> Floats:
        """Return the score alone, for which no set needs its covariates."""
        return self.event_sum - self._weighted_sum(self.expected(self._totals(beta)))

    def value(self, sums: Sums, beta: Floats) -> float:
        """Return the log partial likelihood; NaN where rounding has swallowed a risk set."""
        if not (sums.denominators > 0).all():
            return np.nan
        numerators = self.event_sum @ beta + self._event_offset
        return float(numerators - self.step_weight @ np.log(sums.denominators))

    def schoenfeld(self, sums: Sums) -> Floats:
        """Return each event's covariates, less those expected in its set."""
        means = self.mean_sums(sums, 0) / self.counts[:, None]
        return self.matrix[self.sets.events] - means[self.event_set]

    def score(self, sums: Sums, emphasis: Floats) -> Floats:
        """Return the score, with the sets weighted by ``emphasis``."""
        return (self.weights[self.sets.events] * emphasis[self.event_set]) @ self.schoenfeld(sums)

    def episode_scores(self, sums: Sums, emphasis: Floats | None = None) -> Floats:
        """Return each episode's share of the score, with the sets weighted by ``emphasis``."""
        events = self.sets.events
        require_rows(4 * len(self.matrix), self.matrix.shape[1])
        emphasis = np.ones(len(self.sets)) if emphasis is None else emphasis
        scores = self._compensators(sums, emphasis)
        weights = self.weights[events] * emphasis[self.event_set]
        scores[events] += self.schoenfeld(sums) * weights[:, None]
        return scores

    def cluster_scores(
        self, sums: Sums, clusters: Clusters, emphasis: Floats | None = None
    ) -> Floats:
        """Add up the `episode_scores` in each cluster."""
        return self.by_cluster(self.episode_scores(sums, emphasis), clusters)

    def by_cluster(self, by_episode: Floats, clusters: Clusters) -> Floats:
        """Add up, in each cluster, rows that are in the order of the risk sets."""
        totals = np.zeros((clusters.size, by_episode.shape[1]))
        codes = clusters.codes[self.sets.rows]
        add_by_group(totals, codes, np.arange(by_episode.shape[1]), by_episode)
        return totals

    def _compensators(self, sums: Sums, emphasis: Floats) -> Floats:
        """Return the part of each episode's score that comes from being at risk."""
        events = self.sets.events
        shift = sums.members.integrals(self.mean_sums(sums, 1) * emphasis[:, None])
        if self.has_steps:
            shift[events] -= (self.mean_sums(sums, 1, 1) * emphasis[:, None])[self.event_set]
        return shift * sums.risk[:, None] - self.matrix * self.expected(sums, emphasis)[:, None]

    @property
    def sizes(self) -> Floats:
        """How large each column is."""
        return np.abs(self.matrix).max(axis=0)

    def rival_gaps(self, direction: Floats) -> Floats:
        """Return the covariates of each event's highest rival along a direction, less its own."""
        events = self.sets.events
        best = self.sets.highest(self.matrix @ direction, self.rival_until)[self.event_set]
        return self.matrix[np.where(best < 0, events, best)] - self.matrix[events]


def require_rows(rows: int, columns: int) -> None:
    """Refuse at once if working arrays of so many rows in all will not fit in memory."""
    advice = "Put a factor with many levels in strata(), or group its levels."
    require_memory(rows * columns, f"A Cox model with {columns:,} columns and these rows", advice)


def cross(left: Floats, weights: Floats, right: Floats) -> Floats:
    """Return the weighted cross-products of two sets of columns, without copying either."""

    def product(rows: slice) -> Floats:
        return left[rows].T @ (right[rows] * weights[rows, None])

    if len(left) <= CHUNK:
        return product(slice(None))
    return np.sum(over_blocks(product, slices(len(left), max(CHUNK, 16 * left.shape[1]))), axis=0)
