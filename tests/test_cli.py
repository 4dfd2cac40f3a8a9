"""The command gives the library's answers, and fails in words."""

import inspect
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from survglm import cli
from survglm.cli import _command, _flags
from survglm.cli._messages import reworded

SURV = "Surv(age, ill) ~ "
PWE = ["people.csv", SURV + "C(interval) + sex", "--cuts", "5,10"]
RATES = "g,d,exposure\na,5,100\nb,20,100\n"


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    rng, size = np.random.default_rng(1), 240
    frailty = np.repeat(rng.gamma(1, size=size // 2), 2)
    onset, end = rng.exponential(8 / frailty), rng.uniform(5, 30, size)
    frame = pd.DataFrame(
        {
            "age": np.minimum(onset, end).round(3) + 0.5,
            "ill": 1 * (onset < end),
            "status": (onset < end) * rng.integers(1, 3, size),
            "sex": rng.choice(["F", "M"], size),
            "g": rng.choice(["a", "b"], size),
            "pair": np.arange(size) // 2,
            "name": [f"secret-{j}" for j in range(size)],
            **{n: rng.normal(size=size).round(2) for n in ("wt.loss", "age at onset", "âge")},
        }
    )
    monkeypatch.chdir(tmp_path)
    frame.to_csv("people.csv", index=False)
    Path("rates.csv").write_text(RATES)
    return frame


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        found = cli.main(arguments)
        out, err = capsys.readouterr()
        assert found == code, err
        return out, err

    return run


@pytest.fixture
def fit(run):
    def fit(*arguments, code=0):
        out = run("fit", *arguments, "--format", "json", code=code)[0]
        return json.loads(out, parse_constant=pytest.fail)

    return fit


def test_a_table_worked_on_paper(run, fit):
    found = fit("rates.csv", "d ~ g", "--alpha", "0.1")
    (ratio,) = found["hazard_ratios"]
    assert [ratio["estimate"], ratio["upper"]] == pytest.approx([4, 4 * np.exp(1.6448536 / 2)])
    deviance = 2 * (5 * np.log(5 / 12.5) + 20 * np.log(20 / 12.5))
    assert found["deviance_table"][0]["deviance"] == pytest.approx(deviance)
    out, err = run("fit", "rates.csv", "d ~ g")
    assert "Analysis of deviance" in out and "g: b vs a    4.0000" in out and not err
    rows = pd.read_csv(io.StringIO(run("fit", "rates.csv", "d ~ g", "--format", "csv")[0]))
    assert rows.section.tolist() == ["estimate"] * 2 + ["deviance"] * 2 + ["hazard_ratio"]
    assert rows.estimate.iloc[-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("model", "flags", "keywords"),
    [
        ("pwe", "--window 1, --engine patsy", {"window": (1, None), "engine": "patsy"}),
        ("cox", "--ties breslow", {"ties": "breslow"}),
        ("cure", "--susceptible ~g", {"susceptible": "~g"}),
        ("shared-frailty", "--groups pair", {"groups": "pair"}),
        ("correlated_frailty", "--pairs pair --marginal", {"pairs": "pair", "marginal": True}),
        ("competing-frailty", "--pairs pair --no-marginal", {"pairs": "pair", "marginal": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
def test_models_match_the_library(fit, people, model, flags, keywords):
    formula = f"Surv(age, {'status' if 'competing' in model else 'ill'}) ~ sex"
    if model not in ("pwe", "cox"):
        flags, keywords = f"{flags} --baseline exponential", {**keywords, "baseline": "exponential"}
    found = fit("people.csv", formula, "--model", model, *flags.split())
    result = getattr(sg, model.replace("-", "_"))(formula, people, **keywords).fit()
    assert found["llf"] == pytest.approx(result.llf)
    ratios = [row["estimate"] for row in found["hazard_ratios"]]
    assert ratios == pytest.approx(result.hazard_ratios("sex").estimate.tolist())
    assert any("Ratios" in note for note in found["notes"]) == (model not in ("pwe", "cox"))


def test_life_table_scales_and_clusters(run, fit, people):
    found = fit("people.csv", SURV + "sex", "--model", "life-table", "--cuts", "5,10")
    expected = sg.life_table(SURV + "sex", people, [5, 10])
    assert [row["risk"] for row in found["table"]] == pytest.approx(expected.risk.tolist())
    formula, flags = SURV + "C(later) + sex", "--scale later=pair:60 --cluster pair --closed left"
    model = sg.pwe(formula, people, scales={"later": sg.Scale("pair", [60])}, closed="left")
    found = fit("people.csv", formula, *flags.split())
    assert "ignore the clustering" in found["notes"][-1]
    errors = [row["se"] for row in found["estimates"]]
    assert errors == pytest.approx(model.fit(cov_type="cluster", groups="pair").bse.tolist())


def test_every_keyword_has_a_flag():
    def keywords(*groups):
        return {_command._KEYWORDS.get(name, name) for group in groups for name in group}

    assert keywords(_flags.READING) == set(inspect.signature(sg.read).parameters) - {"path"}
    known = keywords(_flags.FOLLOW_UP, _flags.MODEL, _flags.FITTING, ["times"])
    for name in (*_flags.MODELS, "exposure_table"):
        assert set(inspect.signature(getattr(sg, name)).parameters) - known == {"formula", "data"}


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx", "table.parquet"])
def test_a_saved_table_fits_as_the_people_do(run, fit, name):
    assert run("table", "people.csv", SURV + "sex", "--cuts", "5,10", "-o", name) == ("", "")
    assert fit(name, "d ~ C(interval) + sex")["llf"] == pytest.approx(fit(*PWE)["llf"])


def test_no_single_ratio(fit, people):
    formula = SURV + "C(interval)*sex + g*âge + wt.loss + age at onset"
    found = fit("people.csv", formula, "--cuts", "5")
    result = sg.pwe(formula, people, [5]).fit()
    rows = pd.DataFrame(found["hazard_ratios"]).set_index("variable")
    assert rows.loc["sex", "at"].tolist() == ["interval = (0, 5]", "interval = (5, inf)"]
    assert rows.estimate["sex"].tolist() == pytest.approx(result.hazard_ratios("sex").estimate)
    assert set(rows.index) == {"sex", "âge", "wt.loss", "age at onset"}
    assert any("'g' depends on 'âge'" in note and "--at" in note for note in found["notes"])
    found = fit("people.csv", formula, "--cuts", "5", "--variable", "g", "--at", "âge=0")
    assert found["hazard_ratios"][0]["estimate"] == pytest.approx(np.exp(result.params["g[T.b]"]))


def test_strata_and_locations_have_no_ratio(fit):
    found = fit("people.csv", SURV + "strata(g):sex", "--model", "cox")
    assert {row["variable"] for row in found["hazard_ratios"]} == {"sex"}
    found = fit("people.csv", SURV + "sex", "--model", "cure", "--baseline", "lognormal")
    assert not found["hazard_ratios"] and "no constant hazard ratios" in found["notes"][-1]


def test_warnings_and_infinite_estimates(run):
    Path("rates.csv").write_text(RATES + "c,0,50\n")
    out, err = run("fit", "rates.csv", "d ~ g", "--format", "json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert found["estimates"][-1]["estimate"] == "-inf" and found["warnings"]
    assert err.splitlines() == [f"survglm: warning: {line}" for line in found["warnings"]]


def test_a_fit_that_did_not_converge(fit):
    found = fit(*PWE, "--maxiter", "1", "--plot", "a.png", code=3)
    assert not found["converged"] and not found["hazard_ratios"] and not Path("a.png").exists()


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--model fine-gray", 2, "--cuts does not apply to --model fine-gray"),
        ("--groups pair", 2, "use --cluster"),
        ("--no-marginal", 2, "--marginal does not apply"),
        ("--model life_table --save a", 2, "--save does not apply"),
        ("--model shared-frailty", 2, "needs --groups"),
        ("--cuts 3", 2, "given twice"),
        ("--window 1;2", 2, "FROM,TO"),
        ("--at g=a", 2, "needs --variable"),
        ("+ g", 2, "in quotes"),
        ("-o ./people.csv", 2, "overwrite the input"),
        ("--save people.csv", 2, "overwrite the input"),
        ("-o a.csv --save a.csv", 2, "overwrite the file of --output"),
        ("-o a.csv --format json", 2, "does not match"),
        ("--plot a.doc", 2, ".png"),
        ("-o none/a.csv", 1, "folder does not exist"),
        ("--sheet one", 1, "--sheet does not apply"),
        ("--alpha 5", 1, "--alpha must lie"),
        ("--variable sax", 1, "Did you mean 'sex'"),
    ],
)
def test_refusals(run, flags, code, words):
    before = Path("people.csv").read_bytes()
    out, err = run("fit", *PWE, *flags.split(), code=code)
    assert not out and words in err and Path("people.csv").read_bytes() == before


def test_files_that_cannot_be_used(run):
    assert "none.csv" in run("fit", "none.csv", "d ~ g", code=1)[1]
    Path("bad.csv").write_text(RATES + "c,-1,5\n")
    assert "record 3 (-1)" in run("fit", "bad.csv", "d ~ g", code=1)[1]
    assert "no intervals" in run("table", "rates.csv", "d ~ g", "--plot", "a.png", code=1)[1]
    os.link("rates.csv", "link.csv")
    assert "overwrite the input" in run("table", "rates.csv", "d ~ g", "-o", "link.csv", code=2)[1]


def test_the_flag_in_a_message_settles_it(run, fit):
    Path("cased.csv").write_text("g,d,exposure\na,5,100\nb,12,50\nB,8,50\nb,-9,1\n")
    assert "--case merge" in run("fit", "cased.csv", "d ~ g", code=1)[1]
    found = fit("cased.csv", "d ~ g", "--case", "merge", "--na", "d=-9")
    assert found["hazard_ratios"][0]["estimate"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("message", "reading", "expected"),
    [
        (
            "Pass missing={'age': [98, 99]} or format=.",
            True,
            "Pass --na age=98,99 or --file-format.",
        ),
        (
            "Pass text='age at onset' or\nheader=2.",
            True,
            'Pass --text "age at onset" or --header 2.',
        ),
        ('Use missing="drop", marginal=False.', False, "Use --missing drop, --no-marginal."),
        ("The term 'C(g, levels=[1])' failed.", False, "The term 'C(g, levels=[1])' failed."),
    ],
)
def test_rewording(message, reading, expected):
    assert reworded(message, reading) == expected


@pytest.mark.parametrize("name", ["hidden", "args", "data", "call"])
def test_a_formula_sees_no_variables(capsys, name):
    hidden = 1  # noqa: F841
    assert cli.main(["fit", "people.csv", f"{SURV}I(âge > {name})"]) == 1
    assert repr(name) in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", *PWE],
        ["fit", *PWE, "--plot-kind", "forest"],
        ["fit", "people.csv", SURV + "sex", "--model", "life-table"],
        ["table", "people.csv", SURV + "sex", "--cuts", "5"],
        ["table", "people.csv", SURV + "sex", "--scale", "later=pair:60"],
        ["table", "people.csv", "Surv(age, status) ~ sex", "--causes", "1,2"],
    ],
)
def test_figures(run, arguments):
    run(*arguments, "--plot", "a.svg")
    assert "sex" in Path("a.svg").read_text(encoding="utf-8")


def test_a_failed_figure_loses_neither_the_old_file_nor_the_fit(run):
    Path("a.png").write_text("old")
    out, err = run("fit", *PWE, "--plot", "a.png", "--plot-by", "sax", code=1)
    assert "Hazard ratios" in out and "sax" in err and Path("a.png").read_text() == "old"


def test_saved_results_hold_no_rows(fit):
    found = fit(*PWE, "--save", "fit.survglm")
    result = sg.load("fit.survglm")
    assert result.llf == found["llf"]
    with pytest.raises(sg.SurvglmError, match="remove_data"):
        result.anova()


@pytest.mark.parametrize(
    ("format", "label"), [("markdown", "&lt;b"), ("html", "&lt;b"), ("latex", r"\textless{}b")]
)
def test_labels_stay_text(run, format, label):
    Path("rates.csv").write_text(RATES.replace("b,", "x<b>,"))
    out = run("fit", "rates.csv", "d ~ g", "--format", format)[0]
    assert label in out.split("Hazard ratios")[1] and "<b>" not in out


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt, 130), (BrokenPipeError, 141), (KeyError, 4)]
)
def test_interruptions_and_faults(run, monkeypatch, error, code):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(_command, "read_file", fail)
    assert len(run("fit", *PWE, code=code)[1].splitlines()) <= 1


def test_help_and_version(run):
    assert run("--version")[0] == f"survglm {sg.__version__}\n"
    for command in ("fit", "table"):
        out = run(command, "--help")[0]
        assert out.isascii() and "--cuts" in out and "exit codes" in out
    run(code=2)


def test_a_process_whose_console_is_ascii():
    command = [sys.executable, "-m", "survglm", "fit", "people.csv", SURV + "âge"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\xe2ge: per unit" in done.stdout


def _values(rows, name="estimate"):
    return pytest.approx([np.nan if row[name] is None else row[name] for row in rows], nan_ok=True)


@pytest.mark.parametrize(
    ("model", "formula", "flags", "options"),
    [
        ("fine_gray", "Surv(age, status) ~ sex + g", ["--cause", "2"], {"cause": 2}),
        ("cox", "Surv(ceiling(age), ill) ~ sex", ["--ties", "exact"], {"ties": "exact"}),
        ("cox", SURV + "sex + sex:C(interval)", ["--cuts", "5"], {"cuts": [5]}),
        ("cox", SURV + "sex", ["--weights", "w"], {"weights": "w"}),
        ("parametric", SURV + "sex", ["--shape", "~ g"], {"shape": "~ g"}),
        (
            "parametric",
            SURV + "sex",
            ["--baseline", "spline", "--df", "2"],
            {"baseline": "spline", "df": 2},
        ),
        ("parametric", "Surv(left, right, type='interval2') ~ sex", [], {}),
    ],
)
def test_everyday_models(fit, people, model, formula, flags, options):
    people["w"], people["left"] = 1 + people.pair % 3 / 2, np.floor(people.age)
    people["right"] = (people.left + 1).where(people.ill == 1)
    people.to_csv("people.csv", index=False)
    found = fit("people.csv", formula, "--model", model, *flags)
    expected = getattr(sg, model)(formula, people, **options).fit().estimates()
    assert expected.estimate.tolist() == _values(found["estimates"])
    assert expected.se.tolist() == _values(found["estimates"], "se")


def test_fine_gray_names_its_ratios_and_tests_by_wald(run):
    command = ["fit", "people.csv", "Surv(age, status) ~ sex", "--model", "fine-gray"]
    out, err = run(*command, "--plot", "risk.png")
    assert "Subdistribution hazard ratios" in out
    assert "Robust Wald tests" in out
    assert (err, Path("risk.png").exists()) == ("", True)
    assert "--cause must be one of the events" in run(*command, "--cause", "3", code=1)[1]


def test_kaplan_meier(run, fit, people):
    command = ["people.csv", SURV + "sex", "--model", "kaplan-meier"]
    expected = sg.kaplan_meier(SURV + "sex", people).fit()
    found = fit(*command, "--times", "5,10")
    assert expected.predict(times=[5, 10]).estimate.tolist() == _values(found["table"])
    assert expected.quantile().estimate.tolist() == _values(found["medians"])
    assert "Survival (95% intervals)" in run("fit", *command, "--times", "5")[0]
    run("fit", *command, "-o", "km.csv", "--plot", "km.png", "--save", "km.survglm")
    assert len(pd.read_csv("km.csv")) == len(sg.load("km.survglm").table())
    assert "does not apply" in run("fit", *command, "--variable", "sex", code=2)[1]


def test_logrank(run, fit, people):
    command = ["people.csv", SURV + "sex", "--model", "logrank"]
    expected = sg.logrank(SURV + "sex", people, rho=1)
    assert [expected.statistic] == _values(fit(*command, "--rho", "1")["tests"], "statistic")
    assert "does not apply" in run("fit", *command, "--plot", "test.png", code=2)[1]
    command[1] = "Surv(age, status) ~ sex"
    table = pd.read_csv(io.StringIO(run("fit", *command, "--causes", "1,2", "--format", "csv")[0]))
    gray = sg.logrank(command[1], people, causes=[1, 2])
    assert table.pvalue.tolist() == pytest.approx(gray.pvalue.repeat(2).tolist())


def test_time_ratios(fit, people):
    found = fit("people.csv", SURV + "sex", "--model", "parametric", "--baseline", "lognormal")
    expected = sg.parametric(SURV + "sex", people, baseline="lognormal").fit().time_ratios("sex")
    assert expected.estimate.tolist() == _values(found["time_ratios"])


def test_a_ratio_that_changes_smoothly_is_shown_at_a_few_times(fit, people):
    command = ["people.csv", SURV + "sex + sex:log(interval_stop)", "--model", "cox"]
    assert len(fit(*command)["hazard_ratios"]) == 10
    every = fit(*command, "--variable", "sex")["hazard_ratios"]
    assert len(every) == people.age[people.ill == 1].nunique()


def test_keywords_within_a_term_are_no_flags():
    assert reworded("Write ns(x, df=3), or df=2.") == "Write ns(x, df=3), or --df 2."
