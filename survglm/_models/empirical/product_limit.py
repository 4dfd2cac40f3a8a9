"""The Kaplan-Meier and Aalen-Johansen estimators, with late entry and weights."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import ROUNDING


class ProductLimit(NamedTuple):
    """Estimates just after each event time. ``events`` and ``incidence`` are times x causes."""

    times: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    incidence: Floats


def event_ranges(entry: Floats, exit: Floats, ended: Mask) -> tuple[Floats, Ints, Ints]:
    """Return the event times, and the slice of them at which each row is at risk.

    Times that differ only by rounding are one. Whoever starts at 0 is there for events at 0, and
    anyone for an event of their own.
    """
    times = np.unique(exit[ended])
    times = times[np.diff(times, prepend=-np.inf) > ROUNDING * times]
    reached = times * (1 - ROUNDING)
    stop = np.searchsorted(reached, exit, side="right")
    if not entry.any():
        return times, np.zeros_like(stop), stop
    start = np.searchsorted(reached, entry, side="right") * (entry > 0)
    start[ended] = np.minimum(start, stop - 1)[ended]
    return times, start, stop


def product_limit(
    entry: Floats, exit: Floats, status: Ints, weights: Floats | None = None, causes: int = 1
) -> ProductLimit:
    """Estimate survival and each cause's cumulative incidence from checked follow-up.

    ``status`` is 0 for censoring, and else the number of the cause, from 1. A row is at risk
    over (entry, exit].
    """
    weights = np.ones(len(exit)) if weights is None else weights
    ended = (status > 0) & (weights > 0)
    times, start, stop = event_ranges(entry, exit, ended)
    events = np.zeros((len(times), max(causes, int(status.max(initial=0)))))
    np.add.at(events, (stop[ended] - 1, status[ended] - 1), weights[ended])
    total = events.sum(axis=1)

    # Counting survivors apart from events makes the curve exactly 0 when there are none.
    def survivors(amounts: Floats | None) -> Floats:
        leaving, entering = (
            np.bincount(at, amounts, len(times) + 1) for at in (stop - ended, start)
        )
        return np.cumsum((leaving - entering)[::-1])[::-1][1:]

    staying = np.where(survivors(None) > 0, np.maximum(survivors(weights), 0.0), 0.0)
    at_risk = staying + total
    survival = np.cumprod(staying / at_risk)
    # Aalen and Johansen: a cause gains its hazard times the survival just before.
    before = np.append(1.0, survival)[:-1]
    incidence = np.cumsum(events * (before / at_risk)[:, None], axis=0)
    return ProductLimit(times, at_risk, events, survival, incidence)
