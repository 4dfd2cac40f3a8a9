"""Smooths and random effects in a Cox model: against mgcv, against pwe, and by identities."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._models.cox import grouped

KNOWN = json.loads((Path(__file__).parents[1] / "r" / "cox_smooths.json").read_text())
DATA, NEW = pd.DataFrame(KNOWN["data"]), pd.DataFrame(KNOWN["new"])
SURV, LATE = "Surv(time, event) ~ ", "Surv(entry, time, event) ~ "
IN_TIME = "s(x, k=5) + s(interval_stop, by=b, k=5)"
pytestmark = pytest.mark.filterwarnings("ignore:.*k may be too", "ignore:.*shared_frailty")


def name(case):
    return case["formula"].split("~ ")[1]


def contrasts(fit, rows, reference):
    """Return log hazard ratios between rows, and their errors."""
    design = fit._fit.predictors[0].design
    gap = design.rows_for(rows, [])[0] - design.rows_for(reference, [])[0]
    return gap @ fit.params.to_numpy(), np.sqrt(np.diag(gap @ fit.cov_params().to_numpy() @ gap.T))


def agree(fit, case, rows, reference):
    assert fit.converged
    assert_allclose([fit.edf, fit.llf], [case["edf"], case["llf"]], atol=5e-3)
    ratio, error = contrasts(fit, rows, reference)
    assert_allclose(ratio, case["ratio"], atol=1e-3)
    assert_allclose(error, case["ratio_se"], rtol=2e-3)


@pytest.mark.parametrize("case", KNOWN["steady"], ids=name)
def test_against_mgcv(case):
    fit = sg.cox(case["formula"], DATA, "breslow").fit(sp=case["sp"] or None)
    agree(fit, case, NEW[1:], NEW[:1])
    curve = fit.predict(NEW, [6], se=True)
    assert_allclose(curve.estimate, case["survival"], atol=2e-4)
    assert_allclose(curve.se, case["survival_se"], rtol=2e-3)


@pytest.mark.parametrize("case", KNOWN["in_time"], ids=name)
def test_late_entry_and_effects_in_time_against_mgcv(case):
    fit = sg.cox(case["formula"], DATA, "breslow", engine="patsy").fit()
    agree(fit, case, *(NEW.iloc[[i] * 3].assign(interval_stop=[2, 6, 12]) for i in (1, 0)))


@pytest.mark.parametrize(
    ("terms", "sp"), [("s(x) + (1 | g)", [40, 3]), ("te(x, z, k=4) + s(v, by=b, k=4)", [5, 50, 9])]
)
def test_equals_pwe_with_a_cut_at_every_event(terms, sp):
    data = DATA.assign(time=np.minimum(DATA.time, 8), entry=np.minimum(DATA.entry, 7))
    cox = sg.cox(LATE + terms + " + offset(o)", data, "breslow").fit(sp=sp)
    pwe = sg.pwe(LATE + terms + " + offset(o) + C(interval)", data, cuts=range(1, 8)).fit(sp=sp)
    rows = NEW.assign(interval=pwe._fit.timeline.axis.frame["interval"][0])
    assert_allclose(*(contrasts(fit, rows[1:], rows[:1]) for fit in (cox, pwe)), rtol=1e-6)
    assert_allclose(cox.edf, pwe.edf - 8, rtol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
def test_the_ends_of_sp_are_unpenalised_fits(ties):
    model = sg.cox(LATE + "s(x, k=3) + b + strata(h)", DATA, ties)
    knots = f"knots={np.median(DATA.x.unique())}"
    for sp, terms in {0: f"ns(x, {knots})", 1e12: "x"}.items():
        fit, plain = model.fit(sp=sp), sg.cox(LATE + terms + " + b + strata(h)", DATA, ties).fit()
        assert_allclose([fit.llf, fit.edf], [plain.llf, len(plain.params)], atol=1e-5)
        assert_allclose(*(f.predict(NEW, [6]).iloc[:, -3:] for f in (fit, plain)), atol=1e-6)
    assert_allclose(
        fit.ph_test().statistic.sort_values(), plain.ph_test().statistic.sort_values(), 1e-4
    )


@pytest.mark.parametrize("terms", ["s(x) + (1 | g)", IN_TIME])
def test_repeats_and_the_scale_of_weights_change_nothing(terms):
    data = DATA.assign(n=DATA.h, w=1 + DATA.v)
    counted = sg.cox(LATE + terms, data, freq_weights="n").fit()
    repeated = sg.cox(LATE + terms, data.loc[data.index.repeat(data.n)]).fit()
    assert_allclose([counted.llf, counted.edf], [repeated.llf, repeated.edf], atol=2e-3)
    small, large = (
        sg.cox(LATE + terms, data.assign(w=data.w * scale), weights="w").fit() for scale in (1, 500)
    )
    curves = (fit.predict(NEW, [6], se=True)[["estimate", "se"]] for fit in (small, large))
    assert_allclose(*curves, rtol=1e-4)


def test_weighted_curves_agree_by_both_routes():
    """A term in time that is penalised away leaves the steady model, and its jackknife."""
    data = DATA.assign(w=1 + DATA.v)
    steady = sg.cox(LATE + "s(x, sp=30)", data, weights="w").fit()
    timed = sg.cox(LATE + "s(x, sp=30) + offset(0 * interval_stop)", data, weights="w").fit()
    curves = (fit.predict(NEW, [3, 9], se=True)[["estimate", "se"]] for fit in (steady, timed))
    assert_allclose(*curves, rtol=1e-6)


def test_only_what_is_unpenalised_can_be_infinite():
    data = DATA.assign(event=DATA.event * (DATA.g != "g01"), none=DATA.g == "g01")
    assert np.isfinite(sg.cox(SURV + "s(x) + (1 | g)", data).fit().params).all()
    with pytest.warns(sg.EstimabilityWarning, match="Infinite"):
        fit = sg.cox(SURV + "none + s(x, k=5) + (1 | g)", data).fit()
    assert fit.converged and fit.params.iloc[0] == -np.inf
    assert np.isfinite(fit.params[1:]).all()
    rest = data.assign(time=data.time.where(~data.none, 0.5))  # never at risk at an event
    limit = sg.cox(SURV + "s(x, k=5) + (1 | g)", rest).fit()
    assert_allclose([fit.llf, fit.edf - 1], [limit.llf, limit.edf], atol=2e-3)


def test_the_line_in_a_smooth_can_be_infinite_or_aliased():
    with pytest.warns(sg.EstimabilityWarning, match=r"Infinite.*s\(u.*\[1\]"):
        sg.cox(SURV + "s(u, k=4) + z", DATA.assign(u=DATA.time)).fit()
    with pytest.warns(sg.EstimabilityWarning, match="Aliased"):
        twice = sg.cox(SURV + "I(2 * x) + s(x)", DATA).fit()
    once = sg.cox(SURV + "s(x)", DATA).fit()
    assert_allclose([twice.llf, twice.edf], [once.llf, once.edf], atol=2e-3)


def test_what_is_constant_in_each_stratum_has_no_effect():
    data = DATA.assign(u=DATA.g.str[1:].astype(int))
    with pytest.warns(sg.EstimabilityWarning, match="the same throughout each risk set"):
        fit = sg.cox(SURV + "z + s(u, k=4) + strata(g)", data).fit()
    assert fit.params[1:].isna().all()
    for groups in (10, 40):
        with pytest.raises(sg.DataError, match="cannot be estimated"):
            sg.cox(SURV + "z + (1 | u) + strata(u)", data.assign(u=data.index % groups)).fit()


def test_time_alone_is_absorbed():
    for time in ("interval_stop", "interval_mid"):
        with pytest.warns(sg.InferenceWarning, match=rf"absorbs 's\({time}\)'"):
            fit = sg.cox(SURV + f"s({time}) + s(x)", DATA).fit()
        assert_allclose(fit.llf, sg.cox(SURV + "s(x)", DATA).fit().llf)
    with pytest.warns(sg.EstimabilityWarning, match="only their differences"):
        sg.cox(SURV + "f + s(interval_stop, by=f, k=4)", DATA).fit()


def test_intervals_of_one_event_time_are_those_times():
    data = DATA.assign(time=np.minimum(DATA.time, 12))
    exact = sg.cox(SURV + "s(interval_stop, by=v, k=5)", data).fit()
    stepped = sg.cox(SURV + "s(interval_start, by=v, k=5)", data, cuts=range(1, 12)).fit()
    assert_allclose([stepped.llf, stepped.edf], [exact.llf, exact.edf], atol=2e-3)
    assert "default grid" in str(sg.cox(SURV + "s(interval_mid, by=v)", DATA).fit().summary())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_groups_without_columns_give_the_same(ties, monkeypatch):
    data = DATA.assign(team=DATA.index % 60, family=DATA.index // 5, year=DATA.z + 2000)
    terms = "year + (1 | team) + s(x, k=4) + (0 + v | g) + strata(h) + offset(o) + cluster(family)"
    new = NEW.assign(team=[0, 1, 2], year=2000)
    monkeypatch.setattr(grouped, "_ENTRIES", 3000)

    def answers(many):
        monkeypatch.setattr(grouped, "_MANY", many)
        fit = sg.cox(LATE + terms, data, ties, freq_weights="h").fit(sp=[2, 10, 5])
        assert (fit._fit.solution.objective.sparse is None) == (many > 100)
        curves = fit.predict(new, [9, 3], given=1, se=True), fit.predict(new, [0.5, 7])
        found = [fit.params, fit.cov_params(), fit.llf, fit.ph_test(), fit.c_index().estimate]
        found += [curve.select_dtypes("number") for curve in curves]
        return found + [fit.residuals(kind) for kind in ("martingale", "dfbeta", "schoenfeld")]

    for sparse, dense in zip(answers(30), answers(1000), strict=True):
        assert_allclose(sparse, dense, rtol=1e-6, atol=1e-8)


def test_many_groups_need_no_row_of_them_for_each_person():
    rng = np.random.default_rng(1)
    group, effects = rng.integers(300, size=40_000), rng.normal(0, 0.5, 300)
    data = pd.DataFrame({"time": rng.exponential(np.exp(-effects[group])), "g": group})
    model = sg.cox("Surv(time, 1) ~ (1 | g)", data)
    tracemalloc.start()
    fit = model.fit(sp=4)
    fit.predict({"g": 0}, [1]), fit.c_index()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.corrcoef(fit.params, effects)[0, 1] > 0.97
    assert peak < 60e6  # people by groups would take 96 MB


@pytest.mark.parametrize("terms", ["s(x) + (1 | team)", "te(interval_stop, x, k=3)"])
def test_saving(terms, tmp_path):
    fit = sg.cox(SURV + terms, DATA.assign(team=DATA.index % 35)).fit()
    new = NEW.assign(team=3)
    fit.save(tmp_path / "whole.sg")
    fit.save(tmp_path / "bare.sg", remove_data=True)
    whole = sg.load(tmp_path / "whole.sg")
    bare = sg.load(tmp_path / "bare.sg")
    assert str(bare.summary().sections[-1]) == str(fit.summary().sections[-1])
    assert bare.baseline().equals(fit.baseline())
    for again in (whole, pickle.loads(pickle.dumps(fit))):
        assert again.predict(new, [6]).equals(fit.predict(new, [6]))
        assert str(again.summary()) == str(fit.summary())
    assert_allclose(whole.ph_test(), fit.ph_test(), rtol=1e-5)


def test_the_overall_test_is_the_one_against_no_terms():
    fit = sg.cox(SURV + "s(x)", DATA).fit()
    title, table = fit.summary().sections[-1]
    against = sg.anova(sg.cox(SURV + "1", DATA).fit(), fit).iloc[-1]
    assert "approximate" in title
    assert_allclose(
        table.iloc[0, :2].astype(float), against[["statistic", "ref_df"]].astype(float), atol=0.006
    )


@pytest.mark.parametrize("cluster", ["", " + cluster(family)"])
def test_the_score_test_does_not_depend_on_the_smoothness(cluster):
    model = sg.cox(SURV + "s(z, k=5)" + cluster, DATA.assign(family=DATA.index // 2))
    stiff, loose = (model.fit(sp=sp).summary().sections[-1][1] for sp in (1e4, 1))
    assert stiff.iloc[1].equals(loose.iloc[1]) and not stiff.iloc[0].equals(loose.iloc[0])
    assert 1 < float(stiff["df"].iloc[1]) < 4


def test_fine_gray_refuses_smooths():
    for term in ("s(x)", "(1 | g)", "pspline(x)"):
        with pytest.raises(sg.FormulaError, match=r"sg\.pwe or sg\.cox"):
            sg.fine_gray(SURV + term, DATA)
