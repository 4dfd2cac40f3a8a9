"""A joint Wald test for each term of a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Table, as_list, listed, warn
from survglm._formula import is_smooth, term_name
from survglm._inference.anova import term_tests
from survglm._inference.fitted import Fitted
from survglm._inference.hypotheses import joint_test
from survglm._inference.smooth_tests import smooth_contrasts, smooth_tests
from survglm.errors import ArgumentError, EstimabilityWarning, SurvglmError


class TermTests(Table):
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
    """Test each term, and then all the terms that hold each of ``combine_terms``.

    Each smooth has a row of its own, with the test of ``smooths()``.
    """
    terms, smooths = list(_terms(fit)), smooth_tests(fit)
    tested = {
        label: columns
        for label, _, columns in terms
        if label is not None and (len(columns) > 1 or not skip_single)
    }
    plain = len(tested)
    for name in as_list(combine_terms):
        if not (chosen := [columns for _, parts, columns in terms if name in parts]):
            known = listed(dict.fromkeys(part for _, parts, _ in terms for part in parts))
            raise ArgumentError(f"combine_terms names {name!r}, but the terms hold only {known}.")
        tested[f"{name} (all terms)"] = np.concatenate(chosen)
    if not (tested or len(smooths)):
        raise ArgumentError("The model has no term to test.")
    contrasts = [_contrasts(fit, columns) for columns in tested.values()]
    tests = [(_statistic(fit, rows), len(rows)) for rows in contrasts]
    table = term_tests(list(tested), tests).astype({"df": int, "statistic": float})
    if len(smooths):
        smooths = smooths.rename(columns={"ref_df": "df"})[list(table)].rename_axis("term")
        table = pd.concat([part for part in (table[:plain], smooths, table[plain:]) if len(part)])
    if (untested := table["statistic"].isna()).any():
        warn(
            f"No Wald test exists for {listed(table.index[untested])}: a coefficient is infinite "
            "or has no error, or the clusters are too few. drop1() compares likelihoods instead.",
            EstimabilityWarning,
        )
    table.loc[table["df"] == 0, "statistic"] = np.nan
    return TermTests(table)


def _terms(fit: Fitted[object]) -> Iterator[tuple[str | None, Sequence[str], Ints]]:
    """Yield each term's label, its factors and variables, and its places among the parameters.

    A smooth has no label here, and a random effect is left out.
    """
    names = fit.estimates.coefficients.names
    for predictor in fit.predictors:
        design = predictor.design
        random = {smooth.term: smooth.random for smooth in design.smooths}
        for term in design.terms:
            columns = predictor.first + design.columns([term])
            if term in random and not random[term]:
                yield None, design.variables(term), columns
            elif not is_smooth(term, design.factors):
                label = predictor.prefix + term_name(term) if term else names[columns[0]]
                yield label, [*term, *design.variables(term)], columns


def _contrasts(fit: Fitted[object], columns: Ints) -> Floats:
    """Return the rows of the hypothesis that the estimated ones of some columns have no effect."""
    coefficients, rows = fit.estimates.coefficients, []
    held = [coefficients.names.index(name) for name in fit.fixed]
    free = np.setdiff1d(columns, [*coefficients.aliased, *held]).astype(np.intp)
    for smooth in [] if fit.smoothing is None else fit.smoothing.smooths:
        if np.isin(smooth.columns, free).any():
            rows.append(smooth_contrasts(fit, smooth))
            free = np.setdiff1d(free, smooth.columns)
    return np.vstack([np.eye(len(coefficients.names))[free], *rows])


def _statistic(fit: Fitted[object], rows: Floats) -> float:
    if not len(rows):
        return 0.0
    coefficients, params = fit.estimates.coefficients, fit.estimates.params
    try:
        test = joint_test(coefficients, params, rows, scalar=True)
    except SurvglmError:
        return np.nan
    return float(test.statistic)
