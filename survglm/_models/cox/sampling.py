"""The sampling variance of a weighted baseline, by the infinitesimal jackknife (Lin 2000).

A unit moves a curve in two ways: through its score, which moves the coefficients, and by a(t),
through the jumps at fixed coefficients. The variance adds up the squares of the whole move.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, patterns
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import ROUNDING, Clusters
from survglm._inference import Fitted, homes_of, penalised_scores
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.influence import RowInfluence
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.steps import Steps
from survglm._models.cox.sums import RiskSetSums, Sums
from survglm._storage import stored


@stored("sampled cox curves")
@dataclass(frozen=True, eq=False)
class SampledCurves(CoxCurves):
    """Step curves whose errors allow for sampling weights, and for any clusters."""

    def steps_of(self, fit: Fitted[CurveModel], start: float | None = None) -> Steps:
        """Return the steps for a curve from ``start``. Those from a new start need the rows."""
        counted = self.baseline.times > (-1.0 if start is None else start * (1 + ROUNDING))
        key = "sampled steps", int((~counted).sum())
        return fit.remember(key, lambda: _sandwich(self.baseline, fit, counted * 1.0))

    def influence(self, fit: Fitted[CurveModel]) -> RowInfluence:
        return SampledInfluence(fit)


class SampledInfluence(RowInfluence):
    """How each independent unit of a weighted sample moves the jumps."""

    @cached_property
    def _sums(self) -> tuple[RiskSetSums, Sums]:
        likelihood = partial_likelihood(self._fit.solution)
        risk = likelihood.risk
        likelihood.release()
        return risk, risk.at(self._fit.solution.maximum.point)

    @cached_property
    def _units(self) -> Clusters:
        return stacked_units(self._fit)

    @cached_property
    def scores(self) -> Floats:
        risk, sums = self._sums
        return unit_scores(self._fit, self._units, risk.cluster_scores(sums, self._units))

    def _integrals(self, rates: Floats) -> Floats:
        """Add up, over each episode's sets, its risk times the sets' columns of rates."""
        sums = self._sums[1]
        return sums.members.integrals(rates) * sums.risk[:, None]

    def moves(self, added: Floats) -> Floats:
        risk, sums = self._sums
        fall, rise = jump_shares(risk, sums)
        moves = -self._integrals(added * fall[:, None])
        moves[risk.sets.events] += added[risk.event_set] * rise[:, None]
        return self._units.independent(risk.by_cluster(moves, self._units))


def _sandwich(steps: Steps, fit: Fitted[CurveModel], counted: Floats) -> Steps:
    """Take the derivatives of the ``counted`` jumps by each unit's weight."""
    likelihood, top = partial_likelihood(fit.solution), fit.solution.maximum
    risk, units = likelihood.risk, stacked_units(fit)
    sets, sums = risk.sets, risk.at(top.point)
    scores = unit_scores(fit, units, risk.cluster_scores(sums, units))
    likelihood.release()

    jumps, rise = counted * steps.jumps, np.zeros(len(sets.rows))
    fall, rise[sets.events] = jump_shares(risk, sums)
    fall, rise = fall * jumps, rise * jumps[sets.last]

    # a(t) is a constant plus a multiple of ``fallen``, and both change only at entry and exit.
    fallen = _running(fall[:, None], sets.stratum)[:, 0]
    entering = np.column_stack([sums.risk * (fallen - fall)[sets.first], -sums.risk])
    leaving = np.column_stack([rise - sums.risk * fallen[sets.last], sums.risk])
    unit = np.tile(units.codes[sets.rows], 2)
    changes = np.vstack([entering, leaving]) * units.independent(np.ones(units.size))[unit, None]
    basis = np.column_stack([np.ones(len(sets)), fallen])
    when = np.append(sets.first, sets.last)
    moments = running_moments(basis, sets.stratum, when, unit, changes, scores)
    return with_moments(steps, fit.solution, scores, *moments)


def stacked_units(fit: Fitted[CurveModel]) -> Clusters:
    """Return the independent unit of each row in the risk sets."""
    units = fit.grouping()
    assert units is not None
    return partial_likelihood(fit.solution).data.units(units)


def unit_scores(fit: Fitted[CurveModel], units: Clusters, totals: Floats) -> Floats:
    """Return the rows of the sandwich, times the root: the units', then any for a penalty."""
    if fit.smoothing is None:
        return units.independent(totals) @ fit.solution.maximum.root
    homes = homes_of(fit.predictors[0].design, fit.observations, fit.grouping() or units)
    return penalised_scores(fit.solution, units, totals, homes)


def jump_shares(risk: RiskSetSums, sums: Sums) -> tuple[Floats, Floats]:
    """Return the share of each set's jump that a unit of risk takes, and that each event adds."""
    hazard, events, own = risk.by_set(sums, 1), risk.sets.events, risk.event_set
    spared = sums.risk[events] * (risk.by_set(sums, 2, 1) / hazard)[own]
    return risk.by_set(sums, 2) / hazard, risk.weights[events] / risk.counts[own] + spared


def running_moments(
    basis: Floats, part: Ints, when: Ints, unit: Ints, changes: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """Return, at each set t, the sums over units of a(t)**2 and of a(t) * ``scores``.

    A unit's a(t) is ``basis[t]`` times the sum of its ``changes`` so far in the ``part`` of t.
    ``when`` is the set of each change. No array of units by sets is made.
    """
    order = np.argsort(when, kind="stable")
    when, unit, changes = when[order], unit[order], changes[order]
    after = _running(changes, patterns([unit, part[when]], len(unit)).codes)
    partners = [*(2 * after - changes).T, *scores[unit].T]  # as a**2 - (a - c)**2 = c (2a - c)
    variance, covariance = np.zeros(len(basis)), np.zeros((len(basis), scores.shape[1]))
    for function, change in zip(basis.T, changes.T, strict=True):
        added = np.column_stack([np.bincount(when, change * v, len(basis)) for v in partners])
        totals = _running(added, part) * function[:, None]
        variance += np.einsum("ij,ij->i", totals[:, : basis.shape[1]], basis)
        covariance += totals[:, basis.shape[1] :]
    return variance, covariance


def with_moments(
    steps: Steps, solution: Solution, scores: Floats, variance: Floats, covariance: Floats
) -> Steps:
    """Give steps the `running_moments` of their influence. ``scores`` are times the fit's root.

    The baseline's regression on the coefficients joins the ``slopes``, and the ``variances`` keep
    what is left, so that the delta method gives the whole sandwich.
    """
    if not np.isfinite(scores).all():
        return replace(steps, variances=steps.variances * np.nan)
    regression = covariance @ np.linalg.pinv(scores.T @ scores, 1e-12)
    left = np.maximum(variance - np.einsum("ij,ij->i", regression, covariance), 0.0)
    totals = np.column_stack([left, regression @ np.linalg.pinv(solution.maximum.root)])
    added = np.diff(totals, axis=0, prepend=0.0)
    added[steps.start] = totals[steps.start]
    shifts = solution.coefficients.slopes_for_user(added[:, 1:].copy())
    return replace(steps, variances=added[:, 0], slopes=steps.slopes - shifts)


def _running(columns: Floats, group: Ints) -> Floats:
    return pd.DataFrame(columns).groupby(group, sort=False).cumsum().to_numpy()
