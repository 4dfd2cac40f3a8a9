"""One person's curve given their family's history, and everyone's posterior frailty."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, joined
from survglm._curves import Curve, CurveModel, NewPeople
from survglm._hazards import HazardCurves
from survglm._models.pedigree.components import Components, Family
from survglm._models.pedigree.histories import Histories, Reading, Stays, gathered
from survglm._models.pedigree.posterior import first_member, moments, onlookers, settled
from survglm.errors import DataError

_ONLOOKERS = 1000
"""How many people without a history are related to a family at once, which bounds memory."""


class FamilyCurves(Protocol):
    """What a pedigree fit keeps, with or without its data."""

    @property
    def hazard(self) -> HazardCurves: ...
    @property
    def variances(self) -> slice: ...
    @property
    def reading(self) -> Reading: ...


@dataclass(frozen=True, eq=False)
class RelativeCurves(CurveModel):
    """The curve of one person, who is the first member of a family, from their ``start``.

    Attributes
    ----------
    stays, whose : the family's history, the person's own included, and each stay's member.
    covariates : those of each stay.
    matrices : components by members by members.
    """

    fitted: FamilyCurves
    stays: Stays
    whose: Ints
    covariates: NewPeople | None
    matrices: Floats

    quantities: ClassVar[tuple[str, ...]] = ("risk",)

    @classmethod
    def of(
        cls, fitted: FamilyCurves, histories: Histories, row: int, stays: Stays
    ) -> "RelativeCurves":
        """Gather what the person in a row needs of the ``stays`` in their family."""
        rows = np.append(row, stays.row)
        whose = pd.factorize(histories.pedigree.person[rows])[0]
        members = rows[np.unique(whose, return_index=True)[1]]
        (family,) = histories.components.families(members)  # which refuses one too large
        order = np.argsort(family.members)
        matrices = family.matrices[:, order][:, :, order]
        return cls(fitted, stays, whose[1:], histories.covariates(stays), matrices)

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        hazard, variances, size = self.fitted.hazard, self.fitted.variances, self.matrices.shape[1]
        future = people.hazard(hazard, np.append(times, start or 0.0))
        past = gathered(self.covariates, people.point, hazard, self.stays)
        events = np.bincount(self.whose, self.stays.event, size).astype(float)

        def family(step: Floats) -> tuple[Floats, Floats, Floats]:
            values = np.maximum((people.point + step)[variances], 0.0)
            cumulative = np.bincount(self.whose, past(step), size).astype(float)
            return np.tensordot(values, self.matrices, 1), events, cumulative

        centre = settled(*family(0 * people.point))

        def curve(step: Floats) -> Floats:
            data, total = family(step), future(step)[0]
            law = first_member(settled(*data, centre), *data)
            return law.minus_log_survival(np.maximum(total[:-1] - total[-1], 0.0))[None]

        return people.differenced(curve)

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        reason = super().undetermined(people, times, unknown, which)
        return f"{reason} This risk needs the hazard of every relative, from time 0 to their exit."


def own_history(histories: Histories, row: int, given: float | None) -> tuple[Stays, int, float]:
    """Return a person's stays up to the start of their curve, their row then, and that start."""
    person, stays = histories.pedigree.person, histories.stays
    rows = person == person[row]
    own, who = stays[rows[stays.row]], histories.name(row)
    if histories.affected[rows].any():
        onset = own.exit[own.event].min(initial=np.inf)
        known = bool(np.isfinite(onset))
        if given is None or (given > 0 and not (known and given < onset)):
            raise DataError(
                f"{who} has already had the event{f', at {onset:g}' * known}, and so has no "
                "risk of a first one. For the risk that the relatives' history alone would have "
                f"foretold, pass given=0{', or another earlier time' * known}."
            )
    start = float(own.exit.max(initial=0.0)) if given is None else given
    own = own.until(start)
    if len(own.row):
        row = int(own.row[-1])
        own.exit[-1] = start  # the last covariates carry on, up to the start and beyond it
    elif start > 0:
        own = Stays(np.array([row]), np.zeros(1), np.array([start]), np.zeros(1, dtype=bool))
    elif (followed := stays.row[rows[stays.row]]).size:
        row = int(followed[0])
    if gaps := [name for r in [*own.row, row] for name in histories.missing(r)]:
        raise DataError(
            f"{who} has no value of {joined(map(repr, dict.fromkeys(gaps)))}, on which the risk "
            "depends. Fill it in, and pass the rows of the family as newdata=."
        )
    return own, row, start


def frailty_table(fitted: FamilyCurves, histories: Histories, stays: Stays) -> pd.DataFrame:
    """Tabulate the posterior frailty of everyone in the pedigrees."""
    person, rows = histories.pedigree.person, histories.pedigree.first_row
    point, whose = histories.fit.estimates.point, person[stays.row]
    past = gathered(histories.covariates(stays), point, fitted.hazard, stays)(0 * point)
    events, expected = (
        np.bincount(whose, part, len(rows)).astype(float) for part in (stays.event, past)
    )
    informs = np.bincount(whose, minlength=len(rows)) > 0
    cavity = np.zeros((2, len(rows)))
    for members, matrices in _parts(histories.components, rows, informs):
        joint, seen = np.tensordot(point[fitted.variances], matrices, 1), informs[members]
        cavity[1, members] = joint.diagonal()
        if seen.any() and len(members) > 1:
            own, cross = members[seen], joint[:, seen]
            found = settled(cross[seen], events[own], expected[own])
            cavity[:, own] = found.cavity[:, 0]
            cavity[:, members[~seen]] = onlookers(found, cross[~seen], joint.diagonal()[~seen])
    columns = {"events": events.astype(np.intp), "expected": expected}
    ids = pd.Index(histories.frame[fitted.reading.id].iloc[rows])
    return pd.DataFrame(columns | moments(cavity, events, expected), index=ids)


def _parts(components: Components, rows: Ints, informs: Mask) -> Iterator[Family]:
    """Go through the families. A large one comes again for each run of those without a history."""
    family = components.family[rows]
    large = np.bincount(family)[family] > _ONLOOKERS
    small = np.flatnonzero(~large)
    for members, matrices in components.families(rows[small]):
        yield Family(small[members], matrices)
    for number in np.unique(family[large]):
        seen, others = (np.flatnonzero((family == number) & kind) for kind in (informs, ~informs))
        components.families(rows[seen])  # which refuses one too large
        for first in range(0, max(len(others), 1), _ONLOOKERS):
            members = np.append(seen, others[first : first + _ONLOOKERS])
            yield Family(members, components.matrices(rows[members]))
