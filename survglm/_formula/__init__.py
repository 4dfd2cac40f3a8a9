"""Formulas: parsing, R's functions, terms that learn once, and the stored design."""

from survglm._formula.apart import all_smooths, set_apart
from survglm._formula.bases import make_basis
from survglm._formula.categorical import Categorical, labelled
from survglm._formula.conditioning import Conditioning
from survglm._formula.dates import days
from survglm._formula.design import Design, Part, require_memory, summed_offsets, term_name
from survglm._formula.expression import Expression
from survglm._formula.frames import (
    as_frame,
    get_column,
    is_frame,
    is_numeric,
    normalised,
    sorted_codes,
)
from survglm._formula.margins import Grouping, Margin, Spline, tally
from survglm._formula.parser import TERM_IN_TIME, Formula, Parser, Terms, remembering
from survglm._formula.response import (
    Surv,
    is_status,
    means_censored,
    one_per_row,
    read_causes,
    read_events,
    read_status,
    refuse_contrary_label,
)
from survglm._formula.smooth_cautions import smooth_cautions
from survglm._formula.smooths import Smooth, is_smooth
from survglm._formula.term import Factor, Values, has_learned, is_rowwise
from survglm._formula.transforms import MAX_COLUMNS

__all__ = [
    "MAX_COLUMNS",
    "TERM_IN_TIME",
    "Categorical",
    "Conditioning",
    "Design",
    "Expression",
    "Factor",
    "Formula",
    "Grouping",
    "Margin",
    "Parser",
    "Part",
    "Smooth",
    "Spline",
    "Surv",
    "Terms",
    "Values",
    "all_smooths",
    "as_frame",
    "days",
    "get_column",
    "has_learned",
    "is_frame",
    "is_numeric",
    "is_rowwise",
    "is_smooth",
    "is_status",
    "labelled",
    "make_basis",
    "means_censored",
    "normalised",
    "one_per_row",
    "read_causes",
    "read_events",
    "read_status",
    "refuse_contrary_label",
    "remembering",
    "require_memory",
    "set_apart",
    "smooth_cautions",
    "sorted_codes",
    "summed_offsets",
    "tally",
    "term_name",
]
