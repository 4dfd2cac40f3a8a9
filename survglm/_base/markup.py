"""Tables of text as plain text, Markdown, LaTeX and HTML. Whatever is in a cell stays text."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # after a line's end they would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MARKDOWN = re.compile(r"[\\|*`$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])")


class Grid(NamedTuple):
    """Cells of text. The first ``labels`` columns are aligned left, and the others right."""

    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    labels: int

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header if self.header is not None else self.rows[0])


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as a table, a link, emphasis, mathematics or HTML."""
    return _MARKDOWN.sub(r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))


def latex_text(text: str) -> str:
    """Escape LaTeX's special characters."""
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def text_table(grid: Grid) -> list[str]:
    """Write lines of aligned columns."""
    rows = [*([] if grid.header is None else [grid.header]), *grid.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if j < grid.labels else str.rjust for j in range(grid.width)]
    return [
        "  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def markdown_table(grid: Grid) -> str:
    """Write a pipe table."""
    cells = [
        list(map(markdown_text, row)) for row in (grid.header or [""] * grid.width, *grid.rows)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if j < grid.labels else str.rjust for j in range(grid.width)]
    columns = list(zip(pads, widths, strict=True))
    padded = [[pad(c, w) for c, (pad, w) in zip(row, columns, strict=True)] for row in cells]
    padded.insert(1, [pad(":", w, "-") for pad, w in columns])
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def latex_table(grid: Grid) -> str:
    """Write a tabular, with the rules of the booktabs package."""

    def line(row: Sequence[str]) -> str:
        cells = [re.sub(r"(?<![\w)-])-(?=\d|inf\b)", "$-$", latex_text(cell)) for cell in row]
        return " & ".join(cells) + r" \\"

    head = [] if grid.header is None else [line(grid.header), r"\midrule"]
    opening = rf"\begin{{tabular}}{{{'l' * grid.labels}{'r' * (grid.width - grid.labels)}}}"
    return "\n".join(
        [opening, r"\toprule", *head, *map(line, grid.rows), r"\bottomrule", r"\end{tabular}"]
    )


def html_table(grid: Grid) -> str:
    """Write a table element. Only labelled lines, which have no header, may wrap."""
    wrapping = "normal" if grid.header is None else "nowrap"

    def line(row: Sequence[str], tag: str) -> str:
        sides = ["left" if j < grid.labels else "right" for j in range(grid.width)]
        cells = (
            f'<{tag} style="text-align: {side}; white-space: {wrapping}">{html.escape(c)}</{tag}>'
            for c, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = [] if grid.header is None else [f"<thead>{line(grid.header, 'th')}</thead>"]
    body = [line(row, "td") for row in grid.rows]
    # Themes style the class "dataframe". No colour is set here, so that dark ones work too.
    opening = '<table class="dataframe tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, *head, "<tbody>", *body, "</tbody>", "</table>"])


def with_notes(table: str, notes: Sequence[str], format: str) -> str:
    """Put lines under a table in Markdown, LaTeX or HTML."""
    if format == "html":
        return table + f"\n<p>{'<br>'.join(map(html.escape, notes))}</p>" * bool(notes)
    return "\n\n".join([table, *map(latex_text if format == "latex" else markdown_text, notes)])
