import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import survglm as sg
from tests.data import cohort
from tests.inference.referee import CUTS, SURV, fit, glm


def test_estimates():
    reference = glm("g + x")
    expected = np.column_stack([reference.params, reference.bse, reference.conf_int(0.1)])
    assert_allclose(fit("g + x").estimates(0.1).iloc[:, :4], expected, rtol=1e-6)


def test_hypotheses_with_awkward_names():
    people = cohort().assign(**{"wt.loss": lambda p: p.x, "my z": lambda p: p.z})
    result = fit("C(interval) + wt.loss + `my z` + I(b == 1)", people)
    reference = glm("C(k) + x + z + b")
    names = list(result.params.index)
    ours = result.t_test(f"{names[1]} - 2*{names[2]} = 1, wt.loss = `my z`, {names[5]}")
    theirs = reference.t_test("C(k)[T.1] - 2*C(k)[T.2] = 1, x = z, b")
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-5)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    assert "P>|z|" in str(ours)
    joint = result.wald_test(names[1:5])
    expected = reference.wald_test(np.eye(6)[1:5], scalar=True)
    assert_allclose([joint.statistic, joint.pvalue], [expected.statistic, expected.pvalue], 1e-5)
    assert "chi2" in str(joint)


def test_redundant_and_contradictory_hypotheses():
    result = fit("g")
    assert result.wald_test("g[T.b] = 0, g[T.c] = 0, g[T.b] = g[T.c]").df_denom == 2
    with pytest.raises(sg.SurvglmError, match="contradict"):
        result.wald_test("g[T.b] = 0, g[T.b] = 1")


def test_more_hypotheses_than_the_clusters_can_test():
    with pytest.warns(sg.InferenceWarning, match="only 3 groups"):
        result = fit("g + x + z").model.fit(cov_type="cluster", groups="w")
    with pytest.raises(sg.SurvglmError, match="too few clusters"):
        result.wald_test("g[T.b], g[T.c], x, z")


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("offset", [False, True])
def test_goodness_of_fit(weighted, offset):
    table = sg.exposure_table(f"{SURV} ~ g + b + w", cohort(), cuts=CUTS)
    formula = "d ~ g + b" + " + offset(log(exposure)) + offset(w)" * offset
    result = sg.pwe(formula, table, freq_weights="w" if weighted else None).fit()
    rows = table.loc[table.index.repeat(table.w)].reset_index() if weighted else table
    reference, null = (glm(terms, rows, offset=rows.w * offset) for terms in ("g + b", "1"))
    assert_allclose(
        [result.deviance, result.pearson_chi2, result.df_resid, result.null_deviance],
        [reference.deviance, reference.pearson_chi2, reference.df_resid, null.deviance],
    )


def test_labels_stay_text():
    result = sg.pwe("d ~ g", {"g": ["&", "<b>"], "d": [5, 20], "exposure": 100}).fit()
    html = result._repr_html_()
    assert "g[T.&lt;b&gt;]" in html
    assert "<b>" not in html
    line = next(line for line in str(result.summary()).splitlines() if "g[T.<b>]" in line)
    assert line.split()[1:7] == ["1.3863", "0.5000", "2.77", "0.0056", "0.4063", "2.3663"]
    assert line.split()[7:] == ["4.000", "(1.501,", "10.66)"]


def test_summary_col():
    text = str(summary_col([fit("b"), fit("b + x")], stars=True))
    assert f"{glm('b + x').params['x']:.4f}***" in text


def test_pickles_load_in_a_new_process(tmp_path):
    def double(values):
        return 2 * values

    formula, results = f"{SURV} ~ C(interval) + bs(z, df=4) + double(x)", []
    for engine in ("formulaic", "patsy"):
        results.append(sg.pwe(formula, cohort(), cuts=CUTS, engine=engine).fit())
    (tmp_path / "fits").write_bytes(pickle.dumps(results))
    code = (
        "import pandas as pd; fits = pd.read_pickle('fits'); [f.drop1() for f in fits];"
        "pd.to_pickle([f.predict({'z': [2], 'x': [1]}, [3]) for f in fits], 'curves')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for result, curve in zip(results, pd.read_pickle(tmp_path / "curves"), strict=True):
        pd.testing.assert_frame_equal(curve, result.predict({"z": [2], "x": [1]}, [3]))


@pytest.mark.parametrize("hypotheses", [[], "", np.zeros(2), np.ones(3), "bb = 0"])
def test_unusable_hypotheses(hypotheses):
    with pytest.raises(sg.SurvglmError, match="hypothesis"):
        fit("b").wald_test(hypotheses)
