"""Tables and fits from chunks equal those from memory."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from survglm._chunks import learning as _learning
from survglm._chunks import stream as _stream
from tests.streaming.common import CUTS, MODEL, partitioned, pieces, same_fit, same_table, store

TABLE = "Surv(t, e) ~ g + k"


@pytest.fixture
def both(tmp_path):
    def check(people, model=MODEL, table=TABLE, kind="folder", **options):
        data = store(people, kind, tmp_path)
        if table:
            same_table(table, people, data, **options)
        return same_fit(model, people, data, **options)[0]

    return check


@pytest.mark.parametrize("kind", ["folder", "csv.gz", "TSV", "csvfolder", "dask"])
def test_every_store_with_a_late_level_and_chunks_wholly_missing(both, people, kind):
    people.loc[:199, "k"] = np.nan
    people.loc[[205, 590], "t"] = np.nan
    both(people, "Surv(t, e) ~ C(interval) + g + C(k)", kind=kind)


def test_hive_folder_with_a_missing_key(people, tmp_path):
    people.loc[:9, "g"] = None
    people.to_parquet(tmp_path / "hive", partition_cols=["g"], index=False)
    same_table(TABLE, people, tmp_path / "hive")
    same_fit(MODEL, people, tmp_path / "hive")


def test_chunks_outside_the_window(both, people):
    both(people.sort_values("t", ignore_index=True), window=(3, 9))


@pytest.mark.parametrize("kind", ["csv", "dask"])
def test_dates(both, people, kind):
    response = "Surv(start, stop, e) ~ g"
    both(people, f"{response} + C(interval)", response, kind, cuts=["2004-01-01", "2008-01-01"])


def test_scales_causes_and_weights(both, people):
    scales = {"old": sg.Scale("age", [40, 70]), "year": sg.Scale("start", ["2005-01-01"])}
    response = "Surv(t, cause_code) ~ g"
    both(
        people.sort_values("age", ignore_index=True),
        f"{response} * C(cause) + C(interval) + C(old) + C(year)",
        response,
        scales=scales,
        causes=[1, 2],
        freq_weights="w",
    )


def test_one_fractional_weight_is_noticed(both, people, monkeypatch):
    monkeypatch.setattr(_stream, "_SPREAD_ROWS", 2)
    people["w"] = np.where(people.index == people.index[people.e == 1][150], 0.5, 1)
    fit = both(people, "Surv(t, e) ~ C(interval) + g", freq_weights="w")
    assert "not whole numbers" in str(fit.summary())


@pytest.mark.parametrize(
    "terms",
    [
        "C(interval) + g + offset(x/5)",
        "C(interval)*x + offset(log(interval_mid))",
        "ns(interval_mid, 2) + I(x*(interval_start == 2)) + I(age > 90)",
    ],
)
def test_offsets_and_terms_in_time(both, people, terms):
    both(people, f"Surv(t, e) ~ {terms}", None)


@pytest.mark.parametrize("rows", [50, 10_000])
def test_learned_transforms_are_exact(both, people, engine, rows, monkeypatch):
    monkeypatch.setattr(_stream, "LEARNING_ROWS", rows)
    monkeypatch.setattr(_learning, "_BINS", 30)
    people.loc[:199, "age"] = 20  # no knots can be placed in this chunk
    terms = "C(interval) + ns(age, 2) + bs(x, df=5) + center(k) + scale(family)"
    both(people, f"Surv(t, e) ~ {terms}", None, engine=engine)


def test_a_transform_that_saw_only_a_sample_says_so(people, tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "LEARNING_ROWS", 100)
    fit = sg.pwe("Surv(t, e) ~ ns(log(age), 2)", store(people, "parquet", tmp_path)).fit()
    assert "one row in 6" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(t, e) ~ rank(x)",
        "Surv(t, e) ~ I(x > x.shift(1, fill_value=0))",
        "Surv(t / t.max(), e) ~ g",
        "Surv(center(t) + 20, e) ~ g",
    ],
)
@pytest.mark.parametrize("call", [sg.pwe, sg.exposure_table])
def test_terms_that_depend_on_other_rows_are_refused(people, tmp_path, formula, call):
    with pytest.raises(sg.FormulaError, match="chunk"):
        call(formula, store(people, "parquet", tmp_path))


def test_categories_that_differ_by_chunk(people):
    parts = [
        part.astype({"g": "category"})
        for part in pieces(people.assign(g=people.g.where(people.index < 400, "a")))
    ]
    whole = pd.concat(parts[1::2] + parts[4:]).astype({"g": object}).astype({"g": "category"})
    same_table(TABLE, whole, partitioned(parts))
    same_fit(MODEL, whole, partitioned(parts))


def test_unknown_categories(people):
    data = partitioned(pieces(people)).astype({"g": "category"})
    assert not data.g.cat.known
    same_table(TABLE, people.astype({"g": "category"}), data)


def test_ordered_categories_keep_their_order_or_are_refused(people):
    people["g"] = pd.Categorical(people.g, list("dabc"), ordered=True)
    parts = [p.assign(g=p.g.cat.remove_unused_categories()) for p in pieces(people)]
    same_table(TABLE, people, partitioned(parts))
    parts[1] = parts[1].assign(g=parts[1].g.cat.reorder_categories(list("cbd")))
    with pytest.raises(sg.DataError, match="do not settle the order"):
        sg.exposure_table(TABLE, partitioned(parts))


def test_events_coded_1_and_2_with_a_chunk_of_ones(both, people):
    both(people.assign(e=np.where(people.index < 200, 1, people.e + 1)))


def test_twos_only_in_a_chunk_that_is_dropped(people, tmp_path):
    people["e"] = np.where(people.index < 200, 2, 1)
    people.loc[:199, "k"] = np.nan
    same_table(TABLE, people, store(people, "parquet", tmp_path))


@pytest.mark.parametrize("dropped", [False, True])
def test_events_0_1_2_across_chunks_are_refused(people, tmp_path, dropped):
    people.loc[200:, "e"] += 1
    people.loc[:199, "k"] = np.nan if dropped else 1
    with pytest.raises(sg.DataError, match="unclear which mark an event"):
        sg.exposure_table(TABLE, store(people, "parquet", tmp_path))


@pytest.mark.parametrize("extra", ["", " + x"])
def test_infinite_and_aliased_coefficients(both, people, extra):
    people.loc[people.g == "c", "e"] = 0
    people.loc[people.g == "a", "t"] = people.t.clip(upper=4)
    fit = both(people, f"Surv(t, e) ~ C(interval)*g + k + I(2*k){extra}", None)
    assert "Aliased" in str(fit.summary())
    assert "Infinite" in str(fit.summary())


@pytest.mark.parametrize("model", [MODEL, "Surv(t, e) ~ C(interval) + g"])
def test_a_chunk_of_events_at_entry(both, people, model):
    people.loc[:199, ["t", "e"]] = 0, 1
    both(people, model)


@pytest.mark.parametrize("kind", ["parquet", "dask"])
def test_clusters_that_span_chunks(people, tmp_path, kind):
    people["family"] = "f" + people.family.astype(str)
    data = store(people, kind, tmp_path)
    same_fit(MODEL, people, data, fit={"cov_type": "cluster", "groups": "family"})


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_saved_table(people, tmp_path, kind):
    table = sg.exposure_table(TABLE, people, CUTS)
    if kind == "csv":
        table.attrs = {}
    path = store(table, kind, tmp_path)
    same_fit("d ~ C(interval) + g", table, path, None)
    collapsed = sg.exposure_table("d ~ k", path)
    np.testing.assert_allclose(collapsed.exposure, sg.exposure_table("d ~ k", table).exposure)
