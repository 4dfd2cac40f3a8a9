"""Newton's method for a concave log-likelihood."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survglm._base import Floats, Ints
from survglm._fitting.objective import Derivatives, Maximum

_SETTLED = 1e-16
_AT_ROUNDING = 1e-8


def maximise(
    objective: Callable[[Floats], Derivatives],
    start: Floats,
    free: Ints,
    maxiter: int,
    at_start: Derivatives | None = None,
) -> Maximum:
    """Maximise over the ``free`` parameters, halving any step that does not climb.

    The test is on score' information^-1 score: the squared distance from the maximum in
    standard errors, which no rescaling of a covariate changes.
    """
    block = np.ix_(free, free)
    point, root = start.copy(), np.zeros((len(start), len(free)))
    unlimited = root[:, :0], np.zeros(len(start), dtype=bool), np.zeros(0, dtype=bool)
    with np.errstate(all="ignore"):
        llf, score, information = at_start or objective(point)
    if not len(free):
        return Maximum(point, llf, True, 0, root, *unlimited)
    converged, previous, iteration = False, np.inf, 0
    while (factor := _factorised(information[block])) is not None:
        if not np.isfinite(score[free]).all():
            break
        step = linalg.lapack.dpotrs(factor, score[free], lower=True)[0]
        distance = float(score[free] @ step)
        converged = distance < _SETTLED or previous / 4 < distance < _AT_ROUNDING
        if distance < _SETTLED:
            point[free] += step  # too small to change anything else, and it doubles the digits
        if converged or iteration == maxiter:
            break
        for _ in range(60):
            trial = point.copy()
            trial[free] += step
            with np.errstate(all="ignore"):
                result = objective(trial)
            if result[0] >= llf - 1e-11 * (1 + abs(llf)) and np.isfinite(result[2]).all():
                break
            step /= 2
        else:
            converged = distance < _AT_ROUNDING
            break
        point, (llf, score, information) = trial, result
        previous, iteration = distance, iteration + 1
    if factor is None:
        root[free] = np.nan
    else:  # the information is L L', so its inverse has the root L^-T
        root[free] = linalg.lapack.dtrtri(factor, lower=True)[0].T
    return Maximum(point, llf, converged, iteration, root, *unlimited)


def _factorised(information: Floats) -> Floats | None:
    """Return the lower Cholesky factor, if any. SciPy's wrappers cost more than a small one."""
    if not np.isfinite(information).all():
        return None
    lower, failed = linalg.lapack.dpotrf(information, lower=True, clean=True)
    return None if failed else lower
