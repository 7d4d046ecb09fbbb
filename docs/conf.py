"""Sphinx's settings. ``make docs`` builds the README, the guides, the notebooks and the API reference into site/.

The source folder is the repository itself, so that one relative link works both there and on the site.
"""

import shutil
from pathlib import Path

import nbformat
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from rfssa_core import __version__

CONTENTS = {
    "The paper": ["docs/paper", "notebooks/0[0-4]_*", "docs/glossary"],
    "Simulating": ["docs/api", "docs/models", "docs/solver", "docs/sbml"],
    "Analysing measurements": ["docs/dwell-files", "docs/fitting", "docs/traces"],
    "More notebooks": ["notebooks/0[5-9]_*", "notebooks/10_*", "docs/notebooks"],
    "Reference": ["docs/reference", "docs/engine", "docs/files", "docs/performance", "docs/development"],
}

project = "rfssa"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "docs/_reference/*", "notebooks/*.ipynb"]
templates_path = [str(Path(__file__).with_name("_templates"))]
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autosummary"]

nb_execution_mode = "off"  # The notebooks are shown with their stored figures.
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "py:obj"
# A function and a class would otherwise share a page on file systems that ignore case.
autosummary_filename_map = {f"rfssa_core.{name}": f"rfssa_core.{name}_class" for name in ("Fit", "Verdict")}
autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "rfssa"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"  # Sphinx's default fetches MathJax from the internet.


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Give the first page the table of contents, which would only be clutter in the README itself."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def fold_checks(app: Sphinx, page: str, source: list[str]) -> None:
    """Fold the cells that JupyterLab folds."""
    if page.startswith("notebooks/"):
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if cell.metadata.get("jupyter", {}).get("source_hidden"):
                cell.metadata.tags = ["hide-input"]
        source[0] = nbformat.writes(notebook)


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("source-read", fold_checks)
    app.connect("build-finished", add_index)
