"""Residuals and the concordance, for every model."""

import json
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import cohort, real
from tests.test_new_model import Rayleigh

R = json.loads((Path(__file__).parents[1] / "r" / "answers.json").read_text())
CUTS = [2, 5]


def test_cox_on_veteran():
    fit = sg.cox("Surv(time, status) ~ trt + karno + age", real("survival/veteran")).fit()
    assert_allclose(fit.c_index().iloc[0, :2], [0.7119491, 0.022355], atol=1e-6)
    assert_allclose(fit.residuals()[:2], [0.4346174, -1.3019734], atol=1e-6)
    assert_allclose(fit.residuals("deviance")[:2], [0.5208363, -0.9676845], atol=1e-6)
    assert_allclose(fit.residuals("dfbeta").iloc[0], [-0.005692, -0.0000662, 0.0003788], atol=1e-6)
    scaled = fit.residuals("scaled-schoenfeld")
    assert scaled.index.is_monotonic_increasing and len(scaled) == 128
    assert (abs(scaled.loc[1] - [2.3289059, -0.1190094, 0.0145465]) < 1e-6).all(axis=1).any()


def test_weights_strata_and_episodes_against_r():
    heart = real("survival/heart").assign(w=lambda d: 1 + d.id % 3 / 2)
    formula = "Surv(start, stop, event) ~ age + transplant + strata(surgery)"
    fit = sg.cox(formula, heart, weights="w", id="id").fit()
    for key, collapse in (("rows", None), ("people", True)):
        for kind, expected in R[key].items():
            found = pd.DataFrame(fit.residuals(kind, collapse=collapse))
            assert_allclose(found.iloc[:6], expected, atol=1e-7, err_msg=f"{key} {kind}")
    for kind, expected in R["events"].items():
        assert_allclose(fit.residuals(kind).groupby("time").sum().iloc[:6], expected, atol=1e-6)
    assert_allclose(fit.c_index().iloc[0, :2], R["concordance"], atol=1e-7)


@pytest.mark.parametrize("terms", ["C(interval) + g", "C(interval) + x", "0 + x:interval_start"])
def test_people_against_their_expanded_table(terms):
    people = cohort(200).set_axis([f"p{i}" for i in range(200)])
    people.loc["p3", ["x", "g"]] = np.nan
    fit = sg.pwe(f"Surv(entry, exit, event) ~ {terms}", people, CUTS, freq_weights="w").fit()
    used = people.dropna()
    edges, expected = [0, *CUTS, np.inf], 0.0
    for start, stop in pairwise(edges):
        time = (used.exit.clip(upper=stop) - used.entry.clip(lower=start)).clip(lower=0)
        expected += time * fit.predict(used, start + 0.5, "hazard").estimate.to_numpy()
    found = fit.residuals("martingale")
    assert found.index.equals(used.index)
    assert_allclose(found, used.event - expected, atol=1e-9)
    assert_allclose(used.w @ fit.residuals("score"), 0, atol=1e-5)


def test_causes_have_a_column_each():
    people = cohort().assign(status=lambda d: d.event * (1 + d.index % 2))
    both = sg.pwe("Surv(time, status) ~ C(cause)*x", people, causes=[1, 2]).fit()
    alone = sg.pwe("Surv(time, status == 2) ~ x", people).fit()
    assert_allclose(both.residuals("deviance")[2], alone.residuals("deviance"), atol=1e-6)
    with pytest.raises(sg.SurvglmError, match="each cause has its own"):
        both.c_index()


def test_a_table_has_residuals_but_no_concordance():
    fit = sg.pwe("d ~ 1", {"d": [2, 6], "exposure": [10, 10]}).fit()
    assert_allclose(fit.residuals("martingale"), [-2, 2])
    assert_allclose(fit.residuals("deviance"), fit.residuals()["deviance"])
    assert_allclose(fit.residuals("dfbeta")["Intercept"], [-0.25, 0.25])
    with pytest.raises(sg.SurvglmError, match="each person's time"):
        fit.c_index()


def test_a_new_model_needs_no_further_line():
    people = cohort(150)
    fit = Rayleigh.from_formula("Surv(entry, exit, event) ~ x", people).fit()
    rate = np.exp(fit.params["Intercept"] + fit.params["x"] * people.x)
    martingale = people.event - rate * (people.exit**2 - people.entry**2)
    assert_allclose(fit.residuals(), martingale, atol=1e-9)
    assert_allclose(fit.residuals("score")["x"], martingale * people.x, atol=1e-9)
    assert_allclose(fit.quantile(0.1, people).estimate, np.sqrt(-np.log(0.9) / rate))
    assert fit.wald_test_terms().pvalue["x"] == pytest.approx(fit.pvalues["x"])
    assert fit.c_index().equals(sg.cox("Surv(entry, exit, event) ~ x", people).fit().c_index())


def test_cure_is_marginal():
    people = cohort(200)
    people.loc[people.index % 2 == 0, ["exit", "event"]] = [40, 0]
    fit = sg.cure("Surv(entry, exit, event) ~ x", people, baseline="exponential").fit()
    p, rate = (
        fit.params["susceptible"],
        np.exp(fit.params["Intercept"] + fit.params["x"] * people.x),
    )
    before, after = (np.log(1 - p + p * np.exp(-rate * t)) for t in (people.entry, people.exit))
    assert_allclose(fit.residuals("cox-snell"), before - after, atol=1e-9)
    crossing = sg.cure("Surv(entry, exit, event) ~ x", people, susceptible="~ b").fit()
    with pytest.raises(sg.SurvglmError, match="curves can cross"):
        crossing.c_index()


def test_shared_frailty_is_conditional_and_scored_by_family():
    model = sg.shared_frailty("Surv(time, status) ~ sex", real("survival/kidney"), "id")
    fit = model.fit()
    families = fit.frailties()
    found = fit.residuals(collapse="id")
    assert_allclose(found, families.events - families.estimate * families.expected, atol=1e-9)
    assert_allclose(found, fit.residuals("score", collapse="id")["Intercept"], atol=1e-7)
    changes = fit.residuals("dfbeta", collapse="id")
    robust = model.fit(cov_type="cluster", groups="id")
    assert_allclose(changes.T @ changes, robust.cov_params(), rtol=1e-6)
    with pytest.raises(sg.SurvglmError, match='collapse="id"'):
        fit.residuals("dfbeta")


def test_ranks_ignore_the_baseline_and_respect_infinite_coefficients():
    people = cohort().assign(event=lambda d: d.event * (d.g != "b"))
    with pytest.warns(sg.EstimabilityWarning):
        fit = sg.pwe("Surv(time, event) ~ C(interval) + g + x", people, CUTS).fit()
    people["s"] = fit.params["x"] * people.x + fit.params["g[T.c]"] * (people.g == "c")
    people["s"] -= 50 * (people.g == "b")
    expected = sg.cox("Surv(time, event) ~ offset(s)", people).fit().c_index()
    assert_allclose(fit.c_index(), expected)
    with pytest.raises(sg.SurvglmError, match="changes their order"):
        sg.pwe("Surv(time, event) ~ C(interval)*x", people, CUTS).fit().c_index()


def test_frequency_weights_are_repeated_people():
    people = cohort(80).assign(id=range(80))
    weighted = sg.cox("Surv(time, event) ~ x", people, freq_weights="w", id="id").fit()
    repeated = sg.cox("Surv(time, event) ~ x", people.loc[people.index.repeat(people.w)]).fit()
    assert_allclose(weighted.c_index(), repeated.c_index())
    for kind in ("martingale", "scaled-schoenfeld"):
        once = repeated.residuals(kind).groupby(level=0).first()
        assert_allclose(weighted.residuals(kind), once, atol=1e-7)


def test_loaded_fits_and_refusals():
    fit = sg.pwe("Surv(time, event) ~ x", cohort(60)).fit()
    assert_allclose(pickle.loads(pickle.dumps(fit)).residuals("dfbeta"), fit.residuals("dfbeta"))
    for call, words in [
        (lambda: fit.residuals(type="deviance"), "kind="),
        (lambda: fit.quantile(probs=0.5), "q="),
        (lambda: fit.residuals("partial"), "must be one of"),
        (lambda: fit.residuals("schoenfeld"), "sg.cox"),
        (lambda: fit.residuals("score", collapse=True), "name a column"),
    ]:
        with pytest.raises(sg.SurvglmError, match=words):
            call()
    median = fit.quantile(newdata={"x": [0]})
    fit.remove_data()
    assert fit.quantile(newdata={"x": [0]}).equals(median)
    for call in (fit.c_index, lambda: fit.residuals("score")):
        with pytest.raises(sg.SurvglmError, match="needs the data"):
            call()
