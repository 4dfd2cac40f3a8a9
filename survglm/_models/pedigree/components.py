"""The components of a pedigree's frailty: who shares each, and the families that they form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, as_list, listed, suggestion, warn
from survglm._formula import get_column
from survglm._models.pedigree.kinship import Pedigree, connected, first_alike
from survglm.errors import ArgumentError, DataError, DataWarning, TooLargeError

BUILT_IN = {
    "genetic": "the kinship that the parents give",
    "family": "the people whom parents and children connect",
    "sibship": "the children of the same two parents",
}
MOST_MEMBERS = 2_000
"""The most people with follow-up in one family. Time grows with the cube of their number."""

_MOST_CELLS = 200_000_000


class Family(NamedTuple):
    """Positions among the rows that were asked for, and a matrix for each component."""

    members: Ints
    matrices: Floats


@dataclass(frozen=True, eq=False)
class Components:
    """What the people of a pedigree share.

    Attributes
    ----------
    groups : for each component, the group of each row; None for the genetic one.
    family : each row's family: its pedigree, with all others that a group joins to it.
    """

    pedigree: Pedigree
    names: tuple[str, ...]
    groups: tuple[Ints | None, ...]
    family: Ints

    @classmethod
    def read(
        cls, frame: pd.DataFrame, pedigree: Pedigree, components: str | Sequence[str]
    ) -> "Components":
        """Read the components over all the rows, followed up or not."""
        names = component_names(components)
        groups = tuple(_groups(frame, pedigree, name) for name in names)
        links = [first_alike(g) for g in (pedigree.family, *groups) if g is not None]
        return cls(pedigree, names, groups, connected(len(frame), np.array(links)))

    def matrices(self, rows: Ints) -> Floats:
        """Return components by rows by rows; or a stack of those, for a stack of families."""
        rows = np.asarray(rows, dtype=np.intp)
        found = np.empty((*rows.shape[:-1], len(self.names), rows.shape[-1], rows.shape[-1]))
        for j, group in enumerate(self.groups):
            found[..., j, :, :] = (
                self.pedigree.relationship(rows)
                if group is None
                else group[rows][..., :, None] == group[rows][..., None, :]
            )
        return found

    def families(self, rows: Ints) -> list[Family]:
        """Divide rows, one for each person, into their families, in the order of ``family``."""
        rows = np.asarray(rows, dtype=np.intp)
        order = np.argsort(self.family[rows], kind="stable")
        _, starts, sizes = np.unique(
            self.family[rows[order]], return_index=True, return_counts=True
        )
        if len(rows):
            self._check_size(sizes, rows[order[starts[sizes.argmax()]]])
        found: dict[int, Family] = {}
        for size in np.unique(sizes)[::-1]:
            alike = np.flatnonzero(sizes == size)
            members = order[starts[alike, None] + np.arange(size)]
            made = map(Family, members, self.matrices(rows[members]))
            found.update(zip(alike.tolist(), made, strict=True))
        return [found[number] for number in range(len(sizes))]

    def _check_size(self, sizes: Ints, row_of_largest: int) -> None:
        if sizes.max() > MOST_MEMBERS:
            joins = len(np.unique(self.pedigree.family[self.family == self.family[row_of_largest]]))
            advice = (
                f"It is {joins:,} pedigrees joined by {listed(component_columns(self.names))}: "
                "a grouping that wide belongs in the formula, as a covariate."
                if joins > 1
                else "Divide it into branches, by making the parents that link them unknown."
            )
            raise TooLargeError(
                f"The family of {self.pedigree.label(row_of_largest)} has {sizes.max():,} people "
                f"with follow-up, and the limit is {MOST_MEMBERS:,}. {advice}"
            )
        if (cells := len(self.names) * int(sizes @ sizes)) > _MOST_CELLS:
            raise TooLargeError(
                f"The matrices of these {len(sizes):,} families would take {cells * 8e-9:.1f} GB, "
                f"and the limit is {_MOST_CELLS * 8e-9:.1f} GB. Use fewer families or components."
            )


def read_components(
    frame: pd.DataFrame, pedigree: Pedigree, components: str | Sequence[str], rows: Ints
) -> list[Family]:
    """Return the families of the rows in the likelihood, each with its matrices."""
    return Components.read(frame, pedigree, components).families(rows)


def component_names(components: str | Sequence[str]) -> tuple[str, ...]:
    """Check the argument ``components``."""
    names = [] if isinstance(components, pd.DataFrame | dict) else as_list(components)
    if not names or not all(isinstance(name, str) for name in names):
        raise ArgumentError(
            f"components must name one or more of {listed(BUILT_IN)} and grouping columns, as in "
            '["genetic", "household"]. Kinship comes from the parents, so no matrix is needed.'
        )
    if len(set(names)) < len(names):
        raise ArgumentError(f"components names the same one twice: {listed(names)}.")
    return tuple(map(str, names))


def component_columns(components: str | Sequence[str]) -> list[str]:
    """Return the components that are columns of the data."""
    return [name for name in component_names(components) if name not in BUILT_IN]


def _groups(frame: pd.DataFrame, pedigree: Pedigree, name: str) -> Ints | None:
    """Return each row's group. Someone without one is alone in a group of their own."""
    if name in BUILT_IN:
        group = {"family": pedigree.family, "sibship": pedigree.sibship}.get(name)
        if name in frame.columns and not _agree(group, _codes(frame, name), pedigree.person):
            warn(
                f"The component {name!r} means {BUILT_IN[name]}. The column of that name groups "
                "people differently, and is not used. To use it, rename it and give the new name.",
                DataWarning,
            )
        return group
    if name not in frame.columns:
        raise DataError(
            f"The component {name!r} is neither a column nor one of {listed(BUILT_IN)}. "
            f"{suggestion(name, [*BUILT_IN, *frame.columns])}"
        )
    codes = pedigree.shared[name] if name in pedigree.shared else _codes(frame, name)
    return first_alike(pedigree.constant(codes, name))[pedigree.person]


def _codes(frame: pd.DataFrame, name: str) -> Ints:
    """Code a grouping column, with -1 for what is missing or blank."""
    codes, values = pd.factorize(get_column(frame, name))
    blank = [isinstance(value, str) and not value.strip() for value in values.tolist()]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _agree(group: Ints | None, codes: Ints, person: Ints) -> bool:
    """Say whether a column divides people as a built-in component does."""
    own = np.where(codes >= 0, codes + len(person), person)
    return group is not None and np.array_equal(first_alike(group), first_alike(own))
