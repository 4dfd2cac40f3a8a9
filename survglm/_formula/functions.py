"""R's functions that work row by row, with R's arguments.

To add one, list it in `FUNCTIONS`, with an underscore for any dot in its name or keywords.
One that needs other rows than its own must learn instead: see `Learner`.
"""

import builtins
import functools
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Array, Floats, plain
from survglm._formula import categorical as factors
from survglm._formula.categorical import Categorical, labelled
from survglm._formula.dates import (
    Column,
    as_date,
    as_duration,
    days,
    difftime,
    in_units,
    on_one_line,
    time_kind,
)
from survglm._formula.operators import Vector, number, truth, unless

_WORDS = {"TRUE": 1, "true": 1, "True": 1, "T": 1, "FALSE": 0, "false": 0, "False": 0, "F": 0}


def _real(x: Column) -> Column:
    return days(number(Vector(x) if isinstance(x, list) else x))


def _mathematical(function: Callable[[Column], Column]) -> Callable[[Column], Column]:
    return lambda x: function(_real(x))


def _keeping_unit(function: Callable[..., Column]) -> Callable[..., Column]:
    """Let a function that rounds, or drops the sign, work on a duration's days."""

    @functools.wraps(function)
    def apply(x: Column, *args: int, **kwargs: int) -> Column:
        if time_kind(x) == "date":
            raise TypeError("a date cannot be rounded. Take as.Date(x), year(x) or as.numeric(x)")
        result = function(_real(x), *args, **kwargs)
        if time_kind(x):
            return as_duration(result)
        return int(result) if not np.ndim(result) and float(result).is_integer() else result

    return apply


def log(x: Column, base: Column = None) -> Column:
    """R's ``log``."""
    if base is not None and not np.ndim(base) and base in (2, 10):  # exact at whole powers
        return (np.log2 if base == 2 else np.log10)(_real(x))
    return np.log(_real(x)) if base is None else np.log(_real(x)) / np.log(_real(base))


def round_(x: Column, digits: int = 0, *, ndigits: int = 0) -> Column:
    """R's ``round``: the nearer neighbour as a float, so that 0.15 gives 0.1; else the even."""
    power = 10.0 ** (digits or ndigits)
    whole = np.floor(x * power)
    down, up = x - whole / power, np.ceil(x * power) / power - x
    return (whole + ((up < down) | ((up == down) & (up > 0) & (whole % 2 == 1)))) / power


def signif(x: Column, digits: int = 6) -> Column:
    """R's ``signif``."""
    shift = max(digits, 1) - 1 - np.floor(np.log10(np.abs(x) + (x == 0)))
    up, down = 10.0 ** np.maximum(shift, 0), 10.0 ** np.maximum(-shift, 0)
    return np.rint(x * up / down) * down / up


def _parallel(strict: np.ufunc, skipping: np.ufunc) -> Callable[..., Column]:
    def extreme(*values: Column, na_rm: bool = False) -> Column:
        pick = skipping if na_rm else strict
        if not any(map(time_kind, values)):
            return functools.reduce(pick, map(number, values))
        line, restore = on_one_line(values)
        return restore(functools.reduce(pick, line))

    return extreme


def ifelse(test: Column, yes: Column, no: Column) -> Column:
    """R's ``ifelse``, except that dates stay dates and a factor gives its labels."""
    test, sides = truth(test), [labelled(yes), labelled(no)]
    if any(map(time_kind, sides)):
        line, restore = on_one_line(sides)
        return restore(unless(np.where(test, *line), np.isnan(test)))
    if any(np.asarray(side).dtype.kind in "OU" for side in sides):
        words = (np.asarray(as_character(side), dtype=object) for side in sides)
        return np.where(np.isnan(test), np.array(None), np.where(test, *words))
    return unless(np.where(test, *sides), np.isnan(test))


def coalesce(*values: Column) -> Column:
    """Take the first value of each row that is not missing."""
    return functools.reduce(lambda first, other: ifelse(is_na(first), other, first), values)


def is_na(x: Column) -> Column:
    """R's ``is.na``."""
    return pd.isna(labelled(x))


def as_numeric(x: Column, units: str | None = None) -> Floats:
    """R's ``as.numeric``: a factor gives its codes from 1, and dates and durations days."""
    if units is not None:
        return in_units(x, units)
    if isinstance(x, Categorical) and x.levels is None:
        raise ValueError("give factor() its levels, so that their numbers are fixed")
    x = labelled(x)
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        codes = pd.Series(x).cat.codes
        return unless(codes + 1.0, codes < 0)
    if isinstance(x, pd.Series) and not time_kind(x):
        return x.to_numpy(np.float64, na_value=np.nan)
    return np.asarray(days(x), dtype=np.float64)[()]


def as_logical(x: Column) -> Array:
    """R's ``as.logical``."""
    x = labelled(x)
    return truth(on_text(x, _WORDS.get) if np.asarray(x).dtype.kind in "OU" else x)


def c(*values: Column) -> Vector:
    """R's ``c``, which flattens."""
    parts = (pd.Series(value).tolist() if np.ndim(value) else [value] for value in values)
    return Vector(item for part in parts for item in part)


def seq(
    from_: float = 1,
    to: float | None = None,
    by: float | None = None,
    length_out: int | None = None,
) -> Vector:
    """R's ``seq``, for numbers."""
    if (
        np.ndim(from_)
        or pd.api.types.is_list_like(to)
        or time_kind(from_)
        or None not in (to, by, length_out)
    ):
        raise TypeError("seq takes single numbers: from, and two of to, by and length.out")
    if length_out is not None:
        end = from_ + (1 if by is None else by) * (length_out - 1) if to is None else to
        return c(np.linspace(from_, end, int(length_out)))
    start, end = (1, from_) if to is None else (from_, to)
    step = (1 if end >= start else -1) if by is None else by
    if step == 0 or (end - start) / step < 0:
        raise ValueError("the step of seq does not lead from its start to its end")
    values = start + step * np.arange(int((end - start) / step + 1e-10) + 1)
    return c(np.minimum(values, end) if step > 0 else np.maximum(values, end))


def rep(x: Column, times: Column = 1, *, each: int = 1, length_out: int | None = None) -> Vector:
    """R's ``rep``."""
    values = np.repeat(np.array(c(x), dtype=object), int(each))
    if length_out is not None:
        return c(np.resize(values, int(length_out)))
    counts = np.asarray(times, dtype=np.intp)
    return c(np.repeat(values, counts) if counts.ndim else np.tile(values, counts))


def find_interval(
    x: Column,
    vec: Sequence[float],
    rightmost_closed: bool = False,
    all_inside: bool = False,
    left_open: bool = False,
) -> Column:
    """R's ``findInterval``: how many of the sorted ``vec`` each value has reached."""
    values, breaks = as_numeric(x), as_numeric(c(vec))
    if (np.diff(breaks) < 0).any():
        raise ValueError("the breaks of findInterval must be sorted")
    found = np.searchsorted(breaks, values, "left" if left_open else "right")
    if rightmost_closed:
        found = found + (values == breaks[0]) if left_open else found - (values == breaks[-1])
    return unless(np.clip(found, 1, len(breaks) - 1) if all_inside else found, np.isnan(values))


def cbind(*columns: Column, **named: Column) -> Floats:
    """R's ``cbind``."""
    return np.column_stack([as_numeric(column) for column in (*columns, *named.values())])


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return plain(days(value))


def on_text(x: Column, function: Callable[[str], object]) -> Column:
    """Apply a function to each distinct value, written as text."""
    x = labelled(x)
    if not np.ndim(x):
        return None if pd.isna(x) else function(_text(x))
    codes, found = pd.factorize(pd.Series(x))
    results = [function(_text(value)) for value in found] + [None] * bool((codes < 0).any())
    return pd.Series(results).iloc[codes].reset_index(drop=True)


def as_character(x: Column) -> Column:
    """R's ``as.character``."""
    return on_text(x, str)


def paste(*values: Column, sep: str = " ") -> Column:
    """R's ``paste``."""
    words = (np.asarray(as_character(value), dtype=object) for value in values)
    parts = (np.where(pd.isna(word), "NA", word) for word in words)
    return functools.reduce(lambda left, right: left + sep + right, parts)


def grepl(pattern: str, x: Column, ignore_case: bool = False, fixed: bool = False) -> Column:
    """R's ``grepl``, with Python's regular expressions."""
    if "[:" in pattern and not fixed:
        raise ValueError("write a class such as [[:digit:]] as a range, [0-9]")
    wanted = re.compile(re.escape(pattern) if fixed else pattern, re.IGNORECASE * ignore_case)
    return on_text(x, lambda text: bool(wanted.search(text)))


def format_(x: Column, format: str = "") -> Column:
    """R's ``format`` for dates, and else Python's."""
    if time_kind(x) == "date" and np.ndim(x):
        return pd.Series(x).dt.strftime(format or "%Y-%m-%d")
    return builtins.format(x, format)


_NUMPY = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "sign")
_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ROUNDING = {"abs": np.abs, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc}

CONSTANTS: dict[str, object] = {
    "TRUE": True,
    "T": True,
    "FALSE": False,
    "F": False,
    "NULL": None,
    "Inf": np.inf,
    "pi": np.pi,
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan),
}
FUNCTIONS: dict[str, object] = {
    "np": np,
    "pd": pd,
    "I": lambda x: x,
    # Factors
    "C": factors.categorical,
    "contr": factors.CONTRASTS,
    **dict.fromkeys(("factor", "as_factor", "droplevels"), factors.factor),
    **dict.fromkeys(("ordered", "as_ordered"), functools.partial(factors.factor, ordered=True)),
    "addNA": factors.add_na,
    "relevel": factors.relevel,
    "strata": factors.strata,
    "interaction": factors.interaction,
    # Mathematics
    "log": log,
    **{name: _mathematical(getattr(np, name)) for name in (*_NUMPY, *_ANGLES)},
    **{f"a{name}": _mathematical(getattr(np, f"arc{name}")) for name in _ANGLES},
    **{name: _keeping_unit(_mathematical(function)) for name, function in _ROUNDING.items()},
    "round": _keeping_unit(round_),
    "signif": _keeping_unit(signif),
    "atan2": lambda y, x: np.arctan2(_real(y), _real(x)),
    "lgamma": _mathematical(special.gammaln),
    "plogis": lambda q, location=0, scale=1: special.expit((_real(q) - location) / scale),
    "qlogis": lambda p, location=0, scale=1: location + scale * special.logit(_real(p)),
    "pnorm": lambda q, mean=0, sd=1: special.ndtr((_real(q) - mean) / sd),
    "qnorm": lambda p, mean=0, sd=1: mean + sd * special.ndtri(_real(p)),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "findInterval": find_interval,
    # Logic and missing values
    **dict.fromkeys(("ifelse", "if_else"), ifelse),
    "xor": lambda x, y: truth(number(truth(x)) - number(truth(y))),
    "is_na": is_na,
    "is_finite": _mathematical(np.isfinite),
    "complete_cases": lambda *columns: ~np.any([is_na(x) for x in columns], axis=0),
    "coalesce": coalesce,
    # Types
    **dict.fromkeys(("as_numeric", "as_double"), as_numeric),
    "as_integer": lambda x, units=None: np.trunc(as_numeric(x, units)),
    "as_logical": as_logical,
    # Text
    "as_character": as_character,
    "format": format_,
    "paste": paste,
    "paste0": lambda *values: paste(*values, sep=""),
    "substr": lambda x, start, stop: on_text(x, lambda s: s[max(int(start), 1) - 1 : int(stop)]),
    "nchar": lambda x: on_text(x, len),
    "tolower": lambda x: on_text(x, str.lower),
    "toupper": lambda x: on_text(x, str.upper),
    "trimws": lambda x: on_text(x, str.strip),
    "startsWith": lambda x, prefix: on_text(x, lambda text: text.startswith(prefix)),
    "grepl": grepl,
    # Dates
    "as_Date": as_date,
    "difftime": difftime,
    "year": lambda x: pd.Series(x).dt.year,
    "month": lambda x: pd.Series(x).dt.month,
    # Vectors and matrices
    "c": c,
    "seq": seq,
    "rep": rep,
    "unique": lambda x: c(pd.Series(x).drop_duplicates()),
    "sort": lambda x, decreasing=False: c(pd.Series(x).sort_values(ascending=not decreasing)),
    "rev": lambda x: c(pd.Series(x).iloc[::-1]),
    "cbind": cbind,
    "rowSums": lambda x: np.sum(x, axis=1),
    "rowMeans": lambda x: np.mean(x, axis=1),
    # These read other rows and learn nothing, so they can be fitted but refuse new rows.
    "diff": lambda x, lag=1: np.asarray(x)[lag:] - np.asarray(x)[:-lag],
    "rank": lambda x, *, ties_method="average": pd.Series(x).rank(method=ties_method),
    "cumsum": lambda x: pd.Series(x).cumsum(),
}
