"""A twin's risk given the co-twin's history, and casewise concordance."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from survglm._base import check_alpha, listed
from survglm._hazards import new_frame
from survglm._models.twins import ObservedPairs, PairCurves, PairResults
from survglm._report import (
    Canvas,
    Look,
    Pen,
    describe,
    fit_of,
    paper,
    require_few,
    strict_plot,
)
from survglm.errors import ArgumentError, InferenceWarning
from survglm.plots._data import (
    Group,
    PlotData,
    Values,
    data_of,
    groups,
    is_category,
    person,
    start_of,
    typical,
)
from survglm.plots._twin_curves import (
    Curves,
    bands_note,
    curve_label,
    draw_curves,
    draw_histories,
    fit_height,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Source = tuple[str, Values, str | None]
"""What a curve shows: the measure, the covariates, and the kind of pair."""

_ALONE = "risk, co-twin unknown"
_MEANING = "A twin's risk by each age, if the co-twin has had the event by that age."


@strict_plot
def cotwin_risk(
    result: PairResults,
    cotwin_age: float,
    newdata: object = None,
    *,
    cotwin: object = None,
    cause: Hashable = None,
    given: object = None,
    alpha: float = 0.05,
    ax: Axes | Sequence[Axes] | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot a twin's risk by age, for each zygosity and each history of the co-twin.

    More than four curves are spread over panels, one for each zygosity and row of ``newdata``.
    If ``ax`` is one Axes they share it, and bars at the last age take the place of the bands.

    Parameters
    ----------
    result : fitted model
        From `survglm.correlated_frailty` or `survglm.competing_frailty`.
    cotwin_age : float
        The age at which the co-twin had the event, or was last known to be free of it.
    newdata : DataFrame or dict, optional
        The twin's covariates, with a set of curves per row. By default the median or commonest
        level, as the figure states.
    cotwin : DataFrame or dict, optional
        One row of covariates for the co-twin. By default they are the twin's own.
    cause : optional
        With two causes, the one whose cumulative incidence is drawn; by default the first.
    given : float, optional
        Start here, for a twin who is still event-free. The default is the earliest entry.
    alpha : float
        0.05 gives 95% pointwise bands.
    ax : matplotlib Axes, or one for each panel, optional
    label, color, **line
        As in `survival`.

    Returns
    -------
    matplotlib Axes
        Of several panels the first. All are in ``ax.figure.axes``.

    Examples
    --------
    >>> import survglm as sg
    >>> twins = sg.datasets.load("twins_cure_simulated")
    >>> formula = "Surv(entry, age, status) ~ 1"
    >>> result = sg.correlated_frailty(formula, twins, "pair", "zyg", cure="independent").fit()
    >>> sg.plots.cotwin_risk(result, 60, given=60).get_ylabel()
    'Risk, if event-free at 60'
    """
    data, chosen, found, held = _setting(result, newdata, cause, alpha)
    start = start_of(data, found, given)
    times, pen = data.grid(start), Pen.of(label, color, line)
    sets: list[tuple[str, Curves]] = []
    for group in found:
        table = result.cotwin_risk(
            cotwin_age, person(group, held), times, cotwin=cotwin, given=start or None, alpha=alpha
        )
        for parts, kind in _kinds(result, table, group, chosen):
            histories = kind.groupby("history", sort=False, observed=True)
            sets.append((parts[0], [([f"co-twin: {key}"], curve) for key, curve in histories]))
    notes = [f"At {describe(held)}."] if held else []
    if cotwin is not None:
        notes.append(f"The co-twin has {describe(new_frame(cotwin).to_dict('records')[0])}.")
    name = f"Cumulative incidence of cause {chosen[0]}" if chosen else "Risk"
    if start:
        name += (",\n" if chosen else ", ") + f"if event-free at {start:g}"
    return draw_histories(sets, notes, alpha, ax, pen, (data.time_label(), name))


@strict_plot
def concordance(
    result: PairResults | pd.DataFrame,
    newdata: object = None,
    *,
    cause: Hashable = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot casewise concordance by age and zygosity, beside the risk of any one twin.

    Points with limits show the estimates of `survglm.twin_concordance`, from the pairs in which
    both twins have the curve's covariates. Where there can be none, the figure says why.

    Parameters
    ----------
    result : fitted model or DataFrame
        A pair model, or the table of `survglm.twin_concordance`, which is drawn as it stands.
    newdata, cause, alpha, ax, label, color, **line
        As in `cotwin_risk`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> twins = sg.datasets.load("twins_cure_simulated")
    >>> formula = "Surv(entry, age, status) ~ 1"
    >>> result = sg.correlated_frailty(formula, twins, "pair", "zyg", cure="independent").fit()
    >>> sg.plots.concordance(result).get_ylabel()
    'Casewise concordance'
    """
    pen = Pen.of(label, color, line)
    if isinstance(result, pd.DataFrame):
        if (
            newdata is not None
            or cause is not None
            or alpha not in (0.05, result.attrs.get("alpha"))
        ):
            raise ArgumentError(
                "A table is drawn as it stands, so leave out newdata=, cause= and alpha=. Choose "
                "the rows, the cause and the level in sg.twin_concordance."
            )
        return _draw_table(result, ax, pen)
    data, chosen, found, held = _setting(result, newdata, cause, alpha)
    start, end = data.span()
    # With two causes the work grows with the square of the number of times.
    times = np.linspace(start, end, 31 if chosen else 201)[1:]
    curves: Curves = []
    sources: list[Source] = []
    for group in found:
        row = person(group, held)
        with warnings.catch_warnings():  # the figure states this itself, and has no given=
            warnings.filterwarnings("ignore", "People were observed from", InferenceWarning)
            kinds = _kinds(result, result.concordance(row, times, alpha=alpha), group, chosen)
            alone = _of_cause(result.predict(row, times, "risk", alpha=alpha), chosen)
        curves += [*kinds, ([describe(group.values), _ALONE], alone)]
        values = {**group.values, **held}
        for _, curve in kinds:
            kind = curve["zygosity"].iloc[0] if _zygosity(result) else None
            sources.append(("casewise", values, kind))
        sources.append(("risk", values, None))
    notes = [f"At {describe(held)}."] if held else []
    notes.append(_MEANING)
    if start:
        notes.append(f"Risks run from 0, so they rest on the model before entry at {start:g}.")
    canvas = draw_curves(curves, [*notes, bands_note(alpha)], ax, pen)
    observed = ObservedPairs(result, chosen[0] if chosen else None)
    if why := observed.obstacle or _unmatched(data, observed):
        canvas.notes.append(f"No estimate without the model is drawn, as {why}.")
    else:
        _draw_observed(canvas, observed, curves, sources, alpha)
    return canvas.finish(data.time_label(), _title(chosen[0] if chosen else None))


def _title(cause: Hashable) -> str:
    return "Casewise concordance" + ("" if cause is None else f" for cause {cause}")


def _unmatched(data: PlotData, observed: ObservedPairs) -> str:
    """Say why no pairs can be found whose covariates are those of a curve."""
    for name in data.variables:
        if name not in data.sample.data or not is_category(data, name):
            return f"the curves are for one value of {name}, and the pairs have many"
        if observed.changes(name):
            return f"{name} changes during follow-up"
    return ""


def _draw_observed(
    canvas: Canvas, observed: ObservedPairs, curves: Curves, sources: list[Source], alpha: float
) -> None:
    """Add points in the colour of each fitted curve."""
    lacking = []
    for number, ((parts, _), source) in enumerate(zip(curves, sources, strict=True)):
        label = curve_label(parts)
        if (points := observed.estimate(*source, alpha)) is None:
            lacking.append(label)
        else:
            _points(canvas, points, number, len(curves), f"observed: {label}")
    if len(lacking) < len(curves):
        matched = ", from pairs in which both twins have these covariates" * bool(sources[0][1])
        apart = ", allowing for twins censored apart" * observed.apart
        canvas.notes.append(f"Open points and bars: without the model{matched}{apart}.")
    if lacking:
        canvas.notes.append(f"No points for {'; '.join(lacking)}: no such pair has an onset.")
    fit_height(canvas)


def _draw_table(table: pd.DataFrame, ax: Axes | None, pen: Pen) -> Axes:
    needed = {"zygosity", "time", "measure", "estimate", "lower", "upper"}
    if not needed <= set(table.columns) or not (table["measure"] == "casewise").any():
        raise ArgumentError(
            "This plot needs a fitted pair model, or the table of sg.twin_concordance with its "
            "casewise rows."
        )
    series = [
        ([str(kind) * (kind != "all"), words], rows.sort_values("time"))
        for measure, words in (("casewise", ""), ("risk", _ALONE))
        for kind, rows in table[table["measure"] == measure].groupby(
            "zygosity", sort=False, observed=True
        )
    ]
    require_few(len(series))
    canvas = Canvas(ax, pen=pen)
    for number, (parts, rows) in enumerate(series):
        name = pen.name(curve_label(parts), number)
        canvas.key(name, _points(canvas, rows, number, len(series), name, joined=True))
    level = f"{100 * (1 - table.attrs['alpha']):g}% " if "alpha" in table.attrs else ""
    canvas.notes += [_MEANING, f"Without a model, with {level}pointwise limits."]
    fit_height(canvas)
    return canvas.finish("Time", _title(table.attrs.get("cause")))


def _points(
    canvas: Canvas, rows: pd.DataFrame, number: int, among: int, label: str, joined: bool = False
) -> Look:
    """Draw estimates with bars for their limits."""
    from matplotlib.transforms import ScaledTranslation

    hollow = {"markerfacecolor": paper(canvas.ax), "markersize": 5.5, "linewidth": 1.0}
    look = canvas.look(number, True, **hollow)
    look |= {} if joined else {"linestyle": "none"}
    ax, x = canvas.ax, rows["time"].to_numpy(float)
    # Bars are set aside so as not to hide each other, by too little to look like a misfit.
    inches = (2 * number + 1 - among) / among / 36
    aside = ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
    ends = np.column_stack([rows["lower"], rows["upper"], np.full(len(x), np.nan)]).ravel()
    thin = {"color": look["color"], "linewidth": 0.9, "linestyle": "-", "marker": ""}
    (bars,) = ax.plot(np.repeat(x, 3), ends, label=f"limits: {label}", **thin)
    (line,) = ax.plot(x, rows["estimate"].to_numpy(float), label=label, zorder=3, **look)
    for artist in (bars, line):
        artist.set_transform(aside)
    return look


def _setting(
    result: PairResults, newdata: object, cause: Hashable, alpha: float
) -> tuple[PlotData, list[Hashable], list[Group], Values]:
    """Return the data, the cause if there are two, whom to draw, and the covariates held fixed."""
    if not isinstance(result, PairResults):
        raise ArgumentError(
            "This plot needs the fit of sg.correlated_frailty or sg.competing_frailty, not "
            f"{type(result).__name__}."
        )
    check_alpha(alpha)
    data = data_of(result)
    causes = list(data.rows.causes or [])
    if cause is not None and not causes:
        raise ArgumentError("This model has one kind of event, so leave out cause=.")
    if cause is not None and not (isinstance(cause, Hashable) and cause in causes):
        raise ArgumentError(f"cause must be one of {listed(causes)}, not {cause!r}.")
    zygosity = _zygosity(result)
    by = [zygosity] if newdata is None and zygosity in data.variables else []
    everyone = np.ones(len(data.sample), dtype=bool)
    found = [group._replace(members=everyone) for group in groups(data, newdata, by)]
    return data, causes[:1] if cause is None else [cause], found, typical(data, found[0])


def _zygosity(result: PairResults) -> str | None:
    return cast(PairCurves, fit_of(result).curves).zygosity


def _of_cause(table: pd.DataFrame, chosen: list[Hashable]) -> pd.DataFrame:
    return table[table["cause"] == chosen[0]] if chosen else table


def _kinds(
    result: PairResults, table: pd.DataFrame, group: Group, chosen: list[Hashable]
) -> Curves:
    """Split one person's table by zygosity."""
    table, column = _of_cause(table, chosen), _zygosity(result)
    kinds = [(group.values, table)]
    if column is not None and column not in group.values:
        parts = table.groupby("zygosity", sort=False, observed=True)
        kinds = [({**group.values, column: kind}, curve) for kind, curve in parts]
    opposed = [name for name in table if name.startswith("cotwin_") and name[7:] in table]
    return [
        ([describe({**values, **{name: curve[name].iloc[0] for name in opposed}})], curve)
        for values, curve in kinds
    ]
