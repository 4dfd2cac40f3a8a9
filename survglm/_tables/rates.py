"""Rates and standardised ratios, with exact Poisson intervals."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Floats, amount, as_list, check_alpha, listed, patterns, strict, warn
from survglm._followup import ColumnValues, FollowUpOptions
from survglm._formula import Parser, as_frame, get_column, sorted_codes
from survglm._read import whole_if_possible
from survglm._tables.table import Table
from survglm.errors import ArgumentError, DataError, DataWarning, InferenceWarning


@strict
def rates(
    table: pd.DataFrame,
    by: str | Sequence[str] | None = None,
    *,
    per: float = 1000,
    alpha: float = 0.05,
    events: str = "d",
    exposure: str = "exposure",
    missing: str = "drop",
) -> pd.DataFrame:
    """Add up events and person-time, and give rates with exact Poisson intervals.

    Parameters
    ----------
    table : DataFrame
        From `survglm.exposure_table` or `survglm.split`, or any table of counts and person-time.
    by : str or list of str, optional
        Columns to group by. A table stacked by cause is always grouped by ``cause`` too,
        and one of transitions by ``transition``.
    per : float
        The person-time that a rate refers to, in the table's unit.
    alpha : float
        0.05 gives 95% intervals.
    events, exposure : str
        The columns of events and of person-time.
    missing : {"drop", "raise"}
        Incomplete rows are dropped with a warning, or refused.

    Returns
    -------
    DataFrame
        The groups, ``d``, ``exposure``, ``rate``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"sex": ["f", "m"], "d": [0, 10], "exposure": [500, 2000]}
    >>> sg.rates(table, by="sex").round(2)
      sex   d  exposure  rate  lower  upper
    0   f   0     500.0   0.0    0.0   7.38
    1   m  10    2000.0   5.0    2.4   9.20
    """
    per, alpha = check_per(per), check_alpha(alpha)
    names = _group_names(by, ["d", "exposure", "rate", "lower", "upper"])
    cells = _read(as_frame(table, "table"), events, exposure, names, missing)
    groups, count, time = _totals(cells, names, cells.exposure)
    rate, lower, upper = _exact(count, time / per, alpha)
    columns = {"d": whole_if_possible(count), "exposure": time, "rate": rate}
    return pd.DataFrame({**groups, **columns, "lower": lower, "upper": upper})


@strict
def smr(
    table: pd.DataFrame,
    by: str | Sequence[str] | None = None,
    *,
    alpha: float = 0.05,
    events: str = "d",
    expected: str = "expected",
    missing: str = "drop",
) -> pd.DataFrame:
    """Give standardised mortality or incidence ratios: observed over expected events.

    Parameters
    ----------
    table : DataFrame
        With expected events, as `survglm.expected_events` adds them.
    by, alpha, missing
        As in `survglm.rates`.
    events, expected : str
        The columns of observed and of expected events.

    Returns
    -------
    DataFrame
        The groups, ``observed``, ``expected``, ``smr``, its exact limits ``lower`` and ``upper``,
        and ``pvalue`` for a ratio of 1. That is twice the smaller Poisson tail, so it is below
        ``alpha`` just when the interval excludes 1.

    Examples
    --------
    >>> import survglm as sg
    >>> sg.smr({"d": [4, 6], "expected": [1.5, 2.5]}).round(3)
       observed  expected  smr  lower  upper  pvalue
    0        10       4.0  2.5  1.199  4.598   0.016
    """
    alpha, data = check_alpha(alpha), as_frame(table, "table")
    names = _group_names(by, ["observed", "expected", "smr", "lower", "upper", "pvalue"])
    if isinstance(expected, str) and expected not in data.columns:
        raise DataError(
            f"The table has no column {expected!r} of expected events. Add it with "
            "sg.expected_events(table, reference), or name it with expected=."
        )
    get_column(data, expected, "column of expected events")
    # Only person-time shows whether the table is stacked by cause.
    timed = {"cause", "exposure"} <= set(data.columns)
    cells = _read(data, events, "exposure" if timed else expected, [*names, expected], missing)
    groups, count, mean = _totals(cells, names, cells.sample.amounts(expected, "column"))
    ratio, lower, upper = _exact(count, mean, alpha)
    at_least = np.where(count > 0, special.gammainc(count, mean), 1.0)
    pvalue = np.minimum(2 * np.minimum(at_least, special.gammaincc(count + 1, mean)), 1.0)
    columns = {"observed": whole_if_possible(count), "expected": mean, "smr": ratio}
    tests = {"lower": lower, "upper": upper, "pvalue": np.where(mean > 0, pvalue, np.nan)}
    return pd.DataFrame({**groups, **columns, **tests})


def check_per(per: object) -> float:
    """Return the positive amount of person-time that a rate refers to."""
    if isinstance(per, bool) or not isinstance(per, numbers.Real) or not 0 < float(per) < np.inf:
        raise ArgumentError(f"per must be a positive number, such as 1000, not {per!r}.")
    return float(per)


def _group_names(by: object, added: Sequence[str]) -> list[str]:
    names = as_list(by)
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError('by names columns with strings, as in by=["sex", "interval"].')
    if clashes := [name for name in names if name in added]:
        raise DataError(f"The result has its own column {listed(clashes)}. Rename yours first.")
    return list(dict.fromkeys(names))


def _read(
    data: pd.DataFrame, events: str, exposure: str, names: Sequence[str], missing: str
) -> Table:
    get_column(data, events, "column of events")
    response = Parser(list(data.columns), "formulaic").expression(f"Q({events!r})")
    cells = Table(response, data, names, exposure, FollowUpOptions(missing=missing))
    account = cells.account
    if any(why.startswith("missing") for why in account.dropped):
        warn(
            f"The totals use {amount(account.rows_used)} of {amount(account.rows_read)} rows "
            f"({account.reasons()}).",
            DataWarning,
        )
    return cells


def _totals(
    cells: Table, names: list[str], denominator: Floats
) -> tuple[dict[str, ColumnValues], Floats, Floats]:
    """Return the groups, and each one's sum of events and of the denominator."""
    sample = cells.sample
    if cells.states is not None:
        names = names if "transition" in names else ["transition", *names]
    elif "cause" in sample.data.columns and "cause" not in names:
        if cells.causes is not None:
            names = ["cause", *names]
        elif sample.raw("cause").nunique() > 1 and not sample.raw("cause").hasnans:
            warn(
                "The totals add over the column 'cause'. If its rows share their person-time, "
                'that counts it more than once: pass by="cause". If not, rename the column.',
                DataWarning,
            )
    found = patterns([sorted_codes(sample.raw(name))[0] for name in names], len(sample))
    groups = {name: sample.raw(name).array[found.examples] for name in names}
    return groups, np.bincount(found.codes, cells.events), np.bincount(found.codes, denominator)


def _exact(count: Floats, denominator: Floats, alpha: float) -> tuple[Floats, Floats, Floats]:
    """Return ratios with Garwood's limits; NaN where the denominator is 0."""
    if not np.allclose(count, np.round(count), rtol=1e-9, atol=0):
        warn(
            "Some counts of events are not whole. The intervals treat them as Poisson counts, "
            "which is wrong for sampling weights.",
            InferenceWarning,
        )
    # The means under which at least, and at most, so many events have the chance alpha / 2.
    lower = np.where(count > 0, special.gammaincinv(count, alpha / 2), 0.0)
    upper = special.gammainccinv(count + 1, alpha / 2)
    denominator = np.where(denominator > 0, denominator, np.nan)
    return count / denominator, lower / denominator, upper / denominator
