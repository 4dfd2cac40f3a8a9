"""People's paths through a grid of rates, along which every time scale runs at one pace."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints

BLOCK = 1 << 15
"""The people who are followed at once."""
SLACK = 1e-9
"""A time within so many years of a band's limit lies on it."""


class Pieces(NamedTuple):
    """Stretches with a constant hazard. ``before`` is the hazard gathered until ``start``."""

    which: Ints
    start: Floats
    stop: Floats
    hazard: Floats
    before: Floats


@dataclass(frozen=True, eq=False)
class Lifelines:
    """Each row's population hazard as a step function of its time of follow-up.

    Attributes
    ----------
    rates : by stratum, then by band of each scale, per unit of follow-up.
    cuts : for each scale, the limits between its bands. The two outer bands have no end.
    strata : each row's stratum.
    origins : for each scale, each row's value at time 0.
    Cuts and origins are in the unit of follow-up too.
    """

    rates: Floats
    cuts: list[Floats]
    strata: Ints
    origins: list[Floats]
    slack: float = SLACK

    def __getitem__(self, rows: Ints | slice) -> "Lifelines":
        return replace(self, strata=self.strata[rows], origins=[at[rows] for at in self.origins])

    def hazard(self, times: Floats, instant: object = False) -> Floats:
        """Return the hazard just before each row's time; where ``instant``, just after it."""
        nudged = times + np.where(np.asarray(instant), self.slack, -self.slack)
        bands = [
            np.searchsorted(cuts, origin + nudged)
            for cuts, origin in zip(self.cuts, self.origins, strict=True)
        ]
        return self.rates[(self.strata, *bands)]

    def cumulative(self, start: Floats | float, stop: Floats | float) -> Floats:
        """Integrate each row's hazard."""
        total = np.zeros(len(self.strata))
        for piece in self.pieces(start, stop):
            total[piece.which] = piece.before + piece.hazard * (piece.stop - piece.start)
        return total

    def pieces(self, start: Floats | float, stop: Floats | float) -> Iterator[Pieces]:
        """Follow the rows from band to band. A yield holds each of some rows once."""
        size = len(self.strata)
        starts, stops = (np.broadcast_to(np.asarray(t, np.float64), size) for t in (start, stop))
        for first in range(0, size, BLOCK):
            rows = slice(first, first + BLOCK)
            which = first + np.flatnonzero(stops[rows] > starts[rows])
            yield from self._follow(which, starts[which], stops[which])

    def _follow(self, which: Ints, now: Floats, stop: Floats) -> Iterator[Pieces]:
        ends = [np.append(cuts, np.inf) for cuts in self.cuts]
        origins = [origin[which] for origin in self.origins]
        bands = [
            np.searchsorted(e, o + now + self.slack) for e, o in zip(ends, origins, strict=True)
        ]
        strata, before = self.strata[which], np.zeros(len(which))
        while len(which):
            leaves = [e[band] - o for e, band, o in zip(ends, bands, origins, strict=True)]
            until = stop
            for time in leaves:
                until = np.minimum(until, time)
            until = np.where(until >= stop - self.slack, stop, until)
            hazard = self.rates[(strata, *bands)]
            yield Pieces(which, now, until, hazard, before)
            before, now = before + hazard * (until - now), until
            bands = [b + (time <= now + self.slack) for b, time in zip(bands, leaves, strict=True)]
            if not (going := now < stop).all():
                which, now, stop, strata, before = (
                    values[going] for values in (which, now, stop, strata, before)
                )
                bands, origins = [b[going] for b in bands], [o[going] for o in origins]

    def mean_survival(self, times: Floats, groups: Ints, weights: Floats) -> Floats:
        """Return groups by sorted times of the weighted mean of survival from time 0."""
        sums = np.zeros((int(groups.max()) + 1, len(times)))
        for piece in self.pieces(0.0, times[-1]):
            first, stop = (np.searchsorted(times, t, "right") for t in (piece.start, piece.stop))
            some = np.flatnonzero(first < stop)
            at = first[some]
            while len(some):  # the next time in each piece that holds one more
                rows, since = piece.which[some], times[at] - piece.start[some]
                alive = np.exp(-piece.before[some] - piece.hazard[some] * since)
                np.add.at(sums.ravel(), groups[rows] * len(times) + at, weights[rows] * alive)
                more = at + 1 < stop[some]
                some, at = some[more], at[more] + 1
        with np.errstate(invalid="ignore"):
            return np.where(times == 0, 1.0, sums / np.bincount(groups, weights)[:, None])
