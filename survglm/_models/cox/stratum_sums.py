"""Weighted sums of people's curves in one stratum, and how they depend on its baseline."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints
from survglm._curves import StepGrid
from survglm._fitting import Coefficients
from survglm._followup import ROUNDING
from survglm._models.cox.risk_nodes import gathered, interpolation
from survglm._models.cox.steps import Steps

ENTRIES = 1 << 20
Blocks = Iterable[tuple[Floats, Floats, Floats]]
"""Runs of people: their rows of the design, their offsets and their weights."""


class Request(NamedTuple):
    """What is summed: the ``quantity`` at ``times``, or its ``area`` from ``origin``."""

    quantity: str
    area: bool
    times: Floats
    start: float | None
    origin: float

    def transformed(self, hazard: Floats) -> tuple[Floats, Floats]:
        """Return the quantity at a cumulative hazard, and its derivative by that."""
        if self.quantity == "cumulative_hazard":
            return hazard, np.ones(hazard.shape)
        survival = np.exp(-hazard)
        if self.quantity == "survival":
            return survival, -survival
        return -np.expm1(-hazard), survival


class StratumSum(NamedTuple):
    """A sum at each time, and its Jacobian.

    Attributes
    ----------
    terms : for some of the times, sets by times of its derivatives by the log of each jump.
    response : under proportional hazards, the derivatives of its levels by the baseline.
    """

    value: Floats
    jacobian: Floats
    terms: Callable[[slice], Floats]
    response: Floats | None = None


class Proportional:
    """A stratum of at most one part, in which people differ only by their risk scores."""

    def __init__(self, steps: Steps, coefficients: Coefficients, code: int, ask: Request) -> None:
        self._steps, self._coefficients, self._ask = steps, coefficients, ask
        self._parts = np.flatnonzero(steps.stratum == code).tolist()
        every = steps.sets_of(code)
        start = -1.0 if ask.start is None else ask.start * (1 + ROUNDING)
        self._first = int(np.searchsorted(steps.times[every], start, side="right"))
        self.grid = StepGrid(steps.times[every[self._first :]], ask.origin, ask.times, ask.area)
        self.sets: Ints = every[self._first :][: len(self.grid.edges) - 1]
        self._hazard = np.append(0.0, np.cumsum(steps.jumps[self.sets]))[self.grid.needed]
        self._mean = self._mean_and_slope(np.zeros(1, dtype=np.intp))[0]

    def _mean_and_slope(self, levels: Ints) -> tuple[Floats, Floats]:
        if not self._parts:
            width = len(self._coefficients.point)
            return np.zeros(width), np.zeros((len(levels), width))
        return self._steps.mean_and_slope(self._parts[0], self._first + np.append(levels, 0))

    def scores(self, rows: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return people's log hazard ratios against the stratum's mean, and their gaps from it."""
        gap = rows - self._mean
        gap[np.abs(gap) <= 1e-14 * np.abs(self._mean)] = 0.0
        return self._coefficients.values(gap) + offset, gap

    def _levels(self, scores: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield runs of levels by scores: the quantity, and its derivative by the baseline."""
        ratio, size = np.exp(scores), max(1, ENTRIES // max(len(scores), len(self._mean)))
        for first in range(0, len(self._hazard), size):
            hazard = self._hazard[first : first + size, None]
            ratios = np.where(hazard > 0, ratio, 0.0)  # an infinite ratio times no jump is 0
            value, slope = self._ask.transformed(hazard * ratios)
            yield slice(first, first + size), value, slope * ratios

    def _add(self, scores: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """Sum over scores whose ``totals`` are of weights, and then of weights times gaps."""
        value, response = np.empty((2, len(self._hazard)))
        jacobian = np.zeros((len(self._ask.times), len(self._mean)))
        for some, values, responses in self._levels(scores):
            sums = responses @ totals
            value[some], response[some] = values @ totals[:, 0], sums[:, 0]
            slopes = sums[:, 1:] * self._hazard[some, None]
            slopes -= sums[:, :1] * self._mean_and_slope(self.grid.needed[some])[1]
            jacobian += self.grid.read(slopes, some.start)
        return self.grid.read(np.maximum(value, 0.0)), jacobian, response

    def sum(self, blocks: Blocks) -> StratumSum:
        """Add up people. Many of them at many levels are replaced by a few nodes."""
        sums = []
        nodes: list[tuple[Floats, Floats]] = []
        for rows, offset, weight in blocks:
            scores, gap = self.scores(rows, offset)
            totals = np.column_stack([weight, gap * weight[:, None]])
            if len(self._hazard) > 40 and (len(scores) > 300 or nodes):
                points, spread = interpolation(scores)
                nodes = [gathered([*nodes, (points, spread.T @ totals)])]
            else:
                sums.append(self._add(scores, totals))
        sums += [self._add(*found) for found in nodes]
        value, jacobian, response = (np.sum(part, axis=0) for part in zip(*sums, strict=True))
        return StratumSum(value, jacobian, lambda some: self.terms(response, some), response)

    def terms(self, response: Floats, some: slice) -> Floats:
        """Return the derivatives by the log of each jump, with the sets on the first axis."""
        return (self.grid.shares(response, some).T * self._steps.jumps[self.sets]).T

    def each(self, scores: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return times by scores of the readings, their derivatives by the score, their Jacobian
        at a fixed score, and levels by scores of the responses.
        """
        value, own = np.zeros((2, len(self._ask.times), len(scores)))
        drift = np.zeros((*value.shape, len(self._mean)))
        response = np.empty((len(self._hazard), len(scores)))
        for some, values, responses in self._levels(scores):
            response[some] = responses
            value += self.grid.read(values, some.start)
            own += self.grid.read(responses * self._hazard[some, None], some.start)
            for column, slope in enumerate(self._mean_and_slope(self.grid.needed[some])[1].T):
                drift[..., column] -= self.grid.read(responses * slope[:, None], some.start)
        return value, own, drift, response


class Varying:
    """A stratum in which a person's hazard ratio differs between the sets."""

    def __init__(self, steps: Steps, coefficients: Coefficients, code: int, ask: Request) -> None:
        self._steps, self._coefficients, self._code, self._ask = steps, coefficients, code, ask
        self.sets = steps.passed(code, ask.times, ask.start)
        events, self._level = np.unique(steps.times[self.sets], return_inverse=True)
        self.grid = StepGrid(events, ask.origin, ask.times, ask.area)

    def sum(self, blocks: Blocks) -> StratumSum:
        """Add up people, each through every set."""
        grid, steps, sets, size = self.grid, self._steps, self.sets, len(self._ask.times)
        value, terms = np.zeros(size), np.zeros((len(sets), size))
        jacobian = np.zeros((size, len(self._coefficients.point)))
        reached = self._level[:, None] < grid.passed
        counts = np.searchsorted(self._level, grid.needed)
        mean, slopes = steps.at_sets(sets)
        for rows, offset, weight in blocks:
            if rows.ndim == 2:
                rows, offset = rows[:, None], offset[:, None]
            gap = rows - mean
            gap[np.abs(gap) <= 1e-14 * np.abs(mean)] = 0.0
            flat = gap.reshape(len(rows) * len(sets), gap.shape[2])
            ratio = np.exp(self._coefficients.values(flat).reshape(gap.shape[:2]) + offset)
            jumps = ratio * steps.jumps[sets]
            hazard = np.insert(jumps, 0, 0.0, axis=1).cumsum(axis=1)[:, counts]
            values, responses = self._ask.transformed(hazard.T)
            value += grid.read(values @ weight)
            # A jump moves a reading by the response at that time, or by its area since the jump.
            responses *= weight
            ends, moved = grid.read(responses), gap * jumps[..., None]
            spent = np.zeros(jumps.T.shape)
            if grid.area:
                spent = grid.before(responses)[self._level + 1]
            terms += (ends @ jumps).T - np.einsum("si,is->s", spent, jumps)[:, None]
            early = np.einsum("si,isp->sp", spent, moved)
            passed = np.searchsorted(self._level, grid.passed)
            jacobian -= np.insert(early, 0, 0.0, axis=0).cumsum(axis=0)[passed]
            moved = np.insert(moved, 0, 0.0, axis=1).cumsum(axis=1)[:, passed]
            jacobian += np.einsum("ti,itp->tp", ends, moved)
        terms = np.where(reached, terms, 0.0)
        jacobian -= terms.T @ (slopes / steps.jumps[sets, None])
        return StratumSum(value, jacobian, lambda some: terms[:, some])
