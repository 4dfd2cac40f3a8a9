"""Each frailty distribution against numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from survglm._models.frailty.distributions import FRAILTIES
from survglm._models.twins.copulas import Frank

LAWS = {
    "gamma": lambda v: stats.gamma(1 / v, scale=v),
    "lognormal": lambda v: stats.lognorm(np.sqrt(v)),
    "inverse-gaussian": lambda v: stats.invgauss(v, scale=1 / v),
    "positive-stable": lambda tau: stats.levy(scale=0.5),  # at tau = 1/2
}
EVENTS, HAZARDS = np.array([1, 1, 2, 5, 300, 300]), np.array([0.01, 3, 0.5, 40, 100, 900])


@pytest.mark.parametrize(
    ("kind", "value"),
    [*((k, v) for k in list(LAWS)[:3] for v in (0.005, 0.9, 7.9, 20)), ("positive-stable", 0.5)],
)
def test_moments_are_integrals(kind, value):
    x = np.linspace(-40, 15, 22001)
    terms = LAWS[kind](value).logpdf(np.exp(x))
    terms = terms + np.outer(EVENTS + 1, x) - np.outer(HAZARDS, np.exp(x))
    logs, slope, _ = FRAILTIES[kind].moment(EVENTS, HAZARDS, value)
    assert_allclose(logs, special.logsumexp(terms, axis=1) + np.log(x[1] - x[0]), 0, 1e-6)
    assert_allclose(-slope, special.softmax(terms, axis=1) @ np.exp(x), 1e-5)


@pytest.mark.parametrize("kind", FRAILTIES)
@pytest.mark.parametrize("value", [0.004, 0.3, 0.9])
def test_slopes_by_the_parameter(kind, value):
    low, at, high = (FRAILTIES[kind].moment(EVENTS, HAZARDS, value + e) for e in (-1e-6, 0, 1e-6))
    assert_allclose(at[2], (high[0] - low[0]) / 2e-6, 1e-5, 1e-6)


@pytest.mark.parametrize("kind", FRAILTIES)
@pytest.mark.parametrize("value", [0.0, 1e-300])
def test_no_variance(kind, value):
    events, hazard = np.array([0, 3, 300]), np.array([2.0, 2.0, 280.0])
    with np.errstate(all="ignore"):
        logs, slope, by_value = FRAILTIES[kind].moment(events, hazard, value)
    assert_allclose(np.exp(logs[0]), 0.135335, atol=1e-6)
    assert_allclose([logs, slope], [-hazard, [-1] * 3], 1e-9)
    assert np.isfinite(by_value).all()
    assert FRAILTIES[kind].tau(value) == pytest.approx(0)


@pytest.mark.parametrize("kind", FRAILTIES)
@pytest.mark.parametrize("value", [0.003, 0.1, 0.6])
def test_kendalls_tau_follows_from_the_laplace_transform(kind, value):
    x = np.linspace(-60, 25, 1701)
    logs, slope, _ = FRAILTIES[kind].moment(np.zeros(len(x), int), np.exp(x), value)
    tau = 1 - 4 * integrate.trapezoid((np.exp(logs + x) * slope) ** 2, x)
    assert FRAILTIES[kind].tau(value) == pytest.approx(tau, abs=1e-7)


@pytest.mark.parametrize("theta", [-8, 0.005, 0.02, 5, 60])
def test_franks_tau(theta):
    debye = integrate.quad(lambda t: t / np.expm1(t), 0, theta)[0] / theta
    (tau,) = Frank([""]).derived(np.array([theta])).values()
    assert tau == pytest.approx(1 - 4 * (1 - debye) / theta, abs=1e-8)
