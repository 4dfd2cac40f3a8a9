"""One cure or parametric model under several baselines."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._base import Table, as_list, flag, listed, warn
from survglm._hazards import Baseline, Spline, baseline_label, read_baseline
from survglm._models.parametric.cure import Cure
from survglm._models.parametric.cure_results import CureResults
from survglm._models.parametric.parametric import Parametric
from survglm._report import fit_of
from survglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    EstimabilityWarning,
    InferenceWarning,
    SurvglmError,
)

_USUAL = [
    "exponential",
    "weibull",
    "gompertz",
    "gamma",
    "lognormal",
    "log-logistic",
    "normal",
    "logistic",
]


def compare_baselines(
    formula: str,
    data: pd.DataFrame,
    baselines: Sequence[str | Baseline] | None = None,
    *,
    newdata: object = None,
    alpha: float = 0.05,
    cure: bool = True,
    df: int | Sequence[int] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a cure model with each of several baselines, and tabulate lifetime risk and AIC.

    Lifetime risk lies beyond the data, so baselines that fit equally well can disagree on it.

    Parameters
    ----------
    formula, data
        As in `survglm.cure`.
    baselines : sequence, optional
        Parametric baselines. By default the built-in ones with up to two parameters; without
        ``cure``, the generalised gamma too.
    newdata : DataFrame or dict, optional
        Whose lifetime risk to give, if susceptibility has covariates; by default each pattern's.
    alpha : float
        0.05 gives 95% intervals.
    cure : bool
        False compares fits of `survglm.parametric`, which have no lifetime risk.
    df : int or list of int, optional
        Fit the ``"spline"`` baseline with each of these.
    **options
        Further keywords of `survglm.cure`, or of `survglm.parametric`.

    Returns
    -------
    DataFrame
        By baseline, the best first: ``lifetime_risk``, ``lower``, ``upper``, ``boundary``,
        ``identified``, ``parameters``, ``llf``, ``aic``, ``delta_aic`` and ``converged``.
        Without ``cure``, only the last five.

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
    >>> table = sg.compare_baselines("Surv(age, ill) ~ 1", people, ["weibull", "gamma"])
    >>> table["lifetime_risk"].round(3).to_dict()
    {'weibull': 0.667, 'gamma': 0.667}
    """
    make = Cure.from_formula if flag("cure", cure) else Parametric.from_formula
    if not cure and (newdata is not None or options.get("weights") is not None):
        raise ArgumentError(
            "With cure=False only AIC is compared, so there is no use for newdata, and sampling "
            "weights leave no AIC."
        )
    if baselines is None:
        baselines = [*_USUAL, *["generalized-gamma"] * (not cure), *["spline"] * (df is not None)]
        baselines = baselines[options.get("shape") is not None :]  # the exponential has none
    chosen = [read_baseline(baseline) for baseline in as_list(baselines)]
    if df is not None:
        if Spline() not in chosen:
            raise ArgumentError('df= can be used only if baselines lists "spline".')
        splines = [read_baseline("spline", each) for each in as_list(df)]
        chosen = [*(baseline for baseline in chosen if baseline != Spline()), *splines]
    parametric = [baseline for baseline in chosen if baseline is not None]
    if not chosen or len(parametric) < len(chosen) or "baseline" in options:
        raise ArgumentError(
            "baselines must list parametric baselines, such as ['weibull', 'gamma']."
        )
    tables, failures = [], {}
    for baseline in parametric:
        try:
            tables.append(_rows(make(formula, data, baseline=baseline, **options), newdata, alpha))
        except SurvglmError as error:
            failures[baseline_label(baseline)] = error
    if not tables:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        warn(f"The {name} baseline is left out: {failure}", InferenceWarning)
    table = pd.concat(tables).sort_values("aic", kind="stable")
    table.insert(len(table.columns) - 1, "delta_aic", table["aic"] - table["aic"].min())
    if cure and len(weak := table.index[~table["identified"]].unique()):
        warn(
            f"The susceptible fraction is not identified by these data under {listed(weak)}. "
            "Report risks at the ages that were observed, or the whole range of the intervals.",
            EstimabilityWarning,
        )
    if len(failed := table.index[~table["converged"]].unique()):
        warn(f"The fit did not converge under {listed(failed)}.", ConvergenceWarning)
    return Table(table)


def _rows(model: Cure | Parametric, newdata: object, alpha: float) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The susceptible fraction is not", EstimabilityWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = model.fit()
        fit, table = fit_of(result), pd.DataFrame(index=[0])
        if isinstance(result, CureResults):
            risks = result.lifetime_risk(newdata, alpha=alpha)
            table = risks.rename(columns={"estimate": "lifetime_risk"}).assign(
                boundary=np.isin(risks["estimate"], [0, 1]), identified=not fit.weak
            )
    table.index = pd.Index([fit.description.choices["Baseline"]] * len(table), name="baseline")
    return table.assign(parameters=fit.rank, llf=fit.llf, aic=fit.aic, converged=fit.converged)
