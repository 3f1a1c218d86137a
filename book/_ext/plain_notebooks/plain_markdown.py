"""MyST as the Markdown that plain Jupyter shows, with references and citations written out."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from posixpath import dirname, join, normpath, relpath
from textwrap import dedent
from typing import Any

import jupytext
from pybtex.backends.plaintext import Backend
from pybtex.database import parse_file
from pybtex.richtext import Text

FENCE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})(?:\{(?P<name>[\w:-]+)\})? *(?P<title>.*)\n"
    r"(?P<options>(?::[\w-]+:.*\n)*)(?P<body>(?s:.*?))^(?P=fence)$",
    re.MULTILINE,
)
INLINE = re.compile(
    r"(?P<dollar>\\\$)"
    r"|\$\$(?P<equation>(?s:.*?))\$\$(?: \((?P<label>\S+)\)$)?"
    r"|\{(?P<role>[\w:]+)\}`(?P<content>[^`]*)`"
    r"|\[(?P<text>[^\[\]]*)\]\((?P<address>[^)\s]+)\)"
    r"|(?P<target>^\(\S+\)=\n)"
    r"|`[^`]*`|\$(?:\\.|[^$\\])+\$",  # code and formulae are passed over
    re.MULTILINE,
)
LABELLED = re.compile(r"\$\$ \((\S+)\)$|^\((\S+)\)=\n+#+ (.*)", re.MULTILINE)
ADMONITIONS = {"admonition", "note", "tip", "important", "warning", "caution", "hint", "seealso"}
GLOSSARY = "reference/glossary"


@dataclass(frozen=True)
class Block:
    """A directive, or with no name the text between two."""

    body: str
    name: str = ""
    title: str = ""
    label: str = ""


def blocks(source: str) -> Iterator[Block]:
    at = 0
    for found in FENCE.finditer(source):
        label = re.search(r":label: (\S+)", found["options"])
        yield Block(source[at : found.start()])
        if found["name"]:
            yield Block(found["body"], found["name"], found["title"], label[1] if label else "")
        else:
            yield Block(found[0], "code")
        at = found.end()
    yield Block(source[at:])


def _numbered(source: str) -> Iterator[Block]:
    """The exercises, propositions and the like, at any depth."""
    for block in blocks(source):
        if block.name == "exercise" or (
            block.name.startswith("prf:") and block.name != "prf:proof"
        ):
            yield block
        if block.name not in ("", "code"):
            yield from _numbered(block.body)


def _kind(block: Block) -> str:
    return block.name.removeprefix("prf:").capitalize()


def figure_of(cell: Any) -> dict[str, str]:
    return cell.metadata.get("mystnb", {}).get("figure", {})


class Book:
    """The pages of a folder, named like "reference/notation", and what their labels stand for."""

    def __init__(self, folder: Path) -> None:
        files = sorted([*folder.glob("*.md"), *folder.glob("re*/*.md")])  # and replication/
        self.pages = {
            file.relative_to(folder).with_suffix("").as_posix(): jupytext.read(file, fmt="md:myst")
            for file in files
        }
        self.works = parse_file(folder / "refs.bib").entries
        self.labels = {
            label: (page, name) for page in self.pages for label, name in self._labels(page)
        }

    def _labels(self, page: str) -> Iterator[tuple[str, str]]:
        chapter, counts = re.match(r"\d+", page), Counter[str]()

        def numbered(form: str) -> str:
            counts[form] += 1
            return form.format(f"{int(chapter[0])}.{counts[form]}" if chapter else counts[form])

        for cell in self.pages[page].cells:
            if figure := figure_of(cell):
                yield figure.get("name", figure["caption"]), numbered("Figure {}")
            if cell.cell_type == "markdown":
                for equation, section, heading in LABELLED.findall(cell.source):
                    yield equation or section, heading or numbered("({})")
                for block in _numbered(cell.source):
                    yield block.label or f"{page} {block.body}", numbered(_kind(block) + " {}")

    def title(self, page: str) -> str:
        text = "\n".join(c.source for c in self.pages[page].cells if c.cell_type == "markdown")
        return re.findall(r"^# (.*)", text, re.MULTILINE)[0]


def _plain(latex: str) -> str:
    return Text.from_latex(latex).render(Backend())  # by name, it would scan every package


def _surnames(work: Any) -> list[str]:
    return [_plain(" ".join(p.prelast_names + p.last_names)) for p in work.persons["author"]]


@dataclass
class Page:
    """Rewrites one page's text. Links survive only if they lead to one of the `beside` pages."""

    book: Book
    name: str
    beside: Collection[str] = ()
    cited: set[str] = field(default_factory=set)

    def block(self, block: Block) -> str:
        if block.name == "code":
            return block.body
        if not block.name:
            return self.text(block.body)
        if block.name in ("tableofcontents", "index"):
            return ""
        if block.name in ("replication", "replication-totals"):
            return "*The built book has a table of verdicts here.*"
        if block.name == "glossary":
            entries = re.findall(r"((?:^\S.*\n)+)((?:^ .*\n)+)", block.body, re.MULTILINE)
            return "\n".join(
                f"**{', '.join(terms.splitlines())}.** {self.text(dedent(meaning))}"
                for terms, meaning in entries
            )
        body = "".join(map(self.block, blocks(block.body))).strip()
        if block.name == "exercise":
            return f"### {self._number(block)}. {self.text(block.title)}\n\n{body}"
        if block.name == "prf:proof":
            return f"*Proof.* {body}\n\n∎"
        if block.name.startswith("prf:"):
            heading = f"**{self._number(block)}.** {self.text(block.title)}"
        elif block.name in ADMONITIONS:
            heading = f"**{self.text(block.title) or _kind(block)}**"
        else:
            raise self.unknown(f"the directive {{{block.name}}}")
        return "\n".join(f"> {line}".rstrip() for line in f"{heading}\n\n{body}".split("\n"))

    def _number(self, block: Block) -> str:
        return self.label(block.label or f"{self.name} {block.body}")[1]

    def text(self, source: str) -> str:
        return INLINE.sub(self._inline, source)

    def caption(self, figure: dict[str, str]) -> str:
        number = self.label(figure.get("name", figure["caption"]))[1]
        return f"**{number}.** {self.text(figure['caption'])}"

    def references(self) -> str:
        lines = []
        for work in (self.book.works[key] for key in self.cited):
            known = [work.fields.get(name) for name in ("title", "journal", "institution", "note")]
            details = ". ".join(_plain(part) for part in known if part)
            lines.append(f"- {', '.join(_surnames(work))} ({work.fields['year']}). {details}.")
        return "\n".join(["## Works cited\n", *sorted(lines)]) if lines else ""

    def label(self, label: str) -> tuple[str, str]:
        if label not in self.book.labels:
            raise self.unknown(f"the label {label!r}")
        return self.book.labels[label]

    def unknown(self, what: str) -> ValueError:
        return ValueError(f"{self.name}.md: {what} has no plain form in {Path(__file__).name}")

    def _inline(self, found: re.Match) -> str:
        if found["dollar"]:
            return r"<span>\$</span>"  # MathJax pairs up dollars, but not across elements
        if found["label"]:
            number = self.label(found["label"])[1].strip("()")
            return f"$${found['equation'].rstrip()} \\tag{{{number}}}\n$$"
        if found["role"]:
            return self._role(found["role"], found["content"])
        if found["address"] and not re.match(r"\w+:", found["address"]):
            return self._address(self.text(found["text"]), found["address"])
        return "" if found["target"] else found[0]

    def _role(self, role: str, content: str) -> str:
        if role in ("cite:t", "cite:p", "cite:alp"):
            works = "; ".join(self._cite(key.strip(), role) for key in content.split(","))
            return f"({works})" if role == "cite:p" else works
        text, _, target = content.removesuffix(">").rpartition("<")
        if role == "doc":
            return self._address(text.strip(), f"{target}.md")
        if role == "term":
            return self._link(text.strip() or target, GLOSSARY)
        if role == "index":
            return text.strip() or target
        if role not in ("eq", "numref", "ref", "prf:ref"):
            raise self.unknown(f"the role {{{role}}}")
        page, name = self.label(target)
        return self._link(text.strip().replace("%s", name.split()[-1]) or name, page)

    def _cite(self, key: str, role: str) -> str:
        self.cited.add(key)
        names, year = _surnames(self.book.works[key]), self.book.works[key].fields["year"]
        authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        return f"{authors} ({year})" if role == "cite:t" else f"{authors}, {year}"

    def _address(self, text: str, address: str) -> str:
        path, _, anchor = address.partition("#")
        if (path or anchor) in self.book.labels:
            page, name = self.label(path or anchor)
            return self._link(text or name, page)
        page = normpath(join(dirname(self.name), path)).removesuffix(".md") if path else self.name
        return self._link(text or self.book.title(page), page)

    def _link(self, text: str, page: str) -> str:
        if page == self.name or page not in self.beside:
            return text
        return f"[{text}]({relpath(page, dirname(self.name) or '.')}.ipynb)"
