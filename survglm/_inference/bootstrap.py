"""Refit a model to people, pairs or families drawn with replacement."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import Floats, warn
from survglm._fitting import Units, summed_likelihood
from survglm._followup import Clusters
from survglm._inference.fitted import Fitted, independent_units
from survglm._inference.profile import estimates_table
from survglm.errors import ArgumentError, ConvergenceWarning, SurvglmError


def _redrawn(units: Units, clusters: Clusters | None, rng: np.random.Generator) -> Floats:
    """Return how often each unit is drawn. A frequency weight stands for that many units."""
    weights = np.ones(units.size) if units.weights is None else units.weights
    if clusters is not None:
        copies = np.ones(clusters.size) if clusters.repeats is None else clusters.repeats
        counts = rng.multinomial(round(copies.sum()), copies / copies.sum()) / copies
        return weights * counts[units.clustered(clusters)]
    if (weights != np.round(weights)).any():
        raise ArgumentError(
            "The weights are not whole numbers, so they cannot be redrawn as frequencies. "
            "Pass groups=, with a column that identifies the people or families."
        )
    return rng.multinomial(int(weights.sum()), weights / weights.sum()).astype(float)


def bootstrap(
    fit: Fitted[object], nrep: int, groups: str | None, rng: np.random.Generator, alpha: float
) -> pd.DataFrame:
    """Tabulate percentile intervals, counting the refits that fail."""
    likelihood, estimates, draws = summed_likelihood(fit.solution), fit.estimates, []
    clusters = independent_units(fit.model, replace(fit.options, groups=groups))
    for _ in range(nrep):
        weights = _redrawn(likelihood.units, clusters, rng)
        with contextlib.suppress(SurvglmError):
            if (again := fit.refit(weights=weights)).converged:
                theta = again.estimates.point
                known = np.where(likelihood.vanishing(theta), np.nan, theta)
                draws.append([*known, *likelihood.derived(theta).values()])
    if len(draws) < nrep:
        warn(
            f"{nrep - len(draws)} of {nrep} bootstrap fits did not converge, and are left out of "
            "the intervals.",
            ConvergenceWarning,
        )
    table = estimates_table(fit, alpha, "wald")
    values = pd.DataFrame(draws, columns=table.index, dtype=float)
    given = table.index.isin(set(estimates.named("fixed")).difference(fit.staged))
    values.loc[:, ~np.isfinite(estimates.values) | given] = np.nan
    table["se"] = values.std()
    table["lower"], table["upper"] = values.quantile(alpha / 2), values.quantile(1 - alpha / 2)
    return table.assign(replicates=values.count())
