"""Find which people or clusters are spread over several chunks, without gathering their labels.

Only labels in the ranges of two chunks can be. Those are compared by key, in a shuffle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Mask, counted, joined, quoted
from survglm._chunks.parts import ChunkedData, stacked
from survglm.errors import DataError

KEY = ["key", "check"]
"""Two words that stand for a label. With one, a billion hashes would clash once in 40 times."""
_SHOWN = 3

Labels = Callable[[pd.DataFrame], pd.Index | None]
"""Gives the distinct labels in a chunk."""


@dataclass(frozen=True)
class Spread:
    """How the groups of a column lie in the chunks.

    Attributes
    ----------
    size : the number of groups.
    shared : the number that are in more than one chunk.
    ranges : the labels between which those lie, or None if labels have no order.
    examples : the keys of a few of them.
    """

    size: int
    shared: int = 0
    ranges: Sequence[tuple[object, object]] | None = ()
    examples: pd.DataFrame | None = None

    def may_share(self, labels: pd.Index) -> Mask:
        """Mark the labels of a chunk that may be in another as well."""
        marked = np.full(len(labels), self.ranges is None)
        if self.ranges and len(labels):
            labels = _plain(labels)
            least, most = labels.min(), labels.max()
            for low, high in self.ranges:
                if low <= most and least <= high:
                    marked |= (labels >= low) & (labels <= high)
        return marked


def spread_of(parts: ChunkedData, name: str, labels: Labels, columns: Sequence[str]) -> Spread:
    """Count the groups, in one pass if the chunks' ranges are disjoint and otherwise in two."""
    found = [e for e in parts.map(partial(_extent, labels), columns, "Counting groups") if e]
    size = sum(extent.size for extent in found)
    if len(found) < 2:
        return Spread(size)
    ranges = None
    if all(extent.ends for extent in found):
        ends = stacked([pd.DataFrame({name: extent.ends}) for extent in found])[name].tolist()
        if not (ranges := _overlaps(list(zip(ends[::2], ends[1::2], strict=True)))):
            return Spread(size)
    doubtful = partial(_doubtful_keys, labels, Spread(size, ranges=ranges))
    repeats = list(parts.shuffle(doubtful, _repeats, keys_of(pd.Index([])), columns, "Comparing"))
    extra, shared, examples = zip(*repeats, strict=True)
    if not sum(shared):
        return Spread(size)
    return Spread(size - sum(extra), sum(shared), ranges, _first(pd.concat(examples)))


def require_whole_people(parts: ChunkedData, name: str) -> None:
    """Refuse data in which one person's rows are in several chunks, and name some such people."""
    labels = partial(_distinct, name)
    spread = spread_of(parts, name, labels, [name])
    if spread.examples is None:
        return
    homes: dict[object, list[int]] = {}
    matching = partial(_matching, labels, spread.examples)
    for number, people in enumerate(parts.map(matching, [name], "Naming")):
        for person in people:
            homes.setdefault(person, []).append(number)
    if parts.path is None:
        problem, advice = "lie in several partitions", f"Use data.shuffle(on={name!r}).persist()"
        cases = [
            f"{name} {quoted(person)} (partitions {', '.join(map(str, numbers[:5]))}"
            f"{', ...' * (len(numbers) > 5)})"
            for person, numbers in homes.items()
        ]
    else:
        problem, advice = "lie apart in data that are read in chunks", f"Sort them by {name!r}"
        cases = [f"{name} {quoted(person)}" for person in homes]
    raise DataError(
        f"id= needs each person's rows together, but for {counted(spread.shared, 'value')} of "
        f"{name!r} they {problem}, such as {joined(cases)}. {advice}, or read the data into "
        f"memory. If {name!r} marks families rather than people, pass it as groups= instead."
    )


def keys_of(labels: pd.Index) -> pd.DataFrame:
    """Return a key for each label, the same whatever type its chunk gives the column.

    Numbers and dates are their own keys. Anything else is hashed as text, twice.
    """
    labels, keys = _plain(labels), np.zeros((2, len(labels)), np.uint64)
    if labels.dtype.kind in "iub":
        keys[0] = labels.to_numpy().astype(np.uint64)
    elif labels.dtype.kind in "mM":
        keys[0] = labels.as_unit("us").asi8.view(np.uint64)
    elif labels.dtype.kind == "f":
        values = labels.to_numpy(np.float64)
        whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
        keys[0], keys[1] = values.view(np.uint64), ~whole
        keys[0, whole] = values[whole].astype(np.int64).view(np.uint64)
    elif (numbers := _numbers_among(labels)).any():
        keys[:, numbers] = keys_of(pd.Index(pd.to_numeric(labels[numbers]))).to_numpy().T
        keys[:, ~numbers] = keys_of(labels[~numbers]).to_numpy().T
    else:
        text = np.array([str(label) for label in labels.tolist()], dtype=object)
        for row, seed in zip(keys, ("survglm group 01", "survglm group 02"), strict=True):
            row[:] = pd.util.hash_array(text, hash_key=seed, categorize=False)
    return pd.DataFrame(keys.T, columns=KEY)


def _numbers_among(labels: pd.Index) -> Mask:
    if labels.inferred_type == "string":
        return np.zeros(len(labels), dtype=bool)
    return np.array([pd.api.types.is_number(label) for label in labels], dtype=bool)


def _plain(labels: pd.Index) -> pd.Index:
    """Undo categories, whose order may differ between chunks, and numbers held as objects."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories[labels.codes]
    return labels.infer_objects()


def _distinct(name: str, chunk: pd.DataFrame) -> pd.Index:
    return pd.Index(chunk[name].dropna()).unique()


class _Extent(NamedTuple):
    """The number of labels in a chunk and, if they can be ordered, the least and the greatest."""

    size: int
    ends: list[object]


def _extent(labels: Labels, chunk: pd.DataFrame) -> _Extent | None:
    found = labels(chunk)
    if found is None or not len(found):
        return None
    found = _plain(found)
    ordered = found.dtype.kind in "iufmM" or found.inferred_type == "string"
    return _Extent(len(found), [found.min(), found.max()] if ordered else [])


def _overlaps(ranges: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the stretches that two or more closed ranges cover."""
    (_, reach), *later = sorted(ranges)
    found: list[tuple[float, float]] = []
    for low, high in later:
        if low <= reach:
            start, stop = low, min(high, reach)
            if found and start <= found[-1][1]:
                start, stop = found[-1][0], max(stop, found.pop()[1])
            found.append((start, stop))
        reach = max(reach, high)
    return found


def _doubtful_keys(labels: Labels, spread: Spread, chunk: pd.DataFrame) -> pd.DataFrame | None:
    found = labels(chunk)
    return None if found is None else keys_of(found[spread.may_share(found)])


def _repeats(keys: pd.DataFrame) -> tuple[int, int, pd.DataFrame]:
    """Count the repeats, and the keys that have any. Also returns a few of those."""
    keys = keys[keys["key"].duplicated(keep=False).to_numpy()]
    again = keys[keys.duplicated().to_numpy()]
    shared = again.drop_duplicates()
    return len(again), len(shared), _first(shared)


def _first(keys: pd.DataFrame) -> pd.DataFrame:
    return keys.nsmallest(_SHOWN, "key").reset_index(drop=True)


def _matching(labels: Labels, wanted: pd.DataFrame, chunk: pd.DataFrame) -> list[object]:
    found = labels(chunk)
    assert found is not None
    keys = keys_of(found)
    return list(found[(keys["key"].isin(wanted["key"]) & keys["check"].isin(wanted["check"]))])
