"""Figures of terms and of fits with smooths."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survglm as sg
from survglm.errors import ArgumentError, InferenceWarning
from tests.data import real


def fitted(terms, model=sg.pwe, **options):
    return model(f"Surv(time, status) ~ {terms}", real("survival/veteran"), **options).fit()


@pytest.fixture(scope="module")
def fit():
    return fitted("s(interval_mid) + s(age, by=C(trt)) + C(trt) + s(karno) + (1 | celltype)")


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return [line for line in ax.lines if line.get_gid() == "term"]


def test_a_panel_for_each_term(fit):
    axes = sg.plots.terms(fit)
    plt.close()
    names = ["trt", "interval_mid", "age", "age", "karno", "celltype, in order of effect"]
    assert [ax.get_xlabel() for ax in axes] == names
    assert_allclose(drawn(axes[0])[0].get_ydata(), [0, fit.params["C(trt)[T.2]"]])
    assert_allclose(drawn(axes[-1])[0].get_ydata(), sorted(fit.random_effects()["estimate"]))


def test_a_curve_its_band_and_its_look(fit, ax):
    table = fit.term_effects("karno", alpha=0.1)
    sg.plots.terms(fit, "karno", ratios=True, alpha=0.1, ax=ax, label="ours", color="red", lw=3)
    (line,) = drawn(ax)
    assert_allclose(line.get_ydata(), np.exp(table["estimate"]))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.log([band.min(), band.max()]), [table.lower.min(), table.upper.max()])
    assert (line.get_color(), line.get_linewidth(), ax.get_yscale()) == ("red", 3, "log")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["ours"]


def test_levels_share_axes_in_the_users_colours(fit, ax):
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["red", "blue"])}):
        sg.plots.terms(fit, "s(age)", ax=ax)
        colours = [mpl.colors.to_hex(line.get_color()) for line in drawn(ax)]
    assert colours == ["#ff0000", "#0000ff"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1", "2"]


def test_a_surface_is_blank_far_from_the_data(ax):
    result = fitted("te(interval_mid, karno)")
    sg.plots.terms(result, ax=ax)
    paths = ax.collections[0].get_paths()
    assert any(path.contains_point((50, 30)) for path in paths if len(path.vertices))
    assert not any(path.contains_point((800, 30)) for path in paths if len(path.vertices))
    result.remove_data()
    assert len(sg.plots.terms(result, ax=Figure().subplots()).figure.axes) == 2


def test_what_cannot_be_drawn_is_said(fit, ax):
    for options, message in (
        ({"ax": ax}, "6 panels"),
        ({"terms": "s(karna)"}, r"s\(karno\)"),
        ({"select": 1}, "terms="),
    ):
        with pytest.raises(ArgumentError, match=message):
            sg.plots.terms(fit, **options)
    with pytest.warns(InferenceWarning, match="Not drawn: age:karno"):
        sg.plots.terms(fitted("age + age:karno", sg.cox), ax=ax)


def test_a_ratio_along_a_smooth_passes_through_its_reference(fit, ax):
    sg.plots.hazard_ratio(fit, "karno", reference=50, ax=ax)
    x, y = ax.lines[0].get_xydata().T
    assert ax.get_xlabel() == "karno" and y[x == 50] == 1
    assert_allclose(y[0], fit.hazard_ratios("karno", levels=10, reference=50)["estimate"])


def test_a_ratio_that_is_smooth_in_time_is_a_curve(ax):
    result = fitted("s(interval_stop, by=karno)", sg.cox)
    x, y = sg.plots.hazard_ratio(result, "karno", ax=ax).lines[0].get_xydata().T
    assert_allclose(y, result.hazard_ratios("karno", at={"interval_stop": x})["estimate"])


def test_hazards_are_for_a_typical_group(fit, ax):
    person = {"age": [60], "trt": [1], "karno": [60]}
    x, y = sg.plots.hazards(fit, newdata=person, per=1, ax=ax).lines[0].get_xydata().T
    x, y = x[np.isfinite(y)][:-1], y[np.isfinite(y)][:-1]  # it ends with the group's follow-up
    assert_allclose(y, fit.predict(person | {"celltype": [None]}, x, "hazard")["estimate"])
    assert "typical celltype" in ax.get_title("left")
