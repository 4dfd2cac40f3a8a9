"""Correlated lognormal frailty over whole pedigrees."""

from survglm._models.pedigree.likelihood import PedigreeLikelihood
from survglm._models.pedigree.model import PedigreeFrailty
from survglm._models.pedigree.results import PedigreeCurves, PedigreeFrailtyResults

__all__ = [
    "PedigreeCurves",
    "PedigreeFrailty",
    "PedigreeFrailtyResults",
    "PedigreeLikelihood",
]
