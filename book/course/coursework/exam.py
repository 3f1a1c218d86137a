"""The exam papers of a class, and their mark schemes, each set in one file to print."""

import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from coursework.pages import as_html, write_page
from coursework.personal import student_number
from coursework.sources import EXAM, names_for, with_role

MOST_STUDENTS = 1000  # more than this in one file would overwhelm a browser
TITLES = {"paper": "examination", "scheme": "mark scheme"}


def filled_in(text: str, names: dict[str, Any]) -> str:
    """Put the value of each {{ expression }} in its place, to four significant figures."""

    def value(found: re.Match[str]) -> str:
        number = round(float(eval(found[1], names)), 10) + 0.0  # no dust, and no "-0"
        digits = np.format_float_positional(number, precision=4, fractional=False, trim="-")
        return digits.replace("-", "−")

    return re.sub(r"\{\{ (.+?) \}\}", value, text)


def article(student: str, kind: str) -> str:
    names = names_for(EXAM, student, ("numbers", "given"))
    html = f"<article><h1>Hedging When Prices Jump: {TITLES[kind]}</h1>"
    html += f"<p>Student number <strong>{student}</strong></p><section>"
    for cell in with_role(EXAM, "text", "scheme"):
        text = as_html(filled_in(cell.source, names))
        if cell.role == "scheme":
            html += f'<div class="scheme">{text}</div>' if kind == "scheme" else ""
        elif text.startswith("<h2>"):  # loose sheets must find their way back to their owner
            html += "</section><section>" + text.replace("<h2>", f"<h2><small>{student}</small>")
        else:
            html += f'<div class="part">{text}</div>'
    return html + "</section></article>"


def write_exam(students: list[str], folder: Path, prefix: str) -> None:
    for kind, title in TITLES.items():
        body = "\n".join(article(student, kind) for student in students)
        write_page(folder / f"{prefix}-{kind}.html", title.capitalize(), body)


def class_list(path: Path) -> list[str]:
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    students = [student_number(line) for line in lines if line.strip()]
    if not 1 <= len(students) <= MOST_STUDENTS:
        raise ValueError(f"A class list has 1 to {MOST_STUDENTS} numbers, got {len(students)}")
    if twice := [student for student, count in Counter(students).items() if count > 1]:
        raise ValueError(f"The class list has {twice[0]} more than once")
    return students


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[1]:
        sys.exit("Name a file with one student number a line, as in: make exam CLASS=class.txt")
    try:
        write_exam(class_list(Path(sys.argv[1]).expanduser()), Path(sys.argv[2]), "class")
    except (OSError, ValueError) as problem:
        sys.exit(str(problem))
    print(f"Built class-paper.html and class-scheme.html in {sys.argv[2]}")
