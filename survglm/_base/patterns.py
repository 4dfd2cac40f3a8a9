"""Number the distinct combinations of several columns."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base.arrays import Array, Ints

_PROBE = 4096


class Patterns(NamedTuple):
    """Each row's pattern, and one row that has each pattern."""

    codes: Ints
    examples: Ints

    @property
    def size(self) -> int:
        """The number of patterns."""
        return len(self.examples)


def compact(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """Renumber keys below ``span`` without gaps, in order. Returns codes and distinct keys."""
    if span > 4 * len(keys) + 1024:
        return pd.factorize(keys, sort=True)
    present = np.zeros(span, dtype=bool)
    present[keys] = True
    distinct = np.flatnonzero(present)
    return (keys if len(distinct) == span else (np.cumsum(present) - 1)[keys]), distinct


def patterns(arrays: Iterable[Array], rows: int) -> Patterns:
    """Find the patterns, ordered by the first array, then the second, and so on.

    Integer arrays are codes from 0. Float arrays are values, and may have several columns.
    """
    keys: Ints = np.zeros(rows, dtype=np.intp)
    span = 1
    for array in arrays:
        for column in array.reshape(rows, -1).T:
            codes = column if column.dtype.kind in "iu" else _value_codes(column)
            size = int(codes.max(initial=0)) + 1
            if span * size >= 2**62:
                keys, distinct = compact(keys, span)
                span = len(distinct)
            if span > 1:
                keys *= size
            keys += codes
            span *= size
    if span < _PROBE < rows:  # the last rows will often show every pattern
        examples = np.full(span, -1)
        examples[keys[-_PROBE:]] = np.arange(rows - _PROBE, rows)
        if examples.min() >= 0:
            return Patterns(keys, examples)
    keys, distinct = compact(keys, span)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[keys] = np.arange(rows)
    return Patterns(keys, examples)


def few_patterns(arrays: Iterable[Array], rows: int, most: int) -> Patterns | None:
    """Find the patterns if there are at most ``most``. A continuous column is spotted early."""
    arrays = list(arrays)
    if rows > _PROBE:
        for array in arrays:
            probe = array[:: rows // _PROBE].reshape(-1, array.size // rows)
            many = min(most, 0.9 * len(probe))
            if array.dtype.kind == "f" and any(len(pd.unique(column)) > many for column in probe.T):
                return None
    found = patterns(arrays, rows)
    return found if found.size <= most else None


def _value_codes(column: Array) -> Ints:
    ones = column == 1
    if (ones | (column == 0)).all():
        return ones.astype(np.intp)
    return pd.factorize(column, sort=True)[0]
