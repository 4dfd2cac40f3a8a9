"""Write the columns that vary with time as parts in time times parts in the person."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask, along, inverted
from survglm._formula import Conditioning, Design, Part
from survglm._poisson.intervals import CellIndex
from survglm._poisson.people import ImpliedTable

Product = tuple[Part, ...]

_DISTANT = 0.05
"""A person part is replaced by its residual if that leaves less than this share of its size."""
_ROUNDING = 4e-15


class Separation(NamedTuple):
    """The ``inner`` columns combine the person ``parts``, with weights that vary in time.

    The first part is the constant. Further time scales and the cause count as the person's, since
    episodes are cut along them. The ``outer`` columns do not vary within an episode.
    """

    table: ImpliedTable
    design: Design
    timed: list[str]
    parts: list[Product]
    inner: Ints
    outer: Ints
    transform: Floats

    @classmethod
    def of(
        cls, table: ImpliedTable, design: Design, conditioning: Conditioning
    ) -> "Separation | None":
        """Separate the conditioned design, unless some factor mixes time with anything else."""
        main, size = table.follow.axis.name, len(design.names)
        timed = [label for label in design.factors if main in table.scales_of([label])]
        if any(table.is_personal(f) or len(table.scales_of([f])) > 1 for f in timed):
            return None
        transform = np.eye(size) if conditioning.transform is None else conditioning.transform
        personal = [_without(parts, timed) for parts in design.parts]
        moving = np.array([any(part.factor in timed for part in parts) for parts in design.parts])
        sources = np.flatnonzero(transform[:, moving].any(axis=1))
        found = dict.fromkeys([(), *(personal[j] for j in sources)])
        foreign = np.array([own not in found for own in personal])
        outer = transform[foreign].any(axis=0)
        columns = np.flatnonzero(~outer), np.flatnonzero(outer)
        return cls(table, design, timed, list(found), *columns, transform)

    def of_people(self, index: CellIndex) -> Floats:
        """Return the person parts by episodes."""
        return self._evaluated(self.parts, index)

    def overlap(self) -> Mask:
        """Mark the pairs of a person part with itself, a later part or an outer column.

        Those for different levels of a factor are left out, as their product is always 0.
        """
        columns = [*self.parts, *(self.design.parts[j] for j in self.outer)]
        overlap = np.triu(np.ones((len(self.parts), len(columns)), dtype=bool))
        for label in {part.factor for parts in self.parts for part in parts}:
            if levels := self.design.factors[label].levels:
                every = {label: np.arange(len(levels))}
                used = np.ones((len(columns), len(levels)))
                for row, parts in zip(used, columns, strict=True):
                    for part in (part for part in parts if part.factor == label):
                        row *= self.design.part_values(part, every) != 0
                overlap &= used[: len(self.parts)] @ used.T > 0
        overlap[0] = True
        return overlap

    def mixing(self) -> Floats:
        """Return the matrix that takes the person parts to better ones.

        Sums of products of a calendar year and its square would lose all their digits. Parts mix
        only with those of the same levels, so that they stay exactly 0 elsewhere.
        """
        probe, mixing = self.of_people(self.table.probe()), np.eye(len(self.parts))
        numeric = [label for label, f in self.design.factors.items() if not f.discrete]
        families: dict[Product, list[int]] = {}
        for m in sorted(range(len(self.parts)), key=lambda m: len(self.parts[m])):
            earlier = families.setdefault(_without(self.parts[m], numeric), [])
            size = np.linalg.norm(probe[m])
            weights = np.zeros(0)
            if earlier:
                scale = np.linalg.norm(probe[earlier], axis=1)
                weights = np.linalg.lstsq(probe[earlier].T / scale, probe[m])[0] / scale
            residual = probe[m] - weights @ probe[earlier]
            left = np.linalg.norm(residual)
            if left <= 1e-13 * size:  # mere noise
                continue
            if left < _DISTANT * size:
                mixing[m] -= weights @ mixing[earlier]
                probe[m] = residual
            earlier.append(m)
        return mixing

    def loadings(self, intervals: Ints, mixing: Floats) -> Floats:
        """Return intervals by mixed person parts by inner columns."""
        design, place = self.design, {own: m for m, own in enumerate(self.parts)}
        transform = self.transform[:, self.inner]
        sources = np.flatnonzero(transform.any(axis=1))
        columns = [design.parts[j] for j in sources]
        in_time = [tuple(part for part in parts if part.factor in self.timed) for parts in columns]
        index = CellIndex(np.zeros_like(intervals), {self.table.follow.axis.name: intervals})
        owner = [place[_without(parts, self.timed)] for parts in columns]
        unmixed = inverted(mixing)[owner].T
        users = self._evaluated(in_time, index).T[:, None, :] * unmixed
        if np.array_equal(transform[sources], np.eye(len(sources))):
            return users
        return along(users, transform[sources], _ROUNDING)

    def _evaluated(self, products: list[Product], index: CellIndex) -> Floats:
        labels = dict.fromkeys(part.factor for parts in products for part in parts)
        values = self.table.values(labels, index)
        rows = np.ones((len(products), len(index.row)))
        for row, parts in zip(rows, products, strict=True):
            for part in parts:
                row *= self.design.part_values(part, values)
        return rows


def _without(parts: Iterable[Part], labels: list[str]) -> Product:
    return tuple(sorted(part for part in parts if part.factor not in labels))
