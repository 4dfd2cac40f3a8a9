"""What users hold: results, their summaries, tidy tables and export."""

from survglm._report.canvas import Canvas, describe, require_few
from survglm._report.curve_results import TABLE_COLUMNS, CurveResults, refuse_without_likelihood
from survglm._report.export import SUFFIXES, described, export, json_text, text_grid
from survglm._report.group_test import GroupTest
from survglm._report.noted_table import NotedTable
from survglm._report.pen import PLAIN, Look, Pen, ink, paper, strict_plot, style
from survglm._report.ratio_columns import ratio_columns, ratio_name
from survglm._report.ratio_table import explained, row_kinds
from survglm._report.results import Results, anova, fit_of
from survglm._report.sections import errors_line
from survglm._report.smooths import smooth_table
from survglm._report.tidy import AnyResults, side_by_side, tidy

__all__ = [
    "PLAIN",
    "SUFFIXES",
    "TABLE_COLUMNS",
    "AnyResults",
    "Canvas",
    "CurveResults",
    "GroupTest",
    "Look",
    "NotedTable",
    "Pen",
    "Results",
    "anova",
    "describe",
    "described",
    "errors_line",
    "explained",
    "export",
    "fit_of",
    "ink",
    "json_text",
    "paper",
    "ratio_columns",
    "ratio_name",
    "refuse_without_likelihood",
    "require_few",
    "row_kinds",
    "side_by_side",
    "smooth_table",
    "strict_plot",
    "style",
    "text_grid",
    "tidy",
]
