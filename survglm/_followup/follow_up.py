"""Read people's rows into checked follow-up, with an account of what was left out."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, bad_rows, one_of, quoted
from survglm._followup.axis import Axis, read_cuts, read_scales, read_window
from survglm._followup.calendar import Calendar
from survglm._followup.doubts import warn_of_doubts, warn_of_events_at_entry
from survglm._followup.episodes import Episodes
from survglm._followup.intervals import (
    possible_times,
    read_intervals,
    refuse_intervals,
    refuse_split_intervals,
)
from survglm._followup.journeys import Journeys, refuse_outcome
from survglm._followup.observations import Observations, Probe, Timeline
from survglm._followup.options import FollowUpOptions
from survglm._followup.outcomes import (
    Status,
    count_outcomes,
    known_outcomes,
    read_entry_exit,
    read_outcome,
    read_times,
    refuse_overlaps,
)
from survglm._followup.probands import Probands
from survglm._followup.sample import NoRowsLeft, Sample
from survglm._followup.states import States
from survglm._formula import Expression, Surv, read_causes
from survglm.errors import ArgumentError, DataError


class Reads(Protocol):
    """Whatever can turn text into an expression, as a parser does."""

    def expression(self, text: str) -> Expression: ...


class FollowUp(Observations):
    """The usable rows, each with an entry, an exit and a status.

    They are read, then selected, then placed on the time scales.

    Attributes
    ----------
    sample : the rows in use and the account.
    episodes : one stretch of follow-up for each of those rows.
    repeats : frequency weights, or None.
    weights : those times any sampling weights, or None.
    axis : the main time scale.
    scales : each further scale's axis, and each row's value on it at time 0.
    kind : whether the times were given as a ``"number"``, ``"duration"`` or ``"date"``.
    causes : the causes' names, or None for a single kind of event. With states, the transitions'.
    states : the states and transitions, or None.
    present : with states, each row's, as a position in their names.
    probands : whether each row is a proband's, or None.
    proband_notes : what a summary says of them; any warning has been given.
    """

    options: FollowUpOptions
    states: States | None = None
    present: Ints = np.zeros(0, dtype=np.intp)
    _journeys: Journeys | None = None
    probands: Mask | None = None
    proband_notes: Sequence[str] = ()

    untimed: Ints = np.zeros(0, dtype=np.intp)
    """The rows whose event is known only to lie between their left end and their exit."""
    left_ends: Floats = np.zeros(0)
    """For each of those rows, the last time at which the person was known to be event-free."""
    _left: Floats | None = None
    """Under a response with intervals, the left end of each row of the data, used or not."""

    def __init__(
        self,
        response: Surv,
        data: object,
        variables: Iterable[str],
        options: FollowUpOptions,
        parser: Reads,
    ) -> None:
        if not options.intervals:
            refuse_intervals(response, options.causes is not None or options.state is not None)
        self.options, self.response = options, response
        self.closed = one_of("closed", options.closed, ("right", "left"))
        self.calendar = Calendar(options.year_length)
        self.sample = Sample(data, options.missing)
        self.account = self.sample.account
        self.repeats: Floats | None = None
        self.windowed = options.window is not None
        scales = read_scales(options.scales)
        self.origins = {name: parser.expression(scale.origin) for name, scale in scales.items()}

        variables = list(variables)
        if options.state is not None:
            refuse_outcome(response, variables)
            self._journeys = Journeys(self.sample, response, *options.state_columns())
        self.episodes, self.kind = self._read(variables)
        self.dates = self.kind == "date"
        self.causes: list[Hashable] | None = None
        if options.causes is not None:
            self.causes = list(read_causes(options.causes).values())
        self._select()
        # A likelihood sees the product. Only errors, ties and the account tell the two apart.
        sampling = None if options.weights is None else self._sampling_weights(options.weights)
        self.weights = (
            self.repeats
            if sampling is None
            else sampling * (1 if self.repeats is None else self.repeats)
        )
        self._close_account()
        if (marks := options.probands) is not None:
            self.probands = marks.marked[self.sample.positions]
            notes = marks.review(self.sample, self.episodes.status > 0, self.repeats)
            self.proband_notes = [*notes, *self.proband_notes]
        if self._left is not None:
            self._find_intervals(self._left[self.sample.positions])
        self.axis = self._main_axis()
        self.scales = [self._scale(name, scale.cuts) for name, scale in scales.items()]
        if self._journeys is not None:
            self._number_transitions(self._journeys, variables)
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

    def total(self, values: Array) -> float:
        """Add up one value per row, with the frequency weights."""
        return float(np.sum(values) if self.repeats is None else self.repeats @ values)

    def timeline(self) -> Timeline:
        axes = {axis.name: axis for axis in self.axes}
        return Timeline(axes, self.calendar, self.span, self.origins, self.causes, self.states)

    def at_risk(self, rows: Ints) -> Mask:
        """Mark, as rows by causes, what can end each. Competing causes all leave one state."""
        if self.states is None:
            return np.broadcast_to(True, (len(rows), len(self.causes or [0])))
        return self.states.exits(self.present[rows])

    def note_history(self, covariates: Iterable[str]) -> None:
        """Record in `states` which scales, and which of these columns, depend on the path taken."""
        if self._journeys is not None and self.states is not None:
            origins = {axis.name: at for axis, at in self.scales}
            self.states = self._journeys.with_history(
                self.states, self.sample, origins, covariates, self.calendar
            )

    def stacked(self, episodes: Episodes) -> Episodes:
        """Repeat stretches for each cause or transition of which they are at risk."""
        return episodes if self.causes is None else episodes.stacked(self.at_risk(episodes.row))

    def fingerprint(self) -> tuple[int, int]:
        """Hash the distinct times of events, which neither order nor splitting changes."""
        ended = self.episodes[self.episodes.status > 0]
        outcomes = int(pd.util.hash_array(np.unique(ended.exit)).sum())
        if self._left is not None and len(self.untimed):  # the same right ends may hide other data
            ends = pd.DataFrame({0: self.left_ends, 1: self.episodes.exit[self.untimed]})
            hashes = pd.util.hash_pandas_object(ends, index=False).to_numpy()
            counts = 1 if self.repeats is None else np.ceil(self.repeats[self.untimed])
            outcomes ^= int((hashes * np.asarray(counts, np.uint64)).sum())
        if self.probands is not None:  # and other probands give another likelihood
            given = self.episodes.exit[self.probands & (self.episodes.status > 0)]
            outcomes ^= int(pd.util.hash_array(np.unique(given)).sum()) >> 1
        return outcomes, self.sample.left_out()

    def relatives(self) -> "FollowUp":
        """Leave out the probands. It is the others who show what can be estimated."""
        if self.probands is None:
            return self
        part = self._repeated(np.flatnonzero(~self.probands))
        untimed = ~self.probands[self.untimed]
        part.untimed = (np.cumsum(~self.probands) - 1)[self.untimed[untimed]]
        part.left_ends, part.probands = self.left_ends[untimed], None
        return part

    def _repeated(self, rows: Ints) -> "FollowUp":
        """Return some of the rows, on the same axes, as often as they are listed."""
        part = copy.copy(self)
        part.episodes = replace(self.episodes[rows], row=np.arange(len(rows)))
        part.sample = self.sample.repeated(rows)
        part.scales = [(axis, origin[rows]) for axis, origin in self.scales]
        part.repeats = None if self.repeats is None else self.repeats[rows]
        part.weights = None if self.weights is None else self.weights[rows]
        return part

    def shared_out(self) -> "FollowUp":
        """Share each untimed event, by weight, among the cells of time in which it may lie.

        That is no likelihood, but it shows which cells can have events, and gives a start.
        """
        episodes, rows = self.episodes, self.untimed
        left = episodes.entry.copy()
        left[rows] = np.maximum(self.left_ends, left[rows])
        pieces = replace(episodes, entry=left)[rows].cut(self.axis)
        for axis, origin in self.scales:
            pieces = pieces.cut(axis, origin)
        placed, shares = possible_times(episodes, left, pieces)
        others = np.delete(np.arange(len(episodes)), rows)
        part = self._repeated(np.append(others, placed.row))
        part.episodes = replace(part.episodes, exit=np.append(episodes.exit[others], placed.exit))
        shares = np.append(np.ones(len(others)), shares)
        part.repeats = part.weights = shares * (1 if part.weights is None else part.weights)
        return part

    def probe(self, names: Sequence[str]) -> Probe:
        probe = super().probe(names)
        episodes = self.episodes[probe.positions]
        return probe._replace(exit=episodes.exit, status=episodes.status)

    def across_scales(self, rows: slice | Ints = slice(None)) -> Episodes:
        """Return some rows' episodes, cut along the further scales but not the main one."""
        episodes = self.episodes[rows]
        for axis, origin in self.scales:
            episodes = episodes.cut(axis, origin)
        return episodes

    def _read(self, variables: Iterable[str]) -> tuple[Episodes, str]:
        """Read the complete rows' outcomes, and count the outcomes of the others."""
        sample, options, event = self.sample, self.options, self.response.event
        named = {"freq_weights column": options.freq_weights, "id column": options.id}
        named["weights column"] = options.weights
        for role, name in named.items():
            if name is not None:
                sample.raw(name, role)
        sample.weight_column = options.freq_weights
        window = options.window
        ends = isinstance(window, tuple | list) and len(window) == 2 and window[1] is not None
        known: Status | None = None
        try:
            if self.response.type != "right":
                episodes, self._left, kind = read_intervals(self.response, sample, self.calendar)
                known = Status(episodes.row, episodes.status, "")
            elif self._journeys is not None:
                sample.drop_gaps(self.response.parts[:-1])
                entry, exit, kind = read_entry_exit(self.response, sample, self.calendar, ends)
                rows, dates = sample.positions, self.calendar if kind == "date" else None
                self._journeys.follow(rows, entry, exit, dates)
                known = Status(rows, (self._journeys.entered[rows] >= 0).astype(np.int8), "")
                episodes = Episodes(rows, entry, exit, known.codes)
            else:
                sample.drop_gaps(self.response.parts)
                entry, exit, kind = read_entry_exit(self.response, sample, self.calendar, ends)
                if self.account.dropped:  # the only 2s of a status coded 1/2 may be in those rows
                    known = known_outcomes(event, sample, options.causes, options.twos)
                twos = options.twos or (known is not None and known.twos)
                status = read_outcome(event, sample, options.causes, twos)
                known = known if self.account.dropped else status
                self.account.event_rule = status.rule
                episodes = Episodes(status.rows, entry, exit, status.codes)
            if kind != "number":
                self.account.unit = self.calendar.unit
            episodes = episodes[sample.drop_missing(variables)]
            episodes = episodes[sample.drop_gaps(self.origins.values())]
            episodes = episodes[sample.drop_missing(filter(None, named.values()))]
        except NoRowsLeft:  # the whole data still count the outcomes of such a chunk
            self._count(known or known_outcomes(event, sample, options.causes, options.twos))
            raise
        self._count(known)
        return episodes, kind

    def _count(self, known: Status | None) -> None:
        if known is not None and (self.account.dropped or self.options.chunk):
            self.account.outcomes = count_outcomes(known, self.sample)

    def _select(self) -> None:
        """Leave out the rows that bring nothing, and the time outside the window."""
        options, complete, ended = self.options, self.sample.positions, self.episodes.status > 0
        if self._journeys is not None:
            self._journeys.warn_of_holes(self.sample)
        elif options.id is not None:
            refuse_overlaps(self.episodes, self.sample, options.id)
        if options.freq_weights is not None:
            self.repeats = self.sample.amounts(options.freq_weights, "freq_weights column")
            self._drop(self.repeats == 0, "zero weight")
        if options.weights is not None:
            self._drop(self._sampling_weights(options.weights) == 0, "zero weight")
        episodes = self.episodes
        empty = (episodes.entry == episodes.exit) & (episodes.status == 0)
        self._drop(empty & (episodes.entry > 0) if options.keep_instants else empty, "no follow-up")
        if self.windowed:
            self._trim(*read_window(options.window, self.calendar, self.dates))
        if options.probands is not None:
            self._drop_stranded(options.probands, complete, complete[ended])
        if self.account.dropped:  # from here on, episodes point to the rows in use
            self.episodes = replace(self.episodes, row=np.arange(len(self.episodes)))

    def _drop_stranded(self, probands: Probands, complete: Ints, ended: Ints) -> None:
        """Leave out the families whose proband has lost a row, or an event to the window."""
        rows = self.sample.positions
        incomplete = np.delete(np.arange(len(self.sample.data)), complete)
        lost_events = np.setdiff1d(ended, rows[self.episodes.status > 0])
        if (out := probands.stranded(self.sample, incomplete, lost_events)).any():
            self.proband_notes = [probands.loss(rows[out])]
            self._drop(out, "family's proband left out")

    def _number_transitions(self, journeys: Journeys, covariates: Sequence[str]) -> None:
        rows = self.sample.positions  # as they are after every selection
        self.account.require_events()
        states, self.present, self.episodes = journeys.states(rows, self.episodes)
        self.states, self.causes = states, states.labels
        self.note_history(covariates)
        table = journeys.table(states, rows, self.present, self.episodes, self.repeats)
        self.account.transitions = table

    def _sampling_weights(self, name: str) -> Floats:
        return self.sample.amounts(name, "weights column")

    def _drop(self, out: Mask, reason: str) -> None:
        if out.any():
            self.sample.drop(out, reason)
            self.episodes = self.episodes[~out]
            self.repeats = None if self.repeats is None else self.repeats[~out]

    def _trim(self, start: float, stop: float) -> None:
        before = self.episodes
        if self._left is not None:
            left = self._left[self.sample.positions]
            refuse_split_intervals(before, left, (start, stop), self.sample.labels)
        self.episodes, kept = before.within(start, stop, self.closed)
        if self._left is not None:  # an interval that ends on an edge lies before it
            earlier, held = before.within(start, stop, "right")
            wide = left < before.exit
            status = np.where(wide, earlier.status, self.episodes.status)
            self.episodes, kept = replace(self.episodes, status=status), np.where(wide, held, kept)
        length = np.where(kept, self.episodes.exit - self.episodes.entry, 0.0)
        self.account.trimmed_time = self.total(before.exit - before.entry - length)
        self.account.trimmed_events = self.total(before.status != self.episodes.status)
        self._drop(~kept, "excluded by the window")

    def _close_account(self) -> None:
        account, episodes = self.account, self.episodes
        account.events = self.total(episodes.status > 0)
        account.person_time = self.total(episodes.exit - episodes.entry)
        if not self.dates:
            account.first_entry, account.last_exit = self.span
        if self.options.id is not None:
            first_rows = ~self.sample.raw(self.options.id).duplicated().to_numpy()
            account.people = self.total(first_rows)
        elif self.repeats is not None:
            account.people = float(self.repeats.sum())
        instant = (episodes.entry == episodes.exit) & (episodes.status > 0)
        if instant.any():
            account.events_at_entry = self.total(instant)
            if not self.options.chunk:
                when = self.calendar.dates(episodes.exit) if self.dates else episodes.exit
                warn_of_events_at_entry(account, bad_rows(instant, self.sample.labels, when))

    def _find_intervals(self, left: Floats) -> None:
        episodes = self.episodes
        event = episodes.status > 0
        wide = event & (left < episodes.exit)
        self.untimed, self.left_ends = np.flatnonzero(wide), left[wide]
        self.account.censoring = {
            "exact": self.total(event & ~wide),
            "interval-censored": self.total(wide & (left > 0)),
            "left-censored": self.total(wide & (left == 0)),
            "Right-censored": self.total(~event),
        }

    def _main_axis(self) -> Axis:
        given = [] if self.options.cuts is None else self.options.cuts
        cuts = read_cuts(given, self.calendar, self.dates)
        if (cuts < 0).any():
            raise ArgumentError(f"cuts cannot be negative, as {quoted(cuts[0])} is.")
        seen = (self.episodes.entry.min() if self.dates else 0.0, self.episodes.exit.max())
        calendar = self.calendar if self.dates else None
        return Axis.from_cuts("interval", cuts, self.closed, seen, calendar)

    def _scale(self, name: str, cuts: object) -> tuple[Axis, Floats]:
        """Return a further scale, and what to add to each row's times to place them on it."""
        expression = self.origins[name]
        if cuts is None:
            raise ArgumentError(
                f"The scale {name!r} needs cuts, as in sg.Scale({expression.label!r}, cuts=[50, "
                f"60]). Only a smooth of it in sg.pwe, s({name}_mid), has a default grid."
            )
        origin, kind = read_times(expression, self.sample, self.calendar)
        if self.dates and kind != "date":
            raise DataError(
                f"Surv takes dates here, so the scale {name!r} needs the date at which it is 0, "
                f"such as the date of birth; {expression.label!r} is not a date."
            )
        dates = kind == "date" and not self.dates
        if kind != "number":
            self.account.unit = self.calendar.unit
        origin = -origin if self.dates else origin  # as age = date - birth
        if self._journeys is not None:
            origin = self._journeys.since_entry(name, expression, origin, self.sample.positions)
        seen = ((self.episodes.entry + origin).min(), (self.episodes.exit + origin).max())
        points = read_cuts(cuts, self.calendar, dates, f"cuts of the scale {name!r}")
        calendar = self.calendar if dates else None
        if dates and self.kind == "number":
            self.calendar.check_unit(self.span[1], self.response.exit.label)
        axis = Axis.from_cuts(name, points, self.closed, seen, calendar)
        # A sum with the origin is exact only to a few units in the origin's last place.
        return replace(axis, noise=8 * float(np.spacing(np.abs(origin).max()))), origin
