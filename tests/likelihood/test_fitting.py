"""Invariances of a fit, its options, and its errors and intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from survglm.errors import (
    ConvergenceWarning,
    DataError,
    EstimabilityWarning,
    InferenceWarning,
)
from tests.mixture.onsets import PARAMETRIC, episodes, people, slopes

FORMULA = "Surv(entry, age, ill) ~ x"
NEW = pd.DataFrame({"x": [0.5], "b": [1]})


def fit(d, name="weibull", unit=1.0, **options):
    formula = FORMULA
    if name == "piecewise":
        formula, options = f"{FORMULA} + C(interval)", {**options, "cuts": [3 * unit, 6 * unit]}
    return sg.cure(formula, d, "~ b", name, **options).fit()


def risks(result, new=NEW, unit=1.0):
    assert result.converged
    return result.predict(new, [3.5 * unit, 8 * unit], "risk")[["estimate", "lower", "upper"]]


@pytest.mark.parametrize("name", [*PARAMETRIC, "integer-gamma", "piecewise"])
def test_invariance(name):
    d = people()
    plain = fit(d, name)
    days = fit(d.eval("entry = entry * 365.25\nage = age * 365.25"), name, 365.25)
    assert days.llf == pytest.approx(plain.llf - d.ill.sum() * np.log(365.25), abs=1e-6)
    assert_allclose(risks(days, unit=365.25), risks(plain), rtol=1e-4)
    for change in ("x = x * 1000\nb = b * 1000", "x = x + 2000\nb = b + 2000"):
        moved = fit(d.eval(change), name)
        assert moved.llf == pytest.approx(plain.llf, abs=1e-6)
        assert_allclose(risks(moved, NEW.eval(change)), risks(plain), rtol=1e-4)
        assert moved.tvalues["x"] == pytest.approx(plain.tvalues["x"], rel=1e-4)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "piecewise"])
def test_the_same_data_in_other_forms(name):
    d = people()
    weighted = fit(d, name, freq_weights="w")
    for other in (
        fit(d.loc[d.index.repeat(d.w)], name),
        fit(episodes(d), name, freq_weights="w", id="id"),
        fit(d, name, freq_weights="w", engine="patsy"),
    ):
        assert other.llf == pytest.approx(weighted.llf, abs=1e-6)
        assert_allclose(np.sort(other.bse), np.sort(weighted.bse), rtol=1e-4)


def test_fixed_and_start_params():
    model = sg.cure(FORMULA, people())
    held, simple = (
        model.fit(fixed={"shape": 1}),
        sg.cure(FORMULA, people(), "1", "exponential").fit(),
    )
    assert held.aic == pytest.approx(simple.aic, abs=1e-6)
    assert_allclose(held.bse.drop("shape"), simple.bse, rtol=1e-4)
    assert np.isnan(held.bse["shape"])
    best = model.fit()
    for start in ({"shape": 9}, [5, 5, 0.1, 1], best.params, {"Intercept": 900}):
        assert_allclose(model.fit(start).params, best.params, rtol=1e-5)
    assert model.fit(fixed=best.params).llf == pytest.approx(best.llf)
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(maxiter=1).converged


@pytest.mark.parametrize("name", ["weibull", "gamma-gompertz", "lognormal"])
def test_profile_limits_against_refits(name):
    model = sg.cure(FORMULA, people(), baseline=name)
    result = model.fit()
    for parameter, limits in result.conf_int(method="profile").iterrows():
        for limit in limits:
            refit = model.fit(fixed={parameter: limit})
            assert 2 * (result.llf - refit.llf) == pytest.approx(3.841459, abs=1e-3)


def test_information_and_sandwich():
    d = people()
    model = sg.cure(FORMULA, d, "~ b", freq_weights="w")
    plain, robust = model.fit(), model.fit(cov_type="cluster", groups="family")
    bread = np.linalg.inv(-slopes(model.score, plain.params))
    totals = pd.DataFrame(slopes(model.loglikeobs, plain.params)).groupby(d.family).sum().to_numpy()
    assert_allclose(plain.cov_params(), bread, rtol=1e-4, atol=1e-8)
    assert_allclose(np.linalg.inv(-model.hessian(plain.params)), bread, rtol=1e-4, atol=1e-8)
    assert_allclose(robust.cov_params(), bread @ totals.T @ totals @ bread, rtol=1e-4, atol=1e-8)


def test_bootstrap_draws_people_or_families():
    d = people(150)
    result = sg.cure("Surv(age, ill) ~ 1", pd.concat([d] * 4), baseline="exponential").fit()
    error = result.bse["susceptible"]
    assert result.bootstrap(80, seed=0).se["susceptible"] == pytest.approx(error, rel=0.2)
    families = result.bootstrap(80, groups="id", seed=0)
    assert families.se["susceptible"] == pytest.approx(2 * error, rel=0.2)
    pd.testing.assert_frame_equal(result.bootstrap(3, seed=1), result.bootstrap(3, seed=1))


def test_anova():
    d = people()
    model = sg.cure(FORMULA, d, baseline="exponential")
    cure, none = model.fit(), model.fit(fixed={"susceptible": 1})
    rates = sg.pwe(FORMULA, d).fit()
    assert none.llf == pytest.approx(rates.llf, abs=1e-6)
    for smaller in (none, rates):
        row = sg.anova(smaller, cure).iloc[1]
        assert row.boundary
        assert_allclose(row.pvalue, stats.chi2.sf(2 * (cure.llf - rates.llf), 1) / 2, rtol=1e-5)
    weibull = fit(d)
    row = sg.anova(cure, weibull).iloc[1]
    assert_allclose(row.pvalue, stats.chi2.sf(2 * (weibull.llf - cure.llf), 2))
    for other in (
        sg.cure(FORMULA, d, baseline="normal"),
        sg.cure("Surv(entry, age, ill) ~ z", d),
        sg.cure("Surv(entry, age, ill) ~ 1", d, "~ z"),
    ):
        with pytest.warns(InferenceWarning, match="not nested"):
            assert sg.anova(other.fit(), weibull).pvalue.isna().all()
    with pytest.raises(DataError, match="different rows"):
        sg.anova(cure, fit(d.iloc[1:]))


def test_anova_respects_fixed_values_and_offsets():
    d = people()
    model = sg.cure(FORMULA, d, "~ b")
    pairs = [
        (model.fit(fixed={"x": 0, "susceptible:b": 0}), model.fit(fixed={"shape": 2})),
        (sg.cure(FORMULA, d, "~ offset(z)").fit(), model.fit()),
        (sg.cure(FORMULA, d, baseline="exponential").fit(), model.fit(fixed={"shape": 2})),
    ]
    for small, large in pairs:
        with pytest.warns(InferenceWarning, match="not nested"):
            assert sg.anova(small, large).pvalue.isna().all()
    for small in (
        model.fit(fixed={"shape": 2, "x": 0}),
        sg.cure(FORMULA, d).fit(fixed={"shape": 2}),
    ):
        assert sg.anova(small, model.fit(fixed={"shape": 2})).pvalue.iloc[1] < 0.05


def test_anova_with_gompertz_slope_on_its_boundary():
    d = people()
    small, large = (sg.cure(FORMULA, d, baseline=b).fit() for b in ("exponential", "gompertz"))
    expected = stats.chi2.sf(2 * (large.llf - small.llf), 1) / 2
    assert_allclose(sg.anova(small, large).pvalue.iloc[1], expected)


@pytest.mark.parametrize("name", ["weibull", "normal", "piecewise"])
def test_aliased_columns(name):
    d = people().eval("x2 = 2 * x + 1\nb2 = 1 - b")
    with pytest.warns(EstimabilityWarning, match="[Aa]liased"):
        result = sg.cure(f"{FORMULA} + x2", d, "~ b + b2", name).fit()
    plain = sg.cure(FORMULA, d, "~ b", name).fit()
    assert result.params[["x2", "susceptible:b2"]].isna().all()
    assert_allclose(result.bse.dropna(), plain.bse, rtol=1e-4)
    assert result.aic == pytest.approx(plain.aic)
    assert_allclose(risks(result, NEW.assign(x2=2, b2=0)), risks(plain), rtol=1e-4)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "piecewise"])
@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize(("onset", "susceptible"), [("g", "1"), ("1", "g"), ("g", "g")])
def test_a_level_without_events(name, level, onset, susceptible):
    d = people().eval(f"ill = ill * (g != '{level}')")
    arguments = f"Surv(entry, age, ill) ~ {onset}", susceptible, name
    with pytest.warns(EstimabilityWarning) as caught:
        result = sg.cure(arguments[0], d, *arguments[1:]).fit()
    assert any("nfinite" in str(w.message) for w in caught)
    rest = sg.cure(arguments[0], d[d.g != level], *arguments[1:]).fit()
    assert result.llf == pytest.approx(rest.llf, abs=1e-6)
    assert_allclose(risks(result, {"g": ["b"]}), risks(rest, {"g": ["b"]}), rtol=1e-4)
    assert result.predict({"g": [level]}, [5], "risk").estimate.item() == 0
    assert result.pvalues.filter(like="T.c").isna().all()
    assert "inf" in str(result.summary())


def test_a_level_in_which_everyone_is_affected():
    d = people().query("g != 'c' or ill == 1")
    with pytest.warns(EstimabilityWarning, match="boundary 1"):
        result = sg.cure(FORMULA, d, "~ g").fit()
    assert result.converged and result.params["susceptible:g[T.c]"] == np.inf
    assert result.lifetime_risk({"g": ["c"]}).estimate.item() == 1
    assert np.isfinite(sg.cure(f"{FORMULA} + g", d).fit().bse).all()


def test_ratios_and_contrasts():
    model = sg.cure("Surv(entry, age, ill) ~ b*g", people(), "~ b")
    result = model.fit()
    table = result.hazard_ratios("b", by="g", method="profile")
    test = result.t_test("b + b:g[T.c] = 0")
    row = result.params.index.isin(["b", "b:g[T.c]"]) * 1.0
    assert_allclose(test.sd, np.sqrt(row @ result.cov_params() @ row))
    assert_allclose(table.select_dtypes(float).iloc[2, 0], np.exp(test.effect))
    refit = model.fit(fixed={"b": np.log(table.upper.iloc[0])})
    assert 2 * (result.llf - refit.llf) == pytest.approx(3.841459, abs=1e-3)
    assert_allclose(result.t_test("susceptible:b = 0").pvalue, result.pvalues["susceptible:b"])


@pytest.mark.parametrize("name", ["gompertz", "piecewise"])
def test_pickling(name, engine):
    result = fit(people(), name, engine=engine)
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(risks(copy), risks(result))
    assert str(copy.summary()) == str(result.summary())
    assert copy.model.fit().llf == result.llf


def test_working_in_batches_changes_nothing(monkeypatch):
    d = people().assign(unknown=lambda d: (d.ill == 1) & (d.x > 1))
    formula, options = "Surv(entry, age, ill) ~ x + offset(b)", {"freq_weights": "w"}
    model = sg.cure(formula, d, "~ b", onset_unknown="unknown", **options)
    theta = model._objective().starts()[0]

    def everything():
        objective = model._objective().sums()
        parts = (*objective.by_unit(theta), *objective.value(theta), objective.outer(theta))
        return np.concatenate([np.ravel(part) for part in parts])

    whole = everything()
    monkeypatch.setattr("survglm._models.parametric.likelihood._BATCH", 7)
    assert len(model._objective().batches()) > 10
    assert_allclose(everything(), whole, rtol=1e-10, atol=1e-12)
