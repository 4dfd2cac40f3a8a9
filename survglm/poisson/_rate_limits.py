"""Profile limits in a model for rates, some of whose cells may be fitted as 0."""

import copy
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from survglm._arrays import Floats
from survglm._threads import one_thread
from survglm.errors import SurvglmError
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import along, distinct_directions, inverted, null_space
from survglm.inference._results import Limits
from survglm.poisson._estimability import Structure
from survglm.poisson._newton import Maximum
from survglm.poisson._profile import profile_limits
from survglm.poisson._recession import can_fall
from survglm.poisson._solver import log_likelihood


@one_thread()
def rate_limits(
    structure: Structure, coefficients: Coefficients, rows: Floats, values: Floats, alpha: float
) -> Limits:
    """Profile each of the contrasts ``rows``, whose estimates are ``values``."""
    if structure.unbounded:
        raise SurvglmError(
            "Events without exposure make the likelihood infinite, so it has no profile. "
            "Merge their cells with others; see the notes in summary()."
        )
    coefficients = _in_terms_of(structure, coefficients)
    top = log_likelihood(structure)(coefficients.point)[0]
    maximum = Maximum(coefficients.point, top, coefficients.cov, True, 0)
    limits = np.full((len(rows), 2), np.nan)
    for i, (row, value) in enumerate(zip(coefficients.centred(rows), values, strict=True)):
        held, start = structure, maximum
        if np.isinf(value):
            held = _holding(structure, row)
            start = maximum._replace(point=_near_supremum(held, structure, maximum))
        limits[i] = profile_limits(log_likelihood(held), start, held.free, row, alpha, value)
    return limits[:, 0], limits[:, 1]


def _in_terms_of(structure: Structure, coefficients: Coefficients) -> Coefficients:
    """Express a solution in a route's terms; one that was saved may have had others."""
    identity = np.eye(len(coefficients.point))
    old, new = (identity if t is None else t for t in (coefficients.transform, structure.transform))
    if np.array_equal(old, new):
        return coefficients
    change = inverted(new) @ old
    point, cov = change @ coefficients.point, change @ coefficients.cov @ change.T
    return replace(coefficients, point=point, cov=cov, transform=new)


def _holding(structure: Structure, row: Floats) -> Structure:
    """Take back into the fit the cells whose rates cannot fall to 0 while a contrast is held."""
    heading = along(row[None], structure.recession)
    level = null_space(heading.T @ heading).basis
    recession, free = along(structure.recession, level), structure.aliasing.kept
    if level.shape[1]:
        moving = distinct_directions(along(structure.cone, level))
        staying = moving[~can_fall(moving)]
        recession = along(recession, null_space(staying.T @ staying).basis)
    if recession.shape[1]:
        pivots = linalg.qr(recession[free].T, mode="r", pivoting=True)[1]
        free = np.delete(free, pivots[: recession.shape[1]])
    route = copy.copy(structure.route)
    route.exclude(recession)
    return structure._replace(route=route, free=free)


def _near_supremum(held: Structure, structure: Structure, maximum: Maximum) -> Floats:
    """Lower the rates of the cells without events until they cost little likelihood."""
    cone, objective, point = structure.cone, log_likelihood(held), maximum.point
    if not cone.size:
        return point
    lowering = optimize.linprog(-cone.sum(axis=0), cone, -np.ones(len(cone)), bounds=(None, None))
    if not lowering.success:
        return point
    for power in range(-10, 60):
        with np.errstate(all="ignore"):
            if objective(point)[0] > maximum.llf - 10:
                break
        point = maximum.point + 1.5**power * (structure.recession @ lowering.x)
    return point
