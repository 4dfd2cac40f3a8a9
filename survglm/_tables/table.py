"""Read an exposure table, also after a trip through CSV has lost its types."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, amount, bad_rows, listed, patterns, suggestion, warn
from survglm._followup import (
    ROUNDING,
    Account,
    Axis,
    Calendar,
    FollowUpOptions,
    Observations,
    Sample,
    Timeline,
    axis_columns,
    require_numbers,
)
from survglm._formula import Expression, as_frame, one_per_row, read_causes, sorted_codes
from survglm._tables.denominator import Denominator
from survglm._tables.table_scales import (
    closed_left,
    dated_scales,
    label_intervals,
    names_date,
    restore_scale,
    scale_names,
    stated_calendar,
)
from survglm._tables.table_states import find_states
from survglm._tables.totals import without_totals
from survglm.errors import ArgumentError, DataError, DataWarning

_PEOPLE_ONLY = ("cuts", "closed", "window", "scales", "id", "state")


_MOST_LEVELS = 50


class Table(Observations):
    """The usable rows of a table, with their events and exposure.

    Attributes
    ----------
    sample : the rows in use and the account. Its interval labels are ordered categoricals.
    events, exposure, weights : one value for each of those rows; ``weights`` may be None.
    scale_names : the time scales that the table has columns for.
    causes : the causes, if each cell stands once per cause; with ``states``, the transitions.
    calendar : the unit of the exposure, if it is known to have come from dates.
    origin : the account of the people behind the table, if it is still as it was made.
    denominator, is_time, shift : what the exposure is, in words and as in `Denominator`.
    """

    calendar: Calendar | None = None
    denominator, is_time, shift = "", True, 0.0

    def __init__(
        self,
        response: Expression,
        data: object,
        variables: Iterable[str],
        exposure: str | Denominator,
        options: FollowUpOptions,
    ) -> None:
        for name in _PEOPLE_ONLY:
            value, default = getattr(options, name), getattr(FollowUpOptions, name)
            if value is not default and (default is None or value != default):
                raise ArgumentError(
                    f"{name}= applies to people, with a Surv(time, event) response. The response "
                    f"{response.label!r} is a count, so the data are read as a table. "
                    "To merge a table's intervals, use sg.exposure_table."
                )
        found = exposure if isinstance(exposure, Denominator) else Denominator(exposure)
        self._given, self.options = as_frame(data), options
        rows, exposure = found.added_to(self._given), found.column
        cells = without_totals(rows, [*response.variables, exposure])
        self.sample = sample = Sample(cells, options.missing)
        self.account = sample.account
        if len(cells) < len(rows):
            self.account.rows_read = len(rows)
            self.account.dropped = {"total": len(rows) - len(cells)}
        if found.values is not None:
            self.account.unit = f"{'from' if found.is_time else 'the columns in'} {exposure}"
        elif exposure != "exposure":
            self.account.unit = f"the column {exposure}"
        if isinstance(exposure, str) and exposure not in sample.data.columns:
            raise DataError(
                f"The table has no exposure column {exposure!r}, and a rate needs person-time. "
                "Name the column with exposure=; for one row per person, write the response as "
                f"Surv(time, event). {suggestion(exposure, sample.data.columns)}"
            )
        sample.raw(exposure, "exposure column")
        self.denominator, self.is_time, self.shift = str(found), found.is_time, found.shift
        label_intervals(sample.data)
        self.scale_names = scale_names(sample.data)
        for name in self.scale_names:
            restore_scale(sample.data, name)
        self._read_unit(options.year_length)
        weighted = [name for name in (options.freq_weights, options.weights) if name is not None]
        sample.drop_missing([*response.variables, exposure, *variables, *weighted])

        counts = one_per_row(response, sample.frame(response.variables))
        require_numbers(counts, f"The count of events {response.label!r}", sample.labels)
        self.events = counts.to_numpy(np.float64)
        bad = ~(np.isfinite(self.events) & (self.events >= 0))
        if bad.any():
            raise DataError(
                f"The count of events {response.label!r} must be finite and not negative: "
                f"{bad_rows(bad, sample.labels, self.events)}."
            )
        self.exposure = sample.amounts(exposure, "exposure column")
        self.weights: Floats | None = None
        self.states = None if options.causes is not None else find_states(sample.data)
        self.causes = self.states.labels if self.states else self._find_causes(options.causes)
        if options.freq_weights is not None:
            if sample.data.attrs.get("freq_weights") == options.freq_weights:
                raise ArgumentError(
                    f"This table's events and exposure already include {options.freq_weights!r}. "
                    "Leave freq_weights out, or they would count twice."
                )
            self.weights = self.repeats = sample.amounts(
                options.freq_weights, "freq_weights column"
            )
            sample.weight_column = options.freq_weights
        if options.weights is not None:
            self.weights = self.weighted(sample.amounts(options.weights, "weights column"))
        if self.weights is not None:
            self._drop(self.weights == 0, "zero weight")
        self._drop((self.events == 0) & (self.exposure == 0), "no exposure and no events")
        self._close_account()

    @property
    def origin_of_rows(self) -> pd.DataFrame:
        return self._given

    def counts(self) -> Floats:
        return self.weighted(self.events)

    def weighted(self, values: Floats) -> Floats:
        """Multiply by the weights."""
        return values if self.weights is None else values * self.weights

    def _read_unit(self, year_length: float | str) -> None:
        """Take the unit from the table's account, or from the user where a file has lost that."""
        self.calendar = stated_calendar(self.sample.data)
        if year_length != FollowUpOptions.year_length:
            given = Calendar(year_length)
            if not dated_scales(self.sample.data):
                raise ArgumentError(
                    "year_length= applies to people, or to a table whose intervals are dates."
                )
            if self.calendar not in (None, given):
                raise ArgumentError(
                    f"This table's exposure is not in {given.unit}. Leave year_length= out."
                )
            self.calendar = given
        if self.calendar is not None:
            self.account.unit = self.account.unit or self.calendar.unit

    def _drop(self, out: Mask, reason: str) -> None:
        self.sample.drop(out, reason)
        self.events, self.exposure = self.events[~out], self.exposure[~out]
        self.weights = None if self.weights is None else self.weights[~out]
        self.repeats = None if self.repeats is None else self.repeats[~out]

    def _find_causes(self, given: object) -> list[Hashable] | None:
        """Recognise a table stacked by cause: each cause has the same exposure."""
        sample = self.sample
        found: list[Hashable] = []
        stacked = False
        if "cause" in sample.data.columns and not sample.raw("cause").hasnans:
            codes, found = sorted_codes(sample.column("cause"))
            totals = np.bincount(codes, self.exposure)
            stacked = np.allclose(totals, totals[0], rtol=1e-9, atol=0)
        if given is not None and not (stacked and set(read_causes(given).values()) == set(found)):
            raise DataError(
                "With causes=, a table needs a column 'cause' and each cell once per cause, as "
                f"sg.exposure_table(..., causes=) makes it. Its causes are {listed(found)}."
            )
        if not stacked or (given is None and len(found) < 2):
            return None
        sample.data["cause"] = pd.Categorical(sample.data["cause"], categories=found)
        return found

    def _close_account(self) -> None:
        account, sample = self.account, self.sample
        repeats = 1.0 if self.repeats is None else self.repeats
        account.events = float(np.sum(repeats * self.events))
        time = repeats * self.exposure
        if self.states is None:
            account.person_time = float(np.sum(time)) / len(self.causes or [1])
        else:  # time in a state stands once for each way out of it
            sources, made = self.states.sources, sample.raw("transition").cat.codes
            account.person_time = float(np.sum(time / np.bincount(sources)[sources][made]))
            events = np.bincount(made, repeats * self.events, len(sources))
            account.transitions = self.states.counted(events)
        self.origin = None
        stored = sample.data.attrs.get("account")
        if isinstance(stored, dict) and {"rows_read"} <= stored.keys() <= vars(account).keys():
            origin = Account(**stored)
            totals = [account.events, account.person_time]
            if np.allclose([origin.events, origin.person_time], totals, rtol=1e-9, atol=0):
                self.origin = origin
        instant = self.exposure == 0
        if instant.any():
            account.events_at_entry = float((repeats * self.events)[instant].sum())
            warn(
                f"Events with no exposure: {amount(account.events_at_entry)}, in "
                f"{bad_rows(instant, sample.labels)}. They count in the estimates.",
                DataWarning,
            )

    def axis(self, name: str) -> tuple[Axis, Ints] | None:
        """Rebuild a scale, and give each row's interval. None if its limits are unusable.

        Stretches of time that no row covers become intervals with missing descriptions.
        """
        columns = axis_columns(name)
        if not set(columns) <= set(self.sample.data.columns):
            return None
        frame = self.sample.frame(columns)
        if frame.isna().to_numpy().any():
            return None
        codes, labels = sorted_codes(frame[name])
        rows = np.empty(len(labels), dtype=np.intp)
        rows[codes] = np.arange(len(codes))
        frame = frame.iloc[rows].reset_index(drop=True)
        starts, stops = (frame[column].to_numpy(np.float64) for column in columns[1:3])
        edges, positions = [-np.inf if starts.min() < 0 else 0.0], np.empty_like(rows)
        for i in np.argsort(starts):
            touching = np.isclose(starts[i], edges[-1], rtol=ROUNDING, atol=0)
            if not starts[i] < stops[i] or (starts[i] < edges[-1] and not touching):
                return None
            edges += [stops[i]] if touching else [starts[i], stops[i]]
            positions[i] = len(edges) - 2
        edges += [] if np.isinf(edges[-1]) else [np.inf]
        frame = frame.set_axis(positions).reindex(range(len(edges) - 1))
        closed = "left" if any(closed_left(str(label)) for label in labels) else "right"
        return Axis(name, np.array(edges), closed, frame), positions[codes]

    @cached_property
    def scales(self) -> dict[str, tuple[Axis, Ints]]:
        """Each `axis` that can be rebuilt, in the unit of the exposure."""
        axes = {name: self.axis(name) for name in self.scale_names}
        return {name: (self._with_dates(a[0]), a[1]) for name, a in axes.items() if a is not None}

    def timeline(self) -> Timeline:
        axes = {name: axis for name, (axis, _) in self.scales.items()}
        if "interval" not in axes:
            axes = {"interval": Axis.from_cuts("interval", np.zeros(0), "right", (0, 0)), **axes}
        calendar = next((a.calendar for a in axes.values() if a.calendar is not None), Calendar())
        return Timeline(axes, calendar, self._span(), causes=self.causes, states=self.states)

    def _with_dates(self, axis: Axis) -> Axis:
        """Put a scale labelled with dates, whose limits are years, back in the exposure's unit."""
        labels = [str(label) for label in axis.frame[axis.name]]
        uncut_dates = axis.name == "interval" and labels == ["(-inf, inf)"]
        if not uncut_dates and not any(map(names_date, labels)):
            return axis
        calendar = self.calendar or Calendar()
        edges = np.concatenate([[-np.inf], calendar.from_years(axis.cuts), [np.inf]])
        return replace(axis, edges=edges, calendar=calendar)

    def _span(self) -> tuple[float, float] | None:
        """Return the time that the table covers, as closely as it is known."""
        origin = self.origin
        if origin is not None and origin.first_entry is not None and origin.last_exit is not None:
            return origin.first_entry, origin.last_exit
        if "interval" not in self.scales:
            return None
        axis, codes = self.scales["interval"]
        exposed = np.unique(codes[self.exposure > 0])
        start, stop, mid = (axis.frame[c].to_numpy()[exposed] for c in axis_columns("interval")[1:])
        calendar = axis.calendar
        if calendar is None:
            return float(start.min()), float(stop.max())
        if len(axis) == 1:
            return None
        # An open interval's midpoint lies halfway to the furthest date observed.
        first = start[0] if np.isfinite(start[0]) else 2 * mid[0] - stop[0]
        last = stop[-1] if np.isfinite(stop[-1]) else 2 * mid[-1] - start[-1]
        years = np.array([first, last])
        if not np.isfinite(years).all():
            return None
        ends = calendar.times(pd.Series(calendar.dates(calendar.from_years(years))))
        return float(ends[0]), float(ends[1])

    def stored_interactions(self, covariates: Sequence[str]) -> dict[str, list[str]]:
        found = self.scales.get("interval")
        if found is None:
            return {}
        codes = {name: sorted_codes(self.sample.column(name))[0] for name in covariates}
        factors = [name for name in codes if codes[name].max() < _MOST_LEVELS]

        def follows(name: str, parents: Iterable[str], *time: Ints) -> bool:
            cells = patterns([*time, *(codes[parent] for parent in parents)], len(self.sample))
            return bool((codes[name] == codes[name][cells.examples][cells.codes]).all())

        interactions = {}
        for name in covariates:
            parents = [other for other in factors if other != name]
            if parents and follows(name, parents, found[1]) and not follows(name, parents):
                for parent in list(parents):
                    if follows(name, (p for p in parents if p != parent), found[1]):
                        parents.remove(parent)
                if parents:
                    interactions[name] = parents
        return interactions
