import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survglm as sg

CELLS = {"g": list("aabb"), "h": list("uvuv"), "d": [10, 20, 30, 240], "exposure": [100] * 4}
"""The ratio for g is 3 where h is u, and 12 where it is v."""
PEOPLE = pd.DataFrame(
    {"a": [20, 22, 60, 30, 33], "b": [28, 29, 75, 38, 44], "e": 1, "g": list("aaabb")}
)


@pytest.fixture(scope="module")
def crossed():
    return sg.pwe("d ~ g*h", CELLS).fit()


def drawn(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found.get_xydata().T


def test_tables_tell_interactions_from_ratios(crossed):
    table = sg.side_by_side(crossed, sg.pwe("d ~ h/g", CELLS).fit())
    ratios, nested = table.loc["Hazard ratio (95% CI)"].T.to_dict("records")
    assert ratios["g[T.b]"] == "3.00 (1.47, 6.14) at h = u"
    assert nested["h[v]:g[T.b]"] == "12.00 (7.60, 18.94)"
    assert table.loc[("Ratio of hazard ratios (95% CI)", "g[T.b]:h[T.v]")].iloc[0][:4] == "4.00"
    coefficients = crossed.hazard_ratios()
    assert_allclose(np.log(coefficients)["estimate"], np.log([3, 2, 4]))
    assert "Ratio of hazard ratios: g[T.b]:h[T.v]." in repr(coefficients)
    assert "Ratio of" not in repr(coefficients.iloc[:2])


@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ("x + I(x^2)", "Not hazard ratios, but parts of a curve or of a coding: x; I(x ** 2)."),
        ("x*z", "Hazard ratio, only at z = 0: x."),
        ("x + I(x*z)", "Ratio of hazard ratios: I(x * z)."),
    ],
)
def test_numbers_in_curves_and_products(terms, note):
    cells = CELLS | {"x": [1, 2, 3, 5], "z": [2, 1, 4, 3]}
    assert note in repr(sg.pwe(f"d ~ {terms}", cells).fit().hazard_ratios())


def test_a_forest_sets_interactions_apart(crossed):
    for source in (crossed, crossed.hazard_ratios()):
        ax = sg.plots.forest(source, ax=Figure().subplots())
        assert [text.get_text() for text in ax.get_yticklabels()] == [
            "Hazard ratio",
            "g[T.b]\nat h = u",
            "h[T.v]\nat g = a",
            "Ratio of hazard ratios",
            "g[T.b]:h[T.v]",
        ]
        assert_allclose(drawn(ax, "estimate"), [[3, 2, 4], [1, 2, 4]])


def test_two_forests_share_rows_and_stay_in_their_subplot():
    ax = Figure(figsize=(9, 3)).subplots(1, 2)[0]
    for label, estimates in {"one": {"x": 2.0}, "two": {"w": 3.0, "x": 4.0}}.items():
        frame = pd.DataFrame({"estimate": estimates, "lower": 1.0, "upper": 5.0})
        sg.plots.forest(frame, ax=ax, label=label, color="red")
    assert_allclose(drawn(ax, "one"), [[2], [-0.2]])
    assert_allclose(drawn(ax, "two"), [[3, 4], [1.2, 0.2]])
    ax = pickle.loads(pickle.dumps(ax.figure)).axes[0]
    ax.figure.draw_without_rendering()
    edge = ax.get_position(original=True).x1 * ax.figure.bbox.width
    assert [text.get_window_extent().x1 <= edge for text in ax.texts] == [True] * 3


@pytest.mark.parametrize("model", [sg.pwe, sg.parametric])
def test_fitted_hazards_keep_to_the_follow_up(model):
    fit = model("Surv(a, b, e) ~ g", PEOPLE, **({} if model is sg.pwe else {"baseline": "weibull"}))
    ax = sg.plots.hazards(fit.fit(), ax=Figure().subplots())
    x, y = drawn(ax, "g = b")
    assert x[np.isfinite(y)][[0, -1]].tolist() == [30, 44]
    x, y = drawn(ax, "g = a")
    assert np.isnan(y[(x > 29) & (x < 60)]).mean() == 1


def test_part_of_a_table_reaches_no_further_than_the_whole():
    table = sg.exposure_table("Surv(a, b, e) ~ g", PEOPLE, cuts=[10, 30, 60, 90])
    ax = sg.plots.hazards(table[table["g"] == "a"], "g", ax=Figure().subplots())
    x, y = drawn(ax, "g = a")
    assert np.unique(x[np.isfinite(y)]).tolist() == [20, 25, 30, 60, 67.5, 75]


@pytest.mark.parametrize("term", ["s(day, k=4)", "as.numeric(day)"])
def test_terms_show_dates(term):
    days = pd.date_range("2001-01-01", periods=12, freq="YS")
    cells = {"day": days, "d": np.arange(12) % 5 + 10, "exposure": [100] * 12}
    ax = sg.plots.terms(sg.pwe(f"d ~ {term}", cells).fit(), label="fit", ax=Figure().subplots())
    assert pd.to_datetime(drawn(ax, "fit")[0][[0, -1]], unit="D").tolist() == [days[0], days[-1]]
