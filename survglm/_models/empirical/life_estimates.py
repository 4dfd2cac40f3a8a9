"""From a life table's counts to survival, risk, Greenwood's error and hazards."""

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Floats, Ints
from survglm._models.empirical.product_limit import greenwood

METHODS = ("actuarial", "weinberg", "kaplan-meier")
LIMITS = ("log-log", "plain", "logit", "anscombe")
ESTIMATES = ("survival", "risk", "se", "lower", "upper", "hazard", "hazard_se")
_SHAPE = 2 / 3
"""Anscombe's transformation of a proportion is the incomplete beta function with this shape."""


def exposed(counts: pd.DataFrame, method: str) -> Floats:
    """Return the number exposed. ``partial`` counts those withdrawn before the interval's end."""
    if method == "kaplan-meier":
        number = counts["entered"] + counts["late"]
    else:
        leaving = counts["partial"] + (counts["events"] if method == "weinberg" else 0)
        number = counts["entered"] + (counts["late"] - leaving) / 2
    return np.maximum(number.to_numpy(np.float64), 0.0)


def risks(events: Floats, number: Floats, group: Ints, ci: str, alpha: float) -> dict[str, Floats]:
    """Multiply the chances of escape within groups, whose rows are in the order of time."""
    hazard, variance = greenwood(events, number)
    emptied = np.isinf(hazard)
    steps = {"hazard": np.where(emptied, 0.0, hazard), "variance": variance, "emptied": emptied}
    sums = pd.DataFrame(steps).groupby(group).cumsum()
    hazard = np.where(sums["emptied"] > 0, np.inf, sums["hazard"])
    survival, risk = np.exp(-hazard), -np.expm1(-hazard)
    se = np.where(np.isinf(hazard), np.nan, survival * np.sqrt(sums["variance"].to_numpy()))
    lower, upper = limits = np.full((2, len(se)), np.nan)
    inside = se > 0
    margin = special.ndtri(alpha / 2) * np.array([[1.0], [-1.0]]) * se[inside]
    limits[:, inside] = _limits(hazard[inside], margin, ci)
    return {"survival": survival, "risk": risk, "se": se, "lower": lower, "upper": upper}


def _limits(hazard: Floats, margin: Floats, ci: str) -> Floats:
    """Move the risk by ``margin`` on the chosen scale, by the delta method."""
    survival, risk = np.exp(-hazard), -np.expm1(-hazard)
    if ci == "plain":
        return np.clip(risk + margin, 0, 1)
    if ci == "logit":
        return special.expit(np.log(risk) + hazard + margin / (risk * survival))
    if ci == "log-log":
        with np.errstate(over="ignore"):
            return -np.expm1(-hazard * np.exp(margin / (survival * hazard)))
    slope = (risk * survival) ** (_SHAPE - 1) / special.beta(_SHAPE, _SHAPE)
    moved = special.betainc(_SHAPE, _SHAPE, risk) + slope * margin
    return special.betaincinv(_SHAPE, _SHAPE, np.clip(moved, 0, 1))


def hazards(counts: pd.DataFrame) -> dict[str, Floats]:
    """Return events over the actuarial person-time, with Gehan's standard error."""
    events = counts["events"].to_numpy(np.float64)
    width = counts["width"].to_numpy()
    present = exposed(counts, "weinberg")
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = np.where(
            np.isfinite(width) & (width * present > 0), events / present / width, np.nan
        )
        se = hazard * np.sqrt((1 - (events / present / 2) ** 2) / events)
    return {"hazard": hazard, "hazard_se": np.where(se > 0, se, np.nan)}
