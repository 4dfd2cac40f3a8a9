"""A population's rates as a complete grid, and the stratum of it that each person is in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, bad_rows, counted, listed, patterns, quoted
from survglm._formula import get_column
from survglm._tables.reference import (
    EARLIEST_YEAR,
    Bands,
    above,
    band_limits,
    read_bands,
    refuse_repeats,
    value_codes,
)
from survglm.errors import DataError


def read_scale(rates: pd.DataFrame, name: str) -> Bands:
    """Read one time scale of the rates, whose bands must follow each other without a gap."""
    stem = name.removesuffix("_start")
    if f"{stem}_start" not in rates.columns:
        gaps = get_column(rates, name, "time column of the rates").isna().to_numpy()
        if gaps.any():
            raise DataError(f"The rates' {name!r} is missing in {bad_rows(gaps, rates.index)}.")
    limits = read_bands(rates, name)
    if limits is None:
        raise DataError(
            f"The rates' {name!r} must hold the lower limit of each band, as a number, not "
            f"{listed(rates[name].unique(), 3)}."
        )
    bands = band_limits(name, limits)
    lower = bands.lower
    if limits[1] is not None:
        skips = above(bands.upper[:-1]) < lower[1:]
    else:  # among equal bands, one that is wider has lost its neighbour
        widths = np.diff(lower)
        around = np.concatenate([widths[1:2], widths, widths[-2:-1]])
        skips = np.zeros(len(widths), dtype=bool)
        if len(widths) > 3:
            skips = np.isclose(around[:-2], around[2:]) & (widths > 1.5 * around[2:])
            skips &= np.isclose(around[2:], np.median(widths))
            skips[[0, -1]] = False
    if skips.any():
        raise DataError(
            f"The rates' {name!r} skips from the band at {quoted(lower[:-1][skips][0])} to the one "
            f"at {quoted(lower[1:][skips][0])}. Add the rates between. If the band does reach so "
            f"far, say so in a column '{stem}_stop' of upper limits: 55 for ages 50 to 54."
        )
    if limits[1] is None and len(lower) == 1 and lower[0] >= EARLIEST_YEAR:
        return bands._replace(upper=lower + 1)
    return bands


def is_calendar(bands: Bands) -> bool:
    """Say whether a scale is one of calendar years."""
    return bool(bands.lower[-1] >= EARLIEST_YEAR)


def match_strata(people: pd.DataFrame, labels: pd.Index, rates: pd.DataFrame) -> tuple[Ints, Ints]:
    """Number the strata of the people's columns. Rates that no one needs get -1."""
    keys = []
    for name in people.columns:
        gaps = rates[name].isna().to_numpy()
        if gaps.any():
            raise DataError(f"The rates' {name!r} is missing in {bad_rows(gaps, rates.index)}.")
        ours, theirs = value_codes(people[name], rates[name], "data")
        absent = ~np.isin(ours, theirs)
        if absent.any():
            raise DataError(
                f"The rates have no {name!r} of {listed(people[name][absent].unique())} "
                f"({counted(absent.sum(), 'row')} of the data); theirs are "
                f"{listed(rates[name].unique())}. Recode one of them, with map or replace."
            )
        keys.append(np.concatenate([ours, theirs]))
    found = patterns(keys, len(people) + len(rates))
    ours, theirs = np.split(found.codes, [len(people)])
    absent = np.bincount(theirs, minlength=found.size)[ours] == 0
    if absent.any():
        shown = bad_rows(absent, labels, *(people[name] for name in people.columns))
        raise DataError(f"The rates lack the combination of {listed(people.columns)} in {shown}.")
    used = np.bincount(ours, minlength=found.size) > 0
    numbers = np.where(used, np.cumsum(used) - 1, -1)
    return numbers[ours], numbers[theirs]


def fill_grid(
    rates: pd.DataFrame,
    values: Floats,
    rate: str,
    keys: Sequence[str],
    strata: Ints,
    scales: dict[str, Bands],
) -> Floats:
    """Lay out the rates by stratum and band. Each place must be filled exactly once."""
    used = strata >= 0
    shape = (int(strata.max()) + 1, *(len(bands.lower) for bands in scales.values()))
    places = np.ravel_multi_index([strata[used], *(b.codes[used] for b in scales.values())], shape)
    counts = np.bincount(places, minlength=int(np.prod(shape)))
    names = [*keys, *(name if name in rates.columns else f"{name}_start" for name in scales)]
    refuse_repeats(counts[places] > 1, rates[used], names, rate)
    if not counts.all():
        stratum, *bands = np.unravel_index(np.argmin(counts), shape)
        example = rates.iloc[int(np.argmax(strata == stratum))]
        cell = [f"{name} {quoted(example[name])}" for name in keys]
        cell += [
            f"{n} {quoted(s.lower[b])}" for (n, s), b in zip(scales.items(), bands, strict=True)
        ]
        raise DataError(
            f"The rates have {counted((counts == 0).sum(), 'hole')}: there is none for "
            f"{', '.join(cell)}. Give every combination a rate."
        )
    grid = np.empty(len(counts))
    grid[places] = values[used]
    return grid.reshape(shape)
