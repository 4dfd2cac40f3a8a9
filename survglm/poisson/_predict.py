"""From the arguments of ``predict`` to a tidy table of curves."""

from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import one_of
from survglm._messages import listed, warn
from survglm.errors import ArgumentError, DataError, EstimabilityWarning, InferenceWarning
from survglm.inference._bands import QUANTITIES, band, read_start, read_times, warn_outside
from survglm.inference._predictor import Observed, new_frame, new_rows, require_room, tidy
from survglm.poisson._curves import RateCurves
from survglm.timeline._axis import axis_columns


def predict(
    curves: RateCurves,
    observed: Observed,
    seen: tuple[float, float] | None,
    newdata: Any,
    times: Any,
    which: str,
    given: Any,
    alpha: float,
) -> pd.DataFrame:
    """Predict for new people. ``seen`` is the span of time that the data cover, if known."""
    one_of("which", which, QUANTITIES)
    predictor, axis = curves.predictor, curves.axes["interval"]
    needed = set(predictor.covariates()).intersection(axis_columns("interval"))
    if needed:
        raise DataError(
            "A prediction over time needs the intervals' limits. Give the table the columns "
            "'interval', 'interval_start' and 'interval_stop', with intervals that do not overlap."
        )
    people, offsets = _people(curves, observed, newdata)
    dates = axis.calendar is not None
    start = read_start(given, curves.calendar, dates)
    if start is None and dates and seen is None and which != "hazard":
        raise ArgumentError("Say at which date the curve starts, as in given='2000-01-01'.")
    if start is None:
        start = seen[0] if dates and seen else 0.0
    if times is None:
        points = axis.cuts if seen is None else np.append(axis.cuts[axis.cuts < seen[1]], seen[1])
        points = points[(points > start) & np.isfinite(points)]
        if not len(points):
            raise ArgumentError("Say at which times to predict, as in times=[50, 70].")
    else:
        points = read_times(times, curves.calendar, dates, None if which == "hazard" else start)

    require_room(people, len(points) * len(predictor.dimensions.get("cause", [0])))
    value, error = curves.evaluate(curves.paths(people), points, start, which, offsets)
    shown = curves.calendar.dates(points) if dates else points
    keys: dict[str, Any] = {"time": shown}
    if "cause" in predictor.dimensions and which != "survival":
        keys = {"cause": predictor.dimensions["cause"]["cause"], **keys}
    unknown = np.isnan(value).any(axis=(0, 1))
    if unknown.any():
        warn(
            f"The fit does not determine the {which.replace('_', ' ')} at the times "
            f"{listed(shown[unknown])}, so it is NaN: it needs a rate in a cell without "
            "follow-up. If people enter late, start the curve later with given=.",
            EstimabilityWarning,
        )
    if seen is not None and not unknown.all():
        warn_outside(seen, points[~unknown], None if which == "hazard" else start, axis.calendar)
    return tidy(people, keys, band(which, value, error, alpha))


def _people(curves: RateCurves, observed: Observed, newdata: Any) -> tuple[pd.DataFrame, list[str]]:
    """Return the people to predict for, and the offsets that they supply."""
    predictor, design = curves.predictor, curves.predictor.design
    if newdata is None:
        names = [*predictor.covariates(), *curves.scale_columns([])]
        return observed(list(dict.fromkeys(names))), list(design.offsets)
    available = new_frame(newdata).columns
    owners = predictor.owners
    ignored = [
        name
        for name in design.variables()
        if name in available and name in owners and name not in axis_columns(owners[name])
    ]
    if ignored:
        warn(
            f"In the table, {listed(ignored)} is determined by the interval. The prediction "
            "follows the table over time, and ignores the values in newdata.",
            InferenceWarning,
        )
    labels, offsets = predictor.supplied(newdata)
    names = [*predictor.covariates(labels), *curves.scale_columns(available)]
    return new_rows(newdata, list(dict.fromkeys(names)), design.factors.values()), offsets
