"""Find the aliased and the infinite coefficients before fitting."""

from functools import partial
from typing import NamedTuple

import numpy as np

from survglm._arrays import Floats, Ints
from survglm.formula._design import Design
from survglm.inference._linear import NullSpace, along, distinct_directions, null_space, pinned
from survglm.poisson._planning import plan
from survglm.poisson._recession import can_fall
from survglm.poisson._route import Route
from survglm.poisson._source import Source


class Structure(NamedTuple):
    """What the data can say about a design. See ``Coefficients`` for the geometry."""

    route: Route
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
        return pinned(self.route.conditioning.transform, self.aliasing)


def examine(source: Source, design: Design) -> Structure:
    """Plan a route, and leave out of it the cells whose fitted rate is 0 or infinite."""
    route = plan(source, design)
    instant, events = route.instant_events(), route.observed()
    gram = route.exposed() + instant.matrix.T @ instant.matrix
    aliasing = null_space(gram, np.argsort(design.constant == 0, kind="stable"))

    # Only a direction that leaves every cell with events alone can lead to infinity.
    unseen = null_space(events.second, aliasing.kept)
    recession: Floats = np.zeros((route.size, 0))
    cone: Floats = np.zeros((0, 0))
    free = aliasing.kept
    if len(unseen.dropped):
        basis = unseen.basis / np.linalg.norm(unseen.basis.T * np.sqrt(np.diag(gram)), axis=1)
        route = covering(route, basis)
        instant = route.instant_events()
        rows = [distinct_directions(-along(instant.matrix, basis))]
        rows += route.gather(partial(_directions, basis))
        moving = distinct_directions(np.vstack(rows))
        falling = can_fall(moving)
        if falling.any():
            rest = null_space(moving[~falling].T @ moving[~falling])
            recession = along(basis, rest.basis)
            cone = distinct_directions(along(moving[falling], rest.basis))
            free = free[~np.isin(free, unseen.dropped[rest.dropped])]
            route.exclude(recession)
    counted = instant.events * route.live(instant)
    event_sum = events.first + counted @ instant.matrix
    unbounded = bool((counted < instant.events).any())
    return Structure(route, aliasing, free, recession, cone, event_sum, unbounded)


def _directions(basis: Floats, route: Route) -> Floats:
    """Return the distinct ways in which the exposed cells move along ``basis``."""
    moved = (along(b.matrix[b.exposure > 0], basis[b.columns]) for b in route.blocks())
    return distinct_directions(np.vstack([distinct_directions(rows) for rows in moved]))


def terms_along(design: Design, basis: Floats) -> list[tuple[str, ...]]:
    """Return the terms that have a part in some direction of ``basis``."""
    return [term for term, span in design.spans.items() if basis[list(span)].any()]


def covering(route: Route, basis: Floats) -> Route:
    """Return this route, or another, whose blocks show how cells move along ``basis``."""
    if route.covers(np.flatnonzero(basis.any(axis=1))):
        return route
    return plan(route.source, route.design, terms_along(route.design, basis))
