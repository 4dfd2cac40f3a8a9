"""The exact partial likelihood: the chance that these d members of a set, of any d, had events.

Its denominator sums a product of risks over every choice of d members. Give each member an
independent event, with odds of c times its risk: that sum is then, but for known factors, the
chance of exactly d events. With c such that d are expected, the chance is never small, so nothing
overflows or cancels. It is found, to rounding, by inverting the characteristic function of the
number of events, which takes about 15 passes over the members however many are tied.
Large sets in which events are rare go to the quicker `PowerSums`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from survglm._base import Floats, Ints, Mask, bad_rows, one_of
from survglm._fitting import Derivatives
from survglm._followup import FollowUp
from survglm._models.cox.power_sums import LIKELY, PowerSums
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums, Sums, require_rows
from survglm.errors import ArgumentError, DataError

_BLOCK = 1 << 14
"""Small sets are worked on together, until they have so many members."""
_LARGE = 200
_NEGLIGIBLE = 37.0
"""exp(-37) is lost in rounding."""


def read_ties(ties: object, follow: FollowUp) -> str:
    """Check the rule for ties, and that the weights suit it."""
    rule = one_of("ties", ties, ("efron", "breslow", "exact"))
    if rule != "exact":
        return rule
    if follow.options.weights is not None:
        raise ArgumentError(
            'ties="exact" cannot take weights=: it counts the ways to choose whole people from a '
            'risk set, and a sampling weight is no number of people. Use ties="efron", or '
            "freq_weights= if a row stands for several identical people."
        )
    if follow.repeats is not None and (broken := follow.repeats % 1 != 0).any():
        raise DataError(
            f'ties="exact" counts whole people, but {follow.options.freq_weights!r} is not a whole '
            f'number in {bad_rows(broken, follow.sample.labels, follow.repeats)}. Use ties="efron".'
        )
    return rule


class Tied(NamedTuple):
    """Some sets with tied events, and then an entry for each member of each, in order of set.

    Attributes
    ----------
    value, set_scores, information : the sets' share of the log-likelihood and its derivatives.
    members, scores : each entry's episode, and its share of the score.
    """

    sets: Ints
    value: float
    set_scores: Floats
    information: Floats
    members: Ints
    scores: Floats

    def add_scores(self, scores: Floats) -> None:
        """Add the entries' scores to their episodes'."""
        np.add.at(scores, self.members, self.scores)


class ExactSums(RiskSetSums):
    """A set with one event is as under Breslow's rule. So are the baseline's jumps, as in R."""

    def __init__(
        self, sets: RiskSets, matrix: Floats, offset: Floats, weights: Floats | None
    ) -> None:
        super().__init__(sets, matrix, offset, weights, "breslow")
        self._single = (self.counts == 1) * 1.0
        self._sizes = sets.occupancy.exposure(self.weights)
        # If every member has an event there was no choice, and the set says nothing.
        self._tied = np.flatnonzero((self.counts > 1) & (self.counts < self._sizes))
        self._ended = np.zeros(len(sets.rows), dtype=bool)
        self._ended[sets.events] = True
        self.rival_until = sets.last - self._ended  # tied events are not compared with each other

    def derivatives(self, beta: Floats) -> Derivatives:
        sums = self.at(beta)
        if not np.isfinite(sums.risk).all():
            return np.nan, np.full(len(beta), np.nan), np.full((len(beta), len(beta)), np.nan)
        first, _, information = super().moments(sums, self._single)
        events = self.sets.events[self._single[self.event_set] > 0]
        score = self.matrix[events].sum(axis=0) - first
        value = float(np.log(sums.risk[events] / sums.denominators[self.sets.last[events]]).sum())
        for tied in self._parts(sums, np.ones(len(self.sets))):
            value += tied.value
            score += tied.set_scores.sum(axis=0)
            information += tied.information
        return value, score, information

    def value(self, sums: Sums, beta: Floats) -> float:
        return self.derivatives(beta)[0]

    def moments(self, sums: Sums, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats, Floats]:
        emphasis = np.broadcast_to(emphasis, len(self.sets))
        second = np.diag(self._raw_moments(sums, emphasis)[1])  # only a yardstick for rounding
        first, _, information = super().moments(sums, emphasis * self._single)
        first += (emphasis * (1 - self._single)) @ self.over_events(self.weights)
        for tied in self._parts(sums, emphasis):
            first -= emphasis[tied.sets] @ tied.set_scores
            information += tied.information
        return first, second, information

    def schoenfeld(self, sums: Sums) -> Floats:
        means = self.mean_sums(sums, 0)
        several = self.counts > 1
        means[several] = self.over_events(self.weights)[several]
        for tied in self._parts(sums, np.ones(len(self.sets))):
            means[tied.sets] -= tied.set_scores
        return self.matrix[self.sets.events] - (means / self.counts[:, None])[self.event_set]

    def episode_scores(self, sums: Sums, emphasis: Floats | None = None) -> Floats:
        require_rows(4 * len(self.matrix), self.matrix.shape[1])
        emphasis = np.ones(len(self.sets)) if emphasis is None else emphasis
        single, events = emphasis * self._single, self.sets.events
        scores = self._compensators(sums, single)
        scores[events] += super().schoenfeld(sums) * single[self.event_set, None]
        for tied in self._parts(sums, emphasis):
            tied.add_scores(scores)
        return scores

    def _parts(self, sums: Sums, emphasis: Floats) -> Iterator[Tied | PowerSums]:
        """Give each tied set to the method that suits it."""
        sets, ratio = self._tied, sums.risk / self.weights
        rare = self._sizes[sets] >= _LARGE
        if rare.any():
            scale = self.counts[sets] / sums.denominators[sets]
            rare &= ratio[self.sets.highest(ratio)[sets]] * scale <= LIKELY
            rare &= (scale := scale * ratio.max()) < 1e8  # or its powers would overflow
        if rare.any():
            yield PowerSums(
                self, sets[rare], ratio / ratio.max(), scale[rare], emphasis[sets[rare]]
            )
        if not rare.all():
            yield from self._blocks(sets[~rare], np.log(np.maximum(ratio, 1e-320)), emphasis)

    def _blocks(self, tied: Ints, log_risk: Floats, emphasis: Floats) -> Iterator[Tied]:
        """Go through some sets in runs, so that memory stays linear in the rows."""
        first, last = self.sets.first, self.sets.last
        earliest = np.minimum.accumulate(first[::-1])[::-1]
        runs = np.cumsum(self.sets.occupancy.exposure(np.ones(len(last)))[tied]) // _BLOCK
        for sets in np.split(tied, np.flatnonzero(np.diff(runs)) + 1):
            near = np.arange(
                np.searchsorted(last, sets[0]), np.searchsorted(earliest, sets[-1] + 1)
            )
            start = np.searchsorted(sets, first[near])
            lengths = np.searchsorted(sets, last[near], side="right") - start
            members = np.repeat(near, lengths)
            place = np.arange(len(members)) + np.repeat(start + lengths - lengths.cumsum(), lengths)
            order = np.argsort(place, kind="stable")
            members, place = members[order], place[order]
            yield self._block(sets, place, members, log_risk[members], emphasis[sets])

    def _block(
        self, sets: Ints, place: Ints, members: Ints, log_risk: Floats, emphasis: Floats
    ) -> Tied:
        """Given d events, their covariates' sum has the score's mean, and the information."""
        weights, counts, sizes = self.weights[members], self.counts[sets], self._sizes[sets]
        bounds = np.searchsorted(place, np.arange(len(sets) + 1))
        by_set = sparse.csr_array((weights, np.arange(len(place)), bounds))
        log_odds = _tilted(log_risk, by_set, place, counts, sizes)
        p, q = special.expit(log_odds), special.expit(-log_odds)
        spread, centred = p * q + 1e-300, self.matrix[members]
        variance = by_set @ spread
        centred -= (by_set @ (centred * spread[:, None]) / variance[:, None])[place]

        # At an angle a, a member's factor is z = q + p exp(ia), and its chance of an event
        # becomes p exp(ia) / z = p + change. Each sum below is an average over the angles.
        chance, shift, curvature = np.zeros(len(sets)), np.zeros(len(p)), np.zeros(len(p))
        outer = []
        for angle, share in _angles(variance, np.maximum(counts, sizes - counts)):
            sine, versine = np.sin(angle), 2 * np.sin(angle / 2) ** 2
            loss = 2 * versine * spread  # 1 - |z|^2
            turn = by_set @ np.arctan2(p * sine, 1 - p * versine) - angle * counts
            term = share * np.exp(by_set @ np.log1p(-loss) / 2 + 1j * turn)
            change = spread / (1 - loss) * ((p - q) * versine + 1j * sine)
            weighted = term[place] * change
            chance += term.real
            shift += weighted.real
            curvature += (weighted * (q - p - change)).real
            outer.append((term, by_set @ (change[:, None] * centred)))
        shift /= chance[place]
        curvature = (spread + curvature / chance[place]) * weights * emphasis[place]
        mean = by_set @ (shift[:, None] * centred)
        information = (centred.T * curvature) @ centred - (mean.T * emphasis) @ mean
        for term, total in outer:
            information += ((total.T * (term * emphasis / chance)) @ total).real

        ended: Mask = self._ended[members] & (self.sets.last[members] == sets[place])
        value = weights @ special.log_expit(np.where(ended, log_odds, -log_odds))
        scores = (np.where(ended, q, -p) - shift)[:, None] * centred  # observed less expected
        value -= np.log(chance).sum()
        shares = scores * (weights * emphasis[place])[:, None]
        return Tied(sets, float(value), by_set @ scores, information, members, shares)


def _tilted(
    log_risk: Floats, by_set: sparse.csr_array, place: Ints, counts: Floats, sizes: Floats
) -> Floats:
    """Return log odds at which each set expects its events, by Newton's method in a bracket."""
    even, starts = special.logit(counts / sizes), by_set.indptr[:-1]
    low = even - np.maximum.reduceat(log_risk, starts)
    high = even - np.minimum.reduceat(log_risk, starts)
    level = even - by_set @ log_risk / sizes
    for _ in range(100):
        p = special.expit(log_risk + level[place])
        excess = by_set @ p - counts
        if not (far := np.abs(excess) > 1e-4).any():
            break
        low, high = np.where(excess < 0, level, low), np.where(excess > 0, level, high)
        step = level - excess / np.maximum(by_set @ (p * (1 - p)), 1e-12)
        step = np.where((low < step) & (step < high), step, (low + high) / 2)
        level = np.where(far, step, level)
    return log_risk + level[place]


def _angles(variance: Floats, reach: Floats) -> Iterator[tuple[float, float]]:
    """Yield the angles that matter, of K spaced evenly round the circle, with their weights.

    Their average is the chance of d events, or d ± K, and so on. K is past the ``reach`` of the
    count, or so far that Bernstein's inequality leaves nothing. It is odd, so that z is never 0.
    """
    tail = _NEGLIGIBLE / 3 + np.sqrt(_NEGLIGIBLE**2 / 9 + 2 * _NEGLIGIBLE * variance)
    points = int(np.minimum(reach, tail).max() + 1) | 1
    for k in range(points // 2 + 1):
        angle = 2 * np.pi * k / points
        if variance.min() * (1 - np.cos(angle)) > _NEGLIGIBLE:  # a bound on -log of the term
            return
        yield angle, (2 if k else 1) / points  # the lower half of the circle mirrors the upper
