"""The pedigree generator's covariances, risks and ascertainment, against answers on paper."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survglm as sg
from survglm.simulate import pedigrees

RATE = {"cuts": [], "rates": [0.01]}
GRID = np.linspace(-8, 8, 161)
NORMAL = np.exp(-(GRID**2) / 2)


def near(values, truth):
    return abs(np.mean(values) - truth) < 4 * np.std(values) / np.sqrt(len(values))


def test_covariances_of_relatives():
    variance = {"genetic": 2, "family": 0.3, "sibship": 0.5}
    logs = pedigrees(20_000, RATE, variance=variance, children=2, seed=1)["log_frailty"]
    founder, spouse, child, sibling, partner, _, grand, its_sibling, cousin, _ = (
        logs.to_numpy().reshape(-1, 10).T
    )
    for first, second, truth in [
        *((each, each, 2.8) for each in (founder, child, partner, grand)),
        (founder, spouse, 0.3),
        (child, partner, 0.3),
        (partner, cousin, 0.3),
        (founder, child, 1.3),
        (partner, grand, 1.3),
        (child, sibling, 1.8),
        (grand, its_sibling, 1.8),
        (founder, grand, 0.8),
        (sibling, grand, 0.8),
        (grand, cousin, 0.55),
    ]:
        assert near(first * second, truth)


def test_the_named_parents_are_those_who_gave_the_genes():
    people = pedigrees(2000, RATE, seed=2)
    logs, born = people.set_index("id")["log_frailty"], people[people["father"] > 0]
    mean = (logs[born["father"]].to_numpy() + logs[born["mother"]].to_numpy()) / 2
    assert near((born["log_frailty"] - mean) ** 2, 0.5)


def test_risks_by_generation_and_covariate():
    options = {"covariates": {"x": 0.3}, "hazard_ratios": {"x": 2}, "censoring": [80, 50, 20]}
    people = pedigrees(4000, RATE, variance=0.7, seed=3, **options)
    for (generation, x), rows in people.groupby(["generation", "x"]):
        hazard = (0.8, 0.5, 0.2)[generation - 1] * 2**x
        risk = 1 - np.average(np.exp(-hazard * np.exp(np.sqrt(0.7) * GRID)), weights=NORMAL)
        assert near(rows.groupby("family")["status"].first(), risk)


def test_single_ascertainment_favours_cases_and_so_large_families():
    risk = 1 - np.exp(-0.2)
    options = {"variance": 0, "censoring": 20, "ascertainment": "single", "seed": 4}
    cases = pedigrees(5000, RATE, children=1, **options).groupby("family")["status"].sum()
    for others in range(3):  # besides the proband, four people with the population's risk
        assert near(cases == 1 + others, stats.binom.pmf(others, 4, risk))
    # The sizes 5, 6, 8, 9 and 10 have the chances 2, 2, 1, 2 and 1 in 8, before ascertainment.
    sizes = pedigrees(5000, RATE, children=(1, 2), **options).groupby("family").size()
    assert near(sizes, (50 + 72 + 64 + 162 + 100) / (10 + 12 + 8 + 18 + 10))


def test_a_proband_of_a_rare_disease_has_the_variance_as_mean_log_frailty():
    people = pedigrees(500, RATE, children=1, censoring=0.3, ascertainment="single", seed=5)
    assert near(people["log_frailty"][people["proband"]], 1.0)


def test_late_entry_selects_whole_families_and_keeps_the_links():
    options = {"variance": {"family": 1}, "children": 1, "entry": 20, "censoring": [60, 60, 10]}
    people = pedigrees(4000, RATE, seed=6, **options)
    assert people["age"].isna().equals(people["generation"] == 3)
    assert (people["age"].dropna() > 20).all()
    mean = np.average(GRID, weights=NORMAL * np.exp(-4 * 0.2 * np.exp(GRID)))
    assert near(people.groupby("family")["log_frailty"].first(), mean)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 2), st.sampled_from([None, "single"]))
def test_every_pedigree_is_well_formed(families, fewest, more, ascertainment):
    options = {"children": (fewest, fewest + more), "ascertainment": ascertainment, "seed": 7}
    people = pedigrees(families, RATE, **options)
    pd.testing.assert_frame_equal(people, pedigrees(families, RATE, **options))
    assert people["id"].is_unique and people["family"].nunique() == families
    assert (people.groupby("family")["proband"].sum() == bool(ascertainment)).all()
    assert people["status"][people["proband"]].all()
    born = people[people["father"] > 0]
    assert born.groupby("father").size().between(fewest, fewest + more).all()
    for role, sex in (("father", "M"), ("mother", "F")):
        parents = people.set_index("id").loc[born[role]]
        assert (parents["sex"] == sex).all()
        assert (parents["family"].to_numpy() == born["family"]).all()
        assert (parents["generation"].to_numpy() == born["generation"] - 1).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variance": {"genetics": 1}}, "genetic"),
        ({"variance": -1}, "genetic variance"),
        ({"ascertainment": "complete"}, "single"),
        ({"children": (3, 2)}, "low to high"),
        ({"censoring": [(70, 90), (50, 70)]}, "one for each generation"),
        ({"covariates": {"sex": 0.5}}, "cannot be called"),
        ({"entry": 100}, "No one is observed"),
        ({"censoring": 0.5, "children": 1, "ascertainment": "single"}, "hardly any has a case"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(sg.errors.ArgumentError, match=words):
        pedigrees(3, {"cuts": [1], "rates": [0, 0.01]}, seed=1, **options)
