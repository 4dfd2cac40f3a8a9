"""Exposure tables: splitting, tabulating, published counts, rates and expected events."""

from survglm._tables.background import Background, background_columns, read_background
from survglm._tables.counts import exposure_from_counts
from survglm._tables.denominator import (
    both_readings,
    find_denominator,
    without_follow_up,
    without_offsets,
)
from survglm._tables.expected import expected_events
from survglm._tables.exposure_table import exposure_table
from survglm._tables.lifelines import Lifelines
from survglm._tables.output import Grouping, finished
from survglm._tables.population import Population
from survglm._tables.rates import rates, smr
from survglm._tables.split import split
from survglm._tables.split_at import split_at
from survglm._tables.table import Table
from survglm._tables.table_scales import dated_scales, stated_calendar

__all__ = [
    "Background",
    "Grouping",
    "Lifelines",
    "Population",
    "Table",
    "background_columns",
    "both_readings",
    "dated_scales",
    "expected_events",
    "exposure_from_counts",
    "exposure_table",
    "find_denominator",
    "finished",
    "rates",
    "read_background",
    "smr",
    "split",
    "split_at",
    "stated_calendar",
    "without_follow_up",
    "without_offsets",
]
