"""R's functions on text, row by row."""

import builtins
import functools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from survglm._messages import plain
from survglm.formula._categorical import labelled
from survglm.formula._units import Column, days, time_kind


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


STRINGS: dict[str, object] = {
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
}
