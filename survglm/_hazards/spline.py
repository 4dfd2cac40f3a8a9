"""Royston and Parmar's (2002) baseline: the log cumulative hazard is a spline in log time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, joined
from survglm._hazards.baseline import Analytic, Baseline, Values, WithGradient
from survglm._hazards.standard import Weibull
from survglm._storage import stored
from survglm.errors import DataError


@stored("spline baseline")
@dataclass(frozen=True)
class Spline(Analytic):
    """log H = intercept + gamma1 x + gamma2 v1(x) + ..., with x = log t.

    Attributes
    ----------
    df : the number of gammas.
    knots : in log time, the two boundary knots included; none until they are learned.
    """

    df: int = 3
    knots: tuple[float, ...] = ()

    _name = "spline"
    _shape = "gamma1"
    _special_cases = ("exponential", "weibull")
    _absolute = False

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        return {f"gamma{j}": "real" for j in range(1, self.df + 1)}

    @property
    def _label(self) -> str:
        return f"spline (df={self.df})"

    @property
    def _accelerated(self) -> bool:  # type: ignore[override]
        return self.df == 1

    _power = "gamma1"

    def start(self, mean: float, sd: float) -> Sequence[float]:
        return [*Weibull().start(mean, sd), *[0.0] * (self.df - 1)]

    def _learned(self, times: Floats, repeats: Floats | None) -> "Spline":
        """Put the knots at evenly spaced quantiles of the log event times."""
        if self.knots or self.df == 1:
            return self
        counts = np.ones(len(times)) if repeats is None else repeats
        used = (times > 0) & (counts > 0)
        logs, which = np.unique(np.log(times[used]), return_inverse=True)
        knots = np.zeros(0)
        if len(logs) > self.df:
            knots = _quantiles(logs, np.bincount(which, counts[used]), self.df)
        if not len(knots) or (np.diff(knots) <= 0).any():
            raise DataError(
                f"A spline with df={self.df} needs {self.df + 1} different knots, at quantiles of "
                f"the event times, but the events are too few or too heavily tied (distinct "
                f"times: {len(logs)}). Lower df; df=1 is the Weibull model."
            )
        return Spline(self.df, tuple(knots.tolist()))

    def _remarks(self) -> list[str]:
        times = joined([f"{time:.4g}" for time in np.exp(self.knots)], 12)
        return [f"The spline's knots are at the times {times}."] if self.knots else []

    def _contains(self, other: Baseline) -> bool:
        if not isinstance(other, Spline):
            return super()._contains(other)
        shared = np.isclose(np.array(other.knots)[:, None], self.knots, rtol=0, atol=1e-10)
        return bool(shared.any(axis=1).all())

    def _basis(self, logs: Floats) -> tuple[list[Floats], list[Floats]]:
        """Return v1, v2, ... and their slopes. They are straight beyond the boundary knots."""
        if not self.knots:
            return [], []
        first, *inner, last = self.knots
        inside = np.clip(logs, first, last)
        beyond, whole = np.maximum(logs - last, 0.0), inside - first
        values, slopes = [], []
        for knot in inner:
            part, share = np.maximum(inside - knot, 0.0), (last - knot) / (last - first)
            own, shared = part * part, share * whole * whole
            slopes.append(3 * (own - shared))
            values.append(own * part - shared * whole + slopes[-1] * beyond)
        return values, slopes

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        logs = np.log(time)
        columns = [logs, *self._basis(logs)[0]]
        value = np.exp(params[0] + _combined(params[1:], columns))
        return value, [value, *(value * column for column in columns)]

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        logs = np.log(time)
        columns, slopes = self._basis(logs)
        rise = params[1] + _combined(params[2:], slopes)
        value = params[0] + (params[1] - 1) * logs + _combined(params[2:], columns)
        value = value + np.log(np.abs(rise) if self._absolute else rise)
        others = (column + slope / rise for column, slope in zip(columns, slopes, strict=True))
        return value, [1.0, logs + 1 / rise, *others]

    def _unsigned(self) -> Baseline:
        return _UnsignedSpline(self.df, self.knots)

    def _negative_hazard(self, params: Sequence[float]) -> float | None:
        """The slope of the spline is a parabola between knots, so its least value is exact."""

        def rise(logs: Floats) -> Floats:
            return params[1] + _combined(params[2:], self._basis(logs)[1]) + 0 * logs

        knots = np.array(self.knots or [0.0])
        middle, half = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
        left, centre, right = rise(knots[:-1]), rise(middle), rise(knots[1:])
        bend = np.maximum(left - 2 * centre + right, 1e-300)
        trials = np.append(knots, middle + half * np.clip((left - right) / (2 * bend), -1, 1))
        rises = rise(trials)
        return float(np.exp(trials[rises.argmin()])) if rises.min() < 0 else None


class _UnsignedSpline(Spline):
    """Its log hazard is log |h|, which has the same derivatives where h is negative."""

    _absolute = True


def _combined(coefficients: Values, columns: Sequence[Floats]) -> Floats | float:
    return sum((c * column for c, column in zip(coefficients, columns, strict=True)), 0.0)


def _quantiles(values: Floats, counts: Floats, parts: int) -> Floats:
    """Return R's default quantiles of sorted ``values`` that are each repeated ``counts`` times."""
    if (counts != np.round(counts)).any():  # let the rarest count as one
        counts = counts / min(counts.min(), 1.0)
    ends = np.cumsum(counts) - 1
    places = np.column_stack([ends - counts + 1, ends]).ravel()
    return np.interp(np.linspace(0, ends[-1], parts + 1), places, np.repeat(values, 2))
