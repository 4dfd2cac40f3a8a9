"""Each independent unit's influence on occupancy under sampling weights (Lin 2000)."""

from collections.abc import Mapping

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import CurveModel
from survglm._followup import ROUNDING
from survglm._inference import Fitted
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.sampling import SampledCurves
from survglm.errors import SurvglmError

ByJump = Mapping[int, tuple[Ints, Floats]]
"""For each stratum, the steps at which it jumps, and an average's derivatives along those."""


def plain(curves: CoxCurves) -> CoxCurves:
    """Return the curves without their sandwich, which is not a sum over the jumps."""
    if not isinstance(curves, SampledCurves):
        raise SurvglmError(
            'With weights= and terms in time, only which="cumulative_hazard" is available for '
            "causes or states. Cut follow-up with sg.split and use its columns, or fit sg.pwe."
        )
    return CoxCurves(curves.baseline, curves.strata, curves.ends)


class SampledNoise:
    """Places derivatives by the logs of the jumps, held on a grid of times, on the risk sets."""

    def __init__(self, curves: CoxCurves, fit: Fitted[CurveModel], grid: Floats) -> None:
        steps, influence = plain(curves).baseline, curves.influence(fit)
        assert influence is not None
        self._influence, self._regular = influence, not fit.estimates.coefficients.recession.size
        self._stratum = np.repeat(steps.stratum, np.diff(steps.start, append=len(steps.times)))
        self._step = np.searchsorted(grid * (1 + ROUNDING), steps.times)
        # A set before the start of the curve is not on the grid, and would fall on its first step.
        self._step[grid[np.minimum(self._step, len(grid) - 1)] > steps.times] = len(grid)

    def split(self, jacobian: Floats, by_jump: ByJump) -> tuple[Floats, Floats]:
        """Return the units' moves that the coefficients leave, and the Jacobian for the rest."""
        shape = jacobian.shape[:-1]
        by_set = np.zeros((len(self._step), *shape))
        for code, (steps, slopes) in by_jump.items():
            own = np.flatnonzero((self._stratum == code) & np.isin(self._step, steps))
            by_set[own] = slopes[np.searchsorted(steps, self._step[own])]
        left, shifts = self._influence.split(by_set.reshape(len(by_set), -1))
        left = left if self._regular else left * np.nan
        return left.reshape(len(left), *shape), jacobian + shifts.reshape(jacobian.shape)
