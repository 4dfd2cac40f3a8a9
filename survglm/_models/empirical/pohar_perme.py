"""Pohar Perme's estimator of net survival in one group, and its derivatives by the rows' weights.

Each row is weighted by the inverse of its expected survival. Deaths lower the curve as they do
Kaplan and Meier's. Between exits it rises by the weighted population hazard, whose integral is
the growth of the log of the total weight at risk.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import ROUNDING, Episodes
from survglm._models.empirical.inverse_weights import InverseWeights
from survglm._storage import stored
from survglm._tables import Lifelines
from survglm.errors import DataError

_GRID = 2048
"""Knots besides the entries and exits. Between knots the population's hazard is taken as level."""
_MOST_HAZARD = 200


@stored("net estimate")
class NetEstimate(NamedTuple):
    """What happens at each knot.

    Attributes
    ----------
    share : the weighted deaths over the weight at risk.
    falls : the step of minus log net survival.
    population : the weighted population hazard, integrated since the knot before.
    variance : the step of Pohar Perme's variance, the sum of (w / total)^2 over the deaths.
    """

    times: Floats
    share: Floats
    falls: Floats
    population: Floats
    variance: Floats

    def passed(self, times: Floats | float) -> Ints:
        """Count the knots up to and including each of ``times``."""
        return np.asarray(np.searchsorted(self.times, times * (1 + ROUNDING), side="right"))

    def first(self, start: float | None) -> int:
        """Return the first knot that counts for those alive at ``start``."""
        return 0 if start is None else int(self.passed(start))

    def hazard(self, times: Floats, start: float | None, product: bool = True) -> Floats:
        """Return minus log net survival; or if not ``product``, the cumulative excess hazard."""
        first = self.first(start)
        steps = (self.falls if product else self.share)[first:]
        observed = np.append(0.0, np.cumsum(steps))[np.maximum(self.passed(times) - first, 0)]
        expected = np.interp(np.append(times, start or 0.0), self.times, np.cumsum(self.population))
        return observed - (expected[:-1] - expected[-1])

    def areas(self, times: Floats, start: float | None) -> Floats:
        """Integrate net survival from ``start`` to each time. Before it, that is 0."""
        origin = start or 0.0
        ends = np.maximum(times, origin)
        points = np.unique(np.concatenate([[origin], self.times[self.times > origin], ends]))
        rises = np.diff(np.interp(points, self.times, np.cumsum(self.population)))
        mean = np.divide(np.expm1(rises), rises, out=np.ones(len(rises)), where=rises != 0)
        parts = np.exp(-self.hazard(points[:-1], start)) * mean * np.diff(points)
        return np.append(0.0, np.cumsum(parts))[np.searchsorted(points, ends)]


@dataclass(frozen=True, eq=False)
class NetRows:
    """A group's rows on its knots, with their weights at exit."""

    weights: InverseWeights
    at_exit: Floats
    died: Mask
    joins: Mask
    """Marks those at risk at their very entry: at time 0, or because they die then."""
    copies: Floats
    """The people that each row stands for."""

    @classmethod
    def of(
        cls, rows: Episodes, lines: Lifelines, weights: Floats | None, repeats: Floats | None
    ) -> "NetRows":
        """Weight the rows by their expected survival from time 0, however late they enter."""
        seen, place = np.unique(np.concatenate([rows.entry, rows.exit]), return_inverse=True)
        distinct = np.append(True, seen[1:] > seen[:-1] * (1 + ROUNDING))
        seen, place = seen[distinct], (np.cumsum(distinct) - 1)[place]
        grid = np.linspace(seen[0], seen[-1], _GRID + 1)
        near = np.searchsorted(seen, grid * (1 - 4 * ROUNDING))
        knots = np.union1d(seen, grid[seen[near] > grid * (1 + 4 * ROUNDING)])
        start, stop = np.split(np.searchsorted(knots, seen)[place], 2)
        before = lines.cumulative(0.0, knots[start])
        total = before + lines.cumulative(knots[start], knots[stop])
        if total.max() > _MOST_HAZARD:
            raise DataError(
                "At the population's rates, some of these people had no chance of living as long "
                "as they did. Check that the rates and the follow-up are both in years."
            )
        own, died = 1.0 if weights is None else weights, rows.status > 0
        return cls(
            InverseWeights(lines, knots, start, stop, own * np.exp(before)),
            own * np.exp(total),
            died,
            (rows.entry == 0) | (died & (start == stop)),
            np.ones(len(rows)) if repeats is None else repeats,
        )

    def _binned(self, knot: Ints, values: Floats | Mask) -> Floats:
        return np.bincount(knot, values, len(self.weights.knots))

    @cached_property
    def _totals(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the weight that reaches each knot, is at risk there, survives it, and goes on.

        The rows are counted too, so that a weight is exactly 0 where there is no one.
        """
        rows, binned = self.weights, self._binned
        going = np.cumsum(binned(rows.start, self.copies > 0) - binned(rows.stop, self.copies > 0))
        left = np.append(0, going[:-1]) + binned(rows.start, self.joins)
        reach = np.where(np.append(0, going[:-1]) > 0, rows.totals(), 0.0)
        at_risk = reach + binned(rows.start, rows.at_entry * self.joins)
        alive = at_risk - binned(rows.stop, self.at_exit * self.died)
        on = reach + binned(rows.start, rows.at_entry) - binned(rows.stop, self.at_exit)
        return reach, at_risk, alive * (left > binned(rows.stop, self.died)), on * (going > 0)

    @cached_property
    def estimate(self) -> NetEstimate:
        """The steps of the curve."""
        reach, at_risk, alive, on = self._totals
        growth = np.divide(reach[1:], on[:-1], out=np.ones(len(on) - 1), where=on[:-1] > 0)
        deaths = self._binned(self.weights.stop, self.at_exit * self.died)
        squares = self._binned(self.weights.stop, self.at_exit**2 * self.died / self.copies)
        share = np.where((alive == 0) & (deaths > 0), 1.0, deaths * _inverse(at_risk))
        population = np.append(0.0, np.log(growth))
        # Tied deaths are grouped times. As in relsurv, the curve then takes one discrete step,
        # 1 - share + rise, where the population's hazard has made it rise since the death before.
        rise, ended = np.zeros(len(share)), np.flatnonzero(deaths)
        rise[ended] = np.diff(np.cumsum(population)[ended], prepend=0.0)
        rise *= (self._binned(self.weights.stop, self.copies * self.died) > 1) & (share < 1)
        with np.errstate(divide="ignore"):
            falls = rise - np.log1p(rise - share)
        variance = squares * _inverse(at_risk) ** 2
        return NetEstimate(self.weights.knots, share, falls, population, variance)

    def scores(
        self, start: float | None, ends: Ints, product: bool, factors: Floats | None = None
    ) -> Iterator[Floats]:
        """Yield the derivatives of the hazard by each row's log weight, as far as each of ``ends``.

        The time from ``start`` to the knot before each end counts. With ``factors`` by knot there
        is a second row of derivatives, in which each step is multiplied by its factor. The
        allowance for ties, which is of second order, is held fixed.
        """
        rows, (reach, at_risk, alive, on) = self.weights, self._totals
        share, slope = self.estimate.share, _inverse(alive if product else at_risk)
        reach, on = _inverse(reach), _inverse(on)
        scale = np.ones((1, len(on))) if factors is None else np.array([np.ones(len(on)), factors])
        rising = (scale + np.roll(scale, 1, axis=1)) / 2  # a rise lies between two knots
        total, done = np.zeros((len(scale), len(self.died))), self.estimate.first(start)
        low = max(done - 1, 0)
        if start is not None and 0 < done < len(on):
            rising[:, done] *= (rows.knots[done] - start) / (rows.knots[done] - rows.knots[low])
        now = rows.at_entry * np.exp(
            rows.lines.cumulative(rows.knots[rows.start], rows.knots[np.minimum(rows.stop, low)])
        )
        for end in ends.tolist():
            if end > done:
                # The rise into knot k is log(reach[k]) - log(on[k - 1]), and lowers the hazard.
                low, high = max(done - 1, 0), end - 1
                at, counts = slice(low, end), np.arange(low, end) >= done
                rises, falls = rising[:, at] * counts, scale[:, at] * counts * slope[at]
                onward = np.pad(rises[:, 1:], ((0, 0), (0, 1))) * on[at]
                amounts = onward - rises * reach[at] - falls * share[at]
                through = np.flatnonzero((rows.start < low) & (rows.stop >= low))
                total[:, through] += amounts[:, :1] * now[through]
                total += rows.sums(amounts[:, 1:], low, high, now)
                new = np.flatnonzero((rows.start >= low) & (rows.start <= high))
                k = rows.start[new] - low
                joined = (falls * share[at])[:, k] * self.joins[new]
                total[:, new] += rows.at_entry[new] * (onward[:, k] - joined)
                out = np.flatnonzero((rows.stop >= low) & (rows.stop <= high))
                k = rows.stop[out] - low
                total[:, out] += self.at_exit[out] * (falls[:, k] * self.died[out] - onward[:, k])
                done = end
            yield total

    def dominated_from(self, share: float, times: float) -> float | None:
        """Return when someone first holds both a ``share`` of the weight and ``times`` the mean."""
        rows, at_risk = self.weights, self._totals[1]
        binned = self._binned
        people = np.cumsum(binned(rows.start, self.copies) - binned(rows.stop, self.copies))
        people = np.append(0, people[:-1])[rows.stop]
        held = self.at_exit / self.copies * _inverse(at_risk)[rows.stop]
        heavy = (held > share) & (held * people > times)
        return float(rows.knots[rows.stop[heavy].min()]) if heavy.any() else None


def _inverse(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)
