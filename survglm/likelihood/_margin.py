"""Each person's cumulative hazard and log hazard, whatever the baseline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints, Mask
from survglm.baselines._protocol import Baseline
from survglm.formula._design import Design
from survglm.inference._coefficients import Coefficients
from survglm.inference._predictor import Predictor
from survglm.inference._removal import keeping
from survglm.likelihood._space import Parameter
from survglm.timeline._followup import FollowUp


class People:
    """Which rows are episodes of one person. Without an id, each row is a person.

    Attributes
    ----------
    of_row : each row's person, or None if rows are people.
    first, last : each person's earliest and latest row.
    """

    def __init__(self, follow: FollowUp) -> None:
        episodes, name = follow.episodes, follow.options.id
        self.of_row: Ints | None = None
        self.first = self.last = np.arange(len(episodes))
        if name is not None:
            person, ids = follow.sample.groups(name, "id column")
            if len(ids) < len(person):
                order = np.lexsort((episodes.exit, episodes.entry, person))
                ends = np.cumsum(np.bincount(person))
                self.of_row, self.last = person, order[ends - 1]
                self.first = order[np.append(0, ends[:-1])]
        self.is_first: Mask = np.zeros(len(episodes), dtype=bool)
        self.is_first[self.first] = True

    def __len__(self) -> int:
        return len(self.first)

    def total(self, by_row: Floats) -> Floats:
        """Add up over each person's rows."""
        return by_row if self.of_row is None else np.bincount(self.of_row, by_row, len(self))

    def spread(self, by_person: Floats) -> Floats:
        """Repeat over each person's rows."""
        return by_person if self.of_row is None else by_person[self.of_row]


class Pull(NamedTuple):
    """Derivatives of a log-likelihood by the three fields of ``Hazards``, by person or row."""

    total: Floats
    before: Floats | None
    log_hazard: Floats


class Hazards(NamedTuple):
    """A margin at some parameters, by person.

    Attributes
    ----------
    total : the cumulative hazard from time 0 to the last exit, less any gaps in follow-up.
    before : the part of it before the first entry; None if no one enters late.
    log_hazard : summed over the person's events.
    back : applies the chain rule to a ``Pull`` by row. It gives the gradient or, if asked,
        rows by parameters of scores.
    """

    total: Floats
    before: Floats | None
    log_hazard: Floats
    back: Callable[[Pull, bool], Floats]


class Curves(NamedTuple):
    """People by times of a cumulative hazard or a hazard, with the gradient as a third axis."""

    value: Floats
    gradient: Floats

    def moved(self, step: Floats) -> Floats:
        """Return the values after a small step, to first order in their logarithm."""
        regular = np.isfinite(self.value) & (self.value > 0)
        change = np.divide(self.gradient @ step, self.value, out=0 * regular * 1.0, where=regular)
        return self.value * np.exp(np.clip(change, -50, 50))


def mean_products(matrix: Floats, weights: Floats | None) -> Floats:
    """Return the mean cross-products of the columns, with frequency weights."""
    if weights is None:
        return matrix.T @ matrix / len(matrix)
    return (matrix.T * weights) @ matrix / weights.sum()


class Margin(ABC):
    """A baseline with covariates, on the rows of some follow-up.

    Attributes
    ----------
    parameters : the design's columns, then the baseline's own.
    structure : what is known, before fitting, of aliased and infinite coefficients, and the
        conditioning. Parameters come and go in the user's terms, and are used in the solver's.
    held : the parameters that are left out of the search for that reason.
    notes, remarks : what a fit must warn of, and what has been warned of already.
    """

    label: str
    proportional: bool
    design: Design
    parameters: list[Parameter]
    structure: Coefficients
    held: Ints
    notes: list[str]
    remarks: list[str]
    baseline: Baseline | None = None

    def __init__(self, follow: FollowUp, people: People) -> None:
        self.follow, self.people = follow, people

    @abstractmethod
    def _by_row(self, theta: Floats) -> Hazards:
        """Evaluate for each row. A first row's total runs from time 0."""

    def evaluate(self, theta: Floats) -> Hazards:
        """Evaluate for each person."""
        rows, total = self._by_row(theta), self.people.total
        before = None if rows.before is None else total(rows.before)
        return Hazards(total(rows.total), before, total(rows.log_hazard), rows.back)

    @abstractmethod
    def starts(self, spread: float = 1.0) -> Floats:
        """Guess from the data. A ``spread`` above 1 supposes later and more varied onsets."""

    @abstractmethod
    def metric(self) -> Floats:
        """Return this margin's block of the metric, in the solver's terms of ``structure``."""

    @abstractmethod
    def predictor(self, coefficients: Coefficients) -> Predictor:
        """Return the linear predictor for the design's coefficients."""

    @abstractmethod
    def curves(
        self,
        theta: Floats,
        coefficients: Coefficients,
        people: pd.DataFrame,
        offsets: Sequence[str],
        times: Floats,
        cumulative: bool,
    ) -> Curves:
        """Evaluate the cumulative hazard or the hazard for new people."""

    def without_data(self) -> "Margin":
        """Return a copy that can give `curves`, and holds no row."""
        return keeping(
            self,
            (
                "label",
                "proportional",
                "baseline",
                "design",
                "parameters",
                "structure",
                "_time",
                "_centre",
            ),
        )

    def further_columns(self, available: Sequence[str]) -> list[str]:
        """Return the columns, beyond covariates, that a prediction needs."""
        return []

    def derived(self, theta: Floats) -> dict[str, float]:
        """Return positive quantities to report beside the parameters."""
        return {}

    @abstractmethod
    def probe(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the model matrix and the offset of some rows, at their exits."""

    def rescaled(self, theta: Floats, factor: float) -> Floats:
        """Multiply the hazard by ``factor``, if the model has a parameter for that."""
        shift = np.zeros(len(theta))
        if self.proportional:
            shift[: len(self.design.names)] = self.design.constant * np.log(factor)
        return theta + shift
