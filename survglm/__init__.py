"""Time-to-event models for cohorts, families and twins.

The names in ``__all__`` are the public interface. Modules that start with an underscore are
private.
"""

from survglm import (
    _format1,  # noqa: F401  (lets what 0.1.0 pickled be found)
    datasets,
    plots,
    simulate,
)
from survglm._followup import Scale
from survglm._hazards import Baseline
from survglm._models.cox import Cox, FineGray
from survglm._models.empirical import KaplanMeier, life_table, logrank, morbid_risk, onset_curve
from survglm._models.frailty import SharedFrailty
from survglm._models.parametric import Cure, Parametric, compare_baselines
from survglm._models.pedigree import PedigreeFrailty
from survglm._models.pwe import PiecewiseExponential, one_per_family
from survglm._models.twins import (
    CompetingFrailty,
    CorrelatedFrailty,
    compare_genetics,
    twin_concordance,
)
from survglm._read import read
from survglm._report import anova, export, side_by_side, tidy
from survglm._storage import load
from survglm._tables import (
    Population,
    expected_events,
    exposure_from_counts,
    exposure_table,
    rates,
    smr,
    split,
    split_at,
)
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

__version__ = "0.1.0"

competing_frailty = CompetingFrailty.from_formula
correlated_frailty = CorrelatedFrailty.from_formula
cox = Cox.from_formula
cure = Cure.from_formula
fine_gray = FineGray.from_formula
kaplan_meier = KaplanMeier.from_formula
parametric = Parametric.from_formula
pedigree_frailty = PedigreeFrailty.from_formula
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
    "FineGray",
    "FormulaError",
    "InferenceWarning",
    "KaplanMeier",
    "Parametric",
    "PedigreeFrailty",
    "PiecewiseExponential",
    "Population",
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
    "fine_gray",
    "kaplan_meier",
    "life_table",
    "load",
    "logrank",
    "morbid_risk",
    "one_per_family",
    "onset_curve",
    "parametric",
    "pedigree_frailty",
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
    "twin_concordance",
]
