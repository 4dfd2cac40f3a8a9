"""Warnings that every fit gives alike. Each is also returned, as a note for the summary."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from survglm._arrays import Floats
from survglm._messages import listed, warn
from survglm.errors import ConvergenceWarning, EstimabilityWarning, InferenceWarning
from survglm.formula._design import Design
from survglm.inference._clusters import Clusters

_TOO_FEW_GROUPS = 10


class Search(Protocol):
    """How a search for the maximum ended."""

    @property
    def converged(self) -> bool: ...

    @property
    def iterations(self) -> int: ...


def single_levels(design: Design, timed: Collection[str] = ()) -> list[str]:
    """Point out factors that have one level, unless they are in the ``timed`` columns."""
    notes = []
    for label, factor in design.factors.items():
        if len(factor.levels or []) == 1 and not set(timed).intersection(factor.variables):
            notes.append(
                f"{label} has the single level {listed(factor.levels or [])} in the rows used, "
                "so it has no effect to estimate."
            )
            warn(notes[-1], EstimabilityWarning)
    return notes


def fit_cautions(
    search: Search, counts: Floats | None, clusters: Clusters | None, advice: str | None = None
) -> list[str]:
    """Point out a search that did not converge, few groups, and ``counts`` that are not whole."""
    notes = []
    if not search.converged:
        advice = advice or (
            "Raise maxiter, or look for covariates that are nearly collinear or have extreme "
            "values."
        )
        notes.append(f"The fit did not converge in {search.iterations} iterations. {advice}")
        warn(notes[-1], ConvergenceWarning)
    if clusters is not None and clusters.size < _TOO_FEW_GROUPS:  # the summary has its own note
        warn(
            f"There are only {clusters.size} groups in {clusters.name!r}, so the cluster-robust "
            "errors are unreliable, and often far too small. Put so few groups in the formula "
            f"instead, as C({clusters.name}).",
            InferenceWarning,
        )
    if clusters is None and counts is not None and (np.abs(counts - np.round(counts)) > 1e-9).any():
        notes.append(
            "The counts of events are not whole numbers. The standard errors take weights as "
            'frequencies; for sampling weights use cov_type="cluster", with a person\'s id.'
        )
        warn(notes[-1], InferenceWarning)
    return notes
