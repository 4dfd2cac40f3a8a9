"""Rows of totals in a frame that is used as a table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg

AMOUNTS = ["d", "exposure"]
CELLS = pd.DataFrame(
    {
        "sex": ["F", "F", "M", "M"],
        "age": ["young", "old"] * 2,
        "d": [2, 8, 5, 16],
        "exposure": [100, 120, 150, 130],
    }
)


def margin(*by, **labels):
    sums = CELLS.groupby(list(by) or np.zeros(4))[AMOUNTS].sum()
    return sums.reset_index(drop=not by).assign(**labels)


def joined(*parts):
    return pd.concat(parts, ignore_index=True)


TABLES = {
    "per group": joined(
        CELLS[:2], margin("sex", age="Total")[:1], CELLS[2:], margin("sex", age="Total")[1:]
    ),
    "first": joined(margin(sex="Both", age="All ages"), CELLS),
    "last, with a blank": joined(CELLS, margin(sex="TOTAL:")),
    "blank": joined(CELLS, margin()),
    "one group only": joined(CELLS[:2], margin("sex", age="Subtotal")[:1], CELLS[2:]),
    "named groups": joined(
        CELLS, margin("sex").assign(sex=["F total", "M total"]), margin(sex="Grand total")
    ),
    "all margins": joined(
        CELLS,
        margin("sex", age="All"),
        margin("age", sex="Persons"),
        margin(sex="Persons", age="All"),
    ),
    "rounded": joined(CELLS, margin(sex="Total", age="Total").assign(exposure=501)),
    "in the index": pd.concat([CELLS, CELLS.sum().to_frame("Total").T]).infer_objects(),
    "categories": joined(CELLS, margin("sex", age="Total")).astype({"age": "category"}),
}


def left_out():
    return pytest.warns(sg.DataWarning, match="Rows of totals are left out")


@pytest.mark.parametrize("name", TABLES)
def test_totals_are_left_out(name):
    with left_out():
        fit = sg.pwe("d ~ sex + age + offset(log(exposure))", TABLES[name]).fit()
    expected = sg.pwe("d ~ sex + age", CELLS).fit()
    pd.testing.assert_frame_equal(fit.estimates(), expected.estimates())
    assert f"dropped: total {len(TABLES[name]) - 4}" in " ".join(str(fit.summary()).split())


def test_every_use_of_a_table():
    table = TABLES["per group"]
    for use in (sg.rates, lambda t: sg.exposure_table("d ~ 1", t)):
        with left_out():
            assert use(table)[AMOUNTS].values.tolist() == [[31, 500]]
    with left_out():
        assert sg.smr(table.assign(expected=table["exposure"] / 50))["expected"].item() == 10
    with left_out():
        found = sg.expected_events(table, {"sex": ["F", "M"], "rate": [0.1, 0.2]})
    assert_allclose(found["expected"], [10, 12, 30, 26])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(range(9)))
def test_margins_in_any_order(order):
    with left_out():
        assert sg.rates(TABLES["all margins"].iloc[order])["d"].item() == 31


def test_all_causes_share_the_person_time():
    table = {"cause": ["heart", "cancer", "All causes"], "d": [3, 4, 7], "exposure": 100}
    with left_out():
        assert sg.rates(table)["d"].sum() == 7


def test_numbers_that_a_label_made_text():
    table = {"dose": ["0", "1", "2", "Total"], "d": [5, 10, 20, 35], "exposure": [9, 9, 9, 27]}
    with left_out():
        assert sg.pwe("d ~ dose", table).fit().params["dose"] == pytest.approx(np.log(2))


def test_published_counts():
    columns = ["start", "stop", "entered", "events", "withdrawn"]
    rows = [[0, 5, 100, 10, 4], [5, 10, 86, 6, 80], ["Total", None, 100, 16, 84]]
    with left_out():
        table = sg.exposure_from_counts(
            pd.DataFrame(rows, columns=columns), **{c: c for c in columns}
        )
    assert table["exposure"].tolist() == [465, 215]


@pytest.mark.parametrize(
    "levels",
    [["Total", "Subtotal", "Partial"], ["AML", "CML", "ALL"], ["Mother", "Father", "Both"]],
)
def test_real_levels_stay(levels):
    table = {"kind": levels, "d": [4, 6, 10], "exposure": [100, 150, 120]}
    assert sg.rates(table)["d"].item() == 20


def test_a_real_level_beside_totals():
    table = TABLES["per group"].assign(kind=["ALL"] * 3 + ["AML", "CML", "AML"])
    with left_out():
        assert sg.rates(table)["d"].item() == 31


def test_a_total_that_does_not_add_up_is_named():
    with pytest.warns(sg.DataWarning, match="look like totals.*'All ages'"):
        sg.rates(joined(CELLS, margin(sex="F", age="All ages").assign(d=33)))


def test_a_total_that_includes_unknown_ages_is_named():
    with pytest.warns(sg.DataWarning, match="look like totals.*'Total'"):
        sg.rates(TABLES["per group"].assign(d=[2, 8, 11, 5, 16, 22]))


def test_a_margin_far_from_its_group():
    with left_out():
        assert sg.rates(TABLES["one group only"].iloc[[0, 3, 1, 4, 2]])["d"].item() == 31


def test_people_with_a_total_gastrectomy():
    rng = np.random.default_rng(3)
    for size in (12, 40, 300) * 10:
        kind = rng.choice(["Total", "Distal", "Proximal"], size, p=[0.5, 0.3, 0.2])
        table = {"kind": kind, "d": rng.integers(0, 2, size), "exposure": rng.exponential(5, size)}
        assert sg.rates(table)["d"].item() == table["d"].sum()
