"""Observed and expected events by row, from the sums that fitted the rates."""

from typing import cast

from survglm._base import Floats
from survglm._curves import RowFit
from survglm._poisson import PoissonLikelihood
from survglm._tables import Table
from survglm.errors import SurvglmError


class PoissonRows(RowFit):
    """The rows are people, or the cells of a table."""

    def observed(self) -> Floats:
        rows = self.fit.observations
        return rows.events if isinstance(rows, Table) else super().observed()

    def expected(self) -> Floats:
        likelihood, rows = cast(PoissonLikelihood, self.solution.objective), self.fit.observations
        expected = likelihood.row_expected(self.solution.maximum.point)
        expected /= self.score_weights()[:, None]
        if (background := likelihood.background) is not None:
            if background.expected is None:
                raise SurvglmError(
                    "These residuals need the population's hazard over all follow-up, and a column "
                    'gives it only at exit. Pass an sg.Population, or ask for "score" or "dfbeta".'
                )
            expected += background.expected[:, None]
        return expected[:, 0] if isinstance(rows, Table) or not self.follow.causes else expected
