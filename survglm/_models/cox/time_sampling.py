"""The infinitesimal jackknife of a weighted curve whose hazard ratio changes with time.

Each person weights the baseline's jumps in their own way, so no summary of the baseline serves
them all, as it does in `sampling`. Each curve goes back to the rows.
"""

import numpy as np

from survglm._base import Floats, Ints, warn
from survglm._models.cox.sampling import SampledInfluence
from survglm._models.cox.time_likelihood import SumsInTime
from survglm.errors import InferenceWarning

_ENTRIES = 1 << 22
"""Rows times points of curves in one pass."""


class Influence(SampledInfluence):
    """How each independent unit moves the curves of a fit with terms in time."""

    def _integrals(self, rates: Floats) -> Floats:
        risk, sums = self._sums
        assert isinstance(risk, SumsInTime)
        return risk.integrals(sums, rates)

    def variance(self, jacobian: Floats, sets: Ints, jumps: Floats, counts: Ints) -> Floats:
        """Return what the sandwich of the coefficients leaves out of some curves' variance.

        A curve adds up the first ``counts`` of a person's ``jumps`` at ``sets``. If a unit moves
        it by a through the jumps and by b through the coefficients, that is the sum of a (a + 2b).
        """
        fit, shape = self._fit, jacobian.shape[:2]
        if reason := self.obstacle(shape[0] * shape[1]):
            warn(
                "With both weights= and terms in time, these curves have no standard errors or "
                f"limits: {reason}. The estimates stand.",
                InferenceWarning,
            )
            return np.full(shape, np.nan)
        risk, root = self._sums[0], fit.solution.maximum.root
        slopes = jacobian.reshape(-1, len(root)) @ fit.solution.objective.for_user(root)
        variance, step = np.empty(len(slopes)), max(1, _ENTRIES // len(risk.weights))
        for start in range(0, len(slopes), step):
            some = np.arange(start, min(start + step, len(slopes)))
            person, time = np.divmod(some, shape[1])
            added = np.zeros((len(risk.sets), len(some)))
            added[sets] = np.where(np.arange(len(sets))[:, None] < counts[time], jumps[person].T, 0)
            moves = self.moves(added)
            paths = moves + 2 * self.scores[: len(moves)] @ slopes[some].T
            variance[some] = np.einsum("ij,ij->j", moves, paths)
        return variance.reshape(shape)
