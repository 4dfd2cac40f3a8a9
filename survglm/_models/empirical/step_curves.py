"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen curves with their variances, for prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, joined
from survglm._curves import Curve, CurveModel, NewPeople
from survglm._followup import ROUNDING, Strata, Timeline
from survglm._inference import Fitted
from survglm._models.empirical.group_data import GroupData
from survglm._models.empirical.jackknife import Sensitivity, jackknife
from survglm._models.empirical.product_limit import ProductLimit, greenwood
from survglm._report import describe
from survglm._storage import stored
from survglm.errors import ArgumentError


@stored("group curve")
@dataclass(frozen=True, eq=False)
class GroupCurve:
    """One group's estimate, its first entry and last exit, and its counts.

    Attributes
    ----------
    censored : for each event time, those censored since the one before, up to and including it.
    people, events : not multiplied by sampling weights. ``events`` is by cause.
    """

    estimate: ProductLimit
    censored: Floats
    first: float
    last: float
    people: float
    events: Floats


class HasGroups(Protocol):
    """A model that holds its rows by group."""

    _data: GroupData


def rows_of(fit: Fitted[object]) -> GroupData:
    """Return the rows behind some curves, or say that they were removed."""
    return cast(HasGroups, fit.model)._data


def _values(estimate: ProductLimit, which: str) -> Floats:
    """Return event times by curves, on the scale of a `Curve`."""
    events, at_risk = estimate.events, estimate.at_risk
    if which == "cumulative_hazard":
        return np.cumsum(events / at_risk[:, None], axis=0)
    if which == "survival":
        return np.cumsum(greenwood(events.sum(axis=1), at_risk)[0])[:, None]
    incidence = estimate.incidence
    certain = (estimate.survival[:, None] == 0) & (incidence == incidence.sum(axis=1)[:, None])
    return -np.log1p(-np.where(certain, 1.0, incidence))


def _plain_variances(estimate: ProductLimit, which: str) -> Floats:
    """Return Aalen's variance of the cumulative hazard, or Greenwood's of log survival."""
    events, at_risk = estimate.events[:, 0], estimate.at_risk
    steps = events / at_risk**2 if which == "cumulative_hazard" else greenwood(events, at_risk)[1]
    return np.cumsum(steps)[:, None]


def _sensitivity(estimate: ProductLimit, which: str, cause: int) -> Sensitivity:
    """Say how one of the `_values` depends on the increments h of the causes' hazards."""
    size, causes = estimate.events.shape
    own = np.broadcast_to(np.arange(causes) == cause, (size, causes)).astype(np.float64)
    if which == "cumulative_hazard":
        return Sensitivity(own[..., None], np.ones((size, 1)))
    # Minus log survival moves by 1 / (1 - h). If nobody stays, no weight can change the total h.
    staying = estimate.at_risk - estimate.events.sum(axis=1)
    odds = np.divide(estimate.at_risk, staying, out=np.zeros(size), where=staying > 0)
    overall = np.broadcast_to(odds[:, None], own.shape)
    if which == "survival":
        return Sensitivity(overall[..., None], np.ones((size, 1)))
    # F(k) gains S(l-) from its own increment, and loses (F(k) - F(l)) / (1 - h) from any.
    incidence, before = estimate.incidence[:, [cause]], np.append(1.0, estimate.survival)[:-1]
    slopes = np.stack([own * before[:, None] + incidence * overall, overall], axis=-1)
    return Sensitivity(slopes, np.hstack([np.ones((size, 1)), -incidence]) / (1 - incidence))


@stored("step curves")
@dataclass(frozen=True, eq=False)
class StepCurves(CurveModel):
    """A curve for each group. It has no parameters, so all its variance is the `Curve`'s own.

    Attributes
    ----------
    labels : a row for each group, and a column for each term.
    robust : whether the variance is the jackknife's.
    """

    strata: Strata
    labels: pd.DataFrame
    groups: list[GroupCurve]
    robust: bool

    quantities = ("survival", "risk", "cumulative_hazard")
    steps = True
    extends = False

    def names(self, groups: Sequence[int] | Ints | slice = slice(None)) -> list[str]:
        """Describe some groups in words."""
        if self.labels.columns.empty:
            return ["everyone"] * len(self.labels.iloc[groups])
        return [describe(row) for row in self.labels.iloc[groups].to_dict("records")]

    def groups_of(self, rows: pd.DataFrame) -> Ints:
        """Return the group of new people, or of some rows of the ``labels``."""
        if set(rows.columns) <= set(self.strata.examples.columns):
            return self.strata.of(rows)
        return np.asarray(rows.index.to_numpy())

    def last_times(self, people: NewPeople) -> Floats:
        """Return the end of follow-up in each person's group."""
        return np.array([self.groups[group].last for group in self.groups_of(people.rows)])

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        groups, place = np.unique(self.groups_of(people.rows), return_inverse=True)
        found = [self.at(people.fit, group, times, start, which) for group in groups.tolist()]
        value, variance = (np.stack(part)[place] for part in zip(*found, strict=True))
        if people.fit.timeline.causes is None or which == "survival":
            value, variance = value[:, 0], variance[:, 0]
        return Curve(value, np.zeros((*value.shape, 0)), variance)

    def at(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None, which: str
    ) -> tuple[Floats, Floats]:
        """Return curves by times of one group's values and variances; NaN after its follow-up."""
        if which == "risk" and fit.timeline.causes is None:
            which = "survival"
        estimate = self.groups[group].estimate.after(start)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = _values(estimate, which), self._variances(fit, group, start, estimate, which)
        passed = estimate.passed(times)
        value, variance = (np.pad(step.T, ((0, 0), (1, 0))).take(passed, axis=1) for step in steps)
        # Once everyone has had an event, survival and risks are known for ever.
        if which == "cumulative_hazard" or estimate.survival[-1:].all():
            value[:, times > self.groups[group].last * (1 + ROUNDING)] = np.nan
        return value, np.where(np.isfinite(value), variance, np.nan)

    def _variances(
        self,
        fit: Fitted[object],
        group: int,
        start: float | None,
        estimate: ProductLimit,
        which: str,
    ) -> Floats:
        if not self.robust:
            return _plain_variances(estimate, which)

        def work() -> Floats:
            spells = rows_of(fit).spells(group, len(estimate.times), fit.options.groups)
            curves = range(1 if which == "survival" else estimate.events.shape[1])
            variances = np.column_stack(
                [
                    jackknife(spells, estimate.at_risk, estimate.events, sensitivity)
                    for sensitivity in (_sensitivity(estimate, which, cause) for cause in curves)
                ]
            )
            lone = spells.unit is not None and len(pd.unique(spells.unit)) == 1
            return variances * np.nan if lone else variances  # one cluster would give exactly 0

        return fit.remember(("jackknife", group, which), work) if start is None else work()

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        """Return the event times; if there are none, the end of follow-up."""
        times = np.unique(np.concatenate([group.estimate.times for group in self.groups]))
        times = times if start is None else times[times > start * (1 + ROUNDING)]
        return times if len(times) else np.array([max(start or 0, *(g.last for g in self.groups))])

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        if which == "hazard":
            raise ArgumentError(
                "A Kaplan-Meier curve has no hazard between its events. Ask for "
                'which="cumulative_hazard", or fit sg.pwe for rates.'
            )

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        groups = np.unique(self.groups_of(people.rows)[unknown.any(axis=1)])
        return self.ended(people.fit.timeline, groups)

    def ended(self, timeline: Timeline, groups: Ints) -> str:
        """Say that some groups' curves are not known after their follow-up."""
        ends = (
            f"{when(timeline, self.groups[group].last)} for {name}"
            for group, name in zip(groups, self.names(groups), strict=True)
        )
        return f"a curve after its follow-up, so it is NaN. That ends at {joined(ends, 6, '; ')}."


def when(timeline: Timeline, time: float) -> str:
    """Write a time for a message."""
    return timeline.calendar.date(time) if timeline.dates else f"{time:.6g}"
