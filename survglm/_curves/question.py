"""Which curve is asked for, from when and at what times; and its limits on its natural scale."""

from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, normal_quantile
from survglm._curves.curve_model import CurveModel
from survglm._followup import Timeline

PROBABILITIES = ("survival", "risk", "occupancy")


@dataclass(frozen=True, eq=False)
class Question:
    """A checked request for ``which``, of people who are under observation at ``start``."""

    curves: CurveModel
    timeline: Timeline
    which: str
    times: Floats
    start: float | None

    @property
    def origin(self) -> float:
        """The time at which the curves start."""
        return self.timeline.start(self.start)

    @property
    def entries(self) -> int:
        """About how many values one person's curve takes to work out."""
        return self.curves.entries(self.timeline, self.times)

    @property
    def integrand(self) -> str:
        """The curve whose area is the restricted mean."""
        if self.timeline.states is not None:
            return "occupancy"
        lost = self.timeline.causes is not None or "survival" not in self.curves.quantities
        return "risk" if lost else "survival"

    @property
    def ceiling(self) -> Floats:
        """The most that the curve can be at each time."""
        if not self.curves.log_limits:
            return np.full(len(self.times), np.inf)
        if self.which == "restricted_mean":
            return self.times - self.origin
        return np.full(len(self.times), 1.0 if self.which in PROBABILITIES else np.inf)

    def limits(self, value: Floats, error: Floats, alpha: float) -> tuple[Floats, Floats]:
        """Return limits by way of the log of a hazard, or of minus the log of a share.

        A restricted mean is a share of the time elapsed, and is treated as its integrand is.
        """
        which, top = self.integrand if self.which == "restricted_mean" else self.which, self.ceiling
        z = normal_quantile(alpha) * np.array([-1.0, 1.0]).reshape(2, *[1] * value.ndim)
        with np.errstate(all="ignore"):
            if not self.curves.log_limits:
                limits = value + z * error
                if self.which == "survival":
                    limits = value * np.exp(z * error / value)
                elif self.which == "risk":
                    limits = 1 - (1 - value) * np.exp(-z * error / (1 - value))
            elif which not in PROBABILITIES:
                limits = value * np.exp(z * error / value)
            else:
                falls = np.full(value.shape, which == "survival")
                if which == "occupancy" and self.timeline.states is None:
                    falls[:, 0] = True  # to be event-free is to survive
                share = np.clip(value / top, 0.0, 1.0)
                hazard = np.where(falls, -np.log(share), -np.log1p(-share))
                spread = error / top / (np.where(falls, -share, 1 - share) * hazard)
                moved = hazard * np.exp(z * spread)
                limits = top * np.where(falls, np.exp(-moved), -np.expm1(-moved))
                rounded = (share * (1 - share) == 0) & (error < 1e-9 * top)
                limits = np.where(rounded, value, limits)
        lower, upper = np.where(error == 0, value, limits)
        return lower, upper
