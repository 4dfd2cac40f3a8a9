"""Maximise any concave log-likelihood less the penalties of its smooths."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
from survglm._fitting.information import Information, Inverse
from survglm._fitting.laplace import Trial
from survglm._fitting.objective import ConcaveObjective, FitOptions, Maximum
from survglm._fitting.penalties import Block, given_sp
from survglm._fitting.reml import Reml, Slope
from survglm._fitting.rotated import Rotated
from survglm._fitting.shrinkage import described, integrated, log_sp_errors
from survglm._fitting.smoothing import Smoothing
from survglm._formula import Smooth
from survglm.errors import SurvglmError

_MAXITER = 200


def maximise_penalised(
    objective: ConcaveObjective,
    smooths: Sequence[Smooth],
    start: Floats,
    free: Ints,
    options: FitOptions,
) -> tuple[Maximum, Smoothing]:
    """Maximise over the ``free`` parameters, with the smoothing parameters given or by REML.

    The maximum's ``llf`` leaves out the penalty, and its covariance is (H + S)^-1. A smooth's
    columns must not be conditioned, and those that are not free must start at 0.
    """
    blocks = [Block.of(smooth, free) for smooth in smooths]
    random = [block.columns for block, smooth in zip(blocks, smooths, strict=True) if smooth.random]
    groups = max(random, key=len, default=free[:0])
    view = Rotated(objective.derivatives, blocks, groups, start, free, options.weight_unit)

    def slope(point: Floats, inverse: Inverse) -> Floats | None:
        root = view.outward(inverse.whole_root())
        known = objective.information_slope(view.base + view.outward(point), root)
        return None if known is None else view.turned(known[view.order]) / view.unit

    maximum, smoothing, trial = _search(view, smooths, start, options, slope, objective.concave)
    maximum = maximum._replace(root=view.outward(trial.inverse.whole_root()) / np.sqrt(view.unit))
    return maximum, smoothing


class GroupEffects(NamedTuple):
    """Predicted effects. Their covariance with the coefficients is ``root @ maximum.root.T``."""

    values: Floats
    variances: Floats
    root: Floats


def maximise_grouped(
    evaluate: Callable[[Floats, Floats], tuple[float, Floats, Information]],
    smooths: Sequence[Smooth],
    start: Floats,
    free: Ints,
    options: FitOptions,
    label: str,
    size: int,
    sp: float | None = None,
    concave: bool = True,
) -> tuple[Maximum, Smoothing, GroupEffects]:
    """Do as `maximise_penalised`, with a further random effect that has no columns in the design.

    ``evaluate`` takes the coefficients and the effects of ``size`` groups, and differentiates by
    both. The maximum is of the coefficients alone, and the effect is the last of the smooths.
    """
    count = len(start)
    after = range(count, count + size)
    smooths = [*smooths, Smooth(label, (), after, (), (sp,), (), None, None, True, (size,))]
    groups = np.arange(count, count + size)
    start, free = np.append(start, np.zeros(size)), np.append(free, groups)
    blocks = [Block.of(smooth, free) for smooth in smooths]
    view = Rotated(
        lambda both: evaluate(both[:count], both[count:]),
        *(blocks, groups, start, free, options.weight_unit),
    )
    maximum, smoothing, trial = _search(view, smooths, start, options, None, concave)
    root, point = maximum.root, maximum.point
    effects = GroupEffects(point[count:], trial.inverse.diagonal[-size:] / view.unit, root[count:])
    *others, last = smoothing.smooths
    smoothing = replace(smoothing, smooths=[*others, replace(last, columns=groups[:0])])
    maximum = maximum._replace(
        point=point[:count],
        root=root[:count],
        flat=maximum.flat[:count],
        on_limit=maximum.on_limit[:count],
    )
    return maximum, smoothing, effects


def _search(
    view: Rotated,
    smooths: Sequence[Smooth],
    start: Floats,
    options: FitOptions,
    slope: Slope | None,
    concave: bool,
) -> tuple[Maximum, Smoothing, Trial]:
    """Run the search. The maximum's ``root`` leaves out the diagonal part of the inverse."""
    sp = given_sp(smooths, options)
    weights, given = view.weights(), np.concatenate(sp)
    chosen = np.isnan(given) & weights.any(axis=0)
    held = weights @ np.nan_to_num(given) / view.unit
    most = options.maxiter or (_MAXITER if concave else 3 * _MAXITER)
    search = Reml(view.evaluate, weights[:, chosen], held, most, slope, concave)
    variances = np.repeat([smooth.random for smooth in smooths], [len(own) for own in sp])
    found = search.run(view.inward(start), variances[chosen])
    if (trial := found.trial) is None:
        raise SurvglmError(
            "The smooths cannot be fitted, because the data do not determine all their "
            "coefficients. Lower k, raise any sp that is 0, or look for extreme values."
        )
    errors, used = np.full(len(given), np.nan), np.nan_to_num(given, nan=1.0)
    used[chosen], errors[chosen] = np.exp(trial.log_sp) * view.unit, log_sp_errors(found.curvature)
    cuts = np.cumsum([len(own) for own in sp])[:-1]
    parts = zip(smooths, view.blocks, sp, np.split(used, cuts), np.split(errors, cuts), strict=True)
    step = trial.step * found.converged  # too small to change anything else
    maximum = Maximum(
        view.base + view.outward(found.expansion.point + step),
        (found.expansion.llf + float(found.expansion.score @ step)) * view.unit,
        found.converged,
        found.iterations,
        view.outward(trial.inverse.root) / np.sqrt(view.unit),
        np.zeros((len(start), 0)),
        np.zeros(len(start), dtype=bool),
        np.zeros(0, dtype=bool),
    )
    random = np.zeros(len(trial.penalty), dtype=bool)
    for smooth, block in zip(smooths, view.blocks, strict=True):
        random[view.place[block.columns]] = smooth.random
    penalised = trial.penalty > 0
    marginal, over_groups = (integrated(found, trial, m) for m in (penalised, random & penalised))
    fitted = described(view, found, trial, random, list(parts))
    return maximum, Smoothing(fitted, trial.value, marginal, over_groups, view.unit), trial
