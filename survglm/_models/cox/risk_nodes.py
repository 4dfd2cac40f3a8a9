"""A few risk scores that stand in for any number of people.

Survival is exp(-exp(score + log H)), which is analytic and bounded within pi/2 of the real scores,
whatever H is. So Chebyshev interpolation, at 22 nodes to each panel of width 2, gives every
curve, area and derivative to about 1e-11.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from survglm._base import Floats

_COUNT = 22
_POINTS = chebyshev.chebpts1(_COUNT)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_POINTS, _COUNT - 1))


def interpolation(scores: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return nodes, and people by nodes of the weights that give each person's value.

    A score that is infinite or undetermined is a node itself.
    """
    finite = np.isfinite(scores)
    centres, panel = np.unique(2 * np.floor(scores[finite] / 2) + 1, return_inverse=True)
    odd, place = np.unique(scores[~finite], return_inverse=True)
    nodes = np.append(centres[:, None] + _POINTS, odd)
    weights = np.zeros((len(scores), _COUNT))
    columns = np.zeros(weights.shape, dtype=np.int32)
    weights[finite] = chebyshev.chebvander(scores[finite] - centres[panel], _COUNT - 1) @ _LAGRANGE
    columns[finite] = panel[:, None] * _COUNT + np.arange(_COUNT)
    weights[~finite, 0], columns[~finite] = 1.0, len(centres) * _COUNT + place[:, None]
    starts = np.arange(len(scores) + 1) * _COUNT
    shape = len(scores), len(nodes)
    return nodes, sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


def gathered(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Join nodes that each have a row of totals, adding up those of equal nodes."""
    nodes, totals = map(np.concatenate, zip(*parts, strict=True))
    nodes, place = np.unique(nodes, return_inverse=True)
    joined = np.zeros((len(nodes), totals.shape[1]))
    np.add.at(joined, place, totals)
    return nodes, joined
