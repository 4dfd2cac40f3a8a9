"""Cumulative hazards from a Cox fit in which a person's hazard ratio changes with time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints
from survglm._curves import Curve, CurveModel, NewPeople
from survglm._fitting import Coefficients, Solution
from survglm._followup import ROUNDING, Timeline
from survglm._inference import Fitted
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.risk_sets import RiskSets
from survglm._models.cox.steps import Steps, StratumDesign
from survglm._models.cox.time_sampling import Influence
from survglm._storage import stored


@stored("baseline steps in time")
@dataclass(frozen=True, eq=False)
class StepsInTime(Steps):
    """Each risk set is a part of its own, since the covariates move from one to the next."""

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """Leave the variances to `Influence` under sampling weights, which count no events."""
        steps = super().of(solution)
        sampled = partial_likelihood(solution).data.follow.options.weights is not None
        return replace(steps, variances=steps.variances * np.nan) if sampled else steps

    @staticmethod
    def _parts(sets: RiskSets) -> Ints:
        return np.arange(len(sets))

    def event_times(self, stratum: int) -> Floats:
        return self.times[self.stratum == stratum]

    @property
    def proportional(self) -> bool:
        return False

    def cumulative(
        self,
        coefficients: Coefficients,
        stratum: int,
        rows: Floats,
        offset: Floats,
        times: Floats,
        given: float | None,
    ) -> Curve:
        """As for `Steps`, but rows and offsets may have a second axis, for the sets `passed`."""
        sets = self.passed(stratum, times, given)
        if rows.ndim == 2:
            rows, offset = rows[:, None], offset[:, None]
        gap = rows - self.mean[sets]
        gap[np.abs(gap) <= 1e-14 * np.abs(self.mean[sets])] = 0.0
        flat = gap.reshape(len(rows) * len(sets), gap.shape[2])
        ratio = np.exp(coefficients.values(flat).reshape(gap.shape[:2]) + offset)
        counts = np.searchsorted(self.times[sets], times * (1 + ROUNDING), side="right")
        with np.errstate(invalid="ignore"):
            slopes = (gap * self.jumps[sets, None] - self.slopes[sets]) * ratio[..., None]
            steps = ratio * self.jumps[sets], slopes, ratio**2 * self.variances[sets]
            curve = Curve._make(
                np.insert(s, 0, 0.0, axis=1).cumsum(axis=1)[:, counts] for s in steps
            )
        return self._completed(curve, sets, steps[0], counts)

    def _completed(self, curve: Curve, sets: Ints, jumps: Floats, counts: Ints) -> Curve:
        """Finish a curve that adds up so many of the people's ``jumps`` at some sets."""
        return curve


@dataclass(frozen=True, eq=False)
class _SampledSteps(StepsInTime):
    """Steps that go back to the rows for each curve's variance. They are never saved."""

    influence: Influence

    def _completed(self, curve: Curve, sets: Ints, jumps: Floats, counts: Ints) -> Curve:
        return curve._replace(variance=self.influence.variance(curve.jacobian, sets, jumps, counts))


@stored("cox curves in time")
@dataclass(frozen=True, eq=False)
class CurvesInTime(CoxCurves):
    """Step curves, in which each jump has the person's covariates at its own time."""

    baseline: StepsInTime

    def steps_of(self, fit: Fitted[CurveModel], start: float | None = None) -> Steps:
        if not fit.weights:
            return self.baseline
        return _SampledSteps(**vars(self.baseline), influence=Influence(fit))

    def influence(self, fit: Fitted[CurveModel]) -> Influence | None:
        return Influence(fit) if fit.weights else None

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        if people.fit.weights and not people.slopes:  # no error will be read
            people = replace(people, fit=replace(people.fit, weights=None))
        return super().curve(people, times, start, which)

    def entries(self, timeline: Timeline, times: Floats) -> int:
        return len(times) + len(self.baseline.times)

    def _design(self, people: NewPeople, times: Floats, start: float | None) -> StratumDesign:
        predictor, axis = people.fit.predictors[0], people.fit.timeline.axis
        design, clock = predictor.design, set(axis.frame)
        labels = [k for k in design.factors if k in people.offsets or k not in design.offsets]
        steady = [k for k in labels if clock.isdisjoint(design.factors[k].variables)]
        alone = [k for k in labels if k not in steady and not predictor.covariates([k])]
        mixed = [k for k in labels if k not in (*steady, *alone)]
        known = design.evaluate(people.rows, steady)

        def at_sets(some: Ints, stratum: int) -> tuple[Floats, Floats]:
            sets = self.baseline.passed(stratum, times, start)
            shape = (len(some), len(sets))
            if not len(sets):
                return np.zeros((*shape, len(design.names))), np.zeros(shape)
            now = axis.frame.iloc[axis.holding(self.baseline.times[sets])]
            person, when = np.repeat(some, len(sets)), np.tile(np.arange(len(sets)), len(some))
            values = {label: value[person] for label, value in known.items()}
            values |= {label: value[when] for label, value in design.evaluate(now, alone).items()}
            if mixed:
                rows = people.rows.iloc[person]
                cells = pd.concat([rows, now.iloc[when].set_axis(rows.index)], axis=1)
                values |= design.evaluate(cells, mixed)
            matrix = design.matrix(values, len(person)).reshape(*shape, len(design.names))
            return matrix, design.offset(values, len(person), people.offsets).reshape(shape)

        return at_sets
