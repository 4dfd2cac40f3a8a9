"""Expected events, from a table of reference rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import as_list, strict
from survglm._arrays import Ints, Mask
from survglm._messages import bad_rows, listed
from survglm.empirical._rates import check_per
from survglm.empirical._reference_bands import match_bands, plain_values, reach, read_bands
from survglm.errors import ArgumentError, DataError
from survglm.formula._columns import as_frame, get_column, is_numeric
from survglm.formula._patterns import patterns
from survglm.formula._sample import Sample, require_numbers
from survglm.timeline._axis import axis_columns
from survglm.timeline._dates import time_kind
from survglm.timeline._table import restore_scale, scale_names
from survglm.timeline._totals import without_totals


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
    values = _rates(reference, rate)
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
    _refuse_repeats(np.bincount(theirs)[theirs] > 1, reference, list(pairs.values()), rate)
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


def _rates(reference: pd.DataFrame, rate: str) -> Any:
    """Return the rates. One may be missing, as long as no cell needs it."""
    column = get_column(reference, rate, "column of reference rates")
    known = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    if known.any():
        given = plain_values(column[known])
        require_numbers(given, f"The reference rate {rate!r}", column.index[known])
        values[known] = given
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        raise DataError(
            f"The reference rate {rate!r} must be finite and not negative: "
            f"{bad_rows(bad, column.index, values)}."
        )
    return values


def _pairs(
    cells: pd.DataFrame, reference: pd.DataFrame, on: Any, scales: list[str], amounts: list[str]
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
    if not isinstance(on, Mapping):
        if not all(isinstance(name, str) for name in as_list(on)):
            raise ArgumentError('on names columns with strings, as in on=["sex", "age"].')
        on = {name: name for name in as_list(on)}
    pairs: dict[str, str] = {}
    for ours, theirs in on.items():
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
        return match_bands(cells[ours], reach(cells, ours, first_entry), needed, theirs, bands)
    left, right = plain_values(cells[ours]), plain_values(reference[theirs])
    if _kind(left) != _kind(right):
        raise DataError(
            f"The table's {ours!r} holds {_kind(left)} ({listed(left.unique(), 3)}), but the "
            f"reference's {theirs!r} holds {_kind(right)} ({listed(right.unique(), 3)}). "
            "Convert one of them, with pd.to_numeric or astype(str)."
        )
    codes = pd.factorize(np.concatenate([left.to_numpy(object), right.to_numpy(object)]))[0]
    return codes[: len(left)], codes[len(left) :]


def _kind(values: pd.Series) -> str:
    if time_kind(values) != "number":
        return f"{time_kind(values)}s"
    return "numbers" if is_numeric(values) else "labels"


def _refuse_repeats(repeated: Mask, reference: pd.DataFrame, names: list[str], rate: str) -> None:
    if repeated.any():
        shown = bad_rows(repeated, reference.index, *(reference[name] for name in names))
        unused = [name for name in reference.columns if name not in (*names, rate)]
        advice = f" Match on {listed(unused)} too, or select rows by it." if unused else ""
        raise DataError(
            f"The reference has more than one rate for the same {listed(names) or 'cell'}: "
            f"{shown}. Keep one row for each.{advice}"
        )
