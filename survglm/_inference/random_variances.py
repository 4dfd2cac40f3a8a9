"""The variances of random effects, and when to doubt them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survglm._base import amount, warn
from survglm._fitting import Smoothing
from survglm._formula import Design, Grouping, all_smooths
from survglm.errors import EstimabilityWarning, InferenceWarning

_FEW_EVENTS = 3
"""Events per group. benchmarks/random_effects.py measures the bias on either side."""


class Variance(NamedTuple):
    """A random effect's variance: 0 on its boundary, and NaN if the data say nothing of it."""

    name: str
    term: str
    groups: int
    value: float
    log_error: float
    chosen: bool


def variances(design: Design, smoothing: Smoothing, events: float) -> Iterator[Variance]:
    """Go through the random effects. An intercept's variance is named by its grouping."""
    for smooth in (smooth for smooth in all_smooths(design) if smooth.random):
        found, grouping = smoothing[smooth.label], design.factors[smooth.variables[0]].expression
        name = smooth.label[1:-1] if smooth.label.startswith("(") else smooth.label
        if len(smooth.term) == 1 and isinstance(grouping, Grouping):
            name = grouping.argument
        sp, error, chosen = found.sp[0], found.log_sp_errors[0], found.chosen[0]
        value = smoothing.unit / sp if sp else np.inf
        # As a variance goes to 0, edf times sp becomes the information that other terms leave.
        if chosen and found.edf < 1e-3 and found.edf * sp < 1e-5 * events:
            value = error = np.nan
        elif np.isinf(error):
            value, error = 0.0, np.nan
        yield Variance(f"variance[{name}]", smooth.label, smooth.k[0], value, error, chosen)


def random_cautions(design: Design, smoothing: Smoothing, events: float) -> list[str]:
    """Warn of variances that the data cannot give, or give with a bias. Return the notes."""
    notes = []
    for name, term, groups, value, _, chosen in variances(design, smoothing, events):
        if np.isnan(value):
            notes.append(
                f"{name} cannot be estimated: other terms or strata already give each group of "
                f"{term} its own effect. Take the groups as fixed or as random, not both."
            )
            warn(notes[-1], EstimabilityWarning)
        elif chosen and events < _FEW_EVENTS * groups:
            notes.append(
                f"The {amount(groups)} groups of {term} have only {events / groups:.2g} events "
                f"each on average. With fewer than {_FEW_EVENTS}, {name} tends to be too small. "
                "For families, pairs or repeated events, use "
                "sg.shared_frailty, whose likelihood is exact."
            )
            warn(notes[-1], InferenceWarning)
        if value == 0:
            notes.append(
                f"{name} is 0, on its boundary, and has no standard error: the groups differ no "
                "more than by chance."
            )
    if any(smooth.random for smooth in smoothing.smooths):
        notes.append(
            "Hazard ratios compare people with the same random effects. A prediction that names "
            "no group is for a typical one, whose effect is 0."
        )
    return notes
