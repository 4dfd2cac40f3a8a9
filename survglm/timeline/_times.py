"""Read an expression of times onto the numeric line, and refuse what only looks like a time."""

import ast

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Mask
from survglm._messages import bad_rows
from survglm.errors import ArgumentError, DataError, SurvglmError
from survglm.formula._expression import Expression
from survglm.formula._response import one_per_row
from survglm.formula._sample import Sample, require_numbers
from survglm.timeline._dates import Calendar, refuse_text_dates, time_kind

_FAR_OFF = np.datetime64("2200-01-01", "s")


def read_times(
    expression: Expression, sample: Sample, calendar: Calendar, may_be_open: bool = False
) -> tuple[Floats, str]:
    """Return each row's time, and its kind. ``may_be_open`` allows dates such as 9999-12-31."""
    frame, labels = sample.frame(expression.variables), sample.labels
    try:
        values = one_per_row(expression, frame, sample.weights)
    except SurvglmError:
        for name in expression.variables:
            refuse_text_dates(frame[name], name)
            _refuse_open_end(_far_off(frame[name]), frame[name], labels)
        raise
    for name, column in {} if may_be_open else frame.items():
        if (far := _far_off(column)).any():  # harmless if it has no effect, as in pmin(exit, end)
            earlier = column.mask(far, column - np.timedelta64(1, "D"))
            moved = one_per_row(expression, frame.assign(**{name: earlier})) != values
            _refuse_open_end(far & moved.to_numpy(), column, labels)
    kind = time_kind(values)
    if kind == "number":
        refuse_text_dates(values, expression.label)
        require_numbers(values, f"The time {expression.label!r}", labels)
        if values.dtype == bool:
            raise DataError(
                f"The time {expression.label!r} is True/False. In Surv the event comes last."
            )
    times = on_line(expression, frame, values, calendar)
    if not np.isfinite(times).all():
        raise DataError(
            f"The time {expression.label!r} must be finite: "
            f"{bad_rows(~np.isfinite(times), labels, times)}. "
            "For someone still under observation, give the time when last seen."
        )
    return times, kind


def on_line(
    expression: Expression, frame: pd.DataFrame, values: pd.Series, calendar: Calendar
) -> Floats:
    """Convert an expression's values. Calendar years need the date from which a span runs."""
    dated = [name for name in expression.variables if time_kind(frame[name]) != "number"]
    if not calendar.exact or not dated or time_kind(values) == "date":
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


def _far_off(column: pd.Series) -> Mask:
    if time_kind(column) != "date":
        return np.zeros(len(column), dtype=bool)
    return column.to_numpy("datetime64[s]") >= _FAR_OFF


def _refuse_open_end(far: Mask, column: pd.Series, labels: pd.Index) -> None:
    if far.any():
        name, days = column.name, column.to_numpy("datetime64[D]")
        raise DataError(
            f"{name!r} holds an open-ended date: {bad_rows(far, labels, days)}. It would count as "
            "centuries of follow-up. Replace it with the day on which follow-up ended, as in "
            f"data[{name!r}].clip(upper=pd.Timestamp('2020-12-31'))."
        )
