"""The tables of terms equal separate fits of the smaller formulas, on the same rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from tests.frailty import twins

D = twins.pairs(500, rho=(0.7, 0.45)).assign(
    g=lambda d: np.array(list("abc"))[d.index % 3], family=lambda d: d.pair // 2
)
GAPS = D.assign(g=D.g.mask(D.index % 7 == 0))  # which leaves some twins alone


def shared(terms, d):
    return sg.shared_frailty(f"Surv(entry, t, e) ~ {terms}", d, "pair")


def correlated(terms, d, **options):
    return sg.correlated_frailty(
        f"Surv(t, e) ~ {terms}", d, "pair", "zyg", "exponential", **options
    )


def competing(terms, d, **options):
    formula, options = f"Surv(t, cause) ~ {terms}", options | {"marginal": False}
    return sg.competing_frailty(formula, d, "pair", baseline="exponential", **options)


def check(table, fits, against):
    """Compare each row with its own fit, and its test with the fit that it is ``against``."""
    assert table.index.tolist() == list(fits)
    llf, size = np.array([(fit.llf, len(fit.params)) for fit in fits.values()]).T
    assert_allclose(table["llf"], llf, atol=1e-5, rtol=0)
    assert table["parameters"].tolist() == size.tolist()
    statistic, df = 2 * abs(llf[1:] - llf[against]), abs(size[1:] - size[against])
    assert table["df"].iloc[1:].tolist() == df.tolist()
    assert_allclose(table["pvalue"].iloc[1:], stats.chi2.sf(statistic, df), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::survglm.DataWarning")
@pytest.mark.parametrize(
    ("model", "data"),
    [(shared, D), (shared, GAPS), (correlated, D), (correlated, GAPS), (competing, GAPS)],
)
def test_terms_equal_separate_fits(model, data):
    full = model("g + x", data).fit()
    null, g, x = (model(terms, data.dropna()).fit() for terms in ("1", "g", "x"))
    check(full.anova(), {"<null>": null, "g": g, "x": full}, [0, 1])
    check(full.drop1(), {"<none>": full, "g": x, "x": g}, [0, 0])


@pytest.mark.filterwarnings("ignore::survglm.DataWarning")
def test_a_cause_with_its_own_formula():
    full = competing("x", GAPS, covariates={2: "~ g"}).fit()
    first, second = (
        competing(terms, GAPS.dropna(), covariates={2: own}).fit()
        for terms, own in (("1", "~ g"), ("x", "~ 1"))
    )
    check(full.drop1(), {"<none>": full, "cause1:x": first, "cause2:g": second}, [0, 0])


def test_terms_of_susceptibility_with_a_parameter_held():
    d = twins.pairs(200, susceptible=0.6)
    full, onset, odds = (
        correlated(terms, d, cure="independent", susceptible=own).fit(fixed={"sigma": 0.5})
        for terms, own in (("x", "~ x"), ("1", "~ x"), ("x", "~ 1"))
    )
    table = full.drop1()
    assert table.index.tolist() == ["<none>", "x", "susceptible:x"]
    assert_allclose(table["llf"], [full.llf, onset.llf, odds.llf], atol=1e-5, rtol=0)
    assert table["df"].iloc[1:].tolist() == [1, 1]


@pytest.mark.parametrize("model", [shared, correlated, competing])
def test_clustered_errors_are_the_sandwich(model):
    fixed = {"rho": 0} if model is competing else None  # else it moves along its constraint
    plain, robust = (model(terms, D).fit(fixed=fixed) for terms in ("x", "x + cluster(family)"))
    known = plain.bse.notna().to_numpy()
    assert known[:2].all()
    scores = pd.DataFrame(plain.model.score_obs(plain.params)).groupby(np.arange(500) // 2).sum()
    half = scores.to_numpy()[:, known] @ plain.cov_params().loc[known, known].to_numpy()
    assert_allclose(robust.cov_params().loc[known, known], half.T @ half, rtol=1e-5)
    with pytest.warns(sg.InferenceWarning, match="ignore the clustering"):
        assert_allclose(robust.drop1()["llf"], plain.drop1()["llf"])


def test_a_piecewise_baseline_is_a_term():
    null, time, full = (
        sg.shared_frailty(f"Surv(t, e) ~ {terms}", D, "pair", cuts=cuts).fit()
        for terms, cuts in (("1", None), ("C(interval)", [1, 3]), ("C(interval) + x", [1, 3]))
    )
    check(full.anova(), {"<null>": null, "C(interval)": time, "x": full}, [0, 1])


def test_other_genetics_need_the_data():
    result = correlated("1", D).fit()
    result.remove_data()
    with pytest.raises(sg.SurvglmError, match="needs the data"):
        sg.compare_genetics(result)
