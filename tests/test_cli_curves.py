"""The command gives curves and their contrasts, states, and excess hazards."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm import cli
from tests.data import real

FORMULA = "Surv(years, death) ~ sex + age"
FIT = ["fit", "people.csv", FORMULA]
MOVES = "Surv(start, stop, to) ~ "
STATES = ["--state", "from", "--id", "id"]
SCALES = ["--rates-scale", "age=age", "--rates-scale", "year=dxyr"]
NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people = real("survival/mgus2").iloc[::3].assign(years=lambda d: d.futime / 12, b=0.03)
    people.to_csv("people.csv", index=False)
    return pd.read_csv("people.csv")


@pytest.fixture
def stays(people):
    """The states are numbered: 1 is well, 2 ill and 3 dead."""
    ill = people.pstat == 1
    first = people.assign(start=0, stop=people.ptime - 0.5 * ill, **{"from": 1})
    second = people[ill].assign(start=first.stop, stop=people.futime, **{"from": 2})
    stays = pd.concat([first.assign(to=(3 * people.death).mask(ill, 2)), second])
    stays = stays.assign(to=stays.to.fillna(3 * stays.death).astype(int)).reset_index(drop=True)
    stays.to_csv("stays.csv", index=False)
    return stays


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        found = cli.main(arguments)
        out, err = capsys.readouterr()
        assert found == code, err
        return err if code else out

    return run


def same(rows, expected):
    assert len(expected)
    assert_allclose(pd.DataFrame(rows)[NUMBERS].astype(float), expected[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("model", ["cox", "parametric"])
def test_a_standardised_difference(run, people, model):
    flags = ["--standardize", "sex=F,M", "--contrast", "difference", "--times", "5,10"]
    shown = json.loads(run(*FIT, "--model", model, *flags, "--format", "json", "--plot", "d.png"))
    fit = getattr(sg, model)(FORMULA, people).fit()
    same(shown["curves"], fit.standardize({"sex": ["F", "M"]}, [5, 10], scale="difference"))
    assert shown["quantity"] == "standardized_risk_difference"
    assert Path("d.png").exists()


def test_curves_in_csv_and_text(run, people):
    fit, new = sg.pwe(FORMULA, people).fit(), {"sex": ["F", "M"], "age": 70}
    flags = ["--newdata", "sex=F,M", "--newdata", "age=70", "--times", "10"]
    text = run(*FIT, *flags, "--which", "restricted-mean", "--given", "2", "--format", "csv")
    rows = pd.read_csv(io.StringIO(text)).query("section == 'curve'")
    same(rows, fit.predict(new, 10, "restricted_mean", given=2, se=True))
    assert rows["at"].iloc[1] == "sex = M, age = 70, time = 10"
    assert "Risk: ratio to sex = F, age = 70 (95%" in run(*FIT, *flags, "--contrast", "ratio")
    shown = json.loads(run(*FIT, "--standardize", "all", "--times", "5", "--format", "json"))
    same(shown["curves"], fit.standardize(times=5))


def test_kaplan_meier_restricted_means_differ(run, people):
    formula, flags = "Surv(years, death) ~ sex", ["--newdata", "sex=F,M", "--contrast", "ratio"]
    flags += ["--times", "10", "--which", "restricted-mean", "--format", "json"]
    shown = json.loads(run("fit", "people.csv", formula, "--model", "kaplan-meier", *flags))
    fit = sg.kaplan_meier(formula, people).fit()
    same(shown["table"], fit.contrast({"sex": "M"}, {"sex": "F"}, 10, "restricted_mean", "ratio"))


@pytest.mark.parametrize(
    ("model", "terms"),
    [("pwe", "C(transition)"), ("cox", "sex:C(transition)"), ("kaplan_meier", "1")],
)
def test_occupancy_from_a_numbered_state(run, stays, model, terms):
    command = ["fit", "stays.csv", MOVES + terms, "--model", model, *STATES, "--times", "120"]
    flags = ["--start", "2", "--given", "60", "--format", "json", "--plot", "states.png"]
    shown = json.loads(run(*command, *flags))
    fit = getattr(sg, model)(MOVES + terms, stays, state="from", id="id").fit()
    expected = fit.predict(times=120, start=2, given=60, se=True)
    same(shown.get("curves") or shown["table"], expected)
    assert Path("states.png").exists()
    assert "Occupancy (95% intervals)" in run(*command)


def test_a_table_of_transitions(run, stays):
    table = pd.read_csv(
        io.StringIO(run("table", "stays.csv", MOVES + "1", *STATES, "--format=csv"))
    )
    assert table.set_index("transition").d["1 -> 2"] == (stays.to == 2).sum()


@pytest.mark.parametrize("model", ["pwe", "parametric"])
def test_a_background_from_a_file_or_a_column(run, people, model):
    rates, make = sg.datasets.load("us_death_rates"), getattr(sg, model)
    rates.assign(deaths=rates.pop("rate") * 1000).to_csv("rates.csv", index=False)
    command = [*FIT, "--model", model, "--format", "json"]
    unit = ["--rates-column", "deaths", "--rates-per", "1000"]
    shown = json.loads(run(*command, "--rates", "rates.csv", *SCALES, *unit))
    us = sg.Population(sg.datasets.load("us_death_rates"), {"age": "age", "year": "dxyr"})
    assert_allclose(shown["llf"], make(FORMULA, people, background=us).fit().llf)
    shown = json.loads(run(*command, "--background", "b"))
    assert_allclose(shown["llf"], make(FORMULA, people, background="b").fit().llf)
    assert "Excess hazard ratios" in run(*FIT, "--model", model, "--background", "b")


def test_net_survival_against_the_bundled_rates(run):
    command = ["fit", "people.csv", "Surv(years, death) ~ 1", "--model", "kaplan-meier"]
    text = run(*command, "--rates", "us_death_rates", *SCALES, "--times", "5")
    assert "Net survival (95% intervals)" in text


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--which risk", 2, "--which needs --times"),
        ("--times 5 --contrast ratio", 2, "--contrast needs --newdata or --standardize"),
        ("--times 5 --contrast ratio --standardize sex=F", 1, "two settings"),
        ("--times 5 --newdata sex=F --standardize sex=F", 2, "not both"),
        ("--times 5 --start well", 2, "--start needs --state"),
        ("--state sex", 2, "--state needs --id"),
        ("--rates r.csv --background b", 2, "not both"),
        ("--rates-per 1000", 2, "--rates-per needs --rates"),
        ("--rates r.csv --model cox", 2, "--rates does not apply to --model cox"),
        ("--rates r.csv -o r.csv", 2, "would overwrite the file of --rates"),
        ("--rates r.csv", 1, "In the rates 'r.csv'"),
    ],
)
def test_flags_that_do_not_go_together(run, flags, code, words):
    assert words in run(*FIT, *flags.split(), code=code)
