"""One pair model under each genetic structure."""

import warnings

import numpy as np
import pandas as pd

from survglm._base import Table, check_alpha, strict, warn
from survglm._fitting import Feature
from survglm._inference import Fitted, boundary_p_value, quantity_limits
from survglm._models.twins.model import PairModel
from survglm._models.twins.relatedness import GENETICS, Label, NotIdentified, Relatedness
from survglm._models.twins.results import PairResults
from survglm._report import fit_of
from survglm.errors import ArgumentError, EstimabilityWarning, InferenceWarning

_SHARES = ["a2", "c2", "d2", "e2"]


@strict
def compare_genetics(
    model: object, alpha: float = 0.05, *, relatedness: Relatedness[Label] | None = None
) -> pd.DataFrame:
    """Fit the ACE, ADE, AE, DE and CE models, and tabulate heritability, AIC and tests.

    ACDE is added if the kinds of pair identify it. Any other that they do not is left out, with
    a warning.

    Parameters
    ----------
    model
        A model from `survglm.correlated_frailty` or `survglm.competing_frailty` that has
        ``zygosity``, or its results. Its own ``genetics`` does not matter.
    alpha : float
        0.05 gives 95% intervals.
    relatedness : dict, optional
        As in `survglm.correlated_frailty`. By default it is the model's own.

    Returns
    -------
    DataFrame
        By model: the shares ``a2``, ``c2``, ``d2`` and ``e2`` of the frailty's variance;
        ``heritability`` (a2 + d2) with its profile limits; ``parameters``, ``llf``, ``aic`` and
        ``delta_aic``; the likelihood ratio and boundary p-value against ACE, ADE and any ACDE,
        for the models that lack one of their shares; and ``converged``.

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
    (first, leading), *others = _identified(model, relatedness).items()
    fits = {first: leading.fit(fixed=fixed)}
    with warnings.catch_warnings():  # all have one baseline and one sample, so once is enough
        warnings.filterwarnings("ignore", ".* fits the pooled curve badly", InferenceWarning)
        fits |= {name: each.fit(fixed=fixed) for name, each in others}
    table = Table(
        [_row(fit_of(fit), alpha) for fit in fits.values()], pd.Index(list(fits), name="model")
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    for full in (name for name in fits if len(name) > 2):
        nested = [name for name in fits if set(name) < set(full) and len(name) == len(full) - 1]
        ratios = (2 * (table.at[full, "llf"] - table.loc[nested, "llf"])).clip(lower=0.0)
        table[f"statistic_{full}"] = ratios
        table[f"pvalue_{full}"] = ratios.map(
            lambda ratio: boundary_p_value([Feature(["share"])], ratio, 1)
        )
    return table.assign(converged=[fit.converged for fit in fits.values()])


def _identified(
    model: PairModel[PairResults], relatedness: object
) -> dict[str, PairModel[PairResults]]:
    """Set up each genetic model that the kinds of pair allow."""
    models, refusals = {}, {}
    for name in GENETICS:
        try:
            models[name] = model._with_genetics(name, relatedness)
        except NotIdentified as error:
            refusals[name] = str(error)
    if not models:
        raise ArgumentError(refusals["AE"])
    for name, reason in refusals.items():
        if name != "ACDE":
            warn(f"The {name} model is left out of the comparison. {reason}", EstimabilityWarning)
    return models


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
