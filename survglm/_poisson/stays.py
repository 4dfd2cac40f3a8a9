"""The time that people spend in (group, interval) cells, as a sparse matrix that is built once."""

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._followup import Axis, Episodes


class Stays:
    """Follow-up as at most four marks for each episode, however many intervals it crosses.

    As in ``Occupancy``, cell c has two kinds of mark. Mark 2c counts the passages through whole
    intervals that end at c, less those that begin there. Mark 2c + 1 is the time spent in a part
    of c. Marks add up, so one row can hold all the pieces into which other scales cut a person.
    """

    def __init__(self, axis: Axis, groups: int) -> None:
        self._axis, self._groups, self.size = axis, groups, groups * len(axis)
        widths = np.diff(axis.edges)
        self._widths = np.where(np.isinf(widths), 0.0, widths)
        self._passages: Floats = np.tile(self._widths, groups)

    def marks(
        self, episodes: Episodes, group: Ints, starts: Ints
    ) -> tuple[sparse.csr_array, Ints, Floats]:
        """Return marks for the runs of episodes at ``starts``; and each last cell, and its time."""
        axis, entry, exit = self._axis, episodes.entry, episodes.exit
        first, last = episodes.locate(axis)
        late = entry != axis.edges[0]
        base, kinds = group * len(axis), 4 if late.any() else 2
        values = np.empty((len(episodes), kinds))
        places = np.empty((len(episodes), kinds), np.int32)
        tail, cell = axis.since_start(exit, last), base + last
        places[:, 0], places[:, 1] = 2 * cell, 2 * cell + 1
        if kinds == 2:
            values[:, 0] = 1.0
        else:
            tail = np.where(late & (first == last), exit - entry, tail)
            begin = np.minimum(first + 1, last)
            passes = begin < last
            values[:, 0], values[:, 2] = passes | ~late, -1.0 * (passes & late)
            values[:, 3] = np.where(late & (first < last), axis.edges[begin] - entry, 0.0)
            places[:, 2], places[:, 3] = 2 * (base + begin), 2 * (base + first) + 1
        values[:, 1] = tail
        ends = (kinds * np.append(starts, len(episodes))).astype(np.int32)
        shape = len(starts), 2 * self.size
        marks = sparse.csr_array((values.ravel(), places.ravel(), ends), shape)
        marks.eliminate_zeros()
        return marks, cell, tail

    def _passing(self, marks: Floats) -> Floats:
        """Return who passes through each cell, from columns of summed marks."""
        net = marks[::2].reshape(self._groups, len(self._widths), *marks.shape[1:])
        passing = np.zeros_like(net)
        passing[:, :-1] = np.cumsum(net[:, :0:-1], axis=1)[:, ::-1]
        return passing.reshape(marks[::2].shape)

    def close_unpassed(self, counts: Floats) -> None:
        """Note where no one passes, so that cancellation leaves no phantom time there."""
        self._passages *= self._passing(counts) > 0

    def exposure(self, marks: Floats) -> Floats:
        """Turn summed marks, or columns of them, into each cell's exposure."""
        return (self._passing(marks).T * self._passages).T + marks[1::2]

    def worth(self, rates: Floats) -> Floats:
        """Return what each mark adds to the integral of cell rates, or of columns of them."""
        grid, columns = (self._groups, len(self._widths)), rates.shape[1:]
        whole = (rates.T * self._passages).T.reshape(*grid, *columns)
        worth = np.zeros((*grid, 2, *columns))
        np.cumsum(whole[:, :-1], axis=1, out=worth[:, 1:, 0])
        worth[:, :, 1] = rates.reshape(whole.shape)
        return worth.reshape(2 * self.size, *columns)
