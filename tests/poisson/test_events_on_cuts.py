"""The test of proportional hazards when the last event lies on a cut."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg

pytestmark = pytest.mark.filterwarnings("ignore:Infinite or undetermined", "ignore:Aliased")


def fit(last, closed="left", **options):
    rng = np.random.default_rng(1)
    columns = [rng.uniform(0.1, 9.5, 80), *rng.integers(0, 2, (2, 80)), rng.normal(size=80)]
    people = pd.DataFrame(np.vstack([np.column_stack(columns), last]), columns=[*"texz"])
    formula = "Surv(t, e) ~ C(interval) + x + z"
    return sg.pwe(formula, people.reset_index(), [3, 10], closed=closed).fit(**options)


@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "groups": "index"}])
@pytest.mark.parametrize("time", ["interval", "log"])
def test_an_event_alone_in_its_interval_tells_nothing(time, options):
    with pytest.warns(sg.EstimabilityWarning, match="only the interactions that can be estimated"):
        found = fit([[10, 1, 1, 0.3]], **options).ph_test(time)
    assert_allclose(found, fit([[10, 0, 1, 0.3]], **options).ph_test(time), rtol=1e-6)


def test_an_event_alone_in_its_group_tells_nothing():
    others = [[12, 0, 0, 0.3], [11, 1, 0, -1]]
    with pytest.warns(sg.EstimabilityWarning, match="only the interactions that can be estimated"):
        found = fit([[10, 1, 1, 0.3], *others]).ph_test()
    expected = fit([[10, 0, 1, 0.3], *others]).ph_test()
    assert_allclose(found.loc["x"], expected.loc["x"], rtol=1e-6)
    assert np.isfinite(found).all(axis=None)


def test_clustered_with_no_event_after_the_last_cut():
    last, options = [[10, 1, 1, 0.3]], {"cov_type": "cluster", "groups": "index"}
    with pytest.warns(sg.EstimabilityWarning, match="only the interactions that can be estimated"):
        found = fit([*last, [12, 0, 0, 1], [12, 0, 1, 2]], "right", **options).ph_test()
    expected = fit([*last, [10, 0, 0, 1], [10, 0, 1, 2]], "right", **options).ph_test()
    assert_allclose(found, expected, rtol=1e-6)
