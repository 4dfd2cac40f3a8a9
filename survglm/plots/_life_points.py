"""A life table's estimates and limits, as points beside a fitted curve."""

import numpy as np
import pandas as pd

from survglm._base import Floats, listed
from survglm._report import Canvas, describe, paper
from survglm.errors import ArgumentError, DataError
from survglm.plots._data import Group, PlotData

_MOST_BARS = 25
_NEEDED = ("interval", "interval_start", "interval_stop", "survival", "lower", "upper")


def table_groups(table: pd.DataFrame, data: PlotData) -> list[str]:
    """Check a life table, and return the columns that tell its groups apart."""
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table.columns):
        raise ArgumentError(
            f"life_table must be a frame from sg.life_table, with the columns {listed(_NEEDED, 6)}."
        )
    if len(data.rows.causes or []) > 1:
        raise ArgumentError(
            "A life table does not allow for competing causes. Leave out life_table=."
        )
    return list(table.columns[: list(table.columns).index("interval")])


def table_points(
    table: pd.DataFrame, data: PlotData, group: Group, start: float, which: str
) -> Floats:
    """Return times, estimates and both limits, for those event-free at ``start``.

    The limits are NaN if the table began earlier, since they then belong to another curve.
    """
    names, whom = table_groups(table, data), describe(group.matched) or "everyone"
    if set(names) != set(group.matched):
        raise ArgumentError(
            f"The life table is by {listed(names) or 'nothing'}, but the curves are by "
            f"{listed(group.matched) or 'nothing'}. Give both the same groups."
        )
    for name in names:
        table = table[table[name] == group.matched[name]]
    table = table[np.isfinite(table["interval_stop"])].sort_values("interval_stop")
    begin, stop, alive, lower, upper = table[list(_NEEDED[1:])].to_numpy(float).T
    if len(np.unique(stop)) < len(stop):
        raise DataError(f"The life table repeats intervals for {whom}. Pass one table.")
    past = (stop <= start) & (start > 0)
    if past.all():
        raise DataError(f"The life table has no closed interval after {start:g} for {whom}.")
    entered = data.span(group.members)[0] if group.members.any() else 0.0
    first = max(begin[0], entered) if "late" in table else begin[0]
    inside = first < start and begin[~past][0] < start
    if inside and "hazard" in table:  # an exact Kaplan-Meier table is level between its rows
        raise ArgumentError(
            f"The curves start at {start:g}, inside an interval of the life table. "
            "Pass one of its cuts as given=."
        )
    if "late" in table and first > start:
        raise ArgumentError(
            f"The life table for {whom} starts at {first:g}. Pass that or a later cut as given=."
        )
    if past.any() and (before := alive[past][-1]) != 1:
        if not before > 0:
            raise DataError(f"The life table leaves nobody event-free at {start:g} for {whom}.")
        alive, lower, upper = alive / before, lower * np.nan, upper * np.nan
    columns = [1 - alive, lower, upper] if which == "risk" else [alive, 1 - upper, 1 - lower]
    return np.array([stop, *columns])[:, ~past]


def draw_points(canvas: Canvas, points: Floats, number: int, label: str) -> None:
    """Mark a life table's estimates, with as many of their limits as stay readable."""
    look = canvas.look(number, marked=True, markersize=4, markerfacecolor=paper(canvas.ax))
    look = {"markeredgewidth": 0.7, **look, "linestyle": ""}
    canvas.ax.plot(*points[:2], label=label, **look)
    time, _, lower, upper = points[:, :: -(-points.shape[1] // _MOST_BARS)]
    canvas.ax.vlines(time, lower, upper, color=look["color"], linewidth=0.7)
