"""How a deck's Markdown becomes slides.

Each `##` heading starts a slide. A block quote is the speaker's notes, the items of a numbered list
appear one at a time, and a heading may open with one of KINDS and a colon.
"""

import re
from typing import Any

from bookext import RoundCitations, keep_punctuation_with_math
from docutils import nodes
from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin

KINDS = ("By hand", "Main result", "Question", "Try it")


def _html(text: str) -> nodes.raw:
    return nodes.raw("", text, format="html")


def _set_kind_apart(title: nodes.title) -> None:
    if found := re.match(rf"({'|'.join(KINDS)}): ", title[0].astext()):
        kind = nodes.inline(text=found[1], classes=["kind", nodes.make_id(found[1])])
        title[:1] = [kind, nodes.Text(title[0].astext()[found.end() :])]


def _lay_out(slide: nodes.section) -> None:
    title, *rest = slide.children
    later = [node for node in rest if isinstance(node, nodes.section)]
    notes = [part for node in rest if isinstance(node, nodes.block_quote) for part in node.children]
    shown = [node for node in rest if not isinstance(node, nodes.section | nodes.block_quote)]
    _set_kind_apart(title)
    slide[:] = [
        *(_html('<div class="sheet">'), title, _html('<div class="body">'), *shown),
        *(_html('</div></div><aside class="notes">'), *notes, _html("</aside>"), *later),
    ]


def make_slides(app: Sphinx, doctree: nodes.document, page: str) -> None:
    if page == app.config.root_doc:
        return
    for steps in doctree.findall(nodes.enumerated_list):
        for step in steps.children[1:]:
            step["classes"].append("fragment")
    for slide in list(doctree.findall(nodes.section)):
        _lay_out(slide)


def plain_index(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> str | None:
    """The list of decks is an ordinary page."""
    return "index.html" if page == app.config.root_doc else None


def setup(app: Sphinx) -> None:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "author_year_round", RoundCitations)
    app.connect("doctree-resolved", keep_punctuation_with_math)
    app.connect("doctree-resolved", make_slides)
    app.connect("html-page-context", plain_index)
