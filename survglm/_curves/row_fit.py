"""What a fit says of each of its own rows: the parts of residuals and of the concordance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, listed, patterns, quietly
from survglm._curves.curve_model import CurveModel, NewPeople
from survglm._curves.paired import paired
from survglm._curves.risk_scores import risk_scores
from survglm._fitting import SummedLikelihood
from survglm._followup import Clusters, FollowUp
from survglm._formula import Categorical
from survglm._inference import Fitted
from survglm.errors import SurvglmError


class Schoenfeld(NamedTuple):
    """For each event, in any order: its row, and its columns less their mean in the risk set."""

    rows: Ints
    values: Floats


class RowFit:
    """A fit on the rows in use, in their order. `Results._row_fit` chooses the subclass.

    Nothing here is multiplied by a row's weight, and columns are in the objective's terms. The
    defaults follow from the `CurveModel` and the `Objective`. A model overrides what it knows
    better, and raises a `SurvglmError` with the reason for what it does not define.
    """

    def __init__(self, fit: Fitted[CurveModel]) -> None:
        self.fit, self.solution = fit, fit.solution
        if not fit.observations.in_memory:
            raise SurvglmError(
                "This needs every row at once, and these data were read in chunks. Fit a data "
                "frame, or a sample of the rows."
            )
        self.sample = fit.observations.sample

    @property
    def follow(self) -> FollowUp:
        """The people's rows."""
        rows = self.fit.observations
        if not isinstance(rows, FollowUp):
            raise SurvglmError(
                "This needs each person's time, which a table does not hold. Fit "
                "'Surv(time, event) ~ ...' to the people."
            )
        return rows

    @property
    def timed(self) -> FollowUp:
        """The people's rows, if the time of every event is known."""
        if len(self.follow.untimed):
            raise SurvglmError(
                "This needs the time of each event, and some are known only to lie in an interval. "
                'The residuals "score" and "dfbeta" remain.'
            )
        return self.follow

    def observed(self) -> Floats:
        """Return each row's events; with causes, rows by causes."""
        status, causes = self.timed.episodes.status, self.fit.timeline.causes
        return 1.0 * (
            status > 0 if causes is None else status[:, None] == np.arange(len(causes)) + 1
        )

    def expected(self) -> Floats:
        """Return the hazard that each row gathers from entry to exit, shaped as `observed`."""
        follow, curves = self.follow, self.fit.curves
        with quietly():
            people = NewPeople.of(self.fit, self.sample.data.iloc[self.sample.positions])
        people, person = people.distinct()
        if curves.averaged_over and follow.options.id is not None:
            ids = self.sample.groups(follow.options.id, "id column")[0]
            if pd.Series(person).groupby(ids).nunique().max() > 1:
                raise SurvglmError(
                    f"These residuals average over {curves.averaged_over}, which needs covariates "
                    f"that stay the same within {listed([follow.options.id])}."
                )
        entry, exit = follow.episodes.entry, follow.episodes.exit
        first = float(entry.min()) or None
        late = np.flatnonzero(entry > entry.min())
        who, times = np.append(person, person[late]), np.append(exit, entry[late])
        totals = paired(people, curves, who, times, first, "cumulative_hazard")
        totals[late] -= totals[len(exit) :]
        return np.maximum(totals[: len(exit)], 0.0)

    def scores(self) -> Floats:
        """Return rows by parameters: each row's share of the score.

        If the likelihood is a sum over people with several rows, or over families, each one's
        score is put on one of its rows.
        """
        size = len(self.sample)
        objective, point = self.solution.objective, self.solution.maximum.point
        if isinstance(objective, SummedLikelihood):
            scores = np.zeros((size, len(point)))
            rows = np.unique(self.units(), return_index=True)[1]
            scores[rows] = objective.sums().by_unit(point)[1]
            return scores
        scores = objective.cluster_scores(point, Clusters("row", np.arange(size), size))
        return scores / np.where(self.score_weights() > 0, self.score_weights(), 1.0)[:, None]

    def units(self) -> Ints:
        """Number each row's smallest group that has a score of its own."""
        objective = self.solution.objective
        if not isinstance(objective, SummedLikelihood):
            return np.arange(len(self.sample))
        unit = objective.units.spread(np.arange(objective.units.size))
        return unit if objective.units.of_row is None else unit[objective.units.of_row]

    def unit_names(self) -> tuple[str, str | None]:
        """Return what the `units` are, and the column that identifies them."""
        return "people", self.follow.options.id

    def score_weights(self) -> Floats:
        """Return what multiplies each row of `scores` in the score of the fit."""
        objective, weights = self.solution.objective, self.fit.observations.weights
        if isinstance(objective, SummedLikelihood):
            weights = objective.units.weights
            weights = None if weights is None else weights[self.units()]
        return np.ones(len(self.sample)) if weights is None else weights

    def schoenfeld(self) -> Schoenfeld:
        """Compare each event's columns with those of its risk set."""
        raise SurvglmError(
            "Schoenfeld residuals belong to a partial likelihood. Fit the same terms with sg.cox."
        )

    def risk_scores(self) -> Floats:
        """Return a number for each row that is higher if the event is expected sooner."""
        return risk_scores(self.fit, self.sample)

    def strata(self) -> Ints | None:
        """Return each row's stratum, if only rows of one stratum compare."""
        factors, sample = self.fit.predictors[0].strata, self.sample
        if not factors:
            return None
        frame = sample.frame(dict.fromkeys(name for f in factors for name in f.variables))
        values = [factor.recall(frame, sample.labels) for factor in factors]
        columns = [v.values if isinstance(v, Categorical) else v[:, 0] for v in values]
        return patterns([pd.factorize(pd.Series(c))[0] for c in columns], len(frame)).codes

    def clusters(self) -> Clusters:
        """Return the independent groups: those of the errors, or else families or people."""
        if (grouping := self.fit.grouping()) is not None:
            return grouping
        people, units = self.follow.people(), self.units()
        if (size := int(units.max()) + 1) >= people.size:
            return people
        copies = np.ones(size)
        copies[units] = self.score_weights()
        return Clusters(None, units, size, copies)
