"""Occupancy, incidence and time in states from a Cox model of causes or transitions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survglm._base import Array, Floats, Ints, Mask, listed, patterns
from survglm._curves import Averages, Curve, CurveModel, Mixtures, NewPeople
from survglm._followup import ROUNDING, Strata, Timeline
from survglm._inference import Fitted
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.state_paths import Jumps, Paths
from survglm._models.cox.state_sampling import SampledNoise, plain
from survglm._models.cox.steps import Steps
from survglm._models.empirical import as_curve, directions, refuse_risk
from survglm._storage import stored
from survglm.errors import ArgumentError

_ENTRIES = 1 << 22


class _Question(NamedTuple):
    """The chain that answers a request, on a ``grid`` of the jumps' times and those asked for.

    Competing causes are transitions out of the first state, each to a state of its own.
    """

    grid: Floats
    start: float | None
    waits: Floats
    moves: Floats
    state: int
    areas: bool
    shown: slice


class _Sum(NamedTuple):
    """An average, and for each stratum its derivatives along the jumps: steps by its own shape."""

    value: Floats
    jacobian: Floats
    by_jump: dict[int, tuple[Ints, Floats]]


@stored("cox state curves")
@dataclass(frozen=True, eq=False)
class CoxStateCurves(CurveModel):
    """Joins the ``hazards`` of stacked rows, in which each cause or transition is a stratum."""

    hazards: CoxCurves

    quantities = ("survival", "risk", "cumulative_hazard", "occupancy")
    steps = True

    @property
    def strata(self) -> Strata:
        """The strata of the stacked rows."""
        return self.hazards.strata

    def steps_of(self, fit: Fitted[CurveModel], start: float | None = None) -> Steps:
        """Return the baselines."""
        return self.hazards.steps_of(fit, start)

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        return self.hazards.default_times(timeline, start)

    def last_times(self, people: NewPeople) -> Floats:
        """Return the last exit from any state in each person's stratum."""
        return np.asarray(np.max([self.hazards.last_times(p) for p in _each(people)], axis=0))

    def entries(self, timeline: Timeline, times: Floats) -> int:
        states = 1 + len(timeline.causes or [])
        return (len(self.hazards.baseline.times) + len(times)) * states * 4

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        return self.hazards.undetermined(self._longest(people), times, unknown, which)

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        self.hazards.admit(fit, newdata, which)
        if (states := fit.timeline.states) is None:
            return
        refuse_risk(which)
        read = fit.predictors[0].design.variables()
        read += [name for factor in fit.predictors[0].strata for name in factor.variables]
        if which != "cumulative_hazard" and (history := states.not_markov(read)):
            raise ArgumentError(
                f"This model is not Markov: through {listed(history)}, its hazards depend on the "
                "path that a person took, and a prediction would hold that fixed. Its hazard "
                "ratios stand. For curves, fit it without those terms, or use sg.kaplan_meier."
            )

    def check(self, people: NewPeople, times: Floats, which: str) -> None:
        self.hazards.check(self._longest(people), times, which)

    def _longest(self, people: NewPeople) -> NewPeople:
        """Return the people as rows of the transition whose follow-up lasts longest."""
        return max(_each(people), key=lambda facing: self.hazards.last_times(facing).min())

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        if which == "cumulative_hazard":
            parts = [self.hazards.curve(p, times, start, which) for p in _each(people)]
            return Curve._make(np.stack(part, axis=1) for part in zip(*parts, strict=True))
        everyone = np.arange(len(people))
        found = self.averages(
            people, Mixtures(everyone, everyone * 0 + 1.0, everyone), times, start, which
        )
        return as_curve(found.value, found.jacobian, np.asarray(found.variance), which)

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        if which == "cumulative_hazard":
            parts = [self.hazards.averages(p, mix, times, start, which) for p in _each(people)]
            return Averages._make(np.stack(part, axis=1) for part in zip(*parts, strict=True))
        question = self._question(people, times, start, which)
        place = np.searchsorted(question.grid, times * (1 + ROUNDING), side="right")
        own = np.arange(len(people))
        apart = np.array_equal(mix.group, own) and np.array_equal(mix.against, own)
        with np.errstate(invalid="ignore", over="ignore"):
            if apart and people.fit.weights is None:
                found = self._apart(people, question, place)
            else:
                found = self._together(people, mix, question, place)
        if question.areas:  # as for one event, it is not estimated beyond the follow-up
            last = np.full(len(mix.against), np.inf)
            np.minimum.at(last, mix.group, self.last_times(people))
            found.value.swapaxes(1, 2)[times > last[:, None] * (1 + ROUNDING)] = np.nan
        return Averages._make(np.asarray(p)[:, 0] for p in found) if which == "survival" else found

    def _question(
        self, people: NewPeople, times: Floats, start: float | None, which: str
    ) -> _Question:
        timeline = people.fit.timeline
        causes, states = np.arange(len(timeline.causes or [])), timeline.states
        if states is None:
            sources, targets, size, state = 0 * causes, causes + 1, len(causes) + 1, 0
        else:
            sources, targets, size = states.sources, states.targets, len(states.names)
            state = states.initial if people.state is None else people.state
        moves, areas = directions(sources, targets, size), which == "restricted_mean"
        shown = slice(size * areas + (states is None and which != "occupancy"), None)
        if which == "survival":  # never leaving the first state
            moves, state, shown = -1.0 * (sources == state)[:, None, None], 0, slice(None)
        jumps = self.default_times(timeline, start and start * (1 + ROUNDING))
        grid = np.union1d(jumps[jumps <= times.max() * (1 + ROUNDING)], times)
        origin = timeline.start(start)
        waits = np.diff(np.maximum(grid, origin), prepend=origin)
        return _Question(grid, start, waits, moves, state, areas, shown)

    def _paths(self, people: NewPeople, question: _Question) -> Paths:
        hazards, parts = self.hazards if people.fit.weights is None else plain(self.hazards), []
        for cause, facing in enumerate(_each(people)):
            curve = hazards.curve(facing, question.grid, question.start, "cumulative_hazard")
            size, slopes, variance = (np.diff(part, axis=1, prepend=0.0) for part in curve)
            step = np.flatnonzero((size != 0).any(axis=0) & question.moves[cause].any())
            noise = np.sqrt(np.maximum(variance, 0.0))
            by_jump = (part[:, step].swapaxes(0, 1) for part in (size, noise, slopes))
            parts.append((step, 0 * step + cause, *by_jump))
        columns = [np.concatenate(part) for part in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        jumps = Jumps._make(column[order] for column in columns)
        return Paths(jumps, question.moves, question.waits, question.state, question.areas)

    def _blocks(self, people: NewPeople, question: _Question) -> Iterator[slice]:
        width = question.moves.shape[-1] * (1 + question.areas)
        size = max(1, _ENTRIES // (len(question.grid) * width * (width + len(people.point))))
        return (slice(first, first + size) for first in range(0, len(people), size))

    def _apart(self, people: NewPeople, question: _Question, place: Ints) -> Averages:
        """Run each person's derivatives forward, which serves any number of times at once."""
        parts = []
        for some in self._blocks(people, question):
            paths = self._paths(replace(people, rows=people.rows.iloc[some]), question)
            found = paths.value, paths.jacobian(), paths.variance()
            parts.append(
                [np.moveaxis(a[place][..., question.shown], (-1, 0), (1, 2)) for a in found]
            )
        value, jacobian, variance = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Averages(value, jacobian, variance, variance)

    def _together(
        self, people: NewPeople, mix: Mixtures, question: _Question, place: Ints
    ) -> Averages:
        """People in one stratum share its jumps, so add their derivatives before squaring."""
        fit = people.fit
        sampled = None if fit.weights is None else SampledNoise(self.hazards, fit, question.grid)
        strata = np.column_stack([self.strata.of(facing.rows) for facing in _each(people)])
        boundaries, back = np.unique(place, return_inverse=True)
        members = np.split(
            np.argsort(mix.group, kind="stable"),
            np.bincount(mix.group, minlength=len(mix.against)).cumsum()[:-1],
        )
        height = max(len(question.grid), fit.account.rows_used if sampled else 0)
        pieces = 1 + len(boundaries) * height * question.moves.shape[-1] // _ENTRIES
        found = []
        for some in np.array_split(boundaries, min(pieces, len(boundaries))):
            rows = []
            held: dict[int, _Sum] = {}  # a reference is kept from one group to the next
            for group, against in enumerate(mix.against.tolist()):
                held = {
                    g: held.get(g)
                    or self._sum(people, members[g], mix.weight, strata, question, some)
                    for g in {group, against}
                }
                own, other = held[group], held[against]
                if sampled is None:
                    rows.append((own.value, own.jacobian, _shared(own, own), _shared(own, other)))
                else:
                    a, jacobian = sampled.split(own.jacobian, own.by_jump)
                    b = a if other is own else sampled.split(other.jacobian, other.by_jump)[0]
                    rows.append((own.value, jacobian, (a * a).sum(axis=0), (a * b).sum(axis=0)))
            found.append([np.stack(part) for part in zip(*rows, strict=True)])
        return Averages._make(
            np.concatenate(p, axis=2)[:, :, back] for p in zip(*found, strict=True)
        )

    def _sum(
        self,
        people: NewPeople,
        members: Ints,
        weights: Floats,
        strata: Ints,
        question: _Question,
        boundaries: Ints,
    ) -> _Sum:
        """Add up over some people. A jump's unit is its noise; with sampling weights, its size."""
        width = len(range(question.moves.shape[-1] * (1 + question.areas))[question.shown])
        shape = (width, len(boundaries))
        total = _Sum(np.zeros(shape), np.zeros((*shape, len(people.point))), {})
        kinds = patterns(list(strata[members].T), len(members))
        for kind, example in enumerate(members[kinds.examples]):
            alike = members[kinds.codes == kind]
            for block in self._blocks(replace(people, rows=people.rows.iloc[alike]), question):
                some = alike[block]
                paths = self._paths(replace(people, rows=people.rows.iloc[some]), question)
                jumps, weight = paths.jumps, weights[some]
                total.value[:] += (weight @ paths.value[boundaries][..., question.shown]).T
                scale = jumps.noise if people.fit.weights is None else jumps.size
                slopes = np.ascontiguousarray(jumps.slopes.swapaxes(0, 1))
                by_jump = np.zeros((len(scale), *shape))
                for time, live in enumerate(paths.responses(boundaries)):
                    live, past = live[..., question.shown] * weight[:, None, None], live.shape[1]
                    total.jacobian[:, time] += (live.swapaxes(1, 2) @ slopes[:, :past]).sum(axis=0)
                    by_jump[:past, :, time] = np.einsum("ijs,ji->js", live, scale[:past])
                for cause, code in enumerate(strata[example].tolist()):
                    own = jumps.transition == cause
                    _add(total.by_jump, code, jumps.step[own], by_jump[own])
        return total


def _add(totals: dict[int, tuple[Ints, Floats]], code: int, step: Ints, amounts: Floats) -> None:
    """Add to a stratum's derivatives, which are held only for the steps at which it jumps."""
    old_step, old = totals.get(code, (step[:0], amounts[:0]))
    steps = np.union1d(old_step, step)
    total = np.zeros((len(steps), *amounts.shape[1:]))
    total[np.searchsorted(steps, old_step)] = old
    total[np.searchsorted(steps, step)] += amounts
    totals[code] = steps, total


def _shared(one: _Sum, other: _Sum) -> Floats:
    """Return the covariance of two averages through the jumps that both have."""
    total = np.zeros(one.value.shape)
    for code in one.by_jump.keys() & other.by_jump.keys():
        (steps, left), (others, right) = one.by_jump[code], other.by_jump[code]
        _, a, b = np.intersect1d(steps, others, return_indices=True)
        total += np.einsum("j...,j...->...", left[a], right[b])
    return total


def _facing(people: NewPeople, cause: int) -> NewPeople:
    """Return the people as stacked rows of one cause or transition."""
    frame, same = people.fit.predictors[0].dimensions["cause"], np.full(len(people), cause)
    rows = people.rows.assign(**{name: frame[name].array[same] for name in frame})
    return replace(people, rows=rows)


def _each(people: NewPeople) -> Iterator[NewPeople]:
    return (_facing(people, cause) for cause in range(len(people.fit.timeline.causes or [])))
