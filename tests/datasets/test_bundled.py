"""The bundled data against the totals of their sources."""

import pytest

import survglm as sg


def test_totals():
    assert sg.datasets.load("graft_survival").query("start == 0").entered.sum() == 1975
    valves = sg.datasets.load("heart_valves").groupby("valve")[["d", "exposure"]].sum()
    assert valves.to_numpy().tolist() == [[11, 2676], [10, 3729]]


def test_relatives_are_all_accounted_for():
    counts = sg.datasets.load("alzheimer_relatives")
    assert counts.query("age == 0").at_risk.tolist() == [766, 824, 825, 62]
    following = counts.groupby("criteria").at_risk.shift(-1, fill_value=0)
    assert (counts.at_risk - counts.affected - counts.withdrawn == following).all()


@pytest.mark.parametrize(("name", "pairs"), [("cure", 6146), ("competing", 4308)])
def test_twins_come_in_pairs_and_are_called_simulated(name, pairs):
    twins = sg.datasets.load(f"twins_{name}_simulated")
    assert twins.groupby(["pair", "zyg"]).size().tolist() == [2] * pairs
    assert sg.datasets.describe(f"twins_{name}_simulated").startswith("Simulated")


@pytest.mark.parametrize(
    ("name", "credit"),
    [
        ("alzheimer_relatives", "Irwin"),
        ("graft_survival", "Laird"),
        ("heart_valves", "Laird"),
        ("twins_competing_simulated", "Wienke"),
        ("twins_cure_simulated", "Wienke"),
        ("us_death_rates", "National Center for Health Statistics"),
    ],
)
def test_description_has_the_credit_and_every_column(name, credit):
    text = sg.datasets.describe(name)
    assert all(word in text for word in [credit, *sg.datasets.load(name).columns])


@pytest.mark.parametrize("read", [sg.datasets.load, sg.datasets.describe])
def test_unknown_name(read):
    with pytest.raises(sg.SurvglmError, match="'graft_survival', 'heart_valves'"):
        read("grafts")
