"""Turn pandas' many dtypes into the few that formulas use, and new data into those of the fit."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from survglm._base import Array, Floats, Ints, bad_rows, compact, listed, plain, suggestion
from survglm._formula.learning import State
from survglm._read import read
from survglm.errors import ArgumentError, DataError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_TRUTH = {"true": True, "false": False, "1": True, "0": False}
_KINDS = {"b": "boolean", "i": "number", "f": "number", "M": "date", "m": "duration"}
_PLAIN = {np.dtype(name): name for name in ("float64", "int64", "bool")}
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def as_frame(data: object, argument: str = "data") -> pd.DataFrame:
    """Return a frame that neither changes with the caller's nor can change it."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    if isinstance(data, str | os.PathLike):
        return read(data)
    if isinstance(data, dict):
        try:
            scalars = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([data] if scalars else data)
        except ValueError as error:
            raise ArgumentError(f"{argument} does not make a data frame: {error}") from error
    library = _library(data)
    if library == "polars" and hasattr(data, "lazy"):
        return _from_polars(data.lazy().collect())
    if library == "pyarrow" and hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas(date_as_object=False)
    hint = ""
    if library == "dask":
        hint = (
            " Only sg.exposure_table and sg.pwe work through Dask frames. For the rest, "
            "load the data first, with .compute()."
        )
    raise ArgumentError(
        f"{argument} must be a pandas DataFrame, a Polars frame or an Arrow table, not "
        f"{type(data).__name__}.{hint}"
    )


def _from_polars(data: Any) -> pd.DataFrame:
    """Convert. Only an Enum's levels have an order; a Categorical's are sorted, as text is."""
    try:
        frame = data.to_pandas()
    except ModuleNotFoundError:  # without pyarrow
        frame = pd.DataFrame(data.to_dict(as_series=False))
    for name, dtype in data.schema.items():
        if str(dtype).startswith("Enum"):
            frame[name] = pd.Categorical(frame[name], dtype.categories.to_list(), ordered=True)
        elif str(dtype).startswith("Categorical"):
            frame[name] = pd.Categorical(frame[name], sorted(frame[name].dropna().unique()))
    return frame


def is_frame(data: object) -> bool:
    """Recognise a pandas or Polars frame, or an Arrow table."""
    return isinstance(data, pd.DataFrame) or _library(data) in ("polars", "pyarrow")


def _library(data: object) -> str:
    return type(data).__module__.split(".")[0]


def get_column(data: pd.DataFrame, name: object, role: str = "column") -> pd.Series:
    """Return the one column called ``name``."""
    if not isinstance(name, str):
        raise ArgumentError(
            f"Name the {role} with a string, not {type(name).__name__}: "
            "put the values in the data frame and pass the column's name."
        )
    if name not in data.columns:
        raise DataError(f"The data have no {role} {name!r}. {suggestion(name, data.columns)}")
    column = data[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"The data have {column.shape[1]} columns named {name!r}. Rename them.")
    return column


def as_series(values: object) -> pd.Series:
    """Return values as a series, without the cost of wrapping one again."""
    return values if isinstance(values, pd.Series) else pd.Series(values)


def normalised(column: pd.Series) -> pd.Series:
    """Return a column as bool, int64, float64, dates or labels. Gaps make the first two float."""
    dtype, index = column.dtype, column.index
    is_plain = isinstance(dtype, np.dtype) and dtype in _PLAIN
    if _COPY_ON_WRITE and (is_plain or isinstance(dtype, pd.CategoricalDtype | pd.StringDtype)):
        numbered = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
        if numbered and index.name is None and not column.attrs:
            return column
    if is_plain:
        shared = column.to_numpy().view()
        shared.flags.writeable = False
        return pd.Series(shared, name=column.name, copy=False)
    column = column.reset_index(drop=True)
    if isinstance(dtype, pd.SparseDtype):
        return normalised(column.sparse.to_dense())
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return column
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.dt.tz_localize(None).dt.as_unit("us")
    if (types.is_bool_dtype(dtype) or types.is_integer_dtype(dtype)) and column.hasnans:
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), name=column.name)
    if types.is_bool_dtype(dtype):
        return column.astype(bool)
    if types.is_integer_dtype(dtype):
        return column.astype(np.int64)
    if types.is_float_dtype(dtype):
        if dtype.itemsize == 4:
            return pd.Series(
                _widened(column.to_numpy(np.float32, na_value=np.nan)), name=column.name
            )
        return column.astype(np.float64)
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return column
    column = column.astype(object)
    gaps = column.isna()
    kind = types.infer_dtype(column[~gaps])
    column = column.mask(gaps, np.nan)
    if kind == "boolean":
        return column.astype(np.float64 if gaps.any() else bool)
    if kind in _NUMBERS:
        return pd.to_numeric(column) if kind == "integer" else column.astype(np.float64)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column.map(lambda day: pd.Timestamp(day).tz_localize(None)))
    return pd.to_timedelta(column) if kind == "timedelta" else column


def _widened(single: Floats) -> Floats:
    """Widen float32 so that 0.3 stays 0.3, rather than 0.30000001, beside a cut at 0.3."""
    double = single.astype(np.float64)
    with np.errstate(all="ignore"):
        power = 10.0 ** (6 - np.floor(np.log10(np.abs(double))))
        short = np.round(double * power) / power
        return np.where(short.astype(np.float32) == single, short, double)


def is_numeric(column: pd.Series | pd.Index | Array) -> bool:
    """Say whether normalised values are numbers or booleans."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def sorted_codes(column: pd.Series | pd.Index | Array) -> tuple[Ints, list[Any]]:
    """Code values by the levels that occur, in their categorical or else sorted order.

    Missing values get the code -1.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        categorical: pd.Categorical = getattr(column, "array", column)
        codes, levels = categorical.codes.astype(np.intp), categorical.categories.tolist()
        order = np.flatnonzero(np.bincount(codes + 1, minlength=len(levels) + 1)[1:]).tolist()
    elif (counted := _counted_codes(column)) is not None:
        return counted
    else:
        codes, found = pd.factorize(column)
        levels = pd.Index(found).tolist()
        try:
            order = sorted(range(len(levels)), key=levels.__getitem__)
        except TypeError:
            order = sorted(range(len(levels)), key=lambda i: str(levels[i]))
    if order == list(range(len(levels))):
        return codes, levels
    rank = np.full(len(levels) + 1, -1)
    rank[order] = np.arange(len(order))
    return rank[codes], [levels[i] for i in order]


def _counted_codes(column: pd.Series | pd.Index | Array) -> tuple[Ints, list[Any]] | None:
    """Code booleans, or whole numbers in a short range, by counting, which is quicker."""
    if not (len(column) and is_numeric(column) and column.dtype.kind in "bi"):
        return None
    values = np.asarray(column).astype(np.int64, copy=False)
    low, high = int(values.min()), int(values.max())
    if high - low >= len(values):
        return None
    codes, found = compact(values - low, high - low + 1)
    return codes, (found + low).astype(column.dtype).tolist()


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
    if (kind := _KINDS.get(dtype.kind)) is None:
        kind = "text" if types.infer_dtype(column.iloc[:1000]) == "string" else "other"
    return {"kind": kind, "dtype": _PLAIN.get(dtype) or str(dtype)}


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


def level_positions(column: pd.Series, levels: Sequence[object]) -> Ints:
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
