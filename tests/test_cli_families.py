"""The command fits families found through probands, pedigrees, and pairs of any kind."""

import json
from pathlib import Path

import pytest

import survglm as sg
from survglm import cli
from survglm.cli._messages import reworded
from tests.frailty.test_probands import found_families

FORMULA = "Surv(t, e) ~ 1"
PAIRS = "--pairs family --zygosity kind"


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people = found_families(60, members=2).assign(id=lambda p: p.id + 1)
    people["kind"] = (people.family % 3).map({0: "MZ", 1: "half", 2: "apart"})
    people["mum"] = (people.id - 1).where(~people.proband, 0)
    people = people.assign(father=0, t=people.t.round(4))
    people.assign(proband=people.proband.map({True: "TRUE", False: "FALSE"})).to_csv("a.csv")
    return people


@pytest.fixture
def run(capsys):
    def run(flags, code=0):
        assert cli.main(["fit", "a.csv", FORMULA, *flags.split()]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out) if "json" in flags else out

    return run


def test_probands(run, people):
    found = run("--model shared-frailty --groups family --probands proband --format json")
    expected = sg.shared_frailty(FORMULA, people, "family", probands="proband").fit()
    assert found["llf"] == pytest.approx(expected.llf)
    assert found["data"]["probands"]["Probands"] == 60


def test_a_pedigree_and_a_relatives_risk(run, people):
    found = run(
        "--model pedigree-frailty --mother mum --components family --probands proband --format "
        "json --fixed variance[family]=0.5 --family-risk 2,4 --given 0 --times 5"
    )
    model = sg.pedigree_frailty(
        FORMULA, people, mother="mum", components="family", probands="proband"
    )
    expected = model.fit(fixed={"variance[family]": 0.5})
    risks = expected.family_risk([2, 4], 5, given=0).estimate.tolist()
    assert found["llf"] == pytest.approx(expected.llf) and found["quantity"] == "family_risk"
    assert [row["estimate"] for row in found["curves"]] == pytest.approx(risks, rel=1e-5)


def test_relatedness(run, people):
    fixed, shares = {"a2": 0.5, "c2": 0.3, "sigma": 1}, {"MZ": 1, "half": 0.25, "apart": (1, 1, 0)}
    found = run(
        f"--model correlated-frailty {PAIRS} --genetics ACE --baseline exponential --format json "
        "--relatedness MZ=1,half=0.25 --relatedness apart=1:1:0 --probands proband "
        + " ".join(f"--fixed {name}={value}" for name, value in fixed.items())
    )
    options = {"genetics": "ACE", "baseline": "exponential", "probands": "proband"}
    model = sg.correlated_frailty(FORMULA, people, "family", "kind", relatedness=shares, **options)
    assert found["llf"] == pytest.approx(model.fit(fixed=fixed).llf)
    assert reworded(f"Use relatedness={shares}.") == "Use --relatedness MZ=1,half=0.25,apart=1:1:0."


def test_concordance(run, people):
    flags = "--model twin-concordance --pairs family --times 5"
    found = run(f"{flags} --format json")
    expected = sg.twin_concordance(FORMULA, people, "family", times=5)
    assert [row["estimate"] for row in found["table"]] == pytest.approx(expected.estimate.tolist())
    assert found["notes"][0].split()[-1] in run(flags).split("\n\n")[1]


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--probands proband", 2, "Only a frailty model"),
        ("--model shared-frailty --groups family --probands kind", 1, "record 1 ('MZ')"),
        ("--model pedigree-frailty", 1, "'mother'"),
        ("--model pedigree-frailty --family-risk 2", 2, "--family-risk needs --times"),
        ("--model pedigree-frailty --family-risk 2 --times 5 --which hazard", 2, "not both"),
        ("--family-risk 2 --times 5", 2, "does not apply"),
        (f"--model correlated-frailty {PAIRS} --relatedness MZ=1", 2, "needs --genetics"),
        ("--relatedness MZ=1,1,1", 2, "with colons"),
        ("--relatedness MZ=1:1", 2, "one number or three"),
        ("--relatedness MZ=1,MZ=0.5", 2, "'MZ' twice"),
        (f"--model twin-concordance {PAIRS} --plot a.png", 2, "does not apply"),
    ],
)
def test_refusals(run, flags, code, words):
    err = run(flags, code)
    assert words in err and "data[" not in err and not Path("a.png").exists()
