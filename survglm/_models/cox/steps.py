"""The jumps of a Cox baseline, and the cumulative hazards that they add up to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import Curve
from survglm._fitting import Coefficients, Solution
from survglm._followup import ROUNDING
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.risk_sets import RiskSets
from survglm._storage import stored

StratumDesign = Callable[[Ints, int], tuple[Floats, Floats]]
"""For some of the people, and their stratum, the rows and offsets that `Steps` takes."""


@stored("baseline steps")
@dataclass(frozen=True, eq=False)
class Steps:
    """The jumps of the hazard at each event time, for the mean covariates of a part of the data.

    A part is a stratum, or a piece of one if a coefficient is infinite. Measuring from a part's
    own mean shows which predictions it determines.

    Attributes
    ----------
    stratum, start, mean : for each part; its sets are those from ``start`` to the next one's.
    times, jumps, variances, slopes : for each set. ``slopes`` is minus the jump's gradient,
        by the user's coefficients.
    """

    stratum: Ints
    start: Ints
    mean: Floats
    times: Floats
    jumps: Floats
    variances: Floats
    slopes: Floats

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """Use Breslow's estimator, or its counterpart under Efron's rule."""
        likelihood, beta = partial_likelihood(solution), solution.maximum.point
        risk, data, matrix = likelihood.risk, likelihood.data, likelihood.risk.matrix
        sets, sums = risk.sets, risk.at(beta)
        for_user = cls._dense_coefficients(solution).slopes_for_user
        _, start, part = np.unique(cls._parts(sets), return_index=True, return_inverse=True)
        mean = np.add.reduceat(risk.mean_sums(sums, 0), start)
        mean /= np.add.reduceat(risk.counts, start)[:, None]
        # A jump is the events over the risk set's total, and its variance is over that squared.
        factor = np.exp(mean @ beta[risk.dense] - risk.offset_centre)[part]
        jumps, variances = risk.by_set(sums, 1) * factor, risk.by_set(sums, 2) * factor**2
        slopes = risk.mean_sums(sums, 1) * factor[:, None] - mean[part] * jumps[:, None]

        # The mean in the user's columns is reached from one of the part's rows, so that a
        # column that is constant in a part keeps its exact value there.
        event = sets.events[np.searchsorted(risk.event_set, start)]
        example, gap = sets.rows[event], mean - matrix[event]
        gap[np.abs(gap) <= 1e-9 * np.maximum(matrix.max(axis=0), -matrix.min(axis=0))] = 0.0
        values = {label: data.covariates.values[label][example] for label in data.design.factors}
        mean = data.design.matrix(values, len(gap), risk.dense) + for_user(gap)
        stratum = data.stratum[example]
        return cls(stratum, start, mean, sets.times, jumps, variances, for_user(slopes))

    @staticmethod
    def _dense_coefficients(solution: Solution) -> Coefficients:
        """Return coefficients whose transform is that of the columns that the sums hold."""
        coefficients, dense = solution.coefficients, partial_likelihood(solution).dense
        if coefficients.transform is None:
            return coefficients
        return replace(coefficients, transform=coefficients.transform[np.ix_(dense, dense)])

    @staticmethod
    def _parts(sets: RiskSets) -> Ints:
        return sets.stratum

    @property
    def proportional(self) -> bool:
        """Whether each person has one hazard ratio for all the sets of their stratum."""
        return len(np.unique(self.stratum)) == len(self.stratum)

    def sets_of(self, stratum: int) -> Ints:
        """Return the sets of a stratum, part by part."""
        parts = np.flatnonzero(self.stratum == stratum).tolist()
        runs = (np.arange(*self._sets(part).indices(len(self.times))) for part in parts)
        return np.concatenate([np.arange(0), *runs])

    def passed(self, stratum: int, times: Floats, given: float | None) -> Ints:
        """Return the sets of a stratum after ``given``, up to the last of ``times``, in order."""
        after, until = np.array([-1.0 if given is None else given, times.max()]) * (1 + ROUNDING)
        sets = self.sets_of(stratum)
        sets = sets[(after < self.times[sets]) & (self.times[sets] <= until)]
        return sets[np.argsort(self.times[sets], kind="stable")]

    def at_sets(self, sets: Ints) -> tuple[Floats, Floats]:
        """Return the mean that each set's jump is for, and its slopes."""
        return self.mean[np.searchsorted(self.start, sets, side="right") - 1], self.slopes[sets]

    def event_times(self, stratum: int) -> Floats:
        """Return the event times of a stratum."""
        return np.unique(self.times[self.sets_of(stratum)])

    def _sets(self, part: int) -> slice:
        return slice(self.start[part], self.start[part + 1] if part + 1 < len(self.start) else None)

    def mean_and_slope(self, part: int, passed: Ints) -> tuple[Floats, Floats]:
        """Return a part's mean, and its slopes summed from the last of ``passed`` to the others."""
        return self.mean[part], _between(self.slopes[self._sets(part)], passed)

    def cumulative(
        self,
        coefficients: Coefficients,
        stratum: int,
        rows: Floats,
        offset: Floats,
        times: Floats,
        given: float | None,
    ) -> Curve:
        """Return people by times of cumulative hazards in one stratum (Tsiatis 1981)."""
        limits = np.append(times, -1.0 if given is None else given) * (1 + ROUNDING)
        curves = []
        for part in np.flatnonzero(self.stratum == stratum).tolist():
            sets = self._sets(part)
            passed = np.searchsorted(self.times[sets], limits, side="right")
            hazard, noise = (_between(v[sets], passed) for v in (self.jumps, self.variances))
            mean, slope = self.mean_and_slope(part, passed)
            gap = rows - mean
            gap[np.abs(gap) <= 1e-14 * np.abs(mean)] = 0.0
            ratio = np.exp(coefficients.values(gap) + offset)[:, None]
            ratio = np.where(hazard > 0, ratio, 0.0)  # an infinite ratio times no jump is 0
            with np.errstate(invalid="ignore"):
                jacobian = gap[:, None] * hazard[:, None]
                jacobian -= slope
                jacobian *= ratio[..., None]
                curves.append(Curve(ratio * hazard, jacobian, ratio**2 * noise))
        if len(curves) == 1:
            return curves[0]
        total = np.zeros((len(rows), len(times)))  # for a stratum without events
        none = Curve(total, np.zeros((*total.shape, rows.shape[1])), total)
        with np.errstate(invalid="ignore"):
            return Curve._make(map(sum, zip(none, *curves, strict=True)))


def _between(values: Floats, passed: Ints) -> Floats:
    """Sum the values from the last of ``passed`` up to each of the others."""
    values, counts = values[passed[-1] :], passed[:-1] - passed[-1]  # earlier jumps may be huge
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])[counts]
