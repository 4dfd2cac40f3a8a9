"""Finish the columns of formats that store their types: labels, missing codes and text."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._base import bad_rows, joined, plain, warn
from survglm._read.cells import Column, tidy
from survglm._read.columns import forced_numbers, labels
from survglm._read.numbers import settle, whole_if_possible
from survglm._read.options import Needed, ReadOptions, every
from survglm.errors import DataError, DataWarning

Labels = dict[Hashable, str]
Content = tuple[pd.DataFrame, dict[str, Labels]]
"""The stored columns, and the value labels of those that have them."""

_UNKNOWN = re.compile(
    r"unknown|missing|refused|refusal|n/?a|dk|no (answer|response|data)|(don.?t|do not) know"
    r"|not (known|applicable|available|stated|recorded|answered|asked|reported|measured)",
    re.I,
)
_SENTINEL = re.compile(r"9+[0-9]?|77+|88+")


def stored_frame(content: Content, options: ReadOptions, needed: Needed = every) -> pd.DataFrame:
    """Apply value labels and the user's keywords."""
    frame, value_labels = content
    names = [tidy(str(name)) for name in frame.columns]
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"{count} columns are named {name!r}. Rename them in the file.")
    options.check_columns(names)
    done: dict[str, pd.Series] = {}
    partly = {}
    for name, stored in zip(names, frame.columns, strict=True):
        named = value_labels.get(stored, {})
        try:
            done[name] = _finished(name, frame[stored], named, options)
        except DataError:
            if needed(name):
                raise
            done[name] = frame[stored]
        numbers = named and name not in options.numeric and done[name].dtype.kind in "iuf"
        if numbers and done[name].dropna().isin([0, 1, 2]).all():  # it may serve as an event
            partly[name] = {plain(code): label for code, label in named.items()}
    result = pd.DataFrame(done, index=frame.index)
    result.attrs = frame.attrs | ({"value_labels": partly} if partly else {})
    return result


def _finished(
    name: str, values: pd.Series, named: Labels, options: ReadOptions
) -> pd.Series | ArrayLike:
    words, numbers = options.missing_words(name), options.missing_numbers(name)
    if words:
        codes = [code for code, label in named.items() if label in words]
        gone = values.isin([*words, *codes])
        if values.dtype.kind in "iuf" or isinstance(values.dtype, pd.CategoricalDtype):
            gone |= values.isin(numbers)
        elif values.dtype.kind == "M":
            gone |= values.astype(str).isin(words)
        values = values.mask(gone)
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.cat.categories
            values = values.cat.remove_categories(levels[levels.isin([*words, *numbers])])
    if isinstance(values.dtype, pd.CategoricalDtype):
        if name not in options.numeric:
            return values
        values = values.astype(object).map(plain, na_action="ignore").astype(object)
    if values.dtype.kind in "iuf":
        if named and name not in options.numeric:
            return _labelled(name, values, named, options)
        if name in options.text:
            return values.map(plain, na_action="ignore")
        return values
    if pd.api.types.infer_dtype(values) == "date":
        days = values.to_numpy(object, na_value=None).astype("datetime64[s]")
        distant = (days < np.datetime64("1678")) | (days >= np.datetime64("2262"))  # as 9999-12-31
        return days if distant.any() else days.astype("datetime64[ns]")
    if pd.api.types.infer_dtype(values) != "string":
        return values
    column = Column.of(name, values.to_numpy(object, na_value=""), np.arange(1, len(values) + 1))
    column = column.without(column.among(words))
    if name in options.numeric:
        column, readings = forced_numbers(column)
        found = settle(column, readings, options.decimal, set(), None)
        return whole_if_possible(column.spread(found, np.nan))
    text = pd.Series(column.spread(column.values, np.nan))
    if named:
        return _categories(text, {tidy(str(code)): label for code, label in named.items()})
    return text if name in options.text else labels(column, options)


def _labelled(
    name: str, values: pd.Series, named: Labels, options: ReadOptions
) -> pd.Series | ArrayLike:
    """Return categories if every value has a label, and else numbers."""
    named = {code: label for code, label in named.items() if not isinstance(code, str)}
    found = np.sort(values.dropna().unique())
    bare = [code for code in found if code not in named]
    if len(found) and (not bare or name in options.text):
        return _categories(values, named)
    used = [code for code in found if code in named]
    unknown = [code for code in used if _UNKNOWN.fullmatch(named[code].strip())]
    others = [code for code in used if code not in unknown]

    def shown(codes: list[float]) -> str:
        return joined(f"{plain(code)} = {named[code]!r}" for code in codes)

    apart = [
        code
        for code in others
        if code < 0 <= bare[0] or (code > bare[-1] and _SENTINEL.fullmatch(plain(code)))
    ]
    if apart:
        rows = bad_rows(values.isin(apart).to_numpy(), range(1, len(values) + 1), values)
        raise DataError(
            f"The column {name!r} holds numbers, and the label {shown(apart)} may mark a missing "
            f"value: {rows}. Pass missing={{{name!r}: [{', '.join(map(plain, apart))}]}} if it "
            f"does, numeric={name!r} to keep every number, or text={name!r} for categories."
        )
    if unknown:
        warn(
            f"In the column {name!r}, {shown(unknown)} was read as missing. Pass missing="
            f"{{{name!r}: [{', '.join(map(plain, unknown))}]}} to confirm it, or "
            f"numeric={name!r} to keep every number.",
            DataWarning,
        )
    if others:
        warn(
            f"The column {name!r} stays numeric, because only some values have labels "
            f"({shown(others)}). Pass numeric={name!r} to confirm it, or text={name!r} for "
            "categories.",
            DataWarning,
        )
    return values.mask(values.isin(unknown))


def _categories(values: pd.Series, named: Labels) -> pd.Categorical:
    """Return the labels that occur, in the order of their codes."""
    position, codes = pd.factorize(values, sort=True)
    texts = [tidy(named.get(code, "")) or plain(code) for code in codes]
    repeats = Counter(texts)
    texts = [
        f"{text} ({plain(code)})" if repeats[text] > 1 else text
        for text, code in zip(texts, codes, strict=True)
    ]
    # The codes travel as the name of the categories, which outlives filtering and merging.
    shown = list(map(plain, codes))
    if shown in (["0"], ["0", "1"]):  # these mark an event, in whatever order the labels are put
        shown = [f"{code} = {text!r}" for code, text in zip(shown, texts, strict=True)]
    levels = pd.Index(texts, dtype=object, name="codes " + ", ".join(shown))
    return pd.Categorical.from_codes(position, levels, ordered=True)
