"""Numbers at risk, censoring marks, and plots that share axes."""

import io
import pickle

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import survglm as sg
from survglm.errors import ArgumentError

PEOPLE = pd.DataFrame(
    {
        "entry": [1, 1, 1, 3, 1, 2],
        "time": [2, 2, 4, 6, 5, 6],
        "died": [1, 0, 1, 0, 1, 0],
        "g": list("aaaabb"),
        "n": [1, 1, 1, 2000, 1, 1],
    }
)


def curves(formula="Surv(time, died) ~ g", people=PEOPLE, **keywords):
    return sg.kaplan_meier(formula, people, **keywords).fit()


def cells(ax):
    table = ax.artists[-1]
    table.get_tightbbox()
    return [text for text in table.get_children() if isinstance(text, Text)]


def words(ax):
    return [text.get_text() for text in cells(ax)][1:]


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_table_follows_ticks_and_limits_and_stays_in_the_figure():
    figure = Figure(layout="constrained")
    ax = sg.plots.survival(curves(), at_risk=True, ax=figure.subplots(1, 2)[0])
    ax.set(xticks=[0, 2, 5, 6], xlim=(0, 5), title="Above the notes")
    figure.savefig(io.BytesIO(), format="svg")
    figure.draw_without_rendering()
    assert words(ax) == ["4", "4", "1", "2", "2", "2", "g = a", "g = b"]
    boxes = [text.get_window_extent() for text in cells(ax)]
    ticks = ax.transData.transform([(0, 0), (2, 0), (5, 0)])[:, 0]
    assert_allclose([(box.x0 + box.x1) / 2 for box in boxes[1:4]], ticks, atol=1)
    assert min(min(box.x0, box.y0) for box in boxes) >= 0
    assert boxes[0].y1 < ax.xaxis.label.get_window_extent().y0
    (notes,) = (t for t in ax.get_children() if isinstance(t, Text) and "band" in t.get_text())
    assert notes.get_window_extent().x1 <= ax.bbox.x1
    assert notes.get_window_extent().y1 < ax.title.get_window_extent().y0
    assert words(pickle.loads(pickle.dumps(figure)).axes[0]) == words(ax)


@pytest.mark.parametrize("model", [sg.kaplan_meier, sg.parametric])
def test_late_entry_and_weights(ax, model):
    more = {"baseline": "exponential"} if model is sg.parametric else {}
    fit = model("Surv(entry, time, died) ~ 1", PEOPLE, freq_weights="n", **more).fit()
    sg.plots.risk(fit, given=1, at_risk=True, ax=ax).set_xticks([0, 1, 3, 4])
    assert words(ax) == ["", "4", "3", "2,003"]
    assert min(text.get_window_extent().y0 for text in cells(ax)) >= 0


def test_censoring_is_marked_after_a_tied_event_unless_there_is_too_much(ax):
    sg.plots.survival(curves(), {"g": "a"}, ax=ax)
    assert_allclose(ax.lines[1].get_xydata(), [[2, 0.75], [6, 0.375]])
    many = curves("Surv(t, d) ~ 1", {"t": np.arange(1, 401), "d": [0, 1] * 200})
    ax.clear()
    assert len(sg.plots.survival(many, ax=ax).lines) == 1
    assert len(sg.plots.survival(many, censor_marks=True, ax=ax).lines[-1].get_xdata()) == 200


def test_a_second_plot_goes_on_from_the_first_in_the_users_style():
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["r", "g", "b", "c", "m"])}):
        ax = Figure().subplots()
        ax.plot([0, 1], label="mine")
        for label in ("one", "two"):
            sg.plots.risk(curves(), ax=ax, label=label, lw=3, censor_marks=False)
    assert [line.get_color() for line in ax.lines] == list("rgbcm")
    assert {line.get_linewidth() for line in ax.lines[1:]} == {3}
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["mine", "one, g = a", "one, g = b", "two, g = a", "two, g = b"]
    assert ax.get_title("left").count("band") == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"risk_table": True}, "at_risk="),
        ({"xlab": "Days"}, "set_xlabel"),
        ({"color": "nocolour"}, "cannot take color"),
        ({"color": "r", "c": "b"}, "one of them"),
        ({"label": ["one"]}, "one for each"),
    ],
)
def test_refusals(ax, keywords, message):
    with pytest.raises(ArgumentError, match=message):
        sg.plots.survival(curves(), ax=ax, **keywords)


def test_a_risk_long_before_the_first_onset_has_a_low_limit():
    people = {"age": [48, 52, 55, 57, 63, *[85] * 20], "ill": [1] * 5 + [0] * 20}
    fit = sg.cure("Surv(age, ill) ~ 1", people, baseline="lognormal").fit()
    risk = fit.predict(None, [1, 20, 30, 48], "risk")
    assert (risk["upper"][:3] <= risk["upper"][3]).all() and risk["upper"][3] < 0.3
    assert_allclose(fit.predict(None, 20, "survival")["lower"], 1 - risk["upper"][1])
