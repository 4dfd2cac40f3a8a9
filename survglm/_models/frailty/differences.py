"""From a joint survival function to the chance that some events lie in their intervals.

That chance is a sum over the intervals' corners, with alternating signs. Where the sum would lose
its digits, the density is integrated over the gain in cumulative hazard instead.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask, patterns

Joint = Callable[[Ints, Floats, Floats], tuple[Floats, Floats, Floats]]
"""Takes units, and members by units of further hazard and of further events.

It gives the units' logs, and their derivatives by the members' hazards and by the parameters.
"""

_POINT, _CORNERS, _SHORT, _LONG, _GRADED = range(5)
_LOSS = 1e5
"""The most by which the terms of a sum may exceed it."""
_BLOCK = 1 << 16


class Within(NamedTuple):
    """Log-likelihoods by unit, and their derivatives. Units are the last axis."""

    logs: Floats
    by_hazard: Floats
    by_gain: Floats
    by_parameter: Floats


@np.errstate(all="ignore")
def within_intervals(joint: Joint, hazards: Floats, gains: Floats, open: Mask) -> Within:
    """Evaluate members by units, of whom those marked ``open`` have an event within their gain.

    ``hazards`` say how far each is from 0, where a density may be singular.
    """
    units = np.arange(gains.shape[1])
    found, loss = _by_rules(joint, units, gains, np.where(open, _CORNERS, _POINT))
    if not len(lost := np.flatnonzero(~(loss < _LOSS))):
        return found
    gains, hazards, open = gains[:, lost], hazards[:, lost], open[:, lost]
    none = np.zeros(gains.shape)
    falls = joint(lost, none, none)[0] - np.array(
        [joint(lost, gains * own[:, None], none)[0] for own in np.eye(len(gains))]
    )
    slight = falls < 1e-4 ** (1 / open.sum(axis=0))
    rules = np.select(
        [~open, ~slight, gains < 3e-3 * hazards, gains < hazards / 2],
        [_POINT, _CORNERS, _SHORT, _LONG],
        _GRADED,
    )
    for whole, part in zip(found, _by_rules(joint, lost, gains, rules)[0], strict=True):
        whole[..., lost] = part
    return found


def _by_rules(joint: Joint, units: Ints, gains: Floats, rules: Ints) -> tuple[Within, Floats]:
    """Evaluate together the units whose members have the same rules."""
    alike, places, parts = patterns(list(rules), len(units)), [], []
    for code, example in enumerate(alike.examples):
        own, same = tuple(rules[:, example].tolist()), np.flatnonzero(alike.codes == code)
        step = max(1, _BLOCK // len(_product(own)[1]))
        for some in np.split(same, range(step, len(same), step)):
            places.append(some)
            parts.append(_summed(joint, units[some], gains[:, some], own))
    order = np.argsort(np.concatenate(places))
    *fields, loss = (
        np.concatenate(field, axis=-1)[..., order] for field in zip(*parts, strict=True)
    )
    return Within(*fields), loss


def _summed(joint: Joint, units: Ints, gains: Floats, rules: tuple[int, ...]) -> tuple[Floats, ...]:
    """Return the fields of `Within`, and the factor by which rounding errors have grown."""
    nodes, weights = _product(rules)
    dense, shape = np.array(rules) > _CORNERS, (len(weights), len(units))
    steps = (nodes[:, :, None] * gains[:, None]).reshape(len(gains), -1)
    events = np.repeat(1.0 * dense[:, None], steps.shape[1], axis=1)
    logs, by_hazard, by_parameter = (
        each.reshape(*each.shape[:-1], *shape)
        for each in joint(np.tile(units, len(weights)), steps, events)
    )
    top = logs.max(axis=0)
    changes = np.expm1(logs - top)  # the weights of corners add up to 0, and all others to 1
    total = weights @ changes + (_CORNERS not in rules)
    loss = (np.abs(changes).sum(axis=0) + np.abs(top)) / np.maximum(total, 0.0)
    shares = weights[:, None] * np.exp(logs - top) / total
    by_hazard = by_hazard * shares
    by_gain = np.einsum("mk,mkn->mn", nodes, by_hazard)
    by_gain[dense] += 1 / gains[dense]
    return (
        top + np.log(total) + np.log(gains[dense]).sum(axis=0),
        by_hazard.sum(axis=1),
        by_gain,
        (by_parameter * shares).sum(axis=1),
        loss if _CORNERS in rules else np.zeros(len(units)),
    )


@cache
def _product(rules: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return members by nodes of shares of the gain, and each node's weight."""
    nodes, weights = zip(*map(_rule, rules), strict=True)
    return (
        np.array(list(itertools.product(*nodes))).T,
        np.prod(list(itertools.product(*weights)), axis=1),
    )


def _rule(rule: int) -> tuple[Floats, Floats]:
    if rule <= _CORNERS:
        return np.array([0.0, 1.0])[: rule + 1], np.array([1.0, -1.0])[: rule + 1]
    size, power = {_SHORT: (3, 1), _LONG: (8, 1), _GRADED: (20, 3)}[rule]
    nodes, weights = np.polynomial.legendre.leggauss(size)
    nodes = (nodes + 1) / 2  # a power crowds them towards 0
    return nodes**power, power * nodes ** (power - 1) * weights / 2
