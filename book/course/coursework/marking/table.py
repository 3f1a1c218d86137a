"""Marks every file in a folder, and writes marks.csv."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from coursework.marking.autograde import NotMarked, autograde
from coursework.marking.by_hand import Sheet, write_answers
from coursework.marking.submissions import Submission, find
from coursework.sources import ASSIGNMENTS, read

COLUMNS = [
    "assignment",
    "student",
    "automatic",
    "by hand",
    "total",
    "out of",
    "parts",
    "notes",
    "file",
]


def _row(submission: Submission, sheet: Sheet) -> dict[str, str]:
    """A mark that is not known is left empty, so that it cannot be taken for a zero."""
    row = {"assignment": submission.assignment, "student": submission.student}
    row["file"] = str(submission.path)
    if submission.problem:
        return row | {"notes": f"NOT MARKED: {submission.problem}"}
    automatic, notes = sum(submission.scores.values()), list(submission.notes)
    row["automatic"] = f"{automatic:g}"
    row["out of"] = str(sum(cell.marks for cell in read(ASSIGNMENTS[submission.assignment])))
    row["parts"] = " ".join(f"{part}:{score:g}" for part, score in submission.scores.items())
    try:
        by_hand = sheet.mark(submission)
        row |= {"by hand": f"{by_hand:g}", "total": f"{automatic + by_hand:g}"}
    except ValueError as problem:
        notes.append(str(problem))
    return row | {"notes": "; ".join(notes)}


def write_marks(folder: Path, results: Path, seconds: int, workers: int) -> list[dict[str, str]]:
    submissions = sorted(find(folder), key=lambda each: (each.assignment, each.student))
    (results / "checked").mkdir(parents=True, exist_ok=True)
    Sheet(results / "by-hand.csv")  # a damaged sheet should stop us before the long part

    def mark(submission: Submission) -> None:
        try:
            if not submission.problem:
                autograde(submission, seconds, results / "checked")
        except NotMarked as problem:
            submission.problem = str(problem)
        except Exception as error:  # whatever one submission does, the others are marked
            submission.problem = f"marking it raised {error!r}"
        said = f"{sum(submission.scores.values()):g} automatic marks"
        if submission.problem:
            said = f"NOT MARKED: {submission.problem}"
        print(f"{submission.path.relative_to(folder)}: {said}\n", end="", flush=True)

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(mark, submissions))
    marked, sheet = [s for s in submissions if not s.problem], Sheet(results / "by-hand.csv")
    sheet.add(marked)
    write_answers(marked, results / "by-hand.html")
    rows = [dict.fromkeys(COLUMNS, "") | _row(each, sheet) for each in submissions]
    with (results / "marks.csv").open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.DictWriter(file, COLUMNS)
        table.writeheader()
        table.writerows(rows)
    return rows
