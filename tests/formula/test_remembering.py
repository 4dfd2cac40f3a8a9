"""What a model has parsed and learned is its own, and is plain data."""

import contextvars
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from survglm._formula.parser import Parser, remembering
from survglm._formula.term import Factor
from survglm._storage.values import Writer

FRAME = pd.DataFrame({"t": np.arange(1.0, 21), "e": 1, "x": np.arange(20.0) ** 1.5})


def shifted(by):
    return Parser(FRAME.columns).formula("~ I(x + by)").expressions["I(x + by)"]


def test_a_model_made_again_has_its_variables_and_leaves_the_first_alone():
    with remembering() as parsed:
        first = shifted(1)
    with remembering(parsed), remembering() as again:
        second = shifted(2)
    assert second.captured == {"by": 1}
    assert again["~ I(x + by)"].expressions["I(x + by)"] is second
    second.state[1] = {"value": 0}
    assert not first.state


def test_an_empty_collection_goes_on():
    with remembering() as outer, remembering():
        shifted(1)
    assert list(outer) == ["~ I(x + by)"]


def test_code_of_the_user_that_runs_meanwhile_parses_for_itself():
    def model(by):
        with remembering():
            return shifted(by)

    with remembering() as parsed, ThreadPoolExecutor(1) as pool:
        first = shifted(1)
        in_thread = pool.submit(contextvars.copy_context().run, model, 4).result()
        others = [shifted(2), model(3), in_thread]
    assert [other.captured["by"] for other in others] == [2, 3, 4]
    assert parsed["~ I(x + by)"].expressions["I(x + by)"] is first


def test_two_formulas_with_the_same_words_stay_apart():
    def both():
        parser = Parser(FRAME.columns)
        return parser.formula("~ scale(x)"), parser.formula("~ scale(x)")

    with remembering() as parsed:
        first, second = both()
    assert first.expressions["scale(x)"] is not second.expressions["scale(x)"]
    with remembering(parsed | {second.text: second.with_terms(((),))}):
        assert [formula.terms for formula in both()] == [first.terms, ((),)]


def test_a_dot_leaves_out_a_remembered_response():
    with remembering() as parsed:
        Parser(FRAME.columns).formula("Surv(t, e) ~ 1")
    with remembering(parsed):
        parser = Parser(FRAME.columns)
        parser.formula("Surv(t, e) ~ 1")
        assert parser.formula("~ .").variables == ("x",)


@pytest.mark.parametrize(
    "term",
    [
        *("cr(x, df=4)", "cr(x, knots=c(10, 30))", "cc(x, df=4, constraints='center')"),
        *("te(cr(x, df=3), cr(t, df=3), constraints='center')", "bs(x, knots=c(10, 30))"),
        *("ns(x, 3)", "poly(x, t, degree=2)", "scale(x, c(1), c(2))", "cut(x, 3)", "ave(x, e)"),
        *("as.numeric(factor(t))", "np.log(t) - np.mean(x)", "C(x > 9, contr.sum)"),
    ],
)
def test_a_term_is_saved_without_code(term, engine):
    factor = Factor(Parser(FRAME.columns, engine).expression(term))
    factor.learn(FRAME, FRAME.index)
    writer = Writer()
    writer.described(factor)
    assert not writer.code
