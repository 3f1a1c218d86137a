"""A reader's own copies of the notebooks. One that they have saved is never written over.

Usage: python -m plain_notebooks.lab FOLDER
"""

import hashlib
import json
import sys
from pathlib import Path

import nbformat

from plain_notebooks.handouts import notebooks, with_solutions
from plain_notebooks.install_cell import CHECKOUT
from plain_notebooks.plain_markdown import Book


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_copies(book: Book, folder: Path) -> list[Path]:
    """Add or refresh the untouched copies. Return the saved ones whose page has since changed."""
    record = folder / ".as-written.json"
    written = json.loads(record.read_bytes()) if record.exists() else {}
    behind = []
    for name, notebook in notebooks(book, with_solutions):
        path, content = folder / f"{name}.ipynb", nbformat.writes(notebook).encode()
        if not path.exists() or _hash(path.read_bytes()) == written.get(name):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            written[name] = _hash(content)
        elif _hash(content) != written.get(name):
            behind.append(path)
    record.write_text(json.dumps(written, indent=1), encoding="utf-8")
    return behind


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for kept in write_copies(Book(CHECKOUT / "book"), Path(sys.argv[1])):
        print(f"Kept your {kept}. The book has a newer one: rename yours to get it next time.")
