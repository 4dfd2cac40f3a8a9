"""A table of exponentiated coefficients that says which of them are not plain ratios."""

from collections.abc import Hashable

import pandas as pd

from survglm._base import as_list, joined, plain
from survglm._curves import RatioKind, hazard_predictors, ratio_kinds
from survglm._inference import Fitted
from survglm._report.noted_table import NotedTable
from survglm._report.ratio_columns import ratio_name


class RatioTable(NotedTable):
    """Its notes follow from ``attrs``, for whichever rows are left."""

    def _notes(self) -> list[str]:
        ratio, rows = self.attrs.get("ratio", "Ratio"), dict[str, list[str]]()
        for key, kind in zip(self.index, row_kinds(self), strict=True):
            if kind.kind == "basis":
                words = f"Not {ratio.lower()}s, but parts of a curve or of a coding"
            else:
                words = f"{kind.name(ratio)}{f', only {kind.where}' if kind.where else ''}"
            if kind.kind != "ratio":
                rows.setdefault(words, []).append(_key(key))
        notes = [f"{words}: {joined(keys, 6, '; ')}." for words, keys in rows.items()]
        return [*notes, "Name a variable to compare its values in each group."] if notes else []


def explained(
    fit: Fitted[object], table: pd.DataFrame, variable: str | None, ratio: str = ""
) -> pd.DataFrame:
    """Note what the rows are, if they are coefficients and some are not plain ratios."""
    if variable is not None:
        return table
    kinds = {
        _key(term if p.cause is None else (p.cause, term)): list(kind)
        for p in hazard_predictors(fit) or fit.predictors[:1]
        for term, kind in zip(p.design.names, ratio_kinds(p).values(), strict=True)
    }
    odd = {key: kinds[key] for key in map(_key, table.index) if kinds[key][0] != "ratio"}
    if not odd:
        return table
    noted = RatioTable(table)
    noted.attrs = {"ratio": ratio or ratio_name(fit), "kinds": odd}
    return noted


def row_kinds(table: pd.DataFrame) -> list[RatioKind]:
    """Return what each row of a table of ratios is."""
    kinds = table.attrs.get("kinds", {})
    return [RatioKind(*kinds.get(_key(key), ["ratio"])) for key in table.index]


def _key(key: Hashable) -> str:
    return ", ".join(map(plain, as_list(key)))
