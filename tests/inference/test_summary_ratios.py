"""Ratios in summaries, and the gaps in printed tables."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg
from survglm._report.ratio_columns import _cells
from tests.io.fits import quietly

CELLS = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "d": [5, 10, 20, 120], "exposure": 50}
PEOPLE = {"t": [1, 2, 3, 2, 4, 6], "e": 1, "g": list("aaabbb")}


def coefficients(result):
    return [body for title, body in result.summary().sections if title.startswith("Coeff")]


def test_an_interaction_is_a_ratio_of_ratios_in_every_format():
    result = sg.pwe("d ~ a*b", CELLS).fit()
    (table,) = coefficients(result)
    assert table["hazard ratio"].tolist() == ["", "4.000", "2.000", "3.000"]
    assert table.at["a", "95% CI"] == "(1.501, 10.66)"  # 4 exp(1.96 sqrt(1/5 + 1/20))
    assert table["note"].tolist() == ["", "[1]", "[2]", "[3]"]
    for format in ("text", "html", "markdown", "latex"):
        text = getattr(result.summary(), f"as_{format}")()
        assert all(part in text for part in ("10.66", "Ratio of hazard ratios", "at b = 0"))
    assert "90% CI" in str(result.summary(0.1))


def test_a_wide_table_gives_up_the_limits_of_its_coefficients_only_on_a_page():
    cells = pd.DataFrame(CELLS).rename(columns={"a": "a_rather_long_name_for_a_column"})
    summary = sg.pwe("d ~ a_rather_long_name_for_a_column + b", cells).fit().summary()
    assert "lower 95%" not in summary.as_html()
    assert "lower 95%" in str(summary)
    assert "lower 95%" in summary.tables[-1]


@pytest.mark.parametrize(
    ("baseline", "ratios"),
    [
        ("exponential", {"hazard ratio": "0.500"}),
        ("lognormal", {"time ratio": "2.000"}),
        ("normal", {}),
    ],
)
def test_the_baseline_decides_the_ratio(baseline, ratios):
    (table,) = coefficients(sg.parametric("Surv(t, e) ~ g", PEOPLE, baseline=baseline).fit())
    assert table.filter(like="ratio").loc["g[T.b]"].to_dict() == ratios


def test_susceptibility_has_odds_ratios():
    people = {
        "t": [1, 2, 99, 99, 1, 2, 3, 99],
        "e": [1, 1, 0, 0, 1, 1, 1, 0],
        "x": [0] * 4 + [1] * 4,
    }
    result = quietly(sg.cure("Surv(t, e) ~ 1", people, susceptible="~ x").fit)
    onset, odds = coefficients(result)
    assert onset.filter(like="ratio").empty
    assert odds["odds ratio"].tolist() == ["", "3.000"]


def test_infinite_and_aliased_coefficients_say_so():
    result = quietly(sg.pwe("d ~ a + c + b", CELLS | {"d": [5, 9, 0, 0], "c": [0, 0, 2, 2]}).fit)
    shown = coefficients(result)[0][["hazard ratio", "95% CI", "note"]]
    assert shown.loc["a"].tolist() == ["0", "", "infinite"]
    assert shown.loc["c"].tolist() == ["", "", "aliased"]
    tests = quietly(result.wald_test_terms)
    for text in (repr(tests), tests._repr_html_(), sg.export(tests)):
        assert text.count("not estimable") == 1


def test_extreme_ratios_keep_their_digits():
    assert _cells(*np.log([1.0002, 1.0001, 1.0003])) == ("1.00020", "(1.00010, 1.00030)")
    assert _cells(*np.log([0.00123, 1e-7, 2e8])) == ("0.00123", "(1.00e-07, 2.00e+08)")
    assert _cells(1000.0, np.nan, np.nan) == ("1.97e+434", "")


def test_tables_print_blanks_and_hold_nan():
    table = sg.pwe("d ~ a + b", CELLS).fit().drop1()
    assert table.iloc[0][["df", "statistic", "pvalue"]].isna().all()
    for text in (repr(table), repr(table.round(2)), table._repr_html_(), sg.export(table)):
        assert not any(word in text for word in ("NaN", "NA", "None", "estimable", "..."))
        assert "statistic" in text


def test_exported_time_ratios_say_which_are_interactions():
    people = PEOPLE | {"x": [0, 1, 1, 0, 0, 1]}
    result = sg.parametric("Surv(t, e) ~ g*x", people, baseline="exponential").fit()
    assert "Ratio of time ratios: g" in sg.export(result.time_ratios())
    assert "Ratio of hazard ratios: g" in sg.export(result.hazard_ratios(), format="html")
