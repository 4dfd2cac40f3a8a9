"""Time the frailty models against surpyval and statsmodels. Needs ``pip install surpyval``."""

import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import surpyval
from _measure import machine, print_race
from scipy.special import expit, logit
from statsmodels.base.model import GenericLikelihoodModel

import survglm as sg

COLUMNS = ["x1", "x2", "x3"]
FORMULA = "Surv(entry, age, status) ~ 1"
CENTRE = 70.0
"""The plain likelihoods take the log hazard at this age, which is well conditioned."""


def race(
    label: str, size: str, works: Mapping[str, Callable[[], Any]], repeats: int = 3
) -> list[Any]:
    """Print the best CPU times of survglm and of a peer as a row, and return their results."""
    fits, best = {}, dict.fromkeys(works, np.inf)
    for _ in range(repeats):
        for name, work in works.items():
            start = time.process_time()
            fits[name] = work()
            best[name] = min(best[name], time.process_time() - start)
    (_, ours), (peer, theirs) = best.items()
    print_race(label, size, ours, peer, theirs)
    return list(fits.values())


def families(size: int, seed: int = 1) -> pd.DataFrame:
    """Simulate families of 4 with a Weibull hazard and a gamma frailty of variance 0.5."""
    rng, family = np.random.default_rng(seed), np.arange(size) // 4
    x = np.column_stack([rng.normal(size=(size, 2)), rng.integers(0, 2, size)])
    ratio = rng.gamma(2, 0.5, size // 4)[family] * np.exp(x @ [0.3, -0.2, 0.4])
    onset, seen = 80 * (rng.exponential(size=size) / ratio) ** (1 / 4), rng.uniform(20, 100, size)
    return pd.DataFrame(x, columns=COLUMNS).assign(
        family=family, age=np.minimum(onset, seen), ill=onset <= seen
    )


def shared() -> bool:
    """Compare with surpyval, and say whether the fits agree."""
    people = families(100_000)
    print(f"Shared gamma frailty: {len(people):,} people, {people.ill.sum():,} events")

    def ours() -> tuple:
        formula = f"Surv(age, ill) ~ {' + '.join(COLUMNS)}"
        fit = sg.shared_frailty(formula, people, "family", baseline="weibull").fit()
        return fit.params.to_numpy(), fit.bse.to_numpy(), fit.llf

    def theirs() -> tuple:
        fit = surpyval.WeibullFrailty.fit(
            people["age"].to_numpy(),
            people[COLUMNS].to_numpy(),
            c=1 - people["ill"].to_numpy(int),
            groups=people["family"].to_numpy(),
        )
        return np.r_[fit.dist_params, fit.beta, fit.theta], fit.covariance(), -fit.neg_ll()

    works = {"survglm": ours, "surpyval `WeibullFrailty`": theirs}
    fits = race("Weibull, shared gamma, 3 covariates", f"{len(people) // 4:,} families of 4", works)
    (params, errors, llf), (other, covariance, other_llf) = fits
    scale, shape = other[:2]
    slopes = np.eye(6)[[0, 2, 3, 4, 1, 5]]
    slopes[0, :2] = -shape / scale, -np.log(scale)
    gap = np.abs((np.r_[-shape * np.log(scale), slopes[1:] @ other] - params) / errors).max()
    error_gap = np.abs(np.sqrt(np.diag(slopes @ covariance @ slopes.T)) / errors - 1).max()
    print(f"  Estimates differ by {gap:.1e} standard errors, errors by a share of {error_gap:.1e},")
    print(f"  and log-likelihoods by {llf - other_llf:.1e}")
    return gap < 0.01 and error_gap < 0.01


def gompertz(level: float, log_beta: float, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the hazard and the cumulative hazard."""
    beta = np.exp(log_beta)
    hazard = np.exp(level + beta * (age - CENTRE))
    return hazard, (hazard - np.exp(level - beta * CENTRE)) / beta


def one_cause(x: np.ndarray, mz: np.ndarray, age: np.ndarray, status: Any) -> np.ndarray:
    """Return each pair's chance or density. Further parameters add cure, then its dependence."""
    variance, rho = np.exp(2 * x[2]), expit(x[3:5])[mz]
    hazard, total = gompertz(x[0], x[1], age)
    own = 1 + variance * total
    both, logs = own[0] + own[1] - 1, np.log(own) / variance
    joint = np.exp(-rho / variance * np.log(both) - (1 - rho) * (logs[0] + logs[1]))
    if status is not None:
        g = np.where(status, hazard * (rho / both + (1 - rho) / own), 1.0)
        joint *= g[0] * g[1] + status[0] * status[1] * hazard.prod(0) * variance * rho / both**2
    if len(x) == 5:
        return joint
    p, alone, free = expit(x[5]), np.exp(-logs), np.ones(2)
    if status is not None:
        alone, free = alone * np.where(status, hazard / own, 1.0), 1 - status
    p11 = p * (p if len(x) == 6 else expit(x[6]))
    one = alone[0] * free[1] + alone[1] * free[0]
    return p11 * joint + (p - p11) * one + (1 - 2 * p + p11) * free[0] * free[1]


def rho_limit(sigma: np.ndarray, rhos: np.ndarray) -> float:
    """Return the largest correlation between the causes that leaves no shape negative."""
    return float((sigma[::-1] / sigma * (1 - rhos.max(axis=1))).min())


def two_causes(x: np.ndarray, mz: np.ndarray, age: np.ndarray, status: Any) -> np.ndarray:
    """Return the same for gamma-Gompertz margins. Arrays are causes by twins by pairs."""
    sigma, rhos = np.exp(x[6:8]), expit(x[8:12]).reshape(2, 2)
    k_person = expit(x[12]) * rho_limit(sigma, rhos) / sigma.prod()
    variance, s2 = sigma[:, None, None] ** 2, np.exp(x[[2, 5]])[:, None, None]
    k_pair = rhos[:, None, mz] / variance
    k_own = 1 / variance - k_pair - k_person
    hazard, total = map(np.array, zip(gompertz(*x[:2], age), gompertz(*x[3:5], age), strict=True))
    inner = 1 + s2 * total
    logs = variance / s2 * np.log(inner)
    own = np.exp(logs)
    pair, person = own.sum(axis=1, keepdims=True) - 1, own.sum(axis=0) - 1
    joint = np.exp(
        -(k_own * logs).sum(axis=(0, 1))
        - (k_pair * np.log(pair)).sum(axis=(0, 1))
        - k_person * np.log(person).sum(axis=0)
    )
    if status is None:
        return joint
    slope = np.array([status == 1, status == 2]) * variance * own * hazard / inner
    g = (slope * (k_own / own + k_pair / pair + k_person / person)).sum(axis=0) + (status == 0)
    return joint * (g[0] * g[1] + (slope[:, 0] * slope[:, 1] * (k_pair / pair**2)[:, 0]).sum(0))


class Plain(GenericLikelihoodModel):
    """A likelihood of values only: statsmodels differentiates it numerically."""

    def __init__(self, twins: pd.DataFrame, chance: Callable[..., np.ndarray], size: int) -> None:
        twins = twins.sort_values("pair")
        self.entry, self.age, self.status, mz = (
            np.ascontiguousarray(np.asarray(column).reshape(-1, 2).T)
            for column in (twins.entry, twins.age, twins.status, twins.zyg == "MZ")
        )
        self.mz, self.chance = mz[0].astype(int), chance
        super().__init__(self.age[0], extra_params_names=[f"x{j}" for j in range(size)])

    def loglikeobs(self, params: np.ndarray) -> np.ndarray:
        """Return each pair's log-likelihood, given that both twins entered."""
        seen = self.chance(params, self.mz, self.age, self.status)
        return np.log(seen / self.chance(params, self.mz, self.entry, None))


def plain_start(model: Any) -> np.ndarray:
    """Put survglm's own first start on the unbounded scales of the plain likelihoods."""
    start = pd.Series(model._objective().starts()[0], model.exog_names)

    def margin(prefix: str) -> list[float]:
        beta = start[f"{prefix}beta"]
        return [start[f"{prefix}Intercept"] + beta * CENTRE, np.log(beta)]

    if "sigma" in start:
        cure = [start.get("susceptible")] * (("susceptible" in start) + ("association" in start))
        shares = logit([start["rho[DZ]"], start["rho[MZ]"], *cure])
        return np.r_[margin(""), np.log(start["sigma"]), shares]
    margins = [v for c in ("cause1:", "cause2:") for v in (*margin(c), np.log(start[f"{c}s2"]))]
    sigma = start[["sigma1", "sigma2"]].to_numpy()
    rhos = np.array([[start[f"rho{c}[{z}]"] for z in ("DZ", "MZ")] for c in (1, 2)])
    share = start["rho"] / rho_limit(sigma, rhos)
    return np.r_[margins, np.log(sigma), logit(rhos).ravel(), logit(share)]


def pairs(label: str, data: str, make: Callable[..., Any], chance: Callable[..., Any]) -> bool:
    """Compare with BFGS, and say whether our maximum is as high."""
    twins = sg.datasets.load(data)
    start = plain_start(make(FORMULA, twins, "pair", "zyg"))

    def ours() -> tuple:
        fit = make(FORMULA, twins, "pair", "zyg").fit()
        return fit.llf, fit.bse

    def theirs() -> tuple:
        with np.errstate(all="ignore"):
            fit = Plain(twins, chance, len(start)).fit(start, "bfgs", maxiter=1000, disp=False)
        return fit.llf, fit.bse

    works = {"survglm": ours, "statsmodels BFGS": theirs}
    (llf, _), (other, _) = race(label, f"{len(twins) // 2:,} pairs", works)
    print(f"  Log-likelihood: survglm {llf:.4f}, statsmodels {other:.4f}")
    return llf > other - 1e-4


def main() -> bool:
    """Print the timings, and say whether the fits agree."""
    print(machine())
    met = [shared()]
    for cure in (None, "independent", "dependent"):
        make = partial(sg.correlated_frailty, cure=cure)
        label = f"With {cure} cure" if cure else "Correlated frailty"
        met.append(pairs(label, "twins_cure_simulated", make, one_cause))
    met.append(pairs("Two causes", "twins_competing_simulated", sg.competing_frailty, two_causes))
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
