"""The parametric-bootstrap likelihood-ratio test."""

import numpy as np
import pytest
from scipy import stats

import survglm as sg
from survglm._report.results import fit_of
from survglm.simulate import _bootstrap_test

Y = "Surv(age, status) ~ "


def run(null, alternative, nrep, **options):
    return sg.simulate.bootstrap_test(null, alternative, nrep, seed=1, progress=False, **options)


@pytest.fixture(scope="module")
def people():
    return sg.simulate.family_study(100, 3, covariates={"x": 0.5}, censoring=(50, 150), seed=1)


@pytest.fixture(scope="module")
def fits(people):
    return [sg.pwe(Y + terms, people).fit() for terms in ("1", "x")]


def test_agrees_with_chi_squared(fits):
    found = sg.simulate.bootstrap_test(*fits, 80, seed=2, progress=False)
    assert stats.kstest(found.simulated, stats.chi2(1).cdf).pvalue > 0.01
    assert found.statistic == 2 * (fits[1].llf - fits[0].llf)
    assert found.pvalue == (1 + (found.simulated >= found.statistic).sum()) / 81
    assert abs(found.pvalue - stats.chi2.sf(found.statistic, 1)) < 3 * found.mc_error
    assert "80 data sets, 0 failed" in repr(found)


def test_agrees_with_the_boundary_mixture(people, fits):
    found = run(fits[0], sg.shared_frailty(Y + "1", people, "family").fit(), 40).simulated
    assert found.min() > -1e-6
    assert stats.binomtest(int((found < 1e-6).sum()), 40).pvalue > 0.01
    assert stats.kstest(found[found >= 1e-6], stats.chi2(1).cdf).pvalue > 0.01


def test_no_frailty_against_correlated_frailty():
    design = {"susceptible": 1, "born": None, "observed": None, "censoring": 2, "marginal": True}
    twins = sg.simulate.twins_cure(150, onset=stats.expon(), rho=0.8, **design, seed=1)
    model = sg.correlated_frailty(Y + "1", twins, "pair", baseline="exponential", marginal=True)
    alternative = model.fit()
    first = run(sg.pwe(Y + "1", twins).fit(), alternative, 4)
    assert first.pvalue == 1 / 5 and first.simulated.min() > -1e-5
    unfrail = sg.shared_frailty(Y + "1", twins, "pair", baseline="exponential")
    second = run(unfrail.fit(fixed={"variance": 0}), alternative, 2)
    assert second.statistic == pytest.approx(first.statistic) and second.pvalue == 1 / 3


def test_results_are_unchanged_and_workers_agree(people):
    formulas = [Y + "C(interval)", Y + "C(interval) + center(np.log(family))"]
    fits = [
        sg.pwe(formulas[0], people, [50]).fit(),
        sg.shared_frailty(formulas[1], people, "family", cuts=[50]).fit(),
    ]

    def state():
        return [
            (str(f.predict(people[:2], [30, 70])), f.model.fit().llf, fit_of(f).account.events)
            for f in fits
        ]

    before, alone = state(), run(*fits, 3)
    assert state() == before
    np.testing.assert_allclose(run(*fits, 3, n_jobs=2).simulated, alone.simulated, atol=1e-8)


def test_failed_refits_are_counted(fits, monkeypatch):
    ratios = iter([np.nan, 1e9, 0.0, 0.0])
    monkeypatch.setattr(_bootstrap_test, "_ratio", lambda *_: next(ratios))
    with pytest.warns(sg.ConvergenceWarning, match="1 of 4"):
        found = run(*fits, 4)
    assert (found.failed, found.pvalue) == (1, 2 / 4)


def test_refusals(people, fits):
    with pytest.raises(sg.ArgumentError, match="needs the results"):
        run(fits[0], None, 2)
    with pytest.raises(sg.ArgumentError, match="smaller model comes first"):
        run(*fits[::-1], 2)
    with pytest.raises(sg.DataError, match="different rows"):
        run(fits[0], sg.pwe(Y + "x", people[1:]).fit(), 2)
    for other in (people.drop(columns="x"), people.assign(x=people["age"] > 40)):
        with pytest.raises(sg.ArgumentError, match="one frame"):
            run(sg.pwe(Y + "1", other).fit(), fits[1], 2)
    with pytest.warns(sg.InferenceWarning, match="clusters"):
        run(fits[0], fits[1].model.fit(cov_type="cluster", groups="family"), 2)


def test_cure_models():
    data = sg.simulate.cure(200, 0.4, stats.weibull_min(3), censoring=(1, 4), seed=1)
    model = sg.cure(Y + "1", data)
    null = model.fit(fixed={"shape": 1})
    assert run(null, model.fit(), 3).pvalue == 1 / 4
    with pytest.raises(sg.ArgumentError, match="two-stage"):
        run(null, model.fit(method="two-stage"), 3)
