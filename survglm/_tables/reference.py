"""Read reference rates: their bands of time, and the columns that match by value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows, listed
from survglm._followup import ROUNDING, Calendar, axis_columns, require_numbers, time_kind
from survglm._formula import get_column, is_numeric, normalised
from survglm._tables.table_scales import restore_scale
from survglm.errors import DataError

EARLIEST_YEAR = 1000
"""Bands that start here or later are calendar periods."""


class Bands(NamedTuple):
    """The distinct bands of a time scale, and the band of each row of the reference.

    From ``certain`` on, a time may belong to a band that the reference lacks.
    """

    lower: Floats
    upper: Floats
    certain: Floats
    codes: Ints


def band_limits(name: str, bands: tuple[Floats, Floats | None]) -> Bands:
    """Number the bands that `read_bands` found, and say where each ends."""
    lower, codes = np.unique(bands[0], return_inverse=True)
    stop = f"{name.removesuffix('_start')}_stop"
    if bands[1] is None:
        upper, certain = _implied_limits(lower)
    else:
        upper = np.empty_like(lower)
        upper[codes] = bands[1]
        wrong = (upper <= lower) | (upper > above(np.append(lower[1:], np.inf)))
        wrong[codes[upper[codes] != bands[1]]] = True
        if wrong.any():
            raise DataError(
                f"The reference's bands of {name!r} that start at {listed(lower[wrong])} are empty "
                f"or overlap. {stop!r} holds the limit at which a band ends: 55 for ages 50 to 54."
            )
        certain = upper
    return Bands(lower, upper, certain, codes)


def value_codes(ours: pd.Series, theirs: pd.Series, whose: str) -> tuple[Ints, Ints]:
    """Code a complete column of the data and one of the reference alike."""
    rows, distinct = pd.factorize(ours)
    left, right = _plain_values(pd.Series(distinct)), _plain_values(theirs)
    if _kind(left) != _kind(right):
        raise DataError(
            f"The {whose}'s {ours.name!r} holds {_kind(left)} ({listed(left.unique(), 3)}), but "
            f"the reference's {theirs.name!r} holds {_kind(right)} ({listed(right.unique(), 3)}). "
            "Convert one of them, with pd.to_numeric, astype(str) or map."
        )
    codes = pd.factorize(np.concatenate([left.to_numpy(object), right.to_numpy(object)]))[0]
    return codes[rows], codes[len(left) :]


def read_rates(reference: pd.DataFrame, rate: str) -> Floats:
    """Return the rates. One may be missing, as long as no cell needs it."""
    column = get_column(reference, rate, "column of reference rates")
    known = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    if known.any():
        given = _plain_values(column[known])
        require_numbers(given, f"The reference rate {rate!r}", column.index[known])
        values[known] = given
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        raise DataError(
            f"The reference rate {rate!r} must be finite and not negative: "
            f"{bad_rows(bad, column.index, values)}."
        )
    return values


def _plain_values(column: pd.Series) -> pd.Series:
    """Return a complete column's values, normalised and not as categories."""
    return normalised(column.astype(object))


def _kind(values: pd.Series) -> str:
    if time_kind(values) != "number":
        return f"{time_kind(values)}s"
    return "numbers" if is_numeric(values) else "labels"


def refuse_repeats(repeated: Mask, reference: pd.DataFrame, names: list[str], rate: str) -> None:
    """Refuse rows that cannot be told apart by the columns that are matched."""
    if repeated.any():
        shown = bad_rows(repeated, reference.index, *(reference[name] for name in names))
        unused = [name for name in reference.columns if name not in (*names, rate)]
        advice = f" Match on {listed(unused)} too, or select rows by it." if unused else ""
        raise DataError(
            f"The reference has more than one rate for the same {listed(names) or 'cell'}: "
            f"{shown}. Keep one row for each.{advice}"
        )


def read_bands(reference: pd.DataFrame, name: str) -> tuple[Floats, Floats | None] | None:
    """Return each row's lower limit, and its upper one if stated. None for other labels."""
    stem = name.removesuffix("_start")
    _, start, stop, _ = axis_columns(stem)
    frame = reference[[c for c in (stem, start, stop) if c in reference.columns]].copy()
    if start not in frame.columns:
        values = _plain_values(frame[stem])
        if is_numeric(values) or time_kind(values) == "date":
            frame[start] = frame[stem]
        else:
            restore_scale(frame, stem)
    if start not in frame.columns:
        return None
    return _numbers(frame[start]), _numbers(frame[stop]) if stop in frame.columns else None


def _numbers(column: pd.Series) -> Floats:
    subject = f"The reference's limit {column.name!r}"
    if column.hasnans:
        shown = bad_rows(column.isna().to_numpy(), column.index)
        raise DataError(f"{subject} is missing in {shown}. For an open band, write inf.")
    values = _plain_values(column)
    if time_kind(values) == "date":
        return Calendar().to_years(Calendar().times(values))
    require_numbers(values, subject, column.index)
    return values.to_numpy(np.float64)


def _implied_limits(lower: Floats) -> tuple[Floats, Floats]:
    """Return where bands end, and the point from which a cell may be in one that is absent.

    A band wider than its neighbours may hide a gap. The last age band is open, but the last
    period is only as long as the one before.
    """
    upper = np.append(lower[1:], np.inf)
    if len(lower) == 1:
        return upper, above(above(lower)) + ROUNDING
    widths = np.diff(lower)
    if lower[0] >= EARLIEST_YEAR:
        upper[-1] = lower[-1] + widths[-1]
    before = np.append(np.inf if lower[0] <= 0 or len(widths) == 1 else 0.0, widths)
    after = np.append(widths[1:], [0.0, 0.0])
    return upper, lower + np.maximum(before, after)


def above(values: Floats) -> Floats:
    """Move limits up by their rounding error."""
    return values * (1 + ROUNDING * np.sign(values))


def reach(cells: pd.DataFrame, scale: str, first_entry: float | None) -> tuple[Floats, Floats]:
    """Return the cells' limits, with the two outer intervals narrowed to the follow-up in them.

    The midpoint of an outer interval lies halfway to the furthest time observed.
    """
    start, stop, mid = (cells[c].to_numpy(np.float64) for c in axis_columns(scale)[1:])
    with np.errstate(invalid="ignore"):
        low = np.where((start <= 0) & np.isfinite(stop), np.fmax(start, 2 * mid - stop), start)
        high = np.where(np.isinf(stop) & np.isfinite(start), np.fmin(stop, 2 * mid - start), stop)
    return (low if first_entry is None else np.maximum(low, first_entry)), high


def match_bands(
    labels: pd.Series,
    span: tuple[Floats, Floats],
    needed: Mask,
    name: str,
    bands: Bands,
) -> Ints:
    """Return the band that holds each cell, or -1."""
    lower, upper, certain, _ = bands
    stop = f"{name.removesuffix('_start')}_stop"
    low, high = above(span[0]), span[1]
    band = np.searchsorted(lower, low, side="right") - 1
    band[low >= upper[band]] = -1
    doubtful = needed & (band >= 0) & (low >= certain[band])
    if doubtful.any():
        raise DataError(
            f"The reference seems to have no rate for {bad_rows(doubtful, labels.index, labels)} "
            f"of the table: its {name!r} skips or ends after {listed(lower[band[doubtful][:1]])}. "
            f"Add the rates. If that band does reach so far, give the reference a column {stop!r} "
            "of upper limits, with inf for an open band."
        )
    straddles = needed & (band >= 0) & (high > above(upper[band]))
    straddles |= needed & (band < 0) & (low < lower[0]) & (high > above(lower[0]))
    if straddles.any():
        limits = np.union1d(lower, upper)
        raise DataError(
            f"No one reference rate covers {bad_rows(straddles, labels.index, labels)} of the "
            f"table, which straddle a limit of the reference's {name!r}. Cut {labels.name!r} "
            f"finer, at {listed(limits[np.isfinite(limits)])}, and leave out any follow-up "
            "that the reference does not cover."
        )
    return band
