"""What earlier plots left on some axes. This imports matplotlib, so it is loaded late."""

from __future__ import annotations

import textwrap
import warnings

from matplotlib import colors, rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine, TightLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation
from matplotlib.typing import ColorType

from survglm._report.pen import PLAIN, Look, style


class Ledger(Artist):
    """The curves, legend entries and notes of some axes. It goes when they are cleared.

    The notes are the left title. Whenever the figure is laid out or drawn, they are wrapped to
    the width that the axes then have, and a centred title is lifted above them.
    """

    zorder = -1e9

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax, self.curves = ax, 0
        self.entries: list[tuple[Artist, str]] = []
        self.seen: list[Artist] = []
        self.place: Look = {}
        self._colours: list[ColorType] = []
        self._notes: list[tuple[str, list[str]]] = []
        self._title: Text | None = None
        self._written, self._lifted = "", False
        ax.add_artist(self)
        self.set_clip_on(False)

    @classmethod
    def of(cls, ax: Axes) -> Ledger:
        """Return the ledger of some axes, which is new if they have none."""
        return next((each for each in ax.artists if isinstance(each, cls)), None) or cls(ax)

    def style(self, number: int) -> Look:
        """Return a curve's look, with the next colours of the axes if their cycle is the user's."""
        while len(self._colours) <= number:
            (probe,) = self.ax.plot([], [], scalex=False, scaley=False)
            self._colours.append(probe.get_color())
            probe.remove()
        usual = rcParamsDefault["axes.prop_cycle"].by_key()["color"]
        own = colors.to_hex(self._colours[0]) not in map(colors.to_hex, usual)
        return style(number) | ({"color": self._colours[number]} if own else {})

    def note(self, label: str, notes: list[str]) -> None:
        """Add a plot's notes, unless the user has put a title in their place."""
        if self.ax.get_title("left") != self._written:
            self._notes, self._title = [], None
            if self.ax.get_title("left"):
                return
        self._notes.append((label, notes))
        if lines := self._lines():
            self._written = "\n".join(lines)
            self._title = self.ax.set_title(
                self._written, loc="left", fontsize="small", fontweight="normal", **PLAIN
            )
            self._arrange(None)

    def widen_margins(self) -> None:
        """Make room for text in a figure that no engine lays out. No margin gets narrower."""
        figure = self.ax.figure
        if not isinstance(figure, Figure):
            return
        if not isinstance(figure.get_layout_engine(), PlaceHolderLayoutEngine | None):
            return
        picks = dict.fromkeys(("left", "bottom", "wspace", "hspace"), max) | {
            "right": min,
            "top": min,
        }
        before = {side: getattr(figure.subplotpars, side) for side in picks}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # axes that were placed by hand stay put
            TightLayoutEngine().execute(figure)
        tight = {side: getattr(figure.subplotpars, side) for side in picks}
        if tight == before:
            return
        if not self.ax.get_title("center"):  # one may yet be added
            tight["top"] -= 2 * rcParams["font.size"] / 72 / figure.get_figheight()
        after = {side: pick(before[side], tight[side]) for side, pick in picks.items()}
        fits = after["left"] < after["right"] and after["bottom"] < after["top"]
        figure.subplots_adjust(**(after if fits else before))

    def _lines(self) -> list[str]:
        """Return each note once. One that is not true of all plots says whose it is."""
        lines = []
        for note in dict.fromkeys(note for _, notes in self._notes for note in notes):
            owners = [label for label, notes in self._notes if note in notes]
            named = len(owners) < len(self._notes) and all(owners)
            whose = ", ".join(dict.fromkeys(owners)) + (" – " if ":" in note else ": ")
            lines.append(whose + note if named else note)
        return lines

    def _arrange(self, renderer: RendererBase | None) -> list[Text]:
        title, figure, rise = self._title, self.ax.figure, 0.0
        if title is not None and title.get_text() == self._written and title.get_visible():
            room, lines = self.ax.bbox.width, self._lines()
            letters = max(20, int(room * 72 / figure.dpi / (0.47 * float(title.get_fontsize()))))
            while True:
                self._written = "\n".join(textwrap.fill(line, letters) for line in lines)
                title.set_text(self._written)
                if renderer is None or letters <= 20:
                    break
                if title.get_window_extent(renderer).width <= room:
                    break
                letters = int(0.95 * letters)
            if renderer is not None and self.ax.get_title("center"):
                rise = title.get_window_extent(renderer).height / figure.dpi
                rise += rcParams["axes.titlepad"] / 72
        if title is None:
            return []
        if rise or self._lifted:
            lift = ScaledTranslation(0, rise, figure.dpi_scale_trans)
            self.ax.title.set_transform(title.get_transform() + lift)
            self._lifted = bool(rise)
        return [text for text in (title, self.ax.title) if text.get_text() and text.get_visible()]

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox | None:
        """Claim the height of the titles."""
        tops = [text.get_window_extent(renderer).y1 for text in self._arrange(renderer)]
        box = self.ax.bbox
        return Bbox.from_extents(box.x0, box.y0, box.x1, max(tops)) if tops else None

    def draw(self, renderer: RendererBase) -> None:
        """Arrange the titles, which are drawn later."""
        self._arrange(renderer)
        self.stale = False
