"""Estimate a genetic variance from three-generation families that were found through a proband.

Each data set is fitted conditional on the probands, and the first quarter also as if the families
were a random sample. The corrected fit should have a mean within 10% of the truth, and intervals
that cover 92-98% of the time.
"""

import argparse
import math
from functools import partial

import numpy as np
import pandas as pd
from _studies import arguments, markdown, run
from scipy import stats

import survglm as sg

NREP, FAMILIES, NAME, RATIO = 500, 200, "variance[genetic]", 1.5
VARIANCES, SHAPE, SCALE = (0.5, 1.0, 2.0), 4, 120
BATCHES, BATCH = 5, 4_000
MOST_BIAS, COVERAGE = 0.10, (0.92, 0.98)


def families(variance: float, seed: np.random.Generator, size: int = FAMILIES) -> pd.DataFrame:
    """Simulate one study, in which a person has a risk of 18% by age 80 at frailty 1 and x = 0."""
    return sg.simulate.pedigrees(
        size,
        stats.weibull_min(SHAPE, scale=SCALE),
        variance=variance,
        ascertainment="single",
        covariates={"x": 0.5},
        hazard_ratios={"x": RATIO},
        seed=seed,
    )


def model(probands: str | None, people: pd.DataFrame) -> sg.PedigreeFrailty:
    """Set up the model that generated the data, with or without the correction."""
    return sg.pedigree_frailty(
        "Surv(age, status) ~ x",
        people,
        "id",
        "father",
        "mother",
        baseline="weibull",
        probands=probands,
    )


def row(given: argparse.Namespace, variance: float, probands: str | None) -> dict[str, object]:
    """Run one study. The seed depends on the variance alone, so both fits see the same data."""
    label = "corrected" if probands else "uncorrected"
    nrep = math.ceil((given.nrep or NREP) / (1 if probands else 4))
    study = run(
        argparse.Namespace(**vars(given) | {"nrep": nrep}),
        f"pedigree-{variance:g}-{label}",
        nrep,
        round(100 * variance),
        partial(families, variance),
        partial(model, probands),
        {NAME: variance, "x": np.log(RATIO)},
    )
    found, effect = study.summary.loc[NAME], study.summary.loc["x"]
    met = (
        abs(found["bias"]) <= MOST_BIAS * variance
        and COVERAGE[0] <= found["coverage"] <= COVERAGE[1]
    )
    return {
        "True variance": f"{variance:g}",
        "Fit": label,
        "Mean (MC error)": f"{found['mean']:.3f} ({found['mc_error']:.3f})",
        "Bias": f"{found['bias'] / variance:+.1%}",
        "SD": found["sd"],
        "Mean `se`": found["mean_se"],
        "Coverage (MC error)": f"{found['coverage']:.1%} ({100 * found['coverage_mc_error']:.1f})",
        "At 0": f"{found['boundary']:.0%}",
        "Hazard ratio": np.exp(effect["mean"]),
        "Failed": f"{(study.fits['failure'] != '').sum()} of {len(study.fits)}",
        "Targets": ("met" if met else "missed") if probands else "",
    }


def large_sample(variance: float) -> dict[str, object]:
    """Take one scoring step from the truth, in so many families that it is nearly the estimate.

    That measures the bias of the approximation and the correction for the price of one pass.
    """
    truth = {
        "Intercept": -SHAPE * np.log(SCALE),
        "shape": SHAPE,
        "x": np.log(RATIO),
        NAME: variance,
    }
    rng, parts = np.random.default_rng(round(100 * variance)), []
    for _ in range(BATCHES):
        batch = model("proband", families(variance, rng, BATCH))
        parts.append(batch.score_obs([truth[name] for name in batch.exog_names]))
    scores, index = np.vstack(parts), batch.exog_names.index(NAME)
    covariance = np.linalg.inv(scores.T @ scores)
    step = covariance[index] @ scores.sum(axis=0)
    return {
        "True variance": f"{variance:g}",
        "Families": len(scores),
        "Estimate": f"{variance + step:.3f}",
        "MC error": f"{np.sqrt(covariance[index, index]):.3f}",
        "Bias": f"{step / variance:+.1%}",
    }


if __name__ == "__main__":
    given = arguments(__doc__, ["large-sample", "studies"])
    if "large-sample" in given.parts:
        print(markdown(pd.DataFrame(map(large_sample, VARIANCES)).set_index("True variance")))
    if "studies" in given.parts:
        rows = [row(given, v, probands) for v in VARIANCES for probands in ("proband", None)]
        print(markdown(pd.DataFrame(rows).set_index("True variance")))
