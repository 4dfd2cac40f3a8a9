"""The likelihood that the pair models share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from survglm._arrays import Floats, Ints, Mask
from survglm._messages import warn
from survglm.errors import DataError, InferenceWarning
from survglm.frailty._correlated_gamma import CorrelatedGamma
from survglm.frailty._dependence import Dependence
from survglm.frailty._kernel import Terms
from survglm.frailty._misfit import misfit
from survglm.frailty._pair_cure import cells, mixed
from survglm.frailty._pairs import Pairs
from survglm.frailty._peaks import check_ties, far_peak, near_peak
from survglm.frailty._starts import matched_start
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._fitting import Fit
from survglm.likelihood._margin import Margin, Pull
from survglm.likelihood._model import Feature, LikelihoodModel, ResultsType
from survglm.likelihood._objective import Score
from survglm.likelihood._space import Parameter, share
from survglm.mixture._identification import check_identification
from survglm.mixture._susceptibility import Susceptibility


class PairModel(LikelihoodModel[ResultsType]):
    """A margin for each cause, a dependence between the twins and, for one cause, a cure."""

    _zygosity: str | None
    _form_attributes = (
        *("_form", "_zygosity", "_kinds", "_kind_of_label", "_causes", "_own_formulas"),
        *("_dependence", "_joint", "_cure", "_association"),
    )

    def __init__(
        self,
        cohort: Cohort,
        pairs: Pairs,
        margins: Sequence[Margin],
        dependence: Dependence,
        cure: str | None = None,
    ) -> None:
        super().__init__(cohort)
        cohort.require_single_events()
        self._pairs, self._dependence, self._cure = pairs, dependence, cure
        self._kinds, self._kind_of_label = pairs.kinds, pairs.kind_of_label
        for number, margin in enumerate(margins, start=1):
            self._add_margin(margin, f"cause{number}:" if len(margins) > 1 else "")
        self._own_events = [
            1.0 * (m.follow.episodes.status[cohort.people.last] > 0) for m in margins
        ]
        self._events = np.array([pairs.gather(events) for events in self._own_events])
        self._joint = self._add(dependence.parameters)
        self._susceptibility = Susceptibility(self) if cure else None
        self._association = None
        if cure == "dependent":
            self._association = self._add(
                [Parameter("association", -1.0, 1.0, profiled=True)]
            ).start
        self._finish(pairs.units, dependence.constrained)

    def _with_genetics(self, genetics: str) -> Self:
        """Return the same model with another genetic structure."""
        raise NotImplementedError

    def _terms(
        self, theta: Floats, hazards: Floats, events: Floats | None, kind: Ints, p: Sequence[Any]
    ) -> tuple[Terms, Floats]:
        """Evaluate causes by twins by pairs, given each twin's chance ``p`` of being susceptible.

        Also returns the derivatives by those chances and by their association.
        """
        joint = self._dependence.joint(theta[self._joint], hazards, events, kind)
        if not self._cure:
            return joint, np.zeros((0, 1))
        alone = self._dependence.alone(theta[self._joint], hazards, events)
        association = None if self._association is None else theta[self._association]
        return mixed(joint, alone, events, cells(p[0], p[1], association))

    def _contributions(self, theta: Floats, score: Score) -> Floats:
        pairs, part = self._pairs, self._susceptibility
        margins = [margin.evaluate(theta[columns]) for columns, margin, _ in self._margins]
        p, q = part.at(theta) if part else (1.0, 0.0)
        chances = list(pairs.gather(np.asarray(p), 0.5)) if np.ndim(p) else [p, p]
        total = np.array([pairs.gather(hazards.total) for hazards in margins])
        (logs, by_total, by_joint), by_cure = self._terms(
            theta, total, self._events, pairs.kind, chances
        )
        by_before: list[Floats | None] = [None] * len(margins)
        if any(hazards.before is not None for hazards in margins):
            before = [
                0 * hazards.total if hazards.before is None else hazards.before
                for hazards in margins
            ]
            entered, cure = self._terms(
                theta, np.array([pairs.gather(h) for h in before]), None, pairs.kind, chances
            )
            logs, by_joint, by_cure = (
                logs - entered.logs,
                by_joint - entered.by_parameter,
                by_cure - cure,
            )
            by_before = [
                None if h.before is None else -pairs.scatter(slope)
                for h, slope in zip(margins, entered.by_hazard, strict=True)
            ]
        for j, ((columns, margin, _), hazards) in enumerate(
            zip(self._margins, margins, strict=True)
        ):
            pull = Pull(pairs.scatter(by_total[j]), by_before[j], self._own_events[j])
            score.add_margin(columns, margin, hazards, pull)
            logs += self._units.total(hazards.log_hazard)
        for index, slope in enumerate(by_joint, start=self._joint.start):
            score.add(index, slope)
        if part:
            part.add_score(score, pairs.scatter(by_cure[:2]), p, q)
        if self._association is not None:
            score.add(self._association, by_cure[2])
        return logs

    def _starts(self) -> list[Floats]:
        starts, part = [], self._susceptibility
        affected = np.average(self._own_events[0], weights=self._cohort.weights)
        for joint, room, spread in zip(
            self._dependence.starts(), (0.35, 0.15, 0.8), (1.0, 1.0, 1.5), strict=True
        ):
            p = min(affected + room * (1 - affected), 0.97) if part else 1.0
            blocks = [matched_start(margin, spread, p) for _, margin, _ in self._margins]
            cure = [*part.everyone(p).values()] if part else []
            starts.append(
                np.concatenate([*blocks, joint, cure, [0.0] * (self._association is not None)])
            )
        return starts

    def _slack(self, theta: Floats) -> Floats:
        return self._dependence.slack(theta[self._joint])

    def _vanishing(self, theta: Floats) -> Mask:
        marked, part = super()._vanishing(theta), self._susceptibility
        marked[self._joint] = self._dependence.vanishing(theta[self._joint])
        if part and self._association is not None and part.single:
            marked[self._association] = theta[part.columns.start] == 1
        return marked

    def _derived(self, theta: Floats) -> dict[Parameter, float]:
        derived = super()._derived(theta) | self._dependence.derived(theta[self._joint])
        part = self._susceptibility
        if part and self._association is not None and part.single:
            p = theta[part.columns.start]
            with np.errstate(all="ignore"):
                both, one, _, neither = map(float, cells(p, p, theta[self._association]).chances)
            derived |= {
                share("phi11"): both,
                share("phi10")._replace(upper=0.5): one,
                share("phi00"): neither,
            }
        return derived

    def _without_data(self) -> Self:
        bare, part = super()._without_data(), self._susceptibility
        bare._susceptibility = part.without_data() if part else None
        return bare

    def _features(self) -> dict[str, Feature]:
        found = super()._features() | self._dependence.features()
        if self._susceptibility:
            found |= self._susceptibility.features()
        if self._association is not None:
            found |= {"cure": found["cure"]._replace(irregular=True), "association": Feature([])}
        return found

    def _choices(self) -> dict[str, str]:
        dependence = self._dependence
        found = super()._choices() | {"Dependence": dependence.label}
        found["Baseline"] += " (marginal)" if dependence.marginal else " (at frailty 1)"
        if self._susceptibility:
            found["Cure"] = f"{self._cure} {self._susceptibility.text}"
        return found

    def _review(self, fit: Fit) -> None:
        if self._units.size == len(self._own_events[0]) and fit.free[self._joint][1:].any():
            raise DataError(
                f"No two people share a value of {self._pairs.name!r}, so there are no pairs."
            )
        gamma, sigma = isinstance(self._dependence, CorrelatedGamma), self._joint.start
        single, marginal = gamma and len(self._margins) == 1, self._dependence.marginal
        peaks = near_peak(fit, sigma, marginal) if single else ""
        if part := self._susceptibility:
            part.find_certainties(fit, self._cohort.sample.labels[self._cohort.people.first])
            check_identification(self, fit, part, plateau=False)
        if single and not peaks:  # only now, as the check of the cure may have moved the fit
            peaks = far_peak(fit, sigma, marginal, self._starts)
        ties = self._ties(fit, bool(peaks)) if gamma and marginal else ""
        if peaks or ties:
            fit.warnings.append(f"{peaks} {ties}".strip())
        if fit.optimum.converged and not fit.fixed and (note := misfit(self, fit.optimum.point)):
            warn(note, InferenceWarning)
            fit.remarks.append(note)

    def _ties(self, fit: Fit, peaked: bool) -> str:
        """Describe tied events, of the causes whose sigma is estimated."""
        cohort, weights = self._cohort, self._units.weights
        times = self._pairs.gather(cohort.follow.episodes.exit[cohort.people.last])
        both = self._events.prod(axis=1)[fit.free[self._joint][: len(self._margins)]].sum(axis=0)
        both *= 1.0 if weights is None else weights
        return check_ties(times, both, peaked or not fit.optimum.converged)
