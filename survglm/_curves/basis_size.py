"""The warning that a smooth's basis is too small for the shape in the data.

A smooth of one covariate is judged by what it leaves: observed against expected events, in more
bands of the covariate than the basis can follow. Any other is judged by whether it uses nearly
all its degrees of freedom, which misses a shape so fine that the basis sees none of it.
"""

import contextlib
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from survglm._base import Floats, Ints, quietly, warn
from survglm._curves.row_fit import RowFit
from survglm._curves.seen import seen, values_seen
from survglm._curves.term_effects import Effect, effects
from survglm._inference import Fitted
from survglm.errors import InferenceWarning, SurvglmError

_FULL, _BUSY = 0.93, 0.75
"""Shares of a smooth's columns: its edf alone is a sign, or lowers the bar for its residuals."""
_P_BUSY, _P_IDLE = 2e-3, 2e-5
_EVENTS_PER_BAND = 10
_LARGE = 50_000
"""With more rows, a smooth of the usual size that uses under half of it is not looked at."""

Counts = Callable[[], tuple[Floats, Floats] | None]


def check_basis_sizes(fit: Fitted[object], row_fit: Callable[[], RowFit]) -> None:
    """Warn of each smooth whose k looks too small, and note it for the summary."""

    @cache
    def counts() -> tuple[Floats, Floats] | None:
        if fit.predictors[0].dimensions and not fit.predictors[0].design.constant.any():
            return None  # a Cox model with terms in time, whose residuals are costly
        with quietly(), contextlib.suppress(SurvglmError):
            rows, size = row_fit(), len(fit.observations.sample)
            observed, expected = (
                v.reshape(size, -1).sum(1) for v in (rows.observed(), rows.expected())
            )
            return observed, expected
        return None

    if fit.smoothing is None or not fit.converged:
        return
    for effect in effects(fit):
        if effect.smooth is None or not effect.splines:
            continue
        found = fit.smoothing[effect.smooth.label]
        if found.sp and all(found.chosen) and (sign := _sign(effect, found.edf, counts)):
            sizes = [
                min(2 * spline.k, _room(effect, label)) for label, spline in effect.splines.items()
            ]
            if sizes != [spline.k for spline in effect.splines.values()]:
                larger = sizes[0] if len(set(sizes)) == 1 else f"c({', '.join(map(str, sizes))})"
                note = (
                    f"k may be too small for {effect.label}: {sign}. Fit again with k={larger} in "
                    "that term, and keep it if the curve or the edf changes much."
                )
                fit.notes.append(note)
                warn(note, InferenceWarning)


def _room(effect: Effect, label: str) -> int:
    """Return the largest k that the distinct values of a margin allow, as far as is known."""
    spline, fit = effect.splines[label], effect.fit
    known = spline.variables[0] in effect.predictor.owners or fit.observations.in_memory
    if len(spline.variables) > 1 or not known:
        return 2 * spline.k
    return max(spline.k, len(values_seen(fit, effect.predictor, spline.variables[0])))


def _sign(effect: Effect, edf: float, counts: Counts) -> str:
    """Say what suggests that the basis is too small, if anything does."""
    size = len(effect.columns)
    used, account = f"it uses {edf:.1f} of its {size} degrees of freedom", effect.fit.account
    if account.rows_used > _LARGE and size >= 9 and edf < size / 2:
        return ""
    if (pvalue := _lack_of_fit(effect, edf, counts)) is None:
        return used if edf > _FULL * size else ""
    if pvalue < (_P_BUSY if edf > _BUSY * size else _P_IDLE):
        return f"{used}, and the residuals still vary along {effect.axes[0]}"
    return ""


def _lack_of_fit(effect: Effect, edf: float, counts: Counts) -> float | None:
    """Return the p-value of observed against expected events in bands, if there can be one."""
    fit, predictor, smooth = effect.fit, effect.predictor, effect.smooth
    names = predictor.design.variables(effect.term)
    by_row = fit.goodness or predictor.owners.keys().isdisjoint(names)  # a table's rows are cells
    if smooth is None or len(effect.factors) > 1 or not by_row or (events := counts()) is None:
        return None
    if (rows := seen(fit, predictor, names)) is None:
        return None
    (observed, expected), (spline,) = events, effect.splines.values()
    load = np.ones(len(observed))
    if smooth.by is not None:
        by = predictor.values(rows.frame, [smooth.by])[0][smooth.by]
        load = by[:, 0] if effect.is_slope else 1.0 * (by == smooth.level)
    # Copies of a row add to the variance; a sampling weight multiplies it twice.
    repeats = fit.observations.repeats
    scale = 1.0 if fit.weights is None else rows.weights / (1.0 if repeats is None else repeats)
    squares = load**2 * rows.weights * scale
    residuals, variances = observed - expected, squares * expected
    if not np.isfinite(variances).all() or not variances.sum() > 0:
        return None
    bands = min(max(3 * spline.k, 20), int(observed @ (load != 0) / _EVENTS_PER_BAND) + 1)
    band = _bands(spline.position(rows.frame), variances, bands)
    totals, spreads = (
        np.bincount(band, load * rows.weights * residuals),
        np.bincount(band, variances),
    )
    df = np.count_nonzero(spreads) - edf - 1
    if df < 1:
        return 1.0
    # Rows may vary more than Poisson counts do. Within bands, that is no fault of the basis.
    share = np.divide(totals, spreads, out=np.zeros(len(totals)), where=spreads > 0)
    within = squares @ (residuals - expected * load * scale * share[band]) ** 2
    dispersion = max(1.0, within / variances.sum())
    return float(special.chdtrc(df, totals @ share / dispersion))


def _bands(x: Floats, weights: Floats, bands: int) -> Ints:
    """Number bands of about equal weight, keeping equal values together."""
    codes = np.unique(x, return_inverse=True)[1]
    totals = np.bincount(codes, weights)
    middles = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.minimum(middles * bands, bands - 1).astype(np.intp)[codes]
