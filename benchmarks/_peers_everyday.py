"""The everyday estimators, as peers.py times them on ten times the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _measure import COVARIATES

ANY, BY_CAUSE = "Surv(time, event) ~ ", "Surv(time, cause) ~ "
FEW = "x1 + x2 + sex"
MATCHED = f"Surv(1 + 0*time, event) ~ {FEW} + strata(set)"
AT_VISITS = 'Surv(left, right, type="interval2") ~ '


def with_outcomes(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Add two causes, sampling weights, matched sets, and events seen only at yearly visits."""
    size, time, event = len(people), people["time"], people["event"] == 1
    return people.assign(
        cause=event * rng.integers(1, 3, size),
        w=rng.uniform(0.5, 2, size),
        set=np.arange(size) // 10,
        left=np.where(event, np.floor(time), time),
        right=np.where(event, np.ceil(time), np.inf),
    )


def _curves(sg: Any, formula: str, data: pd.DataFrame, **options: Any) -> Any:
    return sg.kaplan_meier(formula, data, **options).fit().predict(times=[5, 10], which="risk")


EVERYDAY: dict[str, Callable[[Any, pd.DataFrame], Any]] = {
    "kaplan_meier": lambda sg, d: _curves(sg, ANY + "sex", d),
    "weighted-curves": lambda sg, d: _curves(sg, ANY + "sex", d, weights="w"),
    "aalen-johansen": lambda sg, d: _curves(sg, BY_CAUSE + "sex", d, causes=[1, 2]),
    "logrank": lambda sg, d: sg.logrank(ANY + "sex", d),
    "gray": lambda sg, d: sg.logrank(BY_CAUSE + "sex", d, causes=[1, 2]),
    "cox-weighted": lambda sg, d: sg.cox(ANY + COVARIATES, d, weights="w").fit(),
    "cox-exact": lambda sg, d: sg.cox(MATCHED, d, "exact").fit(),
    "cox-in-time": lambda sg, d: sg.cox(f"{ANY}{FEW} + sex:log(interval_stop)", d).fit(),
    "c_index": lambda sg, d: sg.cox(ANY + FEW, d).fit().c_index(),
    "residuals": lambda sg, d: sg.cox(ANY + FEW, d).fit().residuals("dfbeta"),
    "fine_gray": lambda sg, d: sg.fine_gray(BY_CAUSE + COVARIATES, d, cause=1).fit(),
    "weibull": lambda sg, d: sg.parametric(ANY + FEW, d).fit(),
    "generalized-gamma": lambda sg, d: sg.parametric(ANY + FEW, d, "generalized-gamma").fit(),
    "spline": lambda sg, d: sg.parametric(ANY + FEW, d, "spline", df=3).fit(),
    "interval": lambda sg, d: sg.parametric(AT_VISITS + FEW, d).fit(),
}
"""Each takes the package, which the peers' processes never import, and the people."""
