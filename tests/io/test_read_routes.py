"""A path given to a model, and a frame from ``read``, give one result or one message."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import survglm as sg
from survglm._chunks import parts as _parts
from survglm._read import chunks, text
from survglm.cli import main

ROWS = [f"{i},{i % 7}.5,{i % 2},{'fm'[i % 3 > 0]},2001-02-{1 + i // 25:02}" for i in range(1, 401)]
HEADER = "id,t,e,g,seen"
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def with_line(line):
    """Put a line far from both the first rows and the last."""
    return "\n".join([HEADER, *ROWS[:100], line, *ROWS[100:]]) + "\n"


SAME = {
    "clean": CLEAN,
    "title": "Cohort, second wave\n\n" + CLEAN,
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\r\n" + EUROPEAN.replace("\n", "\r\n"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "aligned": CLEAN.replace(",", "   "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "row names": "\n".join([HEADER, *(f'"r{i}",{row}' for i, row in enumerate(ROWS))]),
    "empty rows": with_line(",,,,\n\n  ") + ",,,,\n" * 300,
    "closing commas": CLEAN.replace("\n", ",\n"),
    "late spaces": CLEAN.replace("\n100,2.5,0,m", "\n100,\xa02.5 , 0, m "),
    "a year as a name": CLEAN.replace("id", "1990"),
    "day first": CLEAN.replace("2001-02-", "02/").replace("\n", "/2001\n").replace("n/2001", "n"),
}
WARNED = {
    "cp1252": (CLEAN.replace("id", "clé").encode("cp1252"), "not UTF-8"),
    "total": (CLEAN + "Total,1398,200,,\nSource: registry\n", "row 402 ('Total'), row 403"),
    "subtotal": (with_line("Subtotal,347,50,m,2001-02-01"), "row 102 ('Subtotal')"),
    "total first": (CLEAN.replace("seen\n", "seen\nTOTAL,1398,200,,\n"), "row 2 ('TOTAL')"),
}
REFUSED = {
    "stray quotes": (with_line('0,1,1,"tall,\n0,2,0,x,\n0,3,1,short",'), "opens in row 102"),
    "long row": (with_line("0,1,5,1,m,2001-02-01"), "more in row 102 (6)"),
    "word": (with_line("0,lost,1,m,2001-02-01"), "except in row 102 ('lost')"),
    "case": (with_line("0,1,1,M,2001-02-01"), "row 102 ('M')"),
    "open end": (with_line("\n".join(["0,1,1,m,9999-12-31"] * 9)), "open-ended date in row 102"),
    "sums": (CLEAN + ",1398,200,,\n", "Row 402 holds the sums of 't', 'e'"),
}


def outcome(load):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = sg.exposure_table("Surv(t, e) ~ g + seen", load(), cuts=[])
        except sg.DataError as error:
            found = str(error).removesuffix(" Such keywords belong to sg.read(path).")
    return found, [str(warning.message) for warning in caught]


@pytest.fixture
def save(tmp_path):
    def saver(content):
        path = tmp_path / "a.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saver


@pytest.fixture
def both(monkeypatch):
    """Return what a file gives, read whole, as a small file by path, and as a large one."""

    def compare(path):
        found, said = outcome(lambda: sg.read(path))
        for head in (chunks.HEAD_ROWS, 30):
            monkeypatch.setattr(chunks, "HEAD_ROWS", head)
            monkeypatch.setattr(_parts, "CHUNK_ROWS", head * 10)
            monkeypatch.setattr(text, "_BLOCK", head * 30)
            monkeypatch.setattr(text, "_TAIL_ROWS", 5)
            other, also = outcome(lambda: path)
            assert also == said
            if isinstance(found, str):
                assert other == found
            else:
                assert_frame_equal(other, found)
        return found, said

    return compare


@pytest.mark.parametrize("form", [*SAME, *WARNED])
def test_messy_text_gives_the_clean_table(save, both, form):
    content, message = WARNED.get(form) or (SAME[form], None)
    table, said = both(save(content))
    assert table[["d", "exposure"]].sum().tolist() == [200, 1398]
    assert [message in line for line in said] == [True] * bool(message)


@pytest.mark.parametrize("form", REFUSED)
def test_faults_give_one_message(save, both, form):
    content, message = REFUSED[form]
    assert message in both(save(content))[0]


@pytest.mark.parametrize("extension", ["parquet", "xlsx", "dta", "txt"])
@pytest.mark.parametrize("late", ["m ", "M"])
def test_other_formats(save, both, extension, late):
    people = pd.read_csv(path := save(CLEAN))
    people.loc[349, "g"] = late
    writer = {"xlsx": "excel", "dta": "stata", "txt": "csv"}.get(extension, extension)
    getattr(people, f"to_{writer}")(path := path.with_suffix(f".{extension}"))
    found, _ = both(path)
    assert "differ only in case" in found if late == "M" else set(found.g) == {"f", "m"}


def test_a_cell_may_have_several_lines(save):
    path = save('t,e,note\n1,1,"first line\nsecond, line, more"\n2,0,x\n')
    assert sg.read(path).note.tolist() == ["first line second, line, more", "x"]
    assert sg.pwe("Surv(t, e) ~ 1", path).fit().nobs == 2


def test_total_is_also_a_kind_of_surgery(save):
    path = save("surgery,t,sex\nPartial,1,f\nTotal,2,m\nPartial,3,m\nWedge,4,f\n")
    assert sg.read(path).t.tolist() == [1, 2, 3, 4]


def test_codes_that_are_written_differently_stay_different(save):
    assert sg.read(save("famid,t\n1.1,1\n1.10,2\n1.2,3\n")).famid.nunique() == 3
    with pytest.warns(sg.DataWarning, match=r"row 2 \('1.1'\) and row 3 \('1.10'\).*text='x'"):
        sg.read(save("x,t\n1.1,1\n1.10,2\n1.2,3\n"))
    assert sg.read(save("x,t\n1,1\n1.0,2\n1.20,3\n")).x.tolist() == [1, 1, 1.2]


@pytest.mark.parametrize("name", ["age", "AgeAtEntry", "age_dx", "days"])
def test_padded_measurements_are_numbers(save, name):
    frame = sg.read(save(f"{name},village\n045,045\n067,067\n102,102\n"))
    assert frame.to_numpy().tolist() == [[45, "045"], [67, "067"], [102, "102"]]


def test_a_workbooks_carriage_return_is_not_part_of_a_label(tmp_path):
    book = openpyxl.Workbook()
    for row in (["g", "t"], ["a", 1], ["a_x000D_", 2]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert sg.read(tmp_path / "a.xlsx").g.tolist() == ["a", "a"]


def labelled(tmp_path, status, labels):
    frame = pd.DataFrame({"t": np.arange(1.0, len(status) + 1), "status": status})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels={"status": labels})
    return sg.read(tmp_path / "a.sav")


def test_reordered_labels_keep_their_meaning(tmp_path):
    people = labelled(tmp_path, [0, 1, 1], {0: "In remission", 1: "Relapsed"})
    people["status"] = people.status.cat.reorder_categories(people.status.cat.categories[::-1])
    assert sg.exposure_table("Surv(t, status) ~ 1", people).d.sum() == 2


@pytest.mark.parametrize(
    ("status", "labels"),
    [([1, 2, 2], {1: "Died"}), ([1, 2, 2], {2: "Alive"}), ([0, 1, 1], {0: "Dead"})],
)
def test_one_label_overrules_the_codes(tmp_path, status, labels):
    with pytest.warns(sg.DataWarning, match="stays numeric"):
        people = labelled(tmp_path, status, labels)
    with pytest.raises(sg.DataError, match=f"has the label.*status == {status[0]}"):
        sg.exposure_table("Surv(t, status) ~ 1", people)
    assert sg.exposure_table(f"Surv(t, status == {status[0]}) ~ 1", people).d.sum() == 1


def test_the_command_minds_only_the_columns_in_use(save, capsys):
    path = str(save("t,e,bmi,x,x\n1,1,20,1,2\n2,0,21,1,2\n3,1,lost,1,2\n"))
    assert main(["table", path, "Surv(t, e) ~ 1", "--format", "csv"]) == 0
    assert capsys.readouterr().out.strip().endswith(",2,6.0")
    assert main(["table", path, "Surv(t, e) ~ bmi"]) == 1
    assert "except in row 4" in capsys.readouterr().err
