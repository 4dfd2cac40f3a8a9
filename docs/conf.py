"""Settings for the manual's site. ``make docs`` builds it, with no network."""

import re
import shutil
import sys
from pathlib import Path

import survglm

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS / "_ext"))

project, release = "survglm", survglm.__version__
extensions = ["myst_nb", "guides", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
smartquotes = False
myst_heading_anchors = 3

# _ext/guides.py hands over each guide as a notebook already run. Notebooks store their outputs.
nb_custom_formats = {".md": ["nbformat.reads", {"as_version": 4}]}
nb_execution_mode = "off"
nb_render_image_options = {"alt": "The figure that the code above draws"}

add_module_names = False
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"survglm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["tables.css", "outputs.css"]


def copy_notebooks(app):
    """Bring the notebooks under docs/, where Sphinx reads, and keep myst-nb's files in build/."""
    copies = Path(app.srcdir) / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    for path in DOCS.parent.glob("notebooks/*.ipynb"):
        shutil.copy(path, copies)
    app.env.mystnb_config.output_folder = str(Path(app.doctreedir).parent / "outputs")


def redirect_links(app, name, source):
    """Make links between guides and notebooks, written for the repository, work on the site."""
    source[0] = source[0].replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")


def add_navigation(app, name, source):
    """Make the sidebar from the index's headings and tables, so that pages are listed once."""
    if name != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        links = re.findall(r"^\| \[(.*?)\]\((.*?)\.(?:md|rst|ipynb)\)", section, re.MULTILINE)
        pages = "\n".join(f"{title} <{page}>" for title, page in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app):
    app.connect("builder-inited", copy_notebooks, priority=900)
    app.connect("source-read", redirect_links)
    app.connect("source-read", add_navigation)
