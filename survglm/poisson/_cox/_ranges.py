"""Sums over ranges of risk sets that never subtract, for risks of very different sizes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from survglm._arrays import Floats, Ints


class Ranges:
    """Gives the sums of ``Occupancy`` for episodes that count once from ``first`` to ``last``.

    A running sum takes each episode out again at its entry, and if late entrants have far higher
    risks, their rounding swamps the early sets. Here a range is cut at its roundest number in
    binary, into the end of one block and the start of the next, and sums run only within blocks.
    """

    def __init__(self, sets: int, first: Ints, last: Ints) -> None:
        self._sets, self._first, self._last = sets, first, last
        self._level = np.frexp(first ^ last)[1]

    def _pieces(self) -> Iterator[tuple[Ints, Ints, int, int]]:
        """Yield episodes, one of their ends, the blocks' width and the way to the cut."""
        for level in np.unique(self._level).tolist():
            members, width = np.flatnonzero(self._level == level), 1 << max(level - 1, 0)
            yield members, self._first[members], width, 1
            if level:
                yield members, self._last[members], width, -1

    def _running(self, values: Floats, width: int, way: int) -> Floats:
        blocks = np.pad(values, ((0, -self._sets % width), (0, 0)))
        blocks = blocks.reshape(len(blocks) // width, width, values.shape[1])
        running = np.cumsum(blocks[:, ::way], axis=1)[:, ::way]
        return running.reshape(len(blocks) * width, values.shape[1])[: self._sets]

    def exposure(self, weights: Floats) -> Floats:
        """Return each set's sum of weights."""
        return self.exposures(weights, np.ones((len(weights), 1)))[:, 0]

    def exposures(self, weights: Floats, columns: Floats) -> Floats:
        """Return sets by columns of weighted sums."""
        total = np.zeros((self._sets, columns.shape[1]))
        for members, ends, width, way in self._pieces():
            binning = sparse.csr_array(
                (weights[members], (ends, members)), (self._sets, len(weights))
            )
            total += self._running(binning @ columns, width, way)
        return total

    def integrals(self, rates: Floats) -> Floats:
        """Add up the sets' rates, or columns of them, over each episode."""
        columns = rates if rates.ndim == 2 else rates[:, None]
        total = np.zeros((len(self._first), columns.shape[1]))
        for members, ends, width, way in self._pieces():
            total[members] += self._running(columns, width, -way)[ends]
        return total if rates.ndim == 2 else total[:, 0]
