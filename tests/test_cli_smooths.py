"""The command fits, prints, draws and saves models with smooths and random effects."""

import io
import json

import matplotlib.image
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm import cli
from survglm.cli._messages import reworded
from tests.data import cohort

FORMULA = "Surv(time, event) ~ s(interval_mid, k=5) + s(x, k=5) + (1 | g)"
FIT = ["fit", "people.csv", FORMULA, "--cuts", "1,2,...,8"]


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort().to_csv("people.csv", index=False)
    return pd.read_csv("people.csv")


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        found = cli.main(arguments)
        out, err = capsys.readouterr()
        assert found == code, err
        return err if code else out

    return run


def test_json_figure_and_saved_fit(run, people):
    files = ["--save", "fit.sg", "--plot", "terms.png", "--plot-kind", "terms"]
    shown = json.loads(run(*FIT, *files, "--format", "json"))
    fit = sg.pwe(FORMULA, people, range(1, 9)).fit()
    assert_allclose(pd.DataFrame(shown["smooths"])["edf"], fit.smooths()["edf"], rtol=1e-5)
    effects = pd.DataFrame(shown["random_effects"])
    assert_allclose(effects["estimate"], fit.random_effects()["estimate"], atol=1e-6)
    assert {row["variable"] for row in shown["hazard_ratios"]} == {"x"}
    assert not [note for note in shown["notes"] if "No hazard ratio" in note]
    assert_allclose(sg.load("fit.sg").smooths()["pvalue"], fit.smooths()["pvalue"], rtol=1e-4)
    height, width, _ = matplotlib.image.imread("terms.png").shape
    assert width > 2 * height  # three panels


def test_csv_with_held_smoothing_parameters(run, people):
    table = pd.read_csv(io.StringIO(run(*FIT, "--sp=-1,2,30", "--format", "csv")))
    fit = sg.pwe(FORMULA, people, range(1, 9)).fit(sp=[None, 2, 30])
    smooths = table.query("section == 'smooth'")
    assert list(smooths["term"]) == list(fit.smooths().index)
    assert_allclose(smooths[["edf", "pvalue"]], fit.smooths()[["edf", "pvalue"]], rtol=1e-4)
    assert list(table.query("section == 'random_effect'")["at"]) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("model", "terms"),
    [("pwe", "s(interval_mid) + s(interval_mid, by=b)"), ("cox", "s(interval_mid, by=b)")],
)
def test_an_effect_in_time_is_printed_at_ten_intervals(run, model, terms):
    text = run("fit", "people.csv", f"Surv(time, event) ~ {terms}", "--model", model)
    assert "Smooth terms" in text
    assert text.count("b: 1 vs 0, at interval") == 10
    assert "--variable b" in " ".join(text.split())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        *((["--cuts", cuts], "50,55,...,90") for cuts in ("1,...,5", "1,3,...,8", "2,1,...,0")),
        (["--cuts", "1,2,..."], "50,55,...,90"),
        (["--sp", "big"], "write numbers"),
        (["--sp", "1", "--model", "kaplan-meier"], "--sp does not apply"),
        (["--plot", "a.png", "--plot-kind", "terms", "--plot-by", "g"], "does not apply"),
    ],
)
def test_bad_usage(run, flags, words):
    assert words in run(*FIT[:3], *flags, code=2)


def test_the_keywords_of_a_smooth_are_not_turned_into_flags():
    assert reworded("Write s(x, by=g, sp=2).") == "Write s(x, by=g, sp=2)."
