"""The numbers that the Lexis, rate and residual plots draw."""

import json
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg
from tests.data import cohort, real

R = json.loads((Path(__file__).parents[1] / "r" / "schoenfeld_plot.json").read_text())
Z = 1.959963984540054
PEOPLE = pd.DataFrame({"born": [1930, 1942], "a": [40, 35], "b": [62, 51], "s": [1, 0]})
PERIOD = {"period": sg.Scale("born", cuts=[1900, 1980, 1990])}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    return sg.cox("Surv(time, status) ~ karno + celltype + age", real("survival/veteran")).fit()


@pytest.fixture
def table():
    cells = {"age": [50, 60, 70] * 2, "period": [1990] * 3 + [2000] * 3, "d": [1, 0, 3, 4, 5, 6]}
    return pd.DataFrame(cells).assign(exposure=1000.0)


def drawn(ax, name):
    return [line.get_xydata().T for line in ax.lines if name in (line.get_label(), line.get_gid())]


def band(ax, x):
    corners = ax.collections[0].get_paths()[0].vertices
    return np.array([np.sort(corners[corners[:, 0] == at, 1])[[0, -1]] for at in x]).T


def notes(ax):
    return " ".join(ax.get_title("left").split())


@pytest.mark.parametrize(
    ("case", "term", "time"),
    [
        ("km", "karno", "km"),
        ("factor", "celltype", "km"),
        ("level", "C(celltype, Treatment('squamous'))[T.smallcell]", "linear"),
        ("log", "age", "log"),
        ("strata", "karno", "rank"),
    ],
)
def test_schoenfeld_is_what_r_draws(fit, ax, case, term, time):
    others = {"strata": "strata(celltype)", "level": "age + C(celltype, Treatment('squamous'))"}
    if case in others:
        fit = sg.cox(f"Surv(time, status) ~ karno + {others[case]}", real("survival/veteran")).fit()
    sg.plots.schoenfeld(fit, term, time=time, alpha=2 * stats.norm.cdf(-2), ax=ax, label="fit")
    x, y = drawn(ax, "fit")[0][:, ::39]
    assert_allclose([y, *band(ax, x)], [R[case][k] for k in ("curve", "lower", "upper")], 1e-5)
    times, points = drawn(ax, "residuals")[0]
    assert_allclose(np.quantile(points, np.linspace(0, 1, 5)), R[case]["residuals"], 1e-5)
    assert_allclose([times[[0, -1]], x[[0, -1]]], [[1, 999]] * 2)
    assert_allclose(drawn(ax, "estimate")[0][1], points.mean())


@pytest.mark.parametrize("weights", ["weights", "freq_weights"])
def test_weighted_schoenfeld_residuals_ignore_the_scale_of_the_weights(weights):
    p, found = cohort(80), []
    for size in (1, 10):
        result = sg.cox(
            "Surv(time, event) ~ x", p.assign(w=p.w * size), ties="breslow", **{weights: "w"}
        )
        ax = sg.plots.schoenfeld(result.fit(), ax=Figure().subplots(), label="fit", time="linear")
        found.append(drawn(ax, "fit")[0])
    assert_allclose(*found, 1e-6)


def test_a_term_of_one_stratum_has_that_stratums_residuals(ax):
    p = cohort(80).assign(own=lambda p: p.x * p.b)
    sg.plots.schoenfeld(sg.cox("Surv(time, event) ~ own + strata(b)", p).fit(), ax=ax)
    alone = sg.cox("Surv(time, event) ~ x", p[p.b == 1]).fit().residuals("scaled-schoenfeld")
    assert_allclose(drawn(ax, "residuals")[0], [alone.index, alone.x], 1e-6)


def test_martingale_line_is_least_squares_with_sandwich_errors(ax):
    from statsmodels.regression.linear_model import OLS

    p = cohort(80)
    p.loc[3, "z"] = np.nan
    result = sg.cox("Surv(time, event) ~ x", p).fit()
    sg.plots.martingale(result, "log(z)", df=2, ax=ax, label="fit")
    z, residuals = np.log(p.z).drop(3), result.residuals("martingale").drop(3)
    assert_allclose(drawn(ax, "residuals")[0], [z, residuals])
    x, y = drawn(ax, "fit")[0]
    line = OLS(residuals, np.vander(z, 2)).fit(cov_type="HC0").get_prediction(np.vander(x, 2))
    assert_allclose([y, *band(ax, x)], [line.predicted_mean, *line.conf_int().T])
    assert "1 row" in notes(ax)


def test_martingale_by_level_and_by_linear_predictor(ax):
    p = cohort(80)
    result = sg.cox("Surv(time, event) ~ x", p, freq_weights="w").fit()
    p["m"] = result.residuals("martingale")
    by_level = p.loc[p.index.repeat(p.w)].groupby("g").m
    sg.plots.martingale(result, "g", ax=ax, label="fit")
    assert_allclose(drawn(ax, "fit")[0][1], by_level.mean())
    margins = [np.ptp(segment[:, 1]) / 2 for segment in ax.collections[0].get_segments()]
    assert_allclose(margins, Z * by_level.sem(ddof=0))
    sg.plots.martingale(result, ax=ax)
    assert_allclose(drawn(ax, "residuals")[1][0], p.x * result.params["x"])


@pytest.mark.parametrize("fitted", [False, True])
def test_lexis_lines_marks_and_grid(ax, fitted):
    call = ("Surv(a, b, s) ~ 1", PEOPLE, [40, 50])
    if fitted:
        sg.plots.lexis(sg.pwe(*call, scales=PERIOD).fit(), ax=ax, label="all")
    else:
        sg.plots.lexis(*call, scales=PERIOD, ax=ax, label="all")
    gap = np.nan
    assert_allclose(
        drawn(ax, "all")[0], [[1970, 1992, gap, 1977, 1993, gap], [40, 62, gap, 35, 51, gap]]
    )
    assert_allclose(drawn(ax, "events"), [[[1992], [62]]])
    assert [cut.max() for cut in drawn(ax, "cut")] == [1980, 1990, 40, 50]
    assert ax.get_aspect() == 1


def test_lexis_of_dates_in_days(ax):
    dates = {"born": "1950-01-01", "a": "2000-01-01", "b": "2004-01-01"}
    one = pd.DataFrame({name: pd.to_datetime([day]) for name, day in dates.items()}).assign(s=1)
    scales = {"age": sg.Scale("born")}
    sg.plots.lexis("Surv(a, b, s) ~ 1", one, scales=scales, year_length=1, ax=ax, label="all")
    assert_allclose(drawn(ax, "all")[0][:, :2], [[2000, 2004], [18262, 19723]])
    assert ax.get_aspect() == pytest.approx(1 / 365.25)


def test_lexis_samples_whole_people_and_says_so(ax):
    rows = pd.DataFrame(
        {"id": np.arange(40) // 2, "a": [0, 1] * 20, "b": [1, 2] * 20, "s": [0, 1] * 20}
    )
    rows["born"] = 1900 + 5 * rows.id
    sg.plots.lexis("Surv(a, b, s) ~ 1", rows, scales=PERIOD, id="id", sample=5, ax=ax, label="all")
    x, y = drawn(ax, "all")[0][:, ::3]
    assert list(pd.Series(x - y).value_counts()) == [2] * 5
    assert "5 of the 20 people" in notes(ax)


def test_rates_leave_gaps_and_mark_zeros(table, ax):
    table.loc[4, "exposure"] = 0
    with pytest.warns(sg.DataWarning, match="no exposure"):
        sg.plots.rates(table, by="period", per=100, ax=ax)
    assert_allclose(drawn(ax, "period = 1990")[0], [[50, 60, 70], [0.1, np.nan, 0.3]])
    assert_allclose(drawn(ax, "period = 2000")[0][1], [0.4, np.nan, 0.6])
    assert [x.tolist() for x, _ in drawn(ax, "no events")] == [[60]]
    assert ax.get_yscale() == "log" and "1 cell with events but no person-time" in notes(ax)


def test_rates_are_pooled_with_exact_limits(table, ax):
    sg.plots.rates(table, limits=True, ax=ax)
    limits = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    assert_allclose(
        limits, [stats.chi2.ppf([0.025, 0.975], [2 * d, 2 * d + 2]) / 4 for d in (5, 5, 9)]
    )


def test_cohorts_are_diagonals_without_the_wide_bands(ax):
    people = pd.DataFrame({"born": [1930, 1930], "a": [42, 50], "b": [58, 95], "s": [1, 1]})
    scales = {"period": sg.Scale("born", cuts=[1980, 1990, 2000])}
    table = sg.exposure_table("Surv(a, b, s) ~ 1", people, [50, 60, 70], scales=scales)
    sg.plots.rates(table, by="cohort", per=18, log=False, ax=ax)
    assert_allclose(drawn(ax, "cohort = 1930")[0], [[46, 55, 65, 82.5], [0, 1, 0, np.nan]])
    assert "1 row in bands that are not 10 wide" in notes(ax)


@pytest.mark.parametrize("name", ["lexis", "martingale", "rates", "schoenfeld"])
def test_keywords_reach_the_line_and_labels_stay_text(fit, table, ax, name):
    given = {"lexis": ("Surv(a, b, s) ~ 1", PEOPLE), "rates": (table,)}.get(name, (fit, "karno"))
    options, before = {"scales": PERIOD} if name == "lexis" else {}, dict.copy(mpl.rcParams)
    getattr(sg.plots, name)(*given, **options, ax=ax, label="$a^^$", color="red", lw=3)
    (line,) = (line for line in ax.lines if line.get_label() == "$a^^$")
    assert (line.get_color(), line.get_linewidth()) == ("red", 3)
    text = ax.get_legend().get_texts()[0]
    assert text.get_text() == "$a^^$" and not text.get_parse_math()
    assert dict.copy(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, t: sg.plots.schoenfeld(f, "karn"), "Did you mean 'karno'"),
        (lambda f, t: sg.plots.schoenfeld(f, transform="log"), "called time="),
        (lambda f, t: sg.plots.schoenfeld(f, ax=Figure().subplots()), "3 panels"),
        (lambda f, t: sg.plots.martingale(f, "karno", df=1), "straight line"),
        (lambda f, t: sg.plots.martingale(sg.pwe("d ~ 1", t).fit(), "age"), "plots.residuals"),
        (lambda f, t: sg.plots.lexis(f), "second time scale"),
        (lambda f, t: sg.plots.lexis(f, scales=PERIOD), "its own data"),
        (lambda f, t: sg.plots.rates(t.assign(age=t.age / 2), by="cohort"), "equally wide"),
        (lambda f, t: sg.plots.rates(t.assign(d=0)), "nothing to show"),
        (lambda f, t: sg.plots.rates(f), "plots.hazards"),
    ],
)
def test_refusals(fit, table, call, message):
    with pytest.raises(sg.SurvglmError, match=message):
        call(fit, table)
