"""Tests that every coefficient is 0: the likelihood ratio, Wald's and the score test."""

import numpy as np

from survglm._base import Floats, Ints, null_space, one_thread
from survglm._inference import Fitted
from survglm._models.cox.likelihood import partial_likelihood

Tests = dict[str, tuple[float, int]]
"""Each test's statistic and degrees of freedom, by name. NaN if the test does not exist."""


@one_thread()
def overall_tests(fit: Fitted[object]) -> Tests:
    """Test a fit against no covariates, in the user's strata even if a coefficient is infinite."""
    if not fit.rank:
        return {}
    limit = partial_likelihood(fit.solution)
    objective = type(limit)(limit.data, limit.ties)
    coefficients, clusters = fit.estimates.coefficients, fit.grouping()
    zero = np.zeros(len(coefficients.names))
    kept = np.setdiff1d(np.arange(len(zero)), coefficients.aliased)
    llf, score, variance = objective.derivatives(zero)
    if clusters is not None:
        totals = clusters.independent(objective.cluster_scores(zero, clusters))
        variance = totals.T @ totals
    statistics = {}
    if not fit.pseudo:
        name = "Likelihood ratio" + ("" if clusters is None else " (ignores clusters)")
        statistics[name] = max(2 * (fit.llf - llf), 0.0) if fit.converged else np.nan
    wald, lagrange = ("Wald", "Score") if clusters is None else ("Robust Wald", "Robust score")
    ordinary = fit.converged and not coefficients.recession.size
    statistics[wald] = _chi2(coefficients.point, coefficients.cov, kept) if ordinary else np.nan
    statistics[lagrange] = _chi2(score, variance, kept)
    return {name: (float(statistic), len(kept)) for name, statistic in statistics.items()}


def _chi2(value: Floats, variance: Floats, kept: Ints) -> float:
    """Return the quadratic form; NaN if the variance is singular, as with too few clusters."""
    if not np.isfinite(variance).all() or len(null_space(variance, kept).dropped):
        return np.nan
    return float(value[kept] @ np.linalg.solve(variance[np.ix_(kept, kept)], value[kept]))
