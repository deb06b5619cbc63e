"""Sphinx's settings. The site must work from a folder, so nothing may come from a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer, YamlLexer
from sphinx.util import logging

import hhlib

project = "hhlib"
release = hhlib.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "docs/**", "notebooks/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Typographic dashes would turn --flag into something that cannot be typed.
smartquotes = False

nb_execution_mode = "cache"
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
# A fit's warnings are also in its findings, as cautions.
nb_output_stderr = "remove"
nb_ipywidgets_js = {}
# Each chart comes as SVG too, which needs no script.
suppress_warnings = ["mystnb.unknown_mime_type"]

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "pydata_sphinx_theme"
html_title = f"hhlib {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
templates_path = ["templates"]
# Summaries are fetched, which a browser refuses from a folder.
html_show_search_summary = False
html_copy_source = False
html_show_copyright = False
html_sidebars = {"**": ["contents"]}
# The charts have a white ground.
html_context = {"default_mode": "light"}
html_theme_options = {
    "navbar_center": [],
    "navbar_end": [],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
    "footer_start": [],
    "footer_end": [],
}


def inline_maths(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_maths(writer, node):
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def drop_progress_bars(app, doctree):
    """They are widgets, which only a running notebook can show."""
    for output in list(doctree.findall(nodes.container)):
        if output.get("mime_type") == "application/vnd.jupyter.widget-view+json":
            output.parent.parent.remove(output.parent)


def check_for_a_caution(app, doctree):
    """Each tutorial's prose answers a caution, and would mislead if that had gone."""
    if app.env.docname.startswith("notebooks/") and "<b>Caution.</b>" not in doctree.astext():
        logging.getLogger(__name__).warning("No cell gave a caution.", location=app.env.docname)


def use_dashes(app, kind, name, thing, options, lines):
    """Napoleon puts two hyphens after each argument's name."""
    lines[:] = [re.sub(r" --( |$)", r" –\1", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", use_dashes, priority=600)
    app.connect("doctree-read", drop_progress_bars)
    app.connect("doctree-read", check_for_a_caution)
    # Browsers draw MathML themselves, so formulas need no script.
    app.add_html_math_renderer("mathml", (inline_maths, None), (block_maths, None))
    app.add_lexer("csv", TextLexer)
    app.add_lexer("yml", YamlLexer)
