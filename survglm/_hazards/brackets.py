"""The hazards of people whose event is known only to lie between two times."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._fitting import Score
from survglm._followup import FollowUp
from survglm._hazards.hazard_model import HazardModel, Hazards, HazardScore
from survglm._hazards.parametric import within
from survglm._hazards.piecewise import PiecewiseHazard

_NARROW = 1e-5
"""Below this relative width, the midpoint rule is more exact than a difference of two totals."""


class Bracketed(NamedTuple):
    """`Hazards` that stop at the left end of each interval, and the ``gain`` within it.

    ``gain`` has a value for each of `Brackets.people`. ``ends`` is for the chain rule.
    """

    total: Floats
    before: Floats | None
    log_hazard: Floats
    gain: Floats
    ends: tuple[Hazards, ...]


def narrow_rows(follow: FollowUp) -> Ints:
    """Return the rows whose interval is so short that the hazard is linear across it."""
    rows, left = follow.untimed, follow.left_ends
    episodes = follow.episodes[rows]
    narrow = (episodes.exit - left < _NARROW * left) & (left >= episodes.entry)
    for axis, origin in [(follow.axis, None), *follow.scales]:
        narrow &= np.equal(*replace(episodes, entry=left).locate(axis, origin))
    return rows[narrow]


def until(hazard: HazardModel, exits: Floats) -> HazardModel:
    """Return the same hazard on follow-up that stops earlier."""
    part = copy.copy(hazard)
    part.follow = copy.copy(hazard.follow)
    part.follow.episodes = replace(hazard.follow.episodes, exit=exits)
    if isinstance(part, PiecewiseHazard):
        part.lay_out()
    return part


class Brackets:
    """A hazard, evaluated at both ends of each interval. Without intervals it adds no work.

    Attributes
    ----------
    people : those whose event lies in an interval, in order.
    """

    def __init__(self, hazard: HazardModel) -> None:
        self._upper = self._lower = hazard
        follow, people = hazard.follow, hazard.people
        rows, episodes = follow.untimed, follow.episodes
        owners = rows if people.of_row is None else people.of_row[rows]
        order = np.argsort(owners)
        self.people: Ints = owners[order]
        rows, left = rows[order], follow.left_ends[order]
        self._narrow: Mask = np.isin(rows, narrow_rows(follow))
        self._width, self._from_zero = episodes.exit[rows] - left, left == 0
        if len(rows):
            stop = np.full(len(people), np.inf)  # a baseline need not be defined at 0
            stop[self.people] = np.where(left == 0, np.inf, left + self._narrow * self._width / 2)
            self._lower = until(hazard, np.clip(people.spread(stop), episodes.entry, episodes.exit))

    @property
    def hazard(self) -> HazardModel:
        """The hazard over the whole of follow-up."""
        return self._upper

    def on(self, rows: Ints | slice) -> "Brackets":
        """Return a view of some rows in order, each of which is a person."""
        part = copy.copy(self)
        part.people, part._lower = within(self.people, rows), self._lower.on(rows)
        chosen = part.people + rows.start if isinstance(rows, slice) else rows[part.people]
        some = np.searchsorted(self.people, chosen)
        part._upper = self._upper.on(rows) if len(part.people) else part._lower
        part._narrow, part._width = self._narrow[some], self._width[some]
        part._from_zero = self._from_zero[some]
        return part

    def evaluate(self, theta: Floats) -> Bracketed:
        """Evaluate for each person."""
        lower, people, narrow = self._lower.evaluate(theta), self.people, self._narrow
        if not len(people):
            return Bracketed(lower.total, lower.before, lower.log_hazard, np.zeros(0), (lower,))
        upper = self._upper.evaluate(theta)
        total, log_hazard = lower.total.copy(), lower.log_hazard.copy()
        reached = np.where(self._from_zero, 0.0, total[people])
        gain = np.where(
            narrow, self._width * np.exp(log_hazard[people]), upper.total[people] - reached
        )
        total[people], log_hazard[people] = np.where(narrow, reached - gain / 2, reached), 0.0
        return Bracketed(total, lower.before, log_hazard, gain, (lower, upper))

    def signed(self, theta: Floats) -> tuple[Bracketed, Floats | float]:
        """Evaluate with log |h| for the log hazard, and give the sign of h. There are no intervals.

        An excess hazard may dip below 0, as a spline's does where there is little excess left.
        """
        found, baseline = self.evaluate(theta), self._lower.baseline
        negative = np.isnan(found.log_hazard)
        if baseline is None or not negative.any() or (unsigned := baseline._unsigned()) is None:
            return found, 1.0
        part = copy.copy(self)
        part._lower = copy.copy(self._lower)
        part._lower.baseline = unsigned
        return part.evaluate(theta), 1.0 - 2.0 * negative

    def add_score(
        self, score: Score, columns: slice, found: Bracketed, by: HazardScore, by_gain: Floats
    ) -> None:
        """As `HazardModel.add_score`, with the derivatives by the gains too."""
        people, narrow = self.people, self._narrow
        if len(people):
            none = np.zeros(len(found.total))
            by_upper, by_total, by_log = none.copy(), by.total.copy(), by.log_hazard.copy()
            by_upper[people] = np.where(narrow, 0.0, by_gain)
            by_log[people] = np.where(narrow, found.gain * (by_gain - by_total[people] / 2), 0.0)
            by_total[people] = np.where(self._from_zero, 0.0, by_total[people] - by_upper[people])
            upper = HazardScore(by_upper, None if by.before is None else none, none)
            self._upper.add_score(score, columns, found.ends[1], upper)
            by = HazardScore(by_total, by.before, by_log)
        self._lower.add_score(score, columns, found.ends[0], by)
