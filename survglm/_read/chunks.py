"""Read text and Parquet files in chunks, with the result or message of reading them whole.

A text file's layout is found from the first rows, the last ones and any odd ones between. Columns
that hold plain numbers there are parsed by pandas. All other text is surveyed before it is typed.
"""

import io
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from survglm._base import listed
from survglm._read.cells import Column, tidy
from survglm._read.columns import MISSING, ColumnTypes, labels
from survglm._read.layout import Layout, NoRows, find_table, make_a_total, refuse_sums
from survglm._read.libraries import library, reading
from survglm._read.numbers import whole_if_possible
from survglm._read.options import ReadOptions
from survglm._read.text import TextFile
from survglm.errors import DataError

HEAD_ROWS = 10_000
_SUMMED_ROWS = 250_000
_MOST_VALUES = 50_000  # every day of 136 years
_KINDS = {"b": "yes and no", "M": "dates", **dict.fromkeys("iuf", "numbers")}


class TextChunks:
    """One table, in one or more text files."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files: list[_File] = []
        self._known: dict[str, tuple[Column, pd.Series]] = {}
        self._plain: set[str] = set()
        for path in files:
            with _explained(path.name if len(files) > 1 else ""):
                file = _File(path)
                try:
                    table = file.find_table()
                except NoRows:  # an empty part, among others that are not
                    if self._files or path != files[-1]:
                        continue
                    raise
                types = ColumnTypes(ReadOptions(), file.text.sep)
                frame = pd.DataFrame(types.values(table.columns, lambda name: False))
                file.decimal = _plain_mark(types)
                file.refuse_sums(frame, types)
            if not self._files:
                self._types, self._sample, self._numeric = types, table.columns, _numeric(frame)
            self._files.append(file)
        self.columns = list(self._files[0].places)
        self.rows = sum(file.rows for file in self._files)
        self._whole = self.rows == len(self._sample[0].rows)

    def chunks(self, names: Sequence[str], rows: int) -> Iterator[pd.DataFrame]:
        """Read some columns, so many rows at a time."""
        with _explained(""):
            for file in self._files:
                file.require(names)
            self._learn([name for name in names if name not in self._known], rows)
            if self._whole:
                frame = pd.DataFrame({name: self._known[name][1] for name in names})
                yield from (frame.iloc[i : i + rows] for i in range(0, len(frame), rows))
                return
            for file in self._files:
                for chunk in file.cells(names, self._plain, rows):
                    yield pd.DataFrame({name: self._typed(name, chunk[name]) for name in names})

    def _learn(self, names: list[str], rows: int) -> None:
        """Decide the types of some columns."""
        columns = {column.name: column for column in self._sample if column.name in names}
        marks = {file.decimal for file in self._files}
        if len(marks) == 1 and None not in marks:
            self._plain |= {name for name in columns if name in self._numeric}
        if not self._whole and (others := [name for name in columns if name not in self._plain]):
            cells = (chunk for file in self._files for chunk in file.cells(others, set(), rows))
            found = _surveyed([_column_of(name, chunk[name]) for name in others] for chunk in cells)
            columns |= {column.name: column for column in found}
        typed = self._types.values(list(columns.values()))
        self._known |= {name: (columns[name], pd.Series(typed[name])) for name in columns}

    def _convert(self, column: Column) -> pd.Series:
        return pd.Series(self._types.values([column], remark=False)[column.name])

    def _typed(self, name: str, cells: pd.Series) -> pd.Series:
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy()
            return pd.Series(
                whole_if_possible(values) if values.dtype.kind == "f" else values, cells.index
            )
        return _typed_like(*self._known[name], _column_of(name, cells), self._convert)


class _File:
    """Where the table lies in one file. It holds no cells."""

    def __init__(self, path: Path) -> None:
        with reading(path, "text"):
            self.text = TextFile(path, ReadOptions())
        self.decimal: str | None = None

    def find_table(self) -> Layout:
        """Go through the file, and return the rows that bear on its layout."""
        with reading(self.text.file, "text"):
            grid = self.text.grid(HEAD_ROWS)
        table = find_table(grid, ReadOptions())
        rows = table.columns[0].rows
        self.places, self._clashes, self._width = table.places, table.clashes, grid.cells.shape[1]
        self._first, self._last = int(rows[0]), int(rows[-1])
        gaps = np.append(np.setdiff1d(grid.numbers, rows), np.array(grid.empty_rows, np.intp))
        self._gaps = gaps[(gaps > self._first) & (gaps < self._last)]
        self.rows = self._last - self._first + 1 - len(self._gaps)
        return table

    def require(self, names: Sequence[str]) -> None:
        """Refuse a name that is absent, or belongs to columns that differ."""
        if absent := [name for name in names if name not in self.places]:
            raise DataError(f"{self.text.file.name} has no column {listed(absent)}.")
        for name in filter(self._clashes.__contains__, names):
            raise DataError(self._clashes[name])

    def refuse_sums(self, sample: pd.DataFrame, types: ColumnTypes) -> None:
        """Look for an unlabelled total. Only a last row with extreme values is worth a pass."""
        sums = None
        if len(sample) < self.rows:
            sizes = sample[_numeric(sample)].abs()
            names = list(sizes.columns[sizes.iloc[-1] > sizes.iloc[:-1].max()])
            if not make_a_total(names, sample):
                return
            sums = pd.Series(0.0, names)
            for chunk in self.cells(names, set(), _SUMMED_ROWS):
                columns = [_column_of(name, chunk[name]) for name in names]
                part = pd.DataFrame(types.values(columns, lambda name: False))
                sums += part[_numeric(part)].sum().reindex(names)
        refuse_sums(sample, self._last, sums)

    def cells(self, names: Sequence[str], plain: set[str], rows: int) -> Iterator[pd.DataFrame]:
        """Yield cells by row number: as text, or as numbers if they are ``plain``."""
        places = {j: name for name in names for j in self.places[name]}
        # A line of full width comes first, so that pandas fills the shorter ones.
        heading = self.text.sep.join(map(str, range(self._width))) + "\n"
        with (
            reading(self.text.file, "text"),
            pd.read_csv(
                _Blocks(itertools.chain([heading], self.text.blocks())),
                sep=self.text.sep,
                usecols=list(places),
                dtype={str(j): object for j, name in places.items() if name not in plain},
                decimal=self.decimal or ".",
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                keep_default_na=False,
                na_values=["", *MISSING],
                iterator=True,
            ) as reader,
        ):
            if self._first > 1:
                reader.get_chunk(self._first - 1)
            for start in range(self._first, self._last + 1, rows):
                numbers = pd.RangeIndex(start, min(start + rows, self._last + 1))
                chunk = reader.get_chunk(len(numbers)).set_axis(numbers)
                chunk = chunk[~numbers.isin(self._gaps)] if len(self._gaps) else chunk
                found = {name: chunk[str(self.places[name][0])] for name in names}
                for j, name in places.items():
                    if j != self.places[name][0] and not chunk[str(j)].equals(found[name]):
                        raise DataError(f"Several columns are named {name!r}, and they differ.")
                yield pd.DataFrame(found, copy=False)


class _Blocks(io.TextIOBase):
    """Hands blocks of text to pandas."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = filter(None, blocks)

    def read(self, size: int | None = -1) -> str:
        return next(self._blocks, "")


def _numeric(frame: pd.DataFrame) -> list[str]:
    return [str(n) for n, values in frame.items() if values.dtype.kind in "if" and values.count()]


def _plain_mark(types: ColumnTypes) -> str | None:
    """Return the decimal mark, if it is so clear that no later value could put it in doubt."""
    if types.sep == ",":
        return None if "," in types.marks else "."
    return min(types.marks) if len(types.marks) == 1 else None


@contextmanager
def _explained(file: str) -> Iterator[None]:
    """Say which of several files is at fault, and where the keywords in a message go."""
    try:
        yield
    except DataError as error:
        where = " Such keywords belong to sg.read(path)." * ("=" in str(error))
        raise DataError(f"{file}{': ' * bool(file)}{error}{where}") from None


class ParquetChunks:
    """One table, in one or more files. Folders named like ``region=north`` give a column."""

    def __init__(self, files: Sequence[Path], root: Path) -> None:
        arrow = library("pyarrow", "Parquet")
        self._known: dict[str, tuple[Column, pd.Series]] = {}
        with reading(root, "parquet"):
            self._dataset = library("pyarrow.dataset", "Parquet").dataset(
                list(map(str, files)),
                format="parquet",
                partitioning="hive",
                partition_base_dir=str(root if root.is_dir() else root.parent),
            )
            schema, self.rows = self._dataset.schema, int(self._dataset.count_rows())
        self._stored = {tidy(n): n for n in schema.names if not n.startswith("__index_level_")}
        self.columns = list(self._stored)
        texts = (arrow.string(), arrow.large_string())
        self._texts = {tidy(field.name) for field in schema if field.type in texts}
        kept = (schema.metadata or {}) if len(files) == 1 else {}
        self.attrs = json.loads(kept.get(b"PANDAS_ATTRS", "{}"))
        """pandas keeps a table's account here."""

    def chunks(self, names: Sequence[str], rows: int) -> Iterator[pd.DataFrame]:
        """Read some columns, so many rows at a time."""
        texts = [name for name in names if name in self._texts]
        if new := [name for name in texts if name not in self._known]:
            found = _surveyed([_column_of(n, b[n]) for n in new] for b in self._batches(new, rows))
            self._known |= {column.name: (column, _labels(column)) for column in found}
        for batch in self._batches(names, rows):
            for name in texts:
                batch[name] = _typed_like(
                    *self._known[name], _column_of(name, batch[name]), _labels
                )
            yield batch

    def _batches(self, names: Sequence[str], rows: int) -> Iterator[pd.DataFrame]:
        from pyarrow import Table, dataset, parquet

        done, columns = 0, {self._stored[name]: name for name in names}
        for fragment in self._dataset.get_fragments():
            keys = dataset.get_partition_keys(fragment.partition_expression)
            with (
                reading(Path(fragment.path), "parquet"),
                parquet.ParquetFile(fragment.path, pre_buffer=False, buffer_size=1 << 20) as file,
            ):
                stored = [name for name in columns if name not in keys]
                if absent := set(stored).difference(file.schema_arrow.names):
                    raise DataError(f"{Path(fragment.path).name} has no column {listed(absent)}.")
                for batch in file.iter_batches(rows, columns=stored):
                    frame = Table.from_batches([batch]).to_pandas(date_as_object=False)
                    frame = frame if set(stored) <= set(frame) else frame.reset_index()
                    frame = frame.reset_index(drop=True).reindex(pd.RangeIndex(len(batch)))
                    frame = frame.assign(**{name: keys[name] for name in columns if name in keys})
                    yield frame.rename(columns=columns).set_axis(frame.index + done + 1)
                    done += len(batch)


def _labels(column: Column) -> pd.Series:
    return pd.Series(labels(column, ReadOptions()))


def _surveyed(chunks: Iterable[list[Column]]) -> list[Column]:
    """Reduce each column to the rows that show its values, which are what decides its type."""
    found: dict[str, Column] = {}
    for columns in chunks:
        for column in columns:
            both = found[column.name].followed_by(column) if column.name in found else column
            found[column.name] = both.thinned(_MOST_VALUES)
    return list(found.values())


def _column_of(name: str, cells: pd.Series) -> Column:
    """Take the text of a chunk that is indexed by its rows in the file."""
    codes, values = pd.factorize(cells)
    rows = cells.index.to_numpy()
    distinct = Column.of(name, np.array(list(map(str, values)), dtype=object), rows)
    return Column(name, distinct.values, np.append(distinct.codes, -1)[codes], rows)


def _typed_like(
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
