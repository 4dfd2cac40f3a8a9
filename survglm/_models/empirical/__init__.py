"""Curves, rank tests, life tables and lifetime risks, which need no regression."""

from survglm._models.empirical.group_data import count_at_risk
from survglm._models.empirical.grouped_curves import when
from survglm._models.empirical.kaplan_meier import KaplanMeier
from survglm._models.empirical.kaplan_meier_results import KaplanMeierResults
from survglm._models.empirical.life_table import life_table
from survglm._models.empirical.log_rank import logrank
from survglm._models.empirical.morbid_risk import morbid_risk
from survglm._models.empirical.morbid_table import MorbidRiskTable
from survglm._models.empirical.onset_curve import OnsetCurve, onset_curve
from survglm._models.empirical.product_integral import (
    ProductIntegral,
    as_curve,
    directions,
    with_areas,
)
from survglm._models.empirical.product_limit import product_limit
from survglm._models.empirical.state_curves import refuse_risk
from survglm._models.empirical.step_curves import StepCurves, rows_of

__all__ = [
    "KaplanMeier",
    "KaplanMeierResults",
    "MorbidRiskTable",
    "OnsetCurve",
    "ProductIntegral",
    "StepCurves",
    "as_curve",
    "count_at_risk",
    "directions",
    "life_table",
    "logrank",
    "morbid_risk",
    "onset_curve",
    "product_limit",
    "refuse_risk",
    "rows_of",
    "when",
    "with_areas",
]
