"""Turn the many pandas dtypes into the few that formulas work with."""

import os
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from survglm._arrays import Floats, Ints
from survglm._messages import suggestion
from survglm._read import read
from survglm.errors import ArgumentError, DataError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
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
    library = type(data).__module__.split(".")[0]
    if library == "polars" and hasattr(data, "lazy"):
        return _from_polars(data.lazy().collect())
    if library == "pyarrow" and hasattr(data, "column_names"):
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


def is_frame(data: Any) -> bool:
    """Recognise a pandas or Polars frame, or an Arrow table."""
    return isinstance(data, pd.DataFrame) or type(data).__module__.split(".")[0] in (
        "polars",
        "pyarrow",
    )


def get_column(data: pd.DataFrame, name: Any, role: str = "column") -> pd.Series:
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


def normalised(column: pd.Series) -> pd.Series:
    """Return a column as bool, int64, float64, dates or labels. Gaps make the first two float."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype in (np.float64, np.int64, np.bool_):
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


def is_numeric(column: Any) -> bool:
    """Say whether normalised values are numbers or booleans."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def sorted_codes(column: Any) -> tuple[Ints, list[Any]]:
    """Code values by the levels that occur, in their categorical or else sorted order.

    Missing values get the code -1.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(column)
        codes, levels = categorical.codes.astype(np.intp), categorical.categories.tolist()
        order = np.flatnonzero(np.bincount(codes + 1, minlength=len(levels) + 1)[1:]).tolist()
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
