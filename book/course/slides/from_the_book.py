"""What a slide takes from the built book by name: figures, sliders, tables and numbered labels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from html import escape
from pathlib import Path
from typing import ClassVar, TypeVar

import nbformat
from docutils import nodes
from docutils.parsers.rst import directives
from plain_notebooks.plain_markdown import Book, figure_of
from sphinx.application import Sphinx
from sphinx.errors import ConfigError
from sphinx.util.docutils import SphinxDirective, SphinxRole

BOOK = Path(__file__).parents[2]
LARGEST_TYPE = 33  # pixels, on a slide 720 high
TABLE_HEIGHT = 480
LINE_HEIGHT = 1.5

Found = TypeVar("Found")


@dataclass
class Outputs:
    """HTML by name. A table is named by its page and by the comment that opens its cell."""

    figures: dict[str, str] = field(default_factory=dict)
    tables: dict[str, list[str]] = field(default_factory=dict)

    def add(self, page: str, cell: nbformat.NotebookNode) -> None:
        shown = [output.data for output in cell.get("outputs", ()) if "data" in output]
        html = [data["text/html"] for data in shown if "text/html" in data]
        if name := figure_of(cell).get("name"):
            if html:  # a slider
                self.figures[name] = html[0]
            else:
                alt = escape(cell.metadata.mystnb.get("image", {}).get("alt", name))
                png = shown[0]["image/png"].strip()
                self.figures[name] = f'<img src="data:image/png;base64,{png}" alt="{alt}">'
        elif html and (comment := re.match(r"# (?:Table: )?(.*)", cell.source)):
            self.tables[f"{page}: {comment[1]}"] = html


@cache
def outputs(folder: Path) -> Outputs:
    found = Outputs()
    for file in sorted(folder.rglob("*.ipynb")):
        for cell in nbformat.read(file, nbformat.NO_CONVERT).cells:
            found.add(file.stem, cell)
    return found


@cache
def labels() -> dict[str, str]:
    return {label: name for label, (_, name) in Book(BOOK).labels.items()}


def look_up(kind: str, name: str, known: Mapping[str, Found]) -> Found:
    if name not in known:
        alike = [each for each in known if each.split("-")[0] == name.split("-")[0]]
        raise LookupError(f"the book has no {kind} {name!r}; it has {alike or list(known)}")
    return known[name]


class BookOutput(SphinxDirective):
    required_arguments = 1
    final_argument_whitespace = True

    def html(self, built: Outputs, name: str) -> str:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        try:
            html = self.html(outputs(Path(self.config.executed_book)), self.arguments[0])
        except LookupError as error:
            raise self.error(str(error)) from None
        return [nodes.raw("", html, format="html")]


class BookFigure(BookOutput):
    """A figure or a slider."""

    def html(self, built: Outputs, name: str) -> str:
        return f'<div class="picture">{look_up("figure", name, built.figures)}</div>'


class BookTable(BookOutput):
    """A table, in the largest type that its rows allow, or at most `:size:` pixels.

    `:part: 2` is the second table that the cell shows. `:from:` and `:before:` keep a run of rows,
    named by their first labels.
    """

    option_spec: ClassVar = {
        "part": directives.positive_int,
        "from": directives.unchanged_required,
        "before": directives.unchanged_required,
        "size": directives.positive_int,
    }

    def kept_rows(self, body: re.Match) -> str:
        rows = re.findall(r"<tr>.*?</tr>", body[0])
        places = {re.findall(r"<th.*?>(.*?)</th>|$", row)[0]: at for at, row in enumerate(rows)}
        start, stop = (
            look_up("row", self.options[end], places) if end in self.options else None
            for end in ("from", "before")
        )
        return f"<tbody>{''.join(rows[start:stop])}</tbody>"

    def html(self, built: Outputs, name: str) -> str:
        parts = dict(enumerate(look_up("table", name, built.tables), start=1))
        if (part := self.options.get("part", 1)) not in parts:
            raise LookupError(f"{name!r} has the parts {list(parts)}, got {part}")
        table = re.sub(r"(?s)<style>.*?</style>", "", parts[part])
        table = re.sub(r"<tbody>.*?</tbody>", self.kept_rows, table)
        # The book sets a printed number above ours. A slide has more room across than down.
        table = re.sub(r"<br>(.*?)</td>", r'<span class="ours">\1</span></td>', table)
        lines = table.count("<tr>") + table.count("<p>")
        size = min(self.options.get("size", LARGEST_TYPE), TABLE_HEIGHT / LINE_HEIGHT / lines)
        return f'<div style="font-size:{size:.0f}px">{table}</div>'


class BookLabel(SphinxRole):
    """What the book calls a label: "Exercise 3.2", say."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        try:
            return [nodes.Text(look_up("label", self.text, labels()))], []
        except LookupError as error:
            return [], [self.inliner.reporter.error(str(error), line=self.lineno)]


def needs_the_book(app: Sphinx) -> None:
    if not Path(app.config.executed_book).is_dir():
        raise ConfigError(f"no executed book in {app.config.executed_book}; run `make slides`")


def setup(app: Sphinx) -> None:
    app.add_config_value("executed_book", "", "env")
    app.add_directive("book-figure", BookFigure)
    app.add_directive("book-table", BookTable)
    app.add_role("book", BookLabel())
    app.connect("builder-inited", needs_the_book)
