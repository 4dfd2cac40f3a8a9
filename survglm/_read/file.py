"""Read a data file into a frame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from survglm._base import as_list, existing, joined, one_of, strict
from survglm._read.cells import Grid
from survglm._read.columns import ColumnTypes
from survglm._read.excel import read_sheet
from survglm._read.layout import find_table, refuse_sums
from survglm._read.libraries import library, reading
from survglm._read.options import Needed, ReadOptions, every
from survglm._read.packages import read_package, read_r
from survglm._read.stored import Content, stored_frame
from survglm._read.text import COMPRESSED, TextFile
from survglm.errors import ArgumentError, DataError

_EXTENSIONS = {
    "text": (".csv", ".tsv", ".txt", ".tab", ".dat"),
    "excel": (".xlsx", ".xlsm", ".xls"),
    "parquet": (".parquet", ".pq", ".parq"),
    "stata": (".dta",),
    "spss": (".sav", ".zsav"),
    "sas": (".sas7bdat",),
    "xpt": (".xpt",),
    "r": (".rds", ".rdata", ".rda"),
}
_SIGNATURES = {
    "excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "parquet": (b"PAR1\x15",),
    "stata": (b"<stata_dta>",),
    "spss": (b"$FL2", b"$FL3"),
    "xpt": (b"HEADER RECORD*******LIB",),
}
_APPLIES_TO = {
    "sheet": ("excel",),
    "object": ("r",),
    "sep": ("text",),
    "encoding": ("text", "excel", "stata", "spss", "sas", "xpt", "r"),
    **dict.fromkeys(
        ("header", "footer", "skip", "names", "dates", "first_year"), ("text", "excel")
    ),
}


@strict
def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    sheet: str | int | None = None,
    object: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    skip: int | Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, object] | None = None,
    text: str | Sequence[str] | None = None,
    numeric: str | Sequence[str] | None = None,
    dates: str | None = None,
    first_year: int | None = None,
    case: str | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, Parquet, Stata, SPSS, SAS or R file.

    Value labels become ordered categories, missing codes become missing and dates become
    dates. Where the file can be read in two ways, the error names the keyword that settles it.
    Nothing in the file is evaluated.

    Parameters
    ----------
    path : str or path
        A local file. Text may be compressed with gzip, bzip2 or xz.
    format : {"text", "excel", "parquet", "stata", "spss", "sas", "xpt", "r"}, optional
        The kind of file, if its extension does not tell.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1.
    object : str, optional
        The data frame to take from an R file that holds several.
    encoding : str, optional
        The code page, such as ``"cp1250"``.
    sep : str, optional
        The character between fields. ``" "`` is any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The row that holds the column names, from 1. With 0 there is none.
    footer : int, optional
        How many rows at the end are not data, without counting empty ones.
    skip : int or list of int, optional
        Rows to leave out, such as a row of units, numbered from 1 as a spreadsheet shows them.
    names : list of str, optional
        A name for every column, in place of the file's.
    missing : value, list or dict, optional
        Further values that mean missing, in every column or as ``{"age": [98, 99]}``.
    text : str or list of str, optional
        Columns to keep as they are written.
    numeric : str or list of str, optional
        Columns to read as numbers: codes instead of labels, and words as missing.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    first_year : int, optional
        The earliest year that two digits can mean: with 1930, 30 is 1930 and 29 is 2029.
    case : {"merge", "keep"}, optional
        Whether labels such as "Male" and "male" are one level or two.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile, survglm as sg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cohort.csv")
    ...     _ = path.write_text("Cohort A\\n\\nyears;died\\n2,5;yes\\n11;no\\n")
    ...     sg.read(path)
       years   died
    0    2.5   True
    1   11.0  False
    """
    options = ReadOptions(
        sheet, object, encoding, sep, decimal, header, footer, skip, names,
        missing, as_list(text), as_list(numeric), dates, first_year, case,
    )  # fmt: skip
    return read_file(existing(path), options, format)


def read_file(
    file: Path, options: ReadOptions, format: str | None = None, needed: Needed = every
) -> pd.DataFrame:
    """Read a file whole. A column that is at fault, but not needed, stays as it is written."""
    if file.is_dir():
        raise DataError(f"{str(file)!r} is a folder. Name one file in it.")
    kind = _kind(file) if format is None else one_of("format", format, _EXTENSIONS)
    for name, kinds in _APPLIES_TO.items():
        if getattr(options, name) is not None and kind not in kinds:
            raise ArgumentError(f"{name}= does not apply to {file.name!r}, of format {kind!r}.")
    with reading(file, kind):
        content = _load(file, kind, options)
    if not isinstance(content, Grid):
        return stored_frame(content, options, needed)
    table = find_table(content, options)
    for name in filter(needed, table.clashes):
        raise DataError(table.clashes[name])
    options.check_columns(table.places)
    frame = pd.DataFrame(ColumnTypes(options, content.sep).values(table.columns, needed))
    if options.footer is None:
        refuse_sums(frame, table.columns[0].rows[-1])
    return frame


def chunked_kind(file: Path, alone: bool) -> str:
    """Return "text" or "parquet" for a file that can be read in chunks, and else "".

    In a folder the name decides, and a .txt file is more likely to describe the data.
    """
    if alone:
        kind = _kind(file)
        return kind if kind in ("text", "parquet") else ""
    extension = _extension(file)
    if extension in (".csv", ".tsv"):
        return "text"
    return "parquet" if extension in _EXTENSIONS["parquet"] else ""


def _extension(file: Path) -> str:
    return (Path(file.stem) if file.suffix.lower() in COMPRESSED else file).suffix.lower()


def _kind(file: Path) -> str:
    """Tell the format from the first bytes, or else from the extension."""
    with file.open("rb") as stream:
        start, extension = stream.read(32), _extension(file)
    if not start:
        raise DataError(f"The file {file.name!r} is empty.")
    if extension in (".zip", ".ods"):
        raise DataError(f"{file.name!r} is not read directly. Unpack it, or save it as CSV.")
    for kind, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return kind
    if extension in (".xls", ""):  # many programs give text the extension .xls
        return "text"
    for kind, extensions in _EXTENSIONS.items():
        if extension in extensions:
            return kind
    raise DataError(
        f"The extension of {file.name!r} does not tell its format. "
        f"Pass format= with one of {joined(map(repr, _EXTENSIONS), 10)}."
    )


def _load(file: Path, kind: str, options: ReadOptions) -> Grid | Content:
    """Return a grid of cells for text and workbooks, and else the stored columns."""
    if kind == "text":
        return TextFile(file, options).grid()
    if kind == "excel":
        return read_sheet(file, options)
    if kind == "r":
        return read_r(file, options)
    if kind == "parquet":
        library("pyarrow", "Parquet")
        frame = pd.read_parquet(file.resolve(), engine="pyarrow")
        named = [name for name in frame.index.names if name is not None and name not in frame]
        return (frame.reset_index(named) if named else frame).reset_index(drop=True), {}
    return read_package(file, kind, options)
