"""The likelihood of an excess hazard with random effects of many groups."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from survglm._base import Floats
from survglm._fitting import Derivatives, Information
from survglm._followup import Clusters
from survglm._formula import Design
from survglm._poisson.excess import ExcessLikelihood
from survglm._poisson.grouped import GroupedLikelihood, likelihood_of
from survglm._poisson.intervals import IntervalTable
from survglm._poisson.likelihood import PoissonLikelihood
from survglm._tables import Background


class GroupedExcessLikelihood(ExcessLikelihood, GroupedLikelihood):
    """Adds the deaths' part to the exposure's sums by group."""

    @cached_property
    def _events(self) -> Floats:
        return np.zeros(sum(map(len, self.spans.values())))

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Effects by deaths: 1 where a death is in a group."""
        codes = self.table.values(self.spans, self.deaths.block.place)
        groups = np.concatenate([s.start + codes[f].astype(np.intp) for f, s in self.spans.items()])
        deaths = np.tile(np.arange(size := len(self.deaths.rows)), len(self.spans))
        return sparse.csr_array((np.ones(len(groups)), (groups, deaths)), (len(self._events), size))

    def _logs(self, theta: Floats) -> Floats:
        logs = super()._logs(theta)
        return logs + self._effects.values @ self._members if "_effects" in vars(self) else logs

    def _joint(self, leading: Floats, last: Floats) -> tuple[float, Floats, Information]:
        llf, score, whole = super()._joint(leading, last)
        size, members, matrix = len(self.design.names), self._members, self.deaths.block.matrix
        few, effects = len(leading) - size, np.append(leading[size:], last)
        total, slopes, bends = self._at_deaths(super()._logs(leading[:size]) + effects @ members)
        bent = matrix * bends[:, None]
        cross = np.hstack([members @ bent, ((members * bends) @ members[:few].T).toarray()])
        dense = np.block([[matrix.T @ bent, cross[:few, :size].T], [cross[:few]]])
        information = Information(
            whole.dense - dense, whole.cross - cross[few:], whole.groups - (members @ bends)[few:]
        )
        return llf + total, score + np.append(slopes @ matrix, members @ slopes), information

    def derivatives(self, theta: Floats) -> Derivatives:
        return GroupedLikelihood.derivatives(self, theta)

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        scores, others = super().cluster_scores(theta, clusters), self.population_deaths(theta)
        rows = self.deaths.rows
        for label, codes in self._spread(clusters).items():
            span = self.spans[label]
            places, shape = (clusters.codes[rows], codes[rows]), (clusters.size, len(span))
            slopes = self._effects.slopes[span.start : span.stop]
            scores -= sparse.csr_array((others, places), shape) @ slopes
        return scores


def likelihood_over(
    background: Background | None, table: IntervalTable, design: Design, notes: Sequence[str] = ()
) -> PoissonLikelihood:
    """Return the likelihood that a design needs, of the excess if there is a ``background``."""
    if background is None:
        return likelihood_of(table, design, notes)
    kind = GroupedExcessLikelihood if design.apart else ExcessLikelihood
    return kind(table, design, background, notes)
