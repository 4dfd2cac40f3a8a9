"""Measure bias and coverage in twins who were found through a case.

Each case with an early onset is found with probability 0.6, so some pairs are found twice.

Usage: python benchmarks/twin_probands.py [PART ...]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _studies import arguments, markdown, run

import survglm as sg

TRUTH = {"Intercept": np.log(0.1), "sigma": 1.5, "rho[DZ]": 0.35, "rho[MZ]": 0.7}
PAIRS, FOUND, EARLY = 6000, 0.6, 4.0


def clinic(rng: np.random.Generator) -> pd.DataFrame:
    """Draw a population of twins, and keep the pairs with a proband."""
    mz, shape = np.arange(PAIRS) % 2 == 0, TRUTH["sigma"] ** -2
    rho = np.where(mz, TRUTH["rho[MZ]"], TRUTH["rho[DZ]"])[:, None]
    frailty = (rng.gamma(rho * shape) + rng.gamma((1 - rho) * shape, size=(PAIRS, 2))) / shape
    onset = rng.exponential(size=(PAIRS, 2)) / (np.exp(TRUTH["Intercept"]) * frailty)
    end = rng.uniform(EARLY, 20, (PAIRS, 1))
    found = (onset < EARLY) & (rng.random((PAIRS, 2)) < FOUND)
    columns = {
        "pair": np.repeat(np.arange(PAIRS), 2),
        "zyg": np.repeat(np.where(mz, "MZ", "DZ"), 2),
        "age": np.minimum(onset, end).ravel(),
        "ill": (onset <= end).ravel(),
        "proband": found.ravel(),
    }
    return pd.DataFrame(columns)[np.repeat(found.any(axis=1), 2)]


def once_per_proband(twins: pd.DataFrame) -> pd.DataFrame:
    """Enter a pair once for each of its probands."""
    place, copies = twins.groupby("pair").cumcount(), []
    for twin in (0, 1):
        kept = twins["pair"].isin(twins["pair"][twins["proband"] & (place == twin)])
        copies.append(twins.assign(proband=place == twin, entered=2 * twins["pair"] + twin)[kept])
    return pd.concat(copies, ignore_index=True)


def fitted(part: str, twins: pd.DataFrame) -> object:
    """Fit with doubly found pairs entered twice, with them lost, or with no correction."""
    model = partial(
        sg.correlated_frailty, "Surv(age, ill) ~ 1", zygosity="zyg", baseline="exponential"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if part == "twice":
            doubled = model(once_per_proband(twins), "entered", probands="proband")
            return doubled.fit(cov_type="cluster", groups="pair")
        return model(twins, "pair", probands="proband" if part == "lost" else None).fit()


if __name__ == "__main__":
    given = arguments(__doc__, ["twice", "lost", "uncorrected"])
    for name in given.parts:
        study = run(given, f"twin-probands-{name}", 400, 1, clinic, partial(fitted, name), TRUTH)
        print(f"\n{name}\n\n{markdown(study.summary)}")
