"""The life table that a fitted model implies."""

from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import check_alpha
from survglm._messages import listed, warn
from survglm.errors import DataError, EstimabilityWarning
from survglm.inference._bands import band
from survglm.inference._predictor import Observed, require_room
from survglm.poisson._curves import RateCurves
from survglm.poisson._predict import _people
from survglm.timeline._axis import ROUNDING, axis_columns


def life_table(
    curves: RateCurves,
    observed: Observed,
    seen: tuple[float, float] | None,
    newdata: Any,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate each person's curve by interval, over the span ``seen`` in the data."""
    check_alpha(alpha)
    predictor, axis = curves.predictor, curves.axes["interval"]
    if seen is None or set(predictor.covariates()).intersection(axis_columns("interval")):
        raise DataError(
            "A life table needs the intervals' limits. Give the table the columns 'interval', "
            "'interval_start' and 'interval_stop', with intervals that do not overlap."
        )
    people, offsets = _people(curves, observed, newdata)
    paths = curves.paths(people)
    within = (axis.cuts > seen[0] * (1 + ROUNDING)) & (axis.cuts < seen[1] * (1 - ROUNDING))
    edges = np.concatenate([[seen[0]], axis.cuts[within], [seen[1]]])
    require_room(people, len(edges) * len(predictor.dimensions.get("cause", [0])))
    ends = edges.copy()
    if np.isinf(edges[-1]):  # an open interval has a hazard, but no end
        ends[-1] = edges[-2] + 1

    def by_interval(which: str) -> Any:
        spans = zip(ends[:-1], ends[1:, None], strict=True)
        return np.dstack([curves.evaluate(paths, b, a, which, offsets)[0] for a, b in spans])

    causes = predictor.dimensions.get("cause")
    steps = by_interval("cumulative_hazard")
    risks = steps if causes is None else by_interval("risk")
    total = curves.evaluate(paths, ends[1:], ends[0], "survival", offsets)
    closed = dict(zip(("survival", "lower", "upper"), band("survival", *total, alpha), strict=True))

    person, cause, interval = np.indices(steps.shape).reshape(3, -1)
    labels = axis.frame["interval"].array[axis.holding((ends[:-1] + ends[1:]) / 2)]
    shown = edges if axis.calendar is None else curves.calendar.dates(edges)
    columns = {} if causes is None else {"cause": causes["cause"].array[cause]}
    columns.update(interval=labels[interval], start=shown[interval], stop=shown[interval + 1])
    columns["hazard"] = (steps / np.diff(ends)).ravel()
    for name, values in {"probability": -np.expm1(-risks), **closed}.items():
        values = np.where(np.isfinite(edges[1:]), values, np.nan)
        columns[name] = np.broadcast_to(values, steps.shape).ravel()
    unknown = np.isnan(steps).any(axis=(0, 1))
    if unknown.any():
        warn(
            f"The fit does not determine some hazards in {listed(labels[unknown])}, so they and "
            "the later survival are NaN: those cells had no follow-up. To start a curve later, "
            "use predict(given=).",
            EstimabilityWarning,
        )
    described = people.iloc[person].reset_index(drop=True)
    clashes = {name: f"{name}_covariate" for name in described if name in columns}
    return pd.concat([described.rename(columns=clashes), pd.DataFrame(columns)], axis=1)
