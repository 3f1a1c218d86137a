"""Ruff for the cells of Markdown notebooks, which it cannot read by itself.

Usage: python book/_ext/lint_cells.py [--format] PAGE...
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from ruff import find_ruff_bin

WIDE, NARROW = 100, 79  # a chapter's visible cells are narrow, so as not to scroll on a laptop


def _ruff(page: Path, notebook: Any, *command: str, **options: Any) -> Any:
    line = [find_ruff_bin(), *command, "--quiet", f"--stdin-filename={page.with_suffix('.ipynb')}"]
    return subprocess.run(line, input=nbformat.writes(notebook), encoding="utf-8", **options)


def _reformat(page: Path, notebook: Any) -> list[str]:
    """Format the cells in place, and return the first lines of those that changed."""
    forms, changed = {}, []
    for width in (WIDE, NARROW):
        done = _ruff(page, notebook, "format", f"--line-length={width}", stdout=subprocess.PIPE)
        done.check_returncode()
        forms[width] = nbformat.reads(done.stdout, as_version=4).cells
    for at, cell in enumerate(notebook.cells):
        hidden = any(tag.startswith(("hide-", "remove-")) for tag in cell.metadata.get("tags", ()))
        source = forms[WIDE if hidden or page.parent.name != "book" else NARROW][at].source
        if source != cell.source:
            changed.append(cell.source.partition("\n")[0])
            cell.source = source
    return changed


def is_clean(page: Path, mend: bool) -> bool:
    notebook = jupytext.read(page)
    changed = _reformat(page, notebook)
    if changed and mend:
        jupytext.write(notebook, page)
    elif changed:
        print(
            f"{page}: `make format-chapter` would change the cells that start", *changed, sep="\n  "
        )
    return not _ruff(page, notebook, "check").returncode and (mend or not changed)


if __name__ == "__main__":
    pages = [Path(name) for name in sys.argv[1:] if name != "--format"] or sys.exit(__doc__)
    faulty = [page for page in pages if not is_clean(page, "--format" in sys.argv)]
    sys.exit(bool(faulty))
