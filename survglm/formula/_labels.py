"""Value labels in a formula: which label marks an event, and comparisons that cannot hold."""

import ast
from collections.abc import Sequence
from typing import Any

import pandas as pd

from survglm._messages import listed
from survglm.errors import DataError, FormulaError

_EVENT = {"1", "yes", "true", "event", "dead", "died", "death", "deceased", "failed", "failure"}
_NO_EVENT = {"0", "no", "false", "no event", "alive", "living", "survived", "censored"}
_NO_EVENT |= {"censor", "cens"}


def event_by_label(values: pd.Series) -> dict[str, bool] | None:
    """Say of each label whether it marks an event, or return None if that is unclear.

    The codes 0 and 1 decide, unless the words contradict them. With other codes only the
    words do, because 1 = yes, 2 = no is as common as the reverse. ``read`` leaves the codes
    in the name of the categories.
    """
    levels = values.cat.categories
    if not all(isinstance(level, str) for level in levels):
        return None
    keys = {level: level.casefold() for level in levels}
    words = {level: key in _EVENT for level, key in keys.items() if key in _EVENT | _NO_EVENT}
    name = str(levels.name)
    in_order = {"codes 0, 1": [False, True], "codes 0": [False]}.get(name, [])  # as 0.1.0 wrote
    coded = dict(zip(levels, in_order, strict=True)) if len(in_order) == len(levels) else {}
    if name.startswith("codes 0 = "):
        coded = {v: bool(code) for v in levels for code in (0, 1) if f" {code} = {v!r}" in name}
    if len(coded) == len(levels):
        return coded if words.items() <= coded.items() else None
    return words if len(words) == len(levels) else None


def refuse_contrary_label(data: pd.DataFrame, name: str) -> None:
    """Refuse to take the higher of two codes for the event against a label on just one of them.

    Such a column stays numeric, and ``read`` leaves its labels in the frame's ``attrs``.
    """
    named = data.attrs.get("value_labels", {}).get(name)
    if not named or data[name].dtype.kind not in "iuf":
        return
    low, high = ("1", "2") if (data[name] == 2).any() else ("0", "1")
    below, above = (named.get(code, "").strip().casefold() for code in (low, high))
    unclear = low == "1" and below and below not in _NO_EVENT
    if unclear or below in _EVENT or above in _NO_EVENT:
        code = low if below else high
        raise DataError(
            f"The event {name!r} has the label {code} = {named[code]!r}, but {high} would be "
            f"counted as the event. Say which code is, as in Surv(..., {name} == {low})."
        )


def refuse_mismatched_comparisons(code: str, names: Sequence[str], columns: Sequence[Any]) -> None:
    """Refuse to compare labels with a number, or booleans with a word: no row would match."""
    if "=" not in code and " in " not in code:
        return
    aliases = {f"_c{i}_": pair for i, pair in enumerate(zip(names, columns, strict=True))}
    for node in ast.walk(ast.parse(code, mode="eval")):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        items = [i for side in sides for i in getattr(side, "elts", getattr(side, "args", [side]))]
        constants = [item.value for item in items if isinstance(item, ast.Constant)]
        for side in sides:
            if isinstance(side, ast.Name) and side.id in aliases:
                _require_comparable(*aliases[side.id], constants)


def _require_comparable(name: str, column: Any, constants: list[Any]) -> None:
    dtype = getattr(column, "dtype", None)
    words = [value for value in constants if isinstance(value, str)]
    numbers = [value for value in constants if isinstance(value, int | float)]
    if words and pd.api.types.is_bool_dtype(dtype):
        raise FormulaError(
            f"The column {name!r} holds True and False, so it never equals {listed(words)}. "
            f"Write {name} alone, or !{name} for its opposite."
        )
    if numbers and isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
        if levels.inferred_type == "string":
            raise FormulaError(
                f"The column {name!r} holds the labels {listed(levels)}, so it never equals "
                f"{listed(numbers)}. Compare it with a label, or keep its codes with "
                f"read(..., numeric={name!r})."
            )
