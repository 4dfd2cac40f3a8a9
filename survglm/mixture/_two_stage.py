"""Breitner's method: least squares on the Kaplan-Meier risks, then maximum likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize

from survglm._arrays import Floats
from survglm.empirical._product_limit import product_limit
from survglm.errors import ArgumentError, DataError
from survglm.likelihood._fitting import Fit

if TYPE_CHECKING:
    from survglm.mixture._model import Cure


def two_stage(model: "Cure", start_params: Any, fixed: Any, maxiter: int) -> Fit:
    """Maximise with the susceptible fraction held at its least-squares estimate."""
    margin = model._margin
    plain = (
        len(margin.design.names) == 1 and not margin.design.offsets and model._susceptibility.single
    )
    if margin.baseline is None or not plain or len(model._unknown) or fixed:
        raise ArgumentError(
            "The two-stage method needs a parametric baseline and known onsets, and takes no "
            "covariates or fixed parameters. Fit each group on its own."
        )
    model._cohort.follow.account.require_events()
    fit = model._maximised(start_params, {"susceptible": first_stage(model)}, maxiter)
    fit.staged = list(fit.fixed)
    fit.remarks.append(
        "Two-stage fit: the susceptible fraction comes from least squares on the Kaplan-Meier "
        "risks. All errors take it as known, so they are too small. Use bootstrap()."
    )
    return fit


def first_stage(model: "Cure", weights: Floats | None = None) -> float:
    """Return the p for which p F(t) lies closest to the risks at the distinct ages of onset.

    ``weights`` are by person, and replace the model's own.
    """
    follow, baseline = model._cohort.follow, model._margin.baseline
    assert baseline is not None
    by_row = follow.weights if weights is None else model._cohort.people.spread(weights)
    rows = follow.episodes
    if by_row is not None:
        rows, by_row = rows[by_row > 0], by_row[by_row > 0]
    curve = product_limit(rows.entry, rows.exit, rows.status, by_row)
    times, risks = curve.times, 1 - curve.survival
    if len(times) < model.nparams:
        raise DataError(
            f"The two-stage method needs at least {model.nparams} distinct ages of onset."
        )

    def residuals(theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            onset = -np.expm1(-baseline.cumulative_hazard(times, *theta[:-1]))
        return theta[-1] * np.nan_to_num(onset) - risks

    space = model._space
    bounds, scale = (space.lower, space.upper), np.diag(space.metric) ** -0.5
    starts = [start for start in model._starts() if np.isfinite([start, scale]).all()]
    if not starts:
        raise DataError("The two-stage method finds no starting values. Look for extreme times.")
    trials = [
        optimize.least_squares(
            residuals, start, "3-point", bounds, x_scale=scale, ftol=1e-14, xtol=1e-14, gtol=1e-14
        )
        for start in starts
    ]
    share = float(min(trials, key=lambda trial: trial.cost).x[-1])
    return 1.0 if share > 1 - 1e-6 else share
