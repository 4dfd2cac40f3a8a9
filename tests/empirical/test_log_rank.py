"""Log-rank tests and Gray's test: on paper, against R, and by identities."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._followup import Episodes
from survglm._inference.concordance import concordance
from survglm._models.empirical import rank_sums
from survglm.errors import DataWarning, EstimabilityWarning, InferenceWarning, SurvglmError
from tests.data import cohort, real

CASES = json.loads((Path(__file__).parents[1] / "r" / "log_rank.json").read_text())
FOUR = pd.DataFrame({"t": [1, 2, 3, 4], "d": [1, 1, 1, 0], "g": list("abab")})
PLAIN, LATE = "Surv(time, event) ~ g", "Surv(entry, exit, event) ~ g"


@pytest.fixture
def people():
    data = cohort(150)
    return data.assign(time=np.ceil(data.time), status=data.event * (1 + (data.z > 2)))


@pytest.mark.filterwarnings("ignore:The robust test rests")
@pytest.mark.parametrize("case", CASES)
def test_random_data_agree_with_r(case):
    data, rho = pd.DataFrame(case["data"]), case["rho"]
    right, late = (f"Surv({t}, status > 0) ~ g + strata(s)" for t in ("time", "entry, time"))
    plain = sg.logrank(right, data, rho=rho)
    gray = sg.logrank("Surv(time, status) ~ g + strata(s)", data, rho=round(rho), causes=[1, 2])
    rows = Episodes(data.index, *data[["entry", "time", "status"]].to_numpy(float).T)
    g, s, w, family = (data[name].to_numpy() for name in ("g", "s", "w", "family"))
    found = {name: plain.table[name] for name in ("observed", "expected", "variance")} | {
        "statistic": plain.statistic,
        "late": sg.logrank(late, data).statistic,
        "trend": sg.logrank(right, data, trend=True).statistic,
        "robust": sg.logrank(f"{late} + cluster(family)", data, weights="w").statistic,
        "gray": gray.statistic,
        "concordance": concordance(rows, g * 1.0, s, w, clusters=family),
    }
    for name, value in found.items():
        assert_allclose(value, case[name], rtol=1e-8, err_msg=name)


def test_published_data_agree_with_r():
    veterans, mgus = real("survival/veteran"), real("survival/mgus2")
    test = sg.logrank("Surv(time, status) ~ celltype", veterans)
    assert (test.statistic, test.df) == (pytest.approx(25.40370, abs=5e-6), 3)
    test = sg.logrank("Surv(time, status) ~ trt + strata(celltype)", veterans, rho=1)
    assert test.statistic == pytest.approx(1.009680, abs=5e-7)
    mgus["time"] = mgus.ptime.where(mgus.pstat == 1, mgus.futime)
    mgus["status"] = np.where(mgus.pstat == 1, 1, 2 * mgus.death)
    test = sg.logrank("Surv(time, status) ~ sex", mgus, causes={1: "pcm", 2: "death"})
    assert test.statistic["pcm"] == pytest.approx(1.194508, abs=5e-7)


def test_late_weights_on_paper():
    # The weights are 0, 1/4 and 1/2; group a has the shares 1/2, 1/3 and 1/2.
    gap, variance = -1 / 12 + 1 / 4, 2 / 9 / 16 + 1 / 16
    test = sg.logrank("Surv(t, d) ~ g", FOUR, gamma=1)
    assert test.statistic == pytest.approx(gap**2 / variance)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (LATE + " + strata(b)", {"rho": 1, "gamma": 1}),
        (LATE, {"weights": "z", "rho": 1}),
        ("Surv(time, status) ~ g + strata(b)", {"causes": [1, 2]}),
    ],
)
def test_frequencies_and_episodes_change_nothing(people, formula, options):
    counted = sg.logrank(formula, people, freq_weights="w", **options)
    copies = people.loc[people.index.repeat(people.w)].reset_index(drop=True).reset_index()
    if "causes" in options:
        copies = copies.assign(entry=0.0, exit=copies.time)
    middle = (copies.entry + copies.exit) / 2
    split = pd.concat([copies.assign(exit=middle, event=0, status=0), copies.assign(entry=middle)])
    other = sg.logrank(formula.replace("time", "entry, exit"), split, id="index", **options)
    assert_allclose(counted.statistic, other.statistic)
    pd.testing.assert_frame_equal(counted.table, other.table)


def test_scale_of_weights_and_size_of_blocks_change_nothing(people, monkeypatch):
    tests = [sg.logrank(LATE, people.assign(z=people.z * k), weights="z") for k in (1e-6, 1e6)]
    assert tests[0].statistic == pytest.approx(tests[1].statistic)
    whole = sg.logrank(LATE, people)
    monkeypatch.setattr(rank_sums, "_CELLS", 20)
    pd.testing.assert_frame_equal(sg.logrank(LATE, people).table, whole.table)


def test_windows_dates_and_several_terms(people):
    inside = people.query("time > 2").eval("event = event * (time <= 6)")
    expected = sg.logrank(PLAIN, inside).statistic
    assert sg.logrank(PLAIN, people, window=(2, 6)).statistic == pytest.approx(expected)
    people["start"] = pd.Timestamp("2001-01-01")
    people["stop"] = people.start + pd.to_timedelta(people.time, "D")
    people["both"] = people.g + people.b.astype(str)
    dated = sg.logrank("Surv(stop - start, event) ~ g + b", people)
    joint = sg.logrank("Surv(time, event) ~ both", people)
    assert (dated.statistic, dated.df) == (pytest.approx(joint.statistic), 5)


def test_a_trend_follows_the_levels(people):
    people["dose"] = people.g.map({"c": 1, "a": 2, "b": 3})
    numbers = sg.logrank("Surv(time, event) ~ dose", people, trend=True)
    levels = sg.logrank("Surv(time, event) ~ factor(g, levels=c('b','a','c'))", people, trend=True)
    assert levels.tests.z[0] == pytest.approx(-numbers.tests.z[0])
    assert "order of the levels" in str(levels)
    assert "the values of dose" in str(numbers)
    with pytest.warns(DataWarning, match="alphabetical order"):
        sg.logrank(PLAIN, people, trend=True)


@pytest.mark.parametrize("weights", [None, "z"])
def test_degrees_of_freedom_follow_the_rank(people, weights):
    two = people.query("g != 'c'")
    expected = sg.logrank(PLAIN, two, weights=weights).statistic
    early = people.assign(time=people.time.where(people.g != "c", 0.5)).eval("c = g == 'c'")
    with pytest.warns(EstimabilityWarning, match="g = c.*1 df, not 2"):
        test = sg.logrank(PLAIN, early.assign(event=early.event * ~early.c), weights=weights)
    assert (test.statistic, test.df) == (pytest.approx(expected), 1)
    apart = pd.concat([two.assign(s=0), two.assign(s=1, g=two.g.str.upper())])
    with pytest.warns(EstimabilityWarning, match="2 df, not 3"):
        test = sg.logrank(PLAIN + " + strata(s)", apart, weights=weights)
    assert test.statistic == pytest.approx(2 * expected)
    unused = sg.logrank(PLAIN, two.astype({"g": pd.CategoricalDtype(list("abc"))}))
    assert (unused.df, unused.notes) == (1, ["Nobody has g = c."])


def test_doubtful_tests_warn(people):
    with pytest.warns(EstimabilityWarning, match="Cause 3 has no test: it has no events"):
        test = sg.logrank("Surv(time, status) ~ g", people, causes=[1, 2, 3])
    assert test.pvalue.isna().tolist() == [False, False, True]
    with pytest.warns(DataWarning, match="looks continuous"):
        sg.logrank("Surv(time, event) ~ k", people.assign(k=people.family % 12))
    with pytest.warns(InferenceWarning, match="only 3 independent units"):
        sg.logrank("Surv(time, event) ~ b + cluster(w)", people)
    twice = pd.concat([people, people.eval("entry = entry + 50").eval("exit = exit + 50")])
    with pytest.warns(InferenceWarning, match="several events"):
        sg.logrank(LATE, twice.reset_index(), id="index")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("Surv(time, event) ~ strata(g)", {}, "no groups"),
        ("time ~ g", {}, "needs a response"),
        (PLAIN + " + offset(x)", {}, "offset"),
        ("Surv(time, event) ~ I(z > 0)", {}, "only one group"),
        ("Surv(time, event > 1) ~ g", {}, "no events"),
        ("Surv(time, event) ~ x", {}, "looks continuous"),
        (PLAIN + " + strata(g)", {}, "cannot be compared"),
        (PLAIN + " + cluster(b)", {}, "singular"),
        (PLAIN + " + b", {"trend": True}, "one variable"),
        (PLAIN, {"freq_weights": "z"}, "as weights="),
        (PLAIN, {"weights": "x"}, "not negative"),
        (PLAIN, {"rho": "1"}, "must be a number"),
        (PLAIN, {"gamma": -1}, "cannot be negative"),
        ("Surv(time, event) ~ factor(g, levels=c('a', 'b'))", {}, "no level"),
        ("Surv(time - 0.1, time + x / 99, 1) ~ g", {"rho": 1}, "reaches 0"),
        ("Surv(entry, exit, status) ~ g", {"causes": [1, 2]}, "late entry"),
        ("Surv(time, status) ~ g", {"causes": [1, 2], "gamma": 1}, "no gamma"),
        ("Surv(time, status) ~ g", {"causes": [1, 2], "weights": "z"}, "fine_gray"),
    ],
)
def test_refusals_name_the_cause(people, formula, options, words):
    with pytest.raises(SurvglmError, match=words):
        sg.logrank(formula, people, **options)


def test_printing_and_saving(people, tmp_path):
    people["g"] = people.g.replace({"a": "<b>", "c": None})
    test = sg.logrank("Surv(time, status) ~ g", people, causes=[1, 2])
    assert "dropped: missing g" in str(test)
    assert "g = &lt;b&gt;" in test._repr_html_()
    test.save(tmp_path / "test.survglm")
    pickled = pickle.dumps(test)
    assert b"GroupTest" not in pickled
    for again in (sg.load(tmp_path / "test.survglm"), pickle.loads(pickled)):
        assert str(again) == str(test)
        pd.testing.assert_series_equal(again.pvalue, test.pvalue)


def test_tidy_and_export(people):
    tests = {"all": sg.logrank(PLAIN, people), "early": sg.logrank(PLAIN, people, rho=1)}
    tidy = sg.tidy(tests).set_index("model")
    assert tidy.pvalue.to_dict() == {name: test.pvalue for name, test in tests.items()}
    described = json.loads(sg.export(tests["all"], format="json"))
    assert [row["g"] for row in described["table"]] == ["a", "b", "c"]
    assert "chi-squared" in sg.export(tests["all"], format="latex")
    assert sg.export(tests["all"], format="csv").startswith("statistic,df,pvalue\n")
