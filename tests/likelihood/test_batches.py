"""A likelihood is the same in batches as whole, and on any number of threads."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survglm as sg

pytestmark = pytest.mark.filterwarnings("ignore::survglm.errors.DataWarning")

LATE, VISITS = "Surv(entry, age, ill) ~ x", 'Surv(left, right, type="interval2") ~ x'
STEPS = {"baseline": "piecewise", "cuts": [2, 4]}
PERIODS = {"scales": {"period": sg.Scale("born", [5])}, **STEPS}
MODELS = {
    "cure with a tail": lambda d: sg.cure(
        f"{LATE} + C(interval)", d[(d.age < 4) | ~d.ill], "~ b", freq_weights="w", **STEPS
    ),
    "families on two scales": lambda d: sg.shared_frailty(
        f"{LATE} + C(interval)*b + C(period) + offset(x/2)", d, "pair", freq_weights="w", **PERIODS
    ),
    "families at visits": lambda d: sg.shared_frailty(
        f"{VISITS} + C(interval)", d, "pair", probands="found", freq_weights="w", **STEPS
    ),
    "cured pairs": lambda d: sg.correlated_frailty(
        LATE, d, "pair", "zyg", cure="dependent", susceptible="~ b", freq_weights="w"
    ),
    "pairs at visits": lambda d: sg.correlated_frailty(
        VISITS, d, "pair", "zyg", "weibull", probands="found"
    ),
    "two causes": lambda d: sg.competing_frailty(
        "Surv(entry, age, cause) ~ x", d, "pair", "zyg", probands="found"
    ),
}


def twins(shuffled):
    """Pairs, some of which have lost a twin."""
    rng, size = np.random.default_rng(4), 240
    pair, age = np.arange(size) // 2, rng.uniform(0.5, 8, size)
    ill = rng.random(size) < 0.5
    d = pd.DataFrame({"pair": pair, "zyg": pair % 2, "w": 1 + pair % 3, "age": age, "ill": ill})
    d = d.assign(
        x=rng.normal(size=size),
        b=rng.integers(0, 2, size),
        born=rng.uniform(0, 4, size),
        entry=age * rng.uniform(-1, 0.8, size).clip(0),
        cause=ill * rng.integers(1, 3, size),
        left=np.where(ill, np.floor(age), age),
        right=np.where(ill, np.ceil(age), np.inf),
        found=np.arange(size) % 2 == 0,
    )
    d = d[d.found | (rng.random(size) < 0.9)]
    return d.sample(frac=1, random_state=1) if shuffled else d


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_batches_and_threads_change_nothing(name, shuffled, monkeypatch):
    likelihood = MODELS[name](twins(shuffled))._objective()
    theta = likelihood.starts()[0] * 1.02 + 0.01

    def everything(threads):
        monkeypatch.setenv("SURVGLM_NUM_THREADS", threads)
        sums = likelihood.sums()
        parts = [*sums.by_unit(theta), *sums.value(theta), sums.outer(theta)]
        if name in ("cured pairs", "two causes"):
            parts.append(likelihood.expected(theta, np.array([2.0, 5.0, 8.0])))
        return np.concatenate([np.ravel(part) for part in parts])

    whole = everything("1")
    assert np.isfinite(whole).all()
    monkeypatch.setattr("survglm._models.parametric.likelihood._BATCH", 40)
    assert len(likelihood.batches()) > 3
    parted = everything("1")
    assert_allclose(parted, whole, rtol=1e-9, atol=1e-10)
    assert_array_equal(everything("2"), parted)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("cure", [None, "dependent"])
def test_log_survival_is_that_of_the_terms(cure, marginal):
    model = sg.correlated_frailty(LATE, twins(False), "pair", "zyg", marginal=marginal, cure=cure)
    joint, theta = model._objective().joint, model._objective().starts()[0] + 0.01
    kind, chances = np.array([0, 1, 1]), [np.array([0.2, 1.0, 0.7]), np.array([0.5, 1.0, 0.1])]
    for largest in (3.0, 900.0):
        hazards = np.array([[[0.0, largest, 0.4], [0.3, 2.0, 0.0]]])
        with np.errstate(all="ignore"):
            wanted = joint.terms(theta, hazards, None, kind, chances)[0].logs
            assert_allclose(joint.log_survival(theta, hazards, kind, chances), wanted, rtol=1e-12)
