"""Weighted averages of the groups' curves, whatever estimator made those."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._curves import Averages, Mixtures


def mixed(
    groups: Ints,
    mix: Mixtures,
    own: Callable[[int], tuple[Floats, Floats]],
    between: Callable[[int, int], Floats] | None = None,
) -> Averages:
    """Average the curves of the people's ``groups``.

    ``own`` gives a group's values and variances. ``between`` gives two groups' covariance,
    unless they are independent.
    """
    codes, place = np.unique(groups, return_inverse=True)
    weights = sparse.csr_array((mix.weight, (mix.group, place)), (len(mix.against), len(codes)))
    weights.eliminate_zeros()
    paired = weights[mix.against]
    values, variances = map(np.stack, zip(*map(own, codes.tolist()), strict=True))

    def total(matrix: sparse.csr_array, parts: Floats) -> Floats:
        return np.asarray(matrix @ parts.reshape(len(parts), -1)).reshape(-1, *parts.shape[1:])

    value, variance = total(weights, values), total(weights * weights, variances)
    covariance = total(weights * paired, variances)
    if between is not None:
        within, across = weights.T @ weights, weights.T @ paired
        linked = (abs(within) + abs(across) + abs(across.T)).toarray() > 0
        for i, j in combinations(range(len(codes)), 2):
            if linked[i, j]:
                shared = between(int(codes[i]), int(codes[j]))[None]
                first, second = weights[:, [i]], weights[:, [j]]
                variance += 2 * total(first * second, shared)
                covariance += total(first * paired[:, [j]] + second * paired[:, [i]], shared)
    return Averages(value, np.zeros((*value.shape, 0)), np.maximum(variance, 0.0), covariance)
