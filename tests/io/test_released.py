"""What release 0.1.0 saved still gives its answers, and what it offered still exists.

Never write the samples again: if a test here fails, add a migration.
"""

import json
import os
import pickle
import re
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from tests.io import interface, write_released
from tests.io.fits import assert_plain
from tests.io.questions import OF_ANY_FIT, OF_SOME_FITS, ask, opened, run_study

SAVED = Path(__file__).parent / "saved"
with tarfile.open(SAVED / "release-0.1.0.tar.xz") as archive:
    FILES = {entry.name: archive.extractfile(entry).read() for entry in archive}
RECORD = json.loads(FILES["answers.json"])
SAMPLES = sorted(name for name in FILES if name.endswith((".survglm", ".pickle")))
FIGURE = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?|\binf\b")
# What each form of a fit is asked, by (pickled, bare). SURVGLM_ASK_ALL=1 asks all of every form.
ALL = bool(os.environ.get("SURVGLM_ASK_ALL"))
FEW = {
    (False, False): None,
    (False, True): ("params", "bse", "figures", "ratios", "risk", "by date", "summary"),
    (True, False): ("params", "bse", "figures", "risk", "loglike"),
    (True, True): ("params", "bse", "figures"),
}
USERS_CODE = ("imported-", "script-")
SEARCHED = {"refit": 1e-6, "fit": 1e-6, "profile": 1e-4, "drop1": 1e-5}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("released")
    for name, content in FILES.items():
        (path / name).write_bytes(content)
    return path


def assert_same(found, expected, tolerance, where):
    """Columns and lines may be added, and words changed. No figure may be lost or changed."""
    if isinstance(expected, dict):
        for name, column in expected.items():
            assert_same(found[name], column, tolerance, f"{where}: {name}")
    elif isinstance(expected, str):
        later = iter(FIGURE.findall(found))
        assert all(figure in later for figure in FIGURE.findall(expected)), (expected, found)
        assert found == expected or FIGURE.search(expected), where
    elif expected and isinstance(expected[0], str):
        assert found == expected, where
    else:
        np.testing.assert_allclose(found, expected, tolerance, tolerance, err_msg=where)


def require_same_libraries(name):
    if name.endswith(".pickle") and pd.__version__.split(".")[0] < RECORD["pandas"].split(".")[0]:
        pytest.skip("pandas cannot read a later pandas's pickles")
    if name.startswith("script-") and list(sys.version_info[:2]) != RECORD["python"]:
        pytest.skip("a script's own function is stored as one Python's byte code")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_its_answers(folder, name):
    require_same_libraries(name)
    thing, answers = opened(folder / name), RECORD["answers"][Path(name).stem]
    if "params" in answers and not ALL:
        few = FEW[name.endswith(".pickle"), "-bare." in name] or answers
        answers = {question: answers[question] for question in few if question in answers}
    if name.startswith("reduction"):  # its predictions were wrong, and have their own test
        answers = {question: a for question, a in answers.items() if question != "risk"}
    assert answers
    for question, expected in answers.items():
        assert_same(ask(question, thing), expected, SEARCHED.get(question, 1e-7), question)


@pytest.mark.parametrize("name", [n for n in SAMPLES if n.endswith(".survglm")][:: 1 if ALL else 5])
def test_a_sample_saves_again_in_todays_format(folder, name, tmp_path):
    require_same_libraries(name)
    path, answers = tmp_path / name, RECORD["answers"][Path(name).stem]
    sg.load(folder / name).save(path)
    if not name.startswith(USERS_CODE):
        assert_plain(path)
    asked = answers if ALL else ["bse"]
    again = sg.load(path)
    for question in set(asked) - ({"risk"} if name.startswith("reduction") else set()):
        assert_same(ask(question, again), answers[question], SEARCHED.get(question, 1e-7), question)


@pytest.mark.skipif(not ALL, reason="it fits every sample again")
@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
def test_every_sample_fitted_today_is_saved_whole(tmp_path):
    for name, model, options, of_rows in write_released.fits(write_released.people(), tmp_path):
        result = model.fit(**options)
        asked = [q for q in (*OF_ANY_FIT, *OF_SOME_FITS) if q in RECORD["answers"][f"{name}-bare"]]
        expected = {question: ask(question, result) for question in [*asked, *of_rows.split()]}
        for remove in (False, True):
            result.save(tmp_path / "fit", remove_data=remove)
            if not name.startswith(USERS_CODE):
                assert_plain(tmp_path / "fit")
            if remove:  # the notes lose the labels of rows
                expected["summary"] = expected["summary"].split("Notes")[0]
            again = sg.load(tmp_path / "fit")
            again = pickle.loads(pickle.dumps(again))
            for question in asked if remove else expected:
                found, tolerance = ask(question, again), SEARCHED.get(question, 1e-7)
                assert_same(found, expected[question], tolerance, f"{name}: {question}")


@pytest.mark.parametrize("name", ["reduction", "reduction-bare"])
def test_a_median_that_was_not_stored_is_never_taken_from_the_new_rows(folder, name):
    result = sg.load(folder / f"{name}.survglm")
    try:
        alone, beside = (result.predict({"x": x}, 60, given=45) for x in ([2], [2, -2, -2]))
    except sg.FormulaError as error:
        assert "fit again" in str(error)
    else:
        assert alone.estimate[0] == pytest.approx(beside.estimate[0])


def test_a_study_resumes_from_its_checkpoint(folder):
    made = []

    def generate(*args, **kwargs):
        made.append(1)
        return sg.simulate.cohort(*args, **kwargs)

    resumed = run_study(3, folder / "study.jsonl", generate)
    assert_same(ask("study", resumed), RECORD["answers"]["study"]["study"], 1e-7, "study")
    assert len(made) <= 1  # one replicate is run again, to recognise the study


def test_the_released_interface_still_exists(folder):
    require_same_libraries(".pickle")
    now = interface.describe(folder)
    for name, released in json.loads((SAVED / "interface-0.1.0.json").read_text()).items():
        assert name in now
        old, new = (
            {p.split()[0]: p.split(maxsplit=2)[1:] for p in ps} for ps in (released, now[name])
        )
        if {"VAR_POSITIONAL", "VAR_KEYWORD"} == {kind for kind, _ in new.values()}:
            continue  # it takes any call
        positional = [[p for p in ps if ps[p][0].startswith("POSITIONAL")] for ps in (old, new)]
        assert positional[1][: len(positional[0])] == positional[0], name
        for parameter, (kind, default) in old.items():
            if kind.startswith("VAR"):
                continue
            assert parameter in new, name
            assert default in ("required", new[parameter][1]), (name, parameter)
        added = [p for p in new.keys() - old.keys() if not new[p][0].startswith("VAR")]
        assert not old or all(new[p][1] != "required" for p in added), name
