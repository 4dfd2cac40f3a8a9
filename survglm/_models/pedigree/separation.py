"""Whether the relatives in the data can tell the components of a frailty apart."""

from collections.abc import Sequence

import numpy as np

from survglm._base import Floats, joined

_TOLERANCE = 1e-9


def doubts(names: Sequence[str], matrices: Sequence[Floats]) -> list[str]:
    """Name the variances that the resemblance of relatives does not determine.

    Two people's covariance is linear in the variances. These are determined only if the
    components' matrices, without their diagonals, are linearly independent.
    """
    products = np.zeros((len(names), len(names)))
    for family in matrices:
        pairs = family[:, *np.triu_indices(family.shape[1], 1)]
        products += pairs @ pairs.T
    sizes, notes = np.sqrt(np.diag(products)), []
    labels, shared = np.array(names), sizes > 0
    if not shared.all():
        notes.append(
            f"No two people with follow-up share {joined(labels[~shared].tolist())}, so it says "
            "nothing about families. It is identified, if at all, only by the form of the hazard."
        )
    cosines = products[np.ix_(shared, shared)] / np.outer(sizes[shared], sizes[shared])
    values, directions = np.linalg.eigh(cosines)
    tied = (np.abs(directions[:, values < _TOLERANCE]) > 1e-6).any(axis=1)
    if tied.any():
        notes.append(
            f"The relatives in these data cannot tell {joined(labels[shared][tied].tolist())} "
            "apart, so their separate values rest only on the form of the hazard. Keep fewer "
            "components, or add other kinds of relative."
        )
    return notes
