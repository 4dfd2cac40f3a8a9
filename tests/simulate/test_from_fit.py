"""Refits to data simulated from a fit recover its parameters and its number of events."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survglm as sg
from survglm._report.results import fit_of
from survglm.simulate import from_fit

LATE = "Surv(entry, age, status) ~ "
X = {"covariates": {"x": 0.5}, "hazard_ratios": {"x": 2}}
TRUNCATED = {"born": (1900, 1950), "observed": (1950, 2000)}


def recovers(fit, data, refit=None):
    first = fit(data)
    before = data.copy()
    new = from_fit(first, seed=5)
    pd.testing.assert_frame_equal(data, before)
    second = (refit or fit)(new)
    assert first.converged and second.converged
    z = ((second.params - first.params) / first.bse).dropna()
    assert len(z) and z.abs().max() < 3.5, z
    events = fit_of(first).account.events
    assert abs(fit_of(second).account.events - events) < 3.5 * np.sqrt(events)
    return new


@pytest.fixture(scope="module")
def people():
    return sg.simulate.cohort(3000, [40], [0.004, 0.012], **X, **TRUNCATED, seed=1)


def pwe(terms="C(interval) + x", response=LATE, cuts=(40,), **options):
    return lambda data: sg.pwe(response + terms, data, list(cuts), **options).fit()


def test_late_entry_and_censoring_are_kept(people):
    new = recovers(pwe(), people)
    assert new.columns.tolist() == people.columns.tolist()
    pd.testing.assert_frame_equal(new[["x", "born", "entry"]], people[["x", "born", "entry"]])
    both = (new["status"] == 0) & (people["status"] == 0)
    assert (new["age"][both] == people["age"][both]).all()


def test_seed(people):
    fit = pwe()(people)
    assert from_fit(fit, 1).equals(from_fit(fit, np.random.default_rng(1)))
    assert not from_fit(fit, 1).equals(from_fit(fit, 2))


@pytest.mark.parametrize("codes", [[0, 7, -1], ["censored", "heart", "lung"]])
def test_causes(people, codes):
    cause = people["status"] * np.where(np.arange(len(people)) % 3, 1, 2)
    data = people.assign(status=np.array(codes)[cause])
    new = recovers(pwe("C(interval) + cause*x", causes=codes[1:]), data)
    assert set(new["status"]) == set(codes)


def test_second_scale_with_no_rate_before_entry(people):
    data = people[
        (people["status"] == 0) | (people["born"] + people["age"] > 1975) | (people.index % 4 == 0)
    ]
    scales = {"year": sg.Scale("born", cuts=[1940, 1975])}
    recovers(pwe("C(interval) + C(year) + x", scales=scales), data)


def test_offset(people):
    recovers(pwe("C(interval) + offset(z)"), people.assign(z=people["x"] * np.log(2) + 1))


def test_window_with_an_interval_before_it(people):
    new = recovers(pwe(cuts=[20, 60], window=(30, 80)), people)
    assert new["entry"].min() == 30 and new["age"].max() == 80


def test_window_does_not_rewrite_a_covariate(people):
    fit = pwe("entry", cuts=[], window=(30, 80))
    new = recovers(fit, people, pwe("entry", "Surv(sim_entry, sim_exit, sim_status) ~ ", []))
    assert new["entry"].min() < 30 and "status" not in new


def test_expression_as_event(people):
    refit = pwe(response="Surv(sim_entry, sim_exit, sim_status) ~ ")
    assert "status" not in recovers(pwe(response="Surv(entry, age, status > 0) ~ "), people, refit)


def episodes(people):
    """Split at 50, leave out the ages from 50 to 55, and shuffle."""
    people = people.assign(id=people.index)
    young = people[people["entry"] < 50].assign(
        status=lambda d: d["status"] * (d["age"] <= 50), age=lambda d: d["age"].clip(upper=50)
    )
    old = people[people["age"] > 55].assign(entry=lambda d: d["entry"].clip(lower=55))
    return pd.concat([young, old], ignore_index=True).sample(frac=1, random_state=1)


def test_weighted_episodes(people):
    data = episodes(people).assign(w=lambda d: 1 + d["id"] % 3)
    new = recovers(pwe(id="id", freq_weights="w"), data)
    assert new["id"].nunique() == data.drop_duplicates("id")["w"].sum() and (new["w"] == 1).all()
    assert not new.groupby("id")["status"].shift().any()


def test_censoring_curve_that_reaches_zero_before_most_enter(people):
    data = people[people["entry"] > 1].reset_index(drop=True)
    data.loc[0, ["entry", "age", "status"]] = 0, 0.5, 0
    new = recovers(pwe(), data)
    assert (new["age"] > data["age"])[data["status"] == 1].mean() > 0.5


@pytest.mark.parametrize("baseline", ["weibull", "normal"])
def test_cure_with_covariates(baseline):
    onset = stats.weibull_min(4, scale=50) if baseline == "weibull" else stats.norm(45, 12)
    data = sg.simulate.cure(
        2500, 0.4, onset, covariates={"x": 0.5}, odds_ratios={"x": 3}, **TRUNCATED, seed=2
    )
    recovers(lambda d: sg.cure(LATE + "x", d, "~ x", baseline).fit(), data)


def test_cure_with_vast_cumulative_hazards():
    data = sg.simulate.cure(1500, 0.5, {"alpha": 1e-4, "beta": 0.5}, censoring=(10, 120), seed=2)
    recovers(lambda d: sg.cure(LATE + "1", d, baseline="gompertz", id="id").fit(), episodes(data))


@pytest.mark.parametrize("closed", ["right", "left"])
@pytest.mark.parametrize("terms", ["C(interval)", "interval_start"])
def test_cure_with_piecewise_tail(terms, closed):
    onset = {"cuts": [30], "rates": [0.02, 0.2]}
    data = sg.simulate.cure(2000, 0.5, onset, **TRUNCATED, seed=3)
    data = data[(data["status"] == 0) | (data["age"] < 55)]

    def fit(d):
        return sg.cure(LATE + terms, d, baseline="piecewise", cuts=[30, 55], closed=closed).fit()

    assert recovers(fit, data).query("status == 1")["age"].max() <= 55


@pytest.mark.parametrize("frailty", ["gamma", "lognormal", "inverse-gaussian", "positive-stable"])
def test_truncated_shared_frailty(frailty):
    strength = {"tau": 0.3} if frailty == "positive-stable" else {"variance": 1}
    onset = stats.weibull_min(2, scale=60)
    data = sg.simulate.shared_frailty(1500, 3, onset, frailty, **strength, **X, **TRUNCATED, seed=4)
    recovers(lambda d: sg.shared_frailty(LATE + "x", d, "family", frailty, "weibull").fit(), data)


def test_piecewise_shared_frailty_with_weights_offset_and_scale():
    data = sg.simulate.shared_frailty(
        300,
        4,
        stats.expon(scale=90),
        variance=1,
        **X,
        born=(1900, 1950),
        observed=(None, 2000),
        seed=4,
    )
    data = data.assign(z=data["x"] * np.log(2), w=2, born=data["born"].round())
    options = {"cuts": [40], "freq_weights": "w", "scales": {"year": sg.Scale("born", cuts=[1960])}}
    formula = LATE + "C(interval) + C(year) + offset(z)"
    recovers(lambda d: sg.shared_frailty(formula, d, "family", **options).fit(), data)


@pytest.mark.parametrize(
    "options",
    [
        {"zygosity": "zyg"},
        {"zygosity": "zyg", "marginal": True, "genetics": "AE"},
        {"shared": True},
        {"zygosity": "zyg", "copula": "frank"},
        {"zygosity": "zyg", "copula": "positive-stable"},
        {"baseline": "piecewise", "cuts": [60], "marginal": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*fits the pooled curve")  # only the conditional is Gompertz
def test_pairs_with_lone_twins_and_weights(options):
    rho = {"MZ": 0.8, "DZ": 0.3}
    onset = {"alpha": 1e-4, "beta": 0.1}
    data = sg.simulate.twins_cure(
        {"MZ": 500, "DZ": 500}, onset=onset, sigma=1.2, rho=rho, susceptible=1, **X, seed=6
    )
    data = data.assign(w=1 + data["pair"] % 2).sample(frac=0.9, random_state=1)
    formula = LATE + ("C(interval) + x" if "cuts" in options else "x")
    recovers(
        lambda d: sg.correlated_frailty(formula, d, "pair", freq_weights="w", **options).fit(), data
    )


@pytest.mark.parametrize(("cure", "phi11"), [("independent", None), ("dependent", 0.5)])
def test_pairs_with_cure(cure, phi11):
    data = sg.simulate.twins_cure(
        1200,
        onset={"alpha": 1e-3, "beta": 0.12},
        sigma=0.7,
        susceptible=0.6,
        phi11=phi11,
        **TRUNCATED,
        seed=7,
    )
    recovers(lambda d: sg.correlated_frailty(LATE + "1", d, "pair", cure=cure).fit(), data)


def test_competing_pairs():
    onset = [{"alpha": 1e-4, "beta": 0.09}, {"alpha": 1e-3, "beta": 0.05}]
    data = sg.simulate.twins_competing(1500, onset=onset, rho1=0.5, rho2=0.3, rho=0.3, seed=8)
    recovers(lambda d: sg.competing_frailty(LATE + "1", d, "pair", baseline="gompertz").fit(), data)


@pytest.mark.parametrize(
    ("options", "fixed", "tau"),
    [
        ({"copula": "frank"}, {"theta": -5}, -0.4567),
        ({"copula": "frank"}, {"theta": 80}, 1 - 4 / 80 * (1 - np.pi**2 / 6 / 80)),
        ({"copula": "positive-stable"}, {"tau": 0.6}, 0.6),
        ({"shared": True, "marginal": True}, {"sigma": 2}, 4 / 6),
    ],
)
def test_kendalls_tau_of_the_copulas(options, fixed, tau):
    data = sg.simulate.cohort(3000, rates=1, seed=1).assign(pair=np.arange(3000) // 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SurvglmWarning)
        model = sg.correlated_frailty(LATE + "1", data, "pair", baseline="exponential", **options)
        fit = model.fit(fixed={"Intercept": 0, **fixed})
    ages = from_fit(fit, 1)["age"].to_numpy().reshape(-1, 2)
    assert stats.kendalltau(*ages.T)[0] == pytest.approx(tau, abs=0.04)
    assert stats.kstest(ages[:, 1], "expon").pvalue > 0.001


def test_refusals(people):
    table = sg.exposure_table(LATE + "x", people, cuts=[40])
    for result in (None, sg.pwe("d ~ x", table).fit(), sg.cox(LATE + "x", people).fit()):
        with pytest.raises(sg.ArgumentError, match="fitted to people"):
            from_fit(result)
    with pytest.raises(sg.DataError, match="whole"):
        from_fit(pwe(freq_weights="w")(people.assign(w=np.where(people["status"], 2, 2.5))))
    with pytest.raises(sg.DataError, match="overwrite"):
        from_fit(pwe()(people.assign(sim_exit=1)))
    recurrent = {"id": [1, 1, 2], "entry": [0, 2, 0], "age": [2, 5, 4], "status": [1, 1, 0]}
    with pytest.raises(sg.ArgumentError, match="first events"):
        from_fit(pwe("1", cuts=[], id="id")(recurrent))
    with pytest.raises(sg.ArgumentError, match="seed"):
        from_fit(pwe()(people), "a")
