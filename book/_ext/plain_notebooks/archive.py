"""All that a reader needs in one folder or file: the notebooks, the wheel and the requirements.

Usage, for the two sets of handouts: python -m plain_notebooks.archive EXECUTED_NOTEBOOKS FOLDER
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from runs import digest

from plain_notebooks.handouts import notebooks, with_solutions, without_solutions
from plain_notebooks.install_cell import (
    BOOK_ONLY,
    CHECKOUT,
    PROJECT,
    WHEEL,
    pins,
    with_install_cell,
)
from plain_notebooks.plain_markdown import Book

ARCHIVE = "hedging-when-prices-jump.zip"
README = """\
Hedging When Prices Jump: the notebooks. You need Python 3.11 or later. In this folder:

    python3 -m venv .venv
    . .venv/bin/activate        (on Windows: .venv\\Scripts\\activate)
    pip install -r requirements.txt
    jupyter lab

Or open a notebook in a Jupyter of your own: its first cell installs the wheel that is here.
The package called jhlib on PyPI is another project, so never install jhlib by name.
"""


def built_wheel() -> Path:
    """Built once for each state of the library, from a copy that holds no stale build/ folder."""
    sources = [path for path in CHECKOUT.glob("jhlib/**/*") if "__pycache__" not in path.parts]
    sources += [CHECKOUT / "pyproject.toml", CHECKOUT / "README.md", *CHECKOUT.glob("LICENSE*")]
    wheel = CHECKOUT / "_build/wheels" / digest(CHECKOUT, sources)[:16] / WHEEL
    if wheel.exists():
        return wheel
    wheel.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=wheel.parent) as folder:
        for source in filter(Path.is_file, sources):
            copy = folder / source.relative_to(CHECKOUT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, copy)
        offline = "--no-deps", "--no-index", "--no-build-isolation"
        command = [sys.executable, "-m", "pip", "wheel", "--quiet", *offline, "."]
        same_bytes = {"SOURCE_DATE_EPOCH": "315532800"}
        subprocess.run(command, cwd=folder, env=os.environ | same_bytes, check=True)
        return Path(folder, WHEEL).replace(wheel)


def requirements() -> str:
    """The versions that built the book, of what the notebooks need."""
    needed = {re.split(r"[^\w-]", line)[0] for line in PROJECT["dependencies"]}
    needed |= {*BOOK_ONLY, "jupyterlab"}
    return "".join(f"{pin}\n" for name, pin in pins().items() if name in needed) + f"./{WHEEL}\n"


def write_folder(pages: Iterable[tuple[str, Any]], folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    for name, notebook in pages:
        path = folder / f"{name}.ipynb"
        path.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(with_install_cell(notebook), path)
    shutil.copy(built_wheel(), folder)
    (folder / "requirements.txt").write_text(requirements(), encoding="utf-8")
    (folder / "README.txt").write_text(README, encoding="utf-8")


def write_archive(book: Book, executed: Path, archive: Path) -> None:
    with TemporaryDirectory() as folder:
        write_folder(notebooks(book, with_solutions, executed), Path(folder, archive.stem))
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


def write_handouts(book: Book, executed: Path, folder: Path) -> None:
    for audience, convert in {"student": without_solutions, "lecturer": with_solutions}.items():
        write_folder(notebooks(book, convert, executed, outputs=False), folder / audience)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    write_handouts(Book(CHECKOUT / "book"), Path(sys.argv[1]), Path(sys.argv[2]))
