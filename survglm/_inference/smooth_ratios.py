"""Likelihood ratios between nested fits with smooths or random effects. All are approximate."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survglm._fitting import Feature
from survglm._inference.fitted import Fitted
from survglm._inference.nesting import boundary_p_value

APPROXIMATE, INTEGRATED = "approximate test", "approximate test, random effects integrated out"
NO_TEST = "no test: the larger model has fewer effective df"
_SAME_DF = 0.05


class Ratio(NamedTuple):
    """A test. ``df`` is the change in the parameters, and ``ref_df`` that of the p-value's law."""

    df: float
    statistic: float
    pvalue: float
    boundary: bool
    ref_df: float = np.nan
    note: str = ""


def penalised_ratio(small: Fitted[object], large: Fitted[object]) -> Ratio:
    """Test a fit against a larger one.

    As in mgcv, the law has the change in the trace of 2F - FF as its degrees of freedom, which
    holds the test's size better than the change in edf. It has at least 1, or a smooth that has
    all but shrunk away would look significant.
    """
    df, statistic = large.edf - small.edf, 2 * (large.llf - small.llf)
    if not np.isfinite(statistic):
        return Ratio(df, statistic, np.nan, False)
    if (integrated := _integrated(small, large)) is not None:
        return integrated
    if df < -_SAME_DF:
        return Ratio(df, statistic, np.nan, False, note=NO_TEST)
    ref_df = max(_edf1(large) - _edf1(small), df, 1.0)
    pvalue = float(special.chdtrc(ref_df, max(statistic, 0.0)))
    return Ratio(df, statistic, pvalue, False, ref_df, APPROXIMATE)


def _edf1(fit: Fitted[object]) -> float:
    smooths = [] if fit.smoothing is None else fit.smoothing.smooths
    return fit.edf + sum(smooth.edf1 - smooth.edf for smooth in smooths)


def _integrated(small: Fitted[object], large: Fitted[object]) -> Ratio | None:
    """Compare marginal likelihoods, if the fits differ only in random effects and plain terms.

    Predicted effects take up whatever a dropped covariate of the groups explained, so ``llf``
    would hardly change. A variance of 0 lies on a boundary.
    """
    inner, outer = (
        {} if fit.smoothing is None else {s.label: s for s in fit.smoothing.smooths if any(s.sp)}
        for fit in (small, large)
    )
    added = [outer[label] for label in outer if label not in inner]
    if not any(smooth.random for smooth in outer.values()) or inner.keys() - outer.keys():
        return None
    if not all(smooth.random and all(smooth.chosen) for smooth in added):
        return None
    for label, smooth in inner.items():
        other = outer[label]
        same_sp = all(smooth.chosen + other.chosen) or smooth.sp == other.sp
        if not (same_sp and (smooth.random or len(smooth.columns) == len(other.columns))):
            return None
    (low, fewer), (high, more) = _marginal(small), _marginal(large)
    if more < fewer or not (ref_df := more - fewer + len(added)):
        return None
    statistic = max(2 * (high - low), 0.0)
    pvalue = boundary_p_value([Feature([smooth.label]) for smooth in added], statistic, ref_df)
    return Ratio(large.edf - small.edf, statistic, pvalue, bool(added), ref_df, INTEGRATED)


def _marginal(fit: Fitted[object]) -> tuple[float, int]:
    """Return the log-likelihood with what is penalised integrated out, and the parameters left."""
    if fit.smoothing is None:
        return fit.llf, fit.rank
    penalised = sum(
        len(smooth.columns) if smooth.root is None else smooth.root.shape[1]
        for smooth in fit.smoothing.smooths
        if any(smooth.sp)
    )
    return fit.smoothing.marginal, fit.rank - penalised
