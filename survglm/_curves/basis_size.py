"""The warning that a smooth's basis is too small for the shape in the data.

A smooth is judged by what it leaves: observed against expected events, in more bands of its
variables than the basis can follow. Where those are not to be had, it is judged by whether it
uses nearly all its degrees of freedom, which errs more often in both directions.
"""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Floats, Ints, quietly, warn
from survglm._curves.groups import apart_shifts
from survglm._curves.row_fit import RowFit
from survglm._curves.seen import Seen, seen, values_seen
from survglm._curves.term_effects import Effect, effects
from survglm._inference import Fitted
from survglm.errors import InferenceWarning, SurvglmError

_FULL, _BUSY = 0.93, 0.75
"""Shares of a smooth's columns: its edf alone is a sign, or lowers the bar for its residuals."""
_P_BUSY, _P_IDLE = 2e-3, 2e-5
_EVENTS_PER_BAND, _ENOUGH_EVENTS = 10, 500
_LARGE = 50_000
"""With more rows, a smooth of the usual size that is not busy is not looked at."""
_ENTRIES = 4_000_000
"""Person-intervals are thinned to a model matrix of this size."""


class Residuals(NamedTuple):
    """Events by row or person-interval. ``scale`` is the sampling weight, within ``weights``."""

    frame: pd.DataFrame
    weights: Floats
    scale: Floats
    observed: Floats
    expected: Floats


class _Sources:
    """A fit's residuals, each kind worked out when a smooth first needs it."""

    def __init__(self, fit: Fitted[object], row_fit: Callable[[], RowFit]) -> None:
        self.fit, self.row_fit, self.predictor = fit, row_fit, fit.predictors[0]
        self.design = self.predictor.design

    def of(self, effect: Effect) -> Residuals | None:
        if self.design.absorbed and self.predictor.dimensions:
            return None  # a Cox model with terms in time, whose residuals are costly
        if self.fit.description.excess is not None:
            return None  # its deaths are mostly not those of the fitted rates
        timed = self.predictor.owners.keys() & self.design.variables(effect.term)
        with quietly(), np.errstate(all="ignore"), contextlib.suppress(SurvglmError):
            return self.by_cell if timed and not self.fit.goodness else self.by_row
        return None

    @cached_property
    def by_row(self) -> Residuals | None:
        rows, names = self.row_fit(), self.design.variables()
        found = seen(
            self.fit, self.predictor, names if self.fit.goodness else self.predictor.covariates()
        )
        if found is None:
            return None
        observed, expected = (
            counts.reshape(len(found.weights), -1).sum(axis=1)
            for counts in (rows.observed(), rows.expected())
        )
        return self._residuals(found, observed, expected)

    @cached_property
    def by_cell(self) -> Residuals | None:
        design, predictor = self.design, self.predictor
        found = seen(
            self.fit, predictor, design.variables(), _ENTRIES // max(20, len(design.names))
        )
        if found is None or (cells := found.cells) is None:
            return None
        values, size = predictor.values(found.frame, design.factors)[0], len(cells)
        logs = predictor.coefficients.values(design.matrix(values, size)) + design.offset(
            values, size
        )
        logs += apart_shifts(self.fit, found.frame)
        exposure = cells.exit - cells.entry
        expected = exposure * np.exp(np.where(exposure > 0, logs, 0.0))
        return self._residuals(found, 1.0 * (cells.status > 0), expected)

    def _residuals(self, found: Seen, observed: Floats, expected: Floats) -> Residuals:
        repeats, scale = self.fit.observations.repeats, np.ones(len(observed))
        if self.fit.weights is not None:
            rows = slice(None) if found.cells is None else found.cells.row
            scale = found.weights / (1.0 if repeats is None else repeats[rows])
        return Residuals(found.frame, found.weights, scale, observed, expected)


def check_basis_sizes(fit: Fitted[object], row_fit: Callable[[], RowFit]) -> None:
    """Warn of each smooth whose k looks too small, and note it for the summary."""
    if fit.smoothing is None or not fit.converged:
        return
    sources = _Sources(fit, row_fit)
    for effect in effects(fit):
        if effect.smooth is None or not effect.splines:
            continue
        found = fit.smoothing[effect.smooth.label]
        if not (found.sp and all(found.chosen) and (sign := _sign(effect, found.edf, sources))):
            continue
        sizes = [_larger(effect, label) for label in effect.splines]
        if sizes != [spline.k for spline in effect.splines.values()]:
            larger = sizes[0] if len(set(sizes)) == 1 else f"c({', '.join(map(str, sizes))})"
            fit.notes.append(
                f"k may be too small for {effect.label}: {sign}. Fit again with k={larger} in "
                "that term, and keep it if the curve changes much."
            )
            warn(fit.notes[-1], InferenceWarning)


def _larger(effect: Effect, label: str) -> int:
    """Double a margin's k, as far as its distinct values are known to allow."""
    spline, fit = effect.splines[label], effect.fit
    known = spline.variables[0] in effect.predictor.owners or fit.observations.in_memory
    if len(spline.variables) > 1 or not known:
        return 2 * spline.k
    distinct = len(values_seen(fit, effect.predictor, spline.variables[0]))
    return int(np.clip(distinct, spline.k, 2 * spline.k))


def _sign(effect: Effect, edf: float, sources: _Sources) -> str:
    """Say what suggests that the basis is too small, if anything does."""
    size = len(effect.columns)
    used, busy = f"it uses {edf:.1f} of its {size} degrees of freedom", edf > _BUSY * size
    if effect.fit.account.rows_used > _LARGE and size >= 9 and not busy:
        return ""
    residuals = sources.of(effect) if len(effect.splines) == len(effect.factors) else None
    if residuals is None or (pvalue := _lack_of_fit(effect, edf, residuals)) is None:
        return used if edf > _FULL * size else ""
    if pvalue < (_P_BUSY if busy else _P_IDLE):
        return f"{used}, and the residuals still vary with {' and '.join(effect.axes)}"
    return ""


def _lack_of_fit(effect: Effect, edf: float, found: Residuals) -> float | None:
    """Return the p-value of observed against expected events in bands, if there can be one."""
    frame, weights, scale, observed, expected = found
    smooth, splines, load = effect.smooth, effect.splines.values(), np.ones(len(observed))
    if smooth and smooth.by is not None:
        by = effect.predictor.values(frame, [smooth.by])[0][smooth.by]
        load = by[:, 0] if effect.is_slope else 1.0 * (by == smooth.level)
    # Copies of a row add to the variance; a sampling weight multiplies it twice.
    squares = load**2 * weights * scale
    residuals, variances = observed - expected, squares * expected
    events = float(observed @ ((load != 0) * weights / scale))
    kept = min(1.0, float(observed @ (weights / scale)) / effect.fit.account.events)
    if not 0 < variances.sum() < np.inf or (kept < 0.99 and events < _ENOUGH_EVENTS):
        return None
    most = math.ceil((events / _EVENTS_PER_BAND) ** (1 / len(splines)))
    band = np.zeros(len(observed), dtype=np.intp)
    for spline in splines:
        count = max(1, min(most, max(3 * spline.k, 20) if len(splines) == 1 else 2 * spline.k))
        band = band * count + _bands(spline.position(frame), variances, count)
    totals, spreads = np.bincount(band, load * weights * residuals), np.bincount(band, variances)
    if (df := np.count_nonzero(spreads) - kept * (edf + 1)) < 1:
        return 1.0
    # Rows may vary more than Poisson counts do. Within bands, that is no fault of the basis.
    excess = np.divide(totals, spreads, out=np.zeros(len(totals)), where=spreads > 0)
    within = squares @ (residuals - expected * load * scale * excess[band]) ** 2
    return float(special.chdtrc(df, totals @ excess / max(1.0, within / variances.sum())))


def _bands(x: Floats, weights: Floats, count: int) -> Ints:
    """Number bands of about equal weight, keeping equal values together."""
    codes = np.unique(x, return_inverse=True)[1]
    totals = np.bincount(codes, weights)
    middles = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.minimum(middles * count, count - 1).astype(np.intp)[codes]
