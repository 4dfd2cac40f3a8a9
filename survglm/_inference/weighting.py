"""The sampling weight that counts as one person when the data choose a smooth's wiggliness."""

import numpy as np

from survglm._base import Floats
from survglm._chunks import Stream
from survglm._followup import FollowUp, Observations
from survglm._tables import Table


def weight_unit(observations: Observations) -> float:
    """Return the sum of the events' squared sampling weights, over the sum of those weights.

    Divided by this, the information is about the inverse of the robust variance, whatever the
    scale of the weights. Frequency weights are real people, and stay as they are.
    """
    if observations.options.weights is None:
        return 1.0
    if isinstance(observations, Stream):
        total, squares = np.sum(list(observations.map(_sums, "Weighing")), axis=0)
    else:
        total, squares = _sums(observations)
    return float(squares / total) if total > 0 else 1.0


def _sums(rows: Observations) -> Floats:
    assert isinstance(rows, FollowUp | Table)
    assert rows.weights is not None
    events = rows.weights * (rows.events if isinstance(rows, Table) else rows.episodes.status > 0)
    sampling = rows.weights if rows.repeats is None else rows.weights / rows.repeats
    return np.array([events.sum(), events @ sampling])
