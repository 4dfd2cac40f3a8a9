"""Values from separate implementations, reached from the default starts."""

from contextlib import nullcontext

import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import real

AGES = "Surv(entry, age, status) ~ 1"


def check(result, llf, expected, tolerance=6e-4):
    assert result.converged
    assert result.llf == pytest.approx(llf, abs=tolerance)
    table = result.estimates(method="wald")
    for name, (value, *error) in expected.items():
        assert table.at[name, "estimate"] == pytest.approx(value, abs=6e-4)
        assert_allclose([table.at[name, "se"]] * len(error), error, rtol=0.01)


@pytest.mark.parametrize(
    ("frailty", "baseline", "llf", "expected"),
    [
        ("gamma", "exponential", -333.248, {"variance": [0.301], "sex": [-1.485]}),
        ("inverse-gaussian", "exponential", -333.85, {"variance": [0.375]}),
        ("positive-stable", "exponential", -336.182, {"tau": [0.112]}),
        ("gamma", "weibull", -332.188, {"variance": [0.510], "sex": [-1.912]}),
    ],
)
def test_kidney(frailty, baseline, llf, expected):
    formula, kidney = "Surv(time, status) ~ sex + age", real("survival/kidney")
    check(sg.shared_frailty(formula, kidney, "id", frailty, baseline).fit(), llf, expected)


@pytest.mark.parametrize(
    ("frailty", "llf", "expected"),
    [
        ("gamma", -826.8009, {"variance": [0.96208, 0.32781], "trt": [-0.93633, 0.18172]}),
        ("lognormal", -826.107, {"variance": [1.122], "trt": [-0.959, 0.185]}),
    ],
)
def test_retinopathy(frailty, llf, expected):
    formula, eyes = "Surv(futime, status) ~ C(interval) + trt", real("survival/retinopathy")
    result = sg.shared_frailty(formula, eyes, "id", frailty, cuts=[6, 12, 24, 48]).fit()
    check(result, llf, expected)
    assert result.frailty_test().statistic == pytest.approx(2 * (llf + 834.00174), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "llf", "expected"),
    [
        ({}, -15001.4297, {"sigma": [4.6157, 0.1891], "rho[MZ]": [0.16841], "rho[DZ]": [0.06308]}),
        (
            {"cure": "independent"},
            -14986.6673,
            {
                "beta": [0.125, 0.00933],
                "sigma": [2.0250, 0.2401],
                "rho[MZ]": [0.7726, 0.15],
                "rho[DZ]": [0.3311, 0.109],
                "susceptible": [0.40544, 0.03104],
            },
        ),
        (
            {"cure": "dependent"},
            -14986.6465,
            {"phi11": [0.16449, 0.02495], "phi10": [0.23859, 0.01319]},
        ),
        ({"cure": "independent", "genetics": "AE"}, -14986.8105, {"a2": [0.7541, 0.1476]}),
    ],
)
def test_twins_with_cure(options, llf, expected):
    twins = sg.datasets.load("twins_cure_simulated")
    wrong = pytest.warns(sg.InferenceWarning, match="pooled curve")  # these data have a cure
    with nullcontext() if "cure" in options else wrong:
        result = sg.correlated_frailty(AGES, twins, "pair", "zyg", **options).fit()
    check(result, llf, expected, 1e-4)


def test_twins_with_two_causes():
    twins = sg.datasets.load("twins_competing_simulated")
    expected = {
        "sigma1": [1.783],
        "sigma2": [2.241],
        "rho1[MZ]": [0.3640, 0.0765],
        "rho1[DZ]": [0.1739, 0.0436],
        "rho2[MZ]": [0.110],
        "rho2[DZ]": [0.050],
        "rho": [0.613, 0.260],
    }
    check(sg.competing_frailty(AGES, twins, "pair", "zyg").fit(), -26517.8412, expected, 1e-4)
