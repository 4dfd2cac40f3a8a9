"""Small inputs with answers worked on paper."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg

LATE = "Surv(entry, exit, event)"


def people(*rows):
    return pd.DataFrame(rows, columns=["entry", "exit", "event"])


def cells(table):
    return list(zip(table.interval.astype(str), table.d, table.exposure, strict=True))


@pytest.fixture(params=[sg.split, sg.exposure_table])
def make(request):
    return request.param


@pytest.mark.parametrize("cuts", [[5, 10], [0, 5, 10, np.inf], np.array([5, 10]), range(5, 11, 5)])
def test_late_entry(make, cuts, engine):
    table = make(LATE, people((3, 12, 1)), cuts=cuts, engine=engine)
    assert cells(table) == [("(0, 5]", 0, 2), ("(5, 10]", 0, 5), ("(10, inf)", 1, 2)]
    assert table.interval.cat.ordered
    assert table.interval_start.tolist() == [0, 5, 10]
    assert table.interval_stop.tolist() == [5, 10, np.inf]
    assert table.interval_mid.tolist() == [2.5, 7.5, 11]


def test_split_keeps_columns_and_gives_the_ends_of_each_piece():
    pieces = sg.split(LATE, people((3, 12, 1)).assign(note=[None]), cuts=[5, 10])
    assert pieces.interval_entry.tolist() == [3, 5, 10]
    assert pieces.interval_exit.tolist() == [5, 10, 12]
    assert pieces.exit.tolist() == [12] * 3
    assert pieces.note.isna().all()


def test_no_cuts_make_one_interval(make):
    assert cells(make(LATE, people((3, 12, 1)), cuts=[])) == [("(0, inf)", 1, 9)]


@pytest.mark.parametrize("exit", [0.1 + 0.2, np.float32(0.3)])
def test_rounding_error_makes_no_sliver(make, exit):
    table = make("Surv(t, e)", pd.DataFrame({"t": np.array([exit]), "e": [1]}), cuts=[0.3])
    assert cells(table) == [("(0, 0.3]", 1, pytest.approx(0.3, rel=1e-15))]


def test_entry_a_rounding_error_before_a_cut(make):
    table = make(LATE, people((0.3, 1, 1)), cuts=[0.1 + 0.2])
    assert cells(table) == [("(0.3, inf)", 1, pytest.approx(0.7))]


@pytest.mark.parametrize("unit", [1, 1e-10, 1e10])
def test_unit_of_time_leaves_rate_ratios_alone(unit):
    # Rates are 1/8 and 1/4 up to time 5, and 1/2 and 1 afterwards.
    data = pd.DataFrame({"t": np.array([3, 7, 4, 6]) * unit, "e": 1, "x": [0, 0, 1, 1]})
    data["start"] = np.array([0, 0, 2, 3]) * unit
    fit = sg.pwe("Surv(start, t, e) ~ C(interval) + x", data, cuts=[5 * unit]).fit()
    np.testing.assert_allclose(np.exp(fit.params), [1 / 8 / unit, 4, 2])


def test_event_at_zero_counts_with_a_warning():
    data = people((0, 0, 1), (0, 2, 1), (0, 3, 0))
    with pytest.warns(sg.DataWarning, match="moment of entry.*row 0"):
        assert cells(sg.exposure_table("Surv(exit, event)", data)) == [("(0, inf)", 2, 5)]
    with pytest.warns(sg.DataWarning, match="moment of entry"):
        fit = sg.pwe("Surv(exit, event) ~ 1", data).fit()
    assert np.exp(fit.params.iloc[0]) == pytest.approx(2 / 5)


@pytest.mark.parametrize(("closed", "label"), [("right", "(0, 5]"), ("left", "[5, inf)")])
def test_event_at_entry_is_in_the_interval_that_holds_the_entry(make, closed, label):
    with pytest.warns(sg.DataWarning, match="moment of entry"):
        assert cells(make(LATE, people((5, 5, 1)), cuts=[5], closed=closed)) == [(label, 1, 0)]


def test_censoring_at_entry_is_dropped_and_reported(make):
    with pytest.warns(sg.DataWarning, match="1 of 2 rows.*no follow-up"):
        assert cells(make(LATE, people((5, 5, 0), (0, 1, 1)))) == [("(0, inf)", 1, 1)]


def test_intervals_that_no_one_reaches_have_no_rows():
    with pytest.warns(sg.DataWarning, match="Every cut"):
        table = sg.exposure_table(LATE, people((0, 1, 1), (0, 2, 1)), cuts=[5, 10])
    assert cells(table) == [("(0, 5]", 2, 3)]


def test_left_closure_moves_an_event_at_a_cut_but_no_exposure(make):
    assert cells(make(LATE, people((0, 5, 1)), cuts=[5])) == [("(0, 5]", 1, 5)]
    left = {"cuts": [5], "closed": "left"}
    assert cells(make(LATE, people((0, 5, 1)), **left)) == [("[0, 5)", 0, 5), ("[5, inf)", 1, 0)]
    assert cells(make(LATE, people((0, 5, 0)), **left)) == [("[0, 5)", 0, 5)]


def test_window_end(make):
    table = make(LATE, people((0, 8, 1), (6, 9, 0)), window=(None, 5))
    assert cells(table) == [("(0, inf)", 0, 5)]
    account = table.attrs["account"]
    assert account["dropped"] == {"excluded by the window": 1}
    assert (account["trimmed_time"], account["trimmed_events"]) == (6, 1)


def test_window_start(make):
    table = make(LATE, people((38, 43, 1)), window=(40, None))
    assert cells(table) == [("(0, inf)", 1, 3)]
    assert table.attrs["account"]["trimmed_time"] == 2


def test_window_closed_right_holds_events_at_its_end(make):
    data = people((0, 2, 1), (0, 6, 1), (6, 7, 1))
    table = make(LATE, data, cuts=[2, 6], window=(2, 6))
    assert cells(table) == [("(2, 6]", 1, 4)]
    assert table.attrs["account"]["trimmed_events"] == 2


def test_window_closed_left_holds_events_at_its_start():
    data = people((0, 2, 1), (0, 2, 1), (0, 2, 0), (0, 6, 1), (6, 7, 1))
    with pytest.warns(sg.DataWarning, match="moment of entry: 2"):
        table = sg.exposure_table(LATE, data, cuts=[2, 6], window=(2, 6), closed="left")
    assert cells(table) == [("[2, 6)", 2, 4)]
    assert table.attrs["account"]["trimmed_events"] == 2


def test_frequency_weights(make):
    data = people((3, 7, 1), (0, 20, 1)).assign(n=[3, 0])
    table = make(LATE, data, cuts=[5], freq_weights="n")
    assert cells(table) == [("(0, 5]", 0, 6), ("(5, inf)", 3, 6)]
    assert table.attrs["account"]["people"] == 3
    assert table.attrs["account"]["dropped"] == {"zero weight": 1}


def test_weights_are_not_applied_twice():
    pieces = sg.split(LATE, people((3, 7, 1)).assign(n=3), freq_weights="n")
    with pytest.raises(sg.ArgumentError, match="count twice"):
        sg.pwe("d ~ 1", pieces, freq_weights="n")


def test_episodes_may_touch_or_leave_gaps():
    data = people((0.3, 1, 0), (0, 0.1 + 0.2, 0), (2, 3, 1), (0, 3, 0)).assign(who=list("aaab"))
    table = sg.exposure_table(LATE, data, id="who")
    assert cells(table) == [("(0, inf)", 1, pytest.approx(5))]
    assert table.attrs["account"]["people"] == 2


def test_overlapping_episodes_are_refused(make):
    data = people((0, 9, 0), (0, 3, 0), (2, 3, 1)).assign(who=list("aba"))
    with pytest.raises(sg.DataError, match=r"overlap.*rows 0 and 2 \(who 'a'\)"):
        make(LATE, data, id="who")
