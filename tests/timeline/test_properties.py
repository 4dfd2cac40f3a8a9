"""Tables against a loop over people and intervals."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import survglm as sg

FORMULA = "Surv(entry, exit, event) ~ g"
pytestmark = pytest.mark.filterwarnings("ignore:Events at the moment of entry", "ignore:Every cut")

rows = st.tuples(
    st.integers(0, 8), st.integers(1, 8), st.booleans(), st.sampled_from("ab"), st.integers(1, 3)
)
cut_lists = st.sets(st.integers(1, 14), max_size=6).map(sorted)
closures = st.sampled_from(["right", "left"])


def frame(drawn):
    data = pd.DataFrame(drawn, columns=["entry", "time", "event", "g", "w"])
    return data.assign(exit=data.entry + data.time)


def by_loop(data, cuts, closed, window=(0, np.inf)):
    cells = defaultdict(lambda: [0, 0])
    for person in data.itertuples():
        for k, (low, high) in enumerate(itertools.pairwise([0, *cuts, np.inf])):
            low, high = max(low, window[0]), min(high, window[1])
            time = max(0, min(high, person.exit) - max(low, person.entry))
            inside = low < person.exit <= high if closed == "right" else low <= person.exit < high
            event = bool(person.event and inside)
            if time or event:
                cells[person.g, k][0] += person.w * event
                cells[person.g, k][1] += person.w * time
    return dict(cells)


def assert_cells(table, expected, unit=1):
    sums = table.groupby([table.g, table.interval.cat.codes])[["d", "exposure"]].sum()
    assert sums.index.tolist() == sorted(expected)
    events, exposure = np.array([expected[key] for key in sums.index]).T
    np.testing.assert_array_equal(sums.d, events)
    np.testing.assert_allclose(sums.exposure, exposure * unit, rtol=1e-10)


@given(st.lists(rows, min_size=1, max_size=12), cut_lists, closures, st.sampled_from([1, 0.1]))
def test_tables_equal_the_loop_and_conserve_totals(drawn, cuts, closed, unit):
    data = frame(drawn)
    scaled = data.assign(entry=data.entry * unit, exit=data.entry * unit + data.time * unit)
    for make in (sg.split, sg.exposure_table):
        table = make(FORMULA, scaled, [c * unit for c in cuts], closed=closed, freq_weights="w")
        assert_cells(table, by_loop(data, cuts, closed), unit)
        assert table.d.sum() == data.w @ data.event
        assert table.exposure.sum() == pytest.approx(data.w @ data.time * unit)


@given(
    st.lists(rows, min_size=4, max_size=12),
    cut_lists,
    closures,
    st.sets(st.integers(0, 12), min_size=2, max_size=2).map(sorted),
)
def test_windows_equal_the_loop_and_account_for_the_rest(drawn, cuts, closed, window):
    data = frame(drawn)
    expected = by_loop(data, cuts, closed, window)
    assume(expected)
    for make in (sg.split, sg.exposure_table):
        table = make(FORMULA, data, cuts, closed=closed, window=window, freq_weights="w")
        assert_cells(table, expected)
        account = table.attrs["account"]
        assert table.d.sum() + account["trimmed_events"] == data.w @ data.event
        assert table.exposure.sum() + account["trimmed_time"] == data.w @ data.time


@pytest.mark.parametrize("closed", ["right", "left"])
@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("cuts", [[1, 2, 3, 17, 18, 39], [20, 21], [3, 4, 10**6]])
def test_many_people_equal_the_loop(closed, late, cuts):
    rng = np.random.default_rng(1)
    n = 72_000
    columns = [rng.integers(0, 20, n) * late, rng.integers(1, 25, n), rng.integers(0, 2, n)]
    data = frame(dict(zip(["entry", "time", "event"], columns, strict=True)))
    data = data.assign(g=np.where(np.arange(n) < 70_000, rng.integers(1, 3, n), 0), w=1)
    distinct = data.groupby(["entry", "exit", "event", "g"], as_index=False).w.sum()
    expected = by_loop(distinct, cuts, closed)
    scaled = data.assign(entry=data.entry * 0.1, exit=data.entry * 0.1 + data.time * 0.1)
    for make in (sg.split, sg.exposure_table):
        assert_cells(make(FORMULA, scaled, [c / 10 for c in cuts], closed=closed), expected, 0.1)
