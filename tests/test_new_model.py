"""A new model needs a likelihood and a curve, and gets everything else from the core.

The model is Rayleigh's, with H(t) = exp(eta) t^2. That is a constant rate in squared time, so the
referee is statsmodels' Poisson regression with the offset log(t^2), and pencil and paper.
"""

import pickle
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod.families import Poisson

import survglm as sg
from survglm._curves.curve_model import Curve, CurveModel
from survglm._followup import FollowUpOptions
from survglm._hazards.cohort import Cohort
from survglm._inference.model import recorded
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.model import LikelihoodModel
from survglm._storage.registry import stored

# The whole of the model.


class RayleighLikelihood(HazardLikelihood):
    """A person contributes d log(2 t exp(eta)) - exp(eta) (t^2 - entry^2)."""

    def __init__(self, cohort):
        super().__init__(cohort)
        cohort.require_single_events()
        rows, people = cohort.follow.episodes, cohort.people
        self.ended, self.time = rows.status[people.last] > 0, rows.exit[people.last]
        self.exposure = people.total(rows.exit**2 - rows.entry**2)
        self.eta = self.add_formula(cohort.formula)

    def contributions(self, theta, score):
        eta = self.eta.at(theta)
        expected = np.exp(eta) * self.exposure
        self.eta.add_score(score, self.ended - expected)
        return np.where(self.ended, eta + np.log(2 * self.time), 0.0) - expected

    def starts(self):
        return [self.eta.constant(np.log(self.ended.sum() / self.exposure.sum()))]


@stored("rayleigh curves")
@dataclass(frozen=True)
class RayleighCurves(CurveModel):
    """The cumulative hazard from ``start``, or the hazard."""

    def curve(self, people, times, start, which):
        rows, offset = people.design()
        eta = people.fit.predictors[0].coefficients.values(rows) + offset
        value = np.outer(
            np.exp(eta), 2 * times if which == "hazard" else times**2 - (start or 0) ** 2
        )
        return Curve(value, value[..., None] * rows[:, None])


class Rayleigh(LikelihoodModel, kind="rayleigh model"):
    """A hazard that rises in proportion to time."""

    @classmethod
    @recorded
    def from_formula(cls, formula, data, *, freq_weights=None, id=None):
        options = FollowUpOptions(freq_weights=freq_weights, id=id)
        return cls(RayleighLikelihood(Cohort(formula, data, options)))

    def _curve_model(self, solution):
        return RayleighCurves()


# What it gets.

FORMULA = "Surv(entry, age, ill) ~ "
NEW = pd.DataFrame({"g": ["a", "c"], "year": [1995.0, 2003.0]})
TIMES, Z = np.array([2.0, 4.0]), stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def d():
    """Families that share a frailty, with late entry, and a covariate far from 0."""
    rng, n = np.random.default_rng(13), 240
    d = pd.DataFrame({"family": np.arange(n) // 3, "g": rng.choice(list("abc"), n)})
    d["year"], d["entry"] = rng.normal(2000, 4, n), rng.uniform(0, 2, n) * rng.integers(0, 2, n)
    eta = -3 + 0.6 * (d.g == "c") + 0.08 * (d.year - 2000) + rng.normal(0, 0.7, n // 3)[d.family]
    onset = np.sqrt(d.entry**2 + rng.exponential(size=n) / np.exp(eta))
    seen = rng.uniform(3, 7, n)
    return d.assign(age=np.minimum(onset, seen), ill=(onset <= seen) * 1)


@pytest.fixture(scope="module")
def result(d):
    return Rayleigh.from_formula(FORMULA + "g + year", d).fit()


def referee(d, terms="g + year", offset=0.0, **options):
    offset = np.log(d.age**2 - d.entry**2) + offset
    return smf.glm(f"ill ~ {terms}", d, family=Poisson(), offset=offset).fit(tol=1e-12, **options)


def cumulative_hazards(d, shape):
    """Return the referee's estimates and limits for NEW, times a function of time."""
    rates = referee(d).get_prediction(NEW, offset=np.zeros(2)).summary_frame()
    return np.kron(rates[["mean", "mean_ci_lower", "mean_ci_upper"]], shape[:, None])


def numbers(table):
    return table[["estimate", "lower", "upper"]].to_numpy()


def test_estimates_and_likelihood(d, result):
    poisson = referee(d)
    assert result.converged
    assert_allclose(result.params, poisson.params[result.params.index], rtol=1e-6)
    assert_allclose(result.cov_params(), poisson.cov_params(), rtol=1e-5)
    constant = d.ill @ np.log(2 * d.age / (d.age**2 - d.entry**2))
    assert result.llf == pytest.approx(poisson.llf + constant, abs=1e-7)
    assert result.aic == pytest.approx(poisson.aic - 2 * constant, abs=1e-6)


def test_clustered_errors(d, result):
    robust = result.model.fit(cov_type="cluster", groups="family")
    plain = {"groups": d.family, "use_correction": False}
    expected = referee(d, cov_type="cluster", cov_kwds=plain)
    units = np.outer(expected.bse, expected.bse)
    assert_allclose(robust.cov_params() / units, expected.cov_params() / units, atol=1e-6)
    assert not np.allclose(robust.bse, result.bse, rtol=0.02)


def test_wald_tests(d, result):
    both = "g[T.b] = 0, g[T.c] = 0"
    expected = referee(d).wald_test(both, scalar=True)
    assert_allclose(result.wald_test(both).statistic, expected.statistic, rtol=1e-5)
    assert_allclose(result.pvalues, referee(d).pvalues, rtol=1e-3)


def test_likelihood_ratio_tests(d, result):
    llf = {terms: referee(d, terms).llf for terms in ("1", "g", "year", "g + year")}
    added = [2 * (llf["g"] - llf["1"]), 2 * (llf["g + year"] - llf["g"])]
    dropped = [2 * (llf["g + year"] - llf[kept]) for kept in ("year", "g")]
    for table, expected in ((result.anova(), added), (result.drop1(), dropped)):
        assert list(table.index[1:]) == ["g", "year"]
        assert_allclose(table.statistic[1:], expected, rtol=1e-6)
        assert_allclose(table.pvalue[1:], stats.chi2.sf(expected, [2, 1]), rtol=1e-5)
    small = Rayleigh.from_formula(FORMULA + "g", d).fit()
    assert sg.anova(small, result).pvalue.iloc[1] == pytest.approx(stats.chi2.sf(added[1], 1))
    with pytest.warns(sg.InferenceWarning, match="not nested"):
        assert sg.anova(sg.pwe(FORMULA + "g", d).fit(), result).pvalue.isna().all()


def test_profile_intervals(d, result):
    best = referee(d)

    def excess(slope):
        return 2 * (best.llf - referee(d, "g", slope * (d.year - 2000)).llf) - Z**2

    expected = [optimize.brentq(excess, best.params["year"], far) for far in (-0.2, 0.3)]
    assert_allclose(result.conf_int(method="profile").loc["year"], expected, rtol=1e-4)


def test_hazard_ratios(d, result):
    test = referee(d).t_test(["g[T.b] - g[T.c]"])
    expected = np.exp([*test.effect, *test.conf_int()[0]])
    ratio = result.hazard_ratios("g", levels="b", reference="c")
    assert_allclose(numbers(ratio), [expected], rtol=1e-5)


def test_predictions_with_bands(d, result):
    total, later = (cumulative_hazards(d, TIMES**2 - start**2) for start in (0, 1))
    for which, given, expected in [
        ("cumulative_hazard", None, total),
        ("survival", None, np.exp(-total[:, [0, 2, 1]])),
        ("risk", 1, 1 - np.exp(-later)),
        ("hazard", None, cumulative_hazards(d, 2 * TIMES)),
    ]:
        assert_allclose(numbers(result.predict(NEW, TIMES, which, given=given)), expected, 1e-5)


def test_summary(d, result):
    text, poisson = str(result.summary()), referee(d)
    assert text.startswith("Rayleigh model")
    lines = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line.strip()}
    assert lines["Events"] == [str(d.ill.sum())]
    shown = [float(number) for number in lines["g[T.c]"][:2]]
    assert_allclose(shown, [poisson.params["g[T.c]"], poisson.bse["g[T.c]"]], atol=1e-3)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving_and_loading(d, result, tmp_path, remove_data):
    result.save(tmp_path / "fit.survglm", remove_data=remove_data)
    loaded = sg.load(tmp_path / "fit.survglm")
    expected = cumulative_hazards(d, TIMES**2)
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert str(copy.summary()) == str(result.summary())
        assert_allclose(numbers(copy.predict(NEW, TIMES, "cumulative_hazard")), expected, 1e-5)
    if remove_data:
        with pytest.raises(sg.SurvglmError, match="needs the data"):
            loaded.drop1()
    else:
        statistic = 2 * (referee(d).llf - referee(d, "g").llf)
        assert loaded.drop1().statistic["year"] == pytest.approx(statistic)


def test_plot(d, result):
    ax = sg.plots.survival(result, NEW)
    thickest = max(line.get_linewidth() for line in ax.lines)  # the others are Kaplan-Meier's
    curves = [line.get_xydata() for line in ax.lines if line.get_linewidth() == thickest]
    plt.close(ax.figure)
    rates = cumulative_hazards(d, np.ones(1))[:, 0]
    assert len(curves) == len(ax.collections) == 2
    for rate, (times, survival) in zip(rates, map(np.transpose, curves), strict=True):
        assert_allclose(survival, np.exp(-rate * times**2), rtol=1e-5)


def test_weights_episodes_and_offsets(d):
    d = d.assign(id=range(len(d)), w=1 + d.family % 3, z=d.family / 80)
    middle = (d.entry + d.age) / 2
    rows = pd.concat([d.assign(age=middle, ill=0), d.assign(entry=middle)], ignore_index=True)
    fit = Rayleigh.from_formula(FORMULA + "g + offset(z)", rows, freq_weights="w", id="id").fit()
    repeated = d.loc[d.index.repeat(d.w)].reset_index()
    expected = referee(repeated, "g", repeated.z)
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-5)


def test_aliased_and_infinite_coefficients(d):
    d = d.assign(ill=d.ill * (d.g != "b"), twice=2 * d.year)
    with pytest.warns(sg.EstimabilityWarning) as caught:
        fit = Rayleigh.from_formula(FORMULA + "g + year + twice", d).fit()
    assert [str(each.message).split()[0] for each in caught] == ["Aliased", "Infinite"]
    assert fit.params["g[T.b]"] == -np.inf and np.isnan(fit.params["twice"])
    rest = referee(d[d.g != "b"])
    assert_allclose(fit.params[rest.params.index], rest.params, rtol=1e-5)
    new = {"g": ["b"], "year": [2000], "twice": [4000]}
    assert fit.predict(new, [4], "risk").estimate.item() == 0
    with pytest.warns(sg.EstimabilityWarning, match="does not determine"):
        assert fit.predict(new | {"g": ["a"], "twice": [0]}, [4]).estimate.isna().all()


def test_restricted_means_contrasts_and_standardising(d, result):
    poisson = referee(d)
    rate = poisson.predict(NEW, offset=np.zeros(2)).to_numpy()
    areas = np.sqrt(np.pi / rate) * (stats.norm.cdf(4 * np.sqrt(2 * rate)) - 0.5)
    assert_allclose(result.predict(NEW, 4, "restricted_mean").estimate, areas, rtol=1e-6)
    ratio = result.contrast(NEW.assign(g="c"), NEW.assign(g="a"), 4, "hazard", "ratio")
    expected = np.exp([poisson.params["g[T.c]"], *poisson.conf_int().loc["g[T.c]"]])
    assert_allclose(numbers(ratio), [expected] * 2, rtol=1e-5)
    risk = -np.expm1(-16 * poisson.predict(d.assign(g="c"), offset=np.zeros(len(d))))
    assert result.standardize({"g": "c"}, 4).estimate.item() == pytest.approx(risk.mean())
