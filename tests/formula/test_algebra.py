"""R's algebra of terms, cluster(), and the advice given for the habits of other packages."""

import numpy as np
import pytest

import survglm as sg
from survglm._formula.parser import Parser
from tests.data import cohort, real

SURV = "Surv(time, event) ~ "


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("a %in% c", "a:c"),
        ("a + (b + c) %in% d", "a, b:d, c:d"),
        ("a %in% (b + c)", "a:b:c"),
        ("a * b %in% c", "a, b:c, a:b:c"),
        (". - b", "a, c, d"),
        ("(. - c - d)^2", "a, b, a:b"),
        ("a +\n    b*\n    c", "a, b, c, b:c"),
        ("a +  # the child's age\n I(b == ' #')\n", "a, I(b == ' #')"),
        ("(a > 1)*b", "I(a > 1), b, I(a > 1):b"),
        ("(a + b > 1) + c", "I(a + b > 1), c"),
        ("a > -1", "I(a > -1)"),
        ("(a %in% c(1, 2)) + b", "I(a %in% c(1, 2)), b"),
    ],
)
def test_terms_expand_as_in_r(terms, expected, engine):
    parsed = Parser("abcdte", engine, added=["interval"]).formula(f"Surv(t, e) ~ {terms}")
    assert ", ".join(":".join(term) for term in parsed.terms[1:]) == expected


def test_a_dot_leaves_out_the_intervals_and_the_response():
    people = cohort()[["time", "event", "x", "b"]]
    model = sg.pwe(SURV + "C(interval) + .", people, cuts=[3])
    assert model.exog_names[2:] == ["x", "b"]
    model = sg.cure(SURV + "1", people, susceptible="~ .")
    assert model.exog_names[-3:] == ["susceptible:Intercept", "susceptible:x", "susceptible:b"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (SURV + "x > 0 + b", "Put it in brackets"),
        (SURV + "b + x > 0", "Put it in brackets"),
        (SURV + "!b + x", "Put it in brackets"),
        (SURV + "x + tt(x)", r"x:log\(interval_mid\)"),
        (SURV + "x + frailty(family, sparse=FALSE)", 'shared_frailty.*groups="family"'),
        (SURV + "x + frailty(family)", r'shared_frailty.*groups="family".*\(1 \| family\)'),
        (SURV + "pspline(z, df=4)", r"ns\(z, df=4\)"),
        (SURV + "x*cluster(family)", "cannot be part of an interaction"),
        (SURV + "x + cluster(family) + cluster(g)", "several cluster"),
        (SURV + "x + cluster(family, g)", "one column"),
        (SURV + "x + cluster(famly)", "Did you mean 'family'"),
        ("Surv(entry, exit, type='mstate') ~ x", "censored on the right"),
        ("Surv(time) ~ x", r"Surv\(time, 1\)"),
    ],
)
def test_refusals_say_what_to_write(formula, message):
    with pytest.raises(sg.FormulaError, match=message):
        sg.cox(formula, cohort())


def test_a_users_function_is_not_taken_for_a_term_of_r():
    def s(values):
        return 2 * values

    assert sg.cox(SURV + "s(x)", cohort()).exog_names == ["s(x)"]


def test_cluster_gives_the_errors_of_coxph():
    model = sg.cox("Surv(time, status) ~ karno + cluster(celltype)", real("survival/veteran"))
    with pytest.warns(sg.InferenceWarning, match="only 4 groups in 'celltype'"):
        assert model.fit().bse["karno"] == pytest.approx(0.004232, abs=5e-7)
    with pytest.raises(sg.ArgumentError, match=r"cluster\(celltype\).*Keep one"):
        model.fit(cov_type="cluster", groups="trt")


def on_table(formula, people):
    table = sg.exposure_table(SURV + "x + family", people.dropna())
    return sg.pwe(formula.replace(SURV, "d ~ "), table)


@pytest.mark.parametrize(
    "model",
    [
        sg.cox,
        sg.pwe,
        on_table,
        lambda formula, people: sg.cure(formula, people, baseline="exponential"),
        lambda formula, people: sg.shared_frailty(formula, people, groups="family"),
    ],
)
@pytest.mark.filterwarnings("ignore::survglm.EstimabilityWarning")
def test_cluster_means_groups_in_every_model(model):
    people = cohort(150)
    people["family"] = people.family.mask(people.index < 5)
    fit = model(SURV + "x + cluster(family)", people).fit()
    same = model(SURV + "x", people.dropna()).fit(cov_type="cluster", groups="family")
    assert fit.cov_type == "cluster"
    np.testing.assert_allclose(fit.bse, same.bse, rtol=1e-6)


def test_cluster_in_a_file_read_in_chunks(tmp_path):
    people = cohort(150)
    people.to_csv(tmp_path / "people.csv", index=False)
    fit = sg.pwe(SURV + "x + cluster(family)", tmp_path / "people.csv").fit()
    same = sg.pwe(SURV + "x", people).fit(cov_type="cluster", groups="family")
    np.testing.assert_allclose(fit.bse, same.bse)


@pytest.mark.parametrize("function", [sg.exposure_table, sg.life_table])
def test_cluster_outside_a_model(function):
    with pytest.raises(sg.FormulaError, match=r"write \+ family"):
        function(SURV + "g + cluster(family)", cohort())


@pytest.mark.parametrize(
    ("keyword", "message"),
    [
        ("duration_col", r"Surv\(time, event\)"),
        ("subset", "data.query"),
        ("na.action", 'missing="raise"'),
        ("method", "ties="),
        ("robust", r"cluster\(id\)"),
        ("strata", r"strata\(column\)"),
    ],
)
def test_keywords_of_other_packages(keyword, message):
    with pytest.raises(sg.ArgumentError, match=message):
        sg.cox(SURV + "x", cohort(), **{keyword: "w"})


@pytest.mark.parametrize("function", [sg.cox, sg.pwe, sg.cure, sg.life_table, sg.exposure_table])
def test_formula_and_data_swapped(function):
    for data in (cohort(), "people.csv"):
        with pytest.raises(sg.ArgumentError, match=r"write \('Surv\(time, event\) ~ x', data\)"):
            function(data, SURV + "x")


@pytest.mark.parametrize(
    "alias", ["cox", "pwe", "cure", "shared_frailty", "correlated_frailty", "competing_frailty"]
)
def test_a_class_called_directly(alias):
    cls = getattr(sg, alias).__self__
    for arguments in ((SURV + "x", cohort()), ()):
        with pytest.raises(sg.ArgumentError, match=rf"sg.{alias}\('Surv\(time, event\) ~ x', data"):
            cls(*arguments)
