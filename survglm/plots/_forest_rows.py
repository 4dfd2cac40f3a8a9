"""The rows of a forest and the column of numbers beside them, for one fit or several."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox

from survglm._base import Floats
from survglm._report import PLAIN, Canvas, Look, ink
from survglm.plots._ratios import in_words, unity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axes._base import _AxesBase
    from matplotlib.backend_bases import RendererBase
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.text import Text

Row = tuple[str, str]
"""What kind of ratio a row holds, and its label. Without a label, it is the kind's heading."""
_GAP, _MARGIN = 8, 8
"""In points: before the numbers, and the room that labels can count on left of any subplot."""


@dataclass(frozen=True)
class Series:
    """One fit's estimates and limits, by row."""

    rows: list[Row]
    values: Floats
    label: str
    look: Look


class Forest(Artist):
    """All that some axes hold. Each new series moves the others aside, so all are drawn again.

    As the axes' locator, it narrows them until their text fits within their own subplot.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax = ax
        self.series: list[Series] = []
        self._drawn: list[Artist] = []
        self._numbers: list[Text] = []
        self.set_in_layout(False)
        ax.add_artist(self)
        if ax.get_axes_locator() is None:
            ax.set_axes_locator(self)

    @classmethod
    def of(cls, ax: Axes) -> Forest:
        """Return the forest of some axes, which is new if they have none."""
        if isinstance(old := ax.get_axes_locator(), cls) and old not in ax.artists:
            ax.set_axes_locator(None)  # type: ignore[arg-type]
        return next((each for each in ax.artists if isinstance(each, cls)), None) or cls(ax)

    @property
    def kinds(self) -> list[str]:
        """The kinds of ratio, with ratios of ratios last."""
        found = dict.fromkeys(kind for series in self.series for kind, _ in series.rows)
        return sorted(found, key=lambda kind: kind.lower().count("ratio") if kind else 1)

    def _places(self) -> dict[tuple[Row, int], int]:
        """Give each row a place. A label that a series repeats has one for each time."""
        rows = [row for series in self.series for row in _counted(series.rows)]
        order: list[tuple[Row, int]] = []
        for kind in self.kinds:
            order += [((kind, ""), -1)] * (len(self.kinds) > 1)
            order += dict.fromkeys(row for row in rows if row[0][0] == kind)
        return {row: place for place, row in enumerate(order)}

    def add(self, canvas: Canvas, series: Series) -> int:
        """Draw one more series. Return the number of rows."""
        self.series.append(series)
        for artist in self._drawn:
            artist.remove()
        ax, places, count = self.ax, self._places(), len(self.series)
        limits = _limits(np.concatenate([each.values for each in self.series]))
        self._drawn, self._numbers = [ax.axvline(1, **unity(ax))], []
        for number, each in enumerate(self.series):
            y = np.array([places[row] for row in _counted(each.rows)], dtype=float)
            self._draw(each, y + 0.8 * (number - (count - 1) / 2) / count, limits)
        ax.set(xlim=limits, ylim=(len(places) - 0.4, -0.6))
        canvas.log_axis("x")
        labels = [kind if seen < 0 else label for (kind, label), seen in places]
        ax.set_yticks(range(len(places)), labels, **PLAIN)
        ax.tick_params(axis="y", which="both", length=0)
        for text, (_, seen) in zip(ax.get_yticklabels(), places, strict=False):
            text.set_fontweight("bold" if seen < 0 else "normal")
        return len(places)

    def _draw(self, series: Series, y: Floats, limits: tuple[float, float]) -> None:
        ax, values, look = self.ax, series.values, series.look
        shown = np.isfinite(values[:, 0]) & (values[:, 0] > 0)
        bars = {name: look[name] for name in ("color", "linewidth", "linestyle")}
        ends = np.clip(values[shown, 1:], *limits).T
        self._drawn += [ax.hlines(y[shown], *ends, **bars)]
        points: Look = look | {"linestyle": "none", "label": series.label or "estimate"}
        self._drawn += ax.plot(values[shown, 0], y[shown], **points)
        for place, (ratio, low, high) in zip(y, values, strict=True):
            unknown = np.isnan([low, high]).any()
            interval = "no interval" if unknown else f"{_ratio(low)} to {_ratio(high)}"
            text = ax.annotate(
                in_words(ratio) or f"{_ratio(ratio)} ({interval})",
                (1, place),
                (_GAP, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                va="center",
                fontsize="small",
                color=look["color"] if len(self.series) > 1 else ink(),
            )
            self._drawn.append(text)
            self._numbers.append(text)

    def __call__(self, ax: _AxesBase, renderer: RendererBase | None) -> Bbox:
        """Return the place of the axes, less the room for their text."""
        cell = ax.get_position(original=True)
        if self not in ax.artists:  # the axes were cleared
            return cell
        point, width = ax.figure.dpi / 72, ax.figure.bbox.width

        def widest(texts: list[Text]) -> float:
            shown = [text for text in texts if text.get_visible() and text.figure]
            return max((text.get_window_extent(renderer).width for text in shown), default=0.0)

        right, left = (widest(self._numbers) + (_GAP + 2) * point) / width, 0.0
        if ax.figure.figure.get_layout_engine() is None:  # else that makes room for the labels
            left = max(0.0, widest(ax.get_yticklabels()) - _MARGIN * point) / width
        share = min(1.0, 0.85 * cell.width / (left + right))
        return Bbox.from_extents(cell.x0 + share * left, cell.y0, cell.x1 - share * right, cell.y1)

    def get_subplotspec(self) -> SubplotSpec | None:
        """Return the axes' cell, which ``tight_layout`` asks of a locator."""
        return self.ax.get_subplotspec()


def _counted(rows: list[Row]) -> list[tuple[Row, int]]:
    return [(row, rows[:place].count(row)) for place, row in enumerate(rows)]


def _limits(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values[:, 0]) & (values[:, 0] > 0)]
    finite = np.append(values[np.isfinite(values) & (values > 0)], 1.0)
    margin = max(1.1, (finite.max() / finite.min()) ** 0.05)
    return finite.min() / margin, finite.max() * margin


def _ratio(value: float) -> str:
    """Write a ratio with enough digits to tell it from 1."""
    if 0 < abs(value - 1) < 0.05:
        return f"{value:.{min(8, max(3, 1 - int(np.log10(abs(value - 1)))))}f}"
    return f"{value:.2f}" if 0.1 <= value < 1000 else f"{value:.2g}"
