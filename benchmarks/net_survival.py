"""CPU time and memory of expected and net survival: python benchmarks/net_survival.py [people]."""

import resource
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import survglm as sg

EXCESS = 0.1


def register(size: int) -> pd.DataFrame:
    """Draw patients with distinct ages, dates and times, followed for up to ten years."""
    random = np.random.default_rng(1)
    age = random.uniform(40, 90, size)
    other = np.log1p(random.exponential(size=size) * 0.09 / (0.025 * np.exp(0.09 * (age - 70))))
    death = np.minimum(other / 0.09, random.exponential(1 / EXCESS, size))
    end = random.uniform(0, 10, size)
    people = {"age": age, "year": random.uniform(1990, 2004, size), "w": random.uniform(1, 2, size)}
    return pd.DataFrame(people).assign(
        sex=random.choice(["F", "M"], size), time=np.minimum(death, end), died=death < end
    )


def timed(label: str, work: Callable[[], object]) -> None:
    """Print the CPU time of some work, and the peak of memory so far."""
    start = time.process_time()
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{label}: {time.process_time() - start:.1f} s, peak {peak:,.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.SurvglmWarning)
    patients = register(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
    us = sg.Population(sg.datasets.load("us_death_rates"))
    timed("Expected survival at 10 times", lambda: us.survival(patients, range(1, 11)))
    for weights in (None, "w"):
        timed(
            f"Net survival, weights={weights}",
            lambda weights=weights: (
                sg.kaplan_meier("Surv(time, died) ~ sex", patients, background=us, weights=weights)
                .fit()
                .table([1, 5])
            ),
        )
