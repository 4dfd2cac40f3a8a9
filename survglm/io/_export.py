"""``export``: results and tables for a paper, a spreadsheet or a script."""

import codecs
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import one_of, positive_integer, strict
from survglm._atomic import as_path, write_whole
from survglm._messages import listed, plain, quoted, warn
from survglm.errors import ArgumentError, DataWarning, SurvglmError
from survglm.inference._markup import Grid, html_table, latex_table, markdown_table
from survglm.inference._results import Results
from survglm.inference._summary import figure, p_value
from survglm.io._plain import csv_text, flattened, json_text, with_distinct_names, write_workbook
from survglm.io._tidy import tidy
from survglm.timeline._dates import Calendar
from survglm.timeline._table_scales import dated_scales, stated_calendar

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


@strict
def export(
    thing: Any, path: Any = None, format: str | None = None, *, digits: int = 3, alpha: float = 0.05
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
    format, digits = chosen_format(path, format), positive_integer("digits", digits)
    thing = thing.to_frame() if isinstance(thing, pd.Series) else thing
    if not isinstance(thing, pd.DataFrame | Results):
        raise ArgumentError(
            f"export takes a DataFrame or fitted results, not {type(thing).__name__}."
        )
    if format == "json":
        text = json_text(thing, alpha)
    elif format in _MARKUP and isinstance(thing, Results):
        text = getattr(thing.summary(alpha), f"as_{format}")()
    elif format in _MARKUP:
        text = _MARKUP[format](_grid(thing, digits))
    else:
        frame = (
            tidy(thing, alpha=alpha).drop(columns="model") if isinstance(thing, Results) else thing
        )
        if format != "parquet":
            _warn_of_lost_unit(frame)
        if format != "csv":
            write_whole(
                path, partial(write_workbook if format == "excel" else _write_parquet, frame)
            )
            return None
        text = csv_text(frame)
    if path is None:
        return text
    # Without a byte-order mark, Excel and browsers misread accents.
    mark = codecs.BOM_UTF8 * (format in ("csv", "html") and not text.isascii())
    write_whole(path, lambda file: file.write(mark + text.rstrip("\n").encode() + b"\n"))
    return None


def chosen_format(path: Any, format: str | None) -> str:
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


def _write_parquet(frame: pd.DataFrame, file: Any) -> None:
    flat = with_distinct_names(flattened(frame))
    for name, column in flat.items():  # a column has one type, and categories a simple one
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.categories.inferred_type in _AS_TEXT:
                flat[name] = column.cat.rename_categories(str)
        elif column.dtype == object and pd.api.types.infer_dtype(column) in _AS_TEXT:
            flat[name] = column.map(plain, na_action="ignore")
    try:
        flat.to_parquet(file, index=False)
    except ImportError:
        raise SurvglmError('Writing Parquet needs pyarrow: pip install "survglm[files]".') from None


def _grid(frame: pd.DataFrame, digits: int) -> Grid:
    """Round the numbers, and show an outer level of the index only where it changes."""
    flat = flattened(frame)
    levels = flat.shape[1] - frame.shape[1]
    columns = [
        _texts(column, name, digits if j >= levels else None)
        for j, (name, column) in enumerate(flat.items())
    ]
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
