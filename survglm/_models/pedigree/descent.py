"""Order people after their parents, and work out their kinship. A parent of -1 is unknown."""

import numpy as np

from survglm._base import Floats, Ints

_CELLS = 2**22
"""Small families are worked on together, in tables of about this many cells."""


def parents_first(parents: Ints) -> tuple[Ints, list[int]]:
    """Rank people so that parents come before their children.

    If that cannot be done, the list holds a line of child, parent, ... back to the same child.
    """
    fathers, mothers = parents.tolist()
    unseen, open_ = -1, -2
    rank = [unseen] * len(fathers) + [0]  # The last is the unknown parent.
    placed = 0
    for start in range(len(fathers)):
        line = [start] if rank[start] == unseen else []
        while line:
            child = line[-1]
            rank[child] = open_
            parent = fathers[child] if rank[fathers[child]] < 0 else mothers[child]
            if rank[parent] == open_:
                return np.array(rank[:-1]), [*line[line.index(parent) :], parent]
            if rank[parent] == unseen:
                line.append(parent)
            else:
                rank[line.pop()] = placed
                placed += 1
    return np.array(rank[:-1], dtype=np.intp), []


def with_ancestors(parents: Ints, people: Ints) -> Ints:
    """Give everyone the row of ``people`` that holds them or a descendant of theirs, or -1."""
    owner = np.full(parents.shape[1], -1)
    owner[people] = np.arange(len(people))[:, None]
    children = np.unique(people)
    while len(children):
        above = parents[:, children]
        new = (above >= 0) & (owner[above] < 0)
        owner[above[new]] = np.broadcast_to(owner[children], above.shape)[new]
        children = np.unique(above[new])
    return owner


def relationships(parents: Ints, rank: Ints, people: Ints, owner: Ints) -> Floats:
    """Return twice the kinship within each row of ``people``. Rows must share no ancestor."""
    needed = np.flatnonzero(owner >= 0)
    needed = needed[np.lexsort((rank[needed], owner[needed]))]
    sizes = np.bincount(owner[needed], minlength=len(people))
    starts = np.cumsum(sizes) - sizes
    place = np.full(len(owner) + 1, -1)  # The last is the unknown parent.
    place[needed] = np.arange(len(needed)) - starts[owner[needed]]
    result = np.empty((*people.shape, people.shape[1]))
    magnitude = np.frexp(sizes)[1]
    for power in np.unique(magnitude):
        alike = np.flatnonzero(magnitude == power)
        step = max(1, _CELLS >> 2 * int(power))
        for batch in np.split(alike, range(step, len(alike), step)):
            # Shorter families are padded with their last member, whose copies nobody reads.
            places = np.minimum(np.arange(sizes[batch].max()), sizes[batch, None] - 1)
            table = _tabulate(place[parents[:, needed[starts[batch, None] + places]]])
            wanted, each = place[people[batch]], np.arange(len(batch))[:, None, None]
            result[batch] = table[each, wanted[:, :, None], wanted[:, None, :]]
    return result


def _tabulate(parents: Ints) -> Floats:
    """Apply the tabular method to families whose members stand after their parents.

    A person's relationship to anyone earlier is the mean of their parents', and to themselves
    1 plus half that between their parents. The last row and column, for the unknown, stay 0.
    """
    _, count, size = parents.shape
    table, each = np.zeros((count, size + 1, size + 1)), np.arange(count)
    for j in range(size):
        father, mother = parents[:, :, j]
        table[:, j, :j] = table[:, :j, j] = (table[each, father, :j] + table[each, mother, :j]) / 2
        table[:, j, j] = 1 + table[each, father, mother] / 2
    return table
