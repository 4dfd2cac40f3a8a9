"""A data frame that shows a blank where no value applies."""

import numpy as np
import pandas as pd

WIDEST = 100
NOT_ESTIMABLE = "not estimable"
_ESTIMATES = ("estimate", "rate", "survival", "risk", "median", "lifetime_risk", "heritability")


def not_estimable(frame: pd.DataFrame, name: object) -> pd.Series:
    """Mark a column's gaps that stand for a value which the data failed to give.

    Those are an estimate without a note to explain it, one limit of a pair, and the statistic
    of a test that has degrees of freedom. In any other gap, no value applies.
    """
    expected = pd.Series(False, frame.index)
    if not frame.columns.is_unique or frame.columns.nlevels > 1 or name not in frame:
        return expected
    limits = "lower" in frame and "upper" in frame
    if name == "estimate" or (name in _ESTIMATES and limits):
        expected = frame["note"].isna() | frame["note"].eq("") if "note" in frame else ~expected
    elif name in ("lower", "upper") and limits:
        expected = frame["lower"].notna() | frame["upper"].notna()
    elif name == "statistic" and "df" in frame and frame["df"].dtype.kind in "iuf":
        expected = frame["df"].fillna(0) > 0
    return expected & frame[name].isna()


class Table(pd.DataFrame):
    """Only the display differs from a DataFrame's: the missing values are still NaN."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _shown(self) -> pd.DataFrame:
        """Return a plain frame, in which each column with gaps is text."""
        plain = pd.DataFrame(self)
        shown = plain.copy()
        for j, (name, column) in enumerate(plain.items()):
            if (known := column.notna().to_numpy()).all():
                continue
            values, texts = column.dropna(), np.full(len(column), "", dtype=object)
            if values.dtype.kind == "f" and known.any():
                values = values.to_string(index=False, header=False).split()  # as pandas rounds
            texts[known] = list(map(str, values))
            texts[not_estimable(plain, name).to_numpy(bool)] = NOT_ESTIMABLE
            shown.isetitem(j, texts)
        return shown

    def __repr__(self) -> str:
        return "\n".join(line.rstrip() for line in self._text().splitlines())

    def _text(self) -> str:
        # Wrap, because pandas would hide the middle columns.
        rows = {name: pd.get_option(f"display.{name}") for name in ("max_rows", "min_rows")}
        return str(self._shown().to_string(line_width=WIDEST, show_dimensions="truncate", **rows))

    def _repr_html_(self) -> str | None:
        return self._shown()._repr_html_()
