"""Smooths in the piecewise-exponential model: references, routes, limits and methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg
from survglm._followup.split_counts import rows_per_cell, rows_per_person
from survglm._poisson.default_cuts import _cuts
from survglm.errors import ArgumentError, EstimabilityWarning, FormulaError, InferenceWarning
from tests.data import real

CUTS = list(range(1, 11))
SURFACE = "s(interval_mid, k=6) + s(x, k=6) + ti(interval_mid, x, k=4) + g"
SCALES = {"age": sg.Scale("age0", range(45, 80, 5)), "year": sg.Scale("year0", range(3, 24, 3))}


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(4), 600
    x, censored = rng.normal(size=n), rng.uniform(2, 12, n)
    onset = 7 * rng.weibull(1.8, n) * np.exp(-0.4 * np.sin(2 * x))
    time, event = np.minimum(onset, censored), 1 * (onset < censored)
    return pd.DataFrame(
        {
            "time": time,
            "event": event,
            "entry": time * rng.uniform(0, 0.6, n) * rng.integers(0, 2, n),
            "kind": event * rng.integers(1, 3, n),
            "x": x,
            "g": rng.choice(["a", "b", "c"], n),
            "dose": rng.integers(0, 4, n),
            "age0": rng.uniform(40, 70, n),
            "year0": rng.uniform(0, 15, n),
            "w": rng.integers(1, 4, n),
            "family": np.arange(n) // 3,
        }
    )


@pytest.fixture(scope="module")
def fit(people):
    return sg.pwe("Surv(time, event) ~ s(interval_mid) + s(x) + C(dose)", people, CUTS).fit()


def assert_same(one, other, tolerance=1e-4):
    assert list(one.params.index) == list(other.params.index)
    assert_allclose([one.llf, one.edf], [other.llf, other.edf], atol=20 * tolerance)
    assert_allclose(one.params, other.params, atol=10 * tolerance)
    assert_allclose(one.bse, other.bse, atol=10 * tolerance)


def cuts_of(result, scale="interval"):
    return result._fit.timeline.axes[scale].cuts


@pytest.mark.parametrize(
    ("terms", "edf", "llf", "logs", "errors"),
    [
        ("s(interval_mid) + s(age) + sex", 9.42, -8625.583, [-3.74655, -3.32254], [0.07023, 0.057]),
        (
            "te(interval_mid, age) + sex",
            12.961,
            -8617.933,
            [-3.75249, -3.31411],
            [0.08221, 0.05805],
        ),
        (
            "s(interval_mid) + s(interval_mid, by=karno)",
            4.555,
            -722.43,
            [-3.90294, -4.42336],
            [0.13706, 0.21532],
        ),
    ],
)
def test_real_data_as_in_mgcv(terms, edf, llf, logs, errors, engine):
    if "karno" in terms:
        data, cuts, response = real("survival/veteran"), range(20, 401, 20), "Surv(time, status)"
        person, times = {"karno": [40]}, [10, 190]
    else:
        data, cuts = real("survival/flchain").query("futime > 0"), range(1, 14)
        response, times = "Surv(futime/365.25, death)", [0.5, 9.5]
        person = {"age": [70], "sex": ["F"]}
    result = sg.pwe(f"{response} ~ {terms}", data, cuts, engine=engine).fit()
    assert_allclose([result.edf, result.llf], [edf, llf], atol=0.005)
    hazard = result.predict(person, times=times, which="hazard")
    assert_allclose(np.log(hazard.estimate), logs, atol=1e-4)
    assert_allclose(np.log(hazard.upper / hazard.estimate) / 1.959964, errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("response", "terms", "options"),
    [
        ("Surv(time, event)", SURFACE, {}),
        ("Surv(entry, time, event)", "te(interval_mid, x, k=4) + dose", {}),
        (
            "Surv(time, event)",
            "s(age_mid, k=5) + te(interval_mid, year_mid, k=4)",
            {"scales": SCALES},
        ),
        ("Surv(time, kind)", "cause + s(interval_mid, by=cause, k=5) + x", {"causes": [1, 2]}),
    ],
)
def test_people_and_chunks_fit_as_their_split_rows(people, tmp_path, response, terms, options):
    rows = sg.split(f"{response} ~ x + g + dose", people, CUTS, **options)
    for i in range(2):
        people.iloc[i::2].to_parquet(tmp_path / f"{i}.parquet")
    models = [sg.pwe(f"d ~ {terms}", rows)]
    models += [sg.pwe(f"{response} ~ {terms}", d, CUTS, **options) for d in (people, tmp_path)]
    assert_same(models[0].fit(), models[1].fit())
    sp = [3.0] * sum(len(smooth.penalties) for smooth in models[0]._design.smooths)
    for model in models[1:]:
        assert_same(models[0].fit(sp=sp), model.fit(sp=sp), 1e-7)


def test_dask_chooses_the_same_grid_and_fit(people):
    dd = pytest.importorskip("dask.dataframe")
    formula = "Surv(entry, time, event) ~ s(interval_mid) + g"
    whole, parts = (sg.pwe(formula, d).fit() for d in (people, dd.from_pandas(people, 3)))
    assert_allclose(cuts_of(whole), cuts_of(parts))
    assert_same(whole, parts)


def test_frequency_weights_are_repeated_rows(people):
    formula = f"Surv(time, event) ~ {SURFACE}"
    repeated = people.loc[people.index.repeat(people.w)]
    assert_same(sg.pwe(formula, people, freq_weights="w").fit(), sg.pwe(formula, repeated).fit())


def test_the_scale_of_sampling_weights_changes_nothing(people):
    formula = "Surv(time, event) ~ s(interval_mid) + s(x)"
    one, other = (
        sg.pwe(formula, people.assign(w=people.w * scale), weights="w").fit() for scale in (1, 500)
    )
    assert_allclose(
        [one.edf, *one.params, *one.bse], [other.edf, *other.params, *other.bse], atol=1e-3
    )


def test_episodes_change_only_the_centring(people):
    half = people.time / 2
    episodes = pd.concat([people.assign(entry=0, time=half, event=0), people.assign(entry=half)])
    terms = "s(interval_mid) + s(x)"
    whole = sg.pwe(f"Surv(time, event) ~ {terms}", people).fit()
    split = sg.pwe(f"Surv(entry, time, event) ~ {terms}", episodes).fit()
    assert_allclose([split.llf, split.edf], [whole.llf, whole.edf], atol=2e-3)


def test_split_rows_are_counted(people):
    options = {"scales": SCALES, "freq_weights": "w"}
    follow = sg.pwe("Surv(entry, time, event) ~ 1", people, CUTS, **options)._observations
    pieces = follow.across_scales().cut(follow.axis)
    assert_allclose(rows_per_person(follow), np.bincount(pieces.row) * people.w)
    counts = np.zeros((11, 8))
    np.add.at(counts, (pieces.codes["interval"], pieces.codes["age"]), follow.weights[pieces.row])
    assert_allclose(rows_per_cell(follow, ["interval", "age"]), counts)
    assert_allclose(rows_per_cell(follow, ["age"]), counts.sum(axis=0))


def test_table_has_effective_residual_df(people):
    table = sg.exposure_table("Surv(time, event) ~ 1", people, [], scales=SCALES)
    terms = "s(age_mid, k=5) + s(year_mid, k=5)"
    result = sg.pwe(f"d ~ {terms}", table).fit(sp=[1, 1])
    assert 3 < result.edf < 9
    assert result.df_resid == pytest.approx(len(table) - result.edf)
    assert result.deviance == pytest.approx((result.residuals().deviance ** 2).sum())
    direct = sg.pwe(f"Surv(time, event) ~ {terms}", people, scales=SCALES).fit(sp=[1, 1])
    assert_allclose([direct.llf, direct.edf], [result.llf, result.edf])


def test_stretches_without_events_are_finite(people):
    early = people.assign(event=people.event * (people.time < 6))
    model = sg.pwe("Surv(time, event) ~ s(interval_mid, k=11)", early, CUTS)
    assert np.isfinite(model.fit().bse).all()
    with pytest.warns(EstimabilityWarning, match="Infinite"):
        unpenalised = model.fit(sp=0)
    with pytest.warns(EstimabilityWarning, match="Infinite"):
        steps = sg.pwe("Surv(time, event) ~ C(interval)", early, CUTS).fit()
    assert unpenalised.llf == pytest.approx(steps.llf)


@pytest.mark.parametrize("smooth", ["s(interval_mid, by=g, k=5)", "interval_mid + s(x, by=g, k=5)"])
def test_group_without_events_is_as_if_left_out(people, smooth):
    data = people.assign(event=people.event * (people.g != "c"))
    formula = f"Surv(time, event) ~ g + dose + {smooth}"
    with pytest.warns(EstimabilityWarning, match="no event where g = c"):
        result = sg.pwe(formula, data, CUTS).fit()
    rest = sg.pwe(formula, data[data.g != "c"], CUTS).fit()
    assert result.converged
    assert_allclose(result.params["dose"], rest.params["dose"], atol=2e-3)  # the knots differ


def test_age_period_and_cohort_share_a_line(people):
    terms = ["s(age_mid, k=5)", "s(year_mid, k=5)", "s(I(year_mid - age_mid), k=5)"]
    fits = []
    for order in (terms, terms[::-1]):
        with pytest.warns(EstimabilityWarning, match="do not determine the linear trend"):
            fits += [
                sg.pwe(f"Surv(time, event) ~ {' + '.join(order)}", people, scales=SCALES).fit()
            ]
    assert fits[0].params.isna().sum() == 1
    one, other = (f.predict({"age0": [50], "year0": [5]}, times=[4, 8]) for f in fits)
    assert_allclose(one, other, atol=1e-4)


def test_default_grid_is_fine_and_is_reported(people):
    formula = "Surv(time, event) ~ s(interval_mid) + dose"
    result = sg.pwe(formula, people).fit()
    assert f"default grid of {len(cuts_of(result)) + 1} intervals" in " ".join(result._fit.notes)
    finer = sg.pwe(formula, people, np.arange(0.05, 12, 0.05)).fit()
    one, other = (f.predict({"dose": [1]}, times=[2, 5, 8]).estimate for f in (result, finer))
    assert_allclose(one, other, atol=0.005)
    assert pickle.loads(pickle.dumps(result)).model._call.arguments["cuts"] == list(cuts_of(result))


def test_default_grid_follows_ties_late_entry_and_dates(people):
    formula = "Surv(entry, time, event) ~ s(interval_mid)"
    tied = people.assign(entry=0, time=np.ceil(people.time))
    assert_allclose(cuts_of(sg.pwe(formula, tied).fit()), np.arange(1, 12))
    late = people.assign(entry=50, time=people.time + 50)
    assert cuts_of(sg.pwe(formula, late).fit())[0] == 50
    with pytest.warns(InferenceWarning, match="no one enters before 50"):
        sg.pwe(formula, late, range(51, 62))
    start = pd.Timestamp("2000-01-01")
    dated = people.assign(entry=start, time=start + pd.to_timedelta(people.time * 365.25, "D"))
    numbers = sg.pwe(formula, people.assign(entry=0)).fit()
    assert sg.pwe(formula, dated).fit().edf == pytest.approx(numbers.edf, abs=0.2)


def test_only_a_smoothed_scale_goes_without_cuts(people):
    scales = {"age": sg.Scale("age0")}
    result = sg.pwe("Surv(time, event) ~ s(age_mid)", people, scales=scales).fit()
    assert len(cuts_of(result, "age")) >= 19 and not len(cuts_of(result))
    with pytest.raises(ArgumentError, match="scale 'age' needs cuts"):
        sg.pwe("Surv(time, event) ~ C(age) + s(x)", people, scales=scales)
    with pytest.raises(ArgumentError, match="give cuts"):
        sg.pwe("Surv(time, event) ~ interval_mid + s(x)", people)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 20_000), min_size=1, max_size=80))
def test_untied_events_leave_no_wide_interval(times):
    times = np.array(sorted(times), dtype=float)
    widths = np.diff([0, *_cuts(times, np.ones(len(times)), 0, 20_000, 40), 20_000])
    assert 0 < widths.min() <= widths.max() <= 2001


def test_term_tests_with_a_straight_smooth_are_those_of_the_line(people):
    line, smooth = (
        sg.pwe(f"Surv(time, event) ~ {time} + C(dose) + x", people, CUTS).fit(sp=sp)
        for time, sp in (("interval_mid", None), ("s(interval_mid)", 1e12))
    )
    assert_allclose(smooth.trend_test("dose"), line.trend_test("dose"), atol=1e-4)
    for time in ("interval", "linear", "log"):
        assert_allclose(smooth.ph_test(time), line.ph_test(time), atol=1e-4)


def test_ph_test_leaves_smooths_to_smooths(people, fit):
    with pytest.warns(InferenceWarning, match=r"add ti\(interval_mid, x\)"):
        assert list(fit.ph_test("linear").index) == ["C(dose)", "<all>"]
    varying = sg.pwe("Surv(time, event) ~ g + s(interval_mid, by=g, k=4)", people, CUTS).fit()
    assert varying.ph_test().df.tolist() == [0, 0]


def test_work_without_a_penalty_is_refused(people, fit):
    for work in (fit.to_glm, fit.u_terms, lambda: fit.model.fit(method="ipf")):
        with pytest.raises(ArgumentError, match=r"cannot take the penalised s\(interval_mid\)"):
            work()
    with pytest.raises(FormulaError, match="penalised term"):
        sg.cure("Surv(time, event) ~ s(interval_mid)", people, baseline="piecewise", cuts=CUTS)
    fixed = sg.pwe("Surv(time, event) ~ s(x, k=4, fx=TRUE)", people).fit()
    assert_allclose(fixed.to_glm().params, fixed.params, atol=1e-7)
    with pytest.raises(ArgumentError, match="needs factors"):
        fixed.model.fit(method="ipf")
    with pytest.raises(ArgumentError, match="fitted as a random effect"):
        sg.pwe("Surv(time, event) ~ (1 | dose)", people).fit().trend_test("dose")


def test_work_on_the_rows(people, fit):
    assert fit.residuals("martingale").sum() == pytest.approx(0, abs=1e-6)
    draws = sg.one_per_family(fit, "family", nrep=3, seed=1)
    assert list(draws.used) == [3] * 4
    assert sg.simulate.from_fit(fit, 1).event.mean() == pytest.approx(people.event.mean(), abs=0.06)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_predict_alike(people, fit, tmp_path, remove_data):
    fit.save(tmp_path / "fit", remove_data=remove_data)
    loaded, new = sg.load(tmp_path / "fit"), people.head(2)
    pd.testing.assert_frame_equal(loaded.predict(new, times=[3]), fit.predict(new, times=[3]))
    assert str(loaded.summary()) == str(fit.summary())
    if not remove_data:
        assert_allclose(loaded.trend_test("dose"), fit.trend_test("dose"))
