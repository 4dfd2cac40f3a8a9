"""Find the aliased and the infinite coefficients before fitting."""

from operator import methodcaller
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, NullSpace, along, pinned
from survglm._fitting import (
    Coefficients,
    FitOptions,
    Maximum,
    find_aliased,
    find_infinite,
    penalty_gram,
)
from survglm._formula import Design
from survglm._poisson.intervals import IntervalTable
from survglm._poisson.planning import plan
from survglm._poisson.sums import CellSums


class Structure(NamedTuple):
    """What the data can say about a design. See ``Coefficients`` for the geometry."""

    sums: CellSums
    aliasing: NullSpace
    free: Ints
    """The columns to fit, once the aliased and one for each infinite direction are out."""
    recession: Floats
    cone: Floats
    event_sum: Floats
    """The conditioned design summed over the events that stay in the fit."""
    unbounded: bool
    """Whether an event without exposure makes the likelihood itself infinite."""

    @property
    def transform(self) -> Floats | None:
        """Takes the solver's coefficients to the user's."""
        return pinned(self.sums.conditioning.transform, self.aliasing)

    def coefficients(self, maximum: Maximum) -> Coefficients:
        """Join a maximum with what is known of the directions that it leaves open."""
        return Coefficients(
            self.sums.design.names,
            maximum.point,
            maximum.cov,
            self.aliasing.dropped,
            self.aliasing.basis,
            self.recession,
            self.cone,
            transform=self.transform,
        )


def examine(table: IntervalTable, design: Design, options: FitOptions | None = None) -> Structure:
    """Plan the sums, and leave out of them the cells whose fitted rate is 0 or infinite.

    A penalty holds its directions as data would, unless ``options`` switch it off.
    """
    sums = plan(table, design)
    instant, events = sums.instant_events(), sums.observed()
    gram = with_penalty(sums.exposed() + instant.matrix.T @ instant.matrix, design, options)
    anchored = with_penalty(events.second, design, options)
    aliasing = find_aliased(gram, design)

    def moving(basis: Floats) -> Floats:
        """The rate of an exposed cell may fall to 0, and that of an instant event rise."""
        nonlocal sums, instant
        sums = covering(sums, basis)
        instant = sums.instant_events()
        return np.vstack(
            [-along(instant.matrix, basis), *sums.gather(methodcaller("directions", basis))]
        )

    recession, cone, held = find_infinite(gram, anchored, aliasing.kept, moving)
    if len(held):
        sums.exclude(recession)
    free = aliasing.kept[~np.isin(aliasing.kept, held)]
    counted = instant.events * sums.live(instant)
    event_sum = events.first + counted @ instant.matrix
    unbounded = bool((counted < instant.events).any())
    return Structure(sums, aliasing, free, recession, cone, event_sum, unbounded)


def with_penalty(gram: Floats, design: Design, options: FitOptions | None = None) -> Floats:
    """Add to cross-products a penalty of their own size on the wiggles of each smooth."""
    return gram + penalty_gram(design.smooths, len(gram), gram, options) if design.smooths else gram


def terms_along(design: Design, basis: Floats) -> list[tuple[str, ...]]:
    """Return the terms that have a part in some direction of ``basis``."""
    return [term for term, span in design.spans.items() if basis[list(span)].any()]


def covering(sums: CellSums, basis: Floats) -> CellSums:
    """Return these sums, or others, whose blocks show how cells move along ``basis``."""
    if sums.covers(np.flatnonzero(basis.any(axis=1))):
        return sums
    return plan(sums.table, sums.design, terms_along(sums.design, basis))
