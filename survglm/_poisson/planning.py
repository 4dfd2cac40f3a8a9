"""Choose the cheapest way of summing over the cells that a formula allows."""

from collections.abc import Collection
from functools import partial

import numpy as np

from survglm._base import Patterns, few_patterns
from survglm._followup import Episodes
from survglm._formula import Design
from survglm._poisson.chunked import ChunkedTable, Distributed
from survglm._poisson.factored import Factored
from survglm._poisson.intervals import CellIndex, GivenTable, IntervalTable
from survglm._poisson.people import ImpliedTable
from survglm._poisson.products import Products
from survglm._poisson.separation import Separation
from survglm._poisson.sums import CellSums, Sweep, Tabulated

_SMALL_ENTRIES = 20_000_000


def plan(
    table: IntervalTable, design: Design, in_cells: Collection[tuple[str, ...]] = ()
) -> CellSums:
    """Return sums whose blocks hold, at least, the terms ``in_cells``."""
    if isinstance(table, GivenTable):
        design.require_room(len(table.sample))
        index = table.rows()
        exposure = table.observations.weighted(table.observations.exposure) * np.exp(
            table.offset(index)
        )
        return Tabulated(table, design, index, table.events(), exposure)
    if isinstance(table, ChunkedTable):
        return Distributed(table, design, partial(plan, design=design, in_cells=in_cells), in_cells)
    assert isinstance(table, ImpliedTable)
    cells = table.cells
    if cells is None or len(cells) * len(design.names) > _SMALL_ENTRIES:
        return plan_by_person(table, design, in_cells)
    index = CellIndex(cells.row, cells.codes)
    timed = [label for label in table.offsets if table.scales_of([label])]
    exposure = cells.exposure * np.exp(table.offset(index, timed))
    return Tabulated(table, design, index, cells.events, exposure)


def plan_by_person(
    table: ImpliedTable, design: Design, in_cells: Collection[tuple[str, ...]] = ()
) -> CellSums:
    """Return sums that keep each person apart, as scores by cluster need."""
    main, episodes = table.follow.axis, table.episodes()
    timed = [term for term in design.terms if main.name in table.scales_of(term)]
    needed = [t for t in design.terms if t in timed or t in in_cells or not t]
    categorical = [t for t in design.terms if all(design.factors[f].discrete for f in t)]
    wide = [
        t for t in design.terms if t in needed or (t in categorical and len(design.spans[t]) > 8)
    ]
    # With the further scales in the cells too, all of a person's pieces share one row.
    further = {axis.name for axis, _ in table.follow.scales}
    tabular = [
        term
        for term in design.terms
        if further.intersection(table.scales_of(term))
        and all(design.factors[f].discrete or not table.is_personal(f) for f in term)
    ]
    widest = [t for t in design.terms if t in wide or t in tabular]
    choices = [(widest, 8)] * (widest != wide) + [(wide, 8)] * (wide != needed) + [(needed, 1)]
    offsets = [label for label in table.offsets if main.name in table.scales_of([label])]
    conditioning = table.conditioning(design)
    for terms, share in choices:
        made_from = conditioning.labels(design.columns(terms))
        labels = [*dict.fromkeys([*(f for term in terms for f in term), *made_from]), *offsets]
        cells = max(len(episodes) // share, 5000)
        cells = min(cells, _SMALL_ENTRIES // max(1, len(design.columns(terms))))
        groups = _groups(table, episodes, labels, cells // len(main))
        if groups is not None:
            columns = len(design.names) - len(design.columns(terms))
            design.require_room(len(episodes), columns)
            return Factored(table, design, episodes, terms, groups)
    separation = Separation.of(table, design, conditioning)
    if separation is None or not Products.has_room(separation):
        return Sweep(table, design, episodes)
    design.require_room(len(episodes), len(separation.parts) + len(separation.outer))
    return Products(table, design, episodes, separation)


def _groups(
    table: ImpliedTable, episodes: Episodes, labels: list[str], most: int
) -> Patterns | None:
    """Find the episodes' patterns in some factors, the main scale apart, if they are few."""
    keys = [episodes.codes[name] for name in table.scales_of(labels) if name in episodes.codes]
    if personal := table.pattern_keys(labels):
        people = few_patterns(personal, len(table.sample), max(most, 1))
        if people is None:
            return None
        keys.insert(0, people.codes[episodes.row])
    return table.few_patterns(keys, len(episodes), most)
