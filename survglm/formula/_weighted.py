"""Statistics of a column whose rows are repeated by frequency weights."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._arrays import Floats


class Weighted:
    """Numbers and how often each occurs.

    Weights that average less than 1 are no counts, and could leave no degrees of freedom.
    They are scaled to average 1, except in ``size`` and ``sum``.
    """

    def __init__(self, values: ArrayLike, weights: Floats | None, na_rm: bool = False) -> None:
        x = np.asarray(values, dtype=np.float64).ravel()
        counts = np.ones(len(x)) if weights is None else weights
        kept = (counts > 0) & ~(np.isnan(x) & na_rm)
        self.values, self.counts = x[kept], counts[kept]
        if not len(self.values):
            raise ValueError("there are no values to learn from")
        self.size = float(self.counts.sum())
        self.counts = self.counts / min(1.0, self.counts.mean())
        self.total = float(self.counts.sum())

    def mean(self, trim: float = 0.0) -> float:
        """Return the mean, without the share ``trim`` of the rows at each end."""
        if trim >= 0.5:
            return self.median()
        if trim <= 0:
            return float(np.sum(self.counts * self.values) / self.total)
        order, lost = np.argsort(self.values), np.floor(self.total * trim)
        ends = np.clip(np.cumsum(self.counts[order]), lost, self.total - lost)
        return float(np.average(self.values[order], weights=np.diff(ends, prepend=lost)))

    def sum(self) -> float:
        """Return the sum."""
        return float(np.sum(self.counts * self.values)) * (self.size / self.total)

    def var(self, ddof: float = 1, about: float | None = None) -> float:
        """Return the mean square about a value, by default the mean."""
        squares = (self.values - (self.mean() if about is None else about)) ** 2
        return float(np.sum(self.counts * squares) / (self.total - ddof))

    def quantile(self, probs: ArrayLike, kind: int = 7) -> Floats:
        """Return quantiles by one of the nine rules of Hyndman and Fan (1996), R's types."""
        p, n = np.asarray(probs, dtype=np.float64), self.total
        if not ((p >= 0) & (p <= 1 + 1e-14)).all():
            raise ValueError("the probabilities of a quantile must lie between 0 and 1")
        shifts: list[float | Floats] = [0, 0, -0.5, 0, 0.5, p, 1 - p, (p + 1) / 3, p / 4 + 3 / 8]
        if kind not in range(1, 10):
            raise ValueError("the type of a quantile is one of 1 to 9")
        place = 1 + (n - 1) * p if kind == 7 else n * p + shifts[int(kind) - 1]
        rank = np.floor(place + (kind != 7) * 4 * np.finfo(float).eps)  # R's allowance for rounding
        share = np.maximum(place - rank, 0.0)
        if kind <= 3:
            share = np.where(share > 0, 1.0, rank % 2 if kind == 3 else (kind - 1) / 2)
        order = np.argsort(self.values)
        ends = np.cumsum(self.counts[order])
        found = np.searchsorted(ends, np.stack([rank, rank + 1]) - 1e-6)
        low, high = self.values[order[np.minimum(found, len(order) - 1)]]
        between = np.where((low == high) | (share == 0), low, (1 - share) * low + share * high)
        between = np.where(p >= 1, self.values.max(), between)
        return np.where(np.isnan(self.values).any(), np.nan, between)

    def median(self) -> float:
        """Return the median."""
        return float(self.quantile(0.5))


def weights_of(values: object, weights: Floats | None) -> Floats | None:
    """Return the weights of a column, or of a selection from it such as ``x[g == 1]``."""
    if weights is None:
        return None
    if isinstance(values, pd.Series):
        rows = values.index
        own = rows.name is None and rows.dtype.kind == "i" and len(rows)
        return weights[rows] if own and 0 <= rows.min() <= rows.max() < len(weights) else None
    return weights if isinstance(values, np.ndarray) and values.shape == weights.shape else None
