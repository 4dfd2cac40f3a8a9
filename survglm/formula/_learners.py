"""Functions that read other rows than their own, and so learn from the data of the fit."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._arrays import Floats
from survglm._messages import listed, plain
from survglm.errors import TooLargeError
from survglm.formula._bases import MAX_COLUMNS, bs, center, ns, poly, scale, standardize
from survglm.formula._columns import sorted_codes
from survglm.formula._functions import Categorical
from survglm.formula._lesson import Learner, Lesson
from survglm.formula._reductions import REDUCTIONS
from survglm.formula._weighted import weights_of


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
    if FUN not in REDUCTIONS.values():
        raise TypeError(f"FUN must be one of {listed(REDUCTIONS, 20)}")
    values, weights = np.asarray(x, np.float64), weights_of(x, lesson.weights)
    texts = (map(plain, g.values if isinstance(g, Categorical) else np.asarray(g)) for g in groups)
    keys = pd.Series([repr(key) for _, *key in zip(values, *texts, strict=True)])
    if not lesson.state:
        for key, rows in keys.groupby(keys).indices.items():
            own = Lesson({}, None if weights is None else weights[rows])
            lesson.state[key] = float(FUN.function(own, values[rows]))  # type: ignore[attr-defined]
    return keys.map(lesson.state).to_numpy(np.float64)


def rank(x: ArrayLike, *, ties_method: str = "average") -> pd.Series:
    """R's ``rank``. Like ``cumsum`` it can be fitted, but has no value for a new row."""
    return pd.Series(x).rank(method=ties_method)


LEARNERS: dict[str, Callable[..., object]] = {
    **REDUCTIONS,
    "ns": ns,
    "bs": bs,
    "poly": poly,
    "scale": scale,
    "center": center,
    "standardize": standardize,
    "cut": cut,
    "level_codes": level_codes,
    "ave": ave,
    "diff": lambda x, lag=1: np.asarray(x)[lag:] - np.asarray(x)[:-lag],
    "rank": rank,
    "cumsum": lambda x: pd.Series(x).cumsum(),
}
