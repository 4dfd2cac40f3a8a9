"""Read a pedigree from the columns of ids and parents, and refuse what cannot be one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from survglm._base import SHOWN, Floats, Ints, as_list, bad_rows, counted, joined, listed, warn
from survglm._formula import get_column
from survglm._models.pedigree.descent import parents_first, relationships, with_ancestors
from survglm._models.pedigree.identities import Identities
from survglm.errors import ArgumentError, DataError, DataWarning, TooLargeError

MOST_WITH_ANCESTORS = 6_000
"""The most people in one table of kinship, which then takes 290 MB."""

_MOST_IDENTICAL = 5
_MOST_PARTNERS, _MOST_CHILDREN = 5, 25
"""An absent parent with more of either is probably a code, and not one person."""

_FEWEST_LOST = 20
"""Fewer parents may all lack a row by chance."""

_UNKNOWN = "Write an unknown parent as 0 or leave it missing."
_WITHIN_FAMILIES = (
    "If ids are unique only within families, put the family before each id and each known "
    'parent, as in "12-3".'
)
_TWIN_LABELS = (
    "Give each set of identical twins a label that no one else in the data has, and leave it "
    "missing or 0 for all others, fraternal twins included."
)


@dataclass(frozen=True, eq=False)
class Pedigree:
    """Who descends from whom. People with rows are numbered first, and then absent parents.

    Attributes
    ----------
    person, family : each row's person, and the connected pedigree that they belong to.
    first_row : the first row of each person who has one.
    parents : everyone's father and mother, or -1. Identical twins are both named by the first.
    genome : everyone's first identical twin, or themselves.
    sibship : each row's set of full siblings.
    rank : an order in which parents come before their children.
    n_absent : how many parents are named but have no row.
    shared : for the columns of parents and of twins, each row's group, or -1 where 0 or missing.
    """

    ids: Identities
    person: Ints
    family: Ints
    first_row: Ints
    parents: Ints
    genome: Ints
    sibship: Ints
    rank: Ints
    n_absent: int
    shared: dict[str, Ints]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        id: str,
        father: str,
        mother: str,
        twins: str | None = None,
        *,
        episodes: bool = False,
    ) -> "Pedigree":
        """Check every row, followed up or not. With ``episodes`` a person may have several."""
        roles = {"id": id, "father": father, "mother": mother}
        columns = [get_column(frame, name, f"{role} column") for role, name in roles.items()]
        if len({id, father, mother}) < 3:
            raise ArgumentError(
                f"id, father and mother must be three columns, not {listed(roles.values())}."
            )
        ids = Identities(columns)
        person = ids.codes[0]
        first_row = _first_rows(ids, columns[0], episodes)
        parents = np.full((2, len(ids)), -1)
        for side, named in enumerate(_known_parents(ids, len(first_row))):
            by_person = _constant(ids, named, first_row, str(columns[side + 1].name))
            parents[side, : len(first_row)] = by_person
        _check_roles(ids, parents)
        _refuse_cycle(ids, parents)
        absent = np.unique(parents[parents >= len(first_row)])
        _doubt_absent(ids, parents, len(first_row))
        _doubt_lost_links(parents, len(first_row), (father, mother))
        genome = np.arange(len(ids))
        shared = {father: parents[0, person], mother: parents[1, person]}
        if twins is not None:
            genome = _genomes(ids, parents, first_row, get_column(frame, twins, "twins column"))
            shared[twins] = genome[person]
        couple = np.where((parents >= 0).all(axis=0), parents[0] * len(ids) + parents[1], ~genome)
        parents = np.where(parents >= 0, genome[parents], -1)
        family = connected(len(ids), np.vstack([parents, genome]))[person]
        sibship, rank = pd.factorize(couple[person])[0], parents_first(parents)[0]
        return cls(
            ids, person, family, first_row, parents, genome, sibship, rank, len(absent), shared
        )

    @property
    def n_people(self) -> int:
        """The number of people who have a row."""
        return len(self.first_row)

    @property
    def n_founders(self) -> int:
        """The number of people who have a row and no known parent."""
        return int((self.parents[:, : self.n_people] < 0).all(axis=0).sum())

    @property
    def n_families(self) -> int:
        """The number of connected pedigrees."""
        return int(self.family.max(initial=-1)) + 1

    def label(self, row: int) -> str:
        """Write the id of a row."""
        return self.ids.label(self.person[row])

    def rows_of(self, ids: object) -> Ints:
        """Return the first row of each of these people."""
        asked = as_list(ids)
        found = np.array([self.ids.find(value) for value in asked], dtype=np.intp)
        if len(lacking := np.flatnonzero((found < 0) | (found >= self.n_people))):
            raise DataError(
                f"No row of the pedigree has the id {listed(asked[i] for i in lacking)}. A "
                "relative needs a row with their parents, even if they have no follow-up."
            )
        return self.first_row[found]

    def constant(self, codes: Ints, column: str) -> Ints:
        """Return each person's code, and refuse one that differs between their rows."""
        return _constant(self.ids, codes, self.first_row, column)

    def relationship(self, rows: Ints) -> Floats:
        """Return twice the kinship among some rows; the diagonal is 1 plus the inbreeding.

        A stack of sets of rows, each from other families than the rest, gives a stack of matrices.
        """
        rows = np.asarray(rows, dtype=np.intp)
        if rows.size == 0:
            return np.zeros((*rows.shape, rows.shape[-1]))
        stack = np.atleast_2d(rows)
        people = self.genome[self.person[stack]]
        owner = with_ancestors(self.parents, people)
        sizes = np.bincount(owner[owner >= 0])
        if sizes.max() > MOST_WITH_ANCESTORS:
            raise TooLargeError(
                f"The family of {self.label(stack[sizes.argmax(), 0])} has {sizes.max():,} people "
                f"with their ancestors, and the limit is {MOST_WITH_ANCESTORS:,}. Leave out the "
                "earliest generations, which add little to anyone's kinship."
            )
        found = relationships(self.parents, self.rank, people, owner)
        return found if rows.ndim == 2 else found[0]


def connected(size: int, links: Ints) -> Ints:
    """Number the groups that form when everyone is joined to their ``links``; -1 is no link."""
    known = links >= 0
    edges = (np.nonzero(known)[1], links[known])
    graph = sparse.coo_array((np.ones(known.sum()), edges), shape=(size, size))
    return pd.factorize(csgraph.connected_components(graph, directed=False)[1])[0]


def first_alike(codes: Ints) -> Ints:
    """Return the first position with the same code. A code of -1 is like no other."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.where(codes >= 0, first[inverse], np.arange(len(codes)))


def _first_rows(ids: Identities, column: pd.Series, episodes: bool) -> Ints:
    """Find each person's first row, and refuse missing and repeated ids."""
    person = ids.codes[0]
    if (person < 0).any():
        raise DataError(
            f"Everyone in a pedigree needs an id, but {column.name!r} is missing in "
            f"{bad_rows(person < 0, column.index.tolist())}."
        )
    _, first, counts = np.unique(person, return_index=True, return_counts=True)
    if (counts > 1).any() and not episodes:
        raise DataError(
            f"These ids are repeated in {column.name!r}: "
            f"{joined(ids.labels(np.flatnonzero(counts > 1)))}. {_WITHIN_FAMILIES} If the rows "
            "are episodes of one person, write Surv(start, stop, event)."
        )
    return first


def _constant(ids: Identities, codes: Ints, first_row: Ints, column: str) -> Ints:
    person = ids.codes[0]
    if (differs := codes != codes[first_row][person]).any():
        raise DataError(
            f"These ids are repeated in rows that differ in {column!r}: "
            f"{joined(ids.labels(np.unique(person[differs])))}. All the rows of one person must "
            f"agree in it. {_WITHIN_FAMILIES}"
        )
    return codes[first_row]


def _known_parents(ids: Identities, n_people: int) -> Ints:
    """Return each row's father and mother, with 0 as unknown unless it could be someone."""
    named, zero = np.array(ids.codes[1:]), ids.find(0)
    if 0 <= zero < n_people and (named == zero).any():
        raise DataError(
            "Someone has the id 0, and 0 is also given as a parent, where it means unknown. Give "
            "that person another id, in their own row and in those of their children."
        )
    return np.where(named == zero, -1, named)


def _check_roles(ids: Identities, parents: Ints) -> None:
    both = np.intersect1d(*parents)
    if len(both := both[both >= 0]):
        examples = [
            "{} (father of {}, mother of {})".format(
                *ids.labels([one, *(parents == one).argmax(axis=1)])
            )
            for one in both[:SHOWN]
        ]
        raise DataError(
            "Nobody can be both a father and a mother, but these are: "
            f"{joined(examples + ids.labels(both[SHOWN:]))}. {_UNKNOWN}"
        )


def _refuse_cycle(ids: Identities, parents: Ints) -> None:
    if cycle := ids.labels(parents_first(parents)[1]):
        line = cycle if len(cycle) <= 12 else [*cycle[:9], "...", *cycle[-2:]]
        raise DataError(
            f"{cycle[0]} is their own ancestor. Each of these is a child of the next: "
            f"{' -> '.join(line)}."
        )


def _doubt_absent(ids: Identities, parents: Ints, n_people: int) -> None:
    """Warn of a code such as -9 or "unknown", which would make strangers half siblings."""
    partners = np.zeros(len(ids), dtype=np.intp)
    for one, other in (parents, parents[::-1]):
        absent = one >= n_people
        couples = np.unique(one[absent] * (len(ids) + 1) + other[absent] + 1)
        partners += np.bincount(couples // (len(ids) + 1), minlength=len(ids))
    children = np.bincount(parents[parents >= n_people], minlength=len(ids))
    if len(doubtful := np.flatnonzero((partners > _MOST_PARTNERS) | (children > _MOST_CHILDREN))):
        shown = joined(
            f"{ids.label(one)} ({children[one]:,} children, {counted(partners[one], 'partner')})"
            for one in doubtful.tolist()
        )
        warn(
            f"These parents have no row, and many children or partners: {shown}. Each is taken "
            f"as one person, whose children are all related. {_UNKNOWN} {_WITHIN_FAMILIES}",
            DataWarning,
        )


def _doubt_lost_links(parents: Ints, n_people: int, columns: tuple[str, str]) -> None:
    """Warn if one sex was left out, or ids are spelt differently from those of parents."""
    # Rows of sibships alone are complete as they are: all have parents, and none has children.
    has_row = (parents >= 0) & (parents < n_people)
    if not has_row.any() and 5 * (parents[:, :n_people] < 0).all(axis=0).sum() < n_people:
        return
    lost = [
        name
        for name, side, found in zip(columns, parents, has_row, strict=True)
        if not found.any() and len(np.unique(side[side >= 0])) >= _FEWEST_LOST
    ]
    if lost:
        warn(
            f"None of the parents named in {listed(lost)} has a row, so all are taken as founders, "
            "and relatives through them as unrelated. Keep the rows of people without follow-up, "
            "and check that parents' ids are spelt as in the id column.",
            DataWarning,
        )


def _genomes(ids: Identities, parents: Ints, first_row: Ints, column: pd.Series) -> Ints:
    """Return everyone's first identical twin, or themselves."""
    marks, name = Identities([column]), str(column.name)
    label = np.full(len(ids), -1)
    codes = np.where(marks.codes[0] == marks.find(0), -1, marks.codes[0])
    label[: len(first_row)] = _constant(ids, codes, first_row, name)
    genome = first_alike(label)
    sizes = np.bincount(genome, minlength=len(ids))

    def refuse(sets: Ints, fault: str) -> None:
        if len(sets):
            members = joined(ids.labels(np.flatnonzero(genome == sets[0])))
            others = f" (and {counted(len(sets) - 1, 'other set')})" if len(sets) > 1 else ""
            raise DataError(
                f"{members} are identical twins by the label {marks.label(label[sets[0]])} in "
                f"{name!r}, but {fault}{others}. {_TWIN_LABELS}"
            )

    refuse(np.unique(genome[(parents != parents[:, genome]).any(axis=0)]), "have different parents")
    refuse(np.flatnonzero(sizes > _MOST_IDENTICAL), f"are more than {_MOST_IDENTICAL}")
    fathers, mothers = (genome[side[side >= 0]] for side in parents)
    refuse(np.intersect1d(fathers, mothers), "one is a father and another a mother")
    if len(lone := np.flatnonzero((label >= 0) & (sizes == 1))):
        warn(
            f"Nobody shares the label that these people have in {name!r}, so they are not taken "
            f"as identical twins: {joined(ids.labels(lone))}. {_TWIN_LABELS}",
            DataWarning,
        )
    return genome
