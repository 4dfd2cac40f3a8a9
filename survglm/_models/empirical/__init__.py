"""Life tables and lifetime risks, which need no regression."""

from survglm._models.empirical.life_table import life_table
from survglm._models.empirical.morbid_risk import morbid_risk
from survglm._models.empirical.morbid_table import MorbidRiskTable
from survglm._models.empirical.onset_curve import OnsetCurve, onset_curve
from survglm._models.empirical.product_limit import event_ranges, product_limit

__all__ = [
    "MorbidRiskTable",
    "OnsetCurve",
    "event_ranges",
    "life_table",
    "morbid_risk",
    "onset_curve",
    "product_limit",
]
