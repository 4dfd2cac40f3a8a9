"""Judge by the profile likelihood whether follow-up identifies the susceptible fraction.

The curvature at the maximum cannot tell: a small standard error may sit beside a long ridge on
which "everyone is susceptible, with later onsets" fits almost as well.
"""

from typing import Any

import numpy as np

from survglm._arrays import Floats
from survglm.likelihood._fitting import Fit
from survglm.likelihood._model import LikelihoodModel
from survglm.mixture._susceptibility import Susceptibility

_REJECTED = 5.41
"""The 1% point of the likelihood ratio for one parameter on a boundary."""
_REJECTED_WITHOUT_FRAILTY = 9.55
"""Its 0.1% point. With sigma at 0, the cure may only be standing in for the frailty."""
_HIGH = 0.7
_FAR = 10.0
_LEFT_OVER = 0.05


def check_identification(
    model: LikelihoodModel[Any], fit: Fit, part: Susceptibility, plateau: bool
) -> None:
    """Warn if no cure at all fits nearly as well, unless the fraction is sure to be high.

    The refits double as restarts. They are skipped if the fitted risk has reached its ``plateau``
    within follow-up and the fraction is many standard errors from 1.
    """
    if any(part.columns.start <= j < part.columns.stop for j in fit.fixed):
        return
    if not (part.single or part.design.constant.any()):
        return
    share, error = _mean_share(model, fit, part)
    if plateau and fit.optimum.ordinary and 1 - share > _FAR * error:
        return
    rival, llf = _best_with(model, fit, part, 1.0)
    if llf > fit.optimum.llf + 1e-6:
        inside = rival.copy()
        inside[part.columns] = list(part.everyone(0.98).values())
        fit.restart([rival, inside] if part.single else [inside])
        part.find_certainties(fit, model._cohort.sample.labels[model._cohort.people.first])
        share = _mean_share(model, fit, part)[0]
    other = 1.0
    if share > _HIGH and 2 * (fit.optimum.llf - llf) < _REJECTED:
        other, llf = _HIGH, _best_with(model, fit, part, _HIGH)[1]
    gap = max(fit.optimum.llf - llf, 0.0)
    if 2 * gap < (_REJECTED_WITHOUT_FRAILTY if _frailty_vanished(fit) else _REJECTED):
        fit.weak += model.exog_names[part.columns]
        fit.warnings.append(
            "The susceptible fraction is not identified by these data: follow-up is too short, or "
            f"events too few. A fraction of {other:g} fits within {gap:.2f} log-likelihood "
            f"units of the estimate {share:.3g}. Go by its profile interval, not its standard "
            "error. Risks at the ages that were observed are not affected."
        )


def _frailty_vanished(fit: Fit) -> bool:
    return bool((fit.objective.space.edges("level") & fit.optimum.on_limit).any())


def check_tail(
    model: LikelihoodModel[Any], fit: Fit, part: Susceptibility, total: Floats, counts: Floats
) -> None:
    """Warn if the fitted rates leave many onsets to the rule that ends them at the last cut.

    ``total`` is the cumulative hazard by that cut, and ``counts`` the people followed beyond it.
    """
    counts = counts * (total > 0)
    left = float(np.average(np.exp(-total), weights=counts)) if counts.any() else 0.0
    if left > _LEFT_OVER:
        fit.weak += model.exog_names[part.columns]
        fit.warnings.append(
            "The susceptible fraction is not identified by these data, but by the rule that ends "
            f"onsets at the last cut: the fitted rates leave {left:.0%} of the susceptible "
            "unaffected there. Move that cut close to the last event, or add cuts before it."
        )


def _mean_share(model: LikelihoodModel[Any], fit: Fit, part: Susceptibility) -> tuple[float, float]:
    """Return the mean probability of being susceptible over people, and its standard error."""
    (p, q), slope = part.at(fit.optimum.point), np.ones(1)
    if not part.single:
        weights = model._cohort.weights
        slope = part.for_user(np.average((p * q)[:, None] * part.matrix, axis=0, weights=weights))
        p = np.average(p, weights=weights)
    return float(p), float(np.linalg.norm(slope @ fit.optimum.root[part.columns]))


def _best_with(
    model: LikelihoodModel[Any], fit: Fit, part: Susceptibility, p: float
) -> tuple[Floats, float]:
    """Refit with everyone's probability held at ``p``, from the maximum and from afresh."""
    theta, held = fit.optimum.point, part.everyone(p)
    slower = theta.copy()
    for columns, margin, _ in model._margins:
        slower[columns] = margin.rescaled(theta[columns], _mean_share(model, fit, part)[0] / p)
    first = fit.rough(slower, held, 1e-3)
    decisive = 2 * (fit.optimum.llf - first[1]) > 4 * _REJECTED
    if decisive and fit.objective.is_large and fit.optimum.ordinary:
        return first
    afresh = model._starts()[-1:] if fit.optimum.ordinary else model._starts()
    trials = [fit.rough(start, held) for start in (first[0], *afresh)]
    return max(trials, key=lambda trial: trial[1])
