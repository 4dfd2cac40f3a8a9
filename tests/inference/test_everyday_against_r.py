"""Three hundred small random data sets, against the answers of tests/r/everyday.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg

CASES = json.loads((Path(__file__).parents[1] / "r" / "everyday.json").read_text())
# So few people make curves reach 0 and errors doubtful, which is rightly warned of.
pytestmark = pytest.mark.filterwarnings("ignore::survglm.InferenceWarning")


def setting(case, right, event="cause > 0"):
    """Return a case's formula, its data and its keywords."""
    formula = f"Surv({'entry, ' * case['late']}time, {event}) ~ {right}"
    return formula, pd.DataFrame(case["data"]), {"weights": "w"} if case["weighted"] else {}


def curves(case):
    formula, data, weights = setting(case, "1")
    fit = sg.kaplan_meier(formula, data, **weights).fit()
    for which, key in (("survival", "survival"), ("cumulative_hazard", "hazard")):
        found = fit.predict(times=case["times"], which=which, se=True)
        yield key, found.estimate, case[key]
        defined = np.array(case[key]) > 0
        yield f"{key} se", found.se[defined], np.array(case[f"{key}_se"])[defined]
    yield "median", fit.quantile()[["estimate", "lower", "upper"]].iloc[0], case["median"]


def incidence(case):
    formula, data, weights = setting(case, "1", "cause")
    fit = sg.kaplan_meier(formula, data, causes=[1, 2], **weights).fit()
    found = fit.predict(times=case["times"], which="risk", se=True)
    yield "incidence", found.estimate, case["incidence"]
    yield "se", found.se, case["incidence_se"]


def rank_tests(case):
    formula, data, _ = setting(case, "g" + " + strata(s)" * case["strata"])
    yield "log-rank", sg.logrank(formula, data).statistic, case["logrank"]
    if "peto" in case:
        yield "rho = 1", sg.logrank(formula, data, rho=1).statistic, case["peto"]


def cox(case):
    formula, data, weights = setting(case, "x + g" + " + strata(s)" * case["strata"])
    fit, r = sg.cox(formula, data, case["ties"], **weights).fit(), case["cox"]
    for name in ("params", "bse", "llf"):
        yield name, getattr(fit, name), r[name]
    if "martingale" in r:
        yield "martingale", fit.residuals("martingale")[:4], r["martingale"]
        yield "dfbeta", fit.residuals("dfbeta")[:2].to_numpy().ravel(), r["dfbeta"]
        yield "concordance", fit.c_index()[["estimate", "se"]].iloc[0], r["concordance"]


def lognormal(case):
    if "lognormal" in case:
        formula, data, weights = setting(case, "x")
        fit = sg.parametric(formula, data, "lognormal", **weights).fit()
        yield "lognormal", [fit.llf, fit.params["x"], fit.bse["x"]], case["lognormal"]


@pytest.mark.parametrize(
    ("answers", "tolerance"),
    [(curves, 1e-7), (incidence, 1e-7), (rank_tests, 1e-7), (cox, 1e-6), (lognormal, 1e-4)],
)
def test_random_data_sets_agree_with_r(answers, tolerance):
    compared, wrong = 0, []
    for number, case in enumerate(CASES):
        for name, ours, theirs in answers(case):
            compared += 1
            try:
                assert_allclose(ours, np.array(theirs, dtype=float), tolerance, tolerance)
            except AssertionError:
                wrong.append(f"{number} {name}: {np.asarray(ours)}, not {theirs}")
    assert compared > 100
    assert not wrong, f"{len(wrong)} differ:\n" + "\n".join(wrong[:10])
