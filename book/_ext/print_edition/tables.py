"""Tables for TeX: those that cells show, from their HTML, and those written in Markdown."""

import re
import textwrap
from typing import Any

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.addnodes import tabular_col_spec
from sphinx.util.texescape import escape, init

LINE = 100  # the width of the page, in letters of the text
PADDING = 3  # that of the space between two columns
MOST_ROWS_UNBROKEN = 9


def as_latex(tag: Any) -> str:
    return escape(tag.get_text().strip(), "xelatex")


def _cell(tag: Any) -> str:
    classes, span = tag.get("class", []), int(tag.get("colspan", 0))
    above, mark = (part and part.extract() for part in (tag.find(class_="above"), tag.find("sup")))
    side = "c" if span else "l" if "words" in classes else "r"
    text = as_latex(tag)
    if mark:
        text = rf"\textsuperscript{{{as_latex(mark)}}}\,\textbf{{{text}}}"
    if above:
        padding = as_latex(above.span.extract())
        text = rf"\jhpair{{{as_latex(above)}\phantom{{{padding}}}}}{{{text}}}"
    elif "prose" in classes:
        text = rf"\parbox[t]{{22em}}{{\raggedright {text}\strut}}"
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
        if span > 1 and as_latex(cell):
            rules += rf"\cmidrule(lr){{{column}-{column + span - 1}}}"
        column += span
    return " & ".join(map(_cell, cells)) + rf"\\{rules}" + "\n"


def table_as_latex(html: str) -> str:
    """The HTML of `jhlib.notebook.table` or `compare`, with the paragraphs above and below it."""
    init()  # fills the table that `escape` reads
    parts = []
    for tag in BeautifulSoup(html, "html.parser").find_all(["p", "table"]):
        if tag.name == "p":
            parts.append(
                rf"\jhcaption{{{as_latex(tag)}}}" if tag.b else rf"\jhnote{{{as_latex(tag)}}}"
            )
            continue
        width = len(tag.select("tbody tr")[0].find_all(["th", "td"]))
        head, body = ("".join(map(_row, tag.select(f"{part} tr"))) for part in ("thead", "tbody"))
        parts.append(f"\\jhtable{{{width}}}{{{head}}}{{{body}}}")
    return "\n".join(["", r"\begin{jhtogether}", *parts, r"\end{jhtogether}", ""])


def _words(entry: Any) -> list[float]:
    """Roughly how wide each word of a table's cell is, with a space after it."""
    widths: list[float] = []
    for text in entry.findall(nodes.Text):
        if isinstance(text.parent, nodes.raw):
            widths += [5, 5] if "jhpage" in text else []
        elif isinstance(text.parent, nodes.math):
            widths.append(1.4 * len(re.sub(r"\\[a-zA-Z]+|[\s{}^_]", "", text)) + 2)
        else:
            letter = 1.2 if isinstance(text.parent, nodes.literal) else 1
            widths += [letter * len(word) + 1 for word in text.split()]
    return widths or [0]


def fit_columns(table: Any) -> None:
    """Keep a Markdown table's alignment, leave room for its longest words, and let it break."""
    rows = list(table.findall(nodes.row))
    for paragraph in [p for p in table.findall(nodes.paragraph) if not p.astext()]:
        paragraph.parent.remove(paragraph)  # it would double the height of its row
    columns = [[_words(entry) for entry in column] for column in zip(*rows, strict=True)]
    least = [max(map(max, column)) + PADDING + 1 for column in columns]
    whole = [max(map(sum, column)) + PADDING + 1 for column in columns]
    right = ["text-right" in entry["classes"] for entry in rows[0]]
    if len(rows) > MOST_ROWS_UNBROKEN:
        table["classes"].append("longtable")
    if sum(whole) <= LINE:
        spec = "".join("r" if is_right else "l" for is_right in right)
    else:
        share = max(LINE - sum(least), 0) / max(sum(whole) - sum(least), 1)
        widths = [round(a + share * (b - a)) for a, b in zip(least, whole, strict=True)]
        spec = "".join(
            rf"\{'Y' if is_right else 'X'}{{{width}}}{{{sum(widths)}}}"
            for width, is_right in zip(widths, right, strict=True)
        )
    table.parent.insert(table.parent.index(table), tabular_col_spec(spec=spec))
