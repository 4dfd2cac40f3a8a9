"""Time a Weibull cure fit against surpyval's. Needs ``pip install surpyval``."""

import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import surpyval
from _measure import machine, print_race
from scipy.special import expit, logit

import survglm as sg

COLUMNS = ["x1", "x2", "x3"]
TERMS = " + ".join(COLUMNS)


def relatives(size: int, seed: int = 1) -> pd.DataFrame:
    """Simulate people whose three covariates act on both onset and susceptibility."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(size, 2)), rng.integers(0, 2, size)])
    onset = 55 * (rng.exponential(size=size) / np.exp(x @ [0.3, -0.2, 0.4])) ** (1 / 4)
    onset[rng.random(size) > expit(-0.5 + x @ [0.4, 0.2, -0.5])] = np.inf
    seen = rng.uniform(20, 100, size)
    return pd.DataFrame(x, columns=COLUMNS).assign(age=np.minimum(onset, seen), ill=onset <= seen)


def ours(people: pd.DataFrame) -> tuple:
    """Return estimates, standard errors and the log-likelihood."""
    fit = sg.cure(f"Surv(age, ill) ~ {TERMS}", people, susceptible=f"~ {TERMS}").fit()
    return fit.params.to_numpy(), fit.bse.to_numpy(), fit.llf


def theirs(people: pd.DataFrame) -> tuple:
    """Fit the same model, with no covariates on the shape."""
    fit = surpyval.WeibullMixtureCure.fit(
        people["age"].to_numpy(),
        people[COLUMNS].to_numpy(),
        c=1 - people["ill"].to_numpy(int),
        covariates={"alpha": [0, 1, 2], "lfp_p": [0, 1, 2]},
    )
    return fit.params, fit.covariance(), -fit.neg_ll()


def converted(params: np.ndarray) -> np.ndarray:
    """Turn surpyval's time scale into our log hazards, and its probability into log odds."""
    scale, shape, share = params[:3]
    return np.r_[-shape * np.log(scale), shape * params[3:6], shape, logit(share), params[6:]]


def main() -> bool:
    """Print the timings, and say whether the fits agree."""
    people = relatives(100_000)
    print(f"{len(people):,} people, {people.ill.sum():,} events; {machine()}")
    works: dict[str, Callable[[pd.DataFrame], tuple]] = {"survglm": ours, "surpyval": theirs}
    fits, best = {}, {name: np.full(2, np.inf) for name in works}
    for _ in range(3):
        for name, work in works.items():
            start = np.array([time.perf_counter(), time.process_time()])
            fits[name] = work(people)
            best[name] = np.minimum(best[name], [time.perf_counter(), time.process_time()] - start)
    for name, (elapsed, cpu) in best.items():
        print(f"{name}: {elapsed:.2f} s elapsed, {cpu:.2f} s of CPU")

    (params, errors, llf), (other, covariance, other_llf) = fits.values()
    steps = 1e-6 * np.eye(len(other))
    slopes = np.array([converted(other + e) - converted(other - e) for e in steps]).T / 2e-6
    gap = np.abs((converted(other) - params) / errors).max()
    error_gap = np.abs(np.sqrt(np.diag(slopes @ covariance @ slopes.T)) / errors - 1).max()
    print(
        f"Against surpyval {surpyval.__version__}, estimates differ by {gap:.1e} standard errors,"
    )
    print(f"errors by a share of {error_gap:.1e}, and log-likelihoods by {llf - other_llf:.1e}")
    work, peer = "Weibull cure, 3 covariates in both parts", "surpyval `WeibullMixtureCure`"
    print_race(work, f"{len(people):,} people", best["survglm"][1], peer, best["surpyval"][1])
    return gap < 0.01 and error_gap < 0.001


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
