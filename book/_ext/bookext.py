"""What the book needs from Sphinx beyond its configuration."""

import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pybtex.plugin
from docutils import nodes
from pybtex.style.formatting import plain
from pybtex.style.sorting import author_year_title
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

LABEL = re.compile(r"^\((\S+)\)=$|\$\$ \((\S+)\)$|^\s*:?(?:label|name): (\S+)$", re.MULTILINE)


@dataclass
class RoundCitations(AuthorYearReferenceStyle):
    """Merton (1976), where the default is Merton [1976]."""

    bracket_textual: BracketStyle = field(default_factory=lambda: BracketStyle("(", ")"))
    bracket_parenthetical: BracketStyle = field(default_factory=lambda: BracketStyle("(", ")"))


class IgnoreAccents(author_year_title.SortingStyle):
    """Černý belongs under C, where the default puts him last."""

    def person_key(self, person: Any) -> str:
        name = unicodedata.normalize("NFKD", super().person_key(person))
        return re.sub(r"\\.|[^a-z ]", "", name)


class BySurname(plain.Style):
    default_sorting_style = IgnoreAccents


def drop_thebe(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    """Jupyter Book loads thebe even when it is off, and its scripts throw on every page."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}".lower()
    ]


def number_by_chapter(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Number figures, equations and exercises 3.1, 3.2, ... after the chapter's file name."""
    for page, kinds in env.toc_fignumbers.items():
        chapter = re.match(r"\d+", Path(page).name)
        prefix = (int(chapter[0]),) if chapter else ()
        for numbers in kinds.values():
            for position, label in enumerate(numbers, start=1):
                numbers[label] = (*prefix, position)
    return []


def keep_punctuation_with_math(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Browsers would break a line between a formula and the comma after it."""
    for formula in list(doctree.findall(nodes.math)):
        siblings = formula.parent
        at = siblings.index(formula)
        after = siblings[at + 1] if at + 1 < len(siblings) else None
        if isinstance(after, nodes.Text) and (tail := re.match(r"[.,;:)?]+", after)):
            joined = nodes.inline("", "", formula, nodes.Text(tail[0]), classes=["unbroken"])
            siblings[at : at + 2] = [joined, nodes.Text(after[tail.end() :])]


def unlink_other_pages(app: Sphinx, doctree: nodes.document) -> None:
    """When one chapter is built alone, turn its links to the other pages into plain text."""
    elsewhere = {
        "".join(label)
        for source in Path(app.srcdir, "book").rglob("*.md")
        if app.env.path2doc(source) not in app.env.found_docs
        for label in LABEL.findall(source.read_text(encoding="utf-8"))
    }
    for link in list(doctree.findall(pending_xref)):
        target = link["reftarget"]
        to_page = "doc" in (link.get("refdomain"), link["reftype"]) or ".md" in target
        if target in elsewhere or (to_page and target not in app.env.found_docs):
            link.replace_self(nodes.inline(text=link.astext() or target))


def setup(app: Sphinx) -> dict[str, bool]:
    # The kernels inherit this, and draw sliders as frames that need no kernel.
    os.environ["JHLIB_STATIC"] = "1"
    os.environ["JHLIB_STRICT"] = "1"
    register_plugin("sphinxcontrib.bibtex.style.referencing", "author_year_round", RoundCitations)
    pybtex.plugin.register_plugin("pybtex.style.formatting", "by_surname", BySurname)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.connect("env-get-updated", number_by_chapter, priority=900)
    app.connect("doctree-resolved", keep_punctuation_with_math)
    if os.environ.get("BOOK_ONE_CHAPTER"):
        app.connect("doctree-read", unlink_other_pages)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
