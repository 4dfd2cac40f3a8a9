"""Cox fits at the limits of arithmetic, of memory and of follow-up."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import survglm as sg
from survglm._models.cox.risk_sets import Ranges
from survglm.errors import InferenceWarning, TooLargeError
from tests.data import cohort


def drifting(span, size=400):
    """The hazard is exp(x - t), where x is the time of entry, give or take."""
    rng = np.random.default_rng(3)
    entry, noise = rng.uniform(0, span, size), rng.normal(size=size)
    left = 1 - rng.exponential(size=size) * np.exp(-noise)
    stay = -np.log(np.maximum(left, np.exp(-3)))
    return pd.DataFrame(
        {"entry": entry, "exit": entry + stay, "e": left > np.exp(-3), "x": entry + noise}
    )


@pytest.mark.parametrize("span", [20, 100, 300])
def test_a_covariate_that_drifts_with_late_entry(span):
    data = drifting(span)
    entry, exit, x = (data[name].to_numpy() for name in ("entry", "exit", "x"))
    times, own = exit[data.e], x[data.e]
    at_risk = (entry < times[:, None]) & (exit >= times[:, None])

    def minus_llf(beta):
        return special.logsumexp(beta * (x - own[:, None]), b=at_risk, axis=1).sum()

    best = optimize.minimize_scalar(minus_llf, bounds=(0, 3), options={"xatol": 1e-8})
    fit = sg.cox("Surv(entry, exit, e) ~ x", data).fit()
    assert fit.converged
    assert abs(best.x - 1) < 3 * fit.bse["x"]
    assert fit.llf == pytest.approx(-best.fun, abs=1e-7)
    assert fit.params["x"] == pytest.approx(best.x, abs=1e-5)
    curvature = (minus_llf(best.x + 1e-3) + minus_llf(best.x - 1e-3) - 2 * best.fun) / 1e-6
    assert fit.bse["x"] == pytest.approx(curvature**-0.5, rel=1e-4)
    risks = np.exp(np.where(at_risk, best.x * (x - x[0]), -np.inf)).sum(axis=1)
    met = (times > entry[0]) & (times <= exit[0])
    curve = fit.predict(data[:1], [exit[0]], "cumulative_hazard", given=entry[0])
    assert curve.estimate[0] == pytest.approx((1 / risks[met]).sum(), rel=1e-4)


@pytest.mark.parametrize("sets", [1, 2, 13, 64])
def test_sums_over_ranges_are_those_of_the_membership_matrix(sets):
    rng = np.random.default_rng(sets)
    first, last = np.sort(rng.integers(sets, size=(2, 50)), axis=0)
    member = (first[:, None] <= np.arange(sets)) & (np.arange(sets) <= last[:, None])
    weights, columns, rates = np.exp(rng.normal(0, 40, 50)), rng.random((50, 2)), rng.random(sets)
    ranges = Ranges(sets, first, last)
    np.testing.assert_allclose(ranges.exposures(weights, columns), (member.T * weights) @ columns)
    np.testing.assert_allclose(ranges.integrals(rates), member @ rates)


def test_a_prediction_past_the_end_of_its_own_stratum_warns():
    people = {"t": [1, 2, 3, 4, 8, 9], "e": [1, 1, 0, 1, 1, 0], "g": list("aaabbb")}
    fit = sg.cox("Surv(t, e) ~ strata(g)", people).fit()
    with pytest.warns(InferenceWarning, match="stratum of rows 0, which ends as early as 3"):
        fit.predict({"g": ["a", "b"]}, times=[5])
    assert fit.predict({"g": ["b"]}, times=[5]).estimate[0] == pytest.approx(np.exp(-1 / 3))


@pytest.mark.parametrize("time", ["km", "rank", "linear", "log"])
def test_ph_test_keeps_to_its_estimable_part(time):
    """All the risk sets of level c are at one time, so it cannot interact with time."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.integers(1, 9, 90), "e": 1, "g": np.tile(list("abc"), 30)})
    data.loc[data.g == "c", "t"] = 1
    data.loc[[2, 5, 8], "e"] = 0
    table = sg.cox("Surv(t, e) ~ g", data).fit().ph_test(time)
    assert list(table.df) == [1, 1]
    assert np.isfinite(table.statistic).all()


@pytest.fixture
def capped():
    """Allow one more gigabyte."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_work_beyond_a_cap_on_memory_is_refused_by_name(capped):
    rows = np.arange(60_000)
    data = pd.DataFrame({"t": 1 + rows, "e": 1, "g": rows % 1000, "x": np.cos(rows)})
    with pytest.raises(TooLargeError, match=r"999 columns .* strata\(\)"):
        sg.cox("Surv(t, e) ~ C(g)", data).fit()
    fit = sg.cox("Surv(t, e) ~ x", data[:4000]).fit()
    with pytest.raises(TooLargeError, match="60,000 people at 3,000 times"):
        fit.predict(data, times=np.arange(3000))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_refit_with_weights_is_the_fit_of_repeated_rows(ties):
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"t": rng.integers(1, 9, 60), "e": rng.random(60) < 0.7})
    people = people.assign(x=rng.normal(size=60), s=rng.integers(0, 2, 60))
    formula, repeats = "Surv(t, e) ~ x + strata(s)", rng.integers(0, 3, 60)
    fit = sg.cox(formula, people, ties).fit()._fit.refit(weights=repeats.astype(float))
    expected = sg.cox(formula, people.loc[people.index.repeat(repeats)], ties).fit()
    found = [fit.llf, *fit.estimates.values, *fit.estimates.errors]
    assert found == pytest.approx([expected.llf, *expected.params, *expected.bse], rel=1e-9)


def test_an_infinite_coefficient_is_found_after_one_long_step():
    people = cohort(400, 4).assign(early=lambda d: (d.exit < 0.5) & (d.event == 1))
    with pytest.warns(sg.SurvglmWarning, match="early"):
        fit = sg.cox("Surv(exit, event) ~ b + x + early", people).fit()
    assert fit.params["early"] == np.inf
