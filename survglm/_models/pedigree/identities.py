"""Match the ids of people with those of their parents, whatever types the columns have."""

import contextlib
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from survglm._base import Ints, plain
from survglm.errors import DataError

Key = int | float | str
"""An id in the one form that all its spellings have."""

_GAPS = {"", ".", "NA", "N/A", "<NA>", "nan", "NaN", "None"}
"""What a missing value becomes in a column of text."""


def key_of(value: object, numeric: bool) -> Key | None:
    """Return the key of an id, or None for a missing one. 1, 1.0, "1" and "1.0" are the same.

    Other text is read as a number only if ``numeric``: "1.1" and "1.10" may be two people.
    """
    if isinstance(value, int):
        return int(value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if not isinstance(value, str) and isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else key_of(float(value), numeric)
    text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
    if text in _GAPS:
        return None
    whole = text.removesuffix(".0")
    if whole.removeprefix("-").isdecimal():
        if numeric or str(int(whole)) == whole or int(whole) == 0:
            return int(whole)
    elif numeric and text[0] in "0123456789+-." and "_" not in text:
        with contextlib.suppress(ValueError):
            return key_of(float(text), numeric)
    return text


class Identities:
    """Number the ids of several columns together, in the order in which they first appear.

    Attributes
    ----------
    codes : for each column, the number of each row's id, or -1 if it is missing.
    numeric : whether a column holds numbers, which have lost any leading or trailing zeros.
    """

    def __init__(self, columns: Sequence[pd.Series]) -> None:
        found = [_distinct(column) for column in columns]
        self.numeric = any(
            not isinstance(value, str | bytes) and value != 0
            for _, values in found
            for value in values
        )
        self._number: dict[Key, int] = {}
        self._spelling: list[object] = []
        self.codes = [self._enter(values)[codes] for codes, values in found]

    def _enter(self, values: list[object]) -> Ints:
        """Number the values, with a last -1 for the code of a missing one to find."""
        found = []
        for value in values:
            key = key_of(value, self.numeric)
            number = -1 if key is None else self._number.setdefault(key, len(self._spelling))
            if number == len(self._spelling):
                self._spelling.append(value)
            found.append(number)
        return np.array([*found, -1], dtype=np.intp)

    def __len__(self) -> int:
        return len(self._spelling)

    def find(self, value: object) -> int:
        """Return the number of an id, or -1 if no column has it."""
        key = key_of(value, self.numeric)
        return -1 if key is None else self._number.get(key, -1)

    def label(self, number: int) -> str:
        """Write an id as the data first have it."""
        value = self._spelling[number]
        return str(int(value)) if isinstance(value, float) and value.is_integer() else plain(value)

    def labels(self, numbers: Iterable[int]) -> list[str]:
        """Write several ids."""
        return [self.label(number) for number in numbers]


def _distinct(column: pd.Series) -> tuple[Ints, list[object]]:
    """Factorise a column, and refuse floats too large to tell neighbouring ids apart."""
    codes, found = pd.factorize(column)
    values = np.asarray(found)
    if values.dtype.kind == "f" and not (np.spacing(np.abs(values)) <= 1).all():
        raise DataError(
            f"The ids in {column.name!r} are floating-point numbers too large to be exact, so "
            "different people may have been given the same one. Read the column as text."
        )
    return codes, values.tolist()
