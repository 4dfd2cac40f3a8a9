"""Likelihood ratios between nested fits with smooths or random effects. All are approximate."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survglm._fitting import Feature
from survglm._inference.fitted import Fitted
from survglm._inference.nesting import boundary_p_value

APPROXIMATE, INTEGRATED = "approximate test", "approximate test, random effects integrated out"
NO_TEST = "no test: the larger model has fewer effective df"
_SAME_DF, _ROUNDING = 0.05, 1e-4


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
    # The random effects' own df are left out: they grow to take up a curve that is dropped.
    (low, fewer, fewer1, inner), (high, more, more1, outer) = _apart(small), _apart(large)
    statistic, added = 2 * (high - low), len(outer - inner)
    if more + added < fewer - _SAME_DF:
        return Ratio(df, statistic, np.nan, False, note=NO_TEST)
    ref_df = max(more1 - fewer1, more - fewer, 1.0 - added, 0.0) + added
    pvalue = float(special.chdtrc(ref_df, max(statistic, 0.0)))
    return Ratio(df, statistic, pvalue, False, ref_df, INTEGRATED if outer else APPROXIMATE)


def _apart(fit: Fitted[object]) -> tuple[float, float, float, set[str]]:
    """Integrate out the random effects: give the llf, edf and edf1 left, and their labels."""
    if fit.smoothing is None:
        return fit.llf, fit.rank, fit.rank, set()
    smooths = fit.smoothing.smooths
    random = [smooth for smooth in smooths if smooth.random and any(smooth.sp)]
    edf = fit.edf - sum(smooth.edf for smooth in random)
    edf1 = edf + sum(smooth.edf1 - smooth.edf for smooth in smooths if not smooth.random)
    llf = fit.smoothing.over_groups if random else fit.llf
    return llf, edf, edf1, {smooth.label for smooth in random}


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
    statistic = 2 * (high - low) if high - low > _ROUNDING else 0.0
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
