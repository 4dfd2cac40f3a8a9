"""A hazard with a parametric baseline, and the person whom that baseline describes."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from survglm._base import Floats, Ints, Mask, along, bad_rows, joined, plain, spans
from survglm._fitting import Coefficients, Feature, Parameter
from survglm._followup import FollowUp
from survglm._formula import Formula
from survglm._hazards.baseline import Baseline
from survglm._hazards.built_in import check_agreement
from survglm._hazards.curves import HazardCurves, Shifted, shifted, with_gradients
from survglm._hazards.hazard_model import HazardModel, Hazards, HazardScore, People
from survglm._hazards.linear_part import LinearPart
from survglm._hazards.predictor import Predictor
from survglm._hazards.shape import Reshaped, widened
from survglm.errors import ArgumentError, DataError, FormulaError


def within(positions: Ints, rows: Ints | slice) -> Ints:
    """Return the places among some rows of the positions that lie there. Both are sorted."""
    if isinstance(rows, slice):
        first, last = np.searchsorted(positions, [rows.start, rows.stop])
        return positions[first:last] - rows.start
    if not len(positions):
        return positions
    return np.flatnonzero(positions.take(np.searchsorted(positions, rows), mode="clip") == rows)


class ParametricHazard(HazardModel):
    """Covariates multiply the hazard or shift the location; the intercept is the baseline's.

    Attributes
    ----------
    family : the baseline that was asked for, with what it has learned from the data.
    baseline : the same; or, if the shape has covariates, the form that takes them.
    """

    baseline: Baseline

    def __init__(
        self,
        formula: Formula,
        follow: FollowUp,
        people: People,
        baseline: Baseline,
        timed: Mask,
        proper: bool,
        shape: Formula | None = None,
    ) -> None:
        """``timed`` marks the events whose time is known; ``proper`` makes all have one."""
        super().__init__(formula, follow, people)
        ended, repeats = follow.episodes.status > 0, follow.repeats
        self.family = baseline = baseline._learned(
            follow.episodes.exit[ended], None if repeats is None else repeats[ended]
        )
        if shape is not None:
            baseline = Reshaped.of(baseline, proper)
        self.baseline, self.label = baseline, self.family._label
        self.integers = baseline._integers
        self.proportional = baseline.covariates == "hazard"
        if () not in formula.terms:
            raise FormulaError(
                "With a parametric baseline the intercept is its scale, so it cannot be removed."
            )
        self.linear = linear = LinearPart(
            formula, follow.sample, follow.weights, self.scale, probands=follow.probands
        )
        episodes, safer = follow.episodes, -1.0 if self.proportional else 1.0
        linear.spare(episodes.status > 0, follow.sample.labels, safer)
        self.design, self.structure, self.held = linear.design, linear.structure, linear.held
        self.parameters, self.notes = list(linear.parameters), linear.notes
        self.remarks = [*linear.remarks, *self.family._remarks()]
        for name, domain in baseline.parameters.items():
            real = domain == "real" and not (proper and name in baseline._improper_below_zero)
            own = Parameter(name, -np.inf if real else 0.0, neutral=baseline._neutral.get(name))
            self.parameters.append(own._replace(edge="open") if domain == "positive" else own)
        self._own = [0, *range(len(self.design.names), len(self.parameters))]
        if shape is not None and isinstance(baseline, Reshaped):
            self.shape = part = baseline.part(shape, follow, linear)
            part.columns = slice(self._own[-1], self._own[-1] + len(part.parameters))
            self.parameters[-1:] = part.parameters
            self.notes, self.remarks = self.notes + part.notes, self.remarks + part.remarks

        self._exits: Ints | slice = slice(None)
        exposed = (episodes.exit > 0) | baseline._whole_line
        if linear.spared is not None:
            exposed &= ~linear.spared
        if not exposed.all():
            self._exits = np.flatnonzero(exposed)
        self._late = np.flatnonzero(exposed & (episodes.entry > 0))
        self._events = np.flatnonzero(timed)
        self._continues = ~people.is_first[self._late]
        self._centre = np.zeros(len(self.design.names))
        if baseline._needs_centring:
            self._choose_reference()
        if self.structure.transform is not None or self._centre.any():
            start, width = self.starts(), len(self.design.names)
            if not intercept_is_scale(baseline, start[0], start[width:], episodes.exit.max()):
                self.structure, shift = intercept_apart(self.structure, self._centre)
                linear.matrix -= shift
        self._check_start()

    @property
    def scale(self) -> str:
        if not (self.proportional and isinstance(self.baseline, Reshaped)):
            return super().scale
        return "log cumulative hazard at time 1" if self.family._power else "log hazard at time 0"

    def _choose_reference(self) -> None:
        """Measure from a typical person. From a distant 0, the maximum is out of reach."""
        matrix, collinear = (
            self.linear.covariates.matrix(self.design),
            self.linear.conditioning.mixes,
        )
        self._centre = reference_row(matrix, self.follow.weights, bool(collinear))
        if len(distant := np.flatnonzero(self._centre)):
            where = [f"{self.design.names[j]} = {plain(self._centre[j])}" for j in distant]
            self.remarks.append(
                f"The {self.label} parameters describe a person with {joined(where, 12)}, since 0 "
                "is far from the data. Hazard ratios and predictions do not depend on that choice."
            )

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

    def on(self, rows: Ints | slice) -> Self:
        part, late = copy.copy(self), within(self._late, rows)
        part.follow = copy.copy(self.follow)
        part.follow.episodes, part.linear = self.follow.episodes[rows], self.linear.on(rows)
        part.shape = self.shape and self.shape.on(rows)
        part._exits = self._exits if isinstance(self._exits, slice) else within(self._exits, rows)
        part._events, part._late, part._continues = within(self._events, rows), late, late < 0
        return part

    def _by_row(self, theta: Floats) -> Hazards:
        episodes, width = self.follow.episodes, len(self.design.names)
        size, theta = len(episodes), self.structure.for_solver(theta)
        own, matrix, shape = self._own, self.linear.matrix[:, 1:], self.shape
        shapes = None if shape is None else shape.at(theta)
        score = self.linear.offset + (matrix @ theta[1:width] if width > 1 else 0.0)

        def at(rows: Ints | slice, times: Floats, cumulative: bool) -> Shifted:
            shift = score[rows] if isinstance(score, np.ndarray) else 0.0
            values = [*theta[own]] if shapes is None else [*theta[own[:-1]], shapes[rows]]
            return shifted(self.baseline, values, shift, times[rows], cumulative)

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
            if self.people.of_row is not None:  # a later episode adds H(exit) - H(entry)
                total -= before * ~self.people.is_first
                before *= self.people.is_first

        def back(by: HazardScore, by_row: bool) -> Floats:
            weights = [by.total[self._exits], by.log_hazard[self._events]]
            late = self._late
            if by.before is not None:
                weights.append(np.where(self._continues, -by.total[late], by.before[late]))
            result = np.zeros((size, len(theta)), order="F") if by_row else np.zeros(len(theta))
            by_score = np.zeros(size if width > 1 else 0)
            by_shape = np.zeros(size if shape else 0)
            for (rows, (_, slopes, score_slope)), weight in zip(parts, weights, strict=True):
                for j, slope in zip(own, slopes, strict=True):
                    if shape and j == own[-1]:
                        by_shape[rows] += weight * slope
                    elif by_row:
                        result[:, j][rows] += weight * slope
                    else:
                        result[j] += weight @ slope if np.ndim(slope) else weight.sum() * slope
                if width > 1:
                    by_score[rows] += weight * score_slope
            if width > 1:
                result[..., 1:width] = matrix * by_score[:, None] if by_row else by_score @ matrix
            if shape:
                result[..., shape.columns] = shape.structure.slopes_for_user(
                    shape.matrix * by_shape[:, None] if by_row else by_shape @ shape.matrix
                )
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
        intercept -= np.mean(self.linear.offset)
        theta = np.zeros(len(self.parameters))
        theta[self._own] = [intercept, *shapes]
        return theta

    def metric(self) -> Floats:
        """Measure a step by the mean squared change in the log cumulative hazard."""
        episodes, width = self.follow.episodes, len(self.design.names)
        theta = self.starts()[: width + len(self.baseline.parameters)]
        onsets = episodes.exit[(episodes.status > 0) & (episodes.exit > 0)]
        middle = np.median(onsets) if len(onsets) else episodes.exit.max()
        own = np.arange(width, len(theta))
        # Three times tell three parameters apart; a spline needs more.
        shares = [0.1, 0.9] if len(own) < 3 else np.linspace(0, 1, 4 * len(own)).tolist()
        times = np.array(
            [middle, *np.quantile([*onsets[:: len(onsets) // 500 + 1], 0.8 * middle], shares)]
        )
        offset = float(np.mean(self.linear.offset))
        value, gradient = with_gradients(
            self.baseline, theta, np.zeros((len(times), width)), offset, times, True
        )
        slopes = gradient / value[:, None]
        # A column moves the score as the intercept does, by its mean and its spread.
        products = self.linear.metric()
        mean = products[0]  # as the first column is 1
        spread = products - np.outer(mean, mean)
        by_score = np.ones(len(times)) if self.proportional else slopes[:, 0]
        slopes[:, 1:width] = np.outer(by_score, mean[1:])
        metric = slopes.T @ slopes / len(times)
        metric[:width, :width] += spread * np.mean(by_score**2)
        metric[own, own] *= 1 + (1e-4 if len(own) < 3 else 1e-9)
        return metric if self.shape is None else widened(metric, self.shape)

    def curves(self, columns: slice) -> HazardCurves:
        shape = Predictor(self.shape.design, self.shape.structure) if self.shape else None
        return HazardCurves(columns, self.baseline, self._centre, shape)

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        with np.errstate(over="ignore"):  # at a covariate's distant 0, a scale may be infinite
            found = self.baseline._derived([theta[0], *theta[len(self.design.names) :]])
        logs = {self.baseline._exp_intercept: "Intercept"}
        return {Parameter(name, 0.0, exp_of=logs.get(name)): v for name, v in found.items()}

    def features(self) -> dict[str, Feature]:
        baseline = self.baseline
        found = {
            n: Feature([n]) for n, domain in baseline.parameters.items() if domain == "non-negative"
        }
        for p in self.parameters[len(self.design.names) :]:
            if p.name in baseline._improper_below_zero:  # a boundary only where it is kept proper
                found[p.name] = Feature([p.name] * (p.lower == 0), baseline._needs_slope)
        return found

    def contains(self, label: str) -> bool:
        return label in (self.label, *self.family._special_cases)

    def nests(self, other: HazardModel) -> bool:
        if not isinstance(other, ParametricHazard):
            return self.contains(other.label)
        # A spline with no inner knot is a Weibull baseline.
        straight = other.family._power and other.family._accelerated and self.contains("weibull")
        if not (self.family._contains(other.family) or straight):
            return False
        if self.proportional != other.proportional and self.design.offsets:
            return False  # an offset of the hazard is not one of the location
        if other.shape is None or len(other.shape.parameters) == 1:
            return True
        if self.shape is None or (other.label == "gamma") != (self.label == "gamma"):
            return False  # a gamma's shape sets Q as well as the scale
        inner, outer = other.shape.matrix, self.shape.matrix
        if len(inner) == len(outer) and self.shape.prefix != other.shape.prefix:
            if self.proportional != other.proportional:  # then only for whole groups
                groups = len(np.unique(np.hstack([inner, other.linear.matrix]), axis=0))
                return groups <= inner.shape[1] and spans(outer, inner)
            return spans(outer, inner)
        return True

    def cautions(self, theta: Floats) -> list[str]:
        own = theta[self._own].tolist()
        if self.shape is not None:
            own[-1] = float(self.shape.at(theta).min())
        if (time := self.baseline._negative_hazard(own)) is None:
            return []
        return [
            f"The fitted hazard is negative near time {time:.4g}, so survival rises there, and "
            "the fit is not a distribution. Lower df, or choose another baseline."
        ]


def intercept_is_scale(baseline: Baseline, intercept: float, shapes: Floats, last: float) -> bool:
    """Say whether adding to the intercept is the same as adding to everyone's score."""
    if baseline._name or baseline.covariates != "hazard":
        return not baseline._needs_centring
    times = last * np.array([0.1, 0.5, 1.0])
    with np.errstate(all="ignore"):
        low, high = (baseline.log_hazard(times, intercept + step, *shapes) for step in (0, 1))
        return bool(np.allclose(high - low, 1.0))


def reference_row(matrix: Floats, weights: Floats | None, collinear: bool) -> Floats:
    """Return round typical values of the columns that are far from 0, and 0 for the others."""
    mean, centre = np.average(matrix, axis=0, weights=weights), np.zeros(matrix.shape[1])
    spread = np.sqrt(np.average((matrix - mean) ** 2, axis=0, weights=weights))
    distant = np.flatnonzero((np.abs(mean) > 4 * spread) & (np.ptp(matrix, axis=0) > 0))
    for j in distant:
        centre[j] = round(mean[j], -int(np.floor(np.log10(spread[j]))))
    if collinear:  # a year and its square, rounded apart, would describe no one
        gaps = np.abs((matrix - mean)[:, distant] / spread[distant]).sum(axis=1)
        centre[distant] = matrix[gaps.argmin(), distant]
    return centre


def intercept_apart(structure: Coefficients, centre: Floats) -> tuple[Coefficients, Floats]:
    """Undo the part of the conditioning that moves the intercept, which is the first column.

    Also returns what to subtract from the conditioned columns, so that they are 0 at ``centre``.
    """
    if structure.transform is None:
        return structure, centre
    identity, transform = np.eye(len(centre)), structure.transform
    apart, change = np.vstack([identity[0], transform[1:]]), np.vstack([transform[0], identity[1:]])
    ridge, recession = along(change, structure.ridge), along(change, structure.recession)
    shift = transform[0] - identity[0] + centre @ apart
    return replace(structure, ridge=ridge, recession=recession, transform=apart), shift
