"""`make marks`, with nbgrader and real kernels, on a class that hands in all sorts of things."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import pytest
from coursework.marking.by_hand import Sheet
from coursework.marking.submissions import find
from coursework.notebooks import NO_ANSWER, handed_out
from coursework.sources import ASSIGNMENTS, names_for, with_role
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from plain_notebooks.install_cell import with_install_cell

ROOT = Path(__file__).parents[2]
LIGHT = "assignment-2"  # it runs at once, so a short limit on a cell is safe
COMPILED_LOOP = """\
import numba
@numba.njit
def spin(x):
    while x >= 0:
        x = (x + 1) % 7
spin(0)"""
NOISE = """
import sys, warnings, tqdm
quiet = guarantee
def guarantee(*arguments):
    warnings.warn("mind the gap")
    print("working", file=sys.stderr)
    list(tqdm.trange(3))
    return quiet(*arguments)"""


def hand_in(folder, name, student, notebook=None):
    folder.mkdir(parents=True, exist_ok=True)
    notebook = notebook or handed_out(name, student, solved=True)
    nbformat.write(with_install_cell(notebook), folder / f"{name}-{student}.ipynb")


def answer(notebook, part):
    (cell,) = (cell for cell in notebook.cells if cell.id.endswith(f"-answer-{part}-0"))
    return cell


def edited(student, part, source):
    notebook = handed_out(LIGHT, student, solved=True)
    answer(notebook, part).source += f"\n{source}"
    return notebook


def make_marks(folder, *options):
    command = ["make", "--no-print-directory", "marks", f"FROM={folder}", *options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    table = folder.with_name(f"{folder.name}-marks") / "marks.csv"
    assert table.exists(), done.stderr
    rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    return done, {Path(row["file"]).stem: row for row in rows}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_keys_score_full_marks_and_blanks_none(tmp_path):
    folder = tmp_path / "handed in"
    students = dict(
        zip(ASSIGNMENTS, ["00417", "s1x9", "20260003", "4", "AB55", "990"], strict=True)
    )
    for name, student in students.items():
        hand_in(folder / name, name, student)
    hand_in(folder, LIGHT, "1", handed_out(LIGHT))  # check_problems.py has the other blanks
    done, rows = make_marks(folder)
    assert done.returncode == 0 and len(rows) == len(ASSIGNMENTS) + 1
    for name, path in ASSIGNMENTS.items():
        full = sum(cell.marks for cell in with_role(path, "test"))
        assert rows[f"{name}-{students[name]}"]["automatic"] == str(full)
    blank = rows[f"{LIGHT}-1"]
    assert blank["automatic"] == blank["total"] == "0" and "no written answer" in blank["notes"]
    page = (tmp_path / "handed in-marks/by-hand.html").read_text(encoding="utf-8")
    assert not re.search(r"<pre>\w*Error</pre>", page)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("class") / "mixed"
    hand_in(folder, LIGHT, "HANG", edited("HANG", "1a", COMPILED_LOOP))
    hand_in(folder, LIGHT, "DEAD", edited("DEAD", "1a", "import os; os._exit(1)"))
    asleep = "import time\ndef local_risk(*_):\n    while True: time.sleep(1)"
    hand_in(folder, LIGHT, "LOOP", edited("LOOP", "3a", asleep))
    hand_in(folder, LIGHT, "TYPO", handed_out(LIGHT, "TPYO", solved=True))
    hand_in(folder, LIGHT, "OTHER", handed_out("assignment-3", "OTHER", solved=True))
    (folder / f"{LIGHT}-TEXT.ipynb").write_text('{"cells": [')
    (folder / f"{LIGHT}-LIST.ipynb").write_text("[]")
    hand_in(folder / "early", LIGHT, "TWICE")
    hand_in(folder / "late", LIGHT, "twice")
    nbformat.write(handed_out(LIGHT, "9", solved=True), folder / "my homework.ipynb")

    # Right, but noisy, with cells of ours deleted and edited, one added, and a name reused.
    untidy = edited("UNTIDY", "3b", NOISE)
    untidy.cells = [cell for cell in untidy.cells if "-numbers-0-0" not in cell.id]
    (ours,) = (cell for cell in untidy.cells if cell.id.endswith("-drawing"))
    ours.source += "\nimport math"
    answer(untidy, "1c").source = answer(untidy, "1c").source.replace("q1.r ", "math.fabs(q1.r) ")
    at = untidy.cells.index(answer(untidy, "1a"))
    untidy.cells[at : at + 1] = [new_code_cell("# moved"), new_code_cell(untidy.cells[at].source)]
    answer(untidy, "2a").source += "\nlrm_shares = close = None"
    hand_in(folder, LIGHT, "UNTIDY", untidy)

    # A friend's numbers typed in, and even the friend's draws put in place of their own.
    copied = handed_out(LIGHT, "COPY")
    friend = names_for(ASSIGNMENTS[LIGHT], "UNTIDY", ("numbers", "answer"))
    for cell in with_role(ASSIGNMENTS[LIGHT], "answer"):
        typed = [f"{ask} = {friend[ask]}" for ask in cell.asks if not callable(friend[ask])]
        draws = [f"{q} = SimpleNamespace(**{vars(friend[q])})" for q in ("q1", "q2")]
        answer(copied, cell.part).source = "\n".join([*draws, *typed])
    hand_in(folder, LIGHT, "COPY", copied)

    before = contents(folder)
    done, rows = make_marks(folder, "CELL_SECONDS=20")
    assert contents(folder) == before
    return folder, done, {name.removeprefix(f"{LIGHT}-"): row for name, row in rows.items()}


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        ("HANG", "could not be interrupted"),
        ("DEAD", "kernel died"),
        ("TEXT", "cannot be read"),
        ("LIST", "cannot be read"),
        ("my homework", "its name must"),
        ("TYPO", "was worked for TPYO"),
        ("OTHER", "none of the answer cells"),
        ("TWICE", "more than one file"),
    ],
)
def test_a_broken_submission_has_a_reason_and_no_mark(mixed, file, reason):
    _, done, rows = mixed
    assert rows[file]["automatic"] == rows[file]["total"] == ""
    assert rows[file]["notes"].startswith("NOT MARKED") and reason in rows[file]["notes"]
    assert done.returncode and "NOT MARKED: 9 of 12" in done.stderr


def test_the_others_are_marked_all_the_same(mixed):
    _, _, rows = mixed
    assert [rows[file]["automatic"] for file in ("UNTIDY", "LOOP", "COPY")] == ["20", "16", "0"]
    assert "3a:0" in rows["LOOP"]["parts"] and "stopped after 20 s" in rows["LOOP"]["notes"]


def test_marks_by_hand_enter_the_table_and_nothing_runs_again(mixed, tmp_path):
    (folder := tmp_path / "again").mkdir()
    shutil.copy(mixed[0] / f"{LIGHT}-UNTIDY.ipynb", folder)
    results = shutil.copytree(mixed[0].with_name("mixed-marks"), tmp_path / "again-marks")
    assert mixed[2]["UNTIDY"]["total"] == "" and "awaits" in mixed[2]["UNTIDY"]["notes"]
    page = (results / "by-hand.html").read_text(encoding="utf-8")
    ask = names_for(ASSIGNMENTS[LIGHT], "UNTIDY", ("numbers", "answer"))["diffusion_ask"]
    assert f"against {ask:.2f}" in page.partition("The key's working")[2]
    sheet, checked = results / "by-hand.csv", results / f"checked/{LIGHT}-UNTIDY.ipynb"
    entered = sheet.read_text().replace(",5,\n", ",5,3.5\n")
    sheet.write_text(entered)
    ran = checked.read_bytes()  # a fresh run would give the added cells new ids
    done, rows = make_marks(folder)
    assert done.returncode == 0 and rows[f"{LIGHT}-UNTIDY"]["total"] == "23.5"
    assert sheet.read_text() == entered and checked.read_bytes() == ran


def with_judgement(folder, text):
    notebook = handed_out(LIGHT, "007")
    assert notebook.cells[-1].source == NO_ANSWER
    notebook.cells.insert(-1, new_markdown_cell(text))  # above the cell that was meant for it
    hand_in(folder, LIGHT, "007", notebook)
    return find(folder)


@pytest.mark.parametrize(("typed", "mark"), [("4", 4), ("2,5", 2.5), ("6", None), ("nan", None)])
def test_a_sheet_from_a_spreadsheet_is_read_and_a_changed_answer_is_marked_anew(
    tmp_path, typed, mark
):
    path, (first,) = tmp_path / "by-hand.csv", with_judgement(tmp_path / "in", "Hedge.")
    Sheet(path).add([first])
    path.write_text(path.read_text().replace(",", ";").strip() + typed, encoding="utf-8-sig")
    (second,) = with_judgement(tmp_path / "in", "Do not hedge.")
    Sheet(path).add([second])
    with pytest.raises(ValueError, match="awaits"):
        Sheet(path).mark(second)
    if mark:
        assert Sheet(path).mark(first) == mark
    else:
        with pytest.raises(ValueError, match="from 0 to 5"):
            Sheet(path).mark(first)


def test_a_notebook_from_another_version_is_not_marked_against_these_numbers(tmp_path):
    notebook = handed_out(LIGHT, "5")
    for cell in notebook.cells:
        cell.source = cell.source.replace("payout=(80,", "payout=(85,")
    hand_in(tmp_path, LIGHT, "5", notebook)
    assert "drawn differently" in find(tmp_path)[0].problem


def test_a_platforms_prefix_is_ignored_and_so_are_hidden_files(tmp_path):
    hand_in(tmp_path, LIGHT, "0042")
    (tmp_path / f"{LIGHT}-0042.ipynb").rename(tmp_path / f"lee_881_{LIGHT}-0042.ipynb")
    hand_in(tmp_path / ".ipynb_checkpoints", LIGHT, "0042", new_notebook())
    assert [(each.student, each.problem) for each in find(tmp_path)] == [("0042", "")]
