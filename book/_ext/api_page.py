"""The `api` directive: the public names from the modules that it lists, with their docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import jhlib
import jhlib.notebook

PUBLIC = {
    name: (module.__name__, getattr(module, name))
    for module in (jhlib, jhlib.notebook)
    for name in module.__all__
}
# The page opens with these, and the later sections leave them out.
FIRST = (
    *("Merton", "Market", "World", "Call", "Put", "price", "greeks"),
    *("Delta", "MinimumVariance", "backtest", "read_quotes", "calibrate"),
)


def names_from(modules: list[str]) -> list[str]:
    """The public names that these modules or packages define, in the order of the list."""
    if modules == ["first"]:
        return list(FIRST)
    found = [
        name
        for module in modules
        for name, (_, thing) in PUBLIC.items()
        if f"{thing.__module__}.".startswith(f"{module}.") and name not in FIRST
    ]
    return list(dict.fromkeys(found))


def markdown(docstring: str) -> str:
    """A docstring's examples and indented blocks as code, and the rest safe from Markdown."""
    blocks: list[str] = []
    for block in inspect.cleandoc(docstring).split("\n\n"):
        if block.startswith(">>>"):
            blocks.append("```pycon\n" + re.sub("  # doctest.*", "", block) + "\n```")
        elif block.startswith("    "):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        else:
            parts = re.split(r"(`[^`]*`|\*\*\w[^*]*\*\*)", re.sub("::$", ":", block))
            parts[::2] = [re.sub(r"([*_$<>\[\]\\|])", r"\\\1", part) for part in parts[::2]]
            blocks.append("".join(parts))
    return "\n\n".join(blocks)


def signature(function: Any) -> str:
    """The parameters and their defaults. The annotations would bury them."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def members(kind: type, described: dict[str, type]) -> Iterator[str]:
    """Each method and property with a docstring, unless `described` has it under another class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jhlib")]
    elsewhere = []
    for name in dict.fromkeys(name for base in ours for name in vars(base) if name[0] != "_"):
        member = inspect.getattr_static(kind, name)
        is_property = isinstance(member, property | cached_property)
        owners = [base for base in ours if name in vars(base) and vars(base)[name].__doc__]
        if not owners or not (is_property or inspect.isroutine(member)):
            continue
        if (first := described.setdefault(f"{owners[0].__name__}.{name}", kind)) is not kind:
            elsewhere.append((first.__name__, name))
            continue
        call = "" if is_property else signature(getattr(kind, name))
        text = textwrap.indent(markdown(vars(owners[0])[name].__doc__), "  ")
        yield f"`.{name}{call}`\n: {text.lstrip()}"
    for other in dict(elsewhere):
        shared = [f"`.{name}`" for owner, name in elsewhere if owner == other]
        what = (
            ", ".join(shared) if len(shared) < 4 else "the methods and properties that they share"
        )
        yield f"See `{other}` for {what}."


def _folded(title: str, lines: list[str]) -> list[str]:
    return [f"`````{{admonition}} {title}\n:class: dropdown", *lines, "`````"]


def entry(name: str, described: dict[str, type]) -> str:
    module, thing = PUBLIC[name]
    kind = "class" if inspect.isclass(thing) else "function"
    blocks = [f"``````{{py:{kind}}} {name}{signature(thing)}\n:module: {module}"]
    blocks.append(markdown(thing.__doc__))
    if kind == "class":
        listed = list(members(thing, described))
        own = any(line.startswith("`") for line in listed)
        blocks += _folded("Methods and properties", listed) if own else listed
    else:
        result = inspect.signature(thing).return_annotation
        if is_dataclass(result) and result.__name__ not in PUBLIC:  # type: ignore[union-attr]
            held = ", ".join(f"`.{f.name}`" for f in fields(result) if f.name[0] != "_")
            about = [markdown(result.__doc__ or ""), f"It holds {held}."]
            blocks += _folded("What it returns", [*about, *members(result, described)])  # type: ignore[arg-type]
    return "\n\n".join([*blocks, "``````"])


class Api(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        names = names_from(modules := " ".join(self.content).split())
        if not names:
            raise self.error(f"no public name comes from {modules}")
        holder = nodes.Element()
        # It lasts for the page, so that no later section repeats a method.
        described = self.env.temp_data.setdefault("api_members", {})
        text = "\n\n".join(entry(name, described) for name in names)
        self.state.nested_parse(StringList(text.splitlines()), self.content_offset, holder)
        return holder.children


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("api", Api)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
