"""Numbers at risk under a time axis. This imports matplotlib, so it is loaded late."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from survglm._base import Floats
from survglm._report import PLAIN, Look

Counter = Callable[[Floats], Floats]
"""Gives a group's numbers at risk at some sorted ticks."""
_LETTERS, _SMALLEST = 24, 0.7


class RiskTable(Artist):
    """A row for each group and a column for each tick, set afresh whenever the axes are drawn.

    So it follows new limits, ticks and sizes, and layout engines leave room for it.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax = ax
        self.rows: list[tuple[str, Counter, Look]] = []
        self._size = FontProperties(size="small").get_size_in_points()
        self._model = Text(**PLAIN)  # holds the style in force now, not that when it is saved
        self._parts: list[Text | Line2D] = []
        ax.add_artist(self)
        self.set_clip_on(False)

    @classmethod
    def of(cls, ax: Axes) -> RiskTable:
        """Return the table of some axes, which is new if they have none."""
        return next((each for each in ax.artists if isinstance(each, cls)), None) or cls(ax)

    def add(self, rows: Sequence[tuple[str, Counter, Look]]) -> float:
        """Add rows of a name, its counter and its curve's look. Return the inches they take."""
        lines = 0 if self.rows else 2
        for name, count, look in rows:
            sample = look | {"marker": "", "drawstyle": "default"}
            self.rows.append((textwrap.fill(name, _LETTERS), count, sample))
            lines += self.rows[-1][0].count("\n") + 1
        return 1.4 * lines * self._size / 72

    def get_children(self) -> list[Artist]:
        """Return the text and the samples of lines, as they were last set."""
        return list(self._parts)

    def _text(self, x: float, y: float, words: str, align: str) -> Text:
        text = Text(x, y, words)
        text.update_from(self._model)
        text.set(ha=align, va="center", size=self._size, **PLAIN)
        self._place(text)
        return text

    def _place(self, part: Text | Line2D) -> None:
        part.set(figure=self.ax.figure, transform=IdentityTransform())
        self._parts.append(part)

    def _arrange(self, renderer: RendererBase | None) -> None:
        ax, self._parts = self.ax, []
        em, box = self._size * ax.figure.dpi / 72, ax.bbox
        ticks = np.unique(ax.get_xticks())
        places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        inside = (box.x0 - 0.01 <= places) & (places <= box.x1 + 0.01)
        ticks, places = ticks[inside], places[inside]
        axis = ax.xaxis.get_tightbbox(renderer)
        y = min(box.y0, box.y0 if axis is None else axis.y0) - 0.9 * em
        heading = self._text(box.x0, y, "Number at risk", "left")
        heading.set_fontweight("bold")
        y -= 0.7 * em
        middles, cells = [], []
        for name, count, _ in self.rows:
            height = (1.4 + 1.2 * name.count("\n")) * em
            middles.append(y - height / 2)
            y -= height
            counts = zip(places, count(ticks), strict=True)
            cells.append([self._text(x, middles[-1], _count(n), "center") for x, n in counts])
        left = min(box.x0, self._fit(cells, places, renderer)) - 0.8 * em
        for (name, _, look), middle in zip(self.rows, middles, strict=True):
            sampled = look["linestyle"] != "" and bool(name or len(self.rows) > 1)
            if sampled:
                self._place(Line2D([left - 1.8 * em, left], [middle, middle], **look))
            if name:
                self._text(left - 2.3 * em * sampled, middle, name, "right")

    def _fit(self, cells: list[list[Text]], places: Floats, renderer: RendererBase | None) -> float:
        """Shrink numbers that would touch, or else drop columns. Return where the numbers begin."""
        texts = [text for row in cells for text in row]
        if len(places) > 1:
            widest = 1.15 * max(text.get_window_extent(renderer).width for text in texts)
            share = np.abs(np.diff(places)).min() / widest
            every = int(np.ceil(_SMALLEST / max(share, 1e-3)))
            for row in cells:
                for column, text in enumerate(row):
                    text.set(size=self._size * min(1, share * every), visible=not column % every)
        return min((t.get_window_extent(renderer).x0 for t in texts), default=np.inf)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox | None:
        """Return the room that the table takes."""
        self._arrange(renderer)
        return Bbox.union([p.get_window_extent(renderer) for p in self._parts if p.get_visible()])

    def draw(self, renderer: RendererBase) -> None:
        """Set the table and draw it."""
        if self.get_visible():
            self._arrange(renderer)
            for part in self._parts:
                part.draw(renderer)
        self.stale = False


def _count(number: float) -> str:
    """Write a count. A sum of weights is rounded, but never to look like nobody."""
    if np.isnan(number):
        return ""
    return "<1" if 0 < number <= 0.5 else f"{number:,.0f}"
