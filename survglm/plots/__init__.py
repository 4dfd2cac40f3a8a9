"""Figures. Each function takes ``ax=`` and returns the axes; matplotlib loads on first use."""

from survglm.plots._contrast import contrast
from survglm.plots._curves import risk, survival
from survglm.plots._family import family_risk
from survglm.plots._forest import forest
from survglm.plots._hazards import hazards, log_minus_log
from survglm.plots._lexis import lexis
from survglm.plots._martingale import martingale
from survglm.plots._occupancy import occupancy
from survglm.plots._rates import rates
from survglm.plots._ratios import hazard_ratio
from survglm.plots._residuals import residuals
from survglm.plots._schoenfeld import schoenfeld
from survglm.plots._terms import terms
from survglm.plots._twins import concordance, cotwin_risk

__all__ = [
    "concordance",
    "contrast",
    "cotwin_risk",
    "family_risk",
    "forest",
    "hazard_ratio",
    "hazards",
    "lexis",
    "log_minus_log",
    "martingale",
    "occupancy",
    "rates",
    "residuals",
    "risk",
    "schoenfeld",
    "survival",
    "terms",
]
