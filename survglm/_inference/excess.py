"""What marks a fit as one of an excess hazard, whichever model made it."""

from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, Lines, amount
from survglm._storage import stored

NET_NOTE = (
    "Hazard ratios are those of the excess hazard, and predictions are net (relative) survival "
    "and risk: what they would be if no one died at the population's rates. The log-likelihood "
    "leaves out the population's cumulative hazard, so compare only fits with one background."
)


@stored("excess")
@dataclass(frozen=True)
class Excess:
    """The deaths against the population's. The likelihood is the sum of d log(b + h) - H.

    Attributes
    ----------
    source : where the population's hazard b came from, in words.
    observed, expected : the weighted deaths. A hazard known only at exit gives no ``expected``.
    at_deaths : sums over the deaths of b, and of b by time, which tell backgrounds apart.
    """

    source: str
    observed: float
    expected: float | None
    at_deaths: tuple[float, float]

    @classmethod
    def of(
        cls, source: str, deaths: Floats, hazard: Floats, times: Floats, expected: float | None
    ) -> "Excess":
        """Sum over rows their weighted ``deaths``, with the population's ``hazard`` at exit."""
        died = deaths > 0
        weighted = deaths[died] * hazard[died]
        sums = float(weighted.sum()), float(weighted @ np.abs(times[died]))
        return cls(source, float(deaths.sum()), None if expected is None else float(expected), sums)

    def lines(self) -> Lines:
        """Return what a summary says of the background."""
        lines = [("Background", self.source), ("Observed deaths", amount(self.observed))]
        if self.expected is not None:
            lines.append(("Expected deaths", f"{self.expected:,.1f}"))
            lines.append(("Excess deaths", f"{self.observed - self.expected:,.1f}"))
        return lines


def same_background(one: Excess | None, other: Excess | None) -> bool:
    """Say whether two fits of the same deaths add the same hazard to their own."""
    first, second = ((0.0, 0.0) if each is None else each.at_deaths for each in (one, other))
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))
