"""Correlated and competing frailty, for pairs."""

from survglm._models.twins.compare import compare_genetics
from survglm._models.twins.concordance import twin_concordance
from survglm._models.twins.copulas import Frank, PositiveStable
from survglm._models.twins.correlated_gamma import CorrelatedGamma
from survglm._models.twins.curves import PairCurves
from survglm._models.twins.dependence import Terms, cells
from survglm._models.twins.likelihood import PairLikelihood
from survglm._models.twins.model import CompetingFrailty, CorrelatedFrailty
from survglm._models.twins.observed import ObservedPairs
from survglm._models.twins.results import PairResults

__all__ = [
    "CompetingFrailty",
    "CorrelatedFrailty",
    "CorrelatedGamma",
    "Frank",
    "ObservedPairs",
    "PairCurves",
    "PairLikelihood",
    "PairResults",
    "PositiveStable",
    "Terms",
    "cells",
    "compare_genetics",
    "twin_concordance",
]
