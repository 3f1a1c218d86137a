"""Remember what Sphinx would look up afresh for every reference and every citation."""

from functools import cache
from typing import Any

import pybtex.plugin
from sphinx.application import Sphinx
from sphinx.domains.std import StandardDomain

_resolve = StandardDomain._resolve_numref_xref


class WithPagesKept:
    """The environment, for a reader that does not change the pages that it loads."""

    def __init__(self, env: Any) -> None:
        self.env, self.get_doctree = env, cache(env.get_doctree)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.env, name)


def keep_pages(app: Sphinx, env: Any) -> None:
    """A `numref` loads the whole of the page that it points to. By now all have been read."""
    kept: Any = WithPagesKept(env)
    StandardDomain._resolve_numref_xref = lambda domain, _, *link: _resolve(domain, kept, *link)  # type: ignore[method-assign, assignment]


def setup(app: Sphinx) -> dict[str, bool]:
    pybtex.plugin.find_plugin = cache(pybtex.plugin.find_plugin)  # it searches every package
    app.connect("env-updated", keep_pages)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
