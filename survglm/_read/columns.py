"""Decide what each column of text holds: numbers, dates, yes and no, or labels."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._base import Array, Mask, listed, warn
from survglm._read.cells import Column
from survglm._read.dates import iso_dates, possible_orders, read_dates, warn_if_dates, written
from survglm._read.numbers import Readings, is_identifier, settle, warn_if_merged, whole_if_possible
from survglm._read.options import Needed, ReadOptions, every
from survglm.errors import DataError, DataWarning

MISSING = [
    *("NA", "N/A", "n/a", "N/a", "n.a.", "N.A.", "<NA>", ".", "NaN", "nan", "NAN", "NaT"),
    *("NULL", "null", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
    *("#SPILL!", "#CALC!", "#NV", "#WERT!", "#VALEUR!", "._"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"),
]
_YES = {"yes", "true", "oui", "vrai", "ja", "wahr", "sí", "si", "sì", "sim", "verdadero"}
_NO = {"no", "false", "non", "faux", "nein", "falsch", "nee", "nej", "não", "falso"}
_UNIT = re.compile(r"([$€£¥]?) ?([-+]?\d[\d.,]*)( ?[%€£$]| [^\W\d][\w/²]*|kg|cm|mm|mg|g|yrs?|y)?")
_BOOKKEEPING = re.compile(r"\( ?\d[\d., ]*\)|\d[\d., ]*[-−]")
_LIMIT = r"\s*([-+]?inf|[-+]?[\d.]+(?:e[-+]?\d+)?|\d{4}-\d\d-\d\d)\s*"
_INTERVAL = re.compile(rf"[(\[]{_LIMIT},{_LIMIT}[)\]]", re.I)


@dataclass
class ColumnTypes:
    """Converts columns, and remembers the decimal marks and date orders that they prove."""

    options: ReadOptions
    sep: str | None
    marks: set[str] = field(default_factory=set)
    orders: set[str] = field(default_factory=set)

    def values(
        self, columns: list[Column], needed: Needed = every, remark: bool = True
    ) -> dict[str, object]:
        """Convert every column. One that is at fault, but not needed, stays as it is written."""

        def attempt(column: Column, step: Callable[[], object]) -> object:
            try:
                return step()
            except DataError:
                if needed(column.name):
                    raise
                return _as_written(column)

        steps = [attempt(c, partial(self._examined, c, remark and needed(c.name))) for c in columns]
        pairs = zip(columns, steps, strict=True)
        return {c.name: attempt(c, s) if callable(s) else s for c, s in pairs}

    def _examined(self, column: Column, remark: bool) -> object:
        """Return the values, or the step that gives them once every column has been seen."""
        name, options = column.name, self.options
        known = [] if name in options.text else MISSING
        column = column.without(column.among([*known, *options.missing_words(name)]))
        if name in options.text:
            return _as_written(column)
        if name in options.numeric or not len(column.values):
            (column, readings), remark = forced_numbers(column), False
        elif is_identifier(column):
            return _as_written(column)
        elif (moments := iso_dates(column)) is not None:
            return moments
        else:
            readings = Readings.of(column.values)
        if name in options.numeric or readings.valid.all():
            self.marks |= readings.marks
            return partial(self._numbers, column, readings, remark)
        shapes = [written(value) for value in column.values]
        if all(shapes):
            dates = [shape for shape in shapes if shape]
            self.orders |= orders if len(orders := possible_orders(dates)) == 1 else set()
            return partial(read_dates, column, dates, options, self.orders)
        _refuse_strays(column, np.array([shape is not None for shape in shapes]), "dates")
        _refuse_strays(column, readings.valid, "numbers")
        _refuse_units(column)
        truth = _truth(column)
        return labels(column, options) if truth is None else truth

    def _numbers(self, column: Column, readings: Readings, remark: bool) -> object:
        values = settle(column, readings, self.options.decimal, self.marks, self.sep)
        values[np.isin(values, self.options.missing_numbers(column.name))] = np.nan
        if remark:
            warn_if_dates(column, values)
            warn_if_merged(column, values)
        return whole_if_possible(column.spread(values, np.nan))


def _as_written(column: Column) -> Array:
    return column.spread(np.array(list(map(str, column.values)), dtype=object), np.nan)


def forced_numbers(column: Column) -> tuple[Column, Readings]:
    """Read a column that the user calls numeric: without a shared unit, and words as missing."""
    if (bare := _without_unit(column)) is not None:
        column = column.renamed(bare)
    readings = Readings.of(column.values)
    if not readings.valid.all():
        _refuse_negatives(column)
        warn(
            f"In the column {column.name!r}, what is not a number was read as missing: "
            f"{column.show(~readings.valid)}.",
            DataWarning,
        )
    return column, readings


def _refuse_negatives(column: Column) -> None:
    """Refuse (3.7) and 3.7-. Read as missing, they would take just the lowest values away."""
    marked = np.array([bool(_BOOKKEEPING.fullmatch(value)) for value in column.values])
    if marked.any():
        raise DataError(
            f"The column {column.name!r} may hold negative numbers as bookkeepers write them: "
            f"{column.show(marked)}. If so, save them with a minus sign in front. If not, pass "
            f"text={column.name!r} to keep them as labels, or list them in missing=."
        )


def _without_unit(column: Column) -> list[str] | None:
    """Return the values without their unit, if those that have one all have the same."""
    parts = [_UNIT.fullmatch(value) for value in column.values]
    units = {(part[1], (part[3] or "").strip()) for part in parts if part} - {("", "")}
    if len(units) != 1:
        return None
    pairs = zip(parts, column.values, strict=True)
    return [part[2] if part and part[2] != value else value for part, value in pairs]


def _refuse_units(column: Column) -> None:
    """Refuse many measurements with a unit. A few, such as doses, are fair labels."""
    measured = np.array([bool(_UNIT.fullmatch(value)) for value in column.values])
    if measured.sum() > max(10, len(measured) / 2):
        raise DataError(
            f"The column {column.name!r} holds numbers with a unit: {column.show(measured, 3)}. "
            f"Pass numeric={column.name!r} to drop a unit that they all share, or "
            f"text={column.name!r} to keep them as labels."
        )


def _refuse_strays(column: Column, fitting: Mask, kind: str) -> None:
    """Refuse a column that is mostly numbers, or mostly dates, but not wholly."""
    counts, name = column.counts(), column.name
    many = fitting.sum() > max(10, len(fitting) / 4)
    dashes = fitting.any() and not any(map(str.isalnum, "".join(column.values[~fitting])))
    many |= dashes
    if not many and 2 * fitting.sum() < len(fitting) and 2 * counts[fitting].sum() < counts.sum():
        return
    strays = column.values[~fitting]
    ways = []
    if len(strays) <= 5:
        ways.append(f"missing={{{name!r}: [{listed(strays)}]}} if that means missing")
    if kind == "numbers":
        _refuse_negatives(column)
        if not any(value[0] in "<>≤≥" for value in strays):  # these are known to be extreme
            ways.append(f"numeric={name!r} to read every word as missing")
    rows = column.rows[column.spread(~fitting, False)]
    if len(rows) == 1:
        ways.append(f"skip={rows[0]} if the row is not data")
    ways.append(f"text={name!r} if the column holds labels")
    raise DataError(
        f"The column {name!r} holds {kind}, except in {column.show(~fitting)}. "
        f"Correct the file, or pass {', or '.join(ways)}."
    )


def _key(value: str) -> str:
    """Return a label without its case, its letters' width and a closing full stop."""
    return unicodedata.normalize("NFKC", value).casefold().removesuffix(".")


def _truth(column: Column) -> ArrayLike | None:
    """Return yes and no as booleans, or None if the column holds anything else."""
    if len(column.values) > 30:
        return None
    keys = [_key(value) for value in column.values]
    found = set(keys)
    letters = {"y", "n"} if found & {"y", "yes"} else {"t", "f"} if found & {"t", "true"} else set()
    if not found <= _YES | _NO | letters or found == {"t"}:
        return None
    truth = column.spread(np.array([key in _YES | {"y", "t"} for key in keys]), False)
    absent = column.codes < 0
    return pd.arrays.BooleanArray(truth, absent) if absent.any() else truth


def labels(column: Column, options: ReadOptions) -> ArrayLike:
    """Return text with one spelling per level, or intervals as categories in order."""
    if (intervals := in_time_order(column)) is not None:
        return intervals
    codes, keys = pd.factorize(np.array([_key(value) for value in column.values], dtype=object))
    if len(keys) < len(codes) and options.case != "keep":
        if options.case is None:
            clash = np.flatnonzero(codes == np.flatnonzero(np.bincount(codes) > 1)[0])[:3]
            places = [column.show(np.arange(len(codes)) == i, 1) for i in clash]
            raise DataError(
                f"The column {column.name!r} has labels that differ only in case, width or a "
                f"full stop: {' and '.join(places)}. Pass case='merge' if they mean the same, or "
                f"case='keep' (text={column.name!r} for this column alone) if they do not."
            )
        by_count = np.argsort(-column.counts(), kind="stable")
        commonest = by_count[np.unique(codes[by_count], return_index=True)[1]]
        column = column.renamed(column.values[commonest[codes]])
    return _as_written(column)


def in_time_order(column: Column) -> pd.Categorical | None:
    """Return labels such as ``(40, 50]`` as ordered categories, or None for other text."""
    if not len(column.values) or not all(map(_INTERVAL.fullmatch, column.values)):
        return None

    def limits(label: str) -> list[float]:
        ends = [end.strip() for end in label[1:-1].split(",")]
        return [float(re.sub(r"(?<=\d)-", "", end)) for end in ends]

    try:
        order = sorted(column.values, key=limits)
    except ValueError:
        return None
    return pd.Categorical(column.spread(column.values, np.nan), order, ordered=True)
