"""The Markdown sources of the assignments and the exam, and what each of their cells is for.

A cell's metadata gives its role.

- Code: `part` and `asks` make an *answer*, which holds the solution and names what the student must
  define. `marks` makes a hidden *test* of the answer before it. `role` is `numbers` for imports and
  draws, `helpers` for what the tests share, or `claims` for checks of a mark scheme. Other code is
  *given*.
- Markdown: `role` is `judgement`, with `marks`, for the scheme of a question marked by hand, or
  `scheme` in the exam. Other Markdown is *text*.
"""

import contextlib
import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jupytext

COURSE = Path(__file__).parents[1]
ASSIGNMENTS = {path.stem: path for path in sorted(COURSE.glob("assignments/assignment-*.md"))}
EXAM = COURSE / "exam.md"
PERSONAL = re.compile(r"from coursework.personal import STUDENT, draw\n?")
ROLES = {"numbers", "helpers", "claims", "judgement", "scheme"}


@dataclass(frozen=True)
class Cell:
    id: str
    role: str
    source: str
    part: str  # of the answer that it is, or that came last
    asks: tuple[str, ...]  # likewise
    marks: int


@cache
def read(path: Path) -> tuple[Cell, ...]:
    cells: list[Cell] = []
    part, asks = "", ()
    for cell in jupytext.read(path, fmt="md:myst").cells:
        about = cell.metadata
        if "role" in about:
            role = about["role"]
            if role not in ROLES:
                raise ValueError(f"{path.name}: a role is one of {sorted(ROLES)}, got {role!r}")
        elif "part" in about:
            role, part, asks = "answer", str(about["part"]), tuple(about["asks"])
        elif "marks" in about:
            role = "test"
        else:
            role = "given" if cell.cell_type == "code" else "text"
        # Named by part, so that an edit elsewhere does not orphan notebooks that are already out.
        count = sum((each.role, each.part) == (role, part) for each in cells)
        name = f"{path.stem}-{role}-{part or 0}-{count}"
        cells.append(Cell(name, role, cell.source.strip(), part, asks, about.get("marks", 0)))
    return tuple(cells)


def with_role(path: Path, *roles: str) -> list[Cell]:
    return [cell for cell in read(path) if cell.role in roles]


def last_question(assignment: str) -> list[Cell]:
    """From the last heading to the scheme of the question of judgement."""
    cells = with_role(ASSIGNMENTS[assignment], "text", "numbers", "given", "answer", "judgement")
    return cells[max(at for at, cell in enumerate(cells) if cell.source.startswith("## ")) :]


def run(cells: Iterable[Cell], names: dict[str, Any]) -> dict[str, Any]:
    """Run cells silently among `names`, which hold STUDENT."""
    with contextlib.redirect_stdout(io.StringIO()):
        for cell in cells:
            code = PERSONAL.sub("from coursework.personal import draw\n", cell.source)
            exec(compile(code, cell.id, "exec"), names)
    return names


def names_for(path: Path, student: str, roles: Collection[str]) -> dict[str, Any]:
    """What the cells with these roles define, for one student."""
    return run(with_role(path, *roles), {"STUDENT": student})
