"""A life table's counts, made from people's follow-up or read from a published table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows, listed, warn
from survglm._followup import ROUNDING, Axis, FollowUp, Sample, describe_intervals
from survglm._models.empirical.exits import tally
from survglm._models.empirical.product_limit import product_limit, spanning, unwatched
from survglm._tables import Grouping, exposure_from_counts
from survglm.errors import DataError, DataWarning, FormulaError

_COUNTS = ["group", "entered", "late", "events", "withdrawn", "partial", "width", "gap"]


class LifeFollowUp(FollowUp):
    """Follow-up that remembers its window, and keeps all who are counted at its start.

    With ``closed="left"``, someone censored at 40 is withdrawn in [40, 41), so a window from 40
    must keep them although they bring no person-time.
    """

    window = (-np.inf, np.inf)

    def _trim(self, start: float, stop: float) -> None:
        self.window = (start, stop)
        super()._trim(start * (1 - 4 * ROUNDING) if self.closed == "left" else start, stop)


class Stays(NamedTuple):
    """Unbroken stays in one group. ``cut`` marks those ended by the window or the next episode."""

    entry: Floats
    exit: Floats
    event: Mask
    cut: Mask
    weight: Floats
    group: Ints

    def take(self, rows: Ints) -> "Stays":
        """Return some of the stays."""
        return Stays._make(column[rows] for column in self)

    def by_group(self) -> Iterator["Stays"]:
        """Return each group's stays."""
        small = self.group.astype(np.min_scalar_type(self.group.max()))  # for a radix sort
        order = np.argsort(small, kind="stable")
        return map(self.take, np.split(order, np.bincount(self.group).cumsum()[:-1]))


def successions(follow: FollowUp, id: str) -> tuple[Ints, Mask, bool]:
    """Order the rows by person and time, and mark those that the next continues without a break.

    The last value says whether anyone is followed after an event, which is warned of.
    """
    person = follow.sample.groups(id, "id column")[0]
    order = np.lexsort((follow.episodes.exit, follow.episodes.entry, person))
    rows, same = follow.episodes[order], np.diff(person[order]) == 0
    ended = rows.status[:-1] > 0
    if (again := same & ended).any():
        warn(
            f"Follow-up goes on after an event: {bad_rows(again, follow.sample.labels[order[1:]])}"
            ". They count as at risk again. For the risk of a first event, remove those rows.",
            DataWarning,
        )
    goes_on = same & ~ended & (rows.entry[1:] <= rows.exit[:-1] * (1 + ROUNDING))
    return order, goes_on, bool(again.any())


def read_stays(follow: LifeFollowUp, group: Ints) -> Stays:
    """Join the episodes that continue one another, which are no withdrawal and no late entry."""
    episodes, weight, (start, stop) = follow.episodes, follow.weights, follow.window
    alike = weight is None and follow.options.id is None and not episodes.entry.any()
    if alike and (counted := tally(episodes, group)):
        episodes, group, weight = counted
    event = episodes.status > 0
    weight = np.ones(len(event)) if weight is None else weight
    cut = ~event & (episodes.exit >= stop * (1 - ROUNDING))
    stays = Stays(np.maximum(episodes.entry, start), episodes.exit, event, cut, weight, group)
    if follow.options.id is None:
        return stays
    order, goes_on, _ = successions(follow, follow.options.id)
    stays = stays.take(order)
    joined = goes_on & (np.diff(stays.group) == 0) & (np.diff(stays.weight) == 0)
    stays = stays._replace(cut=stays.cut | np.append(goes_on, False))
    ends = stays.take(np.flatnonzero(np.append(~joined, True)))
    return ends._replace(entry=stays.entry[np.append(True, ~joined)])


def looks_split(stays: Stays) -> bool:
    """Tell whether every late entry can be paired with a row censored at the same time."""
    late = stays.entry[stays.entry > stays.entry.min()]
    times, entering = np.unique(late, return_counts=True)
    censored = np.sort(stays.exit[~stays.event])
    leaving = np.searchsorted(censored, times, "right") - np.searchsorted(censored, times)
    return bool(len(times) and (leaving >= entering).all())


def interval_counts(follow: LifeFollowUp, stays: Stays) -> pd.DataFrame:
    """Count each group in the intervals that hold anyone."""
    axis = _axis(follow)
    right, left = replace(axis, closed="right"), replace(axis, closed="left")
    parts = []
    for group in stays.by_group():
        last = axis.holding(group.exit)
        if axis.closed == "left":
            last[group.cut] = right.holding(group.exit[group.cut])
        part = _count(group, np.minimum(left.holding(group.entry), last), last, axis.edges)
        held = np.flatnonzero(part[:, 1] + part[:, 2] > 0)
        parts.append(np.column_stack([part[held], held]))
    counts = _stacked(parts, ["position"])
    return axis.frame.iloc[counts.pop("position").astype(int)].reset_index(drop=True).join(counts)


def _stacked(parts: list[Floats], further: list[str]) -> pd.DataFrame:
    """Make one frame at the end: a frame for each of many groups would take far more memory."""
    counts = pd.DataFrame(np.vstack(parts), columns=[*_COUNTS, *further])
    return counts.astype({"group": np.intp, "gap": bool})


def _axis(follow: LifeFollowUp) -> Axis:
    """Cut at the ends of the window too, so that no interval claims time outside it."""
    cuts = follow.axis.cuts
    for end in follow.window:
        if 0 < end < np.inf and not np.isclose(cuts, end, rtol=2 * ROUNDING, atol=0).any():
            cuts = np.sort(np.append(cuts, end))
    seen = (follow.span[0] if follow.dates else 0.0, follow.span[1])
    return Axis.from_cuts("interval", cuts, follow.closed, seen, follow.axis.calendar)


def event_time_counts(follow: LifeFollowUp, stays: Stays) -> pd.DataFrame:
    """Count each group in intervals that end at its event times, and at its last exit."""
    parts = []
    for rows in stays.by_group():
        group = rows.take(np.argsort(rows.exit))  # sorted times are found much faster
        curve = product_limit(group.entry, group.exit, group.event.astype(np.intp), group.weight)
        stops, end = curve.times, group.exit.max()
        if not group.event.any() or end > stops[-1] * (1 + ROUNDING):
            stops = np.append(stops, end)
        last = np.searchsorted(stops * (1 + ROUNDING), group.exit)
        last[group.event] = np.searchsorted(stops, group.exit[group.event], "right") - 1
        first = np.searchsorted(stops * (1 - ROUNDING), group.entry, "right") * (group.entry > 0)
        edges = np.append(group.entry.min(), stops)
        part = _count(group, np.minimum(first, last), last, edges)
        at_end = group.weight[group.exit >= end * (1 - ROUNDING)].sum()
        exposed = np.append(curve.at_risk, at_end)[: len(stops)]
        shown = follow.calendar.to_years(edges) if follow.dates else edges
        parts.append(np.column_stack([part, exposed, shown[:-1], shown[1:]]))
    counts = _stacked(parts, ["exposed", "start", "stop"])
    intervals = describe_intervals(counts["start"].to_numpy(), counts["stop"].to_numpy(), "right")
    return pd.DataFrame(intervals).join(counts)


def _count(stays: Stays, first: Ints, last: Ints, edges: Floats) -> Floats:
    """Return one group's ``_COUNTS``, a row for each interval."""
    size, weight = len(edges) - 1, stays.weight
    # A group's table begins at its first entry: a cohort recruited at 50 is not late for (0, 60].
    starts = np.maximum(edges[:-1], stays.entry.min())
    late = stays.entry > starts[first] * (1 + ROUNDING)
    partial = ~stays.event & (stays.exit < edges[last + 1] * (1 - ROUNDING))
    after_gap = unwatched(stays.entry, stays.exit)
    columns = {
        "group": np.full(size, stays.group[0]),
        "entered": spanning(first + late, last + 1, weight, size),
        "late": np.bincount(first, weight * late, size),
        "events": np.bincount(last, weight * stays.event, size),
        "withdrawn": np.bincount(last, weight * ~stays.event, size),
        "partial": np.bincount(last, weight * partial, size),
        "width": edges[1:] - starts,
        "gap": np.bincount(first[after_gap], minlength=size) > 0,
    }
    return np.column_stack([columns[name] for name in _COUNTS])


def published_counts(
    sample: Sample, grouping: Grouping, named: dict[str, str], closed: str
) -> pd.DataFrame:
    """Return the checked rows that anyone entered, by group and then time."""
    given = pd.DataFrame({name: sample.raw(name).array for name in named.values()})
    if both := [name for name in grouping.columns if name in given]:
        raise FormulaError(f"{listed(both)} holds limits or counts, so it cannot define groups.")
    # A life table needs no person-time, so an open interval is checked as if it had an end.
    endless = given[named["stop"]].isin([np.inf]).to_numpy()
    if endless.any():
        end = 2 * sample.amounts(named["start"], "start column").max() + 1
        given[named["stop"]] = given[named["stop"]].mask(endless, end)
    given = given.assign(**grouping.at(np.arange(len(sample)))).set_axis(sample.labels)
    checked = exposure_from_counts(given, **named)
    starts = checked["interval_start"].to_numpy()
    stops = np.where(endless, np.inf, checked["interval_stop"])
    counts = pd.DataFrame(describe_intervals(starts, stops, closed))
    for role in ("entered", "events", "withdrawn"):
        counts[role] = sample.amounts(named[role], "count")
    counts = counts.assign(group=grouping.patterns.codes, late=0.0, partial=counts["withdrawn"])
    counts["width"] = stops - starts
    if not counts["entered"].any():
        raise DataError(f"Nobody enters any interval: {named['entered']!r} is 0 in every row.")
    return counts[counts["entered"] > 0].sort_values(["group", "interval_start"], ignore_index=True)
