"""The words by which a saved file knows its parts, so that classes can move and be renamed."""

import dataclasses
import importlib
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from survglm.errors import SurvglmError

T = TypeVar("T", bound=type)


class Entry(NamedTuple):
    """One kind of part. ``attributes`` maps each key in the file to the attribute that has it."""

    kind: str
    type: type
    attributes: dict[str, str]


BY_KIND: dict[str, Entry] = {}
BY_TYPE: dict[type, Entry] = {}


def stored(kind: str, /, *names: str, **renamed: str) -> Callable[[T], T]:
    """Let a class be saved as ``kind``, by the attributes named or else by all of its fields.

    ``kind`` and the keys are the format, and stay for good. To rename an attribute, keep its key:
    ``stored("axis", edges="limits")``. A new attribute needs a default, for older files.
    """

    def register(cls: T) -> T:
        fields = getattr(cls, "_fields", ())
        if dataclasses.is_dataclass(cls):
            fields = [field.name for field in dataclasses.fields(cls)]
        keys = {name.lstrip("_"): name for name in names or fields if name not in renamed.values()}
        if kind in BY_KIND or "kind" in keys:
            raise TypeError(f"{cls.__name__} cannot be stored as {kind!r} with {list(keys)}.")
        BY_KIND[kind] = BY_TYPE[cls] = Entry(kind, cls, keys | renamed)
        return cls

    return register


def register_all() -> None:
    """Import every stored class and every reader, which a fresh process has yet to do."""
    importlib.import_module("survglm._public")


def rebuilt(entry: Entry, values: dict[str, object]) -> object:
    """Make an object from its stored attributes, without running its constructor's checks."""
    for key in values.keys() - entry.attributes.keys():
        raise from_later_release(f"{entry.kind!r} with {key!r}")
    attributes = {entry.attributes[key]: value for key, value in values.items()}
    if issubclass(entry.type, tuple):
        return entry.type(**attributes)
    thing: object = object.__new__(entry.type)
    for field in dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ():
        if field.default_factory is not dataclasses.MISSING:
            vars(thing)[field.name] = field.default_factory()
    for name, value in attributes.items():
        object.__setattr__(thing, name, value)
    return thing


def from_later_release(unknown: str) -> SurvglmError:
    """Say that a file has a kind or a key that was added since this release."""
    return SurvglmError(
        f"These results hold {unknown}, which this version of survglm does not know. Upgrade "
        "survglm; or, if the model is from another package, import that first."
    )
