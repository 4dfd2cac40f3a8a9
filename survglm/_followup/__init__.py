"""Checked rows: Surv, dates, time scales, episodes, and the account of what was left out."""

from survglm._followup.account import Account
from survglm._followup.axis import (
    ROUNDING,
    Axis,
    ColumnValues,
    Scale,
    axis_columns,
    cells_frame,
    describe_intervals,
    read_cuts,
    read_scales,
    read_window,
)
from survglm._followup.calendar import Calendar, time_kind
from survglm._followup.cells import Cells, refuse_cells, tabulate
from survglm._followup.covariates import Covariates
from survglm._followup.doubts import warn_of_doubts, warn_of_events_at_entry
from survglm._followup.episodes import MAX_ROWS, Episodes, Occupancy, require_room
from survglm._followup.event_times import EventSets, event_ranges, event_sets, in_sets
from survglm._followup.follow_up import FollowUp
from survglm._followup.intervals import refuse_intervals
from survglm._followup.meaning import meaning_cautions, single_levels
from survglm._followup.observations import (
    Clusters,
    Observations,
    Probe,
    Timeline,
    read_groups,
    several_groups,
)
from survglm._followup.options import FollowUpOptions
from survglm._followup.outcomes import (
    calendar_years,
    read_outcome,
    read_times,
    refuse_text_dates,
    unanchored,
)
from survglm._followup.probands import Probands, read_probands
from survglm._followup.sample import NoRowsLeft, Sample, require_complete, require_numbers
from survglm._followup.split_counts import rows_per_cell, rows_per_person
from survglm._followup.state_codes import order_of_progress
from survglm._followup.states import TRANSITION_COLUMNS, States, stacked_frame
from survglm._followup.strata import Strata
from survglm._followup.surfaces import peak_of_rows, peak_when_split, scale_surfaces

__all__ = [
    "MAX_ROWS",
    "ROUNDING",
    "TRANSITION_COLUMNS",
    "Account",
    "Axis",
    "Calendar",
    "Cells",
    "Clusters",
    "ColumnValues",
    "Covariates",
    "Episodes",
    "EventSets",
    "FollowUp",
    "FollowUpOptions",
    "NoRowsLeft",
    "Observations",
    "Occupancy",
    "Probands",
    "Probe",
    "Sample",
    "Scale",
    "States",
    "Strata",
    "Timeline",
    "axis_columns",
    "calendar_years",
    "cells_frame",
    "describe_intervals",
    "event_ranges",
    "event_sets",
    "in_sets",
    "meaning_cautions",
    "order_of_progress",
    "peak_of_rows",
    "peak_when_split",
    "read_cuts",
    "read_groups",
    "read_outcome",
    "read_probands",
    "read_scales",
    "read_times",
    "read_window",
    "refuse_cells",
    "refuse_intervals",
    "refuse_text_dates",
    "require_complete",
    "require_numbers",
    "require_room",
    "rows_per_cell",
    "rows_per_person",
    "scale_surfaces",
    "several_groups",
    "single_levels",
    "stacked_frame",
    "tabulate",
    "time_kind",
    "unanchored",
    "warn_of_doubts",
    "warn_of_events_at_entry",
]
