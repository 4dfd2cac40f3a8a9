"""Cox's sampling weights, exact ties, overall tests and residuals."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.stats.contingency import odds_ratio

import survglm as sg
from survglm._models.cox.overall import overall_tests
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "cox_everyday.json").read_text())
VETERAN = "Surv(time, status) ~ trt + karno + age"
LATE = "Surv(entry, exit, event) ~ x + z + strata(b)"


def tied(n=60, seed=1):
    people = cohort(n, seed)
    people = people.assign(entry=np.floor(people.entry), exit=np.ceil(people.exit))
    return people.assign(p=people.z**2)


def statistics(fit):
    return [statistic for statistic, _ in overall_tests(fit._fit).values()]


@pytest.mark.filterwarnings("ignore::survglm.InferenceWarning")
@pytest.mark.parametrize("case", R)
def test_same_as_r(case):
    formula = "Surv(entry, exit, event) ~ x + z + strata(s) + offset(o)"
    formula += " + cluster(family)" * case["clustered"]
    weights = "w" if case["weighted"] else None
    fit = sg.cox(formula, case["data"], case["ties"], weights=weights).fit()
    assert_allclose([*fit.params, *fit.bse], case["coef"] + case["se"], rtol=1e-6)
    assert fit.llf == approx(case["llf"])
    tests = [case["ratio"]] * (not weights) + [case["wald"], case["score"]]
    assert_allclose(statistics(fit), tests, rtol=1e-6)
    if case["ties"] == "exact":
        return
    for kind, expected in case["residuals"].items():
        found, expected = fit.residuals(kind), np.array(expected)
        if kind == "schoenfeld":  # R orders them by stratum first
            found, expected = np.sort(found[["x", "z"]], axis=0), np.sort(expected, axis=0)
        assert_allclose(found, expected, atol=1e-7, err_msg=kind)
    assert fit.c_index().estimate.item() == approx(case["concordance"])
    curve = fit.predict({"x": 0.5, "z": 1, "s": 2, "o": 0.3}, times=[2, 3, 4])
    assert_allclose(curve.estimate, case["survival"], rtol=1e-6)


def test_veterans_and_infertility():
    people = real("survival/veteran")
    fit = sg.cox(VETERAN, people).fit()
    assert "0.7119 (std err 0.0224)" in str(fit.summary())
    assert_allclose(fit.residuals("martingale")[:2], [0.4346174, -1.3019734], atol=1e-7)
    assert_allclose(fit.residuals("dfbeta").iloc[0], [-0.005692, -0.0000662, 0.0003788], atol=5e-7)
    scaled = fit.residuals("scaled-schoenfeld")[["trt", "karno", "age"]][:2]
    assert np.abs(scaled - [2.3289059, -0.1190094, 0.0145465]).max(axis=1).min() < 1e-6

    people["w"] = 1 + np.arange(1, 138) % 3 / 2
    fit = sg.cox(VETERAN, people, weights="w").fit()
    assert_allclose(fit.params, [0.264191, -0.0342082, -0.0070936], atol=5e-7)
    assert_allclose(fit.bse, [0.2039113, 0.004965, 0.009955], atol=5e-7)
    assert "Likelihood ratio" not in str(fit.summary())

    fit = sg.cox(VETERAN, people.assign(time=np.ceil(people.time / 30)), "exact").fit()
    assert fit.llf == approx(-250.94774, abs=1e-5)
    assert_allclose(fit.params, [0.2244327, -0.0390172, 0.0004041], atol=1e-7)

    terms, infert = " ~ spontaneous + induced + strata(stratum)", real("datasets/infert")
    fit = sg.cox("Surv(1, case)" + terms, infert, "exact").fit()
    assert_allclose(fit.params, [1.985876, 1.409012], atol=1e-6)
    with pytest.raises(sg.FormulaError, match=r"Surv\(1, case\)"):
        sg.cox("case" + terms, infert)


@pytest.mark.parametrize("beta", [0.0, 1.0, -30.0])
def test_exact_likelihood_by_listing_every_choice(beta):
    x, case = np.random.default_rng(0).normal(size=11), np.arange(11) < 4
    objective = sg.cox("Surv(1, case) ~ x", {"x": x, "case": case}, "exact")._objective()
    x = objective.matrix[:, 0]
    totals = np.array([sum(some) for some in itertools.combinations(x, 4)])
    terms = np.exp(beta * (totals - totals[0]))
    mean = np.average(totals, weights=terms)
    expected = -np.log(terms.sum()), totals[0] - mean, np.average((totals - mean) ** 2, None, terms)
    found = [np.ravel(part)[0] for part in objective.derivatives(np.array([beta]))]
    assert_allclose(found, expected, rtol=1e-10, atol=1e-13)


def test_thousands_tied_give_the_conditional_odds_ratio_of_a_table():
    table = {"case": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [900, 1100, 1500, 4500]}
    fit = sg.cox("Surv(1, case) ~ x", table, "exact", freq_weights="n").fit()
    ratio = odds_ratio([[900, 1100], [1500, 4500]]).statistic
    law = stats.nchypergeom_fisher(8000, 2400, 2000, ratio)
    counts = np.arange(700, 1100)
    assert np.exp(fit.params.item()) == approx(ratio, rel=1e-7)
    assert fit.bse.item() ** -2 == approx(law.pmf(counts) @ (counts - 900) ** 2, rel=1e-6)


@pytest.mark.parametrize(("ties", "weights"), [("exact", None), ("efron", "p")])
def test_frequencies_equal_repeated_rows(ties, weights):
    people = tied()
    short = sg.cox(LATE, people, ties, freq_weights="w", weights=weights).fit()
    long = sg.cox(LATE, people.loc[people.index.repeat(people.w)], ties, weights=weights).fit()
    for answer in (
        lambda fit: [*fit.params, *fit.bse, *statistics(fit), *fit.ph_test().statistic],
        lambda fit: fit.baseline()[["estimate", "lower"]],
    ):
        assert_allclose(answer(short), answer(long), rtol=1e-7)


def test_exact_ties_separate_where_breslows_do_not():
    # Both of the exposed are cases, and so is one of the others.
    people = pd.DataFrame({"case": [1, 1, 1, 0, 0], "x": [1, 1, 0, 0, 0], "z": [5, 2, 1, 0, 3]})
    assert np.isfinite(sg.cox("Surv(1, case) ~ x + z", people, "breslow").fit().params).all()
    with pytest.warns(sg.EstimabilityWarning, match="Infinite"):
        fit = sg.cox("Surv(1, case) ~ x + z", people, "exact").fit()
    rest = sg.cox("Surv(1, case) ~ z", people[2:]).fit()
    assert_allclose([*fit.params, fit.llf], [np.inf, rest.params.item(), rest.llf])
    ratio, wald, _ = statistics(fit)
    assert ratio == approx(2 * (rest.llf + np.log(10))) and np.isnan(wald)


def test_a_set_of_cases_alone_says_nothing():
    people = tied().assign(extra=0.0)
    cases = people[:3].assign(b=2, entry=0, exit=1, event=1, extra=[1.0, 2.0, 4.0])
    with pytest.warns(sg.EstimabilityWarning, match="Aliased"):
        fit = sg.cox(LATE + " + extra", pd.concat([people, cases]), "exact").fit()
    plain = sg.cox(LATE, people, "exact").fit()
    assert_allclose([*fit.params, fit.llf], [*plain.params, np.nan, plain.llf])
    assert_allclose(statistics(fit), statistics(plain))


def test_exact_scores_add_up_to_each_stratums_own():
    people, beta = tied(), np.array([0.3, -0.2])
    objective = sg.cox(LATE, people, "exact")._objective()
    found = objective.cluster_scores(beta, objective.data.follow.clusters("b"))
    alone = [objective.reweighted(1.0 * (people.b == b).to_numpy()) for b in (0, 1)]
    expected = [one.derivatives(beta)[1] for one in alone]
    assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0))


def test_exact_ties_need_whole_people():
    with pytest.raises(sg.ArgumentError, match="no number of people"):
        sg.cox(LATE, tied(), "exact", weights="w")
    with pytest.raises(sg.DataError, match="'p' is not a whole number in row 0"):
        sg.cox(LATE, tied(), "exact", freq_weights="p")


@pytest.mark.filterwarnings("ignore::survglm.InferenceWarning")
def test_weighted_curves_have_the_jackknifes_errors():
    people, new = tied().assign(family=np.arange(60) % 6), {"x": 0.5, "z": 2, "b": [0, 1]}

    def curves(weights):
        fit = sg.cox(LATE + " + cluster(family)", people.assign(p=weights), weights="p").fit()
        return pd.concat(fit.predict(new, [4, 7], "cumulative_hazard", given=g) for g in (None, 3))

    base = curves(people.p)
    moved = [curves(people.p * (1 + 1e-6 * (people.family == k))).estimate for k in range(6)]
    errors = np.linalg.norm(np.array(moved) - base.estimate.to_numpy(), axis=0) / 1e-6
    found = np.log(base.upper / base.estimate) * base.estimate / stats.norm.ppf(0.975)
    assert_allclose(found, errors, rtol=1e-4)
    assert_allclose(curves(people.p * 1e6), base, rtol=1e-7)


@pytest.mark.parametrize("options", [{"ties": "exact"}, {"weights": "p"}])
@pytest.mark.parametrize("remove_data", [False, True])
def test_tests_and_curves_survive_saving(options, remove_data, tmp_path):
    fit = sg.cox(LATE, tied(), **options).fit()
    fit.save(tmp_path / "fit.survglm", remove_data)
    again = sg.load(tmp_path / "fit.survglm")
    assert "Wald" in str(again) and "Concordance" in str(again) and str(again) == str(fit)
    pd.testing.assert_frame_equal(again.baseline(), fit.baseline())


@pytest.mark.parametrize("formula", [LATE, "Surv(exit, event) ~ x + z"])
def test_the_two_ways_to_the_exact_likelihood_agree(formula, monkeypatch):
    people, beta = tied(500).assign(w=lambda d: d.w * 4), np.array([0.1, -0.1])
    objective = sg.cox(formula, people, "exact", freq_weights="w")._objective()
    risk, sums = objective.risk, objective.risk.at(beta)
    emphasis = np.log(risk.sets.times + 1)

    def answers():
        kinds = {type(part).__name__ for part in risk._parts(sums, emphasis)}
        parts = *risk.derivatives(beta), *risk.moments(sums, emphasis), risk.schoenfeld(sums)
        scores = risk.episode_scores(sums, emphasis)
        each = scores / risk.weights[:, None]
        return kinds, np.concatenate([*map(np.ravel, parts), scores.sum(axis=0)]), each

    kinds, found, scores = answers()
    monkeypatch.setattr("survglm._models.cox.exact._LARGE", np.inf)
    others, expected, near = answers()
    assert "PowerSums" in kinds - others
    assert_allclose(found, expected, rtol=1e-9, atol=1e-10)
    assert_allclose(scores, near, atol=1 / 200)  # a set's two centres differ by O(1 / size)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_an_infinite_coefficient_is_found_at_any_scale_of_the_weights(scale):
    people, formula = tied().assign(spared=lambda d: 1 - d.event), LATE + " + spared"
    with pytest.warns(sg.EstimabilityWarning, match="Infinite"):
        one, other = (
            sg.cox(formula, people.assign(p=people.p * s), weights="p").fit() for s in (1, scale)
        )
    assert other.params["spared"] == -np.inf
    assert_allclose([other.params, other.bse], [one.params, one.bse], rtol=1e-7)
