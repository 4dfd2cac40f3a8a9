"""Aalen and Johansen's estimate as a chain of steps, from one group's counts of transitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup import ROUNDING, Clusters, States, event_ranges
from survglm._models.empirical.group_data import GroupData
from survglm._models.empirical.product_integral import ProductIntegral, directions, with_areas
from survglm._models.empirical.product_limit import spanning
from survglm._models.empirical.state_jackknife import Changes, covariances
from survglm._storage import stored


@stored("state counts")
@dataclass(frozen=True, eq=False)
class StateCounts:
    """One group's weighted counts at the times of its transitions.

    Attributes
    ----------
    at_risk, censored : times by states. The censored are those since the time before.
    events : times by transitions.
    opening : the weight in each state among the earliest rows, for want of any transition.
    entered, ended : for each state, its first entry and last exit; infinite if it has none.
    people, made : the people and each transition's count, without sampling weights.
    """

    times: Floats
    at_risk: Floats
    censored: Floats
    events: Floats
    opening: Floats
    entered: Floats
    ended: Floats
    people: float
    made: Floats

    @classmethod
    def of(cls, data: GroupData, group: int, states: States) -> "StateCounts":
        """Count a group's rows."""
        rows, follow, size = data.members[group], data.follow, len(states.names)
        times, start, stop = event_ranges(rows.entry, rows.exit, rows.status > 0)
        present, weights, moved = follow.present[rows.row], data.weights(rows), rows.status > 0
        weights = np.ones(len(rows)) if weights is None else weights
        events = np.zeros((len(times), len(states.transitions)))
        np.add.at(events, (stop[moved] - 1, rows.status[moved] - 1), weights[moved])
        at_risk, censored = events @ np.eye(size)[states.sources], np.zeros((len(times), size))
        for state in range(size):  # those who stay are counted apart, so that none is exactly 0
            own = present == state
            at_risk[:, state] += spanning(start[own], (stop - moved)[own], weights[own], len(times))
            censored[:, state] = data.within(state).censored_by(group, times)
        entered, ended = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(entered, present, rows.entry)
        np.maximum.at(ended, present, rows.exit)
        opening = np.bincount(present, weights * (rows.entry == entered.min()), size) * 1.0
        repeats = None if follow.repeats is None else follow.repeats[rows.row]
        made = np.bincount(rows.status, repeats, events.shape[1] + 1)[1:] * 1.0
        people = data.people(group)
        return cls(times, at_risk, censored, events, opening, entered, ended, people, made)

    @property
    def first(self) -> float:
        """The first entry."""
        return float(self.entered.min())

    @property
    def last(self) -> float:
        """The last exit."""
        return float(self.ended.max())

    def passed(self, times: Floats | float) -> Ints:
        """Count the times of transitions up to and including each of ``times``."""
        return np.asarray(np.searchsorted(self.times, times * (1 + ROUNDING), side="right"))

    def mixture(self, skipped: int = 0) -> Floats:
        """Return the weight in each state just before the next transition, as R's survfit does."""
        return self.at_risk[min(skipped, len(self.times) - 1)] if len(self.times) else self.opening


@dataclass(frozen=True, eq=False)
class Chain:
    """A group's curves of one kind, after ``start`` if that is given, and else from ``origin``.

    Each kind is a product integral. The cumulative hazards are the vector (1, H1, H2, ...), and
    survival is the occupancy of the first state if no one could return to it.
    """

    counts: StateCounts
    states: States
    which: str
    state: int | None
    start: float | None
    origin: float

    @cached_property
    def skipped(self) -> int:
        """The number of times of transitions that are not after the start."""
        return 0 if self.start is None else int(self.counts.passed(self.start))

    @property
    def times(self) -> Floats:
        """The times of the steps."""
        return self.counts.times[self.skipped :]

    @cached_property
    def initial(self) -> Floats:
        """The starting distribution. If all began in one state, a later start is there too."""
        if self.state is not None:
            return np.eye(len(self.states.names))[self.state]
        weights = self.counts.mixture()
        if np.count_nonzero(weights) > 1:
            weights = self.counts.mixture(self.skipped)
        return np.asarray(weights / weights.sum())

    @cached_property
    def _directions(self) -> Floats:
        sources, size = self.states.sources, len(self.states.transitions)
        if self.which == "cumulative_hazard":
            return np.eye(size + 1)[0][:, None] * np.eye(size + 1)[1:, None, :]
        moves = directions(sources, self.states.targets, len(self.states.names))
        return np.minimum(moves, 0.0) if self.which == "survival" else moves

    @cached_property
    def _shares(self) -> Floats:
        """One over the number at risk, as steps by transitions."""
        at_risk = self.counts.at_risk[self.skipped :, self.states.sources]
        return np.divide(1.0, at_risk, out=np.zeros(at_risk.shape), where=at_risk > 0)

    @cached_property
    def _hazards(self) -> Floats:
        return self.counts.events[self.skipped :] * self._shares

    @cached_property
    def _steps(self) -> Floats:
        moves = np.tensordot(self._hazards, self._directions, 1)
        steps = np.eye(moves.shape[-1]) + moves
        return np.where((moves < 0) & (steps < 1e-14), 0.0, steps)  # a state that empties

    @cached_property
    def path(self) -> Floats:
        """The chain's vector before the first step, and after each."""
        counting = self.which == "cumulative_hazard"
        first = np.eye(self._steps.shape[-1])[0] if counting else self.initial
        return ProductIntegral(self._steps).path(first)

    def values(self, times: Floats) -> Floats:
        """Return times by curves."""
        path = self.path
        if self.which == "restricted_mean":
            gained = path[:-1] * np.diff(self.times, prepend=self.origin)[:, None]
            path = np.hstack([path, np.cumsum(np.pad(gained, ((1, 0), (0, 0))), axis=0)])
        place, loadings = self.reading(times, self.times)
        return np.asarray(np.einsum("ti,tic->tc", path[place], loadings))

    def reading(self, times: Floats, grid: Floats) -> tuple[Ints, Floats]:
        """Return each time's boundary on a grid, and what turns the vector there into curves."""
        place = np.searchsorted(grid, times * (1 + ROUNDING), side="right")
        unit = np.eye(self._steps.shape[-1])
        if self.which == "restricted_mean":
            since = np.maximum(times - np.append(self.origin, grid)[place], 0.0)
            return place, np.kron(np.column_stack([since, np.ones(len(since))])[..., None], unit)
        shown = {"cumulative_hazard": unit[:, 1:], "survival": unit.sum(axis=1, keepdims=True)}
        loadings = shown.get(self.which, unit)
        return place, np.broadcast_to(loadings, (len(times), *loadings.shape))

    def influence(
        self, data: GroupData, group: int, units: Clusters, grid: Floats
    ) -> tuple[Floats, Floats, Changes]:
        """Return what `covariances` takes, on a grid that holds the chain's own times."""
        size, width = len(self.states.names), self._steps.shape[-1]
        place = np.searchsorted(grid, self.times * (1 + ROUNDING), side="right") - 1
        steps = np.tile(np.eye(width), (len(grid), 1, 1))
        steps[place] = self._steps
        if self.which == "restricted_mean":
            steps = with_areas(steps, np.diff(grid, prepend=self.origin))
        whole = steps.shape[-1]
        jumps = np.einsum("ki,jic->kjc", self.path[:-1], self._directions) * self._shares[..., None]
        drift = np.zeros((len(grid), size, whole))
        leaves = np.eye(size)[self.states.sources].T
        drift[place, :, :width] = -leaves @ (jumps * self._hazards[..., None])

        rows = data.members[group]
        _, start, stop = event_ranges(rows.entry, rows.exit, rows.status > 0)
        kept = np.flatnonzero(stop > np.maximum(start, self.skipped))
        start, stop = np.maximum(start[kept] - self.skipped, 0), stop[kept] - self.skipped
        rows = rows[kept]
        present, moved = np.eye(size)[data.follow.present[rows.row]], rows.status > 0
        amounts = np.zeros((3, len(rows), whole + size))  # at the outset, on entry and on exit
        amounts[1, :, whole:], amounts[2, :, whole:] = present, -present
        amounts[2, moved, :width] = jumps[stop[moved] - 1, rows.status[moved] - 1]
        outset = (start == 0) & (np.count_nonzero(self.initial) > 1)
        if outset.any() and self.which != "cumulative_hazard":
            total = self.counts.mixture(self.skipped).sum()
            amounts[0, outset, :size] = (present[outset] - self.initial) / total
        unit, weights = units.codes[rows.row], data.weights(rows)
        scale = units.independent(np.ones(units.size))[unit] * (1 if weights is None else weights)
        boundary = np.concatenate([0 * start, place[start], place[stop - 1] + 1])
        amount = (amounts * scale[:, None]).reshape(len(boundary), whole + size)
        used = amount.any(axis=1)
        return steps, drift, Changes(np.tile(unit, 3)[used], boundary[used], amount[used])


def joint_covariances(
    chains: Sequence[Chain], groups: Sequence[int], data: GroupData, units: Clusters, grid: Floats
) -> Floats:
    """Return, by boundary, the covariance of the first group's vector with the last one's.

    Groups that share people or clusters run side by side, as separate states of one chain.
    """
    parts = [chain.influence(data, g, units, grid) for chain, g in zip(chains, groups, strict=True)]
    if len(parts) == 1:
        return covariances(*parts[0])
    count, (size, width) = len(parts), parts[0][1].shape[1:]
    steps = np.zeros((len(grid), count * width, count * width))
    drift, changes = np.zeros((len(grid), count * size, count * width)), []
    for number, (own_steps, own_drift, own) in enumerate(parts):
        held, at_risk = number * width + np.arange(width), number * size + np.arange(size)
        steps[:, held[:, None], held], drift[:, at_risk[:, None], held] = own_steps, own_drift
        amount = np.zeros((len(own.unit), count * (width + size)))
        amount[:, np.append(held, count * width + at_risk)] = own.amount
        changes.append(own._replace(amount=amount))
    joined = Changes._make(map(np.concatenate, zip(*changes, strict=True)))
    return covariances(steps, drift, joined)[:, :width, -width:]
