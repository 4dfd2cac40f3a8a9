"""Wording that errors, warnings and summaries share."""

import contextlib
import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType

import numpy as np
import pandas as pd

from survglm._base.arrays import Array, Mask
from survglm.errors import SurvglmWarning

SHOWN = 5


def caller() -> tuple[FrameType | None, int]:
    """Return the nearest frame outside survglm, and how many frames up it is."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        inside = module.split(".")[0] in ("survglm", "functools", "contextlib")
        if not inside or frame.f_code.co_filename.startswith("<doctest"):
            break
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[SurvglmWarning]) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=caller()[1])


def plain(value: object) -> str:
    """Write a value as a label: whole floats lose their ``.0``."""
    if isinstance(value, float | np.floating):
        return f"{float(value) + 0.0:.15g}"
    return str(value)


def quoted(value: object) -> str:
    """Write a value for a message, with quotes around text."""
    return repr(str(value)) if isinstance(value, str) else plain(value)


def amount(value: float) -> str:
    """Write a count or a person-time with thousands separators."""
    return f"{value:,.0f}" if abs(value) >= 1e7 else f"{value:,.8g}"


def counted(number: float, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def joined(items: Iterable[str], most: int = SHOWN, separator: str = ", ") -> str:
    """Join the first few items, and count the rest."""
    every = list(items)
    text = separator.join(every[:most])
    return text if len(every) <= most else f"{text} and {len(every) - most:,} more"


def listed(values: Iterable[object], most: int = 12) -> str:
    """List the first few values."""
    return joined(map(quoted, values), most)


def bad_rows(
    bad: Mask, labels: Sequence[object], *columns: pd.Series | Array | Sequence[object]
) -> str:
    """Show the first bad rows by their index labels, with their values."""
    found = np.flatnonzero(bad)
    shown = []
    for i in found[:SHOWN]:
        values = ", ".join(quoted(getattr(column, "iloc", column)[i]) for column in columns)
        shown.append(f"row {quoted(labels[i])}" + (f" ({values})" if values else ""))
    rest = f" and {len(found) - SHOWN:,} more" if len(found) > SHOWN else ""
    return ", ".join(shown) + rest


def suggestion(word: object, known: Iterable[object]) -> str:
    """Suggest the known word closest to a misspelt one, or list the known words."""
    names = [str(name) for name in known]
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"The choices are {listed(names, 20)}." if names else ""


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence survglm's warnings, for work that repeats what the user has been warned of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurvglmWarning)
        yield
