"""Restricted means, contrasts and standardised curves of Kaplan-Meier fits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg
from survglm.errors import ArgumentError, EstimabilityWarning, InferenceWarning
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "step_means.json").read_text())
MEAN, ARMS = "restricted_mean", ({"trt": 2}, {"trt": 1})
pytestmark = pytest.mark.filterwarnings("ignore:There are only", "ignore:Each row of population")


@pytest.fixture(scope="module")
def veterans():
    d = real("survival/veteran")
    return d.assign(
        w=1 + d.age % 4 / 2,
        entry=np.where(d.age % 3 == 0, d.time / 4, 0),
        family=d.age % 20,
        cause=d.status * (1 + d.diagtime % 2),
    )


def fit(formula, data, **options):
    return sg.kaplan_meier(formula, data, **options).fit()


def test_an_area_on_paper():
    # S is 3/4 from 1 and 3/8 from 3. The areas after those events are 15/8 and 3/8.
    result = fit("Surv(t, e) ~ 1", {"t": [1, 2, 3, 4], "e": [1, 0, 1, 0]})
    found = result.predict(times=[4, 0, 0.5], which=MEAN, se=True)
    assert_allclose(found.estimate, [1 + 15 / 8, 0, 0.5])
    assert_allclose(found.se**2, [(15 / 8) ** 2 / 12 + (3 / 8) ** 2 / 2, 0, 0])
    assert_allclose(result.predict(times=4, which=MEAN, given=2).estimate, 1.5)


@pytest.mark.parametrize(("name", "times"), [("plain", "time"), ("late", "entry, time")])
def test_greenwoods_means_match_r(veterans, name, times):
    result = fit(f"Surv({times}, status) ~ trt", veterans)
    for found in (result.predict(times=365, which=MEAN, se=True), result.table(365, MEAN)):
        assert_allclose(found[["estimate", "se"]], R[name], rtol=1e-10)
    (a, b), errors = np.transpose(R[name])
    found = result.contrast(*ARMS, 365, MEAN)
    assert_allclose(found[["estimate", "se"]], [[b - a, np.hypot(*errors)]], rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "options", "value", "error"),
    [
        ("Surv(time, status) ~ trt", {"weights": "w"}, "weighted", "weighted_se"),
        (
            "Surv(time, status) ~ trt + cluster(family)",
            {"weights": "w"},
            "weighted",
            "clustered_se",
        ),
        ("Surv(time, cause) ~ trt + cluster(family)", {"causes": [1, 2]}, "lost", "lost_se"),
    ],
)
def test_the_jackknife_matches_r(veterans, formula, options, value, error):
    result = fit(formula, veterans, **options)
    found = result.predict(times=365, which=MEAN, se=True)
    assert_allclose(found.estimate, np.reshape(R[value], (-1, 2)).T.ravel(), rtol=1e-10)
    assert_allclose(found.se, np.append(R[error]["first"], R[error]["second"]), rtol=1e-9)
    assert_allclose(result.contrast(*ARMS, 365, MEAN).se, R[error]["difference"], rtol=1e-9)


@pytest.mark.parametrize("causes", [None, [1, 2]])
def test_errors_are_derivatives_by_the_clusters_weights(causes):
    people = cohort(160, 3).assign(family=lambda d: d.family % 4, h=lambda d: d.x > 0)
    people["event"] *= 1 + (people.z > 2) * bool(causes)

    def answers(weights):
        formula = "Surv(entry, exit, event) ~ b + h + cluster(family)"
        result = fit(formula, people.assign(w=weights), weights="w", causes=causes)
        return pd.concat(
            result.standardize({"b": [0, 1]}, [6, 3], which, people, "ratio", given=1)
            for which in ("survival", "risk", "cumulative_hazard", MEAN)
        )

    found = answers(people.w)
    moves = [
        (answers(people.w * (1 + 1e-6 * (people.family == j))).estimate - found.estimate) / 1e-6
        for j in range(4)
    ]
    assert_allclose(found.se, np.linalg.norm(moves, axis=0), rtol=1e-4)


def test_standardising_weights_the_groups_curves(veterans):
    result = fit("Surv(time, status) ~ trt + prior", veterans)
    cells, share = result.predict(times=100, se=True), veterans.prior.eq(10).mean()
    weights = np.array([1 - share, share])
    found = result.standardize({"trt": [1, 2]}, 100, "survival")
    assert_allclose(found.estimate, cells.estimate.to_numpy().reshape(2, 2) @ weights)
    assert_allclose(found.se**2, cells.se.to_numpy().reshape(2, 2) ** 2 @ weights**2)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=12))
def test_without_censoring_the_area_is_the_sample_mean(times):
    found = fit("Surv(t, e) ~ 1", {"t": times, "e": 1}).table(20, MEAN)
    assert_allclose(found.estimate, np.mean(times))
    assert_allclose(found.se**2, np.var(times) / len(times), atol=1e-12)


def test_no_mean_is_estimated_beyond_follow_up():
    data = {"t": [1, 2, 1, 5], "e": [1, 0, 1, 0], "g": ["a", "a", "b", "b"]}
    result = fit("Surv(t, e) ~ g", data)
    with pytest.warns(EstimabilityWarning, match="ends at 2 for g = a"):
        assert_allclose(result.predict(times=3, which=MEAN).estimate, [np.nan, 2])
    with pytest.warns(EstimabilityWarning, match="ends at 2 for g = a"):
        assert result.standardize(times=3, which=MEAN, population={"g": ["b", "a"]}).se.isna().all()


def test_the_summary_takes_rs_rmean(veterans):
    result = fit("Surv(time, status) ~ trt", veterans)
    assert result.summary(rmean=365).tables[-1]["mean"].tolist() == ["118.972", "112.404"]
    with pytest.raises(ArgumentError, match="followed until 553"):
        result.summary(rmean="common")


def test_without_data_only_the_jackknife_of_an_area_is_lost(veterans):
    result = fit("Surv(time, status) ~ trt", veterans, weights="w")
    risk, mean = result.contrast(*ARMS, 100), result.contrast(*ARMS, 100, MEAN)
    result.remove_data()
    pd.testing.assert_frame_equal(result.contrast(*ARMS, 100), risk)
    with pytest.warns(InferenceWarning, match="remove_data"):
        bare = result.contrast(*ARMS, 100, MEAN)
    assert_allclose(bare[["estimate", "se"]], [[mean.estimate[0], np.nan]])
