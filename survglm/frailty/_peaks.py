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


def near_peak(fit: Fit, sigma: int, marginal: bool) -> str:
    """Move to a higher peak nearby, and describe it."""
    found, value = fit.optimum, fit.optimum.point[sigma]
    if not _is_uncertain(fit, sigma) or (fit.objective.is_large and not (marginal and value)):
        return ""
    start = fit.rough(found.point, {sigma: 2 * value or 4.0})[0]
    if not marginal:
        start = fit.rough(start, {})[0]
    if marginal or start[sigma] < _FAR[0]:
        fit.restart([start])
    if not (found.converged and fit.optimum.llf > found.llf + 1e-3):
        return ""
    return (
        f"The likelihood has several peaks, at sigma = {value:.3g} and "
        f"{fit.optimum.point[sigma]:.3g} at least, so the standard errors may be too small. "
        f"{_advice(marginal)}"
    )


def far_peak(fit: Fit, sigma: int, marginal: bool, starts: Callable[[], list[Floats]]) -> str:
    """Follow the ridge outwards, let go where it is highest, and describe any higher likelihood.

    The fit does not move there: the likelihood rests on a few times that nearly tie, and with
    exact ties it has no maximum.
    """
    found = fit.optimum
    if fit.objective.is_large or not (found.converged and _is_uncertain(fit, sigma)):
        return ""
    point, rungs = found.point, []
    for held in (held for held in _FAR if held > found.point[sigma]):
        point, llf = fit.rough(point, {sigma: held}, 1e-3)
        if llf > found.llf - _NEAR:  # out here there may be several ridges
            trials = [fit.rough(start, {sigma: held}, 1e-3) for start in starts()]
            point, llf = max([(point, llf), *trials], key=lambda trial: trial[1])
        rungs.append((llf, held, point))
    llf, held, point = max(rungs, key=lambda rung: rung[0], default=(-np.inf, 0.0, point))
    top, highest = fit.rough(point, {}) if llf > found.llf - _NEAR / 2 else (point, llf)
    if highest < found.llf + 1e-2:
        return ""
    if llf < found.llf + 1e-2:
        llf, held = highest, top[sigma]
    return (
        f"The likelihood has several peaks: it is {llf - found.llf:.2f} higher at sigma = "
        f"{held:.3g} than at the estimate {found.point[sigma]:.3g}, and reaches llf = "
        f"{highest:.3f} at sigma = {top[sigma]:.3g}, often because events are few or their times "
        "nearly tie. These data say little about sigma and the correlations. "
        f"{_advice(marginal)}"
    )


def _is_uncertain(fit: Fit, sigma: int) -> bool:
    error = np.linalg.norm(fit.optimum.root[sigma])
    return bool(fit.free[sigma] and fit.optimum.point[sigma] <= 4 * error)


def _advice(marginal: bool) -> str:
    return f"Use bootstrap(), {'marginal=False, ' * marginal}or hold sigma with fit(fixed=...)."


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
