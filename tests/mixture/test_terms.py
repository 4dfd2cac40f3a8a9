"""Tables of a cure model's terms, and its clustered errors, against separate fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from tests.mixture.onsets import episodes, people, slopes

PIECEWISE = {"baseline": "piecewise", "cuts": [3, 6]}
CASES = {
    "weibull": ("x", {}, {}),
    "weights": (
        "x",
        {"baseline": "lognormal", "freq_weights": "w", "onset_unknown": "unknown"},
        {},
    ),
    "fixed": ("x", {}, {"shape": 2}),
    "piecewise": ("C(interval)", PIECEWISE, {}),
}


def cure(d, onset, susceptible, **options):
    return sg.cure(f"Surv(entry, age, ill) ~ {onset}", d, f"~ {susceptible}", **options)


def check(table, fits, against):
    assert_allclose(table.llf, [fit.llf for fit in fits], atol=1e-6)
    assert_allclose(table.aic, [fit.aic for fit in fits], atol=1e-5)
    for row, fit, other in zip(table[1:].itertuples(), fits[1:], against, strict=False):
        df, statistic = abs(len(fit.params) - len(other.params)), 2 * abs(fit.llf - other.llf)
        assert row.df == df
        assert row.pvalue == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-4)


@pytest.mark.filterwarnings("ignore:The formula does not use 'interval'")
@pytest.mark.parametrize("case", CASES)
def test_anova_and_drop1_equal_separate_fits_of_the_complete_rows(case):
    first, options, fixed = CASES[case]
    d = people()
    d.loc[d.index[::17], "g"], d.loc[d.index[::23], "b"] = None, np.nan
    result = cure(d, f"{first} + g", "b", **options).fit(fixed=fixed)

    def separate(*formulas):
        return [cure(d.dropna(), *pair, **options).fit(fixed=fixed) for pair in formulas]

    fits = separate(("1", "1"), (first, "1"), (f"{first} + g", "1"), ("g", "b"), (first, "b"))
    added, dropped = result.anova(), result.drop1()
    assert list(added.index[1:]) == list(dropped.index[1:]) == [first, "g", "susceptible:b"]
    check(added, [*fits[:3], result], fits)
    check(dropped, [result, *fits[3:], fits[2]], [result] * 3)


def test_an_interaction_keeps_its_margins_in_either_formula():
    d = people()
    result = cure(d, "x * b", "b * z").fit()
    table = result.drop1()
    assert list(table.index) == ["<none>", "x:b", "susceptible:b:z"]
    fits = [cure(d, *pair).fit() for pair in (("x + b", "b * z"), ("x * b", "b + z"))]
    check(table, [result, *fits], [result] * 2)


def test_fixed_coefficients_stay_fixed_while_their_terms_remain():
    d, fixed = people(), {"x": 0.5, "susceptible:Intercept": -0.3}
    table = cure(d, "x + z", "b").fit(fixed=fixed).drop1()
    without_z = cure(d, "x", "b").fit(fixed=fixed)
    assert table.llf["z"] == pytest.approx(without_z.llf, abs=1e-6)
    fixed = {"x": 0.5, "susceptible": stats.logistic.cdf(-0.3)}
    assert table.llf["susceptible:b"] == pytest.approx(cure(d, "x + z", "1").fit(fixed=fixed).llf)
    assert table.df.tolist()[1:] == [0, 1, 1]
    assert np.isnan(table.pvalue["x"])


@pytest.mark.parametrize("case", CASES)
def test_clustered_errors_equal_a_sandwich_by_hand(case):
    first, options, fixed = CASES[case]
    d = people()
    d.loc[d.index[::17], "z"] = np.nan
    complete, arguments = d.dropna(), (f"{first} + z", "b")
    split = cure(episodes(d), *arguments, id="id", **options)
    robust = split.fit(fixed=fixed, cov_type="cluster", groups="family")
    model = cure(complete, *arguments, **options)
    point = model.fit(fixed=fixed).params
    free = ~point.index.isin(fixed)
    bread = np.linalg.inv(-slopes(model.score, point)[np.ix_(free, free)])
    scores = pd.DataFrame(slopes(model.loglikeobs, point)[:, free])
    totals = scores.groupby(complete.family.to_numpy()).sum().to_numpy()
    expected = bread @ totals.T @ totals @ bread
    assert_allclose(robust.cov_params().loc[free, free], expected, rtol=1e-4, atol=1e-8)
    assert robust.bse[~free].isna().all()
