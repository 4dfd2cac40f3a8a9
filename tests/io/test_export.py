import html.parser
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import survglm as sg
from tests.io.fits import MODELS, fitted, quietly

LABELS = ["a", "<b>&", "=1+1", "x|y_", "[l](u)", "50% \\input{f}", "@sum", "âge"]


@pytest.fixture(scope="module")
def awkward():
    table = pd.DataFrame({"g": pd.Categorical(LABELS, LABELS), "d": range(5, 13), "exposure": 100})
    return table, sg.pwe("d ~ g", table).fit()


class Cells(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text.append(data)


def test_labels_stay_text_in_html(awkward):
    for thing in (*awkward, sg.side_by_side({"<b>": awkward[1]})):
        page = Cells(sg.export(thing, format="html"))
        assert "b" not in page.tags
        assert all(label in "".join(page.text) for label in LABELS)


def test_labels_stay_text_in_latex_and_markdown(awkward):
    for thing in awkward:
        latex, markdown = (sg.export(thing, format=format) for format in ("latex", "markdown"))
        assert r"50\% \textbackslash{}input\{f\}" in latex
        assert r"\textless{}b\textgreater{}\&" in latex
        assert r"{[}l{]}(u)" in latex
        assert all(text in markdown for text in ("&lt;b&gt;&amp;", r"x\|y\_", r"[l\](u)"))


def test_spreadsheets_run_nothing(awkward, tmp_path):
    table = awkward[0].assign(**{"=x": -1.5, "sign": "-1"})
    read = pd.read_csv(io.StringIO(sg.export(table, format="csv")))
    assert read["g"].tolist()[2::4] == ["'=1+1", "'@sum"]
    assert (read["'=x"] == -1.5).all()
    assert (read["sign"] == -1).all()
    sg.export(table, tmp_path / "t.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows(2)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in LABELS]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_an_exported_table_reads_back_and_fits_the_same(suffix, tmp_path):
    people = sg.simulate.cohort(300, censoring=150, seed=1).assign(g=["+", "-", "âge"] * 100)
    table = sg.exposure_table("Surv(age, status) ~ g", people, [5, 10, 100])
    sg.export(table, tmp_path / f"t.{suffix}")
    fits = [
        sg.pwe("d ~ C(interval) + g", t).fit() for t in (table, sg.read(tmp_path / f"t.{suffix}"))
    ]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


def test_json_is_strict_and_keeps_infinity():
    result = quietly(sg.pwe("d ~ g", {"g": ["a", "b"], "d": [4, 0], "exposure": 8}).fit)
    found = json.loads(sg.export(result, format="json"), parse_constant=pytest.fail)
    assert found["estimates"][0]["estimate"] == pytest.approx(np.log(0.5), abs=1e-12)
    assert (found["estimates"][1]["estimate"], found["estimates"][1]["se"]) == ("-inf", None)
    assert "Infinite" in found["notes"][0]


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_exports(kind):
    result = fitted(kind)
    long, wide = quietly(sg.tidy, result), quietly(sg.side_by_side, result)
    assert long["term"].tolist() == result.estimates().index.tolist()
    assert long["pvalue"][long["term"].str.contains("sigma|rho|variance|shape")].isna().all()
    first = result.hazard_ratios().iloc[0]
    first = np.log(first) if kind == "scales" else first  # a spline's coefficient is no ratio
    assert wide.iloc[0, 0] == "{:.2f} ({:.2f}, {:.2f})".format(*first)
    for format in ("markdown", "latex", "html", "csv", "json"):
        assert long["term"].iloc[-1].split("[")[0] in sg.export(result, format=format)


def test_a_fit_that_did_not_converge_is_marked():
    stopped = quietly(fitted("cure").model.fit, maxiter=1)
    assert sg.side_by_side(fitted("pwe"), stopped).loc[("Fit", "Converged")].tolist() == ["", "NO"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "t.xlsx"
    path.write_text("old")
    with pytest.raises(sg.SurvglmError, match="control characters"):
        sg.export(pd.DataFrame({"g": ["a\x01"]}), path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("t.xlsx", "old")]


def test_bad_requests(awkward, tmp_path):
    for arguments, message in (
        ((awkward[0], tmp_path / "t.doc"), "Cannot tell the format"),
        ((awkward[0], "latex"), 'format="latex"'),
        ((awkward[0], tmp_path / "no" / "t.md"), "folder does not exist"),
        ((awkward[0], None, "excel"), "needs the path"),
        ((awkward[1].model,), "fitted results"),
    ):
        with pytest.raises(sg.ArgumentError, match=message):
            sg.export(*arguments)


def test_a_mistyped_interval_is_not_a_new_level():
    people = sg.simulate.cohort(200, covariates={"x": 0.5}, seed=1)
    table = sg.exposure_table("Surv(age, status) ~ x", people, [50]).astype({"interval": str})
    table.loc[0, "interval"] = "(0, 5O]"
    with pytest.raises(sg.DataError, match="same start and stop"):
        sg.pwe("d ~ C(interval)", table)


def test_odd_frames_lose_no_column(tmp_path):
    frame = pd.DataFrame(
        {"mixed": [1, "x"], "band": pd.cut([1, 3], [0, 2, 4])},
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
    ).assign(seen=pd.Timestamp("2000-01-01", tz="UTC"))
    for name, read in (("a.parquet", pd.read_parquet), ("a.xlsx", pd.read_excel)):
        sg.export(frame, tmp_path / name)
        found = read(tmp_path / name)
        assert list(found) == ["name 1", "name 2", "mixed", "band", "seen"]
        assert list(found.band) == ["(0, 2]", "(2, 4]"]
    with pytest.raises(sg.DataError, match="Several columns are named 'a'"):
        sg.export(pd.DataFrame([[1, 2]], columns=["a", "a"]), format="json")
