"""Likelihoods against joint survival functions, scores against differences, and limits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._models.frailty.distributions import FRAILTIES
from survglm._models.twins.copulas import Frank
from tests.frailty import twins

LATE = "Surv(entry, t, e) ~ x"
FEW = twins.pairs(24).drop([1, 4, 9, 15])
FORMS = {
    "conditional": ({}, [1.3, 0.3, 0.7], lambda j: twins.gamma(1.3, (0.3, 0.7)[j], False)),
    "marginal": ({"marginal": True}, [1.3, 0.3, 1], lambda j: twins.gamma(1.3, (0.3, 1)[j], True)),
    "ACE": ({"genetics": "ACE"}, [2, 0.4, 0.1], lambda j: twins.gamma(2, (0.3, 0.5)[j], False)),
    "ADE": ({"genetics": "ADE"}, [2, 0.4, 0.2], lambda j: twins.gamma(2, (0.25, 0.6)[j], False)),
    "frank": ({"copula": "frank"}, [-2, 7], lambda j: twins.frank((-2, 7)[j])),
    "stable": ({"copula": "positive-stable"}, [0.2, 0.5], lambda j: twins.stable((0.2, 0.5)[j])),
}


def by_hand(pair, joint, rates, status):
    """``rates`` are twins by causes. A lone twin's partner has no follow-up."""
    exits, entries = np.zeros((2, 2, rates.shape[1]))
    exits[: len(pair)], entries[: len(pair)] = (rates * pair[[c]].values for c in ("t", "entry"))
    hit = [j * rates.shape[1] + s - 1 for j, s in enumerate(pair[status]) if s]
    found = twins.density(joint, exits.ravel(), hit) * rates.ravel()[hit].prod()
    return np.log(found / joint(*entries.ravel()))


@pytest.mark.parametrize("cure", [None, "independent", "dependent"])
@pytest.mark.parametrize("form", FORMS)
def test_one_cause(form, cure):
    options, values, joint = FORMS[form]
    options = {"baseline": "exponential", "cure": cure, "susceptible": cure and "~ x", **options}
    y = [-0.4 if form == "ADE" else 0.4] * (cure == "dependent")
    theta = [-1.5, 0.4, *values, *([0.3, 0.8] if cure else []), *y]
    expected = []
    for _, pair in FEW.groupby("pair"):
        function = joint(int(pair.zyg.iloc[0] == "MZ"))
        if cure:
            p = 1 / (1 + np.exp(-0.3 - 0.8 * pair.x.values))
            function = twins.cured(function, p[0], p[-1], *y)
        expected.append(by_hand(pair, function, np.exp(-1.5 + 0.4 * pair[["x"]].values), "e"))
    model = sg.correlated_frailty(LATE, FEW, "pair", "zyg", **options)
    assert_allclose(model.loglikeobs(theta), expected, atol=2e-5)
    options |= {"id": "person", "freq_weights": "w"}
    split = sg.correlated_frailty(LATE, twins.episodes(FEW), "pair", "zyg", **options)
    assert split.loglike(theta) == pytest.approx(
        model.loglikeobs(theta) @ FEW.groupby("pair").w.first()
    )
    twins.check_scores(split, theta)


@pytest.mark.parametrize("marginal", [False, True])
def test_two_causes(marginal):
    theta, expected = [-2, 0.4, -1.7, 1.2, 0.8, 0.2, 0.5, 0.1, 0.3, 0.25], []
    for _, pair in FEW.groupby("pair"):
        rhos = (0.5, 0.3) if pair.zyg.iloc[0] == "MZ" else (0.2, 0.1)
        rates = np.exp(pair[["x"]].values * [0.4, 0] + [-2, -1.7])
        expected.append(
            by_hand(pair, twins.two_causes(1.2, 0.8, *rhos, 0.25, marginal), rates, "cause")
        )
    options = {"baseline": "exponential", "marginal": marginal, "covariates": {2: "~ 1"}}
    formula, signed = "Surv(entry, t, cause) ~ x", FEW.replace({"cause": {2: -1}})
    model = sg.competing_frailty(formula, FEW, "pair", "zyg", **options)
    assert_allclose(model.loglikeobs(theta), expected, atol=2e-5)
    options |= {"covariates": {-1: "~ 1"}, "id": "person"}
    split = sg.competing_frailty(formula, twins.episodes(signed), "pair", "zyg", [1, -1], **options)
    assert_allclose(np.sort(split.loglikeobs(theta)), np.sort(model.loglikeobs(theta)))
    twins.check_scores(split, theta)


@pytest.mark.parametrize("baseline", ["piecewise", "weibull", "gamma-gompertz"])
@pytest.mark.parametrize("kind", [*FRAILTIES, "cure", "competing"])
def test_scores_with_episodes_and_weights(kind, baseline):
    d = twins.episodes(twins.pairs(40).drop([1, 4]))
    options = {"baseline": baseline, "id": "person", "freq_weights": "w"}
    formula = LATE
    if baseline == "piecewise":
        formula, options["cuts"] = LATE + "*C(interval)", [1]
    if kind == "cure":
        model = sg.correlated_frailty(formula, d, "pair", "zyg", cure="dependent", **options)
    elif kind == "competing":
        model = sg.competing_frailty(formula.replace("e) ~", "cause) ~"), d, "pair", **options)
    else:
        model = sg.shared_frailty(formula, d.assign(f=d.pair // 3), "f", kind, **options)
    twins.check_scores(model, model._likelihood.starts()[0] + 0.01)


def test_marginal_model_where_the_exponential_would_overflow():
    model = sg.correlated_frailty(LATE, FEW, "pair", baseline="exponential", marginal=True)
    rates = np.exp(0.5 + 0.4 * FEW.x)
    apart = FEW.e @ np.log(rates) - rates @ (FEW.t - FEW.entry)
    assert model.loglike([0.5, 0.4, 30, 0]) == pytest.approx(apart)
    twins.check_scores(model, [0.5, 0.4, 12, 0.4])
    formula, far = "Surv(t, cause) ~ 1", FEW.assign(t=FEW.t.mask(FEW.pair == 23, 1e4))
    near, far = (
        sg.competing_frailty(formula, d, "pair", None, (1, 2), "exponential") for d in (FEW, far)
    )
    theta = [-2, -1.7, 1.2, 0.8, 0.2, 0.5, 0.25]
    assert_allclose(far.loglikeobs(theta)[:-1], near.loglikeobs(theta)[:-1])
    assert_allclose(far.score_obs(theta)[:-1], near.score_obs(theta)[:-1], atol=1e-12)


def test_frank_with_strong_dependence():
    model = sg.correlated_frailty(LATE, FEW, "pair", baseline="exponential", copula="frank")
    twins.check_scores(model, [-2, 0.4, 80])
    with localcontext(prec=80):
        a, b, whole = ((-80 * Decimal(-h).exp()).exp() - 1 for h in (0.1, 0.12, 0))
        expected = float((-(1 + a * b / whole).ln() / 80).ln())
    found = Frank([""]).joint(np.array([80.0]), np.array([[[0.1], [0.12]]]), None, np.array([0]))
    assert found.logs == pytest.approx(expected, rel=1e-10)


def test_truncation_differs_from_splitting():
    late = {"f": [1], "a": [1], "b": [2], "e": [0]}
    split = {"f": [1, 1], "a": [0, 1], "b": [1, 2], "e": [0, 0]}
    for d, expected in ((late, 2 / 3), (split, 1 / 3)):
        model = sg.shared_frailty("Surv(a, b, e) ~ 1", d, "f", baseline="exponential", id="f")
        assert np.exp(model.loglike([0, 1])) == pytest.approx(expected)


def test_limits():
    d, formula = twins.pairs(), LATE + " + C(interval)"
    plain = sg.pwe(formula, d, cuts=[2]).fit()

    def paired(data=d, **options):
        return sg.correlated_frailty(
            formula, data, "pair", baseline="piecewise", cuts=[2], **options
        )

    nulls = [
        sg.shared_frailty(formula, d, "pair", kind, cuts=[2]).fit(fixed={law.parameter.name: 0})
        for kind, law in FRAILTIES.items()
    ]
    nulls += [
        paired().fit(fixed={"sigma": 0}),
        paired(marginal=True).fit(fixed={"sigma": 1, "rho": 0}),
        paired(copula="frank").fit(fixed={"theta": 0}),
        paired(copula="positive-stable").fit(fixed={"tau": 0}),
    ]
    for null in nulls:
        assert null.llf == pytest.approx(plain.llf, abs=1e-7)
        assert_allclose([null.params[:3], null.bse[:3]], [plain.params, plain.bse], 1e-4)
    shared = sg.shared_frailty(formula, d, "pair", cuts=[2]).fit()
    for one in (paired().fit(fixed={"rho": 1}), paired(shared=True).fit()):
        assert one.llf == pytest.approx(shared.llf, abs=1e-7)
        assert one.params["sigma"] ** 2 == pytest.approx(shared.params["variance"], rel=1e-4)
    free = paired().fit()
    same = [paired(cure=c).fit(fixed={"susceptible": 1}) for c in ("independent", "dependent")]
    for other in [*same, paired(d[::-1]).fit(), paired(d.sample(frac=1, random_state=1)).fit()]:
        assert_allclose(other.params[:5], free.params, 1e-4)


def test_independent_causes_are_two_separate_fits():
    d, options = twins.pairs(), {"baseline": "exponential", "marginal": False}
    both = sg.competing_frailty("Surv(t, cause) ~ x", d, "pair", **options).fit(fixed={"rho": 0})
    apart = [
        sg.correlated_frailty(f"Surv(t, cause == {j}) ~ x", d, "pair", **options).fit()
        for j in (1, 2)
    ]
    assert both.llf == pytest.approx(apart[0].llf + apart[1].llf, abs=1e-6)
    ratios = [each.hazard_ratios("x").to_numpy()[0] for each in apart]
    assert_allclose(both.hazard_ratios("x"), ratios, 1e-3)
