"""The kinds of results that came after format 1 are saved, loaded and exported like the others."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.io.fits import assert_plain, members, quietly
from tests.io.later import MODELS, SAMPLES, answers, fitted


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("end", ["", "-bare"])
def test_samples_still_load(kind, end):
    """Never regenerate these files: if this fails, add a migration."""
    result = sg.load(SAMPLES / f"{kind}{end}.survglm")
    assert_allclose(answers(result), json.loads((SAMPLES / f"{kind}.json").read_text()), 1e-7)
    assert "Rows used" in quietly(str, result)


@pytest.mark.parametrize("kind", MODELS)
def test_saving_keeps_the_answers_and_can_leave_out_the_rows(kind, tmp_path):
    result = fitted(kind)
    quietly(result.save, tmp_path / "fit", remove_data=True)
    assert_plain(tmp_path / "fit")
    stored = b"".join(members(tmp_path / "fit").values())
    assert not any(word in stored for word in (b"secret-", b"person-", b"family-"))
    for again in (sg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert_allclose(answers(again), answers(result), 1e-9)
        assert quietly(sg.tidy, again).equals(quietly(sg.tidy, result))
