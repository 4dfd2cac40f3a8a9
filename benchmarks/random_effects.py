"""Time random effects of thousands of groups, and measure the bias of their variance.

Give a number of replicates to shorten the study, as in ``python benchmarks/random_effects.py 20``.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import machine

import survglm as sg

CUTS = list(range(1, 10))


def cohort(size: int, groups: int, variance: float, rate: float, seed: int) -> pd.DataFrame:
    """Simulate ten years of follow-up, with a normal effect of ``g`` and a slope of 0.5 in x."""
    rng, g = np.random.default_rng(seed), np.arange(size) % groups
    x, z = rng.normal(size=(2, size))
    effects = rng.normal(0, np.sqrt(variance), groups)
    onset = rng.exponential(size=size) / (rate * np.exp(0.5 * x + effects[g]))
    return pd.DataFrame({"t": np.minimum(onset, 10), "d": onset < 10, "x": x, "z": z, "g": g})


def timings() -> None:
    """Print the CPU time to fit, summarise and predict."""
    people = cohort(200_000, 5000, 0.25, 0.05, 1)
    rng = np.random.default_rng(2)
    people["region"], people["doctor"] = people["g"] // 50, rng.integers(200, size=len(people))
    extra = rng.normal(0, 0.3, 100)[people["region"]] + rng.normal(0, 0.3, 200)[people["doctor"]]
    people["t"] = np.where(people["d"], np.minimum(people["t"] * np.exp(extra), 10), 10)
    people["d"] = people["t"] < 10
    table = sg.exposure_table("Surv(t, d) ~ g", people, cuts=CUTS)
    print(f"{len(people):,} people in 5,000 groups, {len(CUTS) + 1} intervals")
    with tempfile.TemporaryDirectory() as folder:
        people.to_parquet(path := Path(folder) / "people.parquet")
        for source, data, terms in [
            ("people", people, "C(interval) + x + (1 | g)"),
            ("people", people, "s(interval_mid) + x + s(z) + (1 | g)"),
            ("people", people, "C(interval) + x + (1 | region/g)"),
            ("people", people, "C(interval) + x + (1 | g) + (1 | doctor)"),
            ("table", table, "C(interval) + (1 | g)"),
            ("file", path, "C(interval) + x + (1 | g)"),
        ]:
            start = time.process_time()
            if source == "table":
                fit = sg.pwe(f"d ~ {terms}", data).fit()
            else:
                fit = sg.pwe(f"Surv(t, d) ~ {terms}", data, cuts=CUTS).fit()
            str(fit.summary()), fit.random_effects(), fit.predict(people.head(100))
            print(f"  {source:7}{terms:45}{time.process_time() - start:6.1f} s")


def bias(replicates: int) -> None:
    """Print the mean estimates over the truth, and coverage, for 200 groups of several sizes."""
    print("variance  people  events  variance/truth  coverage  slope/truth")
    for variance in (0.25, 1.0):
        for size, rate in [(2, 0.05), (2, 0.5), (5, 0.07), (10, 0.06), (20, 0.06), (40, 0.006)]:
            found = []
            for seed in range(replicates):
                people = cohort(200 * size, 200, variance, rate, seed)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", sg.InferenceWarning)
                    fit = sg.pwe("Surv(t, d) ~ C(interval) + x + (1 | g)", people, [3, 6]).fit()
                row = fit.estimates().loc["variance[g]"]
                covered = row["lower"] < variance < row["upper"]
                found.append([people["d"].sum() / 200, row["estimate"], covered, fit.params["x"]])
            events, mean, coverage, slope = np.mean(found, axis=0)
            print(
                f"{variance:8}{size:8}{events:8.1f}{mean / variance:16.2f}{coverage:10.2f}"
                f"{slope / 0.5:13.2f}"
            )


if __name__ == "__main__":
    print(machine())
    timings()
    bias(int(sys.argv[1]) if sys.argv[1:] else 400)
