"""Parametric and cure models of the excess hazard over a population's."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import real

ANSWERS = json.loads((Path(__file__).parents[1] / "r" / "net_cure.json").read_text())
LATE = "Surv(entry, t, status) ~ node4 + x"
MODELS = {
    "weibull": (sg.parametric, LATE, {}),
    "spline": (sg.parametric, LATE, {"baseline": "spline"}),
    "weibull_cure": (sg.cure, LATE, {"susceptible": "~ node4"}),
    "lognormal_cure": (sg.cure, LATE, {"baseline": "lognormal", "shape": "~ node4"}),
    "piecewise_cure": (sg.cure, LATE + " + C(interval)", {"baseline": "piecewise", "cuts": [1]}),
}


@pytest.fixture(scope="module")
def colon():
    d = real("survival/colon").query("etype == 2").reset_index(drop=True)
    d = d.assign(t=d.time / 365.25, x=(d.age - 60) / 10, w=1 + d.id % 3, none=0.0)
    return d.assign(b=np.exp(-9.6 + 0.09 * (d.age + d.t)), entry=(d.id % 4 == 0) * d.t / 3)


@pytest.fixture(scope="module")
def mgus():
    us = sg.Population(sg.datasets.load("us_death_rates"), scales={"age": "age", "year": "dxyr"})
    return real("survival/mgus2").assign(t=lambda d: d.futime / 12), us


def made(name, data, **options):
    make, formula, own = MODELS[name]
    return make(formula, data, **own, **options)


def register(n, seed, share=0.4):
    """Simulate a population hazard of 0.05, and a Weibull excess in a share of the people."""
    rng = np.random.default_rng(seed)
    excess = np.where(rng.uniform(size=n) < share, 2 * rng.weibull(1.5, n), np.inf)
    death, seen = np.minimum(excess, rng.exponential(20, n)), rng.uniform(8, 15, n)
    return pd.DataFrame({"t": np.minimum(death, seen), "died": 1 * (death < seen), "b": 0.05})


def differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + e) - function(point - e) for e in steps]).T / 2e-6


@pytest.mark.parametrize("name", MODELS)
def test_against_direct_maximisation_in_r(colon, name):
    fit, theirs = made(name, colon, background="b", freq_weights="w").fit(), ANSWERS[name]
    assert fit.converged
    assert_allclose(fit.llf, theirs["llf"], atol=1e-6, rtol=0)
    assert_allclose(fit.params, theirs["params"], atol=1e-4)
    assert_allclose(fit.bse, theirs["se"], rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_scores_and_episodes(colon, name):
    middle = (colon.entry + colon.t) / 2
    split = pd.concat([colon.assign(entry=middle), colon.assign(t=middle, status=0, b=colon.b / 2)])
    whole, model = made(name, colon, background="b"), made(name, split, background="b", id="id")
    point = np.array(ANSWERS[name]["params"]) * 0.995
    assert_allclose(model.loglikeobs(point), whole.loglikeobs(point), atol=1e-10)
    assert_allclose(model.score_obs(point), differences(model.loglikeobs, point), atol=1e-5)


@pytest.mark.parametrize("name", ["spline", "weibull_cure"])
def test_a_background_of_0_changes_nothing(colon, name):
    plain, excess = made(name, colon).fit(), made(name, colon, background="none").fit()
    assert_allclose([excess.llf, *excess.params], [plain.llf, *plain.params], atol=1e-5)


def test_piecewise_reference_and_exponential_as_pwe(mgus):
    people, us = mgus
    formula = "Surv(t, death) ~ sex + I(age - 70)"
    options = {"baseline": "piecewise", "cuts": [1, 5, 10], "background": us}
    fit = sg.parametric(formula + " + C(interval)", people, **options).fit()
    assert_allclose(fit.params.iloc[1:3], [0.28441, 0.017046], rtol=1e-4)
    assert_allclose(fit.bse.iloc[1:3], [0.16902, 0.007209], rtol=1e-4)
    constant = sg.parametric(formula, people, "exponential", background=us).fit()
    table = sg.pwe(formula, people, background=us).fit()
    assert_allclose([constant.llf, *constant.params], [table.llf, *table.params], atol=1e-5)
    assert_allclose(constant.bse, table.bse, rtol=1e-4)


def test_exponential_on_paper():
    people = {"t": [1, 2, 3, 4], "died": [1, 1, 1, 0], "b": 0.1}
    with pytest.warns(sg.EstimabilityWarning, match="no clear excess"):
        fit = sg.parametric("Surv(t, died) ~ 1", people, "exponential", background="b").fit()
    assert_allclose(np.exp(fit.params), 3 / 10 - 0.1, rtol=1e-6)
    assert_allclose(fit.predict(times=[4])["estimate"], np.exp(-0.8), rtol=1e-6)
    with pytest.raises(sg.SurvglmError, match="only at exit"):
        fit.residuals("martingale")


def test_a_simulated_cure_fraction_is_recovered_in_batches(tmp_path):
    people = register(20_000, 1)
    fit = sg.cure("Surv(t, died) ~ 1", people, background="b").fit()
    truth = [-1.5 * np.log(2), 1.5, 0.4]
    assert (np.abs(fit.params - truth) < 3 * fit.bse).all()
    assert fit.bse["susceptible"] < 0.006
    fit.save(tmp_path / "fit.sg", remove_data=True)
    loaded = sg.load(tmp_path / "fit.sg")
    assert_allclose(loaded.predict(times=[14])["estimate"], 1 - fit.params["susceptible"], 1e-6)
    text = str(loaded.summary())
    assert "excess hazard" in text
    assert f"{1 - fit.params['susceptible']:.4f}" in text.split("Cure fraction")[1].split("\n")[0]


def test_a_spline_may_dip_below_the_background():
    people = register(1500, 2).assign(b=0.06)
    model = sg.parametric("Surv(t, died) ~ 1", people, "spline", df=4, background="b")
    with pytest.warns(sg.EstimabilityWarning, match="hazard is negative"):
        fit = model.fit()
    assert fit.converged
    point = fit.params.to_numpy()
    assert_allclose(model.score_obs(point), differences(model.loglikeobs, point), atol=1e-5)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "piecewise"])
def test_a_group_without_excess_is_infinite(baseline):
    ill = register(300, 3, share=1.0).assign(g="a")
    both = pd.concat([ill, register(300, 4, share=0.0).assign(g="b", b=0.1)], ignore_index=True)
    options = {"baseline": baseline, "background": "b"}
    options |= {"cuts": []} if baseline == "piecewise" else {}
    with pytest.warns(sg.EstimabilityWarning, match="no more deaths than the background"):
        fit = sg.parametric("Surv(t, died) ~ g", both, **options).fit()
    alone = sg.parametric("Surv(t, died) ~ 1", ill, **options).fit()
    assert fit.converged
    assert fit.params["g[T.b]"] == (np.inf if baseline == "lognormal" else -np.inf)
    assert_allclose(fit.params.drop("g[T.b]"), alone.params, rtol=1e-5)
    assert_allclose(fit.bse.drop("g[T.b]"), alone.bse, rtol=1e-4)
    assert fit.predict({"g": ["b"]}, [5])["estimate"].item() == 1


@pytest.mark.parametrize("make", [sg.parametric, sg.cure])
def test_no_excess_at_all_is_explained(make):
    people = register(200, 5, share=0.0).assign(b=0.5)
    with pytest.raises(sg.DataError, match="no faster than the background"):
        make("Surv(t, died) ~ 1", people, baseline="exponential", background="b").fit()


def test_an_excess_that_never_ends_identifies_no_cure(mgus):
    people, us = mgus
    with pytest.warns(sg.EstimabilityWarning, match="not identified"):
        sg.cure("Surv(t, death) ~ 1", people, background=us).fit()


def test_the_susceptible_whom_no_excess_reaches_are_not_told_from_the_cured():
    well = register(300, 4, share=0.0).assign(g="b", b=0.1)
    both = pd.concat([register(600, 3).assign(g="a"), well], ignore_index=True)
    with pytest.warns(sg.EstimabilityWarning) as caught:
        fit = sg.cure("Surv(t, died) ~ g", both, background="b").fit()
    assert any("spares 100% of the susceptible" in str(each.message) for each in caught)
    with pytest.warns(sg.EstimabilityWarning, match="not identified"):
        fit.lifetime_risk()


def test_refits_keep_the_background(mgus):
    people, us = mgus
    people = people.assign(dxyr=people.dxyr.mask(people.index < 3))
    small, large = (
        sg.parametric(f"Surv(t, death) ~ {terms}", people, background=us).fit()
        for terms in ("1", "sex")
    )
    assert "missing dxyr" in str(large.summary())
    assert_allclose(pickle.loads(pickle.dumps(large)).anova()["llf"], [small.llf, large.llf])
    limit = large.conf_int(method="profile").loc["sex[T.M]", 1]
    assert_allclose(2 * (large.llf - large.model.fit(fixed={"sex[T.M]": limit}).llf), 3.8415, 1e-3)
    table = sg.compare_baselines(
        "Surv(t, death) ~ sex", people, "weibull", cure=False, background=us
    )
    assert_allclose(table["llf"], large.llf)
    assert abs(large.residuals("martingale").sum()) < 3 * np.sqrt(people.death.sum())
    with pytest.raises(sg.DataError, match="different backgrounds"):
        sg.anova(sg.parametric("Surv(t, death) ~ 1", people.iloc[3:]).fit(), large)


def test_refusals():
    people = register(100, 6).assign(left=lambda d: d.t / 2, pair=np.arange(100) // 2)
    with pytest.raises(sg.DataError, match="time of each death"):
        sg.parametric("Surv(left, t, type='interval2') ~ 1", people, background="b")
    with pytest.raises(sg.DataError, match="time of each death"):
        sg.cure("Surv(t, died) ~ 1", people, onset_unknown="died", background="b")
    with pytest.raises(sg.ArgumentError, match="two-stage"):
        sg.cure("Surv(t, died) ~ 1", people, background="b").fit(method="two-stage")
    with pytest.raises(sg.ArgumentError, match=r"sg\.parametric, sg\.cure"):
        sg.shared_frailty("Surv(t, died) ~ 1", people, groups="pair", background="b")
    with pytest.raises(sg.ArgumentError, match="called background="):
        sg.parametric("Surv(t, died) ~ 1", people, bhazard="b")
    with pytest.raises(sg.ArgumentError, match=r"(?i)population|background|excess"):
        sg.simulate.from_fit(sg.cure("Surv(t, died) ~ 1", people, background="b").fit())
