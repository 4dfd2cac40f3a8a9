"""The excess hazard in pwe: on paper, against R, and by identities."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import survglm as sg
from survglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    EstimabilityWarning,
    SurvglmError,
)
from tests.data import real

R = json.loads((Path(__file__).parents[1] / "r" / "excess.json").read_text())
FORMULA, CUTS = "Surv(years, death) ~ C(interval) + sex + I(age - 70)", [1, 5, 10]


@pytest.fixture(scope="module")
def patients():
    m = real("survival/mgus2")
    years = m["futime"] / 12
    return m.assign(years=years, b=0.025 * np.exp(0.085 * (m["age"] + years - 70)), zero=0.0)


@pytest.fixture(scope="module")
def us():
    return sg.Population(sg.datasets.load("us_death_rates"), scales={"age": "age", "year": "dxyr"})


@pytest.fixture(scope="module")
def fit(patients, us):
    return sg.pwe(FORMULA, patients, CUTS, background=us).fit()


def simulated(n=1200, excess=(0.1, 0.15, 0.2)):
    rng = np.random.default_rng(3)
    x, g, centre = rng.normal(size=n), rng.integers(0, 3, n), rng.integers(0, 60, n)
    b = np.array([0.03, 0.05, 0.07])[g]
    h = np.array(excess)[g] * np.exp(0.6 * np.sin(2 * x) + rng.normal(0, 0.5, 60)[centre])
    t = rng.exponential(1 / (b + h))
    columns = {"t": t.clip(max=6), "d": 1 * (t < 6), "x": x, "g": g, "centre": centre, "b": b}
    return pd.DataFrame(columns).assign(zero=0.0, region=centre // 2 + g)


def test_one_rate_is_the_excess_deaths_over_the_exposure():
    table = {"d": [30], "exposure": [200.0], "expected": [10.0], "rate": [0.05]}
    for column in ("expected", "rate"):
        result = sg.pwe("d ~ 1", table, background=column).fit()
        assert_allclose(np.exp(result.params), 20 / 200)
        assert_allclose(result.bse, np.sqrt(30) / 20)
        assert_allclose(result.llf, 30 * np.log(0.15) - 20)
        assert_allclose(result.predict(times=[2])["estimate"], np.exp(-0.2))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 60)), min_size=2, max_size=5))
def test_free_rates_are_the_excess_or_zero(cells):
    table = pd.DataFrame(cells, columns=["d", "expected"]).assign(exposure=100.0).reset_index()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimabilityWarning)
        result = sg.pwe("d ~ C(index)", table, background="expected").fit()
    assert result.converged
    assert_allclose(result.residuals()["fitted"], table[["d", "expected"]].max(axis=1), rtol=1e-7)
    assert np.isfinite(result.params).all() == (table["d"] > table["expected"]).all()


def test_mgus2_against_the_us_population(fit):
    assert_allclose(fit.params.iloc[-2:], [0.28441, 0.017046], rtol=5e-5)
    assert_allclose(fit.bse.iloc[-2:], [0.16902, 0.007209], rtol=1e-4)


def test_late_entry_weights_offsets_and_clusters_match_r(patients):
    ids, known = patients["id"], R["people"]
    people = patients.assign(start=patients["years"] / 4 * (ids % 3 == 0), w=1 + ids % 2)
    formula = FORMULA.replace("Surv(", "Surv(start, ") + " + offset(0.1 * (id % 4))"
    model = sg.pwe(formula, people, CUTS, background="b", freq_weights="w")
    result = model.fit()
    assert_allclose(result.params, known["params"], atol=2e-6)
    assert_allclose(result.llf, known["llf"], rtol=1e-11)
    assert_allclose(result.bse, known["bse"], rtol=1e-5)
    clustered = model.fit(cov_type="cluster", groups="dxyr")
    assert_allclose(clustered.bse, known["clustered"], rtol=1e-5)
    limits = result.hazard_ratios(method="profile").loc["sex[T.M]", ["lower", "upper"]]
    assert_allclose(np.log(limits), known["male_profile"], atol=1e-5)


def test_a_table_matches_a_glm_with_the_excess_link():
    known = R["table"]
    cells = pd.DataFrame(known["cells"]).rename(columns={"expected": "d_star"})
    result = sg.pwe("d ~ C(k) + sex + offset(log(y))", cells, background="d_star").fit()
    assert_allclose(result.params, known["params"], atol=1e-6)
    assert_allclose(result.residuals()["fitted"], known["fitted"], rtol=1e-6)
    found = [result.deviance, result.null_deviance, result.pearson_chi2]
    assert_allclose(found, [known[k] for k in ("deviance", "null_deviance", "pearson")], rtol=1e-6)


def test_people_and_every_kind_of_table_agree(patients):
    rates = pd.DataFrame({"sex": ["F", "M"] * 3, "attained": [0, 0, 70, 70, 80, 80]})
    rates["rate"] = [0.01, 0.012, 0.03, 0.04, 0.08, 0.1]
    rates["attained_stop"] = [70, 70, 80, 80, np.inf, np.inf]
    population = sg.Population(rates.drop(columns="attained_stop"), scales={"attained": "age"})
    scales = {"attained": sg.Scale("age", [70, 80])}
    terms = " ~ C(interval) + sex + I(attained_start >= 80)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        people = sg.pwe(
            "Surv(years, death)" + terms, patients, CUTS, scales=scales, background=population
        ).fit()
    table = sg.exposure_table("Surv(years, death) ~ sex", patients, CUTS, scales=scales)
    table = sg.expected_events(table, rates).eval("hazard = expected / exposure")
    for background in (population, "expected", "hazard"):
        result = sg.pwe("d" + terms, table, background=background).fit()
        assert_allclose(result.params, people.params, atol=1e-8)
        assert_allclose(result.llf, people.llf)


def test_episodes_change_nothing(patients, us, fit):
    half = patients["years"] / 2
    rows = pd.concat([patients.assign(start=0, years=half, death=0), patients.assign(start=half)])
    formula = FORMULA.replace("Surv(", "Surv(start, ")
    result = sg.pwe(formula, rows, CUTS, id="id", background=us).fit()
    assert_allclose(result.params, fit.params, atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "sp", "tolerance"),
    [
        ("C(interval) + x + x:log(interval_mid)", None, 1e-9),
        ("s(interval_mid, k=4) + s(x)", [30, 5], 1e-6),
        ("s(x)", None, 2e-3),  # REML stops within 0.001 degrees of freedom
        ("(1|centre)", None, 2e-3),
    ],
)
def test_no_background_is_the_plain_fit(terms, sp, tolerance):
    cuts = [0.5, 1, 2, 3, 4] if "interval" in terms else None
    plain, excess = (
        sg.pwe(f"Surv(t, d) ~ {terms}", simulated(), cuts, background=background).fit(
            cov_type="cluster", groups="region", sp=sp
        )
        for background in (None, "zero")
    )
    assert_allclose(excess.params, plain.params, atol=tolerance)
    assert_allclose(excess.bse, plain.bse, rtol=tolerance)


def test_derivatives_match_differences():
    formula = "Surv(t, d) ~ C(interval) + x + x:log(interval_mid) + offset(g / 5)"
    objective = sg.pwe(formula, simulated(300), [1, 3], background="b")._objective()
    theta, root = np.array([-2, 0.2, -0.1, 0.3, 0.1]), np.tril(np.ones((5, 5)))

    def slope(function):
        return (
            np.array([function(theta + h) - function(theta - h) for h in 1e-5 * np.eye(5)]) / 2e-5
        )

    _, score, information = objective.derivatives(theta)
    assert_allclose(score, slope(lambda p: objective.value(p)[0]), rtol=1e-6)
    assert_allclose(information, -slope(lambda p: objective.value(p)[1]), rtol=1e-6, atol=1e-7)
    traces = slope(lambda p: np.trace(root.T @ objective.information(p) @ root))
    assert_allclose(objective.information_slope(theta, root), traces, rtol=1e-6)


def test_a_random_effect_maximises_laplaces_criterion():
    people = simulated()
    design = np.column_stack([np.ones(len(people)), np.eye(60)[people["centre"]]])
    d, t, b = (people[name].to_numpy() for name in "dtb")

    def laplace(log_sp):
        point, penalty = np.append(-2.0, np.zeros(60)), np.append(0.0, np.full(60, np.exp(log_sp)))
        for _ in range(12):
            h = np.exp(design @ point)
            curvature = (design.T * (t * h - d * b * h / (b + h) ** 2)) @ design + np.diag(penalty)
            score = (d * h / (b + h) - t * h) @ design - penalty * point
            point = point + np.linalg.solve(curvature, score)
        value = d @ np.log(b + h) - t @ h - penalty @ point**2 / 2
        return value + 30 * log_sp - np.linalg.slogdet(curvature)[1] / 2, point, curvature

    best = optimize.minimize_scalar(lambda s: -laplace(s)[0], bounds=(0.5, 4), method="bounded").x
    _, point, curvature = laplace(best)
    result = sg.pwe("Surv(t, d) ~ (1|centre)", people, background="b").fit()
    assert_allclose(result.estimates()["estimate"].iloc[[0, 1]], [point[0], np.exp(-best)], 2e-3)
    assert_allclose(result.bse.iloc[0] ** 2, np.linalg.inv(curvature)[0, 0], rtol=2e-3)


def test_effects_without_columns_equal_those_with(monkeypatch):
    def fitted():
        model = sg.pwe("Surv(t, d) ~ x + (1|centre) + (1|g)", simulated(), background="b")
        return model.fit(sp=[4, 9], cov_type="cluster", groups="region")

    apart = fitted()
    monkeypatch.setattr("survglm._poisson.reading.set_apart", lambda *_: [])
    columns = fitted()
    assert len(columns.params) == len(apart.params) + 60
    assert_allclose(apart.params.iloc[:2], columns.params.iloc[:2], atol=1e-7)
    assert_allclose(apart.bse.iloc[:2], columns.bse.iloc[:2], rtol=1e-6)


def test_a_group_without_excess_is_infinite_and_the_others_stand():
    table = pd.DataFrame({"g": list("abc"), "d": [30, 8, 50], "expected": 10.0, "exposure": 100})
    with pytest.warns(EstimabilityWarning, match=r"g = b \(8 observed against 10.0 expected"):
        result = sg.pwe("d ~ g", table, background="expected").fit()
    assert result.converged
    assert_allclose(result.params, [np.log(0.2), -np.inf, np.log(2)])
    assert_allclose(result.llf, 30 * np.log(0.3) + 8 * np.log(0.1) + 50 * np.log(0.5) - 60)
    with pytest.warns(EstimabilityWarning):
        free = sg.pwe("d ~ 0 + g", table, background="expected").fit()
    upper = optimize.brentq(lambda e: 8 * np.log1p(e / 10) - e + 3.841458820694 / 2, 0, 50)
    limits = free.estimates(method="profile").iloc[1][["lower", "upper"]]
    assert_allclose(limits.astype(float), [-np.inf, np.log(upper / 100)], atol=1e-5)


def test_an_excess_that_may_be_zero_has_no_lower_profile_limit():
    result = sg.pwe("d ~ 1", {"d": [13], "exposure": [100], "rate": [0.1]}, background="rate").fit()
    upper = optimize.brentq(lambda m: 13 * np.log(m / 13) - m + 13 + 3.841458820694 / 2, 13, 50)
    limits = result.estimates(method="profile").iloc[0][["lower", "upper"]]
    assert_allclose(limits.astype(float), [-np.inf, np.log((upper - 10) / 100)], atol=1e-5)


@pytest.mark.parametrize("terms", ["x", "s(x)", "x + (1|centre)"])
def test_people_without_excess_leave_the_fit_of_the_others(terms):
    people = simulated(excess=(0.2, 0.2, 0.0))
    people.loc[people["g"] == 2, "b"] = 0.2
    with pytest.warns(EstimabilityWarning, match="explain all deaths where g = 2"):
        result = sg.pwe(f"Surv(t, d) ~ C(g) + {terms}", people, background="b").fit()
    assert result.converged
    assert result.params["C(g)[T.2]"] == -np.inf
    others = sg.pwe(f"Surv(t, d) ~ C(g) + {terms}", people.query("g < 2"), background="b").fit()
    name, tolerance = "C(g)[T.1]", 1e-8 if terms == "x" else 2e-3
    assert_allclose(result.params[name], others.params[name], atol=tolerance)


def test_people_get_the_expected_deaths_of_an_interval_without_excess():
    people = pd.DataFrame({"t": [0.5] * 10 + [2.0] + [3.0] * 20, "d": [1] * 11 + [0] * 20})
    population = sg.Population(pd.DataFrame({"age": [0, 100], "rate": 0.1}), scales={"age": 50})
    with pytest.warns(EstimabilityWarning, match=r"\(1 observed against 4.1 expected"):
        result = sg.pwe("Surv(t, d) ~ C(interval)", people, [1], background=population).fit()
    assert_allclose(result.params, [np.log(10 / 26 - 0.1), -np.inf])


def test_no_excess_at_all_is_explained():
    table = {"d": [8, 9], "expected": [10, 10], "exposure": [100, 100], "x": [0, 1]}
    with pytest.warns(EstimabilityWarning, match="no excess hazard at all.*17 observed"):
        result = sg.pwe("d ~ x", table, background="expected").fit()
    assert_allclose(result.params, [-np.inf, np.nan])
    assert_allclose(result.predict({"x": [0]}, times=[5])["estimate"], 1.0)


def test_the_output_says_excess_and_net(fit):
    text = str(fit.summary())
    for words in ("of the excess hazard", "Expected deaths", "log excess hazard", "net (relative)"):
        assert words in text
    assert "Excess hazard ratio (95% CI)" in sg.side_by_side(fit).index
    assert set(sg.tidy(fit)["background"]) == {"population rates"}
    plt = pytest.importorskip("matplotlib.pyplot")
    ax = sg.plots.survival(fit, by="sex")
    assert ax.get_ylabel() == "Net survival"
    assert not any(line.get_label().startswith("observed") for line in ax.lines)
    assert sg.plots.hazards(fit).get_ylabel().startswith("Fitted excess hazard")
    assert sg.plots.forest(fit).get_xlabel().startswith("Excess hazard ratio")
    plt.close("all")


def test_refits_keep_the_background(patients, us, fit):
    def fitted(formula, background=us):
        return sg.pwe(formula, patients, CUTS, background=background).fit()

    smaller, larger = fitted(FORMULA.replace(" + sex", "")), fitted(FORMULA + " + C(interval):sex")
    ratio = 2 * (fit.llf - smaller.llf)
    assert_allclose(fit.drop1().loc["sex", "statistic"], ratio)
    assert_allclose(sg.anova(smaller, fit)["statistic"].iloc[1], ratio)
    assert_allclose(fit.trend_test("sex", {"F": 0, "M": 1}).loc["trend", "statistic"], ratio)
    assert_allclose(fit.ph_test().loc["sex", "statistic"], 2 * (larger.llf - fit.llf))
    for other in (None, "b"):
        with pytest.raises(DataError, match="different backgrounds"):
            sg.anova(smaller, fitted(FORMULA, other))


def test_residuals_count_the_populations_deaths(patients, us, fit):
    rows = patients.head(3)
    for (_, row), total in zip(rows.iterrows(), fit.residuals("cox-snell"), strict=False):
        person, time = pd.DataFrame([row]), [row["years"]]
        survival = fit.predict(person, time)["estimate"] * us.survival(person, time)["estimate"]
        assert_allclose(total, -np.log(survival))
    assert_allclose(fit.residuals("score").sum(), 0, atol=1e-7)
    with pytest.raises(SurvglmError, match="only at exit"):
        sg.pwe(FORMULA, patients, CUTS, background="b").fit().residuals("martingale")


def test_saving(fit, tmp_path):
    for remove in (False, True):
        fit.save(tmp_path / "fit.survglm", remove_data=remove)
        loaded = sg.load(tmp_path / "fit.survglm")
        assert str(loaded.summary()) == str(fit.summary())
    assert_allclose(pickle.loads(pickle.dumps(fit)).drop1()["llf"], fit.drop1()["llf"])


def test_what_has_no_meaning_is_refused(patients, fit, tmp_path):
    for work in (fit.to_glm, fit.c_index, lambda: sg.simulate.from_fit(fit)):
        with pytest.raises(SurvglmError, match="background="):
            work()
    with pytest.raises(ArgumentError, match="ipf"):
        fit.model.fit(method="ipf")
    causes = patients.assign(cause_of=patients["death"] * (1 + patients["pstat"]))
    with pytest.raises(ArgumentError, match="competing causes"):
        sg.pwe("Surv(years, cause_of) ~ C(cause)", causes, causes=[1, 2], background="b")
    patients.to_csv(tmp_path / "people.csv")
    with pytest.raises(ArgumentError, match="in memory"):
        sg.pwe(FORMULA, tmp_path / "people.csv", CUTS, background="b")


def test_a_doubtful_background_is_recognised(patients):
    table = pd.DataFrame({"d": [30, 50], "exposure": [500, 800], "expected": [10.0, 20.0]})
    with pytest.raises(DataError, match="rename it 'expected'"):
        sg.pwe("d ~ 1", table.rename(columns={"expected": "E"}), background="E")
    with pytest.warns(DataWarning, match="rename it 'rate'"):
        sg.pwe("d ~ 1", table.assign(expected=0.02), background="expected")
    with pytest.raises(ArgumentError, match="needs person-time"):
        sg.pwe("d ~ offset(log(expected))", table, background="expected")
    with pytest.raises(DataError, match="not negative"):
        sg.pwe("d ~ 1", table.assign(expected=-1), background="expected")
    gaps = patients.assign(b=patients["b"].where(patients["id"] > 5))
    assert sg.pwe(FORMULA, gaps, CUTS, background="b").fit().nobs == len(patients) - 5
