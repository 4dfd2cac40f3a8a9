"""People and clusters in chunks, against the same rows in memory."""

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survglm as sg
from survglm._base.threads import thread_count
from survglm._chunks import groups, open_parts, spill
from tests.streaming.common import CUTS, partitioned, pieces, same_fit, same_table, store

MODEL = "Surv(t0, t, e) ~ C(interval) + k"
BY_FAMILY = {"cov_type": "cluster", "groups": "family"}


@pytest.fixture
def episodes(people):
    """Three rows each, so that chunks of 200 or 100 rows would cut people in two."""
    step = np.arange(len(people)) % 3
    people = people.assign(id=np.arange(len(people)) // 3, t0=3.0 * step, v=1 + people.k / 2)
    people["k"] = people.k.mask(people.index.isin([5, 199]))
    return people.assign(t=people.t0 + people.t.clip(upper=3), w=1 + people.id % 4)


def by_person(rows):
    return partitioned([rows[rows.id % 3 == j] for j in range(3)])


@pytest.mark.parametrize("kind", ["parquet", "dask"])
def test_people_are_counted_and_weighted(episodes, tmp_path, kind):
    data = by_person(episodes) if kind == "dask" else store(episodes, kind, tmp_path)
    repeats = None if kind == "dask" else "w"
    found, _ = same_fit(MODEL, episodes, data, id="id", weights="v", freq_weights=repeats)
    assert "People" in str(found.summary())


def test_a_table_with_ids_as_categories(episodes):
    episodes["id"] = ("p" + episodes.id.astype(str)).astype("category")
    data = partitioned([episodes[:300], episodes[300:]])
    same_table("Surv(t0, t, e) ~ g", episodes, data, id="id")


def test_overlaps_are_refused_across_the_end_of_a_chunk(episodes, tmp_path):
    episodes.loc[200, "t0"] = 0.0
    with pytest.raises(sg.DataError, match=r"overlap.*rows .*200.* \(id 66\)"):
        sg.pwe(MODEL, store(episodes, "parquet", tmp_path), CUTS, id="id")


def test_people_in_several_chunks_are_named(episodes, tmp_path):
    with pytest.raises(sg.DataError, match=r"2 values.*id 66 \(partitions 1, 3\).*id 133"):
        sg.pwe(MODEL, partitioned(pieces(episodes)), CUTS, id="id")
    episodes.loc[599, "id"] = 4
    with pytest.raises(sg.DataError, match=r"1 value .*id 4\. Sort"):
        sg.pwe(MODEL, store(episodes, "parquet", tmp_path), CUTS, id="id")


@pytest.mark.parametrize("size", [7, 50])
def test_sorted_clusters(episodes, monkeypatch, size):
    episodes["family"] = episodes.index // size
    data = partitioned(pieces(episodes))
    if size == 50:  # none is cut, so the ranges settle it
        monkeypatch.setattr(type(open_parts(data)), "shuffle", None)
    same_fit(MODEL, episodes, data, fit=BY_FAMILY)


def test_clusters_by_way_of_temporary_files(episodes, monkeypatch, tmp_path):
    monkeypatch.setattr(spill, "MOST_HELD", 100)
    same_fit(MODEL, episodes, store(episodes, "parquet", tmp_path), fit=BY_FAMILY, id="id")


def test_random_effects_within_clusters(episodes, tmp_path):
    episodes["family"] = episodes.index // 13
    episodes = episodes.assign(ward=episodes.family.astype(str), e=episodes.e * (episodes.k > 0))
    formula, data = f"{MODEL} + s(ward, bs='re', sp=2)", store(episodes, "parquet", tmp_path)
    same_fit(formula, episodes, data, fit=BY_FAMILY)


TYPES = [int, float, "Int64", object, "category"]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.lists(st.integers(-9, 30), max_size=6), st.sampled_from(TYPES)), min_size=1
    ),
    st.sampled_from([int, str]),
)
def test_groups_are_counted_whatever_their_type(chunks, label):
    class Listed(groups.ChunkedData):
        pieces = len(chunks)

        def map(self, work, columns, task):
            for values, kind in chunks:
                column = pd.Series([label(v) for v in values])
                unfit = label is str and kind in TYPES[:3]
                yield work(pd.DataFrame({"g": column if unfit else column.astype(kind)}))

    found = groups.spread_of(Listed(), "g", lambda chunk: pd.Index(chunk.g).unique(), ["g"])
    homes = pd.Series([v for values, _ in chunks for v in set(values)]).value_counts()
    assert (found.size, found.shared) == (len(homes), (homes > 1).sum())


def test_keys_tell_apart_close_labels():
    labels = pd.Index([2**62, 2**62 + 1, -1], dtype="int64"), pd.Index([1, "1", 1.5, "a"])
    assert not pd.concat(map(groups.keys_of, labels)).duplicated().any()


def test_a_task_starts_no_threads(people, monkeypatch):
    monkeypatch.setenv("SURVGLM_NUM_THREADS", "2")
    with dask.config.set(scheduler="synchronous"):
        parts = open_parts(partitioned(pieces(people)))
        assert set(parts.map(lambda _: thread_count(), ["t"], "")) == {1}
