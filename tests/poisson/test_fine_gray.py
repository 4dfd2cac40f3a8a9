"""Fine and Gray's model: against R, against its definition, and at its edges."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    EstimabilityWarning,
    InferenceWarning,
    SurvglmError,
)
from tests.data import real

CASES = json.loads((Path(__file__).parents[1] / "r" / "fine_gray.json").read_text())
SURV = "Surv(entry, exit, status) ~ "
PERSON = {"x": 0.5, "z": 1, "s": 2}


def case(number, rows=None):
    return pd.DataFrame(CASES[number]["data"]).iloc[:rows]


def fit(people, terms="x + z", **options):
    return sg.fine_gray(SURV + terms, people, **options).fit()


def answers(result):
    curve = result.predict(PERSON, times=[2, 4])[["estimate", "lower", "upper"]]
    return np.concatenate([result.params, result.bse, curve.to_numpy().ravel()])


def test_mgus2_as_crr():
    people = real("survival/mgus2")
    people["months"] = people.ptime.where(people.pstat == 1, people.futime)
    people["status"] = np.where(people.pstat == 1, 1, 2 * people.death)
    result = sg.fine_gray("Surv(months, status) ~ sex + age", people).fit()
    assert_allclose(result.params, [-0.2600382, -0.0173382], atol=1e-7)
    assert_allclose(result.bse, [0.185681, 0.0057371], rtol=1e-5)
    text = str(result.summary())
    assert "log subdistribution hazard ratio" in text
    assert re.search(r"Events \(cause 1\) +115\s+Competing events \(cause 2\) +860", text)
    assert "subdistribution" in str(result.hazard_ratios())
    assert_allclose(result.hazard_ratios("age").estimate, np.exp(-0.0173382), rtol=1e-6)


@pytest.mark.parametrize("number", range(len(CASES)))
def test_against_r(number):
    known = CASES[number]
    result = fit(case(number), known["terms"])
    assert_allclose(result.params, known["coef"], atol=1e-7)
    if "cov" in known:
        assert_allclose(result.cov_params(), known["cov"], atol=1e-8)
        assert_allclose(result.llf, known["llf"], atol=1e-7)
        assert_allclose(result.predict(PERSON, known["times"]).estimate, known["risk"], atol=1e-7)


@pytest.mark.parametrize(
    ("number", "terms", "tolerance"),
    [(5, "x + z", 1e-5), (6, "x + strata(s)", 1e-5), (0, "x + z", 5e-3)],
)
def test_errors_are_the_infinitesimal_jackknife(number, terms, tolerance):
    """Without late entry the published variance has the number at risk where this has one less."""
    people = case(number).assign(family=np.arange(60) // 4, w=1.0 + np.arange(60) % 3)

    def estimates(result):
        curve = result.predict(PERSON, [2, 4], "cumulative_hazard", se=True)
        return np.append(result.params, curve.estimate), np.append(result.bse, curve.se)

    terms += " + cluster(family)"
    centre, errors = estimates(fit(people, terms, weights="w"))
    moved = [
        estimates(
            fit(people.assign(w=people.w * (1 + 1e-6 * (people.family == f))), terms, weights="w")
        )[0]
        for f in range(15)
    ]
    assert_allclose(errors, np.linalg.norm(moved - centre, axis=0) / 1e-6, rtol=tolerance)


@pytest.mark.parametrize("number", [1, 5])
def test_frequencies_episodes_and_labels_change_nothing(number):
    people = case(number).assign(id=np.arange(60), n=1 + np.arange(60) % 3)
    repeated = people.loc[people.index.repeat(people.n)]
    assert_allclose(answers(fit(people, freq_weights="n")), answers(fit(repeated)), rtol=1e-7)
    expected, middle = answers(fit(people)), (people.entry + people.exit) / 2
    split = pd.concat([people.assign(entry=middle), people.assign(exit=middle, status=0)])
    assert_allclose(answers(fit(split, id="id")), expected, rtol=1e-7)
    labels = people.assign(status=people.status.map({0: "censored", 1: "relapse", 2: "death"}))
    assert_allclose(answers(fit(labels, cause="relapse")), expected)
    as_in_r = "Surv(entry, exit, factor(status, 0:2, c('censor', 'a', 'b'))) ~ x + z"
    assert_allclose(answers(sg.fine_gray(as_in_r, people, "a").fit()), expected)
    assert_allclose(answers(fit(people, cause="a", causes={2: "b", 1: "a"})), expected)
    assert_allclose(answers(fit(people.assign(status=-people.status % 3), cause=2)), expected)


def test_without_competing_events_or_without_censoring_it_is_cox():
    people = case(1).assign(id=np.arange(60))

    def cox(rows):
        return sg.cox(SURV + "x + z + cluster(id)", rows, ties="breslow").fit()

    alone = people.assign(status=people.status % 2)
    assert_allclose(fit(alone).cov_params(), cox(alone).cov_params())
    assert "no competing event" in str(fit(alone).summary())
    whole = people[people.status > 0]
    kept = whole.assign(exit=whole.exit.where(whole.status == 1, 999), status=whole.status % 2)
    assert_allclose(fit(whole).params, cox(kept).params)
    assert_allclose(fit(whole).cov_params(), cox(kept).cov_params())
    with pytest.warns(DataWarning, match="name the event with cause="):
        sg.fine_gray("Surv(exit, status == 1) ~ x", people)


def test_events_at_time_0_count_once():
    people = case(1)
    with pytest.warns(DataWarning):
        early = fit(people.assign(exit=people.exit - 1))
    assert_allclose(early.cov_params(), fit(people).cov_params())


def test_infinite_and_aliased_coefficients():
    people = case(0)
    people["never"] = 1 * ((people.status != 1) & (people.index % 2 == 0))
    with pytest.warns(EstimabilityWarning):
        result = fit(people, "x + never + I(2*x)")
    assert result.params["never"] == -np.inf
    assert np.isnan(result.params.iloc[2])
    near = fit(people, "x + offset(-30*never)")
    assert_allclose([result.params["x"], result.bse["x"]], [near.params["x"], near.bse["x"]])
    curves = [r.predict({"x": 1, "never": 0}, [2, 4]).iloc[:, -3:] for r in (result, near)]
    assert_allclose(*curves, rtol=1e-6)


def test_residuals():
    result = fit(case(5))
    assert abs(result.residuals("martingale").sum()) < 1e-9
    assert_allclose(result.residuals("schoenfeld").sum(), 0, atol=1e-7)
    assert_allclose(np.linalg.norm(result.residuals("dfbeta"), axis=0), result.bse)


def test_saving(tmp_path):
    result = fit(case(6), "x + z + strata(s)")
    for remove in (False, True):
        result.save(tmp_path / "fit", remove_data=remove)
        loaded = sg.load(tmp_path / "fit")
        assert_allclose(answers(loaded), answers(result))
        assert str(loaded.summary()) == str(result.summary())
    copy = pickle.loads(pickle.dumps(result))
    assert_allclose(copy.residuals("score"), result.residuals("score"), atol=1e-9)
    assert_allclose(sg.tidy(result).estimate, result.params)


def test_what_the_model_cannot_say_is_refused():
    result = fit(case(0))
    for call, words in [
        (result.anova, "true likelihood"),
        (lambda: result.conf_int(method="profile"), "true likelihood"),
        (lambda: result.predict(which="survival"), 'which="risk"'),
        (lambda: result.baseline("survival"), "risk"),
        (lambda: result.predict(PERSON, [4], given=2), "window="),
        (lambda: fit(case(0), "x + x:log(interval_stop)"), "no terms in time"),
        (result.c_index, "competing events"),
    ]:
        with pytest.raises(SurvglmError, match=words):
            call()


def test_bad_data():
    people = case(0)
    with pytest.raises(ArgumentError, match="which are 1, 2, not 3"):
        fit(people, cause=3)
    with pytest.raises(DataError, match="No row in use ends in the cause 1"):
        fit(people.assign(w=1 * (people.status != 1)), freq_weights="w")
    with pytest.warns(DataWarning, match="means censored"):
        fit(people.assign(status=people.status.map(dict(enumerate("abc")))), cause="b")
    rows = {"entry": [0, 2, 2, 2], "exit": [1, 3, 4, 5], "status": [2, 1, 1, 0], "id": [1, 1, 2, 3]}
    with pytest.raises(DataError, match=r"window=\(1, None\)"):
        fit(rows, "1")
    with pytest.raises(DataError, match="first event"):
        fit(rows, "1", id="id")
    with pytest.warns(InferenceWarning, match="change during follow-up"):
        sg.fine_gray(SURV + "x", rows | {"status": [0, 1, 2, 0], "x": [0, 1, 0, 1]}, id="id")
