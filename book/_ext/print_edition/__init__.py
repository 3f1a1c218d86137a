"""What the PDF needs: the chapters' own numbers, tables that TeX can set, and stand-ins for what
paper cannot do: sliders, folded code and links."""

import hashlib
import io
import re
from base64 import b64decode
from pathlib import Path
from typing import Any

import sphinx_proof.nodes
from bs4 import BeautifulSoup
from docutils import nodes
from PIL import Image
from sphinx.addnodes import desc, number_reference, pending_xref, start_of_file
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape, init
from sphinx_exercise.nodes import solution_node
from sphinxcontrib.bibtex.nodes import bibliography

from .tables import as_latex, fit_columns, table_as_latex

FOLDED = {"tag_hide-input", "tag_hide-cell"}
NUMBERED = re.compile(r"(chapters?|exercise|figure|proposition)?\W*[\d.]+\W*", re.IGNORECASE)


def _latex(text: str) -> nodes.raw:
    return nodes.raw("", text, format="latex")


def slider_as_latex(html: str, folder: Path) -> str:
    """Three labelled frames: the ends and the middle, with the start in place of its nearest."""
    init()
    slider = BeautifulSoup(html, "html.parser")
    frames, start = slider.select("img"), int(str(slider.select("input")[0]["value"]))
    last = len(frames) - 1
    stills = []
    others = sorted([0, last // 2, last], key=lambda at: abs(at - start))[1:]
    for at in sorted({start, *others}):
        data = b64decode(str(frames[at]["src"]).partition(",")[2])
        name = f"still-{hashlib.sha256(data).hexdigest()[:16]}.png"
        Image.open(io.BytesIO(data)).save(folder / name)
        value = escape(str(frames[at]["data-value"]), "xelatex")
        stills.append(rf"\jhstill{{{as_latex(slider.span)}: {value}}}{{{name}}}")
    return "\n".join(["", *stills, ""])


def leave_out(source: Any) -> None:
    """A folded cell with no output to show for it leaves a line, from its opening comment."""
    comment = re.match(r"# (.*)", source.astext())
    if comment and len(source.parent) == 1:
        source.replace_self(_latex(rf"\jhfolded{{{escape(comment[1], 'xelatex')}}}"))
    else:
        source.parent.remove(source)


def is_statement(node: Any) -> bool:
    kind = isinstance(node, nodes.Element) and (node.get("realtype") or node.get("type"))
    return kind in ("exercise", "proposition")


def _surround(node: Any, environment: str) -> None:
    at = node.parent.index(node)
    node.parent.insert(at + 1, _latex(rf"\end{{{environment}}}"))
    node.parent.insert(at, _latex(rf"\begin{{{environment}}}"))


class PrintEdition(SphinxPostTransform):
    default_priority = 3  # before MyST-NB picks one form of each output
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        init()
        for node in list(self.document.findall(nodes.container)):
            if node.get("mime_type") == "text/html":
                self.set_output(node.parent, node[0].astext())
            if node.get("nb_element") == "cell_code_source" and FOLDED & {*node.parent["classes"]}:
                leave_out(node)
        self.point_to_figures()
        for box in list(self.document.findall(is_statement)):
            _surround(box, "jhtogether")
        for entry in list(self.document.findall(desc)):  # before its line in the index
            entry.parent.insert(entry.parent.index(entry) - 1, _latex(r"\jhentry"))
        for image in self.document.findall(nodes.image):
            image.attributes.pop("height", None)
            image["width"] = "85%"  # its labels are then a little smaller than the text
        self.gather_solutions()
        for proof in self.document.findall(sphinx_proof.nodes.proof_node):
            proof[:] = proof[0].children  # its box would lack a title
            (proof[-1] if isinstance(proof[-1], nodes.paragraph) else proof).append(
                _latex(r"\jhproved")
            )
        self.number_chapters()

    def set_output(self, forms: Any, html: str) -> None:
        if "jh-table" in html:
            latex = table_as_latex(html)
        elif "jh-slider" in html:
            latex = slider_as_latex(html, Path(self.app.outdir))
        else:
            return
        forms[:] = [nodes.container("", _latex(latex), mime_type="text/latex")]

    def gather_solutions(self) -> None:
        """Paper cannot fold a solution, so they all follow the chapter's last exercise."""
        section = None
        for solution in list(self.document.findall(solution_node)):
            if solution.parent is not section:
                section = solution.parent
                section += _latex(r"\jhsolutions")
            section.remove(solution)
            section += solution
            _surround(solution, "jhsolution")

    def point_to_figures(self) -> None:
        """A figure may float away, so the nearest paragraph names it if nothing else does."""
        cited = {link["reftarget"] for link in self.document.findall(pending_xref)}
        for number, figure in enumerate(self.document.findall(nodes.figure)):
            cell = figure.parent.parent
            if cited & {*figure["names"]} or not isinstance(cell.parent, nodes.section):
                continue
            at = cell.parent.index(cell)
            nearby = [*reversed(cell.parent[:at]), *cell.parent[at:]]
            prose = [n for n in nearby if isinstance(n, nodes.paragraph) and n.astext()[-1:] == "."]
            if prose and (caption := figure.next_node(nodes.caption)):
                caption += _latex(rf"\label{{floated-{number}}}")
                prose[0] += _latex(rf" See Figure~\ref{{floated-{number}}}.")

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


class CitePages(SphinxPostTransform):
    """Paper cannot be clicked, so a link gets a page number unless it has a number of its own."""

    default_priority = 900
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        for link in list(self.document.findall(nodes.reference)):
            page, _, anchor = link.get("refuri", "").partition("#")
            if link.get("refid"):
                page, anchor = "%" + page_of(self.env, link, ""), link["refid"]
            words = link.next_node(nodes.inline)
            kinds = set(words["classes"]) if words else set()
            named = kinds & {"std-doc", "std-ref"} and not NUMBERED.fullmatch(link.astext())
            after = link.next_node(descend=False, siblings=True)
            possessive = after is not None and after.astext().startswith(("'", "’"))
            if named and page.startswith("%") and not possessive:
                label = f"{page[1:]}:{anchor or ':doc'}"
                link.parent.insert(link.parent.index(link) + 1, _latex(rf"\jhpage{{{label}}}"))


class FitTables(SphinxPostTransform):
    default_priority = 910  # once the generated tables are there, and the links have their words
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        for table in list(self.document.findall(nodes.table)):
            fit_columns(table)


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
    app.add_post_transform(CitePages)
    app.add_post_transform(FitTables)
    app.connect("build-finished", plain_hyphens)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
