"""Hazard ratios as a forest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survglm._base import (
    bad_rows,
    check_alpha,
    joined,
    strict,
)
from survglm._followup import require_numbers
from survglm._formula import as_frame, is_frame
from survglm._report import (
    PLAIN,
    AnyResults,
    Canvas,
    Results,
    fit_of,
    ratio_name,
)
from survglm.errors import ArgumentError, DataError
from survglm.plots._data import ratio_notes
from survglm.plots._ratios import COLUMNS, UNITY, in_words, ratio_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@strict
def forest(
    result_or_frame: AnyResults | pd.DataFrame,
    variable: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    levels: object = None,
    reference: object = None,
    at: Mapping[str, object] | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot hazard ratios with their intervals. Those without a finite value are put in words.

    Parameters
    ----------
    result_or_frame : fitted model or DataFrame
        A frame needs ``estimate``, ``lower`` and ``upper``; its index labels the rows.
    variable, by, levels, reference, at, alpha
        For a fit, as in ``result.hazard_ratios``.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
    >>> ax = sg.plots.forest(sg.pwe("d ~ g", table).fit(), "g")
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['g: b vs a', 'g: c vs a']
    """
    if is_frame(result_or_frame):
        if any(value is not None for value in (variable, by, levels, reference, at, alpha)):
            raise ArgumentError("A frame is drawn as it is. Pass the fit to choose comparisons.")
        table, xlabel, notes = as_frame(result_or_frame), "Hazard ratio (interval)", []
    elif isinstance(result_or_frame, Results):
        alpha = check_alpha(0.05 if alpha is None else alpha)
        table = result_or_frame.hazard_ratios(
            variable, by, levels=levels, reference=reference, at=at, alpha=alpha
        )
        xlabel = f"{ratio_name(fit_of(result_or_frame))} ({100 * (1 - alpha):g}% interval)"
        notes = ratio_notes(result_or_frame)
        if variable is None and len(smooths := result_or_frame.smooths()):
            notes.append(f"Not drawn: {joined(list(smooths.index), 6)}. See sg.plots.terms.")
            if not len(table):
                raise ArgumentError(
                    "This model's covariates are all in smooths, which have no single ratio. "
                    "Use sg.plots.terms, or name a variable to compare some of its values."
                )
    else:
        raise ArgumentError(
            f"forest needs a fitted model or a DataFrame, not {type(result_or_frame).__name__}."
        )
    if not len(table) or not set(COLUMNS) <= set(table.columns):
        raise DataError("forest needs at least one ratio, with 'estimate', 'lower' and 'upper'.")
    for name in COLUMNS:
        require_numbers(table[name], f"The column {name!r}", table.index)
    values = table[COLUMNS].to_numpy(float, na_value=np.nan)
    estimate, lower, upper = values.T
    bad = (values < 0).any(axis=1) | (lower > estimate) | (upper < estimate)
    if bad.any():
        raise DataError(
            "Ratios must not be negative, and must lie within their limits: "
            f"{bad_rows(bad, table.index, *values.T)}. Exponentiate log ratios first."
        )

    canvas, rows = Canvas(ax, 1.1 + 0.32 * len(table)), np.arange(len(table))
    ax, drawn = canvas.ax, np.isfinite(estimate) & (estimate > 0)
    finite = np.append(values[drawn][np.isfinite(values[drawn]) & (values[drawn] > 0)], 1.0)
    margin = max(1.1, (finite.max() / finite.min()) ** 0.05)
    limits = finite.min() / margin, finite.max() * margin
    ax.axvline(1, **UNITY)
    ax.hlines(rows[drawn], *np.clip(values[drawn, 1:], *limits).T, color="black", linewidth=1.3)
    ax.plot(estimate[drawn], rows[drawn], "s", color="black", markersize=5, label="estimate")
    ax.set(xlim=limits, ylim=(len(table) - 0.4, -0.6))
    canvas.log_axis("x")
    names = table.index.names
    keys = table.index if len(names) > 1 else [(key,) for key in table.index]
    labels = [
        ", ".join(ratio_label({name: value}) for name, value in zip(names, key, strict=True))
        for key in keys
    ]
    canvas.widen(0.08 * max(0, max(map(len, labels)) - 15))
    ax.set_yticks(rows, labels, **PLAIN)
    for row, (ratio, low, high) in enumerate(values):
        interval = (
            "no interval" if np.isnan([low, high]).any() else f"{_ratio(low)} to {_ratio(high)}"
        )
        ax.annotate(
            in_words(ratio) or f"{_ratio(ratio)} ({interval})",
            (1, row),
            (6, 0),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
    canvas.notes += notes
    return canvas.finish(xlabel, "Comparison")


def _ratio(value: float) -> str:
    """Write a ratio with enough digits to tell it from 1."""
    if 0 < abs(value - 1) < 0.05:
        return f"{value:.{min(8, max(3, 1 - int(np.log10(abs(value - 1)))))}f}"
    return f"{value:.2f}" if 0.1 <= value < 1000 else f"{value:.2g}"
