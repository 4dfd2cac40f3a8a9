"""Shared frailty, for families of any size."""

from survglm._models.frailty.differences import within_intervals
from survglm._models.frailty.likelihood import FrailtyLikelihood, SharedLikelihood
from survglm._models.frailty.model import SharedFrailty
from survglm._models.frailty.results import GroupRows

__all__ = [
    "FrailtyLikelihood",
    "GroupRows",
    "SharedFrailty",
    "SharedLikelihood",
    "within_intervals",
]
