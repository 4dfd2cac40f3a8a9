"""What a cure fit predicts and prints, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import survglm as sg
from survglm.errors import ArgumentError, DataError, EstimabilityWarning, FormulaError
from tests.mixture.onsets import PARAMETRIC, episodes, law, people, slopes, survival_and_density

FORMULA, NEW, Z = "Surv(entry, age, ill) ~ x", {"x": [0.5], "b": [1]}, stats.norm.isf(0.025)


def check_band(table, result, function, link=np.log, inverse=np.exp):
    gradient = slopes(lambda theta: link(function(theta)), result.params)
    margin = Z * np.sqrt(np.diag(gradient @ result.cov_params().to_numpy() @ gradient.T))
    centre = link(function(result.params.to_numpy()))
    expected = inverse(np.column_stack([centre, centre - margin, centre + margin]))
    assert_allclose(table[["estimate", "lower", "upper"]], expected, rtol=1e-5)


@pytest.mark.parametrize("name", PARAMETRIC)
def test_predictions_and_bands(name):
    result, times = sg.cure(FORMULA, people(), "~ b", name).fit(), np.array([3.0, 5.0, 9.0])

    def parts(theta, t):
        p = special.expit(theta[-2] + theta[-1])
        survival, density = survival_and_density(name, [theta[0], *theta[2:-2]], theta[1] / 2, t)
        return 1 - p + p * survival, p * density, p * survival

    def risk(theta, given=None):
        return 1 - parts(theta, times)[0] / (parts(theta, given)[0] if given else 1)

    cloglog = (lambda r: np.log(-np.log1p(-r))), (lambda u: -np.expm1(-np.exp(u)))
    logit = special.logit, special.expit
    check_band(result.predict(NEW, times, "risk"), result, risk, *cloglog)
    check_band(result.predict(NEW, times, "risk", given=2), result, lambda t: risk(t, 2), *cloglog)
    hazard = result.predict(NEW, times, "hazard")
    check_band(hazard, result, lambda t: parts(t, times)[1] / parts(t, times)[0])
    check_band(result.lifetime_risk(NEW), result, lambda t: special.expit([t[-2:].sum()]), *logit)
    remaining = result.lifetime_risk(NEW, given=3)
    check_band(remaining, result, lambda t: parts(t, times[:1])[2] / parts(t, 3)[0], *logit)


@pytest.mark.parametrize("name", [name for name in PARAMETRIC if "gompertz" not in name])
def test_moments_of_onset(name):
    result = sg.cure("Surv(entry, age, ill) ~ 1", people(), baseline=name).fit()
    check_band(result.onset(), result, lambda t: np.power(law(name, *t[:-1]).stats(), [1, 0.5]))


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("log-logistic", [1.0, 0.6], [np.e / np.sinc(0.6), np.inf]),
        ("log-logistic", [1.0, 1.2], [np.inf, np.inf]),
        ("log-logistic", [1.0, 0.49], np.sqrt(stats.fisk(1 / 0.49, scale=np.e).stats()) ** [2, 1]),
        ("lognormal", [1.0, 3.0], np.sqrt(stats.lognorm(3, scale=np.e).stats()) ** [2, 1]),
        ("lognormal", [1.0, 5.0], np.sqrt(stats.lognorm(5, scale=np.e).stats()) ** [2, 1]),
        ("normal", [80.0, 2.0], [80, 2]),
        ("gamma-gompertz", [0.0, 1.0, 1.0], [1, 1]),
        ("gamma-gompertz", [np.log(0.01), 1.0, 100.0], [100, 100]),
    ],
)
def test_moments_of_extreme_onsets(name, point, expected):
    model = sg.cure("Surv(age, ill) ~ 1", people(), baseline=name)
    result = model.fit(fixed=dict(zip(model.exog_names, [*point, 0.5], strict=True)))
    assert_allclose(result.onset().estimate, expected, rtol=1e-5)


def test_piecewise_tail_rule():
    d = people().query("ill == 0 or age < 12")
    formula = "Surv(age, ill) ~ C(interval)"
    result = sg.cure(formula, d, baseline="piecewise", cuts=[3, 6, 12]).fit()
    assert "after the cut at 12" in " ".join(str(result.summary()).split())
    risk = result.predict(times=[13, 25], which="risk").estimate
    assert_allclose(risk, result.params["susceptible"])
    assert result.lifetime_risk(given=13).estimate.item() == 0
    rates = np.exp(result.params.iloc[0] + np.array([0, *result.params.iloc[1:3]]))
    survival = np.exp(-np.cumsum([0, *(rates * [3, 3, 6])]))
    assert_allclose(result.onset().estimate[0], np.sum(-np.diff(survival) / rates))
    with pytest.warns(EstimabilityWarning, match="by the rule"):
        early = d.query("ill == 0 or age < 6")
        sg.cure("Surv(age, ill) ~ 1", early, baseline="piecewise", cuts=[6]).fit()


def test_everyone_susceptible_with_covariates():
    d = people().query("ill == 1")
    with pytest.warns(EstimabilityWarning, match="boundary 1"):
        result = sg.cure(FORMULA, d, "~ b + z").fit()
    plain = sg.cure(FORMULA, d).fit(fixed={"susceptible": 1})
    assert result.converged
    assert_allclose(result.bse.iloc[:3], plain.bse.iloc[:3], rtol=1e-4)
    assert result.bse.iloc[3:].isna().all()
    assert result.lifetime_risk(d.head(1)).estimate.item() == 1


def test_short_follow_up_is_warned_of():
    d = people().eval("ill = ill * (age < 3)").assign(age=lambda d: d.age.clip(upper=3))
    with pytest.warns(EstimabilityWarning, match="not identified"):
        result = sg.cure("Surv(age, ill) ~ 1", d).fit()
    with pytest.warns(EstimabilityWarning, match="not identified"):
        assert result.lifetime_risk().upper.item() == 1


def test_two_stage():
    d = people().sort_values("age")
    model = sg.cure("Surv(age, ill) ~ 1", d, baseline="logistic")
    risk = (1 - np.cumprod(1 - d.ill / np.arange(len(d), 0, -1)))[d.ill == 1]
    share = optimize.curve_fit(
        lambda t, a, s, p: p * special.expit((t - a) / s), d.age[d.ill == 1], risk, [5, 1, 0.5]
    )[0][2]
    result = model.fit(method="two-stage")
    assert_allclose(result.params, model.fit(fixed={"susceptible": share}).params, rtol=1e-5)
    assert result.aic == pytest.approx(6 - 2 * result.llf)
    with pytest.raises(ArgumentError, match="no covariates"):
        sg.cure(FORMULA, d).fit(method="two-stage")


def test_summary_and_the_callers_frame():
    d = people().replace({"g": {"c": "z<b>"}})
    before = d.copy()
    summary = sg.cure(f"{FORMULA} + g", d, "~ b", onset_unknown="unknown").fit().summary()
    for words in ("log odds of being susceptible", "with unknown onset", "z<b>", "shape"):
        assert words in str(summary)
    assert "z&lt;b&gt;" in summary._repr_html_() and "z<b>" not in summary._repr_html_()
    pd.testing.assert_frame_equal(d, before)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"baseline": "weibul"}, ArgumentError, "weibull"),
        ({"cuts": [3]}, ArgumentError, "piecewise"),
        ({"formula": "ill ~ x"}, FormulaError, "Surv"),
        ({"formula": f"{FORMULA} - 1"}, FormulaError, "intercept"),
        ({"susceptible": "ill ~ b"}, FormulaError, "no response"),
        ({"susceptible": "~ 0"}, FormulaError, "no terms"),
        ({"onset_unknown": "b"}, DataError, "no event"),
        ({"formula": "Surv(age, ill) ~ shape"}, DataError, "Rename"),
        ({"formula": "Surv(age * b, ill) ~ 1"}, DataError, "time 0"),
        ({"formula": "Surv(age, ill * 0) ~ 1"}, DataError, "[Nn]o events"),
        (
            {"data": episodes(people()).eval("w = age"), "id": "id", "susceptible": "w"},
            DataError,
            "the same",
        ),
        ({"data": episodes(people()).assign(ill=1), "id": "id"}, DataError, "first event"),
    ],
)
@pytest.mark.filterwarnings("ignore:Events at the moment of entry")
def test_bad_models(options, error, message):
    with pytest.raises(error, match=message):
        sg.cure(**{"formula": FORMULA, "data": people().eval("shape = z"), **options}).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"shap": 1}}, "shape"),
        ({"fixed": {"susceptible": 0}}, "must lie in"),
        ({"fixed": [1]}, "must be a dict"),
        ({"start_params": [1]}, "Give 4 values"),
        ({"start_params": "best"}, "Give 4 values"),
        ({"method": "em"}, "method"),
        ({"maxiter": 0}, "maxiter"),
    ],
)
def test_bad_fit_options(options, message):
    with pytest.raises(ArgumentError, match=message):
        sg.cure(FORMULA, people()).fit(**options)


def test_integer_gamma_refuses_a_fractional_shape():
    with pytest.raises(ArgumentError, match="whole number"):
        sg.cure(FORMULA, people(), baseline="integer-gamma").fit(fixed={"shape": 2.5})


def test_a_held_whole_number_has_no_interval():
    result = sg.cure("Surv(age, ill) ~ 1", people(), baseline="integer-gamma").fit()
    assert result.params["shape"] == 4
    assert result.conf_int(method="profile").loc["shape"].isna().all()
    assert "best whole number" in str(result.summary())


def test_the_advice_on_unknown_onsets_in_episodes_works():
    d = people().query("age > entry")
    rows = episodes(d).sort_values(["id", "entry"])
    lost = rows.id.isin(d.id[d.unknown])
    theta = sg.cure(FORMULA, d, onset_unknown="unknown").fit().params

    def llf(formula, data, **options):
        return sg.cure(formula, data, **options).loglike(theta)

    marked = {"onset_unknown": "unknown"}
    with pytest.warns(sg.DataWarning), pytest.raises(DataError, match="pass id= instead"):
        llf(FORMULA, rows.assign(unknown=lost), **marked)
    whole = llf(FORMULA, d, **marked)
    assert llf(FORMULA, rows.assign(unknown=lost), id="id", **marked) == pytest.approx(whole)
    with pytest.raises(DataError, match="Mark that row too"):
        llf(FORMULA, rows.assign(unknown=lost & (rows.ill == 0)), id="id", **marked)

    with pytest.warns(sg.DataWarning) as caught:
        by_row = llf(FORMULA, rows, **marked)
    assert any("interval2" in str(warning.message) for warning in caught)
    last_well = d.age.mask(d.unknown, d.entry + 0.4 * (d.age - d.entry))
    seen = d.assign(last_well=last_well, first_ill=d.age.where(d.ill == 1))
    interval = llf('Surv(last_well, first_ill, type="interval2", entry=entry) ~ x', seen)
    assert interval == pytest.approx(by_row)
    assert interval != pytest.approx(whole)
