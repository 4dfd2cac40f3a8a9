"""From the arguments of ``predict`` to a table of curves with their bands, for any model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Mask,
    as_list,
    check_alpha,
    flag,
    letters,
    listed,
    normal_quantile,
    one_of,
    quietly,
    warn,
)
from survglm._curves.comparisons import answer, one_by_one
from survglm._curves.curve_model import Curve, CurveModel, NewPeople
from survglm._curves.extrapolation import check_people
from survglm._curves.question import PROBABILITIES, Question
from survglm._followup import ROUNDING, Timeline
from survglm._formula import require_memory
from survglm._inference import Fitted, rival_points
from survglm.errors import ArgumentError, EstimabilityWarning, InferenceWarning, TooLargeError

Evaluate = Callable[[NewPeople], Curve]
Band = tuple[Floats, Floats, Floats]
"""Estimates, and lower and upper limits."""
_EVENT_FREE = "event-free"
_RESTRICTED_MEAN = ("rmst", "rmean", "rmtl", "sojourn")
_MOST_ENTRIES = 100_000_000
_LATER, _TAIL_ERROR = 50, 1.5
"""A cumulative hazard is in its tail if its error is so many times its value."""


def predict(
    fit: Fitted[CurveModel],
    newdata: object,
    times: object,
    which: str | None,
    given: object,
    alpha: float,
    curves: CurveModel | None = None,
    se: bool = False,
    state: object = None,
) -> pd.DataFrame:
    """Predict for new people, from the fit's own ``curves`` or a variant of them."""
    curves, timeline = curves or fit.curves, fit.timeline
    se, alpha = flag("se", se), check_alpha(alpha)
    which = admitted(fit, curves, newdata, which, "survival")
    people = replace(NewPeople.of(fit, newdata), state=read_state(state, timeline))
    start = curve_start(given, timeline, which)
    points = prediction_times(fit, times, start, which)
    question = Question(curves, timeline, which, points, start)
    check_people(people, points)
    if times is not None:
        curves.check(people, points, which)
    require_table_room(people.rows, len(points) * len(timeline.causes or [0]))
    if which == "restricted_mean":
        refuse_early(question)
    if which == "restricted_mean" or (which == "occupancy" and timeline.states is None):
        found = answer(fit, question, partial(one_by_one, question, people), None, alpha)
        limits, error = (found.estimate, found.lower, found.upper), found.se
    else:
        limits, error = _own_curves(question, people, alpha)
    unknown = np.isnan(limits[0].sum(axis=1) if limits[0].ndim == 3 else limits[0])
    ended = times is None and not curves.extends
    warn_of_gaps(question, people, unknown, quiet=ended)
    table = curve_table(people.rows, curve_keys(fit, question), limits, error if se else None)
    return table[table["estimate"].notna()].reset_index(drop=True) if ended else table


def _own_curves(question: Question, people: NewPeople, alpha: float) -> tuple[Band, Floats]:
    """Return the band and the errors of a curve that the model gives itself."""
    which, entries = question.which, question.entries
    curve = partial(question.curves.curve, times=question.times, start=question.start, which=which)
    value, error = evaluated(people, curve, entries)
    if which == "occupancy":  # it is certain that one is in the starting state at the start
        error[np.isinf(value)] = 0.0
    form = "risk" if which == "occupancy" else which
    banding = partial(band, form, alpha=alpha, log=question.curves.log_limits)
    limits = banded(people, curve, entries, alpha, banding, (value, error))
    limits = _held_by_later(question, people, alpha, limits, error > _TAIL_ERROR * value)
    return limits, error * np.exp(-value) if which in PROBABILITIES else error


def _held_by_later(
    question: Question, people: NewPeople, alpha: float, limits: Band, tail: Mask
) -> Band:
    """Keep the limit of a risk in the early ``tail`` from passing its limit at a later time.

    Long before the first onsets, log H is far from linear in the parameters, and its error grows
    faster than it falls: a risk of 1e-30 would get the limit 1. But risk only rises, so any later
    limit bounds it. The later times are fixed, so that no limit depends on the others asked for.
    """
    curves, timeline, which = question.curves, question.timeline, question.which
    rises = which in ("survival", "risk", "cumulative_hazard") and timeline.states is None
    end = timeline.span[1] if timeline.span else 0.0
    if curves.steps or not (rises and curves.log_limits and tail.any() and end > question.origin):
        return limits
    later = np.linspace(question.origin, end, _LATER + 1)[1:]
    curve = partial(curves.curve, times=later, start=question.start, which=which)
    with quietly():
        found = curve_band(people, curve, curves.entries(timeline, later), which, alpha)
    value, lower, upper = limits
    sign, outer, bounds = (-1, lower, found[1]) if which == "survival" else (1, upper, found[2])
    bounds = np.fmin.accumulate(sign * bounds[..., ::-1], axis=-1)[..., ::-1]
    bound = bounds[..., np.searchsorted(later, question.times).clip(max=_LATER - 1)]
    held = sign * np.maximum(np.fmin(sign * outer, bound), sign * value)
    outer = np.where(tail & (question.times <= end), held, outer)
    return (value, outer, upper) if which == "survival" else (value, lower, outer)


class Unstated(str):
    """A default that a signature can show, and that is still told from a user's own choice."""


def admitted(
    fit: Fitted[CurveModel], curves: CurveModel, newdata: object, which: str | None, usual: str
) -> str:
    """Check ``which``. It is the ``usual`` one by default, or with states their occupancy."""
    if which is None or isinstance(which, Unstated):
        which = usual if fit.timeline.states is None else "occupancy"
    if isinstance(which, str) and letters(which) in _RESTRICTED_MEAN:
        raise ArgumentError(f'For {which!r}, write which="restricted_mean".')
    curves.admit(fit, newdata, which)
    derived = ["restricted_mean", *["occupancy"] * ("survival" in curves.quantities)]
    return one_of("which", which, list(dict.fromkeys([*curves.quantities, *derived])))


def read_state(start: object, timeline: Timeline) -> int | None:
    """Return the place of the state in which a curve starts, if one is named."""
    if start is None:
        return None
    if timeline.states is not None:
        return timeline.states.position(start)
    if isinstance(start, str) and start == _EVENT_FREE:
        return None
    raise ArgumentError(
        "start= names a state, and this fit has no state=. To start a curve at a later time, "
        "pass given=."
    )


def refuse_early(question: Question) -> None:
    """Refuse times before the start of a curve that is summed over time."""
    if (question.times < question.origin).any():
        raise ArgumentError("times cannot come before the start of the curve, which given= sets.")


def warn_of_gaps(
    question: Question,
    people: NewPeople,
    unknown: Mask,
    quiet: bool = False,
    hints: Sequence[str] = (),
) -> None:
    """Warn of the ``unknown`` among people by times, and of other times beyond the data."""
    timeline, which = question.timeline, question.which
    if unknown.any() and not quiet:
        shown = timeline.shown(question.times)
        reason = " ".join([question.curves.undetermined(people, shown, unknown, which), *hints])
        warn(f"The fit does not determine {reason}", EstimabilityWarning)
    origin = None if which == "hazard" else question.origin
    warn_outside(timeline, question.times[~unknown.all(axis=0)], origin)


def curve_keys(fit: Fitted[CurveModel], question: Question) -> dict[str, Iterable[object]]:
    """Return what tells a person's values apart: any states, causes or transitions, and times."""
    timeline, which = fit.timeline, question.which
    which = question.integrand if which == "restricted_mean" else which
    keys: dict[str, Iterable[object]] = {}
    if which == "occupancy":
        plain = [_EVENT_FREE, *(timeline.causes or ["event"])]
        names = plain if timeline.states is None else timeline.states.names
        keys["state"] = pd.Categorical(names, list(dict.fromkeys(names)))
    elif which != "survival" and timeline.causes and "survival" in question.curves.quantities:
        keys = cause_keys(fit)
    return {**keys, "time": timeline.shown(question.times)}


def cause_keys(fit: Fitted[CurveModel]) -> dict[str, Iterable[object]]:
    """Return the causes or transitions, as a key of `curve_table`."""
    name = "cause" if fit.timeline.states is None else "transition"
    stacked = fit.predictors[0].dimensions.get("cause")  # a formula's causes are categorical
    return {name: (fit.timeline.causes or []) if stacked is None else stacked[name]}


def curve_start(given: object, timeline: Timeline, which: str) -> float | None:
    """Check the time at which a curve starts, and insist on one if nothing else can tell it."""
    start = read_start(given, timeline)
    if start is None and timeline.dates and timeline.span is None and which != "hazard":
        raise ArgumentError("Say at which date the curve starts, as in given='2000-01-01'.")
    return start


def prediction_times(
    fit: Fitted[CurveModel], times: object, start: float | None, which: str = "risk"
) -> Floats:
    """Check the times of a prediction, or choose some."""
    if times is None:
        return fit.curves.default_times(fit.timeline, start)
    return read_times(times, fit.timeline, None if which == "hazard" else start)


def _read_points(times: object, timeline: Timeline, argument: str) -> Floats:
    point = timeline.calendar.point
    points = np.array([point(time, timeline.dates, argument) for time in as_list(times)])
    if not len(points) or not (np.isfinite(points) & (points >= 0)).all():
        raise ArgumentError(
            f"{argument} must hold finite times that are not negative, not [{listed(points)}]."
        )
    return points


def read_start(given: object, timeline: Timeline) -> float | None:
    """Check the time at which a curve starts."""
    if given is None:
        return None
    if len(as_list(given)) != 1:
        raise ArgumentError("given must be one time, at which everyone is still event-free.")
    return float(_read_points(given, timeline, "given")[0])


def read_times(times: object, timeline: Timeline, start: float | None = None) -> Floats:
    """Check some times, which may not come before ``start``."""
    points = _read_points(times, timeline, "times")
    if start is not None and (points < start).any():
        raise ArgumentError("times cannot come before the start of the curve, which given= sets.")
    return points


def warn_outside(timeline: Timeline, times: Floats, start: float | None) -> None:
    """Warn if a curve from ``start``, or a hazard, leaves the span seen in the data."""
    if (seen := timeline.span) is None or not len(times):
        return
    first = times.min() if start is None else start
    if first >= seen[0] * (1 - ROUNDING) and times.max() <= seen[1] * (1 + ROUNDING):
        return
    span = " to ".join(timeline.calendar.date(t) if timeline.dates else f"{t:.6g}" for t in seen)
    early = start is not None and first < seen[0]
    warn(
        f"People were observed from {span}, and this prediction reaches beyond that."
        + (" To start the curve later, pass given=." if early else ""),
        InferenceWarning,
    )


def evaluated(people: NewPeople, evaluate: Evaluate, entries: int) -> tuple[Floats, Floats]:
    """Return a curve's values and their errors, block by block so that memory stays bounded."""
    values, errors = [], []
    for some in people.blocks(entries):
        with np.errstate(all="ignore"):
            value, jacobian, variance = evaluate(some)
        error = people.fit.estimates.delta_errors(jacobian, variance) if people.slopes else np.nan
        values.append(value)
        errors.append(np.where(np.isfinite(value), error, np.nan))
    return np.concatenate(values), np.concatenate(errors)


def banded(
    people: NewPeople,
    evaluate: Evaluate,
    entries: int,
    alpha: float,
    limits: Callable[[Floats, Floats], Band],
    found: tuple[Floats, Floats] | None = None,
) -> Band:
    """Return the ``limits`` of values and errors, stretched to hold those of any rival points.

    ``found`` holds the values and errors, if they have been `evaluated` already.
    """
    value, lower, upper = limits(*(found or evaluated(people, evaluate, entries)))
    for point in rival_points(people.fit, alpha):
        rival = limits(*evaluated(replace(people, point=point), evaluate, entries))[0]
        lower, upper = np.fmin(lower, rival), np.fmax(upper, rival)
    return value, lower, upper


def curve_band(
    people: NewPeople, evaluate: Evaluate, entries: int, which: str, alpha: float
) -> Band:
    """Return the estimates and limits of ``which``, from what a `Curve` holds."""
    check_alpha(alpha)
    return banded(people, evaluate, entries, alpha, lambda v, e: band(which, v, e, alpha))


def band(which: str, value: Floats, error: Floats, alpha: float, log: bool = True) -> Band:
    """Build a Wald interval for what a `Curve` holds, or its log, and transform it to ``which``."""
    with np.errstate(all="ignore"):
        spread = np.exp(normal_quantile(alpha) * np.where(error == 0, 0.0, error / value))
        lower, upper = value / spread, value * spread
    if not log:
        margin = normal_quantile(alpha) * error
        lower, upper = value - margin, value + margin
    if which == "survival":
        return np.exp(-value), np.exp(-upper), np.exp(-lower)
    if which == "risk":
        return -np.expm1(-value), -np.expm1(-lower), -np.expm1(-upper)
    return value, lower, upper


def require_table_room(people: pd.DataFrame, points: int) -> None:
    """Refuse, before any work, a table of predictions that is over 800 MB or will not fit."""
    rows, columns = len(people) * points, people.shape[1] + 4
    purpose = f"A prediction for {len(people):,} people at {points:,} times"
    advice = "Ask for fewer with times=, or pass newdata= in parts."
    if rows * columns > _MOST_ENTRIES:
        raise TooLargeError(
            f"{purpose} would have {rows:,} rows, and the limit is "
            f"{_MOST_ENTRIES // columns:,}. {advice}"
        )
    require_memory(3 * rows * columns, purpose, advice)  # the table, and copies on the way


def curve_table(
    people: pd.DataFrame,
    keys: Mapping[str, Iterable[object]],
    limits: Sequence[Array],
    errors: Floats | None = None,
) -> pd.DataFrame:
    """Lay out curves with a row per person and combination of ``keys``, the last fastest."""
    grid = pd.MultiIndex.from_product([range(len(people)), *keys.values()], names=["row", *keys])
    table = grid.to_frame(index=False)
    for name, values in zip(("estimate", "lower", "upper"), limits, strict=True):
        table[name] = values.ravel()
    if errors is not None:
        table.insert(len(keys) + 2, "se", errors.ravel())
    described = people.iloc[table.pop("row")].reset_index(drop=True)
    clashes = {name: f"{name}_covariate" for name in described if name in table.columns}
    return pd.concat([described.rename(columns=clashes), table], axis=1)
