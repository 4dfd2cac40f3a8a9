"""One pair model under each genetic structure."""

import warnings

import numpy as np
import pandas as pd

from survglm._base import check_alpha, strict
from survglm._fitting import Feature
from survglm._inference import Fitted, boundary_p_value, quantity_limits
from survglm._models.twins.correlated_gamma import GENETICS
from survglm._models.twins.model import PairModel
from survglm._models.twins.results import PairResults
from survglm._report import fit_of
from survglm.errors import ArgumentError, InferenceWarning

_SHARES = ["a2", "c2", "d2", "e2"]


@strict
def compare_genetics(model: object, alpha: float = 0.05) -> pd.DataFrame:
    """Fit the ACE, ADE, AE, DE and CE models, and tabulate heritability, AIC and tests.

    Parameters
    ----------
    model
        A model from `survglm.correlated_frailty` or `survglm.competing_frailty` that has
        ``zygosity``, or its results. Its own ``genetics`` does not matter.
    alpha : float
        0.05 gives 95% intervals.

    Returns
    -------
    DataFrame
        By model: the shares ``a2``, ``c2``, ``d2`` and ``e2`` of the frailty's variance;
        ``heritability`` (a2 + d2) with its profile limits; ``parameters``, ``llf``, ``aic`` and
        ``delta_aic``; the likelihood ratio and boundary p-value against ACE and against ADE, for
        the models nested in them; and ``converged``.

    Examples
    --------
    >>> import survglm as sg
    >>> twins = sg.datasets.load("twins_cure_simulated")
    >>> formula = "Surv(entry, age, status) ~ 1"
    >>> model = sg.correlated_frailty(formula, twins, "pair", "zyg", cure="independent")
    >>> print(sg.compare_genetics(model)["aic"].idxmin())
    AE
    """
    fixed = {}
    if isinstance(model, PairResults):
        fixed, model = fit_of(model).fixed, model.model
    if not isinstance(model, PairModel):
        raise ArgumentError(
            "compare_genetics takes a correlated or competing frailty model, "
            f"not {type(model).__name__}."
        )
    check_alpha(alpha)
    fits = {GENETICS[0]: model._with_genetics(GENETICS[0]).fit(fixed=fixed)}
    with warnings.catch_warnings():  # all have one baseline, so once is enough
        warnings.filterwarnings("ignore", ".* fits the pooled curve badly", InferenceWarning)
        fits |= {name: model._with_genetics(name).fit(fixed=fixed) for name in GENETICS[1:]}
    table = pd.DataFrame(
        [_row(fit_of(fit), alpha) for fit in fits.values()], pd.Index(GENETICS, name="model")
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    for full in GENETICS[:2]:
        nested = [name for name in GENETICS if set(name) < set(full)]
        ratios = (2 * (table.at[full, "llf"] - table.loc[nested, "llf"])).clip(lower=0.0)
        table[f"statistic_{full}"] = ratios
        table[f"pvalue_{full}"] = ratios.map(
            lambda ratio: boundary_p_value([Feature(["share"])], ratio, 1)
        )
    return table.assign(converged=[fit.converged for fit in fits.values()])


def _row(fit: Fitted[object], alpha: float) -> dict[str, float]:
    names = fit.estimates.names
    values = dict(zip(names, fit.estimates.values, strict=True))
    row = {name: values.get(name, 0.0) for name in [*_SHARES, "heritability"]}
    limits = (np.nan, np.nan)
    if "heritability" in names and fit.converged and np.isfinite(row["heritability"]):
        limits = quantity_limits(fit, names.index("heritability"), alpha)
    return row | {
        "lower": limits[0],
        "upper": limits[1],
        "parameters": fit.rank,
        "llf": fit.llf,
        "aic": fit.aic,
    }
