"""Give the columns of new data the types that they had in the fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from survglm._messages import bad_rows, listed, plain
from survglm.errors import DataError
from survglm.formula._columns import is_numeric, sorted_codes
from survglm.formula._lesson import State

_TRUTH = {"true": True, "false": False, "1": True, "0": False}


def column_type(column: pd.Series) -> State:
    """Describe a normalised column's type as plain data."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
        described: State = {"kind": "category", "ordered": bool(dtype.ordered)}
        if isinstance(levels, pd.IntervalIndex) and is_numeric(levels.left):
            ends = [[one.left, one.right] for one in levels]
            return {**described, "ends": np.array(ends).tolist(), "closed": levels.closed}
        if levels.dtype.kind in "mM":
            return {**described, "levels": levels.astype(str).tolist(), "dtype": str(levels.dtype)}
        simple = str | int | float
        return {**described, "levels": [v if isinstance(v, simple) else str(v) for v in levels]}
    kinds = {"b": "boolean", "i": "number", "f": "number", "M": "date", "m": "duration"}
    text = "text" if types.infer_dtype(column.iloc[:1000]) == "string" else "other"
    return {"kind": kinds.get(dtype.kind, text), "dtype": str(dtype)}


def as_fitted(
    frame: pd.DataFrame, fitted: Mapping[str, State], rows: Sequence[object]
) -> pd.DataFrame:
    """Return the columns ``fitted``, converted. A value that cannot be is an error."""
    columns = {}
    for name, described in fitted.items():
        column = frame[name]
        columns[name] = converted = _converted(column, described)
        if converted is not column and (bad := (converted.isna() & column.notna())).any():
            shown = bad_rows(bad.to_numpy(), rows, column)
            if described["kind"] == "category":
                raise DataError(
                    f"{name!r} has an unknown level for {shown}. "
                    f"Its levels are {listed(_categories(described))}."
                )
            kind = {"number": "numeric", "date": "a date, such as '2000-12-31',"}.get(
                described["kind"], f"a {described['kind']}"
            )
            raise DataError(f"{name!r} was {kind} in the fit, but here it has {shown}.")
    return pd.DataFrame(columns, frame.index, copy=False)


def level_positions(column: pd.Series, levels: Sequence[object]) -> np.ndarray:
    """Find each value among some levels, or else its text among theirs; -1 if it is neither."""
    codes, found = sorted_codes(column)
    known = {level: code for code, level in enumerate(levels)}
    if any(value not in known for value in found):
        texts = {_text(level): code for level, code in known.items()}
        known |= {value: texts.get(_text(value), -1) for value in found if value not in known}
    return np.array([*(known[value] for value in found), -1])[codes]


def _text(value: object) -> str:
    """Write a level so that pandas' ``(0.0, 40.0]`` and R's ``(0,40]`` are the same."""
    text = plain(value).removesuffix(" 00:00:00")
    if text[:1] in ("(", "[") and text[-1] in ")]":
        try:
            return text[0] + ",".join(plain(float(end)) for end in text[1:-1].split(",")) + text[-1]
        except ValueError:
            pass
    return text.capitalize() if text in ("TRUE", "FALSE") else text


def _categories(described: State) -> pd.Index:
    if "ends" in described:
        return pd.IntervalIndex.from_tuples(
            list(map(tuple, described["ends"])), described["closed"]
        )
    return pd.Index(described["levels"], dtype=described.get("dtype"))


def _converted(column: pd.Series, described: State) -> pd.Series:
    """Convert a column, with missing values where that fails."""
    kind = described["kind"]
    if kind == "category":
        levels = _categories(described)
        codes = level_positions(column, levels.tolist())
        return pd.Series(
            pd.Categorical.from_codes(codes, levels, described["ordered"]), column.index
        )
    if kind == "other" or (str(column.dtype) == described["dtype"] and column.dtype != object):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if kind == "text":
        return (
            column
            if types.infer_dtype(column) == "string"
            else column.map(plain, "ignore").astype(object)
        )
    if kind in ("date", "duration"):
        return _times(column, described)
    if kind == "boolean" and not is_numeric(column):
        column = column.map(lambda value: _TRUTH.get(plain(value).lower(), np.nan))
    elif column.dtype.kind in "mM":
        return pd.Series(np.nan, column.index)
    numbers = pd.to_numeric(column, errors="coerce").astype(np.float64)
    with np.errstate(invalid="ignore"):
        same = numbers.to_numpy().astype(described["dtype"])
    # A mean, such as 0.4 for a boolean, stays as it is.
    return pd.Series(same, column.index) if (same == numbers).all() else numbers


def _times(column: pd.Series, described: State) -> pd.Series:
    dtype = described["dtype"]
    if is_numeric(column):  # pandas would read nanoseconds
        return pd.Series(pd.NaT, column.index, dtype)
    if described["kind"] == "duration":
        bare = pd.to_numeric(column.astype(str), errors="coerce").notna()
        return pd.to_timedelta(column.mask(bare), errors="coerce").astype(dtype)
    dates = pd.to_datetime(column, errors="coerce", format="ISO8601")
    return dates.dt.tz_localize(None).astype(dtype)
