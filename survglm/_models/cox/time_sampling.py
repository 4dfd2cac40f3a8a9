"""The infinitesimal jackknife of a weighted curve whose hazard ratio changes with time.

Each person weights the baseline's jumps in their own way, so no summary of the baseline serves
them all, as it does in `sampling`. Each curve goes back to the rows.
"""

from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints, warn
from survglm._curves import CurveModel
from survglm._inference import Fitted
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.sampling import jump_shares, unit_scores
from survglm._models.cox.sums import Sums
from survglm._models.cox.time_likelihood import SumsInTime
from survglm.errors import InferenceWarning

_ENTRIES, _MOST_ENTRIES = 1 << 22, 300_000_000
"""Rows times points of curves: in one pass, and in all."""


class Influence:
    """How each independent unit moves the curves of a fit."""

    def __init__(self, fit: Fitted[CurveModel]) -> None:
        self._fit = fit

    @cached_property
    def _sums(self) -> tuple[SumsInTime, Sums]:
        likelihood = partial_likelihood(self._fit.solution)
        risk = likelihood.risk
        assert isinstance(risk, SumsInTime)
        likelihood.release()
        return risk, risk.at(self._fit.solution.maximum.point)

    def variance(self, jacobian: Floats, sets: Ints, jumps: Floats, counts: Ints) -> Floats:
        """Return what the sandwich of the coefficients leaves out of some curves' variance.

        A curve adds up the first ``counts`` of a person's ``jumps`` at ``sets``. If a unit moves
        it by a through the jumps and by b through the coefficients, that is the sum of a (a + 2b).
        """
        fit, shape = self._fit, jacobian.shape[:2]
        if reason := self._obstacle(shape[0] * shape[1]):
            warn(
                "With both weights= and terms in time, these curves have no standard errors or "
                f"limits: {reason}. The estimates stand.",
                InferenceWarning,
            )
            return np.full(shape, np.nan)
        (risk, sums), units, root = self._sums, fit.grouping(), fit.solution.maximum.root
        assert units is not None
        scores = unit_scores(fit, units, risk.cluster_scores(sums, units))[: units.size]
        slopes = jacobian.reshape(-1, len(root)) @ fit.solution.objective.for_user(root)
        (fall, rise), variance = jump_shares(risk, sums), np.empty(len(slopes))
        step = max(1, _ENTRIES // len(risk.weights))
        for start in range(0, len(slopes), step):
            some = np.arange(start, min(start + step, len(slopes)))
            person, time = np.divmod(some, shape[1])
            added = np.zeros((len(risk.sets), len(some)))
            added[sets] = np.where(np.arange(len(sets))[:, None] < counts[time], jumps[person].T, 0)
            moves = -risk.integrals(sums, added * fall[:, None])
            moves[risk.sets.events] += added[risk.event_set] * rise[:, None]
            moves = units.independent(risk.by_cluster(moves, units))
            variance[some] = np.einsum("ij,ij->j", moves, moves + 2 * scores @ slopes[some].T)
        return variance.reshape(shape)

    def _obstacle(self, points: int) -> str:
        if not self._fit.has_data:
            return "they need the data, which remove_data() took out"
        if points * self._fit.account.rows_used > _MOST_ENTRIES:
            return "each point takes a pass over the data, so ask predict() for fewer times="
        return ""
