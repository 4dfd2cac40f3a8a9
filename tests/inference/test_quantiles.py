"""Quantiles, the errors of curves, and joint tests of terms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

import survglm as sg
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "answers.json").read_text())
TERMS, LEVELS = "Surv(time, status) ~ trt + karno + age", [0.1, 0.5, 0.9]
NEW = {"trt": [1, 2], "karno": [60, 80], "age": [60, 50]}


def test_steps_against_r():
    fit = sg.cox(TERMS, real("survival/veteran")).fit()
    found = fit.quantile(LEVELS, NEW)
    assert list(found) == [*NEW, "q", "estimate", "se", "lower", "upper"]
    for ours, theirs in {"estimate": "quantile", "lower": "lower", "upper": "upper"}.items():
        assert_allclose(found[ours], np.array(R["steps"][theirs], float).ravel())
    assert_allclose(found.se, (found.upper - found.lower) / 3.919928, rtol=1e-6)
    assert_allclose(fit.quantile(LEVELS, NEW, alpha=0.2).se, found.se)
    assert_allclose(fit.predict(NEW, 100, se=True).se, R["se"], rtol=1e-6)


def test_a_step_that_lies_on_the_level_gives_the_midpoint():
    fit = sg.cox("Surv(t, e) ~ 1", {"t": [1, 3, 8, 10], "e": [1, 1, 0, 0]}).fit()
    levels = [*-np.expm1([-1 / 4, -1 / 4 - 1 / 3]), 0.3, 0.9]
    assert_allclose(fit.quantile(levels).estimate, [2, 6.5, 3, np.nan])


@pytest.mark.filterwarnings("ignore:People were observed")
@pytest.mark.parametrize("baseline", R["smooth"])
def test_smooth_curves_against_r(baseline):
    fit = sg.parametric(TERMS, real("survival/veteran"), baseline=baseline).fit()
    found, expected = fit.quantile(LEVELS, NEW), R["smooth"][baseline]
    for column in ("estimate", "se"):
        assert_allclose(found[column], np.ravel(expected[column]), rtol=1e-5)
    assert_allclose(fit.c_index().iloc[0, :2], expected["concordance"], rtol=1e-6)


def test_a_constant_rate_on_paper():
    fit = sg.pwe("Surv(t, e) ~ 1", {"t": [1, 2, 3, 14], "e": 1}).fit()
    median, spread = np.log(2) / 0.2, np.exp(1.959964 / 2)
    expected = [0.5, 2 + median, median / 2, 2 + median / spread, 2 + median * spread]
    assert_allclose(fit.quantile(given=2).iloc[0], expected, rtol=1e-6)
    errors = {"survival": np.exp(-1) / 2, "risk": np.exp(-1) / 2, "hazard": 0.1}
    for which, error in (errors | {"cumulative_hazard": 0.5}).items():
        assert fit.predict(times=5, which=which, se=True).se.item() == pytest.approx(error)
    with pytest.warns(sg.InferenceWarning, match="reaches beyond"):
        fit.quantile(0.99)


def test_causes_that_never_get_there():
    people = {"t": [1, 2, 3, 14], "e": [1, 1, 1, 2]}
    fit = sg.pwe("Surv(t, e) ~ C(cause)", people, causes=[1, 2]).fit()
    found = fit.quantile([0.2, 0.5])
    assert list(found.cause) == [1, 1, 2, 2]
    times = -np.log1p(-np.array([0.2 / 0.75, 0.5 / 0.75, 0.2 / 0.25, np.nan])) / 0.2
    assert_allclose(found.estimate, times)
    assert found.upper.notna().tolist() == [True, False, False, False]


def test_cure_and_frailty_invert_their_predictions():
    people = cohort()
    people.loc[people.index % 2 == 0, ["time", "event"]] = [30, 0]
    cure = sg.cure("Surv(time, event) ~ x", people).fit()
    frailty = sg.shared_frailty("Surv(time, event) ~ x", people, "family").fit()
    for fit in (cure, frailty):
        found = fit.quantile(0.2, {"x": [0.5]}, given=1).iloc[0]
        at = {"newdata": {"x": [0.5]}, "times": found.estimate, "given": 1, "se": True}
        risk, hazard = (fit.predict(which=w, **at).iloc[0] for w in ("risk", "hazard"))
        assert risk.estimate == pytest.approx(0.2, rel=1e-9)
        assert found.se == pytest.approx(risk.se / (0.8 * hazard.estimate), rel=1e-5)
    assert cure.quantile(0.9, {"x": [0.5]}).iloc[0, 2:].isna().all()


def test_dates():
    start = pd.Timestamp("2000-01-01")
    days = pd.to_timedelta([100, 200, 300, 1400], "D")
    people = pd.DataFrame({"a": start, "b": start + days, "e": 1})
    found = sg.pwe("Surv(a, b, e) ~ 1", people, year_length=1).fit().quantile().iloc[0]
    assert abs(found.estimate - start - pd.Timedelta(days=500 * np.log(2))) < pd.Timedelta(days=1)
    assert found.se == pytest.approx(250 * np.log(2))
    assert sg.cox("Surv(a, b, e) ~ 1", people).fit().quantile(0.999).estimate.isna().all()


def test_a_curve_through_cells_without_follow_up():
    people = cohort().assign(entry=5.0, exit=lambda d: 5 + d.time)
    people.loc[people.b == 1, "entry"] = 0.0
    people.loc[(people.b == 1) & (people.index < 50), "exit"] = 2.0
    with pytest.warns(sg.EstimabilityWarning):
        fit = sg.pwe("Surv(entry, exit, event) ~ C(interval)*C(b)", people, cuts=[5]).fit()
    with pytest.warns(sg.EstimabilityWarning, match="does not determine the quantiles"):
        assert fit.quantile().estimate.isna().tolist() == [True, False]
    assert fit.quantile(given=5).estimate.notna().all()


@pytest.mark.parametrize("q", [0, 50, [], "median", np.nan, {"x": [1]}])
def test_bad_levels(q):
    with pytest.raises(sg.ArgumentError, match=r"^q "):
        sg.pwe("d ~ 1", {"d": [4], "exposure": [4]}).fit().quantile(q)


def test_terms_against_statsmodels():
    people, terms = cohort(), "g * x + b"
    fit = sg.pwe(f"Surv(time, event) ~ {terms} + cluster(family)", people).fit()
    glm = smf.glm(f"event ~ {terms}", people, family=Poisson(), exposure=people.time)
    robust = {"groups": people.family, "use_correction": False}
    expected = glm.fit(cov_type="cluster", cov_kwds=robust, tol=1e-12).wald_test_terms(
        combine_terms=["x"], scalar=True
    )
    found = fit.wald_test_terms(combine_terms=["x"])
    assert list(found.summary_frame()) == list(expected.summary_frame())
    ours, theirs = (t.table.sort_values("statistic").astype(float) for t in (found, expected))
    assert list(ours) == list(theirs)
    assert_allclose(ours, theirs, rtol=1e-5)


def test_terms_that_are_aliased_or_infinite():
    people = cohort().assign(twice=lambda d: 2 * d.x, event=lambda d: d.event * (d.g != "b"))
    with pytest.warns(sg.EstimabilityWarning):
        fit = sg.cox("Surv(time, event) ~ g + x + twice", people).fit()
    with pytest.warns(sg.EstimabilityWarning, match="No Wald test exists for 'g'"):
        found = fit.wald_test_terms()
    assert list(found.df) == [2, 1, 0]
    assert_allclose(found.pvalue, [np.nan, fit.pvalues["x"], np.nan])


def test_terms_of_every_predictor():
    people = cohort()
    people.loc[people.index % 2 == 0, ["time", "event"]] = [30, 0]
    fit = sg.cure("Surv(time, event) ~ x", people, susceptible="~ g").fit()
    expected = fit.wald_test("susceptible:g[T.b] = 0, susceptible:g[T.c] = 0").statistic
    assert fit.wald_test_terms().statistic["susceptible:g"] == pytest.approx(expected)
