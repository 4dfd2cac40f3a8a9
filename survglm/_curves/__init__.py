"""Prediction with its bands, and hazard ratios, for any model."""

from survglm._curves.absolute import contrast, standardize
from survglm._curves.basis_size import check_basis_sizes
from survglm._curves.curve_model import Averages, Curve, CurveModel, Mixtures, NewPeople, Stepped
from survglm._curves.groups import with_apart
from survglm._curves.hazard_ratios import (
    default_reference,
    hazard_predictors,
    hazard_ratios,
    ratio_logs,
    round_values,
)
from survglm._curves.level_contrast import Contrast
from survglm._curves.predict import (
    Band,
    Unstated,
    admitted,
    band,
    banded,
    curve_band,
    curve_table,
    evaluated,
    predict,
    prediction_times,
    read_start,
    read_times,
    require_table_room,
    warn_outside,
)
from survglm._curves.quantiles import quantile
from survglm._curves.question import Question
from survglm._curves.ratio_kinds import RatioKind, ratio_kinds
from survglm._curves.risk_scores import refuse_ranking
from survglm._curves.row_fit import RowFit, Schoenfeld
from survglm._curves.seen import seen, splines, spread
from survglm._curves.step_areas import StepGrid
from survglm._curves.term_effects import (
    Effect,
    effects,
    refuse_interaction,
    remember_centres,
    term_effects,
)

__all__ = [
    "Averages",
    "Band",
    "Contrast",
    "Curve",
    "CurveModel",
    "Effect",
    "Mixtures",
    "NewPeople",
    "Question",
    "RatioKind",
    "RowFit",
    "Schoenfeld",
    "StepGrid",
    "Stepped",
    "Unstated",
    "admitted",
    "band",
    "banded",
    "check_basis_sizes",
    "contrast",
    "curve_band",
    "curve_table",
    "default_reference",
    "effects",
    "evaluated",
    "hazard_predictors",
    "hazard_ratios",
    "predict",
    "prediction_times",
    "quantile",
    "ratio_kinds",
    "ratio_logs",
    "read_start",
    "read_times",
    "refuse_interaction",
    "refuse_ranking",
    "remember_centres",
    "require_table_room",
    "round_values",
    "seen",
    "splines",
    "spread",
    "standardize",
    "term_effects",
    "warn_outside",
    "with_apart",
]
