"""The time at which a fitted risk reaches a level, with its error and limits, for any model."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Ints,
    Mask,
    as_list,
    check_alpha,
    listed,
    normal_quantile,
    warn,
)
from survglm._curves.curve_model import CurveModel, NewPeople
from survglm._curves.paired import paired
from survglm._curves.predict import (
    band,
    cause_keys,
    curve_start,
    curve_table,
    evaluated,
    require_table_room,
    warn_outside,
)
from survglm._followup import Timeline
from survglm._inference import Fitted, rival_points
from survglm.errors import ArgumentError, EstimabilityWarning, TooLargeError

Found = tuple[Floats, Mask]
"""Estimates, errors and both limits, each as people by causes by levels; and the undetermined."""

_AT_LEVEL = 1e-9
"""A step curve this close to a level lies on it, and differs only by rounding."""
_MOST_STEPS = 1e9
_ROUNDS, _SETTLED = 100, 1e-12


def quantile(
    fit: Fitted[CurveModel],
    q: object,
    newdata: object,
    given: object,
    alpha: float,
    curves: CurveModel | None = None,
) -> pd.DataFrame:
    """Find quantiles for new people, from the fit's own ``curves`` or a variant of them."""
    curves, timeline = curves or fit.curves, fit.timeline
    levels, alpha = _read_levels(q), check_alpha(alpha)
    curves.admit(fit, newdata, "risk")
    people, start = NewPeople.of(fit, newdata), curve_start(given, timeline, "risk")
    require_table_room(people.rows, len(levels) * len(timeline.causes or [0]))
    distinct, person = people.distinct()
    search = (_Steps if curves.steps else _Smooth)(curves, distinct, start)
    found, unknown = search.quantiles(levels, alpha)
    (estimate, error, lower, upper), unknown = found[:, person], unknown[person]
    if unknown.any():
        rows = listed(people.rows.index[unknown.any(axis=(1, 2))])
        warn(
            f"The fit does not determine the quantiles for rows {rows}, so they are NaN: the curve "
            "is unknown before it gets there. predict() says why.",
            EstimabilityWarning,
        )
    warn_outside(timeline, estimate[np.isfinite(estimate)], timeline.start(start))
    keys = cause_keys(fit) if search.by_cause else {}
    times = [_shown(timeline, each.ravel()) for each in (estimate, lower, upper)]
    return curve_table(people.rows, {**keys, "q": levels}, times, error)


def _shown(timeline: Timeline, times: Floats) -> Array:
    missing = ~np.isfinite(times)
    return pd.Series(timeline.shown(np.where(missing, 0.0, times))).mask(missing).to_numpy()


def _read_levels(q: object) -> Floats:
    if isinstance(q, pd.DataFrame | dict):
        raise ArgumentError("q comes first: write quantile(0.5, newdata).")
    levels = as_list(q)
    if not levels or not all(isinstance(v, numbers.Real) and 0 < float(v) < 1 for v in levels):
        raise ArgumentError(f"q must lie between 0 and 1 (0.5 gives the median), not {q!r}.")
    return np.array(levels, dtype=float)


@dataclass
class _Search:
    """Some people's curves of risk, from ``start``."""

    curves: CurveModel
    people: NewPeople
    start: float | None
    by_cause: bool = False

    @property
    def origin(self) -> float:
        return self.people.fit.timeline.start(self.start)

    def on_grid(self, people: NewPeople, times: Floats) -> tuple[Floats, Floats]:
        """Return minus log(1 - risk) and its error, as people by causes by times."""
        curve = partial(self.curves.curve, times=times, start=self.start, which="risk")
        value, error = evaluated(people, curve, self.curves.entries(people.fit.timeline, times))
        self.by_cause = value.ndim == 3
        shape = len(people), -1, len(times)
        return value.reshape(shape), error.reshape(shape)


class _Steps(_Search):
    """Reads quantiles off step curves, and their limits off the pointwise limits."""

    def quantiles(self, levels: Floats, alpha: float) -> Found:
        timeline = self.people.fit.timeline
        times = self.curves.default_times(timeline, self.start)
        times = times if len(times) else np.array([self.origin])
        if len(self.people) * len(times) > _MOST_STEPS:
            raise TooLargeError(
                f"Quantiles for {len(self.people):,} people need a curve of {len(times):,} steps "
                "for each. Name the few that you want with newdata=."
            )
        blocks = self.people.blocks(self.curves.entries(timeline, times))
        found, unknown = zip(*(self._read(b, times, levels, alpha) for b in blocks), strict=True)
        return np.concatenate(found, axis=1), np.concatenate(unknown)

    def _read(self, people: NewPeople, times: Floats, levels: Floats, alpha: float) -> Found:
        value, error = self.on_grid(people, times)
        ends = self.curves.last_times(people)[:, None]

        def crossings(alpha: float) -> list[Floats]:
            risk, low, high = band("risk", value, error, alpha, log=self.curves.log_limits)
            return [
                np.stack([_crossing(curve, times, ends, level) for level in levels], axis=-1)
                for curve in (risk, high, low)
            ]

        estimate, lower, upper = crossings(alpha)
        # A step curve has no density for the delta method. Woodruff (1952) takes the error that
        # the width of the 95% interval implies.
        first, last = (lower, upper) if alpha == 0.05 else crossings(0.05)[1:]
        spread = np.where(last > first, last - first, np.nan) / (2 * normal_quantile(0.05))
        unknown = np.isnan(estimate) & np.isnan(value[..., -1:]) & self.curves.extends
        return np.array([estimate, spread + 0 * estimate, lower, upper]), unknown


def _crossing(risk: Floats, times: Floats, ends: Floats, level: float) -> Floats:
    """Return the first time at a level or above it, or the middle of a stretch that lies on it."""
    reached, passed = risk >= level - _AT_LEVEL, risk > level + _AT_LEVEL
    first = np.where(reached.any(axis=-1), times[reached.argmax(axis=-1)], np.nan)
    last = np.where(passed.any(axis=-1), times[passed.argmax(axis=-1)], np.fmax(ends, first))
    return (first + last) / 2


class _Smooth(_Search):
    """Brackets each root on a grid, closes in on all at once, and applies the delta method."""

    def quantiles(self, levels: Floats, alpha: float) -> Found:
        targets, timeline = -np.log1p(-levels), self.people.fit.timeline
        blocks = self.people.blocks(self.curves.entries(timeline, self._grid()))
        found, unknown = zip(*(self._solve(b, targets, alpha) for b in blocks), strict=True)
        return np.concatenate(found, axis=1), np.concatenate(unknown)

    def _grid(self) -> Floats:
        """Return the origin, the cuts, and times that double until any curve has levelled off."""
        timeline, origin = self.people.fit.timeline, self.origin
        known = np.append(timeline.axis.cuts, timeline.span or ())
        known = known[np.isfinite(known) & (known > origin)]
        length = known.max() - origin if len(known) else max(origin, 1.0)
        # Incidences are integrated numerically, at a cost that grows with the reach.
        powers = np.arange(-12, 13 if timeline.causes else 61)
        return np.unique([origin, *known, *(origin + length * 2.0**powers)])

    def _solve(self, people: NewPeople, targets: Floats, alpha: float) -> Found:
        grid = self._grid()
        value, error = self.on_grid(people, grid)
        whole_line = self.start is None and bool((value[..., 0] > 0).any())
        if whole_line:  # as the normal distribution, which has risk before time 0
            grid = np.append(-grid[:0:-1], grid)
        time, unknown = self._roots(people, grid, targets)
        errors = self._errors(people, time)
        with np.errstate(all="ignore"):
            margin, since = normal_quantile(alpha) * errors, time - self.origin
            lower, upper = (
                time + side if whole_line else self.origin + since * np.exp(side / since)
                for side in (-margin, margin)
            )
        # If a curve levels off, and its lower limit never reaches q, the quantile may be infinite.
        level = np.isclose(value[..., -2], value[..., -1], rtol=1e-6) & np.isfinite(value[..., -1])
        surely = np.fmax.reduce(band("cumulative_hazard", value, error, alpha)[1], axis=-1)
        upper[level[..., None] & (surely[..., None] < targets)] = np.nan
        for point in rival_points(people.fit, alpha):
            rival = self._roots(replace(people, point=point), grid, targets)[0]
            lower, upper = np.fmin(lower, rival + 0 * lower), np.maximum(upper, rival)
        return np.array([time, errors, lower, upper]), unknown

    def _at(
        self, people: NewPeople, person: Ints, cause: Ints, times: Floats, errors: bool = False
    ) -> Floats:
        found = paired(people, self.curves, person, times, self.start, "risk", errors)
        return found.reshape(len(times), -1)[np.arange(len(times)), cause]

    def _roots(self, people: NewPeople, grid: Floats, targets: Floats) -> tuple[Floats, Mask]:
        """Return people by causes by targets, and mark where the curve ends too soon to tell."""
        value = self.on_grid(replace(people, slopes=False), grid)[0]
        beyond = ~(value[:, :, None] < targets[:, None])  # an unknown value ends the search too
        roots = np.full(beyond.shape[:-1], np.nan)
        unknown = np.zeros(roots.shape, dtype=bool)
        place = person, cause, level = np.nonzero(beyond.any(axis=-1))
        after = beyond.argmax(axis=-1)[place]
        nodes = np.array([np.maximum(after - 1, 0), after])

        def excess(which: Ints, times: Floats) -> Floats:
            return self._at(people, person[which], cause[which], times) - targets[level[which]]

        roots[place] = _closed_in(excess, grid[nodes], value[person, cause, nodes] - targets[level])
        unknown[place] = np.isnan(roots[place])
        return roots, unknown

    def _errors(self, people: NewPeople, roots: Floats) -> Floats:
        """Divide the curve's error at each root by its slope there."""
        errors, place = np.full(roots.shape, np.nan), np.nonzero(np.isfinite(roots))
        if len(times := roots[place]):
            at = partial(self._at, people, place[0], place[1])
            step = 1e-5 * np.abs(times - self.origin)
            before, here, after = at(times - step), at(times), at(times + step)
            with np.errstate(all="ignore"):
                jump = ~(np.maximum(after - here, here - before) < 0.01 * here)
                errors[place] = np.where(
                    jump, np.nan, at(times, True) * 2 * step / (after - before)
                )
        return errors


def _closed_in(excess: Callable[[Ints, Floats], Floats], ends: Floats, gaps: Floats) -> Floats:
    """Find where rising functions reach 0, by the Illinois variant of false position.

    ``ends`` holds the lower and the upper bounds, and ``gaps`` the functions there. A bracket is
    halved while its upper value is infinite or unknown; the root is NaN if that stays unknown.
    """
    widths = ends[1] - ends[0]
    open_, moved = np.flatnonzero(widths), np.full(ends.shape[1], -1)
    for _ in range(_ROUNDS):
        if not len(open_):
            break
        (low, high), (below, above) = ends[:, open_], gaps[:, open_]
        with np.errstate(all="ignore"):
            share = np.where(above < 1e3 * np.abs(below) + 1e3, below / (below - above), 0.5)
        trial = low + share * (high - low)
        gap = excess(open_, trial)
        hit = np.abs(gap) <= _SETTLED * 1e-2
        side = (hit | ~(gap < 0)).astype(np.intp)
        gaps[1 - side, open_] *= np.where(side == moved[open_], 0.5, 1.0)
        ends[side, open_], gaps[side, open_], moved[open_] = trial, gap, side
        enough = np.where(np.isnan(gaps[1, open_]), 1e-6 * widths[open_], _SETTLED * np.abs(trial))
        open_ = open_[~hit & (ends[1, open_] - ends[0, open_] > enough)]
    return np.where(np.isnan(gaps[1]), np.nan, ends[1])
