"""An uncertain sigma can have a higher peak further out, and tied twins leave it no highest."""

from collections.abc import Callable

import numpy as np

from survglm._arrays import Floats
from survglm._messages import amount
from survglm.likelihood._fitting import Fit

_FAR = (8.0, 16.0)
_NEAR = 2.0
"""A ridge is worth exploring if its log-likelihood is this close to that of the estimate."""
_COARSE = 0.01
"""Times in whole units are coarse if they tie in this share of the pairs with two events."""


def check_peaks(fit: Fit, sigma: int, marginal: bool, starts: Callable[[], list[Floats]]) -> str:
    """Move to a higher peak nearby, and describe it or a higher likelihood far away.

    The fit does not move far: there the likelihood rests on a few times that nearly tie, and
    with exact ties it has no maximum.
    """
    found, name = fit.optimum, fit.objective.space.parameters[sigma].name
    value, large = found.point[sigma], fit.objective.is_large
    if not fit.free[sigma] or value > 4 * np.linalg.norm(found.root[sigma]):
        return ""
    if large and not (marginal and value):
        return ""
    if 2 * value < _FAR[0] or marginal:
        fit.restart([fit.rough(found.point, {sigma: 2 * value or 4.0})[0]])
    if fit.optimum.point[sigma] > _FAR[0] and not marginal:
        fit.optimum = found
    if not found.converged:
        return ""
    advice = f"Use bootstrap(), {'marginal=False, ' * marginal}or hold {name} with fit(fixed=...)."
    if fit.optimum.llf > found.llf + 1e-3:
        return (
            f"The likelihood has several peaks, at {name} = {value:.3g} and "
            f"{fit.optimum.point[sigma]:.3g} at least, so the standard errors may be too small. "
            f"{advice}"
        )
    far = "" if large else _far_peak(fit, sigma, starts())
    return far and f"{far} These data say little about {name} and the correlations. {advice}"


def _far_peak(fit: Fit, sigma: int, starts: list[Floats]) -> str:
    """Follow the ridge outwards, each climb from the last, and let go where it is highest."""
    found, name = fit.optimum, fit.objective.space.parameters[sigma].name
    point, rungs = found.point, []
    for held in (held for held in _FAR if held > found.point[sigma]):
        point, llf = fit.rough(point, {sigma: held}, 1e-3)
        if llf > found.llf - _NEAR:  # out here there may be several ridges
            trials = [fit.rough(start, {sigma: held}, 1e-3) for start in starts]
            point, llf = max([(point, llf), *trials], key=lambda trial: trial[1])
        rungs.append((llf, held, point))
    llf, held, point = max(rungs, key=lambda rung: rung[0], default=(-np.inf, 0.0, point))
    if llf < found.llf - 1:
        return ""
    top, highest = fit.rough(point, {})
    if highest < found.llf + 1e-2:
        return ""
    reached = f"llf = {highest:.3f} at {name} = {top[sigma]:.3g}"
    if llf < found.llf + 1e-2:
        llf, held = highest, top[sigma]
    return (
        f"The likelihood has several peaks: it is {llf - found.llf:.2f} higher at {name} = "
        f"{held:.3g} than at the estimate {found.point[sigma]:.3g}, and reaches {reached}, often "
        "because events are few or their times nearly tie."
    )


def check_ties(times: Floats, both: Floats, troubled: bool) -> str:
    """Describe the ties of a marginal model, if times are coarse or the fit is ``troubled``.

    ``times`` are twins by pairs; ``both`` weights the pairs in which both had the same event.
    A tie's density grows with the variance of the frailty, while no other pair's need fall to 0.
    """
    tied = both @ np.isclose(times[0], times[1], rtol=1e-9, atol=0)
    seen = times[:, both > 0]
    coarse = tied >= _COARSE * both.sum() and np.allclose(seen, np.round(seen), rtol=1e-9)
    if not (tied and (coarse or troubled)):
        return ""
    return (
        f"The twins' times are tied in {amount(tied)} of the {amount(both.sum())} pairs with two "
        "events. With marginal=True such ties make the likelihood rise for ever with sigma, so "
        "the estimate is at best a local peak. Use exact times, spread each at random over its "
        "unit of rounding, or use marginal=False."
    )
