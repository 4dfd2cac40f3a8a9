"""Terms that learn from the data: their values, and what they keep."""

import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from formulaic.transforms import TRANSFORMS
from hypothesis import given
from hypothesis import strategies as st

import survglm as sg
from survglm._formula.engines import ENGINES, call_learning
from survglm._formula.learning import Weighted
from survglm._formula.parser import Parser
from survglm._formula.term import Factor
from survglm._formula.transforms import LEARNERS

R = json.loads((Path(__file__).parents[1] / "r" / "learning.json").read_text())
FRAME, WEIGHTS = pd.DataFrame({"x": R["x"]}), np.array(R["w"], dtype=float)
FRAME["day"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(FRAME.x * 4, unit="D")
FRAME["g"] = list("abc") * 4


def learned(term, frame=FRAME, weights=None, engine="formulaic"):
    factor = Factor(Parser(frame.columns, engine).expression(term))
    return factor, factor.learn(frame, frame.index, weights)


def on(factor, **columns):
    frame = pd.DataFrame(columns)
    return factor.evaluate(frame, frame.index)


@pytest.mark.filterwarnings("ignore:bs.. is extrapolated")
@pytest.mark.parametrize(("term", "engine"), list(zip(R["terms"], itertools.cycle(ENGINES))))
def test_values_agree_with_r_on_repeated_rows(term, engine):
    factor, values = learned(term, weights=WEIGHTS, engine=engine)
    expected = np.array(R["terms"][term])
    if len(expected) > len(values):
        values = np.vstack([values, on(factor, x=R["new"])])
    assert values.shape == expected.shape
    if term.startswith("ns"):  # another basis of the same curves
        values = values @ np.linalg.lstsq(values, expected, rcond=None)[0]
    np.testing.assert_allclose(values, expected, rtol=1e-10, atol=1e-11)
    state = factor.expression.state
    assert json.loads(json.dumps(list(state.values()))) == list(state.values())


@pytest.mark.parametrize(
    "term",
    [
        *(f"x - np.{name}(x)" for name in ("mean", "nanmedian", "std", "var", "sum", "max", "ptp")),
        *(f"x - x.{name}()" for name in ("mean", "median", "std", "min", "count", "quantile")),
        "x - np.percentile(x, 30)",
        "x - np.std(x, ddof=1)",
        "x - np.average(x, weights=x)",
        "x - x.quantile([0.2, 0.7])[0.7]",
        "x - x.to_numpy().std()",
        "x - x[g == 'a'].mean()",
        "x / len(x)",
        "(day - day.min()).dt.days",
        "day > day.mean()",
        "day > median(day)",
    ],
)
def test_summaries_written_in_python_are_learned_as_python_computes_them(term):
    rows = np.repeat(FRAME.index, R["w"])
    repeated = FRAME.iloc[rows].reset_index(drop=True)
    expected = eval(term, {"np": np, "median": pd.Series.median, **repeated})
    factor, values = learned(term, weights=WEIGHTS)
    np.testing.assert_allclose(values[rows, 0], expected, atol=1e-12)
    np.testing.assert_array_equal(on(factor, **FRAME.iloc[[2]].reset_index()), values[[2]])
    json.dumps([factor.expression.state, factor.types])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.array([max(v, 5) for v in x])", np.maximum(FRAME.x, 5)),
        ("x.apply(lambda v: min(v, 5))", np.minimum(FRAME.x, 5)),
        ("sum([x, x])", 2 * FRAME.x),
        ("np.max([x, 10 - x], axis=0)", np.maximum(FRAME.x, 10 - FRAME.x)),
        ("cut(x, range(0, 40, 10), labels=False)", np.ceil(FRAME.x / 10)),
    ],
)
def test_python_that_works_by_row_learns_nothing(term, expected):
    factor, values = learned(term, weights=WEIGHTS)
    np.testing.assert_array_equal(values[:, 0], expected)
    assert factor.rowwise
    assert not any(factor.expression.state.values())


def test_a_summary_inside_a_lambda_is_computed_at_each_call():
    factor, values = learned("x.groupby(g).transform(lambda v: v - v.mean())")
    np.testing.assert_allclose(values[:, 0], FRAME.x - FRAME.groupby("g").x.transform("mean"))
    assert not factor.rowwise


def capped(x):
    return np.minimum(x, 4 * x.median())  # binds in no row of the data


def halved(x):
    return np.minimum(x, x.median())


@pytest.mark.parametrize(
    "term",
    [
        *("rank(x)", "cumsum(x)", "x.cummax()", "x.duplicated()", "x.shift(1, fill_value=0)"),
        *("pd.qcut(x, 3)", "pd.cut(x, 3, labels=False)", "pd.factorize(g)[0]", "x / x.size"),
        *("capped(x)", "halved(x)", "factor(halved(x))", "x.groupby(g).transform('max')"),
    ],
)
def test_what_cannot_be_learned_refuses_new_rows(term):
    factor, _ = learned(term)
    with pytest.raises(sg.FormulaError, match="depends on the other rows"):
        on(factor, **FRAME)
    with pytest.warns(sg.DataWarning, match="without their frequency weights"):
        learned(term, weights=WEIGHTS)


def test_a_summary_that_was_not_kept_is_not_learned_from_new_rows():
    factor, _ = learned("pmin(x, median(x))")
    factor.expression.state.clear()
    for _ in range(2):
        with pytest.raises(sg.FormulaError, match="fit again"):
            on(factor, x=[1.0, 20.0])


@pytest.mark.parametrize(
    ("name", "theirs", "options"),
    [
        *((name, TRANSFORMS[name], {}) for name in ("center", "scale", "standardize")),
        *((name, getattr(patsy, name), {}) for name in ("center", "standardize")),
        ("poly", TRANSFORMS["poly"], {"degree": 3}),
        ("bs", TRANSFORMS["bs"], {"df": 5}),
        ("bs", patsy.bs, {"df": 5, "include_intercept": True, "lower_bound": 0}),
    ],
)
def test_the_engines_columns_and_states_are_kept(name, theirs, options):
    state = {}
    expected = np.asarray(call_learning(theirs, state, [FRAME.x], options))
    fresh = call_learning(LEARNERS[name], {}, [FRAME.x], options)
    recalled = call_learning(LEARNERS[name], state, [FRAME.x[:2]], options)
    np.testing.assert_allclose(fresh, expected, atol=1e-13)
    np.testing.assert_allclose(recalled, expected[:2], atol=1e-13)


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5)), min_size=1, max_size=12),
    st.floats(0, 1),
)
def test_weighted_quantiles_are_those_of_repeated_values(pairs, share):
    x, w = np.array([(0, 1), *pairs]).T
    found = Weighted(x, w.astype(float)).quantile(share)
    assert found == pytest.approx(np.quantile(np.repeat(x, w), share), abs=1e-9)


def test_weights_that_sum_to_one_leave_knots_and_spread():
    for term in ("ns(x, 3)", "scale(x)"):
        shares = np.full(len(FRAME), 1 / len(FRAME))
        np.testing.assert_allclose(learned(term, weights=shares)[1], learned(term)[1], atol=1e-12)


def test_a_cut_that_includes_the_lowest_says_so():
    assert learned("cut(x, c(1, 5, 21), include_lowest=TRUE)")[0].levels == ["[1,5]", "(5,21]"]
    with pytest.raises(sg.FormulaError, match="breaks .* repeat"):
        learned("cut(x, quantile(x > 5))")


def test_bs_warns_only_beyond_its_range(engine):
    factor, _ = learned("bs(x, df=4)", engine=engine)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        on(factor, x=[1.0, 21.0])
    with pytest.warns(sg.InferenceWarning, match="range of 1 to 21, to 30"):
        on(factor, x=[5.0, 30.0])


@pytest.mark.parametrize(
    "term", ["ns(x, 100000)", "bs(x, df=10000)", "poly(x, 1e9, raw=True)", "cut(x, 1e10)"]
)
def test_huge_bases_are_refused(term):
    with pytest.raises(sg.TooLargeError):
        learned(term)


TYPED = pd.DataFrame(
    {
        "o": pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
        "band": pd.cut([5.5, 15, 25], [0, 10.5, 20, np.inf]),
        "day": pd.to_datetime(["2000-01-01", "2005-01-01", "2010-01-01"]),
        "stay": pd.to_timedelta([1, 2, 3], unit="D"),
        "b": [False, True, True],
        "code": ["1", "2", "3"],
        "n": [1, 2, 3],
    }
)


@pytest.mark.parametrize(
    ("term", "last"),
    [
        ("o >= 'mid'", {"o": ["high"]}),
        ("o >= 'mid'", {"o": pd.Categorical(["high"], ["high", "low", "mid"], ordered=True)}),
        ("as.numeric(o)", {"o": pd.Categorical(["high"])}),
        ("band", {"band": ["(20.0, inf]"]}),
        ("C(band)", {"band": ["(20,Inf]"]}),
        ("as.numeric(band)", {"band": ["(20.0, inf]"]}),
        ("day.dt.year", {"day": ["2010-01-01"]}),
        ("C(day)", {"day": ["2010-01-01"]}),
        ("day.astype('int64')", {"day": np.array(["2010-01-01"], "M8[s]")}),
        ("day.dt.day", {"day": ["2010-01-01 00:00+09:00"]}),
        ("stay.dt.days", {"stay": ["3 days"]}),
        ("b", {"b": ["TRUE"]}),
        ("factor(b)", {"b": ["TRUE"]}),
        ("ifelse(b, 1, 2)", {"b": [1]}),
        ("code == '3'", {"code": [3]}),
        ("n == 3", {"n": ["3"]}),
    ],
)
def test_new_data_take_the_fitted_types(term, last):
    factor, values = learned(term, TYPED)
    np.testing.assert_array_equal(on(factor, **last), values[-1:])
    json.dumps(factor.types)


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("o >= 'mid'", {"o": ["hihg"]}, r"unknown level for row 0 \('hihg'\)"),
        ("day.dt.year", {"day": [2010]}, "was a date"),
        ("day.dt.year", {"day": ["01/02/2010"]}, "was a date"),
        ("stay.dt.days", {"stay": ["3"]}, "was a duration"),
        ("ifelse(b, 1, 2)", {"b": ["no"]}, "was a boolean"),
        ("n == 3", {"n": ["three"]}, "was numeric"),
    ],
)
def test_values_of_another_type_are_refused(term, new, message):
    with pytest.raises(sg.DataError, match=message):
        on(learned(term, TYPED)[0], **new)
