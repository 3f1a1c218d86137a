"""Marks a copy of one submission in a process of its own, so that it cannot stop the rest."""

import contextlib
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import psutil

from coursework.marking.submissions import Submission
from coursework.notebooks import for_marking
from coursework.sources import ASSIGNMENTS, COURSE, last_question, with_role

SLOW_CELLS = 5  # a whole notebook may take as long as this many cells that run out of time
START_UP_SECONDS = 120


class NotMarked(Exception):
    pass


def _stop(process: subprocess.Popen[bytes]) -> None:
    """The kernel has a session of its own, so a signal to the process's group would miss it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
    process.kill()


def _run_nbgrader(folder: Path, submission: Submission, seconds: int, log: Path) -> None:
    command = [sys.executable, "-m", "coursework.marking.with_nbgrader", str(folder)]
    command += [submission.assignment, submission.student, str(seconds)]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    settings = {"PATH": path, "PYTHONPATH": str(COURSE), "JHLIB_STATIC": "1"}
    limit = START_UP_SECONDS + SLOW_CELLS * seconds
    with (
        log.open("wb") as out,
        subprocess.Popen(
            command, cwd=folder, env=os.environ | settings, stdout=out, stderr=out
        ) as run,
    ):
        try:
            run.wait(limit)
        except subprocess.TimeoutExpired:
            _stop(run)
            raise NotMarked(f"it was still running after {limit} s") from None
    if run.returncode:
        said = log.read_text(encoding="utf-8", errors="replace")
        if "DeadKernelError" in said:
            raise NotMarked("its kernel died")
        if "CellTimeoutError" in said:
            raise NotMarked(f"a cell ran for {seconds} s and could not be interrupted")
        raise NotMarked(f"nbgrader failed; see {log.name}")
    log.unlink()


def _errors(cell: Any) -> list[str]:
    return [out.ename for out in cell.get("outputs", ()) if out.output_type == "error"]


def _checked(submission: Submission, seconds: int, kept: Path) -> Any:
    """The notebook as nbgrader ran it, with the scores in its metadata."""
    name, student = submission.assignment, submission.student
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for place, runs in ("source", {}), (f"submitted/{student}", submission.runs):
            (folder / place / name).mkdir(parents=True)
            nbformat.write(
                for_marking(name, student, runs), folder / place / name / f"{name}.ipynb"
            )
        _run_nbgrader(folder, submission, seconds, kept.with_suffix(".log"))
        notebook = nbformat.read(folder / f"autograded/{student}/{name}/{name}.ipynb", as_version=4)
        notebook.metadata.scores = json.loads((folder / "scores.json").read_bytes())
    return notebook


def _fingerprint(submission: Submission) -> str:
    inputs = [submission.path, ASSIGNMENTS[submission.assignment]]
    inputs += sorted(COURSE.glob("coursework/**/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()


def autograde(submission: Submission, seconds: int, folder: Path) -> None:
    """Fill in the scores, or raise NotMarked. A clean run is kept in `folder`, and not repeated."""
    kept, fingerprint = folder / f"{submission.name}.ipynb", _fingerprint(submission)
    notebook = None
    with contextlib.suppress(OSError, ValueError):
        notebook = nbformat.read(kept, as_version=4)
    if notebook is None or notebook.metadata.get("clean_run_of") != fingerprint:
        kept.unlink(missing_ok=True)
        notebook = _checked(submission, seconds, kept)
    source = ASSIGNMENTS[submission.assignment]
    ours = {cell.id for cell in with_role(source, "numbers", "given")}
    broken = [error for cell in notebook.cells if cell.id in ours for error in _errors(cell)]
    slow = any("CellTimeoutError" in _errors(cell) for cell in notebook.cells)
    notebook.metadata.clean_run_of = None if broken or slow else fingerprint
    nbformat.write(notebook, kept)
    if broken:
        raise NotMarked(f"a cell that was given to the student raised {broken[0]}")
    if slow:
        submission.notes.append(f"a cell was stopped after {seconds} s")
    start = [cell.id for cell in notebook.cells].index(last_question(submission.assignment)[0].id)
    *theirs, key = notebook.cells[start:]
    submission.working = [output for cell in theirs for output in cell.get("outputs", ())]
    submission.key_figures = key.outputs
    for test in with_role(source, "test"):
        earned = notebook.metadata.scores[test.id]
        submission.scores[test.part] = submission.scores.get(test.part, 0) + earned
