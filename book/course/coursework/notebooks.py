"""An assignment as a notebook: blank for a student, worked for the lecturer, or ready to mark."""

import ast
import re
from pathlib import Path
from typing import Any

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from coursework import personal
from coursework.sources import ASSIGNMENTS, COURSE, PERSONAL, Cell, read

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
SPECIMEN = "SPECIMEN"
NO_ANSWER = "*Double-click here, and replace this line by your answer.*"
HALVES = "Give half a mark for a point that is partly made."
SEEN = ("text", "numbers", "given", "answer", "judgement")


def blank(cell: Cell) -> str:
    """An answer cell for the student. Only names, signatures and docstrings are carried over."""
    functions = {n.name: n for n in ast.parse(cell.source).body if isinstance(n, ast.FunctionDef)}
    lines, stubs = cell.source.splitlines(), []
    for name in cell.asks:
        if function := functions.get(name):
            docstring = function.body[0]
            if not ast.get_docstring(function):
                raise ValueError(f"{cell.id}: {name} needs a docstring, for the student")
            stubs += [*lines[function.lineno - 1 : docstring.end_lineno], "    ...  # your code"]
        else:
            stubs.append(f"{name} = ...")
    return "\n".join(stubs) or "# Your working"


def _cell(name: str, source: str, code: bool, locked: bool = True, marks: int = 0) -> Any:
    grading = {"grade_id": name, "schema_version": 3, "grade": bool(marks)}
    grading |= {"solution": not locked, "locked": locked} | ({"points": marks} if marks else {})
    metadata = {"nbgrader": grading, "deletable": False, "editable": not locked}
    return (new_code_cell if code else new_markdown_cell)(source, id=name, metadata=metadata)


def _folded(name: str, code: str) -> Any:
    cell = _cell(name, code, code=True)
    cell.metadata.jupyter = {"source_hidden": True}
    return cell


def _opening(name: str, student: str) -> list[Any]:
    rules = (COURSE / "assignments/instructions.txt").read_text(encoding="utf-8").strip()
    code = Path(personal.__file__).read_text(encoding="utf-8").partition("\n\n")[2]
    code = "# Draws your numbers from your student number\n" + re.sub(r"STUDENT = .*\n\n", "", code)
    number = f'STUDENT = "{student}"  # your student number, between the quotes'
    return [
        _cell(f"{name}-instructions", rules.format(name=name), code=False),
        _cell(f"{name}-student", number, code=True, locked=False),
        _folded(f"{name}-drawing", code.strip()),
    ]


def _shown(cell: Cell, solved: bool) -> Any:
    if cell.role == "answer":
        return _cell(cell.id, cell.source if solved else blank(cell), code=True, locked=False)
    if cell.role == "judgement":
        text = f"**Mark scheme.** {HALVES}\n\n{cell.source}" if solved else NO_ANSWER
        return _cell(cell.id, text, code=False, locked=False, marks=cell.marks)
    if cell.role == "numbers" and "draw(" in cell.source:
        return _folded(cell.id, f"# Run this to see your numbers\n{cell.source}")
    return _cell(cell.id, PERSONAL.sub("", cell.source), code=cell.role != "text")


def _notebook(cells: list[Any]) -> Any:
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def handed_out(name: str, student: str = "", solved: bool = False) -> Any:
    title, *rest = (_shown(c, solved) for c in read(ASSIGNMENTS[name]) if c.role in SEEN)
    return _notebook([title, *_opening(name, student), *rest])


def cell_name(cell: Any) -> str:
    """Some editors keep a cell's metadata, and others its id."""
    return cell.metadata.get("nbgrader", {}).get("grade_id") or cell.get("id", "")


def own_cells(name: str, submitted: Any) -> dict[str, list[Any]]:
    """The submission in runs: each cell that we handed out, then those that were added after it."""
    ours = [cell.id for cell in handed_out(name).cells]
    runs: dict[str, list[Any]] = {"": [new_markdown_cell()]}
    current = ""
    for cell in submitted.cells:
        if cell_name(cell) in ours and cell_name(cell) not in runs:
            current = cell_name(cell)
        if cell.get("id") != "install":
            runs.setdefault(current, []).append(cell)
    return runs


def for_marking(name: str, student: str, runs: dict[str, list[Any]]) -> Any:
    """Our own cells and hidden tests, around the student's answers and added code.

    So a moved or deleted cell of ours changes no mark. If one was edited, perhaps to add an import,
    the edited form runs just before it. The last cell prints the key's figures, for the reader.
    """

    def added(after: str) -> list[Any]:
        code = [cell.source for cell in runs.get(after, [])[1:] if cell.cell_type == "code"]
        return [new_code_cell(source) for source in code]

    tests = [cell for cell in read(ASSIGNMENTS[name]) if cell.role == "test"]
    parts = {c.id: c.part for c in read(ASSIGNMENTS[name]) if c.role == "answer"}
    cells = added("")
    for cell in handed_out(name, student).cells:
        if cell.id in parts:
            cell.source = runs[cell.id][0].source if cell.id in runs else ""
        elif cell.cell_type == "code" and runs.get(cell.id, [cell])[0].source != cell.source:
            cells.append(new_code_cell(runs[cell.id][0].source))
        cells += [cell, *added(cell.id)]
        for test in (each for each in tests if each.part == parts.get(cell.id)):
            call = f"coursework.hidden.check({name!r}, {test.id!r}, {student!r}, globals())"
            cells.append(
                _cell(test.id, f"import coursework.hidden\n{call}", True, marks=test.marks)
            )
    figures = f"import coursework.hidden\ncoursework.hidden.print_key({name!r}, {student!r})"
    return _notebook([*cells, _cell(f"{name}-key", figures, code=True)])
