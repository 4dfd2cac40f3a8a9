"""People who are predicted together get the curves that they get in small numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import survglm as sg
from survglm._hazards import factored, rates
from survglm._hazards.areas import moments


def cohort():
    rng = np.random.default_rng(2)
    people = pd.DataFrame({"x": rng.normal(size=400), "arm": rng.integers(0, 2, 400)})
    people["year"] = rng.uniform(1990, 2010, 400)
    people["time"] = np.minimum(
        rng.exponential(4 * np.exp(-people["x"] / 3)), 6 - 2 * people["arm"]
    )
    people["status"] = rng.integers(0, 3, 400) * ~people["time"].between(1, 1.1)
    return people


@pytest.mark.filterwarnings("ignore::survglm.errors.SurvglmWarning")
@pytest.mark.parametrize(
    ("terms", "causes"),
    [
        ("C(interval) + x + year + offset(x / 5)", None),  # one interval has no events
        ("C(interval) * arm + x", None),  # one arm has no late follow-up
        ("interval_mid * x + year", None),
        ("C(cause) * (C(interval) + x) + year", [1, 2]),
    ],
)
def test_sharing_the_work_changes_nothing(terms, causes, monkeypatch):
    people, event = cohort(), "status" if causes else "status > 0"
    formula = f"Surv(time, {event}) ~ {terms}"
    fit = sg.pwe(formula, people, cuts=[1, 1.1, 2, 4, 6], causes=causes).fit()
    monkeypatch.setattr(factored, "_CELLS", 100)
    kinds = ["survival", "risk", "cumulative_hazard"] if causes else ["risk", "restricted_mean"]

    def curves():
        asked = {"times": [5, 0.5, 2, 1.05, 9], "given": 0.5, "se": True}
        return pd.concat([fit.predict(people[:40], which=which, **asked) for which in kinds])

    with monkeypatch.context() as patch:
        patch.delattr(rates.RateCurves, "_integrals")
        together = curves()
    monkeypatch.setattr(rates, "_FEW", 40)
    pd.testing.assert_frame_equal(together, curves(), rtol=1e-9, atol=1e-12)


def test_moments_match_the_incomplete_gamma_function():
    total = np.geomspace(1e-12, 1e4, 500)
    for k, found in enumerate(moments(total, 3)):
        exact = special.gammainc(k + 1, total) * special.factorial(k) / total ** (k + 1)
        np.testing.assert_allclose(found, exact, rtol=1e-12)
    assert np.ravel(moments(np.array([0, np.inf]), 2)).tolist() == [1, 0, 0.5, 0]
