"""Time `sg.pwe` on a local Dask cluster, with its memory and the bytes sent in each Newton step.

    python benchmarks/dask_scaling.py [--people 100000000] [--workers 1 2] [--models factors ...]

People are written once to Parquet, a million to a file, and read again in every pass. Each worker
is a process with one thread. Memory and CPU time are read from Linux's accounts.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from _measure import even_cuts, machine, reset_peak, resident_megabytes
from distributed import Client, LocalCluster
from distributed.comm import tcp

import survglm as sg
from survglm._poisson.chunked import Distributed

FACTORS = "Surv(time, event) ~ C(interval) + sex + smoker + C(region)"
MODELS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "factors": (FACTORS, {}, {}),
    "continuous": (f"{FACTORS} + x", {}, {}),
    "id": (FACTORS, {"id": "id"}, {}),
    "families": (FACTORS, {}, {"cov_type": "cluster", "groups": "family"}),
    "scattered": (FACTORS, {}, {"cov_type": "cluster", "groups": "scattered"}),
}
"""A family lies within a partition; the members of a scattered group are anywhere."""


def write(folder: Path, people: int, each: int, groups: bool) -> None:
    """Simulate 20 years of follow-up with a Weibull hazard."""
    folder.mkdir()
    for start in range(0, people, each):
        rng, size = np.random.default_rng(start), min(each, people - start)
        x = rng.standard_normal(size)
        sex, smoker, region = (rng.integers(0, n, size, dtype=np.int8) for n in (2, 2, 5))
        score = 0.3 * x + 0.2 * sex + 0.5 * smoker + 0.1 * region
        onset = 45 * (rng.exponential(size=size) / np.exp(score)) ** (1 / 1.3)
        end = np.minimum(rng.uniform(0, 40, size), 20)
        part = pd.DataFrame({"x": x, "sex": sex, "smoker": smoker, "region": region})
        part = part.assign(time=np.minimum(onset, end), event=(onset <= end).astype(np.int8))
        if groups:
            ids = start + np.arange(size)
            part = part.assign(
                id=ids, family=ids // 4, scattered=rng.integers(0, people // 4, size)
            )
        part.to_parquet(folder / f"{start:012}.parquet", compression=None, use_dictionary=False)


def count_bytes() -> None:
    """Count all that this process sends to others, by wrapping Dask's own writer."""
    plain = tcp.TCP.write

    async def counting(*arguments: Any, **keywords: Any) -> int:
        size = await plain(*arguments, **keywords)
        tcp.sent_bytes += size
        return int(size)

    tcp.TCP.write = counting
    tcp.sent_bytes = 0  # kept on a module, because workers get copies of this script's names


def usage() -> tuple[float, float, int]:
    """Return this process's CPU seconds, its peak memory, and the bytes that it has sent."""
    return time.process_time(), resident_megabytes("VmHWM"), tcp.sent_bytes


@contextmanager
def steps_of(client: Client) -> Iterator[list[tuple[int, int]]]:
    """Record the bytes sent in each Newton step: by client and scheduler, and by the workers."""
    steps, plain = [], Distributed.expected

    def sent() -> np.ndarray:
        return np.array([usage()[2], sum(found[2] for found in client.run(usage).values())])

    def measured(sums: Distributed, theta: np.ndarray) -> Any:
        if sums._complete:  # the client holds the whole table, and asks for nothing
            return plain(sums, theta)
        before, result = sent(), plain(sums, theta)
        steps.append(tuple(sent() - before))
        return result

    Distributed.expected = measured
    try:
        yield steps
    finally:
        Distributed.expected = plain


def fit(name: str, data: object) -> Any:
    formula, options, errors = MODELS[name]
    return sg.pwe(formula, data, even_cuts(10), **options).fit(**errors)


def check(name: str, folder: Path) -> float:
    """Return how far estimates and errors are from those in memory, in standard errors."""
    found, expected = fit(name, dd.read_parquet(folder)), fit(name, pd.read_parquet(folder))
    gaps = pd.concat([found.params - expected.params, found.bse - expected.bse], axis=1)
    gap = float(gaps.abs().div(expected.bse, axis=0).max(axis=None))
    assert gap < 1e-6, f"{name}: the fits differ by {gap:g} standard errors"
    return gap


def measure(client: Client, name: str, folder: Path) -> dict[str, float]:
    client.run(reset_peak)
    reset_peak()
    before, own, start = client.run(usage), usage(), time.perf_counter()
    with steps_of(client) as steps:
        assert fit(name, dd.read_parquet(folder)).converged
    elapsed, after = time.perf_counter() - start, client.run(usage)
    out, back = np.median(steps or [(0, 0)], axis=0) / 1e3
    return {
        "elapsed s": elapsed,
        "workers' CPU s": sum(after[w][0] - before[w][0] for w in after),
        "client's CPU s": usage()[0] - own[0],
        "worker's peak MB": max(found[1] for found in after.values()),
        "client's peak MB": usage()[1],
        "steps": len(steps),
        "kB out a step": out,
        "kB back a step": back,
        "MB sent in all": (usage()[2] - own[2] + sum(after[w][2] - before[w][2] for w in after))
        / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=100_000_000)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["factors", "continuous"])
    asked = parser.parse_args()
    print(f"{machine()}; {asked.people:,} people; load {os.getloadavg()[0]:.1f}", flush=True)
    count_bytes()
    with tempfile.TemporaryDirectory() as name:
        small, large = Path(name, "small"), Path(name, "large")
        groups = any(MODELS[model][1:] != ({}, {}) for model in asked.models)
        write(small, 60_000, 20_000, groups)
        write(large, asked.people, 1_000_000, groups)
        for workers in asked.workers:
            with (
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    local_directory=name,
                ) as cluster,
                Client(cluster) as client,
            ):
                client.run(count_bytes)
                for model in asked.models:
                    gap, found = check(model, small), measure(client, model, large)
                    figures = "; ".join(f"{what} {value:.1f}" for what, value in found.items())
                    print(
                        f"{model}, {workers} worker(s): {figures}; gap at 60,000 {gap:.0e} SE; "
                        f"load {os.getloadavg()[0]:.1f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
