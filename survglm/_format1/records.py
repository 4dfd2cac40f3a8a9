"""Inert stand-ins for the old classes, and the making of today's parts from them."""

import weakref
from collections.abc import Callable
from typing import Any, Self

from survglm._storage import BY_KIND, rebuilt

Old = Any
"""A record, whose attributes are whatever release 0.1.0 gave its class."""


Values = dict[str, object]
"""A part of format 2, by its keys."""
OLD_MODELS: "weakref.WeakKeyDictionary[object, Old]" = weakref.WeakKeyDictionary()
"""A model is converted before its results, which still need its old attributes."""


class Record:
    """Holds the attributes of an old object, or as ``items`` those of a named tuple."""

    items: tuple[object, ...]
    patterns = choices = distinct = None  # methods that were pickled, bound

    def __new__(cls, *items: object) -> Self:
        record = super().__new__(cls)
        if items:
            record.items = items
        return record


class Removed(Record):
    """What remove_data() left in place of anything that held rows."""

    def __bool__(self) -> bool:
        return False


def is_a(old: object, name: str) -> bool:
    """Say whether a record is of the old class of that name."""
    return type(old).__name__ == name


def part(kind: str, /, **values: object) -> Any:
    """Make a part by its words in format 2, which unlike its class's names stay for good."""
    return rebuilt(BY_KIND[kind], values)


def converting(name: str, kind: str, convert: Callable[[Old], Values]) -> type:
    """Return a class whose objects turn into a ``kind`` when they are given their old state.

    A pickle hands out an object before its state, so the change must be in place. Deriving from
    today's class is what lets Python make it.
    """
    today, record = BY_KIND[kind].type, type(name, (Record,), {})

    def take_state(self: object, state: Values) -> None:
        old = record()
        vars(old).update(state)
        object.__setattr__(self, "__class__", today)
        vars(self).update(vars(part(kind, **convert(old))))
        if "exog_names" in BY_KIND[kind].attributes:
            OLD_MODELS[self] = old

    return type(name, (today,), {"__setstate__": take_state, "_slack": None})
