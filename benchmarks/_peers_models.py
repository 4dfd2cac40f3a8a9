"""The work that peers.py gives to survglm, always from the formula and with all input checks."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _measure import COVARIATES
from _peers_data import (
    AGE_CUTS,
    COMPARED,
    CUTS,
    HORIZON,
    PERIOD_CUTS,
    PLACES,
    PREDICTED,
    SMOOTHS,
    TERMS,
    TIMES,
)
from scipy.special import ndtri

import survglm as sg

Answer = tuple[Iterable[str], Any, Any]
"""Names, estimates and standard errors."""
ANY, BY_CAUSE, DIED = "Surv(time, event) ~ ", "Surv(time, cause) ~ ", "Surv(time, died) ~ "
FEW = "x1 + x2 + sex"
MATCHED = f"Surv(1 + 0*time, event) ~ {FEW} + strata(set)"
AT_VISITS = 'Surv(left, right, type="interval2") ~ '
STAYS = "Surv(start, stop, to) ~ C(transition)*(C(interval) + x1)"
SCALES = {"age": sg.Scale("age0", AGE_CUTS), "period": sg.Scale("year0", PERIOD_CUTS)}
WIDTH = 2 * ndtri(0.975)
"""The width of a 95% interval, in standard errors."""


class Model(NamedTuple):
    """A piece of work to time. Only ``work`` is on the clock."""

    label: str
    data: str
    work: Callable[[Any], Any]
    answer: Callable[[Any], Answer] = lambda found: ([], [], [])
    prepare: Callable[[Any], Any] = lambda data: data
    largest: int = 1_000_000


def numbered(values: Any, errors: Any) -> Answer:
    """Name estimates by their position."""
    return [f"place{j + 1}" for j in range(len(values))], values, errors


def _coefficients(fit: Any) -> Answer:
    return fit.params.index, fit.params, fit.bse


def _log_hazards(fit: Any) -> Answer:
    """Predict at the places where smooth fits are compared."""
    times, people = PLACES["interval_mid"].unique(), PLACES[["x1", "x2"]].drop_duplicates()
    found = fit.predict(people, times, which="hazard").sort_values("time", kind="stable")
    return numbered(np.log(found["estimate"]), np.log(found["upper"] / found["lower"]) / WIDTH)


def _survival(found: pd.DataFrame) -> Answer:
    """Recover the errors of a curve from its log-log limits."""
    total, most, least = -np.log(found[["estimate", "lower", "upper"]].to_numpy().T)
    return numbered(found["estimate"], found["estimate"] * total * np.log(most / least) / WIDTH)


def _log_cumulative_hazards(found: pd.DataFrame) -> Answer:
    total, most, least = -np.log(found[["estimate", "lower", "upper"]].head(COMPARED).to_numpy().T)
    return numbered(np.log(total), np.log(most / least) / WIDTH)


def _pwe(name: str, label: str, *scales: str) -> dict[str, Model]:
    options = {"cuts": CUTS, "scales": {scale: SCALES[scale] for scale in scales} or None}
    data = "curved" if name in SMOOTHS else "extended" if scales else "cohort"
    answer = _log_hazards if name in SMOOTHS else _coefficients
    fit = partial(_fit, sg.pwe, ANY + TERMS[name], **options)
    return {name: Model(f"`pwe`, {label}", data, fit, answer)}


def _fit(model: Callable[..., Any], formula: str, data: Any, **options: Any) -> Any:
    return model(formula, data, **options).fit()


def _fitting(model: Callable[..., Any], formula: str, **options: Any) -> Callable[[Any], Any]:
    return partial(_fit, model, formula, **options)


def _curves(formula: str, which: str = "risk", **options: Any) -> Callable[[Any], Any]:
    fit = _fitting(sg.kaplan_meier, formula, **options)
    return lambda data: fit(data).predict(times=TIMES, which=which)


def _prediction(label: str, fit: Callable[[Any], Any]) -> Model:
    return Model(
        f"{label}, survival of each person at one time",
        "cohort",
        lambda ready: ready[0].predict(ready[1], times=[HORIZON]),
        _log_cumulative_hazards,
        lambda people: (fit(people), people.head(PREDICTED).drop(columns=["time", "event"])),
    )


def _relative(label: str, work: Callable[[pd.DataFrame, Any], Any]) -> Model:
    return Model(
        label,
        "patients",
        lambda ready: work(*ready),
        prepare=lambda people: (people, sg.Population(sg.datasets.load("us_death_rates"))),
    )


_cox, _few = _fitting(sg.cox, ANY + COVARIATES), _fitting(sg.cox, ANY + FEW)

MODELS: dict[str, Model] = {
    **_pwe("categorical", "3 factors, one interacting with time"),
    **_pwe("scales", "3 factors, three time scales", "age", "period"),
    **_pwe("continuous", "11 columns"),
    **_pwe("by-interval", "11 columns and `C(interval):x1`"),
    **_pwe("second-scale", "11 columns and a second time scale", "age"),
    **_pwe("time-varying", "11 columns and `x1:interval_mid`"),
    **_pwe("one-column", "`C(interval) + x1`"),
    **_pwe("one-by-interval", "`C(interval)*x1`"),
    **_pwe("smooth", "smooths of time and of 2 covariates"),
    **_pwe("smooth-by", "an effect that changes smoothly"),
    **_pwe("smooth-te", "a tensor smooth"),
    "states": Model(
        "`pwe`, three states",
        "stays",
        _fitting(sg.pwe, STAYS, cuts=[5, 10, 15], state="state", id="id"),
    ),
    "excess": _relative(
        "`pwe`, excess hazard",
        lambda d, us: sg.pwe(DIED + "C(interval) + sex + age", d, [1, 2, 5], background=us).fit(),
    ),
    "cox": Model("`cox`, 11 columns", "cohort", _cox, _coefficients),
    "cox-weighted": Model(
        "`cox`, weighted", "extended", _fitting(sg.cox, ANY + COVARIATES, weights="w")
    ),
    "cox-exact": Model("`cox`, matched sets", "extended", _fitting(sg.cox, MATCHED, ties="exact")),
    "cox-in-time": Model(
        "`cox`, an effect that changes with time",
        "cohort",
        _fitting(sg.cox, f"{ANY}{FEW} + sex:log(interval_stop)"),
    ),
    "c_index": Model("`cox`, then `c_index`", "cohort", lambda d: _few(d).c_index()),
    "residuals": Model("`cox`, then `residuals`", "cohort", lambda d: _few(d).residuals("dfbeta")),
    "fine_gray": Model(
        "`fine_gray`, 11 columns",
        "extended",
        _fitting(sg.fine_gray, BY_CAUSE + COVARIATES, cause=1),
    ),
    "kaplan_meier": Model(
        "`kaplan_meier`, two groups", "cohort", _curves(ANY + "sex", "survival"), _survival
    ),
    "weighted-curves": Model(
        "`kaplan_meier`, weighted", "extended", _curves(ANY + "sex", weights="w")
    ),
    "aalen-johansen": Model(
        "`kaplan_meier`, two causes", "extended", _curves(BY_CAUSE + "sex", causes=[1, 2])
    ),
    "net-survival": _relative(
        "`kaplan_meier`, net survival",
        lambda d, us: sg.kaplan_meier(DIED + "sex", d, background=us).fit().table([1, 5]),
    ),
    "logrank": Model(
        "`logrank`, two groups",
        "cohort",
        partial(sg.logrank, ANY + "sex"),
        lambda test: numbered([test.statistic], [1]),
    ),
    "gray": Model(
        "`logrank`, two causes", "extended", partial(sg.logrank, BY_CAUSE + "sex", causes=[1, 2])
    ),
    "weibull": Model("`parametric`, Weibull", "cohort", _fitting(sg.parametric, ANY + FEW)),
    "generalized-gamma": Model(
        "`parametric`, generalized gamma",
        "cohort",
        _fitting(sg.parametric, ANY + FEW, baseline="generalized-gamma"),
    ),
    "spline": Model(
        "`parametric`, spline",
        "cohort",
        _fitting(sg.parametric, ANY + FEW, baseline="spline", df=3),
    ),
    "interval": Model(
        "`parametric`, interval-censored", "extended", _fitting(sg.parametric, AT_VISITS + FEW)
    ),
    "cure": Model("`cure`", "cure", _fitting(sg.cure, ANY + FEW, susceptible=f"~ {FEW}")),
    "shared_frailty": Model(
        "`shared_frailty`",
        "families",
        _fitting(sg.shared_frailty, f"{ANY}C(interval) + {FEW}", groups="group", cuts=CUTS),
    ),
    "correlated_frailty": Model(
        "`correlated_frailty`",
        "twins",
        _fitting(sg.correlated_frailty, ANY + "1", pairs="group", zygosity="zygosity"),
    ),
    "competing_frailty": Model(
        "`competing_frailty`",
        "competing",
        _fitting(
            sg.competing_frailty, "Surv(entry, age, status) ~ 1", pairs="pair", zygosity="zyg"
        ),
        largest=100_000,
    ),
    "pedigree_frailty": Model(
        "`pedigree_frailty`",
        "pedigrees",
        _fitting(sg.pedigree_frailty, "Surv(age, status) ~ C(interval)", cuts=[40, 55, 70]),
        largest=50_000,
    ),
    "twin_concordance": Model(
        "`twin_concordance`",
        "concordant",
        lambda d: sg.twin_concordance("Surv(age, status) ~ 1", d, "pair", "zyg", [1, 2], [60, 80]),
    ),
}
GROWING = [name for name in MODELS if not name.startswith("one-")]
MODELS |= {
    **{
        f"{name}-days": MODELS[name]._replace(label=f"`{name}`, times in whole days", data="days")
        for name in ("kaplan_meier", "logrank")
    },
    "pwe-predict": _prediction("`pwe`", MODELS["continuous"].work),
    "cox-predict": _prediction("`cox`", _cox),
    "parquet": MODELS["categorical"]._replace(label="`pwe`, 3 factors, from files", data="parquet"),
}
