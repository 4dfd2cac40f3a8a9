"""The probabilities of the states over time, stacked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Floats
from survglm._curves import CurveModel, NewPeople, read_start
from survglm._followup import FollowUp
from survglm._report import (
    AnyResults,
    Canvas,
    CurveResults,
    Look,
    Pen,
    describe,
    fit_of,
    ink,
    paper,
    strict_plot,
)
from survglm.errors import ArgumentError
from survglm.plots._data import PlotData, data_of, default_by, groups, person, start_of, typical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _ACROSS = 9, 3
_HATCHES = ("", "//", "..", "\\\\", "xx", "--")


class _Panel(NamedTuple):
    """One person's or group's predictions, the times as they are drawn, and who that is."""

    table: pd.DataFrame
    times: Floats
    notes: list[str]


@strict_plot
def occupancy(
    result: AnyResults,
    newdata: object = None,
    *,
    by: str | Sequence[str] | None = None,
    start: object = None,
    given: object = None,
    ax: Axes | Sequence[Axes] | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes | Array:
    """Plot the probability of each state over time, stacked to 1.

    The area of each layer is the expected time in its state. With competing causes, the states
    are being event-free and having had each. For intervals, use ``predict(which="occupancy")``.

    Parameters
    ----------
    result : fitted results, or those of `survglm.kaplan_meier`
    newdata : DataFrame or dict, optional
        A row of covariates for each panel.
    by : str or list of str, optional
        Columns whose groups each get a panel; by default the model's factors, if they make few
        groups. Other covariates are held at the group's median or commonest value.
    start : optional
        The state that everyone is in at first. The default is that of ``predict``.
    given : number or date, optional
        The time at which they are in it.
    ax : matplotlib Axes, or one for each panel, optional
    label : str or list of str, optional
        Goes before each state's name in the legend. A list replaces the names.
    color : list, optional
        A colour for each state. A single colour is drawn in shades.
    **line
        ``linewidth`` and ``linestyle`` are for the lines between the layers.

    Returns
    -------
    matplotlib Axes, or an array of them if there are several panels

    Examples
    --------
    >>> import survglm as sg
    >>> stays = {"id": [1, 1, 2, 3], "start": [0, 2, 0, 0], "stop": [2, 5, 4, 6]}
    >>> stays |= {"from": ["well", "ill", "well", "well"], "to": ["ill", "dead", "dead", "well"]}
    >>> fit = sg.pwe("Surv(start, stop, to) ~ C(transition)", stays, state="from", id="id").fit()
    >>> sg.plots.occupancy(fit).get_ylabel()
    'Probability of each state'
    """
    pen = Pen.of(label, color, line)
    if other := sorted(set(pen.keywords) - {"color", "linewidth", "linestyle", "zorder"}):
        raise ArgumentError(f"This plot draws layers, which have no {other[0]}.")
    if isinstance(result, CurveResults):
        if by is not None:
            raise ArgumentError(
                "Kaplan-Meier curves are drawn for the groups of their formula, without by=. "
                "Choose some of the groups with newdata."
            )
        panels, xlabel = _observed(result, newdata, start, given)
    else:
        panels, xlabel = _fitted(result, newdata, by, start, given)
    steps = fit_of(result).curves.steps
    axes = _new_axes(len(panels)) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < len(panels):
        raise ArgumentError(
            f"There are {len(panels)} panels to draw, and ax has {len(axes)}. Pass as many axes, "
            "or choose one person or group with newdata=."
        )
    canvases = [Canvas(each, pen=pen) for each in axes[: len(panels)]]
    for number, (canvas, panel) in enumerate(zip(canvases, panels, strict=True)):
        _stack(canvas, panel, steps)
        canvas.finish(xlabel, "" if number % _ACROSS else "Probability of each state")
    _legend(canvases[min(len(panels), _ACROSS) - 1], panels[0].table, outside=ax is None)
    return axes[0] if len(panels) == 1 else np.array(axes[: len(panels)], dtype=object)


def _fitted(
    result: AnyResults, newdata: object, by: object, start: object, given: object
) -> tuple[list[_Panel], str]:
    data = data_of(result)
    by = default_by(data) if by is None and newdata is None else by
    found = groups(data, newdata, by, by_cause=False)
    first, panels = start_of(data, found, given), []
    for group in found:
        held, times = typical(data, group, group.members), data.grid(first, group.members)
        rows = person(group, held)
        table = result.predict(rows, times, "occupancy", start=start, given=first or None)
        panels.append(_Panel(table, times, [describe({**group.values, **held}), *group.notes]))
    return panels, data.time_label()


def _observed(
    result: CurveResults[CurveModel], newdata: object, start: object, given: object
) -> tuple[list[_Panel], str]:
    fit = fit_of(result)
    timeline, people = fit.timeline, NewPeople.of(fit, newdata).distinct()[0]
    first, panels = read_start(given, timeline), []
    steps = fit.curves.default_times(timeline, first)
    origin = max(timeline.start(first), timeline.span[0] if timeline.span else 0.0)
    for row, last in enumerate(fit.curves.last_times(people)):
        rows = people.rows.iloc[[row]]
        if origin >= last:
            raise ArgumentError("Follow-up of a group ends before given=. Pass an earlier time.")
        times = np.union1d([origin, last], steps[(origin < steps) & (steps < last)])
        table = result.predict(rows, timeline.shown(times), "occupancy", start=start, given=given)
        shown = timeline.calendar.to_years(times) if timeline.dates else times
        panels.append(_Panel(table, shown, [describe({k: rows[k].iloc[0] for k in rows})]))
    if fit.has_data and isinstance(fit.observations, FollowUp):
        return panels, PlotData(fit.observations).time_label()
    return panels, "Calendar year" if timeline.dates else "Time"


def _new_axes(panels: int) -> list[Axes]:
    if panels > _MOST_PANELS:
        raise ArgumentError(f"This would draw {panels} panels. Choose some with newdata=.")
    import matplotlib.pyplot as plt

    columns, rows = min(panels, _ACROSS), -(-panels // _ACROSS)
    size = (max(7.2, 3.6 * columns + 1.6), 3.2 * rows + 1.2)
    figure = plt.figure(figsize=size, layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    others = range(2, panels + 1)
    return [
        first,
        *(figure.add_subplot(rows, columns, i, sharex=first, sharey=first) for i in others),
    ]


def _stack(canvas: Canvas, panel: _Panel, steps: bool) -> None:
    """Put the first state on top, so that the final ones rise from the floor as risks do."""
    values = panel.table["estimate"].to_numpy().reshape(-1, len(panel.times))
    unknown = np.isnan(values).any(axis=0)
    tops = np.where(unknown, np.nan, np.cumsum(values[::-1], axis=0)[::-1])
    for number, (state, top) in enumerate(zip(panel.table["state"].unique(), tops, strict=True)):
        look: Look = {"edgecolor": ink(0.8, canvas.ax), "linewidth": 0.4} | canvas.pen.look(number)
        look.pop("color", None)
        canvas.ax.fill_between(
            panel.times,
            top - values[number],
            top,
            step="post" if steps else None,
            facecolor=_fill(canvas, number, len(tops)),
            hatch=_HATCHES[number // 7 % len(_HATCHES)],
            label=canvas.pen.name(str(state), number),
            **look,
        )
    canvas.notes += filter(None, panel.notes)
    if unknown.any():
        canvas.notes.append(f"Blank from {panel.times[unknown][0]:g}: not determined by the fit.")
    canvas.ax.set_ylim(0, 1)
    canvas.ax.update_datalim([(panel.times[-1], 1)])
    canvas.ax.margins(x=0)


def _fill(canvas: Canvas, number: int, states: int) -> tuple[float, ...]:
    """Return a layer's colour. Unless the user chose, the first state's is a quiet grey."""
    from matplotlib.colors import to_rgba

    colour, chosen = to_rgba(canvas.look(number)["color"]), canvas.pen.keywords.get("color", [])
    if len(chosen) == 1:
        share = (number + 1) / states
        return tuple(share * np.array(colour[:3]) + (1 - share) * np.array(paper(canvas.ax)))
    return colour if chosen or number % 7 else ink(0.13, canvas.ax)


def _legend(canvas: Canvas, table: pd.DataFrame, outside: bool) -> None:
    states = table["state"].unique()
    canvas.legend(
        canvas.ax.collections[-len(states) :],
        [canvas.pen.name(str(state), number) for number, state in enumerate(states)],
        **({"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False} if outside else {}),
    )
