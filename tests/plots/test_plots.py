import io
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import survglm as sg
from tests.data import cohort, real

Z = 1.959963984540054


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def table():
    """Rates are 0.1 then 0.2 in group a, and 0.3 then 0.4 in group b."""
    cells = {"g": list("aabb"), "interval": ["(0, 2]", "(2, 5]"] * 2, "d": [10, 20, 30, 40]}
    return pd.DataFrame(cells).assign(exposure=100.0)


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label().split("\n")[0] == label)
    return found.get_xydata().T


def test_importing_survglm_leaves_matplotlib_alone():
    code = "import sys; from survglm import *; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("fitted", [False, True])
def test_hazards(table, ax, fitted):
    source = sg.pwe("d ~ C(interval)*g", table).fit() if fitted else table
    assert sg.plots.hazards(source, "g", per=100, ax=ax) is ax
    assert_allclose(line(ax, "g = b"), [[0, 1, 2, 2, 3.5, 5], [30, 30, 30, 40, 40, 40]])


def test_causes_do_not_double_the_exposure(ax):
    people = pd.DataFrame({"t": [2, 5, 7], "s": [1, 2, 0]})
    table = sg.exposure_table("Surv(t, s) ~ 1", people, cuts=[], causes=[1, 2])
    sg.plots.hazards(table, per=14, ax=ax)
    assert_allclose(line(ax, "cause = 2"), [[0, 3.5, 7], [1, 1, 1]])


def test_a_further_scale_covers_only_what_was_seen(ax):
    people = pd.DataFrame({"t": [10, 10], "s": [1, 1], "a": [50, 55], "g": "a"})
    scales = {"age": sg.Scale("a", cuts=[58])}
    table = sg.exposure_table("Surv(t, s) ~ g", people, cuts=[], scales=scales)
    x, y = line(sg.plots.hazards(table, "g", scale="age", per=9, ax=ax), "g = a")
    assert_allclose([x[[0, -1]], y[[0, -1]]], [[50, 65], [0, 2]])


def test_log_minus_log_of_a_table(table, ax):
    sg.plots.log_minus_log(sg.pwe("d ~ C(interval)*g", table).fit(), ax=ax)
    x, y = line(ax, "g = b")
    assert_allclose(np.exp(y), np.interp(x, [0, 2, 5], [0, 0.6, 1.8]))
    assert not ax.get_title("left")


def test_log_minus_log_of_cox_is_breslow_at_the_median(ax):
    p = cohort(101)
    result = sg.cox("Surv(time, event) ~ strata(g) + x", p).fit()
    x, y = line(sg.plots.log_minus_log(result, ax=ax), "g = c")
    c = p[p.g == "c"]
    ratio = np.exp(result.params["x"] * (c.x - p.x.median()))
    jumps = pd.Series({t: 1 / ratio[c.time >= t].sum() for t in c.time[c.event == 1]})
    assert_allclose(np.exp(y), [jumps[jumps.index <= t].sum() for t in x])


def test_curves_that_must_be_parallel_say_so(table, ax):
    sg.plots.log_minus_log(sg.pwe("d ~ C(interval) + g", table).fit(), ax=ax)
    assert "parallel" in ax.get_title("left")


def test_hazard_ratio_and_its_band(table, ax):
    sg.plots.hazard_ratio(sg.pwe("d ~ C(interval)*g", table).fit(), "g", reference="b", ax=ax)
    assert_allclose(line(ax, "g: a vs b")[1], np.repeat([1 / 3, 1 / 2], 3))
    margins = Z * np.sqrt([1 / 10 + 1 / 30, 1 / 20 + 1 / 40])
    limits = np.array([1 / 3, 1 / 2]) * np.exp([-margins, margins])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.sort(limits.ravel()))


def test_survival_of_a_table_over_its_observed_rates(table, ax):
    sg.plots.survival(sg.pwe("d ~ g", table).fit(), given=1, ax=ax)
    x, y = line(ax, "g = a")
    assert_allclose(y, np.exp(-0.15 * (x - 1)))
    x, y = line(ax, "observed: g = a")
    assert_allclose(y, np.exp(-np.interp(x, [1, 2, 5], [0, 0.1, 0.7])))


def test_kaplan_meier_has_the_matching_people_with_entry_and_weights(ax):
    p = cohort()
    result = sg.pwe("Surv(entry, exit, event) ~ g + x", p, freq_weights="w").fit()
    sg.plots.survival(result, {"g": "b", "x": 0.0}, given=2, ax=ax)
    b = p[(p.g == "b") & (p.exit > 2)]
    b = b.loc[b.index.repeat(b.w)]
    expected = SurvfuncRight(b.exit, b.event, entry=b.entry)
    assert_allclose(line(ax, "observed: g = b")[:, 1:-1], [expected.surv_times, expected.surv_prob])
    assert "unadjusted for x" in " ".join(ax.get_title("left").split())


def test_cumulative_incidence(ax):
    people = pd.DataFrame({"t": [2, 5, 7], "s": [1, 2, 0]})
    sg.plots.risk(sg.pwe("Surv(t, s) ~ cause", people, causes=[1, 2]).fit(), ax=ax)
    x, y = line(ax, "cause = 2")
    assert_allclose(y, (1 - np.exp(-x / 7)) / 2)
    assert_allclose(line(ax, "observed: cause = 2"), [[0, 2, 5, 7], [0, 0, 1 / 3, 1 / 3]])


def test_a_risk_set_that_empties_early_warns(ax):
    people = pd.DataFrame({"a": [0, 2, 2], "b": [1, 3, 4], "e": [1, 1, 0]})
    with pytest.warns(sg.InferenceWarning, match="given="):
        sg.plots.survival(sg.pwe("Surv(a, b, e) ~ 1", people).fit(), ax=ax)


def test_forest_agrees_with_r(ax):
    result = sg.cox("Surv(time, status) ~ karno", real("survival/veteran")).fit()
    sg.plots.forest(result, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["0.967 (0.958 to 0.977)"]


def test_forest_keeps_every_row(ax):
    ratios = pd.DataFrame({"estimate": [2, np.inf, 0, np.nan], "lower": np.nan, "upper": np.nan})
    sg.plots.forest(ratios, ax=ax)
    words = ["2.00 (no interval)", "infinite", "zero", "aliased or undetermined"]
    assert [text.get_text() for text in ax.texts] == words


def test_residuals(table, ax):
    sg.plots.residuals(sg.pwe("d ~ 1", table).fit(), by="g", ax=ax)
    x, y = line(ax, "pearson")
    assert_allclose([x.round(), y], [[0, 0, 1, 1], [-3, -1, 1, 3]])


OF_OTHER_RESULTS = {"concordance", "contrast", "cotwin_risk", "family_risk", "occupancy"}
OF_OTHER_RESULTS |= {"lexis", "martingale", "rates", "schoenfeld"}


@pytest.mark.parametrize("name", sorted(set(sg.plots.__all__) - OF_OTHER_RESULTS))
def test_labels_stay_text_and_settings_stay_put(table, ax, name):
    table = table.assign(_g=table.g.map({"a": "$a^^$", "b": "$b^^$"}))
    result, before = sg.pwe("d ~ C(interval) + _g", table).fit(), dict.copy(mpl.rcParams)
    options = {"variable": "_g"} if name in ("forest", "hazard_ratio") else {"by": "_g"}
    options = {"terms": "_g", "label": "$c^^$"} if name == "terms" else options
    getattr(sg.plots, name)(result, ax=ax, **options)
    ax.figure.savefig(io.BytesIO(), format="png")  # as mathematics, these labels would not parse
    assert any("$b^^$" in text.get_text() for text in ax.figure.findobj(mpl.text.Text))
    assert ax.get_xlabel() and ax.get_ylabel()
    assert dict.copy(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, r: sg.plots.hazards(t, "G"), "Did you mean 'g'"),
        (lambda t, r: sg.plots.hazards(t, per=0), "positive"),
        (lambda t, r: sg.plots.hazards(t.drop(columns="interval")), "limits"),
        (lambda t, r: sg.plots.survival(t), "fitted model"),
        (lambda t, r: sg.plots.survival(r, given=9), "earlier given"),
        (lambda t, r: sg.plots.survival(r, ax=[]), "one matplotlib Axes"),
        (lambda t, r: sg.plots.forest(r.estimates() - 9), "Exponentiate"),
    ],
)
def test_bad_input(table, call, message):
    with pytest.raises(sg.SurvglmError, match=message):
        call(table, sg.pwe("d ~ g", table).fit())
