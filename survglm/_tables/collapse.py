"""Collapse an exposure table over covariates, levels and intervals."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from survglm._base import Ints, as_list, bad_rows, listed, patterns, warn
from survglm._followup import (
    Axis,
    Calendar,
    ColumnValues,
    FollowUpOptions,
    Sample,
    axis_columns,
    cells_frame,
    read_cuts,
    require_complete,
    stacked_frame,
)
from survglm._formula import Expression, Formula, sorted_codes
from survglm._read import whole_if_possible
from survglm._tables.denominator import find_denominator, without_offsets
from survglm._tables.output import Grouping, finished, refuse_clashes
from survglm._tables.table import Table
from survglm._tables.table_scales import closed_left, names_date
from survglm.errors import ArgumentError, DataError, DataWarning


def collapse(
    parsed: Formula,
    response: Expression,
    data: pd.DataFrame,
    exposure: str,
    options: FollowUpOptions,
) -> pd.DataFrame:
    """Add up a table's cells by interval and the right-hand side of ``parsed``."""
    found = find_denominator(parsed, data, exposure)
    data, needed = found.added_to(data), parsed.variables
    # Expected events are added up beside the person-time, if the table has any.
    beside = bool(found.offsets) and not found.is_time and exposure in data.columns
    table = Table(
        response, data, needed, exposure if beside else found, replace(options, cuts=None)
    )
    implied = [
        k for k in parsed.offsets if set(parsed.expressions[k].variables) == {"expected", exposure}
    ]
    parsed = without_offsets(parsed, [*found.offsets, *implied])
    sample = table.sample
    refuse_clashes(parsed.variables, [])
    owner = {column: name for name in table.scale_names for column in axis_columns(name)}
    stacked = {} if table.causes is None else stacked_frame(table.causes, table.states)
    expressions = []
    kept: dict[str, None] = {}
    for expression in parsed.expressions.values():
        if expression.wraps_column and expression.variables[0] in owner:
            kept[owner[expression.variables[0]]] = None
        elif not (expression.wraps_column and expression.variables[0] in stacked):
            expressions.append(expression)
    grouping = Grouping(expressions, sample)

    codes: list[Ints] = []
    described: dict[str, ColumnValues] = {}
    kept.pop("interval", None)
    if options.cuts is None and "interval" in table.scale_names:
        kept["interval"] = None
    for name in kept:
        _require_complete(sample, name)
        present = [column for column in axis_columns(name) if column in sample.data.columns]
        codes += [sorted_codes(sample.raw(c))[0] + 1 for c in present if c != f"{name}_mid"]
        described.update({column: sample.raw(column).array for column in present})
    timeless = "interval" not in table.scale_names and not as_list(options.cuts)
    if options.cuts is not None and not timeless:
        axis, intervals = _merged_intervals(table, options.cuts)
        codes.append(intervals)
        described.update(cells_frame([axis], {"interval": intervals}))
    codes.insert(0, grouping.patterns.codes)
    if table.causes is not None:  # adding over causes would count the shared exposure twice
        codes.insert(0, sorted_codes(sample.raw(next(iter(stacked))))[0])
        described.update({name: sample.raw(name).array for name in stacked})
    elif (
        "cause" in sample.data
        and "cause" not in grouping.columns
        and sample.raw("cause").nunique() > 1
    ):
        warn(
            "The table has a column 'cause' whose levels differ in exposure. If its cells stand "
            "once per cause, adding over it counts time more than once; keep it in the formula.",
            DataWarning,
        )

    cells = patterns(codes, len(sample))
    columns = grouping.at(cells.examples)
    columns.update({name: values[cells.examples] for name, values in described.items()})
    columns["d"] = whole_if_possible(np.bincount(cells.codes, table.weighted(table.events)))
    if table.is_time or not found.offsets:
        columns["exposure"] = np.bincount(cells.codes, table.weighted(table.exposure))
    own = found.offsets and (found.values is None or not found.is_time)
    for name in ["expected", *([found.column] if own else [])]:
        if name in sample.data.columns and name not in columns:
            columns[name] = np.bincount(cells.codes, table.weighted(sample.amounts(name, "column")))
    collapsed = _with_account(pd.DataFrame(columns), table)
    if (states := table.states) is not None:
        history = [name for name, used in grouping.made_from.items() if states.not_markov(used)]
        collapsed.attrs["states"] = asdict(replace(states, history=history))
    return collapsed


def _with_account(collapsed: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Pass on the account of the people behind a table, or else give the table's own."""
    sample = table.sample
    if table.origin is not None:
        collapsed.attrs = {"account": sample.data.attrs["account"]}
        return collapsed
    if "interval_stop" in collapsed and np.isfinite(stop := sample.raw("interval_stop").max()):
        start = sample.raw("interval_start").min()  # merged ends are open; keep the true ones
        if not names_date(str(sample.raw("interval").iloc[0])):
            table.account.first_entry, table.account.last_exit = float(start), float(stop)
    return finished(collapsed, table.account)


def _merged_intervals(table: Table, given: object) -> tuple[Axis, Ints]:
    """Return a coarser main axis, and each row's interval on it."""
    sample, columns = table.sample, axis_columns("interval")
    if not set(columns) <= set(sample.data.columns):
        raise DataError(
            "To merge intervals, the table needs the columns 'interval_start' and "
            "'interval_stop'. Leave cuts out to collapse over covariates only."
        )
    for name in columns[:3]:
        _require_complete(sample, name)
    start, stop, mid = (sample.raw(name).to_numpy(np.float64) for name in columns[1:])
    labels = [str(label) for label in sorted_codes(sample.raw("interval"))[1]]
    closed = "left" if any(map(closed_left, labels)) else "right"
    dates = any(map(names_date, labels))
    calendar = Calendar()
    cuts = read_cuts(given, calendar, dates)

    with np.errstate(invalid="ignore"):  # an open end lies as far from the midpoint as the other
        ends = np.concatenate([start, stop, mid, 2 * mid - start, 2 * mid - stop])
    ends = ends[np.isfinite(ends)]
    seen = np.array([ends.min(), ends.max()]) if len(ends) else np.zeros(2)
    if dates:
        start, stop, seen = (calendar.from_years(years) for years in (start, stop, seen))
    low = seen[0] if dates or start.min() < 0 else 0.0
    axis = Axis.from_cuts("interval", cuts, closed, (low, seen[1]), calendar if dates else None)
    first, last = axis.locate(start, stop, np.zeros(len(start), dtype=bool))
    if (first != last).any():
        raise ArgumentError(
            "A table's intervals can be merged but not divided, and a cut falls inside "
            f"{bad_rows(first != last, sample.labels, sample.raw('interval'))}. "
            f"Choose cuts among the limits of {listed(labels, 30)}."
        )
    return axis, first


def _require_complete(sample: Sample, name: str) -> None:
    advice = "Fill them in (an open end is inf), or remove those rows."
    require_complete(sample.raw(name), f"The table's column {name!r}", advice)
