"""The three estimators of lifetime risk in one group, and the test between groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from survglm._base import Floats, Ints, Mask

# Both logarithms are finite between these.
_BOTTOM, _TOP = 1e-300, 1 - 1e-15
_DRAWS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Relatives:
    """Rows with their status, the onset curve at exit and at entry, and their frequency."""

    affected: Mask
    weight: Floats
    entry_weight: Floats
    count: Floats

    def __getitem__(self, rows: Ints | Mask) -> "Relatives":
        return Relatives(
            self.affected[rows], self.weight[rows], self.entry_weight[rows], self.count[rows]
        )

    @cached_property
    def cases(self) -> float:
        """The number affected."""
        return float(self.count[self.affected].sum())

    @cached_property
    def lifetimes(self) -> float:
        """The summed weights: how many whole risk periods were observed."""
        return float(self.count @ (self.weight - self.entry_weight))


class RischLikelihood:
    """Risch's log-likelihood, given no onset before entry.

    It is ``cases * log p + sum(c * log(1 - p * w))``, less a constant.
    Each unaffected person adds 1 to ``c`` at their weight, and each late entrant takes 1 from it
    at their weight at entry.
    """

    def __init__(self, people: Relatives) -> None:
        self.cases = people.cases
        self._people = people = people[people.affected | (people.weight > people.entry_weight)]
        well, late = ~people.affected, people.entry_weight > 0
        weights = np.concatenate([people.weight[well], people.entry_weight[late]])
        self._w, position = np.unique(weights, return_inverse=True)
        self._c = np.bincount(position, np.concatenate([people.count[well], -people.count[late]]))
        # Only late entry can spoil concavity, and so allow several maxima.
        self._grid = np.linspace(_BOTTOM, _TOP, 201 if late.any() else 2)

    def __call__(self, p: float) -> float:
        """Return the log-likelihood."""
        unaffected = special.xlog1py(self._c, -p * self._w).sum()
        return float(special.xlogy(self.cases, p) + unaffected)

    def _slope(self, p: float) -> float:
        """Return the derivative with respect to log p."""
        return float(self.cases - self._c @ (p * self._w / (1 - p * self._w)))

    @cached_property
    def estimate(self) -> float:
        """The highest maximum on [0, 1]."""
        if not self.cases:
            return 0.0
        grid = self._grid
        slopes = np.array([self._slope(p) for p in grid])
        rising = slopes > 0
        rising[-1] = slopes[-1] > -1e-10 * self.cases
        peaks = [1.0] if rising[-1] else []
        for i in np.flatnonzero(rising[:-1] & ~rising[1:]):
            peaks.append(optimize.brentq(self._slope, grid[i], grid[i + 1], xtol=1e-15))
        return float(max(peaks, key=self))

    def information(self, p: float, kind: str) -> float:
        """Return the expected or the observed information, for p strictly between 0 and 1."""
        if kind == "observed":
            return float(self.cases / p**2 + self._c @ (self._w / (1 - p * self._w)) ** 2)
        w, v = self._people.weight, self._people.entry_weight
        return float(self._people.count @ ((w - v) / (p * (1 - p * w) * (1 - p * v) ** 2)))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the least and the greatest risk that a likelihood-ratio test accepts."""
        floor = self(self.estimate) - special.chdtri(1, alpha) / 2
        grid = np.union1d(self._grid, np.clip(self.estimate, _BOTTOM, _TOP))
        first, last = np.flatnonzero([self(p) >= floor for p in grid])[[0, -1]]

        def crossing(i: int) -> float:
            return float(optimize.brentq(lambda p: self(p) - floor, *grid[i : i + 2], xtol=1e-15))

        lower = 0.0 if first == 0 else crossing(first - 1)
        return lower, 1.0 if last == len(grid) - 1 else crossing(last)


class Estimate(NamedTuple):
    """One group's results. The defaults describe a group with no information."""

    estimate: float = np.nan
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    boundary: bool = False
    efficiency: float = np.nan


@dataclass(frozen=True)
class Estimator:
    """A method with its settings."""

    method: str
    information: str
    alpha: float
    nrep: int
    seed: int | None

    def __call__(self, people: Relatives, likelihood: RischLikelihood) -> Estimate:
        """Estimate the risk in one group."""
        if not people.lifetimes:
            return Estimate()
        if self.method == "ml":
            p = likelihood.estimate
        elif self.method == "stromgren":
            p = people.cases / people.lifetimes
            p = 1.0 if abs(p - 1) < 1e-12 else p
        else:
            # The modified estimator gives each of the affected a whole lifetime.
            unaffected = (people.count * people.weight)[~people.affected].sum()
            p = people.cases / (people.cases + unaffected)
        if not 0 < p < 1:
            return Estimate(p, np.nan, *likelihood.interval(self.alpha), boundary=True)
        if self.method == "ml":
            se = likelihood.information(p, self.information) ** -0.5
            lower, upper = likelihood.interval(self.alpha)
        elif self.method == "stromgren":
            se = _stromgren_variance(people, p) ** 0.5
            lower, upper = _score_interval(people, p, self.alpha)
        else:
            se, lower, upper = self._bootstrap(people)
        return Estimate(p, se, lower, upper, False, _efficiency(people, likelihood))

    def _bootstrap(self, people: Relatives) -> tuple[float, float, float]:
        """Resample people through the counts of their distinct weights, whatever the row order."""
        well = people[~people.affected]
        weights, position = np.unique(well.weight, return_inverse=True)
        counts = np.append(people.cases, np.bincount(position, well.count))
        total, rng = round(counts.sum()), np.random.default_rng(self.seed)
        step = max(1, _DRAWS_AT_ONCE // len(counts))
        parts = []
        for done in range(0, self.nrep, step):
            drawn = rng.multinomial(total, counts / counts.sum(), min(step, self.nrep - done))
            cases = drawn[:, 0]
            denominator = cases + drawn[:, 1:] @ weights
            parts.append(cases[denominator > 0] / denominator[denominator > 0])
        risks = np.concatenate(parts)
        lower, upper = np.quantile(risks, [self.alpha / 2, 1 - self.alpha / 2])
        return float(risks.std(ddof=1)), float(lower), float(upper)


def _stromgren_variance(people: Relatives, p: float) -> float:
    """Each person is affected with chance p times their weight, independently."""
    chance = p * people.weight
    return float(people.count @ (chance * (1 - chance))) / people.lifetimes**2


def _score_interval(people: Relatives, estimate: float, alpha: float) -> tuple[float, float]:
    """Solve (estimate - p)^2 = z^2 variance(p). With all weights 1 this is Wilson's interval."""
    scaled = special.chdtri(1, alpha) / people.lifetimes
    a = 1 + scaled * (people.count @ people.weight**2) / people.lifetimes
    b = estimate + scaled / 2
    root = np.sqrt(b**2 - a * estimate**2)
    return float(estimate**2 / (b + root)), min(float((b + root) / a), 1.0)


def _efficiency(people: Relatives, likelihood: RischLikelihood) -> float:
    """Compare the variances of the two estimators at the same risk, the most likely one."""
    p = likelihood.estimate
    if not 0 < p < 1 or people.entry_weight.any():
        return np.nan
    return 1 / (likelihood.information(p, "expected") * _stromgren_variance(people, p))


def likelihood_ratio(
    groups: Sequence[RischLikelihood], pooled: RischLikelihood
) -> dict[str, float]:
    """Test that two or more groups share one risk."""
    gain = sum(group(group.estimate) for group in groups) - pooled(pooled.estimate)
    statistic, df = max(2 * gain, 0.0), len(groups) - 1
    return {
        "statistic": statistic,
        "df": df,
        "pvalue": float(special.chdtrc(df, statistic)),
        "boundary": any(group.estimate in (0, 1) for group in groups),
    }
