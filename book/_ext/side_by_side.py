"""Run several pages at a time. Most cells use one core, and Jupyter Book has no switch for this."""

import csv
import gc
import multiprocessing
import sys
from pathlib import Path
from typing import Any

import sphinx.builders
from runs import RUNS
from sphinx.application import Sphinx
from sphinx_proof.domain import ProofDomain
from workers import workers

# It needs no grid, so in a first build it can start beside another page and compile nothing twice.
OTHER_KERNELS = "book/replication/nalholm"


def read_side_by_side(app: Sphinx, env: Any, pages: list[str]) -> None:
    # Sphinx forks its workers, which is safe only on Linux.
    if sys.platform == "linux":
        app.parallel = workers()
    # These do nothing while pages are read, but do not say so.
    for name in ("sphinx-mathjax-offline", "sphinx_multitoc_numbering"):
        app.extensions[name].parallel_read_safe = True


def longest_first(app: Sphinx, env: Any, pages: list[str]) -> None:
    """Or one worker would be left with a long page at the end. A page never timed goes by size."""
    times = Path(app.outdir).with_name("run-times.csv")
    seconds = dict(csv.reader(times.read_text().splitlines())) if times.exists() else {}

    def length(page: str) -> tuple[bool, float, int]:
        source, run = Path(env.doc2path(page)).stat(), Path(app.srcdir, RUNS, f"{page}.json")
        edited = run.exists() and run.stat().st_mtime < source.st_mtime  # the rest may not run
        guess = 90 if page == OTHER_KERNELS else 60 if "/replication/" in page else 0
        return edited, float(seconds.get(page, guess)), source.st_size

    pages.sort(key=length, reverse=True)
    # Sphinx starts a page on each worker, and then takes the rest from the far end.
    pages[app.parallel :] = reversed(pages[app.parallel :])


def send_back_own_exercises(app: Sphinx, doctree: Any) -> None:
    """Each solution holds on to its whole chapter, and a worker would return all that it knows."""
    env: Any = app.env
    if multiprocessing.parent_process() and hasattr(env, "sphinx_exercise_registry"):
        known = env.sphinx_exercise_registry.items()
        env.sphinx_exercise_registry = {k: v for k, v in known if v["docname"] == env.docname}


def write_in_turn(app: Sphinx, env: Any) -> None:
    app.parallel = 1
    gc.freeze()  # what has been read stays to the end, so the collector need not search it


def one_page_each(pages: Any, nproc: int, maxbatch: int = 1) -> list[Any]:
    """Sphinx would give each worker ten pages, and one worker most of the chapters."""
    return [[page] for page in pages]


def setup(app: Sphinx) -> dict[str, bool]:
    sphinx.builders.make_chunks = one_page_each  # type: ignore[assignment]
    # sphinx-proof lacks this method, and its domain holds nothing to merge.
    ProofDomain.merge_domaindata = lambda self, docnames, otherdata: None
    app.connect("env-before-read-docs", read_side_by_side)
    app.connect("env-before-read-docs", longest_first)
    app.connect("doctree-read", send_back_own_exercises, priority=999)
    app.connect("env-updated", write_in_turn)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
