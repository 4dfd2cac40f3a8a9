"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen curves with their variances, for prediction."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol, cast

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, warn
from survglm._curves import Averages, Curve, Mixtures, NewPeople, StepGrid
from survglm._followup import ROUNDING, Timeline
from survglm._inference import Fitted
from survglm._models.empirical.averages import mixed
from survglm._models.empirical.group_data import GroupData
from survglm._models.empirical.grouped_curves import GroupedCurves
from survglm._models.empirical.influence import Moves, covariance
from survglm._models.empirical.jackknife import Sensitivity, jackknife, moves
from survglm._models.empirical.product_limit import ProductLimit, greenwood
from survglm._storage import stored
from survglm.errors import InferenceWarning

_BLOCK = 1 << 15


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


def _read(steps: Floats, passed: Ints) -> Floats:
    """Return curves by times of the values after so many event times, which are 0 at first."""
    found = np.zeros((steps.shape[1], len(passed)))
    found[:, passed > 0] = steps[passed[passed > 0] - 1].T
    return found


def _plain(estimate: ProductLimit, which: str, passed: Ints) -> Floats:
    """`_read` the cumulative hazard and Aalen's variance, or else -log survival and Greenwood's."""
    sums = np.empty((2, passed.max(initial=0)))
    for first in range(0, sums.shape[1], _BLOCK):
        some = slice(first, min(first + _BLOCK, sums.shape[1]))
        events, at_risk = estimate.events[some, 0], estimate.at_risk[some]
        if which == "cumulative_hazard":
            sums[:, some] = events / at_risk, events / at_risk**2
        else:
            sums[0, some], sums[1, some] = greenwood(events, at_risk)
    return _read(np.cumsum(sums, axis=1, out=sums).T, passed)[:, None]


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


def _natural(estimate: ProductLimit, which: str, cause: int) -> Sensitivity:
    """As `_sensitivity`, for survival or a risk itself."""
    slopes, loadings = _sensitivity(estimate, which, cause)
    if which == "survival":
        loadings = -estimate.survival[:, None]
    elif which == "risk":
        loadings = np.column_stack([np.ones(len(slopes)), -estimate.incidence[:, cause]])
    return Sensitivity(slopes, loadings)


def share_units(fit: Fitted[object]) -> bool:
    """Say whether a person or a cluster is in more than one group, or may be."""

    def work() -> bool:
        data = rows_of(fit)
        units = data.units(fit.options.groups)
        if units.name is None:
            return False
        found = np.concatenate([pd.unique(units.codes[rows.row]) for rows in data.members])
        return len(pd.unique(found)) < len(found)

    return (
        fit.remember("shared units", work)
        if fit.has_data
        else bool(fit.worked_out.get("shared units", True))
    )


def lack_of_rows(shape: tuple[int, ...]) -> Floats:
    """Warn that variances need the rows, and return missing ones."""
    warn(
        "These results have no standard errors or limits, because the jackknife needs the data, "
        "which remove_data() took out. The estimates stand.",
        InferenceWarning,
    )
    return np.full(shape, np.nan)


@stored("step curves")
@dataclass(frozen=True, eq=False)
class StepCurves(GroupedCurves[GroupCurve]):
    """A curve for each group. It has no parameters, so all its variance is the `Curve`'s own.

    Attributes
    ----------
    robust : whether the variance is the jackknife's.
    """

    robust: bool

    quantities = ("survival", "risk", "cumulative_hazard")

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
        passed = estimate.passed(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.robust:
                value = _read(_values(estimate, which), passed)
                variance = _read(self._variances(fit, group, start, estimate, which), passed)
            else:
                value, variance = _plain(estimate, which, passed)
        # Once everyone has had an event, survival and risks are known for ever.
        if which == "cumulative_hazard" or estimate.survival[-1:].all():
            value[:, times > self.groups[group].last * (1 + ROUNDING)] = np.nan
        return value, np.where(np.isfinite(value), variance, np.nan)

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        fit, (times, place) = people.fit, np.unique(times, return_inverse=True)
        kept = 0 if fit.timeline.causes is None or which == "survival" else slice(None)

        def own(group: int) -> tuple[Floats, Floats]:
            value, variance = self.natural(fit, group, times, start, which)
            return value[kept][..., place], variance[kept][..., place]

        @cache
        def moved(group: int) -> list[Moves]:
            return self._moves(fit, group, times, start, which)

        def between(one: int, other: int) -> Floats:
            if not fit.has_data:
                return lack_of_rows(own(one)[0].shape)
            return np.array(list(map(covariance, moved(one), moved(other))))[kept][..., place]

        shared = self.robust and len(self.groups) > 1 and share_units(fit)
        return mixed(self.groups_of(people.rows), mix, own, between if shared else None)

    def natural(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None, which: str
    ) -> tuple[Floats, Floats]:
        """As `at`, on the quantity's own scale, and also for restricted means at sorted times."""
        if which == "restricted_mean":
            return self._areas(fit, group, times, start)
        value, variance = self.at(fit, group, times, start, which)
        if which == "cumulative_hazard":
            return value, variance
        free = np.exp(-value)
        return free if which == "survival" else -np.expm1(-value), variance * free**2

    def _areas(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None
    ) -> tuple[Floats, Floats]:
        """Return the event-free time, or the time lost to each cause, and its variance."""
        estimate = self.groups[group].estimate.after(start)
        grid = StepGrid(estimate.times, fit.timeline.start(start), times, area=True)
        if fit.timeline.causes is None:
            levels = np.append(1.0, estimate.survival)[grid.needed, None]
        else:
            levels = np.pad(estimate.incidence, ((1, 0), (0, 0)))[grid.needed]
        value = grid.read(levels).T
        if not self.robust:  # where the curve falls to 0, no area is left to vary
            steps = np.nan_to_num(greenwood(estimate.events[:, 0], estimate.at_risk)[1])
            variance = grid.covariance(levels[:, 0], levels[:, 0], steps)[None]
        elif fit.has_data:
            found = self._moves(fit, group, times, start, "restricted_mean")
            variance = np.maximum([covariance(each, each) for each in found], 0.0)
        else:
            variance = lack_of_rows(value.shape)
        if estimate.survival[-1:].all():
            value[:, times > self.groups[group].last * (1 + ROUNDING)] = np.nan
        return value, np.where(np.isfinite(value), variance, np.nan)

    def _moves(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None, which: str
    ) -> list[Moves]:
        """Return each unit's derivative of each of a group's curves, at some sorted times."""
        estimate, area = self.groups[group].estimate.after(start), which == "restricted_mean"
        grid = StepGrid(estimate.times, fit.timeline.start(start), times, area)
        if area:
            which = "survival" if fit.timeline.causes is None else "risk"
        spells = rows_of(fit).spells(group, len(estimate.times), fit.options.groups)
        lone = spells.unit is not None and len(pd.unique(spells.unit)) == 1
        found = []
        for cause in range(1 if which == "survival" else estimate.events.shape[1]):
            with np.errstate(divide="ignore", invalid="ignore"):
                curve = _natural(estimate, which, cause)
            each = moves(spells, estimate.at_risk, estimate.events, curve).read(grid)
            found.append(each._replace(loadings=each.loadings * np.nan) if lone else each)
        return found

    def _variances(
        self,
        fit: Fitted[object],
        group: int,
        start: float | None,
        estimate: ProductLimit,
        which: str,
    ) -> Floats:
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
