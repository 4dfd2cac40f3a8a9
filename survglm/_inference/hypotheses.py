"""Wald tests of linear hypotheses, returned as statsmodels' own objects."""

import numpy as np
import patsy
from scipy import linalg, special
from statsmodels.stats.contrast import ContrastResults

from survglm._base import Floats, along, joined, listed, null_space
from survglm._fitting import Coefficients
from survglm.errors import ArgumentError, SurvglmError


def separate_tests(
    coefficients: Coefficients, params: Floats, hypotheses: object
) -> ContrastResults:
    """Test each hypothesis by its z statistic."""
    _, effect, null, cov = _contrasts(coefficients, params, hypotheses)
    sd = np.sqrt(np.diag(cov))
    return ContrastResults(
        effect=effect, statistic=(effect - null) / sd, sd=sd, df_denom=np.inf, distribution="norm"
    )


def joint_test(
    coefficients: Coefficients, params: Floats, hypotheses: object, scalar: bool
) -> ContrastResults:
    """Test all hypotheses by one chi-squared statistic. Redundant ones add no degree of freedom."""
    rows, effect, null, _ = _contrasts(coefficients, params, hypotheses)
    kept, _, redundancies = null_space(rows @ rows.T)
    if along(null[None], redundancies).any():
        raise ArgumentError(f"The hypotheses {hypotheses!r} contradict one another.")
    # The same hypotheses, made orthogonal in the solver's terms: those on a cubic are nearly one.
    errors = np.sqrt(np.diag(coefficients.cov))
    errors = np.where(errors > 0, errors, 1.0)
    basis, triangle = np.linalg.qr((coefficients.centred(rows[kept]) * errors).T)
    cov = basis.T @ np.nan_to_num(coefficients.cov / np.outer(errors, errors)) @ basis
    if np.linalg.eigvalsh(cov).min() < 1e-11:
        raise SurvglmError(
            f"These {len(kept)} hypotheses have no joint Wald test, because their covariance is "
            "singular: there are too few clusters, or the terms are nearly collinear. "
            "Test fewer at once."
        )
    gap = linalg.solve_triangular(triangle, (effect - null)[kept], trans="T")
    chi2 = float(gap @ np.linalg.solve(cov, gap))
    result = ContrastResults(
        statistic=chi2 if scalar else np.array([[chi2]]),
        df_denom=len(kept),
        distribution="chi2",
        distargs=(len(kept),),
    )
    result.pvalue = np.float64(special.chdtrc(len(kept), chi2))
    return result


def _contrasts(
    coefficients: Coefficients, params: Floats, hypotheses: object
) -> tuple[Floats, Floats, Floats, Floats]:
    names = coefficients.names
    if isinstance(hypotheses, list | tuple | str) and not hypotheses:
        raise ArgumentError(f"No hypothesis was given. The coefficients are {listed(names, 30)}.")
    if isinstance(hypotheses, list) and all(isinstance(text, str) for text in hypotheses):
        hypotheses = ", ".join(hypotheses)
    if isinstance(hypotheses, str):
        hypotheses = hypotheses.replace("`", "")
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError) as error:
        raise ArgumentError(
            f"Cannot read the hypothesis {hypotheses!r}: {str(error).splitlines()[0]}. "
            f"The coefficients are {listed(names, 30)}."
        ) from error
    rows = constraint.coefs
    if not rows.any(axis=1).all():
        raise ArgumentError(f"Every hypothesis must involve a coefficient, unlike {hypotheses!r}.")
    effect = coefficients.values(rows, drop_aliased=True)
    used = ~np.isnan(np.diag(coefficients.cov))
    used[coefficients.no_error] = False
    lacking = ~np.isfinite(effect) | rows[:, ~used].any(axis=1)
    if lacking.any():
        at_fault = rows[lacking].any(axis=0) & (~np.isfinite(params) | ~used)
        raise SurvglmError(
            f"No Wald test exists for {joined(np.array(names)[at_fault])}: aliased, infinite, "
            "fixed or on a boundary. Compare models by their likelihoods with sg.anova instead."
        )
    return rows, effect, constraint.constants[:, 0], coefficients.covariance(rows, effect)
