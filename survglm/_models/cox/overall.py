"""Tests that every coefficient is 0: the likelihood ratio, Wald's and the score test."""

import numpy as np

from survglm._base import Floats, Ints, null_space, one_thread
from survglm._fitting import penalty_gram
from survglm._inference import Fitted
from survglm._models.cox.likelihood import partial_likelihood

Tests = dict[str, tuple[float, float]]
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
    llf, score, information = objective.derivatives(zero)
    variance = information
    if clusters is not None:
        totals = clusters.independent(objective.cluster_scores(zero, clusters))
        variance = totals.T @ totals
    tests: Tests = {}
    if not fit.pseudo:
        name = "Likelihood ratio" + ("" if clusters is None else " (ignores clusters)")
        ratio = float(max(2 * (fit.llf - llf), 0.0)) if fit.converged else np.nan
        tests[name] = ratio, len(kept) if fit.smoothing is None else _reference_df(fit)
    wald, lagrange = ("Wald", "Score") if clusters is None else ("Robust Wald", "Robust score")
    if fit.smoothing is not None:
        # The fit's own penalty was chosen to suit the outcomes, and would double the test's size.
        penalty = penalty_gram(limit.data.design.smooths, len(zero), information)
        return tests | {lagrange: _penalised_score(score, variance, information + penalty, kept)}
    ordinary = fit.converged and not coefficients.recession.size
    statistic = _chi2(coefficients.point, coefficients.cov, kept) if ordinary else np.nan
    return tests | {
        wald: (statistic, len(kept)),
        lagrange: (_chi2(score, variance, kept), len(kept)),
    }


def _reference_df(fit: Fitted[object]) -> float:
    """Return the trace of 2F - FF, which is the mean of the likelihood ratio under the null."""
    assert fit.smoothing is not None
    return max(fit.edf + sum(smooth.edf1 - smooth.edf for smooth in fit.smoothing.smooths), 1.0)


def _penalised_score(
    score: Floats, variance: Floats, penalised: Floats, kept: Ints
) -> tuple[float, float]:
    """Scale u'(H + S)^-1 u to the chi-squared law with its mean and variance (Satterthwaite)."""
    if not len(kept) or len(null_space(penalised, kept).dropped):
        return np.nan, len(kept)
    block = np.ix_(kept, kept)
    solved = np.linalg.solve(penalised[block], np.column_stack([score[kept], variance[block]]))
    mean, squares = np.trace(solved[:, 1:]), np.sum(solved[:, 1:] * solved[:, 1:].T)
    return float(score[kept] @ solved[:, 0] * mean / squares), float(mean**2 / squares)


def _chi2(value: Floats, variance: Floats, kept: Ints) -> float:
    """Return the quadratic form; NaN if the variance is singular, as with too few clusters."""
    if not np.isfinite(variance).all() or len(null_space(variance, kept).dropped):
        return np.nan
    return float(value[kept] @ np.linalg.solve(variance[np.ix_(kept, kept)], value[kept]))
