"""From a model's formulas and a data frame to checked people and their hazards."""

import copy
from collections.abc import Mapping
from dataclasses import replace

from survglm._base import Array, Floats, Mask, amount, bad_rows, listed, warn
from survglm._followup import Episodes, FollowUp, FollowUpOptions, meaning_cautions
from survglm._formula import Formula, Parser, Surv, as_frame, get_column
from survglm._hazards.brackets import narrow_rows
from survglm._hazards.built_in import BUILT_IN, read_baseline
from survglm._hazards.hazard_model import HazardModel, People
from survglm._hazards.parametric import ParametricHazard
from survglm._hazards.piecewise import PiecewiseHazard
from survglm._poisson import read_people
from survglm._tables import Background, Population, background_columns, read_background
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError

ONLY_RELATIVES = (
    "The probands' own data are conditioned on, so only their relatives' events and follow-up "
    "make a coefficient estimable. In a proband's hazard, an aliased one counts as 0."
)


class Cohort:
    """The rows that are complete in every formula and column of a model.

    Attributes
    ----------
    baseline : None for the piecewise one.
    further : the model's other formulas, which have no response, by their argument's name.
    background : the population's hazard, if the model is of the excess over it.
    """

    _cautions: list[str] | None = None

    looks_split = False
    """Whether, without an id, the rows look like episodes of the same people."""

    def __init__(
        self,
        formula: str,
        data: object,
        options: FollowUpOptions | None = None,
        engine: str = "formulaic",
        baseline: object = "exponential",
        further: Mapping[str, str] | None = None,
        columns: Mapping[str, str | None] | None = None,
        background: Population | str | None = None,
    ) -> None:
        """``columns`` gives, by role, the further columns that the model reads.

        A model that writes out its own hazard leaves ``baseline`` alone.
        """
        options, further, columns = options or FollowUpOptions(), further or {}, columns or {}
        frame = as_frame(data)
        self.baseline = read_baseline(baseline)
        parser = Parser(frame.columns, engine, options.added_columns)
        self.formula = parsed = parser.formula(formula, model=True)
        if not isinstance(parsed.response, Surv):
            raise FormulaError(
                "This model needs people, so its formula starts 'Surv(time, event) ~', "
                f"not {formula!r}."
            )
        self.further = {name: _one_sided(parser, name, text) for name, text in further.items()}
        timed = set(options.added_columns).difference(frame.columns)
        if self.baseline is not None:
            self._refuse_intervals(options, timed)
            options = replace(options, keep_instants=self.baseline._whole_line)
        needed = [name for other in self.further.values() for name in other.variables]
        odds = self.further.get("susceptible")
        if misplaced := timed.intersection(odds.variables if odds else ()):
            raise FormulaError(f"{listed(misplaced)} belongs in the main formula.")
        if "cause" in timed and "cause" in [*parsed.variables, *needed]:
            raise FormulaError("Each cause has its own coefficients already; leave 'cause' out.")
        needed = [n for other in self.further.values() for n in other.required if n not in timed]
        for role, name in columns.items():
            if name is not None:
                get_column(frame, name, f"{role} column")
                needed.append(name)
        needed += background_columns(background, frame)
        if self.baseline is None:
            self.follow = read_people(parsed, parsed.response, frame, options, parser, needed)
        else:
            needed = [*parsed.required, *needed]
            self.follow = FollowUp(parsed.response, frame, needed, options, parser)
        if self.follow.dates:
            raise DataError(
                "This model needs a time 0 that means the same for everyone, such as birth. "
                "Subtract it from the dates, as in Surv(entry - birth, exit - birth, event)."
            )
        self.sample, self.people = self.follow.sample, People(self.follow)
        self.background: Background | None = None
        if background is not None:
            self.background = read_background(background, self.follow)
        if options.id is None:
            self._warn_of_episodes()

    def _warn_of_episodes(self) -> None:
        """Notice late entries that nearly all go on from the row above, as split follow-up does."""
        rows = self.follow.episodes
        late = rows.entry[1:] > rows.entry.min()
        continuing = late & (rows.entry[1:] == rows.exit[:-1]) & (rows.status[:-1] == 0)
        if continuing.sum() >= max(5, min(0.5 * late.sum(), 0.25 * len(rows))):
            self.looks_split = True
            warn(
                f"{amount(continuing.sum())} rows begin where the row above ends. They count as "
                "people who enter late; if they are episodes of one person, pass id=.",
                DataWarning,
            )

    def _refuse_intervals(self, options: FollowUpOptions, timed: set[str]) -> None:
        given = [name for name in ("cuts", "scales") if getattr(options, name) is not None]
        used = [
            n for f in (self.formula, *self.further.values()) for n in f.variables if n in timed
        ]
        if given or used:
            raise ArgumentError(
                f"{listed([*given, *dict.fromkeys(used)])} can be used only with "
                'baseline="piecewise". '
                "With a parametric baseline the formula lists only covariates."
            )

    def require_hazards(self) -> None:
        """Refuse a baseline whose covariates do not multiply the hazard, as a frailty does."""
        if self.baseline is not None and self.baseline.covariates != "hazard":
            suited = [name for name, found in BUILT_IN.items() if found.covariates == "hazard"]
            raise ArgumentError(
                f"A frailty multiplies the hazard, and the {self.baseline._label} baseline takes "
                f"effects on its location instead. Use one of {listed([*suited, 'piecewise'])}."
            )

    def hazard(
        self,
        episodes: Episodes | None = None,
        formula: Formula | None = None,
        proper: bool = False,
    ) -> HazardModel:
        """Put the baseline on the follow-up, or on other ``episodes`` of the same rows.

        ``proper`` gives everyone the event in time. With intervals, wrap the result in `Brackets`.
        """
        follow, formula = self.follow, formula or self.formula
        if episodes is not None:
            follow = copy.copy(follow)
            follow.episodes, follow.causes = episodes, None
        timed = follow.episodes.status > 0  # the events at which the hazard itself is needed
        timed[follow.untimed] = False
        if follow.probands is not None:  # theirs cancels from a conditional likelihood
            timed[follow.probands] = False
        timed[narrow_rows(follow)] = True
        hazard: HazardModel
        if self.baseline is not None:
            shape = self.further.get("shape")
            hazard = ParametricHazard(
                formula, follow, self.people, self.baseline, timed, proper, shape
            )
            dimensions = None
        else:
            follow.account.require_events()
            hazard = PiecewiseHazard(formula, follow, self.people, timed)
            dimensions = hazard.dimensions
        if follow.probands is not None and len(hazard.held):
            hazard.notes = [*hazard.notes, ONLY_RELATIVES]
        if self._cautions is None:  # once, though each cause has a hazard
            every = {k: e for f in self.further.values() for k, e in f.expressions.items()}
            whole = replace(formula, expressions={**formula.expressions, **every})
            self._cautions = meaning_cautions(whole, hazard.design, self.sample, dimensions)
        hazard.remarks = [*hazard.remarks, *self._cautions]
        return hazard

    def by_person(self, values: Array, subject: str) -> Array:
        """Take one value per person from values by row, which must agree."""
        people = self.people
        if people.of_row is None:
            return values
        differs = values != values[people.first][people.of_row]
        if differs.any():
            shown = bad_rows(differs.reshape(len(values), -1).any(axis=1), self.sample.labels)
            raise DataError(f"{subject} must be the same in all episodes of a person: {shown}.")
        return values[people.first]

    @property
    def weights(self) -> Floats | None:
        """Each person's frequency weight."""
        weights = self.follow.weights
        return None if weights is None else self.by_person(weights, "The frequency weight")

    @property
    def probands(self) -> Mask | None:
        """Whether each person is a proband, if families are conditioned on theirs."""
        marked = self.follow.probands
        return None if marked is None else marked[self.people.first]

    def require_single_events(self, subject: str = "This model") -> None:
        """Refuse follow-up that goes on after an event."""
        early = self.follow.episodes.status > 0
        early[self.people.last] = False
        if early.any():
            raise DataError(
                f"{subject} is for a first event, but follow-up goes on after the event in "
                f"{bad_rows(early, self.sample.labels)}. Remove the later episodes."
            )


def _one_sided(parser: Parser, argument: str, text: object) -> Formula:
    if not isinstance(text, str):
        raise ArgumentError(f"{argument} must be a formula such as '~ sex', not {text!r}.")
    parsed = parser.formula(text if "~" in text else f"~ {text}")
    if parsed.response is not None:
        raise FormulaError(f"{argument} has no response: write '~ sex', not {text!r}.")
    return parsed
