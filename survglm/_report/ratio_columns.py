"""The ratios that a summary shows beside its coefficients."""

import math
from collections.abc import Mapping

import pandas as pd

from survglm._base import FOOTNOTES, NOT_ESTIMABLE, SPARE
from survglm._curves import CurveModel, RatioKind, hazard_predictors, ratio_kinds
from survglm._inference import Fitted

_MOST_DECIMALS = 8


def ratio_name(fit: Fitted[object]) -> str:
    """Say what a fit's exponentiated coefficients are."""
    if fit.description.excess is not None:
        return "Excess hazard ratio"
    scale = fit.predictors[0].scale
    if "subdistribution" in scale:
        return "Subdistribution hazard ratio"
    return "Rate ratio" if scale == "log ratio" else "Hazard ratio"


def ratio_names(fit: Fitted[object]) -> dict[str, str]:
    """Name the ratio for each coefficient on the scale of a log hazard or of log odds."""
    names = {n: ratio_name(fit) for p in hazard_predictors(fit) for n in p.coefficients.names}
    odds = [p for p in fit.predictors if p.scale.startswith("log odds")]
    return names | {n: "Odds ratio" for p in odds for n in p.coefficients.names}


def ratio_columns(
    logs: pd.DataFrame, fit: Fitted[CurveModel], names: Mapping[str, str], level: str
) -> pd.DataFrame:
    """Write a ratio and its interval for each coefficient that has one.

    ``logs`` has ``estimate``, ``lower`` and ``upper``, and ``names`` is as `ratio_names` gives it.
    """
    kinds = {n: kind for p in fit.predictors for n, kind in ratio_kinds(p).items()}
    rows = [n for n in logs.index if n in names and kinds[n].name()]
    if not rows:
        return pd.DataFrame()
    ratio, limits = names[rows[0]], logs.loc[rows, ["estimate", "lower", "upper"]]
    cells = [_cells(*values) for values in limits.to_numpy(float)]
    table = pd.DataFrame(cells, rows, [ratio.lower(), f"{level} CI"])
    meanings = {n: text for n in rows if (text := _meaning(kinds[n], ratio))}
    marks = {text: f"[{j}]" for j, text in enumerate(dict.fromkeys(meanings.values()), start=1)}
    if marks:
        table["note"] = [marks.get(meanings.get(n, ""), "") for n in rows]
    table.attrs[FOOTNOTES] = [f"{mark} {text}." for text, mark in marks.items()]
    if ratio.lower().endswith("hazard ratio") and fit.curves.ratio_note:
        table.attrs[FOOTNOTES].append(fit.curves.ratio_note)
    return table


def with_ratios(shown: pd.DataFrame, ratios: pd.DataFrame, words: pd.Series) -> pd.DataFrame:
    """Add any `ratio_columns` to a table of estimates, and then the ``words`` that qualify them."""
    table = pd.concat([shown, ratios.reindex(shown.index, fill_value="")], axis=1)
    if len(ratios):
        limits = [name for name in shown if name.startswith(("lower", "upper"))]
        table = table.replace(NOT_ESTIMABLE, "")  # the words say why
        table.attrs = {**ratios.attrs, SPARE: limits}
    if any(words):
        table["note"] = (table.get("note", "") + " " + words).str.strip()
    return table


def _meaning(kind: RatioKind, ratio: str) -> str:
    """Say what a ratio is, if the column's heading does not."""
    if kind.kind == "ratio":
        return ""
    words = " ".join(filter(None, [kind.name(ratio), kind.where]))
    return f"{words} (an interaction)" if kind.kind == "interaction" else words


def _cells(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    """Write a ratio and its interval from their logs, with the decimals to tell them apart."""
    spread = upper - lower if math.isfinite(upper) else math.nan
    needed = math.ceil(-math.log10(spread)) + 1 if spread > 0 else 0
    decimals = min(max(needed, 3), _MOST_DECIMALS)
    ratio, low, high = (_exponential(log, decimals) for log in (estimate, lower, upper))
    return ratio or NOT_ESTIMABLE, f"({low or '?'}, {high or '?'})" if low or high else ""


def _exponential(log: float, decimals: int) -> str:
    """Write exp(log). Only an infinite log gives 0 or inf, however far a float would overflow."""
    if not math.isfinite(log):
        return "" if math.isnan(log) else "inf" if log > 0 else "0"
    power = log / math.log(10)
    if -4 <= power < 5:
        whole = math.floor(power)
        places = decimals - whole if whole > 0 else max(decimals, 2 - whole)
        return f"{math.exp(log):.{max(places, 0)}f}"
    mantissa, carry = f"{10 ** (power % 1):.2e}".split("e")
    return f"{mantissa}e{math.floor(power) + int(carry):+03d}"
