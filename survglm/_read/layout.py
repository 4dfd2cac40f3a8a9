"""Find the table among a file's cells: its header, its rows and its columns."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import SHOWN, Ints, Mask, as_list, bad_rows, counted, joined, listed, warn
from survglm._read.cells import TOTALS, VALUE, Column, Grid
from survglm._read.columns import MISSING
from survglm._read.options import ReadOptions
from survglm.errors import ArgumentError, DataError, DataWarning

_MOST_TOTALS = 5000  # of a file read in chunks, only some more are seen
_NOTE = re.compile(r"[#*†(]|(notes?|sources?|end)\b|.*:( |$)", re.I)


class NoRows(DataError):
    """A file has column names, and nothing below them."""


@dataclass(frozen=True)
class Layout:
    """Named columns, each one's places in the grid, and the faults of names that repeat."""

    columns: list[Column]
    places: dict[str, list[int]]
    clashes: dict[str, str]


def find_table(grid: Grid, options: ReadOptions) -> Layout:
    """Return the named columns, without titles, footers and empty rows."""
    numbers = grid.numbers
    columns = [Column.of("", cells, numbers) for cells in grid.cells.T]
    filled = sum((column.codes >= 0 for column in columns), np.zeros(len(numbers), dtype=int))
    for row in [*as_list(options.skip), options.header or 0]:
        if row > len(numbers):
            raise ArgumentError(f"The file has no row {row}: it ends at row {len(numbers)}.")
    rows = np.flatnonzero((filled > 0) & ~np.isin(numbers, as_list(options.skip)))
    if not len(rows):
        raise DataError("The file is empty: none of its cells holds anything.")
    top = _header(columns, rows[:100], options) if options.header is None else options.header - 1
    rows = rows[rows > top]
    end = len(rows) - (_footer(columns, rows) if options.footer is None else options.footer)
    rows = rows[: max(end, 0)]
    if not len(rows):
        raise NoRows(f"The file has no rows of data below the column names in row {top + 1}.")
    names = _cells(columns, top) if top >= 0 else [""] * len(columns)
    columns = [column.take("", rows) for column in columns]
    if options.footer is None and len(kept := np.flatnonzero(~_totals(columns))) < len(rows):
        rows, columns = rows[kept], [column.take("", kept) for column in columns]
    if grid.lengths is not None and top >= 0:
        names = _aligned(grid, grid.lengths[top], grid.lengths[rows], columns, names)
    return _named(columns, names, options)


def _cells(columns: list[Column], row: int) -> list[str]:
    return [column.cell(row) for column in columns]


def _header(columns: list[Column], rows: Ints, options: ReadOptions) -> int:
    """Return the fullest row of words above the first row of data."""
    table = [_cells(columns, row) for row in rows]
    words = [[cell for cell in cells if cell] for cells in table]
    widest = max(map(len, words))
    best, most = None, 0
    for i, cells in enumerate(words):
        wide = len(cells) > widest / 2
        if any(VALUE.fullmatch(cell) for cell in cells):
            if len(cells) >= min(widest, 3) and (wide or best is not None):
                break
        elif len(cells) > most and not (best is not None and _names_all(table[best], table[i])):
            best, most = i, len(cells)
    if best is None or most < widest / 2 or (most == 1 and widest > 1 and table[best][0]):
        first = next(i for i, cells in enumerate(words) if len(cells) > widest / 2)
        if _heads_numbers(table[first], table[first + 1 :]):
            return int(rows[first])
        raise DataError(
            f"No row of column names was found: row {rows[first] + 1} holds "
            f"{listed(words[first], 6)}. Pass header={rows[first] + 1} if these are the names, "
            "header=0 and names=[...] if there are none, or sep= if the fields are divided wrongly."
        )
    above = [i for i in range(best) if len(words[i]) > 2 or len(words[i]) == widest]
    if above:
        warn(
            f"Row {rows[best] + 1} was taken for the column names, and what stands above it was "
            f"left out, such as row {rows[above[-1]] + 1} ({listed(words[above[-1]], 4)}). "
            f"Pass header={rows[best] + 1} to confirm it, or another row.",
            DataWarning,
        )
    return int(rows[best])


def _heads_numbers(names: list[str], below: list[list[str]]) -> bool:
    """Recognise names among which some are numbers, such as years, by words above numbers."""
    heads = 0
    for name, *cells in zip(names, *below, strict=True):
        values = [cell for cell in cells if cell and cell not in MISSING]
        word = name[:1].isalpha() and name not in MISSING
        heads += bool(word and values and all(map(VALUE.fullmatch, values)))
    return heads >= 2


def _names_all(upper: list[str], lower: list[str]) -> bool:
    """Say whether a row names all the cells of a lower one but a row name."""
    named, below = sum(map(bool, upper)), sum(map(bool, lower))
    return named > 2 and named == below - 1


def _footer(columns: list[Column], rows: Ints) -> int:
    """Count the notes and totals at the end, and warn of them."""
    left_out: list[str] = []
    width = sum((column.codes[rows[:100]] >= 0).any() for column in columns)
    for row in rows[:0:-1] if width > 1 else ():
        cells = [(column, column.cell(row)) for column in columns if column.cell(row)]
        column, first = cells[0]
        if np.count_nonzero(column.codes == column.codes[row]) > 1 or VALUE.fullmatch(first):
            break
        numbers = all(VALUE.fullmatch(cell) for _, cell in cells[1:])
        total = first.lower() in TOTALS and (numbers or len(cells) < width)
        phrases = np.mean([" " in column.cell(i) for i in rows[:100]]) > 0.8  # as names are
        sentence = len(cells) == 1 and " " in first and not phrases
        note = len(cells) < min(width, 3) and (_NOTE.match(first) or sentence)
        if not (total or note):
            break
        left_out.insert(0, f"row {column.rows[row]} ({first!r})")
    if left_out:
        warn(
            f"Left out as notes or totals below the data: {joined(left_out)}. "
            f"Pass footer={len(left_out)} to confirm it, or footer=0 to keep every row.",
            DataWarning,
        )
    return len(left_out)


def _totals(columns: list[Column]) -> Mask:
    """Mark totals among the data, and warn. The word proves nothing: it is also a kind of surgery.

    It must open its row, and stand among numbers or ids, or in a row without the others' labels.
    """
    rows = columns[0].rows
    opens, found = np.ones(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    for j, column in enumerate(columns):
        labelled = column.among(TOTALS)
        marked = opens & column.spread(labelled, False)
        opens &= column.codes < 0
        if not 0 < 2 * marked.sum() < len(rows):
            continue
        others, later = column.values[~labelled], columns[j + 1 :]
        ids = len(others) == (~marked).sum() and all(re.search(r"\d", v) for v in others)
        bare = not any(_words(c)[marked].any() for c in later) and any(
            _words(c)[~marked].all() for c in later
        )
        if ids or bare or all(map(VALUE.fullmatch, others)):
            found |= marked
    if found.any():
        first = [next(filter(None, _cells(columns, i))) for i in np.flatnonzero(found)[:SHOWN]]
        shown = bad_rows(np.ones(found.sum(), dtype=bool), rows[found].tolist(), first)
        if found.sum() > _MOST_TOTALS:
            raise DataError(f"There are totals among the data, in {shown}. Remove them.")
        warn(
            f"Left out as totals among the data: {shown}. Pass their numbers in skip= to confirm "
            "it, or footer=0 to keep every row.",
            DataWarning,
        )
    return found


def _words(column: Column) -> Mask:
    """Mark the rows that hold a label."""
    labels = [not VALUE.fullmatch(value) and value not in MISSING for value in column.values]
    return np.asarray(column.spread(np.array(labels, dtype=bool), False))


def _aligned(
    grid: Grid, width: int, lengths: Ints, columns: list[Column], names: list[str]
) -> list[str]:
    """Compare each row's field count with the header's, and allow for R's row names."""
    rows = columns[0].rows
    extra = np.zeros(len(rows), dtype=bool)
    for column in columns[width:]:
        extra |= column.codes >= 0
    if extra.any():
        distinct = len(columns[0].values) == len(rows)
        if (lengths == width + 1).all() and distinct and (grid.quoted_start or grid.sep != ","):
            return ["", *names[:-1]]
        raise DataError(
            f"The header has {counted(width, 'field')}, but there are more in "
            f"{bad_rows(extra, rows.tolist(), lengths)}. A value may hold {grid.sep!r} without "
            "quotes around it. Correct the file, leave the rows out with skip=, or pass sep= or "
            "header= if those were misjudged."
        )
    short = lengths < max((i + 1 for i, name in enumerate(names) if name), default=0)
    if short.any():
        found = (
            f"The header has {counted(width, 'field')}, but there are fewer in "
            f"{bad_rows(short, rows.tolist(), lengths)}."
        )
        if grid.sep == " ":
            raise DataError(
                f"{found} With spaces between fields it is unclear which are missing. "
                "Write NA for them, or leave the rows out with skip=."
            )
        warn(
            f"{found} Their last columns were read as missing. If a field was lost earlier in "
            "the row, or the file was cut short, correct it or leave the rows out with skip=.",
            DataWarning,
        )
    return names


def _named(columns: list[Column], names: list[str], options: ReadOptions) -> Layout:
    """Name the columns, without empty ones, row numbers and exact copies."""
    kept = [(name, j) for j, name in enumerate(names) if name or len(columns[j].values)]
    given = [str(name) for name in as_list(options.names)]
    name, first = kept[0][0], columns[kept[0][1]]
    distinct = len(first.values) == len(first.rows)
    if not name and distinct and options.header != 0 and len(given) != len(kept):
        numbered = "".join(first.values).isdecimal() and len(kept) > 1
        kept = kept[1:] if numbered else [("row_name", kept[0][1]), *kept[1:]]
    if options.names is not None and (len(given) != len(kept) or len(set(given)) < len(given)):
        raise ArgumentError(
            f"names must hold {len(kept)} different names, one per column, not {listed(given)}."
        )
    given = given or [str(name) or f"column_{i + 1}" for i, (name, _) in enumerate(kept)]
    table = Layout([], {}, {})
    for name, (_, j) in zip(given, kept, strict=True):
        places, column = table.places.setdefault(name, []), columns[j]
        places.append(j)
        if len(places) == 1:
            table.columns.append(replace(column, name=name))
            continue
        twin = columns[places[0]]
        differ = twin.spread(twin.values, "") != column.spread(column.values, "")
        if differ.any():
            table.clashes[name] = (
                f"{Counter(given)[name]} columns are named {name!r}, and they differ, first in "
                f"row {column.rows[differ][0]}. Rename them in the file, pass names=[...] with "
                f"all {len(given)} names, or header= if the names are in another row."
            )
    return table


def refuse_sums(frame: pd.DataFrame, row: int, sums: pd.Series | None = None) -> None:
    """Refuse a last row without a label that adds up the rows above it.

    ``sums`` are those of whole columns, with the last row, if ``frame`` holds only some rows.
    """
    found = []
    for name, value in frame.iloc[-1].dropna().items():
        if frame[name].dtype.kind in "if" and (sums is None or name in sums):
            above = frame[name].iloc[:-1].dropna().to_numpy()
            if np.isfinite(above).all() and np.count_nonzero(above) > 2:
                total = above.sum() if sums is None else sums[name] - value
                found += [name] * bool(np.isclose(total, value, rtol=1e-6, atol=0))
    if make_a_total(found, frame):
        raise DataError(
            f"Row {row} holds the sums of {listed(found)} over the rows above it. "
            "Pass footer=1 if it is a row of totals, or footer=0 if it is data."
        )


def make_a_total(sums: Collection[str], frame: pd.DataFrame) -> bool:
    """Say whether sums in these columns would be too many for chance in the last row."""
    filled = frame.iloc[-1].count()
    return bool(0 < len(sums) == filled < frame.shape[1] or len(sums) >= max(filled / 2, 2))
