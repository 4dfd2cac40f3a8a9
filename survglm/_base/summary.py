"""A printed summary, as text or HTML."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survglm._base.markup import (
    Grid,
    html_table,
    latex_table,
    latex_text,
    markdown_table,
    markdown_text,
    text_table,
    with_notes,
)

_WIDTH = 88
_PAGE_WIDTH = 80
"""The columns of text that are as wide as a typeset page."""
FOOTNOTES, SPARE = "footnotes", "spare"
"""In a table's ``attrs``: the lines to print under it, and the columns to omit if it is wide."""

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
        """Each section as a frame of text, with any columns that are too wide for a page."""
        return [
            body
            if isinstance(body, pd.DataFrame)
            else pd.DataFrame({"": [value for _, value in body]}, [label for label, _ in body])
            for _, body in self.sections
        ]

    def _laid_out(self, paged: bool = True) -> list[tuple[str, Grid, list[str]]]:
        """Return each section's heading, cells and footnotes.

        On a page, tables are narrowed all or none. Plain text keeps every column.
        """
        frames = [body for _, body in self.sections if isinstance(body, pd.DataFrame)]
        lines = [line for f in frames if f.attrs.get(SPARE) for line in text_table(_cells(f))]
        wide = paged and any(2 + len(line) > _PAGE_WIDTH for line in lines)
        return [
            (heading, _cells(body, wide), body.attrs.get(FOOTNOTES, []))
            if isinstance(body, pd.DataFrame)
            else (heading, Grid(None, body, 2), [])
            for heading, body in self.sections
        ]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        for heading, grid, footnotes in self._laid_out(paged=False):
            rows = text_table(grid)
            for note in footnotes:
                rows += textwrap.wrap(note, _WIDTH, subsequent_indent="    ")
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
        for heading, grid, footnotes in self._laid_out():
            table = f'<div style="overflow-x: auto">{html_table(grid)}</div>'
            parts += [f"<h4>{html.escape(heading)}</h4>", with_notes(table, footnotes, "html")]
        if self.notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
            parts.append(f"<h4>Notes</h4><ul>{items}</ul>")
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_markdown(self) -> str:
        """Return the summary as Markdown."""
        parts = [f"### {markdown_text(self.title)}"]
        for heading, grid, footnotes in self._laid_out():
            table = with_notes(markdown_table(grid), footnotes, "markdown")
            parts += [f"**{markdown_text(heading)}**", table]
        notes = "\n".join(f"- {markdown_text(note)}" for note in self.notes)
        return "\n\n".join([*parts, *(["**Notes**", notes] if notes else [])])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for a document that uses the booktabs package."""
        parts = [rf"\subsection*{{{latex_text(self.title)}}}"]
        for heading, grid, footnotes in self._laid_out():
            table = with_notes(latex_table(grid), footnotes, "latex")
            parts += [rf"\subsubsection*{{{latex_text(heading)}}}", table]
        notes = [r"\subsubsection*{Notes}", *map(latex_text, self.notes)]
        return "\n\n".join([*parts, *(notes if self.notes else [])])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _cells(table: pd.DataFrame, narrowed: bool = False) -> Grid:
    table = table.drop(columns=table.attrs.get(SPARE, []) * narrowed)
    rows = [list(map(str, row)) for row in table.itertuples()]
    return Grid(["", *map(str, table.columns)], rows, 1)
