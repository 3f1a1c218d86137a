"""Gathers the course in one folder, beside the slides.

Usage: python -m coursework.build HANDOUTS FOLDER
"""

import shutil
import sys
from pathlib import Path

from plain_notebooks.archive import write_folder

from coursework.exam import write_exam
from coursework.notebooks import SPECIMEN, handed_out
from coursework.sources import ASSIGNMENTS


def write_coursework(folder: Path) -> None:
    write_folder(((name, handed_out(name)) for name in ASSIGNMENTS), folder / "assignments")
    keys = ((f"{name}-key", handed_out(name, SPECIMEN, solved=True)) for name in ASSIGNMENTS)
    write_folder(keys, folder / "keys")
    write_exam([SPECIMEN], folder / "exam", "specimen")


def gather_handouts(handouts: Path, folder: Path) -> None:
    for audience in "student", "lecturer":
        shutil.rmtree(folder / audience, ignore_errors=True)
        shutil.copytree(handouts / audience, folder / audience)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    gather_handouts(Path(sys.argv[1]), Path(sys.argv[2]))
    write_coursework(Path(sys.argv[2]))
