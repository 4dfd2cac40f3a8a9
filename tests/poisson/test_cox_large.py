"""What only large Cox fits do: start from a sample, and work in blocks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._models.cox import approach, likelihood, risk_sets, sums
from survglm._models.cox.risk_sets import Running


def cohort(size=6000):
    rng = np.random.default_rng(5)
    x, z = rng.normal(size=size), rng.integers(0, 2, size)
    time = rng.exponential(np.exp(-0.5 * x + 0.3 * z))
    cause = rng.choice(3, size, p=[0.1, 0.8, 0.1])
    people = pd.DataFrame({"x": x, "z": z, "time": time, "cause": cause, "died": cause > 0})
    return people.assign(
        entry=time * rng.uniform(0, 0.5, size) * z,
        day=np.ceil(time * 50),
        w=rng.uniform(1, 900, size),
        centre=rng.integers(0, 4, size),
        family=np.arange(size) // 6,
        copy=2 * x,
        spared=(cause == 0) & (z == 1),
    )


@pytest.fixture
def as_if_large(monkeypatch):
    """Return a switch that lowers the thresholds, and the list of approaches made since."""

    def switch():
        made = []

        def noted(*arguments):
            made.append(approach.approach(*arguments))
            return made[-1]

        monkeypatch.setattr(likelihood, "approach", noted)
        monkeypatch.setattr(likelihood, "_FEWEST_EVENTS", 100)
        monkeypatch.setattr(approach, "_EVENTS", 1000)
        for module, name in [(likelihood, "CHUNK"), (sums, "CHUNK"), (sums, "_LONG")]:
            monkeypatch.setattr(module, name, 1700)
        return made

    return switch


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (sg.cox, "Surv(time, died) ~ x + z", {}),
        (sg.cox, "Surv(entry, time, died) ~ x + offset(z) + strata(centre)", {}),
        (sg.cox, "Surv(day, died) ~ x + z + cluster(family)", {"weights": "w"}),
        (sg.cox, "Surv(time, died) ~ x + z + strata(family)", {}),
        (sg.fine_gray, "Surv(time, cause) ~ x + z", {"cause": 1}),
    ],
)
def test_a_start_from_a_sample_changes_nothing(as_if_large, model, formula, options):
    plain = model(formula, cohort(), **options).fit()
    made = as_if_large()
    fit = model(formula, cohort(), **options).fit()
    assert len(made) == 1
    assert_allclose(made[0][0], plain.params, rtol=1e-7)
    assert_allclose(fit.params, plain.params, rtol=1e-11)
    assert_allclose(fit.bse, plain.bse, rtol=1e-8)
    assert_allclose(fit.llf, plain.llf, rtol=1e-12)


@pytest.mark.parametrize("term", ["copy", "spared"])
def test_a_sample_hides_no_aliased_or_infinite_coefficient(as_if_large, term):
    made = as_if_large()
    with pytest.warns(sg.EstimabilityWarning, match=term):
        fit = sg.cox(f"Surv(day, died) ~ x + {term}", cohort()).fit()
    assert not made
    assert not np.isfinite(fit.params.iloc[1])


@pytest.mark.parametrize("reach", [0, 5, 200])
def test_running_sums_are_those_of_the_table_of_members(monkeypatch, reach):
    monkeypatch.setattr(risk_sets, "_CACHED", 1)
    rng = np.random.default_rng(reach)
    last = np.arange(300) // 2
    first, sets = np.maximum(last - reach, 0), np.arange(150)[:, None]
    table, running = (first <= sets) & (sets <= last), Running(150, first, last)
    weights, columns = rng.uniform(1, 2, 300), rng.uniform(1, 2, (300, 3))
    assert_allclose(running.exposure(weights), table @ weights)
    assert_allclose(running.exposures(weights, columns), table * weights @ columns)
    assert_allclose(running.integrals(columns[:150]), table.T @ columns[:150])
