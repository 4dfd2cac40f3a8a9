"""The look that all figures share. Matplotlib loads only when one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from survglm._base import Floats, plain
from survglm.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

Look = dict[str, Any]
"""Keywords for matplotlib."""
PLAIN: Look = {"parse_math": False, "usetex": False}
MOST_CURVES = 16

# Okabe and Ito's colours, less the yellow, ordered so that neighbours differ in grey.
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_MARKERS = "os^DvPX*"


def style(number: int) -> Look:
    """Return the colour, dashes and marker of a curve."""
    choices: Look = {"color": _COLOURS, "linestyle": _DASHES, "marker": _MARKERS}
    return {name: values[number % len(values)] for name, values in choices.items()}


def describe(values: Mapping[str, object]) -> str:
    """Write settings as ``sex = F, age = 60``."""

    def text(value: object) -> str:
        if isinstance(value, pd.Timestamp):
            return str(value).removesuffix(" 00:00:00")
        return f"{value:.6g}" if isinstance(value, float) and abs(value) < 1e6 else plain(value)

    return ", ".join(f"{name} = {text(value)}" for name, value in values.items())


def require_few(curves: int) -> None:
    """Refuse more curves than anyone could tell apart."""
    if curves > MOST_CURVES:
        raise ArgumentError(
            f"This would draw {curves:,} curves, and {MOST_CURVES} is the most that stay "
            "readable. Choose fewer groups, or cut a continuous variable into bands."
        )


def spaced(x: Floats, phase: float) -> list[int]:
    """Choose a few points to mark, staggered between curves by ``phase``."""
    targets = x[0] + (x[-1] - x[0]) * (np.arange(5) + 0.15 + 0.8 * (phase % 1)) / 5
    return np.unique(np.minimum(np.searchsorted(x, targets), len(x) - 1)).tolist()


class Canvas:
    """Axes, with the legend entries and notes gathered while drawing."""

    def __init__(self, ax: Axes | None, height: float = 4.6) -> None:
        from matplotlib.axes import Axes

        self._figure = None  # only if it is not the user's
        if ax is None:
            import matplotlib.pyplot as plt

            self._figure, ax = plt.subplots(figsize=(7.2, height), layout="constrained")
            ax.spines[["top", "right"]].set_visible(False)
        elif not isinstance(ax, Axes):
            raise ArgumentError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        self.ax = ax
        self.notes: list[str] = []
        self._entries: list[tuple[Line2D, str]] = []

    def widen(self, inches: float) -> None:
        """Make room for text beside the axes, unless the figure is the user's."""
        if self._figure:
            self._figure.set_figwidth(self._figure.get_figwidth() + inches)

    def key(self, label: str, look: Look) -> None:
        """Add an entry to the legend."""
        from matplotlib.lines import Line2D

        if label:
            self._entries.append((Line2D([], [], **look), label))

    def band(
        self,
        x: Floats,
        lower: Floats,
        upper: Floats,
        number: int,
        step: Literal["post"] | None = None,
    ) -> None:
        """Shade an interval."""
        colour = style(number)["color"]
        self.ax.fill_between(x, lower, upper, step=step, color=colour, alpha=0.13, linewidth=0)

    def curve(self, x: Floats, y: Floats, number: int, label: str, steps: bool) -> None:
        """Draw a curve, with a few markers."""
        look = {**style(number), "linewidth": 1.9, "markersize": 5}
        marks = spaced(x, number * 0.382)
        drawstyle = "steps-post" if steps else "default"
        self.ax.plot(x, y, drawstyle=drawstyle, markevery=marks, label=label, **look)
        self.key(label, look)

    def steps(self, edges: Floats, values: Floats, number: int, label: str) -> None:
        """Draw a level for each interval, marked at its middle. NaN leaves a gap."""
        x = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
        seen = (np.diff(edges) > 0) | ~np.isnan(values)
        x, values = x[seen].ravel(), values[seen]
        look = {**style(number), "linewidth": 1.7, "markersize": 5}
        marks = slice(1, None, 3 * max(1, len(values) // 15))
        self.ax.plot(x, np.repeat(values, 3), markevery=marks, label=label, **look)
        self.key(label, look)

    def log_axis(self, which: str) -> None:
        """Make an axis logarithmic, with plain numbers. Call it after drawing."""
        from matplotlib import ticker

        getattr(self.ax, f"set_{which}scale")("log")
        axis = getattr(self.ax, f"{which}axis")
        low, high = sorted(axis.get_view_interval())
        if high < 6 * low:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=4))
            axis.set_minor_locator(ticker.NullLocator())
        elif high < 500 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())

    def finish(self, xlabel: str, ylabel: str) -> Axes:
        """Write the labels, notes and legend, and return the axes."""
        ax = self.ax
        ax.set_xlabel(xlabel, **PLAIN)
        ax.set_ylabel(ylabel, **PLAIN)
        if self.notes:
            width = max(
                30, int(14 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)
            )
            text = "\n".join(textwrap.fill(note, width) for note in dict.fromkeys(self.notes))
            ax.set_title(text, loc="left", fontsize="small", **PLAIN)
        if self._entries:
            handles, labels = zip(*self._entries, strict=True)
            place: Look = {"loc": "best"}
            if self._figure and (len(labels) > 4 or max(map(len, labels)) > 40):
                place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
                self.widen(2.4)
            # Matplotlib hides labels that start with an underscore, so the text is set later.
            legend = ax.legend(
                handles, ["-"] * len(labels), handlelength=4, fontsize="small", **place
            )
            for entry, label in zip(legend.get_texts(), labels, strict=True):
                entry.set(text="\n".join(textwrap.fill(s, 40) for s in label.split("\n")), **PLAIN)
        return ax
