"""Cuts for the time scales that a smooth reads, where the user gave none."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, quietly
from survglm._chunks import Stream
from survglm._followup import Axis, FollowUp, FollowUpOptions, Scale, axis_columns, read_scales

_MAIN_STEPS, _FURTHER_STEPS = 40, 20
"""How many shares of the events a scale is cut into. A further scale multiplies the rows held."""
_DIGITS = 4
"""Event times are rounded to about 10 ** -_DIGITS of the span, so that chunks need only count."""
_TIED = 5
"""So many events at the only event time of an interval show that times were recorded coarsely."""


def scales_to_cut(smoothed: Collection[str], options: FollowUpOptions) -> list[str]:
    """Return the scales without cuts whose times are among the ``smoothed`` variables."""
    cuts = {"interval": options.cuts} | {n: s.cuts for n, s in read_scales(options.scales).items()}
    return [n for n in cuts if cuts[n] is None and set(axis_columns(n)).intersection(smoothed)]


def with_default_cuts(
    options: FollowUpOptions,
    names: Sequence[str],
    read: Callable[[FollowUpOptions], FollowUp | Stream],
) -> tuple[FollowUpOptions, list[str]]:
    """Read the people uncut, and choose the cuts of some scales. Also returns notes of that."""
    with quietly():  # whatever is doubtful will be said when they are read with the cuts
        people = read(_with_cuts(options, {name: [] for name in names}))
    follow = people.follow if isinstance(people, Stream) else people
    follow.account.require_events()
    chosen: dict[str, list[object]] = {}
    notes = []
    spans = {name: _span(follow, name) for name in names}
    units = {name: _unit(*span) for name, span in spans.items()}
    count = partial(_count_events, units)
    parts = (
        list(people.map(count, "Choosing cuts")) if isinstance(people, Stream) else [count(people)]
    )
    for axis in follow.axes:
        if (name := axis.name) not in names:
            continue
        events = pd.concat([part[name] for part in parts]).groupby(level=0).sum()
        low, high = (np.array(spans[name]) / units[name]).round(6)
        steps = _MAIN_STEPS if axis is follow.axis else _FURTHER_STEPS
        cuts = _cuts(events.index.to_numpy(), events.to_numpy(), low, high, steps)
        if axis is follow.axis and not follow.dates:
            # Intervals start at 0, so close off the time before anyone enters.
            entry = min(np.floor(low), events.index[0] - 1)
            cuts = np.union1d(cuts, [entry] if entry > 0 else [])
        chosen[name] = _as_given(axis, cuts * units[name])
        argument = "cuts=" if axis is follow.axis else "its Scale cuts="
        notes.append(
            f"{name!r} was given no cuts, so its smooth uses a default grid of "
            f"{len(chosen[name]) + 1} intervals, from the event times. To choose, give {argument}."
        )
    return _with_cuts(options, chosen), notes


def _with_cuts(options: FollowUpOptions, cuts: dict[str, list[object]]) -> FollowUpOptions:
    scales = {
        name: Scale(scale.origin, cuts.get(name, scale.cuts))
        for name, scale in read_scales(options.scales).items()
    }
    return replace(options, cuts=cuts.get("interval", options.cuts), scales=scales or None)


def _origin(follow: FollowUp, name: str) -> Floats | float:
    return next((origin for axis, origin in follow.scales if axis.name == name), 0.0)


def _span(follow: FollowUp, name: str) -> tuple[float, float]:
    origin, episodes = _origin(follow, name), follow.episodes
    return float((episodes.entry + origin).min()), float((episodes.exit + origin).max())


def _unit(low: float, high: float) -> float:
    """Return a power of ten, so that the cuts are round numbers."""
    span = max(high - low, 1e-4 * abs(high)) or 1.0
    return float(10.0 ** (np.floor(np.log10(span)) - _DIGITS))


def _count_events(units: dict[str, float], follow: FollowUp) -> dict[str, pd.Series]:
    """Count the events by their time in units, rounded towards the closed end."""
    ended = follow.episodes.status > 0
    weights = pd.Series(np.ones(ended.sum()) if follow.repeats is None else follow.repeats[ended])
    rounded = np.ceil if follow.closed == "right" else np.floor
    counts = {}
    for name, unit in units.items():
        times = (follow.episodes.exit + _origin(follow, name))[ended] / unit
        # Times near 0 keep three digits, as events may crowd there.
        steps = 10.0 ** (np.floor(np.log10(np.clip(np.abs(times), 1e-4, 100))) - 2)
        counts[name] = weights.groupby(rounded((times / steps).round(6)) * steps).sum()
    return counts


def _cuts(times: Floats, events: Floats, low: float, high: float, steps: int) -> Floats:
    """Cut at quantiles of the event times, and then divide the intervals that are wide.

    The hazard at its midpoint stands for an interval, so none should be wide. But where times are
    tied, a cut between them would make an interval that has exposure and can have no event.
    """
    shares = np.cumsum(events) / events.sum()
    chosen = np.searchsorted(shares, np.arange(1, steps + 1) / steps - 1e-9)
    cuts = times if len(times) <= steps else times[np.unique(chosen)]
    widest, found = 2 * (high - low) / steps, [cuts]
    if len(times) > 1 and events.mean() >= 2:  # times are coarse, and the grid can be no finer
        widest = max(widest, 1.5 * np.median(np.diff(times)))
    for start, stop in itertools.pairwise(np.unique([low, *cuts, high])):
        inside = (start < times) & (times <= stop)
        if stop - start <= widest or (inside.sum() == 1 and events[inside][0] >= _TIED):
            continue
        even = np.linspace(start, stop, int(np.ceil((stop - start) / widest)) + 1)[1:-1].round()
        near = times[_nearest(times, even)]
        found.append(np.where(np.abs(near - even) < widest / 2, near, even))
    cuts = np.unique(np.concatenate(found))
    return cuts[(low < cuts) & (cuts < high)]


def _nearest(times: Floats, points: Floats) -> Ints:
    return np.asarray(np.abs(times[:, None] - points).argmin(axis=0))


def _as_given(axis: Axis, cuts: Floats) -> list[object]:
    """Write cuts as a user would: short numbers, or whole days."""
    if axis.calendar is None:
        return [*sorted({float(f"{cut:.12g}") for cut in cuts})]
    days = (axis.calendar.dates(cuts) + np.timedelta64(12, "h")).astype("datetime64[D]")
    return [str(day) for day in np.unique(days)]
