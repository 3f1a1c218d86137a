"""What the PDF needs: the chapters' own numbers, no folded code, and tables that TeX can set."""

import re
import textwrap
from pathlib import Path
from typing import Any

import sphinx_proof.nodes
from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.addnodes import number_reference, start_of_file
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape, init
from sphinx_exercise.nodes import solution_node
from sphinxcontrib.bibtex.nodes import bibliography

FOLDED = {"tag_hide-input", "tag_hide-cell"}


def _latex(text: str) -> nodes.raw:
    return nodes.raw("", text, format="latex")


def _text(tag: Any) -> str:
    return escape(tag.get_text().strip(), "xelatex")


def _cell(tag: Any) -> str:
    classes, span = tag.get("class", []), int(tag.get("colspan", 0))
    above, mark = (part and part.extract() for part in (tag.find(class_="above"), tag.find("sup")))
    side = "c" if span else "l" if "words" in classes else "r"
    text = _text(tag)
    if mark:
        text = rf"\textsuperscript{{{_text(mark)}}}\,\textbf{{{text}}}"
    if above:
        padding = _text(above.span.extract())
        text = rf"\jhpair{{{_text(above)}\phantom{{{padding}}}}}{{{text}}}"
    elif "prose" in classes:
        text = rf"\parbox[t]{{18em}}{{\raggedright {text}\strut}}"
    elif tag.find_parent("thead") and not span and len(tag.get_text()) > 14:
        lines = (escape(line, "xelatex") for line in textwrap.wrap(tag.get_text(), 14))
        stacked = r"\\".join(f"{{{line}}}" for line in lines)
        text = rf"\jhstack[b]{{{side}}}{{{stacked}}}"
    return rf"\multicolumn{{{span or 1}}}{{{side}}}{{{text}}}"


def table_as_latex(html: str) -> str:
    """The HTML of `jhlib.notebook.table` or `compare`, with the paragraphs above and below it."""
    init()  # fills the table that `escape` reads
    parts = []
    for tag in BeautifulSoup(html, "html.parser").find_all(["p", "table"]):
        if tag.name == "p":
            parts.append(rf"\jhcaption{{{_text(tag)}}}" if tag.b else rf"\jhnote{{{_text(tag)}}}")
            continue
        width = len(tag.select("tbody tr")[0].find_all(["th", "td"]))
        head, body = (
            "".join(" & ".join(map(_cell, row.find_all(["th", "td"]))) + "\\\\\n" for row in rows)
            for rows in (tag.select("thead tr"), tag.select("tbody tr"))
        )
        parts.append(f"\\jhtable{{{width}}}{{{head}}}{{{body}}}")
    return "\n".join(["", *parts, ""])


class PrintEdition(SphinxPostTransform):
    default_priority = 3  # before MyST-NB picks one form of each output
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        for node in list(self.document.findall(nodes.container)):
            if node.get("mime_type") == "text/html" and "jh-table" in (html := node[0].astext()):
                node.parent += nodes.container(
                    "", _latex(table_as_latex(html)), mime_type="text/latex"
                )
            if node.get("nb_element") == "cell_code_source" and FOLDED & {*node.parent["classes"]}:
                node.parent.remove(node)
        for solution in list(self.document.findall(solution_node)):
            at = solution.parent.index(solution)
            solution.parent.insert(at + 1, _latex(r"\end{jhsolution}"))
            solution.parent.insert(at, _latex(r"\begin{jhsolution}"))
        for proof in self.document.findall(sphinx_proof.nodes.proof_node):
            proof[:] = [*proof[0].children, _latex(r"\jhproved")]  # its box would lack a title
        self.number_chapters()

    def number_chapters(self) -> None:
        """TeX numbers each chapter as its title does, and letters the pages after them."""
        files = list(self.document.findall(start_of_file))
        if not files:
            return
        introduction = self.document.next_node(nodes.section)
        for file in files:
            file.parent.remove(file)
        # Sphinx takes the outermost section for the book itself, and those within for chapters.
        book = nodes.section("", nodes.title(text=self.config.project), ids=["the-book"])
        introduction.parent.replace(introduction, book)
        introduction[0][:] = [nodes.Text("Introduction")]
        book += [_latex(r"\jhintroduction"), introduction]
        for file in files:
            title = file.next_node(nodes.title)
            if number := re.match(r"(\d+)\. ", title[0]):
                title[0] = nodes.Text(title[0][number.end() :])
                book += _latex(rf"\jhchapter{{{number[1]}}}")
            elif file["docname"] == "genindex":
                continue  # TeX sets the index itself
            elif file.next_node(bibliography):
                title.parent.replace_self(nodes.container("", *title.parent[1:]))  # TeX titles it
            else:
                book += _latex(r"\jhreference")
            book += file


class LinkExercises(SphinxPostTransform):
    """sphinx-exercise sets a link from another page as "Exercise ??", so make it look local."""

    default_priority = 15  # after Sphinx resolves links, and before sphinx-exercise sets them
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        for link in self.document.findall(number_reference):
            label = link.get("refuri", "").partition("#")[2]
            if label in getattr(self.env, "sphinx_exercise_registry", ()):
                link["refid"] = label


def page_of(env: Any, node: Any, tag: str) -> str:
    """sphinx-proof finds a proposition's page by its title, and misses one with an apostrophe."""
    while "docname" not in node:
        node = node.parent
    return node["docname"]


def plain_hyphens(app: Sphinx, error: Exception | None) -> None:
    """TeX respaces Sphinx's hyphen in a glossary, and the index would list such a term twice."""
    for file in Path(app.outdir).glob("*.tex") if app.builder.format == "latex" else ():
        text = re.sub(r"(?<=\w)\\sphinxhyphen\{\}(?=\w)", "-", file.read_text(encoding="utf-8"))
        file.write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    sphinx_proof.nodes.find_parent = page_of
    app.add_post_transform(PrintEdition)
    app.add_post_transform(LinkExercises)
    app.connect("build-finished", plain_hyphens)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
