"""A printed summary, as text or HTML."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survglm._base.markup import Grid, latex_table, latex_text, markdown_table, markdown_text

_WIDTH = 88

Lines = Sequence[tuple[str, str]]
Section = tuple[str, Lines | pd.DataFrame]


def figure(value: float, digits: int = 4, small: float = 1e-3, large: float = 1e6) -> str:
    """Write a number with fixed decimals, unless it would lose its digits or be too long."""
    if np.isnan(value):
        return ""
    if value != 0 and np.isfinite(value) and not small <= abs(value) < large:
        return f"{value:.{max(digits - 2, 1)}e}"
    return f"{value + 0.0:.{digits}f}"


def p_value(value: float) -> str:
    """Write a p-value, never as zero."""
    return "" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


@dataclass
class Summary:
    """A title, headed sections and notes. Printing gives text; a notebook shows HTML."""

    title: str
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[pd.DataFrame]:
        """Each section as a frame of text."""
        return [
            body
            if isinstance(body, pd.DataFrame)
            else pd.DataFrame({"": [value for _, value in body]}, [label for label, _ in body])
            for _, body in self.sections
        ]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        for heading, body in self.sections:
            if isinstance(body, pd.DataFrame):
                rows = _aligned(body)
            else:
                width = max(len(label) for label, _ in body)
                rows = [f"{label:<{width}}  {value}" for label, value in body]
            parts.append("\n".join([heading, *(f"  {row}".rstrip() for row in rows)]))
        if self.notes:
            wrap = textwrap.TextWrapper(
                _WIDTH, "  - ", "    ", break_on_hyphens=False, break_long_words=False
            )
            parts.append("\n".join(["Notes", *map(wrap.fill, self.notes)]))
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return the summary as HTML. Names and labels stay text."""
        parts = [f"<h3>{html.escape(self.title)}</h3>"]
        for (heading, body), table in zip(self.sections, self.tables, strict=True):
            parts.append(f"<h4>{html.escape(heading)}</h4>")
            with pd.option_context("display.max_colwidth", None):
                parts.append(table.to_html(header=isinstance(body, pd.DataFrame), border=0))
        if self.notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
            parts.append(f"<h4>Notes</h4><ul>{items}</ul>")
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_markdown(self) -> str:
        """Return the summary as Markdown."""
        parts = [f"### {markdown_text(self.title)}"]
        for heading, body in self.sections:
            parts += [f"**{markdown_text(heading)}**", markdown_table(_grid(body))]
        notes = "\n".join(f"- {markdown_text(note)}" for note in self.notes)
        return "\n\n".join([*parts, *(["**Notes**", notes] if notes else [])])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for a document that uses the booktabs package."""
        parts = [rf"\subsection*{{{latex_text(self.title)}}}"]
        for heading, body in self.sections:
            parts += [rf"\subsubsection*{{{latex_text(heading)}}}", latex_table(_grid(body))]
        notes = [r"\subsubsection*{Notes}", *map(latex_text, self.notes)]
        return "\n\n".join([*parts, *(notes if self.notes else [])])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _grid(body: Lines | pd.DataFrame) -> Grid:
    if not isinstance(body, pd.DataFrame):
        return Grid(None, body, 2)
    rows = [list(map(str, row)) for row in body.itertuples()]
    return Grid(["", *map(str, body.columns)], rows, 1)


def _aligned(table: pd.DataFrame) -> list[str]:
    rows = [["", *map(str, table.columns)], *([str(c) for c in row] for row in table.itertuples())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
