"""Newton's method for a log-likelihood that is concave only near its maximum."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survglm._base import Floats, Ints
from survglm._fitting.objective import Derivatives, Maximum

_CLOSE, _LEVEL = 1e-9, 1e-13
"""Squared distances from the maximum, in standard errors: where concave, and where not."""


def approach(
    objective: Callable[[Floats], Derivatives],
    start: Floats,
    free: Ints,
    maxiter: int,
    shorten: Callable[[Floats, Floats], float] | None = None,
) -> Maximum:
    """Climb until nothing more is to be gained, at a maximum or on the way to a supremum.

    ``shorten`` takes a point and a step, and gives the share of the step that is safe to try.
    """
    point, root = start.copy(), np.zeros((len(start), len(free)))
    converged, iteration = False, 0
    with np.errstate(all="ignore"):
        llf, score, information = objective(point)
    while np.isfinite(llf) and np.isfinite(information).all():
        root[free], concave = _inverse_root(information[np.ix_(free, free)])
        step = root @ (score @ root)
        distance = float(score @ step)
        converged = distance < (_CLOSE if concave else _LEVEL)
        if converged or iteration == maxiter:
            break
        first = 1.0 if shorten is None else shorten(point, step)
        for share in first / 2.0 ** np.arange(50):
            with np.errstate(all="ignore"):
                result = objective(point + share * step)
            # Armijo's rule: a leap onto the plateau of a vanishing rate gains too little.
            enough = llf + 0.1 * share * distance - 1e-13 * (1 + abs(llf))
            if result[0] >= enough and np.isfinite(result[2]).all():
                break
        else:
            converged = distance < 1e-6
            break
        point, (llf, score, information) = point + share * step, result
        iteration += 1
    unlimited = root[:, :0], np.zeros(len(start), dtype=bool), np.zeros(0, dtype=bool)
    return Maximum(point, llf, converged, iteration, root, *unlimited)


def _inverse_root(information: Floats) -> tuple[Floats, bool]:
    """Return a root of the inverse, with any negative curvature reversed, and if there was none."""
    if not information.size:
        return information, True
    lower, failed = linalg.lapack.dpotrf(information, lower=True)
    if not failed:
        return linalg.lapack.dtrtri(lower, lower=True)[0].T, True
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-100))
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    return axes / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-12)), False
