"""Results that are curves alone: they predict like any other, but have no likelihood."""

from abc import ABC, abstractmethod
from typing import NoReturn

import pandas as pd

from survglm._report.results import Curves, Results
from survglm.errors import SurvglmError

TABLE_COLUMNS = (
    *("cause", "time", "at_risk", "events", "censored"),
    *("estimate", "se", "lower", "upper"),
)
_TEST = "Compare the groups with sg.logrank, or fit a model such as sg.cox."
_READ = "See its table(), predict() and quantile(), or fit a model such as sg.cox."
_INSTEAD = {
    **dict.fromkeys(["llf", "aic", "bic", "anova", "drop1", "tvalues", "pvalues"], _TEST),
    **dict.fromkeys(["t_test", "wald_test", "wald_test_terms"], _TEST),
    **dict.fromkeys(["params", "bse", "cov_params", "conf_int", "estimates"], _READ),
    **dict.fromkeys(["hazard_ratios", "residuals", "c_index"], "Fit sg.cox with the same formula."),
}


class NoLikelihood(SurvglmError, AttributeError):
    """Curves were asked for what only a model has."""


def refuse_without_likelihood(what: str = "This", instead: str = _TEST) -> NoReturn:
    """Say that something needs a model, and what to do."""
    raise NoLikelihood(
        f"{what} needs a model, and a Kaplan-Meier estimate has no likelihood or coefficients. "
        f"{instead}"
    )


class CurveResults(Results[Curves], ABC):
    """Curves by group, which `tidy`, `export` and the plots show in place of coefficients."""

    @abstractmethod
    def table(self, times: object = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the groups' columns, then the `TABLE_COLUMNS`."""

    @abstractmethod
    def _medians(self, alpha: float) -> pd.DataFrame:
        """Return ``estimate``, ``lower`` and ``upper``, by the name of each curve."""


def _refused(name: str, instead: str) -> property:
    return property(
        lambda self: refuse_without_likelihood(name, instead), doc=f"Not defined. {instead}"
    )


for _name, _advice in _INSTEAD.items():
    setattr(CurveResults, _name, _refused(_name, _advice))
