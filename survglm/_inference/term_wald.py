"""A joint Wald test for each term of a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, as_list, listed, warn
from survglm._formula import term_name
from survglm._inference.anova import term_tests
from survglm._inference.fitted import Fitted
from survglm._inference.hypotheses import joint_test
from survglm.errors import ArgumentError, EstimabilityWarning, SurvglmError


class TermTests(pd.DataFrame):
    """A table of ``df``, ``statistic`` and ``pvalue`` that also answers to statsmodels' names."""

    @property
    def table(self) -> pd.DataFrame:
        """The columns ``statistic``, ``pvalue`` and ``df_constraint``."""
        return self[["statistic", "pvalue", "df"]].rename(columns={"df": "df_constraint"})

    @property
    def pvalues(self) -> Floats:
        """The p-values."""
        return self["pvalue"].to_numpy()

    @property
    def df_constraints(self) -> Ints:
        """The degrees of freedom."""
        return self["df"].to_numpy()

    def summary_frame(self) -> pd.DataFrame:
        """Return the table under the headings that statsmodels prints."""
        return self.table.set_axis(["chi2", "P>chi2", "df constraint"], axis=1)


def wald_test_terms(fit: Fitted[object], skip_single: bool, combine_terms: object) -> TermTests:
    """Test each term, and then all the terms that hold each of ``combine_terms``."""
    terms, names = list(_terms(fit)), fit.estimates.coefficients.names
    tested = {label: columns for label, _, columns in terms if len(columns) > 1 or not skip_single}
    for name in as_list(combine_terms):
        if not (chosen := [columns for _, parts, columns in terms if name in parts]):
            known = listed(dict.fromkeys(part for _, parts, _ in terms for part in parts))
            raise ArgumentError(f"combine_terms names {name!r}, but the terms hold only {known}.")
        tested[f"{name} (all terms)"] = np.concatenate(chosen)
    if not tested:
        raise ArgumentError("The model has no term to test.")
    estimates, tests = fit.estimates, []
    held = [names.index(name) for name in fit.fixed]
    for columns in tested.values():
        free = np.setdiff1d(columns, [*estimates.coefficients.aliased, *held]).astype(np.intp)
        tests.append((_statistic(fit, free), len(free)))
    table = term_tests(list(tested), tests).astype({"df": int, "statistic": float})
    if (untested := table["statistic"].isna()).any():
        warn(
            f"No Wald test exists for {listed(table.index[untested])}: a coefficient is infinite "
            "or has no error, or the clusters are too few. drop1() compares likelihoods instead.",
            EstimabilityWarning,
        )
    table.loc[table["df"] == 0, "statistic"] = np.nan
    return TermTests(table)


def _terms(fit: Fitted[object]) -> Iterator[tuple[str, Sequence[str], Ints]]:
    """Yield each term's label, its factors and variables, and its places among the parameters."""
    names = fit.estimates.coefficients.names
    for predictor in fit.predictors:
        design = predictor.design
        for term in design.terms:
            columns = predictor.first + design.columns([term])
            label = predictor.prefix + term_name(term) if term else names[columns[0]]
            yield label, [*term, *design.variables(term)], columns


def _statistic(fit: Fitted[object], columns: Ints) -> float:
    if not len(columns):
        return 0.0
    coefficients, params = fit.estimates.coefficients, fit.estimates.params
    try:
        test = joint_test(coefficients, params, np.eye(len(params))[columns], scalar=True)
    except SurvglmError:
        return np.nan
    return float(test.statistic)
