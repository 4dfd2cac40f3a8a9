"""A fit by 0.1.0 whose reading was since corrected keeps its answers, and never mixes the two."""

from pathlib import Path

import joblib
import pandas as pd
import pytest

import survglm as sg
from tests.io.write_corrected import answers

pytestmark = pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
OUTDATED = ["offset", "saturated", "years", "years-cure", "years-frailty"]
UNCHANGED = ["years-cox", "knots", "date", "table-weights"]


@pytest.fixture(scope="module")
def samples():
    if pd.__version__ < "3":
        pytest.skip("pandas cannot read a later pandas's pickles")
    return joblib.load(Path(__file__).parent / "saved" / "corrected-0.1.0.joblib")


@pytest.mark.parametrize("name", OUTDATED + UNCHANGED)
def test_the_stored_answers_stay(samples, name, tmp_path):
    result, expected = samples[name]
    result.save(tmp_path / "fit")
    for each in (result, sg.load(tmp_path / "fit")):
        assert f"{result.llf:.4f}" in str(each)
        for question, found in answers(each).items():
            assert found == pytest.approx(expected[question], rel=1e-7)


@pytest.mark.parametrize("name", OUTDATED)
def test_rows_that_now_read_differently_are_refused(samples, name):
    result = samples[name][0]
    works = [result.drop1, result.anova, lambda: result.conf_int(method="profile")]
    works += [result.to_glm] if hasattr(result, "to_glm") else []
    for work in works:
        with pytest.raises(sg.SurvglmError, match="Fit again"):
            work()
    assert result.model.fit().params.iloc[0] != pytest.approx(result.params.iloc[0], abs=0.1)


@pytest.mark.parametrize("name", UNCHANGED)
def test_other_refits_keep_the_terms_as_they_were_learned(samples, name):
    result, expected = samples[name]
    assert list(result.drop1().llf) == pytest.approx(expected["drop1"])
