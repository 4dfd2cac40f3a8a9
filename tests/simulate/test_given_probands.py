"""Simulation from fits with probands, pedigrees and other kinds of relative."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survglm as sg
from survglm.simulate import bootstrap_test, from_fit
from survglm.simulate._thresholds import normal_given, shared_given

pytestmark = pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
LATE = "Surv(entry, age, status) ~ 1"
RATE = {"cuts": [], "rates": [0.005]}


def near(values, truth):
    return abs(np.mean(values) - truth) < 4 * np.std(values) / np.sqrt(len(values))


def pairs(size):
    """A proband with an onset at 1, and a co-twin who is followed from 0.5, mostly to 2."""
    frame = pd.DataFrame({"pair": np.repeat(np.arange(size), 2), "proband": [True, False] * size})
    frame = frame.assign(entry=0.5 * ~frame["proband"], age=2.0 - frame["proband"])
    frame["status"] = 1 * frame["proband"]
    frame.loc[[1, 3], ["age", "status"]] = [[1.5, 1], [1.6, 1]]
    return frame


def co_twins(fit, data):
    new = from_fit(fit, seed=1)
    pd.testing.assert_frame_equal(new[new["proband"]], data[data["proband"]])
    return new[~new["proband"]]


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("gamma", stats.gamma(2, scale=0.5)),
        ("lognormal", stats.lognorm(np.sqrt(0.5))),
        ("inverse-gaussian", stats.invgauss(0.5, scale=2)),
        ("positive-stable", stats.levy(scale=0.5)),
    ],
)
@pytest.mark.parametrize(("events", "hazard", "size"), [(2, 1.5, 4000), (1, 0.001, 150)])
def test_a_shared_frailty_is_drawn_from_its_posterior(kind, law, events, hazard, size):
    data = np.full(size, float(events)), np.full(size, hazard)
    drawn = shared_given(np.random.default_rng(1), kind, 0.5, *data)
    logs = np.linspace(-12, 12, 2001)
    weights = law.pdf(np.exp(logs)) * np.exp((1 + events) * logs - hazard * np.exp(logs))
    assert near(np.log(drawn), np.average(logs, weights=weights))


def test_log_frailties_are_drawn_from_their_posterior():
    rng, covariance = np.random.default_rng(2), np.array([[2.0, 1.0], [1.0, 2.0]])
    events, hazard = np.array([1.0, 0.0]), np.array([0.3, 0.8])
    drawn = np.array([normal_given(rng, covariance, events, hazard) for _ in range(1500)])
    grid = np.stack(np.meshgrid(*[np.linspace(-9, 7, 81)] * 2), axis=-1).reshape(-1, 2)
    weights = stats.multivariate_normal(cov=covariance).pdf(grid)
    weights *= np.exp(grid @ events - np.exp(grid) @ hazard)
    for f in (lambda b: b[:, 0], lambda b: b[:, 1], lambda b: b[:, 1] ** 2, lambda b: b.prod(1)):
        assert near(f(drawn), np.average(f(grid), weights=weights))


def test_relatives_in_a_shared_gamma_model():
    data = pairs(4000)
    model = sg.shared_frailty(LATE, data, "pair", probands="proband")
    fit = model.fit(fixed={"Intercept": np.log(0.4), "variance": 1})
    # Given the proband and the entry, the frailty is gamma with shape 2 and rate 1 + 0.4 * 1.5.
    assert near(co_twins(fit, data)["status"], 1 - (1.6 / 2.2) ** 2)


def test_co_twins_in_a_correlated_model():
    data = pairs(4000)
    model = sg.correlated_frailty(LATE, data, "pair", baseline="exponential", probands="proband")
    fit = model.fit(fixed={"Intercept": np.log(0.4), "sigma": 1, "rho": 0.6})

    def density(other):  # minus the slope of (1 + a + b)^-0.6 (1 + a)^-0.4 (1 + b)^-0.4 at a = 0.4
        return (1.4 + other) ** -0.6 * (1 + other) ** -0.4 * (0.6 / (1.4 + other) + 0.4 / 1.4)

    assert near(co_twins(fit, data)["status"], 1 - density(0.8) / density(0.2))


def test_co_twins_with_two_causes_are_like_those_of_cases_in_a_population():
    onset, truth = (
        {"cuts": [], "rates": [0.5]},
        {"sigma": 1.5, "rho1": 0.6, "rho2": 0.2, "rho": 0.3},
    )
    always = {"censoring": 2, "born": None, "observed": None, "marginal": False}
    data = sg.simulate.twins_competing({"all": 20_000}, onset=onset, seed=4, **truth, **always)
    data["proband"] = ~data["pair"].duplicated()
    data = data[data["pair"].isin(data["pair"][data["proband"] & (data["status"] == 1)])]
    data = data.reset_index(drop=True)
    fixed = {f"cause{j}:Intercept": np.log(0.5) for j in (1, 2)} | {"sigma1": 1.5, "sigma2": 1.5}
    model = sg.competing_frailty(
        LATE, data, "pair", baseline="exponential", marginal=False, probands="proband"
    )
    new = co_twins(model.fit(fixed=fixed | {"rho1": 0.6, "rho2": 0.2, "rho": 0.3}), data)
    for cause in (1, 2):
        assert near(1.0 * (new["status"] == cause) - (data["status"][new.index] == cause), 0)


def test_relatedness_sets_each_kinds_correlation():
    data = pairs(4000).assign(entry=0.0, age=2.0).drop(columns="proband")
    data["kind"] = np.where(data["pair"] % 2, "MZ", "half")
    options = {"genetics": "AE", "relatedness": {"MZ": 1, "half": 0.25}}
    model = sg.correlated_frailty(LATE, data, "pair", "kind", "exponential", **options)
    new = from_fit(model.fit(fixed={"Intercept": 0, "sigma": 2, "a2": 0.8}), seed=1)
    for kind, rho in (("MZ", 0.8), ("half", 0.2)):
        neither = new[new["kind"] == kind].groupby("pair")["status"].max() == 0
        assert near(neither, 17 ** (-rho / 4) * 9 ** (-(1 - rho) / 2))


@pytest.fixture(scope="module")
def families():
    options = {"children": 2, "ascertainment": "single", "entry": (0, 10), "variance": 2}
    people = sg.simulate.pedigrees(12, RATE, seed=3, **options)
    people.loc[(people["generation"] == 2) & (people["status"] == 0), "age"] = np.nan
    return people


def pedigree(people, **options):
    return sg.pedigree_frailty(LATE, people, "id", "father", "mother", **options)


def test_a_pedigree_keeps_its_probands_and_links(families):
    fit = pedigree(families, probands="proband").fit(fixed={"variance[genetic]": 2})
    new = from_fit(fit, seed=1).sort_values("id", ignore_index=True)
    same = ["id", "father", "mother", "proband"]
    pd.testing.assert_frame_equal(new[same], families[same])
    assert new["age"].isna().equals(families["age"].isna())
    kept = families["proband"]
    assert (new["age"][kept] == families["age"][kept]).all() and new["status"][kept].all()
    assert (new["age"] != families["age"])[families["age"].notna()].any()


def test_a_probands_children_share_half_of_the_raised_risk():
    data = pairs(800).assign(id=np.arange(1, 1601), father=0, entry=0.0)
    data["mother"] = np.where(data["proband"], 0, data["id"] - 1)
    fixed = {"Intercept": np.log(0.05), "variance[genetic]": 2}
    fit = pedigree(data, probands="proband").fit(fixed=fixed)
    mother, own = np.meshgrid(*[np.linspace(-9, 9, 91)] * 2)
    weights = np.exp(-(mother**2) / 4 - own**2 / 3 + mother - 0.05 * np.exp(mother))
    risk = np.average(-np.expm1(-0.1 * np.exp(mother / 2 + own)), weights=weights)
    assert near(co_twins(fit, data)["status"], risk)


def test_the_bootstrap_test_needs_the_same_probands(families):
    model = pedigree(families, probands="proband")
    null, alternative = model.fit(fixed={"variance[genetic]": 0}), model.fit()
    found = bootstrap_test(null, alternative, nrep=1, seed=1, progress=False)
    assert found.failed == 0 and found.simulated[0] > -1e-6
    with pytest.raises(sg.errors.DataError, match="probands"):
        bootstrap_test(sg.pwe(LATE, families).fit(), alternative)


def test_resampled_families_stay_conditioned():
    options = {"variance": {"family": 1}, "children": 1, "ascertainment": "single", "seed": 5}
    people = sg.simulate.pedigrees(300, RATE, **options)
    model = sg.shared_frailty(LATE, people, "family", probands="proband")
    table = model.fit(fixed={"variance": 1}).bootstrap(5, seed=1).loc["Intercept"]
    plain = sg.shared_frailty(LATE, people, "family").fit(fixed={"variance": 1})
    assert table["replicates"] == 5
    assert table["upper"] < (table["estimate"] + plain.params["Intercept"]) / 2


def test_weighted_pedigrees_are_refused(families):
    fit = pedigree(families.assign(n=2), freq_weights="n").fit(fixed={"variance[genetic]": 0})
    with pytest.raises(sg.errors.ArgumentError, match="Repeat the families"):
        from_fit(fit)
