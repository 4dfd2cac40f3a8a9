"""Time the pedigree model, and measure the error of its approximate likelihood.

Give the path of the Minnesota breast cancer pedigrees as a CSV file, with the columns family, id,
father, mother, sex, proband, parous, age and cancer. Without it, families are simulated.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _measure import machine, verdict
from scipy import special, stats

import survglm as sg
from survglm._base import one_thread
from survglm._models.pedigree.propagation import Propagation

CUTS = [40, 50, 60, 70, 80]
SMALL = {
    "parents and two children": np.array(
        [[1, 0, 0.5, 0.5], [0, 1, 0.5, 0.5], [0.5, 0.5, 1, 0.5], [0.5, 0.5, 0.5, 1]]
    ),
    "identical twins and a sister": np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]]),
    "four with one frailty": np.ones((4, 4)),
}


def cpu(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """Return the work's result and its best CPU time."""
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return result, best


def speed(path: str | None) -> bool:
    """Fit the pedigree and the shared lognormal model to the same women."""
    if path is None:
        onset = stats.weibull_min(4, scale=120)
        data = sg.simulate.pedigrees(1000, onset, ascertainment="single", seed=1)
        formula, followed = "Surv(age, status) ~ C(interval)", (data.sex == "F") | data.proband
    else:
        data = pd.read_csv(path)
        formula = "Surv(age, cancer) ~ C(interval) + parous"
        followed = (data.sex == "F") & data[["age", "cancer", "parous"]].notna().all(axis=1)
    data["age"] = data.age.where(followed)
    women = data[followed]
    options: dict[str, Any] = {"baseline": "piecewise", "cuts": CUTS, "probands": "proband"}
    links: dict[str, Any] = {"id": "id", "father": "father", "mother": "mother"}
    fit, ours = cpu(lambda: sg.pedigree_frailty(formula, data, **links, **options).fit(), 2)
    options |= {"groups": "family", "frailty": "lognormal"}
    _, shared = cpu(lambda: sg.shared_frailty(formula, women, **options).fit(), 5)
    variance = fit.params["variance[genetic]"]
    print(f"{len(women):,} people: log-likelihood {fit.llf:.2f}, genetic variance {variance:.3f}")
    print(f"  CPU: pedigree {ours:.2f} s, shared lognormal {shared:.3f} s")
    return verdict("  Ratio", ours / shared, 100, at_least=False)


def accuracy() -> None:
    """Print the largest error in a family's log-likelihood, over all patterns of events."""
    for name, matrix in SMALL.items():
        values, vectors = np.linalg.eigh(matrix)
        root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
        nodes, weights = special.roots_hermitenorm(200 if root.shape[1] < 3 else 32)
        grid = np.indices([len(nodes)] * root.shape[1]).reshape(root.shape[1], -1)
        prior = (weights / weights.sum())[grid].prod(axis=0)
        hazards = np.array([0.3, 0.2, 0.1, 0.05])[: len(matrix)]
        family, errors = Propagation([np.arange(len(matrix))], [[matrix]]), []
        for variance in (0.5, 1, 2, 4):
            b = np.sqrt(variance) * root @ nodes[grid]
            exposure = hazards @ np.exp(b)
            worst = max(
                abs(
                    family.expect([variance], events, hazards).log[0]
                    - np.log(prior @ np.exp(events @ b - exposure))
                )
                for events in np.array(list(itertools.product([0.0, 1.0], repeat=len(matrix))))
            )
            errors.append(f"{worst:.4f} at variance {variance}")
        print(f"Error against quadrature, {name}: {', '.join(errors)}")


def large(size: int = 1000) -> None:
    """Time one evaluation of a large family in which everyone is related."""
    rng = np.random.default_rng(1)
    sibship = np.arange(size) // 5
    matrix = 0.125 + 0.375 * (sibship[:, None] == sibship) + 0.5 * np.eye(size)
    data = [1.0], rng.random(size) < 0.15, rng.exponential(0.1, size)
    with one_thread():
        _, seconds = cpu(lambda: Propagation([np.arange(size)], [[matrix]]).expect(*data), 1)
    print(f"A family of {size:,}: {seconds:.2f} s for the likelihood and score, from the prior")


def main() -> bool:
    """Print the measures, and say whether the target is met."""
    print(machine())
    warnings.simplefilter("ignore", sg.DataWarning)  # the men's follow-up is left out on purpose
    met = speed(sys.argv[1] if len(sys.argv) > 1 else None)
    large()
    accuracy()
    return met


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
