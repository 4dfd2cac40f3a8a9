"""Population rates: expected survival and deaths on paper, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg

RATES = pd.DataFrame(
    {
        "sex": ["F"] * 4 + ["M"] * 4,
        "age": [50, 50, 60, 60] * 2,
        "year": [1990, 2000] * 4,
        "rate": [0.01, 0.02, 0.03, 0.04, 0.02, 0.04, 0.06, 0.08],
    }
).assign(age_stop=lambda rates: np.where(rates.age == 50, 60, np.inf))
SCALES = {"age": "age0", "year": "year0"}
PEOPLE = pd.DataFrame(
    {"sex": ["F", "M"], "age0": [58, 55], "year0": [1997, 1999], "time": [5, 6], "died": [1, 0]}
)
# She turns 60 after two years, and meets 2000 after three. He meets 2000 after one.
AT_FIVE = np.array([2 * 0.01 + 0.03 + 2 * 0.04, 0.02 + 4 * 0.04])
AT_EXIT = AT_FIVE + np.array([0, 0.08])
US = sg.datasets.load("us_death_rates")


def small(rates=RATES, **keywords):
    return sg.Population(rates, **{"scales": SCALES} | keywords)


def test_expected_survival_on_paper():
    found = small().survival(PEOPLE, [5, 0, 1])
    assert found.time.tolist() == [5, 0, 1]
    assert_allclose(found.estimate, [np.exp(-AT_FIVE).mean(), 1, np.exp([-0.01, -0.02]).mean()])
    assert_allclose(small().survival(PEOPLE, 5, by="sex").estimate, np.exp(-AT_FIVE))
    weighted = small().survival(PEOPLE, 5, weights="time").estimate
    assert_allclose(weighted, np.average(np.exp(-AT_FIVE), weights=[5, 6]))


def test_units_that_are_stated():
    expected = small().survival(PEOPLE, 5).estimate
    scaled = small(RATES.assign(rate=RATES.rate * 1e5), per=1e5)
    assert_allclose(scaled.survival(PEOPLE, 5 * 365.25, year_length=1).estimate, expected)
    assert_allclose(small().survival(PEOPLE, pd.Timedelta(days=5 * 365.25)).estimate, expected)


def test_split_rows_and_cells_expect_the_same_deaths():
    rows = sg.split("Surv(time, died) ~ sex", PEOPLE, cuts=[2.5])
    assert_allclose(sg.expected_events(rows, small()).groupby("sex").expected.sum(), AT_EXIT)
    scales = {"age": sg.Scale("age0", [50, 60]), "year": sg.Scale("year0", [1990, 2000, 2010])}
    table = sg.exposure_table("Surv(time, died) ~ sex", PEOPLE, scales=scales)
    found = sg.expected_events(table, small())
    assert_allclose(found.groupby("sex").expected.sum(), AT_EXIT)
    pd.testing.assert_frame_equal(found, sg.expected_events(table, RATES))
    with pytest.raises(sg.DataError, match="no time scale 'age'"):
        sg.expected_events(sg.exposure_table("Surv(time, died) ~ sex", PEOPLE), small())
    scales["age"] = sg.Scale("age0", [57])
    with pytest.raises(sg.DataError, match="straddle"):
        sg.expected_events(
            sg.exposure_table("Surv(time, died) ~ sex", PEOPLE, scales=scales), small()
        )


@pytest.mark.parametrize(
    "response",
    ["Surv(seen, left, died)", "Surv(left - seen, died)", "Surv(time, died)"],
)
@pytest.mark.parametrize("year_length", [365.25, "calendar"])
def test_dates(response, year_length):
    def day(years):
        return pd.to_datetime(years.astype(str))

    people = PEOPLE.assign(
        born=day(PEOPLE.year0 - PEOPLE.age0),
        seen=day(PEOPLE.year0),
        left=day(PEOPLE.year0 + PEOPLE.time),
    )
    rows = sg.split(f"{response} ~ sex", people, year_length=year_length)
    found = sg.expected_events(rows, small(scales={"age": "born", "year": "seen"}))
    assert_allclose(found.expected, AT_EXIT, atol=0.08 / 365)  # years differ by up to a day


def test_age_as_the_time_scale():
    rows = sg.split("Surv(age0, age0 + time, died) ~ sex", PEOPLE)
    found = sg.expected_events(rows, small(scales={"age": 0, "year": "year0 - age0"}))
    assert_allclose(found.expected, AT_EXIT)


def test_beyond_the_rates_the_nearest_are_used():
    people = PEOPLE.assign(age0=[45, 70], year0=[1980, 2008])
    with pytest.warns(
        sg.DataWarning, match="1 row with 'age' below 50.*1 row with 'year' above 2010"
    ):
        found = small().survival(people, 5, by="sex")
    assert_allclose(found.estimate, np.exp([-0.05, -0.4]))


def test_incomplete_people_are_counted():
    with pytest.warns(sg.DataWarning, match="1 of 2 rows .missing sex"):
        found = small().survival(PEOPLE.assign(sex=["F", None]), 5)
    assert_allclose(found.estimate, np.exp(-AT_FIVE[0]))


def test_files(tmp_path):
    RATES.to_csv(tmp_path / "rates.csv", index=False)
    small(tmp_path / "rates.csv").save(tmp_path / "saved")
    for again in (sg.load(tmp_path / "saved"), pickle.loads(pickle.dumps(small()))):
        assert_allclose(again.survival(PEOPLE, 5).estimate, np.exp(-AT_FIVE).mean())


@pytest.mark.parametrize(
    ("rates", "people", "message"),
    [
        (RATES, PEOPLE.assign(sex=["female", "male"]), "'female', 'male'.*'F', 'M'"),
        (RATES, PEOPLE.assign(sex=[2, 1]), "holds numbers.*holds labels"),
        (RATES, PEOPLE.drop(columns="sex"), "more than one rate.*'sex'"),
        (RATES, PEOPLE.drop(columns="age0"), "no column 'age0'"),
        (RATES.iloc[1:], PEOPLE, "1 hole.*sex 'F', age 50, year 1990"),
        (US.query("year != 1980"), PEOPLE, "skips from the band at 1979"),
        (pd.concat([RATES, RATES[:1]]), PEOPLE, "more than one rate"),
        (RATES.assign(rate=RATES.rate.mask(RATES.index == 2)), PEOPLE, "missing in row 2"),
        (RATES.assign(rate=-RATES.rate), PEOPLE, "not negative"),
        (US.assign(rate=US.rate * 1e3), PEOPLE, "per=1000\\."),
        (US.assign(rate=US.rate * 1e5), PEOPLE, "per=100000"),
        (US.assign(rate=np.exp(-US.rate)), PEOPLE, "probability of surviving"),
        (US.assign(age=US.age * 365.25), PEOPLE, "in days"),
        (US, PEOPLE.assign(age0=PEOPLE.age0 * 365.25), "in days"),
        (US, PEOPLE.assign(age0=[-1, 60]), "no age in years: row 0"),
        (US, PEOPLE.assign(year0=[97, 99]), "no calendar year"),
    ],
)
def test_what_is_refused(rates, people, message):
    with pytest.raises(sg.DataError, match=message):
        small(rates).survival(people, 5)


def test_doubtful_rates():
    with pytest.warns(sg.DataWarning, match="per day"):
        small(US.assign(rate=US.rate / 365.25)).survival(PEOPLE, 5)
    with pytest.warns(sg.DataWarning, match="probabilities"):
        small(US.rename(columns={"rate": "qx"}), rate="qx")


def test_follow_up_in_the_wrong_unit():
    with pytest.raises(sg.DataError, match="days or months"):
        sg.expected_events(sg.split("Surv(time * 365, died) ~ sex", PEOPLE), small())
    with pytest.raises(sg.ArgumentError, match="year_length=1"):
        small().survival(PEOPLE, 1826)


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"age0": "age"}, "Write {'age': 'age0'}"),
        ({"age": "age0"}, "'year' advances"),
        (["age"], "pairs"),
    ],
)
def test_bad_scales(scales, message):
    with pytest.raises(sg.ArgumentError, match=message):
        small(scales=scales)
