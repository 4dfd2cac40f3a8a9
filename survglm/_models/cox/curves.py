"""Cumulative hazards from a Cox fit, with errors that allow for the estimated coefficients."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survglm._base import Array, Floats, Ints, Mask, listed, warn
from survglm._curves import Averages, Curve, CurveModel, Mixtures, NewPeople
from survglm._fitting import Solution
from survglm._followup import ROUNDING, Strata, Timeline
from survglm._inference import Fitted
from survglm._models.cox.averages import Averager
from survglm._models.cox.influence import RowInfluence
from survglm._models.cox.likelihood import partial_likelihood
from survglm._models.cox.steps import Steps, StratumDesign
from survglm._models.cox.stratum_sums import Request
from survglm._storage import stored
from survglm.errors import ArgumentError, InferenceWarning


@stored("cox curves")
@dataclass(frozen=True, eq=False)
class CoxCurves(CurveModel):
    """Step curves. ``ends`` holds the last exit in each of the strata, if that is known."""

    baseline: Steps
    strata: Strata
    ends: Floats | None = None

    quantities = ("survival", "risk", "cumulative_hazard")
    steps = True

    @classmethod
    def of(cls, solution: Solution, steps: type[Steps] = Steps) -> Self:
        """Estimate the baselines at a maximum."""
        data = partial_likelihood(solution).data
        ends = np.zeros(len(data.strata))
        np.maximum.at(ends, data.stratum, data.follow.episodes.exit)
        return cls(steps.of(solution), data.strata, ends)

    def steps_of(self, fit: Fitted[CurveModel], start: float | None = None) -> Steps:
        """Return the steps for a curve from ``start``, with the errors that suit the fit."""
        return self.baseline

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        steps = self.steps_of(people.fit, start)
        design, stratum = self._design(people, times, start), self.strata.of(people.rows)
        coefficients, codes = people.fit.estimates.coefficients, np.unique(stratum).tolist()

        def within(code: int) -> Curve:
            rows, offset = design(np.flatnonzero(stratum == code), code)
            return steps.cumulative(coefficients, code, rows, offset, times, start)

        if len(codes) == 1:
            return within(codes[0])
        value, variance = np.empty((2, len(people), len(times)))
        jacobian = np.empty((*value.shape, len(people.point)))
        for code in codes:
            some = stratum == code
            value[some], jacobian[some], variance[some] = within(code)
        return Curve(value, jacobian, variance)

    def influence(self, fit: Fitted[CurveModel]) -> RowInfluence | None:
        """Return the way to the errors of sums of jumps, unless the jumps are independent."""
        return None

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        fit, stratum, area = people.fit, self.strata.of(people.rows), which == "restricted_mean"
        quantity = self.quantities[0] if area else which  # survival, or else a cause's risk
        ask = Request(quantity, area, times, start, fit.timeline.start(start))
        steps, influence = self.baseline, self.influence(fit)
        home = np.zeros(len(mix.against), dtype=np.intp)
        home[mix.group] = stratum
        within = bool((home[mix.against[mix.group]] == stratum).all())
        # One stratum at one time has one noise, whose variance the steps hold.
        if steps.proportional and not area and (within or influence is None):
            if len(mix.group) == len(mix.against):
                return self._alone(people, mix, ask, home)
            steps, influence = self.steps_of(fit, start), None
        # Without proportional hazards, the work holds sets by times.
        size = len(times) if steps.proportional else max(1, (1 << 22) // len(steps.times))
        with np.errstate(all="ignore"):
            parts = [
                Averager(
                    steps, influence, people, stratum, self._design, ask._replace(times=some)
                ).averages(mix)
                for some in np.split(times, range(size, len(times), size))
            ]
        found = Averages._make(np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        if area:
            last = np.full(len(mix.against), np.inf)
            np.minimum.at(last, mix.group, self.last_times(people))
            found.value[times > last[:, None] * (1 + ROUNDING)] = np.nan
        return found

    def _alone(self, people: NewPeople, mix: Mixtures, ask: Request, home: Ints) -> Averages:
        """Return the curves of single people. ``home`` holds their strata."""
        people = replace(people, rows=people.rows.iloc[np.argsort(mix.group)])
        with np.errstate(all="ignore"):
            hazard, jacobian, variance = self.curve(people, ask.times, ask.start, ask.quantity)
            value, slope = ask.transformed(hazard)
            noise, shared = slope * np.sqrt(np.maximum(variance, 0.0)), home == home[mix.against]
            covariance = noise * noise[mix.against] * shared[:, None]
            return Averages(value, jacobian * slope[..., None], noise**2, covariance)

    def _design(self, people: NewPeople, times: Floats, start: float | None) -> StratumDesign:
        rows, offset = people.design()
        return lambda some, _: (rows[some], offset[some])

    def last_times(self, people: NewPeople) -> Floats:
        """Return the last exit in each person's stratum."""
        if self.ends is None:
            return super().last_times(people)
        return self.ends[self.strata.of(people.rows)]

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        """Return the event times."""
        times = np.unique(self.baseline.times)
        return times if start is None else times[times > start]

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        if which == "hazard":
            raise ArgumentError(
                "A Cox model estimates no hazard between its events. Ask for "
                'which="cumulative_hazard", or fit sg.pwe for rates.'
            )

    def check(self, people: NewPeople, times: Floats, which: str) -> None:
        """Warn of times that are within the data's follow-up, but beyond a stratum's."""
        last, timeline = times.max() / (1 + ROUNDING), people.fit.timeline
        if which == "restricted_mean":  # that is NaN there, with a warning of its own
            return
        if self.ends is None or not self.ends.min() < last <= self.ends.max():
            return
        ends = self.ends[self.strata.of(people.rows)]
        if (beyond := last > ends).any():
            end = timeline.calendar.date(ends.min()) if timeline.dates else f"{ends.min():.6g}"
            warn(
                f"This prediction reaches beyond the follow-up of the stratum of rows "
                f"{listed(people.rows.index[beyond])}, which ends as early as {end}. A curve stays "
                "level after its stratum's end only because no one was observed there.",
                InferenceWarning,
            )

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        timeline, ends = people.fit.timeline, self.last_times(people)
        latest = times[unknown.any(axis=0)].max()
        if self.ends is not None and not (timeline.shown(ends) < latest).any():
            ends = self.ends  # a standardised curve also mixes in other strata than these people's
        if which == "restricted_mean" and (timeline.shown(ends) < latest).any():
            end = ends.min()
            shown = timeline.calendar.date(end) if timeline.dates else f"{end:.6g}"
            return (
                f"a restricted mean beyond the follow-up, so it is NaN. That ends at {shown}"
                f"{' in the shortest stratum' if len(self.strata) > 1 else ''}."
            )
        return (
            f"the curves for rows {listed(people.rows.index[unknown.any(axis=1)])}: "
            "they rest on aliased or infinite coefficients."
        )
