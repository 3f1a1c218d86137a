"""Run two chapters at a time. Most cells use one core, and Jupyter Book has no switch for this."""

import os
import sys
from typing import Any

import sphinx.builders
from sphinx.application import Sphinx
from sphinx_proof.domain import ProofDomain


def read_side_by_side(app: Sphinx, env: Any, pages: list[str]) -> None:
    # Sphinx forks its workers, which is safe only on Linux.
    if sys.platform == "linux":
        app.parallel = int(os.environ.get("WORKERS", "2"))
    # These do nothing while pages are read, but do not say so.
    for name in ("sphinx-mathjax-offline", "sphinx_multitoc_numbering"):
        app.extensions[name].parallel_read_safe = True


def write_in_turn(app: Sphinx, env: Any) -> None:
    app.parallel = 1


def one_page_each(pages: Any, nproc: int, maxbatch: int = 1) -> list[Any]:
    """Sphinx would give each worker ten pages, and one worker most of the chapters."""
    return [[page] for page in pages]


def setup(app: Sphinx) -> dict[str, bool]:
    sphinx.builders.make_chunks = one_page_each  # type: ignore[assignment]
    # sphinx-proof lacks this method, and its domain holds nothing to merge.
    ProofDomain.merge_domaindata = lambda self, docnames, otherdata: None
    app.connect("env-before-read-docs", read_side_by_side)
    app.connect("env-updated", write_in_turn)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
