"""What a Monte Carlo study found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._base import counted

COLUMNS = ["estimate", "se", "lower", "upper", "boundary"]


class Study:
    """The replicates of a Monte Carlo study, and their summary.

    Attributes
    ----------
    summary : DataFrame
        By name: ``truth``; the ``mean``, its ``bias`` and Monte Carlo error ``mc_error``; ``sd``;
        ``mean_se``; ``coverage`` and its ``coverage_mc_error``; and as shares of all replicates,
        those on a ``boundary``, those ``undefined`` or infinite, those that ``warned`` and those
        that ``failed``. A fit that gives no interval counts as not covering.
    replicates : DataFrame
        The estimates, by replicate and name, failed fits included.
    fits : DataFrame
        By replicate: its ``failure``, if any, and its ``warnings``.
    seed : int
        Repeats the study.
    """

    def __init__(
        self, truth: Mapping[str, float], records: Sequence[Mapping[str, Any]], seed: int
    ) -> None:
        self.seed, numbers = seed, pd.RangeIndex(len(records), name="replicate")
        self.fits = pd.DataFrame(
            [[r["failure"], r["warnings"]] for r in records], numbers, ["failure", "warnings"]
        )
        index = pd.MultiIndex.from_product([numbers, list(truth)], names=["replicate", "name"])
        table = pd.DataFrame(np.concatenate([r["values"] for r in records]), index, COLUMNS)
        failed = np.repeat((self.fits["failure"] != "").to_numpy(), len(truth))
        self.replicates = table.assign(boundary=table["boundary"] == 1, failed=failed)
        rows = [
            self._row(self.replicates.xs(name, level="name"), value)
            for name, value in truth.items()
        ]
        self.summary = pd.DataFrame(rows, pd.Index(list(truth), name="name"))

    def _row(self, table: pd.DataFrame, truth: float) -> dict[str, float]:
        fitted = table[~table["failed"]]
        values = fitted["estimate"][np.isfinite(fitted["estimate"])]
        covered = (fitted["lower"] <= truth) & (truth <= fitted["upper"])
        coverage = covered.mean() if fitted["lower"].notna().any() else np.nan
        return {
            "truth": truth,
            "mean": values.mean(),
            "bias": values.mean() - truth,
            "mc_error": values.sem(),
            "sd": values.std(),
            "mean_se": fitted["se"].mean(),
            "coverage": coverage,
            "coverage_mc_error": np.sqrt(coverage * (1 - coverage) / max(len(fitted), 1)),
            "boundary": fitted["boundary"].sum() / len(table),
            "undefined": (len(fitted) - len(values)) / len(table),
            "warned": (self.fits["warnings"] != "").mean(),
            "failed": table["failed"].mean(),
        }

    @property
    def _heading(self) -> str:
        failed = counted((self.fits["failure"] != "").sum(), "failed fit")
        return f"Monte Carlo study: {counted(len(self.fits), 'data set')}, {failed}"

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.summary.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return (
            f"<p>{self._heading}</p>{self.summary.to_html(float_format='{:.4g}'.format, border=0)}"
        )
