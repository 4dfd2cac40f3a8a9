"""Time scales: as users state them, and cut into intervals."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, as_list, listed, strict
from survglm._followup.calendar import Calendar
from survglm._storage import stored
from survglm.errors import ArgumentError

ROUNDING = 1e-10
"""Times that differ by less than this share of their size count as equal."""

ColumnValues: TypeAlias = Array | pd.api.extensions.ExtensionArray
"""The values of a frame's column, without an index."""

_BINS = 1 << 14


def axis_columns(name: str) -> list[str]:
    """Return the table columns that describe a time scale."""
    return [name, f"{name}_start", f"{name}_stop", f"{name}_mid"]


def read_cuts(cuts: object, calendar: Calendar, dates: bool, argument: str = "cuts") -> Floats:
    """Check cut points, and return the finite ones as numbers."""
    if isinstance(cuts, str | set | frozenset | dict) or not np.iterable(cuts):
        raise ArgumentError(
            f"{argument} must be a list of cut points, such as [40, 50, 60], not {cuts!r}."
        )
    given = as_list(cuts)
    points = np.array([calendar.point(cut, dates, argument) for cut in given], dtype=np.float64)
    for i, (low, high) in enumerate(itertools.pairwise(points)):
        equal = low == high or abs(high - low) <= 2 * ROUNDING * min(abs(low), abs(high))
        if equal or high < low:
            fault = "repeats a point" if equal else "is not in increasing order"
            raise ArgumentError(
                f"{argument} {fault}: {listed(given[i : i + 2])}. "
                "List each cut once, from the lowest."
            )
    return points[np.isfinite(points)]


def read_window(window: object, calendar: Calendar, dates: bool) -> tuple[float, float]:
    """Check a window, and return its ends as numbers. An open end is infinite."""
    ends = as_list(window)
    if len(ends) != 2:
        raise ArgumentError(f"window must be a pair (from, to), not {window!r}.")
    start, stop = (
        default if end is None else calendar.point(end, dates, "window")
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if not start < stop:
        raise ArgumentError(f"window must start before it ends, not {window!r}.")
    return start, stop


class _Deferred:
    """The field ``frame``. It may be given a function that makes it, as many fits never read it."""

    def __set__(self, axis: object, frame: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(axis)["frame"] = frame

    def __get__(self, axis: object, owner: type) -> pd.DataFrame:
        if axis is None:
            raise AttributeError("frame")  # tells the dataclass that there is no default
        if callable(frame := vars(axis)["frame"]):
            frame = vars(axis)["frame"] = frame()
        return frame


@stored("axis")
@dataclass(frozen=True, eq=False)
class Axis:
    """Consecutive intervals with the given ``edges``, and one row of ``frame`` for each.

    ``calendar`` is set when the edges are dates. ``noise`` is the rounding error that times
    on this scale inherit from a large origin, such as a date.
    """

    name: str
    edges: Floats
    closed: str
    frame: _Deferred = _Deferred()
    calendar: Calendar | None = None
    noise: float = 0.0

    @classmethod
    def from_cuts(
        cls,
        name: str,
        cuts: Floats,
        closed: str,
        seen: tuple[float, float],
        calendar: Calendar | None = None,
    ) -> "Axis":
        """Build the intervals. The range ``seen`` in the data gives the end ones a midpoint."""
        lowest = 0.0
        if calendar is not None or seen[0] < 0 or (cuts < 0).any():
            lowest = -np.inf
        edges = np.concatenate([[lowest], cuts[cuts > lowest], [np.inf]])
        bounded = edges.copy()
        bounded[0] = min(seen[0], edges[1])
        bounded[-1] = max(seen[1], bounded[-2])
        if calendar is None:
            shown, texts = edges, _texts(edges)
        else:
            shown, bounded = calendar.to_years(edges), calendar.to_years(bounded)
            texts = [calendar.date(edge) if np.isfinite(edge) else f"{edge}" for edge in edges]
        labels = [_label(start, stop, closed) for start, stop in itertools.pairwise(texts)]
        frame = partial(_described, name, labels, shown, bounded)
        return cls(name, edges, closed, frame, calendar)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def cuts(self) -> Floats:
        """The interior edges."""
        return self.edges[1:-1]

    @property
    def slack(self) -> Floats:
        """How far a time may be from each cut, and still count as lying on it."""
        return ROUNDING * np.abs(self.cuts) + self.noise

    def _passed(self, times: Floats) -> Ints:
        """Count the cuts before each time: its interval, if those are closed on the right."""
        return _count_below(self.cuts + self.slack, times)

    def _reached(self, times: Floats) -> Ints:
        """Count the cuts before or at each time: its interval, if those are closed on the left."""
        return _count_below(np.nextafter(self.cuts - self.slack, -np.inf), times)

    def holding(self, times: Floats) -> Ints:
        """Return the interval that holds each time."""
        return self._passed(times) if self.closed == "right" else self._reached(times)

    def locate(self, entry: Floats, exit: Floats, event: Mask) -> tuple[Ints, Ints]:
        """Return the first and last interval of each stretch of follow-up.

        With intervals closed on the left, an event at a cut belongs to the interval that
        starts there, although it brings no exposure.
        """
        last = self._passed(exit)
        if self.closed == "left":
            last[event] = self._reached(exit[event])
        if not entry.any() and self.edges[0] == 0:
            return np.zeros_like(last), last
        return np.minimum(self._reached(entry), last), last

    def since_start(self, times: Floats, intervals: Ints) -> Floats:
        """Return the time from the start of each interval, with rounding error set to 0."""
        start = self.edges[intervals]
        elapsed = times - start
        if self.closed == "left":
            elapsed[elapsed <= ROUNDING * np.abs(start) + self.noise] = 0.0
        return elapsed


def cells_frame(axes: Sequence[Axis], codes: dict[str, Ints]) -> dict[str, ColumnValues]:
    """Return the columns that describe the given intervals of each axis."""
    return {
        name: column.array[codes[axis.name]] for axis in axes for name, column in axis.frame.items()
    }


def _described(name: str, labels: list[str], shown: Floats, bounded: Floats) -> pd.DataFrame:
    """Return a row for each interval. Midpoints come from the ``bounded`` edges."""
    columns = (
        pd.Categorical.from_codes(np.arange(len(labels)), labels, ordered=True),
        shown[:-1],
        shown[1:],
        (bounded[:-1] + bounded[1:]) / 2,
    )
    return pd.DataFrame(dict(zip(axis_columns(name), columns, strict=True)))


def _label(start: str, stop: str, closed: str) -> str:
    opening = "[" if closed == "left" and start != "-inf" else "("
    ending = "]" if closed == "right" and stop != "inf" else ")"
    return f"{opening}{start}, {stop}{ending}"


def _count_below(bounds: Floats, values: Floats) -> Ints:
    """Count the bounds below each value, at a cost that does not grow with their number.

    A look-up table settles the values in bins far from any bound; only the rest are searched.
    """
    if len(values) < _BINS or not 2 <= len(bounds) <= _BINS // 16:
        return np.searchsorted(bounds, values)
    # Bin b holds low + width * [b - 4, b - 3); the four spare bins at each end take the outliers.
    # It is settled if no bound lies in it or in a neighbour, where rounding could put a value.
    low, width = bounds[0], (bounds[-1] - bounds[0]) / (_BINS - 8)
    below = np.searchsorted(bounds, low + width * np.arange(-5, _BINS - 2))
    table = np.where(below[:-3] == below[3:], below[:-3], -1)
    bins = values - low
    bins /= width
    bins += 4
    counts = table[np.clip(bins, 0, _BINS - 1, out=bins).astype(np.intp)]
    near = np.flatnonzero(counts < 0)
    counts[near] = np.searchsorted(bounds, values[near])
    return counts


def describe_intervals(starts: Floats, stops: Floats, closed: str) -> dict[str, ColumnValues]:
    """Return the main scale's columns for rows that each state their own limits."""
    edges, position = np.unique(np.concatenate([starts, stops]), return_inverse=True)
    distinct = np.append(True, ~np.isclose(edges[1:], edges[:-1], rtol=ROUNDING, atol=0))
    ends = (np.cumsum(distinct) - 1)[position].reshape(2, -1).T
    edges = edges[distinct]
    pairs, codes = np.unique(ends[:, 0] * len(edges) + ends[:, 1], return_inverse=True)
    texts = _texts(edges)
    limits = zip(*(part.tolist() for part in np.divmod(pairs, len(edges))), strict=True)
    labels = [_label(texts[start], texts[stop], closed) for start, stop in limits]
    starts, stops = edges[ends].T
    columns = (
        pd.Categorical.from_codes(codes.ravel(), labels, ordered=True),
        starts,
        stops,
        (starts + stops) / 2,
    )
    return dict(zip(axis_columns("interval"), columns, strict=True))


def _texts(edges: Floats) -> list[str]:
    texts = [f"{edge:.10g}" for edge in edges.tolist()]
    return texts if len(set(texts)) == len(texts) else [f"{edge:.15g}" for edge in edges]


@stored("scale")
@dataclass(frozen=True, init=False)
class Scale:
    """A further time scale, such as attained age or calendar period.

    Parameters
    ----------
    origin : str
        The column that holds the scale's value at time 0, or an expression over columns such
        as ``"entry - birth"``. A column of dates makes a calendar scale. When ``Surv`` itself
        takes dates, name the date at which the scale is 0, such as the date of birth.
    cuts : sequence, optional
        Interior cut points: numbers, or on a calendar scale dates or years. A scale that `pwe`
        smooths, as in ``s(age_mid)``, may go without: it then gets a grid from the event times.

    Examples
    --------
    >>> import pandas as pd, survglm as sg
    >>> people = pd.DataFrame({"age0": [48.0], "years": [5.0], "died": [1]})
    >>> scales = {"age": sg.Scale("age0", cuts=[50])}
    >>> table = sg.exposure_table("Surv(years, died) ~ 1", people, cuts=[], scales=scales)
    >>> table[["age", "d", "exposure"]]
             age  d  exposure
    0    (0, 50]  0       2.0
    1  (50, inf)  1       3.0
    """

    origin: str
    cuts: Sequence[object] | None

    @strict
    def __init__(self, origin: str, cuts: Sequence[object] | None = None) -> None:
        if not isinstance(origin, str):
            raise ArgumentError(
                "Scale's first argument names the column that holds its value at time 0, "
                f"not {type(origin).__name__}."
            )
        object.__setattr__(self, "origin", origin)
        object.__setattr__(self, "cuts", cuts)


def read_scales(scales: object) -> dict[str, Scale]:
    """Check the ``scales`` argument."""
    if scales is None:
        return {}
    if not isinstance(scales, Mapping) or not all(
        isinstance(name, str) and isinstance(scale, Scale) for name, scale in scales.items()
    ):
        raise ArgumentError(
            'scales must map names to scales, as in {"age": sg.Scale("age_at_entry", cuts=[50])}.'
        )
    taken = {"d", "exposure", "cause", *axis_columns("interval")}
    for name in scales:
        if taken.intersection(axis_columns(name)):
            raise ArgumentError(f"A scale cannot be called {name!r}: the table has such a column.")
        taken.update(axis_columns(name))
    return dict(scales)
