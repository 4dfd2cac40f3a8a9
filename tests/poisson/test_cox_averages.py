"""Restricted means, contrasts and standardised curves of Cox and Fine-Gray fits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._models.cox.risk_nodes import interpolation
from survglm.errors import EstimabilityWarning, InferenceWarning
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "step_means.json").read_text())
MEAN, AT, RESPONSE = "restricted_mean", {"b": [0, 1]}, "Surv(entry, exit, event) ~ "
pytestmark = pytest.mark.filterwarnings("ignore:There are only", "ignore:Each row of population")


@pytest.mark.parametrize(
    ("name", "formula", "weights"),
    [
        ("cox", "Surv(time, status) ~ trt + karno + age", None),
        ("cox_strata", "Surv(time, status) ~ trt + karno + strata(celltype)", None),
        ("cox_weighted", "Surv(entry, time, status) ~ trt + karno", "w"),
    ],
)
def test_standardised_curves_match_r(name, formula, weights):
    d = real("survival/veteran")
    d = d.assign(w=1 + d.age % 4 / 2, entry=np.where(d.age % 3 == 0, d.time / 4, 0))
    result, at = sg.cox(formula, d, weights=weights).fit(), {"trt": [1, 2]}
    found = result.standardize(at, 100).estimate, result.standardize(at, 150, MEAN).estimate
    assert_allclose(np.transpose(found), R[name], rtol=1e-7)


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.parametrize("which", ["risk", MEAN])
def test_errors_match_differences_by_coefficients_and_jumps(which, in_time):
    people = cohort(70, 1).assign(s=lambda d: d.z > 2)
    formula = RESPONSE + "b + x + strata(s)" + " + x:log(interval_stop)" * in_time
    result, events = sg.cox(formula, people).fit(), people.query("event == 1").sort_values("exit")
    b, x, s, entry, exit = people[["b", "x", "s", "entry", "exit"]].to_numpy(float).T[..., None]
    when, home = events.exit.to_numpy(), s == events.s.to_numpy()
    widths = np.diff(np.clip([0, *when, 99], 1, 6))

    def difference(point):
        """Breslow's jumps are scaled by the last parameters, each of which has variance 1."""
        beta, scale = np.split(point, [2 + in_time])
        rest = np.exp(x * (beta[1] + in_time * beta[-1] * np.log(when))) * home
        totals = (rest * np.exp(beta[0] * b) * (entry < when) * (when <= exit)).sum(axis=0)
        hazard = np.cumsum(rest * scale / totals * (when > 1) * (when <= 6), axis=1)
        gain = np.append(0, (np.exp(-hazard * np.exp(beta[0])) - np.exp(-hazard)).mean(axis=0))
        return gain @ widths if which == MEAN else -gain[-1]

    point = np.append(result.params, np.ones(len(when)))
    steps = 1e-5 * np.eye(len(point))
    slopes = np.array([difference(point + h) - difference(point - h) for h in steps]) / 2e-5
    own, rest = np.split(slopes, [2 + in_time])
    error = np.sqrt(own @ result.cov_params().to_numpy() @ own + rest @ rest)
    found = result.standardize(AT, [6, 2], which, scale="difference", given=1).iloc[0]
    assert_allclose([found.estimate, found.se], [difference(point), error], rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (sg.cox, "x + strata(b)"),
        (sg.cox, "b + x + x:log(interval_stop)"),
        (sg.fine_gray, "x + strata(b)"),
        (sg.fine_gray, "b + x"),
    ],
)
def test_weighted_errors_are_derivatives_by_the_clusters_weights(model, terms):
    people = cohort(90, 2).assign(family=lambda d: d.family % 4, exit=lambda d: np.ceil(d.exit * 3))
    people["event"] *= 1 + (people.z > 2.4) * (model is sg.fine_gray)

    def answers(weights):
        formula = f"{RESPONSE}{terms} + cluster(family)"
        result = model(formula, people.assign(w=weights), weights="w").fit()
        tables = [result.standardize(AT, [18, 9], w, people, "ratio") for w in ("risk", MEAN)]
        pair = {"b": 1, "x": 0.5}, {"b": 0, "x": 0}
        return pd.concat([*tables, result.contrast(*pair, 12), result.contrast(*pair, 12, MEAN)])

    found = answers(people.w)
    moves = [
        (answers(people.w * (1 + 1e-4 * (people.family == j))).estimate - found.estimate) / 1e-4
        for j in range(4)
    ]
    assert_allclose(found.se, np.linalg.norm(moves, axis=0), rtol=5e-4)


@pytest.mark.filterwarnings("ignore::survglm.errors.SurvglmWarning")
@pytest.mark.parametrize("terms", ["b + s(x)", "b + x + (1 | family)", "b + x + early"])
def test_an_average_of_near_equals_is_their_curve(terms):
    people = cohort(400, 4).assign(early=lambda d: (d.exit < 0.5) & (d.event == 1))
    result = sg.cox(f"Surv(exit, event) ~ {terms}", people).fit()
    one = people.query("not early").iloc[[0]]
    pair = pd.concat([one, one.assign(x=one.x + 1e-9)])
    found = result.standardize(None, [3, 7], "survival", pair, given=0.2)
    expected = result.predict(one, [3, 7], se=True, given=0.2)
    assert np.isfinite(found.se).all()
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-7)


def test_nodes_give_any_survival():
    scores = np.append(np.linspace(-30, 30, 2001), [-np.inf, np.inf, np.nan])
    nodes, spread = interpolation(scores)
    hazards = np.exp(np.linspace(-5, 5, 41))
    exact, through = (np.exp(-np.exp(v)[:, None] * hazards) for v in (scores, nodes))
    assert_allclose(spread @ through, exact, atol=1e-10)


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_people_at_once_equal_a_few_at_a_time(weights):
    people = cohort(700, 5)
    result = sg.cox(RESPONSE + "x + z + strata(b)", people, weights=weights).fit()
    columns, base = ["estimate", "se"], {"x": 0.0, "z": 2.0, "b": 1}
    together = result.contrast(people, base, [7, 4], MEAN)[columns]
    apart = result.contrast(people[:10], base, [7, 4], MEAN)[columns]
    assert_allclose(together[:20], apart, rtol=1e-8)
    each = result.predict(people, 7, MEAN).estimate
    assert_allclose(result.standardize(None, 7, MEAN, people).estimate, each.mean(), rtol=1e-10)


def test_no_mean_is_estimated_beyond_a_stratum():
    result = sg.cox("Surv(time, status) ~ trt + strata(celltype)", real("survival/veteran")).fit()
    with pytest.warns(EstimabilityWarning, match="ends at 186 in the shortest stratum"):
        found = result.standardize({"trt": [1]}, [186, 187], MEAN)
    assert found.estimate.isna().tolist() == [False, True]


def test_without_data_a_weighted_area_has_no_error():
    result = sg.cox(RESPONSE + "b + x", cohort(), weights="w").fit()
    pair = {"b": 1, "x": 0}, {"b": 0, "x": 0}
    risk, mean = result.contrast(*pair, 5), result.contrast(*pair, 5, MEAN)
    result.remove_data()
    pd.testing.assert_frame_equal(result.contrast(*pair, 5), risk)
    with pytest.warns(InferenceWarning, match="remove_data"):
        bare = result.contrast(*pair, 5, MEAN)
    assert_allclose(bare[["estimate", "se"]], [[mean.estimate[0], np.nan]])
