"""Who is at risk behind a curve, and the table that counts them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survglm._base import Floats
from survglm._followup import ROUNDING, Calendar, Episodes, FollowUp
from survglm._models.empirical import count_at_risk
from survglm._report import Canvas, Look
from survglm.errors import ArgumentError


class RiskSet(NamedTuple):
    """A group's follow-up, its weights, where its curve starts, and the calendar of any dates."""

    episodes: Episodes
    weights: Floats | None
    start: float
    calendar: Calendar | None

    @classmethod
    def of(cls, follow: FollowUp, episodes: Episodes, start: float) -> "RiskSet":
        """Keep what is needed to count some of the people, from a place on the axis."""
        weights = None if follow.weights is None else follow.weights[episodes.row]
        return cls(episodes, weights, start, follow.calendar if follow.dates else None)

    def at(self, ticks: Floats) -> Floats:
        """Count those at risk at some sorted places on the axis; NaN before the start."""
        rows, counts = self.episodes, np.full(len(ticks), np.nan)
        shown = ticks >= self.start - ROUNDING * max(self.start, np.ptp(ticks) if len(ticks) else 0)
        if shown.any():
            times = np.maximum(ticks[shown], self.start)
            times = times if self.calendar is None else self.calendar.from_years(times)
            # Those who open the follow-up count from then, as those who enter at 0 do.
            first = rows.entry.min(initial=np.inf)
            times = np.where(
                np.abs(times - first) <= ROUNDING * times, times * (1 + 4 * ROUNDING), times
            )
            counts[shown] = count_at_risk(rows, self.weights, times)
        return counts


def require_people(rows: object) -> FollowUp:
    """Return the follow-up behind a figure, or say why nobody can be counted."""
    if not isinstance(rows, FollowUp):
        raise ArgumentError(
            "at_risk=True counts people, and "
            + ("these results no longer hold their rows." if rows is None else "a table has none.")
            + " Fit 'Surv(...) ~ ...' to the people, or leave it out."
        )
    if len(rows.untimed):
        raise ArgumentError(
            "at_risk=True needs the time of every event, and some are known only to lie in an "
            "interval. Leave it out."
        )
    return rows


def add_table(canvas: Canvas, groups: Sequence[tuple[str, RiskSet]], each: int) -> None:
    """Put numbers at risk under the curves, of which every group has ``each``, one per cause."""
    from survglm.plots._risk_table import RiskTable

    rows: list[tuple[str, RiskSet, Look]] = []
    for number, (name, people) in enumerate(groups):
        if each == 1:
            rows.append((canvas.pen.name(name, number), people, canvas.look(number)))
        else:  # the causes share a row, which is no one curve's
            name = canvas.pen.name(name) if isinstance(canvas.pen.label, str) else name
            rows.append((name, people, {"linestyle": ""}))
    canvas.heighten(RiskTable.of(canvas.ax).add([(n, who.at, look) for n, who, look in rows]))
    canvas.widen(0.06 * min(max(len(name) for name, _, _ in rows), 24))
    if any(np.any(people.weights % 1) for _, people, _ in rows if people.weights is not None):
        canvas.notes.append("Numbers at risk are sums of weights, rounded.")
