"""What a chapter shows is its method, and its checks cannot stop a reader."""

import ast
import re

import nbformat
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from plain_notebooks.self_checks import names

from tests.book.pages import ROOT, TRY, chapters, parameter_cells, read, tags

WIDEST = 79
CHECKS = {"quoted", "stated", "compare", "assert"}
HIDDEN = {"hide-input", "hide-cell", "remove-cell", "remove-input"}
CHAPTERS = pytest.mark.parametrize("page", chapters(), ids=lambda page: page.stem)


def parsed(cell):
    return ast.parse(TransformerManager().transform_cell(cell.source))


def done_by(node, skip_guarded=False):
    """The functions that this code calls, and "assert"."""
    if skip_guarded and isinstance(node, ast.With) and ast.unparse(node.items[0]) == "checks()":
        return set()
    found = set().union(*(done_by(child, skip_guarded) for child in ast.iter_child_nodes(node)))
    if isinstance(node, ast.Assert):
        found.add("assert")
    elif isinstance(node, ast.Call):
        found.add(re.sub(r"^np\.testing\.assert.*", "assert", ast.unparse(node.func)))
    return found


def faults(notebook):
    in_solution = False
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for edge in re.findall(r"\{solution-(start|end)\}", cell.source):
                in_solution = edge == "start"
            continue
        code, first = parsed(cell), cell.source.partition("\n")[0]
        if loose := done_by(code, skip_guarded=True) & CHECKS:
            yield f"{sorted(loose)} outside `with checks():` in the cell {first!r}"
        if tags(cell) & HIDDEN:
            continue
        if not in_solution and (shown := done_by(code) & {*CHECKS, "table"}):
            yield f"{sorted(shown)} in the visible cell {first!r}"
        if not in_solution:  # the browser test sees whether a solution scrolls
            lines = cell.source.splitlines()
            yield from (f"over {WIDEST} columns: {line}" for line in lines if len(line) > WIDEST)


@CHAPTERS
def test_checks_are_guarded_and_out_of_sight_and_visible_cells_are_narrow(page):
    assert list(faults(read(page))) == []


@CHAPTERS
def test_one_cell_holds_the_parameters_and_each_is_explained_and_used(page):
    notebook = read(page)
    [cell] = parameter_cells(notebook)
    assert not tags(cell) & HIDDEN and TRY.search(cell.source)
    lines = parsed(cell).body
    assert all(isinstance(line, ast.Assign) for line in lines)
    assert all("#" in cell.source.splitlines()[line.end_lineno - 1] for line in lines)
    code = [parsed(each) for each in notebook.cells if each.cell_type == "code"]
    assert names(lines, ast.Store) <= names(code, ast.Load)


@pytest.mark.parametrize(
    ("code", "tagged", "fault"),
    [
        ("assert x", ["remove-cell"], "outside"),
        ("def f():\n    np.testing.assert_allclose(x, y)", ["hide-input"], "outside"),
        ("with checks():\n    quoted(x, '1')", [], "visible"),
        ("table(x)", [], "visible"),
        ("x = " + "1" * 76, [], "columns"),
    ],
)
def test_each_kind_of_fault_is_found(code, tagged, fault):
    cell = nbformat.v4.new_code_cell(code, metadata={"tags": tagged})
    [found] = faults(nbformat.v4.new_notebook(cells=[cell]))
    assert fault in found


@pytest.mark.parametrize(
    "page", sorted(ROOT.glob("book/replication/*.md")), ids=lambda page: page.stem
)
def test_no_check_of_a_replication_can_stop_a_reader(page):
    assert [fault for fault in faults(read(page)) if "outside `with" in fault] == []
