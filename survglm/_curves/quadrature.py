"""Nodes and weights for the area under smooth curves, placed where the curves need them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints

_NODES = 10
_TOLERANCE = 1e-9
"""Of a panel's area, as a share of the area so far."""
_MOST_ROUNDS, _MOST_SPLITS = 30, 100
_GROWTH = 8.0
"""No panel but the first ends more than this many times as far from the origin as it begins."""
_POWER = 4


class Rule(NamedTuple):
    """Gauss and Legendre's rule on a row of panels.

    Attributes
    ----------
    nodes, weights : panels by nodes.
    passed : for each time, the number of panels before it.
    """

    nodes: Floats
    weights: Floats
    passed: Ints

    def areas(self, values: Floats) -> Floats:
        """Turn values at the nodes, along the third axis, into areas up to each time."""
        panels = values.reshape(*values.shape[:2], *self.nodes.shape, *values.shape[3:])
        sums = np.cumsum(np.einsum("abpn...,pn->abp...", panels, self.weights), axis=2)
        return np.concatenate([np.zeros_like(sums[:, :, :1]), sums], axis=2)[:, :, self.passed]


def rule_for(
    curves: Callable[[Floats], Floats], origin: float, times: Floats, kinks: Floats
) -> Rule:
    """Halve panels until that no longer changes the area under any of some ``curves``.

    They are a function of sorted times, which come last in its result.
    """
    edges = _first_edges(origin, times, kinks)
    starts, stops, most = edges[:-1], edges[1:], len(edges) + _MOST_SPLITS

    def areas(starts: Floats, stops: Floats) -> Floats:
        nodes, weights = _panels(origin, starts, stops)
        return (curves(nodes.ravel()).reshape(-1, *nodes.shape) * weights).sum(axis=2)

    whole = areas(starts, stops)
    allowed = _TOLERANCE * np.cumsum(whole, axis=1) + 1e-14 * (stops - origin)
    for _ in range(_MOST_ROUNDS):
        middles = starts + (stops - starts) * np.where(starts == origin, 1 / _GROWTH, 0.5)
        starts, stops = np.ravel([starts, middles], "F"), np.ravel([middles, stops], "F")
        halves = areas(starts, stops)
        rough = (np.abs(halves[:, ::2] + halves[:, 1::2] - whole) > allowed).any(axis=0)
        edges = np.union1d(edges, middles[rough])
        if not rough.any() or len(edges) > most:
            break
        again = np.repeat(rough, 2)
        starts, stops, whole = starts[again], stops[again], halves[:, again]
        allowed = np.repeat(allowed[:, rough], 2, axis=1)
    return Rule(*_panels(origin, edges[:-1], edges[1:]), np.searchsorted(edges, times))


def _first_edges(origin: float, times: Floats, kinks: Floats) -> Floats:
    """Cut at the times and kinks, and so that a long panel cannot hide an early fall."""
    end = times.max() if times.max() > origin else origin + 1.0
    edges = np.unique([end, *times[times > origin], *kinks[(kinks > origin) & (kinks < end)]])
    gaps = edges - origin
    counts = np.ceil(np.log(gaps[1:] / gaps[:-1]) / np.log(_GROWTH)).astype(int)
    between = [
        np.geomspace(gaps[j], gaps[j + 1], counts[j] + 1)[1:-1] for j in np.flatnonzero(counts > 1)
    ]
    return np.union1d(edges, origin + np.concatenate([[0.0], *between]))


def _panels(origin: float, starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights. Time goes as a power at the origin, where a hazard may be inf."""
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    places, widths = (places + 1) / 2, (stops - starts)[:, None]
    power = np.where(starts == origin, _POWER, 1)[:, None]
    nodes = starts[:, None] + widths * places**power
    return nodes, widths * weights / 2 * power * places ** (power - 1)
