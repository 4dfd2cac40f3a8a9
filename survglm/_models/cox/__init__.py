"""The Cox model, as the limit of ever finer cuts."""

from survglm._models.cox.fine_gray import FineGray
from survglm._models.cox.model import Cox
from survglm._models.cox.proportional import TRANSFORMS, transformed_times
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.sums import RiskSetSums

__all__ = [
    "TRANSFORMS",
    "Cox",
    "FineGray",
    "RiskSetSums",
    "RiskSets",
    "transformed_times",
]
