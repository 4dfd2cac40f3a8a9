"""Summaries of a column, such as its mean: computed at the fit, and recalled for new rows."""

import builtins
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._arrays import Floats
from survglm.formula._lesson import Learner, Lesson
from survglm.formula._weighted import Weighted, weights_of

_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
_DAY = pd.Timedelta(days=1)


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


_R: dict[str, Callable[..., object]] = {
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
REDUCTIONS = {name: Learner(function) for name, function in _R.items()}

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
