"""Each person's age and calendar year at time 0, from numbers or from dates."""

from collections.abc import Mapping

import numpy as np

from survglm._base import Floats
from survglm._followup import Calendar, Sample, read_times
from survglm._formula import Expression
from survglm._tables.rate_grid import is_calendar
from survglm._tables.reference import Bands
from survglm.errors import DataError

_YEAR = 365.25


def years_per_unit(calendar: Calendar, kind: str) -> float:
    """Return the length of the unit of follow-up, in the years that rates refer to."""
    days = _YEAR if calendar.exact else float(calendar.year_length)
    return 1.0 if kind == "number" and 365 <= days <= 366 else days / _YEAR


def read_origins(
    given: Mapping[str, Expression | float],
    scales: Mapping[str, Bands],
    sample: Sample,
    calendar: Calendar,
    kind: str,
    entry: Floats,
) -> dict[str, Floats]:
    """Return each scale's value at time 0, in years. On a line of dates, 0 is that line's."""
    years = calendar if calendar.exact else Calendar()
    read = {
        name: read_times(origin, sample, years)
        if isinstance(origin, Expression)
        else (np.full(len(sample), origin), "number")
        for name, origin in given.items()
    }
    period = next((name for name in scales if is_calendar(scales[name])), None)
    origins = {}
    for name, (values, form) in read.items():
        if kind == "date" and is_calendar(scales[name]):
            origins[name] = calendar.to_years(entry) - entry * years_per_unit(calendar, kind)
        elif kind == "date" and form != "date":
            raise DataError(
                f"Surv takes dates here, so the population's scale {name!r} needs the date at "
                "which it is 0, such as the date of birth. If you have its value at entry "
                "instead, write Surv(exit - entry, event)."
            )
        elif kind == "date":
            origins[name] = -values
        elif form != "date":
            origins[name] = values
        elif is_calendar(scales[name]):
            origins[name] = years.to_years(values)
        elif period is None:
            raise DataError(
                f"The population's scale {name!r} is given a date, but nothing says on which date "
                f'time 0 falls. Give their difference, as in {{"{name}": "diagnosed - born"}}.'
            )
        elif read[period][1] == "date":
            origins[name] = read[period][0] - values
        else:
            origins[name] = read[period][0] - years.to_years(values)
    return origins
