"""Cell residuals of a table fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from survglm._base import counted, one_of, plain, suggestion
from survglm._formula import sorted_codes
from survglm._models.pwe import PiecewiseExponentialResults
from survglm._report import PLAIN, Canvas, Look, Pen, describe, strict_plot
from survglm._tables import Table
from survglm.errors import ArgumentError
from survglm.plots._data import data_of
from survglm.plots._ratios import unity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_KINDS = {"pearson": "Pearson", "deviance": "Deviance", "freeman_tukey": "Freeman–Tukey"}


@strict_plot
def residuals(
    result: PiecewiseExponentialResults,
    kind: str = "pearson",
    by: str | None = None,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot the cell residuals of a table fit, and name the three largest beyond 2.

    Parameters
    ----------
    result : pwe fit of a table
    kind : {"pearson", "deviance", "freeman_tukey"}
    by : str, optional
        A column of the table to plot against. The default is the fitted number of events.
    ax : matplotlib Axes, optional
    label, color, **line
        As in `survival`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
    >>> sg.plots.residuals(sg.pwe("d ~ 1", table).fit(), by="g").get_ylabel()
    'Pearson residual'
    """
    one_of("kind", kind, _KINDS)
    data = data_of(result)
    if not isinstance(data.rows, Table):
        raise ArgumentError("Only a fit of a table has cell residuals. Fit sg.exposure_table(...).")
    cells = result.residuals()
    x, y = cells["fitted"].to_numpy(float), cells[kind].to_numpy(float)
    if by is not None:
        if not isinstance(by, str) or by not in data.sample.data.columns:
            hint = suggestion(by, data.sample.data.columns)
            raise ArgumentError(f"by must name one column of the table, not {by!r}. {hint}")
        data.sample.groups(by, "by column")
        codes, levels = sorted_codes(data.sample.column(by))
        x = codes.astype(float)
        for code in range(len(levels)):
            x[codes == code] += np.linspace(-0.25, 0.25, (codes == code).sum() + 2)[1:-1]

    canvas, shown = Canvas(ax, pen=Pen.of(label, color, line)), np.isfinite(y)
    ax = canvas.ax
    for height in (-2, 0, 2):
        guide: Look = unity(ax) | {"linestyle": ":" if height else "-"}
        ax.axhline(height, **guide)
    look = canvas.look(0, True, linestyle="none", fillstyle="none", markersize=5)
    ax.plot(x[shown], y[shown], label=canvas.pen.name("") or kind, **look)
    canvas.key(canvas.pen.name(""), look)
    ax.margins(0.08)
    if by is not None:
        step = -(-len(levels) // 25)
        labels = [plain(level) for level in levels[::step]]
        slant: Look = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 55 else {}
        ax.set_xticks(np.arange(0, len(levels), step), labels, **slant, **PLAIN)
    elif shown.any() and 0 < 30 * x[shown].min() < x[shown].max():
        canvas.log_axis("x")
    described = cells.drop(columns=["d", "fitted", *_KINDS], errors="ignore")
    beside: Look = {"textcoords": "offset points", "color": look["color"]}
    size = np.where(shown, np.abs(y), 0.0)
    for rank, row in enumerate(np.argsort(-size, kind="stable")[:3], 1):
        if size[row] > 2:
            ax.annotate(str(rank), (x[row], y[row]), (5, 2), **beside)
            cell = {"row": cells.index[row]} | {k: described[k].iloc[row] for k in described}
            counts = f"{cells['d'].iloc[row]:g} observed, {cells['fitted'].iloc[row]:.3g} fitted"
            canvas.notes.append(f"{rank}: {describe(cell)} ({counts})")
    if not shown.all():
        canvas.notes.append(
            f"Not drawn: {counted(int((~shown).sum()), 'cell')} with no finite residual."
        )
    return canvas.finish(by or "Fitted events", f"{_KINDS[kind]} residual")
