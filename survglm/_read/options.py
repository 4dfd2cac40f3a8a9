"""The keywords of ``read``."""

import builtins
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from survglm._base import as_list, one_of, plain, positive_integer, suggestion
from survglm.errors import ArgumentError

Needed = Callable[[str], bool]
"""Says of a column's name whether a fault in that column matters."""


def every(name: str) -> bool:
    """Need every column."""
    return True


@dataclass
class ReadOptions:
    """The checked keywords."""

    sheet: str | int | None = None
    object: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    footer: int | None = None
    skip: int | Sequence[int] | None = None
    names: Sequence[str] | None = None
    missing: str | float | Sequence[str | float] | Mapping[str, builtins.object] | None = None
    text: Sequence[str] = ()
    numeric: Sequence[str] = ()
    dates: str | None = None
    first_year: int | None = None
    case: str | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": (".", ","), "dates": ("dmy", "mdy", "ymd"), "case": ("merge", "keep")}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), allowed)
        for name, least in (("header", 0), ("footer", 0), ("first_year", 1700)):
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if value is not None and not (whole and value >= least):
                raise ArgumentError(
                    f"{name} must be a whole number of at least {least}, not {value!r}."
                )
        for row in as_list(self.skip):
            positive_integer("A row in skip", row)
        if self.sep in ("\\t", "tab"):
            self.sep = "\t"
        if self.sep is not None and (
            not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n'
        ):
            raise ArgumentError(f"sep must be one character, such as ';', not {self.sep!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ArgumentError(
                    f"encoding must name a code page, such as 'cp1252', not {self.encoding!r}."
                ) from None
        self.text, self.numeric = as_list(self.text), as_list(self.numeric)
        for name in self.text:
            if name in self.numeric:
                raise ArgumentError(f"The column {name!r} is in both text and numeric.")

    def check_columns(self, columns: Collection[str]) -> None:
        """Refuse a keyword that names a column which the file lacks."""
        by_column = list(self.missing) if isinstance(self.missing, Mapping) else []
        named = {"text": self.text, "numeric": self.numeric, "missing": by_column}
        for keyword, names in named.items():
            for name in names:
                if name not in columns:
                    raise ArgumentError(
                        f"{keyword}= names {name!r}, which is not a column. "
                        f"{suggestion(name, columns)}"
                    )

    def missing_words(self, column: str) -> list[str]:
        """Return the user's missing codes for a column, as text."""
        given = self.missing.get(column) if isinstance(self.missing, Mapping) else self.missing
        return [plain(value).strip() for value in as_list(given)]

    def missing_numbers(self, column: str) -> list[float]:
        """Return those of the user's missing codes that are numbers."""
        found = []
        for word in self.missing_words(column):
            try:
                found.append(float(word))
            except ValueError:
                continue
        return found
