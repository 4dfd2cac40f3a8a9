"""Sums, over those at risk, of weights that grow as the inverse of expected survival.

While a row's population hazard b is constant, its weight is w exp(b (t - m)), the sum over k of
w b^k / k! times (t - m)^k. Each term is a number of the row's times a function of time, so it needs
only running sums, and no array of people by times. Near enough to m, a few terms are exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from survglm._base import Floats, Ints
from survglm._tables import Lifelines

_REACH = 0.25
"""The most that b |t - m| may be."""
_TERMS = 12
_PRECISION = 1e-13


@dataclass(frozen=True, eq=False)
class InverseWeights:
    """Rows that are at risk after the knot ``start``, up to and including the knot ``stop``.

    ``at_entry`` is each row's weight at its start.
    """

    lines: Lifelines
    knots: Floats
    start: Ints
    stop: Ints
    at_entry: Floats

    def totals(self) -> Floats:
        """Return the sum of the weights at each knot."""
        found, weights = np.zeros(len(self.knots)), self.at_entry.copy()
        for first, last, offsets in self._stretches(0, len(self.knots) - 1):
            changes = np.zeros((_TERMS, len(offsets) + 1))
            for _, start, stop, terms in self._terms(first, last, weights):
                for change, term in zip(changes, terms, strict=False):
                    np.add.at(change, stop, term)
                    np.subtract.at(change, start, term)
            # Summed from the end, the few who remain are not lost in the rounding of the rest.
            sums = np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1]
            found[first + 1 : last + 1] = np.polynomial.polynomial.polyval(offsets, sums, False)
        return found

    def sums(self, amounts: Floats, low: int, high: int, weights: Floats) -> Floats:
        """Add up each row's weight times ``amounts``, over its knots in (low, high].

        ``amounts`` has a column for each of those knots, and the result a row for each of its rows.
        ``weights``, which are those at ``low`` or at a later entry, are moved on to ``high``.
        """
        found = np.zeros((len(amounts), len(weights)))
        for first, last, offsets in self._stretches(low, high):
            powers = np.vander(offsets, _TERMS, increasing=True).T
            running = np.zeros((len(amounts), _TERMS, len(offsets) + 1))
            np.cumsum(amounts[:, None, first - low : last - low] * powers, -1, out=running[..., 1:])
            for rows, start, stop, terms in self._terms(first, last, weights):
                for total, moments in zip(found, running, strict=True):
                    pairs = zip(terms, moments, strict=False)
                    total[rows] += sum(term * (sums[stop] - sums[start]) for term, sums in pairs)
        return found

    def _stretches(self, low: int, high: int) -> Iterator[tuple[int, int, Floats]]:
        """Cut the knots in (low, high] into short runs, and give their times from the middle."""
        times = self.knots[low + 1 : high + 1]
        run = np.floor((times - self.knots[low]) * self.lines.rates.max() / (2 * _REACH))
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(run)) + 1), len(times)]):
            if last > first:
                some = times[first:last]
                yield low + first, low + last, some - (some[0] + some[-1]) / 2

    def _terms(
        self, first: int, last: int, weights: Floats
    ) -> Iterator[tuple[Ints, Ints, Ints, list[Floats]]]:
        """Yield rows, the ranges of a run's knots on which their hazard is constant, and terms."""
        knots, times = self.knots, self.knots[first + 1 : last + 1]
        middle, half = (times[0] + times[-1]) / 2, (times[-1] - times[0]) / 2
        rows = np.flatnonzero((self.start < last) & (self.stop > first))
        start, stop = np.maximum(self.start[rows], first), np.minimum(self.stop[rows], last)
        reached, now = start - first, weights[rows]
        for piece in self.lines[rows].pieces(knots[start], knots[stop]):
            which, hazard = piece.which, piece.hazard
            ends = np.searchsorted(times, piece.stop, "right")
            terms = [now[which] * np.exp(hazard * (middle - piece.start))]
            reach = left = float(hazard.max()) * half
            while left > _PRECISION and len(terms) < _TERMS:
                terms.append(terms[-1] * hazard / len(terms))
                left *= reach / len(terms)
            yield rows[which], reached[which], ends, terms
            reached[which] = ends
            now[which] *= np.exp(hazard * (piece.stop - piece.start))
        weights[rows] = now
