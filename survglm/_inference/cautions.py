"""Warnings and notes about a fit's convergence and its standard errors."""

import numpy as np

from survglm._base import Floats, amount, warn
from survglm._fitting import Solution
from survglm._followup import Clusters, FollowUp, Observations
from survglm.errors import ConvergenceWarning, InferenceWarning

_TOO_FEW_GROUPS, _FEW_GROUPS = 10, 30


def fit_cautions(solution: Solution, counts: Floats | None, clusters: Clusters | None) -> list[str]:
    """Point out a search that did not converge, few groups, and ``counts`` that are not whole."""
    notes, search = [], solution.maximum
    if not search.converged:
        advice = solution.advice or (
            "Raise maxiter, or look for covariates that are nearly collinear or have extreme "
            "values."
        )
        notes.append(f"The fit did not converge in {search.iterations} iterations. {advice}")
        warn(notes[-1], ConvergenceWarning)
    if clusters is not None:
        return notes + cluster_cautions(clusters)
    if counts is not None and (np.abs(counts - np.round(counts)) > 1e-9).any():
        notes.append(
            "The counts of events are not whole numbers. The standard errors take weights as "
            "frequencies; give sampling weights as weights=, or use "
            'cov_type="cluster" with a person\'s id.'
        )
        warn(notes[-1], InferenceWarning)
    return notes


def cluster_cautions(clusters: Clusters) -> list[str]:
    """Point out that a sandwich of few groups is unreliable."""
    size = clusters.size if clusters.repeats is None else clusters.repeats.sum()
    if size >= _FEW_GROUPS:
        return []
    if clusters.name is None:
        return [f"With only {amount(size)} rows, robust errors tend to be too small."]
    if size < _TOO_FEW_GROUPS:
        warn(
            f"There are only {clusters.size} groups in {clusters.name!r}, so the cluster-robust "
            "errors are unreliable, and often far too small. Put so few groups in the formula "
            f"instead, as C({clusters.name}).",
            InferenceWarning,
        )
    return [f"With only {clusters.size} groups, cluster-robust errors tend to be too small."]


def episode_cautions(observations: Observations) -> list[str]:
    """Warn if robust errors take rows for people, while many rows go on from the one before."""
    if not isinstance(observations, FollowUp):
        return []
    rows = observations.episodes
    goes_on = (rows.entry[1:] == rows.exit[:-1]) & (rows.entry[1:] > 0) & (rows.status[:-1] == 0)
    # Ages in whole years meet by chance too, and then as often in the reverse order.
    by_chance = np.sum((rows.entry[:-1] == rows.exit[1:]) & (rows.status[1:] == 0))
    if goes_on.sum() < 5 + 3 * by_chance:
        return []
    notes = [
        "The robust errors take each row for a person, but many rows begin where the one before "
        'ends. If people have several rows, name them with id="column".'
    ]
    warn(notes[0], InferenceWarning)
    return notes
