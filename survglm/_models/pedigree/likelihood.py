"""The likelihood of a lognormal frailty that is correlated over whole pedigrees."""

import numpy as np

from survglm._base import Floats, Ints, listed, warn
from survglm._fitting import Feature, Parameter, Score, Search, Units
from survglm._hazards import Cohort, HazardScore, matched_start
from survglm._inference import Held
from survglm._models.frailty import SharedLikelihood
from survglm._models.parametric import HazardLikelihood, ParametricLikelihood
from survglm._models.pedigree.components import Components
from survglm._models.pedigree.propagation import Expectation, Propagation
from survglm._models.pedigree.separation import doubts
from survglm.errors import DataError, InferenceWarning

_STARTS = (0.6, 2.5)
"""Total variances from which to search."""


def variance_name(component: str) -> str:
    """Return the name of a component's parameter."""
    return f"variance[{component}]"


class PedigreeLikelihood(HazardLikelihood):
    """A family contributes its events' hazards times M = E[exp(sum of d b - H exp b)].

    That is divided by the same for what was known when the family was sampled: all the data of
    its probands, and that the others were free of the event at their entry.

    Attributes
    ----------
    components : the matrices of any rows of the data.
    rows : each person's first row, as a position in the data.
    families : each family's people, and their matrices.
    events, probands : each person's number of events, and whether they are conditioned on.
    onset, variances : the places of the hazard's parameters, and of the variances.
    """

    def __init__(self, cohort: Cohort, components: Components) -> None:
        people, episodes = cohort.people, cohort.follow.episodes
        self.components, self.rows = components, cohort.sample.positions[people.first]
        self.families = components.families(self.rows)
        family = np.zeros(len(people), dtype=np.intp)
        for number, each in enumerate(self.families):
            family[each.members] = number
        super().__init__(
            cohort, Units("families", len(self.families), family, _copies(cohort, family))
        )
        self.events = people.total(1.0 * (episodes.status > 0))
        marked = cohort.probands
        self.probands = np.zeros(len(people), dtype=bool) if marked is None else marked
        self.hazard = cohort.hazard()
        self.onset = self.add_hazard(self.hazard)
        self.variances = self.add(
            [Parameter(variance_name(name), 0.0, profiled=True) for name in components.names]
        )
        matrices = [each.matrices for each in self.families]
        self.warnings += doubts(self.names[self.variances], matrices)
        self._whole = Propagation([each.members for each in self.families], matrices)
        known = self.probands | (episodes.entry[people.first] > 0)
        self._known = self._whole.among(known) if known.any() else None
        options = cohort.follow.options
        timeless = cohort.baseline is None and options.cuts is None and not options.scales
        if timeless and people.of_row is None:  # episodes may carry a time scale of their own
            self._doubt_constant_hazard()

    def _doubt_constant_hazard(self) -> None:
        """Users of a Cox model expect a free baseline. A frailty can only make a hazard fall."""
        note = (
            "The baseline hazard is constant in time. If the true one is not, the variances are "
            'biased: add C(interval) with cuts=, or pass baseline="spline".'
        )
        self.remarks.append(note)
        rows = self.cohort.follow.episodes[~self.probands]
        time, first, second = (np.sum(rows.exit**k - rows.entry**k) / k for k in (1, 2, 3))
        onsets = rows.exit[rows.status > 0]
        if len(onsets) and time > 0:  # the score test for a trend in the rate
            spread = np.sqrt(len(onsets) * max(second / time - (first / time) ** 2, 0.0))
            if np.sum(onsets - first / time) > 3 * spread:
                warn(f"The rate in these data rises with time. {note}", InferenceWarning)

    def contributions(self, theta: Floats, score: Score) -> Floats:
        hazards, variances = self.hazard.evaluate(theta[self.onset]), theta[self.variances]
        whole = self._whole.expect(variances, self.events, hazards.total)
        logs, by_total, by_variance = _settled(whole), whole.by_cumulative, whole.by_variance
        by_before, probands = None, self.probands
        if self._known is not None:
            before = 0.0 if hazards.before is None else hazards.before
            known = self._known.expect(
                variances, self.events * probands, np.where(probands, hazards.total, before)
            )
            logs, by_variance = logs - _settled(known), by_variance - known.by_variance
            by_total = by_total - known.by_cumulative * probands
            by_before = None if hazards.before is None else -known.by_cumulative * ~probands
        slopes = HazardScore(by_total, by_before, 1.0 * ~probands)
        self.hazard.add_score(score, self.onset, hazards, slopes)
        for index, slope in enumerate(by_variance.T, self.variances.start):
            score.add(index, slope)
        return logs + self.units.total(np.where(probands, 0.0, hazards.log_hazard))

    def starts(self) -> list[Floats]:
        onset, count = matched_start(self.hazard, 1.0), len(self.components.names)
        return [  # a lognormal frailty has the mean exp(variance / 2)
            np.append(self.hazard.rescaled(onset, np.exp(-total / 2)), [total / count] * count)
            for total in _STARTS
        ]

    def posterior(self, theta: Floats) -> Expectation:
        """Return what each family's data say of its members' frailties."""
        cumulative = self.hazard.evaluate(theta[self.onset]).total
        return self._whole.expect(theta[self.variances], self.events, cumulative)

    def features(self) -> dict[str, Feature]:
        """Keys only count the variances, the first as in a shared frailty; see `contains`."""
        return super().features() | {
            f"frailty {number + 1}" if number else "frailty": Feature([name])
            for number, name in enumerate(self.names[self.variances])
        }

    def choices(self) -> dict[str, str]:
        return super().choices() | {"Components": " + ".join(self.components.names)}

    def review(self, search: Search) -> None:
        if len(self.families) > 1:
            return
        for index, matrix in enumerate(self.families[0].matrices, self.variances.start):
            if index not in search.fixed and (matrix == 1).all():
                raise DataError(
                    f"Everyone is in one group, so {self.names[index]} cannot be told from the "
                    "level of the hazard. Leave that component out."
                )

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        """Say whether each variance of another model correlates people as one of these does."""
        if isinstance(other, PedigreeLikelihood):
            needed = other.signatures(held_there)
        elif isinstance(other, SharedLikelihood):
            if held_there.get(other.frailty.parameter.name) == 0:
                return True
            if other.distribution != "lognormal" or other.repeats is not None:
                return False
            needed = [np.array([np.sum(other.units.total(v) ** 2) for v in _traits(other.cohort)])]
        else:
            return isinstance(other, ParametricLikelihood)
        own = self.signatures(held)
        return all(any(np.allclose(a, b, rtol=1e-10) for b in own) for a in needed)

    def signatures(self, held: Held) -> list[Floats]:
        """Return quadratic forms that identify each matrix in use, whatever the rows' order."""
        traits = _traits(self.cohort)
        forms = np.sum(
            [
                np.einsum("ti,cij,tj->ct", traits[:, f.members], f.matrices, traits[:, f.members])
                for f in self.families
            ],
            axis=0,
        )
        names = self.names[self.variances]
        return [form for form, name in zip(forms, names, strict=True) if held.get(name) != 0]


def _traits(cohort: Cohort) -> Floats:
    """Return rows of numbers by person, which any model of the same people has too."""
    last = cohort.follow.episodes[cohort.people.last]
    return np.array([np.ones(len(last)), last.exit, last.status > 0])


def _settled(found: Expectation) -> Floats:
    """Away from the fixed point neither the value nor the score holds, so a search must retreat."""
    return found.log if found.converged else found.log * np.nan


def _copies(cohort: Cohort, family: Ints) -> Floats | None:
    """Return how many families each one stands for."""
    if (weights := cohort.weights) is None:
        return None
    copies = np.zeros(family.max() + 1)
    copies[family] = weights
    if (differs := copies[family] != weights).any():
        labels = cohort.sample.labels[cohort.people.first][differs]
        raise DataError(
            "In a pedigree a frequency weight counts whole families, so it must be the same for "
            f"all their members. It differs from a relative's in the rows {listed(labels, 5)}."
        )
    return copies
