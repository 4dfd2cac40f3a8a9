"""Come close to the maximum for many rows, with the curvature of a sample of them.

The score costs far less than the information, and a sample's information is right to a few
percent. So each step gains a digit or two, and Newton's method has only to confirm the end.
"""

from collections.abc import Callable

import numpy as np

from survglm._base import Floats, Ints, Mask

_EVENTS, _EVENTS_PER_COLUMN = 5000, 200
"""A sample has at least so many events."""
_LEAST_SAVING, _MOST_SAVING = 4, 24
_SMALL_STRATUM = 2000
_STEPS = 12
_CLOSE = 1e-17
"""A squared distance, in standard errors, from which Newton's method takes no further step."""


def sample_of(stratum: Ints, events: int, columns: int) -> Mask | None:
    """Choose the same rows every time, or none if there are too few for a sample to save time."""
    saving = min(events / max(_EVENTS, _EVENTS_PER_COLUMN * columns), _MOST_SAVING)
    if saving < _LEAST_SAVING or not columns:
        return None
    rng, strata = np.random.default_rng(0), int(stratum.max()) + 1
    if strata > 200 and len(stratum) < _SMALL_STRATUM * strata:  # thinning would empty their sets
        return (rng.random(strata) < 1 / saving)[stratum]
    return rng.random(len(stratum), dtype=np.float32) < 1 / saving


def approach(score: Callable[[Floats], Floats], point: Floats, cov: Floats) -> tuple[Floats, int]:
    """Step along ``cov`` times the score while that gains fast. Return the point and the steps.

    ``cov`` learns from each step by the rule of Broyden, Fletcher, Goldfarb and Shanno.
    """
    with np.errstate(all="ignore"):
        slope = score(point)
        distance = slope @ cov @ slope
        for steps in range(_STEPS):
            step = cov @ slope
            after = score(point + step)
            fall = slope - after
            if not (after @ cov @ after < distance / 4 and step @ fall > 0):
                return point, steps
            turn = np.eye(len(point)) - np.outer(step, fall) / (step @ fall)
            cov = turn @ cov @ turn.T + np.outer(step, step) / (step @ fall)
            point, slope, before = point + step, after, distance
            distance = slope @ cov @ slope
            if distance**2 < _CLOSE * before:  # at this rate the next step arrives
                return point + cov @ slope, steps + 2
    return point, _STEPS
