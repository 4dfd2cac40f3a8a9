"""The built-in baselines against SciPy, and a user's own."""

from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import survglm as sg
from survglm._hazards.built_in import BUILT_IN
from survglm.errors import ArgumentError
from tests.mixture.onsets import PARAMETRIC, POINTS, law, people, slopes

TIMES = np.array([1e-3, 0.5, 2.0, 5.0, 9.0, 15.0])


@pytest.mark.parametrize("name", PARAMETRIC)
def test_values_and_derivatives(name):
    baseline, point = BUILT_IN[name], POINTS[name]
    known = law(name, *point)
    cumulative = baseline.cumulative_hazard(TIMES, *point)
    assert_allclose(cumulative, -known.logsf(TIMES), rtol=1e-9, atol=1e-15)
    assert_allclose(baseline.log_hazard(TIMES, *point) - cumulative, known.logpdf(TIMES), rtol=1e-9)
    for function in (baseline._cumulative, baseline._log_hazard):
        analytic = np.column_stack(np.broadcast_arrays(TIMES, *function(TIMES, point)[1])[1:])
        numeric = slopes(lambda p, f=function: f(TIMES, p)[0], point)
        assert_allclose(analytic, numeric, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "point", "time", "cumulative", "hazard"),
    [
        ("gamma", [np.log(2), 2.0], 5000.0, 5000 - np.log(5001), 5000 / 5001),
        ("gamma", [np.log(2), 2.0], 1e20, 1e20, 1.0),
        ("normal", [0.0, 1.0], 100.0, -special.log_ndtr(-100), 100.009998),
        ("normal", [0.0, 1.0], 1e8, 5e15, 1e8),
        ("logistic", [0.0, 1.0], 5000.0, 5000.0, 1.0),
        ("logistic", [300.0, 1.0], 1.0, np.exp(-299), np.exp(-299)),
        ("log-logistic", [0.0, 0.01], np.exp(20), 2000.0, 100 * np.exp(-20)),
        ("gompertz", [-800.0, 1.0], 801.0, np.e, np.e),
        ("gompertz", [0.0, 0.0], 3.0, 3.0, 1.0),
        ("gompertz", [0.0, -2.0], 20.0, 0.5, np.exp(-40)),
        ("gamma-gompertz", [0.0, 1.0, 1e-300], 1.0, np.e - 1, np.e),
        ("gamma-gompertz", [0.0, 1.0, 1.0], 500.0, 500.0, 1.0),
        ("gamma-gompertz", [0.0, 1.0, 1.0], 5000.0, 5000.0, 1.0),
    ],
)
def test_far_tails(name, point, time, cumulative, hazard):
    baseline, time = BUILT_IN[name], np.array([time])
    value, gradient = baseline._cumulative(time, point)
    logs, more = baseline._log_hazard(time, point)
    assert_allclose([value[0], np.exp(logs[0])], [cumulative, hazard], rtol=1e-8)
    assert all(np.isfinite(slope).all() for slope in (*gradient, *more))


@pytest.mark.parametrize("point", [[-3.0, 2.0, 0.7], [-3.0, 40.0, 2.0], [-3.0, -0.2, 0.5]])
def test_gamma_gompertz_derivatives_on_its_plateau(point):
    times = np.array([0.1, 3.0, 30.0, 500.0])
    for function in (
        BUILT_IN["gamma-gompertz"]._cumulative,
        BUILT_IN["gamma-gompertz"]._log_hazard,
    ):
        numeric = slopes(lambda p, f=function: f(times, p)[0], point)
        assert_allclose(np.column_stack(function(times, point)[1]), numeric, rtol=1e-6, atol=1e-6)


class OwnWeibull(sg.Baseline):
    parameters: ClassVar = {"shape": "positive"}

    def cumulative_hazard(self, time, intercept, shape):
        return np.exp(intercept) * time**shape

    def log_hazard(self, time, intercept, shape):
        return intercept + np.log(shape) + (shape - 1) * np.log(time)

    def start(self, mean, sd):
        return [-np.log(mean), 1]


class OwnLogLogistic(sg.Baseline):
    parameters: ClassVar = {"scale": "positive"}
    covariates = "location"

    def cumulative_hazard(self, time, intercept, scale):
        return np.logaddexp(0, (np.log(time) - intercept) / scale)

    def log_hazard(self, time, intercept, scale):
        return special.log_expit((np.log(time) - intercept) / scale) - np.log(scale * time)

    def start(self, mean, sd):
        return [np.log(mean), 1]


class OwnGompertz(sg.Baseline):
    parameters: ClassVar = {"beta": "real"}

    def cumulative_hazard(self, time, intercept, beta):
        return np.exp(intercept) * time * special.exprel(beta * time)

    def log_hazard(self, time, intercept, beta):
        return intercept + beta * time

    def start(self, mean, sd):
        return [-np.log(mean) - 1, 1 / mean]


@pytest.mark.parametrize("unit", [1.0, 3e7])
@pytest.mark.parametrize(
    ("own", "name"),
    [(OwnWeibull(), "weibull"), (OwnLogLogistic, "log-logistic"), (OwnGompertz(), "gompertz")],
)
def test_own_baseline_matches_the_built_in(own, name, unit):
    d = people().eval(f"entry = entry * {unit}\nage = age * {unit}")
    mine, known = (sg.cure("Surv(entry, age, ill) ~ x", d, baseline=b).fit() for b in (own, name))
    assert mine.converged
    assert_allclose(mine.params, known.params, rtol=1e-5)
    assert_allclose(mine.bse, known.bse, rtol=1e-4)
    assert_allclose(mine.onset({"x": [1]}).upper, known.onset({"x": [1]}).upper, rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": "odds"}, "covariates must be"),
        ({"parameters": {"shape": "big"}}, "must map each name"),
        ({"start": lambda self, mean, sd: [0.0]}, "must return 2 values"),
        ({"start": lambda self, mean, sd: 0.0}, "must return 2 values"),
        ({"start": lambda self, mean, sd: [0.0, -1.0]}, "start"),
        ({"log_hazard": lambda self, t, a, k: np.nan * t}, "no valid hazard"),
        ({"log_hazard": lambda self, t, a, k: a + 0 * t}, "do not describe the same"),
    ],
)
def test_faulty_own_baseline(change, message):
    with pytest.raises(ArgumentError, match=message):
        sg.cure("Surv(age, ill) ~ 1", people(), baseline=type("Mine", (OwnWeibull,), change)())
