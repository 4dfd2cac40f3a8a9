"""Score tests of each term's interaction with time, as in Grambsch and Therneau (1994)."""

import numpy as np

from survglm._arrays import Floats, Ints
from survglm.errors import DataError, SurvglmError
from survglm.inference._linear import null_space
from survglm.poisson._cox._risk_sets import RiskSets
from survglm.poisson._cox._solver import Solution
from survglm.poisson._route import add_by_group
from survglm.timeline._axis import ROUNDING

TRANSFORMS = ("km", "rank", "linear", "log")


def _transformed(solution: Solution, time: str) -> Floats:
    """Return the function of time at each risk set."""
    follow, times = solution.problem.data.follow, solution.likelihood.sets.times
    if time == "linear":
        return times
    if time == "log":
        if not times.all():
            raise DataError('There are events at time 0, so time="log" cannot be used.')
        return np.log(times)
    episodes = follow.episodes
    weights = np.ones(len(episodes)) if follow.weights is None else follow.weights
    if time == "rank":
        order = np.argsort(episodes.exit)
        below = np.append(0.0, np.cumsum(weights[order]))
        exits = episodes.exit[order]
        first, last = (np.searchsorted(exits, times * (1 + s * ROUNDING)) for s in (-1, 1))
        return (below[first] + below[np.maximum(last, np.searchsorted(exits, 0, "right"))]) / 2
    pooled = RiskSets(episodes, np.zeros(len(episodes), dtype=np.intp))
    weights = weights[pooled.rows]
    events = np.bincount(pooled.last[pooled.events], weights[pooled.events])
    before = np.append(1.0, np.cumprod(1 - events / pooled.occupancy.exposure(weights)))
    return 1 - before[np.searchsorted(pooled.times, times)]


def score_tests(
    solution: Solution, time: str, tested: list[Ints], groups: Ints | None
) -> list[tuple[float, int]]:
    """Return the statistic and df for adding each set of columns times a function of time."""
    likelihood, fit = solution.likelihood, solution.maximum
    if not np.isfinite(fit.cov).all():
        raise SurvglmError("The fit has no covariance, as it did not converge, so it has no test.")
    sums = likelihood.sums(fit.point)
    g = _transformed(solution, time)
    g = g - np.average(g, weights=likelihood.counts)
    score = g @ likelihood.set_scores(sums)
    _, _, cross = likelihood.moments(sums, g)
    _, raw, own = likelihood.moments(sums, g**2)
    adjust = fit.cov @ cross
    variance = model_based = own - cross @ adjust
    if groups is not None:
        efficient = likelihood.episode_scores(sums, g) - likelihood.episode_scores(sums) @ adjust
        totals = np.zeros((int(groups.max()) + 1, len(score)))
        add_by_group(totals, groups[likelihood.sets.rows], np.arange(len(score)), efficient)
        variance = totals.T @ totals
    # A user's column is a combination of the solver's; an orthogonal basis tests the same.
    sizes = np.sqrt(np.maximum(np.diag(raw), 1e-300))
    columns_of = solution.coefficients.slopes_for_user(np.eye(len(score))) * sizes[:, None]
    tests = []
    for columns in tested:
        basis = np.linalg.qr(columns_of[:, columns[np.isin(columns, solution.free)]])[0]
        basis /= sizes[:, None]
        # Directions in which time adds nothing to the fit have no test.
        information, directions = np.linalg.eigh(basis.T @ model_based @ basis)
        basis = basis @ directions[:, information > 1e-9]
        part, cov = score @ basis, basis.T @ variance @ basis
        kept = null_space(cov).kept
        solved = np.linalg.solve(cov[np.ix_(kept, kept)], part[kept])
        tests.append((float(part[kept] @ solved), len(kept)))
    return tests
