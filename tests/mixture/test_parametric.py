"""Parametric models, time ratios and covariates on the shape."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import survglm as sg
from survglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
)
from tests.data import real
from tests.mixture.onsets import episodes, people, slopes

SURVREG = json.loads((Path(__file__).parents[1] / "r" / "parametric.json").read_text())
FORMULA = "Surv(time, status) ~ trt + karno + age"


@pytest.fixture(scope="module")
def veteran():
    return real("survival/veteran").assign(w=1 + np.arange(1, 138) % 3 / 2)


@pytest.mark.parametrize(("dist", "case"), [(d, case) for d in SURVREG for case in SURVREG[d]])
def test_survreg(veteran, dist, case):
    options = {"plain": {}, "weighted": {"weights": "w"}, "strata": {"shape": "~ celltype"}}[case]
    fit, known = sg.parametric(FORMULA, veteran, dist, **options).fit(), SURVREG[dist][case]
    assert_allclose(fit.llf, known["llf"], atol=1e-6)
    coef, se = fit.params[1:4], fit.bse[1:4]
    if dist not in ("gaussian", "logistic"):
        logs = np.log(fit.time_ratios())
        coef, se = logs.estimate, (logs.upper - logs.estimate) / 1.959964
    assert_allclose((coef - known["coef"][1:]) / se, 0, atol=1e-4)
    assert_allclose(se, known["se"][1:4], rtol=1e-4)


def test_the_summary_gives_survregs_table(veteran):
    table = sg.parametric(FORMULA, veteran).fit().summary().tables[-1].astype(float)
    known = SURVREG["weibull"]["plain"]
    assert_allclose(table["coef"], [*known["coef"], np.log(known["scale"][0])], atol=1e-4)
    assert_allclose(table["std err"], known["se"], atol=1e-4)


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "gamma", "gengamma", "spline"])
def test_scores_with_a_shape_and_episodes(baseline):
    d = episodes(people(60)).assign(z=lambda d: d.z + 20)
    model = sg.cure("Surv(entry, age, ill) ~ b + z", d, baseline=baseline, shape="~ b + z", id="id")
    point = model._likelihood.starts()[0] + 1e-3
    assert_allclose(model.score_obs(point), slopes(model.loglikeobs, point, 1e-7), 1e-5, 1e-6)
    assert_allclose(model.score(point), model.score_obs(point).sum(axis=0))


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "gamma"])
def test_a_shape_by_group_is_a_fit_by_group(baseline):
    d = people()
    whole = sg.parametric("Surv(entry, age, ill) ~ b", d, baseline, "~ b").fit()
    parts = [
        sg.parametric("Surv(entry, age, ill) ~ 1", d[d.b == b], baseline).fit() for b in (0, 1)
    ]
    assert_allclose(whole.llf, parts[0].llf + parts[1].llf, atol=1e-6)
    curve = parts[1].predict(times=[3, 9], given=1)
    assert_allclose(whole.predict({"b": [1]}, [3, 9], given=1)[curve.columns], curve, rtol=1e-4)


def test_special_cases_are_nested(veteran):
    def fit(baseline, **options):
        return sg.parametric(FORMULA, veteran, baseline, **options).fit()

    model = sg.parametric(FORMULA, veteran, "generalized-gamma")
    general, weibull, lognormal, gamma = model.fit(), fit("weibull"), fit("lognormal"), fit("gamma")
    assert_allclose(model.fit(fixed={"Q": 1}).llf, weibull.llf)
    assert_allclose(model.fit(fixed={"Q": 0}).llf, lognormal.llf)
    spread = gamma.params["shape"] ** -0.5
    assert_allclose(model.loglike([*gamma.params[:4], spread, spread]), gamma.llf)
    assert_allclose(fit("spline", df=1).params, weibull.params, rtol=1e-4)
    four, shaped = fit("spline", df=4), fit("weibull", shape="~ trt")
    pairs = [(weibull, four), (fit("spline", df=2), four), (weibull, shaped)]
    for small, large in [*pairs, *((each, general) for each in (weibull, lognormal, gamma))]:
        assert 0 < sg.anova(small, large).pvalue.iloc[1] < 1
    for small, large in [
        (fit("spline", df=3), four),
        (shaped, fit("gengamma", shape="~ celltype")),
    ]:
        with pytest.warns(InferenceWarning, match="not nested"):
            sg.anova(small, large)


def test_a_cure_model_with_a_shape_comes_whole(tmp_path):
    d = people()
    fit = sg.cure("Surv(age, ill) ~ 1", d, "~ b", "normal", shape="~ b").fit()
    assert list(fit.drop1().index) == ["<none>", "scale:b", "susceptible:b"]
    spreads = fit.onset().query("statistic == 'sd'").estimate
    assert_allclose(np.log(spreads), fit.params[["scale:Intercept", "scale:b"]].cumsum(), 1e-5)
    fit.save(tmp_path / "fit", remove_data=True)
    for twin in (sg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_frame_equal(twin.predict(times=[4]), fit.predict(times=[4]))
        assert_frame_equal(twin.lifetime_risk(), fit.lifetime_risk())


def test_no_constant_ratio_where_the_shape_varies(veteran):
    weibull = sg.parametric(FORMULA, veteran, shape="~ trt").fit()
    with pytest.raises(ArgumentError, match="no constant hazard ratios"):
        weibull.hazard_ratios()
    with pytest.warns(InferenceWarning, match="no constant time ratio for 'trt'"):
        assert list(weibull.time_ratios().index) == ["karno", "age"]
    gompertz = sg.parametric(FORMULA, veteran, "gompertz", "~ trt").fit()
    with pytest.raises(ArgumentError, match="no constant hazard ratio for 'trt'"):
        gompertz.hazard_ratios("trt")
    hazards = gompertz.predict({"trt": 2, "age": 60, "karno": [50, 51]}, [90], "hazard").estimate
    assert_allclose(gompertz.hazard_ratios("karno").estimate, hazards[1] / hazards[0])


def test_compare_baselines_without_cure(veteran):
    table = sg.compare_baselines(FORMULA, veteran, ["weibull", "spline"], cure=False, df=[1, 2])
    assert_allclose(table.llf[["weibull", "spline (df=1)"]], SURVREG["weibull"]["plain"]["llf"])
    assert table.parameters["spline (df=2)"] == 6


@pytest.mark.parametrize(
    ("terms", "options", "error", "words"),
    [
        ("strata(trt)", {}, FormulaError, "pass shape='~ strata"),
        ("1", {"dist": "weibull"}, ArgumentError, "called baseline="),
        ("1", {"df": 2}, ArgumentError, "only with baseline="),
        ("1", {"baseline": "exp", "shape": "~ trt"}, ArgumentError, "cannot be used with"),
        ("1", {"baseline": "spline", "shape": "~ trt"}, FormulaError, "main formula too"),
        ("1", {"shape": "~ 0 + trt"}, FormulaError, "needs its intercept"),
    ],
)
def test_refusals(veteran, terms, options, error, words):
    with pytest.raises(error, match=words):
        sg.parametric(f"Surv(time, status) ~ {terms}", veteran, **options)


def test_degenerate_data():
    one = sg.parametric("Surv(t, e) ~ 1", {"t": [2, 3, 5], "e": [1, 0, 0]}, "exponential").fit()
    assert_allclose([one.params.item(), one.bse.item()], [np.log(0.1), 1], rtol=1e-5)
    with pytest.raises(DataError, match="Every event is at time 2"):
        sg.parametric("Surv(t, e) ~ 1", {"t": [2, 2, 2], "e": 1}).fit()
    exact = {"t": [2, 2, 3, 3], "e": 1, "g": [0, 0, 1, 1]}
    with pytest.warns(ConvergenceWarning, match="their times tied"):
        assert not sg.parametric("Surv(t, e) ~ g", exact, "lognormal").fit().converged
    with pytest.warns(DataWarning), pytest.raises(DataError, match="no density at time 0"):
        sg.parametric("Surv(t, e) ~ 1", {"t": [0, 2, 3], "e": 1})
