"""Fit one model with one Python program and record the cost. peers.py starts this script."""

import json
import re
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from _measure import reset_peak, resident_megabytes
from _peers_data import AGE_CUTS, CUTS, PERIOD_CUTS, PLACES, SMOOTHS, TERMS, people_for
from _peers_everyday import EVERYDAY

Fit = tuple[Iterable[str], Any, Any]
"""Names, coefficients and standard errors."""
Z_95 = NormalDist().inv_cdf(0.975)


def with_survglm(model: str, data: Any) -> Fit:
    """Fit from the formula, with all input checks."""
    import survglm as sg

    if model in EVERYDAY:
        if not getattr(EVERYDAY[model](sg, data), "converged", True):
            raise RuntimeError("the fit did not converge")
        return [], [], []
    formula = f"Surv(time, event) ~ {TERMS[model]}"
    if model == "cox":
        made = sg.cox(formula, data)
    elif model == "cure":
        made = sg.cure(formula, data, susceptible=f"~ {TERMS[model]}")
    elif model == "shared_frailty":
        made = sg.shared_frailty(formula, data, "group", cuts=CUTS)
    elif model == "correlated_frailty":
        made = sg.correlated_frailty(formula, data, "group", "zygosity")
    elif model == "scales":
        scales = {"age": sg.Scale("age0", AGE_CUTS), "period": sg.Scale("year0", PERIOD_CUTS)}
        made = sg.pwe(formula, data, CUTS, scales=scales)
    else:
        made = sg.pwe(formula, data, CUTS)
    fit = made.fit()
    if not fit.converged:
        raise RuntimeError("the fit did not converge")
    if model in SMOOTHS:
        return log_hazards(fit)
    return fit.params.index, fit.params, fit.bse


def log_hazards(fit: Any) -> Fit:
    """Predict at the places where smooth fits are compared."""
    times, people = PLACES["interval_mid"].unique(), PLACES[["x1", "x2"]].drop_duplicates()
    found = fit.predict(people, times, which="hazard").sort_values("time", kind="stable")
    names = [f"place{j + 1}" for j in range(len(PLACES))]
    return names, np.log(found["estimate"]), np.log(found["upper"] / found["lower"]) / (2 * Z_95)


def design(people: pd.DataFrame) -> pd.DataFrame:
    """Build the 11 columns without a formula, which is the peers' quickest way in."""
    covariates = people.drop(columns=["time", "event"])
    return pd.get_dummies(covariates, prefix_sep="", drop_first=True, dtype=float).astype(float)


def with_statsmodels(model: str, people: pd.DataFrame) -> Fit:
    """Use PHReg, or split with NumPy and use GLM."""
    import statsmodels.api as sm

    x, exit_, event = design(people), people["time"].to_numpy(), people["event"].to_numpy()
    if model == "cox":
        fit = sm.PHReg(exit_, x.to_numpy(), event, ties="efron").fit()
        return x.columns, fit.params, fit.bse
    edges, last = np.r_[0, CUTS, np.inf], np.searchsorted(CUTS, exit_)
    row, interval = np.nonzero(np.arange(len(CUTS) + 1) <= last[:, None])
    exposure = np.minimum(exit_[row], edges[interval + 1]) - edges[interval]
    matrix = np.hstack([x.to_numpy()[row], np.eye(len(CUTS) + 1)[interval]])
    d = event[row] * (interval == last[row])
    glm = sm.GLM(d, matrix, sm.families.Poisson(), exposure=exposure, hasconst=True)
    fit = glm.fit(wls_method="qr")
    return x.columns, fit.params[: x.shape[1]], fit.bse[: x.shape[1]]


def with_lifelines(model: str, people: pd.DataFrame) -> Fit:
    """Use CoxPHFitter, with a piecewise baseline unless the model is Cox's."""
    from lifelines import CoxPHFitter

    x = design(people)
    piecewise = {"baseline_estimation_method": "piecewise", "breakpoints": CUTS}
    fit = CoxPHFitter(**({} if model == "cox" else piecewise))
    fit.fit(x.assign(time=people["time"], event=people["event"]), "time", "event")
    coef, se = fit.params_, fit.standard_errors_
    if model != "cox":
        coef, se = coef["beta_"], se["beta_"]
    return x.columns, coef[x.columns], se[x.columns]


def with_greenwood(model: str, people: pd.DataFrame) -> Fit:
    """Use PiecewiseExponential with the breaks given, so that it does not search for them."""
    import greenwood as gw

    x, response = design(people), gw.Surv(people["time"].to_numpy(), people["event"].to_numpy())
    fit = gw.PiecewiseExponential(breaks=CUTS).fit(response, x.to_numpy())
    return x.columns, fit.coef_, fit.std_error_


def with_surpyval(model: str, people: pd.DataFrame) -> Fit:
    """Use CoxPH on arrays."""
    import surpyval

    x = design(people)
    fit = surpyval.CoxPH.fit(
        people["time"].to_numpy(), x.to_numpy(), 1 - people["event"].to_numpy()
    )
    return x.columns, fit.params, np.sqrt(np.diag(fit.covariance()))


FITS = {
    "survglm": with_survglm,
    "statsmodels": with_statsmodels,
    "lifelines": with_lifelines,
    "greenwood": with_greenwood,
    "surpyval": with_surpyval,
}


def plain(name: str) -> str:
    """Spell a coefficient's name as R does, with an interval named by its start."""
    name = re.sub(r"C\((\w+)\)\[T\.\(([^,]+), [^\])]+[\])]\]", r"\1\2", name)
    return re.sub(r"\[T\.(\w+)\]", r"\1", name)


def measure(job: dict[str, Any]) -> dict[str, Any]:
    """Warm up on a few people, then take the first run's memory and the best times."""
    work, model = FITS[job["program"]], job["model"]
    work(model, people_for(model, job["warm_up"]))
    data = job["data"] if model == "parquet" else people_for(model, job["size"])
    before, times = reset_peak(), []
    while len(times) < job["repeats"] and sum(cpu for _, cpu in times) < job["budget"]:
        start = time.perf_counter(), time.process_time()
        names, coef, se = work(model, data)
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
        if len(times) == 1:
            peak = resident_megabytes("VmHWM")
    elapsed, cpu = np.min(times, axis=0)
    cost = {"elapsed": elapsed, "cpu": cpu, "extra": peak - before, "peak": peak}
    return {**cost, "names": [plain(name) for name in names], "coef": list(coef), "se": list(se)}


if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    Path(job["result"]).write_text(json.dumps(measure(job)))
