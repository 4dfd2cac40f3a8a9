"""How lines look: the user's style, and the keywords that every plot takes."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from survglm._base import plain, strict
from survglm.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = ParamSpec("P")
T = TypeVar("T")
Look = dict[str, Any]
"""Keywords for matplotlib."""
Colour = tuple[float, float, float]
PLAIN: Look = {"parse_math": False, "usetex": False}

# Okabe and Ito's colours, less the yellow, ordered so that neighbours differ in grey.
_COLOURS = ("#D55E00", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_MARKERS = "os^DvPX*"
_NOT_LOOKS = ("data", "xdata", "ydata", "figure", "transform")
_ALIASES = {"col": "color", "colour": "color", "colors": "color", "palette": "color"}
_ALIASES |= {"lty": "linestyle", "lwd": "linewidth", "pch": "marker", "labels": "label"}
_ALIASES |= dict.fromkeys(("risk_table", "risk.table", "at_risk_counts"), "at_risk")
_ALIASES |= dict.fromkeys(("conf_int", "conf.int", "ci_show"), "band")
_ALIASES |= dict.fromkeys(("mark_time", "mark.time", "censor", "show_censors"), "censor_marks")
_FROM_R = {
    "xlab xlabel": "set_xlabel",
    "ylab ylabel": "set_ylabel",
    "xlim xmax": "set_xlim",
    "ylim": "set_ylim",
    "main title": "set_title",
    "break_time_by break.time.by xticks": "set_xticks",
}


def paper(ax: Axes | None = None) -> Colour:
    """Return the colour behind the curves, for the inside of an open marker."""
    from matplotlib import colors, rcParams

    layers = [rcParams["axes.facecolor"], rcParams["figure.facecolor"]]
    if ax is not None:
        layers = [ax.get_facecolor(), ax.figure.get_facecolor()]
    solid = [layer for layer in layers if colors.to_rgba(layer)[3] > 0]
    light_text = sum(colors.to_rgb(rcParams["text.color"])) > 1.5
    return colors.to_rgb(solid[0] if solid else "black" if light_text else "white")


def ink(strength: float = 1.0, ax: Axes | None = None) -> Colour:
    """Return the colour of text, or below 1 a grey that fades towards the background."""
    from matplotlib import colors, rcParams

    text = np.array(colors.to_rgb(rcParams["text.color"]))
    red, green, blue = (strength * text + (1 - strength) * np.array(paper(ax))).clip(0, 1).tolist()
    return red, green, blue


def style(number: int) -> Look:
    """Return the colour, dashes and marker of a curve, from the user's cycle if there is one."""
    from matplotlib import rcParams, rcParamsDefault

    choices: Look = {"color": (rcParams["text.color"], *_COLOURS)}
    choices |= {"linestyle": _DASHES, "marker": _MARKERS}
    if (cycle := rcParams["axes.prop_cycle"]) != rcParamsDefault["axes.prop_cycle"]:
        choices |= cycle.by_key()
    return {name: values[number % len(values)] for name, values in choices.items()}


def _is_line_keyword(name: str) -> bool:
    from matplotlib.lines import Line2D

    return hasattr(Line2D, f"set_{name}") and name not in _NOT_LOOKS


def strict_plot(function: Callable[P, T]) -> Callable[P, T]:
    """Act as `strict` for a function that also takes the keywords of matplotlib's lines."""
    check: Callable[..., object] = strict(functools.wraps(function)(lambda **_: None))
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if (ours := _ALIASES.get(name, "")) in known or _is_line_keyword(ours):
                raise ArgumentError(f"Unknown keyword {name!r}. Here it is {ours}=.")
            for theirs, method in _FROM_R.items():
                if name in theirs.split():
                    raise ArgumentError(
                        f"Unknown keyword {name!r}. Call {method} on the axes that are returned."
                    )
        check(**{name: None for name in kwargs if not _is_line_keyword(name)})
        return function(*args, **kwargs)

    return checked


@dataclass(frozen=True)
class Pen:
    """A plot's ``label=``, ``color=`` and line keywords. A list has an entry for each curve."""

    label: str | list[str] = ""
    keywords: Look = field(default_factory=dict)

    @classmethod
    def of(cls, label: object, color: object, line: Mapping[str, object]) -> Pen:
        """Check the keywords, and spell out aliases such as ``lw``."""
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.colors import is_color_like
        from matplotlib.lines import Line2D

        if unknown := [name for name in line if not _is_line_keyword(name)]:
            raise ArgumentError(f"Unknown keyword {unknown[0]!r}. It is no line's either.")
        try:
            keywords = normalize_kwargs(
                {**line, **({} if color is None else {"color": color})}, Line2D
            )
        except TypeError as error:
            raise ArgumentError(f"{error}. Pass one of them.") from None
        keywords = {name: value for name, value in keywords.items() if value is not None}
        if "color" in keywords and np.iterable(colours := keywords["color"]):
            if isinstance(colours, Mapping):
                raise ArgumentError("color= takes a colour, or a list in the legend's order.")
            keywords["color"] = [colours] if is_color_like(colours) else list(colours)
        for name, value in keywords.items():
            for each in (value or [value]) if _is_each(name, value) else [value]:
                try:
                    Line2D([], []).set(**{name: each})
                except (TypeError, ValueError) as error:
                    raise ArgumentError(f"A line cannot take {name}={each!r}: {error}") from None
        if np.iterable(label) and not isinstance(label, str):
            return cls([plain(each) for each in label], keywords)
        return cls("" if label is None else plain(label), keywords)

    def look(self, number: int) -> Look:
        """Return what the user chose for a curve. Lists are recycled, as in R."""
        return {
            name: value[number % len(value)] if _is_each(name, value) else value
            for name, value in self.keywords.items()
        }

    def name(self, own: str, number: int = 0) -> str:
        """Return a curve's label: the user's before its own, or from a list in its place."""
        if isinstance(self.label, str):
            return ", ".join(filter(None, [self.label, own]))
        if number >= len(self.label):
            raise ArgumentError(
                f"There are more curves than the {len(self.label)} in label=. Give one for each."
            )
        return self.label[number]


def _is_each(name: str, value: object) -> bool:
    return isinstance(value, list) and name not in ("dashes", "markevery", "path_effects")
