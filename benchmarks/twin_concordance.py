"""Bias and coverage of sg.twin_concordance in simulated twins, and its time on a million pairs.

Onsets have correlated normal liabilities, and deaths are independent of them, so the truth is an
integral. Run: python benchmarks/twin_concordance.py [--nrep 1000] [--pairs 3000] [--large 1000000]
With --prt it estimates only the prostate data of R's package mets, which must be installed.
"""

import argparse
import io
import subprocess
import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import survglm as sg

FORMULA, AGE = "Surv(age, status) ~ 1", 80.0
CORRELATIONS = {"MZ": 0.6, "DZ": 0.35}
ONSET, DEATH = stats.weibull_min(4, scale=115), stats.weibull_min(6, scale=90)


def simulate(pairs: int, lost: bool, rng: np.random.Generator) -> pd.DataFrame:
    """Draw pairs of each zygosity who are censored together, and if ``lost`` also one by one."""
    r = np.repeat(list(CORRELATIONS.values()), pairs)
    shape = 2, len(r)
    liability = rng.normal(size=len(r)) * r**0.5 + rng.normal(size=shape) * (1 - r) ** 0.5
    end = np.broadcast_to(rng.uniform(40, 120, len(r)), shape)
    if lost:
        end = np.minimum(end, rng.exponential(200, shape))
    ages = np.stack([end, ONSET.ppf(stats.norm.cdf(liability)), DEATH.rvs(shape, rng)])
    return pd.DataFrame(
        {
            "pair": np.tile(np.arange(len(r)), 2),
            "zyg": np.tile(np.repeat(list(CORRELATIONS), pairs), 2),
            "age": ages.min(axis=0).ravel(),
            "status": ages.argmin(axis=0).ravel(),
        }
    )


def risks(r: float, threshold: float, deaths: bool) -> tuple[float, float]:
    """Return the risks of one twin and of both, by quadrature over two liabilities."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    half = (threshold + 8) / 2
    x, weights = threshold + half * (nodes - 1), weights * half
    if deaths:
        weights = weights * DEATH.sf(ONSET.ppf(stats.norm.cdf(x)))
    density = stats.norm.pdf(x) * stats.norm.pdf(x[:, None], r * x, np.sqrt(1 - r**2))
    return weights @ stats.norm.pdf(x), weights @ density @ weights


def truth() -> pd.Series:
    """Return every measure's true value."""
    values, found = {}, {}
    for kind, r in CORRELATIONS.items():
        p, q = risks(r, stats.norm.ppf(ONSET.cdf(AGE)), True)
        found[kind] = optimize.brentq(
            lambda r, p=p, q=q: risks(r, stats.norm.ppf(p), False)[1] - q, 0, 0.9
        )
        own = {"risk": p, "casewise": q / p, "pairwise": q / (2 * p - q)}
        own |= {"recurrence_ratio": q / p**2, "tetrachoric": found[kind]}
        values |= {(kind, name): value for name, value in own.items()}
    mz, dz = found.values()
    shares = {"a2": 2 * (mz - dz), "c2": 2 * dz - mz, "e2": 1 - mz}
    return pd.Series(values | {("MZ and DZ", name): value for name, value in shares.items()})


def study(nrep: int, pairs: int, lost: bool, censoring: str) -> pd.DataFrame:
    """Summarise the estimates and limits of many data sets."""
    rng, true, tables = np.random.default_rng(17), truth(), []
    for _ in range(nrep):
        twins = simulate(pairs, lost, rng)
        table = sg.twin_concordance(FORMULA, twins, "pair", "zyg", [1, 2], AGE, censoring=censoring)
        table = table.set_index(["zygosity", "measure"]).loc[true.index]
        tables.append(table[["estimate", "se", "lower", "upper"]].to_numpy().T)
    estimate, se, lower, upper = np.stack(tables, axis=1)
    covered = (lower <= true.to_numpy()) & (true.to_numpy() <= upper)
    columns = {"mean": estimate.mean(0), "sd": estimate.std(0, ddof=1), "mean se": se.mean(0)}
    return pd.DataFrame({"truth": true, **columns, "coverage": covered.mean(0)})


def prostate() -> None:
    """Print the casewise concordance of the simulated twins that mets calls prt."""
    script = "data(prt, package = 'mets'); write.csv(prt, row.names = FALSE)"
    text = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    twins = pd.read_csv(io.BytesIO(text)).rename(columns={"time": "age"})
    for censoring in ("together", "apart"):
        table = sg.twin_concordance(
            FORMULA, twins, "id", "zyg", [2, 1], [80, 90], censoring=censoring
        )
        print(table.query("measure == 'casewise'").round(4))


def main() -> None:
    """Print the studies and the time."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nrep", type=int, default=1000, help="data sets per study")
    parser.add_argument("--pairs", type=int, default=3000, help="pairs of each zygosity")
    parser.add_argument("--large", type=int, default=1_000_000, help="pairs in the timing")
    parser.add_argument("--prt", action="store_true", help="estimate mets' data instead")
    given = parser.parse_args()
    if given.prt:
        prostate()
        return
    warnings.simplefilter("ignore", sg.InferenceWarning)
    for lost, censoring in [(False, "together"), (True, "together"), (True, "apart")]:
        print(f"\nTwins {'also lost one by one' if lost else 'censored together'}; {censoring=}")
        print(study(given.nrep, given.pairs, lost, censoring).round(3).to_string(), flush=True)
    twins = simulate(given.large // 2, False, np.random.default_rng(1))
    start = time.process_time()
    times = sg.twin_concordance(FORMULA, twins, "pair", "zyg", [1, 2])["time"].nunique()
    print(f"\n{given.large:,} pairs at {times} times: {time.process_time() - start:.1f} s of CPU")


if __name__ == "__main__":
    main()
