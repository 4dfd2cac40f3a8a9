"""Read a ``Surv`` response into times and a status, and refuse what only looks like them."""

import ast
import contextlib
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows, counted, joined, quoted
from survglm._followup.axis import ROUNDING
from survglm._followup.calendar import Calendar, time_kind
from survglm._followup.episodes import Episodes
from survglm._followup.sample import Sample, require_numbers
from survglm._formula import (
    Expression,
    Surv,
    is_numeric,
    read_causes,
    read_events,
    read_status,
    refuse_contrary_label,
)
from survglm._read import written
from survglm.errors import ArgumentError, DataError, SurvglmError

_FAR_OFF = np.datetime64("2200-01-01", "s")


class Status(NamedTuple):
    """The status of the ``rows`` of a frame, and the rule in words if it is not plain 0/1."""

    rows: Ints
    codes: Ints
    rule: str

    @property
    def twos(self) -> bool:
        """Whether the event is coded as R's 1/2."""
        return self.rule.endswith(" == 2")


def read_outcome(
    event: Expression, sample: Sample, causes: Collection[object] | None, twos: bool
) -> Status:
    """Code the censored 0, and each cause by its number from 1."""
    values = sample.values(event)
    if causes is not None:
        codes = read_status(values, event.label, list(read_causes(causes)))
        return Status(sample.positions, codes, "")
    if event.is_column:
        refuse_contrary_label(sample.data, event.variables[0])
    had_event, rule = read_events(values, event.label, twos)
    return Status(sample.positions, had_event.astype(np.int8), rule)


def known_outcomes(
    event: Expression, sample: Sample, causes: Collection[object] | None, twos: bool
) -> Status | None:
    """Read the status of all rows, dropped ones too, unless those hold codes of their own."""
    with contextlib.suppress(SurvglmError):
        every = sample.restored()
        every.drop_gaps([event])
        return read_outcome(event, every, causes, twos)
    return None


def count_outcomes(known: Status, sample: Sample) -> dict[str, float]:
    """Count events and censored rows among those in use, and among those dropped so far."""
    complete = np.zeros(len(sample.data), dtype=bool)
    complete[sample.positions] = True
    rows = slice(None) if len(known.rows) == len(complete) else known.rows
    complete, event = complete[rows], known.codes > 0
    kinds = {
        f"{state} {outcome}": these & those
        for state, these in (("incomplete", ~complete), ("complete", complete))
        for outcome, those in (("censored", ~event), ("events", event))
    }
    if sample.weight_column is None:
        return {kind: float(np.count_nonzero(which)) for kind, which in kinds.items()}
    stated = pd.to_numeric(sample.data[sample.weight_column], errors="coerce")
    weights = stated.to_numpy(np.float64, na_value=1.0)[rows]
    return {kind: float(weights[which].sum()) for kind, which in kinds.items()}


def read_entry_exit(
    response: Surv, sample: Sample, calendar: Calendar, may_be_open: bool
) -> tuple[Floats, Floats, str]:
    """Return each row's entry and exit, and their kind, as `time_kind` names it."""
    exit, kind = read_times(response.exit, sample, calendar, may_be_open)
    entry, entry_kind = np.zeros(len(exit)), "number"
    if response.entry is not None:
        entry, entry_kind = read_times(response.entry, sample, calendar)
    if entry_kind != kind and (kind == "date" or entry.any()):
        raise DataError(
            f"In {response.label} the exit is a {kind}, so the entry must be one too. "
            "Write Surv(entry, exit, event) with two dates, or Surv(exit - entry, event)."
        )
    for expression, times in ((response.entry, entry), (response.exit, exit)):
        if expression is not None and times.min() < 0:
            raise DataError(
                f"The time {expression.label!r} is negative: "
                f"{bad_rows(times < 0, sample.labels, times)}. Time runs from 0; if these are "
                "codes for missing values, replace them with NaN."
            )
    if response.entry is not None and (exit <= entry * (1 + 2 * ROUNDING)).any():
        exit = np.where(np.abs(exit - entry) <= ROUNDING * entry, entry, exit)
        if (exit < entry).any():
            given = sample.values(response.entry), sample.values(response.exit)
            raise DataError(
                f"Exit comes before entry in {response.label}: "
                f"{bad_rows(exit < entry, sample.labels, *given)}. "
                "The second argument is the time of exit, not the length of follow-up."
            )
    return entry, exit, kind


def refuse_overlaps(episodes: Episodes, sample: Sample, name: str) -> None:
    """Refuse episodes of one person, in the id column ``name``, that cover the same time."""
    person = sample.groups(name, "id column")[0]
    order = np.lexsort((episodes.exit, episodes.entry, person))
    earlier, later = order[:-1], order[1:]
    overlap = episodes.entry[later] < episodes.exit[earlier] * (1 - ROUNDING)
    overlap &= person[earlier] == person[later]
    if overlap.any():
        labels, ids = sample.labels, sample.raw(name)
        pairs = [
            f"rows {quoted(labels[i])} and {quoted(labels[j])} ({name} {quoted(ids.iloc[i])})"
            for i, j in zip(earlier[overlap][:5], later[overlap][:5], strict=True)
        ]
        raise DataError(
            f"Episodes of one person overlap in {counted(overlap.sum(), 'place')}, which "
            f"would count time twice: {joined(pairs)}. Correct the times; if {name!r} marks "
            "families rather than people, pass it as groups= instead of id=. If ids are unique "
            "only within families, put the family before each, wherever it is named."
        )


def read_times(
    expression: Expression, sample: Sample, calendar: Calendar, may_be_open: bool = False
) -> tuple[Floats, str]:
    """Return each row's time, and its kind. ``may_be_open`` allows dates such as 9999-12-31."""
    columns = {name: sample.column(name) for name in expression.variables}
    try:
        values = sample.values(expression, columns)
    except SurvglmError:
        for name, column in columns.items():
            refuse_text_dates(column, name)
            _refuse_open_end(_far_off(column), column, sample)
        raise
    for name, column in {} if may_be_open else columns.items():
        if (far := _far_off(column)).any():  # harmless if it has no effect, as in pmin(exit, end)
            earlier = column.mask(far, column - np.timedelta64(1, "D"))
            moved = sample.values(expression, columns | {name: earlier}) != values
            _refuse_open_end(far & moved.to_numpy(), column, sample)
    kind = time_kind(values)
    if kind == "number" and not is_numeric(values):
        refuse_text_dates(values, expression.label)
        require_numbers(values, f"The time {expression.label!r}", sample.labels)
    if values.dtype == bool:
        raise DataError(
            f"The time {expression.label!r} is True/False. In Surv the event comes last."
        )
    if calendar.exact:
        times = calendar_years(expression, sample.frame(expression.variables), values)
    else:
        times = calendar.times(values)
    if not np.isfinite(times).all():
        raise DataError(
            f"The time {expression.label!r} must be finite: "
            f"{bad_rows(~np.isfinite(times), sample.labels, times)}. "
            "For someone still under observation, give the time when last seen."
        )
    return times, kind


def calendar_years(expression: Expression, frame: pd.DataFrame, values: pd.Series) -> Floats:
    """Convert to calendar years, which need the date from which a span runs."""
    calendar = Calendar("calendar")
    if time_kind(values) == "date" or all(time_kind(c) == "number" for _, c in frame.items()):
        return calendar.times(values)
    match ast.parse(expression.code, mode="eval").body:
        case ast.BinOp(op=ast.Sub(), right=ast.Name(id=alias)) if alias.startswith("_c"):
            start = frame[expression.variables[int(alias[2:-1])]]
            if (time_kind(start), time_kind(values)) == ("date", "duration"):
                return calendar.times(start + values) - calendar.times(start)
    raise unanchored(expression.label)


def unanchored(label: str) -> ArgumentError:
    """Return the error for a span whose birthdays are unknown."""
    return ArgumentError(
        f'With year_length="calendar", write {label!r} as a date, or as a date less a column of '
        "dates, such as exit - birth, and do not divide it."
    )


def refuse_text_dates(values: pd.Series, label: str) -> None:
    """Refuse dates that are stored as text, since day and month could be in either order."""
    first = values.iloc[0] if len(values) else None
    if isinstance(first, str) and written(first.strip()):
        raise DataError(
            f"The time {label!r} holds dates as text, such as {first!r}. Convert them with "
            "pd.to_datetime, or read the file with parse_dates=."
        )


def _far_off(column: pd.Series) -> Mask:
    if time_kind(column) != "date":
        return np.zeros(len(column), dtype=bool)
    dates = column.to_numpy()  # compared as integers, which is several times quicker
    return dates.view(np.int64) >= _FAR_OFF.astype(dates.dtype).view(np.int64)


def _refuse_open_end(far: Mask, column: pd.Series, sample: Sample) -> None:
    if far.any():
        name, days = column.name, column.to_numpy("datetime64[D]")
        raise DataError(
            f"{name!r} holds an open-ended date: {bad_rows(far, sample.labels, days)}. It would "
            "count as centuries of follow-up. Replace it with the day on which follow-up ended, "
            f"as in data[{name!r}].clip(upper=pd.Timestamp('2020-12-31'))."
        )
