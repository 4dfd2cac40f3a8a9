"""Where the data of a fit lie: the values that its terms were learned from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats
from survglm._followup import Episodes, FollowUp
from survglm._formula import Design, Spline
from survglm._hazards import Predictor
from survglm._inference import Fitted
from survglm._tables import Table

_CELLS = 100_000
"""People are thinned so that they make about this many person-intervals."""
_PER_PERSON = 20


class Seen(NamedTuple):
    """Some columns in the rows of a fit, their weights, and any person-intervals that they are."""

    frame: pd.DataFrame
    weights: Floats
    cells: Episodes | None = None


def seen(
    fit: Fitted[object], predictor: Predictor, names: Sequence[str], most: int = _CELLS
) -> Seen | None:
    """Return columns by row; by person-interval if one follows time. None without the rows."""
    rows = fit.observations if fit.has_data else None
    if not isinstance(rows, FollowUp | Table):
        return None
    owners = {} if isinstance(rows, Table) else predictor.owners
    frame = rows.sample.frame([name for name in names if name not in owners])
    weights = np.ones(len(rows.sample)) if rows.weights is None else rows.weights
    if isinstance(rows, Table) or owners.keys().isdisjoint(names):
        return Seen(frame, weights)
    cells = _cells(rows, predictor, most)
    frame = frame.iloc[cells.row].reset_index(drop=True)
    for name in set(names).intersection(owners):
        frame[name] = predictor.dimensions[owners[name]][name].array[cells.codes[owners[name]]]
    return Seen(frame, weights[cells.row], cells)


def _cells(follow: FollowUp, predictor: Predictor, most: int) -> Episodes:
    crowded = bool(predictor.design.absorbed)  # in a Cox model, each event time may be an interval
    first, last = follow.episodes.locate(follow.axis)
    causes = len(predictor.dimensions.get("cause", [0]))
    size = _PER_PERSON * len(first) if crowded else int((last - first + 1).sum())
    cells = follow.across_scales(slice(None, None, 1 + size * causes // most))
    if crowded:
        first, last = cells.locate(follow.axis)
        some = np.linspace(first, last, _PER_PERSON, axis=1).round().astype(np.intp)
        cells = cells[np.repeat(np.arange(len(cells)), _PER_PERSON)]
        cells = replace(cells, codes={**cells.codes, "interval": some.ravel()})
    else:
        cells = cells.cut(follow.axis)
    return follow.stacked(cells) if "cause" in predictor.dimensions else cells


def values_seen(fit: Fitted[object], predictor: Predictor, name: str) -> pd.Series:
    """Return a variable's sorted values; if they are many, perhaps only some that span them."""
    owner = predictor.owners.get(name)
    if owner is None:
        return fit.choices([name])[name]
    values = predictor.dimensions[owner][name]
    rows = fit.observations if fit.has_data else None
    if isinstance(rows, FollowUp) and owner != "cause":
        scales = {axis.name: (axis, origin) for axis, origin in [(rows.axis, None), *rows.scales]}
        first, last = rows.episodes.locate(*scales[owner])
        values = values.iloc[first.min() : last.max() + 1]
    return values[~values.isin([np.inf, -np.inf])].dropna().drop_duplicates().sort_values()


def spread(fit: Fitted[object], predictor: Predictor, name: str) -> tuple[float, float, float]:
    """Return a number's lowest, median and highest value. Without the rows, the middle one."""

    def work() -> tuple[float, float, float]:
        values = values_seen(fit, predictor, name).to_numpy(float)
        low, high = float(values.min()), float(values.max())
        if (found := seen(fit, predictor, [name])) is None:
            return low, (low + high) / 2, high
        column, rows = found.frame[name].to_numpy(float), fit.observations
        weights = rows.weighted(rows.exposure) if isinstance(rows, Table) else found.weights
        order = np.argsort(column)
        totals = np.cumsum(weights[order])
        return low, float(column[order[np.searchsorted(totals, totals[-1] / 2)]]), high

    # These are people's values, so they are kept only where a smooth's knots show as much.
    kept = name in smoothed_variables(predictor)
    return fit.remember(("spread", name), work) if kept else work()


def splines(design: Design) -> dict[str, Spline]:
    """Return the margins along which the smooths bend, by the labels of their factors."""
    factors = design.factors.items()
    return {label: f.expression for label, f in factors if isinstance(f.expression, Spline)}


def smoothed_variables(predictor: Predictor) -> list[str]:
    """Return the columns that those read."""
    return predictor.design.variables(splines(predictor.design))


def column_means(
    fit: Fitted[object], predictor: Predictor, term: tuple[str, ...] | None = None
) -> Floats | None:
    """Return the means of one term's columns, or of all over the person-intervals."""
    design = predictor.design

    def work() -> Floats | None:
        terms = design.terms if term is None else [term]
        labels = list(dict.fromkeys(label for each in terms for label in each))
        scales = [frame.columns[0] for frame in predictor.dimensions.values()]
        names = [*design.variables(labels), *(scales if term is None else ())]
        if (found := seen(fit, predictor, list(dict.fromkeys(names)))) is None:
            return None
        columns = design.columns(terms)
        total, step = np.zeros(len(columns)), max(1, (1 << 22) // max(1, len(columns)))
        for start in range(0, len(found.weights), step):
            frame = found.frame.iloc[start : start + step]
            matrix = design.matrix(predictor.values(frame, labels)[0], len(frame), columns)
            total += found.weights[start : start + step] @ matrix
        return total / float(found.weights.sum())

    return fit.remember(("column means", predictor.first, term), work)
