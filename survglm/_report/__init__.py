"""What users hold: results, their summaries, tidy tables and export."""

from survglm._report.canvas import PLAIN, Canvas, Look, describe, require_few, spaced, style
from survglm._report.export import SUFFIXES, described, export, json_text, text_grid
from survglm._report.results import Results, anova, fit_of
from survglm._report.tidy import AnyResults, side_by_side, tidy

__all__ = [
    "PLAIN",
    "SUFFIXES",
    "AnyResults",
    "Canvas",
    "Look",
    "Results",
    "anova",
    "describe",
    "described",
    "export",
    "fit_of",
    "json_text",
    "require_few",
    "side_by_side",
    "spaced",
    "style",
    "text_grid",
    "tidy",
]
