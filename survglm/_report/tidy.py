"""Several models' estimates in one frame: long, or side by side as in a paper."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from survglm._base import amount, figure, flag, p_value, positive_integer, strict
from survglm._curves import CurveModel, RatioKind, hazard_predictors, ratio_kinds
from survglm._inference import Fitted
from survglm._report.curve_results import TABLE_COLUMNS, CurveResults
from survglm._report.group_test import GroupTest
from survglm._report.ratio_columns import ratio_name
from survglm._report.results import Results, fit_of
from survglm._report.sections import regression_names, size_line, words
from survglm._report.smooths import smooth_table
from survglm.errors import ArgumentError

AnyResults = Results[CurveModel]
Reported = AnyResults | GroupTest
Several = Reported | Sequence[Reported] | Mapping[str, Reported]

_SMOOTHS = "Smooth: edf (p-value)"
_ORDER = (
    "Hazard",
    "Excess",
    "Subdistribution",
    "Rate",
    "Ratio",
    "Estimate",
    "Smooth:",
    "Median",
    "Fit",
)
"""The sections of a table side by side, by their first words."""


def _by_name(models: tuple[Several, ...]) -> dict[str, object]:
    given: object = models[0] if len(models) == 1 else models
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else models
        given = {f"Model {j}": model for j, model in enumerate(listed, start=1)}
    return dict(given)


def _named(models: tuple[Several, ...]) -> dict[str, AnyResults]:
    given = _by_name(models)
    if any(isinstance(model, GroupTest) for model in given.values()):
        raise ArgumentError(
            "A log-rank test has no estimates. Give tests to sg.tidy by themselves."
        )
    if not given or not all(isinstance(model, Results) for model in given.values()):
        raise ArgumentError("Give fitted models, or one dict of them by name. Call .fit() first.")
    return cast(dict[str, AnyResults], given)


def _curves(named: Mapping[str, AnyResults]) -> dict[str, CurveResults[CurveModel]]:
    """Return the results if they are curves without coefficients, and refuse a mixture."""
    curves = {name: result for name, result in named.items() if isinstance(result, CurveResults)}
    if 0 < len(curves) < len(named):
        raise ArgumentError(
            "Kaplan-Meier curves have no coefficients to set beside a model's. Tabulate them apart."
        )
    return curves


@strict
def tidy(*results: Several, alpha: float = 0.05, times: object = None) -> pd.DataFrame:
    """Stack the estimates of fitted models in one long frame.

    Parameters
    ----------
    *results
        Fitted models, or one dict of them by name.
    alpha : float
        0.05 gives 95% intervals.
    times : sequence, optional
        For Kaplan-Meier curves, the times to report; by default their event times.

    Returns
    -------
    DataFrame
        ``model``, ``term``, the columns of ``estimates()``, ``pvalue``, the summary's ``note`` and
        ``converged``. Only regression coefficients have a p-value: a Wald test of a variance or
        a share is not valid. A smooth has one row, with its ``edf``, ``statistic`` and ``pvalue``.
        Kaplan-Meier curves give ``model`` and the columns of their ``table``, and log-rank tests
        those of their ``tests``.

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": [100, 100]}
    >>> sg.tidy({"crude": sg.pwe("d ~ g", table).fit()})[["model", "term", "estimate"]].round(2)
       model       term  estimate
    0  crude  Intercept     -3.00
    1  crude     g[T.b]      1.39
    """
    given = _by_name(results)
    tests = {name: test.tests for name, test in given.items() if isinstance(test, GroupTest)}
    if tests and len(tests) == len(given):
        return pd.concat(tests).droplevel(1).reset_index(names="model")
    frames, named = [], _named(results)
    if curves := _curves(named):
        tables = {name: result.table(times, alpha=alpha) for name, result in curves.items()}
        stacked = pd.concat(tables).rename(columns={"model": "model_covariate"})
        groups = [name for name in stacked if name not in TABLE_COLUMNS]
        stacked = stacked[[*groups, *(name for name in TABLE_COLUMNS if name in stacked)]]
        return stacked.droplevel(1).reset_index(names="model")
    if times is not None:
        raise ArgumentError("times= is for Kaplan-Meier curves. For a model, use predict(times=).")
    for name, result in named.items():
        fit = fit_of(result)
        table, smooths = result.estimates(alpha), smooth_table(fit)
        table = table.assign(
            pvalue=result.pvalues[regression_names(fit)].reindex(table.index),
            note=_notes(fit).reindex(table.index, fill_value=""),
        )
        if len(smooths):
            tests = smooths[["edf", "statistic", "pvalue"]].assign(boundary=False, note="smooth")
            columns = [*table, "edf", "statistic"]
            table = pd.concat([table, tests] if len(table) else [tests]).reindex(columns=columns)
        table["converged"] = result.converged
        if (excess := fit.description.excess) is not None:
            table["background"] = excess.source
        frames.append(table.rename_axis("term").reset_index())
        frames[-1].insert(0, "model", name)
    return pd.concat(frames, ignore_index=True)


@strict
def side_by_side(
    *results: Several, ratios: bool = True, alpha: float = 0.05, digits: int = 2
) -> pd.DataFrame:
    """Tabulate models in columns, each estimate with its interval, for `export`.

    Parameters
    ----------
    *results
        Fitted models, or one dict of them by name.
    ratios : bool
        Show the covariates' hazard ratios and the other parameters, without the baseline's
        coefficients. Interactions are ratios of hazard ratios, and have their own section. A main
        effect within one says where it holds. If False, show every coefficient as it is.
    alpha : float
        0.05 gives 95% intervals.
    digits : int
        The number of decimals.

    Returns
    -------
    DataFrame
        Text, indexed by section and term. A fit that did not converge is marked, and so is an
        estimate that is on a boundary or not identified. Kaplan-Meier curves give their medians.

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": [100, 100]}
    >>> fits = {formula: sg.pwe(formula, table).fit() for formula in ("d ~ 1", "d ~ g")}
    >>> sg.side_by_side(fits).loc["Hazard ratio (95% CI)"]
           d ~ 1               d ~ g
    term
    g[T.b]        4.00 (1.50, 10.66)
    """
    digits, level = positive_integer("digits", digits), f"({100 * (1 - alpha):.4g}% CI)"
    columns: dict[str, dict[tuple[str, str], str]] = {}
    named = _named(results)
    for name, curves in _curves(named).items():
        columns[name] = {
            (f"Median {level}", group): _cell(
                row, "" if row.notna().iloc[0] else "not reached", digits
            )
            for group, row in curves._medians(alpha).iterrows()
        } | {("Fit", label): value for label, value in _data_lines(fit_of(curves)).items()}
    for name, result in ({} if columns else named).items():
        fit, estimates = fit_of(result), result.estimates(alpha)
        notes = _notes(fit).reindex(estimates.index, fill_value="")
        column = columns[name] = {}
        kinds = _kinds(fit) if flag("ratios", ratios) else {}
        for term, row in estimates[["estimate", "lower", "upper"]].iterrows():
            kind = kinds.get(term, RatioKind("basis"))
            if kind.kind == "baseline":
                continue
            ratio = kind.name(ratio_name(fit))
            with np.errstate(over="ignore"):
                cell = _cell(np.exp(row) if ratio else row, notes[term], digits)
            # It is said in the cell, since the same row may hold everywhere in another model.
            column[f"{ratio or 'Estimate'} {level}", term] = f"{cell} {kind.where}".rstrip()
        for term, (edf, pvalue) in smooth_table(fit)[["edf", "pvalue"]].iterrows():
            column[_SMOOTHS, term] = f"{edf:.{digits}f} ({p_value(pvalue) or '?'})"
        column |= {("Fit", label): value for label, value in _fit_lines(fit).items()}
    keys = sorted(
        dict.fromkeys(key for column in columns.values() for key in column),
        key=lambda key: _ORDER.index(key[0].split()[0]),
    )
    index = pd.MultiIndex.from_tuples(keys, names=["section", "term"])
    return pd.DataFrame(
        {name: [column.get(key, "") for key in keys] for name, column in columns.items()}, index
    )


def _kinds(fit: Fitted[object]) -> dict[str, RatioKind]:
    return {name: kind for p in hazard_predictors(fit) for name, kind in ratio_kinds(p).items()}


def _notes(fit: Fitted[object]) -> pd.Series:
    return pd.Series(words(fit), fit.estimates.names, dtype=str)


def _cell(values: pd.Series, word: str, digits: int) -> str:
    value, low, high = (figure(number, digits, small=10.0**-digits) for number in values)
    interval = f"({low or '?'}, {high or '?'})" if low or high else ""
    return " ".join(filter(None, [value, interval, word and f"[{word}]"]))


def _data_lines(fit: Fitted[object]) -> dict[str, str]:
    return {"Rows": amount(fit.account.rows_used), "Events": amount(fit.account.events)}


def _fit_lines(fit: Fitted[object]) -> dict[str, str]:
    partial = fit.description.likelihood.startswith("partial")
    lines = _data_lines(fit) | {
        "Parameters": size_line(fit)[1],
        "Partial log-likelihood" if partial else "Log-likelihood": f"{fit.llf:.2f}",
        "AIC (partial)" if partial else "AIC": f"{fit.aic:.2f}",
    }
    if (excess := fit.description.excess) is not None:
        lines |= {label: text for label, text in excess.lines() if label != "Observed deaths"}
    lines |= {} if fit.options.groups is None else {"Clustered on": fit.options.groups}
    return lines | ({} if fit.converged else {"Converged": "NO"})
