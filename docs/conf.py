"""Sphinx's settings. The site is built from the repository's root, so that the Markdown's own links work in it."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

import aircomp

project, release = "aircomp", aircomp.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.ipynb"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebook
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar, napoleon_attr_annotations = True, False
smartquotes = False  # names in quotes are meant to be copied

html_theme = "furo"
html_title = f"aircomp {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = False


def _add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    """From the README's tables of pages, so that there is only one list."""
    if page != root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2]
    for caption, table in re.findall(r"^\| (\w[^|]*) \|.*\n\|-.*\n((?:\|.*\n)+)", manual, re.MULTILINE):
        entries = [f"{title} <{path}>" for title, path in re.findall(r"^\| \[(.+?)\]\((.+?)\)", table, re.MULTILINE)]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```\n"])


def _escape_bars(app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """In our docstrings they are absolute values, which reStructuredText would take for substitutions."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext().strip(), as_block=is_block)
    # Bars would be stretched unevenly, and spaced like operators.
    mathml = re.sub(r"<mo[^>]*>([|‖/])</mo>", r'<mi mathvariant="normal">\1</mi>', mathml)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_menu)
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("build-finished", _add_index)
