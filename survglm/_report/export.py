"""``export``: results and tables for a paper, a spreadsheet or a script."""

import codecs
import datetime
import json
import math
import os
import re
from dataclasses import asdict
from functools import partial
from typing import IO

import numpy as np
import pandas as pd

from survglm._base import (
    NOT_ESTIMABLE,
    Grid,
    as_path,
    figure,
    html_table,
    latex_table,
    listed,
    markdown_table,
    not_estimable,
    one_of,
    p_value,
    plain,
    positive_integer,
    quoted,
    strict,
    warn,
    with_notes,
    write_whole,
)
from survglm._followup import Calendar
from survglm._report.curve_results import CurveResults
from survglm._report.group_test import GroupTest
from survglm._report.noted_table import NotedTable
from survglm._report.results import Results, fit_of
from survglm._report.tidy import AnyResults, tidy
from survglm._tables import dated_scales, stated_calendar
from survglm.errors import ArgumentError, DataError, DataWarning, SurvglmError, TooLargeError

SUFFIXES = {
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
    ".csv": "csv",
    ".json": "json",
    ".xlsx": "excel",
    ".parquet": "parquet",
}
_AS_TEXT = ("mixed", "mixed-integer", "interval")
_MARKUP = {"markdown": markdown_table, "latex": latex_table, "html": html_table}
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SHEET_ROWS = 1_048_575


@strict
def export(
    thing: pd.DataFrame | pd.Series | AnyResults | GroupTest,
    path: str | os.PathLike[str] | None = None,
    format: str | None = None,
    *,
    digits: int = 3,
    alpha: float = 0.05,
) -> str | None:
    """Write a table or fitted results, as text or to a file.

    Labels stay text in every format. A failed write leaves an existing file whole.

    Parameters
    ----------
    thing : DataFrame or results
        Such as an exposure table, hazard ratios or `side_by_side`. Results give their summary in
        Markdown, LaTeX and HTML, and their estimates in the other formats.
    path : str or path, optional
        The file to write. Without it, the text is returned.
    format : {"markdown", "latex", "html", "csv", "json", "excel", "parquet"}, optional
        By default that of the file's suffix, or else Markdown. LaTeX needs the booktabs package.
        In CSV, text that a spreadsheet would run gets an apostrophe, which `read` takes off.
    digits : int
        Decimals for a frame in Markdown, LaTeX and HTML. The other formats keep every digit.
    alpha : float
        For results: 0.05 gives 95% intervals.

    Returns
    -------
    str or None

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": [100, 100]}
    >>> print(sg.export(sg.pwe("d ~ g", table).fit().hazard_ratios("g"), digits=2))
    | comparison | estimate | lower | upper |
    | :--------- | -------: | ----: | ----: |
    | g: b vs a  |     4.00 |  1.50 | 10.66 |
    """
    format, digits = _chosen_format(path, format), positive_integer("digits", digits)
    thing = thing.to_frame() if isinstance(thing, pd.Series) else thing
    if not isinstance(thing, pd.DataFrame | Results | GroupTest):
        raise ArgumentError(
            f"export takes a DataFrame or fitted results, not {type(thing).__name__}."
        )
    if format == "json":
        text = json_text(thing if isinstance(thing, pd.DataFrame) else described(thing, alpha))
    elif format in _MARKUP and not isinstance(thing, pd.DataFrame):
        summary = thing.summary() if isinstance(thing, GroupTest) else thing.summary(alpha)
        text = getattr(summary, f"as_{format}")()
    elif format in _MARKUP:
        notes = thing._notes() if isinstance(thing, NotedTable) else []
        text = with_notes(_MARKUP[format](text_grid(thing, digits)), notes, format)
    else:
        frame = (
            thing
            if isinstance(thing, pd.DataFrame)
            else tidy(thing, alpha=alpha).drop(columns="model")
        )
        if format != "parquet":
            _warn_of_lost_unit(frame)
        if format != "csv":
            write_whole(
                path, partial(_write_workbook if format == "excel" else _write_parquet, frame)
            )
            return None
        text = _csv_text(frame)
    if path is None:
        return text
    # Without a byte-order mark, Excel and browsers misread accents.
    mark = codecs.BOM_UTF8 * (format in ("csv", "html") and not text.isascii())
    write_whole(path, lambda file: file.write(mark + text.rstrip("\n").encode() + b"\n"))
    return None


def _chosen_format(path: object, format: str | None) -> str:
    """Return the format that was named, or that the file's suffix implies."""
    if format is None and path is not None:
        format = SUFFIXES.get(as_path(path).suffix.lower())
        if format is None:
            hint = f' For text, pass format="{path}".' if path in SUFFIXES.values() else ""
            raise ArgumentError(
                f"Cannot tell the format of {str(path)!r}. "
                f"End it in one of {listed(SUFFIXES)}.{hint}"
            )
    format = one_of(
        "format", "markdown" if format is None else format, dict.fromkeys(SUFFIXES.values())
    )
    if path is None and format in ("excel", "parquet"):
        raise ArgumentError(f"The {format} format needs the path of a file.")
    return format


def _warn_of_lost_unit(frame: pd.DataFrame) -> None:
    calendar = stated_calendar(frame)
    if calendar is not None and calendar != Calendar() and dated_scales(frame):
        warn(
            f"The file will not record that the exposure is in {calendar.unit}. Pass "
            f"year_length={quoted(calendar.year_length)} again when you fit it, or write Parquet.",
            DataWarning,
        )


def _write_parquet(frame: pd.DataFrame, file: IO[bytes]) -> None:
    flat = _with_distinct_names(_flattened(frame))
    for name, column in flat.items():  # a column has one type, and categories a simple one
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.categories.inferred_type in _AS_TEXT:
                flat[name] = column.cat.rename_categories(str)
        elif column.dtype == object and pd.api.types.infer_dtype(column) in _AS_TEXT:
            flat[name] = column.map(plain, na_action="ignore")
    try:
        flat.to_parquet(file, index=False)
    except ImportError:
        raise SurvglmError("Writing Parquet needs pyarrow: pip install pyarrow") from None


def text_grid(frame: pd.DataFrame, digits: int) -> Grid:
    """Round the numbers, and show an outer level of the index only where it changes."""
    flat = _flattened(frame)
    levels = flat.shape[1] - frame.shape[1]
    columns = [
        _texts(column, name, digits if j >= levels else None)
        for j, (name, column) in enumerate(flat.items())
    ]
    for name, column in zip(frame.columns, columns[levels:], strict=True):
        for row in np.flatnonzero(not_estimable(frame, name)):
            column[row] = NOT_ESTIMABLE
    changed = np.arange(len(flat)) == 0
    for column in columns[: max(levels - 1, 0)]:
        changed |= np.array(column) != np.roll(column, 1)
        column[:] = np.where(changed, column, "").tolist()
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    labels = levels + (numeric.index(True) if any(numeric) else 0)
    return Grid(list(flat.columns), list(zip(*columns, strict=True)), labels)


def _texts(column: pd.Series, name: str, digits: int | None) -> list[str]:
    if column.dtype.kind == "f" and digits is not None:
        values = column.to_numpy(float, na_value=np.nan)
        if name.startswith("pvalue"):
            return list(map(p_value, values))
        measured = name in ("estimate", "lower", "upper", "se")
        if measured or (values != np.round(values))[np.isfinite(values)].any():
            return [figure(value, digits, small=10.0**-digits, large=1e12) for value in values]
    return ["" if pd.isna(value) is True else plain(value) for value in column.astype(object)]


def _flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn an index that means something into the first columns."""
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    several = frame.index.names.count(None) > 1
    names = [
        name if name is not None else f"name {j}" if several else "name"
        for j, name in enumerate(frame.index.names, start=1)
    ]
    flat = (
        frame.reset_index(drop=True)
        if numbered
        else frame.reset_index(names=names, allow_duplicates=True)
    )
    headings = [
        " ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in flat.columns
    ]
    return flat.set_axis(headings, axis=1)


def _with_distinct_names(flat: pd.DataFrame) -> pd.DataFrame:
    """Refuse repeated headings, for a format that finds a value by its name."""
    if len(twice := flat.columns[flat.columns.duplicated()].unique()):
        raise DataError(f"Several columns are named {listed(twice)}. Rename them, or write CSV.")
    return flat


def _guarded(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run."""
    runs = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if runs else value


def _csv_text(frame: pd.DataFrame) -> str:
    """Write CSV that is safe to open in a spreadsheet."""
    flat = _flattened(frame)
    for j, dtype in enumerate(flat.dtypes):
        if dtype.kind not in "biufmM":
            flat.isetitem(j, flat.iloc[:, j].astype(object).map(_guarded))
    return flat.to_csv(index=False, header=list(map(_guarded, flat.columns)), lineterminator="\n")


def _basic(value: object) -> object:
    """Reduce to None, bools, finite numbers, dates and text. Infinity is the text ``inf``."""
    if isinstance(value, pd.DataFrame):
        flat = _with_distinct_names(_flattened(value))
        value = [dict(zip(flat.columns, row, strict=True)) for row in flat.itertuples(index=False)]
    if isinstance(value, dict):
        return {str(key): _basic(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_basic, value))
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.isna(value) is True:
        return None
    finite = isinstance(value, int | float) and math.isfinite(value)
    return value if finite or isinstance(value, datetime.date) else str(value)


def described(result: AnyResults | GroupTest, alpha: float) -> dict[str, object]:
    """Return what JSON says of a fit or a test."""
    if isinstance(result, GroupTest):
        about = {"test": result.title, "formula": result.formula, "data": asdict(result.account)}
        return {**about, "tests": result.tests, "table": result.table, "notes": result.notes}
    fit = fit_of(result)
    measures: tuple[str, ...] = ("converged", "llf", "aic", "bic", "nobs", "cov_type")
    if isinstance(result, CurveResults):
        measures = ("nobs", "cov_type")
    elif fit.smoothing is not None:
        measures += ("edf",)
    return {
        "model": fit.description.title,
        "formula": fit.model.formula,
        **{name: getattr(result, name) for name in measures},
        **{name: fit.goodness[name] for name in ("df_resid", "deviance") if fit.goodness},
        "data": asdict(fit.account),
        "estimates": tidy(result, alpha=alpha).drop(
            columns=["model", "converged"], errors="ignore"
        ),
        "notes": fit.notes,
    }


def json_text(content: object) -> str:
    """Write strict JSON, in which a missing value is null and a frame is a list of rows."""
    return json.dumps(
        _basic(content),
        indent=2,
        ensure_ascii=False,
        allow_nan=False,
        default=lambda day: day.isoformat(),
    )


def _write_workbook(frame: pd.DataFrame, file: IO[bytes]) -> None:
    """Write one sheet, in which no text is a formula."""
    try:
        import openpyxl
    except ImportError:
        raise SurvglmError("Writing Excel files needs openpyxl: pip install openpyxl") from None
    if len(frame) > _SHEET_ROWS:
        raise TooLargeError(
            f"A sheet holds {_SHEET_ROWS:,} rows, not {len(frame):,}. Write Parquet or CSV."
        )
    flat, book = _flattened(frame), openpyxl.Workbook()
    for number, row in enumerate([flat.columns, *flat.itertuples(index=False)], start=1):
        for column, value in enumerate(map(_basic, row), start=1):
            if isinstance(value, datetime.datetime):  # Excel has no time zones
                value = value.replace(tzinfo=None)
            try:
                cell = book.active.cell(number, column, value)
            except openpyxl.utils.exceptions.IllegalCharacterError:
                raise SurvglmError(
                    f"Excel cannot hold the control characters in {value!r}."
                ) from None
            if isinstance(value, str):
                cell.data_type = "s"
    book.save(file)
