"""Covariates, and what a study gets to see: censoring, and truncation by year of birth."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, listed, positive_integer
from survglm.errors import ArgumentError
from survglm.simulate._latent import Distribution, within

Spread = float | Sequence[float] | Distribution
"""One number, a (low, high) range, or a distribution."""
Years = tuple[float | None, float | None]


def draw(rng: np.random.Generator, name: str, spread: Any, size: int) -> Floats:
    """Draw from a SciPy distribution, uniformly from a (low, high) pair, or repeat a number."""
    if hasattr(spread, "rvs"):
        try:
            return np.asarray(spread.rvs(size=size, random_state=rng))
        except (TypeError, ValueError) as error:
            raise ArgumentError(f"Cannot draw {name} from its distribution: {error}") from None
    if np.shape(spread) == (2,):
        low = within(name, spread[0], -np.inf)
        return rng.uniform(low, within(f"The upper end of {name}", spread[1], low), size)
    return np.full(size, within(name, spread, -np.inf))


def size_range(name: str, size: int | tuple[int, int]) -> tuple[int, int]:
    """Read a number of people, or its (low, high) range."""
    ends = np.asarray(size, dtype=object) if np.shape(size) == (2,) else (size, size)
    low, high = (positive_integer(name, end) for end in ends)
    if high < low:
        raise ArgumentError(f"{name} must run from low to high, unlike {size!r}.")
    return low, high


def draw_covariates(rng: np.random.Generator, covariates: object, size: int) -> dict[str, Floats]:
    """Draw as `draw` does, except that a number is the probability of a 1 rather than a 0."""
    if not isinstance(covariates, Mapping | None):
        raise ArgumentError(
            "covariates must be a dict, such as {'male': 0.5, 'x': scipy.stats.norm()}."
        )
    return {
        name: rng.binomial(1, within(f"The probability of {name!r}", spread, 0, 1), size)
        if np.isscalar(spread)
        else draw(rng, name, spread, size)
        for name, spread in (covariates or {}).items()
    }


def named_ratios(
    argument: str, ratios: object, columns: Mapping[str, Floats]
) -> Mapping[str, object]:
    """Check that each ratio belongs to a covariate."""
    if not isinstance(ratios, Mapping | None) or not set(ratios or {}) <= set(columns):
        raise ArgumentError(
            f"{argument} must be a dict over the covariates [{listed(columns)}], not {ratios!r}."
        )
    return ratios or {}


def relative(argument: str, ratios: object, columns: Mapping[str, Floats], size: int) -> Floats:
    """Multiply together each covariate's ratio per unit."""
    product = np.ones(size)
    for name, ratio in named_ratios(argument, ratios, columns).items():
        product *= within(f"The ratio for {name!r}", ratio) ** columns[name]
    return product


class Window(NamedTuple):
    """The generators' arguments that say who is seen, and for how long."""

    censoring: Spread | None
    born: Spread | None
    observed: Years | None

    def ages(self, rng: np.random.Generator, size: int) -> dict[str, Floats]:
        """Draw the ages at entry and at censoring."""
        if (self.born is None) != (self.observed is None) or (
            self.observed is not None and np.asarray(self.observed).shape != (2,)
        ):
            raise ArgumentError(
                "Give born and observed together, as in born=(1900, 1940), observed=(1960, 2000)."
            )
        found = {"entry": np.zeros(size), "age": np.full(size, np.inf)}
        if self.born is not None and self.observed is not None:
            born, (first, last) = draw(rng, "born", self.born, size), self.observed
            first = -np.inf if first is None else within("observed", first, -np.inf)
            last = np.inf if last is None else within("The end of observed", last, first)
            found = {"born": born, "entry": np.maximum(first - born, 0.0), "age": last - born}
        if self.censoring is not None:
            found["age"] = np.minimum(found["age"], draw(rng, "censoring", self.censoring, size))
        return found


def seen(
    columns: Mapping[str, Array],
    covariates: Mapping[str, Array],
    limits: Mapping[str, Floats],
    onsets: Floats,
    unit: Ints,
) -> pd.DataFrame:
    """Return the units whose members were all event-free at entry. ``onsets`` are causes by people.

    An onset before age 0, which a normal distribution allows, is moved to just after it.
    """
    entry, first = limits["entry"], np.maximum(onsets.min(axis=0), 1e-9)
    age = np.minimum(first, limits["age"])
    if np.isinf(age).any():
        raise ArgumentError(
            "Some people never have the event, so follow-up must end: give censoring or observed."
        )
    status = np.where(first <= limits["age"], onsets.argmin(axis=0) + 1, 0)
    if clashes := set(covariates).intersection([*columns, *limits, "status"]):
        raise ArgumentError(
            f"A covariate cannot be called {listed(clashes)}, which is a column of the result."
        )
    people = pd.DataFrame({**columns, **covariates, **limits, "age": age, "status": status})
    truncated = np.bincount(unit, (first <= entry) & (limits["age"] > entry))[unit] > 0
    people = people[(age > entry) & ~truncated].reset_index(drop=True)
    if not len(people):
        raise ArgumentError(
            "No one is observed: all are censored, or have the event, before they enter."
        )
    return people
