"""Curves over time, and the life table, that fitted rates imply."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Mask, listed, warn
from survglm._curves import (
    Curve,
    CurveModel,
    NewPeople,
    curve_band,
    evaluated,
    require_table_room,
    with_apart,
)
from survglm._followup import ROUNDING, Timeline, axis_columns
from survglm._hazards import Predictor, RateCurves, TransitionCurves, new_frame
from survglm._inference import Fitted
from survglm._storage import stored
from survglm.errors import (
    ArgumentError,
    DataError,
    EstimabilityWarning,
    InferenceWarning,
    SurvglmError,
)


@stored("piecewise-constant rates")
@dataclass(frozen=True)
class PiecewiseCurves(CurveModel):
    """Integrates the fitted rates.

    Attributes
    ----------
    denominator : for a table, what its events are divided by, in words.
    rescaled : whether an offset puts that in another unit of time than its column's.
    """

    denominator: str = ""
    rescaled: bool = False
    integrates = True

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        predictor, timeline = people.fit.predictors[0], people.fit.timeline
        rates = RateCurves(predictor, timeline)
        first, states = timeline.start(start), _transition_curves(people, start)
        paths = rates.paths(people.rows, first)

        def shifted(shifts: Floats) -> tuple[Floats, Floats]:
            own = replace(paths, shifts=shifts + people.shift)
            if states is not None:
                return states.evaluate(own, times, which, people.offsets)
            return rates.evaluate(own, times, first, which, people.offsets)

        linear = which != "restricted_mean"
        if states is not None and "hazard" not in which:
            states.warn_of_fresh_start(paths, people.offsets)
        value, jacobian, variance = with_apart(people.fit, people.rows, shifted, linear)
        if timeline.causes is None or which == "survival":
            return Curve(value[:, 0], jacobian[:, 0], variance[:, 0])
        return Curve(value, jacobian, variance)

    def entries(self, timeline: Timeline, times: Floats) -> int:
        """Allow for the matrices of states, and for a table of rates by time in the state."""
        if (states := timeline.states) is None:  # the rates bound their own work on the cells
            return (len(times) + 3) * len(timeline.causes or [0])
        return super().entries(timeline, times) * max(
            len(states.names), sum(len(timeline.axes[n]) for n in states.durations)
        )

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        """Return the cuts and the latest exit."""
        cuts, span = timeline.axis.cuts, timeline.span
        times = cuts if span is None else np.append(cuts[cuts < span[1]], span[1])
        times = times[(times > timeline.start(start)) & np.isfinite(times)]
        if not len(times):
            raise ArgumentError("Say at which times to predict, as in times=[50, 70].")
        return times

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        self.require_time(fit, as_ratio=which == "hazard")
        if which == "risk" and fit.timeline.states is not None:
            raise ArgumentError(
                "A multi-state model has no one risk, nor quantiles of it, since people can leave "
                'a state again. Predict which="occupancy" for the probability of each state (for '
                'a final one that is its risk), or "restricted_mean" for the time spent in each.'
            )
        _check_intervals(fit.predictors[0], newdata, "A prediction over time")
        if which != "hazard" and (changing := list(fit.stored_interactions)):
            warn(
                f"In this table {listed(changing)} changes with the interval, but the curves hold "
                "it fixed. If it is an interaction, write it in the formula, as in "
                "I((group == 'a') & (interval_start < 20)).",
                InferenceWarning,
            )

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        if people.fit.timeline.states is not None:
            return (
                f"the {which.replace('_', ' ')} at the times {listed(times[unknown.any(axis=0)])}, "
                "so some of it is NaN: it needs the rate of a transition in a cell where nobody "
                'was at risk of it. predict(which="hazard") shows which. Merge intervals, let '
                "transitions share terms, or start the curve later with given=."
            )
        return (
            f"the {which.replace('_', ' ')} at the times {listed(times[unknown.any(axis=0)])}, so "
            "it is NaN: it needs a rate in a cell without follow-up. If people enter late, start "
            "the curve later with given=."
        )

    def require_time(self, fit: Fitted[object], as_ratio: bool = False) -> None:
        """Refuse curves unless the denominator is person-time. A fitted ratio has a meaning."""
        if fit.predictors[0].scale == "log ratio":
            cause = f"The fit describes ratios, not rates (denominator: {self.denominator})."
            if not as_ratio:
                raise SurvglmError(
                    f"{cause} Use hazard_ratios(). For curves, name the person-time with "
                    "exposure=, and give reference rates as a multiplier: offset(log(exposure)) + "
                    "offset(log(rate))."
                )
            warn(f"{cause} These are such ratios, and no hazards.", InferenceWarning)
        elif self.rescaled:
            warn(
                "Times and hazards are in the unit of the column, before the offset rescales "
                f"it (denominator: {self.denominator}). For the other unit, rescale the "
                "column itself.",
                InferenceWarning,
            )


def _transition_curves(people: NewPeople, start: float | None) -> TransitionCurves | None:
    timeline = people.fit.timeline
    if (states := timeline.states) is None:
        return None
    state = states.initial if people.state is None else people.state
    rates = RateCurves(people.fit.predictors[0], timeline)
    return TransitionCurves(rates, states, state, timeline.start(start))


def _check_intervals(
    predictor: Predictor, newdata: object, purpose: str, known: bool = True
) -> None:
    """Refuse a table without limits, and say which of ``newdata`` its intervals overrule."""
    if not known or set(predictor.covariates()).intersection(axis_columns("interval")):
        raise DataError(
            f"{purpose} needs the intervals' limits. Give the table the columns 'interval', "
            "'interval_start' and 'interval_stop', with intervals that do not overlap."
        )
    owners, given = predictor.owners, () if newdata is None else new_frame(newdata).columns
    timed = [name for name in predictor.design.variables() if name in given and name in owners]
    if ignored := [name for name in timed if name not in axis_columns(owners[name])]:
        warn(
            f"In the table, {listed(ignored)} is determined by the interval. The prediction "
            "follows the table over time, and ignores the values in newdata.",
            InferenceWarning,
        )


def fitted_life_table(fit: Fitted[PiecewiseCurves], newdata: object, alpha: float) -> pd.DataFrame:
    """Tabulate each person's curve by interval, over the span of the data."""
    curves, timeline, predictor = fit.curves, fit.timeline, fit.predictors[0]
    axis, span, causes = timeline.axis, timeline.span, predictor.dimensions.get("cause")
    curves.require_time(fit)
    if timeline.states is not None:
        raise SurvglmError(
            "A life table follows one state, and this model has several. predict() gives the "
            'probability of each state at the cuts, and with which="hazard" the rate of each '
            "transition."
        )
    _check_intervals(predictor, newdata, "A life table", known=span is not None)
    assert span is not None
    people = NewPeople.of(fit, newdata)
    within = (axis.cuts > span[0] * (1 + ROUNDING)) & (axis.cuts < span[1] * (1 - ROUNDING))
    edges = np.concatenate([[span[0]], axis.cuts[within], [span[1]]])
    require_table_room(people.rows, len(edges) * len(timeline.causes or [0]))
    ends, entries = edges.copy(), curves.entries(timeline, edges)
    if np.isinf(edges[-1]):  # an open interval has a hazard, but no end
        ends[-1] = edges[-2] + 1

    def by_interval(which: str) -> Floats:
        """Return people by causes by intervals, for those event-free as each interval starts."""
        spans = zip(ends[:-1], ends[1:, None], strict=True)
        parts = (partial(curves.curve, times=b, start=a, which=which) for a, b in spans)
        return np.dstack([evaluated(people, p, entries)[0].reshape(len(people), -1) for p in parts])

    survival = partial(curves.curve, times=ends[1:], start=ends[0], which="survival")
    band = np.array(curve_band(people, survival, entries, "survival", alpha))[:, :, None]
    closed = dict(zip(("survival", "lower", "upper"), band, strict=True))
    steps = by_interval("cumulative_hazard")
    risks = steps if causes is None else by_interval("risk")

    person, cause, interval = np.indices(steps.shape).reshape(3, -1)
    labels = axis.frame["interval"].array[axis.holding((ends[:-1] + ends[1:]) / 2)]
    shown = timeline.shown(edges)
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
    described = people.rows.iloc[person].reset_index(drop=True)
    clashes = {name: f"{name}_covariate" for name in described if name in columns}
    return pd.concat([described.rename(columns=clashes), pd.DataFrame(columns)], axis=1)
