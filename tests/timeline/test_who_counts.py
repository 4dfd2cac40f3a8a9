"""Units, birthdays, missing values, and times that are not what they seem."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survglm as sg

day = pd.to_datetime
THREE = pd.DataFrame({"doe": day("2000-01-01"), "dox": day(["2004", "2008", "2012"]), "e": 1})
FOUR = pd.DataFrame({"t": [2, 3, 4, 5], "e": [1, 0, 1, 0]})
BORN = pd.DataFrame({"dob": day([f"{year}-03-01" for year in range(1950, 1954)]), "e": 1})
BORN = BORN.assign(doe=day("2010-01-01"), dox=BORN.dob + pd.DateOffset(years=65))
EXACT = {"closed": "left", "year_length": "calendar"}


def totals(response, data, **options):
    table = sg.exposure_table(f"{response} ~ 1", data, **options)
    return table.d.sum(), pytest.approx(table.exposure.sum())


@pytest.mark.parametrize(
    ("time", "exposure", "unit"),
    [
        ("dox - doe", 24, "years of 365.25 days"),
        ("(dox - doe)/365.25", 24, ""),
        ("(dox - doe)/7", 8766 / 7, ""),
        ("as.numeric(dox - doe)", 8766, ""),
    ],
)
def test_a_duration_is_converted_once(time, exposure, unit):
    table = sg.exposure_table(f"Surv({time}, e) ~ 1", THREE)
    assert table.exposure.sum() == pytest.approx(exposure)
    assert table.attrs["account"]["unit"] == unit


def test_a_scale_may_divide_its_duration():
    tables = [
        sg.exposure_table("Surv(dox - doe, e) ~ 1", BORN, scales={"age": sg.Scale(origin, [62])})
        for origin in ("doe - dob", "(doe - dob)/365.25")
    ]
    pd.testing.assert_frame_equal(*tables)


def test_deaths_on_a_birthday_are_at_the_new_age():
    formula = "Surv(dox - dob, e) ~ 1"
    assert sg.exposure_table(formula, BORN, [65], closed="left").d.tolist() == [3, 1]
    exact = sg.exposure_table(formula, BORN, [65], **EXACT)
    assert (exact.d.tolist(), exact.exposure.tolist()) == ([0, 4], pytest.approx([260, 0]))
    assert sg.life_table(formula, BORN, [65], **EXACT).events.tolist() == [0, 4]
    for response, origin in (("doe, dox", "dob"), ("dox - doe", "doe - dob")):
        scales = {"age": sg.Scale(origin, [65])}
        table = sg.exposure_table(f"Surv({response}, e) ~ 1", BORN, scales=scales, **EXACT)
        assert table.d.tolist() == [0, 4]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dates(day("1890").date(), day("2030").date()), st.integers(1, 100))
def test_age_is_reached_on_the_birthday_and_not_the_day_before(born, age):
    born = pd.Timestamp(born)
    birthday = pd.Timestamp(born.year + age, born.month, 1) + pd.Timedelta(days=born.day - 1)
    data = {"dob": born, "dox": [birthday - pd.Timedelta(days=1), birthday], "e": 1}
    assert sg.exposure_table("Surv(dox - dob, e) ~ 1", data, [age], **EXACT).d.tolist() == [1, 1]


def test_calendar_years_keep_dates_and_refuse_spans_without_a_start():
    pieces = sg.split("Surv(doe, dox, e)", THREE[:1], ["2000-02-29", 2002], year_length="calendar")
    assert pieces.interval_exit.tolist() == day(["2000-02-29", "2002-01-01", "2004-01-01"]).tolist()
    assert pieces.interval_stop[:2].tolist() == pytest.approx([2000 + 59 / 366, 2002])
    assert pieces.exposure.sum() == pytest.approx(4)
    data = THREE.assign(span=THREE.dox - THREE.doe, dot=day("2001-01-01"))
    for time in ("span", "(dox - doe)/365.25"):
        with pytest.raises(sg.ArgumentError, match="exit - birth"):
            totals(f"Surv({time}, e)", data, year_length="calendar")
    episodes = sg.split_at("Surv(dox - doe, e)", data, {"on": "dot - doe"}, year_length="calendar")
    assert episodes.episode_exit.tolist() == pytest.approx([1, 4, 1, 8, 1, 12])


@pytest.mark.parametrize("make", [sg.exposure_table, sg.life_table, sg.split])
def test_cuts_outside_all_follow_up_warn(make):
    with pytest.warns(sg.DataWarning, match=r"\(365, 730\) lies outside.* from 0 to 5"):
        make("Surv(t, e) ~ 1", FOUR, [365, 730])
    make("Surv(t, e) ~ 1", FOUR, [5, 730])


def test_cuts_of_a_further_scale_are_checked_too():
    with pytest.warns(sg.DataWarning, match="'year'.* from 2000-01-01 to 2012-01-01"):
        totals("Surv(dox - doe, e)", THREE, scales={"year": sg.Scale("doe", [1990])})


@pytest.mark.parametrize("event", ["dod.notna()", "!is.na(dod)"])
@pytest.mark.parametrize(
    "dod",
    [
        day(["2001", None, "2002", None]),
        day(["2001", None, "2002", None]).tz_localize("Europe/Oslo"),
        [day("2001").date(), None, day("2002").date(), pd.NA],
        pd.array([1, None, 2, None], "Int64"),
        pd.array([1, None, 2, None], "Float32"),
        [False, None, True, None],
        ["a", None, "b", None],
    ],
)
def test_a_test_for_missing_values_drops_no_row(event, dod):
    assert totals(f"Surv(t, {event})", FOUR.assign(dod=dod)) == (2, 14)


def test_survivors_need_no_date_of_death():
    data = THREE.assign(dod=THREE.dox.mask([False, True, False]), end=day("2008"), e=[1, 0, 1])
    assert totals("Surv(ifelse(e == 1, dod, end) - doe, e)", data) == (2, 24)
    table = sg.life_table("Surv(dox - doe, e) ~ is.na(dod)", data)
    assert table.attrs["account"]["rows_used"] == 3


@pytest.mark.parametrize("model", [sg.pwe, sg.cox, sg.cure])
def test_losing_all_the_censored_warns(model):
    with pytest.warns(sg.DataWarning, match="0 of 2 events are lost, and 2 of 2 censored"):
        model("Surv(t, e) ~ 1", FOUR.assign(t=[2, None, 4, None]))


def test_only_a_lopsided_loss_warns():
    rows = np.arange(400)
    data = pd.DataFrame({"t": 1 + rows, "e": rows % 2, "x": rows % 7})
    sg.pwe("Surv(t, e) ~ x", data.assign(x=data.x.mask(rows % 3 == 0)))
    with pytest.warns(sg.DataWarning, match="100 of 200 events are lost, and 0 of 200"):
        sg.pwe("Surv(t, e) ~ x", data.assign(x=data.x.mask(rows % 4 == 1)))


def test_ones_stay_censored_when_every_two_is_dropped():
    data = {"t": [1, None, 3], "status": [1, 2, 1]}
    with pytest.raises(sg.DataError, match="no events"):
        sg.pwe("Surv(t, status) ~ 1", data)


@pytest.mark.parametrize("word", ["censor", "Censored", "alive"])
def test_a_status_called_cause_with_a_word_for_censored(word):
    data = FOUR.assign(cause=["pcm", word, "death", "pcm"])
    for make in (sg.exposure_table, sg.split):
        table = make("Surv(t, cause) ~ 1", data, causes=["pcm", "death"])
        assert table.groupby("cause", observed=True).d.sum().to_dict() == {"pcm": 2, "death": 1}
    episodes = sg.split_at("Surv(t, cause)", data.assign(wait=9), {"on": "wait"})
    assert episodes.episode_event.tolist() == ["pcm", "censored", "death", "pcm"]


def test_serial_dates_warn_and_ages_in_days_do_not():
    data = pd.DataFrame({"entry": 36526, "exit": [37000, 40000], "e": 1})
    with pytest.warns(sg.DataWarning, match="serial dates: 36526 would be 2000-01-01"):
        totals("Surv(entry, exit, e)", data)
    assert totals("Surv(exit - entry, e)", data) == (2, 3948)
    assert totals("Surv(entry, exit, e)", data - [20000, 10000, 0]) == (2, 23948)


@pytest.mark.parametrize("times", ["doe, dox", "dox - doe", "(dox - doe)/365.25"])
def test_an_open_ended_exit_is_named(times):
    data = THREE.assign(dox=np.array(["2004", "9999-12-31", "2012"], "M8[s]"), end=day("2012"))
    with pytest.raises(sg.DataError, match=r"'dox' holds an open-ended date: row 1 \(9999-12-31"):
        totals(f"Surv({times}, e)", data)
    assert totals(f"Surv({times.replace('dox', 'pmin(dox, end)')}, e)", data) == (3, 28)


def test_a_life_table_says_that_weights_are_counts():
    with pytest.warns(sg.InferenceWarning, match="for 102 people"):
        sg.life_table("Surv(t, e) ~ 1", FOUR.assign(w=[10.5, 20.5, 30.5, 40.5]), freq_weights="w")


def test_a_model_may_use_cause_when_that_is_the_status():
    data = pd.DataFrame({"t": np.arange(1, 13), "cause": [0, 1, 2] * 4, "x": [0, 1] * 6})
    fits = [
        sg.pwe(f"Surv(t, {name}) ~ cause*x", data.rename(columns={"cause": name}), causes=[1, 2])
        for name in ("cause", "why")
    ]
    pd.testing.assert_series_equal(*(model.fit().params for model in fits))
    pd.testing.assert_frame_equal(*(model.fit().predict({"x": 1}, 5) for model in fits))
    assert sg.exposure_table("Surv(t, cause) ~ cause", data, causes=[1, 2]).d.tolist() == [4, 4]


def test_a_table_keeps_the_rows_that_a_term_tests_for_gaps():
    table = sg.exposure_table("Surv(t, e) ~ is.na(x)", FOUR.assign(x=[1, None, None, 2]))
    assert table.exposure.tolist() == [7, 7]


def test_a_table_in_calendar_years_predicts_as_its_people_do():
    options = {"cuts": ["2004-07-01"], "year_length": "calendar"}
    table = sg.exposure_table("Surv(doe, dox, e) ~ 1", THREE, **options)
    models = (
        sg.pwe("Surv(doe, dox, e) ~ C(interval)", THREE, **options),
        sg.pwe("d ~ C(interval)", table),
    )
    curves = [model.fit().predict(times=["2008-01-01"], given="2001-01-01") for model in models]
    pd.testing.assert_frame_equal(*curves, rtol=1e-7)
