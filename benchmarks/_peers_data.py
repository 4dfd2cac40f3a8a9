"""The data and models that every program in peers.py is given."""

from pathlib import Path

import numpy as np
import pandas as pd
from _measure import COVARIATES, cohort, even_cuts
from _peers_everyday import EVERYDAY, with_outcomes

CUTS = even_cuts(20)
AGE_CUTS = list(range(35, 90, 5))
PERIOD_CUTS = list(range(1985, 2020, 5))
CATEGORICAL = "C(interval)*sex + smoker + region"
SMOOTHS = {
    "smooth": "s(interval_mid) + s(x1) + s(x2)",
    "smooth-by": "s(interval_mid) + s(interval_mid, by=x1)",
    "smooth-te": "te(interval_mid, x1)",
}
PLACES = pd.DataFrame(
    [(time, x, -x) for time in (0.5, 4.5, 10.5, 18.5) for x in (-1.5, 0.0, 0.5, 2.0)],
    columns=["interval_mid", "x1", "x2"],
)
"""Where the log hazards of smooth fits are compared, as their coefficients depend on the basis."""
TERMS = {
    **SMOOTHS,
    "proportional": "C(interval) + x1",
    "by-interval": "C(interval)*x1",
    "categorical": CATEGORICAL,
    "scales": f"{CATEGORICAL} + C(age) + C(period)",
    "continuous": f"C(interval) + {COVARIATES}",
    "time-varying": f"C(interval) + {COVARIATES} + x1:interval_mid",
    "cox": COVARIATES,
    "cure": "x1 + x2 + sex",
    "shared_frailty": "C(interval) + x1 + x2 + sex",
    "correlated_frailty": "1",
    "parquet": CATEGORICAL,
}
DESIGN_COLUMNS = 11


def people_for(model: str, size: int, seed: int = 1) -> pd.DataFrame:
    """Simulate the people that a model is fitted to."""
    rng = np.random.default_rng([seed, 1])
    if model in ("cure", "shared_frailty", "correlated_frailty"):
        return _relatives(model, size, rng)
    if model in SMOOTHS:
        return _curved(size, rng)
    people = cohort(size, seed)
    if model == "scales":
        return people.assign(age0=rng.uniform(30, 70, size), year0=rng.uniform(1980, 2000, size))
    return with_outcomes(people, rng) if model in EVERYDAY else people


def _curved(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate Weibull times with curved effects, of which that of x1 changes with time."""
    x1, x2 = rng.normal(size=(2, size))
    ratio, shape = np.exp(0.5 * np.sin(x1) + 0.1 * x2**2), 1.3 + 0.2 * np.tanh(x1)
    onset = 30 * (rng.exponential(size=size) / ratio) ** (1 / shape)
    seen = np.minimum(rng.uniform(0, 40, size), 20)
    columns = {"x1": x1, "x2": x2, "time": np.minimum(onset, seen)}
    return pd.DataFrame(columns).assign(event=(onset <= seen).astype(int))


def _relatives(model: str, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate families of 4, or twins, with the latent part that the model looks for."""
    size -= size % 4
    x1, x2 = rng.normal(size=(2, size))
    sex, wait = rng.integers(0, 2, size), rng.exponential(size=size)
    group = np.arange(size) // (2 if model == "correlated_frailty" else 4)
    ratio, seen = np.exp(0.3 * x1 - 0.2 * x2 + 0.4 * sex), rng.uniform(5, 25, size)
    if model == "cure":
        onset = np.where(rng.random(size) < 0.4, 12 * (wait / ratio) ** 0.25, np.inf)
    elif model == "shared_frailty":
        onset = 25 * (wait / ratio / rng.gamma(2, 0.5, size)[group]) ** (1 / 1.3)
    else:
        rho = np.where(np.arange(size) % 2, 0.6, 0.3)
        frailty = rng.gamma(rho)[group] + rng.gamma(1 - rho[group])
        onset = np.log1p(0.2 * wait / (0.005 * frailty)) / 0.2
    zygosity = pd.Categorical.from_codes(group % 2, ["DZ", "MZ"])
    columns = {"x1": x1, "x2": x2, "sex": sex, "group": group, "zygosity": zygosity}
    return pd.DataFrame(columns).assign(time=np.minimum(onset, seen), event=onset <= seen)


def write_parquet(folder: Path, size: int) -> None:
    """Write a register in files of a million people, with columns that the model ignores."""
    folder.mkdir()
    for part, start in enumerate(range(0, size, 1_000_000)):
        people = people_for("parquet", min(1_000_000, size - start), seed=part)
        people.to_parquet(folder / f"part-{part:04}.parquet", index=False)


def write_for_r(path: Path, people: pd.DataFrame) -> None:
    """Write the columns end to end as doubles, so that R reads exactly the same numbers."""
    with path.open("wb") as file:
        for _, column in people.items():
            values = column.cat.codes if column.dtype == "category" else column
            values.to_numpy(float).tofile(file)
