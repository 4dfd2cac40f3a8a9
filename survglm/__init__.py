"""Time-to-event models for cohorts, families and twins.

The names in ``__all__`` are the public interface. Modules that start with an underscore are
private.
"""

import importlib as _importlib
import typing as _typing

import survglm._format1 as _format1  # noqa: F401  (lets what 0.1.0 pickled be found)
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

if _typing.TYPE_CHECKING:
    from survglm import datasets, plots, simulate
    from survglm._public import *  # noqa: F403
else:
    # The numerical libraries take seconds to import, which ``survglm --help`` must not wait for.

    def __getattr__(name: str) -> object:
        if name in ("datasets", "plots", "simulate"):
            return _importlib.import_module(f"survglm.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'survglm' has no attribute {name!r}")
        return globals().setdefault(
            name, getattr(_importlib.import_module("survglm._public"), name)
        )

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.1.0"

# ruff: noqa: F405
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
