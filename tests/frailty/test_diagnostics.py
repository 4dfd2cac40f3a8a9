"""Pair fits say when a peak, tied times or the baseline make their estimates doubtful."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survglm as sg
from tests.data import real
from tests.frailty import twins

AGES = "Surv(entry, age, status) ~ 1"


def test_a_higher_peak_of_a_conditional_model_is_named():
    model = sg.correlated_frailty("Surv(age, death) ~ gender", real("KMsurv/twins"), "id")
    with pytest.warns(sg.EstimabilityWarning, match="several peaks.*higher at sigma") as caught:
        result = model.fit()
    assert result.llf == pytest.approx(-39.337, abs=1e-3)
    assert float(str(caught[0].message).split("llf = ")[1].split()[0]) > -36.776


def test_ties_in_whole_years_are_counted():
    d = sg.simulate.twins_cure(400, susceptible=1, marginal=True, born=(1900, 1910), seed=1)
    sg.correlated_frailty(AGES, d, "pair", marginal=True).fit()
    d = d.assign(age=np.ceil(d.age), entry=np.floor(d.entry), n=2)
    both = d[d.status == 1].groupby("pair").age.agg(["size", "nunique"]).query("size == 2")
    counts = f"tied in {2 * (both['nunique'] == 1).sum()} of the {2 * len(both)} pairs"
    with pytest.warns(sg.EstimabilityWarning, match=counts):
        sg.correlated_frailty(AGES, d, "pair", marginal=True, freq_weights="n").fit()


def test_a_wrong_baseline_is_pointed_out_and_the_right_one_is_not():
    d = twins.pairs(400)
    sg.correlated_frailty("Surv(t, e) ~ x", d, "pair", baseline="exponential").fit()
    wrong = sg.correlated_frailty("Surv(t, e) ~ x", d, "pair", None, "exponential", True)
    with pytest.warns(sg.InferenceWarning, match="exponential baseline fits the pooled curve"):
        assert "pooled curve" in " ".join(str(wrong.fit().summary()).split())


def test_expected_events_follow_the_joint_survival_function():
    d = twins.pairs(40)
    model = sg.correlated_frailty(
        "Surv(entry, t, e) ~ x", d, "pair", baseline="exponential", freq_weights="w"
    )
    joint, rate = twins.gamma(1.2, 0.6, False), np.exp(-1 + 0.5 * d.x.to_numpy())
    cotwin = (rate * d.entry.to_numpy()).reshape(-1, 2)[:, ::-1].ravel()
    logs = [np.log(joint(rate * np.clip(end, d.entry, d.t), cotwin)) @ d.w for end in (0, 2, 10)]
    found = model._likelihood.expected(np.array([-1, 0.5, 1.2, 0.6]), np.array([2.0, 10.0]))
    np.testing.assert_allclose(found, [-np.diff(logs)], rtol=1e-9)


@pytest.fixture(scope="module")
def mixed_sexes():
    d = twins.pairs(60)
    sex = np.where(d.zyg == "MZ", d.pair // 2 % 2, d.index % 2)
    return d.assign(sex=pd.Series(sex).map({0: "F", 1: "M"}), zyg=d.zyg.replace("DZ", "OS"))


def test_opposite_sex_twins_have_their_own_covariates(mixed_sexes):
    model = sg.correlated_frailty("Surv(t, e) ~ sex", mixed_sexes, "pair", "zyg", "exponential")
    values = [-1, 0.9, 1.2, 0.8, 0.4]
    result = model.fit(fixed=dict(zip(model.exog_names, values, strict=True)))
    hazard = {"F": 2 * np.exp(-1), "M": 2 * np.exp(-0.1)}

    def casewise(sex, other, kind):
        joint = twins.gamma(1.2, {"MZ": 0.8, "OS": 0.4}[kind], False)
        a, b = hazard[sex], hazard[other]
        return (1 - joint(a, 0) - joint(0, b) + joint(a, b)) / (1 - joint(0, b))

    table = result.concordance(times=[2])
    assert table["cotwin_sex"].tolist() == ["F", "M", "M", "F"]
    wanted = list(map(casewise, table["sex"], table["cotwin_sex"], table["zygosity"]))
    np.testing.assert_allclose(table["estimate"], wanted)
    given = result.concordance({"sex": ["F"]}, [2], cotwin={"sex": ["M"]})
    np.testing.assert_allclose(given["estimate"], [casewise("F", "M", k) for k in ("MZ", "OS")])
    default, told = (
        result.cotwin_risk(1, {"sex": ["F"]}, [2], cotwin=cotwin).query("zygosity == 'OS'")
        for cotwin in (None, {"sex": ["M"]})
    )
    np.testing.assert_allclose(default["estimate"], told["estimate"])


def test_both_twins_agree_on_the_chance_of_two_events_of_one_cause(mixed_sexes):
    model = sg.competing_frailty(
        "Surv(t, cause) ~ sex", mixed_sexes, "pair", "zyg", baseline="exponential"
    )
    values = [-2, 0.9, -2, -0.5, 1, 1, 0.6, 0.3, 0.2, 0.1, 0.2]
    result = model.fit(fixed=dict(zip(model.exog_names, values, strict=True)))
    shares = result.concordance(times=[2]).query("zygosity == 'OS'")["estimate"].to_numpy()
    risks = result.predict(times=[2], which="risk")["estimate"].to_numpy()
    np.testing.assert_allclose(shares[:2] * risks[2:], shares[2:] * risks[:2], rtol=1e-4)
    assert shares[2] > 1.3 * shares[0]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.01, 9.9), max_size=4))
def test_expected_events_do_not_depend_on_the_bands(cuts):
    model = sg.correlated_frailty(
        "Surv(entry, t, e) ~ 1", twins.pairs(10), "pair", cure="dependent"
    )
    parted, whole = (
        model._likelihood.expected(model._likelihood.starts()[0], np.array([*sorted(ends), 10.0]))
        for ends in (cuts, [])
    )
    assert (parted >= 0).all()
    assert parted.sum() == pytest.approx(whole.sum())
