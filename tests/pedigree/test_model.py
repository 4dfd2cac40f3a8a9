"""The pedigree frailty model: its likelihood, and what its results say."""

import functools
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survglm as sg

SURV, LATE = "Surv(age, status) ~ x", "Surv(entry, age, status) ~ x"
BOTH = ["genetic", "family"]


@functools.cache
def families(count=25, **options):
    """Couples and their three children, so that fits are quick."""
    onset, variance = stats.expon(scale=120), {"genetic": 0.5, "family": 0.7}
    found = sg.simulate.pedigrees(count, onset, variance=variance, children=3, seed=4, **options)
    generation = found.generation - found.generation.min()
    found = found[generation == np.sign(found.father)].reset_index(drop=True)
    found["proband"] = found.index.isin(found[found.status == 1].groupby("family").head(1).index)
    return found.assign(x=np.random.default_rng(1).normal(size=len(found)))


def found_by_cases(**options):
    people = families(**options)
    return people[people.groupby("family").proband.transform("any")]


@functools.cache
def fitted(*components):
    return sg.pedigree_frailty(SURV, families(), components=components).fit()


def split(people):
    """Give everyone two episodes."""
    middle = (people.entry + people.age) / 2
    return pd.concat([people.assign(entry=middle), people.assign(age=middle, status=0)])


@pytest.mark.parametrize(
    ("baseline", "options"),
    [
        ("piecewise", {"cuts": [40]}),
        ("weibull", {"probands": "proband"}),
        ("gompertz", {"probands": "proband", "freq_weights": "w"}),
        ("spline", {"df": 2}),
    ],
)
def test_scores_are_the_slopes_of_the_likelihood(baseline, options):
    people = split(found_by_cases(count=12, entry=(0, 15)))
    people["w"] = 1 + people.family % 2
    formula = LATE + " + C(interval)" * (baseline == "piecewise")
    components = [*BOTH, "sibship"]
    model = sg.pedigree_frailty(
        formula, people, components=components, baseline=baseline, **options
    )
    point = model._likelihood.starts()[0] + 0.003
    slopes = [
        (model.loglikeobs(point + step) - model.loglikeobs(point - step)) / 2e-6
        for step in 1e-6 * np.eye(len(point))
    ]
    np.testing.assert_allclose(model.score_obs(point).T, slopes, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(model.score(point), np.sum(slopes, axis=1), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("probands", [None, "proband"])
def test_late_entry_and_probands_against_quadrature(probands):
    """A mother and child, linked to nobody else, need only a double integral."""
    pair = {"id": [1, 2], "father": 0, "mother": [0, 1], "proband": [True, False]}
    pair |= {"entry": [20.0, 10.0], "age": [60.0, 45.0], "status": 1}
    model = sg.pedigree_frailty("Surv(entry, age, status) ~ 1", pair, probands=probands)
    rate, variance = 0.01, 0.5
    nodes, weights = special.roots_hermitenorm(40)
    one, other = np.meshgrid(nodes, nodes)
    b = np.sqrt(variance) * np.array([one, one / 2 + np.sqrt(0.75) * other])

    def chance(events, times):
        logs = [
            d * (np.log(rate) + x) - rate * t * np.exp(x)
            for d, t, x in zip(events, times, b, strict=True)
        ]
        return weights @ np.exp(sum(logs)) @ weights

    known = chance([1, 0], [60, 10]) if probands else chance([0, 0], [20, 10])
    exact = np.log(chance([1, 1], [60, 45]) / known)
    assert model.loglike([np.log(rate), variance]) == pytest.approx(exact, abs=2e-4)


def test_episodes_row_order_and_copies_change_nothing():
    people, point = families(entry=(0, 15)), [-5.0, 0.2, 0.6]
    whole = sg.pedigree_frailty(LATE, people).loglike(point)
    shuffled = split(people).sample(frac=1, random_state=0)
    assert sg.pedigree_frailty(LATE, shuffled).loglike(point) == pytest.approx(whole, abs=1e-8)
    thrice = sg.pedigree_frailty(LATE, people.assign(w=3), freq_weights="w")
    assert thrice.loglike(point) == pytest.approx(3 * whole, abs=1e-8)


def test_a_family_component_is_the_shared_lognormal_frailty():
    shared, own = sg.shared_frailty(SURV, families(), "family", "lognormal").fit(), fitted("family")
    assert np.abs((own.params - shared.params) / shared.bse)[["Intercept", "x"]].max() < 0.05
    np.testing.assert_allclose(own.bse[:2], shared.bse[:2], rtol=0.03)
    # In small families the approximation puts a variance a few percent too low.
    assert 0.9 < own.params["variance[family]"] / shared.params["variance"] < 1
    with pytest.warns(sg.InferenceWarning, match="error of the approximation"):
        assert sg.anova(shared, fitted(*BOTH))["pvalue"].notna().iloc[1]
    with pytest.warns(sg.InferenceWarning, match="not nested"):
        sg.anova(sg.shared_frailty(SURV, families(), "sex", "lognormal").fit(), fitted(*BOTH))


def test_boundary_tests_are_ratios_to_the_smaller_models():
    both, none = fitted(*BOTH), sg.pwe(SURV, families()).fit()
    table = sg.anova(none, fitted("family"), both)
    tests = fitted("family").frailty_test(), both.frailty_test("genetic")
    np.testing.assert_allclose(table[["statistic", "pvalue"]][1:], tests, atol=1e-5)
    assert tests[0].pvalue == pytest.approx(stats.chi2.sf(tests[0].statistic, 1) / 2)
    with pytest.warns(sg.InferenceWarning, match="upper bound"):
        assert both.frailty_test().statistic == pytest.approx(2 * (both.llf - none.llf))


def test_curves_average_over_the_sum_of_the_variances():
    held = {"Intercept": -5.0, "x": 0.3, "variance[genetic]": 0.4, "variance[family]": 0.5}
    fit = sg.pedigree_frailty(SURV, families(), components=BOTH).fit(fixed=held)
    hazard = 60 * np.exp(-5 + 0.3)
    mean = stats.norm(scale=0.9**0.5).expect(lambda b: np.exp(-hazard * np.exp(b)), lb=-9, ub=9)
    curves = [fit.predict({"x": [1]}, 60, frailty=z)["estimate"].item() for z in (None, 2)]
    np.testing.assert_allclose(curves, [mean, np.exp(-2 * hazard)], rtol=1e-6)


def test_rows_without_covariates_link_the_pedigree_in_refits_too():
    people = families(12).copy()
    people.loc[people.generation == people.generation.min(), "x"] = np.nan
    fit = sg.pedigree_frailty(SURV, people).fit(fixed={"variance[genetic]": 1})
    linked = people.assign(age=people.age.where(people.x.notna()))
    linked["status"] = linked.status.where(linked.age.notna())
    null = sg.pedigree_frailty("Surv(age, status) ~ 1", linked).fit(fixed={"variance[genetic]": 1})
    assert fit.drop1().loc["x", "llf"] == pytest.approx(null.llf, abs=1e-6)
    lines = [" ".join(line.split()) for line in fit.summary().as_text().splitlines()]
    assert {"not analysed, but kept as links 24", "founders 24"} <= set(lines)
    assert "Likelihood approximate, by expectation propagation" in lines


def test_residuals_are_at_each_persons_frailty():
    fit = fitted("family")
    residuals = fit.residuals()  # the scores of the coefficients are their sums
    np.testing.assert_allclose([residuals.sum(), residuals @ families().x], 0, atol=1e-5)
    with pytest.raises(sg.SurvglmError, match='collapse="family"'):
        fit.residuals("score")


def test_saved_results_answer_alike_and_bare_ones_hold_no_id(tmp_path):
    people = families(12).copy()
    for name in ("id", "father", "mother"):
        people[name] = ("secret" + people[name].astype(str)).where(people[name] > 0)
    people.loc[people.family == people.family[people.proband].iloc[0], "proband"] = False
    with pytest.warns(sg.DataWarning, match="no proband"):
        fit = sg.pedigree_frailty(SURV, people, probands="proband").fit()
    fit.save(tmp_path / "bare", remove_data=True)
    with zipfile.ZipFile(tmp_path / "bare") as saved:
        assert not any(b"secret" in saved.read(name) for name in saved.namelist())
    for again in (sg.load(tmp_path / "bare"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(sg.tidy(again), sg.tidy(fit))
        pd.testing.assert_frame_equal(again.predict({"x": [1]}, 60), fit.predict({"x": [1]}, 60))
        assert again.frailty_test() == fit.frailty_test()


def test_components_that_relatives_cannot_separate_are_reported():
    people = families(12)
    siblings = people.assign(age=people.age.where(people.father > 0))
    siblings["status"] = siblings.status.where(siblings.age.notna())
    held = {"variance[genetic]": 0.5, "variance[sibship]": 0.5}
    with pytest.warns(sg.EstimabilityWarning, match="cannot tell variance.genetic., variance"):
        sg.pedigree_frailty(SURV, siblings, components=["genetic", "sibship"]).fit(fixed=held)
    with pytest.warns(sg.EstimabilityWarning, match="No two people"):
        sg.pedigree_frailty(SURV, people.assign(father=0, mother=0)).fit(
            fixed={"variance[genetic]": 1}
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ('Surv(age, age + 1, type="interval2") ~ x', {}, "sg.shared_frailty"),
        (SURV, {"cure": "independent"}, "sg.cure"),
        (SURV, {"baseline": "lognormal"}, "multiplies the hazard"),
        (SURV, {"freq_weights": "id"}, "counts whole families"),
    ],
)
def test_what_the_model_cannot_do_is_refused(formula, options, message):
    with pytest.raises(sg.SurvglmError, match=message):
        sg.pedigree_frailty(formula, families(), **options)


@pytest.mark.parametrize("formula", [SURV, LATE])
def test_a_repeated_person_is_not_taken_for_an_episode(formula):
    with pytest.raises(sg.DataError, match="unique only within families"):
        sg.pedigree_frailty(formula, pd.concat([families(), families().head(1)]))


def test_a_constant_hazard_is_doubted_when_the_rate_rises():
    people = sg.simulate.pedigrees(10, stats.weibull_min(4, scale=80), seed=1)
    with pytest.warns(sg.InferenceWarning, match="rises with time"):
        sg.pedigree_frailty("Surv(age, status) ~ sex", people)
