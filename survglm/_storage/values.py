"""Python values to JSON and back. What JSON lacks is an object whose ``kind`` says what it is."""

import datetime
import decimal
import importlib
import math
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from survglm._base import Array
from survglm._storage.frames import BUILDERS, in_zone, parts, zone_name
from survglm._storage.registry import BY_KIND, BY_TYPE, from_later_release, rebuilt

Json = Any
_INLINE = 100
"""Arrays with up to this many entries stand in the JSON, where a person can read them."""

_BUILDERS: dict[str, Callable[..., object]] = {
    "number": lambda text: float(text),
    "decimal": lambda text: decimal.Decimal(text),
    "missing": lambda time: pd.NaT if time else pd.NA,
    "tuple": lambda items: tuple(items),
    "set": lambda items, frozen: frozenset(items) if frozen else set(items),
    "bytes": lambda text: text.encode("latin-1"),
    "time of day": lambda text: datetime.time.fromisoformat(text),
    "library": lambda name: importlib.import_module(name),
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range": lambda start, stop, step: range(start, stop, step),
    "slice": lambda start, stop, step: slice(start, stop, step),
    "path": lambda text: Path(text),
    "day": lambda text: datetime.date.fromisoformat(text),
    "moment": lambda text, zone: in_zone(pd.Timestamp(text), zone),
    "duration": lambda text: pd.Timedelta(text),
    "interval": lambda left, right, closed: pd.Interval(left, right, closed),
    "objects": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
    "numbers": lambda type, shape, items: np.array(items, type).reshape(shape),
    **BUILDERS,
}


def _parts(value: object) -> tuple[str, Mapping[str, object]] | None:
    """Take a value apart into the arguments of its builder."""
    if (entry := BY_TYPE.get(type(value))) is not None:
        return entry.kind, {key: getattr(value, name) for key, name in entry.attributes.items()}
    match value:
        case ModuleType() if value.__spec__ is not None and value.__name__ != "__main__":
            return "library", {"name": value.__name__}  # as in the formula's np.log(x)
        case _ if value is pd.NA or value is pd.NaT:
            return "missing", {"time": value is pd.NaT}
        case float() | decimal.Decimal():
            return "number" if isinstance(value, float) else "decimal", {"text": str(value)}
        case tuple() if type(value) is tuple:
            return "tuple", {"items": list(value)}
        case set() | frozenset():
            return "set", {"items": list(value), "frozen": isinstance(value, frozenset)}
        case bytes():
            return "bytes", {"text": value.decode("latin-1")}
        case dict() if type(value) is dict:
            return "mapping", {"keys": list(value), "values": list(value.values())}
        case range() | slice():
            ends = {"start": value.start, "stop": value.stop, "step": value.step}
            return type(value).__name__, ends
        case PurePath():
            return "path", {"text": str(value)}
        case datetime.datetime() | np.datetime64():
            moment = pd.Timestamp(value)
            return "moment", {"text": moment.isoformat(), "zone": zone_name(moment.tz)}
        case datetime.date():
            return "day", {"text": value.isoformat()}
        case datetime.time() if value.tzinfo is None:
            return "time of day", {"text": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return "duration", {"text": str(pd.Timedelta(value))}
        case pd.Interval():
            return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
        case np.ndarray() if type(value) is np.ndarray and value.dtype.kind in "Obif":
            items = {"shape": list(value.shape), "items": value.ravel().tolist()}
            if value.dtype == object:
                return "objects", items
            return "numbers", {"type": value.dtype.name, **items}
    return parts(value)


class Writer:
    """Describes values, and sets aside the large arrays and the user's own code."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.code: list[object] = []

    def described(self, value: object) -> Json:
        """Return the JSON that stands for a value."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype.char == "g":
            value = value.astype(np.float64)  # patsy's long doubles differ between machines
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if type(value) is list:
            if set(map(type, value)) == {str}:  # such as a million identifiers
                return value
            return [self.described(item) for item in value]
        if type(value) is dict and all(type(key) is str and key != "kind" for key in value):
            return {key: self.described(item) for key, item in value.items()}
        if type(value) is np.ndarray and not (value.dtype.hasobject or _is_inline(value)):
            self.arrays.append(value)
            return {"kind": "array", "position": len(self.arrays) - 1}
        if (found := _parts(value)) is not None:
            return {"kind": found[0], **{k: self.described(v) for k, v in found[1].items()}}
        self.code.append(value)
        return {"kind": "code", "position": len(self.code) - 1}


def _is_inline(array: Array) -> bool:
    return array.size <= _INLINE and array.dtype in (np.float64, np.int64, np.bool_)


def restored(
    described: dict[str, Json], array: Callable[[int], Array], code: Callable[[int], object]
) -> object:
    """Rebuild one JSON object, whose own parts are rebuilt already."""
    kind = described.pop("kind", None)
    if kind is None:
        return described
    if kind in BY_KIND:
        return rebuilt(BY_KIND[kind], described)
    if kind in ("array", "code"):
        return (array if kind == "array" else code)(described["position"])
    if kind not in _BUILDERS:
        raise from_later_release(repr(kind))
    return _BUILDERS[kind](**described)
