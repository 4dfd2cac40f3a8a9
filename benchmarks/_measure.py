"""Timing, peak memory and simulated cohorts for the benchmarks."""

import ctypes
import gc
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

COVARIATES = "x1 + x2 + x3 + x4 + x5 + sex + smoker + region"
"""Eleven columns: five continuous, two binary and a factor with five levels."""


def _processor() -> str:
    try:
        return Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip(":\t ")
    except (OSError, IndexError):
        return platform.machine()


def machine() -> str:
    """Describe the machine and the main libraries."""
    return (
        f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, pandas {pd.__version__}"
    )


def best_times(works: Mapping[Any, Callable[[], Any]], repeats: int) -> dict[Any, float]:
    """Run the works in turn, ``repeats`` times over, and return each one's best time."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(repeats):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Return the most memory that Python and NumPy held at once for ``work``."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def resident_megabytes(field: str) -> float:
    """Return Linux's ``VmRSS`` or ``VmHWM`` for this process, or NaN on other systems."""
    try:
        return (
            int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1.024e-3
        )
    except (OSError, IndexError):
        return np.nan


def reset_peak() -> float:
    """Hand freed memory back, restart the peak, and return the megabytes still resident."""
    gc.collect()
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return np.nan
    return resident_megabytes("VmRSS")


def figure(value: float, digits: int = 3) -> str:
    """Round to significant digits for a table, keeping every digit before the point."""
    if not value > 0:
        return "0" if value == 0 else ""
    return f"{value:,.{max(0, digits - 1 - int(np.floor(np.log10(value))))}f}"


def print_row(*cells: str) -> None:
    """Print a row of a Markdown table."""
    print("|" + "".join(f" {cell} |" if cell else " |" for cell in cells), flush=True)


def print_race(work: str, size: str, ours: float, peer: str, theirs: float) -> None:
    """Print a row of the table of cure and frailty models, from the seconds of both programs."""
    print_row(work, size, figure(ours), peer, figure(theirs), figure(theirs / ours, 2))


def verdict(label: str, value: float, target: float, at_least: bool = True) -> bool:
    """Print a measured ratio beside its target, and say whether it is met."""
    met = value >= target if at_least else value <= target
    bound = "at least" if at_least else "at most"
    print(f"{label}: {value:.2f} (target {bound} {target:g}: {'met' if met else 'MISSED'})")
    return met


def cohort(people: int, seed: int = 1) -> pd.DataFrame:
    """Simulate up to 20 years of follow-up with a Weibull hazard."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(people, 5))
    sex, smoker, region = (rng.integers(0, levels, people) for levels in (2, 2, 5))
    score = x @ [0.3, -0.2, 0.1, 0.0, 0.15] + 0.2 * sex + 0.5 * smoker + 0.1 * region
    onset = 45 * (rng.exponential(size=people) / np.exp(score)) ** (1 / 1.3)
    censoring = np.minimum(rng.uniform(0, 40, people), 20)
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(5)]).assign(
        sex=pd.Categorical.from_codes(sex, ["female", "male"]),
        smoker=smoker,
        region=pd.Categorical.from_codes(region, list("ABCDE")),
        time=np.minimum(onset, censoring),
        event=(onset <= censoring).astype(int),
    )


def even_cuts(intervals: int) -> list[float]:
    """Cut the 20 years into equal intervals."""
    return np.linspace(0, 20, intervals + 1)[1:-1].tolist()
