"""``background=`` for piecewise rates: what it goes with, and how a table's column is read."""

import re

import numpy as np

from survglm._base import amount, warn
from survglm._followup import FollowUp
from survglm._poisson.intervals import CellIndex, IntervalTable
from survglm._poisson.people import ImpliedTable
from survglm._poisson.sums import CHUNK, CellSums
from survglm._tables import Background, Population, Table, read_background
from survglm.errors import ArgumentError, DataError, DataWarning

_COUNTS = re.compile(r"(?!.*(rate|haz)).*expected.*|d[._]?(star|exp)", re.IGNORECASE)
"""The names of a table's column of expected deaths: our own, and those usual in R and Stata."""
_TOO_MANY, _TOO_FEW = 3.0, 0.01
"""Ratios of expected to observed deaths at which a column is likely to be the other kind."""


def background_of(background: Population | str, table: IntervalTable) -> Background:
    """Match the population's hazard to people, or to a table's cells."""
    rows = table.observations
    assert isinstance(rows, FollowUp | Table)
    if set(table.dimensions) - set(table.axes):
        raise ArgumentError(
            "background= is for deaths from all causes, so it does not go with competing causes "
            "or states. Leave those out, and count every death as the event."
        )
    if isinstance(rows, Table) and not rows.is_time:
        raise ArgumentError(
            f"An excess hazard needs person-time as its denominator, not {rows.denominator}. "
            'Write sg.pwe("d ~ ...", table, background="expected"), without the expected deaths '
            "as an offset or as exposure=."
        )
    if isinstance(rows, FollowUp) or not isinstance(background, str):
        return read_background(background, rows)
    values, deaths = rows.sample.amounts(background, "background column"), rows.counts().sum()
    as_counts, as_rates = (rows.weighted(v).sum() for v in (values, values * rows.exposure))
    if not _COUNTS.fullmatch(background):
        if as_counts < _TOO_MANY * deaths < as_rates and deaths >= 10:
            raise DataError(
                f"As rates per unit of exposure, the column {background!r} would give "
                f"{as_rates:,.0f} expected deaths, against {amount(deaths)} observed. If it holds "
                "expected deaths, rename it 'expected'. If it holds rates per 1,000, divide it."
            )
        return read_background(background, rows)
    if as_counts < _TOO_FEW * deaths and 10 * _TOO_FEW * deaths < as_rates < 1.5 * deaths:
        warn(
            f"The column {background!r} is read as expected deaths, because of its name, and adds "
            f"up to only {as_counts:.3g}, against {amount(deaths)} observed. If it holds rates, "
            "rename it 'rate'.",
            DataWarning,
        )
    hazard = np.divide(values, rows.exposure, out=np.zeros(len(values)), where=rows.exposure > 0)
    return Background(f"expected deaths in the column {background}", hazard, hazard * rows.exposure)


def expected_where_excluded(background: Background, sums: CellSums) -> float | None:
    """Return the population's deaths in the cells that ``sums`` leave out, if they are known."""
    table, total = sums.table, 0.0
    if background.expected is None:
        return None
    weights = np.ones(len(table.sample)) if table.weights is None else table.weights
    if not isinstance(table, ImpliedTable):
        for block in sums.blocks():
            rows = block.place.row
            total += float(
                np.sum(weights[rows] * background.expected[rows] * (1 - sums.live(block)))
            )
        return float(total)
    episodes, step = table.episodes(), max(1, 8 * CHUNK // len(table.follow.axis))
    for start in range(0, len(episodes), step):
        pieces = episodes[start : start + step].cut(table.follow.axis)
        time = pieces.exit - pieces.entry
        block = sums.block(CellIndex(pieces.row, pieces.codes), time, time)
        if len(out := pieces[np.flatnonzero(sums.live(block) == 0)]):
            expected = background.cumulative(out.row, out.entry, out.exit)
            assert expected is not None
            total += float(weights[out.row] @ expected)
    return float(total)
