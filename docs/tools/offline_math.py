"""A Sphinx extension that writes formulas as MathML, which browsers typeset without a download."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

# Left to itself, a browser may take a font that cannot place indices or stretch brackets.
FONTS = "'Latin Modern Math', 'STIX Two Math', 'Cambria Math', 'DejaVu Math TeX Gyre', math"


def mathml(node: nodes.Element, display: str) -> str:
    formula = convert(node.astext(), display=display)
    return formula.replace("<math ", f'<math style="font-family: {FONTS}" ', 1)


def inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block(writer: HTML5Translator, node: nodes.math_block) -> None:
    formula = mathml(node, "block")
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.4em 0">{formula}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
