"""Curves of many people at once, when each column of the design is a person's part times a cell's.

With columns a(i, j) b(c, j), the log rates are one product of matrices, and the gradient of a sum
over cells of w(i, c) log rate(i, c) is a(i, j) (w @ b)(i, j). So nothing of the size people by
cells by parameters is built.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._hazards.areas import moments

_CELLS = 1 << 16
"""How many rates, of people by cells, fit the cache."""


@dataclass(frozen=True, eq=False)
class FactoredRates:
    """Rates in stretches of time that all people share.

    Attributes
    ----------
    people : people by columns; ``cells`` is causes by stretches by columns.
    personal, timed : mark the columns that have such a part. The others hold 1 there.
    own, shared : what is added to the log rates of each person, and of each cause and stretch.
    limits : patterns by causes by stretches of 0, or of the log rate where that is not finite.
    pattern : each person's place in ``limits``.
    """

    coefficients: Floats
    people: Floats
    cells: Floats
    personal: Mask
    timed: Mask
    own: Floats
    shared: Floats
    limits: Floats
    pattern: Ints

    @cached_property
    def _by_person(self) -> Floats:
        return self.own + self.people @ np.where(self.timed, 0.0, self.coefficients)

    @cached_property
    def _by_cell(self) -> Floats:
        return self.shared + self.cells @ (self.coefficients * (self.timed & ~self.personal))

    def integrals(self, lengths: Floats, ends: Ints, which: str) -> tuple[Floats, Floats]:
        """Return people by causes by times of what a `Curve` holds, and its Jacobian.

        ``ends`` counts the stretches before each time.
        """
        causes, _, columns = self.cells.shape
        summed = which != "restricted_mean" and (which != "risk" or causes == 1)
        if summed and len(self.limits) == 1 and not (self.personal & self.timed).any():
            return self._proportional(lengths, ends, which == "survival")
        value = np.empty((len(self.people), 1 if which == "survival" else causes, len(ends)))
        jacobian = np.empty((*value.shape, columns))
        step = max(1, _CELLS // (causes * max(len(lengths), len(ends))))
        for first in range(0, len(value), step):
            some = slice(first, first + step)
            steps = self._steps(some, lengths)
            if summed:
                found = _before(steps, ends), self._slopes(steps, ends)
                if which == "survival":
                    found = found[0].sum(axis=0, keepdims=True), found[1].sum(axis=0, keepdims=True)
            elif which == "risk":
                found = self._incidence(steps, ends)
            else:
                found = self._area(steps, lengths, ends)
            value[some] = found[0].transpose(2, 0, 1)
            jacobian[some] = found[1].transpose(2, 0, 1, 3) * self.people[some, None, None]
        return value, jacobian

    def _proportional(self, lengths: Floats, ends: Ints, total: bool) -> tuple[Floats, Floats]:
        """Integrate one baseline, at the level of a middling person lest it overflow."""
        level = self._by_person.mean()
        rates = np.exp(self._by_cell + level + self.limits[0])
        steps = np.where(lengths > 0, rates * lengths, 0.0)[..., None]
        value, slopes = _before(steps, ends)[..., 0], _before(steps * self.cells, ends)
        if total:
            value, slopes = value.sum(axis=0, keepdims=True), slopes.sum(axis=0, keepdims=True)
        ratios = np.exp(self._by_person - level)[:, None, None]
        return ratios * value, (ratios * self.people[:, None])[:, None] * slopes

    def _steps(self, some: slice, lengths: Floats) -> Floats:
        """Return causes by stretches by people of integrated hazards."""
        both = self.personal & self.timed
        logs = self._by_cell[..., None] + self._by_person[some]
        if both.any():
            logs += (self.cells[..., both] * self.coefficients[both]) @ self.people[some, both].T
        if self.limits.any():
            logs += self.limits[self.pattern[some]].transpose(1, 2, 0)
        steps: Floats = np.exp(logs, out=logs)
        steps *= lengths[:, None]
        steps[:, lengths == 0] = 0.0
        return steps

    def _slopes(self, weights: Floats, ends: Ints) -> Floats:
        """Return causes by times by people by columns of the cells' parts, summed with weights.

        Going from one time to the next keeps a rate that is NaN out of the earlier sums.
        """
        sums = np.empty((len(weights), len(ends), weights.shape[2], self.cells.shape[2]))
        total, done = np.zeros_like(sums[:, 0]), 0
        for time in np.argsort(ends):
            new, done = slice(done, ends[time]), ends[time]
            total += weights[:, new].transpose(0, 2, 1) @ self.cells[:, new]
            sums[:, time] = total
        return sums

    def _gained(
        self, steps: Floats, gains: Floats, within: Floats, ends: Ints
    ) -> tuple[Floats, Floats]:
        """Add up gains that are proportional to survival, and their slopes by the total hazard.

        A stretch's hazard takes ``within`` from its own gain, and all of each later gain.
        """
        value, so_far = _before(gains, ends), np.cumsum(gains, axis=1)
        slopes = np.stack([self._slopes(steps * own, ends).sum(axis=0) for own in so_far - within])
        return value, slopes - value[..., None] * self._slopes(steps, ends).sum(axis=0)

    def _area(self, steps: Floats, lengths: Floats, ends: Ints) -> tuple[Floats, Floats]:
        mean, first = moments(steps, 2)
        reach = _survival(steps) * lengths[:, None]
        return self._gained(steps, reach * mean, reach * first, ends)

    def _incidence(self, steps: Floats, ends: Ints) -> tuple[Floats, Floats]:
        total = steps.sum(axis=0, keepdims=True)
        mean, first = moments(total, 2)
        reach = _survival(total) * steps
        risk, slopes = self._gained(steps, reach * mean, reach * first, ends)
        slopes += self._slopes(reach * mean, ends)
        risk = np.minimum(risk, 1.0)
        return -np.log1p(-risk), slopes / (1 - risk)[..., None]


def _before(steps: Floats, ends: Ints) -> Floats:
    """Return the sums of so many steps along the second axis."""
    sums = np.zeros((len(steps), steps.shape[1] + 1, steps.shape[2]))
    np.cumsum(steps, axis=1, out=sums[:, 1:])
    return sums[:, ends]


def _survival(steps: Floats) -> Floats:
    return np.exp(-_before(steps, np.arange(steps.shape[1])))
