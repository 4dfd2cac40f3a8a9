"""Values from separate implementations, reached from the default starts."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import survglm as sg
from survglm.errors import EstimabilityWarning
from tests.data import real
from tests.mixture.onsets import PARAMETRIC


def relatives(criteria):
    d = sg.datasets.load("alzheimer_relatives")
    d = d[d.criteria == criteria].melt("age", ["affected", "withdrawn"], "state", "n")
    return d.loc[d.index.repeat(d.n)].assign(affected=lambda d: d.state == "affected")


def irwin(criteria, baseline, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The susceptible fraction is not", EstimabilityWarning)
        model = sg.cure("Surv(age, affected) ~ 1", relatives(criteria), baseline=baseline)
        return model.fit(**options)


@pytest.mark.parametrize(
    ("criteria", "baseline", "llf", "expected"),
    [
        (
            "stringent",
            "logistic",
            -191.358,
            {"susceptible": 0.132, "Intercept": 78.049, "scale": 5.506},
        ),
        (
            "stringent",
            "normal",
            -191.778,
            {"susceptible": 0.148, "Intercept": 79.935, "scale": 10.945},
        ),
        ("stringent", "lognormal", -192.239, {"susceptible": 0.218}),
        ("stringent", "gamma", -192.095, {"susceptible": 0.183}),
        ("stringent", "integer-gamma", -192.095, {"susceptible": 0.182, "shape": 37}),
        ("relaxed", "gamma", -368.930, {"susceptible": 1}),
        ("relaxed", "lognormal", -370.218, {"susceptible": 1}),
        ("relaxed", "logistic", -365.243, {"susceptible": 0.335}),
        ("relaxed", "normal", -367.255, {"susceptible": 0.851}),
    ],
)
def test_irwin(criteria, baseline, llf, expected):
    result = irwin(criteria, baseline)
    assert result.converged
    assert result.llf == pytest.approx(llf, abs=6e-4)
    assert_allclose(result.params[list(expected)], list(expected.values()), atol=6e-4)


def test_everyone_susceptible_has_a_one_sided_interval():
    result = irwin("relaxed", "lognormal")
    row = result.estimates().loc["susceptible"]
    assert row.boundary and row.estimate == row.upper == 1
    refit = irwin("relaxed", "lognormal", fixed={"susceptible": row.lower})
    assert 2 * (result.llf - refit.llf) == pytest.approx(3.841459, abs=1e-3)


def test_compare_baselines():
    names = ["lognormal", "gamma", "normal", "logistic"]
    with pytest.warns(EstimabilityWarning, match="not identified"):
        table = sg.compare_baselines("Surv(age, affected) ~ 1", relatives("stringent"), names)
    assert list(table.index) == names[::-1]
    assert_allclose(table.lifetime_risk, [0.132, 0.148, 0.183, 0.218], atol=6e-4)
    assert_allclose(table.delta_aic, [0, 0.840, 1.474, 1.762], atol=2e-3)


def test_colon():
    d = real("survival/colon").query("etype == 1")
    terms = "I(rx == 'Lev+5FU') + node4"
    result = sg.cure(f"Surv(time, status) ~ {terms}", d, f"~ {terms}").fit()
    assert result.llf == pytest.approx(-3987.3782, abs=1e-4)
    expected = [-0.14161, 0.55133, 1.18536, -0.00129, -0.69749, 1.16091]
    assert_allclose(result.params.iloc[1:], expected, atol=1e-5)
    assert result.bse.iloc[-2] == pytest.approx(0.15189, rel=1e-3)


def test_four_early_events_in_ten_people():
    d = {"age": [1, 2, 3, 4, *[100] * 6], "ill": [1] * 4 + [0] * 6}
    row = sg.cure("Surv(age, ill) ~ 1", d).fit().estimates().loc["susceptible"]
    # The binomial's standard error and likelihood-ratio interval.
    assert_allclose(list(row[:4]), [0.4, 0.024**0.5, 0.1456, 0.7000], atol=1e-4)


@pytest.mark.filterwarnings("ignore::survglm.errors.EstimabilityWarning")
@pytest.mark.parametrize("baseline", PARAMETRIC)
@pytest.mark.parametrize(
    ("name", "formula", "susceptible"),
    [
        ("MASS/Melanoma", "Surv(time, status == 1) ~ ulcer + thickness", "~ ulcer"),
        ("survival/veteran", "Surv(time, status) ~ karno", "~ 1"),
    ],
)
def test_scipy_finds_nothing_higher(name, formula, susceptible, baseline):
    model = sg.cure(formula, real(name), susceptible, baseline)
    result, space = model.fit(), model._objective().space
    assert result.converged
    scale = np.diag(space.metric) ** -0.5
    bounds = optimize.Bounds(space.lower / scale + 1e-9, space.upper / scale)

    def objective(x):
        llf, score = model._objective().value(x * scale)
        return min(-llf, 1e10), -score * scale

    runs = [
        optimize.minimize(objective, start / scale, jac=True, bounds=bounds)
        for start in model._objective().starts()
    ]
    assert -min(run.fun for run in runs) == pytest.approx(result.llf, abs=1e-3)
