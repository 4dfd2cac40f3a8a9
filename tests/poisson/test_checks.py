"""The test of proportional hazards, and the refit on one member per family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import survglm as sg
from tests.data import cohort, real


def test_ph_test_is_the_likelihood_ratio_from_r(engine):
    formula, cuts = "Surv(time, status) ~ C(interval) + karno + celltype", [30, 60, 90, 180, 365]
    test = sg.pwe(formula, real("survival/veteran"), cuts, engine=engine).fit().ph_test()
    assert test.index.tolist() == ["karno", "celltype", "<all>"]
    assert test.loc["karno", ["df", "statistic"]].tolist() == approx(
        [5, 2 * (714.33902 - 703.8772)], abs=2e-4
    )


@pytest.mark.parametrize("baseline", ["C(interval)", "0 + factor(interval)"])
@pytest.mark.parametrize(
    ("time", "code"), [("linear", "interval_mid"), ("log", "log(interval_mid)")]
)
def test_ph_test_with_a_trend(baseline, time, code):
    table = sg.exposure_table("Surv(time, event) ~ g + b", cohort(), [1, 3, 6])
    small, large = (sg.pwe(f"d ~ {baseline} + g + b{t}", table).fit() for t in ("", f" + b:{code}"))
    assert small.ph_test(time).loc["b"].tolist() == approx(
        sg.anova(small, large).iloc[1, -3:].tolist()
    )


def test_ph_test_respects_clustering_and_existing_interactions():
    options = {"cov_type": "cluster", "groups": "family"}
    small, large = (
        sg.pwe(f"Surv(time, event) ~ C(interval) {op} x + b", cohort(), [3]).fit(**options)
        for op in "+*"
    )
    assert small.ph_test().statistic["x"] == approx(large.tvalues.iloc[-1] ** 2)
    assert large.ph_test().df.tolist() == [0, 1, 1]


def test_robust_cox_test_ignores_copies_within_a_cluster():
    people, options = cohort(), {"cov_type": "cluster", "groups": "family"}
    once, twice = (
        sg.cox("Surv(time, event) ~ x + g", rows, "breslow").fit(**options).ph_test()
        for rows in (people, pd.concat([people, people]))
    )
    assert_allclose(once, twice)


MODELS = [
    lambda rows, **kw: sg.cox("Surv(entry, exit, event) ~ x + b", rows, **kw),
    *(
        lambda rows, terms=terms, **kw: sg.pwe(
            f"Surv(entry, exit, event) ~ {terms}", rows, [4], **kw
        )
        for terms in ("C(interval) + b", "C(interval) + x", "C(interval)*x")
    ),
]


@pytest.mark.parametrize("model", MODELS)
def test_one_of_identical_twins_is_the_fit_of_singletons(model):
    people = cohort().assign(family=lambda f: f.index)
    twins = pd.concat([people, people], ignore_index=True).reset_index(names="person")
    pieces = sg.split("Surv(entry, exit, event)", twins, [2]).drop(
        columns=["entry", "exit", "event"]
    )
    pieces = pieces.rename(
        columns={"interval_entry": "entry", "interval_exit": "exit", "d": "event"}
    )
    fit = model(pieces.drop(columns="interval"), id="person").fit()
    check, single = sg.one_per_family(fit, "family", 3, seed=0), model(people).fit()
    assert_allclose([check["mean"], check.mean_se], [single.params, single.bse], atol=1e-8)
    assert_allclose(check.sd, 0, atol=1e-8)


def test_draws_are_uniform_seeded_and_counted():
    """One family of two, whose members give the log rates log(1/1) and minus infinity."""
    fit = sg.pwe("Surv(t, e) ~ 1", {"t": [1, 3], "e": [1, 0], "f": 1}).fit()
    with pytest.warns(sg.EstimabilityWarning, match="of 200 used"):
        first, again = (sg.one_per_family(fit, "f", seed=5) for _ in range(2))
    assert first.equals(again)
    assert first["mean"].item() == approx(0)
    assert abs(first.used.item() - 100) < 3 * np.sqrt(50)


def test_one_per_family_needs_people():
    with pytest.raises(sg.ArgumentError, match="to people"):
        sg.one_per_family(sg.pwe("d ~ 1", {"d": 1, "exposure": 2}).fit(), "family")


def test_only_the_weights_of_events_need_be_whole(recwarn):
    people = {"t": [2, 3, 5, 6], "e": [1, 0, 1, 0], "w": [1, 1.5, 1, 1.5]}
    rate = np.exp(sg.pwe("Surv(t, e) ~ 1", people, freq_weights="w").fit().params.item())
    assert rate == pytest.approx(2 / 20.5) and not recwarn.list
    with pytest.warns(sg.InferenceWarning, match="not whole numbers"):
        sg.pwe("Surv(t, 1 - e) ~ 1", people, freq_weights="w").fit()
