"""A keyword means the same in every model, and one that a model lacks gets true advice."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg

FORMULA = "Surv(age, status) ~ 1"


@pytest.fixture(scope="module")
def pairs():
    onset = stats.weibull_min(2)
    return sg.simulate.shared_frailty(60, 2, onset, variance=1, censoring=2, seed=1)


@pytest.mark.parametrize("make", [sg.shared_frailty, sg.correlated_frailty])
def test_a_frailty_models_spline_of_one_df_is_the_weibull(make, pairs):
    spline = make(FORMULA, pairs, "family", baseline="spline", df=1).fit()
    weibull = make(FORMULA, pairs, "family", baseline="weibull").fit()
    assert len(spline.params) == len(weibull.params)
    assert_allclose(spline.llf, weibull.llf, atol=1e-5)
    with pytest.raises(sg.ArgumentError, match='only with baseline="spline"'):
        make(FORMULA, pairs, "family", df=2)


def test_each_cause_takes_the_splines_df(pairs):
    causes = pairs.assign(status=pairs.status * (1 + pairs.index % 3 // 2))
    model = sg.competing_frailty(FORMULA, causes, "family", baseline="spline", df=2)
    names = [name for name in model.exog_names if "gamma" in name]
    assert names == [f"cause{c}:gamma{j}" for c in (1, 2) for j in (1, 2)]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda d: sg.parametric(FORMULA, d, causes=[1, 2]), "Competing causes go to"),
        (lambda d: sg.cox(FORMULA, d, scales={}), "Further time scales go to"),
        (lambda d: sg.kaplan_meier(FORMULA, d, cuts=[1]), "Intervals go to"),
        (lambda d: sg.pwe(FORMULA, d, shape="~ 1"), "shape goes to"),
        (lambda d: sg.pwe(FORMULA, d, df=3), 'size of baseline="spline"'),
        (lambda d: sg.pwe(FORMULA, df=d), "called data="),
        (lambda d: sg.parametric(FORMULA, df=d), "called data="),
        (lambda d: sg.pwe(FORMULA, d).fit(fixed={"Intercept": 0}), "with an offset"),
        (lambda d: sg.pwe(FORMULA, d).fit(cuts=[1]), "beside the formula, not in fit"),
        (lambda d: sg.shared_frailty(FORMULA, d, "family").fit().random_effects(), "frailties"),
    ],
)
def test_what_another_model_takes_gets_advice_that_works(call, advice, pairs):
    with pytest.raises(sg.SurvglmError, match=advice):
        call(pairs)
