"""Measure how often the 95% bands of an additive model cover the true curves.

Each data set is fitted once, with a smooth baseline, a smooth covariate and a treatment whose
effect changes with time. Coverage is averaged across each curve, which is what such bands promise.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from _studies import markdown

import survglm as sg

FORMULA = "Surv(time, event) ~ s(interval_mid) + s(x) + s(interval_mid, by=treated)"
END = 10
CUTS = np.arange(0.5, END, 0.5)
MIDDLES = np.arange(0.25, END, 0.5)
VALUES = np.linspace(-1.9, 1.9, 39)
TARGET = (0.93, 0.97)


def baseline(time: np.ndarray) -> np.ndarray:
    """Return the log hazard of the untreated at x = 0: a hump, then a slow rise."""
    return -2.8 + np.exp(-((time - 3) ** 2) / 4) + time / 15


def curve(x: np.ndarray) -> np.ndarray:
    """Return the covariate's log hazard ratio against x = 0."""
    return 0.5 * np.sin(1.5 * x) + 0.15 * x**2


def effect(time: np.ndarray) -> np.ndarray:
    """Return the treatment's log hazard ratio: early harm, then a benefit that wears off."""
    return 0.7 * np.cos(time / 1.8) - 0.2


def cohort(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate from hazards that change smoothly, and not in the model's steps."""
    x, treated, grid = rng.uniform(-2, 2, size), rng.integers(0, 2, size), np.linspace(0, END, 2001)
    needed, onset = rng.exponential(size=size) / np.exp(curve(x)), np.empty(size)
    middles = (grid[1:] + grid[:-1]) / 2
    for arm in (0, 1):
        steps = np.exp(baseline(middles) + arm * effect(middles)) * np.diff(grid)
        cumulative = np.append(0, np.cumsum(steps))
        onset[treated == arm] = np.interp(needed[treated == arm], cumulative, grid, right=np.inf)
    end = np.minimum(rng.uniform(4, 20, size), END)
    return pd.DataFrame(
        {"x": x, "treated": treated, "time": np.minimum(onset, end), "event": onset <= end}
    )


def covered(people: pd.DataFrame) -> dict[str, float]:
    """Fit one data set, and return the share of each true curve that lies within its band."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SurvglmWarning)
        fit = sg.pwe(FORMULA, people, CUTS).fit()
    # The term s(x) sums to zero over the person-intervals, so the truth is centred likewise.
    centre = np.average(curve(people["x"]), weights=np.searchsorted(CUTS, people["time"]) + 1)
    bands = {
        "baseline": (
            fit.predict({"x": 0, "treated": 0}, MIDDLES, which="hazard"),
            np.exp(baseline(MIDDLES)),
        ),
        "covariate": (fit.term_effects("s(x)", at={"x": VALUES}), curve(VALUES) - centre),
        "effect in time": (fit.hazard_ratios("treated", by="interval"), np.exp(effect(MIDDLES))),
    }
    shares = {
        name: np.mean((band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy()))
        for name, (band, truth) in bands.items()
    }
    return shares | {"converged": fit.converged, "events": people["event"].sum()}


def main() -> bool:
    """Print the coverage with its Monte Carlo error, and say whether it meets the target."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nrep", type=int, default=400, help="data sets of each size")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 5000], help="people")
    given, met = parser.parse_args(), []
    for size in given.sizes:
        rng = np.random.default_rng([1, size])
        runs = pd.DataFrame([covered(cohort(size, rng)) for _ in range(given.nrep)])
        converged, events = runs.pop("converged"), runs.pop("events")
        print(f"\n{size:,} people, {events.mean():,.0f} events on average; ", end="")
        print(f"{converged.sum()} of {given.nrep} fits converged\n")
        table = pd.DataFrame({"coverage": runs.mean(), "mc_error": runs.sem()})
        print(markdown(table.rename_axis("curve")))
        met.append(converged.all() and table["coverage"].between(*TARGET).all())
    print(f"\nCoverage of {TARGET[0]:.0%} to {TARGET[1]:.0%}: {'met' if all(met) else 'MISSED'}")
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
