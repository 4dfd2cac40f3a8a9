"""Data too large to hold, as the chunks of files or of a Dask frame, and how to stack those."""

import graphlib
import itertools
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from survglm._base import existing, listed, serially, suggestion, warn
from survglm._chunks.spill import regrouped
from survglm._formula import sorted_codes
from survglm._read import ParquetChunks, TextChunks, chunked_kind
from survglm.errors import ArgumentError, DataError, DataWarning, TooLargeError

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from dask.delayed import Delayed

T = TypeVar("T")

CHUNK_ROWS = 500_000
MOST_CELLS = 10_000_000
_MOST_SHARES = 256


class ChunkedData(ABC):
    """Rows that come in pieces. Only the results of work on each piece are ever held together."""

    columns: list[str]
    pieces: int
    """About how many there are. What each sends back is rationed by it."""
    path: Path | None = None
    """The file or folder, if the rows come from one."""
    person: str | None = None
    """A column whose runs of equal values are not to be cut, where the cuts are ours to choose."""

    @abstractmethod
    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        """Work on these columns of each piece, in order. ``task`` labels the progress bar."""

    def shuffle(
        self,
        work: Callable[[pd.DataFrame], pd.DataFrame | None],
        finish: Callable[[pd.DataFrame], T],
        empty: pd.DataFrame,
        columns: Sequence[str],
        task: str,
    ) -> Iterator[T]:
        """Make rows from each piece, deal them out by their column ``key``, and finish each share.

        ``empty`` shows the columns of those rows.
        """
        made = self.map(partial(_or_empty, work, empty), columns, task)
        return map(finish, regrouped(made, min(self.pieces, _MOST_SHARES)))

    def whole(self) -> pd.DataFrame:
        """Return all of an exposure table, which is fitted in memory."""
        rows = sum(self.map(len, self.columns[-1:], "Counting"))
        if rows > MOST_CELLS:
            raise TooLargeError(
                f"The table has {rows:,} rows, and the limit for reading one whole is "
                f"{MOST_CELLS:,}. Load just the columns in use, or start from Surv(...) on people."
            )
        if not rows:
            raise DataError("The data have no rows.")
        return stacked(list(self.map(pd.DataFrame, self.columns, "Reading")))

    def require(self, columns: Sequence[object]) -> list[str]:
        """Return the distinct names, all of which must be columns."""
        for name in columns:
            if not isinstance(name, str) or name not in self.columns:
                raise DataError(
                    f"The data have no column {name!r}. {suggestion(name, self.columns)}"
                )
        return list(dict.fromkeys(map(str, columns)))


def open_parts(data: object) -> ChunkedData | None:
    """Recognise a Dask frame, or the path of a folder or of a file that comes in chunks."""
    if isinstance(data, str | os.PathLike):
        path = existing(data)
        return _Files(path) if path.is_dir() or chunked_kind(path, alone=True) else None
    if type(data).__module__.split(".")[0] in ("dask", "dask_expr") and hasattr(data, "columns"):
        return _Partitions(data)
    return None


class _Partitions(ChunkedData):
    """A Dask frame. The work runs on Dask's current scheduler, which repeats any that is lost."""

    def __init__(self, frame: "DaskFrame") -> None:
        self._frame, self.columns = frame, list(frame.columns)
        self.pieces = frame.npartitions

    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        import dask

        return iter(dask.compute(*_tasks(work, self._pieces(columns))))

    def shuffle(
        self,
        work: Callable[[pd.DataFrame], pd.DataFrame | None],
        finish: Callable[[pd.DataFrame], T],
        empty: pd.DataFrame,
        columns: Sequence[str],
        task: str,
    ) -> Iterator[T]:
        import dask
        from dask.dataframe import from_delayed

        made = _tasks(partial(_or_empty, work, empty), self._pieces(columns))
        shares = from_delayed(made, empty, verify_meta=False).shuffle("key", ignore_index=True)
        return iter(dask.compute(*_tasks(finish, shares.to_delayed())))

    def _pieces(self, columns: Sequence[str]) -> "list[Delayed]":
        chosen = self._frame[self.require(columns)]
        try:
            return list(chosen.to_delayed())
        except (KeyError, ValueError):  # Dask's optimiser cannot select columns after categorize()
            return list(chosen.to_delayed(optimize_graph=False))


def _or_empty(
    work: Callable[[pd.DataFrame], pd.DataFrame | None], empty: pd.DataFrame, piece: pd.DataFrame
) -> pd.DataFrame:
    return empty if (rows := work(piece)) is None else rows


def _tasks(work: Callable[[pd.DataFrame], object], pieces: "list[Delayed]") -> "list[Delayed]":
    import dask

    shared = dask.delayed(_Opaque(work), traverse=False)
    return [dask.delayed(_run)(shared, piece) for piece in pieces]


class _Opaque:
    """Keeps Dask from looking inside a function and its arguments."""

    def __init__(self, work: Callable[[pd.DataFrame], object]) -> None:
        self.work = work


def _run(shared: _Opaque, piece: pd.DataFrame) -> object:
    with serially():  # Dask already runs a task on each core
        return shared.work(piece)


class _Files(ChunkedData):
    """Parquet or CSV files, read one chunk at a time. Rows are labelled 0, 1, ... throughout."""

    def __init__(self, path: Path) -> None:
        self.path = path = path.resolve()
        found = [path] if path.is_file() else sorted(p for p in path.rglob("*") if p.is_file())
        found = [p for p in found if not any(part[0] in "._" for part in p.relative_to(path).parts)]
        kinds = {p: kind for p in found if (kind := chunked_kind(p, alone=p == path))}
        if len(set(kinds.values())) != 1:
            raise ArgumentError(
                f"The folder {str(path)!r} must hold Parquet files or CSV files, and not both. "
                "For other formats, name one file."
            )
        if others := [p.name for p in found if p not in kinds]:
            warn(f"Left out, as neither Parquet nor CSV by name: {listed(others, 5)}.", DataWarning)
        self._files, self._parquet = list(kinds), "parquet" in kinds.values()
        self._stamps = self._stamped()
        files = self._files
        self._reader = ParquetChunks(files, path) if self._parquet else TextChunks(files)
        self.columns = self._reader.columns
        self.pieces = max(len(kinds), self._reader.rows // CHUNK_ROWS)

    def whole(self) -> pd.DataFrame:
        table = super().whole()
        if isinstance(self._reader, ParquetChunks):
            table.attrs = self._reader.attrs
        return table

    def _stamped(self) -> list[tuple[int, int] | None]:
        return [
            (p.stat().st_size, p.stat().st_mtime_ns) if p.exists() else None for p in self._files
        ]

    def _chunks(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        done, rows = 0, CHUNK_ROWS if self._parquet else -(-CHUNK_ROWS // 2)
        for chunk in self._reader.chunks(columns, rows):
            chunk.index = pd.RangeIndex(done, done + len(chunk))
            done += len(chunk)
            yield chunk

    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        if self._stamped() != self._stamps:
            raise DataError(f"{str(self.path)!r} has changed or moved since the model was set up.")
        chunks = self._chunks(self.require(columns))
        if self.person is not None and self.person in columns:
            chunks = _uncut(chunks, self.person)
        with tqdm(
            desc=task,
            total=self._reader.rows,
            unit=" rows",
            unit_scale=True,
            delay=2,
            leave=False,
            file=sys.stderr,
        ) as bar:
            for chunk in chunks:
                yield work(chunk)
                bar.update(len(chunk))


def _uncut(chunks: Iterator[pd.DataFrame], name: str) -> Iterator[pd.DataFrame]:
    """Give the last person of each chunk their rows from the next."""
    held = next(chunks, None)
    if held is None:
        return
    for chunk in chunks:
        theirs = chunk[name].isin(held[name].dropna().iloc[-1:].tolist()).to_numpy(bool)
        if theirs.any():
            held, chunk = stacked([held, chunk[theirs]]), chunk[~theirs]
        if chunk[name].notna().any() or not theirs.any():
            yield held
            held = chunk
        else:  # they may go on in a third
            held = stacked([held, chunk])
    yield held


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put frames end to end. One without rows still brings its categories."""
    full = [frame for frame in frames if len(frame)] or list(frames[:1])
    types = {}
    for name in full[0]:
        _refuse_mixed(name, [frame[name] for frame in full])
        every = [frame[name].dtype for frame in frames]
        if all(isinstance(frame[name].dtype, pd.CategoricalDtype) for frame in full):
            types[name] = _united(name, [t for t in every if isinstance(t, pd.CategoricalDtype)])
        elif any(t == np.float64 for t in every):
            types[name] = np.dtype(np.float64)
    return pd.concat([conformed(frame, types) for frame in full])


def conformed(frame: pd.DataFrame, types: Mapping[str, object]) -> pd.DataFrame:
    """Give categoricals the categories of the whole, and make integers floats if others are."""
    frame = frame.copy(deep=False)
    for name in types.keys() & set(frame):
        column, wanted = frame[name], types[name]
        if isinstance(wanted, pd.CategoricalDtype):
            column = column.astype("category")
            frame[name] = column.cat.set_categories(wanted.categories, ordered=wanted.ordered)
        elif wanted == np.float64 and column.dtype.kind in "iu":
            frame[name] = column.astype(np.float64)
    return frame


def _united(name: str, types: Sequence[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """Keep the one order that all the chunks agree on. If there is none, sort."""
    ordered = any(dtype.ordered for dtype in types)
    if all(dtype.categories.equals(types[0].categories) for dtype in types):
        return pd.CategoricalDtype(types[0].categories, ordered)
    lists = dict.fromkeys(tuple(dtype.categories) for dtype in types)
    steps = {pair for levels in lists for pair in itertools.pairwise(levels)}
    before: dict[Hashable, set[Hashable]] = {level: set() for levels in lists for level in levels}
    for earlier, later in steps:
        before[later].add(earlier)
    try:
        levels = list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError:
        levels = []
    if not levels or not steps.issuperset(itertools.pairwise(levels)):
        if ordered:
            raise DataError(
                f"Column {name!r} is ordered, but its chunks do not settle the order of "
                f"{listed(before)}. Give it the same categories in every chunk."
            )
        levels = sorted_codes(pd.Series(list(before)))[1]
    kind = next(dtype.categories.dtype for dtype in types if len(dtype.categories))
    text = isinstance(kind, pd.StringDtype)
    return pd.CategoricalDtype(pd.Index(levels, dtype=kind if text else None), ordered)


def _refuse_mixed(name: str, columns: Sequence[pd.Series]) -> None:
    """A level would be counted twice if it were 1 in one chunk and '1' in another."""
    known = [c.dropna() for c in columns if c.notna().any()]
    values = [c.cat.categories if isinstance(c.dtype, pd.CategoricalDtype) else c for c in known]
    words = [v for v in values if pd.api.types.infer_dtype(v) == "string"]
    if 0 < len(words) < len(values):
        text = pd.Series(np.concatenate([np.asarray(v, dtype=object) for v in words]))
        stray = text[pd.to_numeric(text, errors="coerce").isna()]
        raise DataError(
            f"Column {name!r} holds text in some chunks only, such as "
            f"{listed((stray if len(stray) else text).unique(), 5)}. Clean it, or save it as "
            "Parquet with one type."
        )
