"""Observed rates against age, period or birth cohort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, amount, as_list, counted, flag, listed, quietly, suggestion
from survglm._followup import FollowUpOptions
from survglm._formula import Parser, as_frame, get_column, is_frame, is_numeric
from survglm._report import PLAIN, Canvas, Look, Pen, describe, ink, require_few, strict_plot
from survglm._tables import Table
from survglm._tables import rates as observed_rates
from survglm.errors import ArgumentError, DataError
from survglm.plots._data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_X = "position on the axis"
_MOST_NAMED = 7
"""With more curves than this along one time scale, a colour bar takes the legend's place."""


class _Bands(NamedTuple):
    """Each row's place on a time scale and the width of its band, and the places of all bands."""

    place: Floats
    width: Floats
    every: Floats


@strict_plot
def rates(
    table: pd.DataFrame,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    per: float = 1000,
    limits: bool = False,
    log: bool = True,
    alpha: float = 0.05,
    events: str = "d",
    exposure: str = "exposure",
    ax: Axes | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot observed rates against age, with a curve for each period or birth cohort.

    On the log axis, curves by period are parallel if the rates follow an age-period model, and
    curves by cohort if they follow an age-cohort model. A curve breaks where it has no
    person-time. A rate of 0 has no place on a log axis, so a triangle at the foot marks it.

    Parameters
    ----------
    table : DataFrame
        From `survglm.exposure_table`, or any table of events and person-time. It is pooled over
        the columns that ``x`` and ``by`` do not name. Competing causes get a curve each.
    x : str, optional
        A time scale, a column of numbers, or ``"cohort"``. The default is ``"age"`` if the table
        has it, and else ``"interval"``. A band's rate is drawn at its middle.
    by : str or list of str, optional
        Columns, such as ``"period"`` or ``"sex"``, or ``"cohort"``. Unless the table has its own,
        the cohort is period less age, which needs bands of the same width on both.
    per : float
        The person-time that a rate refers to, in the table's unit.
    limits : bool
        Draw the exact Poisson intervals of `survglm.rates`.
    log : bool
        Use a logarithmic axis for the rates.
    alpha : float
        0.05 gives 95% intervals.
    events, exposure : str
        The columns of events and of person-time.
    ax : matplotlib Axes, optional
    label, color, **line
        The entry in the legend, and keywords for matplotlib's lines. A list has one for each curve.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"age": [50, 60, 50, 60], "period": [1990, 1990, 2000, 2000]}
    >>> table |= {"d": [12, 30, 9, 24], "exposure": [9000, 8000, 9500, 8800]}
    >>> sg.plots.rates(table, "age", by="cohort", per=100_000).get_ylabel()
    'Rate per 100,000 person-time'
    """
    pen, limits, log = Pen.of(label, color, line), flag("limits", limits), flag("log", log)
    cells = _read(table, events, exposure)
    frame, notes = cells.sample.data.iloc[cells.sample.positions], []
    if any(why.startswith("missing") for why in cells.account.dropped):
        notes.append(f"Rows left out: {cells.account.reasons()}.")
    if x is None:
        x = "age" if "age" in frame or "interval" not in frame else "interval"
    if not all(isinstance(name, str) for name in (x, *as_list(by))):
        raise ArgumentError('x and by name columns, as in rates(table, "age", by="period").')
    x, *names = (_column(cells, name) for name in (x, *as_list(by)))
    if x in names:
        raise ArgumentError(f"{x!r} is on the axis, so it cannot also be in by=.")
    if "cohort" in (x, *names) and "cohort" not in frame:
        cohort, said = _cohorts(cells)
        frame, notes = frame.assign(cohort=cohort.place), [*notes, *said]
    bands = cohort if x not in cells.sample.data else _bands(cells, x)
    frame = frame.assign(**{_X: bands.place})
    if "cohort" in frame and "cohort" not in cells.sample.data:
        frame = frame[frame["cohort"].notna()]
    totals = observed_rates(
        frame, [*names, _X], per=per, alpha=alpha, events=events, exposure=exposure
    )
    keys = list(totals.columns[: totals.columns.get_loc(_X)])
    curves = (
        [rows for _, rows in totals.groupby(keys, observed=True, sort=False)] if keys else [totals]
    )
    shades = None if pen.label or "color" in pen.keywords else _shades(cells, frame, keys, curves)
    if shades is None:
        require_few(len(curves))
    if log and not (totals["rate"] > 0).any():
        raise DataError(
            "No cell has both events and person-time, so a log axis has nothing to show."
        )

    canvas = Canvas(ax, pen=pen)
    ax, empty = canvas.ax, []
    colours = None if shades is None else _colour_bar(ax, shades, _title(cells, keys[0]))
    # Limits of different curves stand a little apart, or they would hide each other.
    step = np.median(np.diff(bands.every)) if limits and len(bands.every) > 1 else 0.0
    step *= min(0.1, 0.4 / len(curves))
    for number, rows in enumerate(curves):
        name = describe({_title(cells, key): rows[key].iloc[0] for key in keys})
        rows = rows.set_index(_X).reindex(bands.every)
        rate, lower, upper = rows[["rate", "lower", "upper"]].to_numpy(float).T
        at = bands.every + step * (number + canvas.earlier - (len(curves) - 1) / 2)
        zero = (rate == 0) & log
        own: Look = {"markersize": 4.5}
        if colours is not None:
            own = {"color": colours[number], "linestyle": "-", "marker": "o", "markersize": 3}
        shown = np.where(zero, np.nan, rate)
        look = canvas.line(at, shown, number, name if colours is None else "", True, **own)
        if limits:
            ax.vlines(at[~zero], lower[~zero], upper[~zero], color=look["color"], linewidth=0.9)
        if zero.any():
            empty.append((at[zero], upper[zero], look["color"]))
    if log:
        _log_axis(canvas, empty, limits)
    else:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    if lost := int((totals["exposure"] == 0).sum()):
        notes.append(f"Not drawn: {counted(lost, 'cell')} with events but no person-time.")
    if np.isinf(bands.width).any():
        notes.append("An open band is drawn as if it were as wide as the next.")
    canvas.notes += notes
    unit = "unit of" if per == 1 else amount(float(per))
    interval = f" ({100 * (1 - alpha):g}% limits)" * limits
    return canvas.finish(_title(cells, x), f"Rate per {unit} person-time{interval}")


def _read(table: object, events: str, exposure: str) -> Table:
    if not is_frame(table) and not isinstance(table, dict):
        raise ArgumentError(
            f"This plot takes a table from sg.exposure_table, not {type(table).__name__}. For the "
            "rates of a fit, use sg.plots.hazards."
        )
    frame = as_frame(table, "table")
    get_column(frame, events, "column of events")
    response = Parser(list(frame.columns), "formulaic").expression(events)
    with quietly():  # the totals give any warning
        return Table(response, frame, [], exposure, FollowUpOptions())


def _title(cells: Table, name: str) -> str:
    if name == "interval":
        return "period" if _is_calendar(cells, name) else "time"
    return name


def _column(cells: Table, name: str) -> str:
    """Find a column. The main time scale also answers to "age" or "period", whichever it is."""
    columns = cells.sample.data.columns
    if name in columns or name == "cohort":
        return name
    if "interval" in columns and name == ("period" if _is_calendar(cells, "interval") else "age"):
        return "interval"
    raise ArgumentError(f"The table has no column {name!r}. {suggestion(name, columns)}")


def _bands(cells: Table, name: str) -> _Bands:
    """Place the rows on a scale. An open band is as wide as its follow-up, if that is known."""
    if (found := cells.axis(name) if name in cells.scale_names else None) is None:
        column = cells.sample.column(name)
        if not is_numeric(column) or not np.isfinite(column.to_numpy(float)).all():
            raise DataError(
                f"{name!r} must hold a number in every row, or be a time scale with the columns "
                f"'{name}_start' and '{name}_stop' and no overlaps."
            )
        place = column.to_numpy(float)
        every = np.unique(place)
        steps = np.diff(every)
        return _Bands(place, np.full(len(place), steps.min() if len(steps) else np.nan), every)
    axis, codes = found
    edges = PlotData(cells, axes={name: axis}).edges(name)
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    widths[np.isinf(axis.frame[f"{name}_mid"].to_numpy(float))] = np.inf
    return _Bands(middles[codes], widths[codes], np.unique(middles[codes.min() : codes.max() + 1]))


def _is_calendar(cells: Table, name: str) -> bool:
    column = cells.sample.data.get(f"{name}_mid", cells.sample.data[name])
    if not is_numeric(column):
        return False
    values = column.to_numpy(float, na_value=np.nan)
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 1500 and values.max() < 2500)


def _cohorts(cells: Table) -> tuple[_Bands, list[str]]:
    """Return each row's period less its age; NaN if its cell is wider than the others."""
    columns = cells.sample.data.columns
    usual = [c for c in columns if str(c).lower() in ("age", "a", "period", "p", "year")]
    scales = [
        n for n in dict.fromkeys([*usual, *cells.scale_names]) if cells.sample.raw(n).nunique() > 1
    ]
    periods = [name for name in scales if _is_calendar(cells, name)]
    ages = [name for name in scales if name not in periods]
    ages = [name for name in ages if name in usual] or ages
    if len(periods) != 1 or len(ages) != 1:
        raise ArgumentError(
            "A cohort is a period less an age, so the table needs a scale of each, with cuts. It "
            f"has {listed(scales) or 'none'}. Call them 'age' and 'period', or add a 'cohort'."
        )
    (age, age_width), (period, width) = (_squared(cells, name) for name in (*ages, *periods))
    if not np.isclose(width, age_width, rtol=1e-2):
        raise DataError(
            f"Cohorts run along the table's diagonals only if the bands are equally wide. Those "
            f"of {ages[0]!r} are {age_width:g} and those of {periods[0]!r} {width:g}. Cut both "
            "alike, or tabulate by a column of birth cohorts."
        )
    place = period - age
    if np.isnan(place).all():
        raise DataError(f"No cell is {width:g} wide on both scales, so none has a cohort.")
    # Bands between dates differ by a day or two, which must not split a cohort.
    even = np.nanmin(place) + width * np.round((place - np.nanmin(place)) / width)
    place = np.round(np.where(np.abs(even - place) < 0.02 * width, even, place), 6)
    difference = f"{_title(cells, periods[0])} less {_title(cells, ages[0])}"
    notes = [f"Each cohort is named by its middle year: {difference}."]
    if lost := int(np.isnan(place).sum()):
        notes.append(f"Not drawn: {counted(lost, 'row')} in bands that are not {width:g} wide.")
    return _Bands(place, np.full(len(place), width), np.unique(place[~np.isnan(place)])), notes


def _squared(cells: Table, name: str) -> tuple[Floats, float]:
    """Return the middle of each row's band if it has the usual width, and that width."""
    bands = _bands(cells, name)
    if name not in cells.scale_names:
        if not np.allclose(np.diff(bands.every), bands.width[0]):
            raise DataError(f"The values of {name!r} are unevenly spaced, so they make no cohorts.")
        return bands.place, float(bands.width[0])
    start, stop = (
        cells.sample.column(f"{name}_{end}").to_numpy(float) for end in ("start", "stop")
    )
    widths = np.diff(np.unique(np.column_stack([start, stop]), axis=0)).ravel()
    values, counts = np.unique(widths[np.isfinite(widths)].round(2), return_counts=True)
    if not len(values):
        raise DataError(f"{name!r} has no band with two ends, so it has no cohorts. Add cuts.")
    width = float(values[counts.argmax()])
    # A band at either end counts if all its follow-up would fit into one of the usual width.
    fits = bands.width <= 1.01 * width
    middle = np.where(np.isclose(stop - start, width, rtol=1e-2), (start + stop) / 2, np.nan)
    middle = np.where(
        fits & (start == start.min()) & (stop - start > width), stop - width / 2, middle
    )
    return np.where(fits & np.isinf(stop), start + width / 2, middle), width


def _shades(
    cells: Table, frame: pd.DataFrame, keys: list[str], curves: list[pd.DataFrame]
) -> Floats | None:
    """Return each curve's place on a time scale, if there are too many for a legend."""
    if len(keys) != 1 or len(curves) <= _MOST_NAMED:
        return None
    values = [rows[keys[0]].iloc[0] for rows in curves]
    if keys[0] in cells.scale_names:
        places = dict(zip(cells.sample.raw(keys[0]), _bands(cells, keys[0]).place, strict=True))
        return np.array([places[value] for value in values])
    return np.array(values, dtype=float) if is_numeric(frame[keys[0]]) else None


def _colour_bar(ax: Axes, shades: Floats, title: str) -> list[tuple[float, ...]]:
    from matplotlib import cm, colormaps, colors

    darker = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))
    scale = cm.ScalarMappable(colors.Normalize(shades.min(), shades.max()), darker)
    ax.figure.colorbar(scale, ax=ax, format="{x:g}").set_label(title, **PLAIN)
    return [tuple(colour) for colour in scale.to_rgba(shades)]


def _log_axis(canvas: Canvas, empty: list[tuple[Floats, Floats, object]], limits: bool) -> None:
    """Make the axis logarithmic, and mark at its foot the cells with time but no events."""
    ax = canvas.ax
    for at, upper, colour in empty if limits else ():
        ax.plot(at, upper, linestyle="", marker="_", color=colour, gid="upper limit")
    if empty:
        ax.margins(y=0.1)
    canvas.log_axis("y")
    mark: Look = {"linestyle": "", "marker": "v", "fillstyle": "none", "markersize": 5}
    for at, upper, colour in empty:
        foot = ax.get_xaxis_transform()
        ax.plot(at, np.full(len(at), 0.02), transform=foot, color=colour, gid="no events", **mark)
        if limits:
            for x, top in zip(at, upper, strict=True):
                stem = {"arrowstyle": "-", "color": colour, "linewidth": 0.9, "linestyle": ":"}
                ax.annotate("", (x, top), (x, 0.02), textcoords=foot, arrowprops=stem)
    if empty:
        canvas.key("no events", mark | {"color": ink(0.7, ax)})
