"""A formula on people who are read chunk by chunk, and the sums over their cells."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints
from survglm._chunks import PeopleInChunks, Stream, require_rows
from survglm._followup import Clusters, FollowUp, peak_when_split, rows_per_cell
from survglm._formula import Conditioning, Design, Formula, Spline, Values, has_learned
from survglm._poisson.chunked_scores import Scores
from survglm._poisson.factored import Factored
from survglm._poisson.intervals import CellIndex, IntervalTable
from survglm._poisson.people import ImpliedTable
from survglm._poisson.sums import Block, CellSums, Moments, T, Tabulated
from survglm.errors import FormulaError

_KEPT_PER_CHUNK, _KEPT_IN_ALL = 1_000_000, 30_000_000
"""How many entries of the chunks' tables are worth keeping, to save reading the data again."""
_NOWHERE = CellIndex(np.zeros(0, np.intp), {})


class ChunkedTable(IntervalTable):
    """The factors learn from the stream's example rows, and every chunk then uses them as learned.

    Attributes
    ----------
    local : the table of those few rows. It describes the design, and is no sample of the data.
    """

    def __init__(self, formula: Formula, stream: Stream) -> None:
        super().__init__(formula)
        self.stream, self.follow, self.weights = stream, stream.follow, None
        self.observations = stream
        codes = dict(stream.reached)
        size, causes = len(codes["interval"]), len(self.follow.causes or [0])
        codes = {name: np.tile(code, causes) for name, code in codes.items()}
        codes["cause"] = np.repeat(np.arange(causes), size)
        reached = CellIndex(np.zeros(size * causes, np.intp), codes)
        self.local = local = ImpliedTable(formula, self.follow, reached, self._split_rows)
        self.sample, self.factors = local.sample, local.factors
        self.axes, self.dimensions = local.axes, local.dimensions
        for label, factor in self.factors.items():
            if factor.levels and factor.expression.wraps_column:
                stream.coded.update(factor.variables)
            mixed = local.scales_of([label]) and local.is_personal(label)
            if mixed and (factor.levels or has_learned(factor.expression) or not factor.rowwise):
                raise FormulaError(
                    f"{label!r} mixes time with covariates and learns levels or knots from "
                    "them, which cannot be done in chunks. Write it as an interaction, as in "
                    "C(interval):ns(x, 3)."
                )

    def _split_rows(self, scales: Sequence[str]) -> Floats:
        counts = self.stream.map(partial(rows_per_cell, scales=scales), "Centring")
        return np.asarray(sum(counts))

    def for_formula(self, formula: Formula) -> "ChunkedTable":
        return ChunkedTable(formula, self.stream)

    def values(self, labels: Iterable[str], index: CellIndex) -> Values:
        return self.local.values(labels, index)

    def at_exit(self, rows: Ints) -> CellIndex:
        return self.local.at_exit(rows)

    def events(self) -> Floats:
        return self.local.events()

    def peak(self, splines: Sequence[Spline]) -> float:
        return max(self.stream.map(partial(peak_when_split, splines), "Scaling"))

    def offset_at_events(self) -> float:
        return self._offsets

    @cached_property
    def _offsets(self) -> float:
        return (
            sum(self.stream.map(partial(_offsets, self.local), "Adding offsets"))
            if self.offsets
            else 0.0
        )


def _offsets(table: ImpliedTable, follow: FollowUp) -> float:
    return table.on(follow).offset_at_events()


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How a worker turns a chunk into its sums."""

    table: ImpliedTable
    plan: Callable[[ImpliedTable], CellSums]
    conditioning: Conditioning
    excluded: Floats | None = None

    def apply(self, work: Callable[[CellSums], T], follow: FollowUp) -> T:
        table = self.table.on(follow)
        table.fixed_conditioning = self.conditioning
        sums = self.plan(table)
        if self.excluded is not None:
            sums.exclude(self.excluded)
        return work(sums)


class _Opening(NamedTuple):
    """The sums that do not depend on the coefficients, and the chunk's table if it is small.

    The ``blocks`` are ``complete`` if they hold all that the likelihood needs.
    """

    exposed: Floats
    observed: Moments
    instant: Block
    blocks: list[Block]
    complete: bool


class Distributed(CellSums):
    """Each chunk is summed in its own way, and the sums are added.

    If covariates have few patterns, one pass gives all; otherwise each Newton step makes one.
    """

    def __init__(
        self,
        table: ChunkedTable,
        design: Design,
        plan: Callable[[ImpliedTable], CellSums],
        in_cells: Collection[tuple[str, ...]],
    ) -> None:
        super().__init__(table, design)
        self._stream, self._recipe = table.stream, _Recipe(table.local, plan, self.conditioning)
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

    def gather(self, work: Callable[[CellSums], T]) -> list[T]:
        recipe = replace(self._recipe, excluded=self._excluded)
        return list(self._stream.map(partial(recipe.apply, work), "Fitting"))

    def expected(self, theta: Floats) -> Moments:
        return (
            super().expected(theta)
            if self._complete
            else _added(self.gather(partial(_expected, theta)))
        )

    def start_equations(self, overall: float) -> tuple[Floats, Floats]:
        if self._blocks:
            return super().start_equations(overall)
        grams, targets = zip(*self.gather(methodcaller("start_equations", overall)), strict=True)
        return np.sum(grams, axis=0), np.sum(targets, axis=0)

    def exposed(self) -> Floats:
        return self._exposed

    def observed(self) -> Moments:
        return self._observed

    def instant_events(self) -> Block:
        return self._instant

    def scores_by(
        self, clusters: Clusters, plan: Callable[[ImpliedTable], CellSums], theta: Floats
    ) -> Floats:
        """Return a few rows whose cross-products are those of the clusters' scores."""
        stream, name = self._stream, clusters.name
        apply = replace(self._recipe, plan=plan, excluded=self._excluded).apply
        random = [smooth.columns for smooth in self.design.smooths if smooth.random]
        scores = Scores(theta, np.concatenate([np.zeros(0, np.intp), *random]))
        if name is None or isinstance(clusters, PeopleInChunks):
            rows = scores.combined(stream.map(partial(apply, scores.of_people), "Weighting"))
            personal = any(((rows[:, j] != 0).sum(axis=0) <= 1).all() for j in random)
            if personal and clusters.repeats is not None:  # its penalty would need their weights
                require_rows(stream, "A random effect for each person, with two kinds of weight,")
            return rows
        if not (spread := stream.spread(name)).shared:
            work = partial(apply, partial(scores.of_whole_groups, name))
            return scores.combined(stream.map(work, "Clustering", [name]))
        keyed = partial(apply, partial(scores.to_shuffle, name, spread))
        empty = scores.keyed(pd.RangeIndex(0), np.zeros((0, self.size)))
        shares = stream.shuffle(keyed, scores.of_shuffled, empty, "Clustering", [name])
        return scores.combined(shares)


def _opening(most: int, sums: CellSums) -> _Opening:
    blocks, entries = [], 0
    for block in sums.blocks() if isinstance(sums, Tabulated | Factored) else ():
        entries += block.matrix.size
        if entries > most:
            break
        blocks.append(block._replace(place=_NOWHERE))
    small = entries <= most
    instant = sums.instant_events()._replace(place=_NOWHERE)
    return _Opening(
        sums.exposed(),
        sums.observed(),
        instant,
        blocks * small,
        small and isinstance(sums, Tabulated),
    )


def _expected(theta: Floats, sums: CellSums) -> Moments:
    with np.errstate(all="ignore"):
        return sums.expected(theta)


def _added(parts: list[Moments]) -> Moments:
    return Moments._make(sum(values) for values in zip(*parts, strict=True))
