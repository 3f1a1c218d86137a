"""`make slow-test`: the replications, and the chapters as a reader changes them."""

import os
import re
import time

import nbclient
import pytest
from plain_notebooks.handouts import without_solutions
from plain_notebooks.plain_markdown import Book, Page
from runs import Run

from tests.book.pages import ROOT, chapters, read, with_trial_values

REMARK = re.compile(r"^(The text says|The paper prints|A check of the text).*\n", re.MULTILINE)
# A bar comes and goes with the machine's speed. It is neither a warning nor a result.
PROGRESS_BAR = re.compile(r"[a-zA-Z ]+: (?:[\d.]+% \||[\d.]+ trials in )[^\r\n]*")


def execute(notebook, folder, **settings):
    plain = {name: value for name, value in os.environ.items() if not name.startswith("JHLIB")}
    client = nbclient.NotebookClient(
        notebook, timeout=900, resources={"metadata": {"path": folder}}
    )
    return client.execute(env=plain | settings)


def as_built(page):
    """The strict run, which `make book` may have made already."""
    run = Run(ROOT, page, notebook := read(page))
    if run.restore() is None:
        start = time.perf_counter()
        execute(notebook, page.parent, JHLIB_STRICT="1", JHLIB_STATIC="1")
        run.keep(time.perf_counter() - start)
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def results(notebook):
    """The printed numbers and tables of each cell. Sliders differ in any case, and are left out."""
    return [
        REMARK.sub("", "".join(o.get("text") or o.data.get("text/plain", "") for o in cell.outputs))
        for cell in notebook.cells
        if cell.cell_type == "code" and "slider(" not in cell.source
    ]


@pytest.mark.parametrize("page", sorted(ROOT.glob("book/replication/*.md")), ids=lambda p: p.stem)
def test_a_replication_keeps_its_verdicts(page):
    shown = outputs(as_built(page))
    assert shown and "error" not in {output.output_type for output in shown}


@pytest.mark.parametrize("page", chapters(), ids=lambda page: page.stem)
def test_a_chapter_follows_its_parameters_and_no_check_stops_the_reader(page):
    moved = execute(with_trial_values(read(page)), page.parent)
    stderr = "".join(output.text for output in outputs(moved) if output.get("name") == "stderr")
    assert PROGRESS_BAR.sub("", stderr).strip() == ""
    pairs = zip(results(moved), results(as_built(page)), strict=True)
    numbers = [[re.findall(r"\d+\.\d+", PROGRESS_BAR.sub("", t)) for t in pair] for pair in pairs]
    assert any(ours and theirs and ours != theirs for ours, theirs in numbers)


def test_a_student_notebook_runs_as_handed_out(tmp_path):
    book = Book(ROOT / "book")
    student = without_solutions(book.pages["02-pricing"], Page(book, "02-pricing"))
    cells = execute(student, tmp_path).cells
    checks = [cell for cell in cells if cell.source.startswith("# Self-check")]
    assert checks
    assert all("replace each fill_in()" in cell.outputs[-1].text for cell in checks)
