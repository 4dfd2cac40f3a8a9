"""Hazard ratios as a forest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survglm._base import (
    Floats,
    bad_rows,
    check_alpha,
    joined,
)
from survglm._followup import require_numbers
from survglm._formula import as_frame, is_frame
from survglm._report import (
    AnyResults,
    Canvas,
    Pen,
    Results,
    fit_of,
    ratio_name,
    row_kinds,
    strict_plot,
)
from survglm.errors import ArgumentError, DataError
from survglm.plots._data import ratio_notes
from survglm.plots._ratios import COLUMNS, ratio_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

_NO_RATIO = "exp(coefficient)"
_FRAME = 1.2
"""The height of a figure without rows, in inches."""


@strict_plot
def forest(
    result_or_frame: AnyResults | pd.DataFrame,
    variable: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    levels: object = None,
    reference: object = None,
    at: Mapping[str, object] | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot hazard ratios with their intervals. Those without a finite value are put in words.

    Without a variable, the rows are the coefficients. Interactions then stand apart, as ratios of
    hazard ratios, and a main effect within one says where it holds.

    Parameters
    ----------
    result_or_frame : fitted model or DataFrame
        A frame needs ``estimate``, ``lower`` and ``upper``; its index labels the rows.
    variable, by, levels, reference, at, alpha
        For a fit, as in ``result.hazard_ratios``.
    ax : matplotlib Axes, optional
        A further forest on the same axes shares the rows that have the same labels.
    label, color, **line
        As in `survival`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
    >>> ax = sg.plots.forest(sg.pwe("d ~ g", table).fit(), "g")
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['g: b vs a', 'g: c vs a']
    """
    pen, name, level = Pen.of(label, color, line), "Hazard ratio", "interval"
    if is_frame(result_or_frame):
        if any(value is not None for value in (variable, by, levels, reference, at, alpha)):
            raise ArgumentError("A frame is drawn as it is. Pass the fit to choose comparisons.")
        table, notes = as_frame(result_or_frame), []
        name = table.attrs.get("ratio", name)
    elif isinstance(result_or_frame, Results):
        alpha = check_alpha(0.05 if alpha is None else alpha)
        table = result_or_frame.hazard_ratios(
            variable, by, levels=levels, reference=reference, at=at, alpha=alpha
        )
        name, level = ratio_name(fit_of(result_or_frame)), f"{100 * (1 - alpha):g}% interval"
        notes = ratio_notes(result_or_frame)
        if variable is None and len(smooths := result_or_frame.smooths()):
            notes.append(f"Not drawn: {joined(list(smooths.index), 6)}. See sg.plots.terms.")
            if not len(table):
                raise ArgumentError(
                    "This model's covariates are all in smooths, which have no single ratio. "
                    "Use sg.plots.terms, or name a variable to compare some of its values."
                )
    else:
        raise ArgumentError(
            f"forest needs a fitted model or a DataFrame, not {type(result_or_frame).__name__}."
        )
    values, kinds = _values(table), row_kinds(table)
    names = table.index.names
    keys = table.index if len(names) > 1 else [(key,) for key in table.index]
    labels = [ratio_label(zip(names, key, strict=True)) for key in keys]
    rows = [
        (kind.name(name) or _NO_RATIO, f"{text}\n{kind.where}".strip())
        for kind, text in zip(kinds, labels, strict=True)
    ]
    kept = np.array([kind != _NO_RATIO for kind, _ in rows])
    if kept.any() and not kept.all():
        left = [text for text, keep in zip(labels, kept, strict=True) if not keep]
        notes.append(f"Not drawn, as no ratios in themselves: {joined(left, 4)}.")
        rows, values = [row for row in rows if row[0] != _NO_RATIO], values[kept]
    return _draw(Canvas(ax, _FRAME, pen), rows, values, notes, level)


def _draw(
    canvas: Canvas, rows: list[tuple[str, str]], values: Floats, notes: list[str], level: str
) -> Axes:
    from survglm.plots._forest_rows import Forest, Series

    ax, label = canvas.ax, canvas.pen.name("")
    look = canvas.look(0, True, linestyle="-", linewidth=1.3, markersize=5)
    trees = Forest.of(ax)
    count = trees.add(canvas, Series(rows, values, label, look))
    lines = [text.get_text().split("\n") for text in ax.get_yticklabels()]
    canvas.widen(0.08 * max(0, max(len(line) for each in lines for line in each) - 15))
    canvas.heighten(count * (0.42 if max(map(len, lines)) > 1 else 0.34))
    canvas.notes += notes
    first, *others = trees.kinds
    canvas.finish(f"{'Ratio' if others else first} ({level})", "Comparison")
    if keys := [each for each in trees.series if each.label]:
        from matplotlib.lines import Line2D

        # Within the axes, a legend would hide some row.
        below = ax.transAxes + _under(ax)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        handles = [Line2D([], [], **each.look) for each in keys]
        canvas.legend(handles, [each.label for each in keys], ncols=3, frameon=False, **place)
        canvas.heighten(0.6)
    return ax


def _under(ax: Axes) -> Transform:
    """Return the shift from the foot of the axes to below their label."""
    from matplotlib.transforms import ScaledTranslation

    points = 12 + 2.2 * float(ax.xaxis.label.get_fontsize())
    return ScaledTranslation(0, -points / 72, ax.figure.dpi_scale_trans)


def _values(table: pd.DataFrame) -> Floats:
    """Return the estimates and their limits, if they can be ratios."""
    if not len(table) or not set(COLUMNS) <= set(table.columns):
        raise DataError("forest needs at least one ratio, with 'estimate', 'lower' and 'upper'.")
    for name in COLUMNS:
        require_numbers(table[name], f"The column {name!r}", table.index)
    values = table[COLUMNS].to_numpy(float, na_value=np.nan)
    estimate, lower, upper = values.T
    bad = (values < 0).any(axis=1) | (lower > estimate) | (upper < estimate)
    if bad.any():
        raise DataError(
            "Ratios must not be negative, and must lie within their limits: "
            f"{bad_rows(bad, table.index, *values.T)}. Exponentiate log ratios first."
        )
    return values
