"""Sums over risk sets when a random effect has many groups, with no column for any of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._followup import Clusters
from survglm._models.cox.data import CoxData
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums, Sums, require_rows
from survglm.errors import TooLargeError

_MANY = 30
"""With no more groups than this, ordinary columns are as quick."""
_MOST, _MOST_DENSE = 5000, 100_000_000
"""The limits on groups, whose information is a full matrix, and on rows times ordinary columns."""
_ENTRIES = 1 << 21
"""The size of a working array."""


class Groups(NamedTuple):
    """Some ``columns`` of a design, in each of which nearly all the rows of ``matrix`` are 0."""

    columns: Ints
    matrix: sparse.csr_array


def sparse_groups(data: CoxData, ties: str) -> Groups | None:
    """Return the columns of the random effects, if they are many and the sums can do without them.

    Exact ties and terms in time read every column in every row, and weights every row's score.
    """
    smooths, rows = (
        [smooth for smooth in data.design.smooths if smooth.random],
        data.covariates.rows,
    )
    size = sum(len(smooth.columns) for smooth in smooths)
    obstacles = {
        'ties="exact"': ties == "exact",
        "terms in time": data.time is not None,
        "weights=": data.follow.options.weights is not None,
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    most = _MOST if obstacle is None else min(_MOST, max(_MANY, _MOST_DENSE // rows))
    if size > most:
        raise TooLargeError(
            f"The random effects have {size:,} groups, and a Cox model"
            f"{f' with {obstacle} and {rows:,} rows' if most < _MOST else ''} takes {most:,}. Fit "
            "sg.pwe with s(interval_mid) for the baseline, or sg.shared_frailty if the groups are "
            "small; or write cluster() in place of the random effect."
        )
    if obstacle or size <= _MANY:
        return None
    columns = np.concatenate([smooth.columns for smooth in smooths])
    return Groups(columns, sparse.hstack([_dummies(data, s.columns) for s in smooths], "csr"))


def _dummies(data: CoxData, columns: range) -> sparse.csr_array:
    """Return a random effect's columns: one for each group, perhaps all times one variable."""
    design, values, rows = data.design, data.covariates.values, data.covariates.rows
    group, *others = design.parts[columns[0]]
    entries = np.ones(rows)
    for part in others:
        entries *= design.part_values(part, values)
    return sparse.csr_array(
        (entries, (np.arange(rows), values[group.factor])), (rows, len(columns))
    )


class GroupedSums(RiskSetSums):
    """``matrix``, `Sums` and `mean_sums` have only the ``dense`` columns; scores have them all.

    Attributes
    ----------
    groups : the other columns, by episode.
    """

    def __init__(
        self,
        sets: RiskSets,
        matrix: Floats,
        offset: Floats,
        weights: Floats | None,
        ties: str,
        repeats: Floats | None,
        groups: Groups,
    ) -> None:
        super().__init__(sets, matrix, offset, weights, ties, repeats)
        self.groups = groups._replace(matrix=groups.matrix[sets.rows])
        self.width = matrix.shape[1] + len(groups.columns)
        self.dense = np.setdiff1d(np.arange(self.width), groups.columns)
        events = self.weights[sets.events] @ self.groups.matrix[sets.events]
        self.event_sum = self._joined(self.event_sum, events)

    def _joined(self, dense: Floats, grouped: Floats) -> Floats:
        whole = np.empty(self.width)
        whole[self.dense], whole[self.groups.columns] = dense, grouped
        return whole

    def _blocks(self, dense: Floats, mixed: Floats, grouped: Floats) -> Floats:
        whole, columns = np.empty((self.width, self.width)), self.groups.columns
        whole[np.ix_(self.dense, self.dense)], whole[np.ix_(columns, columns)] = dense, grouped
        whole[np.ix_(columns, self.dense)], whole[np.ix_(self.dense, columns)] = mixed, mixed.T
        return whole

    def predictor(self, beta: Floats) -> Floats:
        return self.matrix @ beta[self.dense] + self.groups.matrix @ beta[self.groups.columns]

    def without_groups(self) -> RiskSetSums:
        return self._with_matrix(self.matrix)

    def _with_matrix(self, matrix: Floats) -> RiskSetSums:
        """Return the same rows in the same sets, with other columns."""
        other = object.__new__(RiskSetSums)
        vars(other).update(vars(self))
        other.use(matrix)
        return other

    def moments(self, sums: Sums, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats, Floats]:
        first, second, information = super().moments(sums, emphasis)
        emphasis, across = np.broadcast_to(emphasis, len(self.sets)), self.groups.matrix.T
        expected = self.expected(sums, emphasis)
        own = (across.multiply(expected) @ across.T).toarray()
        # The compensators are minus the information on the linear predictor, times the columns.
        mixed = -(across @ self._compensators(sums, emphasis))
        return (
            self._joined(first, across @ expected),
            self._joined(second, np.diag(own)),
            self._blocks(information, mixed, own - self._mean_products(sums, emphasis)),
        )

    def _mean_products(self, sums: Sums, emphasis: Floats) -> Floats:
        """Sum, over the steps, the products of the groups' shares of the risk.

        An episode is a point at its last set, less one just before its first. Two points are
        together in all the sets up to the earlier, whose weights add up in one running sum.
        """
        sets, entries = self.sets, self.groups.matrix.tocoo()
        episode, group, risk = entries.row, entries.col, entries.data * sums.risk[entries.row]
        running = np.cumsum(emphasis * self.by_set(sums, 2))
        spared = emphasis * self.by_set(sums, 2, 1)  # by Efron's rule, of an event in its own set
        ended = np.zeros(len(sets.rows), dtype=bool)
        ended[sets.events] = True
        ended, last, late = ended[episode], sets.last[episode], sets.first[episode] > 0
        before = sets.first[episode[late]] - 1
        weight = np.append(running[last] - spared[last] * ended, running[before])
        order = np.argsort(np.append(2 * last + ~ended, 2 * before + 1), kind="stable")
        signed, size = np.append(risk, -risk[late]), entries.shape[1]
        total = _pair_sums(np.append(group, group[late])[order], signed[order], weight[order], size)
        if self.has_steps:  # two events of one set are both spared
            tied = sparse.csr_array((risk[ended], (last[ended], group[ended])), (len(sets), size))
            both = emphasis * self.by_set(sums, 2, 2) - spared
            total += (tied.T.multiply(both) @ tied).toarray()
        return total

    def _pieces(self, sums: Sums) -> Iterator[tuple[Ints, RiskSetSums, Sums]]:
        """Go through the columns a few at a time, each few as a model with the same risks."""
        yield self.dense, self.without_groups(), sums
        by_column, step = self.groups.matrix.tocsc(), max(1, _ENTRIES // len(sums.risk))
        for start in range(0, by_column.shape[1], step):
            some = self._with_matrix(by_column[:, start : start + step].toarray(order="C"))
            at_risk = sums.members.exposures(sums.risk, some.matrix)
            own = sums._replace(at_risk=at_risk, tied=some.over_ties(sums.risk))
            yield self.groups.columns[start : start + step], some, own

    def _room(self, rows: int) -> Floats:
        require_rows(3 * rows, self.width)
        return np.empty((rows, self.width))

    def schoenfeld(self, sums: Sums) -> Floats:
        whole = self._room(len(self.sets.events))
        for columns, some, own in self._pieces(sums):
            whole[:, columns] = some.schoenfeld(own)
        return whole

    def score(self, sums: Sums, emphasis: Floats) -> Floats:
        residuals, events = -self.expected(sums, emphasis), self.sets.events
        residuals[events] += self.weights[events] * emphasis[self.event_set]
        return self._joined(residuals @ self.matrix, residuals @ self.groups.matrix)

    def episode_scores(self, sums: Sums, emphasis: Floats | None = None) -> Floats:
        whole = self._room(len(self.matrix))
        for columns, some, own in self._pieces(sums):
            whole[:, columns] = some.episode_scores(own, emphasis)
        return whole

    def cluster_scores(
        self, sums: Sums, clusters: Clusters, emphasis: Floats | None = None
    ) -> Floats:
        whole = self._room(clusters.size)
        for columns, some, own in self._pieces(sums):
            whole[:, columns] = some.cluster_scores(own, clusters, emphasis)
        return whole


def _pair_sums(group: Ints, value: Floats, weight: Floats, size: int) -> Floats:
    """Add up, by their groups, the values of every two points times the weight of the earlier.

    The points go in runs. Pairs within a run are visited one by one, and pairs between runs
    come from a matrix product of the runs' totals. A run's length balances the two.
    """
    length = max(4, size // 12)
    padded = (np.pad(v, (0, -len(v) % length)) for v in (group.astype(np.intp), value, weight))
    groups, values, weights = (v.reshape(-1, length)[::-1] for v in padded)  # the last run first
    pairs, later, step = np.zeros((size, size)), np.zeros(size), max(1, _ENTRIES // size)
    for start in range(0, len(groups), step):
        codes, own = groups[start : start + step], values[start : start + step]
        weighted = own * weights[start : start + step]
        cells = (np.arange(len(codes))[:, None] * size + codes).ravel()
        earlier, totals = (
            np.bincount(cells, v.ravel(), len(codes) * size).reshape(-1, size)
            for v in (weighted, own)
        )
        running = np.cumsum(totals, axis=0) + later
        pairs += earlier.T @ (running - totals)
        later = running[-1]
        for k in range(length - 1):
            cells = (codes[:, [k]] * size + codes[:, k + 1 :]).ravel()
            np.add.at(pairs.reshape(-1), cells, (weighted[:, [k]] * own[:, k + 1 :]).ravel())
    pairs += pairs.T
    pairs[np.diag_indices(size)] += np.bincount(group, weight * value**2, size)
    return pairs
