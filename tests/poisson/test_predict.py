import numpy as np
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import cohort
from tests.inference.referee import CUTS, SURV, Z, fit, glm, pieces, ratio

BAND = ["estimate", "lower", "upper"]


def cumulative(reference, rows, lengths):
    steps = np.exp(rows @ reference.params.to_numpy()) * lengths
    slope = steps @ rows / steps.sum()
    return steps.sum() * np.exp(
        np.array([0, -Z, Z]) * np.sqrt(slope @ reference.cov_params() @ slope)
    )


@pytest.mark.parametrize(("given", "lengths"), [(None, [2, 3, 2]), (3, [0, 2, 2])])
@pytest.mark.parametrize("tabulate", [False, True])
def test_curves_and_their_intervals(given, lengths, tabulate):
    result = sg.pwe("d ~ C(interval) + x", pieces()).fit() if tabulate else fit("C(interval) + x")
    rows = np.array([[1, 0, 0, 0.5], [1, 1, 0, 0.5], [1, 0, 1, 0.5]])
    total = cumulative(glm("C(k) + x"), rows, lengths)
    expected = {
        "cumulative_hazard": total,
        "risk": 1 - np.exp(-total),
        "survival": np.exp(-total[[0, 2, 1]]),
        "hazard": ratio(glm("C(k) + x"), {"Intercept": 1, "C(k)[T.2]": 1, "x": 0.5}),
    }
    new = {"x": [0.5], "exposure": [9], "interval": ["(0, 2]"], "name": [None]}
    for which, values in expected.items():
        assert_allclose(result.predict(new, [7], which, given=given)[BAND], [values], rtol=1e-6)


def test_time_zero():
    assert_allclose(fit("C(interval)").predict(times=[0])[BAND], [[1, 1, 1]])


@pytest.mark.parametrize(("closed", "at_cut"), [("right", 1 / 5), ("left", 2 / 4)])
def test_hazard_at_a_cut(closed, at_cut):
    people = {"t": [1, 3, 5], "e": [1, 1, 1]}
    result = sg.pwe("Surv(t, e) ~ C(interval)", people, cuts=[2], closed=closed).fit()
    assert_allclose(result.predict(times=[0, 2, 3], which="hazard").estimate, [0.2, at_cut, 0.5])


def test_offset():
    with pytest.warns(sg.InferenceWarning, match="known multiplier"):
        result = sg.pwe("d ~ offset(log(r))", {"d": [2, 8], "exposure": 10, "r": [1, 4]}).fit()
    assert_allclose(result.predict({"r": [3]}, [2], "cumulative_hazard").estimate, [1.2])
    with pytest.warns(sg.InferenceWarning, match="taken as 0"):
        assert_allclose(result.predict({"other": [3]}, [2], "hazard").estimate, [0.2])


def test_spline_in_time(engine):
    result = fit("bs(interval_mid, df=2, degree=2)", engine=engine)
    rates = np.exp(glm("0 + C(k)").params.to_numpy())
    assert_allclose(
        result.predict(times=[7], which="cumulative_hazard").estimate, rates @ [2, 3, 2]
    )


@pytest.mark.parametrize("tabulate", [False, True])
def test_empty_intervals_get_no_rate(tabulate):
    people = {"t": [1, 2], "e": [1, 1]}
    with pytest.warns(sg.DataWarning, match="Every cut"):
        if tabulate:
            table = sg.exposure_table("Surv(t, e) ~ 1", people, cuts=[5, 10])
            model = sg.pwe("d ~ C(interval)", table)
        else:
            model = sg.pwe("Surv(t, e) ~ C(interval)", people, cuts=[5, 10])
    with pytest.warns(sg.EstimabilityWarning, match="does not determine"):
        curve = model.fit().predict(times=[1.5, 7, 12])
    assert_allclose(curve.estimate, [np.exp(-1), np.nan, np.nan])


def test_unseen_level():
    with pytest.raises(sg.DataError, match=r"'g'.*z"):
        fit("g").predict({"g": ["z"]}, [1])


def test_default_rows_are_the_observed_patterns():
    curve = fit("g").predict(times=[3, 1], which="cumulative_hazard")
    sums = cohort().groupby("g")[["event", "time"]].sum()
    assert list(curve.g) == list("aabbcc")
    assert_allclose(curve.estimate, np.outer(sums.event / sums.time, [3, 1]).ravel())


def test_table_without_intervals():
    result = sg.pwe("d ~ 1", {"d": [2, 20], "exposure": [10, 100]}).fit()
    assert_allclose(result.predict(times=[5]).estimate, [np.exp(-1)])
    assert result.null_deviance == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("groups", ["1", "b"])
def test_time_column_made_by_the_user(groups):
    table = sg.exposure_table(f"{SURV} ~ {groups}", cohort(), cuts=CUTS)
    table["late"] = table.interval_start >= 5
    sums = table.groupby("late")[["d", "exposure"]].sum()
    result = sg.pwe("d ~ late", table).fit()
    curve = result.predict(times=[7], which="cumulative_hazard")
    assert_allclose(curve.estimate, [(sums.d / sums.exposure) @ [5, 2]])
    with pytest.warns(sg.InferenceWarning, match="'late'"):
        result.predict({"late": [True]}, [7])


def test_leaving_the_span_of_a_published_table():
    table = {"interval": ["(10, 20]", "(20, 30]"], "d": [3, 4], "exposure": 50}
    result = sg.pwe("d ~ 1", table).fit()
    assert_allclose(result.predict(given=10).estimate, np.exp([-0.7, -1.4]))
    for arguments in ({"times": [25]}, {"times": [70], "given": 10}):
        with pytest.warns(sg.InferenceWarning, match="from 10 to 30"):
            result.predict(**arguments)


def test_default_times_of_an_open_ended_table():
    table = {"interval": ["(0, 5]", "(5, inf)"], "d": [3, 4], "exposure": 50}
    assert list(sg.pwe("d ~ C(interval_start)", table).fit().predict().time) == [5]
