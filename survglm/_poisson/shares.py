"""Share a pass over the data among threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from survglm._base import Floats, over_blocks

B = TypeVar("B")

SHARE = 1 << 15
"""The fewest rows that are worth a thread."""
_MOST_SHARES = 32


def dealt(blocks: Sequence[B], rows: int, totals: int = 0) -> list[Sequence[B]]:
    """Deal out blocks that hold ``rows`` in all. Each share will keep ``totals`` rows of sums."""
    number = max(1, min(rows // max(SHARE, 4 * totals), len(blocks), _MOST_SHARES))
    return [blocks[first::number] for first in range(number)]


def added(work: Callable[[B], Sequence[Floats]], parts: Sequence[B]) -> Sequence[Floats]:
    """Add up, in order, each of the arrays that ``work`` makes from the parts."""
    totals, *others = over_blocks(work, parts)
    for arrays in others:
        for total, array in zip(totals, arrays, strict=True):
            total += array
    return totals
