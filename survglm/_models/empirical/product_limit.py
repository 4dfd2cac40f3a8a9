"""The Kaplan-Meier and Aalen-Johansen estimators, with late entry and weights."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup import ROUNDING, event_ranges
from survglm._storage import stored


@stored("product limit")
class ProductLimit(NamedTuple):
    """Estimates just after each event time. ``events`` and ``incidence`` are times x causes."""

    times: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    incidence: Floats

    @classmethod
    def of(cls, times: Floats, at_risk: Floats, events: Floats) -> "ProductLimit":
        """Multiply out the counts."""
        survival = np.ones(len(times) + 1)
        np.cumprod((at_risk - reduce(np.add, events.T)) / at_risk, out=survival[1:])
        # Aalen and Johansen: a cause gains its hazard times the survival just before.
        gains = events * (survival[:-1] / at_risk)[:, None]
        return cls(times, at_risk, events, survival[1:], np.cumsum(gains, axis=0, out=gains))

    def passed(self, times: Floats | float) -> Ints:
        """Count the event times up to and including each of ``times``."""
        return np.asarray(np.searchsorted(self.times, times * (1 + ROUNDING), side="right"))

    def after(self, start: float | None) -> "ProductLimit":
        """Return the estimates for those who are event-free at ``start``."""
        if start is None:
            return self
        first = int(self.passed(start))
        return self.of(self.times[first:], self.at_risk[first:], self.events[first:])


def greenwood(events: Floats, at_risk: Floats) -> tuple[Floats, Floats]:
    """Return the steps of minus log survival, and of its variance, d / (n (n - d)).

    Where everyone at risk has an event they are infinite and NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        share = events / at_risk
        hazard, variance = -np.log1p(-share), share / (at_risk - events)
    emptied, idle = share >= 1 - ROUNDING, ~(events > 0)
    hazard[emptied], variance[emptied] = np.inf, np.nan
    hazard[idle], variance[idle] = 0.0, 0.0
    return hazard, variance


def spanning(start: Ints, stop: Ints, weights: Floats | None, size: int) -> Floats:
    """Add up, for each of ``size`` places, the rows whose ``start:stop`` holds it."""

    def total(amounts: Floats | None) -> Floats:
        net = np.bincount(stop, amounts, size + 1) - np.bincount(start, amounts, size + 1)
        return np.cumsum(net[::-1], dtype=np.float64)[::-1][1:]

    # Counting rows as well keeps an empty place at exactly 0, whatever the weights.
    rows = total(None)
    return rows if weights is None else np.where(rows > 0, np.maximum(total(weights), 0.0), 0.0)


def counted_by(times: Floats, exit: Floats, weights: Floats | None) -> Floats:
    """Count the exits since the time before, up to and including each sorted time."""
    place = np.searchsorted(times * (1 + ROUNDING), exit)
    return np.bincount(place, weights, len(times) + 1)[:-1].astype(np.float64)


def product_limit(
    entry: Floats, exit: Floats, status: Ints, weights: Floats | None = None, causes: int = 1
) -> ProductLimit:
    """Estimate survival and each cause's cumulative incidence from checked follow-up.

    ``status`` is 0 for censoring, and else the number of the cause, from 1. A row is at risk
    over (entry, exit].
    """
    ended = status > 0 if weights is None else (status > 0) & (weights > 0)
    times, start, stop = event_ranges(entry, exit, ended)
    shape, rows = (len(times), max(causes, int(status.max(initial=0)))), np.flatnonzero(ended)
    cells = (stop[rows] - 1) * shape[1] + status[rows] - 1
    events = np.bincount(cells, None if weights is None else weights[rows], shape[0] * shape[1])
    events = events.reshape(shape).astype(np.float64)

    # Counting survivors apart from events makes the curve exactly 0 when there are none.
    staying = spanning(start, stop - ended, weights, len(times))
    return ProductLimit.of(times, staying + events.sum(axis=1), events)


def unwatched(entry: Floats, exit: Floats) -> Ints:
    """Return the rows that enter after a time at which nobody was at risk, earliest first."""
    if not entry.any():
        return np.zeros(0, np.intp)
    order = np.argsort(entry)
    watched_until = np.maximum.accumulate(exit[order])[:-1]
    return order[1:][entry[order[1:]] > watched_until * (1 + ROUNDING)]
