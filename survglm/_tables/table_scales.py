"""Recover a table's time scales from its columns, whose types a file may have lost."""

import re

import numpy as np
import pandas as pd

from survglm._base import bad_rows, listed
from survglm._followup import Calendar, axis_columns, describe_intervals, require_numbers
from survglm._formula import is_numeric, normalised, sorted_codes
from survglm.errors import DataError

_LABEL = re.compile(r"\s*([(\[])\s*([^,]+?)\s*,\s*([^,]+?)\s*([)\]])\s*")
_YEAR_LENGTH = re.compile(r"years of (\S+) days")


def scale_names(data: pd.DataFrame) -> list[str]:
    """Find the time scales: ``interval``, and any ``x`` beside ``x_start`` and ``x_stop``."""
    found = [
        name
        for name in data.columns
        if name != "interval" and isinstance(name, str)
        if all(c in data.columns and is_numeric(data[c].dropna()) for c in axis_columns(name)[1:3])
        if not is_numeric(data[name])
        if (data.groupby(name, observed=True)[axis_columns(name)[1:3]].nunique() <= 1).all(
            axis=None
        )
    ]
    return ["interval", *found] if "interval" in data.columns else found


def label_intervals(data: pd.DataFrame) -> None:
    """Add ``interval`` to a table that has only its limits."""
    limits = axis_columns("interval")[1:3]
    if "interval" in data.columns or not set(limits) <= set(data.columns):
        return
    known = data[limits].notna().all(axis=1).to_numpy()
    if not known.any():
        return
    labels = data.index[known]
    for name in limits:
        column = normalised(data[name][known])
        require_numbers(column, f"The column {name!r}", labels)
        data[name] = data[name].to_numpy(np.float64, na_value=np.nan)
    starts, stops = data[limits].to_numpy()[known].T
    if (stops <= starts).any():
        raise DataError(
            "An interval must stop after it starts. With (interval_start, interval_stop): "
            f"{bad_rows(stops <= starts, labels, starts, stops)}. Give its end, not its width."
        )
    rows = np.where(known, np.cumsum(known) - 1, -1)
    intervals = pd.Categorical(describe_intervals(starts, stops, "right")["interval"])
    data["interval"] = intervals.take(rows, allow_fill=True)


def restore_scale(data: pd.DataFrame, name: str) -> None:
    """Order a scale's labels by time, and fill in the columns that can be derived."""
    _, start, stop, mid = axis_columns(name)
    codes, labels = sorted_codes(data[name])
    limits = np.array([_limits(str(label)) for label in labels]).reshape(-1, 2)
    if len(labels) and not np.isnan(limits).any():
        for column, values in zip((start, stop), limits.T, strict=True):
            if column not in data.columns:
                data[column] = np.where(codes < 0, np.nan, values[codes])
    if start not in data.columns or not pd.api.types.is_numeric_dtype(data[start]):
        return
    if not pd.api.types.is_numeric_dtype(data[name]):
        order = np.argsort(data[start][codes >= 0].groupby(codes[codes >= 0]).min(), kind="stable")
        rank = np.append(np.argsort(np.asarray(order)), -1)
        ordered = [str(labels[i]) for i in order]
        data[name] = pd.Categorical.from_codes(rank[codes], ordered, ordered=True)
        _refuse_synonyms(data, name)
    if mid not in data.columns and stop in data.columns:
        data[mid] = (data[start] + data[stop]) / 2


def _refuse_synonyms(data: pd.DataFrame, name: str) -> None:
    """Refuse two labels for one interval, since a mistyped one would become a level of its own."""
    limits = axis_columns(name)[1:3]
    if limits[1] not in data.columns:
        return
    found = data[[name, *limits]].dropna().drop_duplicates()
    found = found[~found[name].duplicated(keep=False)]
    same = found[found.duplicated(limits, keep=False)].sort_values(limits)
    if len(same):
        raise DataError(
            f"The labels {listed(same[name].iloc[:2])} in {name!r} have the same start and stop. "
            "Give each interval one label."
        )


def _limits(label: str) -> tuple[float, float]:
    match = _LABEL.fullmatch(label)
    try:
        return (float(match[2]), float(match[3])) if match else (np.nan, np.nan)
    except ValueError:
        return np.nan, np.nan


def closed_left(label: str) -> bool:
    """Say whether a label is written like ``[10, 20)``."""
    return label.startswith("[") and label.endswith(")")


def names_date(label: str) -> bool:
    """Say whether an interval's label has a date as a limit."""
    return bool(re.search(r"\d{4}-\d\d-\d\d", label))


def dated_scales(data: pd.DataFrame) -> list[str]:
    """Find the scales that are labelled with dates. Only dates leave ``interval`` unbounded."""
    labels = {name: set(map(str, data[name].unique())) for name in scale_names(data)}
    return [
        name
        for name, found in labels.items()
        if any(map(names_date, found)) or (name == "interval" and found == {"(-inf, inf)"})
    ]


def stated_calendar(data: pd.DataFrame) -> Calendar | None:
    """Return the unit of time that a table's account names."""
    account = data.attrs.get("account")
    unit = str(account.get("unit")) if isinstance(account, dict) else ""
    if stated := _YEAR_LENGTH.fullmatch(unit):
        return Calendar(float(stated[1]))
    if unit == "calendar years":
        return Calendar("calendar")
    return Calendar(1) if unit == "days" else None
