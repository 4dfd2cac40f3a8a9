"""Warnings about what a formula means. Any other warning is an error here."""

import pickle
import warnings

import pytest

import survglm as sg
from tests.data import real

SURV = "Surv(time, status) ~ "


@pytest.fixture
def veteran():
    return real("survival/veteran").eval("old = age > 60")


def cox(terms, data):
    return sg.cox(SURV + terms, data)


def pwe(terms, data):
    return sg.pwe(SURV + "C(interval) + " + terms, data, cuts=[30, 90])


def cure(terms, data):
    return sg.cure(SURV + terms, data)


def frailty(terms, data):
    formula = SURV + "C(interval) + " + terms
    return sg.shared_frailty(formula, data, groups="age", baseline="piecewise", cuts=[30, 90])


def test_a_logical_keeps_its_meaning_and_the_advice_gives_r(veteran):
    with pytest.warns(sg.InferenceWarning, match=r"write factor\(age > 60\):karno\."):
        fit = cox("I(age > 60):karno", veteran).fit()
    assert fit.llf == pytest.approx(-505.386, abs=5e-4)
    assert "factor(age > 60):karno" in fit.summary().notes[0]
    assert cox("factor(age > 60):karno", veteran).fit().llf == pytest.approx(-483.854, abs=5e-4)
    assert cox("as.numeric(age > 60):karno", veteran).fit().llf == pytest.approx(fit.llf)


@pytest.mark.parametrize("model", [cox, pwe, cure, frailty])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("old/karno", r"factor\(old\):karno"),
        ("celltype:old", r"celltype:factor\(old\)"),
        ("karno + karno:log(time)", r"'time' is the time of exit.*x:log\(interval_mid\)"),
    ],
)
def test_every_model_warns_once(model, terms, message, veteran):
    with pytest.warns(sg.InferenceWarning, match=message) as caught:
        model(terms, veteran)
    assert len(caught) == 1


def test_a_logical_without_an_intercept_or_in_susceptibility(veteran):
    with pytest.warns(sg.InferenceWarning, match=r"write factor\(old\)\."):
        sg.pwe(SURV + "0 + old", veteran)
    with pytest.warns(sg.InferenceWarning, match=r"factor\(old\):karno"):
        sg.cure(SURV + "1", veteran, susceptible="~ old:karno")


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (cox, "0 + old"),
        (cox, "old*karno"),
        (cox, "karno + old:karno"),
        (cox, "old:strata(trt)"),
        (cox, "I(trt - 1):karno"),
        (cox, "age + old:I(age - 60)"),
        (pwe, "celltype + celltype:I(interval_start < 90)"),
        (pwe, "karno + karno:log(interval_mid)"),
    ],
)
def test_no_warning_where_r_has_the_same_model(model, terms, veteran):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(terms, veteran)
    assert not caught


def test_strata_outside_cox(veteran):
    advice = r"C\(interval\)\*strata\(celltype\)"
    with pytest.warns(sg.InferenceWarning, match=advice):
        fit = pwe("karno + strata(celltype)", veteran).fit()
    assert fit.llf == pytest.approx(-716.109, abs=5e-4)
    fit = pwe("karno + C(interval)*strata(celltype)", veteran).fit()
    assert fit.llf == pytest.approx(-708.248, abs=5e-4)
    for model in (cure, frailty):
        with pytest.warns(sg.InferenceWarning, match=advice):
            model("strata(celltype)", veteran)
    sg.pwe(SURV + "strata(celltype)", veteran)  # one interval has no shape to share


def test_the_exit_as_an_offset_or_in_susceptibility(veteran):
    with pytest.warns(sg.InferenceWarning, match="time of exit"):
        sg.cure(SURV + "1", veteran, susceptible="~ log(time)")
    with pytest.warns(sg.InferenceWarning, match="remove the offset"):
        cox("karno + offset(log(time))", veteran)


def test_the_origin_is_a_fair_covariate(veteran):
    veteran["end"] = veteran.age + veteran.time / 365
    for response in ("end - age", "age, end", "age, age + time/365"):
        sg.cox(f"Surv({response}, status) ~ age", veteran)
        with pytest.warns(sg.InferenceWarning, match="time of exit"):
            sg.cox(f"Surv({response}, status) ~ I(end*time)", veteran)


def test_exits_are_the_current_time_once_split_at_every_event(veteran):
    formula = "Surv(interval_entry, interval_exit, d) ~ karno + karno:log(interval_exit)"
    cuts = sorted(set(veteran.time))[:-1]
    sg.cox(formula, sg.split(SURV + "karno", veteran, cuts=cuts))
    with pytest.warns(sg.InferenceWarning, match="time of exit"):
        sg.cox(formula, sg.split(SURV + "karno", veteran, cuts=[30, 90]))


def test_terms_that_learn_after_rows_are_dropped():
    lung = real("survival/cancer")
    with pytest.warns(sg.InferenceWarning, match="R would include the incomplete rows"):
        cox("I(age > median(age)) + meal.cal", lung)
    assert "R would include" in cox("scale(age) + meal.cal", lung).fit().summary().notes[-1]
    for terms in ("cut(age, c(0, 60, 99)) + meal.cal", "scale(meal.cal) + age"):
        assert "R would" not in str(cox(terms, lung).fit().summary())


@pytest.mark.parametrize("model", [cox, pwe])
def test_few_clusters(model, veteran):
    with pytest.warns(sg.InferenceWarning, match="only 2 groups in 'trt'"):
        model("karno", veteran).fit(cov_type="cluster", groups="trt")
    model("karno", veteran).fit(cov_type="cluster", groups="age")


@pytest.mark.parametrize("terms", ["strata(trt)/karno", "strata(trt) + trt:karno"])
def test_strata_have_no_hazard_ratio(terms, veteran):
    fit = cox(terms, veteran).fit()
    for variable in ("trt", "strata(trt)"):
        with pytest.raises(sg.ArgumentError, match="strata have no hazard ratio"):
            fit.hazard_ratios(variable, at={"karno": [60]})
    assert len(fit.hazard_ratios("karno")) == 2
    fit.remove_data()
    with pytest.raises(sg.ArgumentError, match="strata have no hazard ratio"):
        pickle.loads(pickle.dumps(fit)).hazard_ratios("trt", at={"karno": [60]})


def test_a_variable_that_varies_within_its_strata_has_a_ratio(veteran):
    fit = cox("age + strata(age > 60)", veteran).fit()
    assert fit.hazard_ratios("age").estimate.item() == fit.hazard_ratios().estimate.item()
