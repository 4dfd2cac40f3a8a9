"""Reading intervals, fitting them as R does, and refusing them elsewhere."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.data import real
from tests.intervals.visits import BETWEEN, LATE, visits

R = json.loads((Path(__file__).parents[1] / "r" / "intervals.json").read_text())
FORMULA = f"{BETWEEN} ~ x"


def test_breast_cosmesis():
    formula = 'Surv(lower, upper, type="interval2") ~ treat'
    fit = sg.parametric(formula, real("KMsurv/bcdeter"), baseline="lognormal").fit()
    assert_allclose(fit.llf, -154.28097, atol=1e-5)
    assert_allclose(fit.params.iloc[1:], [-0.415768, 0.859151], atol=2e-6)


@pytest.mark.parametrize("answer", R["fits"], ids=lambda answer: answer["dist"])
def test_against_survreg(answer):
    data = pd.DataFrame(R["data"], dtype=float)
    fit = sg.parametric(answer["formula"], data, baseline=answer["dist"]).fit()
    assert_allclose(fit.llf, answer["llf"], atol=1e-7)
    if answer["dist"] == "lognormal":
        assert_allclose([fit.params["x"], fit.bse["x"]], [answer["x"], answer["se"]], rtol=1e-4)


def test_account_and_saving(tmp_path):
    left = [1, 2, 0, np.nan, -np.inf, 3, 4, np.nan, np.nan, 0]
    right = [1, 5, 2, 3, 4, np.inf, np.nan, np.nan, np.inf, np.nan]
    d = pd.DataFrame({"left": left, "right": right})
    fit = sg.parametric(f"{BETWEEN} ~ 1", d, baseline="exponential").fit()
    fit.save(tmp_path / "fit")
    for each in (fit, sg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        text = " ".join(str(each.summary()).split())
        assert "missing left and right 2" in text
        assert "exact 1 interval-censored 1 left-censored 3 Right-censored 2" in text
        assert_allclose(each.model.loglike(fit.params), fit.llf)
    with pytest.raises(sg.DataError, match="missing values"):
        sg.parametric(f"{BETWEEN} ~ 1", d, missing="raise")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, 5, 2), "reversed .*row 7"),
        ((0, -9, 2), "negative .*row 7"),
        ((3, 2, 5), "before entry .*row 7"),
        ((3, np.nan, 3), "before entry .*row 7"),
        ((0, np.nan, 0), "before entry .*row 7"),
    ],
)
def test_impossible_rows(row, message):
    d = visits(20)
    d.loc[7, ["entry", "left", "right"]] = row
    with pytest.raises(sg.DataError, match=message):
        sg.cure(f"{LATE} ~ 1", d)


def test_dates_are_ages():
    d, birth = visits(), pd.Timestamp("1950-01-01")
    days = (d[["left", "right"]] * 365.25).round()
    dates = d.assign(birth=birth, **{k: birth + pd.to_timedelta(v, "D") for k, v in days.items()})
    model = sg.cure('Surv(left - birth, right - birth, type="interval2") ~ x', dates)
    same = sg.cure(FORMULA, d.assign(**(days / 365.25)))
    assert_allclose(model.loglike([1, 0.1, 1, 0.8]), same.loglike([1, 0.1, 1, 0.8]))


def test_unknown_onsets_are_intervals():
    d = visits(late=True).query("left == right or left.isna() or right.isna()")
    d = d.assign(age=d.right.fillna(d.left), ill=d.right.notna(), unknown=d.left.isna())
    model = sg.cure("Surv(entry, age, ill) ~ x", d, onset_unknown="unknown")
    point = [1, 0.1, 1, 0.8]
    assert_allclose(model.loglikeobs(point), sg.cure(f"{LATE} ~ x", d).loglikeobs(point))
    with pytest.raises(sg.ArgumentError, match="leave out onset_unknown"):
        sg.cure(FORMULA, d, onset_unknown="unknown")


def test_a_piece_in_which_no_interval_ends_can_have_events():
    # A quarter outlast time 2, and half of those seen again outlast 3: both rates are log 2.
    ends = [(0, 2)] * 18 + [(2, np.nan)] * 4 + [(2, 3), (3, np.nan)]
    d = pd.DataFrame(ends, columns=["left", "right"])
    fit = sg.parametric(f"{BETWEEN} ~ 0 + C(interval)", d, "piecewise", cuts=[1]).fit()
    assert_allclose(np.exp(fit.params), np.log(2), rtol=1e-5)


def test_window():
    d = pd.DataFrame({"left": [1, 2, 4, 6, 3], "right": [2, 4, 6, 7, np.nan]})
    cut = pd.DataFrame({"left": [2, 4, 6, 3], "right": [4, 6, np.nan, np.nan], "entry": 2})
    for closed in ("right", "left"):
        model = sg.cure(f"{BETWEEN} ~ 1", d, window=(2, 6), closed=closed)
        assert_allclose(
            model.loglike([1, 1, 0.8]), sg.cure(f"{LATE} ~ 1", cut).loglike([1, 1, 0.8])
        )
    with pytest.raises(sg.DataError, match="window falls inside"):
        sg.cure(f"{BETWEEN} ~ 1", d, window=(0, 5))


def test_what_needs_exact_times_refuses():
    d = visits()
    for function in (sg.pwe, sg.cox, sg.logrank, sg.split):
        with pytest.raises(sg.FormulaError, match=r"sg\.parametric, sg\.cure"):
            function(f"{BETWEEN} ~ zyg", d, **({"cuts": [3]} if function is sg.split else {}))
    with pytest.raises(sg.FormulaError, match="With competing causes"):
        sg.competing_frailty(FORMULA, d, "pair")
    fit = sg.parametric(FORMULA, d).fit()
    for use in (fit.residuals, fit.c_index, lambda: sg.simulate.from_fit(fit)):
        with pytest.raises(sg.SurvglmError, match="interval"):
            use()
    other = sg.parametric(f"{BETWEEN} ~ 1", d.assign(left=d.left.fillna(0.5))).fit()
    with pytest.raises(sg.DataError, match="different"):
        sg.anova(other, fit)
    assert sg.anova(sg.parametric(f"{BETWEEN} ~ 1", d).fit(), fit)["df"].iloc[-1] == 1


def test_a_factor_may_be_the_event():
    d = visits().assign(t=lambda d: d.right.fillna(d.left), ill=lambda d: 1 * d.right.notna())
    labelled = 'factor(ill, levels=c(0, 1), labels=c("alive", "dead"))'
    fits = [sg.pwe(f"Surv(t, {event}) ~ 1", d).fit() for event in ("ill", "factor(ill)", labelled)]
    assert_allclose([fit.llf for fit in fits], fits[0].llf)
    with pytest.raises(sg.DataError):
        sg.pwe(f"Surv(t, {labelled}) ~ 1", d.assign(ill=d.ill + (d.index == 0) * 5))
