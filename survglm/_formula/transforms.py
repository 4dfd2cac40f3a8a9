"""Splines, polynomials, centring, ``cut`` and the other functions that learn from the data."""

import itertools
import math

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from numpy.typing import ArrayLike

from survglm._base import Floats, listed, plain, warn
from survglm._formula.categorical import Categorical
from survglm._formula.dates import days
from survglm._formula.frames import sorted_codes
from survglm._formula.learning import REDUCTIONS, Learner, Lesson, State, Weighted, weights_of
from survglm.errors import InferenceWarning, TooLargeError

MAX_COLUMNS = 4000
MAX_ENTRIES = 500_000_000
"""The limits of a model matrix: 4 GB."""


def _numbers(x: ArrayLike) -> Floats:
    """Return floats, with dates and durations in days."""
    if np.ndim(x) == 2 and np.shape(x)[1] == 1:
        x = np.asarray(x)[:, 0]
    return np.asarray(days(x), dtype=np.float64)


def _count(value: float, name: str, least: int, rows: int) -> int:
    """Check a number of columns before any is built."""
    if np.ndim(value):
        raise ValueError(f"{name} must be one number; name the other arguments, as in knots=")
    if value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}")
    if value > MAX_COLUMNS or value * rows > MAX_ENTRIES:
        raise TooLargeError(
            f"A curve with {name}={int(value):,} on {rows:,} rows is too large: the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries. A few columns are usual."
        )
    return int(value)


def _place_knots(
    lesson: Lesson, x: ArrayLike, inner: int, knots: ArrayLike | None, ends: list[float | None]
) -> tuple[float, list[float], float]:
    """Return the boundary, and between it the knots given or quantiles of the values inside."""
    values = _numbers(x)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("a spline needs one column of finite numbers")
    lower = float(values.min() if ends[0] is None else ends[0])
    upper = float(values.max() if ends[1] is None else ends[1])
    if knots is None:
        inside = np.where((values >= lower) & (values <= upper), values, np.nan)
        shares = np.arange(1, inner + 1) / (inner + 1)
        knots = Weighted(inside, weights_of(x, lesson.weights), True).quantile(shares)
    placed = np.sort(_numbers(np.atleast_1d(knots))).tolist()
    _count(len(placed), "knots", 0, len(values))
    if lower >= upper or not all(lower <= knot <= upper for knot in placed):
        raise ValueError(
            f"the knots {listed(placed)} must lie inside the range {plain(lower)} to {plain(upper)}"
        )
    return lower, placed, upper


def _ends(boundary: ArrayLike | None) -> list[float | None]:
    if boundary is not None and np.shape(boundary) != (2,):
        raise ValueError("Boundary.knots must be two numbers")
    return [None, None] if boundary is None else np.sort(_numbers(boundary)).tolist()


@Learner
def ns(
    lesson: Lesson,
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
) -> Floats:
    """Span what R's ``ns`` spans. A coefficient is the curve at a knot, less that at the first."""
    state, values = lesson.state, _numbers(x)
    if not state:
        inner = 0 if df is None else _count(df, "df", 1 + intercept, len(values)) - 1 - intercept
        lower, placed, upper = _place_knots(lesson, x, inner, knots, _ends(Boundary_knots))
        if len({lower, *placed, upper}) < len(placed) + 2:
            raise ValueError(f"the knots {listed(placed)} repeat or lie at an end; lower df")
        state.update(knots=placed, lower_bound=lower, upper_bound=upper)
    if not state["knots"]:
        return np.column_stack([np.ones(len(values)), values]) if intercept else values
    basis = TRANSFORMS["cr"](values, **state)
    return np.column_stack(list(basis.values())[0 if intercept else 1 :])


@Learner
def bs(
    lesson: Lesson,
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    degree: int = 3,
    intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
    *,
    Boundary_knots: ArrayLike | None = None,
    include_intercept: bool = False,
) -> Floats:
    """R's ``bs``, which also takes the engines' names for its arguments."""
    state, values, intercept = lesson.state, _numbers(x), intercept or include_intercept
    degree = _count(degree, "degree", 0, len(values))
    if not state:
        least = degree + intercept
        inner = 0 if df is None else _count(df, "df", least, len(values)) - least
        ends = [lower_bound, upper_bound] if Boundary_knots is None else _ends(Boundary_knots)
        lower, placed, upper = _place_knots(lesson, x, inner, knots, ends)
        state["knots"] = [lower] * (degree + 1) + placed + [upper] * (degree + 1)
    every = list(state["knots"] if "knots" in state else state["_all_knots"])  # patsy's, in 0.1.0
    outside = (values < every[0]) | (values > every[-1])
    if extrapolation is None and outside.any():
        warn(
            f"bs() is extrapolated beyond its range of {plain(every[0])} to {plain(every[-1])}, to "
            f"{listed(np.unique(values[outside]), 5)}. It can swing widely there; ns() goes on "
            "in a straight line.",
            InferenceWarning,
        )
    basis = TRANSFORMS["bs"](
        values,
        degree=degree,
        include_intercept=intercept,
        extrapolation=extrapolation or "extend",
        _state={"knots": every, "lower_bound": every[0], "upper_bound": every[-1]},
    )
    return np.column_stack(list(basis.values()))


@Learner
def poly(
    lesson: Lesson, *given: ArrayLike, degree: int = 1, raw: bool = False, simple: bool = False
) -> Floats:
    """R's ``poly``. Several variables give their products up to a total degree."""
    columns, options = [x for x in given if np.ndim(x)], [x for x in given if not np.ndim(x)]
    if options:  # the degree, and perhaps raw, by position
        degree, raw = np.asarray(options[0]).item(), raw or any(options[1:])
    if len(columns) == 1:
        return _powers(lesson, columns[0], degree, raw)
    rows, degree = np.size(columns[0]), _count(degree, "degree", 1, 1)
    _count(math.comb(degree + len(columns), degree) - 1, "columns", 1, rows)
    states = [{}] * len(columns) if raw else lesson.state.get("each", [{} for _ in columns])
    bases = [
        np.column_stack([np.ones(rows), _powers(Lesson(state, lesson.weights), x, degree, raw)])
        for x, state in zip(columns, states, strict=True)
    ]
    if not raw:
        lesson.state["each"] = states
    chosen = itertools.combinations_with_replacement(range(len(columns) + 1), degree)
    powers = sorted([c.count(j) for j in reversed(range(len(columns)))] for c in chosen)[1:]
    return np.column_stack(
        [math.prod(b[:, k] for b, k in zip(bases, p[::-1], strict=True)) for p in powers]
    )


def _powers(lesson: Lesson, x: ArrayLike, degree: int, raw: bool) -> Floats:
    """Orthogonalise by the three-term recurrence of Kennedy and Gentle (1980, p. 343)."""
    state, values = lesson.state, _numbers(x)
    degree = _count(degree, "degree", 1, len(values))
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    if not state:
        seen = Weighted(values, weights_of(x, lesson.weights), True)
        if len(np.unique(seen.values)) <= degree:
            raise ValueError("the degree must be less than the number of distinct values")
        alpha, norms = [], [seen.total]
        before, last = np.zeros(len(seen.values)), np.ones(len(seen.values))
        for k in range(degree):
            alpha.append(float(np.sum(seen.counts * seen.values * last**2) / norms[k]))
            before, last = last, (seen.values - alpha[k]) * last - norms[k] / norms[k - 1] * before
            norms.append(float(np.sum(seen.counts * last**2)))
        state.update(alpha=alpha, norms2=norms)
    return np.asarray(TRANSFORMS["poly"](values, degree, _state=dict(state)))


def _from_patsy(state: State, center: bool, rescale: bool, ddof: float) -> State:
    """Read the sums that patsy's transforms keep, which fits saved by 0.1.0 hold."""
    if "_sum" in state:
        return {"center": state["_sum"] / state["_count"], "scale": None}
    spread = np.sqrt(state["current_M2"] / (state["current_n"] - ddof))
    return {"center": state["current_mean"] * center, "scale": spread if rescale else None}


@Learner
def scale(
    lesson: Lesson,
    x: ArrayLike,
    center: bool | ArrayLike = True,
    scale: bool | ArrayLike = True,
    ddof: float = 1,
) -> Floats | pd.Series:
    """R's ``scale``. Without centring, it divides by the root mean square."""
    state, values = lesson.state, _numbers(x)
    if not state:
        columns = values.reshape(len(values), -1).T
        weights = weights_of(x if values.ndim == 1 else columns[0], lesson.weights)
        seen = [Weighted(column, weights, True) for column in columns]
        middle = [v.mean() for v in seen] if center is True else center
        middles = np.broadcast_to(np.asarray(middle, np.float64), len(seen)).tolist()
        if scale is True:
            scale = [np.sqrt(v.var(ddof, at)) for v, at in zip(seen, middles, strict=True)]
        state.update(center=middles, scale=None if scale is False else np.ravel(scale).tolist())
    if "center" not in state:
        state = _from_patsy(state, center is True, scale is True, ddof)
    values = values - np.asarray(0 if state["center"] is None else state["center"], np.float64)
    values = values / np.asarray(1 if state["scale"] is None else state["scale"], np.float64)
    return pd.Series(values, x.index, name=x.name) if isinstance(x, pd.Series) else values


@Learner
def center(lesson: Lesson, x: ArrayLike) -> object:
    """Subtract the mean."""
    return scale.function(lesson, x, scale=False)


@Learner
def standardize(
    lesson: Lesson, x: ArrayLike, center: bool = True, rescale: bool = True, ddof: float = 0
) -> object:
    """`scale` as the engines write it, dividing by n."""
    return scale.function(lesson, x, center, rescale, ddof)


@Learner
def cut(
    lesson: Lesson,
    x: ArrayLike,
    breaks: ArrayLike,
    labels: ArrayLike | None = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> pd.Series:
    """R's ``cut``. A number of intervals divides the range that the fit saw."""
    column = pd.Series(x)
    if np.size(breaks) == 1 and not isinstance(breaks, pd.IntervalIndex):
        if not lesson.state:
            lesson.state["breaks"] = _even_breaks(column, np.ravel(breaks)[0], right)
        breaks = lesson.state["breaks"]
    edges = pd.Index(breaks).sort_values()
    if edges.has_duplicates:
        raise ValueError(f"the breaks {listed(edges)} repeat; ask for fewer, or use unique()")
    groups = pd.cut(column, edges, right=right, precision=dig_lab)
    codes, names = groups.cat.codes.to_numpy(copy=True), groups.cat.categories
    if include_lowest:
        codes[column == edges[0 if right else -1]] = 0 if right else len(names) - 1
        names = _closed_labels(names, right)
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1), column.index)
    if labels is not None:
        if np.shape(labels) != (len(names),):
            raise ValueError(f"the {len(names)} intervals need one label each")
        merged, names = pd.factorize(pd.Index(labels))
        codes = np.append(merged, -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), column.index)


def _even_breaks(column: pd.Series, count: float, right: bool) -> list[float]:
    if count > MAX_COLUMNS:
        raise TooLargeError(f"cut() makes at most {MAX_COLUMNS:,} intervals, not {count:,.0f}.")
    if count < 1 or column.dtype.kind in "mM":
        raise ValueError("give the breaks, or for a column of numbers how many intervals")
    return list(pd.cut(column, int(count), right=right, retbins=True)[1].tolist())


def _closed_labels(intervals: pd.IntervalIndex, right: bool) -> pd.Index:
    """Write intervals as R does, since pandas cannot close just one of them at both ends."""
    last = len(intervals) - 1
    return pd.Index(
        f"{'(' if right and i else '['}{plain(one.left)},{plain(one.right)}"
        f"{']' if right or i == last else ')'}"
        for i, one in enumerate(intervals)
    )


@Learner
def level_codes(lesson: Lesson, marked: Categorical) -> Floats:
    """R's ``as.numeric(factor(x))``: the place of each value among the fitted levels, from 1."""
    codes, found = sorted_codes(pd.Series(marked.values))
    if not lesson.state:
        levels = [plain(level) for level in (found if marked.levels is None else marked.levels)]
        if marked.first is not None:
            names = levels if marked.labels is None else list(map(plain, marked.labels))
            levels.insert(0, levels.pop(names.index(plain(marked.first))))
        lesson.state["levels"] = levels
    places = {level: i + 1.0 for i, level in enumerate(lesson.state["levels"])}
    return np.array([*(places.get(plain(level), np.nan) for level in found), np.nan])[codes]


@Learner
def ave(
    lesson: Lesson, x: ArrayLike, *groups: ArrayLike, FUN: object = REDUCTIONS["mean"]
) -> Floats:
    """R's ``ave``: a summary of the rows of the fit that are in the same group."""
    if not isinstance(FUN, Learner) or FUN not in REDUCTIONS.values():
        raise TypeError(f"FUN must be one of {listed(REDUCTIONS, 20)}")
    values, weights = np.asarray(x, np.float64), weights_of(x, lesson.weights)
    texts = (map(plain, g.values if isinstance(g, Categorical) else np.asarray(g)) for g in groups)
    keys = pd.Series([repr(key) for _, *key in zip(values, *texts, strict=True)])
    if not lesson.state:
        for key, rows in keys.groupby(keys).indices.items():
            own = Lesson({}, None if weights is None else weights[rows])
            lesson.state[key] = np.asarray(FUN.function(own, values[rows]), np.float64).item()
    return keys.map(lesson.state).to_numpy(np.float64)


LEARNERS: dict[str, Learner] = {
    **REDUCTIONS,
    "ns": ns,
    "bs": bs,
    "poly": poly,
    "scale": scale,
    "center": center,
    "standardize": standardize,
    "cut": cut,
    "ave": ave,
}
