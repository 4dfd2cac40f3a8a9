"""Files at fault, other libraries' frames, and requests that are too large."""

import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import survglm as sg
from survglm._chunks import parts as _parts
from tests.streaming.common import CUTS, MODEL, same_fit, same_frame, same_table, store

GOOD = b"t,e,g,z\n" + b"1.5,1,1,0\n2,0,2,0\n" * 100


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + b"1,1,1,2,0\n", r"more in row 202 \(5\)"),
        (b"t,e,g\n9,1,1,2\n8,2,0,1\n", "more in row 2 "),
        (GOOD + b'1,1,1,"0\n2,0,2,0\n', "quotation mark .* row 202"),
        (GOOD + b"1,1,\x8e,0\n", "UTF-8"),
        (GOOD + b"1\x002,1,1,0\n", "NUL"),
        (GOOD + b"1,1,1b,0\n", r"holds numbers, except in row 202 \('1b'\)"),
        (GOOD + GOOD, "holds numbers, except in row 202"),
        (b"t,e,g\n" + b"1,1,Male\n" * 150 + b"1,1,male\n", "differ only in case.*sg.read"),
        (b"t,e,g\n1,1,70\n1,1,71.5\n1,1,?\n", "holds numbers, except in row 4"),
        (b"t,e,g\n1,1,01/02/2020\n", "order of day, month and year"),
        (b"t,e,g,g\n1,1,1,2\n", "2 columns are named 'g'"),
        (b"t,e,g\n1,1,2001-01-01\n1,1,2001-02-30\n", "2001-02-30"),
        (b"t,e,g\n", "no rows"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_csv_is_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(sg.DataError, match=message):
        sg.exposure_table("Surv(t, e) ~ g", tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("end", "message", "years"),
    [(b"1,1,1\n", r"fewer in row 202 \(3\)", 351), (b",,,Total\n", "row 202 .'Total", 350)],
)
def test_a_short_row_or_a_total_warns(tmp_path, end, message, years):
    (tmp_path / "a.csv").write_bytes(GOOD + end)
    with pytest.warns(sg.DataWarning, match=message):
        assert sg.exposure_table("Surv(t, e) ~ g", tmp_path / "a.csv").exposure.sum() == years


def test_a_late_level_keeps_yes_and_no_as_labels(tmp_path):
    (tmp_path / "a.csv").write_bytes(
        b"t,e,g\n" + b"1,1,no\n" * 150 + b"1,1,former\n" + b"1,1,no\n" * 250
    )
    table = sg.exposure_table("Surv(t, e) ~ g", tmp_path / "a.csv")
    assert table[["g", "d"]].to_numpy().tolist() == [["former", 1], ["no", 400]]


def test_quotes_blank_lines_and_a_byte_order_mark(tmp_path):
    (tmp_path / "a.csv").write_bytes(b'\xef\xbb\xbft,e,g\r\n1,1,"a,\nb"\r\n\r\n2,0,c\r\n')
    table = sg.exposure_table("Surv(t, e) ~ g", tmp_path / "a.csv")
    assert table[["g", "d", "exposure"]].to_numpy().tolist() == [["a, b", 1, 1], ["c", 0, 2]]


def test_a_messy_csv_fits_as_it_does_when_read_whole(people, tmp_path):
    messy = people.assign(
        e=people.e.map({0: "no", 1: " Yes"}),
        g=people.g.replace({"b": "None"}) + np.where(people.index % 2, " ", ""),
        x=people.x.astype(str).mask(people.index % 150 == 7, ".").mask(people.index == 500, " NA"),
        k=people.k.map({0: "010", 1: "020", 2: "100"}),
        stop=people.stop.dt.strftime("%d%b%Y"),
    ).rename(columns={"x": " x "})
    path = store(messy, "csv", tmp_path)
    fit, _ = same_fit("Surv(stop - start, e) ~ C(interval) + g + k + x", sg.read(path), path)
    assert fit.nobs == 595
    assert {"g[T.a]", "k[T.020]", "x"} <= set(fit.params.index)


def test_anova_across_memory_and_chunks_with_other_labels(people, tmp_path):
    people.loc[[3, 400], "x"] = np.nan
    small = sg.pwe("Surv(t, e) ~ x", people.set_axis(people.index + 1000)).fit()
    large = [
        sg.pwe("Surv(t, e) ~ x + g", data).fit()
        for data in (store(people, "parquet", tmp_path), people)
    ]
    assert sg.anova(small, large[0]).statistic.iloc[1] == pytest.approx(
        2 * (large[1].llf - small.llf)
    )


def test_damaged_and_stray_files(people, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(GOOD)[:-9])
    with pytest.raises(sg.DataError, match="cannot be read.*damaged"):
        sg.exposure_table("Surv(t, e) ~ g", tmp_path / "a.csv.gz")
    folder = store(people, "folder", tmp_path)
    (folder / "9.parquet").write_bytes(GOOD)
    with pytest.raises(sg.DataError, match="9.parquet.*format 'parquet'|folder.*format 'parquet'"):
        sg.exposure_table("Surv(t, e) ~ g", folder)
    (folder / "9.parquet").rename(folder / "9.txt")
    with pytest.warns(sg.DataWarning, match=r"9\.txt"):
        sg.exposure_table("Surv(t, e) ~ g", folder)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_only_the_needed_columns_are_read_in_two_passes(people, tmp_path, monkeypatch, kind):
    seen, chunks = [], _parts._Files._chunks

    def spy(self, columns):
        for chunk in chunks(self, columns):
            assert set(chunk) == {"t", "e", "g"}
            seen.append(len(chunk))
            yield chunk

    monkeypatch.setattr(_parts._Files, "_chunks", spy)
    sg.pwe("Surv(t, e) ~ C(interval) + g", store(people, kind, tmp_path), CUTS).fit()
    assert sum(seen) == 2 * len(people)


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda d: pl.from_pandas(d).lazy(), pa.Table.from_pandas],
    ids=["polars", "lazy", "arrow"],
)
def test_other_frames(people, convert):
    data, formula = convert(people), "Surv(t, e) ~ g"
    same_table("Surv(stop - start, e) ~ g", people, data)
    fit, _ = same_fit(MODEL, people, data)
    new = people[["g", "x"]].head(2)
    same_frame(fit.predict(convert(new)), fit.predict(new))
    same_frame(fit.life_table(convert(new)), fit.life_table(new))
    for call in (sg.split, sg.life_table):
        same_frame(call(formula, data, CUTS), call(formula, people, CUTS))
    same_frame(sg.cox(formula, data).fit().cov_params(), sg.cox(formula, people).fit().cov_params())
    table = sg.exposure_table(formula, people, CUTS)
    rates = pd.DataFrame({"g": list("abcd"), "rate": [0.1, 0.2, 0.3, 0.4]})
    expected = sg.expected_events(convert(table), convert(rates))
    same_frame(sg.smr(convert(expected), by="g"), sg.smr(sg.expected_events(table, rates), by="g"))
    same_frame(sg.rates(convert(table), by="g"), sg.rates(table, by="g"))


def test_parquet_from_other_writers(people, tmp_path):
    pl.from_pandas(people).with_columns(pl.col("start", "stop").dt.date()).write_parquet(
        tmp_path / "a.pq"
    )
    same_table("Surv(stop - start, e) ~ g", people, tmp_path / "a.pq")
    parquet.write_table(pa.Table.from_pandas(people.set_index("g")), tmp_path / "b.pq", 70)
    same_table("Surv(t, e) ~ g", people, tmp_path / "b.pq")


def test_requests_that_are_too_large(tmp_path, monkeypatch):
    monkeypatch.setattr(_parts, "CHUNK_ROWS", 50_000)
    people = pd.DataFrame({"t": 10_001.0, "e": 1, "id": np.arange(100_000)})
    path = store(people, "parquet", tmp_path)
    for data in (people, path):
        with pytest.raises(sg.TooLargeError, match=r"limit is 4,000.*cluster"):
            sg.pwe("Surv(t, e) ~ C(id)", data)
    with pytest.raises(sg.TooLargeError, match=r"limit is 100,000,000.*exposure_table"):
        sg.split("Surv(t, e) ~ id", people, np.arange(1, 10_001))
    with pytest.raises(sg.TooLargeError, match="exposure_table"):
        sg.split("Surv(t, e) ~ id", path, np.arange(1, 10_001))
    for data in (people, path):
        with pytest.raises(sg.TooLargeError, match="limit"):
            sg.exposure_table("Surv(t, e) ~ id", data, np.arange(1, 10_001))
    monkeypatch.setattr(_parts, "MOST_CELLS", 1000)
    with pytest.raises(sg.TooLargeError, match="100,000 rows"):
        sg.pwe("e ~ 1", path, exposure="t")
