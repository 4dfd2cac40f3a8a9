"""Put numbers, dates and durations on one numeric line."""

import datetime
import functools
import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, plain, warn
from survglm._storage import stored
from survglm.errors import ArgumentError, DataWarning

_DAYS_BEFORE_1970 = 719_528  # counted from the year 0, so that every date is positive
_DAY = np.timedelta64(86_400_000_000, "us")
_LONGEST_LIFE = 150 * 365.25


def time_kind(values: pd.Series) -> str:
    """Classify normalised values as ``"date"``, ``"duration"`` or ``"number"``."""
    return {"M": "date", "m": "duration"}.get(values.dtype.kind, "number")


@stored("calendar")
@dataclass(frozen=True)
class Calendar:
    """Converts dates and durations to years of ``year_length`` days, or to calendar years.

    In calendar years a day of the month has the same place in every year, so that the difference
    of two dates is a whole number on each birthday, and all time scales still run at one pace.
    """

    year_length: float | str = 365.25

    def __post_init__(self) -> None:
        length = self.year_length
        if not self.exact and not (isinstance(length, numbers.Real) and 0 < float(length) < np.inf):
            raise ArgumentError(
                f'year_length must be a positive number of days, or "calendar", not {length!r}.'
            )

    @property
    def exact(self) -> bool:
        """Whether years run from birthday to birthday."""
        return isinstance(self.year_length, str) and self.year_length == "calendar"

    @property
    def _length(self) -> float:
        return 365.25 if self.exact else float(self.year_length)

    def _from_days(self, days: Floats) -> Floats:
        """Calendar years are linear in days between the points that `_leap_days` lists."""
        return np.interp(days, *_leap_days()) if self.exact else days / self._length

    def _to_days(self, times: Floats) -> Floats:
        return np.interp(times, *_leap_days()[::-1]) if self.exact else times * self._length

    @property
    def unit(self) -> str:
        """The unit of time in words."""
        if self.exact:
            return "calendar years"
        return "days" if self.year_length == 1 else f"years of {plain(self.year_length)} days"

    def check_unit(self, longest: float, label: str) -> None:
        """Warn if times about to be added to dates look like days or months, not years."""
        if longest * self._length > _LONGEST_LIFE:
            warn(
                f"On a calendar scale {label!r} is read as {self.unit}, and it reaches "
                f"{longest:.6g}. If it is in days, pass year_length=1; in months, 30.4375.",
                DataWarning,
            )

    def times(self, values: pd.Series) -> Floats:
        """Convert a normalised column."""
        kind = time_kind(values)
        if kind == "number":
            return values.to_numpy(np.float64)
        if kind == "duration":
            return values.to_numpy("timedelta64[us]") / _DAY / self._length
        since = values.to_numpy("datetime64[us]") - np.datetime64(0, "us")
        return self._from_days(since / _DAY + _DAYS_BEFORE_1970)

    def point(self, value: object, dates: bool, argument: str) -> float:
        """Convert one cut or time. On a line of dates, the number 2000 is 1 January 2000."""
        if isinstance(value, datetime.timedelta | np.timedelta64) and not dates:
            return float(self.times(pd.Series([pd.Timedelta(value)]))[0])
        if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
            if np.isnan(float(value)):
                raise ArgumentError(f"{argument} holds a missing value.")
            if not dates or np.isinf(float(value)):
                return float(value)
            if 1000 <= float(value) < 3000:
                return float(self.from_years(np.array([float(value)]))[0])
        elif dates and isinstance(value, str | datetime.date | np.datetime64):
            try:
                day = pd.to_datetime(value, format="ISO8601").tz_localize(None)
                return float(self.times(pd.Series([day]))[0])
            except (ValueError, AttributeError):
                pass
        wanted = "dates (such as '2000-01-31') or calendar years" if dates else "numbers"
        raise ArgumentError(f"{argument} must hold {wanted} on this time scale, not {value!r}.")

    def dates(self, times: Floats) -> Array:
        """Turn points on a line of dates back into dates, to the second."""
        seconds = np.round((self._to_days(times) - _DAYS_BEFORE_1970) * 86_400)
        return seconds.astype(np.int64).astype("datetime64[s]")

    def date(self, time: float) -> str:
        """Write a point on a line of dates."""
        return str(self.dates(np.array([time]))[0]).removesuffix("T00:00:00")

    def to_years(self, times: Floats) -> Floats:
        """Express points on a line of dates as decimal years: 2000.0 is 1 January 2000."""
        years, starts = self._new_years()
        line = self._to_days(times) if self.exact else times
        return np.where(np.isfinite(times), np.interp(line, starts, years), times)

    def from_years(self, decimal_years: Floats) -> Floats:
        """Invert ``to_years``."""
        years, starts = self._new_years()
        line = np.interp(decimal_years, years, starts)
        return self._from_days(line) if self.exact else line

    def _new_years(self) -> tuple[Floats, Floats]:
        """Return years and their starts: in days for calendar years, or else on the line."""
        years = np.arange(1000, 3001)
        days = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
        return years.astype(np.float64), (days + _DAYS_BEFORE_1970) / (
            1 if self.exact else self._length
        )


@functools.cache
def _leap_days() -> tuple[Floats, Floats]:
    """Return each 28 February and 1 March, in days and in calendar years.

    Day k of a common year (from 0) stands at year + k/365, so these two are at 58/365 and 59/365.
    In a leap year 28 and 29 February share that step, and every other day keeps its place.
    """
    years = np.arange(10_001)
    january = (years - 1970).astype("datetime64[Y]").astype("datetime64[M]")
    days = [january.astype("datetime64[D]") + 58, (january + 2).astype("datetime64[D]")]
    places = years[:, None] + np.array([58, 59]) / 365
    return np.column_stack(days).astype(np.float64).ravel() + _DAYS_BEFORE_1970, places.ravel()
