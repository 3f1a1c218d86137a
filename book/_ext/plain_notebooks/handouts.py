"""Notebooks for plain Jupyter: with the solutions folded, or for a student, without them."""

import ast
import copy
import subprocess
from collections.abc import Callable, Iterator
from html import escape
from itertools import takewhile
from pathlib import Path
from typing import Any

import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from ruff import find_ruff_bin

from plain_notebooks.plain_markdown import Block, Book, Page, blocks, figure_of
from plain_notebooks.self_checks import HELPERS, defined, self_check

# These are set by the build, or are not for a student.
SITE_ONLY = {"api", "bibliography", "performance", "replication", "run-it-yourself", "teaching"}
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
FOLDED = {"jupyter": {"source_hidden": True}}
FOLDED_SECTION = {"jp-MarkdownHeadingCollapsed": True}  # its text, its code and their output
HOW_TO_CHECK = """\
Run the whole chapter first: the exercises use its names. Under each exercise is a cell for your
work, then a folded **self-check** with the assertions that the book's own solution passes. Put
your results in place of each `fill_in()` and run it. It says right or wrong, for the chapter's
own parameters. If you took another route, compare with the book's numbers, folded below it."""


def _is_removed(cell: Any) -> bool:
    return "remove-cell" in cell.metadata.get("tags", ())


def _parts(notebook: Any) -> Iterator[Any]:
    """The code cells, and the blocks of text between them."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            yield cell
        elif cell.cell_type == "markdown":
            yield from (b for b in blocks(cell.source) if b.name or b.body.strip())


def _code(cell: Any, page: Page) -> Iterator[Any]:
    plain = copy.deepcopy(cell)
    hidden = any(tag.startswith(("hide-", "remove-")) for tag in cell.metadata.get("tags", ()))
    plain.metadata = copy.deepcopy(FOLDED) if hidden else {}
    if _is_removed(cell):
        plain.source = f"# Checks of the numbers that the text quotes\n{cell.source}"
    yield plain
    if figure := figure_of(cell):
        yield new_markdown_cell(page.caption(figure))


def _notebook(cells: list[Any], page: Page) -> Any:
    cells = [cell for cell in [*cells, new_markdown_cell(page.references())] if cell.source.strip()]
    for number, cell in enumerate(cells):
        cell.id, cell.source = f"cell-{number}", cell.source.strip()
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def with_solutions(notebook: Any, page: Page) -> Any:
    cells: list[Any] = []
    for part in _parts(notebook):
        if not isinstance(part, Block):
            cells += _code(part, page)
        elif part.name == "solution-start":
            heading = f"#### Solution to {page.label(part.title)[1]}"
            cells.append(new_markdown_cell(heading, metadata=FOLDED_SECTION))
        elif part.name != "solution-end":
            cells.append(new_markdown_cell(page.block(part)))
    return _notebook(cells, page)


def _formatted(code: str) -> str:
    command = [find_ruff_bin(), "format", "--line-length=100", "-"]
    return subprocess.run(
        command, input=code, capture_output=True, encoding="utf-8", check=True
    ).stdout


def _in_place_of(solution: list[Any], name: str, known: set[str]) -> Iterator[Any]:
    yield new_code_cell(f"# Your work on {name}")
    if check := self_check(name, [cell.source for cell in solution], known):
        yield new_code_cell(_formatted(check), metadata=FOLDED)
    outputs = [output for cell in solution for output in cell.outputs]
    texts = [
        output.get("text") or output.data.get("text/plain", "")
        for output in outputs
        if "image/png" not in output.get("data", ())
    ]
    if printed := escape("\n".join(text.rstrip() for text in texts), quote=False):
        printed = printed.replace("$", "&#36;").replace("\n", "&#10;")  # one block of HTML
        summary = f"<summary>The book's numbers for {name}</summary>"
        yield new_markdown_cell(f"<details>{summary}<pre>{printed}</pre></details>")


def without_solutions(notebook: Any, page: Page) -> Any:
    cells: list[Any] = []
    known, started, parts = set[str](), False, _parts(notebook)
    for part in parts:
        if not isinstance(part, Block):
            # Later checks of the prose may read a solution's results, or names that get reused.
            if not (started and _is_removed(part)):
                known |= defined([ast.parse(TransformerManager().transform_cell(part.source))])
                cells += _code(part, page)
        elif part.name == "solution-start":
            inside = takewhile(
                lambda p: not (isinstance(p, Block) and p.name == "solution-end"), parts
            )
            solution = [cell for cell in inside if not isinstance(cell, Block)]
            cells += _in_place_of(solution, page.label(part.title)[1], known)
        else:
            if part.name == "exercise" and not started:
                started = True
                cells += [new_markdown_cell(HOW_TO_CHECK), new_code_cell(HELPERS, metadata=FOLDED)]
            cells.append(new_markdown_cell(page.block(part)))
    return _notebook(cells, page)


def notebooks(
    book: Book,
    convert: Callable[[Any, Page], Any],
    executed: Path | None = None,
    outputs: bool = True,
) -> Iterator[tuple[str, Any]]:
    """The pages, linked to one another. One that is not in `executed` is taken as written."""
    names = [name for name in book.pages if name.removeprefix("reference/") not in SITE_ONLY]
    for name in names:
        ran = executed and executed / f"{name}.ipynb"
        source = nbformat.read(ran, as_version=4) if ran and ran.exists() else book.pages[name]
        notebook = convert(source, Page(book, name, beside=names))
        for cell in notebook.cells:
            if cell.cell_type == "code" and not outputs:
                cell.outputs, cell.execution_count = [], None
        yield name, notebook
