"""The members through whom families were found, and what that means for each family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, amount, bad_rows, listed, warn
from survglm._followup.account import PROBAND_EVENTS
from survglm._followup.sample import Sample, require_complete
from survglm._formula import as_frame, get_column
from survglm.errors import ArgumentError, DataError, DataWarning

_YES = {"1", "1.0", "true", "t", "yes", "y", "proband", "index", "index case"}
_NO = {"0", "0.0", "false", "f", "no", "n", "relative", "non-proband", "nonproband"}
_ASSUMPTION = (
    "Each family is conditioned on the data of its probands. That corrects for families found "
    "through one affected member each, and not for families chosen for having several cases."
)


@dataclass(frozen=True, eq=False)
class Probands:
    """The marks of every row of the data, whether or not it will be used.

    Attributes
    ----------
    column : the name of the column of marks.
    marked : whether each row is a proband's.
    family, labels : each row's family, -1 if it has none, and the families' labels.
    person : a number that the rows of one person share.
    members : whether a frequency weight counts members of a family, and not copies of it.
    loners : whether to expect people with no relative, as those who marry into pedigrees are.
    """

    column: str
    marked: Mask
    family: Ints
    labels: pd.Index
    person: Ints
    members: bool
    loners: bool

    def stranded(self, sample: Sample, incomplete: Ints, lost_events: Ints) -> Mask:
        """Mark the rows in use whose family has lost the data through which it was found.

        Such a family cannot be conditioned, and as it stands it has too many cases. Leaving it
        out selects on the proband alone, which the conditional likelihood allows.
        """
        rows = sample.positions
        lost = ~np.isin(self.person, self.person[rows])
        lost[incomplete] = lost[lost_events] = True
        if sample.weight_column is not None:  # a row of weight 0 stands for nobody
            stated = get_column(sample.data, sample.weight_column)
            lost &= pd.to_numeric(stated, errors="coerce").to_numpy(float, na_value=1.0) != 0
        return np.isin(self.family[rows], self.family[lost & self.marked])

    def loss(self, rows: Ints) -> str:
        """Warn that the families of some rows of the data are left out, and return the words."""
        note = (
            "Families left out because a proband's data are missing or outside the follow-up, so "
            f"that they cannot be conditioned on: {self._named(np.unique(self.family[rows]))}. "
            "Complete the probands' rows to keep them."
        )
        warn(note, DataWarning)
        return note

    def review(self, sample: Sample, ended: Mask, repeats: Floats | None) -> list[str]:
        """Check the rows in use, count probands in the account, and return the summary's notes."""
        advice = "Mark probands True and everyone else False, as with .fillna(False)."
        require_complete(sample.raw(self.column), f"The probands column {self.column!r}", advice)
        rows = sample.positions
        _, first, person = np.unique(self.person[rows], return_index=True, return_inverse=True)
        marked, family = self.marked[rows[first]], self.family[rows[first]]
        if marked.all() or not marked.any():
            raise DataError(
                f"The probands column {self.column!r} marks {'all' if marked.any() else 'none'} of "
                "the rows used. It should be True for those through whom a family was found, and "
                "False for their relatives."
            )
        weights, size = np.ones(len(first)) if repeats is None else repeats[first], len(self.labels)
        copies, each = np.ones(size), weights
        if not self.members:
            copies[family], each = weights, np.ones(len(first))
        probands, others = (np.bincount(family, each * who, size) for who in (marked, ~marked))
        affected = np.bincount(person, ended) > 0
        if not (affected & ~marked).any():
            raise DataError(
                "Only probands have events. Their data are conditioned on, so no rate can be "
                f"estimated. Check the probands column {self.column!r}."
            )
        unaffected, without = marked & ~affected, (probands == 0) & (others > 0)
        several, alone = probands > 1, (probands > 0) & (others == 0)
        lone = without & (others == 1) & self.loners
        without &= ~lone
        counts = {
            "Probands": weights @ marked,
            PROBAND_EVENTS: (weights * marked) @ np.bincount(person, ended),
            "  unaffected": weights @ unaffected,
            "Non-probands with no relative in the fit": copies @ lone,
            "Families with no proband": copies @ without,
            "Families with several probands": copies @ several,
            "Families with only probands": copies @ alone,
        }
        sample.account.probands = {name: float(n) for name, n in counts.items() if n}
        doubts, notes = [], [_ASSUMPTION]
        if without.any():
            doubts.append(
                f"Families with no proband: {self._named(np.flatnonzero(without))}. They count as "
                "a random sample, as suits controls and those who married in. If they were found "
                "through a case, mark that person or leave them out."
            )
        if unaffected.any():
            count = amount(weights[unaffected].sum())
            shown = bad_rows(unaffected, sample.labels[first])
            doubts.append(
                f"Probands without an event: {count}, in {shown}. They are "
                "conditioned on as they are, which is right for controls. Otherwise check the "
                "marks and the events."
            )
        if several.any():
            notes.append(
                f"Families with several probands: {self._named(np.flatnonzero(several))}. Each is "
                "conditioned on all of them, which is right if it took them all to find the family."
            )
        if alone.any():
            notes.append(
                f"Families with nobody but probands: {self._named(np.flatnonzero(alone))}. They "
                "add nothing to the likelihood."
            )
        for doubt in doubts:
            warn(doubt, DataWarning)
        return [*notes, *doubts]

    def _named(self, families: Ints) -> str:
        """`without_labels` knows this form, and takes the labels out of results to be shared."""
        noun = "family" if len(families) == 1 else "families"
        return f"{amount(len(families))} ({noun} {listed(self.labels[families], 5)})"


def read_probands(
    data: object,
    column: str | None,
    families: str | Array | pd.Series,
    id: str | None = None,
    members: bool = False,
    loners: bool = False,
) -> Probands | None:
    """Read the marks, for `FollowUpOptions`. ``families`` is a column, or each row's label."""
    if column is None:
        return None
    if not isinstance(column, str):
        raise ArgumentError(
            "probands= names a column that is True for those through whom a family was found, as "
            'in probands="proband".'
        )
    frame = as_frame(data)
    marks = _marks(get_column(frame, column, "probands column"), column)
    if not isinstance(families, np.ndarray | pd.Series):
        families = get_column(frame, families, "groups column")
    family, labels = pd.factorize(families)
    person = np.arange(len(frame))
    if id is not None:
        codes = pd.factorize(get_column(frame, id, "id column"))[0]
        person = np.where(codes < 0, len(frame) + person, codes)
        if (
            differs := np.isin(person, np.intersect1d(*(person[marks == m] for m in (0, 1))))
        ).any():
            raise DataError(
                f"The probands column {column!r} must be the same in all rows of a person: "
                f"{bad_rows(differs, frame.index, get_column(frame, column))}."
            )
    return Probands(column, marks == 1, family, pd.Index(labels), person, members, loners)


def _marks(column: pd.Series, name: str) -> Ints:
    """Return 1 for a proband, 0 for anyone else, and -1 where the mark is missing."""
    codes, values = pd.factorize(column)
    words = [str(value).strip().lower() for value in values]
    meanings = [1 if word in _YES else 0 if word in _NO else -2 for word in words]
    marks = np.array([*meanings, -1])[codes]
    if (unclear := marks == -2).any():
        raise DataError(
            f"The probands column {name!r} must hold True and False, 1 and 0, 'yes' and 'no', or "
            f"'proband' and 'relative': {bad_rows(unclear, column.index, column)}. Make such a "
            f"column by a comparison, as in data[{name!r}] == value."
        )
    return marks
