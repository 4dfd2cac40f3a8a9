"""Read dates in their usual spellings."""

import datetime
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Mask, warn
from survglm._read.cells import Column
from survglm._read.options import ReadOptions
from survglm.errors import DataError, DataWarning

_MONTH_NAMES = (
    "january janvier januar enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:t|,? |:)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([-+])(\d\d):?(\d\d)?)?$"
)
_DIGITS = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_DAY_FIRST = re.compile(r"(\d{4}|\d\d?)(?:st|nd|rd|th|er)?[-/. ]*([a-z]+)[-/., ]*(\d{4}|\d\d)")
_MONTH_FIRST = re.compile(r"([a-z]+)[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d+)?)?", re.ASCII)
_DATE_NAME = re.compile(
    r"(?<!up)(?<!candi)date|dat(o|um)|fecha|(?<![a-z])(dob|dod|dt|born)(?![a-z])", re.I
)
_SERIAL_DAYS, _RUN_TOGETHER = (10_000, 60_000), (1800_01_01, 2100_01_01)
_OPEN_YEARS = (2999, 3000, 4000, 4712, 5999, 8888, 9000, 9998, 9999)
_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class WrittenDate:
    """A date's three fields, their order if the spelling shows it, and its clock in seconds."""

    fields: tuple[str, str, str]
    order: str | None
    clock: float = 0.0
    offset: int = 0

    def day(self, order: str, first_year: int) -> datetime.date | None:
        """Return the date under an order of fields, if there is one."""
        parts = dict(zip(self.order or order, self.fields, strict=True))
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year = first_year + (year - first_year) % 100
        try:
            day = datetime.date(year, int(parts["m"]), int(parts["d"]))
        except ValueError:
            return None
        return day if 1677 < year < 2262 and np.isfinite(self.clock) else None


def written(value: str) -> WrittenDate | None:
    """Take a value apart if it has the shape of a date."""
    if not 6 <= len(value) <= 45:
        return None
    if not value.isascii():
        letters = unicodedata.normalize("NFKD", re.sub("[年月]", "-", value).removesuffix("日"))
        value = "".join(c for c in letters if not unicodedata.combining(c))
    value = _WEEKDAY.sub("", value.lower()).replace(" de ", " ")
    clock, offset = 0.0, 0
    if time := _CLOCK.search(value):
        hour, minute, second = int(time[1]), int(time[2]), float(time[3] or 0)
        hour = hour % 12 + 12 * (time[4] == "pm") if time[4] else hour
        possible = hour <= 24 and minute < 60 and second < 61
        clock = hour * 3600 + minute * 60 + second if possible else np.nan
        if time[5]:
            offset = int(time[5] + "1") * (int(time[6]) * 3600 + int(time[7] or 0) * 60)
        value = value[: time.start()]
    if (m := _DIGITS.fullmatch(value)) and (len(m[1]) == 4 or len(m[4]) > 1):
        return WrittenDate((m[1], m[3], m[4]), "ymd" if len(m[1]) == 4 else None, clock, offset)
    if (m := _DAY_FIRST.fullmatch(value)) and m[2] in _MONTHS:
        order = "ymd" if len(m[1]) == 4 else "dmy"
        return WrittenDate((m[1], str(_MONTHS[m[2]]), m[3]), order, clock, offset)
    if (m := _MONTH_FIRST.fullmatch(value)) and m[1] in _MONTHS:
        return WrittenDate((str(_MONTHS[m[1]]), m[2], m[3]), "mdy", clock, offset)
    return None


def iso_dates(column: Column) -> Array | None:
    """Read a column that is wholly in ISO 8601 at once, or return None."""
    if not all(map(_ISO.fullmatch, column.values)):
        return None
    moments = pd.to_datetime(column.values, format="ISO8601", errors="coerce")
    if moments.isna().any() or not 1677 < moments.year.min() <= moments.year.max() < 2262:
        return None
    return column.spread(moments.to_numpy("datetime64[ns]"), "NaT")


def _impossible(dates: list[WrittenDate], order: str) -> Mask:
    return np.array([date.day(order, 2000) is None for date in dates], dtype=bool)


def possible_orders(dates: list[WrittenDate]) -> set[str]:
    """Return the orders of fields under which every date exists."""
    return {order for order in _ORDERS if not _impossible(dates, order).any()}


def read_dates(
    column: Column, dates: list[WrittenDate], options: ReadOptions, elsewhere: set[str]
) -> Array:
    """Return a date for each row, in the one order of fields that the file allows."""
    name = column.name
    endless = np.array([max(map(int, date.fields)) in _OPEN_YEARS for date in dates])
    if endless.any():
        mark = column.values[endless][0]
        raise DataError(
            f"The column {name!r} has an open-ended date in {column.show(endless)}. Replace it "
            f"with the day on which follow-up ended: in the file, or pass missing={mark!r} and "
            "then fill the gaps with that day. Left missing, those people would be dropped."
        )
    orders = possible_orders(dates) & ({options.dates} if options.dates else set(_ORDERS))
    if not orders:
        order = options.dates or min(_ORDERS, key=lambda o: _impossible(dates, o).sum())
        bad = _impossible(dates, order)
        raise DataError(
            f"The column {name!r} holds dates, but {column.show(bad)} cannot be one between 1678 "
            f"and 2261 in the order {order!r}. Correct the file, or pass dates= for another "
            f"order, missing={column.values[bad][0]!r} or text={name!r}."
        )
    if len(elsewhere) == 1 and elsewhere <= orders:
        orders = elsewhere
    order = min(orders)
    unclear = np.array([len({date.day(o, 2000) for o in orders}) > 1 for date in dates])
    if unclear.any():
        choices = " or ".join(f"dates={o!r}" for o in sorted(orders))
        raise DataError(
            f"The order of day, month and year in the column {name!r} is unclear: "
            f"{column.show(unclear)}. Pass {choices}, or text={name!r} if these are not dates."
        )
    short = np.array([len(d.fields[(d.order or order).index("y")]) == 2 for d in dates])
    if short.any() and options.first_year is None:
        raise DataError(
            f"The column {name!r} has years of two digits, so the century is unclear: "
            f"{column.show(short)}. Pass the earliest year that they can mean, as in "
            f"first_year=1930 for 1930 to 2029, or text={name!r} if these are not dates."
        )
    days = [date.day(order, options.first_year or 2000) for date in dates]
    if (absent := np.array([day is None for day in days])).any():
        raise DataError(
            f"With first_year={options.first_year}, the column {name!r} has impossible dates in "
            f"{column.show(absent)}."
        )
    zones = len({date.offset for date in dates}) > 1
    micro = np.array([round((date.clock - zones * date.offset) * 1e6) for date in dates])
    moments = np.array(days, dtype="datetime64[D]") + micro.astype("timedelta64[us]")
    return column.spread(moments.astype("datetime64[ns]"), "NaT")


def warn_if_dates(column: Column, values: Floats) -> None:
    """Warn of numbers that are named like dates, and lie where days or 20200131 would."""
    known = values[np.isfinite(values)]
    if not len(known) or not _DATE_NAME.search(column.name):
        return
    middle = np.median(known)
    if _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1]:
        how = "unit='D', origin='1899-12-30') for Excel's days; Stata and SAS count from 1960"
    elif _RUN_TOGETHER[0] < middle < _RUN_TOGETHER[1]:
        how = "format='%Y%m%d'), since their differences are not days"
    else:
        return
    warn(
        f"The column {column.name!r} looks like dates, but was read as numbers: "
        f"{column.show(np.isfinite(values), 1)}. Convert them with pd.to_datetime(..., {how}. "
        f"To keep the numbers, read the file with numeric={column.name!r}.",
        DataWarning,
    )
