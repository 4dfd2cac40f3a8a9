"""A fit in many blocks is the fit in one, and is the same to the bit on any number of threads."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from survglm._base import threads
from survglm._followup import cells
from survglm._poisson import excess, factored, people, products, shares

AGE = {"scales": {"age": sg.Scale("age0", [45, 50, 55, 60])}}
MODELS = [
    ("C(interval) + C(age) + b", AGE),
    ("C(interval) + C(age) + x", AGE),
    ("C(interval) + age_mid*x", AGE),
    ("C(interval)*x + b", {}),
    ("s(interval_mid, k=4) + x", {}),
    ("C(interval) + x", {"background": "rate"}),
]


@pytest.fixture(scope="module")
def cohort():
    rng, size = np.random.default_rng(5), 700
    x, entry = rng.normal(size=size), rng.uniform(0, 3, size) * rng.integers(0, 2, size)
    onset = entry + rng.exponential(8 * np.exp(-0.4 * x))
    data = pd.DataFrame({"x": x, "entry": entry, "exit": np.minimum(onset, 10), "d": onset < 10})
    return data.assign(
        b=rng.integers(0, 2, size), age0=rng.uniform(40, 60, size), g=data.index % 20, rate=0.01
    )


@pytest.mark.parametrize(("terms", "options"), MODELS)
def test_blocks_and_threads(cohort, monkeypatch, terms, options):
    def answers():
        model = sg.pwe(
            f"Surv(entry, exit, d) ~ {terms} + cluster(g)", cohort, [2, 4, 6, 8], **options
        )
        fit = model.fit()
        return np.concatenate([fit.params, fit.bse, [fit.llf]])

    whole = answers()
    for module in (shares, people, products):
        monkeypatch.setattr(module, "SHARE", 150)
    monkeypatch.setattr(factored, "CHUNK", 150)
    monkeypatch.setattr(excess, "CHUNK", 600)
    monkeypatch.setattr(cells, "_CHUNK", 150)
    monkeypatch.setattr(products, "_TILE", 1)
    monkeypatch.setattr(threads, "_cores", lambda: 4)
    found = []
    for number in "13":
        monkeypatch.setenv("SURVGLM_NUM_THREADS", number)
        found.append(answers())
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], whole, rtol=1e-7)
