import numpy as np
import pandas as pd
import pytest

import survglm as sg

FORMULA = "Surv(entry, exit, event) ~ g"


@pytest.fixture(params=[sg.split, sg.exposure_table, sg.pwe])
def make(request):
    return request.param


def people(**changes):
    columns = {"entry": [0, 1, 2], "exit": [4, 5, 6], "event": [1, 0, 1], "g": list("aba")}
    return pd.DataFrame(columns | changes, index=["ann", "bob", "cy"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exit": [4, -9, 6]}, r"'exit' is negative: row 'bob' \(-9\)"),
        ({"entry": [0, 1, -1]}, r"'entry' is negative: row 'cy' \(-1\)"),
        ({"exit": [4, np.inf, 6]}, r"'exit' must be finite: row 'bob' \(inf\)"),
        ({"exit": [4, 5, 1]}, r"Exit comes before entry.*row 'cy' \(2, 1\)"),
        ({"exit": ["4", "?", "6"]}, r"'exit' must hold numbers.*row 'bob' \('\?'\)"),
        ({"exit": [True, False, True]}, "event comes last"),
        ({"event": [0, 1, 2]}, "'event' has the values 0, 1, 2"),
        ({"event": ["no", "yes", "no"]}, "event == 'yes'"),
        ({"g": [None] * 3}, "No rows are left.*missing g: 3 rows"),
    ],
)
def test_bad_data(make, changes, message):
    with pytest.raises(sg.DataError, match=message):
        make(FORMULA, people(**changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [5, 3]}, "increasing order: 5, 3"),
        ({"cuts": [3, 3]}, "repeats a point: 3, 3"),
        ({"cuts": [0.3, 0.1 + 0.2]}, "repeats a point"),
        ({"cuts": [-1, 3]}, "negative"),
        ({"cuts": [1, np.nan]}, "missing value"),
        ({"cuts": 5}, "list of cut points"),
        ({"cuts": ["5"]}, "must hold numbers"),
        ({"cut": [5]}, "Here it is called cuts="),
        ({"cutts": [5]}, "Did you mean 'cuts'"),
        ({"closed": "both"}, "'right', 'left'"),
        ({"engine": "R"}, "'formulaic', 'patsy'"),
        ({"missing": "keep"}, "'drop', 'raise'"),
        ({"window": (5, 2)}, "start before it ends"),
        ({"window": 5}, "pair"),
        ({"window": (50, 60)}, "excluded by the window: 3 rows"),
        ({"freq_weights": "n"}, "no freq_weights column 'n'"),
        ({"freq_weights": [1, 2, 3]}, "with a string"),
        ({"id": "who"}, "no id column 'who'"),
    ],
)
def test_bad_options(make, options, message):
    with pytest.raises(sg.SurvglmError, match=message):
        make(FORMULA, people(), **options)


def test_negative_weight(make):
    with pytest.raises(sg.DataError, match=r"'n'.*not negative: row 'bob' \(-1\)"):
        make(FORMULA, people(n=[1, -1, 1]), freq_weights="n")


def test_no_rows(make):
    with pytest.raises(sg.DataError, match="no rows"):
        make(FORMULA, people().iloc[:0])


def test_no_events():
    with pytest.raises(sg.DataError, match=r"[Nn]o events"):
        sg.pwe(FORMULA, people(event=0)).fit()


def test_repeated_column_name(make):
    with pytest.raises(sg.DataError, match="2 columns named 'g'"):
        make(FORMULA, pd.concat([people(), people().g], axis=1))


@pytest.mark.parametrize("name", ["d", "exposure", "interval", "interval_mid"])
@pytest.mark.parametrize("make", [sg.split, sg.exposure_table])
def test_a_table_never_overwrites_a_column(make, name):
    with pytest.raises(sg.DataError, match=f"overwrite your column '{name}'"):
        make(f"Surv(exit, event) ~ {name}", people(**{name: 1}))


def test_exposure_keyword_is_not_ignored_for_people():
    with pytest.raises(sg.ArgumentError, match="exposure= applies to a table"):
        sg.exposure_table(FORMULA, people(years=1), exposure="years")


@pytest.mark.parametrize("make", [sg.split, sg.exposure_table])
def test_the_frame_is_not_changed(make):
    data = people()
    table = make(FORMULA, data, cuts=[3], window=(1, 5))
    table.loc[:, "g"] = "z"
    pd.testing.assert_frame_equal(data, people())
    assert data.attrs == {}
