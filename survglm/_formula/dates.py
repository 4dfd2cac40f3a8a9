"""Dates and durations in a formula. Beside them, as in R, a plain number counts days."""

import ast
import datetime
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from survglm._base import Floats, listed

Column: TypeAlias = pd.Series
"""What an expression computes with. An array or a single value may stand for a column."""

_DAY = 86_400e6  # in microseconds, which floats hold exactly for any life
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_DAYS_IN_A_UNIT = ((7, 7), (30, 31), (360, 366))


def time_kind(values: object) -> str:
    """Return ``"date"`` or ``"duration"`` for one or many such values, and else ``""``."""
    if isinstance(values, list | tuple) and values:
        return time_kind(values[0])
    if isinstance(values, datetime.date | datetime.timedelta):
        return "date" if isinstance(values, datetime.date) else "duration"
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    return {"M": "date", "m": "duration"}.get(kind, "")


def days(values: Column) -> Column:
    """Count dates, from 1970, and durations in days. Anything else is returned as it is."""
    return _ticks(values) / _DAY if time_kind(values) else values


def on_one_line(values: Sequence[Column]) -> tuple[list[Floats], Callable[[Floats], Column]]:
    """Turn values, some of them dates or durations, into numbers. Also return the way back."""
    kind = next(filter(None, map(time_kind, values)))
    line = []
    for value in values:
        value = as_date(value) if kind == "date" and _is_text(value) else value
        own = time_kind(value)
        if own != kind and (own or kind == "date") and not np.all(pd.isna(value)):
            raise TypeError(
                f"a {kind} cannot be set beside a {own or 'number'}. Write a date as "
                "as.Date('2000-01-31'), or take year(date) or as.numeric(date), which is in days"
            )
        line.append(_ticks(value) if own else np.asarray(value, dtype=np.float64) * _DAY)
    return line, lambda ticks: _from_ticks(ticks, kind)


def as_duration(values: Column) -> Column:
    """Read numbers as days."""
    if time_kind(values):
        return values
    return _from_ticks(np.asarray(values, dtype=np.float64) * _DAY, "duration")


def as_date(x: Column, format: str | None = None, origin: object = "1970-01-01") -> Column:
    """R's ``as.Date``. Without a format, text must have the year first."""
    column = pd.Series(x if np.ndim(x) else [x])
    if _is_text(x):
        text = column.astype(object)
        column = pd.to_datetime(text, format=format or "ISO8601", errors="coerce")
        if (bad := column.isna() & text.notna()).any():
            raise ValueError(
                f"cannot read {listed(text[bad].unique(), 3)} as dates. Write the year first, "
                "or give their form, as in as.Date(x, format='%d/%m/%Y')"
            )
    ticks = _ticks(column) if time_kind(column) else column.to_numpy(np.float64) * _DAY
    if not time_kind(column):
        ticks = ticks + _ticks(pd.Timestamp(origin))
    return _from_ticks(np.floor(ticks / _DAY).reshape(np.shape(x)) * _DAY, "date")


def difftime(time1: Column, time2: Column, tz: object = None, units: str = "auto") -> Column:
    """R's ``difftime``: a number in the units given, or else a duration."""
    end, start = (_ticks(t if time_kind(t) else as_date(t)) for t in (time1, time2))
    duration = _from_ticks(end - start, "duration")
    return duration if units == "auto" else in_units(duration, units)


def in_units(duration: Column, units: str) -> Column:
    """Express a duration in one of R's units, which may be abbreviated."""
    sizes = [size for name, size in _DAYS_IN.items() if name.startswith(units)]
    if time_kind(duration) != "duration" or len(sizes) != 1:
        raise ValueError(
            f"units= is for a difference of dates, and is one of {listed(_DAYS_IN)}. "
            "For years, divide the days by 365.25"
        )
    return _ticks(duration) / round(sizes[0] * _DAY)


class TimeArithmetic:
    """Arithmetic on dates and durations, which notes whether the result's unit is in doubt."""

    unclear = False

    def __call__(self, name: str, left: Column, right: Column) -> Column:
        """Apply the function of the ``operator`` module called ``name``."""
        apply = getattr(operator, name)
        left, right = (pd.Series(v) if time_kind(v) and np.ndim(v) else v for v in (left, right))
        kinds = time_kind(left), time_kind(right)
        if isinstance(left, pd.DateOffset) or isinstance(right, pd.DateOffset):
            return apply(left, right)
        if name in ("add", "sub"):
            self.unclear = self.unclear and not all(kinds)
            return apply(*_addends(left, right))
        if "date" in kinds:
            raise TypeError("dates can only be subtracted. as.numeric(date) counts days from 1970")
        if name == "mod" or (kinds[1] and name in ("truediv", "floordiv")):
            self.unclear = False
            return apply(as_duration(left), as_duration(right))
        number = right if kinds[0] else left
        scales = name in ("mul", "truediv") and not all(kinds)
        if not scales or (not np.ndim(number) and _is_unit(number, inverse=name == "mul")):
            return apply(days(left), days(right))
        self.unclear = self.unclear or not np.isin(number, (-1, 0, 1)).all()
        return as_duration(apply(days(left), days(right)))


def needs_duration(node: ast.AST) -> bool:
    """Recognise ``(duration / 365.25).dt``, which needs the quotient as a duration again."""
    return isinstance(node, ast.Attribute) and node.attr == "dt" and type(node.value) is ast.BinOp


def _addends(*sides: Column) -> list[Column]:
    kinds = [time_kind(side) for side in sides]
    if "date" in kinds:
        return [as_date(side) if _is_text(side) else as_duration(side) for side in sides]
    if any(np.ndim(side) and not kind for side, kind in zip(sides, kinds, strict=True)):
        raise TypeError(
            "a duration is added to numbers whose unit is unknown. Give it their unit first: "
            "(exit - entry)/365.25 for years, or as.numeric(exit - entry) for days"
        )
    return [as_duration(side) for side in sides]


def _is_unit(number: float, inverse: bool) -> bool:
    """Recognise the days in a week, a month or a year."""
    size = round(1 / number, 9) if inverse and number else number * (not inverse)
    return any(low <= size <= high for low, high in _DAYS_IN_A_UNIT)


def _is_text(values: Column) -> bool:
    column = pd.Series(values if np.ndim(values) else [values])
    return column.dtype.kind == "O" and pd.api.types.infer_dtype(column.astype(object)) == "string"


def _ticks(values: Column) -> Floats:
    """Count microseconds, on the local clock, whatever the resolution of the values."""
    column = pd.Series(values if np.ndim(values) else [values])
    if time_kind(values) == "date":
        local = pd.to_datetime(column).dt.tz_localize(None)
        spans = local.to_numpy("datetime64[us]") - np.datetime64(0, "us")
    else:
        spans = column.to_numpy("timedelta64[us]")
    return (spans / np.timedelta64(1, "us")).reshape(np.shape(values))[()]


def _from_ticks(ticks: Floats, kind: str) -> Column:
    whole = np.where(np.isfinite(ticks), np.round(ticks), np.nan).astype("timedelta64[us]")
    column = pd.Series(np.ravel(whole + np.datetime64(0, "us") if kind == "date" else whole))
    return column if np.ndim(ticks) else column[0]
