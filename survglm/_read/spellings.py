"""Type a chunk of a column as the whole column would be typed."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from survglm._messages import listed
from survglm._read.cells import Column
from survglm.errors import DataError

_MOST_VALUES = 50_000  # every day of 136 years
_KINDS = {"b": "yes and no", "M": "dates", **dict.fromkeys("iuf", "numbers")}


def surveyed(chunks: Iterable[list[Column]]) -> list[Column]:
    """Reduce each column to the rows that show its values, which are what decides its type."""
    found: dict[str, Column] = {}
    for columns in chunks:
        for column in columns:
            both = found[column.name].followed_by(column) if column.name in found else column
            found[column.name] = both.thinned(_MOST_VALUES)
    return list(found.values())


def column_of(name: str, cells: pd.Series) -> Column:
    """Take the text of a chunk that is indexed by its rows in the file."""
    codes, values = pd.factorize(cells)
    rows = cells.index.to_numpy()
    distinct = Column.of(name, np.array(list(map(str, values)), dtype=object), rows)
    return Column(name, distinct.values, np.append(distinct.codes, -1)[codes], rows)


def typed_like(
    known: Column, typed: pd.Series, chunk: Column, convert: Callable[[Column], pd.Series]
) -> pd.Series:
    """Look a chunk's values up among the known ones. Convert new ones together with those."""
    both, size = known.followed_by(chunk), len(known.rows)
    example = np.full(len(both.values) + 1, -1)
    example[known.codes] = np.arange(size)
    if ((places := example[both.codes[size:]]) >= 0).all():
        return typed.iloc[places].set_axis(chunk.rows)
    values = convert(both)
    before, now = (_KINDS.get(v.dtype.kind, "text") for v in (typed, values))
    if before != now:
        raise DataError(
            f"The column {known.name!r} starts with {before}, but holds {now} in some chunks "
            f"only, such as {listed(both.values[len(known.values) :], 5)}. Correct the file, or "
            "load it whole with sg.read(path)."
        )
    return values.iloc[size:].set_axis(chunk.rows)
