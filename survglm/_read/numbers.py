"""Read numbers written with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Mask, warn
from survglm._read.cells import Column, StoredNumber
from survglm.errors import DataError, DataWarning

_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_INFINITE = re.compile(r"[-+]?(inf|Inf|INF|[Ii]nfinity|∞)")
_CODE_NAME = re.compile(
    r"\b(\w*(fam|pat|subj|pers|pair|twin|ind)id|p?id|ident\w*|code|no|nr|icd|fam(ily)?|pair"
    r"|person|patient|subject|household|cluster)\b"
)
_MEASURE_NAME = re.compile(
    r"\b(age(at|in|out|dx|onset)?\w?|alter|edad|\w*time|dur(ation)?|(day|week|month|year)s|yrs|pyrs?"
    r"|entry|exit|onset|exposure|weight|height|bmi|[sd]bp|dose|score|count|deaths|events|cases)\b"
)


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")


@dataclass(frozen=True)
class Readings:
    """Each distinct value with a decimal point and with a decimal comma; NaN if impossible."""

    point: Floats
    comma: Floats

    @classmethod
    def of(cls, values: Array) -> "Readings":
        """Read the values both ways."""
        point, comma = np.full((2, len(values)), np.nan)
        todo: Iterable[int] = range(len(values))
        if not _NOT_PLAIN.search("\n".join(values)):
            try:
                point = values.astype(np.float64)
            except ValueError:
                pass
            else:  # only a value with one to three digits and three decimals has two readings
                dotted = np.array(["." in v and type(v) is str for v in values], dtype=bool)
                comma = np.where(dotted, np.nan, point)
                todo = [i for i, value in enumerate(values) if value[-4:-3] == "."]
        for i in todo:
            value = values[i]
            if not value.isascii() and not re.search("[²³¹⁰-₟¼-¾]", value):
                value = unicodedata.normalize("NFKC", value).replace("−", "-")
            if isinstance(value, StoredNumber) or _INFINITE.fullmatch(value):
                point[i] = comma[i] = float(value.replace("∞", "inf"))
                continue
            if _POINT.fullmatch(value):
                point[i] = float(value.translate(_FROM_POINT))
            if _COMMA.fullmatch(value):
                comma[i] = float(value.translate(_FROM_COMMA))
        return cls(point, comma)

    @property
    def valid(self) -> Mask:
        """Which values are numbers."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    def only(self, mark: str) -> Mask:
        """Mark the values that are numbers with this decimal mark alone."""
        return self.valid & np.isnan(self.comma if mark == "." else self.point)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that the values prove."""
        return {mark for mark in ".," if self.only(mark).any()}


def settle(
    column: Column, readings: Readings, given: str | None, elsewhere: set[str], sep: str | None
) -> Floats:
    """Choose the decimal mark: the user's, the column's own, or that of the other columns."""
    marks = readings.marks
    two_ways = readings.valid & (readings.point != readings.comma)
    two_ways &= ~readings.only(".") & ~readings.only(",")
    if given is None and len(marks) == 2:
        raise DataError(
            f"The column {column.name!r} has a decimal point in "
            f"{column.show(readings.only('.'), 1)} and a decimal comma in "
            f"{column.show(readings.only(','), 1)}. Pass decimal='.' or decimal=',' to read each "
            f"as it stands and values like 1,234 with that mark, or text={column.name!r}."
        )
    if sep == "," and elsewhere == {","}:  # such a file's own mark is in doubt
        elsewhere, sep = set(), ";"
    marks = {given} if given else marks or elsewhere
    if not marks and two_ways.any() and _plainly_points(column, readings, two_ways, sep):
        marks = {"."}
    # Beside other columns of each kind, a comma-separated file's points are still decimal.
    if len(marks) == 2 and sep == "," and _plainly_points(column, readings, two_ways, sep):
        marks = {"."}
    if len(marks) != 1 and two_ways.any():
        i = np.flatnonzero(two_ways)[0]
        raise DataError(
            f"The column {column.name!r} can be read in two ways in {column.show(two_ways)}: "
            f"{column.values[i]!r} is {readings.point[i]:.12g} with decimal='.', and "
            f"{readings.comma[i]:.12g} with decimal=','. Pass one of them."
        )
    first, second = readings.point, readings.comma
    if marks == {","}:
        first, second = second, first
    return np.where(np.isnan(first), second, first)


def _plainly_points(column: Column, readings: Readings, two_ways: Mask, sep: str | None) -> bool:
    """Say whether 1.234 has its usual meaning: not among semicolons, and not beside 987."""
    if sep == ";" or not all(_GROUPED.fullmatch(value) for value in column.values[two_ways]):
        return False
    return sep == "," or not (np.abs(readings.point[~two_ways]) >= 100).any()


def is_identifier(column: Column) -> bool:
    """Say whether codes would lose something as numbers: zeros, or their last places."""
    values = column.values
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]", " ", column.name).lower()
    digits, coded = "".join(values), _CODE_NAME.search(words)
    if coded and "." in digits and all(re.fullmatch(r"\d+(\.\d+)?", v) for v in values):
        return bool(_merged(column, values.astype(np.float64)).any())
    if not (digits.isascii() and digits.isdecimal()):
        return False
    if max(map(len, values)) > 15:
        return True
    padded = [value for value in values if value[0] == "0" and len(value) > 1]
    if not padded:
        return False
    if _MEASURE_NAME.search(words) and not coded:  # as the ages 045 and 102
        return False
    aligned = min(map(len, values)) >= min(map(len, padded))
    if max(map(len, values)) == 2 and column.counts().max() > 1:  # months or ages, as 01 to 12
        aligned = False
    return aligned or len({int(value) for value in values}) < len(values)


def _merged(column: Column, numbers: Floats) -> Mask:
    """Mark the spellings, such as 1.1 and 1.10, of the first decimal that has several."""
    same = np.flatnonzero(pd.Series(numbers).duplicated(keep=False))
    same = same[np.array([bool(re.fullmatch(r"\d+\.\d+", v)) for v in column.values[same]], bool)]
    same = same[pd.Series(numbers[same]).duplicated(keep=False).to_numpy()]
    return np.isin(np.arange(len(numbers)), same[numbers[same] == numbers[same[:1]]])


def warn_if_merged(column: Column, numbers: Floats) -> None:
    """Warn of what may be two ids, and has become one number."""
    merged = np.flatnonzero(_merged(column, numbers))[:2]
    if len(merged):
        places = [column.show(np.arange(len(numbers)) == i, 1) for i in merged]
        warn(
            f"In the column {column.name!r}, {' and '.join(places)} were read as the same number. "
            f"Pass text={column.name!r} if they are different codes, or numeric={column.name!r} "
            "to confirm it.",
            DataWarning,
        )


def whole_if_possible(numbers: Array) -> Array:
    """Return integers if all the numbers are whole, however they were stored or added up."""
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers
