"""A factor: one expression of a formula, with its levels and coding."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Ints, Mask
from survglm._messages import bad_rows, listed, plain, warn
from survglm.errors import DataError, DataWarning, FormulaError, TooLargeError
from survglm.formula._bases import MAX_COLUMNS as MAX_COLUMNS
from survglm.formula._columns import is_numeric, normalised, sorted_codes
from survglm.formula._engines import reduced_coding
from survglm.formula._expression import Expression
from survglm.formula._fitted_types import as_fitted, column_type, level_positions
from survglm.formula._functions import Categorical
from survglm.formula._lesson import State
from survglm.formula._rowwise import is_rowwise

_SUSPECT_LEVELS = 12

Values = Mapping[str, Array]
"""Evaluated factors by label: codes if categorical, else rows by columns of numbers."""


class Factor:
    """What was learned about an expression from the data, and no row of those data.

    A boolean is a 0/1 number under both engines. Levels that do not occur are left out.
    """

    types: Mapping[str, State] = {}
    """The types of the columns that the expression computes with."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.label = expression.label
        self.variables = expression.variables
        self.levels: list[Any] | None = None
        self.coding: Floats = np.empty((0, 0))
        self.suffixes = [""]
        self.rowwise = True
        self.discrete: list[Any] = []  # the levels, or both values of an indicator
        self._stored_levels: list[Any] = []  # as in the data, before factor(labels=)

    def learn(
        self, frame: pd.DataFrame, rows: Sequence[Any], weights: Floats | None = None
    ) -> Array:
        """Learn levels, knots and centres from ``frame``, and return the values there."""
        result = self.teach(frame, weights)
        if isinstance(result, Categorical):
            values = self._learn_levels(result)
            self.discrete = list(self.levels or [])
        else:
            values = result
            if values.shape[1] == 1 and _is_indicator(values[:64]) and _is_indicator(values):
                self.discrete = [0, 1]
            if values.shape[1] > 1:
                self.suffixes = [f"[{j + 1}]" for j in range(values.shape[1])]
        self._require_defined(values, frame, rows)
        return values

    def teach(self, frame: pd.DataFrame, weights: Floats | None = None) -> Categorical | Floats:
        """Let the expression learn from the rows of the fit, and return its `result` there."""
        raw = self.expression.evaluate(frame, weights)
        result = self._shaped(raw, len(frame))
        if not (isinstance(result, Categorical) and self.expression.is_column):
            self.types = {name: column_type(frame[name]) for name in self.variables}
        self.rowwise = is_rowwise(self.expression, frame, raw)
        if not self.rowwise and weights is not None and (weights != 1).any():
            warn(
                f"{self.label!r} reads other rows without their frequency weights, so it may not "
                "be what it would be with the rows repeated.",
                DataWarning,
            )
        return result

    def recall(self, frame: pd.DataFrame, rows: Sequence[Any]) -> Categorical | Floats:
        """Return the `result` for other rows, from what was learned and from each row alone."""
        if self.rowwise:
            state = self.expression.state
            known = {number for number in state if state[number]}
            result = self.result(self._as_fitted(frame, rows))
            # A fit saved by version 0.1 did not keep its means and medians.
            self.rowwise = known.issuperset(number for number in state if state[number])
        if not self.rowwise:
            raise FormulaError(
                f"{self.label!r} depends on the other rows of the data, so it cannot be computed "
                "for new rows. Write it with mean(), quantile(), scale(), cut() and the like, "
                "which remember the fit, or make it a column; then fit again."
            )
        return result

    def _as_fitted(self, frame: pd.DataFrame, rows: Sequence[Any]) -> pd.DataFrame:
        try:
            return as_fitted(frame, self.types, rows) if self.types else frame
        except DataError:
            if self.expression.wraps_column:  # its levels are checked later, against those in use
                return frame
            raise

    def evaluate(self, frame: pd.DataFrame, rows: Sequence[Any]) -> Array:
        """Return the values for other rows. An unseen level is an error."""
        values = self.attempt(frame, rows)
        self._require_defined(values, frame, rows)
        return values

    def attempt(self, frame: pd.DataFrame, rows: Sequence[Any] | None = None) -> Array:
        """Return the values for other rows, with -1 or NaN where there is none."""
        result = self.recall(frame, frame.index if rows is None else rows)
        if self.levels is None:
            if isinstance(result, Categorical):
                raise DataError(
                    f"{self.label!r} was numeric in the fit, but here it has the values "
                    f"{listed(pd.unique(result.values))}."
                )
            return result
        raw = result.values if isinstance(result, Categorical) else result[:, 0]
        return level_positions(pd.Series(raw), self._stored_levels)

    def reference(self, as_stored: bool) -> Any:
        """Return the level that the contrasts compare with, by its label or as in the data."""
        levels = self._stored_levels if as_stored else self.levels or []
        return levels[int(np.argmin(self.coding.any(axis=1)))]

    def undefined(self, values: Array) -> Mask:
        """Mark the rows where the factor has no usable value."""
        return np.any(~np.isfinite(values), axis=1) if self.levels is None else values < 0

    def result(self, frame: pd.DataFrame) -> Categorical | Floats:
        """Evaluate to labels or to rows by columns of numbers, before any coding."""
        return self._shaped(self.expression.evaluate(frame), len(frame))

    def _shaped(self, result: Any, rows: int) -> Categorical | Floats:
        marked = isinstance(result, Categorical)
        values = result.values if marked else result
        if np.shape(values)[:1] != (rows,) or np.ndim(values) > (1 if marked else 2):
            raise FormulaError(
                f"{self.label!r} must give one value for each row. "
                "Everything that varies by row must be a column of the data."
            )
        if marked:
            return result
        if np.ndim(values) == 2:
            return np.asarray(values, dtype=np.float64)
        column = pd.Series(values)
        if column.dtype == object and not column.hasnans:
            column = normalised(column)
        if is_numeric(column) or pd.api.types.is_numeric_dtype(column.dtype):
            return column.to_numpy(np.float64, na_value=np.nan)[:, None]
        if column.dtype.kind in "mMc":
            raise DataError(
                f"{self.label!r} has the type {column.dtype}, which has no unit as a covariate. "
                "Write as.numeric(...) for days, convert it to a number such as a year, or make "
                "it categorical with C()."
            )
        return Categorical(column)

    def _learn_levels(self, marked: Categorical) -> Ints:
        column = pd.Series(marked.values)
        codes, found = sorted_codes(column)
        if self.expression.is_column and not isinstance(column.dtype, pd.CategoricalDtype):
            self._refuse_numbers_as_text(found)
        if len(found) > MAX_COLUMNS:
            raise TooLargeError(
                f"{self.label!r} has {len(found):,} levels, and the limit is {MAX_COLUMNS:,}. "
                "Group its levels, or allow for it with fit(cov_type='cluster', groups=...)."
            )
        given = found if marked.levels is None else list(marked.levels)
        names = given if marked.labels is None else list(marked.labels)
        if len(names) != len(given) or len(set(map(plain, names))) < len(names):
            raise FormulaError(f"The levels of {self.label!r} need one distinct label each.")
        position = {level: i for i, level in enumerate(found)}
        pairs = [pair for pair in zip(given, names, strict=True) if pair[0] in position]
        self.levels = [name for _, name in pairs]
        if marked.first is not None:
            pairs.insert(0, pairs.pop(self._coded(lambda levels: _position(marked.first, levels))))
        self._stored_levels = [level for level, _ in pairs]
        self.levels = [name for _, name in pairs]
        self.coding, self.suffixes = self._coded(lambda lv: reduced_coding(marked.contrast, lv))
        if self._stored_levels == found:
            return codes
        rank = np.full(len(found) + 1, -1)
        rank[[position[level] for level in self._stored_levels]] = np.arange(len(pairs))
        return rank[codes]

    def _coded(self, step: Callable[[list[Any]], Any]) -> Any:
        try:
            return step(self.levels or [])
        except Exception as error:
            raise FormulaError(
                f"Cannot code {self.label!r}: {str(error).rstrip('.')}. "
                f"The levels in the rows used are {listed(self.levels or [])}."
            ) from error

    def _refuse_numbers_as_text(self, levels: list[Any]) -> None:
        if len(levels) <= _SUSPECT_LEVELS:
            digits = [level for level in levels if isinstance(level, str) and level.isdecimal()]
            if 2 < len(digits) == len(levels) and any(re.match(r"0\d", text) for text in digits):
                warn(
                    f"Column {self.label!r} is text with leading zeros, so it is fitted as a "
                    f"factor: {listed(levels, 5)}. Write as.numeric({self.label}) if it holds "
                    f"numbers, or C({self.label}) if it holds codes.",
                    DataWarning,
                )
            return
        words = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").isna().to_numpy()
        if words.mean() < 0.2:
            stray = [level for level, word in zip(levels, words, strict=True) if word]
            but = f" apart from {listed(stray)}" if stray else ""
            raise DataError(
                f"Column {self.label!r} is text, but its {len(levels):,} values look like numbers"
                f"{but}. Convert it with pd.to_numeric, or write C({self.label}) if it is a factor."
            )

    def _require_defined(self, values: Array, frame: pd.DataFrame, rows: Sequence[Any]) -> None:
        bad = self.undefined(values)
        if not bad.any():
            return
        shown = bad_rows(bad, rows, *(frame[name] for name in self.variables))
        if self.levels is None:
            raise DataError(
                f"{self.label!r} is infinite or undefined for {shown}. "
                "Correct those values, or change the term."
            )
        raise DataError(
            f"{self.label!r} has an unknown level for {shown}. "
            f"Its levels are {listed(self.levels)}."
        )


def _position(level: Any, levels: list[Any]) -> int:
    if level not in levels:
        raise ValueError(f"{level!r} is not a level")
    return levels.index(level)


def _is_indicator(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())
