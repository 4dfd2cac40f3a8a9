"""Fits and predictions along further time scales, and with dates."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import survglm as sg
from survglm._poisson.planning import plan
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "rates.json").read_text())
TWO = {"cuts": [2, 5], "scales": {"attained": sg.Scale("age", [60, 70, 80, 90])}}
SURV = "Surv(futime/365.25, death)"
TERMS = "C(interval) + C(attained) + sex"


def flchain():
    return real("survival/flchain").query("futime > 0")


def three_fits(response, terms, by, people, engine="formulaic", **options):
    """Fit from people, from their table, and from that table shuffled and saved."""
    table = sg.exposure_table(f"{response} ~ {by}", people, **options)
    saved = pd.read_csv(io.StringIO(table.sample(frac=1, random_state=0).to_csv(index=False)))
    fits = [sg.pwe(f"d ~ {terms}", each, engine=engine).fit() for each in (table, saved)]
    return [sg.pwe(f"{response} ~ {terms}", people, engine=engine, **options).fit(), *fits]


@pytest.mark.parametrize("source", ["pyears", "lexis"])
def test_two_scale_table_agrees_with_r(source):
    keys = ["sex", "interval_start", "attained_start"]
    ours = sg.exposure_table(f"{SURV} ~ sex", flchain(), **TWO).sort_values(keys)
    theirs = pd.DataFrame(R[source]).sort_values(keys)
    columns = [*keys[1:], "d", "exposure"]
    assert_allclose(ours[columns], theirs[columns], rtol=1e-9)


def test_flchain(engine):
    fits = three_fits(SURV, TERMS, "sex", flchain(), engine, **TWO)
    for fit in fits:
        assert_allclose([fit.params.iloc[-1], fit.bse.iloc[-1]], [0.3793813, 0.0438506], atol=1e-7)
        assert_allclose(fit.llf, fits[0].llf)
    for fit in fits[1:]:
        assert_allclose([fit.deviance, fit.df_resid], [19.935676, 22], atol=1e-6)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("terms", "route", "causes"),
    [
        ("C(interval) + C(age)*b", "Tabulated", None),
        ("C(interval) + C(age) + age_mid:x + x", "Factored", None),
        ("C(interval)*x + C(age)", "Products", None),
        ("C(cause)*(C(interval) + b) + C(age)", "Tabulated", [1, 2]),
        ("C(cause)*(C(age) + x) + C(interval) + z", "Factored", [1, 2]),
        ("C(cause)*interval_mid*x + C(age)", "Products", [1, 2]),
    ],
)
def test_routes_equal_the_glm(terms, route, causes, clustered, engine):
    people = cohort()
    if causes:
        people["event"] *= 1 + people.index % 2
    options = {"cuts": [2, 5], "scales": {"age": sg.Scale("3*z", [8, 11])}, "causes": causes}
    response = "Surv(entry, exit, event)"
    model = sg.pwe(f"{response} ~ {terms}", people, freq_weights="w", engine=engine, **options)
    assert type(plan(model._table, model._design)).__name__ == route
    model = sg.pwe(f"{response} ~ {terms}", people, engine=engine, **options)
    fit = model.fit(**({"cov_type": "cluster", "groups": "family"} if clustered else {}))
    rows = sg.split(response, people, **options)
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": rows.family, "use_correction": False}}
    glm = smf.glm(f"d ~ {terms}", rows, family=sm.families.Poisson(), exposure=rows.exposure)
    glm = glm.fit(tol=1e-12, **(robust if clustered else {}))
    assert_allclose(fit.params[glm.params.index], glm.params, atol=1e-7)
    assert_allclose(fit.bse[glm.params.index], glm.bse, rtol=1e-6)
    assert_allclose(fit.llf, glm.llf - rows.d @ np.log(rows.exposure))


def test_prediction_along_a_scale():
    fits = three_fits(SURV, TERMS, "sex", flchain(), **TWO)
    base, second, third, sixties, seventies = fits[0].params.iloc[:5]
    ageing = np.exp(base + np.array([sixties, second + sixties, second + seventies])) @ [2, 1, 1]
    held = np.exp(base + sixties + np.array([0, second, third])) @ [2, 3, 1]
    asked = [(67, 4, ageing), ("(60, 70]", 6, held)]
    for fit in fits:
        for age, time, expected in asked:
            found = fit.predict({"sex": "F", "attained": age}, [time], "cumulative_hazard")
            assert_allclose(found.estimate, expected)
    assert_allclose(fits[0].predict({"sex": "F", "age": 67}, [4]).estimate, np.exp(-ageing))
    for fit in fits[1:]:
        every = fit.predict(times=[6], which="cumulative_hazard")
        assert len(every) == 10
        assert_allclose(every.query("sex == 'F' and attained == '(60, 70]'").estimate, held)
    for wrong in ("(61, 70]", pd.Timestamp("1950-01-01"), np.inf):
        with pytest.raises(sg.DataError, match="scale 'attained'.*row 0"):
            fits[0].predict({"sex": "F", "attained": wrong}, [4])


def dated():
    people = cohort()
    start = pd.Timestamp("2000-03-01") + pd.to_timedelta((people.entry * 365).round(), "D")
    return people.assign(
        start=start,
        stop=start + pd.to_timedelta(np.ceil(people.time * 365), "D"),
        born=start - pd.to_timedelta((people.z * 9000).round(), "D"),
    )


@pytest.mark.parametrize("year_length", [365.25, 1])
def test_dates_as_the_main_scale(year_length):
    scales = {"age": sg.Scale("born", [18_000 / year_length])}
    options = {"cuts": [2004], "scales": scales, "year_length": year_length}
    fits = three_fits("Surv(start, stop, event)", "C(interval) + C(age)", "1", dated(), **options)
    base, later, older = fits[0].params
    born = pd.Timestamp("2004-01-11") - pd.Timedelta(days=18_000)
    rates = np.exp(base + np.array([0, later, later + older])) / year_length
    for fit in fits[: 2 if year_length == 1 else 3]:
        found = fit.predict({"age": born}, ["2004-01-31"], "cumulative_hazard")
        assert_allclose(found.estimate, rates @ [1401, 10, 20])
        with pytest.raises(sg.DataError, match="date at which it is 0"):
            fit.predict({"age": 50}, ["2004-01-31"])


@pytest.mark.parametrize("year_length", [365.25, 1])
def test_a_calendar_scale(year_length):
    options = {"cuts": [], "scales": {"year": sg.Scale("start", [2004])}}
    response = "Surv(stop - start, event)"
    fits = three_fits(response, "C(year)", "1", dated(), year_length=year_length, **options)
    expected = np.exp(fits[0].params.cumsum()) @ [365, 35] / year_length
    for fit in fits[: 2 if year_length == 1 else 3]:
        for start in (pd.Timestamp("2003-01-01"), 2003):
            found = fit.predict({"year": start}, [400 / year_length], "cumulative_hazard")
            assert_allclose(found.estimate, expected)


def test_an_uncut_table_of_dates_needs_a_start():
    table = sg.exposure_table("Surv(start, stop, event) ~ 1", dated(), cuts=[])
    fit = sg.pwe("d ~ 1", table).fit()
    with pytest.raises(sg.ArgumentError, match="given="):
        fit.predict(times=[2005])
    found = fit.predict(times=[2005], which="cumulative_hazard", given=2001)
    assert_allclose(found.estimate, 4 * table.d / table.exposure)
