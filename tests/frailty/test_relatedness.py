"""Genetic models for any kinds of pair."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.frailty import twins
from tests.frailty.test_likelihoods import FEW, LATE, by_hand

KINDS = {"MZ": 1, "DZ": 0.5, "half": 0.25, "apart": (1, 1, 0), "strangers": (0, 0, 0)}
MIXED = FEW.assign(zyg=np.array(list(KINDS))[FEW.pair % 5])


def model(data, genetics, relatedness=KINDS, formula=LATE):
    return sg.correlated_frailty(
        formula, data, "pair", "zyg", "exponential", genetics=genetics, relatedness=relatedness
    )


@pytest.fixture(scope="module")
def relatives():
    """Pairs with a2 = 0.6 and c2 = 0.2."""
    first, second = twins.pairs(600, 1, rho=(0.8, 0.5)), twins.pairs(600, 2, rho=(0.35, 0.0))
    second = second.assign(
        pair=second.pair + 600, zyg=second.zyg.map({"MZ": "half", "DZ": "strangers"})
    )
    return pd.concat([first, second], ignore_index=True)


def test_correlations_worked_out_on_paper():
    theta = [-1.5, 0.4, 1.3, 0.4, 0.1, 0.2]  # a2, c2, d2
    rho = {"MZ": 0.7, "DZ": 0.35, "half": 0.2, "apart": 0.6, "strangers": 0.0}
    expected = [
        by_hand(
            pair,
            twins.gamma(1.3, rho[pair.zyg.iloc[0]], False),
            np.exp(-1.5 + 0.4 * pair[["x"]].values),
            "e",
        )
        for _, pair in MIXED.groupby("pair")
    ]
    assert_allclose(model(MIXED, "ACDE").loglikeobs(theta), expected, atol=2e-5)
    twins.check_scores(model(MIXED, "ACDE"), theta)


def test_two_causes_keep_a_free_correlation_for_the_second():
    given = "Surv(entry, t, cause) ~ 1", MIXED, "pair", "zyg", (1, 2), "exponential"
    genetic = sg.competing_frailty(*given, genetics="ACE", relatedness=KINDS)
    common = {f"rho2[{kind}]": 0.1 * j for j, kind in enumerate(KINDS)} | {"rho": 0.2}
    first = dict(zip((f"rho1[{k}]" for k in KINDS), (0.5, 0.3, 0.2, 0.4, 0), strict=True))
    values = common | first | {"a2": 0.4, "c2": 0.1, "sigma1": 1.2, "sigma2": 0.9}
    llfs = [
        m.loglike([values.get(n, -2) for n in m.exog_names])
        for m in (genetic, sg.competing_frailty(*given))
    ]
    assert llfs[0] == pytest.approx(llfs[1])


@pytest.mark.parametrize("genetics", ["ACE", "ADE"])
def test_the_twins_own_numbers_change_nothing(genetics):
    theta, spelt = [-1.5, 0.4, 1.3, 0.4, 0.2], FEW.replace({"zyg": {"DZ": "dzos"}})
    usual = model(FEW, genetics, None).loglike(theta)
    assert model(spelt, genetics).loglike(theta) == usual
    coded = FEW.assign(zyg=1.0 + (FEW.zyg == "DZ"))
    assert model(coded, genetics, {1: 1, 2: [0.5, 0.25, 1]}).loglike(theta) == usual


@pytest.mark.parametrize(
    ("genetics", "relatedness", "message"),
    [
        (None, KINDS, "is for a genetic model"),
        ("AE", [1, 0.5], "must be a dict"),
        ("AE", {"MZ": 1}, "no value for 'DZ'"),
        *(
            ("AE", {"MZ": 1, "DZ": bad}, "number from 0 to 1")
            for bad in (50, "0.5", np.nan, (1, 1))
        ),
        ("AE", {"MZ": 1, "DZ": (0.5, 1, 0.25)}, "The order is"),
        ("ADE", {"MZ": 1, "DZ": 0.75}, "needs the dominance of 'DZ'"),
        ("ACDE", None, "3 shares need 3 kinds"),
        ("ACE", {"MZ": 0.5, "DZ": 0.5}, "2 shares need 2 kinds"),
        ("ADE", {"MZ": 0.25, "DZ": 0.125}, "none of them has dominance"),
        ("ACE", {"MZ": 1, "DZ": (0.5, 0, 0.5)}, "the same correlation"),
    ],
)
def test_refusals(genetics, relatedness, message):
    with pytest.raises(sg.SurvglmError, match=message):
        model(FEW, genetics, relatedness)


def test_lone_twins_identify_nothing():
    lone = MIXED[MIXED.zyg.isin(["MZ", "DZ"]) | ~MIXED.pair.duplicated()]
    with pytest.raises(sg.ArgumentError, match="3 shares need 3 kinds"):
        model(lone, "ACDE")


def test_a_fit_nests_predicts_and_saves(relatives, tmp_path):
    ace, ae, free = (
        model(relatives, genetics, genetics and KINDS, "Surv(t, e) ~ x").fit()
        for genetics in ("ACE", "AE", None)
    )
    assert (abs(ace.params - [np.log(0.4), 0.5, 1.2, 0.6, 0.2]) < 2.5 * ace.bse).all()
    assert sg.anova(ae, ace, free)["pvalue"].iloc[1:].between(0, 1).all()
    other = model(relatives, "AE", KINDS | {"half": 0.125}, "Surv(t, e) ~ x").fit()
    with pytest.warns(sg.InferenceWarning, match="nested"):
        sg.anova(other, ace)
    ace.save(tmp_path / "fit.sg")
    loaded = sg.load(tmp_path / "fit.sg")
    assert loaded.model.loglike(ace.params) == pytest.approx(ace.llf)
    table = loaded.concordance({"x": 0}, [2]).set_index("zygosity")["estimate"]
    assert table.is_monotonic_decreasing
    assert table["strangers"] == pytest.approx(ace.predict({"x": 0}, [2], "risk")["estimate"][0])


def test_comparison_holds_the_models_that_are_identified(relatives):
    free = model(relatives[relatives.pair % 3 == 0], None, None, "Surv(t, e) ~ x")
    table = sg.compare_genetics(free, relatedness=KINDS)
    assert table["pvalue_ACDE"].dropna().index.tolist() == ["ACE", "ADE"]
    assert table["llf"].max() == pytest.approx(table.at["ACDE", "llf"])
    with pytest.warns(sg.EstimabilityWarning, match="left out of the comparison"):
        table = sg.compare_genetics(free, relatedness=KINDS | {"half": 0.375})
    assert table.index.tolist() == ["ACE", "AE", "CE"]


def test_the_summary_says_what_a_bare_number_implied():
    held = {"Intercept": -1.5, "sigma": 1.0, "a2": 0.5}
    summary = model(MIXED, "AE").fit(fixed=held).summary()
    assert "half (0.25, 0, 1)" in str(summary)
