"""The test that a smooth is zero throughout (Wood 2013), as mgcv's summary makes it."""

import numpy as np
import pandas as pd
from scipy import integrate, special

from survglm._base import Floats
from survglm._fitting import FittedSmooth
from survglm._inference.fitted import Fitted


def smooth_tests(fit: Fitted[object]) -> pd.DataFrame:
    """Tabulate ``edf``, ``ref_df``, ``statistic`` and ``pvalue`` by smooth. It needs no rows."""
    smooths = [] if fit.smoothing is None else fit.smoothing.smooths
    return pd.DataFrame(
        [(smooth.edf, *_test(fit, smooth)) for smooth in smooths],
        index=pd.Index([smooth.label for smooth in smooths], name="smooth"),
        columns=["edf", "ref_df", "statistic", "pvalue"],
        dtype=float,
    )


def _test(fit: Fitted[object], smooth: FittedSmooth) -> tuple[float, float, float]:
    if smooth.null_test is not None and (smooth.random or fit.clusters is None):
        statistic, weights = smooth.null_test
        if fit.pseudo:  # its null law needs a true likelihood
            return len(weights), np.nan, np.nan
        return len(weights), statistic, mixture_tail(weights, statistic)
    estimates, columns = fit.estimates, smooth.columns
    if smooth.information is None or not len(columns):
        return 0.0, np.nan, np.nan
    values, root = estimates.params[columns], estimates.root[columns]
    if not np.isfinite(estimates.errors[columns]).all():
        return smooth.edf1, np.nan, np.nan
    curve = _curve(smooth.information)
    return _of_rank(curve @ values, curve @ root, min(smooth.edf1, len(columns)))


def _curve(information: Floats) -> Floats:
    """Return rows that stand for the curve's values at the data, weighted by their information."""
    sizes, axes = np.linalg.eigh(information)
    return (axes * np.sqrt(np.maximum(sizes, 0.0))).T


def smooth_contrasts(fit: Fitted[object], smooth: FittedSmooth) -> Floats:
    """Return a whole number of contrasts that carry a smooth, to test along with other terms."""
    assert smooth.information is not None
    curve, count = _curve(smooth.information), max(1, int(smooth.edf1 + 0.95))
    axes = np.linalg.svd(curve @ fit.estimates.root[smooth.columns])[0][:, :count]
    rows = np.zeros((axes.shape[1], len(fit.estimates.point)))
    rows[:, smooth.columns] = axes.T @ curve
    return rows


def _of_rank(values: Floats, root: Floats, rank: float) -> tuple[float, float, float]:
    """Make a Wald test with a pseudo-inverse of the covariance whose rank need not be whole.

    One term's sign is arbitrary, so the statistic and its p-value are means over both signs.
    mgcv has the same p-value, but prints whichever statistic its basis happens to give.
    """
    axes, errors, _ = np.linalg.svd(root, full_matrices=False)
    usable = int(np.count_nonzero(errors > 1e-7 * errors[0]))
    if not usable:
        return rank, np.nan, np.nan
    rank = float(np.clip(round(rank) if abs(rank - round(rank)) < 1e-5 else rank, 1, usable))
    z, whole, part = (values @ axes)[:usable] / errors[:usable], int(rank), rank % 1
    if not part:
        statistic = float(z[:whole] @ z[:whole])
        return rank, statistic, float(special.chdtrc(rank, statistic))
    # The last two directions share the fraction.
    common = z[:whole] @ z[:whole] + part * z[whole] ** 2
    cross = z[whole - 1] * z[whole] * np.sqrt(2 * part * (1 - part))
    larger = (1 + part + np.sqrt(1 - part**2)) / 2
    weights = np.append(np.ones(whole - 1), [larger, 1 + part - larger])
    tails = [mixture_tail(weights, common + side * cross) for side in (-1, 1)]
    return rank, float(common), float(np.mean(tails))


def mixture_tail(weights: Floats, x: float) -> float:
    """Return the chance that a weighted sum of chi-squared variables on 1 df exceeds ``x``.

    The moment generating function is inverted along a parabola through its saddle point, so that
    the integrand falls quickly and small chances keep their digits.
    """
    if not len(weights) or not np.isfinite(x):
        return np.nan
    x, weights = x / weights.max(), weights / weights.max()
    if x < 1e-12:
        return 1.0
    if weights.min() > 1 - 1e-9:
        return float(special.chdtrc(len(weights), x))
    weights, counts = np.unique(weights, return_counts=True)

    def exponent(s: Floats) -> Floats:
        return -np.log(1 - 2 * s[:, None] * weights) @ counts / 2 - s * x - np.log(s)

    grid = special.expit(np.linspace(-12, 20, 321)) / 2
    saddle = grid[np.argmin(exponent(grid))]
    width = (2 * counts @ (weights / (1 - 2 * saddle * weights)) ** 2 + saddle**-2) ** -0.5
    bend = 0.5 / counts.sum() / width
    u = np.linspace(0, 14, 1401)
    t = width * np.sinh(u)
    heights = np.exp(exponent(saddle + 1j * t + bend * t**2)) * (1 - 2j * bend * t)
    return float(np.clip(integrate.trapezoid(heights.real * width * np.cosh(u), u) / np.pi, 0, 1))
