"""What a solver needs from the person-interval table, and the routes that go block by block."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from survglm._arrays import Floats, Ints
from survglm.formula._design import Design
from survglm.formula._patterns import compact
from survglm.inference._linear import along
from survglm.poisson._source import Source, Where

CHUNK = 1 << 14
T = TypeVar("T")


class Block(NamedTuple):
    """Some cells, and the conditioned design there. Columns not listed are zero or held elsewhere.

    ``events`` and ``exposure`` include the weights, and ``exposure`` the offsets too.
    """

    where: Where
    columns: Ints
    matrix: Floats
    events: Floats
    exposure: Floats


class Moments(NamedTuple):
    """Sums of w, w z and w z z' over the rows z of the conditioned design."""

    total: float
    first: Floats
    second: Floats


class Route(ABC):
    """Sums over the person-interval table, in terms of the conditioned design."""

    def __init__(self, source: Source, design: Design) -> None:
        self.source, self.design = source, design
        self.conditioning = source.conditioning(design)
        self.size = len(design.names)
        self._excluded: Floats | None = None

    @abstractmethod
    def blocks(self) -> Iterable[Block]:
        """Go through the cells."""

    def covers(self, columns: Ints) -> bool:
        """Say whether the blocks hold these columns."""
        return True

    def gather(self, work: Callable[["Route"], T]) -> list[T]:
        """Do some work on each route that holds cells: this one, or one for each chunk of data."""
        return [work(self)]

    def exclude(self, basis: Floats) -> None:
        """Leave out the cells that move along ``basis``: their rates are 0 or infinite."""
        self._excluded = basis

    def live(self, block: Block) -> Floats | float:
        """Return 0 for the cells that are left out, and 1 for the others."""
        if self._excluded is None:
            return 1.0
        return ~along(block.matrix, self._excluded[block.columns]).any(axis=1) * 1.0

    def block(
        self, where: Where, events: Floats, exposure: Floats, columns: Ints | None = None
    ) -> Block:
        """Build the conditioned design for some cells."""
        columns = np.arange(self.size) if columns is None else columns
        matrix = self.source.conditioned(self.conditioning, where, columns)
        return Block(where, columns, matrix, events, exposure)

    def fitted(self, block: Block, theta: Floats) -> Floats:
        """Return the expected events in a block's cells."""
        weight = block.exposure * self.live(block)
        return weight * np.exp(np.where(weight > 0, block.matrix @ theta[block.columns], 0.0))

    def expected(self, theta: Floats) -> Moments:
        """Weight by the expected events."""
        return self._sum((block, self.fitted(block, theta)) for block in self.blocks())

    def exposed(self) -> Floats:
        """Return cross-products with a positive weight on each cell that has exposure."""
        return self._sum((block, (block.exposure > 0) * 1.0) for block in self.blocks()).second

    def observed(self) -> Moments:
        """Weight by the events that have exposure beside them."""
        return self._sum((b, b.events * (b.exposure > 0)) for b in self.blocks())

    def instant_events(self) -> Block:
        """Return the events that have no exposure beside them, with all columns."""
        rows, events, places = [], [], []
        for block in self.blocks():
            bare = np.flatnonzero((block.exposure == 0) & (block.events > 0))
            rows.append(np.zeros((len(bare), self.size)))
            rows[-1][:, block.columns] = block.matrix[bare]
            events.append(block.events[bare])
            places.append(block.where.take(bare))
        counts = np.concatenate(events)
        return Block(joined(places), np.arange(self.size), np.vstack(rows), counts, 0 * counts)

    def group_scores(self, theta: Floats, group: Ints, groups: int) -> Floats:
        """Add up the score by group of the data's rows."""
        totals = np.zeros((groups, self.size))
        for block in self.blocks():
            residuals = block.events * self.live(block) - self.fitted(block, theta)
            scores = block.matrix * residuals[:, None]
            add_by_group(totals, group[block.where.row], block.columns, scores)
        return totals

    def _sum(self, weighted: Iterator[tuple[Block, Floats]]) -> Moments:
        total, first, second = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for block, weights in weighted:
            total += weights.sum()
            first[block.columns] += weights @ block.matrix
            products = (block.matrix.T * weights) @ block.matrix
            second[np.ix_(block.columns, block.columns)] += products
        return Moments(total, first, second)


class Tabulated(Route):
    """Holds a table's cells: a user's table, or people tabulated by their few patterns."""

    def __init__(
        self, source: Source, design: Design, where: Where, events: Floats, exposure: Floats
    ) -> None:
        super().__init__(source, design)
        pieces = [slice(start, start + CHUNK) for start in range(0, len(events), CHUNK)]
        self._blocks = [self.block(where.take(s), events[s], exposure[s]) for s in pieces]

    def blocks(self) -> Iterable[Block]:
        return self._blocks


def joined(places: list[Where]) -> Where:
    """Put several lists of cells end to end."""
    codes = {
        name: np.concatenate([np.resize(where.codes[name], len(where.row)) for where in places])
        for name in places[0].codes
    }
    return Where(np.concatenate([where.row for where in places]), codes)


def add_by_group(totals: Floats, group: Ints, columns: Ints, rows: Floats) -> None:
    """Add each of ``rows`` to its group's row of ``totals``."""
    codes, present = compact(group, len(totals))
    steps = np.arange(len(codes) + 1)
    summing = sparse.csc_array((np.ones(len(codes)), codes, steps), (len(present), len(codes)))
    totals[np.ix_(present, columns)] += summing @ rows
