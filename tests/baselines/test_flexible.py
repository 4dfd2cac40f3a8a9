"""The generalised gamma and spline baselines against their own formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survglm as sg
from survglm._hazards.generalized_gamma import GeneralizedGamma
from survglm._hazards.spline import Spline
from survglm.errors import DataError, EstimabilityWarning
from tests.mixture.onsets import people, slopes

TIMES = np.array([0.05, 0.5, 2.0, 5.0, 9.0, 40.0])
GAMMA, SPLINE = GeneralizedGamma(), Spline(3, (-1.0, 0.5, 1.5, 3.0))


@pytest.mark.parametrize("q", [-3, -0.7, -0.2, -0.031, -0.029, 0.01, 0.029, 0.031, 0.6, 1, 4])
def test_generalized_gamma_is_a_power_of_a_gamma(q):
    w, k = (np.log(TIMES) - 1.2) / 0.8, q**-2.0
    u, law = k * np.exp(q * w), stats.gamma(k)
    survival = law.logsf(u) if q > 0 else law.logcdf(u)
    density = law.logpdf(u) + np.log(abs(q) * u / (0.8 * TIMES))
    cumulative, known = GAMMA.cumulative_hazard(TIMES, 1.2, 0.8, q), np.isfinite(survival)
    assert_allclose(cumulative[known], -survival[known], rtol=1e-9, atol=1e-16)
    assert_allclose(GAMMA.log_hazard(TIMES, 1.2, 0.8, q) - cumulative, density, rtol=1e-9)


@pytest.mark.parametrize("q", [0.0, 1e-12, -1e-12])
def test_generalized_gamma_passes_through_the_lognormal(q):
    known = -stats.lognorm(0.8, scale=np.exp(1.2)).logsf(TIMES)
    assert_allclose(GAMMA.cumulative_hazard(TIMES, 1.2, 0.8, q), known, rtol=1e-9)


@pytest.mark.parametrize(("q", "far"), [(-0.05, 90.0), (0.02, 40.0), (-12.0, 80.0), (12.0, -80.0)])
def test_generalized_gamma_keeps_its_far_tails(q, far):
    def hazard(log):
        return np.exp(GAMMA.log_hazard(np.exp([log]), 0.0, 1.0, q)[0] + log)

    ends = GAMMA.cumulative_hazard(np.exp([far, far + 1]), 0.0, 1.0, q)
    assert_allclose(np.diff(ends), integrate.quad(hazard, far, far + 1)[0], rtol=1e-8)


@pytest.mark.parametrize(
    ("baseline", "point"),
    [
        *((GAMMA, [1.2, 0.8, q]) for q in (-1.5, -0.03, 0.0, 1e-4, 0.25, 1.0)),
        (SPLINE, [-2.0, 1.4, 0.05, -0.03]),
    ],
)
def test_derivatives(baseline, point):
    for function in (baseline._cumulative, baseline._log_hazard):
        analytic = np.column_stack(np.broadcast_arrays(TIMES, *function(TIMES, point)[1])[1:])
        numeric = slopes(lambda p, f=function: f(TIMES, p)[0], point)
        assert_allclose(analytic, numeric, rtol=1e-6, atol=1e-8)


def test_spline_is_royston_and_parmars():
    def log_cumulative(x):
        def v(knot):
            share, cube = (3 - knot) / 4, lambda k: np.maximum(x - k, 0) ** 3
            return cube(knot) - share * cube(-1) - (1 - share) * cube(3)

        return -2 + 1.4 * x + 0.05 * v(0.5) - 0.03 * v(1.5)

    point = [-2.0, 1.4, 0.05, -0.03]
    assert_allclose(SPLINE.cumulative_hazard(TIMES, *point), np.exp(log_cumulative(np.log(TIMES))))
    rise = slopes(lambda e: np.exp(log_cumulative(np.log(TIMES + e))), [0.0], 1e-6)[:, 0]
    assert_allclose(np.exp(SPLINE.log_hazard(TIMES, *point)), rise, rtol=1e-6)


def test_knots_count_frequencies_and_outlast_a_refit():
    d = people()
    fit = sg.parametric("Surv(age, ill) ~ x", d, "spline", df=4, freq_weights="w").fit()._fit
    logs = np.log(d.age[d.ill == 1].repeat(d.w[d.ill == 1]))
    assert_allclose(fit.curves.hazard.baseline.knots, np.quantile(logs, np.linspace(0, 1, 5)))
    assert fit.refit(data=d[:150]).curves.hazard.baseline == fit.curves.hazard.baseline


def test_tied_knots_are_refused():
    with pytest.raises(DataError, match="too few or too heavily tied"):
        sg.parametric("Surv(t, e) ~ 1", {"t": [1, 1, 1, 1, 1, 2, 3, 4], "e": 1}, "spline")


def test_a_negative_hazard_is_reported():
    times = np.r_[np.linspace(1, 1.3, 30), np.linspace(50, 65, 30)]
    with pytest.warns(EstimabilityWarning, match="hazard is negative near time"):
        sg.parametric("Surv(t, e) ~ 1", {"t": times, "e": 1}, "spline").fit()
