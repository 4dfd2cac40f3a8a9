"""``expected_events``: match a table's cells to reference rates and their bands."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, as_list, bad_rows, listed, patterns, strict
from survglm._followup import Sample, axis_columns, require_complete
from survglm._formula import as_frame, get_column
from survglm._tables.cell_rates import cell_rates, is_split
from survglm._tables.population import Population
from survglm._tables.rates import check_per
from survglm._tables.reference import (
    band_limits,
    match_bands,
    reach,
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
    reference: pd.DataFrame | Population,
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
    reference : DataFrame or Population
        A row for each rate. A time scale ``age`` is given by its bands' lower limits (in ``age``
        or ``age_start``, and upper ones in ``age_stop`` if you wish), or by labels such as
        ``(50, 55]``. Each cell must lie within one band. Other columns match by value.
        A `Population` brings its own ``rate`` and ``per``, gives cells beyond its ages or years
        the nearest rates, and follows the rows of `survglm.split` through its bands exactly.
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
    if isinstance(reference, Population):
        if (rate, on, per) != ("rate", None, 1):
            raise ArgumentError("A Population has its own columns: leave out rate=, on= and per=.")
        rates = reference.rates
    else:
        rates = reference = as_frame(reference, "reference")
    if "expected" in table.columns:
        raise DataError("The table has a column 'expected' already. Drop or rename it first.")
    if not len(rates):
        raise DataError("The reference has no rows.")
    table = without_totals(table, ["d", exposure])
    sample = Sample(table)
    time, cells = sample.amounts(exposure, "exposure column"), sample.data
    needed = time > 0
    if isinstance(reference, Population):
        _refuse_stacked(cells, time, reference._keys(cells.columns))
        read = reference._columns if is_split(cells.columns) else reference._keys
        for name in read(cells.columns):
            advice = "They match no rate. Fill them in, or remove those rows."
            require_complete(cells[name], f"The table's column {name!r}", advice)
        table["expected"] = time * cell_rates(reference, sample, needed, deaths=False)[1]
        return table
    values = read_rates(reference, rate)
    scales = scale_names(cells)
    for scale in scales:
        restore_scale(cells, scale)
    scales = [scale for scale in scales if set(axis_columns(scale)) <= set(cells.columns)]
    pairs = _pairs(cells, reference, on, scales, ["d", "exposure", exposure, rate])
    _refuse_stacked(cells, time, list(pairs))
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


def _refuse_stacked(cells: pd.DataFrame, time: Floats, matched: list[str]) -> None:
    if "cause" in cells.columns and "cause" not in matched:
        totals = pd.Series(time).groupby(cells["cause"].to_numpy()).sum()
        if len(totals) > 1 and np.allclose(totals, totals.iloc[0], rtol=1e-9, atol=0):
            raise DataError(
                "The table is stacked by cause, so each cause needs its own reference rates. "
                "Match on a column 'cause', or keep only the rows of one cause."
            )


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
        limits, span = band_limits(theirs, bands), reach(cells, ours, first_entry)
        return match_bands(cells[ours], span, needed, theirs, limits), limits.codes
    return value_codes(cells[ours], reference[theirs], "table")
