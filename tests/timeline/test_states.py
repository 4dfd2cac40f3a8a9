"""Multi-state data: reading, tables and piecewise fits."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg
from survglm._report import fit_of
from tests.data import real

R = json.loads((Path(__file__).parents[1] / "r" / "transitions.json").read_text())
SURV, BY = "Surv(start, stop, to)", {"state": "from", "id": "id"}
CUTS = [12, 24, 60, 120, 240]
STAY = {"stay": sg.Scale("-start", [6])}


@pytest.fixture(scope="module")
def stays():
    m = real("survival/mgus2")
    onset = m.ptime - 0.5 * ((m.pstat == 1) & (m.ptime == m.futime))
    end = np.where(m.death == 1, "dead", "censored")
    well = m.assign(start=0.0, stop=onset, to=np.where(m.pstat == 1, "ill", end))
    ill = m.assign(start=onset, stop=m.futime, to=end)[m.pstat == 1]
    both = pd.concat([well.assign(**{"from": "well"}), ill.assign(**{"from": "ill"})])
    return both.reset_index(drop=True)[["id", "from", "start", "stop", "to", "sex", "age", "ptime"]]


def few():
    """Ann recovers and falls ill again, Bo's one stay is in two rows, and Cy enters ill."""
    rows = [
        ("ann", "well", 0, 2, "ill"),
        ("ann", "ill", 2, 5, "well"),
        ("ann", "well", 5, 6, "ill"),
        ("ann", "ill", 6, 10, "dead"),
        ("bo", "well", 0, 3, "well"),
        ("bo", "well", 3, 8, "censored"),
        ("cy", "ill", 1, 4, 0),
    ]
    return pd.DataFrame(rows, columns=["id", "from", "start", "stop", "to"]).astype(
        {"start": float, "stop": float}
    )


def table_of(data, right="1", **options):
    return sg.exposure_table(f"{SURV} ~ {right}", data, **BY, **options)


def states_of(result):
    return fit_of(result).timeline.states


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@given(st.permutations(range(7)))
def test_a_table_worked_by_hand_in_any_order_of_rows(order):
    table = table_of(few().iloc[order])
    assert table[["transition", "d", "exposure"]].values.tolist() == [
        ["well -> ill", 2, 11],
        ["ill -> well", 1, 10],
        ["ill -> dead", 1, 10],
    ]
    assert table.attrs["account"]["transitions"] == {
        "well": {"well": 0, "ill": 2, "dead": 0, "(censored)": 1},
        "ill": {"well": 1, "ill": 0, "dead": 1, "(censored)": 1},
    }


def test_time_in_a_state_runs_on_through_its_rows_and_a_window():
    scales = {"stay": sg.Scale("-start", [4])}
    assert table_of(few()[:6], scales=scales).exposure.tolist() == [7, 4, 7, 7]
    trimmed = table_of(few()[:6], scales=scales, window=(3.5, None))
    assert trimmed.exposure.tolist() == [1.5, 4, 5.5, 5.5]


def test_dates_give_the_same_table():
    day = pd.Timestamp("2000-01-01")
    dated = few().assign(**{c: day + pd.to_timedelta(few()[c], "D") for c in ("start", "stop")})
    table = table_of(dated[:6], scales={"stay": sg.Scale("start", [4])}, year_length=1)
    assert_allclose(table.exposure, [7, 4, 7, 7])
    assert table.attrs["states"]["durations"] == ["stay"]


def test_two_clocks_and_the_counts_agree_with_r(stays, engine):
    formula = f"{SURV} ~ C(transition) + sex + C(interval) + C(stay) + C(transition):sex"
    fit = sg.pwe(formula, stays, CUTS, scales=STAY, engine=engine, **BY).fit()
    assert_allclose(fit.params, R["coef"], atol=1e-7)
    assert_allclose(fit.bse, R["se"], atol=1e-6)
    assert fit.transitions[["ill", "dead", "(censored)"]].values.tolist() == R["transitions"]
    assert "ill -> dead" in str(fit.summary())


def test_smooths_by_transition_agree_with_mgcv(stays):
    formula = f'{SURV} ~ C(transition) + C(interval) + s(age, by=transition, bs="cr", k=5)'
    fit = sg.pwe(formula, stays, CUTS, **BY).fit(sp=[10, 20, 30])
    assert_allclose(fit.params.iloc[:8], R["smooth"], atol=1e-5)


@pytest.mark.parametrize("covariate", ["sex", "age", "I(age + id / 1000)"])
def test_people_tables_and_split_rows_give_one_fit(stays, covariate):
    right = f"C(transition)*({covariate} + I(interval_start >= 24))"
    fit = sg.pwe(f"{SURV} ~ {right}", stays, CUTS, **BY).fit()
    pieces = sg.split(SURV, stays, CUTS, **BY)
    tables = [pieces]
    if covariate == "sex":
        table = table_of(stays, "sex + age", cuts=CUTS)
        tables += [table, sg.exposure_table("d ~ sex", through_csv(table)[::-1])]
    for table in tables:
        other = sg.pwe(f"d ~ {right}", table).fit()
        pd.testing.assert_series_equal(other.params, fit.params, atol=1e-7)
        assert states_of(other).labels == states_of(fit).labels
        assert fit_of(other).account.person_time == pytest.approx(132_582)
    assert sg.rates(tables[-1]).d.tolist() == [115, 860, 103]


def test_competing_causes_are_the_case_of_one_state(stays):
    first = stays[stays["from"] == "well"]
    causes = sg.pwe(f"{SURV} ~ C(cause)*age", first, causes=["dead", "ill"]).fit()
    states = sg.pwe(f"{SURV} ~ C(transition)*age", first, **BY).fit()
    assert_allclose(states.params, causes.params)
    assert states.llf == pytest.approx(causes.llf)


def test_weights_repeat_people_and_errors_cluster_by_person(stays):
    data, formula = stays.assign(w=1 + stays.id % 2), f"{SURV} ~ C(transition)*age"
    twice = pd.concat([data, data[data.w == 2].assign(id=lambda d: -d.id)])
    weighted = sg.pwe(formula, data, freq_weights="w", **BY).fit()
    repeated = sg.pwe(formula, twice, **BY).fit()
    assert_allclose(weighted.bse, repeated.bse)
    pd.testing.assert_frame_equal(weighted.transitions, repeated.transitions)
    sampled = sg.pwe(formula, data, weights="w", **BY).fit()
    rows = sg.pwe("d ~ C(transition)*age", sg.split(SURV, data, **BY), weights="w")
    assert_allclose(sampled.bse, rows.fit(cov_type="cluster", groups="id").bse, rtol=1e-6)


def test_what_depends_on_the_path_is_recorded(stays, tmp_path):
    data = stays.assign(onset_age=np.log(stays.age + stays.start / 12))
    scales = {**STAY, "old": sg.Scale("age * 12", [900])}
    right = "C(transition) + C(stay) + C(old) + age + onset_age + start + ptime"
    fit = sg.pwe(f"{SURV} ~ {right}", data, scales=scales, **BY).fit()
    fit.save(tmp_path / "fit")
    loaded = sg.load(tmp_path / "fit")
    asked = ["stay_mid", "old", "age", "onset_age", "start", "ptime"]
    assert states_of(loaded).not_markov(asked) == ["stay_mid", "onset_age", "start", "ptime"]
    assert states_of(loaded).transitions == states_of(fit).transitions
    assert loaded.transitions.equals(fit.transitions)

    table = table_of(data.assign(late=data.start > 60), "sex + late", cuts=CUTS, scales=scales)
    for kept in (table, through_csv(table)):
        states = states_of(sg.pwe("d ~ C(transition)", kept).fit())
        assert states.not_markov(["sex", "late", "stay", "old"]) == ["late", "stay"]


@pytest.mark.parametrize(
    ("row", "change", "message"),
    [
        (2, {"start": 5.5}, "gap.*id 'ann' .*starts at 5.5.*ends at 5"),
        (2, {"start": 4.5}, "overlap.*id 'ann'"),
        (5, {"from": "ill"}, "does not follow.*id 'bo'"),
        (1, {"to": "censored"}, "does not follow.*id 'ann'"),
        (3, {"stop": 6}, "no length.*id 'ann'"),
        (6, {"from": None}, "'from' is missing: id 'cy'"),
        (6, {"to": None}, "'to' is missing: id 'cy'"),
        (6, {"to": " "}, "'to' is missing: id 'cy'"),
        (6, {"id": None}, "id column"),
    ],
)
def test_broken_paths_name_the_person(row, change, message):
    data = few()
    for name, value in change.items():
        data.loc[row, name] = value
    for rows in (data, data[::-1]):
        with pytest.raises(sg.DataError, match=message):
            table_of(rows)


@pytest.mark.parametrize("column", ["x", "stop"])
def test_a_dropped_row_is_reported_and_is_no_gap(column):
    data = few().assign(x=1.0)
    data.loc[1, column] = np.nan
    with pytest.warns(sg.DataWarning, match="Part of some people's paths.*'ann'"):
        fit = sg.pwe(f"{SURV} ~ 0 + C(transition):x", data, **BY).fit()
    assert_allclose(np.exp(fit.params), [2 / 11, 1 / 7])


def test_a_duration_worked_out_in_split_rows_is_history_but_a_measurement_is_not(stays):
    middle = (stays.start + stays.stop) / 2
    halves = [stays.assign(stop=middle, to=0, spent=0.0), stays.assign(start=middle)]
    data = pd.concat([halves[0], halves[1].assign(spent=middle - stays.start)], ignore_index=True)
    data["pressure"] = np.random.default_rng(0).normal(size=len(data))
    data["entered"] = data.start - data.spent
    table = sg.split(SURV, data, scales={"stay": sg.Scale("-entered", [6])}, **BY)
    assert table.attrs["states"]["durations"] == ["stay"]
    history = set(table.attrs["states"]["history"])
    assert history & {"spent", "entered", "pressure", "sex"} == {"spent", "entered"}
    same = sg.split(SURV, data, scales=STAY, **BY)
    assert_allclose(same.exposure, table.exposure)


def test_an_unknown_time_of_entering_a_state_warns_and_a_wrong_sign_is_refused():
    with pytest.warns(sg.DataWarning, match="first seen in a later state.*'cy'"):
        table_of(few(), scales=STAY)
    known = few().assign(entered=[0, 2, 5, 6, 0, 0, 0.5])
    table = table_of(known, scales={"stay": sg.Scale("-entered", [3])})
    assert table.attrs["states"]["durations"] == ["stay"]
    assert table.exposure.tolist() == [6, 5, 8.5, 1.5, 8.5, 1.5]
    with pytest.raises(sg.ArgumentError, match="'-start'"):
        table_of(few(), scales={"stay": sg.Scale("start", [3])})


def test_alive_is_censoring_only_if_nothing_else_is():
    data = few().iloc[[0, 1, 4]].assign(to=["ill", "dead", "alive"])
    with pytest.warns(sg.DataWarning, match="'alive' is read as no transition"):
        assert len(table_of(data)) == 2
    assert "well -> alive" in set(table_of(pd.concat([data, few()[6:]])).transition)


def test_numbered_states():
    def numbered(data, codes):
        return data.assign(**{c: [codes[v] for v in data[c]] for c in ("from", "to")})

    codes = {"well": 1, "ill": 2.0, "dead": "3", "censored": "censored", 0: 0}
    assert table_of(numbered(few(), codes)).transition.tolist() == ["1 -> 2", "2 -> 1", "2 -> 3"]
    from_zero = numbered(few(), {"well": 0, "ill": 1, "dead": 2, "censored": 0, 0: 0})
    with pytest.raises(sg.DataError, match="could mean a return"):
        table_of(from_zero)
    with pytest.warns(sg.DataWarning, match="read as no transition.*'cy'"):
        assert table_of(from_zero.iloc[2:]).d.tolist() == [1, 1]


def test_a_categorical_sets_the_order_and_alive_can_be_a_state():
    data = few().replace("well", "alive")
    assert table_of(data).transition.tolist() == ["alive -> ill", "ill -> alive", "ill -> dead"]
    data["from"] = pd.Categorical(data["from"], ["dead", "ill", "unused", "alive"])
    assert table_of(data).transition.tolist() == ["ill -> dead", "ill -> alive", "alive -> ill"]


def test_r_censoring_level_under_another_name_warns():
    data = few().drop(4).assign(start=[0, 2, 5, 6, 0, 1]).replace({"to": ["censored", 0]}, "lost")
    data["to"] = pd.Categorical(data["to"], ["lost", "well", "ill", "dead"])
    with pytest.warns(sg.DataWarning, match="R would take it for censoring"):
        table_of(data)


def test_columns_may_have_the_names_of_the_added_ones():
    data = few().rename(columns={"from": "from_state", "to": "to_state"})
    options, surv = {"state": "from_state", "id": "id"}, "Surv(start, stop, to_state)"
    fit = sg.pwe(f"{surv} ~ 0 + C(from_state)", data, **options).fit()
    assert_allclose(np.exp(fit.params), [2 / 11, 2 / 20])
    assert sg.split(surv, data, **options).columns.is_unique


def test_time_in_a_state_that_no_one_leaves_is_not_lost_silently():
    with pytest.warns(sg.DataWarning, match="No one is seen to leave 'ill'"):
        table_of(few().iloc[[0, 6]])


def test_mistaken_calls_say_what_to_write(tmp_path):
    data, formula = few(), f"{SURV} ~ C(transition)"
    data.to_csv(tmp_path / "stays.csv", index=False)
    for call, message in [
        (lambda: sg.pwe(formula, data, state="from"), "id="),
        (lambda: sg.pwe(formula, data, causes=["dead"], **BY), "not both"),
        (lambda: sg.pwe(formula, data, istate="from"), "called state="),
        (lambda: sg.pwe(f"{SURV} ~ C(to)", data, **BY), "to_state"),
        (lambda: sg.pwe('Surv(start, stop, to == "dead") ~ 1', data, **BY), "True/False"),
        (lambda: sg.pwe("Surv(stop, factor(to)) ~ 1", data[:6]), "causes=.*state="),
        (lambda: sg.pwe(formula, tmp_path / "stays.csv", **BY), "into memory"),
        (lambda: sg.simulate.from_fit(sg.pwe(formula, data, **BY).fit()), "multi-state"),
    ]:
        with pytest.raises(sg.SurvglmError, match=message):
            call()
    with pytest.warns(sg.InferenceWarning, match="does not use 'transition'"):
        sg.pwe(f"{SURV} ~ 1", data, **BY)
