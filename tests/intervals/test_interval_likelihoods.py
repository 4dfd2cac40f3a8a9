"""Likelihoods with intervals, against formulas, numerical integrals and exact times."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survglm as sg
from survglm._models.frailty.distributions import FRAILTIES
from survglm._models.frailty.intervals import Intervals
from tests.intervals.visits import BETWEEN, LATE, check_scores, visits

LAWS = {
    "gamma": lambda v: stats.gamma(1 / v, scale=v),
    "lognormal": lambda v: stats.lognorm(np.sqrt(v)),
    "inverse-gaussian": lambda v: stats.invgauss(v, scale=1 / v),
}
PAIRS = [
    ({}, [0.9, 0.5]),
    ({"marginal": True}, [1.4, 0.5]),
    ({"cure": "dependent"}, [0.9, 0.5, 0.8, 0.3]),
    ({"cure": "independent", "marginal": True}, [0.9, 0.5, 0.8]),
    ({"copula": "frank"}, [3.0]),
    ({"copula": "positive-stable"}, [0.3]),
]


def one_family(law, events, hazard, gains, value):
    family = Intervals(np.zeros(len(gains), dtype=int), None)
    given = np.array([events]), np.array([float(hazard)]), np.array(gains, dtype=float)
    return family.moment(FRAILTIES[law], *given, value)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("variance", [0.01, 0.8, 6.0])
def test_families_against_integration(law, variance):
    x = np.linspace(-60, 30, 18001)
    z = np.exp(x)
    density = LAWS[law](variance).logpdf(z) + x
    many = np.geomspace(0.01, 2, 60)
    for events, hazard, gains in [(0, 0, [1e-9]), (0, 0, many), (3, 400, [5, 1e-7]), (0, 0, [900])]:
        logs = (
            density + events * x - hazard * z + np.log(-np.expm1(-np.outer(gains, z))).sum(axis=0)
        )
        expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), x))
        assert_allclose(one_family(law, events, hazard, gains, variance).logs, expected, atol=1e-7)


@pytest.mark.parametrize("law", LAWS)
def test_no_frailty_is_independence(law):
    gains = np.array([0.3, 2.0, 0.01])
    found, each = one_family(law, 0, 1.5, gains, 0.0), gains / np.expm1(gains)
    assert_allclose(found.logs, np.log(-np.expm1(-gains)).sum() - 1.5, atol=1e-11)
    # The slope by the variance is half the integrand's second derivative by Z.
    slope = each.sum() - 1.5
    expected = (slope**2 - (each * (gains + each)).sum() + slope * (law == "lognormal")) / 2
    assert_allclose(found.by_parameter, expected, atol=1e-5)


@pytest.mark.parametrize("tau", [0.0, 0.01, 0.6])
@pytest.mark.parametrize(
    ("hazard", "gains"),
    [(0, [1e-7, 2e-7]), (0, [0.02] * 4), (2, [1e-9, 1, 1e-3, 0.1]), (300, [0.5, 0.1, 1e-4])],
)
def test_stable_families_against_exact_arithmetic(tau, hazard, gains):
    with localcontext() as context:
        context.prec, chance = 60, 0
        for chosen in itertools.product((0, 1), repeat=len(gains)):
            total = Decimal(hazard) + sum(
                Decimal(g) * c for g, c in zip(gains, chosen, strict=True)
            )
            chance += (-1) ** sum(chosen) * (-(total ** (1 - Decimal(tau)))).exp()
    found = one_family("positive-stable", 0, hazard, gains, tau)
    assert_allclose(found.logs, float(chance.ln()), atol=1e-8)


def test_stable_limit():
    with pytest.raises(sg.DataError, match="at most 4 left- or interval-censored"):
        sg.shared_frailty(f"{BETWEEN} ~ 1", visits(), "zyg", "positive-stable")


@pytest.mark.parametrize("law", FRAILTIES)
@pytest.mark.parametrize("cuts", [None, [4]])
def test_family_scores(law, cuts):
    d, formula = visits(24, late=True), f"{LATE} ~ x" + " + C(interval)" * bool(cuts)
    d.loc[1, ["left", "right"]] = 5, 5 + 2**-18
    baseline = "piecewise" if cuts else "weibull"
    model = sg.shared_frailty(formula, d, "pair", law, baseline, cuts, freq_weights="w")
    check_scores(model, [-2.5, 0.3, 1.2, 0.4])


@pytest.mark.parametrize(("options", "own"), PAIRS)
def test_pairs_against_integration_over_time(options, own):
    point, (nodes, weights) = [-2.5, 0.2, *own], np.polynomial.legendre.leggauss(24)
    options = options | {"pairs": "pair", "baseline": "gompertz"}
    for ends in ([(2, 6), (3, 4)], [(1, 1.0001), (20, 22)]):
        given = pd.DataFrame(ends, columns=["left", "right"]).assign(pair=0, entry=[0.5, 0])
        model = sg.correlated_frailty(f"{LATE} ~ 1", given, **options)
        times = list(itertools.product(*(a + (b - a) * (nodes + 1) / 2 for a, b in ends)))
        exact = pd.DataFrame({"t": np.ravel(times), "entry": [0.5, 0] * len(times)})
        exact["pair"] = exact.index // 2
        logs = sg.correlated_frailty("Surv(entry, t, 1) ~ 1", exact, **options).loglikeobs(point)
        area = np.prod(np.diff(ends)) / 4 * np.outer(weights, weights).ravel() @ np.exp(logs)
        assert_allclose(model.loglike(point), np.log(area), atol=1e-8)


@pytest.mark.parametrize(("options", "own"), PAIRS)
def test_pair_scores(options, own):
    d = visits(31, late=True)
    d.loc[[0, 1, 2], ["left", "right"]] = [5, 5 + 2**-18], [4, 4.001], [3, 3 + 2**-30]
    model = sg.correlated_frailty(f"{LATE} ~ x", d, "pair", freq_weights="w", **options)
    check_scores(model, [-2.5, 0.3, 0.2, *own])


@pytest.mark.parametrize(
    ("model", "options", "own"),
    [
        (sg.cure, {}, [0.8]),
        (sg.correlated_frailty, {"pairs": "pair", "cure": "dependent"}, [0.9, 0.5, 0.8, 0.3]),
        *((sg.shared_frailty, {"groups": "pair", "frailty": law}, [0.4]) for law in FRAILTIES),
    ],
)
def test_narrowing_intervals_tend_to_exact_times(model, options, own):
    d = visits(20).assign(t=lambda d: d.right.fillna(d.left), ill=lambda d: d.right.notna())
    point, options = [-2.5, 0.3, 1.4, *own], options | {"baseline": "weibull"}
    exact = model("Surv(t, ill) ~ x", d, **options)
    for width in (1e-4, 1e-11):
        d["left"] = d.t - width * d.ill
        narrow = model(f"{BETWEEN} ~ x", d, **options)
        logs = narrow.loglike(point) - np.log(d.right - d.left).sum()
        assert_allclose(logs, exact.loglike(point), atol=10 * width + 1e-7)
        assert_allclose(narrow.score(point), exact.score(point), atol=30 * width + 1e-6)


def test_piecewise_cure_by_hand():
    d, rates = visits(late=True), np.array([0.1, 0.3, 0.2])
    model = sg.cure(f"{LATE} ~ 0 + C(interval) + x", d, baseline="piecewise", cuts=[3, 6])

    def unaffected(t):
        spent = np.clip(t.to_numpy()[:, None] - [0, 3, 6], 0, [3, 3, np.inf])
        return 0.3 + 0.7 * np.exp(-spent @ rates * np.exp(0.4 * d.x))

    lower = unaffected(d.left.fillna(d.entry))
    density = (lower - 0.3) * rates[np.searchsorted([3, 6], d.left)] * np.exp(0.4 * d.x)
    chance = np.where(d.left == d.right, density, lower - unaffected(d.right).fillna(0))
    point = [*np.log(rates), 0.4, 0.7]
    assert_allclose(model.loglikeobs(point), np.log(chance / unaffected(d.entry)))
    check_scores(model, point)


def test_far_tail():
    d = pd.DataFrame({"left": [1, 5000], "right": [2, 5001]})
    logs = sg.cure(f"{BETWEEN} ~ 1", d, baseline="exponential").loglikeobs([0.0, 1.0])
    assert_allclose(logs, np.log(1 - np.exp(-1)) - d.left)
