"""The risks of one twin and of both, by inverse weighting for censoring, and their covariance."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup import ROUNDING

_SLACK = 0.01
"""Exits within this share of the longest follow-up are together, like interviews weeks apart."""
_FEW = 0.05
"""Up to this share of the censored pairs may be censored apart without a warning."""


class Twins(NamedTuple):
    """Complete pairs, followed from time 0. The first three fields are twins by pairs.

    ``onset`` marks the cause of interest, and ``weights`` count pairs.
    """

    exit: Floats
    censored: Mask
    onset: Mask
    weights: Floats

    def among(self, chosen: Mask) -> "Twins":
        """Return some of the pairs."""
        return Twins._make(np.compress(chosen, field, axis=-1) for field in self)

    def apart(self) -> tuple[float, float]:
        """Count the pairs in which a twin was censored and the other followed on, and all censored.

        Both are 0 if the first are too few to matter.
        """
        outlasted = self.exit[::-1] > self.exit + _SLACK * self.exit.max()
        apart, every = (
            float(self.weights @ marked.any(axis=0))
            for marked in (self.censored & outlasted, self.censored)
        )
        return (apart, every) if apart > _FEW * every else (0.0, 0.0)


class JointRisk(NamedTuple):
    """By time: the risk of one twin and of both, which are NaN beyond follow-up.

    Attributes
    ----------
    covariance : 2 by 2 by times, in that order.
    followed : the number of pairs that censoring alone would have left.
    """

    one: Floats
    both: Floats
    covariance: Floats
    followed: Floats


class _Censoring:
    """The Kaplan-Meier curve of censoring. Times are places on a grid, as members by pairs.

    Events come before censoring at the same time, which makes the weighted risk Aalen-Johansen's.
    """

    def __init__(self, place: Ints, censored: Mask, weights: Floats, size: int) -> None:
        each = np.broadcast_to(weights, place.shape)
        lost = np.bincount(place[censored], each[censored], size)
        leaving = np.bincount(place.ravel(), each.ravel(), size)
        staying = np.append(np.cumsum(leaving[:0:-1])[::-1], 0.0)
        self._hazard = lost / np.where(lost > 0, lost + staying, 1.0)
        self._inverse = 1 / np.where(staying > 0, staying, np.inf)
        self._ends = np.where(censored, place + size, place)
        self.before = np.append(1.0, np.cumprod(1 - self._hazard))
        """The chance of being uncensored just before each place."""

    def influence(self, amounts: Floats) -> Floats:
        """Differentiate the sum of ``amounts`` times -log `before` by each pair's weight."""
        later = np.append(np.cumsum(amounts[:0:-1])[::-1], 0.0) * self._inverse
        expected = np.cumsum(later * self._hazard)
        if_event, if_censored = -np.append(0.0, expected[:-1]), later - expected
        return np.append(if_event, if_censored).take(self._ends).sum(axis=0)


def joint_risk(twins: Twins, times: Floats, together: bool = True) -> JointRisk:
    """Average the onsets by each time, each divided by its chance of being seen.

    With G the curve of censoring, that is G(t) for one onset and, if twins are censored
    ``together``, G(t) for two at s <= t. Otherwise it is H(s) G(t) / G(s), where H is the curve of
    a pair's first censoring: right for any mixture of shared and independent censoring.
    The covariance is the infinitesimal jackknife's over pairs, through G and H too.
    """
    grid, place = _places(twins.exit)
    size, weights, total = len(grid), twins.weights, twins.weights.sum()
    alone = _Censoring(place, twins.censored, weights, size)
    twin, pair = np.nonzero(twins.onset)
    onsets, two = place[twin, pair], np.flatnonzero(twins.onset.all(axis=0))
    first, last = np.sort(place[:, two], axis=0)
    chance = [(alone, last, 1)]
    if not together:
        earliest = place.min(axis=0, keepdims=True)
        lost = (twins.censored & (place == earliest)).any(axis=0, keepdims=True)
        chance += [(_Censoring(earliest, lost, weights, size), first, 1), (alone, first, -1)]

    def mean(
        owner: Ints, counted: Floats, factors: list[tuple[_Censoring, Ints, int]]
    ) -> tuple[float, Floats]:
        values = counted / np.prod([curve.before[at] ** power for curve, at, power in factors], 0)
        amounts = values * weights[owner]
        estimate = amounts.sum() / total
        influence = np.bincount(owner, values, len(weights)) - estimate
        for curve, at, power in factors:
            influence += power * curve.influence(np.bincount(at, amounts, size))
        return estimate, influence / total

    passed = np.searchsorted(grid, times * (1 + ROUNDING), side="right")
    risks, covariance = np.full((2, len(times)), np.nan), np.full((2, 2, len(times)), np.nan)
    known = (times <= grid[-1] * (1 + ROUNDING)) | (not twins.censored.any())
    for j in np.flatnonzero(known):
        risks[0, j], of_one = mean(pair, (onsets < passed[j]) / 2, [(alone, onsets, 1)])
        risks[1, j], of_both = mean(two, (last < passed[j]) * 1.0, chance)
        influence = np.stack([of_one, of_both])
        covariance[..., j] = (influence * weights) @ influence.T
    reached = np.minimum(np.searchsorted(grid, times * (1 - ROUNDING)), size - 1)
    followed = total * np.prod([curve.before[reached] ** power for curve, _, power in chance], 0)
    return JointRisk(risks[0], risks[1], covariance, followed)


def _places(exit: Floats) -> tuple[Floats, Ints]:
    """Return the distinct times, and each exit's place. Those that differ by rounding are one."""
    times, place = np.unique(exit, return_inverse=True)
    new = np.diff(times, prepend=-np.inf) > ROUNDING * times
    return times[new], (np.cumsum(new) - 1)[place].reshape(exit.shape)
