"""The route for data in chunks: each chunk takes a route of its own, and their sums are added."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints
from survglm.errors import TooLargeError
from survglm.formula._conditioning import Conditioning
from survglm.formula._design import Design
from survglm.poisson._factored import Factored
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._route import Block, Moments, Route, T, Tabulated
from survglm.poisson._source import Where
from survglm.poisson._stream_source import StreamSource
from survglm.timeline._followup import FollowUp

_KEPT_PER_CHUNK, _KEPT_IN_ALL = 1_000_000, 30_000_000
"""How many entries of the chunks' tables are worth keeping, to save reading the data again."""
_MOST_SCORES = 200_000_000
_NOWHERE = Where(np.zeros(0, np.intp), {})


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How a worker turns a chunk into a route."""

    source: PeopleSource
    plan: Callable[[PeopleSource], Route]
    conditioning: Conditioning
    excluded: Floats | None = None

    def apply(self, work: Callable[[Route], T], follow: FollowUp) -> T:
        source = self.source.on(follow)
        source.fixed_conditioning = self.conditioning
        route = self.plan(source)
        if self.excluded is not None:
            route.exclude(self.excluded)
        return work(route)


class _Opening(NamedTuple):
    """The sums that do not depend on the coefficients, and the chunk's table if it is small.

    The ``blocks`` are ``complete`` if they hold all that the likelihood needs.
    """

    exposed: Floats
    observed: Moments
    instant: Block
    blocks: list[Block]
    complete: bool


class Distributed(Route):
    """If covariates have few patterns, one pass gives all; otherwise each Newton step makes one."""

    def __init__(
        self,
        source: StreamSource,
        design: Design,
        plan: Callable[[PeopleSource], Route],
        in_cells: Collection[tuple[str, ...]],
    ) -> None:
        super().__init__(source, design)
        self._stream, self._recipe = source.stream, _Recipe(source.local, plan, self.conditioning)
        self._covered, self._complete = design.columns(in_cells), True
        self._exposed = np.zeros((self.size, self.size))
        self._observed = Moments(0.0, np.zeros(self.size), self._exposed.copy())
        self._blocks: list[Block] = []
        instants, kept = [], 0
        opening = partial(_opening, min(_KEPT_PER_CHUNK, _KEPT_IN_ALL // self._stream.parts.pieces))
        for part in self._stream.map(partial(self._recipe.apply, opening), "Tabulating"):
            self._exposed += part.exposed
            self._observed = _added([self._observed, part.observed])
            instants.append(part.instant)
            kept += sum(block.matrix.size for block in part.blocks)
            self._complete &= part.complete and kept <= _KEPT_IN_ALL
            self._blocks += part.blocks * (kept <= _KEPT_IN_ALL)
        matrix, events = (
            np.vstack([b.matrix for b in instants]),
            np.concatenate([b.events for b in instants]),
        )
        self._instant = Block(_NOWHERE, np.arange(self.size), matrix, events, 0 * events)

    def blocks(self) -> Iterable[Block]:
        """Return the small tables that were kept. Unless complete, they only suggest a start."""
        return self._blocks

    def covers(self, columns: Ints) -> bool:
        return bool(np.isin(columns, self._covered).all())

    def gather(self, work: Callable[[Route], T]) -> list[T]:
        recipe = replace(self._recipe, excluded=self._excluded)
        return list(self._stream.map(partial(recipe.apply, work), "Fitting"))

    def expected(self, theta: Floats) -> Moments:
        return (
            super().expected(theta)
            if self._complete
            else _added(self.gather(partial(_expected, theta)))
        )

    def exposed(self) -> Floats:
        return self._exposed

    def observed(self) -> Moments:
        return self._observed

    def instant_events(self) -> Block:
        return self._instant

    def scores_by(self, name: str, plan: Callable[[PeopleSource], Route], theta: Floats) -> Floats:
        """Add up the score by the groups of a column, which may be spread over the chunks."""
        recipe = replace(self._recipe, plan=plan, excluded=self._excluded)
        parts: list[pd.DataFrame] = []
        for part in self._stream.map(
            partial(recipe.apply, partial(_scores, name, theta)), "Clustering", [name]
        ):
            parts.append(part)
            if sum(each.size for each in parts) > _MOST_SCORES:
                raise TooLargeError(
                    f"Clustering on {name!r} needs a score for each group and coefficient, and "
                    f"the limit is {_MOST_SCORES:,} in all. Cluster on larger groups."
                )
        return pd.concat(parts).groupby(level=0, sort=False, observed=True).sum().to_numpy()


def _opening(most: int, route: Route) -> _Opening:
    blocks, entries = [], 0
    for block in route.blocks():
        entries += block.matrix.size
        if entries > most:
            break
        blocks.append(block._replace(where=_NOWHERE))
    small = entries <= most and isinstance(route, Tabulated | Factored)
    instant = route.instant_events()._replace(where=_NOWHERE)
    return _Opening(
        route.exposed(),
        route.observed(),
        instant,
        blocks * small,
        small and isinstance(route, Tabulated),
    )


def _expected(theta: Floats, route: Route) -> Moments:
    with np.errstate(all="ignore"):
        return route.expected(theta)


def _scores(name: str, theta: Floats, route: Route) -> pd.DataFrame:
    codes, labels = route.source.sample.groups(name, "groups column")
    return pd.DataFrame(route.group_scores(theta, codes, len(labels)), labels)


def _added(parts: list[Moments]) -> Moments:
    return Moments._make(sum(values) for values in zip(*parts, strict=True))
