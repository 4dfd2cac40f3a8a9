"""Find a table's rows of totals, which would count its events and person-time twice.

The reader of files knows no amounts, so it takes out only the totals that a row's place and
shape give away. Here more labels are suspected, and the sums decide.
"""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Mask, bad_rows, patterns, warn
from survglm._followup import TRANSITION_COLUMNS
from survglm._read import SUM_WORDS
from survglm.errors import DataWarning

_LABEL = re.compile(
    rf"\b((sub)?({'|'.join(SUM_WORDS)})|insgesamt|zusammen|ensemble|margin|combined|pooled"
    r"|all|alle|tous|todos|both|persons|any)\b|^\W*$",
    re.I,
)
_CERTAIN = re.compile(r"\W*(grand total|all[ _](ages|causes)|both[ _]sexes)\W*", re.I)
_ROUNDED = 0.005  # printed person-time adds up only roughly
_MOST_LABELS, _MOST_COLUMNS = 50_000, 6


class _Marked(NamedTuple):
    """A column's rows that are blank or could mean a total, their labels, and its other levels."""

    column: pd.Series
    rows: Mask
    words: Array
    others: int


def without_totals(data: pd.DataFrame, amounts: Iterable[str]) -> pd.DataFrame:
    """Leave out, with a warning, the rows that are labelled as totals and add up as such.

    ``amounts`` names the columns that add up, the events first. A label alone proves nothing:
    a gastrectomy can be total, and ALL is a leukaemia.
    """
    names = list(dict.fromkeys(name for name in amounts if isinstance(name, str)))
    names = [name for name in names if list(data.columns).count(name) == 1]
    keys = [
        column for name, column in data.items() if name not in names and column.dtype.kind == "O"
    ]
    index = [data.index.get_level_values(i).to_series() for i in range(data.index.nlevels)]
    labelled = [column for column in (*keys, *index) if column.name not in TRANSITION_COLUMNS]
    found = [marked for column in labelled if (marked := _labelled(column)) is not None]
    if not found or not names:
        return data
    numbers = data[names].apply(pd.to_numeric, errors="coerce")
    values = np.nan_to_num(numbers.to_numpy(np.float64, na_value=np.nan), posinf=0, neginf=0)
    found = sorted(found, key=lambda marked: not any(marked.words))[:_MOST_COLUMNS]
    for size in range(len(found), 0, -1):
        for chosen in itertools.combinations(found, size):
            rows = np.any([marked.rows for marked in chosen], axis=0)
            if (
                _margins(values, rows, [marked.others for marked in chosen])
                or _subtotals(values, rows)
                or (size == 1 and _agree(*_by_group(values, chosen[0], keys)).all())
            ):
                labels = np.max([marked.words for marked in chosen], axis=0)
                warn(
                    "Rows of totals are left out, since they add up the other rows: "
                    f"{bad_rows(rows, data.index, labels)}. If one is a real level, rename it.",
                    DataWarning,
                )
                return _retyped(data[~rows], data[rows])
    for marked in found:
        if (rows := _suspected(values, marked, keys)).any():
            warn(
                "Some rows look like totals, but do not add up the other rows, so they are kept: "
                f"{bad_rows(rows, data.index, marked.words)}. Remove them if they overlap the "
                "others.",
                DataWarning,
            )
    return data


def _labelled(column: pd.Series) -> _Marked | None:
    if column.dtype.kind != "O":
        return None
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # cells that hold lists are no labels
        return None
    if len(levels) > _MOST_LABELS:
        return None
    hits = [isinstance(v, str) and bool(_LABEL.search(v.replace("_", " "))) for v in levels]
    rows, others = np.array([*hits, True])[codes], hits.count(False)
    if others < 2 or not rows.any():
        return None
    words = [level if hit else "" for level, hit in zip(levels, hits, strict=True)]
    return _Marked(column, rows, np.array([*words, ""], dtype=object)[codes], others)


def _agree(total: Floats, parts: Floats) -> Mask:
    """Compare the events exactly, and the other amounts as printed."""
    slack = np.where(np.arange(total.shape[-1]), _ROUNDED, 1e-9)
    return np.abs(total - parts) <= slack * parts


def _margins(values: Floats, rows: Mask, levels: list[int]) -> bool:
    """Each complete set of margins, in any order, repeats the sum of the cells once."""
    total, cells = values[rows].sum(axis=0), values[~rows].sum(axis=0)
    if not cells[-1]:
        return False
    if any(_agree(total, sets * cells).all() for sets in range(1, 2 ** len(levels) + 1)):
        return True
    # Causes share their person-time, so "All causes" adds up only the events.
    shared = np.where(np.arange(len(cells)), levels[0], 1)
    return len(levels) == 1 and cells[0] > 0 and bool(_agree(total * shared, cells).all())


def _subtotals(values: Floats, rows: Mask) -> bool:
    """Say whether each row adds up two or more cells that lie just above it, or just below."""
    if rows.sum() > 1000 or not values[rows, -1].all():
        return False
    running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values[~rows], axis=0)])

    def adds_up(total: Floats, at: int) -> bool:
        runs = np.vstack([running[at] - running[: max(at - 1, 0)], running[at + 2 :] - running[at]])
        return bool(_agree(total, runs).all(axis=1).any())

    return all(map(adds_up, values[rows], np.cumsum(~rows)[rows]))


def _by_group(values: Floats, marked: _Marked, keys: list[pd.Series]) -> tuple[Floats, Floats]:
    """Add up the marked rows, and the rest, within each group that the other labels define.

    Both are NaN unless each of those groups has person-time, and two cells for each total.
    """
    unknown, rows = np.full((1, values.shape[1]), np.nan), marked.rows
    if 2 * rows.sum() > (~rows).sum():
        return unknown, unknown
    codes = [pd.factorize(key.astype(str))[0] + 1 for key in keys if key is not marked.column]
    groups = patterns(codes, len(rows))
    sums = np.zeros((2, groups.size, 1 + values.shape[1]))
    np.add.at(sums, (rows * 1, groups.codes), np.column_stack([np.ones(len(rows)), values]))
    cells, totals = sums[:, sums[1, :, 0] > 0]
    if (cells[:, 0] < 2 * totals[:, 0]).any() or not cells[:, -1].all():
        return unknown, unknown
    return totals[:, 1:], cells[:, 1:]


def _suspected(values: Floats, marked: _Marked, keys: list[pd.Series]) -> Mask:
    """Mark labels that are never a level, and totals a little too large, as with unknown ages."""
    for total, cells in (_by_group(values, marked, by) for by in (keys, [])):
        if ((total >= (1 - _ROUNDED) * cells) & (total <= 1.1 * cells + 1)).all():
            return marked.words != ""
    return np.isin(marked.words, [word for word in set(marked.words) if _CERTAIN.fullmatch(word)])


def _retyped(cells: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """Give back their type to columns of numbers that only a total's label had made text."""
    cells = cells.copy()
    for j, (_, column) in enumerate(cells.items()):
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        labels, text = totals.iloc[:, j].dropna().astype(str), column.dropna().astype(str)
        if pd.to_numeric(labels, errors="coerce").hasnans and len(text):
            numbers = pd.to_numeric(text, errors="coerce")
            if not numbers.hasnans and numbers.nunique() == text.nunique():
                cells.isetitem(j, pd.to_numeric(column.astype(object)).to_numpy())
    return cells
