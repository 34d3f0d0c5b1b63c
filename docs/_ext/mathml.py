"""Formulas as MathML, which browsers draw with no script, font or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

_FUNCTION_BEFORE_LETTER = re.compile(r"(<mi>(?:log|ln|exp|tanh)</mi>)(?!<mo)")


def _spaced_like_latex(markup):
    """Mend the converter's spacing around ~, inside |x|, and after a function's name."""
    markup = markup.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    bar = 'stretchy="false">&#x0007C;'
    markup = markup.replace(bar, f'lspace="0" rspace="0" {bar}')
    return _FUNCTION_BEFORE_LETTER.sub(r'\1<mspace width="0.17em"/>', markup)


def _write(translator, node, display):
    markup = _spaced_like_latex(convert(node.astext(), display=display))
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
