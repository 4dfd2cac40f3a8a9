"""The probability of each state, when rates also depend on the time spent in the present one."""

from dataclasses import dataclass, field

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import ROUNDING
from survglm._hazards.markov import reachable
from survglm.errors import TooLargeError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_STEEPEST = 4.0
"""The most hazard that one panel holds, which keeps the rule's relative error below 1e-8."""
_BLOCK = 1 << 17
_MOST_NODES = 200_000_000


def has_return(transitions: Ints, states: int, start: int) -> bool:
    """Say whether someone in ``start`` can ever come back to a state that they have left."""
    reach = reachable(np.ones(len(transitions), dtype=bool), transitions, states)
    source, target = transitions.T
    return bool((reach[start, source] & reach[target, source]).any())


@dataclass(eq=False)
class Sojourns:
    """One person's way through states to which there is no return.

    Someone who enters j at s is in each state at t with the probabilities V_j(s) = S_j(s, t) e_j
    + sum over k of the integral of S_j(s, u) h_jk(u, u - s) V_k(u) du. Panels end wherever that
    integrand jumps or bends. The derivative by a cell's log rate is the mean, over the histories
    that end in each state, of the cell's events less its rate times the time spent in it.

    Attributes
    ----------
    rates : transitions by stretches of time by bands of time in the state.
    cuts, bands : the inner limits of those.
    areas : whether V is the expected time in each state up to t, and not the probability.
    """

    rates: Floats
    cuts: Floats
    bands: Floats
    transitions: Ints
    states: int
    areas: bool = False
    _end: float = field(init=False)
    _panels: dict[int, tuple[Floats, Floats]] = field(init=False)
    _scores: Floats = field(init=False)
    _spoiled: Mask = field(init=False)

    def occupancy(self, state: int, start: float, end: float) -> tuple[Floats, Floats]:
        """Return the occupancy at ``end``, and states by cells of its slopes in the log rates."""
        self._end, self._panels = end, {}
        self._scores = np.zeros((self.states, *self.rates.shape))
        self._spoiled = np.zeros(self.states, dtype=bool)
        self._plan(state, start, end - start)
        value = self._visit(state, np.array([start]), np.ones(1))[0]
        reach = reachable((self.rates != 0).any(axis=(1, 2)), self.transitions, self.states)
        value[self._spoiled @ reach] = np.nan
        return value, self._scores.reshape(self.states, -1)

    def _exits(self, state: int) -> Ints:
        return np.flatnonzero(self.transitions[:, 0] == state)

    def _kept(self, entries: Floats) -> Floats:
        """Return what a state gains from those who stay in it from some times to the end."""
        return self._end - entries if self.areas else np.ones(entries.shape)

    def _plan(self, state: int, start: float, longest: float) -> tuple[Floats, int]:
        """Choose a state's panels. Return the entry times at which V bends, and V's cost."""
        if not len(exits := self._exits(state)):
            return np.zeros(0), 0
        later = [self._plan(to, start, longest) for to in self.transitions[exits, 1]]
        times = np.unique(np.concatenate([self.cuts, *(bends for bends, _ in later)]))
        times = times[(start < times) & (times < self._end)]
        rates = self.rates[exits]
        fastest = np.where(np.isfinite(rates), rates, 0.0).sum(axis=0).max(axis=0)
        edges = np.clip(np.concatenate([[0.0], self.bands, [longest]]), 0.0, longest)
        pieces = np.maximum(np.ceil(fastest * np.diff(edges) / _STEEPEST), 1)
        cost = (len(times) + pieces.sum()) * len(_NODES) * (1 + sum(cost for _, cost in later))
        if cost > _MOST_NODES:
            raise TooLargeError(
                "The rates depend on the time in the state, and integrating over every time of "
                "entry would take too long. Use fewer cuts, on that scale or the main one, or "
                "start from a later state."
            )
        parts = zip(edges[:-1], edges[1:], pieces.astype(int), strict=True)
        spans = np.unique(np.concatenate([np.linspace(a, b, n, False) for a, b, n in parts]))
        self._panels[state] = times, spans
        return np.subtract.outer(np.append(times, self._end), spans).ravel(), int(cost)

    def _visit(self, state: int, entries: Floats, weights: Floats) -> Floats:
        """Return V for some times of entry, and add their scores with the given weights."""
        if not len(exits := self._exits(state)):
            return np.outer(self._kept(entries), np.eye(self.states)[state])
        times, spans = self._panels[state]
        size = max(1, _BLOCK // ((len(times) + len(spans)) * len(_NODES)))
        if len(entries) > size:
            runs = [slice(i, i + size) for i in range(0, len(entries), size)]
            return np.concatenate([self._visit(state, entries[r], weights[r]) for r in runs])

        origins = entries[:, None]
        fixed = np.tile(np.append(times, self._end), (len(entries), 1))
        edges = np.sort(np.clip(np.hstack([fixed, origins + spans]), origins, self._end))
        lengths, middles = np.diff(edges), (edges[:, 1:] + edges[:, :-1]) / 2
        lengths[lengths <= 4 * ROUNDING * np.abs(edges[:, 1:])] = 0.0
        cells = np.searchsorted(self.cuts, middles) * (len(self.bands) + 1)
        cells += np.searchsorted(self.bands, middles - origins)
        rates = self.rates[exits].reshape(len(exits), -1)[:, cells]
        unknown = ~np.isfinite(rates)
        self._spoiled[state] |= (unknown & (lengths * weights[:, None] > 0)).any()
        rates[unknown] = 0.0

        total = rates.sum(axis=0)
        staying = np.exp(-np.cumsum(np.pad(total * lengths, ((0, 0), (1, 0))), axis=1))
        elapsed = lengths[..., None] * _NODES
        moments = edges[:, :-1, None] + elapsed
        mass = (staying[:, :-1] * lengths)[..., None] * _WEIGHTS
        mass *= np.exp(-total[..., None] * elapsed)
        moved = np.zeros((len(exits), *lengths.shape, self.states))
        exposure = np.zeros(moved.shape[1:])
        for k, to in enumerate(self.transitions[exits, 1]):
            flow = mass * rates[k, ..., None]
            ends, live = np.zeros((*flow.shape, self.states)), flow > 0
            if live.any():
                ends[live] = self._visit(to, moments[live], (weights[:, None, None] * flow)[live])
            if self.areas:
                ends[..., state] = moments - origins[..., None]
            moved[k] = (flow[:, :, None] @ ends)[:, :, 0]
            exposure += ((flow * elapsed)[:, :, None] @ ends)[:, :, 0]
        stayed = np.outer(staying[:, -1] * self._kept(entries), np.eye(self.states)[state])[:, None]
        onward = np.concatenate([moved.sum(axis=0), stayed], axis=1)
        onward = np.cumsum(onward[:, ::-1], axis=1)[:, ::-1]
        exposure += lengths[..., None] * onward[:, 1:]
        scores = weights[:, None, None] * (moved - rates[..., None] * exposure)
        for k, final in np.ndindex(len(exits), self.states):
            target = self._scores[final, exits[k]].reshape(-1)
            target += np.bincount(cells.ravel(), scores[k, ..., final].ravel(), len(target))
        return onward[:, 0]
