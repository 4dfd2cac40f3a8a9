"""Results answer for all the data, never for the example rows alone."""

import pickle

import pytest

import survglm as sg
from survglm._chunks import stream as _stream
from tests.streaming.common import CUTS, MODEL, heard, same_fit, same_frame, store

FACTORS = "Surv(t, e) ~ C(interval) + g + C(k)"


@pytest.fixture
def path(people, tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "_SPREAD_ROWS", 30)
    return store(people, "parquet", tmp_path)


def test_methods_with_factors(people, path):
    fits = same_fit(FACTORS, people, path)
    for call in (
        lambda f: f.predict(),
        lambda f: f.life_table(),
        lambda f: f.hazard_ratios("g", by="k"),
        lambda f: f.hazard_ratios("g", method="profile"),
        lambda f: f.anova(),
        lambda f: f.drop1(),
        lambda f: f.ph_test(),
        lambda f: f.u_terms(),
        lambda f: f.trend_test("k"),
    ):
        same_frame(*map(call, fits))


def test_methods_with_numbers(people, path):
    people = people.assign(code="c" + people.age.astype(str))
    people.to_parquet(path)
    fits = same_fit(
        "Surv(t, e) ~ C(interval) + x*age + I(code == 'c11') + I(code < 'c5')", people, path
    )
    for call in (
        lambda f: f.hazard_ratios("age", at={"x": 1}),
        lambda f: f.hazard_ratios("age", by="x"),
        lambda f: f.hazard_ratios("code"),
        lambda f: f.life_table(),
        lambda f: f.predict(times=3),
    ):
        same_frame(*map(call, fits))


def test_clustered_tests(people, path):
    cluster = {"cov_type": "cluster", "groups": "family"}
    fits = same_fit("Surv(t, e) ~ C(interval) + C(k)", people, path, fit=cluster)
    same_frame(*(fit.ph_test("log") for fit in fits))
    same_frame(*(fit.trend_test("k") for fit in fits))


@pytest.mark.parametrize(("terms", "nested"), [("g", True), ("age", False), ("C(old)", False)])
def test_anova_knows_which_models_are_nested(people, path, terms, nested):
    scales = {"old": sg.Scale("age", [50])}
    small, large = (
        same_fit(f"Surv(t, e) ~ C(interval) + {right}", people, path, scales=scales)
        for right in (terms, "g + C(k)")
    )
    expected, to_say = heard(lambda: sg.anova(small[1], large[1]))
    assert expected.pvalue.notna().any() == nested
    for i, j in ((0, 0), (0, 1), (1, 0)):
        found, said = heard(lambda i=i, j=j: sg.anova(small[i], large[j]))
        same_frame(found, expected)
        assert said == to_say


@pytest.mark.parametrize("kind", ["parquet", "dask"])
def test_a_pickle_outlives_its_data(people, tmp_path, kind):
    data = store(people, kind, tmp_path)
    found, expected = same_fit(MODEL, people, data)
    saved = pickle.dumps(found)
    if kind == "parquet":
        data.unlink()
    loaded, new = pickle.loads(saved), people.tail(2)
    same_frame(loaded.predict(new), expected.predict(new))
    for name in ("g", "x"):
        same_frame(loaded.hazard_ratios(name), expected.hazard_ratios(name))
    assert str(loaded.summary()) == str(expected.summary())
    for call in (loaded.predict, loaded.life_table, loaded.drop1):
        with pytest.raises(sg.SurvglmError, match=r"changed or moved|without their Dask frame"):
            call()


def test_work_that_needs_the_rows_is_refused(path, monkeypatch):
    fit = sg.pwe(MODEL, path, CUTS).fit()
    for call in (fit.to_glm, lambda: fit.model.fit(method="ipf"), lambda: sg.plots.hazards(fit)):
        with pytest.raises(sg.ArgumentError, match="needs the rows in memory"):
            call()
    monkeypatch.setattr(_stream, "_MOST_PATTERNS", 300)
    with pytest.raises(sg.TooLargeError, match="newdata"):
        fit.life_table()
