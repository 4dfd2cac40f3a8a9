"""Cox's partial likelihood over risk sets in which people linger after a competing event."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints
from survglm._fitting import FitOptions, Solution
from survglm._followup import Clusters, Episodes
from survglm._models.cox.fine_gray_data import CompetingData
from survglm._models.cox.fine_gray_weights import Observed
from survglm._models.cox.likelihood import PartialLikelihood
from survglm._models.cox.risk_sets import Members, RiskSets
from survglm._models.cox.sums import RiskSetSums
from survglm._poisson import add_by_group


@dataclass(frozen=True, eq=False)
class Fading:
    """Sums over sets in which an episode after a competing event at T counts K(t) / K(T).

    That weight is a factor of the set times a factor of the episode, so running sums still serve.

    Attributes
    ----------
    chance : K(t), for each set.
    inverse : 1 / K(T) for each such episode, and 0 for the others.
    """

    members: Members
    chance: Floats
    inverse: Floats

    def exposure(self, weights: Floats, /) -> Floats:
        """Return each set's sum of weights."""
        lingering = self.chance * self.members.exposure(weights * self.inverse)
        return lingering + self.members.exposure(weights * (self.inverse == 0))

    def exposures(self, weights: Floats, columns: Floats) -> Floats:
        """Return sets by columns of weighted sums."""
        lingering = self.chance[:, None] * self.members.exposures(weights * self.inverse, columns)
        return lingering + self.members.exposures(weights * (self.inverse == 0), columns)

    def integrals(self, rates: Floats) -> Floats:
        """Add up the sets' rates, or columns of them, over each episode."""
        total, late = self.members.integrals(rates), np.flatnonzero(self.inverse)
        faded = self.members.integrals((rates.T * self.chance).T)[late]
        total[late] = (faded.T * self.inverse[late]).T
        return total


class SubdistributionSets(RiskSets):
    """Risk sets in which a row that ends in a competing event has a second, endless episode.

    Attributes
    ----------
    place : each set's position in the grid of `Observed`.
    fading : the same as ``occupancy``.
    """

    def __init__(self, episodes: Episodes, stratum: Ints, observed: Observed) -> None:
        size, used = len(episodes), observed.grid.rows
        own, other = episodes[used], episodes[used[episodes.status[used] > 1]]
        rows = np.append(own.row, other.row)
        extended = Episodes(
            np.append(own.row, other.row + size),
            # Whoever enters at 0 would be in a set at 0, and so be there twice.
            np.append(own.entry, np.maximum(other.exit, np.finfo(float).tiny)),
            np.append(own.exit, np.full(len(other), np.inf)),
            np.append(own.status == 1, np.zeros(len(other), dtype=np.intp)),
        )
        super().__init__(extended, stratum[rows])
        lingers, self.rows = np.divmod(self.rows, size)
        self.place = np.zeros(len(self), dtype=np.intp)
        self.place[self.last[self.events]] = observed.place[self.rows[self.events]]
        inverse = lingers / observed.chance[observed.place[self.rows]]
        self.occupancy = self.fading = Fading(self.occupancy, observed.chance[self.place], inverse)

    def ranges(self) -> Fading:
        return Fading(super().ranges(), self.fading.chance, self.fading.inverse)


class WeightedLikelihood(PartialLikelihood):
    """Fine and Gray's estimating function, with Breslow's rule for ties.

    Attributes
    ----------
    groups : the column on which the errors are clustered, once it has been maximised.
    """

    groups: str | None = None

    def __init__(self, data: CompetingData) -> None:
        super().__init__(data.cox, "breslow")
        self.competing = data

    @cached_property
    def observed(self) -> Observed:
        """The chance of being under observation."""
        weights = np.ones(len(self.stratum)) if self.weights is None else self.weights
        return Observed(self.competing, weights)

    @cached_property
    def sets(self) -> SubdistributionSets:
        """Who is at risk, and with what weight."""
        return SubdistributionSets(self.competing.follow.episodes, self.stratum, self.observed)

    @cached_property
    def risk(self) -> RiskSetSums:
        offset = self.data.covariates.offset(self.data.design)
        matrix = self.columns(self.sets.rows)
        return RiskSetSums(self.sets, matrix, offset, self.weights, self.ties)

    def release(self) -> None:
        super().release()
        for name in ("observed", "sets"):
            vars(self).pop(name, None)

    def maximise(self, options: FitOptions) -> Solution:
        self.groups = options.groups
        return super().maximise(options)

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        """Add to each score its influence through the weights: Fine and Gray's eta + psi."""
        totals, observed = super().cluster_scores(theta, clusters), self.observed
        influence = observed.influence(self._slopes(theta))
        add_by_group(totals, clusters.codes[observed.grid.rows], np.arange(len(theta)), influence)
        return totals

    def _slopes(self, theta: Floats) -> Floats:
        """Return the derivatives of the score by log K at each time of the grid.

        Someone who lingers takes weight x risk x hazard x (covariates - the set's mean) from the
        score. That is proportional to K at the set, and inversely to K at their own exit.
        """
        risk, sets, observed = self.risk, self.sets, self.observed
        sums, fading, columns = risk.at(theta), sets.fading, np.arange(len(theta))
        hazard = risk.by_set(sums, 1) * fading.chance
        means = risk.mean_sums(sums, 1) * fading.chance[:, None]
        lingering, members = sums.risk * fading.inverse, fading.members
        slopes = np.zeros((len(observed.grid), len(theta)))
        by_set = means * members.exposure(lingering)[:, None]
        by_set -= hazard[:, None] * members.exposures(lingering, risk.matrix)
        add_by_group(slopes, sets.place, columns, by_set)
        late = np.flatnonzero(fading.inverse)
        by_row = risk.matrix[late] * members.integrals(hazard)[late, None]
        by_row -= members.integrals(means)[late]
        by_row *= lingering[late, None]
        add_by_group(slopes, observed.place[sets.rows[late]], columns, by_row)
        return slopes
