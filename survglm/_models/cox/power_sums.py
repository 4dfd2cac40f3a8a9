"""Exact ties in large sets, by Newton's recursion on the sums of powers of the risks.

With e(k) the sum of products of k members' risks, and T(m) the sum of their m-th powers,
k e(k) = T(1) e(k - 1) - T(2) e(k - 2) + ... If no member is likely to have an event, the terms
shrink fast and nothing cancels. The T(m) are running sums, so no set's members are ever listed.
"""

from collections.abc import Iterator

import numpy as np

from survglm._base import Floats, Ints
from survglm._models.cox.sums import RiskSetSums, cross

LIKELY = 0.2
"""The recursion is for sets in which no one expects more events than this."""
_TERMS = 27
"""The terms then shrink fourfold at least, and so many reach the last digit."""


class PowerSums:
    """Some ``sets``' share of the exact likelihood: its ``value``, and their ``set_scores``.

    Parameters
    ----------
    ratio : each episode's relative hazard, at most 1.
    scale : for each set, its events over its sum of those.
    emphasis : multiplies each set's `information` and episodes' scores.
    """

    def __init__(
        self, risk: RiskSetSums, sets: Ints, ratio: Floats, scale: Floats, emphasis: Floats
    ) -> None:
        self.sets, self._risk, self._ratio, self._emphasis = sets, risk, ratio, emphasis
        self._members = risk.sets.ranges() if risk.sets.first.any() else risk.sets.occupancy
        counts = risk.counts[sets].astype(np.intp)
        self._orders = orders = np.arange(1, min(counts.max(), _TERMS) + 1)
        signed = -((-scale[:, None]) ** orders)
        columns = np.column_stack([np.ones(len(ratio)), risk.matrix])
        sums = np.stack([self._members.exposures(r, columns)[sets] for r in self._powers()], axis=1)
        sums *= signed[:, :, None]  # sets by powers by columns, with the recursion's signs
        log_total, lower = _recursion(sums[:, :, 0], counts)
        self._rates = signed * lower[:, orders]  # a member's chance is these times its powers

        events = risk.sets.events[np.isin(risk.event_set, sets)]
        self._events, self._place = events, np.searchsorted(sets, risk.sets.last[events])
        self.value = float(risk.weights[events] @ np.log(ratio[events] * scale[self._place]))
        self.value -= log_total.sum()
        by_power = sums[:, :, 1:]
        mean = np.einsum("sm,smj->sj", lower[:, orders], by_power)
        self.set_scores = -mean
        np.add.at(self.set_scores, self._place, risk.matrix[events] * risk.weights[events, None])
        spread = np.einsum("sm,smj->sj", lower[:, orders] * orders, sums)
        self._centre = spread[:, 1:] / spread[:, :1]

        own = self._integrals(self._rates * orders, np.ones((len(sets), 1)))[:, 0]
        self.information = cross(risk.matrix, own, risk.matrix) - cross(mean, emphasis, mean)
        for m in orders:  # pairs of members
            partners = np.einsum("sm,smj->sj", lower[:, m + orders], by_power)
            self.information += cross(by_power[:, m - 1], emphasis, partners)

    def _powers(self) -> Iterator[Floats]:
        power = self._risk.weights
        for _ in self._orders:
            power = power * self._ratio
            yield power

    def _integrals(self, rates: Floats, columns: Floats) -> Floats:
        """Add up, over each episode's sets and its powers, ``rates`` times the sets' columns."""
        total = np.zeros((len(self._ratio), columns.shape[1]))
        everywhere = np.zeros((len(self._risk.sets), columns.shape[1]))
        for rate, power in zip(rates.T, self._powers(), strict=True):
            everywhere[self.sets] = (rate * self._emphasis)[:, None] * columns
            total += power[:, None] * self._members.integrals(everywhere)
        return total

    def add_scores(self, scores: Floats) -> None:
        """Add each episode's observed less expected events, times its centred covariates."""
        matrix, events, place = self._risk.matrix, self._events, self._place
        columns = np.column_stack([np.ones(len(self.sets)), self._centre])
        expected = self._integrals(self._rates, columns)
        scores += expected[:, 1:] - matrix * expected[:, :1]
        observed = self._risk.weights[events] * self._emphasis[place]
        scores[events] += (matrix[events] - self._centre[place]) * observed[:, None]


def _recursion(terms: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Return log e(d), and e(d - m) / e(d) for m from 0 to twice the number of terms."""
    size = terms.shape[1]
    log_total, lower = np.zeros(len(counts)), np.zeros((len(counts), 2 * size + 1))
    lower[:, 0] = 1.0
    going = np.arange(len(counts))
    for k in range(1, counts.max() + 1):
        going = going[counts[going] >= k]
        growth = np.einsum("sm,sm->s", terms[going], lower[going, :size]) / k
        lower[going, 1:] = lower[going, :-1] / growth[:, None]
        log_total[going] += np.log(growth)
    return log_total, lower
