"""Prediction with its bands, and hazard ratios, for any model."""

from survglm._curves.curve_model import Curve, CurveModel, NewPeople, Stepped
from survglm._curves.hazard_ratios import hazard_names, hazard_predictors, hazard_ratios, ratio_logs
from survglm._curves.predict import (
    Band,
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
from survglm._curves.risk_scores import refuse_ranking
from survglm._curves.row_fit import RowFit, Schoenfeld

__all__ = [
    "Band",
    "Curve",
    "CurveModel",
    "NewPeople",
    "RowFit",
    "Schoenfeld",
    "Stepped",
    "band",
    "banded",
    "curve_band",
    "curve_table",
    "evaluated",
    "hazard_names",
    "hazard_predictors",
    "hazard_ratios",
    "predict",
    "prediction_times",
    "quantile",
    "ratio_logs",
    "read_start",
    "read_times",
    "refuse_ranking",
    "require_table_room",
    "warn_outside",
]
