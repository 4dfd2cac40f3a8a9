"""Kaplan-Meier and Aalen-Johansen curves, as steps with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survglm._base import Floats, check_alpha, flag
from survglm._curves import CurveModel, NewPeople, band, read_start
from survglm._followup import ROUNDING, FollowUp
from survglm._models.empirical import StepCurves, rows_of, when
from survglm._report import Canvas, CurveResults, Pen, fit_of, require_few
from survglm.errors import ArgumentError
from survglm.plots._at_risk import RiskSet, add_table, require_people
from survglm.plots._data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_MOST_MARKS = 100


class Drawing(NamedTuple):
    """The keywords of `survival` and `risk` that say how and where curves are drawn."""

    at_risk: bool
    band: bool
    censor_marks: bool | None
    alpha: float
    ax: Axes | None
    pen: Pen

    def checked(self) -> Drawing:
        """Refuse values that these keywords cannot have."""
        marks = None if self.censor_marks is None else flag("censor_marks", self.censor_marks)
        flags = flag("at_risk", self.at_risk), flag("band", self.band), marks
        return Drawing(*flags, check_alpha(self.alpha), self.ax, self.pen)


class _Steps(NamedTuple):
    """One curve, with the times of its group's censorings."""

    x: Floats
    censored: Floats
    label: str
    estimate: Floats
    lower: Floats
    upper: Floats


def draw_steps(
    which: str, result: CurveResults[CurveModel], newdata: object, given: object, how: Drawing
) -> Axes:
    """Draw each group's curve from its first entry, or from ``given``, to its last exit."""
    fit = fit_of(result)
    curves, timeline, start = fit.curves, fit.timeline, read_start(given, fit.timeline)
    assert isinstance(curves, StepCurves)
    groups = list(dict.fromkeys(curves.groups_of(NewPeople.of(fit, newdata).rows).tolist()))
    causes = timeline.causes if which == "risk" else None
    require_few(len(groups) * len(causes or [0]))
    rows = fit.observations if fit.has_data else None
    if how.at_risk:
        require_people(rows)
    if how.censor_marks and rows is None:
        raise ArgumentError("censor_marks=True needs the rows, which these results no longer hold.")
    shown = timeline.calendar.to_years if timeline.dates else np.asarray
    lines, counted, net = [], [], fit.description.excess is not None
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
        name, censored = "" if name == "everyone" else name, np.zeros(0)
        if isinstance(rows, FollowUp):
            people = rows_of(fit).members[group]
            censored = np.unique(people.exit[rows_of(fit).censored[people.row]])
            censored = shown(censored[censored >= first])
            counted.append((name, RiskSet.of(rows, people, float(shown(np.asarray(start or 0.0))))))
        labels = [f"{name}, cause = {c}".removeprefix(", ") for c in causes] if causes else [name]
        limits = band(which, value, np.sqrt(variance), how.alpha, curves.log_limits)
        lines += [
            _Steps(shown(times), censored, *line) for line in zip(labels, *limits, strict=True)
        ]

    canvas = Canvas(how.ax, pen=how.pen)
    _draw(canvas, lines, how, fit.description.title.replace("n-M", "n–M").replace("n-J", "n–J"))
    if how.at_risk:
        add_table(canvas, counted, len(causes or [0]))
    if net:  # as far as the estimates go, since a late band can be enormous
        reach = (np.nanmax(np.abs(line.estimate - (which == "risk"))) for line in lines)
        top = min(max(1.0, *reach), 2)
        canvas.limit_y(*((0, 1.05 * top) if which == "survival" else (1 - 1.05 * top, 1)))
    else:
        canvas.limit_y(*((0, 1.02) if which == "survival" else (0, None)))
    xlabel = "Calendar year" if timeline.dates else "Time"
    ylabel = "Cumulative incidence" if causes else f"Net {which}" if net else which.title()
    return canvas.finish(
        PlotData(rows).time_label() if isinstance(rows, FollowUp) else xlabel,
        ylabel if start is None else f"{ylabel}, if event-free at {when(timeline, start)}",
    )


def _draw(canvas: Canvas, lines: list[_Steps], how: Drawing, title: str) -> None:
    most = max(len(line.censored) for line in lines)
    marked = most <= _MOST_MARKS if how.censor_marks is None else how.censor_marks
    for number, line in enumerate(lines):
        if how.band:
            canvas.band(line.x, line.lower, line.upper, number, "post")
        canvas.line(
            line.x, line.estimate, number, line.label, linewidth=1.6, drawstyle="steps-post"
        )
    for number, line in enumerate(lines if marked and most else []):
        # One who is censored at the time of an event outlasts it, so is marked after the step.
        y = line.estimate[np.searchsorted(line.x, line.censored * (1 + ROUNDING), "right") - 1]
        colour = canvas.look(number)["color"]
        canvas.ax.plot(line.censored, y, "|", color=colour, markeredgewidth=0.9, label="_censored")
    note = title + f", with {100 * (1 - how.alpha):g}% pointwise band" * how.band + "."
    if marked and most:
        note += " Ticks mark censoring."
    elif most and how.censor_marks is None:
        note += " Censorings are too many to mark."
    canvas.notes.append(note)
