"""Recognise rates, ages and follow-up in the wrong unit, and count what lies beyond the rates."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from survglm._base import Floats, amount, bad_rows, counted, plain, warn
from survglm._tables.lifelines import SLACK
from survglm._tables.rate_grid import is_calendar
from survglm._tables.reference import EARLIEST_YEAR, Bands
from survglm.errors import DataError, DataWarning

_OLDEST = 130
"""No one has lived so many years."""
_USUAL = 0.025
"""About the yearly death rate at 70, in any country."""
_PROBABILITY = re.compile(r"(n_?)?[qp]_?x?|prob.*|surv.*", re.IGNORECASE)
_UNITS = (
    "The rates are by years. Divide the time in Surv, by 365.25 for days or by 12 for months; "
    "or keep it and pass year_length=1 for days, 30.4375 for months."
)


def age_scale(scales: Mapping[str, Bands]) -> str | None:
    """Return the scale that is a human age in years, on which the checks of units rest."""
    ages = (
        name
        for name, bands in scales.items()
        if 40 <= bands.lower[-1] <= _OLDEST and not re.search("time|since|interval|fot", name)
    )
    return next(ages, None)


def _rate_at_70(values: Floats, scales: Mapping[str, Bands]) -> float:
    """Return the median rate of the ages 60 to 80, or NaN if the rates have none."""
    if (name := age_scale(scales)) is None:
        return np.nan
    ages = scales[name].lower[scales[name].codes]
    chosen = values[(ages >= 60) & (ages <= 80)]
    return float(np.median(chosen)) if len(chosen) else np.nan


def check_rates(values: Floats, scales: Mapping[str, Bands], rate: str, per: float) -> None:
    """Refuse rates that no population has, and warn of probabilities."""
    for name, bands in scales.items():
        if bands.lower[-1] > 3000:
            raise DataError(
                f"The rates' {name!r} reaches {amount(bands.lower[-1])}, so it seems to be in "
                "days. Give ages in years and periods as calendar years, with rates per year."
            )
    usual = _rate_at_70(values, scales)
    if usual > 1:
        likely = min(
            (100, 1000, 10_000, 100_000), key=lambda p: abs(np.log(usual * per / p / _USUAL))
        )
        raise DataError(
            f"The rate {rate!r} comes to {usual:.3g} deaths per person-year at about age 70, where "
            f"{_USUAL} is usual. It seems to be per {likely:,} person-years: pass per={likely}."
        )
    if usual > 0.8 and values.max() <= 1 and np.ptp(values):
        raise DataError(
            f"The rate {rate!r} is {usual:.3g} at about age 70, so it seems to be the probability "
            f"of surviving a year. The rate is minus its logarithm: -np.log(rates[{rate!r}])."
        )
    closed = not np.isnan(usual) and usual < 0.2 and values.max() == 1  # as a life table ends
    if _PROBABILITY.fullmatch(rate) or closed:
        warn(
            f"The rate {rate!r} seems to hold probabilities, which are not rates. From the "
            "probability q of dying within a year, the rate is -np.log(1 - q); from that of "
            "surviving, -np.log(p). A life table's column mx holds rates.",
            DataWarning,
        )


def check_death_rates(values: Floats, scales: Mapping[str, Bands], rate: str, per: float) -> None:
    """Warn of rates too low to be yearly deaths from all causes. A disease's may well be."""
    usual = _rate_at_70(values, scales)
    if 0 < usual < 1e-3:
        advice = "If it is per day, as in R's rate tables, pass per=1/365.25."
        if per > 1:
            advice = f"Check that it is per {amount(per)} person-years, as per= says."
        warn(
            f"The population's death rate {rate!r} comes to {usual:.3g} per person-year at about "
            f"age 70, where {_USUAL} is usual. {advice}",
            DataWarning,
        )


def check_paths(
    scales: Mapping[str, Bands],
    spans: Mapping[str, tuple[Floats, Floats]],
    labels: pd.Index,
    seen: bool,
) -> None:
    """Refuse impossible ages and years, and warn of those without rates.

    ``spans`` has each row's first and last value in years; ``seen`` says that it was reached.
    """
    age, beyond = age_scale(scales), []
    for name, bands in scales.items():
        first, last = spans[name]
        if name == age:
            _check_ages(name, first, last if seen else first, labels)
        elif is_calendar(bands):
            _check_years(name, first, last, labels)
        low, high = bands.lower[0], bands.upper[-1]
        if np.isinf(high) and name == age and np.isfinite(bands.certain[-1]):
            high = bands.certain[-1] if _ends(bands) else high
        for outside, side in (
            (first < low - SLACK, f"below {plain(low)} (from {first.min():.6g})"),
            (last > high + SLACK, f"above {plain(high)} (up to {last.max():.6g})"),
        ):
            if outside.any():
                beyond.append(f"{counted(outside.sum(), 'row')} with {name!r} {side}")
    if beyond:
        warn(
            f"Follow-up reaches beyond the population's rates: {'; '.join(beyond)}. The nearest "
            "rates are used there. If that is unexpected, check that ages and follow-up are in "
            "years.",
            DataWarning,
        )


def _ends(bands: Bands) -> bool:
    """Say whether the last age is as narrow as the others. After wider bands it is open: 85+."""
    return len(bands.lower) > 1 and (bands.lower[-1] < 80 or bands.lower[-1] - bands.lower[-2] <= 1)


def _check_ages(name: str, first: Floats, last: Floats, labels: pd.Index) -> None:
    if np.median(first) > _OLDEST:
        raise DataError(
            f"The people's {name!r} at entry is {np.median(first):,.0f} at the median, but the "
            "rates are by years of age. If it is in days, as R's survexp takes it, divide it by "
            "365.25; in months, by 12. If Surv holds ages, the age at time 0 is 0: "
            f"scales={{{name!r}: 0, ...}}."
        )
    if (wrong := (first < -SLACK) | (first > _OLDEST)).any():
        raise DataError(
            f"The people's {name!r} at entry is no age in years: {bad_rows(wrong, labels, first)}. "
            f"If Surv holds ages, the age at time 0 is 0: scales={{{name!r}: 0, ...}}."
        )
    if (last > _OLDEST + 20).mean() > 0.02 or (last > _OLDEST).mean() > 0.25:
        raise DataError(
            f"Follow-up would take {counted((last > _OLDEST).sum(), 'row')} past the age of "
            f"{_OLDEST}, and up to {last.max():,.0f}, so it seems to be in days or months. {_UNITS}"
        )


def _check_years(name: str, first: Floats, last: Floats, labels: pd.Index) -> None:
    if (wrong := (first < EARLIEST_YEAR) | (first > 3000)).any():
        raise DataError(
            f"The people's {name!r} at entry is no calendar year: {bad_rows(wrong, labels, first)}"
            ". Give years such as 1995.5, or dates, converted with pd.to_datetime."
        )
    if (last - first).max() > 2 * _OLDEST:
        raise DataError(
            f"Follow-up would last until the year {last.max():.0f}, so it seems to be in days or "
            f"months. {_UNITS}"
        )
