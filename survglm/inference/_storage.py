"""The file of saved results: a line that names it, a line of JSON, and a compressed pickle.

pandas objects are stored as plain arrays and lists, so that a file outlives the version of pandas
that wrote it. The names of the functions that rebuild them are part of the format.
"""

import datetime
import gzip
import io
import json
import pickle
import zlib
import zoneinfo
from importlib import metadata
from typing import IO, Any

import cloudpickle
import numpy as np
import pandas as pd

from survglm._arguments import strict
from survglm._atomic import existing, write_whole
from survglm.errors import ArgumentError, DataError, SurvglmError

FORMAT_VERSION = 1
_MAGIC = b"survglm results\n"


def require_readable(version: int) -> None:
    """Refuse a format from a later release."""
    if version > FORMAT_VERSION:
        raise SurvglmError(
            f"These results were saved in format {version}, and this version of survglm reads "
            f"formats up to {FORMAT_VERSION}. Upgrade survglm."
        )


def save(result: Any, path: Any) -> None:
    """Write results to a file."""
    header = {"format_version": FORMAT_VERSION, "survglm": metadata.version("survglm")}

    def write(file: IO[bytes]) -> None:
        file.write(_MAGIC + json.dumps(header).encode() + b"\n")
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
            try:
                _Pickler(packed, protocol=4).dump(result)
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise SurvglmError(
                    f"These results hold something that cannot be saved: {error}"
                ) from error

    write_whole(path, write)


@strict
def load(path: Any) -> Any:
    """Read results that ``save`` wrote, with this release of survglm or an earlier one.

    Saved results hold a formula, which is code. Load only files that you trust.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    results

    Examples
    --------
    >>> import pathlib, tempfile, survglm as sg
    >>> result = sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "fit.survglm"))
    ...     print(sg.load(pathlib.Path(folder, "fit.survglm")).llf == result.llf)
    True
    """
    if not existing(path).is_file():
        raise ArgumentError(f"{str(path)!r} is not a file.")
    with existing(path).open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise DataError(
                f"{str(path)!r} does not hold results saved by survglm. For data, use sg.read."
            )
        try:
            version = int(json.loads(file.readline())["format_version"])
            body = gzip.decompress(file.read()) if version <= FORMAT_VERSION else b""
        except (ValueError, KeyError, TypeError, EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"{str(path)!r} is damaged or incomplete: {error}") from error
    require_readable(version)
    try:
        return _Unpickler(io.BytesIO(body)).load()
    except EOFError as error:
        raise DataError(f"{str(path)!r} is damaged or incomplete.") from error
    except (ImportError, AttributeError) as error:
        raise SurvglmError(
            f"{str(path)!r} needs code that is not available here: {error}"
        ) from error


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """Stand in for pytz, whose zones pandas 2 wrote and which pandas 3 does not install."""
        if module == "pytz" and name in _PYTZ:
            return _PYTZ[name]
        return super().find_class(module, name)


_PYTZ = {
    "_p": lambda name, *offsets: zoneinfo.ZoneInfo(name),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Return a name that every pandas reads, if the zone has one."""
    if isinstance(zone, datetime.timezone):
        return str(datetime.timezone(zone.utcoffset(None)))
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _zoned(utc: Any, zone: str) -> Any:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, pd.DataFrame):
            return _frame, (
                [_values(column) for _, column in thing.items()],
                thing.columns,
                thing.index,
                thing.attrs,
            )
        if isinstance(thing, pd.Series):
            return _series, (_values(thing), thing.index, thing.name)
        if isinstance(thing, pd.RangeIndex):
            return _range, (thing.start, thing.stop, thing.step, thing.name)
        if isinstance(thing, pd.MultiIndex):
            return _levels, ([thing.get_level_values(j) for j in range(thing.nlevels)],)
        if isinstance(thing, pd.Index):
            return _index, (_values(thing), thing.name)
        if isinstance(thing, pd.Categorical):
            return _categorical, (thing.codes, thing.categories, thing.ordered)
        if isinstance(thing, pd.arrays.DatetimeArray) and (zone := _zone_name(thing.tz)):
            return _zoned, (thing.tz_convert(None).to_numpy(), zone)
        if isinstance(thing, pd.api.extensions.ExtensionArray):
            return _extension, (thing.to_numpy(object, na_value=None).tolist(), str(thing.dtype))
        if _is_unimportable(thing):
            return cloudpickle.loads, (cloudpickle.dumps(thing),)
        return NotImplemented


def _is_unimportable(thing: Any) -> bool:
    """Spot a class from a notebook or a function, such as a user's own baseline."""
    return isinstance(thing, type) and (
        thing.__module__ == "__main__" or "<locals>" in thing.__qualname__
    )


def _values(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _frame(
    arrays: list[Any], columns: pd.Index, index: pd.Index, attrs: dict[str, Any]
) -> pd.DataFrame:
    series = {j: pd.Series(values, dtype=values.dtype) for j, values in enumerate(arrays)}
    frame = (
        pd.DataFrame(series, index=pd.RangeIndex(len(index)))
        .set_axis(columns, axis=1)
        .set_axis(index)
    )
    frame.attrs = attrs
    return frame


def _series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _range(start: int, stop: int, step: int, name: Any) -> pd.Index:
    return pd.RangeIndex(start, stop, step, name=name)


def _levels(levels: list[pd.Index]) -> pd.Index:
    return pd.MultiIndex.from_arrays(levels)


def _index(values: Any, name: Any) -> pd.Index:
    return pd.Index(values, values.dtype, name=name, tupleize_cols=False)


def _categorical(codes: Any, categories: pd.Index, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, categories, ordered)


def _extension(values: list[Any], dtype: str) -> Any:
    """Rebuild by the type's name; as objects where this pandas, or its pyarrow, lacks the type."""
    try:
        if dtype != "str" or hasattr(pd.api.types.pandas_dtype(dtype), "na_value"):
            return pd.array(values, dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        pass
    return np.fromiter(values, object, len(values))
