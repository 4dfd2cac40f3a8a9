import copy
import datetime
import decimal
import io
import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from tests.io.fits import (
    MODELS,
    SURV,
    answers,
    assert_plain,
    fitted,
    members,
    people,
    quietly,
    words_of_format,
)

SAMPLES = Path(__file__).parent / "saved"


def assert_same(found, expected, tolerance=1e-12):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(
            found[name], values, rtol=tolerance, atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("remove", [False, True])
def test_saved_results_give_the_same_answers(kind, remove, tmp_path):
    result = fitted(kind)
    quietly(result.save, tmp_path / "fit", remove_data=remove)
    again = sg.load(tmp_path / "fit")
    assert_same(answers(again), answers(result))
    assert str(again).split("Notes")[0] == str(result).split("Notes")[0]
    assert len(again.summary().notes) == len(result.summary().notes)
    assert_plain(tmp_path / "fit")
    assert result._fit.has_data
    assert again._fit.has_data is not remove


@pytest.mark.parametrize("kind", MODELS)
def test_no_row_is_left(kind):
    result, data = copy.copy(fitted(kind)), people()
    quietly(result.remove_data)
    stored = pickle.dumps(result)
    assert not any(word in stored for word in (b"secret-", b"person-", b"family-"))
    times = data.age[(data.status == 0) | (kind != "cox")]
    values = [*data.x, *data.birth, *times[times < data.age.max()]]
    forms = {v: [np.array(v, f"{end}f8").tobytes() for end in "<>"] for v in values}
    written = set(map(float, re.findall(rb"-?\d+\.\d{6,}(?:e-?\d+)?", stored)))
    found = [v for v in values if v in written or any(form in stored for form in forms[v])]
    assert len(found) <= (3 if kind == "scales" else 0)  # a spline's knots
    assert kind == "cox" or len(stored) < 30_000


def test_work_that_needs_rows_says_so():
    calls = {
        "pwe": [lambda r: r.drop1(), lambda r: r.to_glm(), lambda r: r.ph_test(), sg.plots.risk],
        "table": [lambda r: r.residuals(), lambda r: r.conf_int(method="profile")],
        "cox": [lambda r: r.ph_test(), lambda r: r.anova()],
        "cure": [lambda r: r.bootstrap(2), sg.simulate.from_fit, lambda r: r.model.fit()],
        "shared": [lambda r: r.frailties(), lambda r: r.estimates(0.1), lambda r: r.predict()],
        "correlated": [sg.compare_genetics],
    }
    for kind, works in calls.items():
        result = copy.copy(fitted(kind))
        quietly(result.remove_data)
        for work in works:
            with pytest.raises(sg.SurvglmError, match="remove_data"):
                work(result)


def test_what_needs_no_rows_still_works():
    whole = [sg.pwe(SURV + f"C(interval){terms}", people(), [50]).fit() for terms in ("+g", "*g")]
    bare = [copy.copy(result) for result in whole]
    for result in bare:
        result.remove_data()
    for work in (
        lambda fits: sg.anova(*fits),
        lambda fits: fits[1].hazard_ratios("g", by="interval"),
        lambda fits: fits[1].predict(times=[60], given=40),
    ):
        pd.testing.assert_frame_equal(work(bare), work(whole))
    linear = copy.copy(fitted("pwe"))
    linear.remove_data()
    pd.testing.assert_frame_equal(linear.hazard_ratios("x"), fitted("pwe").hazard_ratios("x"))


def test_notes_lose_the_labels_of_rows():
    data = people().assign(rare=lambda d: (d.status == 0) & (d.x > 1.5))
    result = quietly(lambda: sg.cure(SURV + "rare", data).fit())
    assert "person-" in str(result)
    quietly(result.remove_data)
    assert b"person-" not in pickle.dumps(result)
    assert "(some rows)" in " ".join(str(result).split())


def test_a_new_process_predicts_with_the_users_own_function_and_baseline(tmp_path):
    class Rayleigh(sg.Baseline):
        def cumulative_hazard(self, time, intercept):
            return np.exp(intercept) * time**2

        def log_hazard(self, time, intercept):
            return intercept + np.log(2 * time)

        def start(self, mean, sd):
            return [-2 * np.log(mean)]

    def halved(x):
        return x / 2

    result = quietly(sg.cure(SURV + "halved(x)", people(), baseline=Rayleigh()).fit)
    result.save(tmp_path / "fit", remove_data=True)
    code = "import sys, survglm; r = survglm.load(sys.argv[1]); str(r); "
    code += "print(r.predict({'x': 1}, 70, given=40).estimate[0])"
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "fit"], capture_output=True, check=True
    )
    assert float(run.stdout) == pytest.approx(result.predict({"x": 1}, 70, given=40).estimate[0])


def test_every_kind_of_column_is_kept(tmp_path):
    data = pd.DataFrame(
        {
            "t": [1.0, 2, 3],
            "e": [True, False, True],
            "nullable": pd.array([1, None, 3], "Int64"),
            "text": pd.array(["a", None, "c"], "string"),
            "band": pd.cut([1, 5, 9], [0, 4, 10]),
            "day": pd.to_datetime(["2001-01-01", None, "2003-01-01"]).tz_localize("UTC"),
            "mixed": ["a", 1, None],
            "gaps": pd.Series(["a", None, np.nan], dtype=object),
            "flags": pd.Series([True, pd.NA, False], dtype=object),
            "empty": pd.array([None] * 3, "Float64"),
            "large": pd.array([2**63 + 1, None, 0], "UInt64"),
            "boolean": pd.array([True, None, False]),
            "arrow": pd.array([0.1, None, 2], "double[pyarrow]"),
            "arrow day": pd.array([datetime.date(2001, 2, 3), None, None], "date32[pyarrow]"),
            "small": np.array([0.1, np.nan, np.inf], np.float32),
            "grade": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
            "dated levels": pd.Categorical(pd.to_datetime(["2001-01-01"] * 3)),
            "seconds": np.array(["1500-01-01", "NaT", "2001-01-01"], "datetime64[s]"),
            "lasted": pd.to_timedelta([1, None, 3], "D"),
            "month": pd.PeriodIndex(["2001-01", None, "2003-01"], freq="M"),
            "span": pd.arrays.IntervalArray.from_breaks([0, 1, 2, np.inf], "left"),
            "sparse": pd.arrays.SparseArray([0, 0, 3]),
            "date": [datetime.date(1500, 2, 3), None, datetime.date(2001, 2, 3)],
            "clock": [datetime.time(9, 30), None, b"\xff"],
            "money": [decimal.Decimal("1.10"), (1, 2), {"kind": [1]}],
            7: ["\u00e6\n", "", "nan"],
        }
    ).set_axis(pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")]))
    sg.pwe("Surv(t, e) ~ 1", data).fit().save(tmp_path / "fit")
    kept = sg.load(tmp_path / "fit").model._call.arguments["data"]
    pd.testing.assert_frame_equal(kept, data, check_exact=True)
    assert [type(gap) for gap in kept["gaps"]] == [str, type(None), float]
    assert_plain(tmp_path / "fit")


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "fit"
    fitted("table").save(path)
    whole, parts = path.read_bytes(), members(path)
    old = (SAMPLES / "format-1-table.survglm").read_bytes()

    def zipped(parts, old=b"", new=b""):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, body in parts.items():
                archive.writestr(name, body.replace(old, new))
        return file.getvalue()

    for content, message in (
        (whole[: len(whole) // 2], "damaged"),
        (old[: len(old) // 2], "damaged"),
        (old.replace(b'"format_version": 1', b'"format_version": 99'), "format 99.*Upgrade"),
        (zipped(parts, b'"format_version": 2', b'"format_version": 99'), "format 99.*Upgrade"),
        (zipped(parts, b'"kind": "account"', b'"kind": "ledger"'), "'ledger'.*Upgrade"),
        (zipped(parts, b'"rank"', b'"order"'), "'fit' with 'order'.*Upgrade"),
        (zipped({"survglm.json": parts["survglm.json"]}), "damaged"),
        (zipped({"xl/workbook.xml": b""}), "sg.read"),
        (b"", "does not hold results"),
        (pickle.dumps([1]), "does not hold results"),
        (b"a,b\n1,2\n", "sg.read"),
    ):
        path.write_bytes(content)
        with pytest.raises(sg.SurvglmError, match=message):
            sg.load(path)


def test_a_changed_bit_is_noticed_or_harmless(tmp_path):
    path = tmp_path / "fit"
    fitted("table").save(path)
    whole, refused = path.read_bytes(), 0
    expected = pickle.dumps(sg.load(path))
    places = [*range(0, 80, 5), *range(80, len(whole), 97), *range(len(whole) - 120, len(whole), 3)]
    for place in places:
        changed = bytearray(whole)
        changed[place] ^= 1 << place % 8
        path.write_bytes(changed)
        try:
            assert pickle.dumps(sg.load(path)) == expected
        except sg.DataError:
            refused += 1
    assert refused > len(places) / 3


@pytest.mark.parametrize("kind", MODELS)
def test_copies_and_pickles_give_the_same_answers(kind):
    result = copy.copy(fitted(kind))
    result.source = {"register": "deaths"}
    expected, stored = answers(result), pickle.dumps(result)
    assert_plain(io.BytesIO(result.__reduce_ex__(4)[1][0]))
    assert b"survglm._storage\x94\x8c\nfrom_bytes" in stored  # all that a pickle names
    for again in (copy.deepcopy(result), pickle.loads(stored)):
        assert_same(answers(again), expected)
        assert again.source == result.source
        assert again.source is not result.source
    model = pickle.loads(pickle.dumps(result.model))
    assert model._observations.account == result.model._observations.account


def test_joblib_keeps_new_and_old_results(tmp_path):
    joblib = pytest.importorskip("joblib")
    results = [fitted("cox"), sg.load(SAMPLES / "format-1-pwe.survglm")]
    joblib.dump(results, tmp_path / "fits")
    for again, result in zip(joblib.load(tmp_path / "fits"), results, strict=True):
        assert_same(answers(again), answers(result))


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path, result = tmp_path / "fit", copy.copy(fitted("table"))
    path.write_text("old")
    result.extra = (j for j in range(3))
    with pytest.raises(sg.SurvglmError, match="cannot be saved"):
        result.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("fit", "old")]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", [f"{kind}{end}" for kind in MODELS for end in ("", "-bare")])
def test_results_in_every_format_still_load(name, version):
    """Never regenerate these files: if this fails, add a migration."""
    result = sg.load(SAMPLES / f"format-{version}-{name}.survglm")
    expected = json.loads((SAMPLES / f"format-{version}.json").read_text())[
        name.removesuffix("-bare")
    ]
    assert_same(answers(result), expected, 1e-3 if kind_is_profiled(name) else 1e-7)
    assert "Log-likelihood" in quietly(str, result)
    if not name.endswith("-bare"):
        assert quietly(result.model.fit).llf == pytest.approx(result.llf, abs=1e-4)


def kind_is_profiled(name):
    """Profile limits of results that have their data are searched for again."""
    return name in ("cure", "shared", "correlated", "competing")


def test_the_words_of_the_format_stay():
    """Kinds and keys may be added. Saved files need every one that there has been."""
    now = words_of_format()
    for kind, keys in json.loads((SAMPLES / "format-2-words.json").read_text()).items():
        assert set(keys) <= set(now[kind]), kind


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_saved_by_the_first_release_still_fits(suffix):
    result = sg.pwe("d ~ C(interval) + g", sg.read(SAMPLES / f"table-1.{suffix}")).fit()
    expected = json.loads((SAMPLES / "format-1.json").read_text())["table"]
    assert_same(answers(result), expected, 1e-7)


@pytest.mark.parametrize("term", ["centred(x)", "I(x - data.x.mean())"])
def test_rows_that_a_formula_refers_to_are_never_saved_as_removed(tmp_path, term):
    data = pd.DataFrame({"t": np.arange(1, 31), "e": 1, "x": np.arange(30) % 7})

    def centred(x):
        return x - data.x.mean()

    result = sg.pwe(f"Surv(t, e) ~ {term}", data).fit()
    with pytest.raises(sg.SurvglmError, match="cannot be removed"):
        result.save(tmp_path / "a", remove_data=True)
    with pytest.raises(sg.SurvglmError, match="cannot be removed"):
        result.remove_data()
    assert not (tmp_path / "a").exists()
    assert len(result.drop1())
