"""The data frame that ``morbid_risk`` returns."""

import pandas as pd

from survglm._report import NotedTable
from survglm.errors import DataError


class MorbidRiskTable(NotedTable):
    """A data frame that prints its method and its test between groups below its rows."""

    @property
    def lr_test(self) -> pd.Series:
        """The likelihood-ratio test of equal risks: ``statistic``, ``df`` and ``pvalue``."""
        if "lr_test" not in self.attrs or not self._has_all_groups():
            raise DataError(
                "This table has no test between groups. Call sg.morbid_risk on the rows to "
                "compare, with two or more groups on the right of '~'."
            )
        test = self.attrs["lr_test"]
        return pd.Series({k: test[k] for k in ("statistic", "df", "pvalue")}, name="lr_test")

    def _has_all_groups(self) -> bool:
        """Say whether these are still the rows that were tested, in any order."""
        return self.index.is_unique and set(self.index) == set(range(self.attrs.get("groups", 0)))

    def _notes(self) -> list[str]:
        if "estimate" not in self.columns or "description" not in self.attrs:
            return []
        notes = [self.attrs["description"]]
        if "boundary" in self.columns and True in self["boundary"].tolist():
            notes.append("Boundary: no standard error; the interval is the likelihood's.")
        if (test := self.attrs.get("lr_test")) and self._has_all_groups():
            notes.append(
                f"Likelihood-ratio test of equal risks: chi2 = {test['statistic']:.3f}, "
                f"df = {test['df']}, p = {test['pvalue']:.3g}"
            )
            if test["boundary"]:
                notes.append("A group's likelihood peaks at 0 or 1, so this p-value is rough.")
        return notes
