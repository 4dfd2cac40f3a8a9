"""Pairs that were found through a proband."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from tests.frailty import twins
from tests.frailty.test_likelihoods import FORMS, LATE, by_hand

pytestmark = pytest.mark.filterwarnings("ignore::survglm.errors.DataWarning")

# Pairs with the first, the second, both or neither as probands, and lone twins of either sort.
FEW = twins.pairs(12).assign(found=np.tile([1, 0, 0, 1, 1, 1, 0, 0], 3) > 0).drop([1, 10, 15])
FEW["cause"] = FEW.e * (1 + FEW.pair // 4 % 2)
PLAIN = {"baseline": "exponential", "probands": "found"}


def conditioned(pair, joint, rates, status):
    """Divide by the likelihood of the same pair, had all but probands left as they entered."""
    known = pair.assign(
        t=pair.t.where(pair.found, pair.entry), **{status: pair[status] * pair.found}
    )
    return by_hand(pair, joint, rates, status) - by_hand(known, joint, rates, status)


def found_pairs(n, seed=1):
    """Keep the pairs whose first twin has the event early."""
    d = twins.pairs(n, seed).assign(found=np.tile([True, False], n))
    return d[d.pair.isin(d.pair[d.found & (d.e == 1) & (d.t < 1)])]


@pytest.mark.parametrize(
    ("form", "cure"),
    [(form, None) for form in FORMS]
    + [("conditional", "dependent"), ("marginal", "independent"), ("frank", "dependent")],
)
def test_one_cause(form, cure):
    options, values, joint = FORMS[form]
    options = {"cure": cure, "susceptible": cure and "~ x", **options, **PLAIN}
    y = [0.4] * (cure == "dependent")
    theta, expected = [-1.5, 0.4, *values, *([0.3, 0.8] if cure else []), *y], []
    for _, pair in FEW.groupby("pair"):
        function = joint(int(pair.zyg.iloc[0] == "MZ"))
        if cure:
            p = 1 / (1 + np.exp(-0.3 - 0.8 * pair.x.values))
            function = twins.cured(function, p[0], p[-1], *y)
        expected.append(conditioned(pair, function, np.exp(-1.5 + 0.4 * pair[["x"]].values), "e"))
    options |= {"id": "person", "freq_weights": "w"}
    model = sg.correlated_frailty(LATE, twins.episodes(FEW), "pair", "zyg", **options)
    weighted = expected * FEW.groupby("pair").w.first()
    assert_allclose(np.sort(model.loglikeobs(theta)), np.sort(weighted), atol=6e-5)
    twins.check_scores(model, theta)


@pytest.mark.parametrize("marginal", [False, True])
def test_two_causes(marginal):
    theta, expected = [-2, -1.7, 1.2, 0.8, 0.2, 0.5, 0.1, 0.3, 0.25], []
    for _, pair in FEW.groupby("pair"):
        rhos = (0.5, 0.3) if pair.zyg.iloc[0] == "MZ" else (0.2, 0.1)
        rates = np.exp(np.tile([-2, -1.7], (len(pair), 1)))
        joint = twins.two_causes(1.2, 0.8, *rhos, 0.25, marginal)
        expected.append(conditioned(pair, joint, rates, "cause"))
    formula = "Surv(entry, t, cause) ~ 1"
    model = sg.competing_frailty(formula, FEW, "pair", "zyg", marginal=marginal, **PLAIN)
    assert_allclose(model.loglikeobs(theta), expected, atol=2e-5)
    twins.check_scores(model, theta)


@pytest.mark.parametrize("cure", [None, "dependent"])
@pytest.mark.parametrize("form", ["conditional", "stable"])
def test_intervals_divide_by_the_probands_alone(form, cure):
    options, values, _ = FORMS[form]
    options = {"baseline": "exponential", "cure": cure, **options}
    left = FEW.t * np.where(FEW.e, np.resize([0.5, 1, 0, 0.8, 0.3], len(FEW)), 1)
    d = FEW.assign(left=left, right=FEW.t.where(FEW.e == 1))
    formula, theta = 'Surv(left, right, type="interval2") ~ x', [-1.5, 0.4, *values]
    theta += [0.7, 0.3] if cure else []
    whole, alone = (
        sg.correlated_frailty(formula, e, "pair", "zyg", **options) for e in (d, d[d.found])
    )
    model = sg.correlated_frailty(formula, d, "pair", "zyg", probands="found", **options)
    assert model.loglike(theta) == pytest.approx(whole.loglike(theta) - alone.loglike(theta))
    twins.check_scores(model, theta)


def test_pairs_of_two_probands_add_nothing_and_are_named():
    with pytest.warns(sg.DataWarning, match=r"Both twins are probands .* 3 \(2, 6"):
        model = sg.correlated_frailty(LATE, FEW, "pair", "zyg", **PLAIN)
    assert_allclose(model.score_obs([-1.5, 0.4, 1.3, 0.3, 0.7])[[2, 6, 10]], 0, atol=1e-12)


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # among them, that of a baseline that fits badly
        return sg.correlated_frailty(
            "Surv(t, e) ~ x", found_pairs(9000), "pair", "zyg", **PLAIN
        ).fit()


def test_the_truth_is_recovered_only_with_the_probands(fit):
    truth = np.array([np.log(0.4), 0.5, 1.2, 0.4, 0.8])
    assert (abs(fit.params - truth) < 2.5 * fit.bse).all()
    with pytest.warns(sg.InferenceWarning, match="fits the pooled curve badly"):
        naive = sg.correlated_frailty(
            "Surv(t, e) ~ x", found_pairs(9000), "pair", "zyg", "exponential"
        ).fit()
    assert naive.params.iloc[0] > truth[0] + 0.5
    with pytest.raises(sg.DataError, match="cannot be compared"):
        sg.anova(naive, fit)


def test_a_bad_baseline_is_still_noticed():
    d = found_pairs(3000)
    model = sg.correlated_frailty("Surv(t + 3, e) ~ x", d, "pair", "zyg", **PLAIN)
    with pytest.warns(sg.InferenceWarning, match="fits the pooled curve badly"):
        model.fit()


def test_saving_keeps_the_conditioning(fit, tmp_path):
    fit.save(tmp_path / "fit.sg")
    loaded = sg.load(tmp_path / "fit.sg")
    assert loaded.model.loglike(fit.params) == pytest.approx(fit.llf)
    pd.testing.assert_frame_equal(loaded.concordance({"x": 0}, [2]), fit.concordance({"x": 0}, [2]))


def test_what_takes_twins_as_unselected_is_refused(fit):
    with pytest.raises(sg.SurvglmError, match="proband"):
        fit.residuals("martingale")


def test_a_cause_that_only_probands_have():
    d = FEW.assign(cause=FEW.e * (2 - FEW.found))
    with pytest.raises(sg.DataError, match="Only probands have events of cause 1"):
        sg.competing_frailty("Surv(t, cause) ~ 1", d, "pair", **PLAIN)


@pytest.mark.filterwarnings("ignore::survglm.errors.EstimabilityWarning")
def test_a_probands_interval_where_no_relative_has_an_event():
    d = found_pairs(600)
    d = d[d.found | (d.t > 0.2)]
    d = d.assign(left=d.t * np.where(d.e, 0.8, 1), right=d.t.where(d.e == 1))
    formula = 'Surv(left, right, type="interval2") ~ 0 + C(interval)'
    options = {"baseline": "piecewise", "cuts": [0.1], "probands": "found"}
    fit = sg.correlated_frailty(formula, d, "pair", shared=True, **options).fit(fixed={"sigma": 1})
    family = sg.shared_frailty(formula, d, "pair", **options).fit(fixed={"variance": 1})
    assert fit.params.iloc[0] == -np.inf
    assert fit.llf == pytest.approx(family.llf)
