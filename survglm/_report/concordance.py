"""How well a fit's risk scores rank its own people."""

import numpy as np
import pandas as pd

from survglm._base import normal_quantile, warn
from survglm._curves import RowFit
from survglm._fitting import Parameter
from survglm._inference import concordance, wald_limits
from survglm.errors import EstimabilityWarning, SurvglmError


def c_index(rows: RowFit, alpha: float) -> pd.DataFrame:
    """Tabulate Harrell's concordance, with limits on the logit scale."""
    if rows.fit.description.excess is not None:
        raise SurvglmError(
            "A fit with background= ranks people by their excess hazard, but the deaths are from "
            "all causes, so it has no concordance."
        )
    z, follow, score = normal_quantile(alpha), rows.timed, rows.risk_scores()
    groups, strata = rows.clusters(), rows.strata()
    if follow.probands is not None:  # chosen for their events, they would only blur the ranking
        others, follow = ~follow.probands, follow.relatives()
        score, groups = score[others], groups._replace(codes=groups.codes[others])
        if groups.repeats is not None:
            groups = groups._replace(repeats=groups.repeats[: groups.codes.max() + 1])
        strata = None if strata is None else strata[others]
    estimate, error = concordance(
        follow.episodes,
        score,
        strata,
        follow.weights,
        follow.repeats,
        groups.codes,
        groups.repeats,
    )
    if np.isnan(estimate):
        warn(
            "There is no concordance, as no one is seen to outlive another's event.",
            EstimabilityWarning,
        )
    limits = wald_limits(Parameter("concordance", 0.0, 1.0), np.array(estimate), np.array(error), z)
    lower, upper = (float(limit) if error else estimate for limit in limits)
    columns = {"estimate": estimate, "se": error, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=["concordance"])
