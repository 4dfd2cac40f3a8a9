"""Read Stata, SPSS, SAS and R files. Only vectors are taken: code in a file is never run."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._base import Array, Floats, listed, suggestion, warn
from survglm._read.libraries import library
from survglm._read.numbers import whole_if_possible
from survglm._read.options import ReadOptions
from survglm._read.stored import Content, Labels
from survglm.errors import ArgumentError, DataError, DataWarning

_READERS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xpt": "read_xport"}
_DAY = 86400.0
_SAS_DATES = (
    ("DATETIME|DATEAMPM|DTDATE|NLDATM|MDYAMPM|[EB]8601D[TNZX]|IS8601D[TNZ]", "1960-01-01", 1.0),
    (
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?(\d|\.|$)|[EB]8601DA|IS8601DA|MONYY"
        "|YYMON|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDFD[DE]",
        "1960-01-01",
        _DAY,
    ),
)
_DATES = {
    "stata": (("%-?t[cC]", "1960-01-01", 0.001), ("%-?t?d", "1960-01-01", _DAY)),
    "spss": (("[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1.0),),
    "sas": _SAS_DATES,
    "xpt": _SAS_DATES,
}
"""For each program: the display formats of dates, their origin, and their unit in seconds."""
if TYPE_CHECKING:
    from rdata.parser import RObject

_LATIN1, _UTF8 = 1 << 2, 1 << 3


def read_package(file: Path, kind: str, options: ReadOptions) -> Content:
    """Return the columns and their value labels. Declared missing codes are missing."""
    pyreadstat = library("pyreadstat", "Stata, SPSS and SAS")
    encoding = options.encoding and re.sub(r"(?i)^latin.1$", "latin1", options.encoding)
    frame, meta = getattr(pyreadstat, _READERS[kind])(
        str(file), encoding=encoding, disable_datetime_conversion=True
    )
    value_labels = dict(meta.variable_value_labels)
    if kind in ("sas", "xpt"):
        value_labels = _catalogue(pyreadstat, file, meta.original_variable_types, encoding)
    for name in frame.columns:
        stored = meta.readstat_variable_types[name]
        if stored == "string":
            continue
        numbers = frame[name].to_numpy(np.float64, na_value=np.nan)
        dates = _dates(numbers, kind, meta.original_variable_types.get(name) or "")
        if dates is not None:
            frame[name] = dates
            value_labels.pop(name, None)
        else:  # single precision stays so, or 0.3 would fall beyond a cut at 0.3
            frame[name] = whole_if_possible(
                numbers.astype(np.float32) if stored == "float" else numbers
            )
    return frame, value_labels


def _from_seconds(seconds: Floats) -> Array:
    """Return seconds since 1970 as dates, in a coarser unit only if they are far off."""
    known = np.isfinite(seconds)
    micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    moments = np.where(known, micro.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    return moments.astype("datetime64[ns]") if (np.abs(micro) < 9e15).all() else moments


def _dates(numbers: Floats, kind: str, shown: str) -> Array | None:
    """Return the dates that a display format makes of numbers, or None."""
    for pattern, origin, unit in _DATES[kind]:
        if re.match(pattern, shown):
            return _from_seconds(numbers * unit + np.datetime64(origin, "s").astype(np.int64))
    if kind == "stata" and (period := re.match("%-?t([wmqh])", shown)):
        known = ~np.isnan(numbers)
        count = np.where(known, numbers, 0).astype(np.int64)
        if period[1] == "w":
            months, days = count // 52 * 12, count % 52 * 7
        else:
            months, days = count * {"m": 1, "q": 3, "h": 6}[period[1]], 0 * count
        starts = (np.datetime64("1960-01") + months).astype("datetime64[D]") + days
        return _from_seconds(np.where(known, starts.astype(np.int64) * _DAY, np.nan))
    return None


def _catalogue(
    pyreadstat: ModuleType, file: Path, formats: Mapping[str, str | None], encoding: str | None
) -> dict[str, Labels]:
    """Return SAS value labels from a catalogue beside the file."""
    beside = (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat"))
    path = next((path for path in beside if path.is_file()), None)
    if path is None:
        return {}
    try:
        known = pyreadstat.read_sas7bcat(str(path), encoding=encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        warn(f"The value labels in {listed([path.name])} cannot be read ({error}).", DataWarning)
        return {}
    known = {name.rstrip("."): codes for name, codes in known.items()}
    names = pd.Series(formats, dtype=object).dropna().str.rstrip("0123456789.")
    return {column: known[name] for column, name in names.items() if name in known}


def read_r(file: Path, options: ReadOptions) -> Content:
    """Return the columns of the chosen data frame, and their value labels."""
    rdata = library("rdata", "R")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the extension, which does not matter
        parsed = rdata.parser.parse_data(file.read_bytes())
    reader = _RNodes(options.encoding or parsed.extra.encoding or "utf-8")
    top = parsed.object
    objects = reader.pairs(top) if _type(top) == "LIST" else {file.stem: top}
    frames = {}
    for name, node in objects.items():
        if reader.is_frame(node):
            frames[name] = node
        elif _type(node) == "VEC":
            members = zip(reader.attribute(node, "names"), node.value, strict=False)
            frames |= {
                key if node is top else f"{name}${key}": member
                for key, member in members
                if reader.is_frame(member)
            }
    if not frames:
        raise DataError(f"{file.name!r} holds no data frame. Save one, with as.data.frame().")
    if options.object is None and len(frames) > 1:
        raise DataError(
            f"{file.name!r} holds the data frames {listed(frames)}. "
            f"Choose one, as in object={next(iter(frames))!r}."
        )
    chosen = next(iter(frames)) if options.object is None else options.object
    if chosen not in frames:
        raise ArgumentError(
            f"{file.name!r} holds no data frame {chosen!r}. {suggestion(chosen, frames)}"
        )
    return reader.frame(frames[chosen])


def _type(node: "RObject | None") -> str:
    return "NILVALUE" if node is None else node.info.type.name


class _RNodes:
    """Convert the nodes that rdata parses."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def string(self, node: "RObject") -> str | None:
        node = node.referenced_object or node
        if _type(node) == "SYM":
            return self.string(node.value)
        if node.value is None:
            return None
        marked = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else None
        return node.value.decode(marked or self.encoding)

    def pairs(self, node: "RObject | None") -> "dict[str | None, RObject]":
        found = {}
        while node is not None and _type(node) == "LIST":
            found[self.string(node.tag) if node.tag else None] = node.value[0]
            node = node.value[1]
        return found

    def vector(self, node: "RObject") -> Array:
        if _type(node) == "STR":
            return np.array([self.string(item) for item in node.value], dtype=object)
        numbers = np.ma.filled(np.ma.asarray(node.value).astype(np.float64), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # arithmetic on R's own NA warns

    def attribute(self, node: "RObject", name: str) -> list[Any]:
        value = self.pairs(node.attributes).get(name)
        return (
            self.vector(value).tolist() if value and _type(value) in ("STR", "INT", "REAL") else []
        )

    def is_frame(self, node: "RObject") -> bool:
        return _type(node) == "VEC" and "data.frame" in self.attribute(node, "class")

    def frame(self, node: "RObject") -> Content:
        columns, value_labels, left_out = [], {}, []
        row_names = self.attribute(node, "row.names")
        if row_names and isinstance(row_names[0], str) and not "".join(row_names).isdecimal():
            columns.append(pd.Series(row_names, name="row_name"))
        for name, item in zip(self.attribute(node, "names"), node.value, strict=True):
            matrix = np.prod(self.attribute(item, "dim")[1:]) > 1
            if matrix or _type(item) not in ("STR", "INT", "REAL", "LGL"):
                left_out.append(name)
                continue
            columns.append(pd.Series(self.column(item), name=name))
            if codes := self.attribute(item, "labels"):
                texts = self.attribute(self.pairs(item.attributes)["labels"], "names")
                value_labels[name] = dict(zip(codes, texts, strict=False))
        if left_out:
            warn(f"Left out, as lists or matrices: the columns {listed(left_out)}.", DataWarning)
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(), value_labels

    def column(self, node: "RObject") -> ArrayLike:
        values, classes = self.vector(node), self.attribute(node, "class")
        if "factor" in classes:
            levels = np.array([*self.attribute(node, "levels"), None], dtype=object)
            texts = levels[np.nan_to_num(values).astype(np.intp) - 1]
            return pd.Categorical(texts, [x for x in levels if x is not None], ordered=True)
        if "Date" in classes:
            return _from_seconds(values * 86400)
        if "POSIXct" in classes:
            zone = next(iter(self.attribute(node, "tzone")), "") or "UTC"
            moments = pd.DatetimeIndex(_from_seconds(values), tz="UTC")
            return moments.tz_convert(zone).tz_localize(None)
        if "integer64" in classes:
            whole = np.asarray(node.value, dtype=np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if _type(node) == "LGL":
            absent = np.isnan(values)
            return pd.arrays.BooleanArray(values == 1, absent) if absent.any() else values == 1
        values = np.where(pd.Series(values).isin(self.attribute(node, "na_values")), np.nan, values)
        if _type(node) == "STR":
            return values
        if limits := self.attribute(node, "na_range"):
            values[(values >= limits[0]) & (values <= limits[1])] = np.nan
        return whole_if_possible(values)
