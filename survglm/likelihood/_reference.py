"""The person whom a baseline describes, if its intercept cannot absorb a shift of covariates."""

from dataclasses import replace

import numpy as np

from survglm._arrays import Floats
from survglm.baselines._protocol import Baseline
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import along


def intercept_is_scale(baseline: Baseline, intercept: float, shapes: Floats, last: float) -> bool:
    """Say whether adding to the intercept is the same as adding to everyone's score."""
    if baseline._name or baseline.covariates != "hazard":
        return not baseline._needs_centring
    times = last * np.array([0.1, 0.5, 1.0])
    with np.errstate(all="ignore"):
        low, high = (baseline.log_hazard(times, intercept + step, *shapes) for step in (0, 1))
        return bool(np.allclose(high - low, 1.0))


def reference_row(matrix: Floats, weights: Floats | None, collinear: bool) -> Floats:
    """Return round typical values of the columns that are far from 0, and 0 for the others."""
    mean, centre = np.average(matrix, axis=0, weights=weights), np.zeros(matrix.shape[1])
    spread = np.sqrt(np.average((matrix - mean) ** 2, axis=0, weights=weights))
    distant = np.flatnonzero((np.abs(mean) > 4 * spread) & (np.ptp(matrix, axis=0) > 0))
    for j in distant:
        centre[j] = round(mean[j], -int(np.floor(np.log10(spread[j]))))
    if collinear:  # a year and its square, rounded apart, would describe no one
        gaps = np.abs((matrix - mean)[:, distant] / spread[distant]).sum(axis=1)
        centre[distant] = matrix[gaps.argmin(), distant]
    return centre


def intercept_apart(structure: Coefficients, centre: Floats) -> tuple[Coefficients, Floats]:
    """Undo the part of the conditioning that moves the intercept, which is the first column.

    Also returns what to subtract from the conditioned columns, so that they are 0 at ``centre``.
    """
    if structure.transform is None:
        return structure, centre
    identity, transform = np.eye(len(centre)), structure.transform
    apart, change = np.vstack([identity[0], transform[1:]]), np.vstack([transform[0], identity[1:]])
    ridge, recession = along(change, structure.ridge), along(change, structure.recession)
    shift = transform[0] - identity[0] + centre @ apart
    return replace(structure, ridge=ridge, recession=recession, transform=apart), shift
