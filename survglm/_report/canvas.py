"""The look that all figures share. Matplotlib loads only when one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from survglm._base import Floats, plain
from survglm._report.pen import PLAIN, Look, Pen, paper
from survglm.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_CURVES = 16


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


class Canvas:
    """Axes, with the legend entries and notes gathered while drawing.

    Each plot numbers its curves from 0. Their looks go on from those of earlier plots on the axes.
    """

    def __init__(
        self, ax: Axes | None, height: float | None = None, pen: Pen | None = None
    ) -> None:
        from matplotlib import rcParams, rcParamsDefault
        from matplotlib.axes import Axes

        from survglm._report.ledger import Ledger

        self._figure = None  # only if it is not the user's
        if ax is None:
            import matplotlib.pyplot as plt

            size = rcParams["figure.figsize"]
            size = (7.2, 4.6) if size == rcParamsDefault["figure.figsize"] else size
            self._figure, ax = plt.subplots(
                figsize=(size[0], height or size[1]), layout="constrained"
            )
            if all(rcParams[k] == rcParamsDefault[k] for k in ("axes.edgecolor", "ytick.right")):
                ax.spines[["top", "right"]].set_visible(False)
        elif not isinstance(ax, Axes):
            raise ArgumentError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        self.ax, self.pen = ax, pen or Pen()
        self.notes: list[str] = []
        self._ledger, self._taller = Ledger.of(ax), False
        self.earlier = self._ledger.curves
        """How many curves earlier plots drew here."""
        self._theirs = [
            (artist, label)
            for artist, label in zip(*ax.get_legend_handles_labels(), strict=True)
            if artist not in self._ledger.seen
        ]
        self._entries: list[tuple[Artist, str]] = []

    def widen(self, inches: float) -> None:
        """Make room for text beside the axes, unless the figure is the user's."""
        if self._figure:
            self._figure.set_figwidth(self._figure.get_figwidth() + inches)

    def heighten(self, inches: float) -> None:
        """Make room for text below the axes: by the margins, if the figure is the user's."""
        self._taller = True
        if self._figure:
            self._figure.set_figheight(self._figure.get_figheight() + inches)

    def look(self, number: int, marked: bool = False, **defaults: object) -> Look:
        """Return a curve's keywords: the style's, then ``defaults``, then the user's.

        It has a marker only if ``marked``. A default ``linewidth`` is scaled to the user's style.
        """
        from matplotlib import rcParams

        self._ledger.curves = max(self._ledger.curves, self.earlier + number + 1)
        look = self._ledger.style(self.earlier + number) | ({} if marked else {"marker": ""})
        look |= defaults
        if "linewidth" in defaults:
            look["linewidth"] *= rcParams["lines.linewidth"] / 1.5
        return look | self.pen.look(number)

    def key(self, label: str, look: Look) -> None:
        """Add an entry to the legend."""
        from matplotlib.lines import Line2D

        if label:
            self._entries.append((Line2D([], [], **look), label))

    def line(
        self,
        x: Floats,
        y: Floats,
        number: int,
        label: str,
        marked: bool = False,
        **defaults: object,
    ) -> Look:
        """Draw a line or points, with the user's label and keywords. Return its look."""
        look, label = self.look(number, marked, **defaults), self.pen.name(label, number)
        self.ax.plot(x, y, label=label, **look)
        self.key(label, look | {"markevery": None, "drawstyle": "default"})
        return look

    def band(
        self,
        x: Floats,
        lower: Floats,
        upper: Floats,
        number: int,
        step: Literal["post"] | None = None,
    ) -> None:
        """Shade an interval."""
        colour = self.look(number)["color"]
        shade = 0.13 if sum(paper(self.ax)) > 1.5 else 0.25  # a dark ground swallows a tint
        self.ax.fill_between(x, lower, upper, step=step, color=colour, alpha=shade, linewidth=0)

    def curve(self, x: Floats, y: Floats, number: int, label: str, steps: bool) -> None:
        """Draw a curve."""
        self.line(
            x, y, number, label, linewidth=1.9, drawstyle="steps-post" if steps else "default"
        )

    def steps(self, edges: Floats, values: Floats, number: int, label: str) -> None:
        """Draw a level for each interval. NaN leaves a gap. A user's marker is at the middle."""
        x = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
        seen = (np.diff(edges) > 0) | ~np.isnan(values)
        x, y = x[seen].ravel(), np.repeat(values[seen], 3)
        self.line(x, y, number, label, linewidth=1.7, markevery=slice(1, None, 3))

    def limit_y(self, bottom: float, top: float | None) -> None:
        """Set the height of the axes, by default to hold all that any plot has drawn on them."""
        ax = self.ax
        if top is None:
            highest = max(each.dataLim.y1 for each in ax.get_shared_y_axes().get_siblings(ax))
            top = 1.05 * highest if highest > bottom else 1.0
        if self.earlier:
            bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
        ax.set_ylim(bottom, top)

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
        """Write the labels, add to the notes and the legend, and return the axes."""
        ax, ledger = self.ax, self._ledger
        ax.set_xlabel(xlabel, **PLAIN)
        ax.set_ylabel(ylabel, **PLAIN)
        ledger.seen = ax.get_legend_handles_labels()[0]
        ledger.entries += [*self._theirs, *self._entries]
        if self._entries:
            handles, labels = zip(*ledger.entries, strict=True)
            if self._figure and (len(labels) > 4 or max(map(len, labels)) > 40):
                ledger.place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
                self.widen(2.4)
            self.legend(handles, labels, handlelength=3, **ledger.place)
        ledger.note(self.pen.label if isinstance(self.pen.label, str) else "", self.notes)
        grid, lines = ax.get_gridspec(), len(ax.get_title("left").splitlines())
        if grid and (self._taller or lines > (3 if grid.nrows == 1 else 0)):
            ledger.widen_margins()
        return ax

    def legend(self, handles: Sequence[Artist], labels: Sequence[str], **place: object) -> None:
        """Draw a legend whose labels stay plain text."""
        from matplotlib import rcParams

        size = rcParams["legend.fontsize"]
        look: Look = {"fontsize": "small" if size == "medium" else size, **place}
        # Matplotlib hides labels that start with an underscore, so the text is set later.
        legend = self.ax.legend(handles, ["-"] * len(labels), **look)
        for entry, label in zip(legend.get_texts(), labels, strict=True):
            entry.set(text="\n".join(textwrap.fill(s, 40) for s in label.split("\n")), **PLAIN)
