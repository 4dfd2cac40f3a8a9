"""Read an exposure table, also after a trip through CSV has lost its types."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints
from survglm._messages import amount, bad_rows, listed, suggestion, warn
from survglm.errors import ArgumentError, DataError, DataWarning
from survglm.formula._account import Account
from survglm.formula._columns import as_frame, sorted_codes
from survglm.formula._expression import Expression
from survglm.formula._response import one_per_row, read_causes
from survglm.formula._sample import Sample, require_numbers
from survglm.timeline._axis import ROUNDING, Axis, axis_columns
from survglm.timeline._dates import Calendar
from survglm.timeline._denominator import Denominator
from survglm.timeline._followup import Options
from survglm.timeline._table_scales import (
    closed_left,
    dated_scales,
    label_intervals,
    restore_scale,
    scale_names,
    stated_calendar,
)
from survglm.timeline._totals import without_totals

__all__ = ["Table", "restore_scale", "scale_names"]

_PEOPLE_ONLY = ("cuts", "closed", "window", "scales", "id")


class Table:
    """The usable rows of a table, with their events and exposure.

    Attributes
    ----------
    sample : the rows in use and the account. Its interval labels are ordered categoricals.
    events, exposure, weights : one value for each of those rows; ``weights`` may be None.
    scale_names : the time scales that the table has columns for.
    causes : the causes, if each cell stands once per cause.
    calendar : the unit of the exposure, if it is known to have come from dates.
    origin : the account of the people behind the table, if it is still as it was made.
    denominator, is_time, shift : what the exposure is, in words and as in `Denominator`.
    """

    calendar: Calendar | None = None
    denominator, is_time, shift = "", True, 0.0

    def __init__(
        self,
        response: Expression,
        data: Any,
        variables: Iterable[str],
        exposure: str | Denominator,
        options: Options,
    ) -> None:
        for name in _PEOPLE_ONLY:
            value, default = getattr(options, name), getattr(Options, name)
            if value is not default and (default is None or value != default):
                raise ArgumentError(
                    f"{name}= applies to people, with a Surv(time, event) response. The response "
                    f"{response.label!r} is a count, so the data are read as a table. "
                    "To merge a table's intervals, use sg.exposure_table."
                )
        found = exposure if isinstance(exposure, Denominator) else Denominator(exposure)
        data, exposure = found.added_to(as_frame(data)), found.column
        cells = without_totals(data, [*response.variables, exposure])
        self.sample = sample = Sample(cells, options.missing)
        self.account = sample.account
        if len(cells) < len(data):
            self.account.rows_read, self.account.dropped = (
                len(data),
                {"total": len(data) - len(cells)},
            )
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
        weighted = [] if options.freq_weights is None else [options.freq_weights]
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
        self.causes = self._find_causes(options.causes)
        if options.freq_weights is not None:
            if sample.data.attrs.get("freq_weights") == options.freq_weights:
                raise ArgumentError(
                    f"This table's events and exposure already include {options.freq_weights!r}. "
                    "Leave freq_weights out, or they would count twice."
                )
            self.weights = sample.amounts(options.freq_weights, "freq_weights column")
            sample.weight_column = options.freq_weights
            self._drop(self.weights == 0, "zero weight")
        self._drop((self.events == 0) & (self.exposure == 0), "no exposure and no events")
        self._close_account()

    def weighted(self, values: Floats) -> Floats:
        """Multiply by the frequency weights."""
        return values if self.weights is None else values * self.weights

    def _read_unit(self, year_length: float | str) -> None:
        """Take the unit from the table's account, or from the user where a file has lost that."""
        self.calendar = stated_calendar(self.sample.data)
        if year_length != Options.year_length:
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

    def _drop(self, out: Any, reason: str) -> None:
        self.sample.drop(out, reason)
        self.events, self.exposure = self.events[~out], self.exposure[~out]
        self.weights = None if self.weights is None else self.weights[~out]

    def _find_causes(self, given: Any) -> list[Any] | None:
        """Recognise a table stacked by cause: each cause has the same exposure."""
        sample = self.sample
        found: list[Any] = []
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
        account.events = float(self.weighted(self.events).sum())
        account.person_time = float(self.weighted(self.exposure).sum()) / len(self.causes or [1])
        self.origin = None
        stored = sample.data.attrs.get("account")
        if isinstance(stored, dict) and stored.keys() == vars(account).keys():
            origin = Account(**stored)
            totals = [account.events, account.person_time]
            if np.allclose([origin.events, origin.person_time], totals, rtol=1e-9, atol=0):
                self.origin = origin
        instant = self.exposure == 0
        if instant.any():
            account.events_at_entry = float(self.weighted(self.events)[instant].sum())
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
        if any(self.sample.raw(column).hasnans for column in columns):
            return None
        codes, labels = sorted_codes(self.sample.column(name))
        rows = np.empty(len(labels), dtype=np.intp)
        rows[codes] = np.arange(len(codes))
        frame = self.sample.frame(columns).iloc[rows].reset_index(drop=True)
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
