"""R habits, the caller's names, and formulas that must be refused."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from tests.data import cohort

PEOPLE = cohort()


def pwe(terms, **options):
    return sg.pwe(f"Surv(time, event) ~ {terms}", PEOPLE, **options)


def by_column(values):
    return sg.pwe("Surv(time, event) ~ v", PEOPLE.assign(v=values)).fit().params.to_numpy()


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(x^2)", PEOPLE.x**2),
        ("log(z)", np.log(PEOPLE.z)),
        ("np.log(z)", np.log(PEOPLE.z)),
        ("factor(w)", pd.Categorical(PEOPLE.w)),
        ("as.factor(w)", pd.Categorical(PEOPLE.w)),
        ("strata(g)", PEOPLE.g),
        ("strata(g, b)", PEOPLE.g + PEOPLE.b.astype(str)),
        ("relevel(factor(g), ref='c')", pd.Categorical(PEOPLE.g, list("cab"))),
        ("factor(w, levels=c(3, 1, 2))", pd.Categorical(PEOPLE.w, [3, 1, 2])),
        ("cut(z, c(0, 2, Inf))", PEOPLE.z > 2),
        ("ifelse(x > 0, x, 0)", PEOPLE.x.clip(lower=0)),
        ("I(x > 0 & b == 1 | g == 'a')", (PEOPLE.x > 0) & (PEOPLE.b == 1) | (PEOPLE.g == "a")),
        ("I(2 * (family %/% 10))", 2 * (PEOPLE.family // 10)),
        ("I(2 * w + family %% 10 * 3)", 2 * PEOPLE.w + PEOPLE.family % 10 * 3),
        ("I(2 * x > 0 & w %in% c(1, 2))", (PEOPLE.x > 0) & (PEOPLE.w < 3)),
    ],
)
def test_term_equals_a_column_made_beforehand(term, values, engine):
    np.testing.assert_allclose(pwe(term, engine=engine).fit().params, by_column(values), rtol=1e-7)


def test_offset_multiplies_exposure(engine):
    rate = np.exp(pwe("offset(log(z))", engine=engine).fit().params.item())
    assert rate == pytest.approx(PEOPLE.event.sum() / (PEOPLE.time @ PEOPLE.z))


@pytest.mark.parametrize("term", ["C(g)", "factor(g)", "strata(g)"])
def test_a_table_keeps_the_column_behind_a_factor(term):
    table = sg.exposure_table(f"Surv(time, event) ~ {term}", PEOPLE)
    assert table.set_index("g").d.to_dict() == PEOPLE.groupby("g").event.sum().to_dict()


def test_constants_and_functions_of_the_caller(engine):
    limit, x = 0.5, "a column of this name wins"  # noqa: F841

    def above(values, limit):
        return values > limit

    fit = sg.pwe("Surv(time, event) ~ above(x, limit)", PEOPLE, engine=engine).fit()
    np.testing.assert_allclose(fit.params, by_column(PEOPLE.x > 0.5))


def test_a_function_of_the_caller_wins_over_a_built_in_one(engine):
    def scale(values):
        return values / 10

    fit = sg.pwe("Surv(time, event) ~ scale(z)", PEOPLE, engine=engine).fit()
    np.testing.assert_allclose(fit.params, by_column(PEOPLE.z / 10))


def test_imports_of_the_caller_leave_built_in_functions_alone(engine):
    from math import log  # noqa: F401

    from patsy.builtins import C  # noqa: F401

    fit = sg.pwe("Surv(time, event) ~ C(log(w))", PEOPLE, engine=engine).fit()
    np.testing.assert_allclose(fit.params, by_column(pd.Categorical(PEOPLE.w)))


def test_a_look_up_table_of_the_caller():
    scores = pd.Series({"a": 1.0, "b": 2.0, "c": 5.0})
    fit = sg.pwe("Surv(time, event) ~ g.map(scores)", PEOPLE).fit()
    np.testing.assert_allclose(fit.params, by_column(PEOPLE.g.map(scores)))


@pytest.mark.parametrize("make", [sg.pwe, sg.exposure_table])
@pytest.mark.parametrize("term", ["I(x * outside)", "I(x * data['z'])"])
def test_row_values_from_outside_the_data_are_refused(make, term):
    data = PEOPLE.sort_values("x")
    outside = data.z  # noqa: F841
    with pytest.raises(sg.FormulaError, match="must be a column"):
        make(f"Surv(time, event) ~ {term}", data)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("famly", "no column 'famly'. Did you mean 'family'"),
        ("log(famly)", "no column 'famly'"),
        ("I(x * id)", "no column 'id'"),
        ("wt.loss", "no column 'wt.loss'"),
        ("sqr(z)", "Unknown function 'sqr'.*'sqrt'"),
        ("log(x", r"closing '\)' is missing"),
        ("", "Nothing follows"),
        ("x +", "Cannot read the terms"),
        ("x z", "Cannot read the terms"),
        ("2 * x", "Cannot read the terms"),
        ("x > 1 + z", "Put it in brackets"),
        ("x | g", "cannot stand between terms"),
        ("log(x)", r"'log\(x\)' is infinite or undefined for row"),
        ("I(log(x) > 0)", "compared is undefined"),
        ("g.map({'a': 1, 'b': 2})", "undefined for row"),
        ("C(g, Treatment('q'))", "'q'.*'a', 'b', 'c'"),
        ("C(w, Treatment(0))", "0.*1, 2, 3"),
        ("relevel(g, 'q')", "'q' is not a level.*'a', 'b', 'c'"),
        ("C(g, levels=['a', 'b'])", r"unknown level for row \d+ \('c'\)"),
        ("offset(z):g", "offset cannot be part of an interaction"),
        ("I(10 * family %/% 10)", "brackets.*%/%"),
        ("I(1 + w %in% c(1, 2))", "brackets.*%in%"),
        ("I(w %in% c(1, 2) * x)", "brackets.*%in%"),
    ],
)
def test_refusals(terms, message, engine):
    with pytest.raises(sg.SurvglmError, match=message):
        pwe(terms, engine=engine)


def test_unseen_level_in_new_rows(engine):
    fit = pwe("g", engine=engine).fit()
    with pytest.raises(sg.DataError, match=r"'g'.*'z'"):
        fit.predict(pd.DataFrame({"g": ["z"]}), times=[1])


def test_a_term_that_reads_other_rows_cannot_predict():
    fit = pwe("I(x - rank(x))").fit()
    with pytest.raises(sg.FormulaError, match="depends on the other rows"):
        fit.predict(pd.DataFrame({"x": [1.0]}), times=[1])
