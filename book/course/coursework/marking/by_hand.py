"""The questions of judgement: a page of answers to read, and a sheet for the reader's marks."""

import csv
import hashlib
from html import escape
from pathlib import Path
from typing import Any

from coursework.marking.submissions import Submission
from coursework.notebooks import HALVES
from coursework.pages import as_html, write_page
from coursework.sources import ASSIGNMENTS, Cell, last_question, with_role

COLUMNS = ["submission", "version", "out of", "mark"]


def question_of(assignment: str) -> Cell:
    (question,) = with_role(ASSIGNMENTS[assignment], "judgement")
    return question


def _key(submission: Submission) -> tuple[str, str]:
    """A changed answer needs a new mark. The letter keeps a spreadsheet from seeing a number."""
    return submission.name, "v" + hashlib.sha256(submission.judgement.encode()).hexdigest()[:6]


class Sheet:
    """by-hand.csv. It holds a person's work, so rows are only ever added to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            path.write_text(",".join(COLUMNS) + "\n", encoding="utf-8")
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        self.ends_a_line = text.endswith("\n")
        self.delimiter = ";" if ";" in text.partition("\n")[0] else ","  # as some spreadsheets save
        rows = csv.DictReader(text.splitlines(keepends=True), delimiter=self.delimiter, restval="")
        if list(rows.fieldnames or [])[: len(COLUMNS)] != COLUMNS:
            raise ValueError(f"{path} must start with the columns {', '.join(COLUMNS)}")
        self.entered = {(row["submission"], row["version"]): row["mark"].strip() for row in rows}

    def add(self, submissions: list[Submission]) -> None:
        new = [each for each in submissions if each.judgement and _key(each) not in self.entered]
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write("" if self.ends_a_line else "\n")
            rows = ([*_key(each), question_of(each.assignment).marks, ""] for each in new)
            csv.writer(file, delimiter=self.delimiter, lineterminator="\n").writerows(rows)

    def mark(self, submission: Submission) -> float:
        """An empty answer earns nothing. Raises ValueError if the mark is missing or impossible."""
        most = question_of(submission.assignment).marks
        text = self.entered.get(_key(submission), "") if submission.judgement else "0"
        if not text:
            raise ValueError(f"awaits its mark in {self.path.name}")
        number = text.replace(",", ".")
        if not number.replace(".", "", 1).isdecimal() or float(number) > most:
            raise ValueError(f"its mark in {self.path.name} must be from 0 to {most}, got {text!r}")
        return float(number)


def _shown(title: str, outputs: list[Any]) -> str:
    html = f"<h3>{title}</h3>"
    for output in outputs:
        data = output.get("data", {})
        if "image/png" in data:
            html += f'<img alt="A figure" src="data:image/png;base64,{escape(data["image/png"])}">'
        else:
            text = output.get("text") or data.get("text/plain") or output.get("ename", "")
            html += f"<pre>{escape(text)}</pre>"
    return html


def write_answers(submissions: list[Submission], path: Path) -> None:
    body = ""
    for assignment in sorted({each.assignment for each in submissions}):
        asked = [cell.source for cell in last_question(assignment) if cell.role == "text"]
        scheme = as_html(f"{HALVES}\n\n{question_of(assignment).source}")
        body += f"<article><h1>{assignment}</h1>" + "".join(map(as_html, asked))
        body += f'<div class="scheme">{scheme}</div>'
        for each in submissions:
            if each.assignment == assignment and each.judgement:
                about = f"{_key(each)[1]}, {len(each.judgement.split())} words"
                body += f"<h2><small>{about}</small>{each.name}</h2>"
                body += f'<p class="answer">{escape(each.judgement)}</p>'
                body += _shown("The student's numbers and working", each.working)
                body += _shown("The key's working for this student", each.key_figures)
        body += "</article>"
    write_page(path, "Answers to mark by hand", body)
