"""Read text files in chunks, with the result or the message that reading them whole gives.

The layout is found from the first rows, the last ones and any odd ones between. Columns that
hold plain numbers there are parsed by pandas, and the others are surveyed before they are typed.
"""

import io
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from survglm._messages import listed
from survglm._read.cells import Column
from survglm._read.columns import MISSING, Types
from survglm._read.layout import NoRows, Table, find_table, make_a_total, refuse_sums
from survglm._read.libraries import reading
from survglm._read.numbers import compact
from survglm._read.options import Options
from survglm._read.spellings import column_of, surveyed, typed_like
from survglm._read.text import Text
from survglm.errors import DataError

HEAD_ROWS = 10_000
_SUMMED_ROWS = 250_000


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
                types = Types(Options(), file.text.sep)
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
            found = surveyed([column_of(name, chunk[name]) for name in others] for chunk in cells)
            columns |= {column.name: column for column in found}
        typed = self._types.values(list(columns.values()))
        self._known |= {name: (columns[name], pd.Series(typed[name])) for name in columns}

    def _convert(self, column: Column) -> pd.Series:
        return pd.Series(self._types.values([column], remark=False)[column.name])

    def _typed(self, name: str, cells: pd.Series) -> pd.Series:
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy()
            return pd.Series(compact(values) if values.dtype.kind == "f" else values, cells.index)
        return typed_like(*self._known[name], column_of(name, cells), self._convert)


class _File:
    """Where the table lies in one file. It holds no cells."""

    def __init__(self, path: Path) -> None:
        with reading(path, "text"):
            self.text = Text(path, Options())
        self.decimal: str | None = None

    def find_table(self) -> Table:
        """Go through the file, and return the rows that bear on its layout."""
        with reading(self.text.file, "text"):
            grid = self.text.grid(HEAD_ROWS)
        table = find_table(grid, Options())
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

    def refuse_sums(self, sample: pd.DataFrame, types: Types) -> None:
        """Look for an unlabelled total. Only a last row with extreme values is worth a pass."""
        sums = None
        if len(sample) < self.rows:
            sizes = sample[_numeric(sample)].abs()
            names = list(sizes.columns[sizes.iloc[-1] > sizes.iloc[:-1].max()])
            if not make_a_total(names, sample):
                return
            sums = pd.Series(0.0, names)
            for chunk in self.cells(names, set(), _SUMMED_ROWS):
                columns = [column_of(name, chunk[name]) for name in names]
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


def _plain_mark(types: Types) -> str | None:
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
