"""The generators against closed forms."""

import ast
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import survglm as sg
from survglm.simulate._latent import frailties

sim, N, UNIT = sg.simulate, 40_000, stats.expon()
ALL = {"born": None, "observed": None}
LAPLACE = {
    "gamma": lambda s: (1 + 0.5 * s) ** -2,
    "inverse-gaussian": lambda s: np.exp(2 * (1 - np.sqrt(1 + s))),
    "positive-stable": lambda s: np.exp(-np.sqrt(s)),
    "lognormal": lambda s: integrate.quad(
        lambda z: np.exp(-s * np.exp(z * 0.5**0.5) - z * z / 2) / np.sqrt(2 * np.pi), -9, 9
    )[0],
}
GENERATORS = {
    "cohort": partial(sim.cohort, 50),
    "family_study": partial(sim.family_study, 20),
    "cure": partial(sim.cure, 50, 0.5, UNIT, censoring=3),
    "shared_frailty": partial(sim.shared_frailty, 20, 3, UNIT, variance=1),
    "twins_cure": partial(sim.twins_cure, 50),
    "twins_competing": partial(sim.twins_competing, {"MZ": 20, "DZ": 20}),
}


def near(values, expected):
    """The mean is within 4 standard errors."""
    values = np.asarray(values, float)
    assert abs(values.mean() - expected) <= 4 * stats.sem(values), (values.mean(), expected)


def by_pair(people, column="age"):
    return people[column].to_numpy().reshape(-1, 2).T


def test_hazard_ratios_by_interval():
    rates, ratios = [0.01, 0.0, 0.03], [4, 1, 0.5]
    people = sim.cohort(
        N, [20, 30], rates, covariates={"x": 0.3}, hazard_ratios={"x": ratios}, seed=1
    )
    near(people["x"], 0.3)
    assert not people["age"].between(20, 30).any()
    for x, hazards in ((0, [0.1, 0.2, 0.8]), (1, [0.4, 0.8, 1.1])):
        for age, hazard in zip([10, 25, 50], hazards, strict=True):
            near(people["age"][people["x"] == x] > age, np.exp(-hazard))


def test_censoring():
    people = sim.cohort(N, rates=0.1, censoring=(0, 10), seed=1)
    near(people["status"], np.exp(-1))
    near(sim.cohort(N, rates=0.1, censoring=stats.expon(scale=5), seed=1)["status"], 1 / 3)


def test_truncation_by_year_of_birth():
    people = sim.cohort(N, rates=0.02, born=(1900, 1950), observed=(1950, 2000), seed=1)
    near(np.arange(N) < len(people), 1 - np.exp(-1))
    near(people["born"] < 1925, (np.exp(-0.5) - np.exp(-1)) / (1 - np.exp(-1)))
    near(people["status"], 1 - np.exp(-1))
    np.testing.assert_allclose(people["born"] + people["entry"], 1950)
    np.testing.assert_allclose((people["born"] + people["age"])[people["status"] == 0], 2000)


def test_family_study_goes_into_pwe():
    people = sim.family_study(
        3000,
        (2, 5),
        [30],
        [0.004, 0.008],
        family_covariates={"early": 0.4},
        hazard_ratios={"early": [5, 1.5]},
        censoring=(20, 80),
        seed=1,
    )
    families = people.groupby("family")["early"]
    assert set(families.size()) == {2, 3, 4, 5} and (families.nunique() == 1).all()
    fit = sg.pwe("Surv(entry, age, status) ~ C(interval)*early", people, [30]).fit()
    assert (abs(fit.params - np.log([0.004, 2, 5, 0.3])) < 3.5 * fit.bse).all()


@pytest.mark.parametrize(
    ("onset", "hazard"),
    [
        (stats.norm(55, 10), -stats.norm.logsf(-0.5)),
        ({"alpha": 1e-3, "beta": 0.08}, np.expm1(4) / 80),
        ({"alpha": 1e-3, "beta": 0.08, "s": 2}, np.log1p(np.expm1(4) / 20) / 4),
        ({"alpha": 0.02, "beta": -0.02}, -np.expm1(-1)),
        ({"alpha": 0.02, "beta": 0}, 1.0),
        ({"cuts": [40], "rates": [0.01, 0.05]}, 0.9),
    ],
)
def test_cure_risk(onset, hazard):
    effects = {"covariates": {"x": 0.5}, "hazard_ratios": {"x": 2}, "odds_ratios": {"x": 3}}
    people = sim.cure(N, 0.25, onset, **effects, censoring=50, seed=2)
    near(people["status"][people["x"] == 0], -0.25 * np.expm1(-hazard))
    near(people["status"][people["x"] == 1], -0.5 * np.expm1(-2 * hazard))


@pytest.mark.parametrize("kind", ["gamma", "inverse-gaussian", "lognormal"])
def test_frailty_moments(kind):
    z = frailties(np.random.default_rng(1), kind, 0.5, N)
    centred = np.log(z) if kind == "lognormal" else z - 1
    near(centred, 0)
    near(centred**2, 0.5)


@pytest.mark.parametrize("kind", LAPLACE)
def test_shared_survival_is_the_laplace_transform(kind):
    draw = partial(
        sim.shared_frailty,
        N,
        2,
        UNIT,
        kind,
        **{"tau" if "stable" in kind else "variance": 0.5},
        seed=3,
    )
    first, second = by_pair(draw())
    near(first > 0.4, LAPLACE[kind](0.4))
    near((first > 0.5) & (second > 1.5), LAPLACE[kind](2))
    late = draw(born=0, observed=(0.5, None))
    near(np.arange(N) < len(late) / 2, LAPLACE[kind](1))
    near(by_pair(late)[0] > 1.5, LAPLACE[kind](2) / LAPLACE[kind](1))


@pytest.mark.parametrize(
    ("kind", "strength", "tau"),
    [
        ("gamma", {"variance": 2}, 0.5),
        ("gamma", {"variance": 0}, 0),
        ("positive-stable", {"tau": 0.3}, 0.3),
    ],
)
def test_kendalls_tau(kind, strength, tau):
    ages = by_pair(sim.shared_frailty(N, 2, UNIT, kind, **strength, seed=4))
    assert stats.kendalltau(*ages)[0] == pytest.approx(tau, abs=0.012)


def test_onset_where_survival_underflows():
    people = sim.shared_frailty(N, 1, stats.weibull_min(4), variance=8, censoring=10, seed=1)
    near(people["age"] > 9, (1 + 8 * 9**4) ** (-1 / 8))


def test_the_strongest_stable_frailty():
    people = sim.shared_frailty(N, 1, UNIT, "positive-stable", tau=0.99, censoring=2, seed=1)
    near(people["status"], -np.expm1(-(2**0.01)))


def joint(a, b, sigma, rho):
    """Yashin's joint survival, from the marginal survivals."""
    return (a * b) ** (1 - rho) * (a ** -(sigma**2) + b ** -(sigma**2) - 1) ** (-rho / sigma**2)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("phi11", [None, 0.55])
def test_joint_survival_of_twins(marginal, phi11):
    rhos, both = {"MZ": 0.9, "DZ": 0.3}, phi11 or 0.36
    twins = sim.twins_cure(
        {"MZ": N, "DZ": N},
        onset={"alpha": 1, "beta": 0},
        sigma=1.5,
        rho=rhos,
        susceptible=0.6,
        phi11=phi11,
        marginal=marginal,
        censoring=9,
        **ALL,
        seed=5,
    )
    a, b = (np.exp(-t) if marginal else (1 + 2.25 * t) ** (-1 / 2.25) for t in (1, 2))
    for kind, rho in rhos.items():
        first, second = by_pair(twins[twins["zyg"] == kind])
        near(second > 2, 0.4 + 0.6 * b)
        expected = both * joint(a, b, 1.5, rho) + (0.6 - both) * (a + b) + both - 0.2
        near((first > 1) & (second > 2), expected)


def test_marginal_twins_whose_frailties_underflow():
    twins = sim.twins_cure(
        N, onset=UNIT, sigma=40, rho=0.6, susceptible=1, marginal=True, **ALL, seed=5
    )
    first, second = by_pair(twins)
    near(first > 2, np.exp(-2))
    near((first > 0.5) & (second > 1), np.exp(-0.4 * 1.5 - 0.6))


def test_twins_are_truncated_as_pairs():
    design = {"susceptible": 1, "marginal": True, "born": 0, "observed": (0.5, 9)}
    twins = sim.twins_cure(N, onset=UNIT, **design, seed=6)
    assert (twins.groupby("pair").size() == 2).all()
    near(np.arange(N) < len(twins) / 2, joint(np.exp(-0.5), np.exp(-0.5), 2, 0.6))


def test_joint_survival_under_competing_risks():
    onset, sigma, rhos = [UNIT, stats.expon(scale=2)], np.array([1, 1.5]), np.array([0.4, 0.2])
    twins = sim.twins_competing(
        N, onset=onset, sigma=sigma, rho1=0.4, rho2=0.2, rho=0.5, censoring=None, **ALL, seed=7
    )
    u = np.expm1(np.outer(sigma**2 * [1, 0.5], [0.3, 0.6]))
    cross = 0.5 / sigma.prod()
    own = (1 - rhos) / sigma**2 - cross
    hazard = (rhos / sigma**2) @ np.log1p(u.sum(axis=1)) + own @ np.log1p(u).sum(axis=1)
    first, second = by_pair(twins)
    near((first > 0.3) & (second > 0.6), np.exp(-hazard - cross * np.log1p(u.sum(axis=0)).sum()))
    apart = sim.twins_competing(
        N, onset=onset, rho1=0, rho2=0, rho=0, censoring=None, **ALL, seed=7
    )
    near(apart["status"] == 1, 2 / 3)


@pytest.mark.parametrize("name", GENERATORS)
def test_seeds(name):
    draw = GENERATORS[name]
    assert draw(seed=1).equals(draw(seed=np.random.default_rng(1)))
    assert not draw(seed=1).equals(draw(seed=2))
    with pytest.raises(sg.ArgumentError, match="seed must"):
        draw(seed=-1)


@pytest.mark.parametrize("module", ["_cohorts", "_twins", "_latent", "_observation"])
def test_generators_do_not_import_the_likelihoods(module):
    tree = ast.parse((Path(sim.__file__).parent / f"{module}.py").read_text(encoding="utf-8"))
    names = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    names |= {a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names}
    allowed = {"_base", "arguments", "arrays", "messages", "errors", "_latent", "_observation"}
    assert {name.split(".")[-1] for name in names if name.startswith("survglm")} <= allowed


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cohort", {"cuts": [30, 20]}, "increase"),
        ("cohort", {"cuts": [30], "rates": [1, 2, 3]}, "2 intervals"),
        ("cohort", {"rates": -1}, "finite number from 0"),
        ("cohort", {"rates": 0}, "follow-up must end"),
        ("cohort", {"covariates": ["x"]}, "must be a dict"),
        ("cohort", {"covariates": {"x": 2}}, "probability of 'x'"),
        ("cohort", {"covariates": {"age": 0.5}}, "cannot be called"),
        ("cohort", {"hazard_ratios": {"x": 2}}, "over the covariates"),
        ("cohort", {"hazard_ratios": np.array([1, 2])}, "over the covariates"),
        ("cohort", {"born": (1900, 1950)}, "together"),
        ("cohort", {"censoring": (80, 40)}, "upper end"),
        ("cohort", {"censoring": stats.norm(50, -1)}, "Cannot draw censoring"),
        ("cohort", {"censoring": 0}, "No one is observed"),
        ("cohort", {"censor": 5}, "Did you mean"),
        ("family_study", {"size": (5, 2)}, "low to high"),
        ("family_study", {"covariates": {"x": 0.5}, "family_covariates": {"x": 0.5}}, "in both"),
        ("shared_frailty", {"frailty": "positive-stable"}, "Give tau"),
        ("shared_frailty", {"frailty": "normal"}, "one of"),
        ("twins_cure", {"phi11": 0.5}, "phi11"),
        ("twins_cure", {"rho": {"MZ": 0.5}}, "zygosities"),
        ("twins_cure", {"onset": "weibull"}, "onset must"),
        ("twins_cure", {"onset": stats.norm(50, -1)}, "invalid parameters"),
        ("twins_competing", {"rho": 0.9}, "at most 0.6"),
        ("twins_competing", {"sigma": [1, 2, 3]}, "list of two"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(sg.ArgumentError, match=message):
        GENERATORS[name](**options)
