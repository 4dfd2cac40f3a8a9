"""What penalties add to a sandwich, above all when whole groups lie within the clusters."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from survglm._base import Floats, Ints
from survglm._fitting import KeepsApart, Solution
from survglm._followup import Clusters, Observations
from survglm._formula import Design

Homes = Mapping[str, Ints]
"""By random effect, the cluster that each of its groups lies within."""


def homes_of(design: Design, observations: Observations, clusters: Clusters) -> Homes:
    """Find the random effects none of whose groups is spread over clusters."""
    homes = {}
    for smooth in design.smooths if observations.in_memory else []:
        label, sample = smooth.variables[0], observations.sample
        variables = design.factors[label].variables
        if smooth.random and set(variables) <= set(sample.data):
            codes = design.evaluate(sample.frame(variables), [label])[label]
            home = np.zeros(len(smooth.columns), dtype=np.intp)
            home[codes] = clusters.codes
            if (home[codes] == clusters.codes).all():
                homes[smooth.label] = home
    return homes


def penalised_scores(
    solution: Solution, clusters: Clusters, scores: Floats, homes: Homes
) -> Floats:
    """Return rows whose cross-products are the sandwich's middle, in the terms of the root.

    With a penalty S, V S V is added for the bias of smoothing, as by mgcv's ``sandwich=TRUE``.
    A random effect that belongs to one cluster is part of what that cluster brings. So its
    penalty's score goes to the cluster in place of V S V, which would be up to a quarter short,
    and the effect keeps its variance given the other coefficients.
    """
    maximum, smoothing, root = solution.maximum, solution.smoothing, solution.maximum.root
    assert smoothing is not None
    scores, bias, others = scores.copy(), [], solution.free.copy()
    for smooth in smoothing.smooths:
        columns, home = smooth.columns, homes.get(smooth.label)
        if smooth.random and home is None:  # Poisson scores show it, even for data in chunks
            touched = scores[:, columns] != 0
            home = touched.argmax(axis=0) if (touched.sum(axis=0) <= 1).all() else None
        if home is None:
            bias.append(smooth.rooted(root))
        else:
            scores[home, columns] -= smooth.sp[0] * maximum.point[columns]
            others[columns] = False
    if isinstance(solution.objective, KeepsApart):
        bias += solution.objective.prior_scores(clusters)
    if (others != solution.free).any():
        bias.append(linalg.qr(root[others].T)[0][:, others.sum() :].T)
    bias = [np.sqrt(smoothing.unit) * rows for rows in bias]
    return np.vstack([clusters.independent(scores) @ root, *bias])
