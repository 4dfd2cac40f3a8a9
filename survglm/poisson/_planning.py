"""Choose the cheapest route that a formula allows."""

from collections.abc import Collection
from functools import partial

import numpy as np

from survglm.formula._design import Design
from survglm.poisson._distributed import Distributed
from survglm.poisson._factored import Factored
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._route import Route, Tabulated
from survglm.poisson._source import Source, Where
from survglm.poisson._stream_source import StreamSource
from survglm.poisson._sweep import Sweep
from survglm.poisson._table_source import TableSource

_SMALL_ENTRIES = 20_000_000


def plan(source: Source, design: Design, in_cells: Collection[tuple[str, ...]] = ()) -> Route:
    """Return a route whose blocks hold, at least, the terms ``in_cells``."""
    if isinstance(source, TableSource):
        design.require_room(len(source.sample))
        where = source.rows()
        exposure = source.table.weighted(source.table.exposure) * np.exp(source.offset(where))
        return Tabulated(source, design, where, source.events(), exposure)
    if isinstance(source, StreamSource):
        return Distributed(
            source, design, partial(plan, design=design, in_cells=in_cells), in_cells
        )
    assert isinstance(source, PeopleSource)
    cells = source.cells
    if cells is None or len(cells) * len(design.names) > _SMALL_ENTRIES:
        return plan_by_person(source, design, in_cells)
    where = Where(cells.row, cells.codes)
    timed = [label for label in source.offsets if source.scales_of([label])]
    exposure = cells.exposure * np.exp(source.offset(where, timed))
    return Tabulated(source, design, where, cells.events, exposure)


def plan_by_person(
    source: PeopleSource, design: Design, in_cells: Collection[tuple[str, ...]] = ()
) -> Route:
    """Return a route that keeps each person apart, as scores by cluster need."""
    main, episodes = source.follow.axis, source.episodes()
    timed = [term for term in design.terms if main.name in source.scales_of(term)]
    needed = [t for t in design.terms if t in timed or t in in_cells or not t]
    categorical = [t for t in design.terms if all(design.factors[f].discrete for f in t)]
    wide = [
        t for t in design.terms if t in needed or (t in categorical and len(design.spans[t]) > 8)
    ]
    offsets = [label for label in source.offsets if main.name in source.scales_of([label])]
    conditioning = source.conditioning(design)
    for terms, share in ((wide, 8), (needed, 1))[wide == needed :]:
        made_from = conditioning.labels(design.columns(terms))
        labels = [*dict.fromkeys([*(f for term in terms for f in term), *made_from]), *offsets]
        keys = [key.take(episodes.row, axis=0) for key in source.pattern_keys(labels)]
        keys += [episodes.codes[name] for name in source.scales_of(labels) if name != main.name]
        cells = max(len(episodes) // share, 5000)
        cells = min(cells, _SMALL_ENTRIES // max(1, len(design.columns(terms))))
        groups = source.few_patterns(keys, len(episodes), cells // len(main))
        if groups is not None:
            columns = len(design.names) - len(design.columns(terms))
            design.require_room(len(episodes), columns)
            return Factored(source, design, episodes, terms, groups)
    return Sweep(source, design)
