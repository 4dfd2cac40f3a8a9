"""A margin with a parametric baseline."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints, Mask
from survglm._messages import bad_rows, joined, plain
from survglm.baselines._choice import check_agreement
from survglm.baselines._protocol import Baseline
from survglm.errors import ArgumentError, DataError, FormulaError
from survglm.formula._conditioning import Conditioning
from survglm.formula._covariates import Covariates
from survglm.formula._design import Design
from survglm.formula._parse import Formula
from survglm.inference._cautions import single_levels
from survglm.inference._coefficients import Coefficients
from survglm.inference._predictor import Predictor
from survglm.likelihood._estimability import examined, runaway
from survglm.likelihood._margin import Curves, Hazards, Margin, People, Pull, mean_products
from survglm.likelihood._reference import intercept_apart, intercept_is_scale, reference_row
from survglm.likelihood._space import Parameter
from survglm.timeline._followup import FollowUp


def within(positions: Ints, rows: slice) -> Ints:
    """Return the sorted positions that lie in a run of rows, counted from its start."""
    first, last = np.searchsorted(positions, [rows.start, rows.stop])
    return positions[first:last] - rows.start


class ParametricMargin(Margin):
    """Covariates multiply the hazard or shift the location; the intercept is the baseline's."""

    baseline: Baseline

    def __init__(
        self,
        formula: Formula,
        follow: FollowUp,
        people: People,
        baseline: Baseline,
        timed: Mask,
        proper: bool,
    ) -> None:
        """``timed`` marks the events whose time is known; ``proper`` makes all have one."""
        super().__init__(follow, people)
        self.baseline, self.label = baseline, baseline._label
        self.proportional = baseline.covariates == "hazard"
        if () not in formula.terms:
            raise FormulaError(
                "With a parametric baseline the intercept is its scale, so it cannot be removed."
            )
        covariates = Covariates(formula.expressions, follow.sample)
        self.design = Design(formula.engine, formula.terms, formula.offsets, covariates.factors)
        conditioning = Conditioning.of(self.design, covariates.values, covariates.rows)
        self.matrix = conditioning.whole_matrix(covariates.values, covariates.rows, "F")
        self.offset = covariates.offset(self.design) if formula.offsets else 0.0
        self.structure, self.notes = examined(conditioning, self.matrix)
        self.held, self.remarks = self.structure.aliased, single_levels(self.design)
        spared = self._without_events(follow.episodes.status > 0)
        self.parameters = [Parameter(name) for name in self.design.names]
        for name, domain in baseline.parameters.items():
            real = domain == "real" and not (proper and name in baseline._improper_below_zero)
            edge: Any = "open" if domain == "positive" else "closed"
            self.parameters.append(Parameter(name, -np.inf if real else 0.0, np.inf, edge))

        episodes = follow.episodes
        self._exits: Ints | slice = slice(None)
        exposed = ~spared & ((episodes.exit > 0) | baseline._whole_line)
        if not exposed.all():
            self._exits = np.flatnonzero(exposed)
        self._late = np.flatnonzero(exposed & (episodes.entry > 0))
        self._events = np.flatnonzero(timed)
        self._continues = ~people.is_first[self._late]
        self._centre = np.zeros(len(self.design.names))
        if baseline._needs_centring:
            self._choose_reference(covariates.matrix(self.design), bool(conditioning.mixes))
        if self.structure.transform is not None or self._centre.any():
            start, width = self.starts(), len(self.design.names)
            if not intercept_is_scale(baseline, start[0], start[width:], episodes.exit.max()):
                self.structure, shift = intercept_apart(self.structure, self._centre)
                self.matrix -= shift
        self._check_start()

    def _choose_reference(self, matrix: Floats, collinear: bool) -> None:
        """Measure from a typical person. From a distant 0, the maximum is out of reach."""
        self._centre = reference_row(matrix, self.follow.weights, collinear)
        if len(distant := np.flatnonzero(self._centre)):
            where = [f"{self.design.names[j]} = {plain(self._centre[j])}" for j in distant]
            self.remarks.append(
                f"The {self.label} parameters describe a person with {joined(where, 12)}, since 0 "
                "is far from the data. Hazard ratios and predictions do not depend on that choice."
            )

    def _without_events(self, ended: Mask) -> Mask:
        """Find the rows whose hazard the fit would send to 0, and record the coefficients."""
        if not ended.any():
            return ended
        safer = np.where(ended, 0.0, -1.0 if self.proportional else 1.0)
        escape = runaway(self.design, self.structure, self.matrix, safer)
        if escape is None:
            return np.zeros(len(ended), dtype=bool)
        self.structure, self.held = escape.structure, escape.held
        self.notes.append(
            f"Infinite or undetermined coefficients: {joined(escape.structure.unbounded, 12)}. "
            "They set apart rows with no events "
            f"({bad_rows(escape.rows, self.follow.sample.labels)}"
            "), whose fitted hazard is 0. The other estimates stand. To avoid this, merge levels."
        )
        return escape.rows

    def _check_start(self) -> None:
        episodes, sample = self.follow.episodes, self.follow.sample
        with np.errstate(all="ignore"):
            rows = self._by_row(self.starts())
        bad = ~(np.isfinite(rows.log_hazard) & (rows.total >= 0))
        if (bad & (episodes.exit == 0)).any():
            raise DataError(
                f"The {self.label} baseline has no density at time 0, where there are events: "
                f"{bad_rows(bad & (episodes.exit == 0), sample.labels)}. Give them a small "
                "positive time, or use the exponential, Gompertz or piecewise baseline."
            )
        if bad.any() and not self.baseline._name:
            raise ArgumentError(
                f"At its starting values, the {self.label} baseline gives no valid hazard for "
                f"{bad_rows(bad, sample.labels, episodes.exit)}."
            )
        if not self.baseline._name:
            theta = self.starts()
            # Avoid a shape of exactly 1, which could hide a mistake, and kinks at round times.
            own = [theta[0], *(1.01 * theta[len(self.design.names) :])]
            times = np.quantile(episodes.exit[episodes.exit > 0], np.linspace(0.1, 0.9, 9)) * 0.987
            check_agreement(self.baseline, times, own)

    def on(self, rows: slice) -> "ParametricMargin":
        """Return a view of a run of rows, each of which is a person, for `evaluate`."""
        part, late = copy.copy(self), within(self._late, rows)
        part.follow = copy.copy(self.follow)
        part.follow.episodes, part.matrix = self.follow.episodes[rows], self.matrix[rows]
        part.offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        part._exits = self._exits if isinstance(self._exits, slice) else within(self._exits, rows)
        part._events, part._late, part._continues = within(self._events, rows), late, late < 0
        return part

    def _at(
        self, theta: Floats, score: Any, time: Floats, cumulative: bool
    ) -> tuple[Floats, Sequence[Any], Any]:
        """Return a value, its derivatives by the baseline's parameters, and that by the score."""
        function = self.baseline._cumulative if cumulative else self.baseline._log_hazard
        shapes = theta[len(self.design.names) :]
        if not self.proportional:
            value, slopes = function(time, [theta[0] + score, *shapes])
            return value, slopes, slopes[0]
        value, slopes = function(time, [theta[0], *shapes])
        if not cumulative:
            return value + score, slopes, 1.0
        if not np.ndim(score):
            return value, slopes, value
        risk = np.exp(score)
        scaled = value * risk
        return scaled, [scaled if slope is value else slope * risk for slope in slopes], scaled

    def _by_row(self, theta: Floats) -> Hazards:
        episodes, width = self.follow.episodes, len(self.design.names)
        size, theta = len(episodes), self.structure.for_solver(theta)
        score: Any = self.offset + (self.matrix[:, 1:] @ theta[1:width] if width > 1 else 0.0)

        def at(rows: Ints | slice, times: Floats, cumulative: bool) -> Any:
            return self._at(theta, score[rows] if np.ndim(score) else 0.0, times[rows], cumulative)

        parts = [
            (self._exits, at(self._exits, episodes.exit, True)),
            (self._events, at(self._events, episodes.exit, False)),
        ]
        total, log_hazard, before = np.zeros(size), np.zeros(size), None
        total[self._exits], log_hazard[self._events] = parts[0][1][0], parts[1][1][0]
        if len(self._late):
            parts.append((self._late, at(self._late, episodes.entry, True)))
            before = np.zeros(size)
            before[self._late] = parts[2][1][0]
            if self.people.of_row is not None:
                total -= before * ~self.people.is_first
                before *= self.people.is_first

        def back(pull: Pull, by_row: bool) -> Floats:
            weights = [pull.total[self._exits], pull.log_hazard[self._events]]
            late = self._late
            if pull.before is not None:
                weights.append(np.where(self._continues, -pull.total[late], pull.before[late]))
            own = [0, *range(width, len(theta))]
            result = np.zeros((size, len(theta)), order="F") if by_row else np.zeros(len(theta))
            by_score = np.zeros(size if width > 1 else 0)
            for (rows, (_, slopes, score_slope)), weight in zip(parts, weights, strict=True):
                for j, slope in zip(own, slopes, strict=True):
                    if by_row:
                        result[:, j][rows] += weight * slope
                    else:
                        result[j] += weight @ slope if np.ndim(slope) else weight.sum() * slope
                if width > 1:
                    by_score[rows] += weight * score_slope
            if width > 1:
                columns = self.matrix[:, 1:]
                result[..., 1:width] = columns * by_score[:, None] if by_row else by_score @ columns
            return self.structure.slopes_for_user(result)

        return Hazards(total, before, log_hazard, back)

    def starts(self, spread: float = 1.0) -> Floats:
        episodes, weights = self.follow.episodes, self.follow.weights
        ended = (episodes.status > 0) | (not episodes.status.any())
        times, weights = episodes.exit[ended], None if weights is None else weights[ended]
        mean = np.average(times, weights=weights) or episodes.exit.mean()
        sd = max(np.sqrt(np.average((times - mean) ** 2, weights=weights)), 0.1 * mean)
        sd = min(sd, 2 * mean)
        intercept, *shapes = self.baseline.start(mean + 2 * (spread - 1) * sd, sd * spread)
        intercept -= np.mean(self.offset)
        return np.array([intercept, *np.zeros(len(self.design.names) - 1), *shapes])

    def _gradients(
        self, theta: Floats, rows: Floats, offset: Any, times: Floats, cumulative: bool
    ) -> tuple[Floats, Floats]:
        width = rows.shape[1]
        score = rows[:, 1:] @ theta[1:width] + offset
        value, slopes, score_slope = self._at(theta, score, times, cumulative)
        gradient = np.empty((len(times), len(theta)))
        gradient[:, 1:width] = rows[:, 1:] * np.reshape(score_slope, (-1, 1))
        for j, slope in zip([0, *range(width, len(theta))], slopes, strict=True):
            gradient[:, j] = slope
        return value, gradient

    def metric(self) -> Floats:
        """Measure a step by the mean squared change in the log cumulative hazard."""
        episodes, theta = self.follow.episodes, self.starts()
        onsets = episodes.exit[(episodes.status > 0) & (episodes.exit > 0)]
        middle = np.median(onsets) if len(onsets) else episodes.exit.max()
        times = np.array(
            [middle, *np.quantile([*onsets[:: len(onsets) // 500 + 1], 0.8 * middle], [0.1, 0.9])]
        )
        width, offset = len(self.design.names), np.mean(self.offset)
        value, gradient = self._gradients(theta, np.zeros((3, width)), offset, times, True)
        slopes = gradient / value[:, None]
        # A column moves the score as the intercept does, by its mean and its spread.
        weights = self.follow.weights
        mean = np.average(self.matrix, axis=0, weights=weights)
        spread = mean_products(self.matrix - mean, weights)
        by_score = np.ones(3) if self.proportional else slopes[:, 0]
        slopes[:, 1:width] = np.outer(by_score, mean[1:])
        metric = slopes.T @ slopes / 3
        metric[:width, :width] += spread * np.mean(by_score**2)
        own = np.arange(width, len(theta))
        metric[own, own] *= 1 + 1e-4
        return metric

    def predictor(self, coefficients: Coefficients) -> Predictor:
        return Predictor(self.design, coefficients)

    def curves(
        self,
        theta: Floats,
        coefficients: Coefficients,
        people: pd.DataFrame,
        offsets: Sequence[str],
        times: Floats,
        cumulative: bool,
    ) -> Curves:
        rows, offset = self.design.rows_for(people, offsets)
        person, time = np.repeat(np.arange(len(rows)), len(times)), np.tile(times, len(rows))
        offset = offset[person]
        at_zero = (time == 0) & (not self.baseline._whole_line)
        with np.errstate(all="ignore"):
            theta, columns = (
                self.structure.for_solver(theta),
                self.structure.centred(rows - self._centre),
            )
            value, gradient = self._gradients(theta, columns[person], offset, time, cumulative)
            gradient = self.structure.slopes_for_user(gradient)
            if cumulative:
                value = np.where(at_zero, 0.0, value)
            else:
                value = np.exp(value)
                gradient *= value[:, None]
        gradient[~np.isfinite(gradient)] = 0.0
        limit = coefficients.values(rows)[person]
        value = np.where(np.isnan(limit), np.nan, np.where(np.isinf(limit), 0.0, value))
        value[limit == (np.inf if self.proportional else -np.inf)] = np.nan
        shape = (len(rows), len(times))
        return Curves(value.reshape(shape), gradient.reshape(*shape, -1))

    def derived(self, theta: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):  # at a covariate's distant 0, a scale may be infinite
            return self.baseline._derived([theta[0], *theta[len(self.design.names) :]])

    def probe(self, rows: Ints) -> tuple[Floats, Floats]:
        return self.matrix[rows], np.broadcast_to(self.offset, len(self.matrix))[rows]
