"""Read the histories of a family's members, from the fitted data or from a new frame."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, counted, joined, warn
from survglm._curves import CurveModel, NewPeople, Stepped
from survglm._followup import FollowUp, FollowUpOptions, NoRowsLeft, Sample, read_outcome
from survglm._formula import Parser, Surv
from survglm._hazards import HazardCurves, columns_needed
from survglm._inference import Fitted
from survglm._models.pedigree.components import Components, component_columns
from survglm._models.pedigree.kinship import Pedigree
from survglm._storage import stored
from survglm.errors import DataError, DataWarning

_BLOCK = 64


@stored("pedigree reading")
@dataclass(frozen=True, eq=False)
class Reading:
    """How a fit read its families, so that others can be read alike. It holds no row.

    Attributes
    ----------
    id, father, mother, twins : the columns that make the pedigree.
    last : the end of the window, after which no history counts.
    """

    response: Surv
    id: str
    father: str
    mother: str
    twins: str | None
    components: tuple[str, ...]
    last: float = np.inf


@dataclass(frozen=True, eq=False)
class Stays:
    """Stretches of follow-up, each with its row of the frame."""

    row: Ints
    entry: Floats
    exit: Floats
    event: Mask

    def __getitem__(self, which: Ints | Mask) -> "Stays":
        return Stays(self.row[which], self.entry[which], self.exit[which], self.event[which])

    def __add__(self, other: "Stays") -> "Stays":
        return Stays(*map(np.append, vars(self).values(), vars(other).values()))

    def until(self, time: float) -> "Stays":
        """Forget what happens after a time."""
        cut = replace(
            self, exit=np.minimum(self.exit, time), event=self.event & (self.exit <= time)
        )
        return cut[(cut.entry < cut.exit) | cut.event]


class Histories:
    """Everyone in a frame, with what is known of their onsets.

    Attributes
    ----------
    stays : by person and time. A first one runs from 0, as nobody had the event before entry.
    affected : the rows that report an event, at a known time or not.
    needed : the columns that a person's hazard depends on.
    """

    def __init__(self, fit: Fitted[CurveModel], reading: Reading, frame: pd.DataFrame) -> None:
        self.fit, self.reading, self.frame = fit, reading, frame
        response, predictor = reading.response, fit.predictors[0]
        self.needed = columns_needed(predictor, fit.timeline)
        wanted = [reading.id, reading.father, reading.mother, *response.variables, *self.needed]
        wanted += [reading.twins] if reading.twins else []
        wanted += component_columns(reading.components)
        if absent := [repr(name) for name in dict.fromkeys(wanted) if name not in frame.columns]:
            raise DataError(
                f"newdata needs the column {joined(absent)}, which the model uses. Where a "
                "value is unknown or does not apply, leave it missing."
            )
        links = reading.id, reading.father, reading.mother, reading.twins
        self.pedigree = Pedigree.read(frame, *links, episodes=response.entry is not None)
        self.components = Components.read(frame, self.pedigree, list(reading.components))
        self._twos = fit.account.event_rule.endswith(" == 2")
        self.stays, self.affected = self._read_stays(), self._read_affected()
        self._timed = np.zeros(len(frame), dtype=bool)
        with suppress(NoRowsLeft):
            sample = Sample(frame)
            sample.drop_gaps([response.exit])
            self._timed[sample.positions] = True
        # A formula such as is.na(x) provides for gaps, and does not require its column.
        factors = predictor.design.factors.values()
        optional = {name for f in factors for name in f.variables}
        optional -= {name for f in factors for name in f.expression.required}
        self._gaps = frame[[name for name in self.needed if name not in optional]].isna()

    def _read_stays(self) -> Stays:
        options = FollowUpOptions(
            id=self.reading.id,
            year_length=self.fit.timeline.calendar.year_length,
            chunk=True,  # a few relatives raise none of the doubts that a cohort would
            twos=self._twos,
        )
        try:
            follow = FollowUp(self.reading.response, self.frame, [], options, Parser([]))
        except NoRowsLeft:
            return Stays(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        if follow.dates:
            raise DataError("The times in newdata are dates, and those of the fit were not.")
        rows, episodes = follow.sample.positions, follow.episodes
        stays = Stays(rows, episodes.entry, episodes.exit, episodes.status > 0)
        stays = stays[np.lexsort((stays.exit, self.pedigree.person[rows]))]
        stays.entry[np.diff(self.pedigree.person[stays.row], prepend=-1) != 0] = 0.0
        return stays

    def _read_affected(self) -> Mask:
        affected, event = np.zeros(len(self.frame), dtype=bool), self.reading.response.event
        with suppress(NoRowsLeft):
            sample = Sample(self.frame)
            sample.drop_gaps([event])
            affected[sample.positions] = read_outcome(event, sample, None, self._twos).codes > 0
        return affected

    def name(self, row: int) -> str:
        """Name the person in a row, for a message."""
        return f"The person with {self.reading.id} {self.pedigree.label(row)}"

    def covariates(self, stays: Stays) -> NewPeople | None:
        """Return the covariates of each stay, if there are any stays."""
        rows = self.frame.iloc[stays.row][self.needed]
        return NewPeople.of(self.fit, rows) if len(rows) else None

    def missing(self, row: int) -> list[str]:
        """Return the covariates that a row lacks."""
        return list(self._gaps.columns[self._gaps.iloc[row].to_numpy(bool)])

    def usable(self, rows: Mask, warns: bool = True) -> Stays:
        """Return the complete stays of some rows, and warn of the histories that are lost."""
        stays = self.stays[rows[self.stays.row]]
        incomplete = self._gaps.any(axis=1).to_numpy(bool)
        lost = rows & (self.affected | self._timed)
        lost &= self.frame[list(self.reading.response.variables)].isna().any(axis=1).to_numpy()
        lost[stays.row] = incomplete[stays.row]
        if warns and lost.any():
            columns = dict.fromkeys([*self.reading.response.variables, *self._gaps])
            gaps = self.frame[list(columns)][lost].isna().any()
            order = np.flatnonzero(lost)[np.argsort(~self.affected[lost], kind="stable")]
            people = list(dict.fromkeys(self.pedigree.label(row) for row in order))
            warn(
                f"The history of {counted(len(people), 'family member')} is left out, with "
                f"{counted(self.affected[lost].sum(), 'event')}, because of missing values in "
                f"{joined([repr(name) for name in gaps.index[gaps]])}: {self.reading.id} "
                f"{joined(people)}. They still link the pedigree.",
                DataWarning,
            )
        return stays[~incomplete[stays.row]].until(self.reading.last)


def gathered(
    people: NewPeople | None, point: Floats, hazard: HazardCurves, stays: Stays
) -> Stepped:
    """Return the hazard gathered in each stay, as a function of a step from ``point``."""
    parts = []
    # A curve is for all rows at all times, so take few rows at once.
    for first in range(0, len(stays.row), _BLOCK):
        assert people is not None
        some = slice(first, first + _BLOCK)
        ends = np.column_stack([stays.entry[some], stays.exit[some]])
        times, places = np.unique(ends.ravel(), return_inverse=True)
        block, pattern = replace(people, rows=people.rows.iloc[some], point=point).distinct()
        parts.append((block.hazard(hazard, times), (pattern[:, None], places.reshape(ends.shape))))

    def stepped(step: Floats) -> Floats:
        ends = np.vstack([np.zeros((0, 2)), *(total(step)[places] for total, places in parts)])
        return np.maximum(ends[:, 1] - ends[:, 0], 0.0)

    return stepped
