import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import survglm as sg
from tests.data import real

R = json.loads((Path(__file__).parents[1] / "r" / "kaplan_meier.json").read_text())
D = pd.DataFrame(R["data"]).eval("died = cause > 0")
TIMES, LATE = [2, 4.5, 7, 10], "Surv(entry, exit, died) ~ g"


def fit(formula, data, **options):
    return sg.kaplan_meier(formula, data, **options).fit()


def small(time, event):
    return fit("Surv(t, e) ~ 1", {"t": time, "e": event})


def test_veterans():
    d = real("survival/veteran")
    result = fit("Surv(time, status) ~ trt", d)
    found = result.predict(times=[100], se=True)[["estimate", "se"]]
    assert_allclose(found, [[0.5019808, 0.0606398], [0.3326471, 0.0577535]], atol=5e-8)
    assert result.summary().tables[-1].iloc[:, :4].to_numpy().tolist() == [
        ["69", "64", "103", "54"],
        ["68", "64", "52.5", "43"],
    ]
    d["w"] = 1 + np.arange(1, len(d) + 1) % 3 / 2
    found = fit("Surv(time, status) ~ 1", d, weights="w").table([100])[["estimate", "se"]]
    assert_allclose(found, [[0.4230858, 0.0441185]], atol=5e-8)


def test_mgus2():
    d = real("survival/mgus2")
    d["t"], d["e"] = d.ptime.where(d.pstat == 1, d.futime), d.pstat.where(d.pstat == 1, 2 * d.death)
    found = fit("Surv(t, e) ~ sex", d, causes=[1, 2]).predict(times=[120], which="risk", se=True)
    expected = [[0.0738857, 0.0107698], [0.0553102, 0.0086443]]
    assert_allclose(found.query("cause == 1")[["estimate", "se"]], expected, atol=5e-8)


@pytest.mark.parametrize("case", ["greenwood", "weights", "clusters"])
def test_against_survfit(case):
    formula = LATE + " + cluster(family)" * (case == "clusters")
    result = fit(formula, D, weights=None if case == "greenwood" else "w")
    table, hazard = result.table(TIMES), result.table(TIMES, "cumulative_hazard")
    for name in ("events", "censored", "estimate", "se", "lower", "upper"):
        assert_allclose(table[name], R[case][name], rtol=1e-9, err_msg=name)
    assert_allclose(hazard.estimate, R[case]["hazard"], rtol=1e-9)
    if case == "greenwood":
        assert_allclose(hazard.se, R[case]["hazard_se"], rtol=1e-9)
    at_risk = [((D.g == g) & (D.entry < t) & (t <= D.exit)) for g in "ab" for t in TIMES]
    assert_allclose(table.at_risk, np.array(at_risk) @ D.w ** (case != "greenwood"))


def test_causes_against_survfit():
    table = fit("Surv(exit, cause) ~ g", D, causes=[1, 2], weights="w").table(TIMES)
    for name in ("estimate", "se"):
        found = table.pivot(index=["g", "time"], columns="cause", values=name)
        assert_allclose(found, np.array(R["causes"][name])[:, 1:], rtol=1e-9)


@pytest.mark.parametrize("which", ["survival", "risk", "cumulative_hazard"])
def test_the_jackknife_is_the_derivative_by_each_clusters_weight(which):
    d = D.assign(family=D.family % 11)

    def curve(w, term=""):
        result = fit(
            f"Surv(entry, exit, cause) ~ 1{term}", d.assign(w=w), causes=[1, 2], weights="w"
        )
        return result.predict(times=TIMES, which=which, given=1, se=True)

    steps = [curve(d.w * (1 + 1e-7 * (d.family == f))).estimate for f in range(11)]
    found = curve(d.w, " + cluster(family)")
    slopes = (np.array(steps) - found.estimate.to_numpy()) / 1e-7
    assert_allclose(found.se, np.linalg.norm(slopes, axis=0), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}])
def test_frequencies_and_episodes_change_nothing(options):
    d = D.assign(f=1 + D.id % 3)
    middle = d.entry + 0.25
    split = pd.concat([d.assign(exit=middle, died=False), d.assign(entry=middle)])
    expected = fit(LATE, d.loc[d.index.repeat(d.f)], **options)
    found = fit(LATE, split, id="id", freq_weights="f", **options)
    assert_frame_equal(found.table(censored=True), expected.table(censored=True), check_dtype=False)
    assert_frame_equal(found.summary().tables[-1], expected.summary().tables[-1])


def test_given_is_a_window_and_the_life_table_agrees():
    given = fit(LATE, D).predict(times=[7], given=3, se=True)
    assert_frame_equal(given, fit(LATE, D, window=(3, None)).predict(times=[7], given=3, se=True))
    life = sg.life_table(LATE, D).query("events > 0")[["exposed", "survival", "se"]]
    assert_allclose(fit(LATE, D).table()[["at_risk", "estimate", "se"]], life)


def test_terms_that_join_values_give_one_curve_each():
    result = fit("Surv(exit, died) ~ I(w > 2) + strata(g)", D)
    found = result.predict(times=[4])
    assert list(found.columns[:2]) == ["I(w > 2)", "g"] and len(found) == 4
    assert result.predict({"w": [9], "g": ["a"]}, [4]).estimate.item() == found.estimate[2]


def test_dates():
    day = pd.Timestamp("2020-01-01")
    d = D.assign(**{k: day + pd.to_timedelta(D[k], "D") for k in ("entry", "exit")})
    found, expected = fit(LATE, d), fit(LATE, D).table()
    assert_allclose(found.table().estimate, expected.estimate)
    assert (found.table().time == day + pd.to_timedelta(expected.time, "D")).all()
    assert found.summary().tables[-1]["median"].str.startswith("2020-01-").all()


def test_ends_of_curves():
    spent = small([1, 2], [1, 1]).table([2, 9])
    assert (spent.estimate == 0).all() and spent[["se", "lower", "upper"]].isna().all(axis=None)
    single = small([1, 2, 3], [1, 0, 0])
    assert single.summary().tables[-1]["median"].item() == "not reached"
    with pytest.warns(sg.EstimabilityWarning, match="ends at 3 for everyone"):
        assert_allclose(single.predict(times=[0, 3, 4]).estimate, [1, 2 / 3, np.nan])
    with pytest.warns(sg.EstimabilityWarning, match="no events"):
        none = small([1, 2], [0, 0])
    assert none.table().empty and none.predict().estimate.item() == 1
    assert "not reached" in str(none.summary())


@pytest.mark.parametrize(("event", "message"), [(1, "reaches 0 at 1"), (0, "Nobody is at risk")])
def test_a_risk_set_that_empties(event, message):
    with pytest.warns(sg.EstimabilityWarning, match=message):
        fit("Surv(a, b, e) ~ 1", {"a": [0, 2, 2], "b": [1, 3, 4], "e": [event, 1, 0]})


def test_refusals():
    result = fit(LATE, D.assign(g=pd.Categorical(D.g, list("abc"))))
    assert "No row in use has g = 'c'" in str(result.summary())
    with pytest.raises(sg.DataError, match="no such"):
        result.predict({"g": ["c"]})
    with pytest.raises(sg.DataError, match="not negative"):
        fit(LATE, D.assign(w=-D.w), weights="w")
    for ask in (
        lambda: result.llf,
        lambda: result.hazard_ratios(),
        lambda: sg.anova(result, result),
    ):
        with pytest.raises(sg.SurvglmError, match=r"sg\.cox"):
            ask()


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving_and_export(tmp_path, remove_data):
    result = fit("Surv(entry, exit, cause) ~ g", D, causes={1: "ill", 2: "dead"}, weights="w")
    result.save(tmp_path / "km.survglm", remove_data=remove_data)
    loaded = pickle.loads(pickle.dumps(sg.load(tmp_path / "km.survglm")))
    assert str(loaded.summary()) == str(result.summary())
    assert_frame_equal(sg.tidy(loaded).drop(columns="model"), result.table())
    assert_frame_equal(loaded.table(which="survival"), result.table(which="survival"))
    assert len(json.loads(sg.export(loaded, format="json"))["estimates"]) == len(result.table())
    assert len(sg.side_by_side(loaded).loc["Median (95% CI)"]) == 4


def test_tests_are_exported():
    test = sg.logrank(LATE, D)
    assert sg.tidy(test).statistic.item() == test.statistic
    assert json.loads(sg.export(test, format="json"))["tests"][0]["statistic"] == test.statistic


def test_plot():
    ax = sg.plots.survival(small([1, 2, 3, 4], [1, 0, 1, 0]))
    plt.close(ax.figure)
    assert_allclose(ax.lines[0].get_xydata(), [[0, 1], [1, 0.75], [3, 0.375], [4, 0.375]])
    assert ax.lines[0].get_drawstyle() == "steps-post" and len(ax.collections) == 1


def test_curves_with_one_start_are_not_told_to_choose_one():
    people = {"entry": [1, 2, 3, 4], "exit": [7, 8, 9, 10], "ill": [1, 0, 1, 0], "g": list("aabb")}
    formula = "Surv(entry, exit, ill) ~ g"
    apart = str(sg.kaplan_meier(formula, people).fit().summary())
    common = str(sg.kaplan_meier(formula, people, window=(5, None)).fit().summary())
    assert "1 for g = a" in apart
    assert "The curves are for those event-free at 5." in common
    assert "Choose" not in common
