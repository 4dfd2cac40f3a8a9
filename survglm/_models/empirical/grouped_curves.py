"""What curves by group have in common, with or without states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, joined
from survglm._curves import CurveModel, NewPeople
from survglm._followup import Strata, Timeline
from survglm._inference import Fitted
from survglm._report import describe
from survglm.errors import ArgumentError


class Followed(Protocol):
    """A group's estimate, which ends with its last exit."""

    @property
    def last(self) -> float: ...


Group = TypeVar("Group", bound=Followed)


@dataclass(frozen=True, eq=False)
class GroupedCurves(CurveModel, Generic[Group]):
    """A step curve for each group. ``labels`` has a row for each, and a column for each term."""

    strata: Strata
    labels: pd.DataFrame
    groups: list[Group]

    steps = True
    extends = False

    def names(self, groups: Sequence[int] | Ints | slice = slice(None)) -> list[str]:
        """Describe some groups in words."""
        if self.labels.columns.empty:
            return ["everyone"] * len(self.labels.iloc[groups])
        return [describe(row) for row in self.labels.iloc[groups].to_dict("records")]

    def groups_of(self, rows: pd.DataFrame) -> Ints:
        """Return the group of new people, or of some rows of the ``labels``."""
        if set(rows.columns) <= set(self.strata.examples.columns):
            return self.strata.of(rows)
        return np.asarray(rows.index.to_numpy())

    def last_times(self, people: NewPeople) -> Floats:
        """Return the end of follow-up in each person's group."""
        return np.array([self.groups[group].last for group in self.groups_of(people.rows)])

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        if which == "hazard":
            raise ArgumentError(
                "A Kaplan-Meier curve has no hazard between its events. Ask for "
                'which="cumulative_hazard", or fit sg.pwe for rates.'
            )

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        timeline, ends = people.fit.timeline, np.array([group.last for group in self.groups])
        early = timeline.shown(ends) < times[unknown.any(axis=0)].max()
        groups = np.unique(self.groups_of(people.rows)[unknown.any(axis=1)])
        # A standardised curve also mixes in other groups than these people's.
        return self.ended(timeline, groups if early[groups].all() else np.flatnonzero(early))

    def ended(self, timeline: Timeline, groups: Ints) -> str:
        """Say that some groups' curves are not known after their follow-up."""
        ends = (
            f"{when(timeline, self.groups[group].last)} for {name}"
            for group, name in zip(groups, self.names(groups), strict=True)
        )
        return f"a curve after its follow-up, so it is NaN. That ends at {joined(ends, 6, '; ')}."


def when(timeline: Timeline, time: float) -> str:
    """Write a time for a message."""
    return timeline.calendar.date(time) if timeline.dates else f"{time:.6g}"
