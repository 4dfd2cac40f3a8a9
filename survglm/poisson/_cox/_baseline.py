"""Cumulative hazards from a Cox fit, with errors that allow for the estimated coefficients."""

from dataclasses import dataclass

import numpy as np

from survglm._arrays import Floats, Ints
from survglm.inference._coefficients import Coefficients
from survglm.poisson._cox._solver import Solution
from survglm.timeline._axis import ROUNDING


@dataclass(frozen=True, eq=False)
class Steps:
    """The jumps of the hazard at each event time, for the mean covariates of a part of the data.

    A part is a stratum, or a piece of one if a coefficient is infinite. Measuring from a part's
    own mean shows which predictions it determines.

    Attributes
    ----------
    stratum, start, mean : for each part; its sets are those from ``start`` to the next one's.
    times, jumps, variances, slopes : for each set. ``slopes`` is minus the jump's gradient,
        in the solver's terms.
    """

    stratum: Ints
    start: Ints
    mean: Floats
    times: Floats
    jumps: Floats
    variances: Floats
    slopes: Floats

    @classmethod
    def of(cls, solution: Solution) -> "Steps":
        """Use Breslow's estimator, or its counterpart under Efron's rule."""
        likelihood, problem, beta = solution.likelihood, solution.problem, solution.maximum.point
        sets, sums = likelihood.sets, likelihood.sums(beta)
        _, start, part = np.unique(sets.stratum, return_index=True, return_inverse=True)
        mean = np.add.reduceat(likelihood.mean_sums(sums, 0), start)
        mean /= np.add.reduceat(likelihood.counts, start)[:, None]
        size = np.maximum(problem.matrix.max(axis=0), -problem.matrix.min(axis=0))
        factor = np.exp(mean @ beta - problem.offset_centre)[part]
        jumps = likelihood.by_set(sums, 1) * factor
        slopes = likelihood.mean_sums(sums, 1) * factor[:, None] - mean[part] * jumps[:, None]
        example = sets.rows[sets.events[np.searchsorted(likelihood.event_set, start)]]
        # A column that is constant in a part must keep its exact value there.
        gap = mean - problem.matrix[example]
        gap[np.abs(gap) <= 1e-9 * size] = 0.0
        design, values = problem.conditioning.design, problem.data.covariates.values
        mean = design.matrix({label: values[label][example] for label in design.factors}, len(gap))
        mean += solution.coefficients.slopes_for_user(gap)
        variances = likelihood.by_set(sums, 2) * factor**2
        stratum = problem.data.stratum[example]
        return cls(stratum, start, mean, sets.times, jumps, variances, slopes)

    def event_times(self, stratum: int) -> Floats:
        """Return the event times of a stratum."""
        parts = np.flatnonzero(self.stratum == stratum).tolist()
        return np.unique(np.concatenate([[], *(self.times[self._sets(part)] for part in parts)]))

    def _sets(self, part: int) -> slice:
        return slice(self.start[part], self.start[part + 1] if part + 1 < len(self.start) else None)

    def cumulative(
        self,
        coefficients: Coefficients,
        stratum: int,
        rows: Floats,
        offset: Floats,
        times: Floats,
        given: float | None,
    ) -> tuple[Floats, Floats]:
        """Return people x times of cumulative hazards in one stratum, and their errors."""
        total, variance = np.zeros((2, len(rows), len(times)))
        gradient = np.zeros((*total.shape, rows.shape[1]))
        for part in np.flatnonzero(self.stratum == stratum).tolist():
            sets = self._sets(part)
            limits = np.append(times, -1.0 if given is None else given) * (1 + ROUNDING)
            passed = np.searchsorted(self.times[sets], limits, side="right")
            hazard, noise, slope = (
                _between(values[sets], passed)
                for values in (self.jumps, self.variances, self.slopes)
            )
            gap = rows - self.mean[part]
            gap[np.abs(gap) <= 1e-14 * np.abs(self.mean[part])] = 0.0
            ratio = np.exp(coefficients.values(gap) + offset)[:, None]
            ratio = np.where(hazard > 0, ratio, 0.0)
            with np.errstate(invalid="ignore"):
                total += ratio * hazard
                variance += ratio**2 * noise
                gradient += ratio[..., None] * (
                    coefficients.centred(gap)[:, None] * hazard[:, None] - slope
                )
        with np.errstate(invalid="ignore"):
            variance += np.sum(gradient @ coefficients.cov * gradient, axis=-1)
        return total, np.where(np.isfinite(total), np.sqrt(np.maximum(variance, 0.0)), np.nan)


def _between(values: Floats, passed: Ints) -> Floats:
    """Sum the values from the last of ``passed`` up to each of the others."""
    values, counts = values[passed[-1] :], passed[:-1] - passed[-1]  # earlier jumps may be huge
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])[counts]
