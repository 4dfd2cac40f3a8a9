"""The Lexis diagram: each person's follow-up as a line across two time scales."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Mask, Seed, as_list, generator, one_of, plain, positive_integer
from survglm._followup import Axis, FollowUp, FollowUpOptions, Scale, read_scales
from survglm._formula import Expression, Parser, Surv, as_frame
from survglm._report import (
    AnyResults,
    Canvas,
    Look,
    Pen,
    describe,
    fit_of,
    ink,
    require_few,
    strict_plot,
)
from survglm._tables import Grouping
from survglm.errors import ArgumentError, FormulaError
from survglm.plots._data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "oX^sDvP*"
_MOST_GROUPS, _MOST_TICKS = 7, 14
_YEARS = (1500, 2500)
"""A scale of numbers that stays within these limits is taken for calendar years."""


class _Side(NamedTuple):
    """One time scale as it is drawn. ``pace`` is how far it moves in a unit of follow-up."""

    entry: Floats
    exit: Floats
    cuts: Floats
    pace: float
    label: str

    @property
    def is_calendar(self) -> bool:
        return bool(_YEARS[0] < self.entry.min() and self.exit.max() < _YEARS[1])

    @property
    def length(self) -> float:
        return float(self.exit.max() - self.entry.min()) / self.pace


@strict_plot
def lexis(
    formula: str | AnyResults,
    data: object = None,
    cuts: Sequence[object] | None = None,
    *,
    scales: Mapping[str, Scale] | None = None,
    x: str | None = None,
    y: str | None = None,
    by: str | Sequence[str] | None = None,
    sample: int | None = 500,
    seed: Seed = 0,
    closed: str = "right",
    window: tuple[object, object] | None = None,
    causes: Collection[Hashable] | None = None,
    freq_weights: str | None = None,
    id: str | None = None,
    state: str | None = None,
    year_length: float | str = 365.25,
    engine: str = "formulaic",
    missing: str = "drop",
    ax: Axes | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Draw a Lexis diagram: a line for each person, with a mark at each event.

    The grid shows the cuts, so each of its cells is a cell of the exposure table. A year is as
    long on one axis as on the other. Dates are shown as decimal years.

    Parameters
    ----------
    formula : str or fitted model
        As in `survglm.exposure_table`; the right-hand side colours the lines. Or a fit of people
        that was given ``scales=``, which then brings its own data and cuts.
    data : DataFrame, optional
    cuts, scales
        As in `survglm.exposure_table`. There must be a further scale, but it needs no cuts.
    x, y : str, optional
        The scales to draw. The one in ``Surv`` is called ``"interval"``. By default calendar
        time runs across, and age or the first further scale runs up.
    by : str or list of str, optional
        The columns that colour the lines, in place of the formula's.
    sample : int or None
        With more people than this, so many are drawn at random, and the figure says so.
        None draws everyone. With ``id``, a person's rows stay together.
    seed : int or Generator
        Chooses that sample.
    closed, window, causes, freq_weights, id, state, year_length, engine, missing
        As in `survglm.exposure_table`. Each cause has its own mark.
    ax : matplotlib Axes, optional
    label, color, **line
        The entry in the legend, and keywords for matplotlib's lines. A marker is for the events.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"born": [1930, 1942], "entry": [40, 35], "exit": [62, 51], "died": [1, 0]}
    >>> scales = {"period": sg.Scale("born", cuts=[1980, 1990])}
    >>> ax = sg.plots.lexis("Surv(entry, exit, died) ~ 1", people, [40, 50, 60], scales=scales)
    >>> ax.get_xlabel()
    'period'
    """
    pen = Pen.of(label, color, line)
    options = FollowUpOptions(
        cuts, closed, window, scales, causes, freq_weights, id, missing, year_length, state=state
    )
    follow, expressions = _read(formula, data, options, engine)
    across, up = _chosen(follow, x, y)
    notes = _notes(follow)
    if by is not None:
        parser = Parser(follow.sample.data.columns, engine)
        expressions = [parser.expression(str(name)) for name in as_list(by)]
    grouping = Grouping(expressions, follow.sample)
    if by is None and grouping.patterns.size > _MOST_GROUPS:
        notes.append("The formula makes too many groups to colour. Choose some with by=.")
        grouping = Grouping([], follow.sample)
    require_few(grouping.patterns.size)
    drawn, note = _sampled(follow, sample, seed)

    shape = up.length / across.length if across.length else 1.0
    canvas = Canvas(ax, float(np.clip(6.2 * shape + 1.0, 3.0, 7.0)), pen)
    canvas.widen(min(0.0, max(6.0 / max(shape, 1.0) - 6.0, -2.7)))  # a tall diagram needs less
    canvas.notes += [*note, *notes]
    ax, status = canvas.ax, follow.episodes.status
    width = float(np.clip(9 / np.sqrt(drawn.sum()), 0.35, 1.3))
    size, kinds = 2.0 + 2.7 * width, np.unique(status[status > 0])
    values = grouping.at(grouping.patterns.examples)
    for number in range(grouping.patterns.size):
        own = drawn & (grouping.patterns.codes == number)
        name = pen.name(describe({k: column[number] for k, column in values.items()}), number)
        look = canvas.look(number, linewidth=width, linestyle="-", alpha=min(1.0, 0.8 * width))
        # One line with gaps draws far faster than a line for each person.
        gaps = np.full(own.sum(), np.nan)
        path = (np.column_stack([s.entry[own], s.exit[own], gaps]).ravel() for s in (across, up))
        plain_line: Look = look | {"marker": ""}
        ax.plot(*path, label=name, **plain_line)
        canvas.key(name, look | {"marker": "", "linewidth": 1.5, "alpha": 1})
        for kind in kinds:
            mark: Look = {"marker": _MARKERS[(kind - 1) % len(_MARKERS)], "markersize": size}
            mark |= {"markeredgewidth": 0, "color": look["color"]} | pen.look(number)
            ended = own & (status == kind)
            mark |= {"linestyle": "", "gid": "events", "zorder": 2.5}
            ax.plot(across.exit[ended], up.exit[ended], **mark)
    for kind in kinds if len(kinds) > 1 and "marker" not in pen.keywords else ():
        key = {
            "marker": _MARKERS[(kind - 1) % len(_MARKERS)],
            "linestyle": "",
            "color": ink(0.6, ax),
        }
        canvas.key(_event_name(follow, kind), key)
    _grid(ax, across, up)
    return canvas.finish(across.label, up.label)


def _read(
    source: object, data: object, options: FollowUpOptions, engine: str
) -> tuple[FollowUp, list[Expression]]:
    """Return the people, and what groups them."""
    if not isinstance(source, str):
        if isinstance(source, pd.DataFrame):
            raise ArgumentError(
                "A Lexis diagram needs a formula and then the people, as in "
                'lexis("Surv(entry, exit, event) ~ 1", people, scales=...).'
            )
        rows = fit_of(source, "Without a formula, this plot").observations
        given = [k for k, v in vars(options).items() if v is not None]
        if data is not None or any(
            not np.array_equal(getattr(options, k), getattr(FollowUpOptions, k)) for k in given
        ):
            raise ArgumentError(
                "A fit brings its own data, cuts and scales. To choose others, pass a formula."
            )
        if not isinstance(rows, FollowUp):
            raise ArgumentError(
                "A Lexis diagram needs each person's times in memory, and this is a fit of a table "
                "or of chunks. Pass a formula and the people; for a table, see sg.plots.rates."
            )
        return rows, []
    if data is None:
        raise ArgumentError("A formula needs the people: lexis(formula, data, scales=...).")
    frame = as_frame(data)
    scales = {
        name: Scale(scale.origin, []) if scale.cuts is None else scale
        for name, scale in read_scales(options.scales).items()
    }
    options = replace(options, scales=scales)
    parser = Parser(frame.columns, engine, options.added_columns)
    parsed = parser.formula(source)
    if not isinstance(parsed.response, Surv):
        raise FormulaError(
            f"A Lexis diagram needs a response such as 'Surv(entry, exit, event)', not {source!r}."
        )
    own = set(options.added_columns)
    expressions = [e for e in parsed.expressions.values() if not own.intersection(e.variables)]
    required = [name for e in expressions for name in e.required]
    return FollowUp(parsed.response, frame, required, options, parser), expressions


def _side(follow: FollowUp, axis: Axis, origin: Floats | float) -> _Side:
    times = follow.episodes.entry + origin, follow.episodes.exit + origin, axis.cuts
    label, pace = PlotData(follow).time_label(axis.name), 1.0
    if (calendar := axis.calendar) is not None:
        pace = 1.0 if calendar.exact else float(calendar.year_length) / 365.25
        times = (
            calendar.to_years(times[0]),
            calendar.to_years(times[1]),
            calendar.to_years(times[2]),
        )
    return _Side(*times, pace, label)


def _chosen(follow: FollowUp, x: str | None, y: str | None) -> tuple[_Side, _Side]:
    """Return the scale that runs across, and the one that runs up."""
    sides = {axis.name: _side(follow, axis, origin) for axis, origin in follow.scales}
    if not sides:
        raise ArgumentError(
            "A Lexis diagram needs a second time scale. Give its value at time 0: with ages in "
            'Surv, scales={"period": sg.Scale("birth")}; with dates, {"age": sg.Scale("birth")}.'
        )
    sides["interval"] = _side(follow, follow.axis, 0.0)
    for argument, name in (("x", x), ("y", y)):
        if name is not None:
            one_of(argument, name, sides)
    if x is None:
        x = min((name for name in sides if name != y), key=lambda n: not sides[n].is_calendar)
    if y is None:
        y = min((name for name in sides if name != x), key=lambda n: n.lower() != "age")
    if x == y:
        raise ArgumentError(f"x and y must be different time scales, and both are {x!r}.")
    return sides[x], sides[y]


def _sampled(follow: FollowUp, sample: object, seed: Seed) -> tuple[Mask, list[str]]:
    """Mark the rows to draw, and say if they are not all."""
    id = follow.options.id
    person = np.arange(len(follow.sample)) if id is None else follow.sample.groups(id, "id")[0]
    size = int(person.max()) + 1
    if sample is None or size <= (most := positive_integer("sample", sample)):
        return np.ones(len(person), dtype=bool), []
    drawn = np.isin(person, generator(seed).choice(size, most, replace=False))
    return drawn, [f"A random {most:,} of the {size:,} {'people' if id else 'rows'}."]


def _notes(follow: FollowUp) -> list[str]:
    notes = []
    if follow.account.dropped:
        notes.append(f"Rows left out: {follow.account.reasons()}.")
    if follow.weights is not None:
        notes.append("Each row is one line, whatever its weight.")
    if len(follow.untimed):
        notes.append("An event known only to lie in an interval is marked at its end.")
    return notes


def _event_name(follow: FollowUp, kind: int) -> str:
    if follow.causes is None or kind > len(follow.causes):
        return "event" if kind == 1 else "competing event"
    return f"{PlotData(follow).stacked} = {plain(follow.causes[kind - 1])}"


def _grid(ax: Axes, across: _Side, up: _Side) -> None:
    """Rule the cuts that the follow-up comes near, and make the lines rise at 45 degrees."""
    ax.update_datalim([(across.entry.min(), up.entry.min()), (across.exit.max(), up.exit.max())])
    ax.autoscale_view()
    for side, axis, rule in ((across, ax.xaxis, ax.axvline), (up, ax.yaxis, ax.axhline)):
        low, high = sorted(axis.get_view_interval())
        cuts = side.cuts[(low <= side.cuts) & (side.cuts <= high)]
        for cut in cuts:
            rule(cut, color=ink(0.25, ax), linewidth=0.6, zorder=0.8, gid="cut")
        if len(cuts):
            axis.grid(False)  # a style's own grid would pass for cuts
        gaps = np.diff([low, *cuts, high]) / (high - low)
        if len(cuts) > 2 and gaps.max() < 0.3 and gaps[1:-1].min() > 1 / _MOST_TICKS:
            axis.set_ticks(cuts, [f"{cut:.6g}" for cut in cuts])
        elif side.is_calendar:
            axis.set_major_formatter("{x:.6g}")
    ax.set_aspect(across.pace / up.pace)
