"""Add up a model's contributions and their derivatives, in all or by independent unit."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Array, Floats, Ints, over_blocks
from survglm._fitting.space import Space
from survglm._followup import Clusters
from survglm.errors import DataError


class Units(NamedTuple):
    """The independent people, pairs or families. ``of_person`` is None if they are people."""

    noun: str
    size: int
    of_person: Ints | None
    weights: Floats | None
    of_row: Ints | None = None
    """Each row's person, if people have several."""

    def clustered(self, clusters: Clusters) -> Ints:
        """Return each unit's cluster, from each row's."""
        unit = self.spread(np.arange(self.size))
        unit = unit if self.of_row is None else unit[self.of_row]
        codes = np.zeros(self.size, dtype=np.intp)
        codes[unit] = clusters.codes
        if (codes[unit] != clusters.codes).any():
            raise DataError(
                f"The groups column {clusters.name!r} divides some {self.noun}. "
                "Each must lie in one group."
            )
        return codes

    def total(self, by_person: Floats) -> Floats:
        """Add up over each unit's people."""
        return summed(by_person, self.of_person, self.size)

    def spread(self, by_unit: Array) -> Array:
        """Repeat over each unit's people."""
        return by_unit if self.of_person is None else by_unit[self.of_person]

    def runs(self, most: int) -> list["Run"]:
        """Part the units, in order, into even runs of up to about ``most`` people."""
        of_person = np.arange(self.size) if self.of_person is None else self.of_person
        before = np.append(0, np.cumsum(np.bincount(of_person, minlength=self.size)))
        shares = np.linspace(0, len(of_person), -(-len(of_person) // most) + 1)[1:-1]
        edges = np.unique([0, *np.searchsorted(before, shares), self.size]).tolist()
        order = None
        if (of_person[1:] < of_person[:-1]).any():
            number = np.arange(len(edges) - 1, dtype=np.min_scalar_type(len(edges)))
            order = np.argsort(np.repeat(number, np.diff(edges))[of_person], kind="stable")
        runs = []
        for first, last in pairwise(edges):
            span, places = slice(first, last), slice(before[first], before[last])
            people = places if order is None else order[places]
            own = None if self.of_person is None else of_person[people] - first
            weights = None if self.weights is None else self.weights[span]
            runs.append(Run(Units(self.noun, last - first, own, weights), span, people))
        return runs


class Run(NamedTuple):
    """Some consecutive ``units``, their ``span`` among all, and their ``people`` in order."""

    units: Units
    span: slice
    people: Ints | slice


def summed(values: Floats, groups: Ints | None, size: int) -> Floats:
    """Add up a vector, or the rows of a matrix, within groups."""
    if groups is None:
        return values
    if values.ndim == 1:
        return np.bincount(groups, values, size)
    if values.flags.c_contiguous and values.size > 10_000:  # by rows, which is how they are stored
        steps = np.arange(len(groups) + 1)
        return sparse.csc_array((np.ones(len(groups)), groups, steps), (size, len(groups))) @ values
    return np.array([np.bincount(groups, column, size) for column in values.T]).T


class Score:
    """Collects the derivatives that a model works out: weighted and summed, or by unit."""

    def __init__(self, size: int, units: Units, by_unit: bool) -> None:
        self.units, self.by_unit = units, by_unit
        self._weights = None if by_unit else units.weights
        self.value = np.zeros((units.size, size), order="F") if by_unit else np.zeros(size)

    def weighted(self, by_person: Floats) -> Floats:
        """Multiply by the frequency weights, unless the scores are wanted by unit."""
        return by_person if self._weights is None else by_person * self.units.spread(self._weights)

    def add(self, index: int, by_unit: Floats) -> None:
        """Add each unit's derivative by one parameter."""
        if self.by_unit:
            self.value[:, index] += by_unit
        else:
            self.value[index] += by_unit.sum() if self._weights is None else self._weights @ by_unit

    def add_linear(self, columns: slice, matrix: Floats, by_person: Floats) -> None:
        """Add each person's derivative by a linear predictor."""
        if self.by_unit:
            self.value[:, columns] += self.units.total(matrix * by_person[:, None])
        else:
            self.value[columns] += self.weighted(by_person) @ matrix


Contributions = Callable[[Floats, Score], Floats]
Batches = Sequence[tuple[Units, Contributions]]
"""Runs of units, each with the function that evaluates it."""


class UnitSums:
    """A weighted log-likelihood. It remembers its last few points, to which searches return."""

    def __init__(self, batches: Batches, units: Units, space: Space) -> None:
        self.batches, self.units, self.space = batches, units, space
        self._recent: dict[bytes, tuple[float, Floats]] = {}
        self._outer = b"", np.zeros(0)

    @property
    def is_large(self) -> bool:
        """Whether there are so many units that the likelihood is costly, and nearly quadratic."""
        weights = self.units.weights
        return self.units.size >= 2000 or (weights is not None and bool(weights.sum() >= 2000))

    def by_unit(self, theta: Floats, scores: bool = True) -> tuple[Floats, Floats]:
        """Return each unit's log-likelihood, and its scores (or else their weighted sum)."""

        def evaluate(batch: tuple[Units, Contributions]) -> tuple[Floats, Floats]:
            units, contributions = batch
            score = Score(len(theta), units, scores)
            return contributions(theta, score), score.value

        with np.errstate(all="ignore"):
            logs, slopes = zip(*over_blocks(evaluate, self.batches), strict=True)
            return np.concatenate(logs), np.vstack(slopes) if scores else np.sum(slopes, axis=0)

    def value(self, theta: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and the score; minus infinity where they do not exist."""
        if theta.tobytes() not in self._recent:
            self._add_up(theta, False)
        return self._recent[theta.tobytes()]

    def outer(self, theta: Floats) -> Floats:
        """Return the summed outer products of the units' scores. `value` is then known too."""
        if self._outer[0] != theta.tobytes():
            products = self._add_up(theta, True)
            usable = np.abs(products).max() < 1e200
            self._outer = theta.tobytes(), products if usable else np.zeros_like(products)
        return self._outer[1]

    def _add_up(self, theta: Floats, outer: bool) -> Floats:
        """Remember the value at a point, and return the outer products if they are wanted."""

        def add_up(batch: tuple[Units, Contributions]) -> tuple[float, Floats, Floats | float]:
            units, contributions = batch
            score, weights = Score(len(theta), units, outer), units.weights
            logs, slopes = contributions(theta, score), score.value
            llf = float(logs.sum() if weights is None else weights @ logs)
            if not outer:
                return llf, slopes, 0.0
            weighted = slopes if weights is None else slopes * weights[:, None]
            return llf, weighted.sum(axis=0), slopes.T @ weighted

        llf, score, products = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        with np.errstate(all="ignore"):
            for part in over_blocks(add_up, self.batches):
                llf, score, products = llf + part[0], score + part[1], products + part[2]
        if theta.tobytes() not in self._recent:
            if len(self._recent) >= 8:
                del self._recent[next(iter(self._recent))]
            valid = np.isfinite(llf) and np.abs(score).max() < 1e100
            self._recent[theta.tobytes()] = (
                (llf, score) if valid else (-np.inf, np.zeros(len(theta)))
            )
        return products
