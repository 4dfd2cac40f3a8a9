"""People's paths through the states under a Cox model, and how they follow each jump of hazard."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._models.empirical import ProductIntegral, with_areas

_TERMS = 10
"""For a norm under 1/8, the next term of the series is below rounding."""


class Jumps(NamedTuple):
    """The jumps of the transitions' hazards on a grid of times, in order of ``step``.

    ``size`` and the ``noise`` of the baseline, a standard deviation, are jumps by people.
    ``slopes`` adds an axis for the coefficients.
    """

    step: Ints
    transition: Ints
    size: Floats
    noise: Floats
    slopes: Floats


class Paths:
    """The product integral for some people, whose steps are exp(dA), as in R's ``survfit``.

    With one transition that is exp(-H), and unlike 1 + dA it is a probability for any covariates.

    Attributes
    ----------
    value : boundaries by people by states; with ``areas``, the time in each state follows.
    moves : jumps by people by the same: the derivative by the jump, just after its step.
    """

    def __init__(
        self, jumps: Jumps, directions: Floats, waits: Floats, state: int, areas: bool
    ) -> None:
        self.jumps, self._steps = jumps, len(waits)
        states, people = directions.shape[-1], jumps.size.shape[1]
        own = directions[jumps.transition][:, None]
        # A lone direction E has E E = -E, so exp(h E) = I + (1 - exp(-h)) E.
        steps = np.tile(np.eye(states), (len(waits), people, 1, 1))
        steps[jumps.step] -= np.expm1(-jumps.size)[..., None, None] * own
        derivatives = np.exp(-jumps.size)[..., None, None] * own
        tied = np.flatnonzero(np.bincount(jumps.step, minlength=1)[jumps.step] > 1)
        if len(tied):
            shared, place = np.unique(jumps.step[tied], return_inverse=True)
            rates = np.zeros((len(shared), people, states, states))
            np.add.at(rates, place, jumps.size[tied][..., None, None] * own[tied])
            steps[jumps.step[tied]], derivatives[tied] = _exponential(rates[place], own[tied])
        self._chain = ProductIntegral(with_areas(steps, waits) if areas else steps)
        initial = np.zeros((people, states * (1 + areas)))
        initial[:, state] = 1.0
        self.value = self._chain.path(initial)
        self.moves = np.zeros((*jumps.size.shape, initial.shape[1]))
        before = self.value[jumps.step, :, None, :states]
        self.moves[..., :states] = (before @ derivatives)[..., 0, :]

    @cached_property
    def _binning(self) -> sparse.csr_array:
        count = len(self.jumps.step)
        entries = np.ones(count), (self.jumps.step + 1, np.arange(count))
        return sparse.csr_array(entries, (self._steps + 1, count))

    def _impulses(self, left: Floats, right: Floats) -> Floats:
        """Add up outer products at the boundary after each jump."""
        products = left[..., :, None] * right[..., None, :]
        flat = products.reshape(len(products), np.prod(products.shape[1:], dtype=int))
        return np.asarray(self._binning @ flat).reshape(self._steps + 1, *products.shape[1:])

    def jacobian(self) -> Floats:
        """Return boundaries by people by coefficients by states."""
        return self._chain.running(self._impulses(self.jumps.slopes, self.moves))

    def variance(self) -> Floats:
        """Return the variance of ``value`` from the baselines, whose jumps are independent."""
        noise = self.moves * self.jumps.noise[..., None]
        moments = self._chain.running_moments(self._impulses(noise, noise))
        return np.maximum(np.einsum("...ii->...i", moments), 0.0)

    def responses(self, boundaries: Ints) -> Iterator[Floats]:
        """Yield, for sorted boundaries, the derivatives there by the jumps so far.

        Each is people by jumps by states, and is overwritten by the next.
        """
        after = self.jumps.step + 1
        after = after[after <= boundaries[-1]]
        until = boundaries[np.searchsorted(boundaries, after)]
        live = self._chain.carried(self.moves[: len(after), :, None], after, until)[:, :, 0]
        live = np.ascontiguousarray(live.swapaxes(0, 1))
        unit = np.tile(np.eye(live.shape[-1]), (len(boundaries), len(live), 1, 1))
        spans, done = self._chain.carried(unit, np.append(0, boundaries[:-1]), boundaries), 0
        for span, count in zip(spans, np.searchsorted(after, boundaries, "right"), strict=True):
            live[:, :done], done = live[:, :done] @ span, count
            yield live[:, :count]


def _exponential(rates: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Return exp(A) and its derivative along E, by a series for A / 2^s that is squared s times.

    SciPy's functions take a stack one matrix at a time, which is too slow for millions.
    """
    norms = np.nan_to_num(np.abs(rates).sum(axis=-1).max(axis=-1), nan=0.0, posinf=0.0)
    halvings = np.maximum(np.frexp(norms)[1] + 3, 0)
    scale = np.ldexp(1.0, -halvings)[..., None, None]
    rates, direction, unit = rates * scale, direction * scale, np.eye(rates.shape[-1])
    value, slope = unit + rates / _TERMS, direction / _TERMS
    for term in range(_TERMS - 1, 0, -1):
        value, slope = unit + rates @ value / term, (direction @ value + rates @ slope) / term
    for done in range(halvings.max()):
        some = halvings > done
        own, change = value[some], slope[some]
        value[some], slope[some] = own @ own, own @ change + change @ own
    return value, slope
