"""The one likelihood of the pair models."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from survglm._base import Floats, Mask, over_blocks, plain, warn
from survglm._fitting import Feature, Parameter, Run, Score, Search, Solution, share
from survglm._hazards import Brackets, Cohort, HazardModel, HazardScore, matched_start
from survglm._inference import Held
from survglm._models.frailty import LEAST_GAIN, FrailtyLikelihood
from survglm._models.parametric import (
    CureLikelihood,
    HazardLikelihood,
    Susceptibility,
    check_identification,
)
from survglm._models.twins.checks import check_ties, far_peak, misfit, near_peak
from survglm._models.twins.correlated_gamma import CorrelatedGamma
from survglm._models.twins.dependence import Chance, Dependence, JointSurvival, Terms, cells
from survglm._models.twins.expected import expected_events
from survglm._models.twins.intervals import PairIntervals
from survglm._models.twins.pairs import Pairs
from survglm._models.twins.relatedness import described
from survglm.errors import DataError, DataWarning, InferenceWarning

_CELLS = share("phi11"), share("phi10")._replace(upper=0.5), share("phi00")
"""The chances that both twins are susceptible, that only the first is, and that neither is."""


class PairLikelihood(FrailtyLikelihood):
    """A hazard for each cause, a dependence between the twins and, for one cause, a cure.

    Attributes
    ----------
    cure : None, "independent" or "dependent".
    own_events, events : causes by people, and causes by twins by pairs.
    correlations, genetics, shared : how the first cause's frailties are correlated, if not freely.
    """

    def __init__(
        self,
        cohort: Cohort,
        pairs: Pairs,
        hazards: Sequence[HazardModel],
        dependence: Dependence,
        cure: str | None = None,
    ) -> None:
        super().__init__(cohort, pairs.units)
        cohort.require_single_events()
        self.pairs, self.groups, self.dependence, self.cure = pairs, pairs.name, dependence, cure
        gamma = dependence.correlations[0] if isinstance(dependence, CorrelatedGamma) else None
        self.correlations = gamma
        self.genetics, self.shared = (gamma.genetics, gamma.shared) if gamma else (None, False)
        self.shared_gamma = self.shared and not dependence.marginal
        for number, hazard in enumerate(hazards, start=1):
            self.add_hazard(hazard, f"cause{number}:" if len(hazards) > 1 else "")
        last = cohort.people.last
        self.own_events = 1.0 * np.array([h.follow.episodes.status[last] > 0 for h in hazards])
        self.events = np.array([pairs.gather(events) for events in self.own_events])
        self._marked = marked = cohort.probands
        self._counted = self.own_events if marked is None else self.own_events * ~marked
        if note := pairs.double_note():
            warn(note, DataWarning)
            self.remarks.append(note)
        self.brackets = [Brackets(hazard) for hazard in hazards]
        self._open = self._in_intervals(1.0) > 0
        columns, self.constrained = self.add(dependence.parameters), dependence.constrained
        self.susceptibility = part = Susceptibility(self) if cure else None
        association = None
        if cure == "dependent":
            association = self.add([Parameter("association", -1.0, 1.0, profiled=True)]).start
        self.joint = JointSurvival(dependence, columns, part.columns if part else None, association)
        if pairs.relatedness:
            self.remarks.append("Relatedness is (additive, dominance, shared environment).")
        if len(hazards) > 1:
            self.remarks.append(
                "No one is seen to have both events, so the dependence between the causes, rho, is "
                "identified only through the form of this model."
            )

    def on(self, run: Run) -> Self:
        part, people = super().on(run), run.people
        part.pairs, part.brackets = self.pairs.on(run), [each.on(people) for each in self.brackets]
        part.events, part._open = self.events[..., run.span].copy(), self._open[:, run.span]
        part._counted = self._counted[:, people]
        part._marked = None if self._marked is None else self._marked[people]
        part.susceptibility = self.susceptibility and self.susceptibility.on(people)
        return part

    def _by_twin(self, p: Chance) -> list[Chance]:
        """Arrange the chances of being susceptible. That of a lone twin's partner has no effect."""
        return list(self.pairs.gather(np.asarray(p), 0.5)) if np.ndim(p) else [p, p]

    def _in_intervals(self, values: Floats | float) -> Floats:
        """Arrange, as twins by pairs, the values of those whose event lies in an interval."""
        by_person = np.zeros(len(self.pairs.place))
        by_person[self.brackets[0].people] = values
        return self.pairs.gather(by_person)

    def _terms(
        self,
        theta: Floats,
        p: list[Chance],
        gains: Floats,
        hazards: Floats,
        events: Floats | None,
        open: Mask | None,
    ) -> tuple[Terms, Floats, Floats]:
        """Return the terms, and the derivatives by the gains in intervals and by the cure."""
        untimed, kind = self.brackets[0].people, self.pairs.kind
        if events is None or open is None or not (len(untimed) and open.any()):
            found, by_cure = self.joint.terms(theta, hazards, events, kind, p)
            return found, np.zeros(len(untimed)), by_cure
        gained = self._in_intervals(gains) * open
        if self.pairs.probands is not None:
            gained = np.maximum(gained, LEAST_GAIN * (open & self.pairs.probands))
        within = PairIntervals(open, gained)
        found, by_cure = within.terms(self.joint, theta, hazards, events, kind, p)
        by_gain = self.pairs.scatter(found.by_hazard[1] * (open & (gained != LEAST_GAIN)))[untimed]
        return found._replace(by_hazard=found.by_hazard[:1]), by_gain, by_cure

    def contributions(self, theta: Floats, score: Score) -> Floats:
        pairs, joint, part, marked = self.pairs, self.joint, self.susceptibility, self._marked
        placed = [(at.columns, each) for at, each in zip(self.hazards, self.brackets, strict=True)]
        causes = [hazard.evaluate(theta[columns]) for columns, hazard in placed]
        p, q = part.at(theta) if part else (np.ones(()), np.zeros(()))
        terms = partial(self._terms, theta, self._by_twin(p), causes[0].gain)
        total = np.array([pairs.gather(each.total) for each in causes])
        (logs, by_total, by_joint), by_gain, by_cure = terms(total, self.events, self._open)
        by_before: list[Floats | None] = [None] * len(causes)
        if marked is not None or any(each.before is not None for each in causes):
            # Divide by the chance of what put the pair in the data: each proband's whole history,
            # and everyone else's being event-free at entry.
            before = [0 * each.total if each.before is None else each.before for each in causes]
            known = np.array([pairs.gather(each) for each in before])
            if (found := pairs.probands) is None:
                given, _, cure = terms(known, None, None)
                by_known = given.by_hazard
            else:
                known = np.where(found, total, known)
                given, gain, cure = terms(known, self.events * found, self._open & found)
                by_total, by_gain = by_total - given.by_hazard * found, by_gain - gain
                by_known = given.by_hazard * ~found
            logs, by_joint = logs - given.logs, by_joint - given.by_parameter
            by_cure = by_cure - cure
            by_before = [
                None if each.before is None else -pairs.scatter(slope)
                for each, slope in zip(causes, by_known, strict=True)
            ]
        for j, (columns, hazard) in enumerate(placed):
            slopes = HazardScore(pairs.scatter(by_total[j]), by_before[j], self._counted[j])
            hazard.add_score(score, columns, causes[j], slopes, by_gain)
            rates = causes[j].log_hazard
            logs += self.units.total(rates if marked is None else np.where(marked, 0.0, rates))
        for index, slope in enumerate(by_joint, start=joint.columns.start):
            score.add(index, slope)
        if part:
            part.add_score(score, pairs.scatter(by_cure[:2]), p, q)
        if joint.association is not None:
            score.add(joint.association, by_cure[2])
        return logs

    def starts(self) -> list[Floats]:
        """Pair each of the dependence's starts with a share of the unaffected as susceptible."""
        starts, part = [], self.susceptibility
        others, weights = (
            slice(None) if self._marked is None else ~self._marked,
            self.cohort.weights,
        )
        affected = np.average(
            self.own_events[0, others], weights=None if weights is None else weights[others]
        )
        for dependence, room, spread in zip(
            self.dependence.starts(), (0.35, 0.15, 0.8), (1.0, 1.0, 1.5), strict=True
        ):
            p = min(affected + room * (1 - affected), 0.97) if part else 1.0
            blocks = [matched_start(hazard, spread, p) for _, hazard, _ in self.hazards]
            cure = [*part.everyone(p).values()] if part else []
            association = [0.0] * (self.joint.association is not None)
            starts.append(np.concatenate([*blocks, dependence, cure, association]))
        return starts

    def slack(self, theta: Floats) -> Floats:
        return self.dependence.slack(theta[self.joint.columns])

    @property
    def _table(self) -> tuple[int, int] | None:
        """The places of p and the association, if they give every pair the same four chances."""
        part, association = self.susceptibility, self.joint.association
        if part and part.single and association is not None:
            return part.columns.start, association
        return None

    def vanishing(self, theta: Floats) -> Mask:
        marked, columns = super().vanishing(theta), self.joint.columns
        marked[columns] = self.dependence.vanishing(theta[columns])
        if self._table:
            p, association = self._table
            marked[association] = theta[p] == 1
        return marked

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        derived = super().derived(theta) | self.dependence.derived(theta[self.joint.columns])
        if self._table:
            p, association = theta[list(self._table)]
            with np.errstate(all="ignore"):
                both, one, _, neither = map(float, cells(p, p, association).chances)
            derived.update(zip(_CELLS, (both, one, neither), strict=True))
        return derived

    def inside(self, solution: Solution, name: str, z: float) -> list[Floats]:
        """Step off the boundary of a chance of joint susceptibility, to a point that fits well."""
        if not self._table or name not in (cell.name for cell in _CELLS):
            return []
        (p, y), maximum, points = self._table, solution.maximum, []
        everyone = maximum.point[p] == 1  # the association then has no meaning, so try both signs
        for association in (-0.5, 0.8) if everyone else (0.0,):
            start, goal = maximum.point.copy(), maximum.point.copy()
            goal[[p, y]] = 0.8 if everyone else start[p], association
            goal = np.where(solution.free, goal, start)
            if everyone:
                start[y] = goal[y]
            for _ in range(40):
                if self.value(goal)[0] > maximum.llf - z * z / 4:
                    break
                goal = (start + goal) / 2
            points.append(goal)
        return points

    def features(self) -> dict[str, Feature]:
        found = super().features() | self.dependence.features()
        if self.susceptibility:
            found |= self.susceptibility.features()
        if self.joint.association is not None:
            found |= {"cure": found["cure"]._replace(irregular=True), "association": Feature([])}
        return found

    def choices(self) -> dict[str, str]:
        found = super().choices() | {"Dependence": self.dependence.label}
        found["Baseline"] += " (marginal)" if self.dependence.marginal else " (at frailty 1)"
        if self.susceptibility:
            found["Cure"] = f"{self.cure} {self.susceptibility.text}"
        if causes := self.cohort.follow.causes:
            found["Causes"] = ", ".join(f"cause{j} = {plain(c)}" for j, c in enumerate(causes, 1))
            found |= {name.capitalize(): each.text for name, each in self.cohort.further.items()}
        if self.genetics:
            found["Genetics"] = self.genetics
        if self.pairs.relatedness:
            found["Relatedness"] = described(self.pairs.relatedness)
        return found

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        part = self.susceptibility
        inner = other.susceptibility if isinstance(other, CureLikelihood | PairLikelihood) else None
        if part and inner and not part.contains(inner):
            return False
        if not isinstance(other, FrailtyLikelihood):
            return True  # independent people are a special case of every dependence
        if not self.same_groups(other):
            return False
        fixed = {name: held[name] for name in self.names[self.joint.columns] if name in held}
        form = type(self.dependence), self.dependence.marginal
        if not isinstance(other, PairLikelihood):
            return (
                other.shared_gamma and form == (CorrelatedGamma, False) and self._reaches_one(fixed)
            )
        if form != (type(other.dependence), other.dependence.marginal):
            return False
        if other.shared:
            return self._reaches_one(fixed)
        # What is held here, and is no parameter there, must be a share of variance held at 0.
        unmatched = {name: value for name, value in fixed.items() if name not in other.names}
        if any(value != 0 or name not in ("a2", "c2", "d2") for name, value in unmatched.items()):
            return False
        same_rows = self.cohort.sample.labels.equals(other.cohort.sample.labels)
        if not same_rows or len(self.pairs.place) != len(other.pairs.place):
            return True
        kinds, here, there = self.pairs.crossed(other.pairs), self.correlations, other.correlations
        if here and there and not here.imitates(there, kinds):
            return False
        # Free correlations need each kind here to lie within one kind there.
        refined = kinds.shape[1] == len(np.unique(kinds[0]))
        return refined or bool(self.genetics and len(self.hazards) == 1)

    def _reaches_one(self, fixed: Held) -> bool:
        """Say whether every correlation can be 1, as in the shared model."""
        held = {name: value for name, value in fixed.items() if name != "sigma"}
        return self.correlations is not None and self.correlations.reaches_one(held)

    def review(self, search: Search) -> None:
        cohort, columns, marginal = self.cohort, self.joint.columns, self.dependence.marginal
        if self.units.size == len(cohort.people) and search.free[columns][1:].any():
            raise DataError(
                f"No two people share a value of {self.groups!r}, so there are no pairs."
            )
        if not self.pairs.informative_kinds() and search.free[columns][1:].any():
            raise DataError("Every whole pair has two probands, so none shows how twins are alike.")
        gamma, sigma = isinstance(self.dependence, CorrelatedGamma), columns.start
        single = gamma and len(self.hazards) == 1
        peaks = near_peak(search, sigma, marginal) if single else ""
        if part := self.susceptibility:
            part.find_certainties(search, cohort.sample.labels[cohort.people.first])
            check_identification(self, search, part, plateau=False)
        if single and not peaks:  # only now, as the check of the cure may have moved the fit
            peaks = far_peak(search, sigma, marginal, self.starts)
        ties = self._ties(search, bool(peaks)) if gamma and marginal else ""
        if peaks or ties:
            search.warnings.append(f"{peaks} {ties}".strip())
        # Events in intervals cannot be counted in bands of time.
        if search.optimum.converged and not search.fixed and not self._open.any():
            expect = partial(self.expected, search.optimum.point)
            if note := misfit(cohort, self._counted, expect, self.hazards[0].hazard.label):
                warn(note, InferenceWarning)
                search.remarks.append(note)

    def _ties(self, search: Search, peaked: bool) -> str:
        """Describe tied events, of the causes whose sigma is estimated."""
        cohort, weights = self.cohort, self.units.weights
        times = self.pairs.gather(cohort.follow.episodes.exit[cohort.people.last])
        estimated = search.free[self.joint.columns][: len(self.hazards)]
        both = (self.events * ~self._open).prod(axis=1)[estimated].sum(axis=0)
        both *= ~self.pairs.doubly_found * (1.0 if weights is None else weights)
        return check_ties(times, both, peaked or not search.optimum.converged)

    def expected(self, theta: Floats, ends: Floats) -> Floats:
        """Return causes by bands of time: the events expected, given entry and the probands."""
        parts = [self] if self.cohort.baseline is None else self.divided()
        return np.sum(over_blocks(lambda part: part._expected(theta, ends), parts), axis=0)

    def _expected(self, theta: Floats, ends: Floats) -> Floats:
        with np.errstate(all="ignore"):
            part, placed = self.susceptibility, zip(self.hazards, self.brackets, strict=True)
            chances = self._by_twin(part.at(theta)[0] if part else 1.0)
            hazards = [(each.hazard, theta[at.columns]) for at, each in placed]
            return expected_events(
                self.joint, theta, self.pairs, hazards, chances, self.events, ends
            )
