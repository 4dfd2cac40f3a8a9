"""Every route gives what statsmodels' GLM gives on the expanded table."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg
from survglm._poisson.planning import plan
from tests.data import cohort

ROUTES = {
    "C(interval) + g + b": "Tabulated",
    "C(interval)*b + g": "Tabulated",
    "0 + C(interval) + g + I((b == 1) * (interval_start == 0) * 1.0)": "Tabulated",
    "C(interval) + x + z + g": "Factored",
    "C(interval)*b + x*g + np.log(z)": "Factored",
    "interval_mid*g + x": "Factored",
    "0 + x + interval_mid": "Factored",
    "C(interval)*x + g": "Products",
    "C(interval) + interval_mid:z + z + x": "Products",
    "C(interval) + x + I(z * (interval_start > 0))": "Sweep",
}


def expand(people, cuts, late):
    """Split follow-up person by person, independently of the library."""
    edges, rows = [0, *cuts, np.inf], []
    for person in people.to_dict("records"):
        entry, exit = (person["entry"], person["exit"]) if late else (0, person["time"])
        for k in range(len(edges) - 1):
            time = min(exit, edges[k + 1]) - max(entry, edges[k])
            if time > 0:
                died = person["event"] * (exit <= edges[k + 1])
                rows.append({**person, "interval": k, "start": edges[k], "d": died, "e": time})
    rows = pd.DataFrame(rows)
    edges[-1] = people["exit" if late else "time"].max()
    mids = (np.array(edges[:-1]) + edges[1:]) / 2
    return rows.assign(interval_start=rows.start, interval_mid=mids[rows.interval])


def referee(terms, rows, offset, clustered):
    model = smf.glm(
        f"d ~ {terms}", rows, family=sm.families.Poisson(), exposure=rows.e, offset=offset
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows.family, "use_correction": False}}
    return model.fit(tol=1e-12, **(options if clustered else {}))


@pytest.mark.parametrize(("terms", "route"), ROUTES.items())
def test_route_follows_from_formula(terms, route):
    model = sg.pwe(f"Surv(time, event) ~ {terms}", cohort(), [2, 5])
    assert type(plan(model._table, model._design)).__name__ == route


@pytest.mark.parametrize("route", ["Tabulated", "Factored", "Products", "Sweep"])
@given(
    choice=st.data(),
    seed=st.integers(0, 10_000),
    cuts=st.sampled_from([[3.0], [2.0, 5.0], [1.5, 3.0, 5.5]]),
    flags=st.tuples(*[st.booleans()] * 3),
    offset=st.sampled_from([None, "np.log(z)", "interval_start / 9", "z * interval_start / 9"]),
    engine=st.sampled_from(["formulaic", "patsy"]),
)
def test_same_as_glm(route, choice, seed, cuts, flags, offset, engine):
    terms = choice.draw(st.sampled_from([t for t, r in ROUTES.items() if r == route]))
    late, weighted, clustered = flags
    people = cohort(300, seed)
    response = "Surv(entry, exit, event)" if late else "Surv(time, event)"
    formula = f"{response} ~ {terms}" + (f" + offset({offset})" if offset else "")
    model = sg.pwe(formula, people, cuts, freq_weights="w" if weighted else None, engine=engine)
    fit = model.fit(cov_type="cluster", groups="family") if clustered else model.fit()

    rows = expand(people.loc[people.index.repeat(people.w)] if weighted else people, cuts, late)
    glm = referee(terms, rows, offset and rows.eval(offset.replace("np.", "")), clustered)
    assert fit.converged
    assert_allclose(fit.llf, glm.llf - rows.d @ np.log(rows.e), rtol=1e-10)
    order, glm_order = np.argsort(fit.params.to_numpy()), np.argsort(glm.params.to_numpy())
    assert_allclose(fit.params.iloc[order], glm.params.iloc[glm_order], atol=1e-7)
    assert_allclose(
        fit.cov_params().iloc[order, order], glm.cov_params().iloc[glm_order, glm_order], atol=1e-7
    )


@pytest.mark.parametrize("terms", ["C(interval)*b + g", "C(interval)*b + x", "C(interval)*x"])
def test_many_chunks_equal_weights(terms):
    people = cohort(300).assign(w=150)
    repeated = people.loc[people.index.repeat(150)].sample(frac=1, random_state=0)
    repeated["x"] += np.random.default_rng(0).normal(scale=1e-11, size=len(repeated))
    formula, options = f"Surv(entry, exit, event) ~ {terms}", {"cov_type": "cluster"}
    small = sg.pwe(formula, people, [2, 5], freq_weights="w").fit(**options, groups="family")
    large = sg.pwe(formula, repeated, [2, 5]).fit(**options, groups="family")
    assert_allclose([large.params, large.bse], [small.params, small.bse], atol=1e-8)


@pytest.mark.parametrize("terms", ["C(interval)*b + g", "C(interval)*b + x", "C(interval)*x"])
def test_events_on_cuts_closed_left(terms):
    people = cohort(600).assign(time=lambda f: np.ceil(f.time))
    fit = sg.pwe(f"Surv(time, event) ~ {terms}", people, [2, 5], closed="left").fit()
    nudged = people.assign(time=people.time + 1e-8)
    same = sg.pwe(f"Surv(time, event) ~ {terms}", nudged, [2, 5]).fit()
    assert_allclose([fit.params, fit.bse], [same.params, same.bse], atol=1e-6)


@pytest.mark.parametrize("terms", ["x", "x + I(x**2)", "C(interval):x + x"])
def test_origin_and_units_do_not_matter(terms):
    people = cohort()
    formula = f"Surv(time, event) ~ C(interval) + b + {terms}"
    fit = sg.pwe(formula, people, [2, 5]).fit()
    moved = people.assign(x=2000 + 5 * people.x, time=people.time * 1e-10)
    other = sg.pwe(formula, moved, [2e-10, 5e-10]).fit()
    assert other.converged
    assert_allclose([other.params.b, other.bse.b], [fit.params.b, fit.bse.b], rtol=1e-7)


def test_strong_effects_converge():
    rng = np.random.default_rng(3)
    x = rng.normal(size=2000)
    people = pd.DataFrame({"x": x, "time": rng.exponential(np.exp(-4 * x)), "event": 1})
    fit = sg.pwe("Surv(time, event) ~ x", people).fit()
    assert fit.converged
    assert abs(fit.params.x - 4) < 3 * fit.bse.x


def test_running_out_of_iterations_is_reported():
    with pytest.warns(sg.ConvergenceWarning):
        fit = sg.pwe("Surv(time, event) ~ x", cohort()).fit(maxiter=1)
    assert not fit.converged
    assert "NO" in str(fit.summary())


@pytest.mark.parametrize("terms", ["g", "x", "interval_mid:x"])
def test_memory_does_not_grow_with_cuts(terms):
    people, peaks = cohort(30_000), []
    for intervals in (4, 40):
        tracemalloc.start()
        cuts = np.linspace(0, 8, intervals)
        sg.pwe(f"Surv(time, event) ~ C(interval) + {terms}", people, cuts).fit()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
