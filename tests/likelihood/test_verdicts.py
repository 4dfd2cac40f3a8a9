"""What a cure or frailty fit says does not hang on names, on how rows are counted, or on luck."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survglm as sg
from survglm._fitting.climb import Frame
from survglm._inference.nesting import boundary_p_value, switched_off
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.model import LikelihoodModel
from survglm._report.results import fit_of
from tests.frailty import twins

TIED = {"t": [5, 5, 5, 5, 9, 9, 3], "e": [1, 1, 1, 1, 0, 0, 0]}


@pytest.mark.parametrize(("baseline", "name"), [("weibull", "shape"), ("gompertz", "beta")])
def test_an_unbounded_likelihood_names_what_runs_off(baseline, name):
    with pytest.warns(sg.ConvergenceWarning, match=f"kept rising as .*{name} .*ran off") as caught:
        sg.cure("Surv(t, e) ~ 1", TIED, baseline=baseline).fit()
    assert "maxiter" not in str(caught[0].message)


@pytest.mark.parametrize("method", ["expandparams", "reduceparams", "hessian_factor"])
def test_inherited_methods_say_what_to_use(method):
    with pytest.raises(sg.SurvglmError, match=r"fit\(fixed=|hessian\(params"):
        getattr(sg.cure("Surv(t, e) ~ 1", TIED), method)(np.array([-3, 1, 0.5]))


@pytest.mark.parametrize("basis", [np.zeros((3, 0)), np.full((3, 1), np.nan)])
def test_an_empty_or_undefined_search_is_not_run(basis):
    frame = Frame(sg.cure("Surv(t, e) ~ 1", TIED)._objective().space, np.array([-3, 1, 0.5]), basis)
    assert not frame.minimise(pytest.fail, np.zeros(basis.shape[1]), [], 1e-8, 10).success


def notes(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(t, e) ~ 1", {"susceptible": "~ x", "baseline": "exponential"}),
        ("Surv(t, e) ~ x + C(interval)", {"baseline": "piecewise", "cuts": [4]}),
    ],
)
def test_weights_give_the_verdict_of_repeated_rows(formula, options):
    t, e = [0.5, 1, 2, 2.5, 3, 3.5, 4.5, 5], [1, 1, 1, 0, 1, 1, 0, 0]
    d = pd.DataFrame({"t": t * 2, "e": e * 2, "x": [0] * 8 + [1] * 8})
    d["n"] = [6, 5, 4, 2, 3, 3, 9, 9, 3, 2, 1, 1, 1, 1, 1, 1]
    repeated = notes(sg.cure(formula, d.loc[d.index.repeat(d.n)].reset_index(), **options))
    assert any("not identified" in note for note in repeated)
    assert notes(sg.cure(formula, d, freq_weights="n", **options)) == repeated


def rising(name):
    class Rising(sg.Baseline):
        parameters = {name: "non-negative"}  # noqa: RUF012

        def cumulative_hazard(self, time, intercept, slope):
            return np.exp(intercept) * (time + slope * time**2 / 2)

        def log_hazard(self, time, intercept, slope):
            return intercept + np.log1p(slope * time)

        def start(self, mean, sd):
            return [-np.log(mean), 0.1 / mean]

    return Rising()


@pytest.mark.parametrize("name", ["slope", "beta", "shape", "frailty"])
def test_a_parameter_is_tested_on_its_boundary_whatever_its_name(name):
    d = sg.simulate.cohort(60, censoring=50, seed=1).assign(g=np.arange(60) // 2)
    d["age"] **= 0.7
    model = sg.shared_frailty("Surv(age, status) ~ 1", d, "g", baseline=rising(name))
    small, large = model.fit(fixed={name: 0}), model.fit()
    assert large.llf > small.llf + 0.01
    statistic = 2 * (large.llf - small.llf)
    p_value = boundary_p_value(switched_off(fit_of(small), fit_of(large)), statistic, 1)
    assert p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2)


def test_an_unknown_frailty_is_not_simulated():
    result = sg.shared_frailty("Surv(t, e) ~ 1", twins.pairs(40), "pair").fit()
    result.model.__class__ = type("Novel", (LikelihoodModel,), {})
    result.model._objective().__class__ = type("NovelLikelihood", (HazardLikelihood,), {})
    with pytest.raises(sg.ArgumentError, match="no way to simulate from a Novel model"):
        sg.simulate.from_fit(result, seed=1)


def test_a_vague_alpha_has_the_profile_interval_of_its_intercept():
    d = {"t": [61, 64, 66, 69, 70, 72, 75, 95, 95, 95], "e": [1] * 7 + [0] * 3}
    model = sg.cure("Surv(t, e) ~ 1", d, baseline="gompertz")
    result = model.fit()
    limits = result.estimates().loc["alpha", ["lower", "upper"]].astype(float)
    for limit in np.log(limits):
        drop = result.llf - model.fit(fixed={"Intercept": limit}).llf
        assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)
    assert "alpha *" in str(result.summary())
    result.remove_data()
    assert result.estimates().at["alpha", "upper"] == limits["upper"]
