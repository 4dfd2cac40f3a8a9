"""Smooth terms learn from chunks what they learn from the whole."""

import pandas as pd
import pytest

import survglm as sg
from survglm._chunks import smooths
from tests.streaming.common import heard, same_fit, store


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("csv", "ti(interval_mid, x, k=3, sp=2) + g + s(pmax(age, mean(age)), by=g, k=4, sp=3)"),
        ("parquet", "s(start, k=4, sp=1) + s(g, factor(k), bs='re', sp=5)"),
    ],
)
def test_knots_centres_and_groups(people, kind, terms, tmp_path):
    people = people.sort_values("age", ignore_index=True)
    same_fit(f"Surv(t, e) ~ {terms}", people, store(people, kind, tmp_path), freq_weights="w")


def test_a_sample_of_the_values_does_not_depend_on_the_chunks(people, monkeypatch, tmp_path):
    monkeypatch.setattr(smooths, "MOST_DISTINCT", 50)

    def fit(rows):
        model = sg.pwe("Surv(t, e) ~ s(x, k=4, sp=1)", store(rows, "csv", tmp_path), [2])
        return model.fit()

    first, second = (heard(lambda r=r: fit(r))[0] for r in (people, people.sort_values("x")))
    pd.testing.assert_series_equal(first.params, second.params, atol=1e-8)
    assert any("50 of the distinct values" in note for note in first.summary().notes)
