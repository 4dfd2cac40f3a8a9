"""The simulated people, and the terms, that every program in peers.py is given."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import COVARIATES, cohort, even_cuts
from net_survival import register
from scipy import stats
from twin_concordance import simulate as concordant_twins

import survglm as sg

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
    "one-column": "C(interval) + x1",
    "one-by-interval": "C(interval)*x1",
    "categorical": CATEGORICAL,
    "scales": f"{CATEGORICAL} + C(age) + C(period)",
    "continuous": f"C(interval) + {COVARIATES}",
    "by-interval": f"C(interval) + {COVARIATES} + C(interval):x1",
    "second-scale": f"C(interval) + {COVARIATES} + C(age)",
    "time-varying": f"C(interval) + {COVARIATES} + x1:interval_mid",
}
"""The right-hand sides of the piecewise exponential models."""
TIMES = [5, 10, 15]
"""Where Kaplan-Meier curves are read."""
HORIZON, PREDICTED, COMPARED = 10, 100_000, 16
"""Survival is predicted at one time for many people, of whom the first few are compared with R."""


def _extended(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Add two causes, weights, matched sets, two origins, and events seen at yearly visits."""
    people = cohort(size)
    time, event = people["time"], people["event"] == 1
    return people.assign(
        cause=event * rng.integers(1, 3, size),
        w=rng.uniform(0.5, 2, size),
        set=np.arange(size) // 10,
        age0=rng.uniform(30, 70, size),
        year0=rng.uniform(1980, 2000, size),
        left=np.where(event, np.floor(time), time),
        right=np.where(event, np.ceil(time), np.inf),
    )


def _stays(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate illness and death, with a row for each stay in a state."""
    x, seen = rng.normal(size=size), rng.uniform(5, 20, size)
    onset, death, later = rng.exponential([[25], [40], [8]], (3, size)) / np.exp(0.3 * x)
    ends = np.stack([seen, onset, death])
    people = pd.DataFrame({"id": np.arange(size), "x1": x})
    to = np.array(["censored", "ill", "dead"])[ends.argmin(axis=0)]
    well = people.assign(state="well", start=0.0, stop=ends.min(axis=0), to=to)
    ill = people.assign(state="ill", start=onset, stop=np.minimum(onset + later, seen))
    ill["to"] = np.where(onset + later < seen, "dead", "censored")
    return pd.concat([well, ill[to == "ill"]], ignore_index=True)


def _pedigrees(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate three generations, keeping the whole families among the first ``size`` people."""
    people = sg.simulate.pedigrees(size // 10, stats.weibull_min(4, scale=90), seed=rng)
    return people[people["family"].isin(people["family"].head(size))]


def _curved(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate Weibull times with curved effects, of which that of x1 changes with time."""
    x1, x2 = rng.normal(size=(2, size))
    ratio, shape = np.exp(0.5 * np.sin(x1) + 0.1 * x2**2), 1.3 + 0.2 * np.tanh(x1)
    onset = 30 * (rng.exponential(size=size) / ratio) ** (1 / shape)
    seen = np.minimum(rng.uniform(0, 40, size), 20)
    columns = {"x1": x1, "x2": x2, "time": np.minimum(onset, seen)}
    return pd.DataFrame(columns).assign(event=(onset <= seen).astype(int))


def _relatives(kind: str, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate families of 4, or twins, with the latent part that the model looks for."""
    size -= size % 4
    x1, x2 = rng.normal(size=(2, size))
    sex, wait = rng.integers(0, 2, size), rng.exponential(size=size)
    group = np.arange(size) // (2 if kind == "twins" else 4)
    ratio, seen = np.exp(0.3 * x1 - 0.2 * x2 + 0.4 * sex), rng.uniform(5, 25, size)
    if kind == "cure":
        onset = np.where(rng.random(size) < 0.4, 12 * (wait / ratio) ** 0.25, np.inf)
    elif kind == "families":
        onset = 25 * (wait / ratio / rng.gamma(2, 0.5, size)[group]) ** (1 / 1.3)
    else:
        rho = np.where(np.arange(size) % 2, 0.6, 0.3)
        frailty = rng.gamma(rho)[group] + rng.gamma(1 - rho[group])
        onset = np.log1p(0.2 * wait / (0.005 * frailty)) / 0.2
    zygosity = pd.Categorical.from_codes(group % 2, ["DZ", "MZ"])
    columns = {"x1": x1, "x2": x2, "sex": sex, "group": group, "zygosity": zygosity}
    return pd.DataFrame(columns).assign(time=np.minimum(onset, seen), event=onset <= seen)


DATA: dict[str, Callable[[int, np.random.Generator], pd.DataFrame]] = {
    "cohort": lambda size, rng: cohort(size),
    "days": lambda size, rng: cohort(size).assign(time=lambda d: np.ceil(d["time"] * 365) / 365),
    "extended": _extended,
    "curved": _curved,
    **{kind: partial(_relatives, kind) for kind in ("cure", "families", "twins")},
    "competing": lambda size, rng: sg.simulate.twins_competing(
        {"MZ": size // 4, "DZ": size // 4}, seed=rng
    ),
    "concordant": lambda size, rng: concordant_twins(size // 4, False, rng),
    "pedigrees": _pedigrees,
    "stays": _stays,
    "patients": lambda size, rng: register(size),
}
"""Each kind of data, from a number of people and a source of random numbers."""


def write_parquet(folder: Path, size: int) -> None:
    """Write a register in files of a million people, with columns that the model ignores."""
    folder.mkdir()
    for part, start in enumerate(range(0, size, 1_000_000)):
        people = cohort(min(1_000_000, size - start), seed=part)
        people.to_parquet(folder / f"part-{part:04}.parquet", index=False)


def write_for_r(path: Path, people: pd.DataFrame) -> None:
    """Write the columns end to end as doubles, so that R reads exactly the same numbers."""
    with path.open("wb") as file:
        for _, column in people.items():
            values = column.cat.codes if column.dtype == "category" else column
            values.to_numpy(float).tofile(file)
