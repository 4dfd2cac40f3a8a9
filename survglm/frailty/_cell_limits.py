"""Profile limits for a chance of joint susceptibility that is estimated on its boundary."""

from typing import Any

import numpy as np

from survglm._messages import warn
from survglm._threads import one_thread
from survglm.errors import InferenceWarning
from survglm.inference._results import normal_quantile
from survglm.likelihood._coordinates import profile_limit


@one_thread()
def cell_limits(result: Any, index: int, alpha: float) -> tuple[float, float]:
    """Search from just inside the boundary, since on it the chance may have no slope."""
    model, optimum, estimates = result.model, result._optimum, result._estimates
    objective, z, value = model._objective(), normal_quantile(alpha), estimates.values[index]
    side, end = (-1.0, 0.0) if value > 0 else (1.0, estimates.quantities[index].upper)
    p, y, found = model._susceptibility.columns.start, model._association, []
    everyone = optimum.point[p] == 1
    for association in (-0.5, 0.8) if everyone else (0.0,):
        start, goal = optimum.point.copy(), optimum.point.copy()
        goal[[p, y]] = 0.8 if everyone else start[p], association
        goal = np.where(result._free, goal, start)
        if everyone:
            start[y] = goal[y]
        for _ in range(40):
            if objective.value(goal)[0] > optimum.llf - z * z / 4:
                break
            goal = (start + goal) / 2
        inside = optimum._replace(point=goal)
        found.append(
            profile_limit(objective, inside, result._free, estimates.quantity(index), side, end, z)
        )
    limit = float(side * np.fmax.reduce(side * np.array(found)))
    if np.isnan(limit):
        warn(
            "The search for a profile limit did not settle, so that limit is NaN.", InferenceWarning
        )
    return (value, limit) if side > 0 else (limit, value)
