"""The book's notebooks as the tests read them, and their cells of parameters."""

import re
from functools import cache
from pathlib import Path

import jupytext

ROOT = Path(__file__).parents[2]
TRY = re.compile(r"^(\w+) = .*?  # .*; try (.+)$", re.MULTILINE)


def read(page):
    return jupytext.read(page, fmt="md:myst")


def tags(cell):
    return set(cell.metadata.get("tags", ()))


def parameter_cells(notebook):
    return [cell for cell in notebook.cells if "parameters" in tags(cell)]


@cache
def chapters():
    """The numbered chapters, and any other page with parameters."""
    pages = sorted(ROOT.glob("book/*.md"))
    return [p for p in pages if p.name[0].isdigit() or parameter_cells(read(p))]


def with_trial_values(notebook):
    """`paths = 50_000  # ...; try 2_000` becomes `paths = 2_000`."""
    [cell] = parameter_cells(notebook)
    cell.source = TRY.sub(r"\1 = \2", cell.source)
    return notebook
