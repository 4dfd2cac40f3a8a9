"""A factor: one expression of a formula, with its levels and coding."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Ints, Mask
from survglm._messages import bad_rows, listed, plain
from survglm.errors import DataError, FormulaError, TooLargeError
from survglm.formula._columns import is_numeric, normalised, sorted_codes
from survglm.formula._engines import reduced_coding
from survglm.formula._expression import Expression
from survglm.formula._functions import Categorical

MAX_COLUMNS = 4000
_SUSPECT_LEVELS = 12

Values = Mapping[str, Array]
"""Evaluated factors by label: codes if categorical, else rows by columns of numbers."""


class Factor:
    """What was learned about an expression from the data, and no row of those data.

    A boolean is a 0/1 number under both engines. Levels that do not occur are left out.
    """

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
        result = self.result(frame)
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
        self.rowwise = self.expression.is_column or self._same_in_parts(frame, values)
        return values

    def evaluate(self, frame: pd.DataFrame, rows: Sequence[Any]) -> Array:
        """Return the values for other rows. An unseen level is an error."""
        values = self.attempt(frame)
        self._require_defined(values, frame, rows)
        return values

    def attempt(self, frame: pd.DataFrame) -> Array:
        """Return the values for other rows, with -1 or NaN where there is none."""
        if not self.rowwise:
            raise FormulaError(
                f"{self.label!r} depends on the other rows of the data, so it cannot be computed "
                "for new rows. Use center(), scale() or fixed numbers, or make it a column."
            )
        result = self.result(frame)
        if self.levels is None:
            if isinstance(result, Categorical):
                raise DataError(
                    f"{self.label!r} was numeric in the fit, but here it has the values "
                    f"{listed(pd.unique(result.values))}."
                )
            return result
        raw = result.values if isinstance(result, Categorical) else result[:, 0]
        codes, found = sorted_codes(pd.Series(raw))
        known = {level: code for code, level in enumerate(self._stored_levels)}
        return np.array([*(known.get(level, -1) for level in found), -1])[codes]

    def reference(self, as_stored: bool) -> Any:
        """Return the level that the contrasts compare with, by its label or as in the data."""
        levels = self._stored_levels if as_stored else self.levels or []
        return levels[int(np.argmin(self.coding.any(axis=1)))]

    def undefined(self, values: Array) -> Mask:
        """Mark the rows where the factor has no usable value."""
        return np.any(~np.isfinite(values), axis=1) if self.levels is None else values < 0

    def result(self, frame: pd.DataFrame) -> Categorical | Floats:
        """Evaluate to labels or to rows by columns of numbers, before any coding."""
        result = self.expression.evaluate(frame)
        marked = isinstance(result, Categorical)
        values = result.values if marked else result
        if np.shape(values)[:1] != (len(frame),) or np.ndim(values) > (1 if marked else 2):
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
                "Convert it to a number, such as a year, or make it categorical with C()."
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

    def _same_in_parts(self, frame: pd.DataFrame, values: Array) -> bool:
        """Catch code such as ``x - x.mean()``, which would silently change on other rows."""
        key = values if values.ndim == 1 else values[:, 0]
        for row in {int(key.argmin()), int(key.argmax())}:
            try:
                again = self.attempt(frame[list(self.variables)].iloc[[row]].reset_index(drop=True))
            except (FormulaError, DataError):
                return False
            if not np.allclose(again[0], values[row], rtol=1e-9, atol=1e-12):
                return False
        return True


def _position(level: Any, levels: list[Any]) -> int:
    if level not in levels:
        raise ValueError(f"{level!r} is not a level")
    return levels.index(level)


def _is_indicator(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())
