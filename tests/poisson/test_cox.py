import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import survglm as sg
from survglm._models.cox.risk_sets import RiskSets
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "cox.json").read_text())
MODELS = {
    "lung": ("cancer", "Surv(time, status) ~ age + wt.loss + strata(sex)"),
    "veteran": ("veteran", "Surv(time, status) ~ celltype + karno + offset(age / 100)"),
    "heart": ("heart", "Surv(start, stop, event) ~ age + surgery + transplant"),
    "heart_clustered": ("heart", "Surv(start, stop, event) ~ age + transplant + strata(surgery)"),
    "eyes_clustered": ("retinopathy", "Surv(np.ceil(futime), status) ~ trt + risk"),
    "eyes_paired": ("retinopathy", "Surv(futime, status) ~ trt + strata(id)"),
}
TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


def fitted(name, ties, engine="formulaic"):
    data, formula = MODELS[name]
    options = {"cov_type": "cluster", "groups": "id"} if "clustered" in name else {}
    return sg.cox(formula, real(f"survival/{data}"), ties, engine=engine).fit(**options)


@TIES
@pytest.mark.parametrize("name", MODELS)
def test_same_as_r(name, ties, engine):
    fit, expected = fitted(name, ties, engine), R[ties][name]
    assert fit.converged
    assert fit.llf == approx(expected["llf"], abs=1e-8)
    assert_allclose(fit.params, expected["coef"], rtol=1e-7)
    assert_allclose(fit.bse, expected["se"], rtol=1e-7)
    for time, statistics in expected.get("zph", {}).items():
        assert_allclose(fit.ph_test(time).statistic, statistics, rtol=1e-6)


@pytest.mark.parametrize(
    ("ties", "llf", "age"),
    [("breslow", -580.02934, (0.0191987, 0.0096205)), ("efron", -579.88476, (0.019219, 0.0096226))],
)
def test_lung(ties, llf, age):
    fit = fitted("lung", ties)
    assert (fit.nobs, fit.llf) == approx((214, llf), abs=1e-5)
    assert (fit.params.age, fit.bse.age) == approx(age, abs=1e-7)


@TIES
def test_curves_are_those_of_survfit(ties):
    fit, expected = pickle.loads(pickle.dumps(fitted("lung", ties))), R[ties]["lung"]
    curves = fit.predict({"age": [50, 70], "wt.loss": [0, 10], "sex": [1, 2]}, [100, 365, 700])
    for column, values in expected["curve"].items():
        assert_allclose(curves[column], values, rtol=1e-7)
    assert_allclose(fit.baseline().groupby("sex").estimate.max(), expected["baseline"], rtol=1e-7)


def test_three_deaths_on_paper():
    """The likelihood is r / (2r + 1) x 1 / (r + 1), largest at r = 1 / sqrt(2)."""
    fit = sg.cox("Surv(t, e) ~ x", {"t": [1, 2, 3], "e": 1, "x": [1, 0, 1]}).fit()
    r = 0.5**0.5
    assert (fit.params.x, fit.llf) == approx((np.log(r), np.log(r / (2 * r + 1) / (r + 1))))
    later = fit.predict({"x": 0}, [2], "cumulative_hazard", given=1)
    assert later.estimate.item() == approx(1 / (r + 1))


def test_breslow_is_the_limit_of_pwe():
    people = cohort(150).assign(exit=lambda f: np.ceil(f.exit), entry=lambda f: np.floor(f.entry))
    people = people[people.exit <= 9]
    terms, options = "x + g", {"cov_type": "cluster", "groups": "family"}
    cox = sg.cox(f"Surv(entry, exit, event) ~ {terms}", people, "breslow").fit(**options)
    pwe = sg.pwe(f"Surv(entry, exit, event) ~ C(interval) + {terms}", people, range(1, 9))
    assert_allclose(cox.estimates().iloc[:, :4], pwe.fit(**options).estimates().iloc[-3:, :4])


@TIES
@given(seed=st.integers(0, 1000))
def test_weights_splitting_order_and_units_change_nothing(ties, seed):
    people = cohort(80, seed).assign(exit=lambda f: np.ceil(f.exit))
    terms, options = "x + strata(b)", {"cov_type": "cluster", "groups": "family"}
    fit = sg.cox(f"Surv(entry, exit, event) ~ {terms}", people, ties, freq_weights="w")
    repeated = people.loc[people.index.repeat(people.w)]
    pieces = sg.split("Surv(entry, exit, event)", repeated, [2, 3.3]).sample(frac=1, random_state=1)
    pieces["exit"] = pieces.interval_exit * 0.1 * np.where(pieces.w == 1, 1 + 1e-15, 1)
    other = sg.cox(f"Surv(interval_entry / 10, exit, d) ~ {terms}", pieces, ties)
    one, other = fit.fit(**options), other.fit(**options)
    assert_allclose([*one.params, *one.bse, one.llf], [*other.params, *other.bse, other.llf], 1e-7)


def test_everyone_is_at_risk_for_an_event_at_time_zero():
    with pytest.warns(sg.DataWarning):
        fit = sg.cox("Surv(t, e) ~ 1", {"t": [0, 0, 2, 3], "e": [1, 0, 1, 0]}).fit()
    assert fit.baseline().estimate.tolist() == approx([1 / 4, 1 / 4 + 1 / 2])


def test_a_coefficient_for_each_stratum(engine):
    people = cohort()
    fit = sg.cox("Surv(time, event) ~ strata(g)/x", people, engine=engine).fit()
    alone = [sg.cox("Surv(time, event) ~ x", part).fit() for _, part in people.groupby("g")]
    assert_allclose(fit.params, [part.params.x for part in alone])
    assert_allclose(np.log(fit.hazard_ratios("x").estimate), fit.params)


def test_many_strata():
    people = cohort(12_000).assign(pair=lambda f: f.index // 2)
    fit = sg.cox("Surv(time, event) ~ b + strata(pair)", people).fit()
    first = people.sort_values("time").groupby("pair").first()
    first = first[(people.groupby("pair").b.sum() == 1) & (first.event == 1)]
    assert fit.params.b == approx(np.log(first.b.sum() / (1 - first.b).sum()))


@pytest.mark.parametrize("level", "ac")
@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "groups": "family"}])
def test_level_without_events(level, options):
    people, formula = cohort(), "Surv(entry, exit, event) ~ g + x + strata(b)"
    people.loc[people.g == level, "event"] = 0
    with pytest.warns(sg.EstimabilityWarning, match=f"no event where g = {level}"):
        fit = sg.cox(formula, people).fit(**options)
    rest = sg.cox(formula, people[people.g != level]).fit(**options)
    assert fit.params["g[T.c]"] == (np.inf if level == "a" else -np.inf)
    assert (fit.llf, fit.params.x, fit.bse.x) == approx((rest.llf, rest.params.x, rest.bse.x))
    pair = {"levels": "b", "reference": "c" if level == "a" else "a"}
    assert_allclose(fit.hazard_ratios("g", **pair), rest.hazard_ratios("g", **pair))
    new = {"g": "b", "x": 0.5, "b": 1}
    assert_allclose(fit.predict(new, [4]).iloc[:, -3:], rest.predict(new, [4]).iloc[:, -3:])
    assert fit.predict(new | {"g": level}, [4]).estimate.item() == 1


def test_perfect_ordering():
    people = cohort(200).assign(x=lambda f: -f.time)
    with pytest.warns(sg.EstimabilityWarning, match="highest"):
        assert sg.cox("Surv(time, event) ~ x", people).fit().params.x == np.inf


def test_strong_but_finite_effect():
    rng = np.random.default_rng(1)
    x = rng.normal(size=500)
    fit = sg.cox("Surv(t, e) ~ x", {"t": rng.exponential(np.exp(-6 * x)), "e": 1, "x": x}).fit()
    assert fit.converged
    assert abs(fit.params.x - 6) < 3 * fit.bse.x


def test_covariate_fixed_within_strata_is_aliased():
    people, formula = cohort(), "Surv(time, event) ~ x + strata(b)"
    with pytest.warns(sg.EstimabilityWarning, match="same throughout each risk set"):
        fit = sg.cox(f"{formula} + I(b / 3)", people).fit()
    plain, new = sg.cox(formula, people).fit(), {"x": 1, "b": [0, 1]}
    assert_allclose(fit.params, [plain.params.x, np.nan])
    assert_allclose(fit.predict(new, [3]).estimate, plain.predict(new, [3]).estimate)


@given(seed=st.integers(0, 1000))
def test_highest_in_each_risk_set(seed):
    people = cohort(60, seed)
    sets = RiskSets(
        sg.cox("Surv(entry, exit, event) ~ 1", people)._data.follow.episodes, people.b.values
    )
    x = people.x.to_numpy()[sets.rows]
    members = [
        people[(people.entry < t) & (t <= people.exit) & (people.b == b)]
        for t, b in zip(sets.times, sets.stratum, strict=True)
    ]
    assert x[sets.highest(x)].tolist() == [part.x.max() for part in members]


def test_comparing_fits():
    people = cohort()
    fits = {
        terms: sg.cox(f"Surv(time, event) ~ {terms}", people).fit()
        for terms in ("1", "x", "x + g", "z + g", "x + strata(b)")
    }
    expected = sg.anova(fits["1"], fits["x"], fits["x + g"])
    assert_allclose(fits["x + g"].anova().statistic, expected.statistic)
    assert fits["x + g"].drop1().pvalue["g"] == approx(expected.pvalue.iloc[2])
    with pytest.warns(sg.InferenceWarning, match="not nested"):
        sg.anova(sg.cox("Surv(time, event) ~ z", people).fit(), fits["x + g"])
    for other in (fits["x + strata(b)"], sg.pwe("Surv(time, event) ~ x", people).fit()):
        with pytest.raises(sg.DataError, match="cannot be compared"):
            sg.anova(fits["x"], other)


def test_dates():
    people = cohort().assign(
        entry=lambda f: f.entry * 99 // 1 + 1, exit=lambda f: f.exit * 99 // 1 + 2
    )
    dated = people.assign(
        **{
            c: pd.Timestamp("2000-01-01") + pd.to_timedelta(people[c], "D")
            for c in ("entry", "exit")
        }
    )
    days, dates = (sg.cox("Surv(entry, exit, event) ~ x", d).fit() for d in (people, dated))
    by_date = dates.predict({"x": 0}, ["2001-01-01"], given="2000-01-11").estimate
    assert_allclose(by_date, days.predict({"x": 0}, [366], given=10).estimate)


def test_bad_input():
    people = cohort()
    fit = sg.cox("Surv(time, event) ~ x + strata(g)", people).fit()
    with pytest.raises(sg.DataError, match="no such stratum of 'g'.*'z'"):
        fit.predict({"x": 0, "g": "z"}, [1])
    with pytest.raises(sg.ArgumentError, match="no hazard"):
        fit.predict(which="hazard")
    with pytest.raises(sg.ArgumentError, match="ties must be"):
        sg.cox("Surv(time, event) ~ x", people, "average")
    with pytest.raises(sg.DataError, match="no events"):
        sg.cox("Surv(time, event) ~ x", people.assign(event=0))
    with pytest.raises(sg.FormulaError, match="Surv"):
        sg.cox("event ~ x", people)


def test_profile_limits_lie_on_the_contour():
    people = cohort(80)
    fit = sg.cox("Surv(time, event) ~ x + b", people).fit()
    for limit in fit.conf_int(method="profile").loc["b"]:
        held = sg.cox("Surv(time, event) ~ x + offset(k * b)", people.assign(k=limit)).fit()
        assert 2 * (fit.llf - held.llf) == approx(3.841459, abs=1e-5)
