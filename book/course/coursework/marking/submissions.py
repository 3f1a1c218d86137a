"""Finds what was handed in, and says what is wrong with any file that cannot be marked."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat

from coursework.notebooks import NO_ANSWER, own_cells
from coursework.sources import ASSIGNMENTS, last_question, with_role

# A learning platform may put its own words in front of a file's name.
NAME = re.compile(r"(assignment-\d+)-([a-z0-9]{1,20})\.ipynb$")
MOST_MEGABYTES = 50


@dataclass
class Submission:
    path: Path
    assignment: str = ""
    student: str = ""
    runs: dict[str, list[Any]] = field(default_factory=dict)  # see own_cells
    problem: str = ""  # why it has no mark
    notes: list[str] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)  # by part
    working: list[Any] = field(default_factory=list)  # outputs, in the question of judgement
    key_figures: list[Any] = field(default_factory=list)  # likewise, from the key

    @property
    def name(self) -> str:
        return f"{self.assignment}-{self.student}"

    @property
    def judgement(self) -> str:
        """The written answer, with any text that was added in cells anywhere in its question."""
        *asked, answer = last_question(self.assignment)
        added = [cell for each in asked for cell in self.runs.get(each.id, [])[1:]]
        cells = [*added, *self.runs.get(answer.id, [])]
        text = "\n\n".join(cell.source for cell in cells if cell.cell_type != "code")
        return text.replace(NO_ANSWER, "").strip()


def _bare(code: str) -> str:
    """Without what a formatter might change."""
    return re.sub(r"[\s,'\"]", "", code)


def _read(found: Submission) -> None:
    """Fill in a submission from its file, or raise ValueError."""
    named = NAME.search(found.path.name.lower())
    if not named or named[1] not in ASSIGNMENTS:
        raise ValueError(
            f"its name must end like assignment-1-NUMBER.ipynb, 1 to {len(ASSIGNMENTS)}"
        )
    found.assignment, found.student = named[1], named[2].upper()
    try:
        if found.path.stat().st_size > MOST_MEGABYTES * 10**6:
            raise ValueError(f"over {MOST_MEGABYTES} MB")
        notebook = nbformat.reads(found.path.read_text(encoding="utf-8-sig"), as_version=4)
        if not all(isinstance(cell.source, str) and cell.cell_type for cell in notebook.cells):
            raise ValueError("a cell has no text")
        found.runs = own_cells(found.assignment, notebook)
    except Exception as error:  # nbformat has no one error for a damaged file
        raise ValueError(f"it cannot be read as a notebook ({str(error)[:60]})") from error
    answers = with_role(ASSIGNMENTS[found.assignment], "answer", "judgement")
    missing = [c.part for c in answers if c.id not in found.runs and (c.asks or c.marks)]
    if not any(cell.id in found.runs for cell in answers):
        raise ValueError(f"it has none of the answer cells of {found.assignment}")
    if not found.judgement:
        found.notes.append("no written answer was found")
    if missing:
        found.notes.append(f"the answer cell was deleted in {' '.join(missing)}")
    for cell in with_role(ASSIGNMENTS[found.assignment], "numbers"):
        theirs = found.runs.get(cell.id)
        if theirs and "draw(" in cell.source and _bare(cell.source) not in _bare(theirs[0].source):
            raise ValueError("its numbers were drawn differently: edited, or another version")
    typed = "\n".join(cell.source for cell in found.runs.get(f"{found.assignment}-student", []))
    for number in re.findall(r"^STUDENT *= *[\"']? *(\w+)", typed, re.MULTILINE)[-1:]:
        if number.upper() != found.student:
            raise ValueError(f"it is named for {found.student}, but was worked for {number}")


def find(folder: Path) -> list[Submission]:
    """Every file in the folder or below it, but for hidden ones. Nothing there is written to."""
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}")
    found = [
        Submission(path)
        for path in sorted(folder.rglob("*"))
        if not path.is_dir()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
    ]
    if not found:
        raise ValueError(f"There are no submissions in {folder}")
    for each in found:
        try:
            _read(each)
        except ValueError as problem:
            each.problem = str(problem)
    counts = Counter(each.name for each in found if each.student)
    for each in found:
        if counts[each.name] > 1:
            each.problem = "this student has more than one file for this assignment; keep one"
    return found
