"""Functions that every formula may use, beside those of its engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from survglm._messages import listed, plain


@dataclass(frozen=True)
class Categorical:
    """Values marked as categorical by ``C``, with how to code them."""

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None
    labels: Sequence[Any] | None = None
    first: Any = None


def categorical(
    values: Any, contrast: Any = None, levels: Any = None, contrasts: Any = None
) -> Categorical:
    """``C``: the engines differ only in the name of the second argument."""
    marked = values if isinstance(values, Categorical) else Categorical(values)
    contrast = contrasts if contrast is None else contrast
    return replace(marked, contrast=contrast, levels=marked.levels if levels is None else levels)


def factor(values: Any, levels: Any = None, labels: Any = None) -> Categorical:
    """R's ``factor``."""
    return replace(categorical(values, levels=levels), labels=labels)


def relevel(values: Any, ref: Any) -> Categorical:
    """R's ``relevel``: make ``ref`` the reference level."""
    return replace(categorical(values), first=ref)


def strata(*columns: Any) -> Categorical:
    """R's ``strata``: one level for each combination that occurs."""
    columns = tuple(c.values if isinstance(c, Categorical) else c for c in columns)
    if len(columns) == 1:
        return Categorical(columns[0])
    codes, found = pd.MultiIndex.from_arrays(columns).factorize(sort=True)
    names = [", ".join(map(plain, combination)) for combination in found]
    return Categorical(pd.Categorical.from_codes(codes, names))


def cut(values: Any, breaks: Any, labels: Any = None, right: bool = True) -> pd.Series:
    """R's ``cut``."""
    return pd.cut(pd.Series(values), breaks, labels=labels, right=right)


def as_numeric(values: Any) -> Any:
    """R's ``as.numeric``: a factor gives its codes from 1."""
    if isinstance(values, Categorical):
        raise ValueError("apply as.numeric to a column, not to factor(...)")
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return values.cat.codes + 1.0
    return np.asarray(values, dtype=np.float64)


@stateful_transform
def natural_spline(
    x: Any, df: int | None = None, knots: Any = None, _state: Any = None
) -> np.ndarray:
    """Span what R's ``ns`` spans: inner knots at quantiles, and no intercept."""
    x = np.asarray(x, dtype=np.float64)
    if not _state:
        if knots is None:
            if df is None:
                raise ValueError("give df or knots")
            knots = np.quantile(x, np.arange(1, df) / df)
        knots = np.atleast_1d(knots).tolist()
        if len({*knots, x.min(), x.max()}) < len(knots) + 2:
            raise ValueError(f"the knots {listed(knots)} repeat or lie at an end; lower df")
        _state.update(knots=knots, lower_bound=x.min(), upper_bound=x.max())
    if not _state["knots"]:
        return x
    basis = TRANSFORMS["cr"](x, **_state)
    return np.column_stack(list(basis.values())[1:])


FUNCTIONS: dict[str, Any] = {
    "np": np,
    "pd": pd,
    "I": lambda values: values,
    "C": categorical,
    "factor": factor,
    "as_factor": factor,
    "as_numeric": as_numeric,
    "relevel": relevel,
    "is_na": pd.isna,
    "strata": strata,
    "cut": cut,
    "ns": natural_spline,
    "c": lambda *values: list(values),
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
    **{
        name: getattr(np, name)
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "floor", "mean", "median")
    },
}
