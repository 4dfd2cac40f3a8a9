"""The likelihood of the shared frailty model."""

from typing import Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, amount, bad_rows, listed, spelt
from survglm._fitting import Feature, Parameter, Run, Score, Search, Units, share
from survglm._hazards import Bracketed, Brackets, Cohort, HazardScore, matched_start
from survglm._inference import Held
from survglm._models.frailty.distributions import FRAILTIES, WithDensity
from survglm._models.frailty.intervals import MOST_MEMBERS, Intervals
from survglm._models.parametric import HazardLikelihood, ParametricLikelihood
from survglm.errors import DataError

LEAST_GAIN = 1e-30
"""A proband's interval may lie where the fitted hazard is 0. The ratio has a limit there."""


class FrailtyLikelihood(HazardLikelihood):
    """A likelihood whose independent units are families or pairs.

    Attributes
    ----------
    groups : the column that identifies them.
    shared_gamma : whether it is the shared gamma model, which families and pairs both have.
    """

    divisible = True
    groups: str
    shared_gamma: bool

    def same_groups(self, other: "FrailtyLikelihood") -> bool:
        """Say whether another model is of the same families or pairs."""
        return self.groups == other.groups and self.units.size == other.units.size


class SharedLikelihood(FrailtyLikelihood):
    """A family with D events contributes their hazards times E[Z^D exp(-Z H)], H being its total.

    That is divided by the chance of what had to be so for the family to be in the data: the
    probands' outcomes, and everyone else's being event-free at entry.

    Attributes
    ----------
    distribution, frailty : the name of the frailty's law, and that law.
    onset, index : the places of the hazard's parameters, and of the frailty's.
    families, events : each family's label, and its number of events.
    repeats : how many members of the family each person stands for.
    """

    def __init__(self, cohort: Cohort, groups: str, frailty: str) -> None:
        cohort.require_hazards()
        self.distribution = spelt("frailty", frailty, FRAILTIES)
        self.frailty, self.groups = FRAILTIES[self.distribution], groups
        self.shared_gamma = self.distribution == "gamma"
        codes, self.families = cohort.sample.groups(groups, "groups column")
        family = cohort.by_person(codes, f"The groups column {groups!r}")
        super().__init__(cohort, Units("families", len(self.families), family, None))
        self.repeats = self._read_repeats()
        events = self._repeated(cohort.people.total(1.0 * (cohort.follow.episodes.status > 0)))
        self.events = self._counted(events)
        self.hazard = cohort.hazard()
        self.onset = self.add_hazard(self.hazard)
        self.index = self.add([self.frailty.parameter]).start
        self.brackets = Brackets(self.hazard)
        some = self.brackets.people
        events[some] = 0.0
        self._exact = self._counted(events)
        self._probands = probands = cohort.probands
        if probands is not None:
            self._given_exact = self._counted(events * probands)
        self._arrange_intervals()
        self._check_families()
        if len(some):
            self._check_intervals()
        if probands is not None and self.distribution == "positive-stable":
            self._check_probands(probands)

    def _arrange_intervals(self) -> None:
        some, family = self.brackets.people, self.units.spread(np.arange(self.units.size))
        members = np.ones(len(some)) if self.repeats is None else self.repeats[some]
        self._intervals = Intervals(family[some], members)
        if self._probands is not None:
            self._given_intervals = Intervals(family[some], members * self._probands[some])

    def on(self, run: Run) -> Self:
        part, people = super().on(run), run.people
        part.events, part._exact = self.events[run.span], self._exact[run.span]
        part.brackets = self.brackets.on(people)
        part.repeats = None if self.repeats is None else self.repeats[people]
        if self._probands is not None:
            part._probands, part._given_exact = self._probands[people], self._given_exact[run.span]
        part._arrange_intervals()
        return part

    def _counted(self, events: Floats) -> Ints:
        return np.rint(self.units.total(events)).astype(np.intp)

    def _check_probands(self, probands: Mask) -> None:
        total = self.hazard.evaluate(self.hazard.starts()).total
        ended = self.cohort.people.total(1.0 * (self.cohort.follow.episodes.status > 0))
        impossible = (self.units.total(total * probands) == 0) & (
            self.units.total(ended * probands) > 0
        )
        if impossible.any():
            raise DataError(
                "A positive stable frailty cannot be conditioned on a proband whose event comes "
                "at time 0, or in a level or first interval where no relative has one: "
                f"{listed(self.families[impossible])}. Merge those, or choose another frailty."
            )

    def _check_intervals(self) -> None:
        self.cohort.require_single_events("With intervals this model")
        crowded = self._intervals.families[self._intervals.counts > MOST_MEMBERS]
        if len(crowded) and not isinstance(self.frailty, WithDensity):
            raise DataError(
                f"The {self.distribution} frailty allows at most {MOST_MEMBERS} left- or interval-"
                f"censored members in a family, and there are more in "
                f"{listed(self.families[crowded])}. The other frailties allow any number."
            )

    def _read_repeats(self) -> Floats | None:
        weights = self.cohort.follow.weights
        if weights is not None and (broken := weights != np.round(weights)).any():
            raise DataError(
                "Here a frequency weight counts members of a family, so it must be a whole "
                f"number: {bad_rows(broken, self.cohort.sample.labels, weights)}."
            )
        return self.cohort.weights

    def _repeated(self, by_person: Floats) -> Floats:
        return by_person if self.repeats is None else by_person * self.repeats

    def _check_families(self) -> None:
        units, cohort = self.units, self.cohort
        if self.distribution == "positive-stable":
            unexposed = units.total(cohort.people.total(cohort.follow.episodes.exit)) == 0
            if unexposed.any():
                raise DataError(
                    "A positive stable frailty has an infinite likelihood for a family whose only "
                    f"follow-up is an event at time 0: {listed(self.families[unexposed])}."
                )
        sizes = units.total(self._repeated(np.ones(len(cohort.people))))
        if sizes.max() == 1 and self.events.max() <= 1:
            self.warnings.append(
                f"Every group of {self.groups!r} has one member, so the frailty says nothing "
                "about families. It is identified, if at all, only by the form of the hazard."
            )
        if cohort.follow.options.id is None:
            self._check_recurrences()

    def _check_recurrences(self) -> None:
        """Notice late entries that mostly follow on from an event in the same group."""
        rows, family = self.cohort.follow.episodes, self.units.of_person
        late, ended = rows.entry > rows.entry.min(), rows.status > 0
        if family is None or not late.any():
            return
        entries = pd.MultiIndex.from_arrays([family[late], rows.entry[late]])
        count = entries.isin(pd.MultiIndex.from_arrays([family[ended], rows.exit[ended]])).sum()
        if count >= max(3, 0.5 * late.sum()):
            self.warnings.append(
                f"{amount(count)} rows begin at the time of an event in their own group. They are "
                "taken as people who enter late; if they are recurrences in one person, pass id=."
            )

    def contributions(self, theta: Floats, score: Score) -> Floats:
        units, value = self.units, theta[self.index]
        hazards, probands = self._hazards(theta), self._probands
        total = units.total(self._repeated(hazards.total))
        logs, by_total, by_gain, by_value = self._intervals.moment(
            self.frailty, self._exact, total, hazards.gain, value
        )
        by_total, by_before = units.spread(by_total), None
        by_log_hazard = np.ones(len(hazards.total))
        if probands is not None:
            # The probands' own hazards at their events cancel.
            known = np.where(
                probands, hazards.total, 0 if hazards.before is None else hazards.before
            )
            known = units.total(self._repeated(known))
            given = self._given_intervals.moment(
                self.frailty, self._given_exact, known, hazards.gain, value
            )
            logs, by_value = logs - given.logs, by_value - given.by_parameter
            by_gain = np.where(hazards.gain == LEAST_GAIN, 0.0, by_gain - given.by_gain)
            by_known, by_log_hazard = units.spread(given.by_hazard), 1.0 * ~probands
            by_total = by_total - np.where(probands, by_known, 0.0)
            if hazards.before is not None:
                by_before = self._repeated(np.where(probands, 0.0, -by_known))
        elif hazards.before is not None:
            before = units.total(self._repeated(hazards.before))
            entered = self.frailty.moment(0 * self.events, before, value)
            logs, by_value = logs - entered[0], by_value - entered[2]
            by_before = self._repeated(units.spread(-entered[1]))
        slopes = HazardScore(self._repeated(by_total), by_before, self._repeated(by_log_hazard))
        self.brackets.add_score(score, self.onset, hazards, slopes, by_gain)
        score.add(self.index, by_value)
        return logs + units.total(self._repeated(hazards.log_hazard))

    def _hazards(self, theta: Floats) -> Bracketed:
        hazards = self.brackets.evaluate(theta[self.onset])
        if self._probands is None or not len(hazards.gain):
            return hazards
        least = np.where(self._probands[self.brackets.people], LEAST_GAIN, -np.inf)
        return hazards._replace(gain=np.maximum(hazards.gain, least))

    def starts(self) -> list[Floats]:
        onset = matched_start(self.hazard, 1.0)
        return [np.append(onset, value) for value in self.frailty.starts]

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        derived = super().derived(theta)
        if self.frailty.parameter.name != "tau":
            derived[share("tau")] = self.frailty.tau(theta[self.index])
        return derived

    def features(self) -> dict[str, Feature]:
        return super().features() | {"frailty": Feature([self.frailty.parameter.name])}

    def choices(self) -> dict[str, str]:
        return super().choices() | {"Frailty": self.distribution}

    def review(self, search: Search) -> None:
        if self.units.size == 1 and self.index not in search.fixed:
            raise DataError(
                f"The groups column {self.groups!r} has one value, and a frailty needs many."
            )

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        if isinstance(other, ParametricLikelihood):  # no frailty
            return True
        if isinstance(other, SharedLikelihood):
            same = other.distribution == self.distribution and self.same_groups(other)
            return same or held_there.get(other.frailty.parameter.name) == 0
        if not isinstance(other, FrailtyLikelihood) or "variance" in held:
            return False
        return self.shared_gamma and other.shared_gamma and self.same_groups(other)

    @np.errstate(all="ignore")
    def posterior(self, theta: Floats) -> pd.DataFrame:
        """Tabulate each family's frailty, given its data.

        With M(D) = E[Z^D exp(-Z H)], the mean is M(D + 1) / M(D), or minus the slope of log M(D).
        """
        hazards, value = self._hazards(theta), theta[self.index]
        expected = self.units.total(self._repeated(hazards.total))
        mean, following = (
            -self._intervals.moment(
                self.frailty, self._exact + more, expected, hazards.gain, value
            )[1]
            for more in (0, 1)
        )
        sd = np.sqrt(np.maximum(mean * (following - mean), 0.0))
        columns = {"events": self.events, "expected": expected, "estimate": mean, "sd": sd}
        table = pd.DataFrame(columns, index=self.families.rename(self.groups))
        if self.distribution == "positive-stable":  # which has no mean until data are seen
            table.loc[expected == 0, ["estimate", "sd"]] = np.nan
        return table
