"""Likelihood-ratio tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from survglm._arguments import strict
from survglm._messages import amount, warn
from survglm.errors import ArgumentError, ConvergenceWarning, DataError, InferenceWarning
from survglm.inference._removal import REMOVED
from survglm.inference._results import Results


@strict
def anova(*results: Results) -> pd.DataFrame:
    """Compare nested fits of the same data by their likelihood ratios.

    Parameters
    ----------
    *results
        Two or more fitted models. Each is tested against the one before it. A single
        piecewise-exponential or Cox fit gives its own sequential table.

    Returns
    -------
    DataFrame
        A row per model: ``parameters``, ``llf``, ``aic``, and the test in ``df``,
        ``statistic`` (twice the difference in ``llf``, which is the change in deviance) and
        ``pvalue``. Fits of one table also have ``df_resid`` and ``deviance``. Models that are
        not nested get no p-value. If a smaller model puts a parameter on its boundary, as no
        frailty does, the p-value allows for that and a column ``boundary`` says so.

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": [100, 100]}
    >>> fits = [sg.pwe(formula, table).fit() for formula in ("d ~ 1", "d ~ g")]
    >>> sg.anova(*fits)[["df_resid", "deviance", "df", "statistic", "pvalue"]].round(4)
           df_resid  deviance    df  statistic  pvalue
    model
    d ~ 1         1    9.6372  <NA>        NaN     NaN
    d ~ g         0    0.0000     1     9.6372  0.0019
    """
    for result in results:
        if not isinstance(result, Results):
            hint = " Call .fit() first." if hasattr(result, "fit") else ""
            raise ArgumentError(f"anova takes fitted models, not {type(result).__name__}.{hint}")
    if len(results) == 1 and hasattr(results[0], "anova"):
        return results[0].anova()
    if len(results) < 2:
        raise ArgumentError("anova needs at least two fitted models to compare.")
    for number, other in enumerate(results[1:], start=2):
        require_same_data(results[0], other, number)
    labels = _labels(results)
    caution(results)
    return comparison(results, labels, [None, *results[:-1]], "model", check_nesting=True)


def _labels(results: Sequence[Results]) -> list[str]:
    """Name each model by its formula and choices, leaving out the choices that all share."""
    shared = set.intersection(*(set(result._traits) for result in results))
    own = [", ".join(t for t in result._traits if t not in shared) for result in results]
    formulas = [result._formula for result in results]
    if len(set(formulas)) == 1 and any(own):
        labels = [traits or "base model" for traits in own]
    else:
        labels = [f"{f} [{t}]" if t else f for f, t in zip(formulas, own, strict=True)]
    return (
        labels
        if len(set(labels)) == len(labels)
        else [f"{i + 1}: {x}" for i, x in enumerate(labels)]
    )


def caution(results: Sequence[Results]) -> None:
    """Warn of fits whose likelihood ratios mislead."""
    if not all(result.converged for result in results):
        warn("A fit did not converge, so its likelihood ratio is unreliable.", ConvergenceWarning)
    if any(result.cov_type == "cluster" for result in results):
        warn(
            "Likelihood-ratio tests take people as independent and ignore the clustering. "
            "wald_test() uses the cluster-robust errors.",
            InferenceWarning,
        )


def comparison(
    results: Sequence[Results],
    labels: Sequence[str],
    against: Sequence[Results | None],
    index_name: str,
    check_nesting: bool = False,
) -> pd.DataFrame:
    """Tabulate fits, each with its test against another fit or against none."""
    fits = [result._table_fit() for result in results]
    cells = {fit.get("df_resid", np.nan) + r._rank for fit, r in zip(fits, results, strict=True)}
    one_table = all(fits) and len(cells) == 1
    rows = []
    for result, fit, other in zip(results, fits, against, strict=True):
        row = {"parameters": result._rank, "llf": result.llf, "aic": result.aic}
        test = (None, np.nan, np.nan) if other is None else _test(result, other, check_nesting)
        rows.append(
            row
            | (fit if one_table else {})
            | dict(zip(("df", "statistic", "pvalue"), test, strict=True))
        )
    table = pd.DataFrame(rows, index=pd.Index(labels, name=index_name))
    on_edge = [
        other is not None and (result._pins(other) or other._pins(result)) > 0
        for result, other in zip(results, against, strict=True)
    ]
    if any(on_edge):
        table["boundary"] = np.array(on_edge) & table["pvalue"].notna()
    return table.astype({"df": "Int64"})


def term_tests(labels: Sequence[str], tests: Sequence[tuple[float, int]]) -> pd.DataFrame:
    """Tabulate chi-squared statistics with their degrees of freedom."""
    table = pd.DataFrame(tests, pd.Index(labels, name="term"), ["statistic", "df"])
    statistic = table["statistic"].clip(lower=0.0).where(table["df"] > 0, 0.0)
    pvalue = special.chdtrc(table["df"], statistic).where(table["df"] > 0)
    return pd.DataFrame({"df": table["df"], "statistic": statistic, "pvalue": pvalue})


def _test(one: Results, other: Results, check_nesting: bool) -> tuple[int, float, float]:
    small, large = sorted((other, one), key=lambda result: result._rank)
    df, statistic = large._rank - small._rank, 2 * (large.llf - small.llf)
    if not np.isfinite(statistic):
        return df, statistic, np.nan
    rounding = 1e-7 + 1e-11 * abs(large.llf)
    nested = statistic > -rounding and (df > 0 or statistic < rounding)
    if check_nesting and not (nested and _contains(large, small)):
        warn(
            f"{small._label!r} is not nested in {large._label!r}, so there is no "
            "likelihood-ratio test. Compare them by AIC.",
            InferenceWarning,
        )
        return df, statistic, np.nan
    if df == 0:
        return 0, 0.0, np.nan
    statistic = max(statistic, 0.0)
    return df, statistic, large._null_distribution(small, statistic, df)


def _contains(large: Results, small: Results) -> bool:
    """Without the rows, nesting is known only from the names of one kind of model's parameters."""
    if large._removed or small._removed:
        names = set(small.params.index) <= set(large.params.index)
        forms = {(type(r), *r._traits) for r in (large, small)}
        return (names and len(forms) == 1 and large._offsets == small._offsets) or REMOVED()
    return large._contains(small)


def require_same_data(first: Results, other: Results, number: int) -> None:
    """Refuse two fits whose likelihoods do not describe the same outcomes."""
    if first._rows.likelihood != other._rows.likelihood:
        raise DataError(
            f"Model 1 has a {first._rows.likelihood} and model {number} a "
            f"{other._rows.likelihood}. These cannot be compared."
        )
    a, b = first._account, other._account
    same = np.allclose([a.events, a.person_time], [b.events, b.person_time], rtol=1e-9, atol=0)
    hashes = [first._rows.outcomes, other._rows.outcomes]
    if None not in hashes:
        same &= hashes[0] == hashes[1]
    # The same reasons drop the same rows, however they are labelled.
    if a.rows_read == b.rows_read and a.dropped and b.dropped and a.dropped != b.dropped:
        same &= first._rows.left_out == other._rows.left_out
    if not same and a.unit != b.unit and (a.rows_used, a.events) == (b.rows_used, b.events):
        raise DataError(
            f"Models 1 and {number} have different denominators: {amount(a.person_time)} "
            f"({a.unit or 'person-time'}) against {amount(b.person_time)} "
            f"({b.unit or 'person-time'}). Give both the same offset, exposure= and unit of time."
        )
    if not same:
        described = [
            f"{amount(x.rows_used)} rows, {amount(x.events)} events and "
            f"{amount(x.person_time)} person-time"
            for x in (a, b)
        ]
        raise DataError(
            f"Models 1 and {number} were fitted to different rows: {described[0]}, against "
            f"{described[1]}. Missing values are the usual cause; drop incomplete rows first, "
            "and fit both models to what is left."
        )
