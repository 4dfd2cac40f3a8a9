"""How a function in a formula learns once, and the summaries, such as ``mean``, that do so."""

import builtins
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._base import Floats

_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
_DAY = pd.Timedelta(days=1)

State = dict[str, Any]
"""What one call has learned, as plain data. It is empty until then."""


class Lesson(NamedTuple):
    """The state of one call, and the frequency weights of the rows that it is given."""

    state: State
    weights: Floats | None = None


class Learner:
    """Marks a function that takes a `Lesson` before the arguments written in the formula.

    To add one, list it in `LEARNERS`. It fills ``lesson.state`` if that is empty, with the weights
    that `weights_of` gives, and computes its result from the state and from each row alone.
    The state is saved, so it holds only numbers, text and lists, under keys that stay for good.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *args: object, **kwargs: object) -> object:
        """Compute afresh, as when it is handed to other code: ``x.transform(mean)``."""
        return self.function(Lesson({}), *args, **kwargs)


class Weighted:
    """Numbers and how often each occurs.

    Weights that average less than 1 are no counts, and could leave no degrees of freedom.
    They are scaled to average 1, except in ``size`` and ``sum``.
    """

    def __init__(self, values: ArrayLike, weights: Floats | None, na_rm: bool = False) -> None:
        x = np.asarray(values, dtype=np.float64).ravel()
        counts = np.ones(len(x)) if weights is None else weights
        kept = (counts > 0) & ~(np.isnan(x) & na_rm)
        self.values, self.counts = x[kept], counts[kept]
        if not len(self.values):
            raise ValueError("there are no values to learn from")
        self.size = float(self.counts.sum())
        self.counts = self.counts / min(1.0, self.counts.mean())
        self.total = float(self.counts.sum())

    def mean(self, trim: float = 0.0) -> float:
        """Return the mean, without the share ``trim`` of the rows at each end."""
        if trim >= 0.5:
            return self.median()
        if trim <= 0:
            return float(np.sum(self.counts * self.values) / self.total)
        order, lost = np.argsort(self.values), np.floor(self.total * trim)
        ends = np.clip(np.cumsum(self.counts[order]), lost, self.total - lost)
        return float(np.average(self.values[order], weights=np.diff(ends, prepend=lost)))

    def sum(self) -> float:
        """Return the sum."""
        return float(np.sum(self.counts * self.values)) * (self.size / self.total)

    def var(self, ddof: float = 1, about: float | None = None) -> float:
        """Return the mean square about a value, by default the mean."""
        squares = (self.values - (self.mean() if about is None else about)) ** 2
        return float(np.sum(self.counts * squares) / (self.total - ddof))

    def quantile(self, probs: ArrayLike, kind: int = 7) -> Floats:
        """Return quantiles by one of the nine rules of Hyndman and Fan (1996), R's types."""
        p, n = np.asarray(probs, dtype=np.float64), self.total
        if not ((p >= 0) & (p <= 1 + 1e-14)).all():
            raise ValueError("the probabilities of a quantile must lie between 0 and 1")
        shifts: list[float | Floats] = [0, 0, -0.5, 0, 0.5, p, 1 - p, (p + 1) / 3, p / 4 + 3 / 8]
        if kind not in range(1, 10):
            raise ValueError("the type of a quantile is one of 1 to 9")
        place = 1 + (n - 1) * p if kind == 7 else n * p + shifts[int(kind) - 1]
        rank = np.floor(place + (kind != 7) * 4 * np.finfo(float).eps)  # R's allowance for rounding
        share = np.maximum(place - rank, 0.0)
        if kind <= 3:
            share = np.where(share > 0, 1.0, rank % 2 if kind == 3 else (kind - 1) / 2)
        order = np.argsort(self.values)
        ends = np.cumsum(self.counts[order])
        found = np.searchsorted(ends, np.stack([rank, rank + 1]) - 1e-6)
        low, high = self.values[order[np.minimum(found, len(order) - 1)]]
        between = np.where((low == high) | (share == 0), low, (1 - share) * low + share * high)
        between = np.where(p >= 1, self.values.max(), between)
        return np.where(np.isnan(self.values).any(), np.nan, between)

    def median(self) -> float:
        """Return the median."""
        return float(self.quantile(0.5))


def weights_of(values: object, weights: Floats | None) -> Floats | None:
    """Return the weights of a column, or of a selection from it such as ``x[g == 1]``."""
    if weights is None:
        return None
    if isinstance(values, pd.Series):
        rows = values.index
        own = rows.name is None and rows.dtype.kind == "i" and len(rows)
        return weights[rows] if own and 0 <= rows.min() <= rows.max() < len(weights) else None
    return weights if isinstance(values, np.ndarray) and values.shape == weights.shape else None


def _remembered(lesson: Lesson, compute: Callable[[], object]) -> object:
    """Compute a value once. Dates and durations are kept as text."""
    state = lesson.state
    if not state:
        value = compute()
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Series([value]).iloc[0]
        if isinstance(value, pd.Series):
            state.update(value=value.tolist(), index=value.index.tolist())
        elif isinstance(value, pd.Timestamp | pd.Timedelta | pd.DatetimeIndex):
            kind = "duration" if isinstance(value, pd.Timedelta) else "date"
            state.update(value=np.vectorize(str)(np.array(value, object)).tolist(), kind=kind)
        elif np.asarray(value).dtype.kind in "biufU":
            state.update(value=np.asarray(value).tolist())
        else:
            return value
    value = state["value"]
    if "kind" in state:
        if state["kind"] == "duration":
            return pd.Timedelta(value)
        return pd.to_datetime(value, format="ISO8601")
    if "index" in state:
        return pd.Series(value, state["index"])
    return np.asarray(value)[()]


def _summary(
    lesson: Lesson, x: ArrayLike, na_rm: bool, statistic: Callable[[Weighted], object], power: int
) -> object:
    """Compute a statistic. ``power`` is 0 for a location, 1 for a spread, 2 for a variance."""

    def compute() -> object:
        weights = weights_of(x, lesson.weights)
        column = pd.Series(x if isinstance(x, pd.Series) else np.ravel(x))
        if column.dtype.kind not in "mM":
            if not pd.api.types.is_numeric_dtype(column.infer_objects()):
                raise TypeError(f"it needs numbers, and the type is {column.dtype}")
            return statistic(Weighted(column, weights, na_rm))
        origin = column.min() if column.dtype.kind == "M" else 0 * _DAY
        days = statistic(Weighted((column - origin) / _DAY, weights, na_rm))
        if power == 2:
            return days
        span = pd.to_timedelta(np.asarray(days).tolist(), unit="D")
        return span if power else origin + span

    return _remembered(lesson, compute)


def _mean(lesson: Lesson, x: ArrayLike, trim: float = 0, na_rm: bool = False) -> object:
    return _summary(lesson, x, na_rm, lambda v: v.mean(trim), 0)


def _weighted_mean(lesson: Lesson, x: ArrayLike, w: ArrayLike, na_rm: bool = False) -> object:
    repeats = weights_of(x, lesson.weights)
    weights = np.asarray(w, np.float64) * (1 if repeats is None else repeats)
    return _remembered(lesson, lambda: Weighted(x, weights, na_rm).mean())


def _median(lesson: Lesson, x: ArrayLike, na_rm: bool = False) -> object:
    return _summary(lesson, x, na_rm, Weighted.median, 0)


def _var(lesson: Lesson, x: ArrayLike, *, na_rm: bool = False) -> object:
    return _summary(lesson, x, na_rm, Weighted.var, 2)


def _sd(lesson: Lesson, x: ArrayLike, na_rm: bool = False) -> object:
    return _summary(lesson, x, na_rm, lambda v: np.sqrt(v.var()), 1)


def _quantile(
    lesson: Lesson,
    x: ArrayLike,
    probs: ArrayLike = _QUARTILES,
    na_rm: bool = False,
    names: bool = True,
    type: int = 7,
) -> object:
    return _summary(lesson, x, na_rm, lambda v: v.quantile(probs, type), 0)


def _iqr(lesson: Lesson, x: ArrayLike, na_rm: bool = False, type: int = 7) -> object:
    return _summary(lesson, x, na_rm, lambda v: np.ptp(v.quantile([0.25, 0.75], type)), 1)


def _mad(
    lesson: Lesson,
    x: ArrayLike,
    center: float | None = None,
    constant: float = 1.4826,
    na_rm: bool = False,
) -> object:
    def statistic(v: Weighted) -> float:
        distances = np.abs(v.values - (v.median() if center is None else center))
        return constant * Weighted(distances, v.counts).median()

    return _summary(lesson, x, na_rm, statistic, 1)


def _length(lesson: Lesson, x: Sequence[object]) -> object:
    weights = weights_of(x, lesson.weights)
    return _remembered(lesson, lambda: len(x) if weights is None else weights.sum())


def _has_column(args: Sequence[object]) -> bool:
    return any(isinstance(x, pd.Series | np.ndarray) for x in args)


def _sum(lesson: Lesson, *args: ArrayLike, na_rm: bool = False) -> object:
    if not _has_column(args[:1]) and np.iterable(args[0]):
        # Python's, as in sum([a, b]), adds by row.
        return builtins.sum(*args)  # type: ignore[arg-type, type-var]

    def one(x: ArrayLike) -> object:
        return _summary(lesson._replace(state={}), x, na_rm, Weighted.sum, 1)

    return _remembered(lesson, lambda: pd.Series(map(one, args)).sum(skipna=False))


def _extreme(
    name: str, lesson: Lesson, *args: ArrayLike, na_rm: bool = False, **more: object
) -> object:
    if not _has_column(args):
        whole = len(args) == 1 and not np.iterable(args[0])
        return args[0] if whole else getattr(builtins, name)(*args, **more)
    if more:
        raise TypeError(f"{name} has no argument {next(iter(more))}")

    def of(x: ArrayLike) -> object:
        return getattr(pd.Series(x), name)(skipna=na_rm)

    return _remembered(lesson, lambda: of([of(x) for x in args]))  # type: ignore[arg-type]


def _range(lesson: Lesson, *args: ArrayLike, na_rm: bool = False) -> object:
    if all(isinstance(x, int | np.integer) for x in args):
        return builtins.range(*args)  # type: ignore[call-overload]
    ends = (_extreme(name, Lesson({}), *args, na_rm=na_rm) for name in ("min", "max"))
    return _remembered(lesson, lambda: pd.Index(list(ends)))


_SUMMARIES: dict[str, Callable[..., object]] = {
    "mean": _mean,
    "weighted_mean": _weighted_mean,
    "median": _median,
    "var": _var,
    "sd": _sd,
    "quantile": _quantile,
    "IQR": _iqr,
    "mad": _mad,
    "length": _length,
    "sum": _sum,
    "min": functools.partial(_extreme, "min"),
    "max": functools.partial(_extreme, "max"),
    "range": _range,
}
REDUCTIONS = {name: Learner(function) for name, function in _SUMMARIES.items()}

_COUNTING = ("mean", "median", "sum", "std", "var", "quantile", "percentile", "count", "len")
_NAMES = (*_COUNTING, "min", "max", "amin", "amax", "ptp", "average", "size", "nunique")
_NUMPY = {
    id(getattr(np, prefix + name)): name
    for name in _NAMES
    for prefix in ("", "nan")
    if hasattr(np, prefix + name)
}


def python_reduction(function: object) -> str | None:
    """Name the summary that ``np.mean``, ``x.mean``, ``len`` and the like compute."""
    if isinstance(getattr(function, "__self__", None), pd.Series | np.ndarray):
        name = getattr(function, "__name__", "")
        return name if name in _NAMES else None
    return "len" if function is len else _NUMPY.get(id(function))


def call_python_reduction(
    function: Callable[..., object],
    lesson: Lesson,
    args: Sequence[object],
    kwargs: Mapping[str, object],
) -> object:
    """Learn a NumPy or pandas summary of one column. Anything else is merely called."""
    owner = getattr(function, "__self__", None)
    is_method = _has_column([owner])
    x, *rest = [owner, *args] if is_method else args or [None]
    if not isinstance(x, pd.Series | np.ndarray) or x.ndim != 1:
        return function(*args, **kwargs)

    def compute() -> object:
        value, name = function(*args, **kwargs), python_reduction(function)
        weights = weights_of(x, lesson.weights)
        if weights is None or name not in (*_COUNTING, "average", "size") or np.any(pd.isna(value)):
            return value
        if name in ("len", "size", "count"):
            return weights[np.asarray(pd.notna(x)) | (name != "count")].sum()
        options = {"ddof": int(is_method and isinstance(x, pd.Series)), "q": 0.5, **kwargs}
        if rest and name in ("quantile", "percentile"):
            options["q"] = rest.pop(0)
        if rest or options.keys() - {"ddof", "q", "axis", "skipna", "weights"}:
            raise TypeError("these arguments cannot be combined with frequency weights")
        weights = weights * np.asarray(options.get("weights", 1.0), np.float64)
        fresh = _in_python(name, x, weights, np.asarray(options["ddof"]).item(), options["q"])
        return pd.Series(fresh, value.index) if isinstance(value, pd.Series) else fresh

    return _remembered(lesson, compute)


def _in_python(name: str | None, x: ArrayLike, weights: Floats, ddof: int, q: object) -> object:
    """Compute one of NumPy's statistics with weights."""
    shares = np.asarray(q, np.float64) / (100 if name == "percentile" else 1)
    statistics: dict[str | None, tuple[Callable[[Weighted], object], int]] = {
        "mean": (Weighted.mean, 0),
        "average": (Weighted.mean, 0),
        "sum": (Weighted.sum, 1),
        "std": (lambda v: np.sqrt(v.var(ddof)), 1),
        "var": (lambda v: v.var(ddof), 2),
    }
    statistic, power = statistics.get(name, (lambda v: v.quantile(shares), 0))
    return _summary(Lesson({}, weights), np.asarray(x), True, statistic, power)
