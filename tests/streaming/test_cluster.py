"""A real cluster of two worker processes on loopback."""

import os
import pickle

import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import survglm as sg
from survglm._chunks import parts as _parts
from tests.streaming.common import CUTS, MODEL, register, same_fit, same_frame, same_table


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_tables_and_fits(client, people, tmp_path):
    dd.from_pandas(people, npartitions=3).to_parquet(tmp_path / "people")
    data = dd.read_parquet(tmp_path / "people")
    same_table("Surv(t, e) ~ g + k", data.compute(), data)
    cluster = {"cov_type": "cluster", "groups": "family"}
    same_fit(f"{MODEL} + ns(age, 2)", people, data, fit=cluster)


def test_what_reaches_the_client_does_not_grow_with_rows(client, monkeypatch, tmp_path):
    sizes, run = [], _parts._Partitions.map

    def measured(*arguments):
        results = list(run(*arguments))
        sizes[-1] = max(sizes[-1], len(pickle.dumps(results)))
        return iter(results)

    monkeypatch.setattr(_parts._Partitions, "map", measured)
    for rows in (5000, 100_000):
        sizes.append(0)
        register(rows).to_parquet(tmp_path / f"{rows}.parquet", row_group_size=rows // 2)
        data = dd.read_parquet(tmp_path / f"{rows}.parquet", split_row_groups=True)
        sg.exposure_table("Surv(t, e) ~ g", data, CUTS)
        sg.pwe(MODEL, data, CUTS).fit()
    assert 0 < sizes[1] < 1.2 * sizes[0] < 200_000


def test_a_study_through_joblib(client):
    def study(**options):
        return sg.simulate.study(
            lambda seed: sg.simulate.cohort(50, rates=0.1, seed=seed),
            lambda people: sg.pwe("Surv(age, status) ~ 1", people),
            {"Intercept": -2.3},
            nrep=4,
            seed=1,
            progress=False,
            **options,
        ).summary

    with joblib.parallel_config(backend="dask"):
        found = study(n_jobs=-1)
    same_frame(found, study())


def test_a_worker_is_lost_while_tabulating(client, people, tmp_path):
    main = os.getpid()

    def fragile(part):
        """End this worker the second time that the last partition is read."""
        if len(part) and part.index[-1] == 599 and os.getpid() != main:
            for name in ("checked", "lost"):
                if not (tmp_path / name).exists():
                    (tmp_path / name).touch()
                    return os._exit(1) if name == "lost" else part
        return part

    data = dd.from_pandas(people[["t", "e", "k"]], npartitions=6).map_partitions(fragile)
    found = sg.exposure_table("Surv(t, e) ~ k", data, CUTS)
    assert (tmp_path / "lost").exists()
    pd.testing.assert_frame_equal(found, sg.exposure_table("Surv(t, e) ~ k", people, CUTS))
