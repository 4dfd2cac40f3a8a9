"""Time-to-event models for cohorts, families and twins.

The names in ``__all__`` are the public interface. Modules that start with an underscore are
private.
"""

from survglm import datasets, plots, simulate
from survglm._read import read
from survglm.baselines._protocol import Baseline
from survglm.empirical._expected import expected_events
from survglm.empirical._life_table import life_table
from survglm.empirical._morbid_risk import morbid_risk, onset_curve
from survglm.empirical._rates import rates, smr
from survglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimabilityWarning,
    FormulaError,
    InferenceWarning,
    SurvglmError,
    SurvglmWarning,
    TooLargeError,
)
from survglm.frailty._compare import compare_genetics
from survglm.frailty._competing import CompetingFrailty
from survglm.frailty._correlated import CorrelatedFrailty
from survglm.frailty._shared import SharedFrailty
from survglm.inference._anova import anova
from survglm.inference._storage import load
from survglm.io._export import export
from survglm.io._tidy import side_by_side, tidy
from survglm.mixture._compare import compare_baselines
from survglm.mixture._model import Cure
from survglm.poisson._cox._model import Cox
from survglm.poisson._model import PiecewiseExponential
from survglm.poisson._one_per_family import one_per_family
from survglm.timeline._counts import exposure_from_counts
from survglm.timeline._exposure_table import exposure_table
from survglm.timeline._scale import Scale
from survglm.timeline._split import split
from survglm.timeline._split_at import split_at

__version__ = "0.1.0"

competing_frailty = CompetingFrailty.from_formula
correlated_frailty = CorrelatedFrailty.from_formula
cox = Cox.from_formula
cure = Cure.from_formula
pwe = PiecewiseExponential.from_formula
shared_frailty = SharedFrailty.from_formula

__all__ = [
    "ArgumentError",
    "Baseline",
    "CompetingFrailty",
    "ConvergenceWarning",
    "CorrelatedFrailty",
    "Cox",
    "Cure",
    "DataError",
    "DataWarning",
    "EstimabilityWarning",
    "FormulaError",
    "InferenceWarning",
    "PiecewiseExponential",
    "Scale",
    "SharedFrailty",
    "SurvglmError",
    "SurvglmWarning",
    "TooLargeError",
    "anova",
    "compare_baselines",
    "compare_genetics",
    "competing_frailty",
    "correlated_frailty",
    "cox",
    "cure",
    "datasets",
    "expected_events",
    "export",
    "exposure_from_counts",
    "exposure_table",
    "life_table",
    "load",
    "morbid_risk",
    "one_per_family",
    "onset_curve",
    "plots",
    "pwe",
    "rates",
    "read",
    "shared_frailty",
    "side_by_side",
    "simulate",
    "smr",
    "split",
    "split_at",
    "tidy",
]
