"""What the PDF needs: the chapters' own numbers, tables that TeX can set, and stand-ins for what
paper cannot do: sliders, folded code and links."""

import hashlib
import io
import re
import textwrap
from base64 import b64decode
from pathlib import Path
from typing import Any

import sphinx_proof.nodes
from bs4 import BeautifulSoup
from docutils import nodes
from PIL import Image
from sphinx.addnodes import number_reference, start_of_file, tabular_col_spec
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape, init
from sphinx_exercise.nodes import solution_node
from sphinxcontrib.bibtex.nodes import bibliography

FOLDED = {"tag_hide-input", "tag_hide-cell"}
LINE = 100  # the width of the page, in letters of the text
PADDING = 3  # that of the space between two columns
MOST_ROWS_UNBROKEN = 9
NUMBERED = re.compile(r"(chapters?|exercise|figure|proposition)?\W*[\d.]+\W*", re.IGNORECASE)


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


def _row(row: Any) -> str:
    """A heading that spans several columns is underlined, to show which."""
    cells, rules, column = row.find_all(["th", "td"]), "", 1
    for cell in cells:
        span = int(cell.get("colspan", 1))
        if span > 1 and _text(cell):
            rules += rf"\cmidrule(lr){{{column}-{column + span - 1}}}"
        column += span
    return " & ".join(map(_cell, cells)) + rf"\\{rules}" + "\n"


def table_as_latex(html: str) -> str:
    """The HTML of `jhlib.notebook.table` or `compare`, with the paragraphs above and below it."""
    init()  # fills the table that `escape` reads
    parts = []
    for tag in BeautifulSoup(html, "html.parser").find_all(["p", "table"]):
        if tag.name == "p":
            parts.append(rf"\jhcaption{{{_text(tag)}}}" if tag.b else rf"\jhnote{{{_text(tag)}}}")
            continue
        width = len(tag.select("tbody tr")[0].find_all(["th", "td"]))
        head, body = ("".join(map(_row, tag.select(f"{part} tr"))) for part in ("thead", "tbody"))
        parts.append(f"\\jhtable{{{width}}}{{{head}}}{{{body}}}")
    return "\n".join(["", r"\begin{jhtogether}", *parts, r"\end{jhtogether}", ""])


def slider_as_latex(html: str, folder: Path) -> str:
    """Three labelled frames: both ends of the slider, and where it starts or else its middle."""
    init()
    slider = BeautifulSoup(html, "html.parser")
    frames, start = slider.select("img"), int(str(slider.select("input")[0]["value"]))
    last = len(frames) - 1
    stills = []
    for at in sorted({0, start if 0 < start < last else last // 2, last}):
        data = b64decode(str(frames[at]["src"]).partition(",")[2])
        name = f"still-{hashlib.sha256(data).hexdigest()[:16]}.png"
        Image.open(io.BytesIO(data)).save(folder / name)
        value = escape(str(frames[at]["data-value"]), "xelatex")
        stills.append(rf"\jhstill{{{_text(slider.span)}: {value}}}{{{name}}}")
    return "\n".join(["", *stills, ""])


def _words(entry: Any) -> list[float]:
    """Roughly how wide each word of a table's cell is, with a space after it."""
    widths: list[float] = []
    for text in entry.findall(nodes.Text):
        if isinstance(text.parent, nodes.math):
            widths.append(1.4 * len(re.sub(r"\\[a-zA-Z]+|[\s{}^_]", "", text)) + 2)
        else:
            letter = 1.2 if isinstance(text.parent, nodes.literal) else 1
            widths += [letter * len(word) + 1 for word in text.split()]
    return widths or [0]


def fit_columns(table: Any) -> None:
    """Keep a Markdown table's alignment, leave room for its longest words, and let it break."""
    rows = list(table.findall(nodes.row))
    for paragraph in [p for p in table.findall(nodes.paragraph) if not p.children]:
        paragraph.parent.remove(paragraph)  # it would double the height of its row
    if "colwidths-given" in table["classes"]:
        return
    columns = [[_words(entry) for entry in column] for column in zip(*rows, strict=True)]
    least = [max(map(max, column)) + PADDING for column in columns]
    whole = [max(map(sum, column)) + PADDING for column in columns]
    right = ["text-right" in entry["classes"] for entry in rows[0]]
    if len(rows) > MOST_ROWS_UNBROKEN:
        table["classes"].append("longtable")
    if sum(whole) <= LINE:
        spec = "".join("r" if is_right else "l" for is_right in right)
    else:
        share = max(LINE - sum(least), 0) / max(sum(whole) - sum(least), 1)
        widths = [round(a + share * (b - a)) for a, b in zip(least, whole, strict=True)]
        spec = "".join(rf"\X{{{width}}}{{{sum(widths)}}}" for width in widths)
    table.parent.insert(table.parent.index(table), tabular_col_spec(spec=spec))


def leave_out(source: Any) -> None:
    """A folded cell with no output to show for it leaves a line, from its opening comment."""
    comment = re.match(r"# (.*)", source.astext())
    if comment and len(source.parent) == 1:
        source.replace_self(_latex(rf"\jhfolded{{{escape(comment[1], 'xelatex')}}}"))
    else:
        source.parent.remove(source)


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
        for table in list(self.document.findall(nodes.table)):
            fit_columns(table)
        for image in self.document.findall(nodes.image):
            image.attributes.pop("height", None)
            image["width"] = "85%"  # its labels are then a little smaller than the text
        self.gather_solutions()
        for proof in self.document.findall(sphinx_proof.nodes.proof_node):
            proof[:] = [*proof[0].children, _latex(r"\jhproved")]  # its box would lack a title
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
            section += [_latex(r"\begin{jhsolution}"), solution, _latex(r"\end{jhsolution}")]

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
            if named and page.startswith("%"):
                label = f"{page[1:]}:{anchor or ':doc'}"
                link.parent.insert(link.parent.index(link) + 1, _latex(rf"\jhpage{{{label}}}"))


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
    app.connect("build-finished", plain_hyphens)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
