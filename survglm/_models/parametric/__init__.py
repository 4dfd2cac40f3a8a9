"""Models with a baseline of a given form: their common base, and the cure model."""

from survglm._models.parametric.compare import compare_baselines
from survglm._models.parametric.cure import Cure
from survglm._models.parametric.cure_likelihood import CureLikelihood
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.model import LikelihoodModel
from survglm._models.parametric.parametric import Parametric
from survglm._models.parametric.parametric_likelihood import ParametricLikelihood
from survglm._models.parametric.parametric_results import ParametricResults
from survglm._models.parametric.results import HazardRows, LikelihoodResults
from survglm._models.parametric.susceptibility import (
    Susceptibility,
    check_identification,
    susceptible_shares,
)

__all__ = [
    "Cure",
    "CureLikelihood",
    "HazardLikelihood",
    "HazardRows",
    "LikelihoodModel",
    "LikelihoodResults",
    "Parametric",
    "ParametricLikelihood",
    "ParametricResults",
    "Susceptibility",
    "check_identification",
    "compare_baselines",
    "susceptible_shares",
]
