"""pandas objects as plain arrays and lists, so that a file outlives the pandas that wrote it."""

import datetime
import zoneinfo
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Ints

Column = Any
"""A NumPy array or a pandas extension array."""
_SIMPLE = ("string", "bytes", "boolean", "date")


def zone_name(zone: datetime.tzinfo | None) -> str | float | None:
    """Name a time zone, or give its fixed offset in seconds."""
    if zone is None:
        return None
    offset = zone.utcoffset(None)
    if offset is not None:
        return offset.total_seconds()
    name = str(getattr(zone, "key", None) or getattr(zone, "_filename", zone))
    return name.rpartition("zoneinfo/")[2]


def in_zone(times: Column, zone: str | float | None) -> Column:
    """Invert `zone_name`, for times that have a zone already."""
    if zone is None:
        return times
    if not isinstance(zone, str):
        return times.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return times.tz_convert(zone)
    except zoneinfo.ZoneInfoNotFoundError:  # the instants are the same without it
        return times


class _Repeating(NamedTuple):
    """Marks objects of one simple type, which are stored as codes and distinct values."""

    objects: Array


def _values(column: pd.Series | pd.Index) -> Column:
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    simple = values.dtype == object and pd.api.types.infer_dtype(values) in _SIMPLE
    return _Repeating(values) if simple else values


def _factorised(objects: Array) -> dict[str, object]:
    """Code objects, keeping None, NaN and the other missing values apart."""
    codes, distinct = pd.factorize(objects)
    gaps = objects[codes < 0]
    kinds = pd.factorize(np.fromiter(map(type, gaps), object, len(gaps)))[0]
    codes[codes < 0] = len(distinct) + kinds
    return {
        "codes": codes,
        "distinct": [*distinct.tolist(), *gaps[np.unique(kinds, return_index=True)[1]]],
    }


def parts(value: object) -> tuple[str, Mapping[str, object]] | None:
    """Take a pandas object apart into the arguments of its builder."""
    match value:
        case pd.DataFrame():
            columns = [_values(column) for _, column in value.items()]
            labels = {"names": value.columns, "rows": value.index, "attributes": value.attrs}
            return "table", {"columns": columns, **labels}
        case pd.Series():
            return "column", {"values": _values(value), "rows": value.index, "name": value.name}
        case pd.RangeIndex():
            numbers = range(value.start, value.stop, value.step)
            return "row numbers", {"numbers": numbers, "name": value.name}
        case pd.MultiIndex():
            levels = [value.get_level_values(j) for j in range(value.nlevels)]
            return "nested labels", {"levels": levels}
        case pd.Index():
            return "labels", {"values": _values(value), "name": value.name}
        case pd.CategoricalDtype():
            return "categories", {"levels": value.categories, "ordered": value.ordered}
        case pd.Categorical():
            return "categorical", {"codes": value.codes, "categories": value.dtype}
        case pd.arrays.DatetimeArray() if value.tz is not None:
            instants = value.tz_convert(None).to_numpy()
            return "zoned times", {"utc": instants, "zone": zone_name(value.tz)}
        case _Repeating():
            return "coded", {"type": "object", **_factorised(value.objects)}
        case pd.arrays.SparseArray():
            return "sparse", {"values": value.to_dense(), "fill": value.fill_value}
        case pd.arrays.PeriodArray():
            return "periods", {"type": str(value.dtype), "ordinals": value.astype("int64")}
        case pd.api.extensions.ExtensionArray():
            codes, distinct = pd.factorize(value)
            numeric = value.dtype.kind in "biuf"
            items = np.asarray(distinct) if numeric else np.asarray(distinct, object).tolist()
            return "coded", {"type": str(value.dtype), "codes": codes, "distinct": items}
    return None


def _coded(type: str, codes: Ints, distinct: list[object] | Array) -> Column:
    """Rebuild by the type's name; as objects where this pandas, or its pyarrow, lacks the type."""
    try:
        dtype = pd.api.types.pandas_dtype(type)
        if isinstance(dtype, pd.api.extensions.ExtensionDtype):
            return pd.array(distinct, dtype).take(codes, allow_fill=True)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        pass
    return np.fromiter([*distinct, None], object, len(distinct) + 1)[codes]


def _table(
    columns: list[Column], names: pd.Index, rows: pd.Index, attributes: dict[Hashable, object]
) -> pd.DataFrame:
    series = {j: pd.Series(values, dtype=values.dtype) for j, values in enumerate(columns)}
    frame = pd.DataFrame(series, pd.RangeIndex(len(rows))).set_axis(names, axis=1).set_axis(rows)
    frame.attrs = attributes
    return frame


def _labels(values: Column, name: Hashable) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


BUILDERS: dict[str, Callable[..., object]] = {
    "table": _table,
    "column": lambda values, rows, name: pd.Series(values, rows, values.dtype, name),
    "row numbers": lambda numbers, name: pd.RangeIndex.from_range(numbers, name),
    "nested labels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "labels": _labels,
    "categories": lambda levels, ordered: pd.CategoricalDtype(levels, ordered),
    "categorical": lambda codes, categories: pd.Categorical.from_codes(codes, dtype=categories),
    "zoned times": lambda utc, zone: in_zone(pd.DatetimeIndex(utc, tz="UTC"), zone).array,
    "periods": lambda type, ordinals: pd.arrays.PeriodArray(ordinals, dtype=type),
    "sparse": lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    "coded": _coded,
}
