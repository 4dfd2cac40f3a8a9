"""The choice of smoothing parameters, and the inference that follows a penalised fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from survglm._fitting.information import Information
from survglm._inference.smooth_tests import mixture_tail
from survglm.errors import ArgumentError, InferenceWarning


def cohort(n=300):
    rng = np.random.default_rng(1)
    x, z, centre = rng.uniform(-2, 2, n), rng.normal(size=n), rng.integers(8, size=n)
    b, effects = rng.integers(2, size=n), rng.normal(0, 0.6, 8)
    t = rng.exponential(np.exp(1.5 - np.sin(2 * x) - 0.3 * z - 0.3 * b - effects[centre]))
    columns = {"x": x, "z": z, "b": b, "centre": centre, "w": rng.uniform(1, 5, n)}
    return pd.DataFrame(columns | {"t": np.minimum(t, 10), "e": t < 10})


DATA = cohort()
each_model = pytest.mark.parametrize("model", [sg.pwe, sg.cox])


def fit(terms, model=sg.pwe, data=DATA, sp=None, **options):
    return model(f"Surv(t, e) ~ {terms}", data, **options).fit(sp=sp)


@each_model
def test_the_exact_criterion_is_level_where_the_search_ends(model):
    terms = "te(x, z, k=4) + (1 | centre)"
    chosen = np.concatenate(list(fit(terms, model)._fit.smoothing.sp().values()))
    for step in 0.01 * np.eye(3):
        up, down = (fit(terms, model, sp=chosen * np.exp(s))._fit.smoothing for s in (step, -step))
        assert abs(up.reml - down.reml) / 0.02 < 1e-3


def test_the_error_of_a_variance_is_from_the_exact_curvature():
    top = fit("x + (1 | centre)")._fit.smoothing
    (sp,), (error,) = top.smooths[0].sp, top.smooths[0].log_sp_errors
    sides = [fit("x + (1 | centre)", sp=sp * np.exp(s))._fit.smoothing.reml for s in (-0.02, 0.02)]
    assert_allclose(error**-2, (2 * top.reml - sum(sides)) / 0.02**2, rtol=2e-3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 4), st.integers(1, 6), st.integers(0, 1000))
def test_eliminating_groups_gives_the_dense_inverse(size, groups, seed):
    rng = np.random.default_rng(seed)
    rows = np.hstack([rng.normal(size=(30, size)), np.eye(groups)[rng.integers(groups, size=30)]])
    whole, penalty = rows.T @ rows, rng.uniform(0.1, 2, size + groups)
    information = Information(whole[:size, :size], whole[size:, :size], np.diag(whole)[size:])
    inverse, dense = information.inverse(penalty), np.linalg.inv(whole + np.diag(penalty))
    assert_allclose(inverse.whole_root() @ inverse.whole_root().T, dense, atol=1e-12)
    assert_allclose(inverse.log_det, -np.linalg.slogdet(dense)[1])
    assert_allclose(inverse.squared_times(rows.T), dense**2 @ rows.T, atol=1e-12)
    assert_allclose(information.trace(inverse), np.sum(dense * whole))


@pytest.mark.parametrize("x", [0.01, 1.0, 8.0, 200.0])
def test_tail_of_a_sum_of_two_exponential_variables(x):
    exact = (3 * np.exp(-x / 6) - np.exp(-x / 2)) / 2
    assert_allclose(mixture_tail(np.array([1.0, 1.0, 3.0, 3.0]), x), exact, rtol=1e-8)


@each_model
@pytest.mark.parametrize("sp", [1e14, 1e30])
def test_a_huge_penalty_leaves_the_line_and_its_profile(model, sp):
    smooth, line = fit("s(x) + b", model, sp=sp), fit("x + b", model)
    assert_allclose([smooth.llf, smooth.aic], [line.llf, line.aic])
    limits = [each.estimates(method="profile").loc[["b"], "se":"upper"] for each in (smooth, line)]
    assert_allclose(*limits, atol=1e-6)


def test_very_unequal_penalties_of_a_surface():
    assert_allclose(fit("te(x, z)", sp=[1e20, 1e-9]).edf, 2 * 5, atol=1e-6)


@each_model
def test_scales_of_covariates_and_sampling_weights_do_not_matter(model):
    scaled = DATA.assign(x=DATA.x * 1e6 + 1e9, w=DATA.w * 1e-6)
    one, other = (fit("s(x) + b", model, data, weights="w") for data in (DATA, scaled))
    assert_allclose([one.edf, one.bse["b"]], [other.edf, other.bse["b"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "sp", "message"),
    [
        ("s(x)", [1, 2], "2 values"),
        ("s(x)", np.nan, "finite numbers"),
        ("s(x)", "a", "finite numbers"),
        ("s(x)", {"s(z)": 1}, "the smooths are"),
        ("s(x, sp=2)", 3, "Give it once"),
        ("x", 1, "no penalised term"),
    ],
)
def test_bad_smoothing_parameters_are_refused(terms, sp, message):
    with pytest.raises(ArgumentError, match=message):
        fit(terms, sp=sp)


def test_held_smoothing_parameters_stay_held_in_refits():
    table = fit("s(x) + s(z) + b", sp={"s(x)": 1e4}).drop1()
    assert_allclose(table.loc["s(z)", "llf"], fit("s(x, sp=10000) + b").llf)


@each_model
def test_likelihood_ratios_use_effective_degrees_of_freedom(model):
    fits = [fit(terms, model) for terms in ("x + z", "s(x) + s(z)", "te(x, z, k=7)")]
    table = sg.anova(*fits)
    assert_allclose(table["df"].iloc[1], fits[1].edf - fits[0].edf)
    assert table["pvalue"].iloc[1] < 1e-6 < table["pvalue"].iloc[2]
    assert list(table["note"][1:]) == ["approximate test"] * 2
    with pytest.warns(InferenceWarning, match="not nested"):
        assert sg.anova(fit("s(x) + b", model), fits[1])["pvalue"].isna().all()


def test_a_smooth_that_is_a_line_is_no_better_than_the_line():
    assert sg.anova(fit("z"), fit("s(z)", sp=1e9))["pvalue"].iloc[1] > 0.9


def test_a_random_effect_is_tested_on_its_boundary_by_the_marginal_likelihood():
    full = fit("b + (1 | centre)", data=DATA.assign(b=DATA.centre % 2))
    table = full.drop1()
    row = table.loc["(1 | centre)"]
    assert row["boundary"]
    assert_allclose(row["pvalue"], stats.chi2.sf(row["statistic"], 1) / 2)
    assert_allclose(table.loc["b", "statistic"], (full.params / full.bse)["b"] ** 2, atol=0.5)


@each_model
def test_wald_tests_have_a_row_for_each_smooth(model):
    found = fit("s(x) + s(z)", model)
    assert_allclose(found.wald_test_terms()["pvalue"][-2:], found.smooths()["pvalue"])
