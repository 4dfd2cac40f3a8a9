"""Kaplan-Meier and Aalen-Johansen curves, as steps with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from survglm._base import check_alpha
from survglm._curves import CurveModel, NewPeople, band, read_start
from survglm._followup import FollowUp
from survglm._models.empirical import StepCurves, when
from survglm._report import Canvas, CurveResults, fit_of, require_few, style
from survglm.errors import ArgumentError
from survglm.plots._data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_steps(
    which: str,
    result: CurveResults[CurveModel],
    newdata: object,
    given: object,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Draw each group's curve from its first entry, or from ``given``, to its last exit."""
    fit, level = fit_of(result), 100 * (1 - check_alpha(alpha))
    curves, timeline, start = fit.curves, fit.timeline, read_start(given, fit.timeline)
    assert isinstance(curves, StepCurves)
    groups = list(dict.fromkeys(curves.groups_of(NewPeople.of(fit, newdata).rows).tolist()))
    causes = timeline.causes if which == "risk" else None
    require_few(len(groups) * len(causes or [0]))
    lines, net = [], fit.description.excess is not None
    for group, name in zip(groups, curves.names(groups), strict=True):
        curve = curves.groups[group]
        if start is not None and start >= curve.last:
            raise ArgumentError(
                f"The curves would start at {when(timeline, start)}, but follow-up ends at "
                f"{when(timeline, curve.last)} for {name}. Pass an earlier given=."
            )
        first = max(curve.first, start or 0.0)
        times = np.concatenate([[first], curve.estimate.after(start).times, [curve.last]])
        if net:  # the curve rises between deaths
            times = np.sort(np.append(times, np.linspace(first, curve.last, 400)))
        value, variance = curves.at(fit, group, times, start, which)
        value[:, 0] = variance[:, 0] = 0.0  # events at the very start show as a drop
        x = timeline.calendar.to_years(times) if timeline.dates else times
        labels = [name] if causes is None else [f"{name}, cause = {cause}" for cause in causes]
        limits = band(which, value, np.sqrt(variance), alpha, curves.log_limits)
        lines += [(x, *line) for line in zip(labels, *limits, strict=True)]

    canvas = Canvas(ax)
    for number, (x, label, estimate, lower, upper) in enumerate(lines):
        look = {**style(number), "marker": "", "linewidth": 1.6}  # markers would read as censoring
        canvas.band(x, lower, upper, number, "post")
        canvas.ax.plot(x, estimate, drawstyle="steps-post", label=label, **look)
        canvas.key(label.removeprefix("everyone").removeprefix(", "), look)
    canvas.notes.append(f"{fit.description.title}, with {level:g}% pointwise band.")
    if net:  # as far as the estimates go, since a late band can be enormous
        top = min(max(1.0, *(np.nanmax(np.abs(line[2] - (which == "risk"))) for line in lines)), 2)
        canvas.ax.set_ylim(*((0, 1.05 * top) if which == "survival" else (1 - 1.05 * top, 1)))
    else:
        canvas.ax.set_ylim(*((0, 1.02) if which == "survival" else (0, None)))
    rows = fit.observations if fit.has_data else None
    xlabel = "Calendar year" if timeline.dates else "Time"
    ylabel = "Cumulative incidence" if causes else f"Net {which}" if net else which.title()
    return canvas.finish(
        PlotData(rows).time_label() if isinstance(rows, FollowUp) else xlabel,
        ylabel if start is None else f"{ylabel}, if event-free at {when(timeline, start)}",
    )
