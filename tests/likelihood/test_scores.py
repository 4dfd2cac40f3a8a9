"""The likelihood against its formula, and each score against numerical differentiation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import survglm as sg
from tests.mixture.onsets import PARAMETRIC, POINTS, episodes, people, slopes, survival_and_density

FULL = {"onset_unknown": "unknown", "freq_weights": "w"}


def check_scores(model, point):
    assert np.isfinite(model.loglike(point))
    numeric = slopes(model.loglikeobs, point)
    assert_allclose(model.score_obs(point), numeric, rtol=1e-5, atol=1e-6)
    assert_allclose(model.score(point), numeric.sum(axis=0), rtol=1e-5, atol=1e-5)


def by_hand(d, p, curve):
    (survival, density), entered = curve(d.age), np.where(d.entry > 0, curve(d.entry + 1e-12)[0], 1)
    affected = np.where(d.unknown, p * (entered - survival), p * density)
    return d.w * np.log(np.where(d.ill, affected, 1 - p + p * survival) / (1 - p + p * entered))


@pytest.mark.parametrize("name", PARAMETRIC)
def test_parametric_likelihood(name):
    d, own = people(80), POINTS[name]
    point = [own[0], 0.3, *own[1:], 0.2, -0.5]
    arguments = "Surv(entry, age, ill) ~ x + offset(z)", "~ b + offset(z)"
    p = special.expit(0.2 - 0.5 * d.b + d.z)
    expected = by_hand(d, p, lambda t: survival_and_density(name, own, 0.3 * d.x + d.z, t))
    for rows, id in ((d, None), (episodes(d), "id")):
        model = sg.cure(arguments[0], rows, arguments[1], name, id=id, **FULL)
        assert_allclose(np.sort(model.loglikeobs(point)), np.sort(expected), rtol=1e-7)
        check_scores(model, point)


@pytest.mark.parametrize("name", PARAMETRIC)
def test_gaps_and_changing_covariates(name):
    d, own = episodes(people(80), gap=0.2), POINTS[name]
    d["x"] += d.entry / 5
    model = sg.cure("Surv(entry, age, ill) ~ x", d, baseline=name, id="id", **FULL)
    check_scores(model, [own[0], 0.3, *own[1:], 0.6])
    check_scores(sg.cure("Surv(age, ill) ~ 1", people(80), baseline=name), [*own, 0.6])


@pytest.mark.parametrize("cuts", [[3, 6], [3, 6, 20]])
def test_piecewise_likelihood(cuts):
    d, rates = people(), np.array([0.1, 0.3, 0.4])
    model = sg.cure(
        "Surv(entry, age, ill) ~ 0 + C(np.minimum(interval_start, 6)) + x",
        d,
        baseline="piecewise",
        cuts=cuts,
        **FULL,
    )

    def curve(t):
        t, risk = t.to_numpy(), np.exp(0.3 * d.x)
        spent = np.clip(t[:, None] - [0, 3, 6], 0, [3, 3, np.inf])
        survival = np.exp(-risk * (spent @ rates)) * ((t <= 20) | (len(cuts) == 2))
        return survival, survival * risk * rates[np.searchsorted([3, 6], t)]

    point = [*np.log(rates), 0.3, 0.6]
    assert_allclose(model.loglikeobs(point), by_hand(d, 0.6, curve), rtol=1e-9)
    check_scores(model, point)


@pytest.mark.parametrize("gap", [None, 0.0, 0.2])
@pytest.mark.parametrize(
    "terms",
    [
        "C(interval)*b + x + offset(z)",
        "C(interval) + x:interval_start + g + offset(interval_start / 10)",
        "C(interval) + C(period) + x",
    ],
)
def test_piecewise_scores(terms, gap):
    d = people(150).eval("born = 1990 + 10 * z")
    scales = {"period": sg.Scale("born", [2000])} if "period" in terms else None
    model = sg.cure(
        f"Surv(entry, age, ill) ~ {terms}",
        d if gap is None else episodes(d, gap),
        "~ b",
        "piecewise",
        cuts=[3, 6],
        scales=scales,
        id="id",
        **FULL,
    )
    check_scores(
        model,
        model._objective().starts()[0] + np.random.default_rng(0).normal(0, 0.1, model.nparams),
    )


def test_late_entry_keeps_the_cured_in_the_denominator():
    person = {"entry": [1], "age": [2], "ill": [1]}
    model = sg.cure("Surv(entry, age, ill) ~ 1", person, baseline="exponential")
    assert model.loglike([np.log(0.5), 0.6]) == pytest.approx(-1.934678, abs=1e-6)
