"""Tell whether a term, once it has learned, gives each row a value of that row alone."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from survglm._arrays import Array, Ints
from survglm.errors import DataError, FormulaError
from survglm.formula._columns import is_numeric
from survglm.formula._expression import Expression
from survglm.formula._functions import Categorical

_SAMPLE = 64
_CROWD = 200
_COMMON = re.compile(
    r"(_c\d+_|\w+ ?=(?!=)|[\d.]+(?![A-Za-z_.])|[-+*/<>=!(), ]"
    r"|(I|C|factor|strata|log|exp|sqrt|ns|bs|poly|scale|center)\()+"
)
"""Arithmetic and the commonest functions, which need no trial."""


def has_learned(expression: Expression) -> bool:
    """Say whether any call in an expression keeps something from the data."""
    return any(expression.state.values())


def is_rowwise(expression: Expression, frame: pd.DataFrame, result: object) -> bool:
    """Evaluate rows in other company, and see whether they keep their values ``result``."""
    if expression.is_column or not expression.variables:
        return True
    if not expression.captured and not _COMMON.sub("", expression.code):
        return True
    frame, whole = frame[list(expression.variables)], _comparable(result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows in _companies(frame, whole):
            try:
                again = _comparable(expression.evaluate(frame.iloc[rows].reset_index(drop=True)))
            except (FormulaError, DataError):
                return False
            if not _same(np.asarray(again), np.asarray(whole.take(rows, axis=0))):
                return False
    return True


def _comparable(result: object) -> pd.DataFrame:
    values = result.values if isinstance(result, Categorical) else result
    return pd.DataFrame([values] if pd.api.types.is_scalar(values) else values)


def _companies(frame: pd.DataFrame, whole: pd.DataFrame) -> Iterator[Ints]:
    """Yield a shuffled sample; each extreme alone; and each lost in a crowd of the other.

    The crowds move a mean or a quantile as far as it can go, which shows up a cap such as the
    99th percentile even if it binds in no row of the data.
    """
    mixed = np.random.default_rng(0).integers(len(frame), size=_SAMPLE)
    yield mixed
    pairs = set()
    for column in [whole.iloc[:, 0], *(frame[name] for name in frame)]:
        if not (is_numeric(column) or column.dtype.kind in "mM"):
            column = pd.Series(pd.factorize(column)[0])
        values = column.to_numpy()
        pairs.add(tuple(sorted((int(values.argmin()), int(values.argmax())))))
    for row in {row for pair in pairs for row in pair}:
        yield np.array([row])
    for low, high in pairs:
        yield np.repeat([low, high], [_CROWD, 1])
        yield np.repeat([high, low], [_CROWD, 1])


def _same(again: Array, before: Array) -> bool:
    if again.shape != before.shape:
        return False
    if {again.dtype.kind, before.dtype.kind} <= set("biuf"):
        return bool(np.allclose(again, before, rtol=1e-9, atol=1e-12, equal_nan=True))
    return bool((again.astype(str) == before.astype(str)).all())
