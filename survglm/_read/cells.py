"""Cells of text, held as distinct values so that each is examined once."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import SHOWN, Array, Ints, Mask, quoted

SUM_WORDS = ("total", "totals", "totale", "totaal", "sum", "summe", "somme", "gesamt", "overall")
TOTALS = frozenset(
    case(start + word) + end
    for word in (*SUM_WORDS, "mean", "average")
    for start in ("", "grand ", "sub", "sub-")
    for end in ("", ":")
    for case in (str.lower, str.upper, str.title, str.capitalize)
)
VALUE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T-]*([eE][-+]?\d+)?")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\xad\u200b\u200e\u200f\u2060\ufeff]")


class StoredNumber(str):
    """A number that a workbook stored as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Grid:
    """A file's cells, and their rows' numbers. Text also tells each row's field count."""

    cells: Array
    numbers: Ints
    sep: str | None = None
    lengths: Ints | None = None
    quoted_start: bool = False
    empty_rows: Sequence[int] = ()
    """Those that were passed over."""


def tidy(value: str) -> str:
    """Trim, make every run of spaces one plain space, and join accents to their letters.

    The apostrophe that keeps a spreadsheet from running a label is taken off.
    """
    value = value[1:] if value.startswith(("'=", "'+", "'-", "'@")) else value
    if value.isascii() and value.isprintable() and " " not in value:
        return value
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", value).split()))


@dataclass(frozen=True)
class Column:
    """Distinct values, each row's position among them (-1 if missing), and the row numbers.

    ``weights`` tells how many rows each stands for, once the column is thinned.
    """

    name: str
    values: Array
    codes: Ints
    rows: Ints
    weights: Ints | None = None

    @classmethod
    def of(cls, name: str, cells: Array, rows: Ints) -> "Column":
        """Tidy the cells. Those with nothing in them are missing."""
        codes, values = pd.factorize(cells)
        column = cls(name, values, codes, rows)
        together = "".join(values[1:])  # the first is mostly a heading
        plain = (
            together.isascii()
            and together.isprintable()
            and not (" " in together or "'" in together)
        )
        if not plain or (len(values) and tidy(values[0]) != values[0]):
            column = column.renamed([tidy(value) for value in values])
        return column.without(column.values == "")

    def renamed(self, values: Array | Sequence[str]) -> "Column":
        """Give each value a new spelling, and merge those that become equal."""
        position, distinct = pd.factorize(np.array(values, dtype=object))
        return replace(self, values=distinct, codes=np.append(position, -1)[self.codes])

    def without(self, gone: Mask) -> "Column":
        """Make the marked values missing."""
        if not gone.any():
            return self
        position = np.append(np.where(gone, -1, np.cumsum(~gone) - 1), -1)
        return replace(self, values=self.values[~gone], codes=position[self.codes])

    def take(self, name: str, where: Ints) -> "Column":
        """Keep some rows."""
        part = Column(name, self.values, self.codes[where], self.rows[where])
        return part.without(part.counts() == 0)

    def followed_by(self, other: "Column") -> "Column":
        """Append another column's rows. The values of this one keep their positions."""
        shifted = np.where(other.codes < 0, -1, other.codes + len(self.values))
        codes, rows = np.append(self.codes, shifted), np.append(self.rows, other.rows)
        weights = np.append(self._weights(), other._weights())
        both = Column(self.name, np.append(self.values, other.values), codes, rows, weights)
        return both.renamed(both.values)

    def thinned(self, most: int) -> "Column":
        """Keep the rows of each value that a message would show, for at most so many values."""
        rank = pd.Series(self.codes).groupby(self.codes).cumcount().to_numpy()
        kept = np.flatnonzero((rank < SHOWN) & (self.codes < most))
        further = self.spread(np.maximum(self.counts() - SHOWN, 0), 0)[kept]
        return replace(self.take(self.name, kept), weights=1 + further * (rank[kept] == 0))

    def _weights(self) -> Ints:
        return np.ones_like(self.rows) if self.weights is None else self.weights

    def counts(self) -> Ints:
        """Count the rows that hold each value."""
        return np.bincount(self.codes + 1, self.weights, len(self.values) + 1)[1:].astype(np.intp)

    def among(self, words: Collection[str]) -> Mask:
        """Mark the values that are one of the words."""
        return pd.Series(self.values, dtype=object).isin(words).to_numpy()

    def cell(self, row: int) -> str:
        """Return the text in one row."""
        return self.values[self.codes[row]] if self.codes[row] >= 0 else ""

    def spread(self, values: Array, fill: object) -> Array:
        """Turn one item per distinct value into one per row."""
        return np.append(values, np.array([fill], dtype=values.dtype))[self.codes]

    def show(self, marked: Mask, most: int | None = None) -> str:
        """Show the first rows that hold the marked values."""
        first = np.flatnonzero(self.spread(marked, False))[: most or SHOWN]
        shown = ", ".join(f"row {self.rows[i]} ({quoted(self.cell(i))})" for i in first)
        rest = 0 if most else self.counts()[marked].sum() - len(first)
        return f"{shown} and {rest:,} more" if rest else shown
