"""Measure how often 95% intervals cover a risk difference, a restricted mean and an occupancy.

People move from well to ill to dead, or die well, at constant rates, so every truth has a closed
form. Treatment depends on a covariate that also raises the rates of leaving the well state.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from _studies import markdown
from scipy import special

import survglm as sg

ILLNESS, DEATH, DEATH_IF_ILL = 0.10, 0.05, 0.30
HORIZON, CUTS, ARMS = 5.0, [2.5], {"treated": [0, 1]}
FIRST = "Surv(stop, left) ~ "
TARGET = (0.93, 0.97)


def ratio(x: np.ndarray, treated: np.ndarray | int) -> np.ndarray:
    """Return the hazard ratio for both ways out of the well state."""
    return np.exp(0.5 * x - 0.4 * treated)


def truths(x: np.ndarray, treated: np.ndarray | int) -> dict[str, np.ndarray]:
    """Return each person's risk, time well and chance of being ill, at the horizon."""
    rate = (ILLNESS + DEATH) * ratio(x, treated)
    risk = -np.expm1(-rate * HORIZON)
    passing = np.exp(-DEATH_IF_ILL * HORIZON) * special.exprel((DEATH_IF_ILL - rate) * HORIZON)
    return {
        "risk": risk,
        "time": risk / rate,
        "ill": ILLNESS * ratio(x, treated) * HORIZON * passing,
    }


def overall(name: str) -> float:
    """Average a truth over the distribution that the people are drawn from."""
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    share = special.expit(x)
    mixed = share * truths(x, 1)[name] + (1 - share) * truths(x, 0)[name]
    return float(np.average(mixed, weights=weights))


def cohort(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the spells in the well state, and those in any state."""
    x = rng.normal(size=size)
    treated, end = rng.binomial(1, special.expit(x)), rng.uniform(2, 12, size)
    leaves = rng.exponential(1 / ((ILLNESS + DEATH) * ratio(x, treated)))
    to = np.where(rng.random(size) < ILLNESS / (ILLNESS + DEATH), "ill", "dead")
    dies = leaves + rng.exponential(1 / DEATH_IF_ILL, size)
    well = pd.DataFrame({"id": np.arange(size), "x": x, "treated": treated, "state": "well"})
    well = well.assign(start=0.0, stop=np.minimum(leaves, end), left=leaves <= end)
    well["to"] = np.where(well["left"], to, "censored")
    ill = well.assign(state="ill", start=leaves, stop=np.minimum(dies, end))
    ill["to"] = np.where(dies <= end, "dead", "censored")
    return well, pd.concat([well, ill[well["to"] == "ill"]], ignore_index=True)


def answers(part: str, well: pd.DataFrame, spells: pd.DataFrame) -> dict[str, tuple]:
    """Return a table of one row for each quantity, with its truth."""
    x = well["x"].to_numpy()
    gain = {k: np.mean(truths(x, 1)[k] - truths(x, 0)[k]) for k in ("risk", "time")}
    if part == "cox":
        fit = sg.cox(FIRST + "treated + x", well).fit()
        found = {
            "risk difference": (fit.standardize(ARMS, HORIZON, scale="difference"), gain["risk"]),
            "difference of restricted means": (
                fit.standardize(ARMS, HORIZON, "restricted_mean", scale="difference"),
                gain["time"],
            ),
        }
    elif part == "pwe":
        fit = sg.pwe(FIRST + "C(interval) + treated + x", well, CUTS).fit()
        found = {
            "risk difference": (fit.standardize(ARMS, HORIZON, scale="difference"), gain["risk"])
        }
    elif part == "kaplan_meier":
        table = sg.kaplan_meier(FIRST + "1", well).fit().table(HORIZON, "restricted_mean")
        found = {"restricted mean": (table, overall("time"))}
    else:
        formula = "Surv(start, stop, to) ~ C(transition) * (treated + x)"
        fit = sg.pwe(formula, spells, state="state", id="id").fit()
        table = fit.predict({"treated": 1, "x": 0.0}, HORIZON, start="well", se=True)
        found = {"occupancy": (table[table["state"] == "ill"], truths(np.zeros(1), 1)["ill"][0])}
    return found


def main() -> bool:
    """Print the coverage, and say whether it meets the target."""
    parts = ["cox", "pwe", "kaplan_meier", "states"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of {', '.join(parts)}")
    parser.add_argument("--nrep", type=int, default=1000, help="data sets")
    parser.add_argument("--size", type=int, default=400, help="people in each")
    given, rng, rows = parser.parse_args(), np.random.default_rng(1), []
    for _ in range(given.nrep):
        data = cohort(given.size, rng)
        for part in given.parts:
            for name, (table, truth) in answers(part, *data).items():
                row = table.iloc[0]
                covered = bool(row["lower"] <= truth <= row["upper"])
                rows.append((part, name, truth, row["estimate"] - truth, row["se"], covered))
    runs = pd.DataFrame(rows, columns=["fit", "quantity", "truth", "error", "se", "covered"])
    table = runs.groupby(["fit", "quantity"], sort=False).agg(
        truth=("truth", "mean"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covered", "mean"),
    )
    met = bool(table["coverage"].between(*TARGET).all())
    print(
        f"{given.nrep:,} data sets of {given.size:,} people, {time.process_time():.0f} s of CPU\n"
    )
    print(markdown(table))
    print(f"\nCoverage of {TARGET[0]:.0%} to {TARGET[1]:.0%}: {'met' if met else 'MISSED'}")
    return met


if __name__ == "__main__":
    sys.exit(not main())
