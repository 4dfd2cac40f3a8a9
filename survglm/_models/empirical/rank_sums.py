"""Observed and expected events by group, with their covariance: the sums of a log-rank test."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask
from survglm._followup import Clusters, EventSets, FollowUp, event_sets, in_sets
from survglm._models.empirical.exits import Exits, sorted_together, tally
from survglm.errors import DataError

_CELLS = 1 << 22
"""How many counts, of groups by risk sets, are held at once."""
_CACHED = 1 << 15


class RankSums(NamedTuple):
    """Each group's weighted events, and the covariance of observed less expected."""

    observed: Floats
    expected: Floats
    cov: Floats


@dataclass(frozen=True, eq=False)
class GroupSets:
    """Risk sets whose members belong to groups. The arrays are in the order of ``sets``."""

    sets: EventSets
    group: Ints
    groups: int
    weights: Floats | None
    status: Ints

    @classmethod
    def of(cls, follow: FollowUp, group: Ints, stratum: Ints | None, robust: bool) -> "GroupSets":
        """Find the risk sets of each stratum.

        Where no row need be told from another, like rows become one with a weight, or else the
        sets' ``order`` is left empty.
        """
        rows, weights, groups = follow.episodes, follow.weights, int(group.max()) + 1
        if not (robust or rows.entry.any()) and stratum is None and weights is None:
            if (counted := tally(rows, group)) is None:
                return cls._unordered(rows.exit, rows.status, group, groups)
            rows, group, weights = counted
        sets = event_sets(rows, stratum)
        weights = None if weights is None else weights[sets.order]
        return cls(sets, group[sets.order], groups, weights, rows.status[sets.order])

    @classmethod
    def _unordered(cls, exit: Floats, status: Ints, group: Ints, groups: int) -> "GroupSets":
        shift = int(status.max()).bit_length()
        exit, codes = sorted_together(exit, group << shift | status)
        exits = Exits.of(exit, codes & ((1 << shift) - 1))
        stop = np.zeros(len(exit), np.intp)
        stop[exits.gone()] = 1
        np.cumsum(stop, out=stop)
        stratum, start = np.zeros(len(exits.times), np.intp), np.zeros(len(stop), np.intp)
        sets = EventSets(exits.times, stratum, stop[:0], start, stop, exits.status > 0)
        return cls(sets, (codes >> shift).astype(np.intp), groups, None, exits.status)

    def __len__(self) -> int:
        return len(self.sets.times)

    def at_risk(self, first: int, end: int) -> Floats:
        """Return those at risk in a range of sets, as groups by sets."""
        start, stop = self.sets.start, self.sets.stop
        if end - first < len(self):
            start, stop = (np.clip(at - first, 0, end - first) for at in (start, stop))
        return in_sets(start, stop, self.group, (self.groups, end - first), self.weights)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield `at_risk` in pieces, so that many groups take no more memory than a few."""
        if not len(self.sets.order):
            yield from self._dwindling()
            return
        step = _CELLS // self.groups
        for first in range(0, len(self), step):
            end = min(first + step, len(self))
            yield slice(first, end), self.at_risk(first, end)

    def _dwindling(self) -> Iterator[tuple[slice, Floats]]:
        """Where nobody enters late, go back in time and add each run of rows to the later ones."""
        start, stop, step = self.sets.start, self.sets.stop, max(1, _CACHED // self.groups)
        later = np.zeros((self.groups, 1))
        for first in reversed(range(0, len(self), step)):
            end = min(first + step, len(self))
            rows = slice(*np.searchsorted(stop, [first, end], side="right"))
            shape = self.groups, end - first
            at_risk = later + in_sets(start[rows], stop[rows] - first, self.group[rows], shape)
            later = at_risk[:, :1]
            yield slice(first, end), at_risk

    def events(self, which: Mask) -> tuple[Ints, Ints, Floats]:
        """Return the set, the group and the weight of some events."""
        rows = np.flatnonzero(which)
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        return self.sets.stop[rows] - 1, self.group[rows], weights

    def running(self, values: Floats, product: bool = False) -> Floats:
        """Accumulate over the sets of each stratum, which lie along the last axis."""
        stratum = self.sets.stratum
        if stratum[0] == stratum[-1]:
            return np.cumprod(values, axis=-1) if product else np.cumsum(values, axis=-1)
        strata = pd.DataFrame(values.T).groupby(stratum, sort=False)
        totals: Floats = (strata.cumprod() if product else strata.cumsum()).to_numpy()
        return totals.T.reshape(values.shape)

    def before(self, values: Floats, initial: float) -> Floats:
        """Return the values at the previous set of the same stratum."""
        stratum, shifted = self.sets.stratum, np.roll(values, 1, axis=-1)
        shifted[..., np.append(0, np.flatnonzero(stratum[1:] != stratum[:-1]) + 1)] = initial
        return shifted


def log_rank_sums(risk: GroupSets, rho: float, gamma: float) -> RankSums:
    """Return the sums with the hypergeometric covariance, which allows for ties."""
    at, group, weights = risk.events(risk.sets.ended)
    events = np.bincount(at, weights, len(risk))
    emphasis = _emphasis(risk, events, rho, gamma)
    expected, products = np.zeros(risk.groups), np.zeros((risk.groups, risk.groups))
    for part, at_risk in risk.blocks():
        total, d, w = at_risk.sum(axis=0), events[part], emphasis[part]
        shares = at_risk / total
        expected += shares @ (w * d)
        products += (shares * (w * w * d * (total - d) / np.maximum(total - 1, 1))) @ shares.T
    # Rows add up to 0. Taking the diagonal from that leaves a group that meets no other at 0.
    np.fill_diagonal(products, 0.0)
    observed = np.bincount(group, weights * emphasis[at], risk.groups)
    return RankSums(observed, expected, np.diag(products.sum(axis=1)) - products)


def robust_sums(risk: GroupSets, rho: float, gamma: float, units: Clusters) -> RankSums:
    """Return the sums with the covariance of the independent units' score residuals.

    A row's residual for group k is the sum over its sets of w (dN - dA) (z - p), where dA is
    Breslow's hazard, z says whether the row is in group k, and p is that group's share of the set.
    """
    sets = risk.sets
    at, group, weights = risk.events(sets.ended)
    events = np.bincount(at, weights, len(risk))
    emphasis = _emphasis(risk, events, rho, gamma)
    total, unit = _members(risk, sets.stop), units.codes[sets.order]
    expected, totals = np.zeros(risk.groups), np.zeros((units.size, risk.groups))
    for k in range(risk.groups):
        inside = risk.group == k
        share = _members(risk, sets.stop, inside) / total
        share[_members(risk, sets.stop, ~inside) == 0] = 1.0  # exactly, whatever the rounding
        expected[k] = share @ (emphasis * events)
        residuals = np.zeros(len(unit))
        for z, rows in enumerate((~inside, inside)):
            jumps = emphasis * (z - share)
            owed = np.append(0.0, np.cumsum(jumps * events / total))
            start, stop = sets.start[rows], sets.stop[rows]
            residuals[rows] = jumps[stop - 1] * sets.ended[rows] - (owed[stop] - owed[start])
        residuals *= 1.0 if risk.weights is None else risk.weights
        totals[:, k] = np.bincount(unit, residuals, units.size)
    totals = units.independent(totals)
    observed = np.bincount(group, weights * emphasis[at], risk.groups)
    return RankSums(observed, expected, totals.T @ totals)


def comparisons(risk: GroupSets) -> Floats:
    """Return a matrix with the null space of the covariance, whatever the weights of the rows."""
    return log_rank_sums(replace(risk, weights=None), 0.0, 0.0).cov


def _members(risk: GroupSets, stop: Ints, rows: Mask | slice = slice(None)) -> Floats:
    weights = None if risk.weights is None else risk.weights[rows]
    start, stop = risk.sets.start[rows], stop[rows]
    members: Floats = in_sets(start, stop, np.zeros_like(stop), (1, len(risk)), weights)[0]
    return members


def _emphasis(risk: GroupSets, events: Floats, rho: float, gamma: float) -> Floats:
    """Return Fleming and Harrington's weights, from each stratum's pooled Kaplan-Meier curve."""
    if not (rho or gamma):
        return np.ones(len(risk))
    staying = _members(risk, risk.sets.stop - risk.sets.ended)
    survival = risk.before(risk.running(staying / (staying + events), product=True), 1.0)
    if not survival.all():
        raise DataError(
            "rho= and gamma= take their weights from the pooled survival curve, which reaches 0 "
            "before the last event, since all the few who were at risk early had an event. "
            "Start later with window=, or leave rho and gamma at 0."
        )
    return survival**rho * (1 - survival) ** gamma
