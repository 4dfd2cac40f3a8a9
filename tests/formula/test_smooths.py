"""Smooth terms: their bases and penalties, how they learn, and what is said of misuse."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survglm as sg
from survglm._formula import Design, Factor, Parser, term_name
from tests.data import cohort, real

SURV = "Surv(time, event) ~ "
CASES = json.loads((Path(__file__).parents[1] / "r" / "smooth_terms.json").read_text())
CUTS = [10, 25, 45, 70, 100, 150, 250, 400]

pytestmark = pytest.mark.filterwarnings(
    "ignore:The formula does not use", "ignore:.*(too small|few events|reaches beyond)"
)


def learned(terms, frame, weights=None, engine="formulaic"):
    """Return the design of some terms, and its matrix."""
    formula = Parser(frame.columns, engine).formula(f"~ {terms}", smooths=True)
    factors = {label: Factor(e) for label, e in formula.expressions.items()}
    values = {label: f.learn(frame, frame.index, weights) for label, f in factors.items()}
    design = Design(engine, formula.terms, (), factors)
    return design, design.matrix(values, len(frame))


def numbers(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=rows), "z": rng.random(rows), "h": np.arange(rows) % 4}
    return pd.DataFrame(columns).assign(g=np.resize(list("abc"), rows), one=1)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["terms"])
def test_with_fixed_smoothness_the_fit_is_that_of_mgcv_on_split_data(case):
    fit = sg.pwe(f"Surv(time, status) ~ {case['terms']}", real("survival/veteran"), CUTS).fit()
    assert (fit.edf, fit.llf) == pytest.approx((case["edf"], case["llf"]), abs=1e-6)


def test_the_penalty_of_three_knots_is_as_on_paper():
    # Through (0, 0), (1, 1) and (2, 0) the squared curvature adds up to 6. The penalty is
    # 1.5 (1, -2, 1)'(1, -2, 1), whose 1-norm is 12, and each row of the basis has the size 1.
    design, matrix = learned("s(x, k=3)", pd.DataFrame({"x": [0.0, 1.0, 2.0]}))
    coefficients = np.linalg.solve(matrix, [0, 1, 0])[1:]
    assert coefficients @ design.smooths[0].penalties[0] @ coefficients == pytest.approx(6 / 12)


@pytest.mark.parametrize(
    ("terms", "names", "labels", "columns"),
    [
        ("s(x) + z", ["z", "s(x)"], ["s(x)"], 10),
        ("mgcv::s(x, by=z, k=4)", ["s(x):z"], ["s(x):z"], 4),
        ("s(x, by=ordered(h > 1), k=4)", ["s(x):ordered(h > 1)"], None, 3),
        ("g + s(x, by=g, k=3)", ["g", "s(x):g"], ["s(x):g[a]", "s(x):g[b]", "s(x):g[c]"], 8),
        ("te(x, z) + s(x, k=4)", ["te(x, z)", "s(x)"], ["te(x, z)", "s(x)"], 3 + 23),
        ("x*z + te(x, z, k=3)", ["x", "z", "x:z", "te(x, z)"], ["te(x, z)"], 8),
        ("(1 | g/h) + s(x, k=3)", ["(1 | g)", "(1 | g:h)", "s(x)"], None, 2 + 3 + 12),
        ("(1 + x || h)", ["(1 | h)", "(0 + x | h)"], None, 8),
        ("s(x, g, bs='re')", ["s(x, g)"], ["s(x, g)"], 3),
        ("pspline(x, nterm=4, degree=2) + s(z) - s(z)", ["pspline(x)"], ["pspline(x)"], 5),
        ("te(cr(x, df=3), z)", ["te(cr(x, df=3), z)"], [], 3),
    ],
)
def test_terms_and_their_columns(terms, names, labels, columns, engine):
    design, matrix = learned(terms, numbers(), engine=engine)
    assert [term_name(term) for term in design.terms[1:]] == names
    assert labels in (None, [smooth.label for smooth in design.smooths])
    assert matrix.shape[1] == 1 + columns
    gram = matrix.T @ matrix
    for smooth in design.smooths:
        own = np.ix_(smooth.columns, smooth.columns)
        gram[own] += np.eye(len(smooth.columns)) if smooth.random else sum(smooth.penalties)
    assert np.linalg.matrix_rank(gram) == len(gram)


def test_a_curve_keeps_its_line_wherever_it_stands():
    design, _ = learned("te(x, z) + s(z, by=x) + s(x)", numbers())
    assert [len(smooth.columns) for smooth in design.smooths] == [22, 9, 9]


def test_columns_and_variables_may_share_the_names():
    s, te, k = 3, "text", 4  # noqa: F841
    frame = numbers().rename(columns={"x": "s", "z": "te", "h": "k"})
    formula = Parser(frame.columns).formula("~ s(s, k=k) + te(s, te) + te", smooths=True)
    assert [term_name(term) for term in formula.terms[1:]] == ["te", "s(s)", "te(s, te)"]
    assert formula.expressions["s(s)"].k == 4


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from(["s(x)", "s(x, bs='cc')", "ti(x, z, bs='ps')"]))
def test_weights_are_repeated_rows_and_a_row_stands_alone(seed, terms):
    frame, counts = numbers(25, seed), np.random.default_rng(seed).integers(1, 4, 25)
    design, matrix = learned(terms, frame, counts * 1.0)
    repeated, _ = learned(terms, frame.loc[frame.index.repeat(counts)].reset_index(drop=True))
    np.testing.assert_allclose(repeated.rows_for(frame, ())[0], matrix, atol=1e-9)
    np.testing.assert_allclose(repeated.smooths[0].penalties, design.smooths[0].penalties, 0, 1e-8)
    np.testing.assert_array_equal(design.rows_for(frame[3:4], ())[0], matrix[3:4])
    if terms.startswith("s("):
        np.testing.assert_allclose(counts @ matrix[:, 1:], 0, atol=1e-9)


@pytest.mark.parametrize("bs", ["cr", "ps"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_curve_goes_on_along_its_tangent(bs, side):
    design, _ = learned(f"s(z, bs='{bs}')", numbers())
    knots = design.factors["s(z)"].expression.learned["knots"]
    end = knots[(0 if bs == "cr" else 3) if side < 0 else (-1 if bs == "cr" else -4)]
    at = pd.DataFrame({"z": end + side * np.array([-1e-7, 0, 0.5, 30])})
    slopes = np.diff(design.rows_for(at, ())[0], axis=0) / np.diff(at, axis=0)
    np.testing.assert_allclose(slopes, slopes[[1, 1, 1]], atol=1e-4)


def test_a_cycle_repeats_and_dates_are_days():
    frame = pd.DataFrame({"month": np.arange(1.0, 13)})
    design, matrix = learned("s(month, bs='cc', k=5, knots=c(0.5, 12.5))", frame)
    np.testing.assert_allclose(design.rows_for(frame - 24, ())[0], matrix, atol=1e-12)
    dated = frame.assign(day=pd.Timestamp("2001-01-01") + pd.to_timedelta(frame.month, "D"))
    np.testing.assert_allclose(learned("s(day)", dated)[1], learned("s(month)", dated)[1], 0, 1e-8)


@pytest.mark.parametrize("terms", ["(1 | g)", "(1 | h)", "(1 | g:h)", "(0 + x | factor(h))"])
def test_a_new_missing_or_absent_group_has_no_effect(terms):
    design, matrix = learned(f"0 + {terms}", numbers().astype({"g": "category"}))
    new = numbers()[:3].assign(g=["a", "new", None], h=[0, 9, np.nan])
    np.testing.assert_array_equal(design.rows_for(new, ())[0], matrix[:3] * [[1], [0], [0]])
    assert not design.rows_for(new.drop(columns=design.groupings), ())[0].any()


def test_groups_are_codes_however_many():
    frame = pd.DataFrame({"g": np.arange(20_000)[::-1] * 3})
    factor = Factor(Parser(["g"]).formula("~ (1 | g)", smooths=True).expressions["(1 | g)"])
    np.testing.assert_array_equal(factor.learn(frame, frame.index), frame.g // 3)
    assert not factor.coding.size


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(h)", "only 4 distinct values.*k=4 or less"),
        ("s(x > 0)", "plain term"),
        ("s(g)", r"categorical.*\(1 \| g\)"),
        ("s(x, by=one)", "one is constant"),
        ("s(x, by=factor(one))", "is constant"),
        ("s(x, by='g')", "without quotes"),
        ("s(x, by=ns(z, 2))", "one column"),
        ("s(log(h), k=3)", "infinite or undefined for row 0"),
        ("s(ns(x, 2))", "its own basis"),
        ("s(x)*g", r"g \+ s\(x, by=g\)"),
        ("s(x, z)", r"te\(x, z\)"),
        ("t2(x, z)", r"Write te\(\)"),
        ("s(x, 4)", "k=5, fx=TRUE"),
        ("s(x, bs='tp')", 'Write bs="cr"'),
        ("s(x, g, bs='fs')", r"ti\(x, g"),
        ("te(x, g, bs=c('cr', 're'))", r"ti\(x, g"),
        ("s(x, m=1)", 'bs="ps"'),
        ("s(x, k=2.5)", "whole number"),
        ("s(x, k=unknown)", "must be a constant"),
        ("te(x, z, k=c(3, 4, 5))", "one for each variable"),
        ("s(x, fx=TRUE, sp=1)", "no penalty"),
        ("s(x, bs='cc', knots=c(0, 1))", "must enclose"),
        ("s(x) + s(x, k=5)", "twice"),
        ("pspline(x, df=3)", r"ns\(x, df=3\)"),
        ("(1 + x | g)", r"\(1 \| g\) \+ \(0 \+ x \| g\)"),
        ("(x | g)", r"\(0 \+ x \| g\)"),
        ("(0 + g | h)", "cannot be correlated"),
        ("(1 | one)", "several groups"),
        ("s(h, x, bs='re')", r"factor\(\)"),
        ("s(g, x, bs='re', sp=2)", "by=x"),
    ],
)
def test_misuse_says_what_to_write(terms, message):
    with pytest.raises(sg.SurvglmError, match=message):
        learned(terms, numbers())


@pytest.mark.parametrize("term", ["s(x)", "te(x, z)", "(1 | family)"])
@pytest.mark.parametrize(
    "call",
    [
        sg.cure,
        sg.parametric,
        sg.kaplan_meier,
        sg.logrank,
        lambda formula, data: sg.exposure_table(formula, data, cuts=[3]),
        lambda formula, data: sg.shared_frailty(formula, data, groups="family"),
        lambda formula, data: sg.cure(SURV + "1", data, susceptible=formula.removeprefix(SURV)),
    ],
)
def test_other_models_refuse_a_penalty(call, term):
    with pytest.raises(sg.FormulaError, match=r"only the formula of sg\.pwe or sg\.cox"):
        call(SURV + term, cohort())


@pytest.mark.parametrize(
    ("terms", "message"),
    [("s(x, by=g, k=3)", r"Add \+ g"), ("g + s(x, by=ordered(g), k=3)", r"Add s\(x\)")],
)
def test_curves_by_group_warn_of_a_missing_term(terms, message):
    with pytest.warns(sg.InferenceWarning, match=message):
        sg.pwe(SURV + terms, cohort(), cuts=[3])


RICH = SURV + (
    "s(interval_mid, k=4, sp=1) + ti(interval_mid, x, k=3, sp=2) + (1 | g:b) "
    "+ s(pmin(z, median(z)), k=4, sp=3)"
)


def test_a_cox_baseline_supplies_the_line_in_time():
    model = sg.cox(SURV + "te(interval_stop, x, k=3, sp=1)", cohort(100))
    assert len(model.exog_names) == 7
    assert model.fit().params.notna().all()


def test_smooth_terms_are_saved(tmp_path):
    people = cohort()
    fit = sg.pwe(RICH, people, [1, 2, 3, 5]).fit()
    fit.save(tmp_path / "fit.survglm")
    for again in (sg.load(tmp_path / "fit.survglm"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.predict(people[:3], [2]), fit.predict(people[:3], [2]))
        assert again.model.fit().llf == pytest.approx(fit.llf)
