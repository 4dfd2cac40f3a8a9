"""E[exp(sum d b - H exp b)] over families' normal log frailties b, by expectation propagation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from survglm._base import Floats, Ints, Mask, over_blocks
from survglm._models.pedigree.sites import Settled, settle

PADDING = 1.3
"""A block is stacked with those up to this many times its size."""
STACK = 1 << 18
"""The most matrix entries in a stack of several blocks."""
_MANY = 5000
"""With more people than this, the stacks are shared among threads."""


class Expectation(NamedTuple):
    """Each family's log E[exp(sum d b - H exp b)], with its derivatives and posterior.

    Attributes
    ----------
    log : by family. It is NaN, like the rest, for a family whose sites did not settle.
    by_cumulative : by person, the derivative by H, which is minus the posterior mean of exp b.
    by_variance : by family and component, the derivative by the component's variance.
    mean, variance : by person, the posterior moments of b. People in no family have zeros.
    converged : whether every family settled.
    """

    log: Floats
    by_cumulative: Floats
    by_variance: Floats
    mean: Floats
    variance: Floats
    converged: bool


class Propagation:
    """Families whose log frailties have the covariance sum of variance[c] * matrices[c].

    Each call starts where the last one ended. That saves passes, and leaves the answer as it is.

    Parameters
    ----------
    families : each family's members, as positions in the vectors by person. A family may be empty.
    matrices : for each family, an array of components by members by members.
    """

    def __init__(self, families: Sequence[Ints], matrices: Sequence[ArrayLike]) -> None:
        self._families = [np.asarray(members, dtype=np.intp) for members in families]
        self._matrices = [np.asarray(parts, dtype=float) for parts in matrices]
        blocks = _blocks(self._families, self._matrices)
        sizes = np.array([len(block.members) for block in blocks], dtype=np.intp)
        self._stacks = [_Stack([blocks[b] for b in chosen]) for chosen in _by_size(sizes)]

    def among(self, chosen: Mask) -> "Propagation":
        """Return the same families, in the same order, with only the chosen people in them."""
        kept = [np.flatnonzero(chosen[members]) for members in self._families]
        return Propagation(
            [members[some] for members, some in zip(self._families, kept, strict=True)],
            [parts[:, some][:, :, some] for parts, some in zip(self._matrices, kept, strict=True)],
        )

    @np.errstate(all="ignore")
    def expect(self, variances: ArrayLike, events: ArrayLike, cumulative: Floats) -> Expectation:
        """Evaluate at the components' variances, and each person's events and cumulative hazard."""
        variances, events = np.asarray(variances, dtype=float), np.asarray(events, dtype=float)
        log = np.zeros(len(self._families))
        by_variance = np.zeros((len(log), len(variances)))
        by_person = np.zeros((3, len(cumulative)))

        def work(stack: _Stack) -> tuple[Floats, Floats, Floats]:
            found = stack.settle(variances, events, cumulative)  # its memory is its own
            return found.log, stack.by_variance(found), found.people[:3, stack.real]

        many = sum(len(stack.people) for stack in self._stacks) > _MANY
        parts = over_blocks(work, self._stacks) if many else map(work, self._stacks)
        for stack, (logs, slopes, moments) in zip(self._stacks, parts, strict=True):
            np.add.at(log, stack.families, logs)
            np.add.at(by_variance, stack.families, slopes)
            by_person[:, stack.people] = moments
        frailty, mean, variance = by_person
        return Expectation(log, -frailty, by_variance, mean, variance, bool(np.isfinite(log).all()))


class _Block(NamedTuple):
    """Members of a family whose frailties are independent of the other members'."""

    family: int
    members: Ints
    matrices: Floats


def _blocks(families: list[Ints], matrices: list[Floats]) -> list[_Block]:
    """Split families where no component links them, as with people who only married in."""
    blocks = []
    for family, (members, parts) in enumerate(zip(families, matrices, strict=True)):
        linked, left = np.asarray(parts.any(axis=0)), np.ones(len(members), dtype=bool)
        while left.any():
            before, newest = left.copy(), np.array([left.argmax()])
            while len(newest):
                left[newest] = False
                newest = np.flatnonzero(linked[newest].any(axis=0) & left)
            some = np.flatnonzero(before & ~left)
            own = parts if len(some) == len(members) else parts[:, some[:, None], some]
            blocks.append(_Block(family, members[some], own))
    return blocks


class _Stack:
    """Blocks of like size, padded with people who have no variance, events or hazard."""

    def __init__(self, blocks: list[_Block]) -> None:
        sizes = np.array([len(block.members) for block in blocks])
        size = sizes.max()
        self.families = np.array([block.family for block in blocks])
        self.people = np.concatenate([block.members for block in blocks])
        self.real = np.arange(size) < sizes[:, None]
        self._parts = np.zeros((len(blocks[0].matrices), len(blocks), size, size))
        for row, (block, n) in enumerate(zip(blocks, sizes, strict=True)):
            self._parts[:, row, :n, :n] = block.matrices
        self._last: tuple[Floats, Floats] | None = None

    def settle(self, variances: Floats, events: Floats, cumulative: Floats) -> Settled:
        """Find the fixed points, from the last cavities where the hazards have moved little."""
        counts, hazards = np.zeros((2, *self.real.shape))
        counts[self.real], hazards[self.real] = events[self.people], cumulative[self.people]
        start = None
        if self._last is not None:
            cavity, before = self._last
            far = (np.abs(np.log(hazards / before)) > 2).any(axis=1)
            start = np.where(far[:, None], np.nan, cavity)
        found = settle(np.tensordot(variances, self._parts, 1), counts, hazards, start)
        self._last = found.cavity, hazards
        return found

    def by_variance(self, found: Settled) -> Floats:
        """Return each block's derivatives by the components' variances."""
        by_covariance = found.slope[:, :, None] * found.slope[:, None, :] - found.curvature
        return np.einsum("cfij,fij->fc", self._parts, by_covariance) / 2


def _by_size(sizes: Ints) -> list[Ints]:
    """Group blocks into stacks. Those of one person are exact, and stay apart."""
    order = np.argsort(sizes, kind="stable")
    ranked = sizes[order]
    stacks, start = [], 0
    while start < len(order):
        largest = 1 if ranked[start] == 1 else int(PADDING * ranked[start]) + 2
        stop = int(np.searchsorted(ranked, largest, side="right"))
        stop = min(stop, start + max(STACK // largest**2, 1))
        stacks.append(order[start:stop])
        start = stop
    return stacks
