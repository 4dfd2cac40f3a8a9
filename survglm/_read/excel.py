"""Take the cells of one sheet from a workbook."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from survglm._base import listed, suggestion
from survglm._read.cells import Grid, StoredNumber
from survglm._read.libraries import library
from survglm._read.options import ReadOptions
from survglm.errors import ArgumentError, DataError

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell

_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f]|005[Ff])_")


def read_sheet(file: Path, options: ReadOptions) -> Grid:
    """Return the values that the sheet shows. Formulas and macros are never run."""
    data = file.read_bytes()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # styles that it does not know
        rows = _xlsx(data, options) if data.startswith(b"PK") else _xls(data, options)
    grid = np.full((len(rows), max(map(len, rows), default=0)), "", dtype=object)
    for i, row in enumerate(rows):
        grid[i, : len(row)] = [_written(value) for value in row]
    return Grid(grid, np.arange(1, len(grid) + 1))


def _written(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else StoredNumber(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    # A workbook spells control characters by their codes: _x000D_ is a carriage return.
    return "" if value is None else _ESCAPE.sub(lambda m: chr(int(m[1], 16)), str(value))


def _chosen(sheet: str | int | None, names: list[str], in_use: Callable[[str], bool]) -> str:
    """Return the sheet asked for, or the only visible one with anything in it."""
    if sheet is None:
        used = [name for name in names if in_use(name)] or names[:1]
        if len(used) > 1:
            raise DataError(
                f"The workbook has data in the sheets {listed(used)}. "
                f"Choose one, as in sheet={used[0]!r}."
            )
        return used[0]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ArgumentError(
        f"The workbook has no sheet {sheet!r}; positions count from 1. {suggestion(sheet, names)}"
    )


def _xlsx(data: bytes, options: ReadOptions) -> list[list[object]]:
    openpyxl = library("openpyxl", "Excel")

    def opened(values: bool) -> "Workbook":
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=values, keep_links=False
        )

    def cells(book: "Workbook", name: str) -> Iterable[Sequence["Cell"]]:
        book[name].reset_dimensions()  # some programs state them wrongly
        return book[name].iter_rows()

    def in_use(name: str) -> bool:
        filled = (cell.value is not None for row in cells(book, name) for cell in row)
        return book[name].sheet_state == "visible" and any(filled)

    book = opened(True)
    name = _chosen(options.sheet, [sheet.title for sheet in book.worksheets], in_use)
    rows, blank = [], set()
    for row in cells(book, name):
        rows.append([cell.value for cell in row])
        blank |= {
            cell.coordinate
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
    for row in cells(opened(False), name) if blank else ():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blank:
                raise DataError(
                    f"The cell {cell.coordinate} of the sheet {name!r} holds a formula without a "
                    "stored result, and formulas are never run. Open the workbook in a "
                    "spreadsheet program and save it."
                )
    return rows


def _xls(data: bytes, options: ReadOptions) -> list[list[object]]:
    xlrd = library("xlrd", "Excel .xls")
    book = xlrd.open_workbook(
        file_contents=data, encoding_override=options.encoding, logfile=io.StringIO()
    )

    def in_use(name: str) -> bool:
        return book.sheet_by_name(name).nrows > 0 and not book.sheet_by_name(name).visibility

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheet = book.sheet_by_name(_chosen(options.sheet, book.sheet_names(), in_use))
    return [[value(cell) for cell in row] for row in sheet.get_rows()]
