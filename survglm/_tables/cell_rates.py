"""A population's rate in each row of a table: of split people, or of cells by age and period."""

import numpy as np
import pandas as pd

from survglm._base import Floats, Mask, listed
from survglm._followup import Calendar, Sample, axis_columns, time_kind
from survglm._formula import get_column, normalised
from survglm._tables.origins import years_per_unit
from survglm._tables.population import Population
from survglm._tables.rate_checks import check_death_rates, check_paths
from survglm._tables.rate_grid import is_calendar
from survglm._tables.reference import Bands, match_bands, reach
from survglm._tables.table_scales import dated_scales, restore_scale, scale_names, stated_calendar
from survglm.errors import DataError

_SPLIT = ("interval_entry", "interval_exit")


def is_split(columns: pd.Index) -> bool:
    """Say whether rows are pieces of people's follow-up, as `survglm.split` makes them."""
    return set(_SPLIT) <= set(columns)


def cell_rates(
    population: Population, sample: Sample, needed: Mask, deaths: bool
) -> tuple[Floats, Floats]:
    """Return each row's rate at its end, and on average, per unit of the table's exposure."""
    calendar = stated_calendar(sample.data) or Calendar()
    if is_split(sample.data.columns):
        ends = [sample.column(name) for name in _SPLIT]
        entry, exit = (calendar.times(column) for column in ends)
        kind = time_kind(ends[0])
        lines = population._lifelines(sample, calendar, kind, entry, exit, deaths=deaths)
        last, length = lines.hazard(exit, instant=exit == entry), exit - entry
        return last, np.divide(lines.cumulative(entry, exit), length, last.copy(), where=length > 0)
    cells = sample.data.iloc[sample.positions].copy()
    scales, bands = scale_names(cells), population._bands
    unit = years_per_unit(calendar, "number")
    if deaths:
        check_death_rates(population._values, bands, population.rate, population.per)
    grid, strata = population._grid(sample)
    places, spans = [], {}
    for name, limits in bands.items():
        column = _column_for(name, population, cells, scales)
        if column in scales:
            restore_scale(cells, column)
        if column in scales and set(axis_columns(column)) <= set(cells.columns):
            account = cells.attrs.get("account") if column == "interval" else None
            first = account.get("first_entry") if isinstance(account, dict) else None
            dated = column in dated_scales(cells)
            low, high = reach(cells, column, None if dated else first)
            low, high = (t if dated or is_calendar(limits) else t * unit for t in (low, high))
        else:
            low = high = _values(cells, column)
        # With the outer bands left open, a cell beyond the rates has the nearest.
        lower = np.append(-np.inf, limits.lower[1:])
        upper = np.append(lower[1:], np.inf)
        opened = Bands(lower, upper, upper, limits.codes)
        places.append(match_bands(cells[column], (low, high), needed, name, opened).clip(0))
        spans[name] = low[needed], high[needed]
    if needed.any():
        check_paths(bands, spans, cells.index[needed], seen=True)
    rates = grid[(strata, *places)] * unit
    return rates, rates


def _column_for(name: str, population: Population, cells: pd.DataFrame, scales: list[str]) -> str:
    """Find the table's column for one of the population's time scales."""
    origin, stem = population.scales[name], name.removesuffix("_start")
    if stem in scales:
        return stem
    if origin in scales:
        return str(origin)
    if origin == 0 and "interval" in scales:
        return "interval"
    if stem in cells.columns and not (origin == stem and "interval" in scales):
        return stem
    raise DataError(
        f"The table has no time scale {stem!r} (it has {listed(scales) or 'none'}), so its cells "
        f"have no one population rate. Make it with scales={{{stem!r}: sg.Scale({origin!r}, "
        "cuts=...)}, cut where the rates change; or use the rows of sg.split, which need no cuts."
    )


def _values(cells: pd.DataFrame, column: str) -> Floats:
    """Read a plain column of attained ages or years."""
    values = normalised(get_column(cells, column))
    if time_kind(values) == "date":
        return Calendar().to_years(Calendar().times(values))
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(np.float64)
    if np.isnan(numbers).any():
        raise DataError(
            f"The table's {column!r} must hold numbers, or have '{column}_start' and "
            f"'{column}_stop' beside it. It holds {listed(values[np.isnan(numbers)].unique(), 3)}."
        )
    return numbers
