"""What a fit with smooths reports: its terms, its ratios and its cautions."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm.errors import ArgumentError, InferenceWarning
from tests.data import real

R = json.loads((Path(__file__).parents[1] / "r" / "term_effects.json").read_text())
AT = {"interval_mid": [10, 150, 390], "karno": [20, 60, 90], "age": [40, 60, 75]}
CUTS = range(20, 401, 20)


@pytest.fixture(scope="module")
def veterans():
    return real("survival/veteran").assign(arm=lambda rows: rows.trt.astype(str))


@pytest.fixture(scope="module")
def fit(veterans):
    terms = "s(interval_mid) + s(karno, k=6) + s(age, by=arm) + arm + diagtime"
    return sg.pwe(f"Surv(time, status) ~ {terms}", veterans, CUTS).fit(sp=[500, 20, 100, 300])


@pytest.mark.parametrize("name", AT)
def test_smooths_and_their_errors_are_mgcvs_with_the_mean(fit, name):
    ours = fit.term_effects(name, at={name: AT[name]}).tail(3)
    for column, theirs in R["smooth"].items():
        assert_allclose(ours[column], theirs[f"s({name})" + ":arm2" * (name == "age")], atol=1e-5)


@pytest.mark.parametrize(("name", "term"), [("karno", "ns(karno, 3)"), ("age", "age")])
def test_plain_terms_are_termplots(veterans, name, term):
    cox = sg.cox("Surv(time, status) ~ ns(karno, 3) + age", veterans).fit()
    ours = cox.term_effects(term, at={name: AT[name]})
    for column, theirs in R["plain"].items():
        assert_allclose(ours[column], theirs[term], atol=1e-6)
    assert cox.edf == 4 and cox.smooths().empty


def test_no_report_shows_a_basis(fit):
    summary = fit.summary()
    texts = [summary.as_text(), summary.as_html(), summary.as_latex()]
    texts += [sg.export(fit, format=format) for format in ("csv", "json", "markdown")]
    texts += [table.to_string() for table in (sg.tidy(fit), sg.side_by_side(fit))]
    assert "s(karno)[1]" in fit.params
    assert all("s(karno)" in text and "s(karno)[" not in text for text in texts)
    assert list(fit.hazard_ratios().index) == ["arm[T.2]", "diagtime"]
    assert list(fit.estimates().index) == ["Intercept", "arm[T.2]", "diagtime"]
    assert_allclose(fit.edf, 3 + fit.smooths()["edf"].sum())
    assert list(fit.smooths()["k"]) == [10, 6, 10, 10]


def test_a_model_of_smooths_alone_and_a_variance(veterans):
    cox = sg.cox("Surv(time, status) ~ s(karno)", veterans).fit()
    assert list(sg.tidy(cox)["term"]) == ["s(karno)"]
    with pytest.raises(ArgumentError, match=r"plots\.terms"):
        sg.plots.forest(cox)
    mixed = sg.cox("Surv(time, status) ~ karno + (1 | celltype)", veterans).fit()
    assert list(mixed.estimates().index) == ["karno", "variance[celltype]"]
    assert "variance[celltype]" in str(mixed.summary())
    with pytest.raises(ArgumentError, match="random_effects"):
        mixed.hazard_ratios("celltype")


def test_ratios_along_a_curve_are_ratios_of_predicted_hazards(fit):
    ratios = fit.hazard_ratios("karno")
    scores = [score for score in range(10, 100, 5) if score != 60]
    assert list(ratios.index) == [f"karno: {score} vs 60" for score in scores]
    people = pd.DataFrame({"karno": [60, *scores], "age": 60, "arm": "1", "diagtime": 5})
    hazards = fit.predict(people, [50], "hazard")["estimate"].to_numpy()
    assert_allclose(ratios["estimate"], hazards[1:] / hazards[0])
    pd.testing.assert_frame_equal(fit.hazard_ratios("s(karno)"), ratios)


def test_ratios_at_any_time_follow_the_smooth(veterans):
    formula = "Surv(time, status) ~ s(interval_mid) + s(interval_mid, by=karno)"
    fit, at = sg.pwe(formula, veterans, CUTS).fit(), {"interval_mid": [10, 17.5, 30]}
    ratios = fit.hazard_ratios("karno", at=at).to_numpy()
    assert_allclose(ratios[[0, 2]], fit.hazard_ratios("karno").to_numpy()[:2])
    curve = fit.term_effects("s(interval_mid):karno", at=at)
    assert_allclose(np.log(ratios), curve[["estimate", "lower", "upper"]])


def test_results_without_data_answer_alike(fit, tmp_path):
    fit.save(tmp_path / "fit", remove_data=True)
    loaded = sg.load(tmp_path / "fit")
    for ask in (
        lambda result: result.smooths(),
        lambda result: result.hazard_ratios("karno"),
        lambda result: result.term_effects("age"),
        lambda result: result.term_effects("diagtime", at={"diagtime": [3, 30]}),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))


def test_far_beyond_the_data_is_pointed_out(fit):
    person = {"karno": [60], "age": [84], "arm": ["1"], "diagtime": [5]}
    fit.predict(person, [50])  # just beyond the oldest, who is 81
    for ask in (
        lambda: fit.predict(person | {"age": [110]}, [50]),
        lambda: fit.hazard_ratios("age", levels=110),
        lambda: fit.hazard_ratios("arm", at={"age": 110}),
    ):
        with pytest.warns(InferenceWarning, match="between 34 and 81, and is used here at 110"):
            ask()


def waves(in_time, turns, spread=0.0):
    """People whose log hazard is a sine wave, in time or in x, with effects of 60 groups."""
    rng, size = np.random.default_rng(1), 1500
    x, g, grid = rng.uniform(size=size), rng.integers(60, size=size), np.linspace(0, 1, 1001)
    needed = rng.exponential(size=size) * np.exp(rng.normal(0, spread, 60)[g])
    if in_time:
        time = np.interp(needed, np.exp(np.sin(2 * np.pi * turns * grid)).cumsum() / 1000, grid)
    else:
        time = np.minimum(needed * np.exp(-np.sin(2 * np.pi * turns * x)), 1)
    return pd.DataFrame({"x": x, "g": g, "time": time + 1e-6, "event": time < 1})


@pytest.mark.parametrize(("turns", "warns"), [(0.5, False), (3, True)])
@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (sg.pwe, "s(interval_mid, k=4)"),
        (sg.pwe, "s(x, k=4)"),
        (sg.pwe, "s(x, k=4) + (1 | g)"),
        (sg.cox, "s(x, k=4)"),
    ],
)
def test_a_small_k_is_pointed_out_only_if_the_truth_needs_more(model, terms, turns, warns):
    people = waves("interval" in terms, turns, 0.7 * ("|" in terms))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model(f"Surv(time, event) ~ {terms}", people).fit()
    assert ["Fit again with k=8" in str(each.message) for each in caught] == [True] * warns
    assert ("k may be too small" in str(fit.summary())) == warns
