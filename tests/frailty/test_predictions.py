"""Predictions against closed forms and integrals of the joint survival function."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate

import survglm as sg
from survglm._models.frailty.distributions import FRAILTIES
from survglm.errors import ArgumentError
from tests.frailty import twins

D, ONE, TIMES = twins.pairs(), {"x": [1]}, np.array([0.5, 2, 6])
LATE = "Surv(entry, t, e) ~ x"


def at(model, values):
    return model.fit(fixed=dict(zip(model.exog_names, values, strict=True)))


def test_gamma_frailties_and_curves():
    result = sg.shared_frailty(LATE, D, "pair", baseline="exponential").fit()
    a, b, v = result.params
    shape = 1 / v + D.groupby("pair").e.sum()
    rate = 1 / v + (np.exp(a + b * D.x) * D.t).groupby(D.pair).sum()
    assert_allclose(result.frailties()[["estimate", "sd"]].T, [shape / rate, shape**0.5 / rate])
    h = np.exp(a + b)
    survival = (1 + v * h * TIMES) ** (-1 / v)
    for options, expected in [
        ({}, survival),
        ({"given": 0.5, "which": "risk"}, 1 - survival / survival[0]),
        ({"which": "hazard"}, h / (1 + v * h * TIMES)),
        ({"frailty": 2, "given": 0.5}, np.exp(-2 * h * (TIMES - 0.5))),
        ({"frailty": 2, "which": "hazard"}, 2 * h),
    ]:
        assert_allclose(result.predict(ONE, TIMES, **options).estimate, expected)
    gradient = np.array([1, 1, 0])
    error = np.sqrt(gradient @ result.cov_params() @ gradient)
    upper = result.predict(ONE, 1, "hazard", frailty=1).upper
    assert_allclose(upper, h * np.exp(1.959964 * error), 1e-6)


def test_stable_hazard_at_time_zero():
    model = sg.shared_frailty("Surv(t, e) ~ 1", D, "pair", "positive-stable", "exponential")
    assert at(model, [0, 0]).predict(times=0, which="hazard").estimate.item() == 1
    assert_allclose(at(model, [0, 0.3]).predict(times=TIMES).estimate, np.exp(-(TIMES**0.7)))


@pytest.mark.parametrize(
    ("options", "values", "joint"),
    [
        ({}, [1.3, 0.6], twins.gamma(1.3, 0.6, False)),
        ({"marginal": True}, [1.3, 0.6], twins.gamma(1.3, 0.6, True)),
        ({"copula": "frank"}, [6], twins.frank(6)),
        ({"copula": "positive-stable"}, [0.3], twins.stable(0.3)),
    ],
)
@pytest.mark.parametrize("cure", [None, "dependent"])
def test_one_cause(options, values, joint, cure):
    model = sg.correlated_frailty(LATE, D, "pair", None, "exponential", cure=cure, **options)
    result = at(model, [-1.5, 0.4, *values, *([0.7, 0.3] if cure else [])])
    joint = twins.cured(joint, 0.7, 0.7, 0.3) if cure else joint
    own, other = np.exp(-1.1) * TIMES, np.exp(-1.5) * 3
    survival = joint(own, 0)
    assert_allclose(result.predict(ONE, TIMES).estimate, survival)
    hazard = np.array([twins.density(joint, [h, 0], [0]) for h in own]) * np.exp(-1.1) / survival
    assert_allclose(result.predict(ONE, TIMES, "hazard").estimate, hazard, 1e-5)
    casewise = (1 - 2 * survival + joint(own, own)) / (1 - survival)
    assert_allclose(result.concordance(ONE, TIMES).estimate, casewise)
    free = np.array([[twins.density(joint, [h, other], along) for h in own] for along in ([], [1])])
    found = result.cotwin_risk(3, ONE, TIMES, cotwin={"x": [0]}, given=0.5)
    assert_allclose(found.estimate, (1 - free / free[:, :1]).ravel(), atol=1e-6)


def test_two_causes():
    model = sg.competing_frailty("Surv(t, cause) ~ 1", D, "pair", "zyg", baseline="exponential")
    result = at(model, [-1, -2, 1.2, 0.8, 0.2, 0.5, 0.1, 0.3, 0.25])
    joint, rates = twins.two_causes(1.2, 0.8, 0.5, 0.3, 0.25, True), np.exp([-1, -2])

    def density(s, t, along):
        return (
            twins.density(joint, [*rates * s, *rates * t], along) * np.tile(rates, 2)[along].prod()
        )

    def incidence(cause, t=0, cotwin=()):
        area = integrate.quad(lambda s: density(s, t, [cause, *cotwin]), 0, 4, epsabs=1e-7)[0]
        return area / density(0, t, list(cotwin))

    risks = [incidence(0), incidence(1)]
    assert_allclose(result.predict(times=4, which="risk").estimate, risks, 1e-5)
    hazards = [density(4, 0, [j]) / density(4, 0, []) for j in (0, 1)]
    assert_allclose(result.predict(times=4, which="hazard").estimate, hazards, 1e-5)
    expected = [incidence(j, 3, other) for other in ([], [2], [3]) for j in (0, 1)]
    assert_allclose(
        result.cotwin_risk(3, times=4).query("zygosity == 'MZ'").estimate, expected, 1e-4
    )
    x, w = np.polynomial.legendre.leggauss(20)
    both = [
        4 * w @ [[density(s, t, [j, j + 2]) for s in 2 * x + 2] for t in 2 * x + 2] @ w
        for j in (0, 1)
    ]
    found = result.concordance(times=4).query("zygosity == 'MZ'").estimate
    assert_allclose(found, np.divide(both, risks), 1e-4)


def test_piecewise_causes():
    formula, own = "Surv(t, cause) ~ C(interval)*x", {"other": "~ C(interval)"}
    causes = {1: "heart", 2: "other"}
    result = sg.competing_frailty(
        formula, D, "pair", None, causes, "piecewise", cuts=[2], covariates=own
    ).fit(fixed={"sigma1": 1, "sigma2": 1})
    ratios = result.hazard_ratios("x", by="interval")
    assert ratios.index.get_level_values("cause").tolist() == ["heart"] * 2
    logs = result.params.filter(regex="cause1:.*x").cumsum()
    assert_allclose(ratios.iloc[:, 0], np.exp(logs))
    assert len(result.hazard_ratios("interval").loc["other"]) == 1
    with pytest.raises(ArgumentError, match="no variable 'y'"):
        result.hazard_ratios("y")
    for times, given in (([7], None), ([0, 1e-6, 2, 2.001, 7], None), ([1.5, 3, 7], 1.5)):
        risks = result.predict(ONE, times, "risk", given=given).groupby("time").estimate.sum()
        assert_allclose(risks, 1 - result.predict(ONE, times, given=given).estimate, atol=1e-12)


@pytest.mark.parametrize("kind", [*FRAILTIES, "cure", "competing"])
def test_pickling(kind):
    if kind == "cure":
        model = sg.correlated_frailty(LATE, D, "pair", "zyg", "exponential", cure="dependent")
        result = model.fit(fixed={"susceptible": 0.9})
    elif kind == "competing":
        result = sg.competing_frailty("Surv(t, cause) ~ x", D, "pair", baseline="exponential").fit()
    else:
        result = sg.shared_frailty(LATE, D, "pair", kind).fit()
    copy = pickle.loads(pickle.dumps(result))
    assert_frame_equal(copy.predict(times=TIMES), result.predict(times=TIMES))
    assert copy.model.loglike(result._fit.estimates.point) == pytest.approx(result.llf)
