"""Starting values for a margin in which everyone, or a given share, is at risk."""

import numpy as np

from survglm._arrays import Floats
from survglm.likelihood._margin import Margin


def matched_start(margin: Margin, spread: float, share: float = 1.0) -> Floats:
    """Take the shape of the observed onsets, and the level that expects the observed events."""
    follow, theta = margin.follow, margin.starts(spread)
    events = follow.total(follow.episodes.status > 0)
    weights = None if follow.weights is None else follow.weights[margin.people.first]
    # One round is exact if exp(intercept) multiplies the hazard.
    for _ in range(4 if margin.baseline and margin.baseline._needs_centring else 1):
        with np.errstate(all="ignore"):
            hazards = margin.evaluate(theta)
        gained = hazards.total - (0.0 if hazards.before is None else hazards.before)
        expected = share * (gained.sum() if weights is None else weights @ gained)
        if events and 0 < expected < np.inf:
            theta = margin.rescaled(theta, float(events / expected))
    return theta
