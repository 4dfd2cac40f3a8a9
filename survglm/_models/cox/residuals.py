"""What a Cox fit says of each of its rows, from the sums over its risk sets."""

from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import RowFit, Schoenfeld
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.sums import RiskSetSums, Sums


class CoxRowFit(RowFit):
    """Under Efron's rule, one of m tied events is at risk for only a part of their m steps."""

    @cached_property
    def _sums(self) -> tuple[RiskSetSums, Sums]:
        likelihood = partial_likelihood(self.solution)
        risk = likelihood.risk
        likelihood.release()
        return risk, risk.at(self.solution.maximum.point)

    def expected(self) -> Floats:
        risk, sums = self._sums
        return np.bincount(
            risk.sets.rows, risk.expected(sums) / risk.weights, len(self.follow.sample)
        )

    def schoenfeld(self) -> Schoenfeld:
        risk, sums = self._sums
        return Schoenfeld(risk.sets.rows[risk.sets.events], risk.schoenfeld(sums))

    def strata(self) -> Ints:
        return partial_likelihood(self.solution).data.stratum

    def risk_scores(self) -> Floats:
        likelihood, estimates = partial_likelihood(self.solution), self.fit.estimates
        if (groups := likelihood.sparse) is None or estimates.coefficients.recession.size:
            return super().risk_scores()
        design, covariates = likelihood.data.design, likelihood.data.covariates
        score = covariates.offset(design) + groups.matrix @ estimates.point[groups.columns]
        for j in likelihood.dense:  # one by one, so that equal rows stay exactly tied
            column = design.matrix(covariates.values, covariates.rows, np.array([j]))
            score += column[:, 0] * estimates.point[j]
        return score
