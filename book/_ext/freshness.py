"""Run only the pages whose results could have changed, and say how each page went.

Sphinx reads a page again when its own file changes. We have it read them all when anything else
changes, and `runs` then decides which of them must run.
"""

from pathlib import Path
from typing import Any

from myst_nb.core.execute.direct import NotebookClientDirect
from runs import Run, digest, fingerprint
from sphinx.application import ENV_PICKLE_FILENAME, Sphinx
from sphinx.util import logging

_execute = NotebookClientDirect.start_client


def outdated_pages(app: Sphinx, env: Any, added: set, changed: set, removed: set) -> set[str]:
    root = Path(app.srcdir)
    now = fingerprint(root) + digest(root, root.glob("book/_ext/**/*.py"))
    before, env.book_fingerprint = getattr(env, "book_fingerprint", None), now
    if before == now and not (added or changed or removed):
        return set()
    # If this build fails half way, the next must not take its leavings for the last good run.
    Path(app.doctreedir, ENV_PICKLE_FILENAME).unlink(missing_ok=True)
    return set(env.found_docs)


def reuse_runs(app: Sphinx) -> None:
    def restore_or_execute(client: Any) -> None:
        run = Run(Path(app.srcdir), client.path, client.notebook)
        if (seconds := run.restore()) is None:
            _execute(client)
            if client.exec_metadata["succeeded"]:
                run.keep(client.exec_metadata["runtime"])
            app.env.temp_data["how"] = f"ran in {client.exec_metadata['runtime']:.0f} s"
        else:
            client.exec_metadata = {"mtime": run.file.stat().st_mtime, "runtime": seconds}
            client.exec_metadata |= {"method": "cache", "succeeded": True}
            client.exec_metadata |= {"error": None, "traceback": None}
            app.env.temp_data["how"] = "results unchanged"

    NotebookClientDirect.start_client = restore_or_execute  # type: ignore[method-assign, assignment]


def announce(app: Sphinx, doctree: Any) -> None:
    how = app.env.temp_data.get("how", "read")
    logging.getLogger(__name__).info(f"\nPage done: {app.env.docname:<40} {how}")


def write_run_times(app: Sphinx, error: Exception | None) -> None:
    if error:
        return
    pages = sorted(getattr(app.env, "nb_metadata", {}).items())
    seconds = {page: data["exec_data"]["runtime"] for page, data in pages if "exec_data" in data}
    lines = [f"{page},{time:.1f}\n" for page, time in seconds.items() if time is not None]
    Path(app.outdir).with_name("run-times.csv").write_text("page,seconds\n" + "".join(lines))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", reuse_runs)
    app.connect("env-get-outdated", outdated_pages)
    app.connect("doctree-read", announce, priority=999)
    app.connect("build-finished", write_run_times)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
