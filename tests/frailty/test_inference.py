"""Boundaries, intervals, comparisons of models and refusals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from survglm._inference.nesting import is_nested
from survglm._models.frailty.distributions import FRAILTIES
from survglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    EstimabilityWarning,
    InferenceWarning,
)
from tests.data import real
from tests.frailty import twins

D = twins.pairs(300, rho=(0.7, 0.45)).assign(
    third=lambda d: d.pair % 3, half=lambda d: d.pair < 150, family=lambda d: d.pair // 2
)
FORMULA, DROP = "Surv(t, e) ~ x", stats.chi2.ppf(0.95, 1) / 2
IGNORE_WEAK = pytest.mark.filterwarnings("ignore:The susceptible fraction is not identified")
# The data have an exponential baseline at frailty 1, so a marginal one is wrong.
IGNORE_MISFIT = pytest.mark.filterwarnings("ignore:The exponential baseline fits the pooled")


def paired(data=D, zygosity=None, formula=FORMULA, **options):
    return sg.correlated_frailty(formula, data, "pair", zygosity, "exponential", **options)


def opposed():
    """Pair the earliest with the latest, with less spread than a constant hazard gives."""
    t = np.linspace(1, 3, 60)
    return pd.DataFrame({"pair": [*range(30), *range(30)[::-1]], "t": t, "e": 1, "x": [0, 1] * 30})


@cache
def fitted(name):
    return {
        "pwe": lambda: sg.pwe(FORMULA, D).fit(),
        "gamma": lambda: sg.shared_frailty(FORMULA, D, "pair").fit(),
        "lognormal": lambda: sg.shared_frailty(
            "Surv(t, e) ~ x + half", D, "pair", "lognormal"
        ).fit(),
        "family": lambda: sg.shared_frailty("Surv(t, e) ~ x", D, "family").fit(),
        "shared": lambda: paired(shared=True).fit(),
        "shared, no x": lambda: paired(shared=True, formula="Surv(t, e) ~ 1").fit(),
        "one": lambda: paired().fit(),
        "one, no x": lambda: paired(formula="Surv(t, e) ~ 1").fit(),
        "DZ at 0": lambda: paired(D, "zyg").fit(fixed={"rho[DZ]": 0}),
        "marginal": lambda: paired(D, "zyg", marginal=True).fit(),
        "frank": lambda: paired(copula="frank").fit(),
        "stable": lambda: paired(copula="positive-stable").fit(),
        "cure": lambda: paired(cure="independent").fit(),
        "dependent": lambda: paired(cure="dependent").fit(),
        **{z: lambda z=z: paired(D, z).fit() for z in ("zyg", "third", "half")},
        **{g: lambda g=g: paired(D, "zyg", genetics=g).fit() for g in ("ACE", "AE", "CE")},
    }[name]()


@IGNORE_WEAK
@pytest.mark.parametrize(
    ("small", "large", "share"),
    [
        ("pwe", "gamma", 0.5),
        ("pwe", "shared", 0.5),
        ("pwe", "stable", 0.5),
        ("pwe", "frank", 1),
        ("shared", "one", 0.5),
        ("shared", "CE", 0.5),
        ("shared, no x", "gamma", 1),
        ("one", "zyg", 1),
        ("AE", "zyg", 1),
        ("CE", "ACE", 0.5),
        ("one", "ACE", 0.5),
        ("DZ at 0", "zyg", 0.5),
        ("one", "cure", 0.5),
        ("cure", "dependent", 1),
    ],
)
@IGNORE_MISFIT
def test_nested(small, large, share):
    statistic = 2 * (fitted(large).llf - fitted(small).llf)
    expected = share * stats.chi2.sf(statistic, 1) if statistic > 1e-6 else 1
    found = sg.anova(fitted(small), fitted(large)).pvalue.iloc[1]
    assert found == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("gamma", "lognormal"),
        ("family", "one"),
        ("shared", "AE"),
        ("one", "marginal"),
        ("frank", "one"),
        ("zyg", "third"),
        ("half", "third"),
        ("shared, no x", "DZ at 0"),
        ("one, no x", "DZ at 0"),
    ],
)
@IGNORE_MISFIT
def test_not_nested(small, large):
    assert not is_nested(fitted(small)._fit, fitted(large)._fit)
    with pytest.warns(InferenceWarning, match="not nested"):
        assert sg.anova(fitted(small), fitted(large)).pvalue.isna().all()


def test_no_frailty_leaves_rho_without_meaning():
    with pytest.warns(InferenceWarning, match="no chi-squared law"):
        assert sg.anova(fitted("pwe"), fitted("one")).pvalue.isna().all()


def test_compare_genetics():
    table = sg.compare_genetics(fitted("zyg"))
    assert_allclose(table[["a2", "c2", "d2", "e2"]].sum(axis=1), 1)
    for name in ("AE", "CE"):
        expected = sg.anova(fitted(name), fitted("ACE")).pvalue.iloc[1]
        assert table.at[name, "pvalue_ACE"] == pytest.approx(expected)
    held = fitted("AE").model.fit(fixed={"a2": table.at["AE", "lower"]})
    assert table.at["AE", "llf"] - held.llf == pytest.approx(DROP, abs=1e-3)


@pytest.mark.parametrize("kind", [*FRAILTIES, "pairs"])
@IGNORE_MISFIT
def test_no_frailty_is_a_boundary(kind):
    d = opposed()
    model = paired(d) if kind == "pairs" else sg.shared_frailty(FORMULA, d, "pair", kind)
    result, name = model.fit(), model.exog_names[2]
    row = result.estimates().loc[name]
    assert (result.converged, row.estimate, row.lower, row.boundary) == (True, 0, 0, True)
    assert result.llf - model.fit(fixed={name: row.upper}).llf == pytest.approx(DROP, abs=1e-3)
    assert_allclose(result.bse[:2], sg.pwe(FORMULA, d).fit().bse, 1e-4)
    assert "boundary" in str(result.summary())


def test_correlations_of_one_and_zero():
    d = twins.pairs(200).sort_values(["zyg", "t"])
    d["pair"] = [*range(100), *range(100)[::-1], *np.repeat(range(100, 200), 2)]
    result = paired(d, "zyg").fit()
    table = result.estimates().loc[["rho[DZ]", "rho[MZ]"]]
    assert table.estimate.tolist() == [0, 1] and table.boundary.all()
    held = result.model.fit(fixed=table.estimate.to_dict())
    assert_allclose(result.bse[:3], held.bse[:3], 1e-3)


@IGNORE_WEAK
@pytest.mark.parametrize("association", [-1, 1])
def test_association_on_its_boundary(association):
    d = twins.pairs(100, sigma=0.3).assign(t=lambda d: d.t.where(d.e == 1, 3), e=1)
    cured = (d.pair % 3 == 0) & ((association == 1) | (d.index % 2 == 0))
    d.loc[cured, ["t", "e"]] = 200, 0
    result = paired(d, cure="dependent", copula="frank").fit()
    table = result.estimates()
    assert result.converged and table.at["association", "estimate"] == association
    empty = table.loc["phi10" if association == 1 else "phi00"]
    assert empty.estimate == 0 and empty.boundary
    share = empty.upper * (2 if association == 1 else 1)
    assert share == pytest.approx(1 - np.exp(-DROP / 100), rel=1e-2)  # none among 100 pairs


@IGNORE_WEAK
def test_cells_have_intervals_when_everyone_is_susceptible():
    eyes = real("survival/diabetic")
    model = sg.correlated_frailty(
        "Surv(time, status) ~ trt", eyes, "id", None, "weibull", cure="dependent"
    )
    result = model.fit()
    table = result.estimates()
    assert table.at["susceptible", "estimate"] == 1
    assert result.llf - model.fit(fixed={"susceptible": 0.85, "association": 1}).llf < DROP
    assert 0.15 < table.at["phi00", "upper"] <= 1 - table.at["susceptible", "lower"]


def test_the_higher_of_two_peaks_is_found():
    eyes = real("survival/diabetic")
    model = sg.correlated_frailty("Surv(time, status) ~ trt", eyes, "id", None, "weibull", True)
    with pytest.warns(EstimabilityWarning, match="several peaks"):
        result = model.fit()
    assert result.llf >= model.fit(fixed={"sigma": 5.6}).llf


def test_a_far_peak_is_reported_and_not_taken():
    d = twins.pairs(120, seed=6, sigma=0.05)
    model = sg.correlated_frailty("Surv(t, e) ~ x", d, "pair", "zyg", "exponential", True)
    with pytest.warns(EstimabilityWarning, match="higher at sigma = 16"):
        result = model.fit()
    assert result.params["sigma"] < 2
    assert model.fit(fixed={"sigma": 16}).llf > result.llf + 2


def test_rho_on_its_constraint():
    d = sg.datasets.load("twins_competing_simulated").query("pair % 6 == 0")
    result = sg.competing_frailty("Surv(entry, age, status) ~ 1", d, "pair", "zyg").fit()
    p = result.params
    ratio = p["sigma2"] / p["sigma1"]
    bound = min(
        ratio * (1 - p.filter(like="rho1").max()), (1 - p.filter(like="rho2").max()) / ratio
    )
    assert result.converged and p["rho"] == pytest.approx(bound)
    assert result.estimates(method="wald").at["rho", "boundary"]
    null = result.model.fit(fixed={"rho": 0})
    test = result.independence_test()
    assert test.statistic == pytest.approx(2 * (result.llf - null.llf), abs=1e-5)
    assert sg.anova(null, result).pvalue.iloc[1] == pytest.approx(test.pvalue, rel=1e-3)


def test_flat_likelihoods_are_named():
    d = D.drop(D.index[(D.zyg == "DZ") & (D.index % 2 == 0)])
    with pytest.warns(EstimabilityWarning, match=r"flat.*rho\[DZ\]"):
        paired(d, "zyg").fit()
    with pytest.warns(EstimabilityWarning, match="flat.*sigma"):
        paired(marginal=True).fit(fixed={"rho": 0})


@pytest.mark.parametrize("name", ["gamma", "one"])
def test_clusters_and_bootstrap(name):
    result = fitted(name)
    scores = pd.DataFrame(result.model.score_obs(result.params)).groupby(np.arange(300) // 2).sum()
    half = scores.to_numpy() @ result.cov_params().to_numpy()
    robust = result.model.fit(cov_type="cluster", groups="family")
    assert_allclose(robust.cov_params(), half.T @ half, 1e-5)
    assert result.bootstrap(40, seed=0).at["x", "se"] == pytest.approx(result.bse["x"], rel=0.35)
    with pytest.raises(DataError, match="divides some"):
        result.model.fit(cov_type="cluster", groups="x")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.concat([D, D.iloc[[14]]]), {}, "more than two members: 7"),
        (D.assign(zyg=D.zyg.mask(D.index == 14, "MZ")), {}, "partners differ.*: 7"),
        (D.assign(w=D.index + 1), {"freq_weights": "w"}, "both twins"),
        (D.assign(zyg=D.pair % 2 + 1), {"genetics": "AE"}, "Cannot tell the zygosity"),
        (D.assign(zyg="MZ"), {"genetics": "AE"}, "both MZ and DZ"),
        (D.assign(pair=D.index), {}, "no pairs"),
        (D, {"shared": True}, "leave out zygosity"),
        (D, {"genetics": "AE", "copula": "frank"}, "gamma"),
        (D, {"susceptible": "~ x"}, "needs cure"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises((DataError, ArgumentError), match=message):
        paired(data, "zyg", **options).fit()


def test_other_spellings_of_zygosity():
    d = D.replace({"zyg": {"MZ": "Identical", "DZ": "dz_os"}})
    assert paired(d, "zyg", genetics="AE").fit().llf == pytest.approx(fitted("AE").llf)


def test_a_status_outside_the_causes_is_refused():
    with pytest.raises(DataError, match="-1"):
        sg.competing_frailty("Surv(t, cause) ~ 1", D.replace({"cause": {2: -1}}), "pair")


@pytest.mark.filterwarnings("ignore:Events at the moment of entry")
def test_stable_copula_refuses_an_event_at_time_zero():
    d = D.assign(t=D.t.mask(D.index == D.e.idxmax(), 0))
    with pytest.raises(DataError, match="time 0"):
        sg.correlated_frailty(FORMULA, d, "pair", baseline="piecewise", copula="positive-stable")


def test_rows_of_one_person_without_id():
    split = twins.episodes(D).sort_values(["person", "t"])
    with pytest.warns(DataWarning, match="pass id="):
        sg.shared_frailty("Surv(entry, t, e) ~ x", split, "pair")
    formula, cgd = "Surv(tstart, tstop, status) ~ treat", real("survival/cgd")
    with pytest.warns(EstimabilityWarning, match="recurrences in one person, pass id="):
        sg.shared_frailty(formula, cgd, "id").fit()
    assert sg.shared_frailty(formula, cgd, "id", id="id").fit().frailty_test().pvalue < 0.01
