import numpy as np
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import cohort
from tests.inference.referee import CUTS, SURV, glm, pieces


@pytest.mark.parametrize("tabulate", [False, True])
@pytest.mark.parametrize("cluster", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
def test_weights_clusters_and_offsets(tabulate, cluster, weights):
    terms, rows = "C(interval) + x + offset(log(z))", pieces()
    if tabulate:
        model = sg.pwe(f"d ~ {terms} + offset(log(exposure))", rows, freq_weights=weights)
    else:
        model = sg.pwe(f"{SURV} ~ {terms}", cohort(), cuts=CUTS, freq_weights=weights)
    result = model.fit(cov_type="cluster", groups="family") if cluster else model.fit()
    rows = rows.loc[rows.index.repeat(rows.w if weights else 1)].reset_index()
    reference = glm("C(k) + x", rows, offset=np.log(rows.z))
    if cluster:
        options = {"groups": rows.family, "use_correction": False}
        reference = reference.model.fit(tol=1e-12, cov_type="cluster", cov_kwds=options)
    for ours in (result, result.to_glm()):
        assert_allclose(ours.params, reference.params, rtol=1e-6)
        assert_allclose(ours.bse, reference.bse, rtol=1e-5)


def test_event_at_time_zero():
    with pytest.warns(sg.SurvglmWarning):
        result = sg.pwe("Surv(t, e) ~ 1", {"t": [0, 2, 3], "e": [1, 1, 0]}).fit()
    assert_allclose(np.exp(result.to_glm().params), [2 / 5])
    assert_allclose(result.to_glm().bse, [0.5**0.5], rtol=1e-5)
