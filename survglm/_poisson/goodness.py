"""How well a model fits the cells of a table."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from survglm._base import Floats
from survglm._poisson.sums import CellSums
from survglm._tables import Table


@dataclass(frozen=True, eq=False)
class TableFit:
    """Observed and fitted events by cell.

    ``repeats`` is how often each cell counts: its frequency weight, or 0 without exposure.
    ``null`` is the fit of one constant rate. Sampling weights multiply ``repeats``, but add
    nothing to the number of ``cells``.
    """

    observed: Floats
    fitted: Floats
    null: Floats
    repeats: Floats
    cells: float

    @classmethod
    def of(cls, table: Table, sums: CellSums, theta: Floats) -> "TableFit":
        """Read the fitted events from the sums over a table's own cells."""
        weights = table.weighted(np.ones(len(table.events)))
        fitted = np.concatenate([sums.fitted(block, theta) for block in sums.blocks()])
        exposure = np.concatenate([block.exposure for block in sums.blocks()])
        null = exposure * table.counts().sum() / exposure.sum()
        cells = float(np.sum((exposure > 0) * (1 if table.repeats is None else table.repeats)))
        return cls(table.events, fitted / weights, null / weights, weights * (exposure > 0), cells)

    def statistics(self, edf: float) -> dict[str, float]:
        """Return the totals by which a model with ``edf`` effective parameters is judged."""
        df = max(self.cells - edf, 0.0)
        return {
            "deviance": self.total(self.deviances(self.fitted)),
            "null_deviance": self.total(self.deviances(self.null)),
            "pearson_chi2": self.total(self.pearson() ** 2),
            "df_resid": int(df) if df.is_integer() else df,
        }

    def total(self, by_cell: Floats) -> float:
        """Add up over the cells that count."""
        counted = self.repeats > 0
        return float(self.repeats[counted] @ by_cell[counted])

    def deviances(self, fitted: Floats) -> Floats:
        """Return each cell's share of G-squared."""
        # kl_div(d, m) is d log(d / m) - d + m, and is m where d = 0.
        return np.maximum(2 * special.kl_div(self.observed, fitted), 0.0)

    def pearson(self) -> Floats:
        """Return Pearson residuals; 0 where nothing is expected."""
        root, gap = np.sqrt(self.fitted), self.observed - self.fitted
        return np.divide(gap, root, out=np.zeros_like(gap), where=root > 0)

    def deviance_residuals(self) -> Floats:
        """Return the signed roots of the cells' shares of G-squared."""
        return np.sign(self.observed - self.fitted) * np.sqrt(self.deviances(self.fitted))

    def freeman_tukey(self) -> Floats:
        """Return Freeman-Tukey deviates."""
        return np.sqrt(self.observed) + np.sqrt(self.observed + 1) - np.sqrt(4 * self.fitted + 1)

    @property
    def cautions(self) -> list[str]:
        """A note, if too many cells are small for a chi-squared test of fit."""
        if self.sparse_share <= 0.2:
            return []
        return [
            f"The table is sparse: {self.sparse_share:.0%} of its cells expect fewer than 5 "
            "events. Chi-squared p-values for its overall fit are unreliable; differences in "
            "deviance remain usable."
        ]

    @property
    def sparse_share(self) -> float:
        """The share of cells in which fewer than 5 events are expected."""
        return self.total((self.fitted < 5) * 1.0) / self.repeats.sum()
