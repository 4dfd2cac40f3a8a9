"""Restricted means, contrasts and standardised curves of the models with smooth curves."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import survglm as sg
from survglm._curves import absolute, comparisons, curve_model
from survglm._curves.quadrature import rule_for
from survglm._formula import apart
from tests.data import cohort

Z = stats.norm.ppf(0.975)
NUMBERS = ["estimate", "se", "lower", "upper"]
F, TIMES = "Surv(time, event) ~ b + x", [5.0, 1.5]
D = cohort(240, 3).assign(id=range(240), pair=np.arange(240) // 2, centre=np.arange(240) % 12)
D["status"], D["age0"] = D.event * (1 + D.id % 2), 40 + 5 * D.z
FEW = D.iloc[:4][["b", "x", "age0"]]
AGE = {"age": sg.Scale("age0", cuts=[50, 54])}
MODELS = {
    "piecewise": lambda: sg.pwe(F + " + C(interval) + C(age)", D, [1, 3], scales=AGE),
    "causes": lambda: sg.pwe(
        "Surv(time, status) ~ C(cause)*(b + C(interval)) + x", D, [2], causes=[1, 2]
    ),
    "weibull": lambda: sg.parametric(F, D),
    "frailty": lambda: sg.shared_frailty(F, D.assign(time=D.time * (1 + D.centre)), "centre"),
}


@functools.cache
def fitted(name):
    return MODELS[name]().fit()


def by_differences(result, answer):
    """Return the delta method's errors, from answers with the parameters moved."""
    fit, slopes = result._fit, []

    def moved(step):
        predictors = [
            replace(p, coefficients=_moved(p.coefficients, step[p.first :])) for p in fit.predictors
        ]
        estimates = replace(fit.estimates, point=fit.estimates.point + step)
        twin = object.__new__(type(result))
        vars(twin).update(
            vars(result), _fit=replace(fit, estimates=estimates, predictors=predictors)
        )
        return answer(twin).estimate.to_numpy()

    for axis in fit.estimates.root.T:
        slopes.append((moved(1e-4 * axis) - moved(-1e-4 * axis)) / 2e-4)
    return np.linalg.norm(slopes, axis=0)


def _moved(coefficients, step):
    step = coefficients.for_solver(step[: len(coefficients.point)])
    return replace(coefficients, point=coefficients.point + step)


@pytest.fixture(scope="module")
def rates():
    return sg.pwe("d ~ g", {"g": ["a", "b"], "d": [10, 30], "exposure": 100}).fit()


# On paper.


def test_restricted_mean_of_a_constant_rate(rates):
    found = rates.predict({"g": "a"}, [0, 4], "restricted_mean", se=True)
    area = (1 - np.exp(-0.4)) / 0.1
    assert_allclose(found.estimate, [0, area])
    assert_allclose(found.se, [0, (area - 4 * np.exp(-0.4)) / np.sqrt(10)])
    later = rates.predict({"g": "a"}, 7, "restricted_mean", given=3, se=True)
    assert_allclose(later[NUMBERS], found[NUMBERS].iloc[1:])


def test_difference_and_ratio_of_rates(rates):
    difference = rates.contrast({"g": "b"}, {"g": "a"}, 1, "hazard").iloc[0]
    error = np.sqrt(40) / 100
    assert_allclose(
        difference[NUMBERS].astype(float), [0.2, error, *0.2 + Z * error * np.r_[-1, 1]]
    )
    assert difference.pvalue == pytest.approx(2 * stats.norm.sf(0.2 / error))
    ratio = rates.contrast({"g": "b"}, {"g": "a"}, 1, "hazard", "ratio").iloc[0]
    error = np.sqrt(1 / 10 + 1 / 30)
    limits = 3 * np.exp(Z * error * np.r_[-1, 1])
    assert_allclose(ratio[NUMBERS].astype(float), [3, 3 * error, *limits])
    assert ratio.pvalue == pytest.approx(rates.pvalues.iloc[1])


def test_a_standardised_rate_is_direct_at_time_0_and_then_follows_survivors(rates):
    standard, rate = {"g": ["a", "b"], "n": [3, 1]}, np.array([0.1, 0.3])
    found = rates.standardize(None, [0, 5], "hazard", standard, weights="n")
    alive = [3, 1] * np.exp(-5 * rate)
    assert_allclose(found.estimate, [0.15, alive @ rate / alive.sum()])
    assert found.se[0] == pytest.approx(np.sqrt(0.75**2 * 10 + 0.25**2 * 30) / 100)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.1, 8), st.floats(-4, 5))
def test_quadrature_of_weibull_curves(shape, power):
    times = np.array([10**power, 0.0, 0.7])
    rule = rule_for(lambda t: np.exp(-(t**shape)), 0.0, times, np.zeros(0))
    found = rule.areas(np.exp(-(rule.nodes.reshape(1, 1, -1) ** shape)))[0, 0]
    exact = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, times**shape)
    assert_allclose(found, exact, rtol=1e-7)


# Identities, for every kind of curve.


@pytest.mark.parametrize("name", MODELS)
def test_restricted_means_are_areas(name):
    result, grid = fitted(name), np.linspace(0.5, 5, 1801)
    curve = result.predict(FEW[:2], grid, "risk" if name == "causes" else "survival", given=0.5)
    areas = integrate.trapezoid(curve.estimate.to_numpy().reshape(-1, len(grid)), grid)
    found = result.predict(FEW[:2], 5, "restricted_mean", given=0.5)
    assert_allclose(found.estimate, areas, rtol=2e-6)
    assert (found.lower > 0).all() and (found.upper < 4.5).all()


@pytest.mark.parametrize(
    ("name", "which", "scale"),
    [
        ("piecewise", "restricted_mean", "difference"),
        ("causes", "restricted_mean", "ratio"),
        ("weibull", "hazard", "difference"),
        ("frailty", "restricted_mean", None),
    ],
)
def test_errors_agree_with_differences(name, which, scale):
    def answer(result):
        return result.standardize({"b": [0, 1]}, TIMES, which, FEW, scale, given=0.5)

    assert_allclose(answer(fitted(name)).se, by_differences(fitted(name), answer), rtol=1e-5)


@pytest.mark.parametrize("which", [*curve_model.QUANTITIES, "restricted_mean", "occupancy"])
def test_a_population_of_one_is_a_prediction(which):
    result, one = fitted("causes"), FEW[:1]
    expected = result.predict(one, TIMES, which, se=True)
    assert_allclose(result.standardize(None, TIMES, which, one)[NUMBERS], expected[NUMBERS])


def test_times_lost_add_up():
    result, grid = fitted("causes"), np.linspace(0, 5, 1001)
    lost = result.standardize({"b": 1}, 5, "restricted_mean", FEW)
    alive = result.standardize({"b": 1}, grid, "survival", FEW).estimate
    assert list(lost.cause) == [1, 2]
    assert lost.estimate.sum() + integrate.trapezoid(alive, grid) == pytest.approx(5, rel=1e-6)
    assert result.standardize({"b": 1}, 5, "occupancy").estimate.sum() == pytest.approx(1)


def test_blocks_and_batches_change_nothing(monkeypatch):
    def answers():
        result = fitted("weibull")
        table = result.standardize({"b": [0, 1, 0]}, TIMES, "hazard", FEW[:2], "ratio")
        return pd.concat([table, result.contrast(FEW[:2], FEW[2:], TIMES)])[NUMBERS]

    whole = answers()
    monkeypatch.setattr(curve_model, "_ENTRIES", 1)
    monkeypatch.setattr(absolute, "_TOGETHER", 1)
    assert_allclose(answers(), whole)


def test_random_effects_with_and_without_columns(monkeypatch):
    people, found = D.assign(time=D.time * (1 + D.centre)), []
    for few in (1, 1000):
        monkeypatch.setattr(apart, "_FEW", few)
        result = sg.pwe(F + " + (1 | centre)", people).fit()
        assert (result._fit.smoothing.apart is None) == (few > 1)
        tables = [
            result.standardize({"b": [0, 1]}, 9, "restricted_mean", scale="difference"),
            result.standardize({"centre": [0, 11]}, 9, "hazard"),
            result.contrast(people[:3], people[1:2], 9, scale="ratio"),
        ]
        found.append(pd.concat(tables)[NUMBERS])
    assert_allclose(*found, rtol=1e-4)


def test_clustered_errors_carry_through():
    result = sg.pwe(F, D).fit(cov_type="cluster", groups="centre")
    found = result.contrast({"b": 1, "x": 0}, {"b": 0, "x": 0}, 2, "cumulative_hazard", "ratio")
    assert (found.se / found.estimate).item() == pytest.approx(result.bse["b"])


# Who is compared, and who is averaged over.


def test_pairs_of_rows():
    result = fitted("weibull")
    risk = result.predict(FEW, 3, "risk").estimate.to_numpy()
    first = result.contrast(FEW, FEW[:1], 3)
    assert_allclose(first.estimate, risk - risk[0], atol=1e-15)
    assert first.se[0] == 0 and np.isnan(first.pvalue[0])
    paired = result.contrast(FEW, FEW[::-1], 3, scale="ratio")
    assert_allclose(paired.estimate, risk / risk[::-1])
    assert_allclose(paired.x_reference, FEW.x[::-1])


def test_three_ways_to_give_settings():
    rows = [{"b": b, "x": x} for b in (0, 1) for x in (-1, 1)]
    expected = fitted("weibull").predict(pd.DataFrame(rows), 3, "risk", se=True)
    for at in ({"b": [0, 1], "x": [-1, 1]}, rows, pd.DataFrame(rows)):
        assert_allclose(fitted("weibull").standardize(at, 3)[expected.columns], expected)


def test_fitted_people_count_once_with_their_weights():
    later = D[D.b == 1].assign(start=D.time / 2)
    earlier = D.assign(start=0.0)
    earlier.loc[later.index, ["time", "event"]] = later[["start"]].assign(event=0).to_numpy()
    rows = pd.concat([later, earlier], ignore_index=True)
    result = sg.pwe(
        "Surv(start, time, event) ~ b + x", rows, id="id", freq_weights="w", weights="z"
    )
    risk = result.fit().predict(D.assign(b=1), 3, "risk").estimate
    expected = np.average(risk, weights=D.w * D.z)
    assert result.fit().standardize({"b": 1}, 3).estimate.item() == pytest.approx(expected)
    with pytest.warns(sg.InferenceWarning, match="pass weights='w'"):
        result.fit().standardize({"b": 1}, 3, population=D)
    changing = sg.pwe("Surv(start, time, event) ~ b + x", rows.assign(x=rows.index), id="id").fit()
    with pytest.raises(sg.DataError, match="'x' changes over time"):
        changing.standardize({"b": 1}, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.standardize({"bb": 1}, 3), "no covariate of the model"),
        (lambda r: r.standardize("b", 3), "at must give values"),
        (lambda r: r.standardize({"b": []}, 3), "at has no values"),
        (lambda r: r.standardize({"b": 1}, 3, scale="ratio"), "give two"),
        (lambda r: r.standardize({"b": 1}, 3, population={"x": [1, None]}), "population has miss"),
        (lambda r: r.standardize({"b": 1}, 3, population={"z": [1]}), "population needs"),
        (lambda r: r.contrast(FEW, {"b": 1}, 3), "reference needs the column 'x'"),
        (lambda r: r.contrast(FEW, FEW[:2], 3), "one for each row"),
        (lambda r: r.predict(FEW, 3, "rmst"), "restricted_mean"),
        (lambda r: r.predict(FEW, 3, start=2), "pass given="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sg.SurvglmError, match=message):
        call(fitted("weibull"))


def test_a_population_is_needed_without_people(rates):
    with pytest.raises(sg.ArgumentError, match="A table holds no people"):
        rates.standardize(None, 1)
    result = MODELS["weibull"]().fit()
    expected = result.standardize({"b": 1}, 3)
    result.remove_data()
    with pytest.raises(sg.ArgumentError, match="were removed"):
        result.standardize({"b": 1}, 3)
    assert_allclose(result.standardize({"b": 1}, 3, population=D), expected)


def test_zero_and_infinite():
    with pytest.warns(sg.EstimabilityWarning):
        result = sg.pwe("d ~ g", {"g": ["a", "b"], "d": [10, 0], "exposure": 100}).fit()
    with pytest.warns(sg.InferenceWarning, match="is infinite"):
        found = result.contrast({"g": "b"}, {"g": "a"}, 1)
    assert found.estimate.item() == pytest.approx(np.expm1(-0.1))
    assert found[["se", "lower", "upper", "pvalue"]].isna().all(axis=None)
    with pytest.warns(sg.EstimabilityWarning, match="A ratio to 0"):
        found = fitted("weibull").standardize({"b": [0, 1]}, [0, 1], scale="ratio")
    assert list(found.estimate.isna()) == [True, False]


def test_unknown_levels_and_aliased_settings():
    with pytest.warns(sg.EstimabilityWarning):
        result = sg.pwe(F + " + g + twice", D.assign(twice=2 * D.b)).fit()
    with pytest.raises(sg.SurvglmError, match="unknown level for row '1 of at'"):
        result.standardize({"g": ["a", "z"]}, 3)
    with pytest.warns(sg.EstimabilityWarning, match="the aliased 'twice'"):
        found = result.standardize({"b": [0, 1]}, 3, scale="difference")
    assert found[NUMBERS].isna().all(axis=None)


def test_limits_hold_rival_points(monkeypatch):
    result = fitted("weibull")
    wald = result.standardize({"b": [0, 1]}, 3, scale="difference").iloc[0]
    rival = np.where(result.params.index == "b", 0.0, result.params)
    monkeypatch.setattr(comparisons, "rival_points", lambda fit, alpha: [rival])
    found = result.standardize({"b": [0, 1]}, 3, scale="difference").iloc[0]
    assert wald.lower > 0 and found.upper == wald.upper
    assert found.lower == 0 and np.isnan(found.pvalue)


def test_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    table = fitted("causes").standardize({"b": [0, 1]}, np.arange(1, 7), "risk", FEW, "ratio")
    ax = sg.plots.contrast(table)
    assert (ax.get_ylabel(), ax.get_yscale()) == ("Ratio of risk", "log")
    assert [line.get_label() for line in ax.lines[1:]] == ["cause = 1", "cause = 2"]
    assert_allclose(ax.lines[2].get_ydata(), table.estimate[table.cause == 2])
    pyplot.close(ax.figure)
