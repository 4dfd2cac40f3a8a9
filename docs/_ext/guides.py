"""Run a guide's ``python`` blocks, and give myst-nb the page as a notebook with their output.

The blocks run in this process, because a kernel for each page would take longer to start than the
examples take. ``python docs/_ext/guides.py docs/cox.md`` prints the output of one page.
"""

import ast
import base64
import contextlib
import io
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from IPython.core.formatters import DisplayFormatter
from matplotlib.artist import Artist
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from sphinx.util import logging

import survglm as sg

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PIXELS_PER_INCH = 96  # of CSS. Figures are drawn with twice as many, for dense screens.


class Stream(io.TextIOBase):
    """A file whose text joins a cell's outputs, in the order of writing."""

    def __init__(self, name, outputs):
        self.name, self.outputs = name, outputs

    def write(self, text):
        if self.outputs and self.outputs[-1].get("name") == self.name:
            self.outputs[-1].text += text
        elif text:
            self.outputs.append(new_output("stream", name=self.name, text=text))
        return len(text)


def show_warning(message, category, *location):
    print(f"{category.__name__}: {message}", file=sys.stderr)


def evaluate(code, name, scope):
    """Run a block, and return the value of its last statement if that is an expression."""
    tree = ast.parse(code, name)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, name, "exec"), scope)
    return eval(compile(ast.Expression(last.value), name, "eval"), scope) if last else None


def artists(value):
    """Return the parts of a figure that a plotting call gave back."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [artist for item in value for artist in artists(item)]
    return [value] if isinstance(value, Artist) else []


def picture(figure):
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=2 * PIXELS_PER_INCH, bbox_inches="tight")
    width = int.from_bytes(png.getvalue()[16:20], "big") // 2  # from the PNG's header
    data = {"image/png": base64.b64encode(png.getvalue()).decode()}
    return new_output("display_data", data, metadata={"image/png": {"width": f"{width}px"}})


def run_block(code, name, scope):
    """Return what a notebook would show: printed text, the last expression, and figures."""
    outputs = []
    with (
        contextlib.redirect_stdout(Stream("stdout", outputs)),
        contextlib.redirect_stderr(Stream("stderr", outputs)),
    ):
        value = evaluate(code, name, scope)
        drawn = artists(value)
        figures = [plt.figure(number) for number in plt.get_fignums()]
        figures += [artist.figure.figure for artist in drawn]  # may be from an earlier block
        from_plotting = drawn or (figures and isinstance(value, list | tuple))  # as from set_xlim
        if value is not None and not from_plotting:
            data, _ = DisplayFormatter().format(value, include=["text/plain", "text/html"])
            outputs.append(new_output("display_data", data))
        outputs += [picture(figure) for figure in dict.fromkeys(figures)]
    plt.close("all")
    return outputs


@contextlib.contextmanager
def fresh_page():
    """Give a page its own folder and style. Any warning but survglm's advice is an error."""
    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        plt.rc_context(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        warnings.simplefilter("always", sg.SurvglmWarning)
        warnings.simplefilter("error", sg.ConvergenceWarning)
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")  # plt.show()
        warnings.showwarning = show_warning
        try:
            yield
        finally:
            plt.close("all")


def run_page(text, name):
    """Return a page as a notebook, with its blocks run in order."""
    cells, scope, line = [], {"__name__": "__main__"}, 0
    with fresh_page():
        for index, part in enumerate(BLOCK.split(text)):
            if index % 2:
                line += 1
                padded = "\n" * line + part  # so that a traceback names the page's own line
                cells.append(new_code_cell(part.rstrip(), outputs=run_block(padded, name, scope)))
            else:
                cells.append(new_markdown_cell(part))
            line += part.count("\n")
    return new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})


def convert(app, name, source):
    path = app.env.doc2path(name)
    if path.suffix != ".md":
        return
    try:
        notebook = run_page(source[0], str(path))
    except Exception:  # A warning fails the build too, and lets the other pages be tried.
        report = traceback.format_exc()
        logging.getLogger(__name__).warning("An example failed:\n%s", report, location=name)
        notebook = new_notebook(cells=[new_markdown_cell(source[0])])
    source[0] = nbformat.writes(notebook)


def setup(app):
    app.connect("source-read", convert, priority=900)  # after any change to the Markdown
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        for cell in run_page(page.read_text(encoding="utf-8"), str(page.resolve())).cells:
            for output in cell.get("outputs", []):
                print(output.get("text") or output.data.get("text/plain", "[figure]"))
