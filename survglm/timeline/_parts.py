"""Data too large to hold: the chunks of files, or the partitions of a Dask frame."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

from survglm._atomic import existing
from survglm._messages import listed, suggestion, warn
from survglm._read import ParquetChunks, TextChunks, chunked_kind
from survglm.errors import ArgumentError, DataError, DataWarning, SurvglmError, TooLargeError
from survglm.timeline._stacking import stacked

T = TypeVar("T")

CHUNK_ROWS = 500_000
MOST_CELLS = 10_000_000


class Parts(ABC):
    """Rows that come in pieces. Only the results of work on each piece are ever held together."""

    columns: list[str]
    pieces: int
    """About how many there are. What each sends back is rationed by it."""

    @abstractmethod
    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        """Work on these columns of each piece, in order. ``task`` labels the progress bar."""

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

    def require(self, columns: Sequence[Any]) -> list[str]:
        """Return the distinct names, all of which must be columns."""
        for name in columns:
            if not isinstance(name, str) or name not in self.columns:
                raise DataError(
                    f"The data have no column {name!r}. {suggestion(name, self.columns)}"
                )
        return list(dict.fromkeys(columns))


def open_parts(data: Any) -> Parts | None:
    """Recognise a Dask frame, or the path of a folder or of a file that comes in chunks."""
    if isinstance(data, str | os.PathLike):
        path = existing(data)
        return _Files(path) if path.is_dir() or chunked_kind(path, alone=True) else None
    if type(data).__module__.split(".")[0] in ("dask", "dask_expr") and hasattr(data, "columns"):
        return _Partitions(data)
    return None


class _Partitions(Parts):
    """A Dask frame. The work runs on Dask's current scheduler, which repeats any that is lost."""

    def __init__(self, frame: Any) -> None:
        self._frame, self.columns = frame, list(frame.columns)
        self.pieces = frame.npartitions

    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        import dask

        if self._frame is None:
            raise SurvglmError(
                "These results were saved without their Dask frame. Fit the model again."
            )
        shared = dask.delayed(_Opaque(work), traverse=False)
        chosen = self._frame[self.require(columns)]
        try:
            pieces = chosen.to_delayed()
        except (KeyError, ValueError):  # Dask's optimiser cannot select columns after categorize()
            pieces = chosen.to_delayed(optimize_graph=False)
        return iter(dask.compute(*(dask.delayed(_run)(shared, piece) for piece in pieces)))

    def __getstate__(self) -> dict[str, Any]:
        return {"_frame": None, "columns": self.columns, "pieces": self.pieces}


class _Opaque:
    """Keeps Dask from looking inside a function and its arguments."""

    def __init__(self, work: Callable[[pd.DataFrame], Any]) -> None:
        self.work = work


def _run(shared: _Opaque, piece: pd.DataFrame) -> Any:
    return shared.work(piece)


class _Files(Parts):
    """Parquet or CSV files, read one chunk at a time. Rows are labelled 0, 1, ... throughout."""

    _opened: ParquetChunks | TextChunks | None = None

    def __init__(self, path: Path) -> None:
        self._root = path = path.resolve()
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
        self.columns, self._rows = self._reader.columns, self._reader.rows
        self.pieces = max(len(kinds), self._rows // CHUNK_ROWS)

    @property
    def _reader(self) -> ParquetChunks | TextChunks:
        if self._opened is None:
            files = self._files
            self._opened = ParquetChunks(files, self._root) if self._parquet else TextChunks(files)
        return self._opened

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the reader, which holds some rows."""
        return {name: value for name, value in vars(self).items() if name != "_opened"}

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
        return self._reader.chunks(columns, CHUNK_ROWS if self._parquet else -(-CHUNK_ROWS // 2))

    def map(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], task: str
    ) -> Iterator[T]:
        if self._stamped() != self._stamps:
            raise DataError(f"{str(self._root)!r} has changed or moved since the model was set up.")
        done = 0
        with tqdm(
            desc=task,
            total=self._rows,
            unit=" rows",
            unit_scale=True,
            delay=2,
            leave=False,
            file=sys.stderr,
        ) as bar:
            for chunk in self._chunks(self.require(columns)):
                chunk.index = pd.RangeIndex(done, done + len(chunk))
                yield work(chunk)
                done += len(chunk)
                bar.update(len(chunk))
