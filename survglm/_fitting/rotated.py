"""A likelihood in the coordinates where its penalties are diagonal."""

from collections.abc import Callable

import numpy as np

from survglm._base import Floats, Ints
from survglm._fitting.information import Information
from survglm._fitting.penalties import Block

Derive = Callable[[Floats], tuple[float, Floats, Floats | Information]]
"""One pass over the data. The groups of an `Information` must be the last smooth's."""


class Rotated:
    """The objective per ``unit`` of weight, in free coordinates where the penalties are diagonal.

    The columns ``groups`` come last, as the diagonal block of `Information` if they are one.
    """

    def __init__(
        self,
        derive: Derive,
        blocks: list[Block],
        groups: Ints,
        start: Floats,
        free: Ints,
        unit: float,
    ) -> None:
        self.derive, self.blocks, self.groups, self.unit = derive, blocks, groups, unit
        self.order = np.append(np.setdiff1d(free, self.groups), self.groups)
        self.place = np.zeros(len(start), dtype=np.intp)
        self.place[self.order] = np.arange(len(free))
        self.turns = [(self.place[b.columns], b.basis) for b in blocks if b.basis is not None]
        self.base = start.copy()
        self.base[free] = 0.0
        self._examined = False

    def weights(self) -> Floats:
        """Return the diagonal of each penalty, as a column."""
        columns = []
        for block in self.blocks:
            columns.append(np.zeros((len(self.order), block.weights.shape[1])))
            columns[-1][self.place[block.columns]] = block.weights
        return np.hstack(columns)

    def inward(self, theta: Floats) -> Floats:
        """Express a point of the objective's in these coordinates."""
        point = theta[self.order]
        for places, basis in self.turns:
            point[places] = np.linalg.solve(basis, point[places])
        return point

    def outward(self, values: Floats) -> Floats:
        """Express a direction, or columns of them, in the objective's terms."""
        whole = np.zeros((len(self.base), *values.shape[1:]))
        whole[self.order] = values
        for places, basis in self.turns:
            whole[self.order[places]] = basis @ values[places]
        return whole

    def turned(self, slopes: Floats) -> Floats:
        """Express derivatives, or columns of them, in these coordinates. It works in place."""
        for places, basis in self.turns:
            slopes[places] = basis.T @ slopes[places]
        return slopes

    def evaluate(self, point: Floats) -> tuple[float, Floats, Information]:
        """Make one pass over the data."""
        llf, score, whole = self.derive(self.base + self.outward(point))
        if not (self._examined or isinstance(whole, Information)):
            block, self._examined = whole[np.ix_(self.groups, self.groups)], True
            if np.count_nonzero(block) > np.count_nonzero(np.diag(block)):
                self.groups = self.groups[:0]
        rest = self.order[: len(self.order) - len(self.groups)]
        if isinstance(whole, Information):
            side = np.vstack([whole.dense[np.ix_(rest, rest)], whole.cross[:, rest]])
            groups = whole.groups
        else:
            side, groups = whole[np.ix_(self.order, rest)], whole[self.groups, self.groups]
        side = self.turned(self.turned(side).T).T / self.unit
        information = Information(side[: len(rest)], side[len(rest) :], groups / self.unit)
        return llf / self.unit, self.turned(score[self.order]) / self.unit, information
