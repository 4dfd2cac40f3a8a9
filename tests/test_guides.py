"""The site shows what a guide's examples give, and an example that goes wrong stops it."""

import runpy
from pathlib import Path

import pytest

import survglm as sg

DOCS = Path(__file__).parents[1] / "docs"
GUIDES = runpy.run_path(str(DOCS / "_ext" / "guides.py"))
WARN = "import warnings, survglm as sg\nwarnings.warn('take care', {})"


def outputs(*blocks):
    text = "".join(f"Prose.\n\n```python\n{block}\n```\n" for block in blocks)
    return [cell.outputs for cell in GUIDES["run_page"](text, "page.md").cells[1::2]]


def test_blocks_share_names_and_show_text_then_their_last_value():
    silent, (printed, value) = outputs("x = 2", "print(x)\nx + 1\nx + 2")
    assert (silent, printed.text, value.data) == ([], "2\n", {"text/plain": "4"})


def test_a_figure_is_shown_once_without_the_text_of_its_axes():
    shown = outputs("import matplotlib.pyplot as plt\nplt.figure(figsize=(1, 1)).subplots()", "1")
    assert [[list(o.data) for o in cell] for cell in shown] == [[["image/png"]], [["text/plain"]]]


def test_advice_is_shown_without_a_path():
    [[shown]] = outputs(WARN.format("sg.DataWarning"))
    assert (shown.name, shown.text) == ("stderr", "DataWarning: take care\n")


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("1 / 0", ZeroDivisionError),
        (WARN.format("sg.ConvergenceWarning"), sg.ConvergenceWarning),
        (WARN.format("FutureWarning"), FutureWarning),
    ],
)
def test_a_faulty_example_is_an_error(block, error):
    with pytest.raises(error):
        outputs(block)


def test_files_are_written_to_a_folder_that_is_removed():
    [[shown]] = outputs("import os\nprint(os.getcwd(), end='')")
    assert not Path(shown.text).exists()


def test_no_block_escapes_being_run():
    for path in DOCS.glob("*.md"):
        text = path.read_text(encoding="utf-8")
        assert len(GUIDES["BLOCK"].findall(text)) == text.count("```python"), path.name
