"""The arithmetic of the partial likelihood: sums over risk sets, and what follows from them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats
from survglm._fitting import Derivatives
from survglm._followup import Clusters
from survglm._formula import require_memory
from survglm._models.cox.risk_sets import Members, RiskSets
from survglm._poisson import CHUNK, add_by_group

SWAMPED = 1e-8
"""A set with less than this share of all the risk loses half its digits in a running sum."""


class Sums(NamedTuple):
    """What one pass gives at some coefficients.

    ``risk`` is each episode's weight times its relative hazard. For each set, ``at_risk`` and
    ``tied`` sum risk times covariates over its members and over its events, and
    ``denominators`` has one entry for each step of Efron's rule. ``members`` adds up over sets.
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
        self.offset = offset[sets.rows] - self.offset_centre
        self.weights = np.ones(len(sets.rows)) if weights is None else weights[sets.rows]
        self.event_set, counts = sets.last[sets.events], self.weights[sets.events]
        self.counts = np.bincount(self.event_set, counts, len(sets))
        self.mean_weight = float(counts.mean())
        steps = np.ones(len(sets), dtype=np.intp)
        if ties == "efron":  # fractions are no repeats, so then count rows, as R does
            people = counts if repeats is None else repeats[sets.rows[sets.events]]
            whole = np.allclose(people, np.round(people), rtol=1e-12, atol=0)
            steps = np.bincount(self.event_set, np.round(people) if whole else None).astype(np.intp)
        self.has_steps = bool((steps > 1).any())
        self.step_set = np.repeat(np.arange(len(sets)), steps)
        self.step_weight = (self.counts / steps)[self.step_set]
        within = np.arange(len(self.step_set)) - (np.cumsum(steps) - steps)[self.step_set]
        self.share = within / steps[self.step_set]
        self._event_offset = float(counts @ self.offset[sets.events])
        self.use(matrix.take(sets.rows, axis=0))

    def use(self, matrix: Floats) -> None:
        """Take the columns, by episode."""
        self.matrix, self.width = matrix, matrix.shape[1]
        self.dense = np.arange(self.width)
        """The columns of the design that ``matrix`` holds."""
        self.event_sum = self.over_events(self.weights).sum(axis=0)

    def without_groups(self) -> "RiskSetSums":
        """Return the sums of the ``dense`` columns alone."""
        return self

    def predictor(self, beta: Floats) -> Floats:
        """Return each episode's linear predictor, without the offset."""
        return self.matrix @ beta

    def over_events(self, weights: Floats) -> Floats:
        """Sum weights times covariates over the events of each set."""
        sets = self.sets
        starts = np.append(0, np.cumsum(np.bincount(self.event_set)))
        shape = (len(sets), len(sets.rows))
        return sparse.csr_array((weights[sets.events], sets.events, starts), shape) @ self.matrix

    def at(self, beta: Floats) -> Sums:
        """Add up over the risk sets."""
        sets = self.sets
        risk = self.weights * np.exp(self.predictor(beta) + self.offset)
        members = sets.occupancy
        totals = members.exposure(risk)
        if not totals.min() > SWAMPED * risk.sum() and sets.first.any():
            members = sets.ranges()
            totals = members.exposure(risk)
        denominators = totals[self.step_set]
        at_risk, tied = members.exposures(risk, self.matrix), np.zeros((0, 0))
        if self.has_steps:
            tied = self.over_events(risk)
            denominators -= (
                self.share * np.bincount(self.event_set, risk[sets.events])[self.step_set]
            )
        return Sums(risk, at_risk, tied, denominators, members, beta.copy())

    def by_set(self, sums: Sums, power: int, shares: int = 0) -> Floats:
        """Sum share**shares / denominator**power over the steps of each set."""
        terms = self.step_weight / sums.denominators**power
        return np.bincount(self.step_set, terms * self.share**shares if shares else terms)

    def mean_sums(self, sums: Sums, power: int, shares: int = 0) -> Floats:
        """As ``by_set``, with each step's mean covariates as a further factor."""
        total = sums.at_risk * self.by_set(sums, power + 1, shares)[:, None]
        if self.has_steps:
            total -= sums.tied * self.by_set(sums, power + 1, shares + 1)[:, None]
        return total

    def expected(self, sums: Sums, emphasis: Floats | float = 1.0) -> Floats:
        """Return each episode's expected events, with the sets weighted by ``emphasis``."""
        hazard = sums.members.integrals(emphasis * self.by_set(sums, 1))
        if self.has_steps:
            hazard[self.sets.events] -= (emphasis * self.by_set(sums, 1, 1))[self.event_set]
        return sums.risk * hazard

    def moments(self, sums: Sums, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats, Floats]:
        """Return the expected covariate sum, the raw sums of squares and the information."""
        first, second = self._raw_moments(sums, emphasis)
        means = cross(sums.at_risk, emphasis * self.by_set(sums, 2), sums.at_risk)
        if self.has_steps:
            mixed = cross(sums.at_risk, emphasis * self.by_set(sums, 2, 1), sums.tied)
            means += cross(sums.tied, emphasis * self.by_set(sums, 2, 2), sums.tied)
            means -= mixed + mixed.T
        return first, np.diag(second), second - means

    def _raw_moments(self, sums: Sums, emphasis: Floats | float) -> tuple[Floats, Floats]:
        expected = self.expected(sums, emphasis)
        return expected @ self.matrix, cross(self.matrix, expected, self.matrix)

    def derivatives(self, beta: Floats) -> Derivatives:
        """Return the log partial likelihood, the score and the information."""
        sums = self.at(beta)
        first, _, information = self.moments(sums)
        return self.value(sums, beta), self.event_sum - first, information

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
    total = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, len(left), CHUNK // 2):
        rows = slice(start, start + CHUNK // 2)
        total += left[rows].T @ (right[rows] * weights[rows, None])
    return total
