"""Read a data frame from an R file. Only vectors are taken: code in the file is never run."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survglm._messages import listed, suggestion, warn
from survglm._read.libraries import library
from survglm._read.numbers import compact
from survglm._read.options import Options
from survglm._read.packages import from_seconds
from survglm._read.stored import Content
from survglm.errors import ArgumentError, DataError, DataWarning

_LATIN1, _UTF8 = 1 << 2, 1 << 3


def read_r(file: Path, options: Options) -> Content:
    """Return the columns of the chosen data frame, and their value labels."""
    rdata = library("rdata", "R")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the extension, which does not matter
        parsed = rdata.parser.parse_data(file.read_bytes())
    reader = _Reader(options.encoding or parsed.extra.encoding or "utf-8")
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


def _type(node: Any) -> str:
    return "NILVALUE" if node is None else node.info.type.name


class _Reader:
    """Convert the nodes that rdata parses."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def string(self, node: Any) -> str | None:
        node = node.referenced_object or node
        if _type(node) == "SYM":
            return self.string(node.value)
        if node.value is None:
            return None
        marked = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else None
        return node.value.decode(marked or self.encoding)

    def pairs(self, node: Any) -> dict[Any, Any]:
        found = {}
        while _type(node) == "LIST":
            found[node.tag and self.string(node.tag)] = node.value[0]
            node = node.value[1]
        return found

    def vector(self, node: Any) -> Any:
        if _type(node) == "STR":
            return np.array([self.string(item) for item in node.value], dtype=object)
        numbers = np.ma.filled(np.ma.asarray(node.value).astype(np.float64), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # arithmetic on R's own NA warns

    def attribute(self, node: Any, name: str) -> list[Any]:
        value = self.pairs(node.attributes).get(name)
        return self.vector(value).tolist() if _type(value) in ("STR", "INT", "REAL") else []

    def is_frame(self, node: Any) -> bool:
        return _type(node) == "VEC" and "data.frame" in self.attribute(node, "class")

    def frame(self, node: Any) -> Content:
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

    def column(self, node: Any) -> Any:
        values, classes = self.vector(node), self.attribute(node, "class")
        if "factor" in classes:
            levels = np.array([*self.attribute(node, "levels"), None], dtype=object)
            texts = levels[np.nan_to_num(values).astype(np.intp) - 1]
            return pd.Categorical(texts, [x for x in levels if x is not None], ordered=True)
        if "Date" in classes:
            return from_seconds(values * 86400)
        if "POSIXct" in classes:
            zone = next(iter(self.attribute(node, "tzone")), "") or "UTC"
            moments = pd.DatetimeIndex(from_seconds(values), tz="UTC")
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
        return compact(values)
