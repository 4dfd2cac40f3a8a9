"""The chance of being under observation, and each row's influence on its estimate."""

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import Episodes
from survglm._models.cox.fine_gray_data import CompetingData
from survglm._models.cox.risk_sets import RiskSets
from survglm.errors import DataError


class Observed:
    """K(t), to which the chance of being observed just before t is proportional in each stratum.

    If all enter together, K is the Kaplan-Meier curve of censoring (Fine and Gray 1999). With
    late entry it is the number at risk over the Kaplan-Meier curve of all events, which equals
    the product of the curves of censoring and of entry (Geskus 2011).

    Attributes
    ----------
    grid : a set at every exit time of every stratum. Its ``rows`` are those with some weight.
    chance : K at each of those times.
    place : each row's exit, as a position in the grid.
    """

    def __init__(self, data: CompetingData, weights: Floats) -> None:
        episodes, stratum, used = data.follow.episodes, data.cox.stratum, weights > 0
        exits = Episodes(episodes.row, episodes.entry, episodes.exit, np.ones(len(used), np.intp))
        self.grid = grid = RiskSets(exits[used], stratum[used])
        self.late = data.late_entry
        self.place = np.zeros(len(used), dtype=np.intp)
        self.place[grid.rows] = grid.last
        self.weights, status = weights[grid.rows], episodes.status[grid.rows]
        self.counted = status > 0 if self.late else (status == 0) & ~data.goes_on[grid.rows]
        """The exits at which the Kaplan-Meier curve falls."""
        self._at_risk = grid.occupancy.exposure(self.weights)
        self._hazard = np.bincount(grid.last, self.weights * self.counted) / self._at_risk
        emptied = grid.occupancy.exposure(np.ones(len(status))) == np.bincount(
            grid.last, self.counted
        )
        if self.late:
            _refuse_emptied(data, grid, status, emptied)
        self._hazard[emptied] = 0.0  # no weight spans such a time, so the curve may start afresh
        steps = np.log1p(-self._hazard)
        before = np.cumsum(steps) - steps
        before -= before[np.searchsorted(grid.stratum, grid.stratum)]
        self.chance = self._at_risk * np.exp(-before) if self.late else np.exp(before)

    def rates(self, slopes: Floats, span: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return a row's influence on a function of the weights, for each time of the grid.

        ``slopes`` holds its derivatives by log K over a ``span`` of whole strata, and adds up to
        0 in each. The first result accrues while a row is at risk, the second if it is `counted`.
        """
        at_risk, hazard = self._at_risk[span, None], self._hazard[span, None]
        earlier = np.cumsum(slopes, axis=0)
        if self.late:
            jump = -earlier / (at_risk * (1 - hazard))
            return slopes / at_risk - hazard * jump, jump
        jump = (earlier - slopes) / at_risk  # Fine and Gray's q(u) over the number at risk
        return -hazard * jump, jump

    def influence(self, slopes: Floats) -> Floats:
        """Return each of the grid's rows' weighted influence on a function with these slopes."""
        rate, jump = self.rates(slopes)
        total = self.grid.occupancy.integrals(rate)
        total[self.counted] += jump[self.grid.last[self.counted]]
        total *= self.weights[:, None]
        return total


def _refuse_emptied(data: CompetingData, grid: RiskSets, status: Ints, emptied: Mask) -> None:
    """Refuse weights that are infinite, as they are across a time when no one is left."""
    strata = len(data.cox.strata)
    first, last = np.full(strata, len(grid)), np.zeros(strata, dtype=np.intp)
    np.minimum.at(first, grid.stratum[grid.last[status > 1]], grid.last[status > 1])
    np.maximum.at(last, grid.stratum[grid.last[status == 1]], grid.last[status == 1])
    at = np.flatnonzero(emptied)
    at = at[(first[grid.stratum[at]] <= at) & (at < last[grid.stratum[at]])]
    if len(at):
        follow, time = data.follow, grid.times[at].max()
        shown = repr(follow.calendar.date(time)) if follow.dates else f"{time:.15g}"
        raise DataError(
            f"Everyone at risk{' in a stratum' * (strata > 1)} at {shown} had an event then, "
            "before others entered, so the weights for late entry are infinite. Start later, "
            f"when more are at risk: at least with window=({shown}, None)."
        )
