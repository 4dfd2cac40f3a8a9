"""``exposure_from_counts``: an exposure table from a published life table."""

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows, listed, one_of, patterns, strict, warn
from survglm._followup import (
    ROUNDING,
    Sample,
    axis_columns,
    describe_intervals,
    require_complete,
    require_numbers,
)
from survglm._formula import as_frame
from survglm._read import whole_if_possible
from survglm._tables.output import refuse_clashes
from survglm._tables.totals import without_totals
from survglm.errors import ArgumentError, DataError, DataWarning


@strict
def exposure_from_counts(
    data: pd.DataFrame,
    *,
    start: str,
    stop: str,
    entered: str,
    events: str,
    withdrawn: str,
    closed: str = "right",
) -> pd.DataFrame:
    """Turn the counts of a published life table into events and person-time.

    Those who leave during an interval count for half of it, so the exposure is
    ``(stop - start) * (entered - (events + withdrawn) / 2)``.

    Parameters
    ----------
    data : DataFrame
        A row per group and interval, in any order. It is not changed. Counts are checked from
        one interval to the next within groups. The groups are given by the other columns,
        less those not needed to keep intervals from overlapping, such as a printed rate.
    start, stop : str
        The columns with each interval's limits.
    entered, events, withdrawn : str
        The columns with the numbers at risk at its start, and failing and censored during it.
    closed : {"right", "left"}
        How to label the intervals. It changes no number.

    Returns
    -------
    DataFrame
        The rows and columns of ``data``, then ``interval``, ``interval_start``,
        ``interval_stop``, ``interval_mid``, ``d`` and ``exposure``.

    Examples
    --------
    >>> import survglm as sg
    >>> grafts = sg.datasets.load("graft_survival")
    >>> table = sg.exposure_from_counts(
    ...     grafts, start="start", stop="stop",
    ...     entered="entered", events="failed", withdrawn="withdrawn",
    ... )
    >>> table[["donor", "match", "interval", "d", "exposure"]].head(2)
           donor  match interval   d  exposure
    0  cadaveric      0   (0, 7]  13    1648.5
    1  cadaveric      0  (7, 15]  18    1760.0
    """
    one_of("closed", closed, ("right", "left"))
    sample = Sample(without_totals(as_frame(data), [events, withdrawn]))
    data, labels = sample.data, sample.labels
    named = [start, stop, entered, events, withdrawn]
    advice = "Write 0 for a count of none, and remove rows of totals and open-ended intervals."
    for name in named:
        require_complete(sample.raw(name), f"Column {name!r}", advice)
    if len(set(named)) < len(named):
        raise ArgumentError(
            "start, stop, entered, events and withdrawn must name five different columns, "
            f"not {listed(named)}."
        )
    same = {(start, "interval_start"), (stop, "interval_stop"), (events, "d")}
    refuse_clashes([c for c in data.columns if (c, c) not in same], axis_columns("interval"))
    at_risk, failed, lost = (sample.amounts(name, "count") for name in named[2:])
    starts, stops = _limits(sample, start, stop, at_risk)
    excess = failed + lost > at_risk * (1 + ROUNDING)
    if excess.any():
        raise DataError(
            f"More leave an interval than entered it. With ({entered}, {events}, {withdrawn}): "
            f"{bad_rows(excess, labels, at_risk, failed, lost)}. Check these counts against the "
            "source; they must be counts for each interval, not running totals."
        )
    added = describe_intervals(starts, stops, closed)
    starts, stops = added["interval_start"], added["interval_stop"]
    others = [i for i, name in enumerate(data.columns) if name not in named]
    _check_sequence(data.iloc[:, others], starts, stops, at_risk, at_risk - failed - lost)
    widths = np.where(np.isinf(stops), 0.0, stops - starts)
    # The actuarial rule: those who fail or withdraw are at risk for half of the interval.
    exposure = widths * (at_risk - (failed + lost) / 2)
    table = data.assign(**added, d=whole_if_possible(failed), exposure=exposure)
    table.attrs = {}
    return table


def _limits(sample: Sample, start: str, stop: str, at_risk: Floats) -> tuple[Floats, Floats]:
    starts, column = sample.amounts(start, "start column"), sample.column(stop)
    require_numbers(column, f"The stop column {stop!r}", sample.labels)
    stops = column.to_numpy(np.float64)
    backward = stops <= starts * (1 + ROUNDING)
    if backward.any():
        raise DataError(
            f"An interval must stop after it starts. With ({start}, {stop}): "
            f"{bad_rows(backward, sample.labels, starts, stops)}. Give its end, not its width."
        )
    endless = np.isinf(stops) & (at_risk > 0)
    if endless.any():
        raise DataError(
            "The person-time of an open-ended interval is unknown: "
            f"{bad_rows(endless, sample.labels, starts, stops)}. "
            "Remove those rows, or give the time at which follow-up ended."
        )
    return starts, stops


def _check_sequence(
    others: pd.DataFrame, starts: Floats, stops: Floats, at_risk: Floats, survived: Floats
) -> None:
    """Compare each row with the one before it in its group."""
    labels = others.index
    before, names = _predecessors(others, starts, stops)
    within = f"within groups of {listed(names)}" if names else "with all rows as one group"
    follows = before >= 0
    overlap = _overlapping(before, starts, stops)
    if overlap.any():
        raise DataError(
            f"Intervals overlap {within}. With (start, previous stop): "
            f"{bad_rows(overlap, labels, starts, stops[before])}. "
            "Correct the limits, or add the column that tells the groups apart."
        )
    left, slack = survived[before], ROUNDING * at_risk[before]
    more = follows & (at_risk > left + slack)
    if more.any():
        raise DataError(
            f"More enter an interval than survived the one before, {within}. With (entered, "
            f"survived): {bad_rows(more, labels, at_risk, left)}. Check the counts against the "
            "source. If these are late entrants or another group, convert those rows separately."
        )
    gap = follows & (starts > stops[before])
    if gap.any():
        warn(
            f"Intervals leave gaps {within}, and the gaps bring no exposure. With (start, previous "
            f"stop): {bad_rows(gap, labels, starts, stops[before])}. An interval printed as 0-4 "
            "and followed by 5-9 stops at 5.",
            DataWarning,
        )
    fewer = follows & ~gap & (at_risk < left - slack)
    if fewer.any():
        warn(
            f"Fewer enter an interval than survived the one before, {within}. With (entered, "
            f"survived): {bad_rows(fewer, labels, at_risk, left)}. The rest are taken as censored "
            "at the boundary. If they left earlier, add them to the withdrawn.",
            DataWarning,
        )


def _predecessors(others: pd.DataFrame, starts: Floats, stops: Floats) -> tuple[Ints, list[str]]:
    """Return the row before each in its group (or -1), and the columns that define groups.

    A column that changes from row to row would make every row a group and silence the checks.
    So columns are set aside, the most varied first, if that brings no new overlap.
    """
    codes = [pd.factorize(column, use_na_sentinel=False)[0] for _, column in others.items()]

    def previous(columns: list[int]) -> Ints:
        group = patterns([codes[j] for j in columns], len(starts)).codes
        order = np.lexsort((stops, starts, group))
        before = np.full(len(order), -1)
        before[order[1:]] = np.where(np.diff(group[order]) == 0, order[:-1], -1)
        return before

    kept = list(range(len(codes)))
    overlaps = _overlapping(previous(kept), starts, stops).sum()
    for j in sorted(kept, key=lambda j: -codes[j].max()):
        rest = [k for k in kept if k != j]
        if _overlapping(previous(rest), starts, stops).sum() <= overlaps:
            kept = rest
    return previous(kept), [others.columns[j] for j in kept]


def _overlapping(before: Ints, starts: Floats, stops: Floats) -> Mask:
    return (before >= 0) & (starts < stops[before])
