"""Run numbered replicates through joblib, each with random numbers of its own."""

import numbers
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from survglm._base import flag, one_thread, serially
from survglm.errors import ArgumentError

T = TypeVar("T")
_DELAY = 1.0
"""Seconds before the progress bar appears."""


def entropy(seed: object) -> int:
    """Reduce a seed to one number, from which every replicate's stream follows."""
    if isinstance(seed, numbers.Integral) and int(seed) >= 0:
        return int(seed)
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**62))
    raise ArgumentError(f"seed must be a whole number of at least 0, or a Generator, not {seed!r}.")


def run_one(work: Callable[[np.random.Generator], T], seed: int, number: int) -> tuple[int, T]:
    """Run one replicate. Its result depends on nothing but the seed and its number."""
    with one_thread(), serially():
        return number, work(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number])))


def run_all(
    work: Callable[[np.random.Generator], T],
    seed: int,
    chosen: Sequence[int],
    n_jobs: int | None,
    progress: bool,
) -> Iterator[tuple[int, T]]:
    """Yield the replicates' results in order, as they finish."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise ArgumentError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    hidden = not flag("progress", progress)
    tasks = [joblib.delayed(run_one)(work, seed, number) for number in chosen]
    with tqdm(total=len(tasks), disable=hidden, file=sys.stderr, unit="fit", delay=_DELAY) as bar:
        for result in _finished(tasks, n_jobs):
            bar.update()
            yield result


def _finished(tasks: Sequence[object], n_jobs: int | None) -> Iterator[Any]:
    backend = joblib.parallel.get_active_backend()[0]
    if getattr(backend, "supports_return_generator", False):
        results = joblib.Parallel(n_jobs, return_as="generator")(tasks)
        try:
            for _ in tasks:
                yield next(results)
            next(results, None)  # lets joblib finish, and keep its workers
        finally:
            with warnings.catch_warnings():  # stopping early is meant to cancel the rest
                warnings.filterwarnings("ignore", module="joblib")
                results.close()
        return
    size = 8 * joblib.effective_n_jobs(n_jobs)  # such a backend hands over a whole batch at once
    for first in range(0, len(tasks), size):
        yield from joblib.Parallel(n_jobs)(tasks[first : first + size])
