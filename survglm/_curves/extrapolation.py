"""A caution for values far outside those that a smooth was learned from."""

import numpy as np
import pandas as pd

from survglm._base import Floats, warn
from survglm._curves.curve_model import NewPeople
from survglm._curves.seen import splines
from survglm._followup import axis_columns
from survglm._formula import Design, Spline
from survglm._hazards import RateCurves
from survglm.errors import InferenceWarning

_FAR = 0.1
"""As a share of the range of the data."""


def warn_beyond(spline: Spline, values: Floats) -> None:
    """Warn if some values of a smooth's argument lie far beyond the data."""
    low, high = spline.limits
    beyond = np.nan_to_num(np.maximum(low - values, values - high))
    if spline.bs != "cc" and beyond.max(initial=0.0) > _FAR * (high - low):
        warn(
            f"{spline.call.label} was learned from {spline.argument} between {low:.6g} and "
            f"{high:.6g}, and is used here at {values[beyond.argmax()]:.6g}. That is an "
            "extrapolation, whose error the limits do not allow for.",
            InferenceWarning,
        )


def check_range(design: Design, rows: pd.DataFrame) -> None:
    """Warn of rows far beyond the data, along each smooth whose variables they hold."""
    by_argument = {spline.argument: spline for spline in splines(design).values()}
    for spline in by_argument.values():
        if set(spline.variables) <= set(rows.columns):
            warn_beyond(spline, spline.position(rows.reset_index(drop=True)))


def check_people(people: NewPeople, times: Floats) -> None:
    """Warn of a prediction far beyond the data, in a covariate or on a further time scale."""
    for predictor in people.fit.predictors:
        personal = people.rows.drop(columns=list(predictor.owners), errors="ignore")
        check_range(predictor.design, personal)
        along = {spline.argument: spline for spline in splines(predictor.design).values()}
        timeline = people.fit.timeline
        scales = [name for name in timeline.axes if name != "interval" and f"{name}_mid" in along]
        curves = RateCurves(predictor, timeline)
        origins = curves.paths(people.rows, timeline.start(None)).origins if scales else {}
        for name in set(scales).intersection(origins):
            axis, starts = timeline.axes[name], origins[name]
            ends = np.array([starts.min() + times.min(), starts.max() + times.max()])
            ends = ends if axis.calendar is None else axis.calendar.to_years(ends)
            # The data reach past the outermost midpoints, by half of an open interval.
            _, start, stop, mid = (axis.frame[column].to_numpy() for column in axis_columns(name))
            unseen = (ends < 2 * mid[0] - stop[0]) | (ends > 2 * mid[-1] - start[-1])
            warn_beyond(along[f"{name}_mid"], ends[unseen])
