"""Net survival by group, with its variances, for prediction."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from survglm._base import Floats, Ints, warn
from survglm._curves import Averages, Mixtures, NewPeople
from survglm._followup import ROUNDING
from survglm._inference import Fitted
from survglm._models.empirical.averages import mixed
from survglm._models.empirical.pohar_perme import NetEstimate, NetRows
from survglm._models.empirical.step_curves import StepCurves, rows_of, share_units
from survglm._storage import stored
from survglm.errors import InferenceWarning

_WORK, _FEWEST = 4_000_000, 24
"""The jackknife visits every row at each time. It does so at `_WORK` / rows times, or `_FEWEST`."""


class HasNetRows(Protocol):
    """A model that holds its rows with their weights."""

    _net_rows: list[NetRows]


@stored("net curves")
@dataclass(frozen=True, eq=False)
class NetCurves(StepCurves):
    """Pohar Perme's curves. ``groups`` holds the counts, and the curves for all causes."""

    net: list[NetEstimate]

    log_limits = False

    def at(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None, which: str
    ) -> tuple[Floats, Floats]:
        net, product = self.net[group], which != "cumulative_hazard"
        value, first = net.hazard(times, start, product), net.first(start)
        variance = np.append(0.0, np.cumsum(net.variance[first:]))
        if self.robust:
            variance[1:] *= self._design_effects(fit, group, start, product)
        variance = variance[np.maximum(net.passed(times) - first, 0)]
        value[(times > self.groups[group].last * (1 + ROUNDING)) & np.isfinite(value)] = np.nan
        return value[None], np.where(np.isfinite(value), variance, np.nan)[None]

    def _design_effects(
        self, fit: Fitted[object], group: int, start: float | None, product: bool
    ) -> Floats:
        """Return the jackknife's variance over Pohar Perme's, as of the last death by each knot.

        Where both rows and deaths are many, it is interpolated between some of the deaths.
        """
        net, first = self.net[group], self.net[group].first(start)
        deaths = first + np.flatnonzero(net.variance[first:])
        if not len(deaths):
            return np.ones(len(net.times) - first)

        def work() -> Floats:
            most = max(_FEWEST, _WORK // len(rows_of(fit).members[group]))
            chosen = np.arange(len(deaths))
            if len(deaths) > most:  # evenly among the deaths, and more densely at both ends
                spread = np.sin(np.linspace(0, np.pi / 2, most)) ** 2 * (len(deaths) - 1)
                chosen = np.unique(spread.round().astype(np.intp))
            scores = _unit_scores(fit, group, start, deaths[chosen] + 1, product)
            ratios = np.array([each[0] @ each[0] for each in scores])
            ratios /= np.cumsum(net.variance[deaths])[chosen]
            return np.interp(np.arange(len(deaths)), chosen, ratios)

        ratios = fit.remember(("design effects", group, product), work) if start is None else work()
        return np.append(1.0, ratios)[np.cumsum(net.variance[first:] > 0)]

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        fit, (times, place) = people.fit, np.unique(times, return_inverse=True)

        def own(group: int) -> tuple[Floats, Floats]:
            value, variance = self.natural(fit, group, times, start, which)
            return value[0, place], variance[0, place]

        def between(one: int, other: int) -> Floats:
            return self._covariance(fit, one, other, times, start, which)[place]

        shared = self.robust and len(self.groups) > 1 and share_units(fit)
        return mixed(self.groups_of(people.rows), mix, own, between if shared else None)

    def _areas(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None
    ) -> tuple[Floats, Floats]:
        net = self.net[group]
        value = net.areas(times, start)
        if self.robust:
            variance = self._covariance(fit, group, group, times, start, "restricted_mean")
        else:  # each step of the hazard moves all the area after it
            first = net.first(start)
            before, steps = net.areas(net.times[first:], start), net.variance[first:]
            passed = np.maximum(net.passed(times) - first, 0)
            sums = [np.append(0.0, np.cumsum(steps * before**k))[passed] for k in range(3)]
            variance = np.maximum(value**2 * sums[0] - 2 * value * sums[1] + sums[2], 0.0)
        unknown = np.isfinite(net.hazard(times, start))
        value[unknown & (times > self.groups[group].last * (1 + ROUNDING))] = np.nan
        return value[None], np.where(np.isfinite(value), variance, np.nan)[None]

    def _covariance(
        self,
        fit: Fitted[object],
        one: int,
        other: int,
        times: Floats,
        start: float | None,
        which: str,
    ) -> Floats:
        """Return the jackknife's covariance of two groups' curves, at sorted times."""
        if not fit.has_data:
            warn(
                "These results have no standard errors or limits, because the jackknife needs the "
                "data, which remove_data() took out. The estimates stand.",
                InferenceWarning,
            )
            return np.full(len(times), np.nan)
        own = self._slopes(fit, one, times, start, which)
        if one == other:
            return np.array([each @ each for each in own])
        pairs = zip(own, self._slopes(fit, other, times, start, which), strict=True)
        return np.array([first @ second for first, second in pairs])

    def _slopes(
        self, fit: Fitted[object], group: int, times: Floats, start: float | None, which: str
    ) -> Iterator[Floats]:
        """Yield, time by time, each unit's derivative of a curve, apart from its sign."""
        net, product = self.net[group], which != "cumulative_hazard"
        ends = net.passed(times)
        if which == "restricted_mean":
            scores = _unit_scores(fit, group, start, ends, True, net.areas(net.times, start))
            for area, each in zip(net.areas(times, start), scores, strict=True):
                yield area * each[0] - each[1]
            return
        deaths = np.append(0, np.flatnonzero(net.variance) + 1)  # as in `at`, up to the last death
        ends = deaths[np.searchsorted(deaths, ends, "right") - 1]
        slopes = np.exp(-net.hazard(times, start)) if product else np.ones(len(times))
        for slope, each in zip(slopes, _unit_scores(fit, group, start, ends, product), strict=True):
            yield slope * each[0]


def _unit_scores(
    fit: Fitted[object],
    group: int,
    start: float | None,
    ends: Ints,
    product: bool,
    factors: Floats | None = None,
) -> Iterator[Floats]:
    """Add up `NetRows.scores` by cluster or person, so that their squares sum to a variance."""
    data = rows_of(fit)
    units = data.units(fit.options.groups)
    codes = units.codes[data.members[group].row]
    lone = np.nan if units.name is not None and not np.ptp(codes) else 1.0
    for scores in (
        cast(HasNetRows, fit.model)._net_rows[group].scores(start, ends, product, factors)
    ):
        yield lone * np.array(
            [units.independent(np.bincount(codes, s, units.size)) for s in scores]
        )
