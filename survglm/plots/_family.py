"""A person's risk given their family's history, beside that of the population."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from survglm._base import Floats, as_list, check_alpha
from survglm._curves import read_start
from survglm._models.pedigree import PedigreeCurves, PedigreeFrailtyResults
from survglm._report import Canvas, Look, Pen, describe, fit_of, ink, require_few, strict_plot
from survglm.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@strict_plot
def family_risk(
    result: PedigreeFrailtyResults,
    id: object,
    *,
    newdata: object = None,
    given: object = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    label: str | Sequence[str] | None = None,
    color: object = None,
    **line: object,
) -> Axes:
    """Plot people's risks given their family's history, each beside the population's.

    The population's curve is for the same covariates and starting time, with no history known.

    Parameters
    ----------
    result : fitted model
        From `survglm.pedigree_frailty`.
    id, newdata, given
        As in the result's ``family_risk``.
    alpha : float
        0.05 gives 95% pointwise bands.
    ax : matplotlib Axes, optional
    label, color, **line
        As in `survival`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import survglm as sg
    >>> onset = {"cuts": [50], "rates": [0.001, 0.008]}
    >>> people = sg.simulate.pedigrees(40, onset, seed=1)
    >>> result = sg.pedigree_frailty("Surv(age, status) ~ C(interval)", people, cuts=[50]).fit()
    >>> family = {"id": [1, 2], "father": 0, "mother": [0, 1], "age": [45, 30], "status": [1, 0]}
    >>> sg.plots.family_risk(result, 2, newdata=family).get_ylabel()
    'Risk, if event-free at 30'
    """
    fit, level = fit_of(result, "This plot"), 100 * (1 - check_alpha(alpha))
    if not isinstance(result, PedigreeFrailtyResults):
        raise ArgumentError("This plot takes the results of sg.pedigree_frailty.")
    require_few(2 * len(as_list(id)))
    _, last = fit.timeline.span or (0.0, 0.0)
    first = read_start(given, fit.timeline) or 0.0
    if first >= last:
        raise ArgumentError(f"Follow-up ends at {last:g}. Pass an earlier given=.")
    cuts = fit.timeline.axis.cuts
    grid = np.union1d(np.linspace(first, last, 101), cuts[(first < cuts) & (cuts < last)])
    table = result.family_risk(id, grid, newdata=newdata, given=given, alpha=alpha)
    name, *covariates = table.columns[: list(table.columns).index("given")]

    canvas = Canvas(ax, pen=Pen.of(label, color, line))
    populations: dict[tuple[str, float], tuple[int, Floats, pd.DataFrame]] = {}
    for number, at in enumerate(range(0, len(table), len(grid))):
        own = table.iloc[at : at + len(grid)]
        start = float(own["given"].iloc[0])
        own = own.iloc[np.searchsorted(grid, start, side="right") - 1 :]  # from its last 0
        x, row = np.maximum(own["time"].to_numpy(), start), own.iloc[:1][covariates]
        canvas.band(x, own["lower"].to_numpy(), own["upper"].to_numpy(), number)
        whose = f"{describe({name: own[name].iloc[0]})}, given the family"
        canvas.curve(x, own["estimate"].to_numpy(), number, whose, False)
        row = row.rename(columns=lambda column: column.removesuffix("_covariate"))
        setting = describe({column: row[column].iloc[0] for column in row})
        populations.setdefault((setting, start), (number, x, row))
    for (setting, start), (number, x, row) in populations.items():
        risk = result.predict(row if covariates else None, x, "risk", given=start or None)
        own_colour = len(populations) > 1 or canvas.earlier
        colour = canvas.look(number)["color"] if own_colour else ink(0.55, canvas.ax)
        look: Look = {"color": colour, "linewidth": 0.9, "linestyle": "-"}
        whose = "Population" + f", {setting}" * bool(setting) + f", from {start:.4g}" * (start > 0)
        whose = canvas.pen.name(whose) if isinstance(canvas.pen.label, str) else whose
        canvas.ax.plot(x, risk["estimate"].to_numpy(), label=whose, **look)
        canvas.key(whose, look)
    canvas.notes.append(f"Thick: given the family's history, with {level:g}% band.")
    canvas.notes.append("Thin: the same people with no family history known.")
    canvas.limit_y(0, None)
    starts = {start for _, start in populations}
    when = f"{max(starts):.4g}" if len(starts) == 1 else "the start of the curve"
    scale = cast(PedigreeCurves, fit.curves).reading.response.exit.label
    return canvas.finish(
        "Time" if scale.lower() == "time" else f"Time ({scale})",
        f"Risk, if event-free at {when}" if max(starts) else "Risk",
    )
