"""How the fitted curves of twins are laid out: together, or in a panel for each kind of pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survglm._report import PLAIN, Canvas, Pen, require_few
from survglm.errors import ArgumentError
from survglm.plots._panels import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = list[tuple[list[str], pd.DataFrame]]
Sets = list[tuple[str, Curves]]
"""For each kind of twin, a curve for each history of the co-twin."""
_MOST_BANDS = 4


def draw_histories(
    sets: Sets,
    notes: list[str],
    alpha: float,
    ax: Axes | Sequence[Axes] | None,
    pen: Pen,
    labels: tuple[str, str],
) -> Axes:
    """Draw the sets in the least crowded way that the axes allow."""
    curves = [([whose, *parts], curve) for whose, own in sets for parts, curve in own]
    require_few(len(curves))
    crowded = len(curves) > _MOST_BANDS
    if isinstance(ax, Sequence | np.ndarray) or (ax is None and crowded):
        return _apart(sets, [*notes, bands_note(alpha)], ax, pen, labels)
    if not crowded:
        return draw_curves(curves, [*notes, bands_note(alpha)], ax, pen).finish(*labels)
    notes = [*notes, f"Fitted, with {100 * (1 - alpha):g}% limits at the last age."]
    return _overlay(sets, notes, Canvas(ax, pen=pen)).finish(*labels)


def bands_note(alpha: float) -> str:
    """Say what the bands are."""
    return f"Fitted, with {100 * (1 - alpha):g}% pointwise bands."


def draw_curves(curves: Curves, notes: list[str], ax: Axes | None, pen: Pen) -> Canvas:
    """Draw curves with their bands on one set of axes."""
    require_few(len(curves))
    canvas = Canvas(ax, pen=pen)
    for number, (parts, curve) in enumerate(curves):
        times = curve["time"].to_numpy(float)
        canvas.band(times, curve["lower"], curve["upper"], number)
        canvas.curve(times, curve["estimate"].to_numpy(), number, curve_label(parts), False)
    canvas.notes += notes
    fit_height(canvas)
    return canvas


def fit_height(canvas: Canvas) -> None:
    """Let the axis run from 0 to just above all that is drawn, or to 1."""
    canvas.ax.set_ylim(0, min(1.05 * canvas.ax.dataLim.y1, 1.02) if canvas.ax.dataLim.y1 > 0 else 1)


def curve_label(parts: list[str]) -> str:
    """Join the parts of a label."""
    return ", ".join(filter(None, parts)) or "concordance"


def _apart(sets: Sets, notes: list[str], ax: object, pen: Pen, labels: tuple[str, str]) -> Axes:
    """Draw each set in a panel. In a new figure, the notes and the legend stand once."""
    if ax is not None and np.size(np.array(ax, object)) < len(sets):
        raise ArgumentError(f"Pass one Axes as ax, or {len(sets)}: one for each kind of twin.")
    axes = panels(ax, [whose for whose, _ in sets])
    for panel, (whose, curves) in zip(axes, sets, strict=True):
        draw_curves(curves, [] if ax is None else notes, panel, pen).finish(*labels)
        panel.set_title(whose, **PLAIN)
    top = max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(0, top)
    if ax is None:
        figure, lines = axes[0].figure.figure, list(axes[0].lines)
        figure.set_figheight(figure.get_figheight() + 0.9)
        for panel in axes:
            if panel is not axes[0]:
                panel.sharey(axes[0])
            if (own := panel.get_legend()) is not None:
                own.remove()
        legend = figure.legend(
            lines, ["-"] * len(lines), loc="outside lower center", ncols=3, frameon=False
        )
        for entry, line in zip(legend.get_texts(), lines, strict=True):
            entry.set(text=line.get_label(), fontsize="small", **PLAIN)
        figure.suptitle(" ".join(notes), x=0.01, ha="left", fontsize="small", wrap=True, **PLAIN)
    return axes[0]


def _overlay(sets: Sets, notes: list[str], canvas: Canvas) -> Canvas:
    """Draw many curves together: a colour for each history, and dashes for each set."""
    number, count = 0, sum(len(curves) for _, curves in sets)
    for place, (whose, curves) in enumerate(sets):
        for history, (parts, curve) in enumerate(curves):
            x, y = curve["time"].to_numpy(float), curve["estimate"].to_numpy()
            colour, dashes = canvas.look(history)["color"], canvas.look(place)["linestyle"]
            name = curve_label([whose, *parts])
            look = canvas.line(x, y, number, name, color=colour, linestyle=dashes, linewidth=1.7)
            beside = x[-1] + (x[-1] - x[0]) * 0.09 * (number + 1) / count
            ends = curve[["lower", "upper"]].to_numpy(float)[-1]
            canvas.ax.vlines(beside, *ends, color=look["color"], linestyle=look["linestyle"], lw=1)
            number += 1
    canvas.notes += notes
    fit_height(canvas)
    return canvas
