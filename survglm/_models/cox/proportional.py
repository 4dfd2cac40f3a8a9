"""Score tests of each term's interaction with time, as in Grambsch and Therneau (1994)."""

import numpy as np

from survglm._base import Floats, null_space
from survglm._fitting import Solution
from survglm._followup import ROUNDING, Clusters, FollowUp
from survglm._inference import Fitted
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.empirical import product_limit
from survglm.errors import DataError, SurvglmError

TRANSFORMS = ("km", "rank", "linear", "log")


def transformed_times(follow: FollowUp, times: Floats, time: str) -> Floats:
    """Return one of the `TRANSFORMS` at some times of events."""
    if time == "linear":
        return times
    if time == "log":
        if not times.all():
            raise DataError('There are events at time 0, so time="log" cannot be used.')
        return np.log(times)
    episodes = follow.episodes
    weights = np.ones(len(episodes)) if follow.weights is None else follow.weights
    if time == "rank":  # the mean rank, among all exits, of those at each time
        order = np.argsort(episodes.exit)
        below = np.append(0.0, np.cumsum(weights[order]))
        exits = episodes.exit[order]
        first, last = (np.searchsorted(exits, times * (1 + s * ROUNDING)) for s in (-1, 1))
        return (below[first] + below[np.maximum(last, np.searchsorted(exits, 0, "right"))]) / 2
    # As in R, the curve pools the strata, and is taken just before each time.
    pooled = product_limit(episodes.entry, episodes.exit, episodes.status, weights)
    return 1 - np.append(1.0, pooled.survival)[np.searchsorted(pooled.times, times)]


def term_axes(fit: Fitted[object], term: tuple[str, ...]) -> Floats:
    """Return the combinations of the user's columns by which a term is tested.

    They are its free columns; but for a penalised smooth its fitted curve, as the basis has far
    more columns than the smooth has degrees of freedom.
    """
    design, point, free = fit.predictors[0].design, fit.estimates.point, fit.estimates.free
    curves = [list(s.columns) for s in design.smooths if s.term == term and s.penalties]
    curves = curves or [[j] for j in design.spans[term] if free[j]]
    axes = np.zeros((len(point), len(curves)))
    for axis, columns in zip(axes.T, curves, strict=True):
        axis[columns] = point[columns] if len(columns) > 1 else 1.0
    return axes[:, axes.any(axis=0)]


def score_tests(
    solution: Solution, time: str, tested: list[Floats], clusters: Clusters | None
) -> list[tuple[float, int]]:
    """Return the statistic and df for adding each set of `term_axes` times a function of time."""
    likelihood, fit = partial_likelihood(solution), solution.maximum
    if not np.isfinite(fit.cov).all():
        raise SurvglmError("The fit has no covariance, as it did not converge, so it has no test.")
    risk = likelihood.risk
    sums = risk.at(fit.point)
    g = transformed_times(likelihood.data.follow, risk.sets.times, time)
    g = g - np.average(g, weights=risk.counts)
    score = risk.score(sums, g)
    _, _, cross = risk.moments(sums, g)
    _, raw, own = risk.moments(sums, g**2)
    # The variance of the score for x g(t), less what estimating the coefficients explains.
    adjust = fit.cov @ cross
    variance = model_based = own - cross @ adjust
    if clusters is not None:
        clusters = likelihood.data.units(clusters)
        totals = risk.cluster_scores(sums, clusters, g)
        totals = clusters.independent(totals - risk.cluster_scores(sums, clusters) @ adjust)
        variance = totals.T @ totals
    # A user's column is a combination of the solver's; an orthogonal basis tests the same.
    sizes = np.sqrt(np.maximum(raw, 1e-300))
    columns_of = solution.coefficients.slopes_for_user(np.eye(len(score))) * sizes[:, None]
    tests = []
    for axes in tested:
        basis = np.linalg.qr(columns_of @ axes)[0]
        basis /= sizes[:, None]
        # Directions in which time adds nothing to the fit have no test.
        information, directions = np.linalg.eigh(basis.T @ model_based @ basis)
        basis = basis @ directions[:, information > 1e-9]
        part, cov = score @ basis, basis.T @ variance @ basis
        kept = null_space(cov).kept
        solved = np.linalg.solve(cov[np.ix_(kept, kept)], part[kept])
        tests.append((float(part[kept] @ solved), len(kept)))
    return tests
