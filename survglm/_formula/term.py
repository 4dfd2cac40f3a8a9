"""A term learns from the data once, and then gives values for any rows."""

import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, bad_rows, listed, plain, warn
from survglm._formula.categorical import Categorical, is_ordered, unmarked
from survglm._formula.dates import Column
from survglm._formula.engines import reduced_coding
from survglm._formula.expression import Expression
from survglm._formula.frames import (
    as_fitted,
    as_series,
    column_type,
    is_numeric,
    level_positions,
    normalised,
    sorted_codes,
)
from survglm._formula.learning import State
from survglm._formula.margins import Grouping, Slope
from survglm._formula.transforms import MAX_COLUMNS
from survglm._storage import stored
from survglm.errors import DataError, DataWarning, FormulaError, TooLargeError

_SAMPLE = 64
_CROWD = 200
_CONSTANT = r"""[\d.]+(?![A-Za-z_.])|'[^'\\]*'|"[^"\\]*"|TRUE|FALSE|Inf|[-, ]"""
_COMMON = re.compile(
    rf"""_c\d+_ | \w+\ ?=(?!=) | {_CONSTANT} | [+*/<>=!()] | \b(and|or|not)\b
      | (\bin\ +)?c\(({_CONSTANT})*+\)
      | cut\(_c\d+_,\ ?(breaks\ ?=\ ?)?(?=c\(|\d)
      | (I|C|(as_)?factor|relevel|strata|ifelse|pmin|pmax|is_na|ns|bs|poly|scale|center)\(
      | (np\.)?(log(2|10|1p)?|exp|sqrt|abs)\(""",
    re.VERBOSE,
)
"""Arithmetic and the commonest functions, which need no trial."""


def has_learned(expression: Expression) -> bool:
    """Say whether any call in an expression keeps something from the data."""
    return any(expression.state.values())


def is_rowwise(expression: Expression, frame: pd.DataFrame, result: object) -> bool:
    """Evaluate rows in other company, and see whether they keep their values ``result``."""
    if expression.is_column or not expression.variables:
        return True
    if not expression.captured and not _COMMON.sub("", expression.code):
        return True
    frame, whole = frame[list(expression.variables)], _comparable(result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows in _companies(frame, whole):
            try:
                again = _comparable(expression.evaluate(frame.iloc[rows].reset_index(drop=True)))
            except (FormulaError, DataError):
                return False
            if not _same(np.asarray(again), np.asarray(whole.take(rows, axis=0))):
                return False
    return True


def _comparable(result: object) -> pd.DataFrame:
    values = unmarked(result)
    return pd.DataFrame([values] if pd.api.types.is_scalar(values) else values)


def _companies(frame: pd.DataFrame, whole: pd.DataFrame) -> Iterator[Ints]:
    """Yield a shuffled sample; each extreme alone; and each lost in a crowd of the other.

    The crowds move a mean or a quantile as far as it can go, which shows up a cap such as the
    99th percentile even if it binds in no row of the data.
    """
    mixed = np.random.default_rng(0).integers(len(frame), size=_SAMPLE)
    yield mixed
    pairs = set()
    for column in [whole.iloc[:, 0], *(frame[name] for name in frame)]:
        if not (is_numeric(column) or column.dtype.kind in "mM"):
            column = pd.Series(pd.factorize(column)[0])
        values = column.to_numpy()
        pairs.add(tuple(sorted((int(values.argmin()), int(values.argmax())))))
    for row in {row for pair in pairs for row in pair}:
        yield np.array([row])
    for low, high in pairs:
        yield np.repeat([low, high], [_CROWD, 1])
        yield np.repeat([high, low], [_CROWD, 1])


def _same(again: Array, before: Array) -> bool:
    if again.shape != before.shape:
        return False
    if {again.dtype.kind, before.dtype.kind} <= set("biuf"):
        return bool(np.allclose(again, before, rtol=1e-9, atol=1e-12, equal_nan=True))
    return bool((again.astype(str) == before.astype(str)).all())


_SUSPECT_LEVELS = 12

Rows = Sequence[Hashable]
_Columns: TypeAlias = pd.DataFrame | Mapping[str, pd.Series]
Values = Mapping[str, Array]
"""Evaluated factors by label: codes if categorical, else rows by columns of numbers."""


class Term(Protocol):
    """What stands between a formula's operators, as ``sex`` and ``ns(age, 3)`` in their product.

    Its values are codes of its ``levels`` or, if it has none, rows by columns of numbers.
    A `Design` multiplies them into a model matrix, and names the columns by the ``suffixes``.
    ``rows`` are the labels by which messages name the rows of a ``frame``.
    """

    label: str
    variables: tuple[str, ...]
    levels: list[Hashable] | None
    suffixes: list[str]

    def learn(self, frame: pd.DataFrame, rows: Rows, weights: Floats | None = None) -> Array:
        """Learn from the rows of the fit and their frequency weights; return the values there."""

    def evaluate(self, frame: pd.DataFrame, rows: Rows) -> Array:
        """Return the values for other rows, each from that row alone. This learns nothing."""


@stored(
    "factor",
    "label",
    "expression",
    "variables",
    "levels",
    "data_levels",
    "coding",
    "suffixes",
    "discrete",
    "rowwise",
    "types",
    "ordered",
)
class Factor(Term):
    """The `Term` of an expression: what was learned from the data, and no row of those data.

    A boolean is a 0/1 number under both engines. Levels that do not occur are left out.

    Attributes
    ----------
    data_levels : the levels as the data have them, before ``factor(labels=)``.
    coding : the contrasts, levels by columns.
    discrete : the levels, or both values of an indicator.
    rowwise : whether a row's value depends on that row alone, so that new rows can have one.
    types : those of the columns that it computes with, which new data are given.
    ordered : whether R would call it an ordered factor.
    is_constant : whether it had one value in all the rows that it learned from.
    """

    ordered = is_constant = False

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.label = expression.label
        self.variables = expression.variables
        self.levels: list[Hashable] | None = None
        self.data_levels: list[Hashable] = []
        self.coding: Floats = np.empty((0, 0))
        self.suffixes = [""]
        self.discrete: list[Hashable] = []
        self.rowwise = True
        self.types: dict[str, State] = {}

    def learn(self, frame: pd.DataFrame, rows: Rows, weights: Floats | None = None) -> Array:
        """Learn levels, knots and centres from ``frame``, and return the values there."""
        return self._learn_values(self.teach(frame, weights), frame, rows)

    def learn_column(self, column: pd.Series, rows: Rows) -> Array:
        """Do as `learn` for an expression that is a bare column, without the cost of a frame."""
        result = self._shaped(column, len(column))
        if not isinstance(result, Categorical):
            self.types = {self.variables[0]: column_type(column)}
        return self._learn_values(result, {self.variables[0]: column}, rows)

    def _learn_values(self, result: Categorical | Floats, frame: _Columns, rows: Rows) -> Array:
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
        self.is_constant = all((some == values[:1]).all() for some in (values[:64], values))
        return values

    @property
    def is_random(self) -> bool:
        """Say whether the levels are a random effect's groups. Any other group has the code -1."""
        return isinstance(self.expression, Grouping)

    def teach(self, frame: pd.DataFrame, weights: Floats | None = None) -> Categorical | Floats:
        """Let the expression learn from the rows of the fit, and return its `result` there."""
        raw = self.expression.evaluate(frame, weights)
        result = self._shaped(raw, len(frame))
        bare = self.expression.is_column or (self.is_random and self.expression.wraps_column)
        if not (isinstance(result, Categorical) and bare):
            columns = [raw] if self.expression.is_column else [frame[v] for v in self.variables]
            self.types = dict(zip(self.variables, map(column_type, columns), strict=True))
        self.rowwise = is_rowwise(self.expression, frame, raw)
        if not self.rowwise and weights is not None and (weights != 1).any():
            warn(
                f"{self.label!r} reads other rows without their frequency weights, so it may not "
                "be what it would be with the rows repeated.",
                DataWarning,
            )
        return result

    def recall(self, frame: pd.DataFrame, rows: Rows) -> Categorical | Floats:
        """Return the `result` for other rows, from what was learned and from each row alone."""
        if self.rowwise:
            state = self.expression.state
            known = {number for number in state if state[number]}
            result = self.result(self._as_fitted(frame, rows))
            # Nothing may learn from new rows, as would a median that 0.1.0 did not keep.
            self.rowwise = known.issuperset(number for number in state if state[number])
        if not self.rowwise:
            raise FormulaError(
                f"{self.label!r} depends on the other rows of the data, so it cannot be computed "
                "for new rows. Write it with mean(), quantile(), scale(), cut() and the like, "
                "which remember the fit, or make it a column; then fit again."
            )
        return result

    def _as_fitted(self, frame: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        try:
            return as_fitted(frame, self.types, rows) if self.types else frame
        except DataError:
            # Levels are checked later, against those in use, and a random effect takes new ones.
            if self.expression.wraps_column or isinstance(self.expression, Grouping | Slope):
                return frame
            raise

    def evaluate(self, frame: pd.DataFrame, rows: Rows) -> Array:
        """Return the values for other rows. An unseen level is an error."""
        values = self.attempt(frame, rows)
        if not self.is_random:
            self._require_defined(values, frame, rows)
        return values

    def attempt(self, frame: pd.DataFrame, rows: Rows | None = None) -> Array:
        """Return the values for other rows, with -1 or NaN where there is none."""
        if self.is_random and not set(self.variables) <= set(frame):
            return np.full(len(frame), -1)
        result = self.recall(frame, frame.index if rows is None else rows)
        if self.levels is None:
            if isinstance(result, Categorical):
                raise DataError(
                    f"{self.label!r} was numeric in the fit, but here it has the values "
                    f"{listed(pd.unique(result.values))}."
                )
            return result
        raw = result.values if isinstance(result, Categorical) else result[:, 0]
        return level_positions(as_series(raw), self.data_levels)

    def reference(self, as_stored: bool) -> Hashable:
        """Return the level that the contrasts compare with, by its label or as in the data."""
        levels = self.data_levels if as_stored else self.levels or []
        return levels[int(np.argmin(self.coding.any(axis=1)))]

    def undefined(self, values: Array) -> Mask:
        """Mark the rows where the factor has no usable value."""
        if self.levels is None:
            return np.any(~np.isfinite(values), axis=1)
        return (values < 0) & (not self.is_random)

    def result(self, frame: pd.DataFrame) -> Categorical | Floats:
        """Evaluate to labels or to rows by columns of numbers, before any coding."""
        return self._shaped(self.expression.evaluate(frame), len(frame))

    def _shaped(self, result: Column, rows: int) -> Categorical | Floats:
        marked = isinstance(result, Categorical)
        values = unmarked(result)
        shape = np.shape(values)
        if shape[:1] != (rows,) or len(shape) > (1 if marked else 2):
            raise FormulaError(
                f"{self.label!r} must give one value for each row. "
                "Everything that varies by row must be a column of the data."
            )
        if marked:
            return result
        if len(shape) == 2:
            return np.asarray(values, dtype=np.float64)
        column = as_series(values)
        if column.dtype == object and not column.hasnans:
            column = normalised(column)
        if is_numeric(column):
            return column.to_numpy(np.float64)[:, None]
        if pd.api.types.is_numeric_dtype(column.dtype):
            return column.to_numpy(np.float64, na_value=np.nan)[:, None]
        if column.dtype.kind in "mMc":
            raise DataError(
                f"{self.label!r} has the type {column.dtype}, which has no unit as a covariate. "
                "Write as.numeric(...) for days, convert it to a number such as a year, or make "
                "it categorical with C()."
            )
        return Categorical(column)

    def _learn_levels(self, marked: Categorical) -> Ints:
        column = as_series(marked.values)
        codes, found = sorted_codes(column)
        if self.expression.is_column and not isinstance(column.dtype, pd.CategoricalDtype):
            self._refuse_numbers_as_text(found)
        if len(found) > MAX_COLUMNS and not self.is_random:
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
            if marked.first not in self.levels:
                raise self._cannot_code(f"{marked.first!r} is not a level")
            pairs.insert(0, pairs.pop(self.levels.index(marked.first)))
        self.data_levels = [level for level, _ in pairs]
        self.levels = [name for _, name in pairs]
        self.ordered = is_ordered(marked, self.expression.is_column)
        try:
            if self.is_random:  # no contrasts, which for thousands of groups would be large
                self.coding, self.suffixes = np.empty((len(pairs), 0)), []
            else:
                self.coding, self.suffixes = reduced_coding(marked.contrast, self.levels)
        except Exception as error:  # the contrast may be the user's own
            raise self._cannot_code(str(error).rstrip(".")) from error
        if self.data_levels == found:
            return codes
        rank = np.full(len(found) + 1, -1)
        rank[[position[level] for level in self.data_levels]] = np.arange(len(pairs))
        return rank[codes]

    def _cannot_code(self, reason: str) -> FormulaError:
        return FormulaError(
            f"Cannot code {self.label!r}: {reason}. "
            f"The levels in the rows used are {listed(self.levels or [])}."
        )

    def _refuse_numbers_as_text(self, levels: list[Hashable]) -> None:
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

    def _require_defined(self, values: Array, frame: _Columns, rows: Rows) -> None:
        bad = self.undefined(values) if self.levels is None else values < 0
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


def _is_indicator(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())
