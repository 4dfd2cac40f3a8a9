"""Count the rows that splitting follow-up would make, without making them.

A smooth sums to zero over those rows, as it does in mgcv on split data.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup.episodes import Episodes
from survglm._followup.follow_up import FollowUp

_PIECES = 1 << 20


def rows_per_person(follow: FollowUp) -> Floats:
    """Return, for each row in use, its number of split rows times its weight."""
    counts = np.zeros(len(follow.episodes))
    for pieces, first, last in _located(follow):
        np.add.at(counts, pieces.row, last - first + 1.0)
    weights = _weights(follow)
    return counts if weights is None else counts * weights


def rows_per_cell(follow: FollowUp, scales: Sequence[str]) -> Floats:
    """Return the weighted number of split rows in each cell of some scales, an axis for each."""
    main, sizes = follow.axis.name, {axis.name: len(axis) for axis in follow.axes}
    further = [name for name in scales if name != main]
    # Each piece adds its weight where it begins on the main scale, and takes it off after its end.
    steps = np.zeros([*(sizes[name] for name in further), sizes[main] + 1])
    by_row = _weights(follow)
    for pieces, first, last in _located(follow):
        weights = 1.0 if by_row is None else by_row[pieces.row]
        codes = [pieces.codes[name] for name in further]
        np.add.at(steps, (*codes, first), weights)
        np.add.at(steps, (*codes, last + 1), -weights)
    counts = np.maximum(steps.cumsum(axis=-1)[..., :-1], 0.0)
    return np.moveaxis(counts, -1, scales.index(main)) if main in scales else counts.sum(axis=-1)


def _weights(follow: FollowUp) -> Floats | None:
    """A row stands once for each way out of its state. With causes, that is the same for all."""
    if follow.states is None:
        return follow.weights
    ways = follow.states.exits(follow.present).sum(axis=1, dtype=float)
    return ways if follow.weights is None else ways * follow.weights


def _located(follow: FollowUp) -> Iterator[tuple[Episodes, Ints, Ints]]:
    """Go through the pieces along further scales, with their first and last main interval."""
    step = max(1, _PIECES // (1 + sum(len(axis) - 1 for axis, _ in follow.scales)))
    for start in range(0, len(follow.episodes), step):
        pieces = follow.across_scales(slice(start, start + step))
        yield pieces, *pieces.locate(follow.axis)
