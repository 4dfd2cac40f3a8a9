"""The functions that make factors, and R's ways to name their contrasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
from formulaic.transforms import TRANSFORMS

from survglm._base import listed, plain
from survglm._formula.dates import Column
from survglm._formula.frames import sorted_codes

_CONTR = TRANSFORMS["contr"]
_TRUTHS = {"TRUE": True, "FALSE": False}


@dataclass(frozen=True)
class Categorical:
    """Values marked as categorical by ``C``, with how to code them."""

    values: Column
    contrast: object = None
    levels: Sequence[object] | None = None
    labels: Sequence[object] | None = None
    first: object = None


def unmarked(values: Column) -> Column:
    """Return the values of a marked factor, as in the data. Anything else is returned as it is."""
    return values.values if isinstance(values, Categorical) else values


def labelled(values: Column) -> Column:
    """Turn a marked factor into a column of its labels. Anything else is returned as it is."""
    if not isinstance(values, Categorical):
        return values
    if values.levels is None and values.labels is not None:
        raise ValueError("give factor() its levels as well as its labels")
    column = pd.Series(values.values)
    levels = sorted_codes(column)[1] if values.levels is None else list(values.levels)
    names = levels if values.labels is None else list(values.labels)
    codes = pd.Index(levels).get_indexer(column)
    result = pd.Categorical.from_codes(codes, names, ordered=values.contrast is _CONTR.poly)
    if values.first in names:
        result = result.reorder_categories(sorted(names, key=lambda name: name != values.first))
    return pd.Series(result)


def is_ordered(marked: Categorical, is_column: bool) -> bool:
    """Say whether a factor comes from ``ordered()``, or is a bare column of ordered categories."""
    if is_column:
        return bool(getattr(marked.values.dtype, "ordered", False))
    return marked.contrast is _CONTR.poly


def like(values: Column, constant: object) -> object:
    """Give a constant the type of ``values``, since to R ``"1"`` equals 1."""
    dtype = getattr(values, "dtype", None)
    held = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else values
    kind = pd.api.types.infer_dtype(held) if dtype is not None and np.ndim(held) == 1 else ""
    if isinstance(constant, str) and kind == "boolean":
        return _TRUTHS.get(constant, constant)
    if isinstance(constant, str) and kind in ("integer", "floating"):
        number = pd.to_numeric(constant, errors="coerce")
        return constant if pd.isna(number) else number
    if kind == "string" and isinstance(constant, int | float | np.number) and pd.notna(constant):
        return plain(constant)
    return constant


def categorical(
    values: Column,
    contrast: object = None,
    levels: Sequence[object] | None = None,
    contrasts: object = None,
    *,
    contr: object = None,
    base: int | None = None,
) -> Categorical:
    """``C``: R and the two engines differ in the name of the second argument."""
    marked = values if isinstance(values, Categorical) else Categorical(values)
    contrast = next((given for given in (contrast, contrasts, contr) if given is not None), None)
    if isinstance(contrast, str):
        known = vars(CONTRASTS)
        if (name := contrast.removeprefix("contr.")) not in known:
            raise ValueError(f"the contrast must be one of {listed(known)}, not {contrast!r}")
        contrast = known[name]
    if base is not None:
        if contrast not in (None, _treatment):
            raise ValueError("base= goes with contr.treatment")
        contrast = _Treatment(None, base)
    elif callable(contrast) and not isinstance(contrast, type):
        contrast = contrast()
    if levels is not None:
        marked = replace(marked, levels=[like(marked.values, level) for level in levels])
    return replace(marked, contrast=contrast)


def factor(
    x: Column = None,
    levels: Sequence[object] | None = None,
    labels: Sequence[object] | None = None,
    exclude: object = np.nan,
    ordered: bool = False,
    values: Column = None,
) -> Categorical:
    """R's ``factor``. An ordered one has polynomial contrasts. ``values`` is our name for ``x``."""
    x = values if x is None else x
    if exclude is None:
        x = add_na(x)
    elif not np.all(pd.isna(exclude)):
        raise ValueError("exclude= can only be NULL. Leave those rows out of the data instead")
    marked = categorical(x, _CONTR.poly if ordered else None, levels)
    return marked if labels is None else replace(marked, labels=labels)


def add_na(x: Column, ifany: bool = False) -> Categorical:
    """R's ``addNA``: missing values become the last level, ``"NA"``."""
    codes, levels = sorted_codes(pd.Series(labelled(x)))
    codes = np.where(codes < 0, len(levels), codes)
    return Categorical(pd.Categorical.from_codes(codes, [*levels, "NA"]))


def relevel(x: Column, ref: object) -> Categorical:
    """R's ``relevel``: make ``ref`` the reference level."""
    marked = categorical(x)
    by_text = isinstance(ref, str) and marked.labels is None
    return replace(marked, first=like(marked.values, ref) if by_text else ref)


def strata(
    *columns: Column,
    na_group: bool = False,
    shortlabel: bool = True,
    sep: str = ", ",
    **named: Column,
) -> Categorical:
    """R's ``strata``: one level for each combination that occurs."""
    columns = tuple(unmarked(add_na(c) if na_group else c) for c in (*columns, *named.values()))
    return Categorical(columns[0]) if len(columns) == 1 else _crossed(columns, sep, 1)


def interaction(
    *columns: Column, drop: bool = True, sep: str = ".", lex_order: bool = False
) -> Categorical:
    """R's ``interaction``, in which the first factor varies fastest."""
    return _crossed([labelled(column) for column in columns], sep, 1 if lex_order else -1)


def _crossed(columns: Sequence[Column], sep: str, step: int) -> Categorical:
    codes, found = pd.MultiIndex.from_arrays(columns[::step]).factorize(sort=True)
    names = [sep.join(map(plain, combination[::step])) for combination in found]
    if len(set(names)) < len(names):
        raise ValueError(f"two combinations have the same name; choose another sep than {sep!r}")
    missing = np.any([pd.isna(column) for column in columns], axis=0)
    return Categorical(pd.Categorical.from_codes(np.where(missing, -1, codes), names))


@dataclass(frozen=True)
class _Treatment:
    """R's ``contr.treatment(n, base)``, whose base is a position from 1."""

    n: int | None
    base: int | None

    def code_without_intercept(self, levels: list[object]) -> patsy.ContrastMatrix:
        if self.base is None and self.n in levels:  # formulaic's contr.treatment(level)
            at = levels.index(self.n)
        elif self.n not in (None, len(levels)) or not 1 <= (self.base or 1) <= len(levels):
            raise ValueError(f"the contrast does not fit {len(levels)} levels")
        else:
            at = int(self.base or 1) - 1
        names = [f"[T.{plain(level)}]" for i, level in enumerate(levels) if i != at]
        return patsy.ContrastMatrix(np.delete(np.eye(len(levels)), at, axis=1), names)


def _treatment(n: object = None, base: object = None) -> object:
    if isinstance(n, int) and (base is None or isinstance(base, int)):
        return _Treatment(n, base)
    level = n if base is None else base
    return _CONTR.treatment() if level is None else _CONTR.treatment(level)


def _without_count(coding: Callable[..., object]) -> Callable[..., object]:
    """Let a contrast take R's first argument, the number of levels, which it does not need."""

    def make(*args: object, n: object = None, **kwargs: object) -> object:
        counted = bool(args) and type(args[0]) is int and args[0] > 1
        return coding(*args[counted:], **kwargs)

    return make


CONTRASTS = SimpleNamespace(
    treatment=_treatment,
    **{name: _without_count(getattr(_CONTR, name)) for name in ("sum", "helmert", "poly")},
    **{name: getattr(_CONTR, name) for name in ("SAS", "diff", "custom")},
)
