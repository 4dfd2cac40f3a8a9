"""Read people's rows into checked follow-up, with an account of what was left out."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from survglm._arguments import one_of
from survglm._arrays import Floats, Ints
from survglm._messages import amount, bad_rows, counted, joined, quoted, warn
from survglm.errors import ArgumentError, DataError, DataWarning, SurvglmError
from survglm.formula._expression import Expression
from survglm.formula._labels import refuse_contrary_label
from survglm.formula._response import Surv, one_per_row, read_causes, read_events, read_status
from survglm.formula._sample import NoRowsLeft, Sample
from survglm.timeline._axis import ROUNDING, Axis, axis_columns, read_cuts
from survglm.timeline._dates import Calendar
from survglm.timeline._doubts import warn_of_doubts
from survglm.timeline._episodes import Episodes
from survglm.timeline._scale import read_scales
from survglm.timeline._times import read_times


@dataclass(frozen=True)
class Options:
    """The keywords that mean the same in every function that reads people."""

    cuts: Any = None
    closed: str = "right"
    window: Any = None
    scales: Any = None
    causes: Any = None
    freq_weights: str | None = None
    id: str | None = None
    missing: str = "drop"
    year_length: float | str = 365.25
    keep_instants: bool = False
    """Keep those censored at time 0. They bring no exposure, but can be in a risk set."""
    chunk: bool = False
    """The rows are one part of the data. Warnings are left to whoever adds up the parts."""
    twos: bool = False
    """Other parts show that the event is coded 1/2, which a part with only 1s cannot tell."""

    @property
    def added_columns(self) -> list[str]:
        """The columns that describe a cell."""
        names = [c for name in ("interval", *read_scales(self.scales)) for c in axis_columns(name)]
        return names if self.causes is None else [*names, "cause"]


class Reads(Protocol):
    """Whatever can turn text into an expression, as a parser does."""

    def expression(self, text: str) -> Expression: ...


class FollowUp:
    """The usable rows, each with an entry, an exit and a status.

    Attributes
    ----------
    sample : the rows in use and the account.
    episodes : one stretch of follow-up for each of those rows.
    weights : frequency weights, or None.
    axis : the main time scale.
    scales : each further scale's axis, and each row's value on it at time 0.
    causes : the causes' names, or None for a single kind of event.
    """

    episodes: Episodes

    def __init__(
        self, response: Surv, data: Any, variables: Iterable[str], options: Options, parser: Reads
    ) -> None:
        self.options, self.response = options, response
        self.closed = one_of("closed", options.closed, ("right", "left"))
        self.calendar = Calendar(options.year_length)
        self.sample = Sample(data, options.missing)
        self.account = self.sample.account
        self.causes: list[Any] | None = None
        self.weights: Floats | None = None
        scales = read_scales(options.scales)
        self.origins = {name: parser.expression(scale.origin) for name, scale in scales.items()}

        self._read_complete_rows(variables)
        if options.id is not None:
            self._refuse_overlaps(self.sample.groups(options.id, "id column")[0], options.id)
        if options.freq_weights is not None:
            self.weights = self.sample.amounts(options.freq_weights, "freq_weights column")
            self._drop(self.weights == 0, "zero weight")
        episodes = self.episodes
        empty = (episodes.entry == episodes.exit) & (episodes.status == 0)
        self._drop(empty & (episodes.entry > 0) if options.keep_instants else empty, "no follow-up")
        if options.window is not None:
            self._trim(*self._read_window(options.window))
        episodes = self.episodes
        self.episodes = Episodes(
            np.arange(len(episodes)), episodes.entry, episodes.exit, episodes.status
        )
        self._close_account()
        self.axis = self._main_axis()
        self.scales = [self._scale(name, scale.cuts) for name, scale in scales.items()]
        if not options.chunk:
            warn_of_doubts(self)

    @property
    def axes(self) -> list[Axis]:
        """The main axis, then the further ones."""
        return [self.axis, *(axis for axis, _ in self.scales)]

    @property
    def span(self) -> tuple[float, float]:
        """The earliest entry and the latest exit."""
        return float(self.episodes.entry.min()), float(self.episodes.exit.max())

    def use_axes(self, axes: Sequence[Axis]) -> None:
        """Take the intervals of the whole data, whose ends these rows may not reach."""
        self.axis = axes[0]
        self.scales = [(axis, at) for axis, (_, at) in zip(axes[1:], self.scales, strict=True)]

    def total(self, values: Any) -> float:
        """Add up one value per row, with the frequency weights."""
        return float(np.sum(values) if self.weights is None else self.weights @ values)

    def outcomes(self) -> int:
        """Hash the distinct times of events, which neither order nor splitting changes."""
        ended = self.episodes[self.episodes.status > 0]
        return int(pd.util.hash_array(np.unique(ended.exit)).sum())

    def across_scales(self, rows: slice = slice(None)) -> Episodes:
        """Return some rows' episodes, cut along the further scales but not the main one."""
        episodes = self.episodes[rows]
        for axis, origin in self.scales:
            episodes = episodes.cut(axis, origin)
        return episodes

    def _read_complete_rows(self, variables: Iterable[str]) -> None:
        sample, options = self.sample, self.options
        named = {"freq_weights column": options.freq_weights, "id column": options.id}
        others = [name for name in named.values() if name is not None]
        for role, name in named.items():
            if name is not None:
                sample.raw(name, role)
        sample.weight_column = options.freq_weights
        try:
            sample.drop_gaps(self.response.parts)
            self._read_response()
            self.episodes = self.episodes[sample.drop_missing(variables)]
            self.episodes = self.episodes[sample.drop_gaps(self.origins.values())]
            self.episodes = self.episodes[sample.drop_missing(others)]
        except NoRowsLeft:
            self._count_outcomes()
            raise
        if sample.account.dropped or options.chunk:
            self._count_outcomes()

    def _status(self, sample: Sample, twos: bool) -> tuple[Ints, str]:
        """Return each row's status, and the rule in words if it is not plain 0/1."""
        event = self.response.event
        values = one_per_row(event, sample.frame(event.variables), sample.weights)
        if self.options.causes is not None:
            return read_status(values, event.label, list(read_causes(self.options.causes))), ""
        if event.is_column:
            refuse_contrary_label(sample.data, event.variables[0])
        had_event, rule = read_events(values, event.label, twos)
        return had_event.astype(np.int8), rule

    def _known_outcomes(self) -> tuple[Ints, Ints, str] | None:
        """Read the status of all rows, dropped ones too, unless those hold codes of their own."""
        with contextlib.suppress(SurvglmError):
            known = Sample(self.sample.data)
            known.weight_column = self.sample.weight_column
            known.drop_gaps([self.response.event])
            return known.positions, *self._status(known, self.options.twos)
        return None

    def _count_outcomes(self) -> None:
        sample, name = self.sample, self.options.freq_weights
        if not sample.account.dropped:
            rows, status = sample.positions, self.episodes.status
        elif known := self._known_outcomes():
            rows, status, _ = known
        else:
            return
        complete = np.zeros(len(sample.data), dtype=bool)
        complete[sample.positions] = True
        weights = None
        if name is not None:
            stated = pd.to_numeric(sample.data[name], errors="coerce")
            weights = stated.to_numpy(np.float64, na_value=1.0)[rows]
        counts = np.bincount(2 * complete[rows] + (status > 0), weights, 4).tolist()
        kinds = [f"{a} {b}" for a in ("incomplete", "complete") for b in ("censored", "events")]
        self.account.outcomes = dict(zip(kinds, counts, strict=True))

    def _read_response(self) -> None:
        response, sample, labels = self.response, self.sample, self.sample.labels
        window = self.options.window
        ends = isinstance(window, tuple | list) and len(window) == 2 and window[1] is not None
        exit, self.kind = read_times(response.exit, sample, self.calendar, ends)
        self.dates = self.kind == "date"
        entry, entry_kind = np.zeros_like(exit), "number"
        if response.entry is not None:
            entry, entry_kind = read_times(response.entry, sample, self.calendar)
        if entry_kind != self.kind and (self.dates or entry.any()):
            raise DataError(
                f"In {response.label} the exit is a {self.kind}, so the entry must be one too. "
                "Write Surv(entry, exit, event) with two dates, or Surv(exit - entry, event)."
            )
        for expression, times in ((response.entry, entry), (response.exit, exit)):
            if expression is not None and times.min() < 0:
                raise DataError(
                    f"The time {expression.label!r} is negative: "
                    f"{bad_rows(times < 0, labels, times)}. Time runs from 0; if these are "
                    "codes for missing values, replace them with NaN."
                )
        if response.entry is not None:
            exit = np.where(np.abs(exit - entry) <= ROUNDING * entry, entry, exit)
            if (exit < entry).any():
                frame = sample.frame(response.variables)
                given = (one_per_row(part, frame) for part in (response.entry, response.exit))
                raise DataError(
                    f"Exit comes before entry in {response.label}: "
                    f"{bad_rows(exit < entry, labels, *given)}. "
                    "The second argument is the time of exit, not the length of follow-up."
                )
        # The only 2s of a status coded 1/2 may be in rows that have no time.
        known = self._known_outcomes() if self.account.dropped else None
        twos = self.options.twos or (known is not None and known[2].endswith(" == 2"))
        status, self.account.event_rule = self._status(sample, twos)
        if self.options.causes is not None:
            self.causes = list(read_causes(self.options.causes).values())
        if self.kind != "number":
            self.account.unit = self.calendar.unit
        self.episodes = Episodes(np.arange(len(exit)), entry, exit, status)

    def _drop(self, out: Any, reason: str) -> None:
        if out.any():
            self.sample.drop(out, reason)
            self.episodes = self.episodes[~out]
            self.weights = None if self.weights is None else self.weights[~out]

    def _refuse_overlaps(self, person: Ints, name: str) -> None:
        episodes = self.episodes
        order = np.lexsort((episodes.exit, episodes.entry, person))
        earlier, later = order[:-1], order[1:]
        overlap = episodes.entry[later] < episodes.exit[earlier] * (1 - ROUNDING)
        overlap &= person[earlier] == person[later]
        if overlap.any():
            labels, ids = self.sample.labels, self.sample.raw(name)
            pairs = [
                f"rows {quoted(labels[i])} and {quoted(labels[j])} ({name} {quoted(ids.iloc[i])})"
                for i, j in zip(earlier[overlap][:5], later[overlap][:5], strict=True)
            ]
            raise DataError(
                f"Episodes of one person overlap in {counted(overlap.sum(), 'place')}, which "
                f"would count time twice: {joined(pairs)}. Correct the times; if {name!r} marks "
                "families rather than people, pass it as groups= instead of id=."
            )

    def _read_window(self, window: Any) -> tuple[float, float]:
        ends = list(window) if np.iterable(window) and not isinstance(window, str) else []
        if len(ends) != 2:
            raise ArgumentError(f"window must be a pair (from, to), not {window!r}.")
        start, stop = (
            default if end is None else self.calendar.point(end, self.dates, "window")
            for end, default in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if not start < stop:
            raise ArgumentError(f"window must start before it ends, not {window!r}.")
        return start, stop

    def _trim(self, start: float, stop: float) -> None:
        before = self.episodes
        cuts = np.array([end for end in (start, stop) if 0 < end < np.inf])
        axis = Axis.from_cuts("window", cuts, self.closed, (0, 0))
        first, last = before.locate(axis)
        inside = int(start > 0)
        kept = (first <= inside) & (inside <= last) & (stop > 0)
        entry = np.where(first < inside, np.minimum(start, before.exit), before.entry)
        exit = np.where(last > inside, stop, before.exit)
        exit = np.where(np.abs(exit - entry) <= ROUNDING * entry, entry, exit)
        status = np.where(kept & (last == inside), before.status, 0)
        kept &= (exit > entry) | (status > 0)
        length = np.where(kept, exit - entry, 0.0)
        self.account.trimmed_time = self.total(before.exit - before.entry - length)
        self.account.trimmed_events = self.total(before.status != status)
        self.episodes = Episodes(before.row, entry, exit, status)
        self._drop(~kept, "excluded by the window")

    def _close_account(self) -> None:
        account, episodes = self.account, self.episodes
        account.events = self.total(episodes.status > 0)
        account.person_time = self.total(episodes.exit - episodes.entry)
        if not self.dates:
            account.first_entry = float(episodes.entry.min())
            account.last_exit = float(episodes.exit.max())
        if self.options.id is not None:
            first_rows = ~self.sample.raw(self.options.id).duplicated().to_numpy()
            account.people = self.total(first_rows)
        elif self.weights is not None:
            account.people = float(self.weights.sum())
        instant = (episodes.entry == episodes.exit) & (episodes.status > 0)
        if instant.any():
            account.events_at_entry = self.total(instant)
        if instant.any() and not self.options.chunk:
            when = self.calendar.dates(episodes.exit) if self.dates else episodes.exit
            warn(
                f"Events at the moment of entry: {amount(account.events_at_entry)}, in "
                f"{bad_rows(instant, self.sample.labels, when)}. They count as events "
                "but bring no exposure. If they are prevalent cases, remove them.",
                DataWarning,
            )

    def _main_axis(self) -> Axis:
        given: Sequence[Any] = [] if self.options.cuts is None else self.options.cuts
        cuts = read_cuts(given, self.calendar, self.dates)
        if (cuts < 0).any():
            raise ArgumentError(f"cuts cannot be negative, as {quoted(cuts[0])} is.")
        seen = (self.episodes.entry.min() if self.dates else 0.0, self.episodes.exit.max())
        calendar = self.calendar if self.dates else None
        return Axis.from_cuts("interval", cuts, self.closed, seen, calendar)

    def _scale(self, name: str, cuts: Any) -> tuple[Axis, Floats]:
        expression = self.origins[name]
        origin, kind = read_times(expression, self.sample, self.calendar)
        if self.dates and kind != "date":
            raise DataError(
                f"Surv takes dates here, so the scale {name!r} needs the date at which it is 0, "
                f"such as the date of birth; {expression.label!r} is not a date."
            )
        dates = kind == "date" and not self.dates
        if kind != "number":
            self.account.unit = self.calendar.unit
        origin = -origin if self.dates else origin
        seen = ((self.episodes.entry + origin).min(), (self.episodes.exit + origin).max())
        points = read_cuts(cuts, self.calendar, dates, f"cuts of the scale {name!r}")
        calendar = self.calendar if dates else None
        if dates and self.kind == "number":
            self.calendar.check_unit(self.span[1], self.response.exit.label)
        axis = Axis.from_cuts(name, points, self.closed, seen, calendar)
        return replace(axis, noise=8 * float(np.spacing(np.abs(origin).max()))), origin
