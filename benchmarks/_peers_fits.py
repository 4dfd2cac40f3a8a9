"""Do one piece of work with one Python program, in a process of its own, and record the cost."""

import os
import re
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _measure import COVARIATES, reset_peak, resident_megabytes
from _peers_data import CUTS, TIMES
from _peers_models import MODELS, Answer, numbered
from threadpoolctl import threadpool_limits

import survglm as sg

LEAST = 0.1
"""Quick work is repeated until its runs have taken this many seconds of CPU."""


def design(people: pd.DataFrame) -> pd.DataFrame:
    """Build the 11 columns without a formula, which is the peers' quickest way in."""
    covariates = people.drop(columns=["time", "event"])
    return pd.get_dummies(covariates, prefix_sep="", drop_first=True, dtype=float).astype(float)


def with_statsmodels(model: str, people: pd.DataFrame) -> Answer:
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


def with_lifelines(model: str, people: pd.DataFrame) -> Answer:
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


def with_greenwood(model: str, people: pd.DataFrame) -> Answer:
    """Use PiecewiseExponential with the breaks given, so that it does not search for them."""
    import greenwood as gw

    x, response = design(people), gw.Surv(people["time"].to_numpy(), people["event"].to_numpy())
    fit = gw.PiecewiseExponential(breaks=CUTS).fit(response, x.to_numpy())
    return x.columns, fit.coef_, fit.std_error_


def with_surpyval(model: str, people: pd.DataFrame) -> Answer:
    """Use CoxPH on arrays."""
    import surpyval

    x = design(people)
    fit = surpyval.CoxPH.fit(
        people["time"].to_numpy(), x.to_numpy(), 1 - people["event"].to_numpy()
    )
    return x.columns, fit.params, np.sqrt(np.diag(fit.covariance()))


def with_rust(model: str, people: pd.DataFrame) -> Answer:
    """Use the formulas of the Rust package. Integer groups and no search for ties are quickest."""
    import survival

    if model == "cox":
        fit = survival.coxph(f"Surv(time, event) ~ {COVARIATES}", people, timefix=False)
        return fit.coef_names, fit.coefficients, np.sqrt(np.diag(fit.var))
    coded = people[["time", "event"]].assign(sex=people["sex"].cat.codes)
    if model.startswith("logrank"):
        test = survival.survdiff("Surv(time, event) ~ sex", coded, timefix=False)
        return numbered([test.chisq], [1])
    curves = survival.survfit("Surv(time, event) ~ sex", coded, timefix=False)
    found = survival.r.summary_survfit(curves, TIMES)
    return numbered(found.surv, found.std_err)


def with_rust_arrays(model: str, people: pd.DataFrame) -> Answer:
    """Call the Rust package's compiled routines directly, with no formula."""
    import survival

    follow_up = people["time"].to_numpy(), people["event"].to_numpy()
    if model == "cox":
        x = design(people)
        fit = survival.regression.coxph_fit(*follow_up, x.to_numpy())
        return x.columns, fit.coefficients, np.sqrt(np.diag(fit.var))
    routines, sex = survival.surv_analysis, people["sex"].cat.codes.to_numpy(np.int32)
    if model.startswith("logrank"):
        return numbered([routines.survdiff(*follow_up, sex, timefix=False).chisq], [1])
    curves = routines.survfitkm(*follow_up, strata=sex, timefix=False)
    found = routines.summary_survfit(curves, TIMES)
    return numbered(found.surv, found.std_err)


PEERS = {
    "survival": with_rust,
    "survival-arrays": with_rust_arrays,
    "statsmodels": with_statsmodels,
    "lifelines": with_lifelines,
    "greenwood": with_greenwood,
    "surpyval": with_surpyval,
}


def plain(name: str) -> str:
    """Spell a coefficient's name as R does, with an interval named by its start."""
    name = re.sub(r"C\((\w+)\)\[T\.\(([^,]+), [^\])]+[\])]\]", r"\1\2", name)
    return re.sub(r"\[T\.(\w+)\]", r"\1", name)


def _ready(program: str, model: str, path: str) -> Callable[[], Any]:
    """Read the data, do what is not to be timed, and return the rest of the work."""
    data = pd.read_pickle(path) if path.endswith(".pickle") else path
    if program != "survglm":
        return partial(PEERS[program], model, data)
    return partial(MODELS[model].work, MODELS[model].prepare(data))


def measure(job: dict[str, Any]) -> dict[str, Any]:
    """Warm up on a few people, then take the first run's memory and the best times."""
    program, model = job["program"], job["model"]
    for pool in ("SURVGLM", "RAYON", "OMP"):
        os.environ[f"{pool}_NUM_THREADS"] = str(job["threads"])
    threadpool_limits(job["threads"])
    warnings.simplefilter("ignore", sg.SurvglmWarning)
    _ready(program, model, job["warm_up"])()
    work = _ready(program, model, job["data"])
    before, times, spent = reset_peak(), [], 0.0
    while spent < LEAST or (len(times) < job["repeats"] and spent < job["budget"]):
        found = None  # so that the last result is not freed on the clock
        start = time.perf_counter(), time.process_time()
        found = work()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
        spent += times[-1][1]
        if len(times) == 1:
            peak = resident_megabytes("VmHWM")
    if not getattr(found, "converged", True):
        raise RuntimeError("the fit did not converge")
    names, coef, se = MODELS[model].answer(found) if program == "survglm" else found
    elapsed, cpu = np.min(times, axis=0)
    cost = {"elapsed": elapsed, "cpu": cpu, "extra": peak - before, "peak": peak}
    return {**cost, "names": [plain(name) for name in names], "coef": list(coef), "se": list(se)}
