"""A likelihood on the follow-up of people, built from hazard models and linear predictors."""

import copy
from functools import partial
from typing import ClassVar, NamedTuple, Self

from survglm._base import Floats, over_blocks
from survglm._fitting import (
    Batches,
    Coefficients,
    Feature,
    Parameter,
    Run,
    Search,
    Solution,
    SummedLikelihood,
    Units,
)
from survglm._followup import meaning_cautions
from survglm._formula import Formula
from survglm._hazards import Cohort, HazardCurves, HazardModel, LinearPart, Predictor
from survglm._inference import Held
from survglm.errors import ArgumentError

_BATCH = 1 << 14
"""The number of people whose vectors stay within the processor's cache."""


class Placed(NamedTuple):
    """A hazard model, the place of its parameters, and the prefix of their names."""

    columns: slice
    hazard: HazardModel
    prefix: str


class HazardLikelihood(SummedLikelihood):
    """A subclass lays out its parameters, and defines `contributions` and `starts`.

    With `add_hazard` it takes any baseline, and with `add_formula` it writes out its own.
    """

    divisible: ClassVar[bool] = False
    """Whether the subclass completes `on`, so that it can be evaluated in batches."""

    def __init__(self, cohort: Cohort, units: Units | None = None) -> None:
        """The independent ``units`` are people, unless they are given."""
        units = units or Units("people", len(cohort.people), None, cohort.weights)
        super().__init__(units._replace(of_row=cohort.people.of_row), cohort.follow.account)
        self.cohort = cohort
        follow = cohort.follow
        if follow.options.weights is not None and follow.weights is not None:
            people = len(follow.weights) if follow.repeats is None else follow.repeats.sum()
            self.mean_weight = float(follow.weights.sum() / people)
        self.remarks += follow.proband_notes
        self.hazards: list[Placed] = []
        self.formulas: list[LinearPart] = []

    def add_formula(
        self,
        formula: Formula,
        scale: str = "log hazard",
        prefix: str = "",
        subject: str = "A covariate",
    ) -> LinearPart:
        """Append the coefficients of a linear predictor that has one value for each person.

        For a log hazard, a group without events is found here, and its predictor is -infinity.
        """
        cohort, people = self.cohort, self.cohort.people
        by_person = partial(cohort.by_person, subject=subject)
        part = LinearPart(
            formula, cohort.sample, cohort.weights, scale, prefix, by_person, cohort.probands
        )
        if scale == "log hazard":
            ended = people.total(cohort.follow.episodes.status) > 0
            part.spare(ended, cohort.sample.labels[people.first])
        part.columns = self.add_linear(part.parameters, part.metric(), part.structure, part.held)
        self.formulas.append(part)
        self.warnings += part.notes
        self.remarks += [*part.remarks, *meaning_cautions(formula, part.design, cohort.sample)]
        return part

    def add_hazard(self, hazard: HazardModel, prefix: str = "") -> slice:
        """Append a hazard model's parameters, and return their place."""
        renamed = [p._replace(name=prefix + p.name) for p in hazard.parameters]
        columns = self.add_linear(renamed, hazard.metric(), hazard.structure, hazard.held)
        if hazard.shape is not None:
            shape, first = copy.copy(hazard.shape), columns.start + hazard.shape.columns.start
            shape.columns, self.parts[first] = slice(first, columns.stop), shape.structure
            self.held += (first + shape.held).tolist()
            self.formulas.append(shape)
        self.hazards.append(Placed(columns, hazard, prefix))
        self.warnings += [f"{prefix} {note}".strip() for note in hazard.notes]
        self.remarks += [note for note in hazard.remarks if note not in self.remarks]
        return columns

    def on(self, run: Run) -> Self:
        """Return a view of a run of units, for `contributions`."""
        part = copy.copy(self)
        part.units = run.units
        return part

    def divided(self) -> list[Self]:
        """Return views that hold each unit once, or else the whole."""
        people = self.cohort.people
        if not self.divisible or len(people) <= _BATCH or people.of_row is not None:
            return [self]
        return over_blocks(self.on, self.units.runs(_BATCH))

    def batches(self) -> Batches:
        return [(part.units, part.contributions) for part in self.divided()]

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        return {
            p._replace(name=prefix + p.name, exp_of=p.exp_of and prefix + p.exp_of): value
            for columns, hazard, prefix in self.hazards
            for p, value in hazard.derived(theta[columns]).items()
        }

    def round_off(self, search: Search) -> None:
        for columns, hazard, prefix in self.hazards:
            for name in hazard.integers:
                index = self.names.index(prefix + name, columns.start)
                if search.free[index]:
                    search.make_whole(index)
                elif search.fixed.get(index, 1) % 1:
                    raise ArgumentError(
                        f"With the {hazard.label} baseline {name!r} must be a whole number."
                    )

    def _solution(self, search: Search, advice: str | None) -> Solution:
        for columns, hazard, _ in self.hazards:
            search.warnings += hazard.cautions(search.optimum.point[columns])
        return super()._solution(search, advice)

    def features(self) -> dict[str, Feature]:
        """Return the parts that a smaller model may switch off, under keys that models share."""
        return {
            f"baseline {prefix}{key}": feature._replace(names=[prefix + n for n in feature.names])
            for _, hazard, prefix in self.hazards
            for key, feature in hazard.features().items()
        }

    def choices(self) -> dict[str, str]:
        """Return the modelling choices that the summary states."""
        if not self.hazards:
            return {}
        hazard = self.hazards[0].hazard
        return {"Baseline": hazard.label} | (
            {"Shape": hazard.shape.formula} if hazard.shape else {}
        )

    def predictors(self, coefficients: Coefficients) -> list[Predictor]:
        """Return the fitted linear predictors, those of the hazards first."""
        causes = self.cohort.follow.causes or [None]
        hazards = [
            hazard.predictor(coefficients, columns.start, prefix, cause)
            for (columns, hazard, prefix), cause in zip(self.hazards, causes, strict=False)
        ]
        return [*hazards, *(part.predictor(coefficients) for part in self.formulas)]

    def hazard_curves(self) -> list[HazardCurves]:
        """Return what gives each hazard for new people, and holds no row."""
        return [hazard.curves(columns) for columns, hazard, _ in self.hazards]

    def contains(self, other: "HazardLikelihood", held: Held, held_there: Held) -> bool:
        """Say whether another model may be a special case of this, in all but its hazards."""
        return type(other) is type(self)
