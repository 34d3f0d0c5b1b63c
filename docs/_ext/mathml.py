"""Formulas as MathML, which browsers draw with no script, font or network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _write(translator, node, display):
    markup = convert(node.astext(), display=display)
    if "\\" in markup:  # The converter passes on a command that it does not know.
        logging.getLogger(__name__).warning(f"unknown LaTeX in {node.astext()!r}", location=node)
    tag = "div" if display == "block" else "span"
    translator.body.append(f'<{tag} class="formula">{markup}</{tag}>')
    raise nodes.SkipNode


def visit_inline(translator, node):
    _write(translator, node, "inline")


def visit_block(translator, node):
    _write(translator, node, "block")


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
