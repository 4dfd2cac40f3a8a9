"""A fitted hazard for new people, whatever its baseline. Nothing here holds a row of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Floats
from survglm._followup import Timeline
from survglm._hazards.baseline import Baseline, Values
from survglm._hazards.predictor import Predictor
from survglm._hazards.rates import RateCurves
from survglm._storage import stored

Shifted = tuple[Floats, Sequence[Floats | float], Floats | float]


def shifted(
    baseline: Baseline, own: Values, score: Floats | float, time: Floats, cumulative: bool
) -> Shifted:
    """Return a cumulative or log hazard, and its slopes by the baseline's ``own`` and the score.

    The covariates' ``score`` multiplies the hazard or shifts the location, as the baseline says.
    """
    function = baseline._cumulative if cumulative else baseline._log_hazard
    if baseline.covariates != "hazard":
        value, slopes = function(time, [own[0] + score, *own[1:]])
        return value, slopes, slopes[0]
    value, slopes = function(time, list(own))
    if not cumulative:
        return value + score, slopes, 1.0
    if not np.ndim(score):
        return value, slopes, value
    risk = np.exp(score)
    scaled = value * risk
    return scaled, [scaled if slope is value else slope * risk for slope in slopes], scaled


def with_gradients(
    baseline: Baseline,
    theta: Floats,
    rows: Floats,
    offset: Floats | float,
    times: Floats,
    cumulative: bool,
    shape_rows: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Evaluate `shifted` for rows of a design, with the gradient by all of ``theta``.

    The last parameters are the coefficients of ``shape_rows``, if there are any.
    """
    width = rows.shape[1]
    own = [0, *range(width, width + len(baseline.parameters))]
    score, values = rows[:, 1:] @ theta[1:width] + offset, list(theta[own])
    if shape_rows is not None:
        values[-1] = shape_rows @ theta[own[-1] :]
    value, slopes, score_slope = shifted(baseline, values, score, times, cumulative)
    gradient = np.empty((len(times), len(theta)))
    gradient[:, 1:width] = rows[:, 1:] * np.reshape(score_slope, (-1, 1))
    for j, slope in zip(own, slopes, strict=True):
        gradient[:, j] = slope
    if shape_rows is not None:
        gradient[:, own[-1] :] = shape_rows * gradient[:, own[-1], None]
    return value, gradient


@stored("hazard")
@dataclass(frozen=True, eq=False)
class HazardCurves:
    """Gives the cumulative hazard or the hazard of one of a model's predictors.

    Attributes
    ----------
    columns : the place of its parameters among the model's.
    baseline : None for the piecewise one.
    centre : the row of the design that the baseline's parameters describe, if that is not 0.
    shape : the design of the shape's covariates, whose coefficients come last.
    """

    columns: slice
    baseline: Baseline | None = None
    centre: Floats | float = 0.0
    shape: Predictor | None = None

    @property
    def whole_line(self) -> bool:
        """Whether some of the distribution lies before time 0."""
        return self.baseline is not None and self.baseline._whole_line

    @property
    def proportional(self) -> bool:
        """Whether the main formula multiplies the hazard, rather than shifting the location."""
        return self.baseline is None or self.baseline.covariates == "hazard"

    @property
    def accelerated(self) -> bool:
        """Whether it multiplies time. With a Weibull baseline it does both."""
        return self.baseline is not None and self.baseline._accelerated

    @property
    def power(self) -> str:
        """The parameter that multiplies log time in the log cumulative hazard, if one does."""
        return "" if self.baseline is None else self.baseline._power

    def at(
        self,
        predictor: Predictor,
        timeline: Timeline,
        point: Floats,
        people: pd.DataFrame,
        offsets: Sequence[str],
        times: Floats,
        cumulative: bool,
    ) -> tuple[Floats, Floats]:
        """Return people by times, and the gradient by the parameters in ``columns``."""
        coefficients = predictor.coefficients
        offsets = [label for label in predictor.design.offsets if label in offsets]
        if self.baseline is None:
            curves = RateCurves(predictor, timeline)
            which = "cumulative_hazard" if cumulative else "hazard"
            value, gradient = curves.evaluate(curves.paths(people), times, 0.0, which, offsets)
            return value[:, 0], np.nan_to_num(gradient[:, 0])
        rows, offset = predictor.design.rows_for(people, offsets)
        person, time = np.repeat(np.arange(len(rows)), len(times)), np.tile(times, len(rows))
        theta = coefficients.for_solver(point[self.columns])
        columns = coefficients.centred(rows - self.centre)[person]
        limit, shape_rows = coefficients.values(rows)[person], None
        if self.shape is not None:
            shape_rows = self.shape.design.rows_for(people, [])[0][person]
            limit[np.isnan(self.shape.coefficients.values(shape_rows))] = np.nan
        with np.errstate(all="ignore"):
            value, gradient = with_gradients(
                self.baseline, theta, columns, offset[person], time, cumulative, shape_rows
            )
            gradient = coefficients.slopes_for_user(gradient)
            if cumulative:
                value = np.where((time == 0) & (not self.whole_line), 0.0, value)
            else:
                value = np.exp(value)
                gradient *= value[:, None]
        gradient[~np.isfinite(gradient)] = 0.0
        # An infinite coefficient sends the hazard to 0 one way, and leaves it unknown the other.
        value = np.where(np.isnan(limit), np.nan, np.where(np.isinf(limit), 0.0, value))
        value[limit == (np.inf if self.baseline.covariates == "hazard" else -np.inf)] = np.nan
        shape = (len(rows), len(times))
        return value.reshape(shape), gradient.reshape(*shape, -1)
