"""Cumulative incidence from Fine and Gray's model, with the sandwich's errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._curves import Averages, Curve, CurveModel, Mixtures, NewPeople
from survglm._fitting import Solution
from survglm._followup import ROUNDING, Clusters
from survglm._inference import Fitted
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.fine_gray_likelihood import WeightedLikelihood
from survglm._models.cox.influence import RowInfluence
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.sampling import running_moments, with_moments
from survglm._models.cox.steps import Steps
from survglm._storage import stored
from survglm.errors import ArgumentError


@stored("fine-gray curves")
@dataclass(frozen=True, eq=False)
class IncidenceCurves(CoxCurves):
    """One cause's step curves. ``first_event`` is the time of the first event of any cause."""

    first_event: float = 0.0

    quantities = ("risk", "cumulative_hazard")  # type: ignore[assignment]

    @classmethod
    def of(cls, solution: Solution, steps: type[Steps] = Steps) -> "IncidenceCurves":
        """Estimate the baselines at a maximum."""
        likelihood, plain = solution.objective, CoxCurves.of(solution, steps)
        assert isinstance(likelihood, WeightedLikelihood)
        episodes = likelihood.competing.follow.episodes
        baseline = _with_sandwich(plain.baseline, solution, likelihood)
        first = float(episodes.exit[episodes.status > 0].min())
        return cls(baseline, plain.strata, plain.ends, first_event=first)

    @property
    def ratio_note(self) -> str:
        return "These are subdistribution hazard ratios, not cause-specific ones."

    def influence(self, fit: Fitted[CurveModel]) -> RowInfluence:
        return _IncidenceInfluence(fit, self.baseline)

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        self._require_early(start)
        return super().curve(people, times, start, which)

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        self._require_early(start)
        return super().averages(people, mix, times, start, which)

    def _require_early(self, start: float | None) -> None:
        if start is not None and start * (1 + ROUNDING) >= self.first_event:
            raise ArgumentError(
                "Fine and Gray's model does not say who is free of all causes at a later time, so "
                "given= must come before the first event. To start later, fit with window=."
            )

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        if which in ("survival", "hazard"):
            raise ArgumentError(
                f"Fine and Gray's model gives one cause's cumulative incidence, and no {which}. "
                'Ask for which="risk", or fit sg.pwe with causes= to model every cause.'
            )


def _with_sandwich(steps: Steps, solution: Solution, likelihood: WeightedLikelihood) -> Steps:
    """Give the baseline the variance of its influence function, in place of a martingale's."""
    scores, basis, when, unit, changes = _expanded(steps, solution)
    moments = running_moments(basis, likelihood.sets.stratum, when, unit, changes, scores)
    return with_moments(steps, solution, scores, *moments)


def _expanded(steps: Steps, solution: Solution) -> tuple[Floats, Floats, Ints, Ints, Floats]:
    """Return the units' scores, and their influence in the form that `running_moments` takes."""
    likelihood, top = solution.objective, solution.maximum
    assert isinstance(likelihood, WeightedLikelihood)
    follow = likelihood.competing.follow
    units = follow.people() if likelihood.groups is None else follow.clusters(likelihood.groups)
    scores = units.independent(likelihood.cluster_scores(top.point, units)) @ top.root
    influence = _BaselineInfluence(likelihood, top.point, units)
    parts = map(slice, steps.start, [*steps.start[1:], len(steps.times)])
    basis, when, unit, changes = map(np.concatenate, zip(*map(influence.of, parts), strict=True))
    basis *= (steps.jumps / influence.hazard)[:, None]  # the steps are at a part's mean covariates
    return scores, basis, when, unit, changes


class _IncidenceInfluence(RowInfluence):
    """Turns each unit's influence on the cumulative baseline into that on sums of its jumps."""

    in_slopes = True

    def __init__(self, fit: Fitted[CurveModel], steps: Steps) -> None:
        super().__init__(fit)
        self._steps = steps

    @cached_property
    def _expansion(self) -> tuple[Floats, Floats, Ints, Ints, Floats]:
        found = _expanded(self._steps, self._fit.solution)
        partial_likelihood(self._fit.solution).release()
        return found

    @property
    def scores(self) -> Floats:
        return self._expansion[0]

    def moves(self, added: Floats) -> Floats:
        (scores, basis, when, unit, changes), steps = self._expansion, self._steps
        # Summing by parts: a weight on each jump is a difference of weights on the totals.
        weights, ends = added / steps.jumps[:, None], np.append(steps.start[1:], len(basis))
        on_totals = -np.diff(weights, axis=0, append=0.0)
        on_totals[ends - 1] = weights[ends - 1]
        moves, shape = np.zeros((len(scores), added.shape[1])), (len(scores), len(basis))
        for function, change in zip(basis.T, changes.T, strict=True):
            tails = on_totals * function[:, None]
            for part in np.split(tails, steps.start[1:]):
                part[::-1] = np.cumsum(part[::-1], axis=0)
            moves += sparse.coo_array((change, (unit, when)), shape) @ tails
        return moves


class _BaselineInfluence:
    """Each unit's influence on the cumulative baseline at every time, at fixed coefficients.

    A row's influence is a combination of four functions of time, whose coefficients change only
    at its entry and its exit. So running sums give its moments, with no array of rows by times.
    """

    def __init__(self, likelihood: WeightedLikelihood, beta: Floats, units: Clusters) -> None:
        risk, self._sets, self._observed = likelihood.risk, likelihood.sets, likelihood.observed
        sums, rows, size = risk.at(beta), self._observed.grid.rows, len(likelihood.stratum)
        self.hazard, self._noise = risk.by_set(sums, 1), risk.by_set(sums, 2)
        self._jump = self.hazard / risk.counts
        ratio = np.zeros(size)
        ratio[self._sets.rows] = sums.risk / risk.weights
        self._ratio, self._part = ratio[rows], likelihood.stratum[rows]
        self._status = likelihood.competing.follow.episodes.status[rows]
        self._unit = units.codes[rows]
        self._weight = self._observed.weights * units.independent(np.ones(units.size))[self._unit]

    def of(self, part: slice) -> tuple[Floats, Ints, Ints, Floats]:
        """Return the functions at a part's sets, and each change with its set and its unit."""
        grid, place = self._observed.grid, self._sets.place[part]
        span = slice(*np.searchsorted(grid.stratum, grid.stratum[place[0]] + np.arange(2)))
        rows = slice(*np.searchsorted(grid.last, [span.start, span.stop]))
        basis, entering, leaving = self._expansion(part, span, rows)
        changes = np.vstack([entering, leaving]) * np.tile(self._weight[rows], 2)[:, None]
        # A change counts from the first set that is not before it.
        when = part.start + np.searchsorted(place, np.append(grid.first[rows], grid.last[rows]))
        unit, counts = np.tile(self._unit[rows], 2), when < part.stop
        return basis[place - span.start], when[counts], unit[counts], changes[counts]

    def _expansion(self, part: slice, span: slice, rows: slice) -> tuple[Floats, Floats, Floats]:
        """Return the functions over a stratum's grid, and the changes at entries and at exits."""
        observed, size = self._observed, span.stop - span.start
        first, last = (at[rows] - span.start for at in (observed.grid.first, observed.grid.last))
        chance, place = observed.chance[span], self._sets.place[part] - span.start
        inside = self._part[rows] == self._sets.stratum[part.start]
        ratio, status = self._ratio[rows] * inside, self._status[rows] * inside
        noise, jump = (np.bincount(place, v[part], size) for v in (self._noise, self._jump))
        # Per unit of risk, a row lowers the baseline by `plain` while it is at risk, and by
        # `faded` over K at its exit while it lingers.
        plain, faded = np.cumsum(noise), np.cumsum(noise * chance)
        lingering = ratio * (status > 1) / chance[last]
        joining = np.bincount(last, lingering * observed.weights[rows], size)
        # Up to t, the baseline's slope by log K is the first column plus faded(t) times the second.
        own = -noise * chance * (np.cumsum(joining) - joining) - joining * faded
        rate, counted = observed.rates(np.column_stack([own, joining]), span)
        accrued = np.cumsum(rate, axis=0)
        basis = np.column_stack(
            [np.ones(size), faded, plain, accrued[:, 0] + faded * accrued[:, 1]]
        )
        entering = np.column_stack([(rate - accrued)[first], -ratio, np.ones(len(ratio))])
        entering[:, 0] += ratio * (plain - noise)[first]
        leaving = np.column_stack([accrued[last], ratio, -np.ones(len(ratio))])
        leaving[:, :2] += counted[last] * observed.counted[rows, None]
        leaving[:, 0] += (status == 1) * jump[last] - ratio * plain[last] + lingering * faded[last]
        leaving[:, 1] -= lingering
        return basis, entering, leaving
