"""Find the rows whose linear predictor can fall without limit."""

import numpy as np
from scipy import optimize

from survglm._arrays import Floats, Mask
from survglm.errors import SurvglmError


def can_fall(rows: Floats) -> Mask:
    """Mark each row for which some direction lowers it and raises none of the others.

    Rows have a largest entry of 1. A column of one sign settles its rows at once, which covers
    empty margins; a linear programme finds the rest.
    """
    falling = np.zeros(len(rows), dtype=bool)
    while not falling.all():
        rest = rows[~falling]
        one_sided = (rest >= 0).all(axis=0) | (rest <= 0).all(axis=0)
        found = rest[:, one_sided].any(axis=1)
        if not found.any():
            found = _by_programme(rest[:, rest.any(axis=0)])
        if not found.any():
            break
        falling[np.flatnonzero(~falling)[found]] = True
    return falling


def _by_programme(rows: Floats) -> Mask:
    return rows @ lowest_direction(rows.sum(axis=0), rows) < -1e-6


def lowest_direction(cost: Floats, rows: Floats) -> Floats:
    """Minimise ``cost`` over the directions in the unit cube that raise none of ``rows``."""
    if not len(cost) or not (np.isfinite(cost).all() and np.isfinite(rows).all()):
        return np.zeros(len(cost))
    solution = optimize.linprog(cost, rows, np.zeros(len(rows)), bounds=(-1, 1), method="highs")
    if not solution.success:
        raise SurvglmError(
            f"The search for infinite coefficients failed ({solution.message}). "
            "The model has too many terms for its events; simplify it."
        )
    return solution.x
