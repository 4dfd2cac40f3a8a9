"""Shared frailty, for families of any size."""

from survglm._models.frailty.differences import within_intervals
from survglm._models.frailty.likelihood import LEAST_GAIN, FrailtyLikelihood, SharedLikelihood
from survglm._models.frailty.model import SharedFrailty
from survglm._models.frailty.results import (
    FamilyRows,
    FrailtyCurves,
    GroupRows,
    SharedFrailtyResults,
)

__all__ = [
    "LEAST_GAIN",
    "FamilyRows",
    "FrailtyCurves",
    "FrailtyLikelihood",
    "GroupRows",
    "SharedFrailty",
    "SharedFrailtyResults",
    "SharedLikelihood",
    "within_intervals",
]
