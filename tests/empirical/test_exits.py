"""Sorting the times alone gives what sorting the rows gives. Weights of 1 ask for the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survglm as sg
from survglm._models.empirical import exits, gray, rank_sums, step_curves

pytestmark = pytest.mark.filterwarnings("ignore:Events at the moment of entry")

TIMES = st.sampled_from([0.0, -0.0, 5e-324, 1e-200, 0.3, 0.1 + 0.2, 1.0, 7.5, 1e250])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), TIMES, st.integers(0, 300)), min_size=1, max_size=6))
def test_sorting_loses_no_bit(rows):
    group, times, codes = map(np.array, zip(*rows, strict=True))
    found, carried = exits.sorted_together(times, codes, group)
    assert found.tolist() == [time for _, time, _ in sorted(rows)]
    assert sorted(zip(np.sort(group), found, carried, strict=True)) == sorted(rows)


@pytest.fixture(params=["distinct", "nearly tied", "whole", "thirds"])
def people(request, monkeypatch):
    monkeypatch.setattr(exits, "_BLOCK", 50)
    monkeypatch.setattr(step_curves, "_BLOCK", 7)
    monkeypatch.setattr(rank_sums, "_CACHED", 20)
    monkeypatch.setattr(gray, "_BLOCK", 16)
    rng = np.random.default_rng(1)
    time = rng.exponential(5, 300)
    if request.param != "distinct":
        time = time.round()
    if request.param in ("whole", "thirds"):
        time = np.minimum(time, 6) / (3 if request.param == "thirds" else 1)
        monkeypatch.setattr(exits, "_PROBE", 20)
        monkeypatch.delattr(exits.Exits, "of")
    if request.param == "nearly tied":
        time *= 1 + rng.integers(-3, 4, 300) * 3.1e-11
    arm, status = rng.integers(0, 3, (2, 300))
    return pd.DataFrame({"time": time, "status": status, "arm": arm, "one": 1})


@pytest.mark.parametrize("causes", [None, [1, 2]])
def test_curves_and_tests_agree_with_the_rows(people, causes):
    formula = "Surv(time, status) ~ arm" if causes else "Surv(time, status > 0) ~ arm"
    tables, tests = [], []
    for weights in (None, "one"):
        options = {"causes": causes, "freq_weights": weights}
        tables.append(sg.kaplan_meier(formula, people, **options).fit().table())
        tests.append(sg.logrank(formula, people, rho=1, **options).table)
    pd.testing.assert_frame_equal(*tables, rtol=1e-11)
    pd.testing.assert_frame_equal(*tests, rtol=1e-11)


def test_life_tables_agree_with_the_rows(people):
    formula = "Surv(time, status > 0) ~ arm"
    tables = [sg.life_table(formula, people, freq_weights=weights) for weights in (None, "one")]
    pd.testing.assert_frame_equal(*tables, rtol=1e-11)
