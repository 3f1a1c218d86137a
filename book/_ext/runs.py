"""The outputs of each page's last good run, kept for as long as nothing could change them.

They depend on the page's code, on jhlib, on the files beside the pages and on the installed
packages. An edit to the prose, or to another page, runs nothing.
"""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import nbformat

RUNS = "_build/runs"
NO_INPUT_TO_A_RUN = {"_ext", "_static", "course", "__pycache__", "benchmark.txt"}


@cache
def _packages() -> str:
    return repr([sys.version, *sorted({f"{p.name} {p.version}" for p in distributions()})])


def digest(root: Path, paths: Iterable[Path]) -> str:
    found = hashlib.sha256()
    for path in sorted(filter(Path.is_file, paths)):
        found.update(path.relative_to(root).as_posix().encode())
        found.update(hashlib.sha256(path.read_bytes()).digest())
    return found.hexdigest()


def fingerprint(root: Path) -> str:
    """What every page's results rest on."""
    inputs = [
        path
        for path in [*root.glob("jhlib/**/*"), *root.glob("book/**/*")]
        if path.suffix not in (".md", ".bib", ".ipynb")
        and not any(p in NO_INPUT_TO_A_RUN or p[0] == "." for p in path.relative_to(root).parts)
    ]
    return digest(root, inputs) + hashlib.sha256(_packages().encode()).hexdigest()


class Run:
    """The strict run of one `page`, whose cells are in `notebook`."""

    def __init__(self, root: Path, page: Path, notebook: Any) -> None:
        self.root, self.notebook = root, notebook
        self.file = root / RUNS / page.relative_to(root).with_suffix(".json")
        self.cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        self.key = self._key()

    def _key(self) -> str:
        code = repr([(c.source.strip(), list(c.metadata.get("tags", ()))) for c in self.cells])
        if ".md" in code:  # it may read a page or the README
            code += digest(self.root, [*self.root.glob("*.md"), *self.root.glob("book/**/*.md")])
        return hashlib.sha256((code + fingerprint(self.root)).encode()).hexdigest()

    def restore(self) -> float | None:
        """Fill in the notebook's outputs and return the seconds that they took, if they hold."""
        if not self.file.exists():
            return None
        kept = nbformat.from_dict(json.loads(self.file.read_bytes()))
        if kept.key != self.key:
            return None
        self.notebook.metadata.language_info = kept.language
        for cell, (count, outputs) in zip(self.cells, kept.cells, strict=True):
            cell.execution_count, cell.outputs = count, outputs
        return kept.seconds

    def keep(self, seconds: float) -> None:
        if self._key() != self.key:  # an input was edited while the page ran
            return
        kept = {
            "key": self.key,
            "seconds": seconds,
            "language": self.notebook.metadata.language_info,
            "cells": [(cell.execution_count, cell.outputs) for cell in self.cells],
        }
        self.file.parent.mkdir(parents=True, exist_ok=True)
        draft = self.file.with_suffix(".part")  # an interrupted build leaves no half a file
        draft.write_text(json.dumps(kept), encoding="utf-8")
        draft.replace(self.file)
