"""Baselines and the piecewise formula, joined to covariates."""

from survglm._hazards.baseline import Baseline
from survglm._hazards.brackets import Bracketed, Brackets, until
from survglm._hazards.built_in import BUILT_IN, baseline_label, read_baseline, require_shape
from survglm._hazards.cohort import Cohort
from survglm._hazards.curves import HazardCurves
from survglm._hazards.hazard_model import HazardModel, HazardScore, People, matched_start
from survglm._hazards.linear_part import LinearPart
from survglm._hazards.parametric import ParametricHazard, within
from survglm._hazards.predictor import LOG_HAZARD, Observed, Predictor, new_frame, new_rows
from survglm._hazards.rates import RateCurves, columns_needed, design_at_exit, scale_columns
from survglm._hazards.spline import Spline
from survglm._hazards.transition_curves import TransitionCurves

__all__ = [
    "BUILT_IN",
    "LOG_HAZARD",
    "Baseline",
    "Bracketed",
    "Brackets",
    "Cohort",
    "HazardCurves",
    "HazardModel",
    "HazardScore",
    "LinearPart",
    "Observed",
    "ParametricHazard",
    "People",
    "Predictor",
    "RateCurves",
    "Spline",
    "TransitionCurves",
    "baseline_label",
    "columns_needed",
    "design_at_exit",
    "matched_start",
    "new_frame",
    "new_rows",
    "read_baseline",
    "require_shape",
    "scale_columns",
    "until",
    "within",
]
