"""Tables of a fit's random effects: their variances, and each group's predicted effect."""

import numpy as np
import pandas as pd

from survglm._base import Floats, check_alpha, normal_quantile
from survglm._formula import Smooth, all_smooths
from survglm._inference.fitted import Fitted
from survglm._inference.random_variances import variances
from survglm.errors import SurvglmError


def variance_table(fit: Fitted[object], alpha: float = 0.05) -> pd.DataFrame:
    """Tabulate the variances as `estimates` does. Their limits are Wald's for the logarithm."""
    z, rows = normal_quantile(alpha), {}
    if fit.smoothing is not None:
        for found in variances(fit.predictors[0].design, fit.smoothing, fit.account.events):
            error = np.nan if fit.pseudo else found.log_error  # that needs a true likelihood
            with np.errstate(over="ignore"):
                limits = found.value * np.exp([-z * error, z * error])
            rows[found.name] = found.value, found.value * error, *limits, found.value == 0
    kinds = {"estimate": float, "se": float, "lower": float, "upper": float, "boundary": bool}
    return pd.DataFrame(list(rows.values()), list(rows), list(kinds)).astype(kinds)


def effects_table(fit: Fitted[object], alpha: float = 0.05) -> pd.DataFrame:
    """Tabulate each group's predicted effect on the log hazard, with its posterior error."""
    z, tables = normal_quantile(check_alpha(alpha)), []
    smooths = [] if fit.smoothing is None else all_smooths(fit.predictors[0].design)
    for smooth in (smooth for smooth in smooths if smooth.random):
        groups, values, errors = _effects(fit, smooth)
        columns = {"term": smooth.label, "group": groups, "estimate": values, "se": errors}
        limits = {"lower": values - z * errors, "upper": values + z * errors}
        tables.append(pd.DataFrame(columns | limits))
    if not tables:
        raise SurvglmError(
            "This model has no random effect such as (1 | g), which sg.pwe and sg.cox take in the "
            "formula. A shared frailty's are in frailties()."
        )
    return pd.concat(tables, ignore_index=True)


def _effects(fit: Fitted[object], smooth: Smooth) -> tuple[list[object], Floats, Floats]:
    design, estimates, label = fit.predictors[0].design, fit.estimates, smooth.variables[0]
    groups: list[object] = list(design.factors[label].levels or ())
    if fit.smoothing is None or (apart := fit.smoothing.apart) is None or smooth.columns:
        if len(groups) != len(smooth.columns):
            groups = [design.names[j] for j in smooth.columns]
        return groups, estimates.values[smooth.columns], estimates.errors[smooth.columns]
    span = apart.spans[label]
    slopes = apart.slopes[span]
    spread = np.sum(slopes @ estimates.coefficients.cov * slopes, axis=1)
    spread += np.sum(apart.shared[span] ** 2, axis=1) + apart.own[span]
    return groups, apart.values[span], np.sqrt(spread)
