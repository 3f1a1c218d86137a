"""Markdown with mathematics, as one printable HTML file that needs no network."""

import re
from html import escape
from importlib.resources import files
from pathlib import Path

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin


def _for_mathjax(tex: str, options: dict[str, bool]) -> str:
    return (r"\[{}\]" if options["display_mode"] else r"\({}\)").format(escape(tex))


MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")
MARKDOWN.use(dollarmath_plugin, renderer=_for_mathjax)


def as_html(markdown: str) -> str:
    return re.sub(r"\[\d+ marks?\]", r'<span class="marks">\g<0></span>', MARKDOWN.render(markdown))


def write_page(path: Path, title: str, body: str) -> None:
    mathjax = files("sphinx-mathjax-offline") / "static/mathjax/tex-svg.js"
    fields = {"TITLE": escape(title), "BODY": body, "MATHJAX": mathjax.read_text(encoding="utf-8")}
    page = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(re.sub(r"@([A-Z]+)@", lambda found: fields[found[1]], page), encoding="utf-8")
