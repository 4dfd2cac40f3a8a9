"""What a Cox fit says of each of its rows, from the sums over its risk sets."""

from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import RowFit, Schoenfeld
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.stacking import Stack
from survglm._models.cox.sums import RiskSetSums, Sums


class CoxRowFit(RowFit):
    """Under Efron's rule, one of m tied events is at risk for only a part of their m steps."""

    @cached_property
    def _sums(self) -> tuple[RiskSetSums, Sums]:
        likelihood = partial_likelihood(self.solution)
        risk = likelihood.risk
        likelihood.release()
        return risk, risk.at(self.solution.maximum.point)

    @property
    def _stack(self) -> Stack | None:
        return partial_likelihood(self.solution).data.stack

    def expected(self) -> Floats:
        risk, sums = self._sums
        rows, size = risk.sets.rows, len(self.follow.sample)
        expected = risk.expected(sums) / risk.weights
        if self._stack is None:
            return np.bincount(rows, expected, size)
        by_cause = np.zeros((size, len(self._stack.frame)))
        by_cause[self._stack.source[rows], self._stack.cause[rows]] = expected
        return by_cause

    def schoenfeld(self) -> Schoenfeld:
        risk, sums = self._sums
        rows = risk.sets.rows[risk.sets.events]
        return Schoenfeld(self._stack.source[rows] if self._stack else rows, risk.schoenfeld(sums))

    def strata(self) -> Ints:
        return partial_likelihood(self.solution).data.stratum

    def risk_scores(self) -> Floats:
        if self._stack is not None:
            return super().risk_scores()  # which refuses, since each cause has its own
        likelihood, estimates = partial_likelihood(self.solution), self.fit.estimates
        if (groups := likelihood.sparse) is None or estimates.coefficients.recession.size:
            return super().risk_scores()
        design, covariates = likelihood.data.design, likelihood.data.covariates
        score = covariates.offset(design) + groups.matrix @ estimates.point[groups.columns]
        for j in likelihood.dense:  # one by one, so that equal rows stay exactly tied
            column = design.matrix(covariates.values, covariates.rows, np.array([j]))
            score += column[:, 0] * estimates.point[j]
        return score
