"""The rows of a data frame that an analysis uses, and why the others are out."""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows, one_of, patterns
from survglm._followup.account import Account
from survglm._formula import (
    Expression,
    as_frame,
    get_column,
    is_numeric,
    normalised,
    one_per_row,
    sorted_codes,
)
from survglm.errors import DataError


class NoRowsLeft(DataError):
    """Every row was dropped. One chunk of a large file may well end so."""

    sample: "Sample"


class Sample:
    """A shrinking selection of rows, with an account of every row that leaves it."""

    weight_column: str | None = None

    def __init__(self, data: object, missing: str = "drop") -> None:
        self.data = as_frame(data)
        self.missing = one_of("missing", missing, ("drop", "raise"))
        self.account = Account(rows_read=len(self.data), rows_used=len(self.data))
        self._kept: Ints | None = None
        if not len(self.data):
            raise DataError("The data have no rows.")

    def __len__(self) -> int:
        return len(self.data) if self._kept is None else len(self._kept)

    @property
    def positions(self) -> Ints:
        """Positions of the rows in use."""
        return np.arange(len(self)) if self._kept is None else self._kept

    @property
    def labels(self) -> pd.Index:
        """Index labels of the rows in use."""
        return self.data.index if self._kept is None else self.data.index[self._kept]

    @property
    def weights(self) -> Floats | None:
        """Frequency weights of the rows in use, if any. One that is not yet refused counts 0."""
        if self.weight_column is None:
            return None
        stated = pd.to_numeric(self.raw(self.weight_column), errors="coerce")
        values = stated.to_numpy(np.float64, na_value=0.0)
        return np.where(np.isfinite(values) & (values > 0), values, 0.0)

    def raw(self, name: str, role: str = "column") -> pd.Series:
        """Return a column for the rows in use, as the user stored it."""
        column = get_column(self.data, name, role)
        return column if self._kept is None else column.iloc[self._kept]

    def column(self, name: str, role: str = "column") -> pd.Series:
        """Return a normalised column for the rows in use."""
        column = get_column(self.data, name, role)
        if self._kept is not None:  # as `raw`, without the cost of selecting from the index
            column = pd.Series(column.array[self._kept], name=name, dtype=column.dtype, copy=False)
        return normalised(column)

    def gaps(self, name: str) -> Mask:
        """Mark the rows in use that lack a column's value."""
        gaps = np.asarray(get_column(self.data, name).array.isna())
        return gaps[self._kept] if self._kept is not None and gaps.any() else gaps[: len(self)]

    def restored(self) -> "Sample":
        """Return every row again, with an account of its own."""
        every, rows = copy.copy(self), len(self.data)
        every._kept, every.missing, every.account = None, "drop", Account(rows, rows)
        return every

    def repeated(self, rows: Ints) -> "Sample":
        """Return some of the rows in use, in any order and as often as they are listed."""
        part = copy.copy(self)
        part._kept = self.positions[rows]
        return part

    def frame(self, names: Iterable[str]) -> pd.DataFrame:
        """Return several normalised columns."""
        columns = {name: self.column(name) for name in names}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=False)

    def values(
        self, expression: Expression, columns: Mapping[str, pd.Series] | None = None
    ) -> pd.Series:
        """Evaluate to one value for each row in use, from ``columns`` if they are at hand."""
        columns = columns or {name: self.column(name) for name in expression.variables}
        if expression.is_column:
            return columns[expression.variables[0]]
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=False)
        return one_per_row(expression, frame, self.weights)

    def distinct(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the distinct combinations of some columns, sorted."""
        frame = self.frame(names)
        found = patterns([sorted_codes(frame[name])[0] for name in names], len(self))
        return frame.iloc[found.examples].reset_index(drop=True)

    def left_out(self) -> int:
        """Hash the labels of the rows that were dropped, whatever their order."""
        if self._kept is None:
            return 0
        return sum(pd.util.hash_pandas_object(self.data.index.delete(self._kept)).tolist())

    def drop(self, out: Mask, reason: str) -> None:
        """Leave rows out, and count them under ``reason``."""
        count = int(np.count_nonzero(out))
        if not count:
            return
        self._kept = np.flatnonzero(~out) if self._kept is None else self._kept[~out]
        self.account.dropped[reason] = self.account.dropped.get(reason, 0) + count
        self.account.rows_used -= count
        if not len(self):
            error = NoRowsLeft(f"No rows are left to analyse ({self.account.reasons()}).")
            error.sample = self
            raise error

    def drop_missing(self, names: Iterable[str]) -> Mask | slice:
        """Leave out incomplete rows. Returns the selector of the rows that stay."""
        return self.drop_marked({name: self.gaps(name) for name in names})

    def drop_gaps(self, expressions: Iterable[Expression]) -> Mask | slice:
        """Leave out the rows for which an expression has no value, as R would."""
        gaps: dict[str, Mask] = {}
        for expression in expressions:
            found = {name: self.gaps(name) for name in expression.variables}
            if not expression.is_column and any(gap.any() for gap in found.values()):
                found = expression.gaps(self.frame(expression.variables))
            for name, gap in found.items():
                gaps[name] = gaps[name] | gap if name in gaps else gap
        return self.drop_marked(gaps)

    def drop_marked(self, gaps: Mapping[str, Mask]) -> Mask | slice:
        """Leave out the rows in which something, given by its name, is missing."""
        stay: Mask | slice = slice(None)
        for name, gap in gaps.items():
            if not gap.any():
                continue
            if self.missing == "raise":
                raise DataError(
                    f"Column {name!r} has missing values: {bad_rows(gap, self.labels)}. "
                    'Fill them in, or pass missing="drop" to leave those rows out.'
                )
            self.drop(gap[stay], f"missing {name}")
            stay = ~gap if isinstance(stay, slice) else stay & ~gap
        return stay

    def amounts(self, name: str, role: str) -> Floats:
        """Return a column that must hold finite numbers of at least 0."""
        column = self.column(name, role)
        require_numbers(column, f"The {role} {name!r}", self.labels)
        values = column.to_numpy(np.float64)
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise DataError(
                f"The {role} {name!r} must be finite and not negative: "
                f"{bad_rows(bad, self.labels, values)}."
            )
        return values

    def groups(self, name: str, role: str) -> tuple[Ints, pd.Index]:
        """Number the groups that a column defines. Every row in use must have one."""
        column = self.raw(name, role)
        codes, names = pd.factorize(column)
        if (codes < 0).any():
            advice = "Give each of those rows a group, or remove them."
            require_complete(column, f"The {role} {name!r}", advice)
        return codes, names


def require_complete(column: pd.Series, subject: str, advice: str) -> None:
    """Refuse missing values, and show their rows."""
    gaps = column.isna().to_numpy()
    if gaps.any():
        raise DataError(f"{subject} has missing values: {bad_rows(gaps, column.index)}. {advice}")


def require_numbers(column: pd.Series, subject: str, labels: pd.Index) -> None:
    """Refuse values that are not numbers, and show the ones at fault."""
    if is_numeric(column):
        return
    words = pd.to_numeric(column.astype(object), errors="coerce").isna().to_numpy()
    found = f": {bad_rows(words, labels, column)}" if words.any() else ""
    raise DataError(
        f"{subject} must hold numbers, but its type is {column.dtype}{found}. "
        "Convert it with pd.to_numeric."
    )
