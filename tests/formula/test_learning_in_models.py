"""In every model, weights are repeated rows, and a prediction is that of its row alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import survglm as sg
from survglm._chunks import learning as _learning
from survglm._chunks import stream as _stream
from tests.data import cohort, real

PEOPLE = cohort(160).assign(pair=np.arange(160) // 2, w=lambda d: d.pair % 3 + 1)
PEOPLE["x"] += PEOPLE.w  # so that the weights move every summary
REPEATED = pd.concat(
    PEOPLE[PEOPLE.w > k].assign(pair=lambda d, k=k: d.pair + 100 * k) for k in range(3)
)
TERMS = [
    *("pmin(x, median(x))", "I((x - mean(x))^2)", "I(x > x.quantile(0.3))", "I(x / np.std(x))"),
    *("ns(x, 3)", "bs(x, df=4)", "poly(x, 2)", "scale(x)", "center(x):z", "cut(x, 2)"),
    *("cut(x, quantile(x, c(0, 0.4, 1)), include_lowest=TRUE)", "I(z / IQR(x) + x / mad(z))"),
    "cr(x, df=3, constraints='center')",
]
SURV = "Surv(time, event) ~ "


def on_table(term, data, **options):
    table = data.assign(d=data.event, exposure=data.time, interval_start=0, interval_stop=20)
    table["interval"] = "(0, 20]"
    return sg.pwe(f"d ~ {term}", table, **options)


MODELS = {
    "pwe": lambda term, data, **k: sg.pwe(SURV + "C(interval) + " + term, data, cuts=[3], **k),
    "table": on_table,
    "cox": lambda term, data, **k: sg.cox(SURV + term, data, ties="breslow", **k),
    "strata": lambda term, data, **k: sg.cox(
        SURV + f"{term} + strata(x > median(x))", data, ties="breslow", **k
    ),
    "cure": lambda term, data, **k: sg.cure(SURV + term, data, **k),
    "susceptible": lambda term, data, **k: sg.cure(SURV + "1", data, susceptible="~ " + term, **k),
    "shared": lambda term, data, **k: sg.shared_frailty(SURV + term, data, "family", **k),
    "twins": lambda term, data, **k: sg.correlated_frailty(SURV + term, data, "pair", **k),
}


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=2, phases=[Phase.generate])
@given(pick=st.integers(0, 99), rows=st.lists(st.integers(0, 159), min_size=2, max_size=5))
def test_weights_are_repeats_and_rows_are_predicted_alone(model, pick, rows):
    term = TERMS[(pick + 3 * list(MODELS).index(model)) % len(TERMS)]
    weighted = MODELS[model](term, PEOPLE, freq_weights="w").fit()
    repeated = MODELS[model](term, REPEATED).fit()
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-5)
    new = PEOPLE.iloc[rows]
    together, alone = (weighted.predict(n, times=[2]).estimate for n in (new, new[:1]))
    np.testing.assert_allclose(together[: len(alone)], alone, rtol=1e-9)


@pytest.mark.parametrize("term", [*TERMS, "ns(x + interval_start, 2)"])
def test_weights_give_the_coefficients_of_repeated_rows(term):
    weighted = MODELS["pwe"](term, PEOPLE, freq_weights="w", engine="patsy").fit()
    expected = MODELS["pwe"](term, REPEATED).fit().params
    np.testing.assert_allclose(weighted.params, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("most", [40, 1000])
def test_chunks_learn_with_the_weights(tmp_path, monkeypatch, most):
    monkeypatch.setattr(_stream, "LEARNING_ROWS", most)
    monkeypatch.setattr(_learning, "_BINS", 20)
    PEOPLE.sort_values("x").to_parquet(tmp_path / "people.parquet", row_group_size=50)
    terms = "ns(x, 3) + I((z - mean(z))^2 / sd(z)) + I(x > median(x)) + scale(entry)"
    chunked = MODELS["pwe"](terms, tmp_path / "people.parquet", freq_weights="w").fit()
    np.testing.assert_allclose(chunked.params, MODELS["pwe"](terms, REPEATED).fit().params, 1e-7)


def test_tables_group_by_what_was_learned_with_the_weights(tmp_path):
    formula = SURV + "cut(x, quantile(x), include_lowest=TRUE)"
    expected = sg.exposure_table(formula, REPEATED, cuts=[3])
    PEOPLE.to_parquet(tmp_path / "people.parquet", row_group_size=50)
    for data in (PEOPLE, tmp_path / "people.parquet"):
        table = sg.exposure_table(formula, data, cuts=[3], freq_weights="w")
        np.testing.assert_allclose(table[["d", "exposure"]], expected[["d", "exposure"]])


@pytest.fixture
def veteran():
    return real("survival/veteran")


def test_a_median_is_that_of_the_fit(veteran):
    fit = sg.cox("Surv(time, status) ~ pmin(karno, median(karno))", veteran).fit()
    for karno in ([90], [90, 20, 20]):
        survival = fit.predict({"karno": karno}, times=[100]).estimate[0]
        assert survival == pytest.approx(0.5399, abs=5e-5)


def test_knots_follow_the_weights(veteran):
    veteran["w"] = 1 + 5 * (np.arange(len(veteran)) % 4) * (veteran.karno > 60)
    fit = sg.cox("Surv(time, status) ~ ns(karno, df=3)", veteran, freq_weights="w").fit()
    assert fit.llf == pytest.approx(-2832.261, abs=5e-4)


@pytest.mark.parametrize(
    "terms", ["I(g >= 'mid')", "age + strata(g >= 'mid')", "age + strata(band)"]
)
def test_text_stands_for_ordered_levels(veteran, terms):
    veteran["band"] = pd.cut(veteran.karno, [0, 40, 70, 100])
    veteran["g"] = veteran.band.cat.rename_categories(["low", "mid", "high"])
    fit = sg.cox(f"Surv(time, status) ~ {terms}", veteran).fit()
    new = veteran.drop_duplicates("g")
    as_text = new.assign(g=list(new.g), band=[str(band) for band in new.band])
    expected = fit.predict(new, times=[100]).estimate
    np.testing.assert_array_equal(fit.predict(as_text, times=[100]).estimate, expected)


def test_strata_that_read_other_rows_cannot_predict(veteran):
    fit = sg.cox("Surv(time, status) ~ age + strata(rank(karno) > 60)", veteran).fit()
    with pytest.raises(sg.FormulaError, match="depends on the other rows"):
        fit.predict(veteran[:3], times=[100])


@pytest.mark.parametrize("columns", [None, ["g", "b"]])
def test_a_dask_frame_learns_from_its_categorised_columns(columns):
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_pandas(PEOPLE, npartitions=2).categorize(columns)
    found, expected = (MODELS["pwe"]("g", data).fit().params for data in (frame, PEOPLE))
    pd.testing.assert_series_equal(found, expected)


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
@pytest.mark.parametrize("model", ["pwe", "cox", "cure"])
def test_a_term_that_provides_for_gaps_predicts_with_them(model):
    gappy = PEOPLE.assign(x=PEOPLE.x.where(PEOPLE.z < 2.5), g=PEOPLE.g.where(PEOPLE.b == 0))
    filled = gappy.fillna({"x": gappy.x.median(), "g": "none"})
    fit = MODELS[model]("ifelse(is.na(x), median(x, na.rm=TRUE), x) + addNA(g)", gappy).fit()
    found = fit.predict({"x": [np.nan], "g": [None]}, times=[2]).estimate
    new = {"x": [gappy.x.median()], "g": ["none"]}
    expected = MODELS[model]("x + g", filled).fit().predict(new, times=[2]).estimate
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_chunks_keep_the_rows_with_gaps_that_their_terms_provide_for(tmp_path):
    gappy = PEOPLE.assign(x=PEOPLE.x.where(PEOPLE.z < 2.3)).sort_values("x")
    gappy.to_parquet(tmp_path / "people.parquet", row_group_size=30)
    terms = "is.na(x) + ifelse(is.na(x), mean(x, na.rm=TRUE), x)"
    chunked, whole = (MODELS["pwe"](terms, d).fit() for d in (tmp_path / "people.parquet", gappy))
    pd.testing.assert_series_equal(chunked.params, whole.params)


def test_an_interval_in_newdata_points_to_times():
    fit = sg.pwe(SURV + "interval_mid + x", PEOPLE, cuts=[2, 4, 13]).fit()
    with pytest.warns(sg.InferenceWarning, match="ignores 'interval_mid' in newdata.*times="):
        fit.predict({"x": 1, "interval_mid": 3}, times=[1])


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
@pytest.mark.parametrize("model", ["pwe", "cure"])
def test_a_huge_prediction_is_refused(model):
    fit = MODELS[model]("x", PEOPLE).fit()
    with pytest.raises(sg.TooLargeError, match="100,000 people at 3,000 times"):
        fit.predict({"x": np.zeros(100_000)}, times=np.linspace(0.1, 5, 3000))
