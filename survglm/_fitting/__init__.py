"""Objectives and their maxima: Newton's method, the constrained search, estimability."""

from survglm._fitting.apart import ApartEffects, KeepsApart
from survglm._fitting.climb import FAR, Frame, at_least_zero, rounded_basis, whitening
from survglm._fitting.coefficients import Coefficients
from survglm._fitting.coordinates import conditioned, moved
from survglm._fitting.estimability import (
    aliased_note,
    can_fall,
    find_aliased,
    find_infinite,
    infinite_note,
    lowest_direction,
)
from survglm._fitting.information import Information
from survglm._fitting.likelihood import SummedLikelihood, summed_likelihood
from survglm._fitting.newton import maximise
from survglm._fitting.objective import (
    ConcaveObjective,
    Derivatives,
    FitOptions,
    Maximum,
    Objective,
    Solution,
)
from survglm._fitting.penalised import GroupEffects, maximise_grouped, maximise_penalised
from survglm._fitting.penalties import Block, given_sp, penalty_gram
from survglm._fitting.safeguarded import approach
from survglm._fitting.search import Search
from survglm._fitting.smoothing import FittedSmooth, Smoothing
from survglm._fitting.space import Feature, Parameter, Space, jacobian, read_point, share
from survglm._fitting.summed import Batches, Run, Score, Units, UnitSums, summed

__all__ = [
    "FAR",
    "ApartEffects",
    "Batches",
    "Block",
    "Coefficients",
    "ConcaveObjective",
    "Derivatives",
    "Feature",
    "FitOptions",
    "FittedSmooth",
    "Frame",
    "GroupEffects",
    "Information",
    "KeepsApart",
    "Maximum",
    "Objective",
    "Parameter",
    "Run",
    "Score",
    "Search",
    "Smoothing",
    "Solution",
    "Space",
    "SummedLikelihood",
    "UnitSums",
    "Units",
    "aliased_note",
    "approach",
    "at_least_zero",
    "can_fall",
    "conditioned",
    "find_aliased",
    "find_infinite",
    "given_sp",
    "infinite_note",
    "jacobian",
    "lowest_direction",
    "maximise",
    "maximise_grouped",
    "maximise_penalised",
    "moved",
    "penalty_gram",
    "read_point",
    "rounded_basis",
    "share",
    "summed",
    "summed_likelihood",
    "whitening",
]
