"""What a reader can take from the site: each page's notebook, one archive of all, and the wheel."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
from plain_notebooks.archive import ARCHIVE, built_wheel, write_archive
from plain_notebooks.handouts import with_solutions
from plain_notebooks.install_cell import with_install_cell
from plain_notebooks.plain_markdown import Book, Page
from sphinx.application import Sphinx

read_book = cache(Book)
background = ThreadPoolExecutor(1)


def _executed(app: Sphinx) -> Path:
    return Path(app.env.mystnb_config.output_folder)  # type: ignore[attr-defined]


def offer_notebook(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    """Put the executed notebook in the page's download menu, in a form that plain Jupyter shows."""
    executed = _executed(app) / f"{page}.ipynb"
    if executed.exists():
        download = Path(app.outdir, "_sources", f"{page}.ipynb")
        download.parent.mkdir(parents=True, exist_ok=True)
        plain = Page(read_book(Path(app.srcdir, "book")), page.removeprefix("book/"))
        notebook = with_solutions(nbformat.read(executed, as_version=4), plain)
        nbformat.write(with_install_cell(notebook), download)
        context["ipynb_source"] = f"{page}.ipynb"


def offer_archive(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    button = {
        "type": "link",
        "url": context["pathto"](ARCHIVE, 1),
        "text": ".zip",
        "icon": "fas fa-file-archive",
        "tooltip": "Download all the notebooks, with jhlib",
        "label": "download-archive-button",
    }
    for menu in context.get("header_buttons", ()):
        if menu.get("label") == "download-buttons":
            menu["buttons"].insert(0, button)


def start_wheel(app: Sphinx, env: Any) -> None:
    """It is built on a second core, while the pages are written."""
    if app.builder.format == "html":
        background.submit(built_wheel)  # if this fails, so will the call that needs the wheel


def publish_archive(app: Sphinx, error: Exception | None) -> None:
    background.shutdown()
    if not error and app.builder.format == "html":
        book = read_book(Path(app.srcdir, "book"))
        write_archive(book, _executed(app) / "book", Path(app.outdir, ARCHIVE))
        shutil.copy(built_wheel(), app.outdir)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", offer_notebook, priority=400)
    if not os.environ.get("BOOK_ONE_CHAPTER"):
        app.connect("html-page-context", offer_archive, priority=900)
        app.connect("env-updated", start_wheel)
        app.connect("build-finished", publish_archive)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
