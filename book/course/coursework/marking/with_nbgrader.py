"""Has nbgrader mark the one submission in a course folder, and writes its scores to scores.json.

Usage: python -m coursework.marking.with_nbgrader FOLDER ASSIGNMENT STUDENT SECONDS
"""

import json
import sys
from pathlib import Path

from nbgrader.apps import NbGraderAPI
from traitlets.config import Config


def scores(folder: Path, assignment: str, student: str, seconds: int) -> dict[str, float]:
    config = Config()
    config.CourseDirectory.root = str(folder)
    config.CourseDirectory.course_id = "hedging"
    config.Execute.timeout = seconds
    # nbgrader fails a test that writes to stderr, and a warning is no wrong answer.
    config.IgnorePattern.enabled = True
    config.IgnorePattern.pattern = "^"
    api = NbGraderAPI(config=config)
    for step, arguments in (api.generate_assignment, ()), (api.autograde, (student,)):
        done = step(assignment, *arguments)
        if not done["success"]:
            sys.exit(f"{done.get('log')}\n{done.get('error')}")
    with api.gradebook as gradebook:
        marked = gradebook.find_submission_notebook(assignment, assignment, student)
        return {grade.name: grade.auto_score for grade in marked.grades}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = scores(folder, sys.argv[2], sys.argv[3], int(sys.argv[4]))
    (folder / "scores.json").write_text(json.dumps(found), encoding="utf-8")
