"""``expected_events``: match a table's cells to reference rates and their bands."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, as_list, bad_rows, listed, patterns, strict
from survglm._followup import Sample, axis_columns
from survglm._formula import as_frame, get_column
from survglm._tables.rates import check_per
from survglm._tables.reference import (
    above,
    band_limits,
    read_bands,
    read_rates,
    refuse_repeats,
    value_codes,
)
from survglm._tables.table_scales import restore_scale, scale_names
from survglm._tables.totals import without_totals
from survglm.errors import ArgumentError, DataError


@strict
def expected_events(
    table: pd.DataFrame,
    reference: pd.DataFrame,
    *,
    rate: str = "rate",
    on: str | Sequence[str] | Mapping[str, str] | None = None,
    per: float = 1,
    exposure: str = "exposure",
) -> pd.DataFrame:
    """Add the events that each cell would have at reference rates.

    Parameters
    ----------
    table : DataFrame
        From `survglm.exposure_table` or `survglm.split`. It is not changed.
    reference : DataFrame
        A row for each rate. A time scale ``age`` is given by its bands' lower limits (in ``age``
        or ``age_start``, and upper ones in ``age_stop`` if you wish), or by labels such as
        ``(50, 55]``. Each cell must lie within one band. Other columns match by value.
    rate : str
        The reference's column of rates.
    on : str, list or dict, optional
        The columns to match on; by default all that both have, apart from counts and
        person-time. A dict maps the table's names to the reference's: ``{"interval": "age"}``.
    per : float
        The person-time that the rates refer to, in the table's unit, such as 100_000.
    exposure : str
        The table's column of person-time.

    Returns
    -------
    DataFrame
        The table with a column ``expected``, for `survglm.smr` or
        ``survglm.pwe(..., exposure="expected")``.

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"entry": [52, 54], "exit": [58, 57], "died": [1, 0]}
    >>> table = sg.exposure_table("Surv(entry, exit, died) ~ 1", people, cuts=[50, 55, 60])
    >>> reference = {"age": [50, 55, 60], "rate": [10, 20, 40]}
    >>> table = sg.expected_events(table, reference, on={"interval": "age"}, per=1000)
    >>> table[["interval", "d", "exposure", "expected"]]
       interval  d  exposure  expected
    0  (50, 55]  0       4.0      0.04
    1  (55, 60]  1       5.0      0.10
    """
    per, table = check_per(per), as_frame(table, "table")
    reference = as_frame(reference, "reference")
    if "expected" in table.columns:
        raise DataError("The table has a column 'expected' already. Drop or rename it first.")
    if not len(reference):
        raise DataError("The reference has no rows.")
    table = without_totals(table, ["d", exposure])
    sample = Sample(table)
    time, cells = sample.amounts(exposure, "exposure column"), sample.data
    values = read_rates(reference, rate)
    scales = scale_names(cells)
    for scale in scales:
        restore_scale(cells, scale)
    scales = [scale for scale in scales if set(axis_columns(scale)) <= set(cells.columns)]
    pairs = _pairs(cells, reference, on, scales, ["d", "exposure", exposure, rate])
    if "cause" in cells.columns and "cause" not in pairs:
        totals = pd.Series(time).groupby(cells["cause"].to_numpy()).sum()
        if len(totals) > 1 and np.allclose(totals, totals.iloc[0], rtol=1e-9, atol=0):
            raise DataError(
                "The table is stacked by cause, so each cause needs its own reference rates. "
                "Match on a column 'cause', or keep only the rows of one cause."
            )

    needed = time > 0
    keys = [_codes(cells, reference, *pair, scales, needed) for pair in pairs.items()]
    found = patterns([np.concatenate(key) + 1 for key in keys], len(cells) + len(reference))
    ours, theirs = np.split(found.codes, [len(cells)])
    refuse_repeats(np.bincount(theirs)[theirs] > 1, reference, list(pairs.values()), rate)
    by_key = np.full(found.size, np.nan)
    by_key[theirs] = values
    absent = needed & np.isnan(by_key[ours])
    if absent.any():
        shown = bad_rows(absent, cells.index, *(cells[name] for name in pairs))
        raise DataError(
            f"The reference has no rate for {shown} of the table, matching on {listed(pairs)}. "
            "Add those rates, or leave out the follow-up that the reference does not cover."
        )
    table["expected"] = np.where(needed, time * by_key[ours] / per, 0.0)
    return table


def _pairs(
    cells: pd.DataFrame, reference: pd.DataFrame, on: object, scales: list[str], amounts: list[str]
) -> dict[str, str]:
    """Return the table's columns to match on, with their names in the reference."""
    owner = {column: scale for scale in scales for column in axis_columns(scale)[:2]}
    if on is None:
        skipped = [*amounts, *(c for scale in scales for c in axis_columns(scale)[2:])]
        on = [name for name in cells.columns if name in reference.columns and name not in skipped]
        if not on and len(reference) > 1:
            raise DataError(
                f"The table and the reference ({listed(reference.columns)}) share no column to "
                'match on. Pair them with on=, as in on={"interval": "age"}.'
            )
    if not isinstance(on, Mapping) and not all(isinstance(name, str) for name in as_list(on)):
        raise ArgumentError('on names columns with strings, as in on=["sex", "age"].')
    given: Mapping[str, str] = on if isinstance(on, Mapping) else {n: n for n in as_list(on)}
    pairs: dict[str, str] = {}
    for ours, theirs in given.items():
        if ours in owner and theirs not in reference and f"{theirs}_start" in reference:
            theirs = f"{theirs}_start"
        for frame, name, whose in ((cells, ours, "table"), (reference, theirs, "reference")):
            gaps = get_column(frame, name, f"{whose} column").isna().to_numpy()
            if gaps.any():
                raise DataError(
                    f"The {whose}'s column {name!r} has missing values, which match no rate: "
                    f"{bad_rows(gaps, frame.index)}. Fill them in, or remove those rows."
                )
        pairs.setdefault(owner.get(ours, ours), theirs)
    return pairs


def _codes(
    cells: pd.DataFrame,
    reference: pd.DataFrame,
    ours: str,
    theirs: str,
    scales: list[str],
    needed: Mask,
) -> tuple[Ints, Ints]:
    """Code one column of the table and one of the reference alike; -1 matches nothing."""
    bands = read_bands(reference, theirs) if ours in scales else None
    if bands is not None:
        account = cells.attrs.get("account") if ours == "interval" else None
        first_entry = account.get("first_entry") if isinstance(account, dict) else None
        return _match_bands(cells[ours], _reach(cells, ours, first_entry), needed, theirs, bands)
    return value_codes(cells[ours], reference[theirs], "table")


def _reach(cells: pd.DataFrame, scale: str, first_entry: float | None) -> tuple[Floats, Floats]:
    """Return the cells' limits, with the two outer intervals narrowed to the follow-up in them.

    The midpoint of an outer interval lies halfway to the furthest time observed.
    """
    start, stop, mid = (cells[c].to_numpy(np.float64) for c in axis_columns(scale)[1:])
    with np.errstate(invalid="ignore"):
        low = np.where((start <= 0) & np.isfinite(stop), np.fmax(start, 2 * mid - stop), start)
        high = np.where(np.isinf(stop) & np.isfinite(start), np.fmin(stop, 2 * mid - start), stop)
    return (low if first_entry is None else np.maximum(low, first_entry)), high


def _match_bands(
    labels: pd.Series,
    span: tuple[Floats, Floats],
    needed: Mask,
    name: str,
    bands: tuple[Floats, Floats | None],
) -> tuple[Ints, Ints]:
    """Number the bands. Returns the band of each cell, or -1, and of each reference row."""
    lower, upper, certain, codes = band_limits(name, bands)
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
    return band, codes
