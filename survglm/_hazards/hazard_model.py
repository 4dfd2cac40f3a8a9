"""Each person's cumulative hazard and log hazard, whatever the baseline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask
from survglm._fitting import Coefficients, Feature, Parameter, Score, summed
from survglm._followup import FollowUp
from survglm._formula import Design, Formula
from survglm._hazards.baseline import Baseline
from survglm._hazards.curves import HazardCurves
from survglm._hazards.linear_part import LinearPart
from survglm._hazards.predictor import Predictor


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


class HazardScore(NamedTuple):
    """Derivatives of a log-likelihood by the three fields of ``Hazards``, by person or row."""

    total: Floats
    before: Floats | None
    log_hazard: Floats


class Hazards(NamedTuple):
    """A hazard model at some parameters, by person.

    Attributes
    ----------
    total : the cumulative hazard from time 0 to the last exit, less any gaps in follow-up.
    before : the part of it before the first entry; None if no one enters late.
    log_hazard : summed over the person's events.
    back : applies the chain rule to a ``HazardScore`` by row. It gives the gradient or, if asked,
        rows by parameters of scores.
    """

    total: Floats
    before: Floats | None
    log_hazard: Floats
    back: Callable[[HazardScore, bool], Floats]


class HazardModel(ABC):
    """A baseline with covariates, on the rows of some follow-up.

    Attributes
    ----------
    parameters : the design's columns, then the baseline's own.
    structure : what is known, before fitting, of aliased and infinite coefficients, and the
        conditioning. Parameters come and go in the user's terms, and are used in the solver's.
    held : the parameters that are left out of the search for that reason.
    notes, remarks : what a fit must warn of, and what has been warned of already.
    shape : the covariates of the shape, whose coefficients are the last parameters.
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
    shape: LinearPart | None = None

    integers: Sequence[str] = ()
    dimensions: Mapping[str, pd.DataFrame] = {}

    def __init__(self, formula: Formula, follow: FollowUp, people: People) -> None:
        self.formula, self.follow, self.people = formula.text, follow, people

    @property
    def scale(self) -> str:
        """What the linear predictor is, in the summary's words."""
        return "log hazard" if self.proportional else "location of onset"

    @abstractmethod
    def _by_row(self, theta: Floats) -> Hazards:
        """Evaluate for each row. A first row's total runs from time 0."""

    @abstractmethod
    def on(self, rows: Ints | slice) -> Self:
        """Return a view of some rows in order, each of which is a person, for `evaluate`."""

    def evaluate(self, theta: Floats) -> Hazards:
        """Evaluate for each person."""
        rows, total = self._by_row(theta), self.people.total
        before = None if rows.before is None else total(rows.before)
        return Hazards(total(rows.total), before, total(rows.log_hazard), rows.back)

    def gathered(self, theta: Floats) -> Floats:
        """Return the hazard that each row gathers from its entry to its exit."""
        rows = self._by_row(theta)
        return rows.total if rows.before is None else rows.total - rows.before

    @abstractmethod
    def starts(self, spread: float = 1.0) -> Floats:
        """Guess from the data. A ``spread`` above 1 supposes later and more varied onsets."""

    @abstractmethod
    def metric(self) -> Floats:
        """Return this hazard's block of the metric, in the solver's terms of ``structure``."""

    def add_score(self, score: Score, columns: slice, hazards: Hazards, by: HazardScore) -> None:
        """Hand over each person's derivatives by the fields of ``hazards``, by the chain rule."""
        people = self.people
        total, log_hazard = (people.spread(score.weighted(v)) for v in (by.total, by.log_hazard))
        before = None if by.before is None else people.spread(score.weighted(by.before))
        part = hazards.back(HazardScore(total, before, log_hazard), score.by_unit)
        if score.by_unit:
            part = score.units.total(summed(part, people.of_row, len(people)))
        score.value[..., columns] += part

    def predictor(self, every: Coefficients, first: int, prefix: str, cause: Hashable) -> Predictor:
        """Return the fitted linear predictor, from all of a model's coefficients."""
        own = every.block(slice(first, first + len(self.design.names)))
        return Predictor(
            self.design, own, self.dimensions, self.formula, self.scale, first, prefix, cause
        )

    def curves(self, columns: slice) -> HazardCurves:
        """Return what gives this hazard for new people, and holds no row."""
        return HazardCurves(columns)

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        """Return positive quantities to report beside the parameters."""
        return {}

    def features(self) -> dict[str, Feature]:
        """Return the parts of the baseline that a simpler one switches off."""
        return {}

    def contains(self, label: str) -> bool:
        """Say whether another baseline may be a special case of this one."""
        return label in (self.label, "exponential")

    def nests(self, other: "HazardModel") -> bool:
        """Say whether another hazard, its terms aside, may be a special case of this one."""
        return self.contains(other.label)

    def cautions(self, theta: Floats) -> list[str]:
        """Return what is wrong with the hazard at a maximum."""
        return []

    def rescaled(self, theta: Floats, factor: float) -> Floats:
        """Multiply the hazard by ``factor``, if the model has a parameter for that."""
        shift = np.zeros(len(theta))
        if self.proportional:
            shift[: len(self.design.names)] = self.design.constant * np.log(factor)
        return theta + shift


def matched_start(hazard: HazardModel, spread: float, share: float = 1.0) -> Floats:
    """Take the shape of the observed onsets, and the level that expects the observed events."""
    follow, theta = hazard.follow, hazard.starts(spread)
    counted = 1.0 if follow.probands is None else 1.0 * ~follow.probands
    events = follow.total(counted * (follow.episodes.status > 0))
    weights = None if follow.weights is None else follow.weights[hazard.people.first]
    # One round is exact if exp(intercept) multiplies the hazard.
    for _ in range(4 if hazard.baseline and hazard.baseline._needs_centring else 1):
        with np.errstate(all="ignore"):
            hazards = hazard.evaluate(theta)
        gained = hazards.total - (0.0 if hazards.before is None else hazards.before)
        if follow.probands is not None:
            gained = np.where(follow.probands[hazard.people.first], 0.0, gained)
        expected = share * (gained.sum() if weights is None else weights @ gained)
        if events and 0 < expected < np.inf:
            theta = hazard.rescaled(theta, float(events / expected))
    return theta
