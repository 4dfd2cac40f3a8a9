"""The baseline of a fit with many groups, without an array of event times by groups."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._fitting import Solution
from survglm._models.cox.grouped import GroupedSums
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.steps import Steps
from survglm._storage import stored


@stored("grouped baseline steps")
@dataclass(frozen=True, eq=False)
class GroupedSteps(Steps):
    """``mean`` and ``slopes`` have only the ``dense`` columns. The groups' are measured from 0.

    A group's slope at a set is its risk there times the set's rate, and its risk changes only
    when a member comes or goes. So its summed slope is its risk times the summed rate, less
    what each change has missed.

    Attributes
    ----------
    summed : for each set, the rates so far in its part.
    when, column, risk, missed : for each change, in order of set.
    """

    dense: Ints
    summed: Floats
    when: Ints
    column: Ints
    risk: Floats
    missed: Floats
    width: int

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """Note where each group's risk changes."""
        steps, risk = Steps.of(solution), partial_likelihood(solution).risk
        assert isinstance(risk, GroupedSums)
        sets, sums, entries = risk.sets, risk.at(solution.maximum.point), risk.groups.matrix.tocoo()
        scale = steps.jumps / risk.by_set(sums, 1)
        rates, spared = scale * risk.by_set(sums, 2), np.zeros(len(sets.rows))
        spared[sets.events] = (scale * risk.by_set(sums, 2, 1))[risk.event_set]
        summed = np.concatenate([np.cumsum(own) for own in np.split(rates, steps.start[1:])])

        episode, size = entries.row, entries.data * sums.risk[entries.row]
        first, last = sets.first[episode], sets.last[episode]
        missed = size * (summed - rates)[first], size * (spared[episode] - summed[last])
        keys = np.append(first, last) * risk.width + np.tile(risk.groups.columns[entries.col], 2)
        keys, which = np.unique(keys, return_inverse=True)
        when, column = np.divmod(keys, risk.width)
        return cls(
            **vars(steps),
            dense=risk.dense,
            summed=summed,
            when=when,
            column=column,
            risk=np.bincount(which, np.append(size, -size)),
            missed=np.bincount(which, np.append(*missed)),
            width=risk.width,
        )

    def at_sets(self, sets: Ints) -> tuple[Floats, Floats]:
        mean, slopes = np.zeros((2, len(sets), self.width))
        parts = np.searchsorted(self.start, sets, side="right") - 1
        for part in np.unique(parts).tolist():
            own = parts == part
            counts = sets[own] - self.start[part]
            mean[own], summed = self.mean_and_slope(part, np.append(counts + 1, counts[0]))
            slopes[own] = np.diff(summed, axis=0, prepend=0.0)
        return mean, slopes

    def mean_and_slope(self, part: int, passed: Ints) -> tuple[Floats, Floats]:
        start = self.start[part]
        counts, which = np.unique(passed, return_inverse=True)
        own = slice(*np.searchsorted(self.when, [start, start + counts[-1]]))
        cells = np.searchsorted(counts, self.when[own] - start, side="right"), self.column[own]
        risk, missed = (
            sparse.coo_array((v[own], cells), (len(counts), self.width)).toarray().cumsum(axis=0)
            for v in (self.risk, self.missed)
        )
        totals = risk * self.summed[start + counts - 1, None] - missed
        mean, slope = np.zeros(self.width), totals[which[:-1]] - totals[which[-1]]
        mean[self.dense], slope[:, self.dense] = super().mean_and_slope(part, passed)
        return mean, slope
