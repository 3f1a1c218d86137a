"""The replication record, filled in from the verdicts that `compare` left in the chapters' outputs.

`{replication} paper` stands for the tables in jhlib/data/paper/, and `{replication-totals}` for a
line on each such paper. Both are filled in once every page has been read, so order plays no part.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

from jhlib.notebook.printed import load_printed
from jhlib.notebook.verdicts import DIFFERS, FITTED, MATCHES, UNKNOWN, Verdict, counted
from jhlib.resources import DATA

UNCHECKED = "not compared"
BEST_FIRST = (MATCHES, FITTED, DIFFERS, UNKNOWN)
HEADINGS = {
    MATCHES: "Match",
    FITTED: "Fitted",
    DIFFERS: "Differ, with a cause",
    UNKNOWN: "Differ, cause unknown",
    UNCHECKED: "Not compared",
}
PINNED, ALLOWED = ". Ours is pinned", ", plus "  # how `compare` joins the parts of a reason
MOST_NAMED = 3


@dataclass(frozen=True)
class Place:
    page: str
    anchor: str
    title: tuple[tuple[bool, str], ...]  # its parts, and whether each is a formula

    @classmethod
    def around(cls, node: Any, page: str) -> "Place":
        while not isinstance(node, nodes.section):
            node = node.parent
        title = tuple((isinstance(part, nodes.math), part.astext()) for part in node[0].children)
        return cls(page, node["ids"][0], title)


@dataclass
class Result:
    """One printed table: where it is compared, and one verdict for each of its numbers."""

    source: str
    keys: tuple[str, ...]
    places: list[Place]
    verdicts: list[dict]
    unchecked: int

    @property
    def counts(self) -> Counter:
        return Counter(v["verdict"] for v in self.verdicts) + Counter({UNCHECKED: self.unchecked})


class Record(nodes.General, nodes.Element):
    """Where a paper's results go, or with no paper the totals."""


class Replication(SphinxDirective):
    required_arguments = 1
    option_spec: ClassVar = {"inputs": directives.unchanged}  # files that hold no results

    def run(self) -> list[nodes.Node]:
        paper = self.arguments[0]
        if not (DATA / paper).is_dir():
            raise self.error(f"there is no folder jhlib/data/{paper}")
        return [Record(paper=paper, inputs=self.options.get("inputs", "").split())]


class ReplicationTotals(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [Record(paper=None)]


def comparisons(env: Any, doctree: nodes.document) -> Iterator[tuple[Place, dict]]:
    """What the page being read has compared, and under which heading."""
    shown = [n for n in doctree.findall(nodes.container) if n.get("nb_element") == "cell_code"]
    if not shown:
        return
    executed = Path(env.mystnb_config.output_folder, f"{env.docname}.ipynb")
    cells, node = {node["cell_index"]: node for node in shown}, shown[0]
    for index, cell in enumerate(json.loads(executed.read_text(encoding="utf-8"))["cells"]):
        node = cells.get(index, node)  # a removed cell counts with the one before it
        for output in cell.get("outputs", ()):
            if found := output.get("metadata", {}).get("jhlib_comparison"):
                yield Place.around(node, env.docname), found


def note_page(app: Sphinx, doctree: nodes.document) -> None:
    # Sphinx clears and merges a page's metadata for us.
    page = app.env.docname
    app.env.metadata[page]["comparisons"] = list(comparisons(app.env, doctree))
    app.env.metadata[page]["records"] = [
        (Place.around(node, page), node["paper"], node.get("inputs"))
        for node in doctree.findall(Record)
    ]


def noted(env: Any, kind: str) -> list[Any]:
    return [item for page in sorted(env.found_docs) for item in env.metadata[page].get(kind, ())]


def result(name: str, compared: Sequence[tuple[Place, dict]]) -> Result:
    """A number that is compared more than once counts once, with its worst verdict."""
    mine = [(place, found) for place, found in compared if found["name"] == name]
    worst: dict[tuple[str, ...], dict] = {}
    for verdict in (verdict for _, found in mine for verdict in found["verdicts"]):
        cell = (*verdict["row"], verdict["column"])
        rivals = worst.get(cell, verdict), verdict
        worst[cell] = max(rivals, key=lambda v: BEST_FIRST.index(v["verdict"]))
    printed = load_printed(name, len(mine[0][1]["keys"])) if mine else _with_fewest_keys(name)
    size = sum(bool(text) for line in printed.text for text in line)
    places = list(dict.fromkeys(place for place, _ in mine))
    return Result(printed.source, printed.keys, places, list(worst.values()), size - len(worst))


def _with_fewest_keys(name: str) -> Any:
    for keys in range(1, 5):
        try:
            return load_printed(name, keys)
        except ValueError:
            continue
    raise ValueError(f"jhlib/data/{name}.csv is not a printed table: list it under :inputs:")


def results(paper: str, inputs: Sequence[str], env: Any) -> list[Result]:
    files = sorted(Path(str(DATA), paper).glob("*.csv"))
    compared = noted(env, "comparisons")
    return [result(f"{paper}/{file.stem}", compared) for file in files if file.stem not in inputs]


def remarks(found: Result) -> Iterator[str]:
    """Each cause of a difference, and each allowance that a match rests on."""
    groups: dict[tuple[str, str], list[dict]] = {}
    for v in found.verdicts:
        reason = v["reason"].partition(PINNED)[0]
        if v["verdict"] != MATCHES or ALLOWED in reason:
            groups.setdefault((v["verdict"], reason), []).append(v)
    for (verdict, reason), group in groups.items():
        size = len(group)
        if verdict == MATCHES:
            yield f"{size} match{'es' * (size == 1)} within {reason}."
            continue
        named = [_printed_and_ours(v, found.keys) for v in group if size <= MOST_NAMED]
        yield " ".join([f"{counted(size, verdict)}: {reason}.", *named])


def _printed_and_ours(verdict: dict, keys: Sequence[str]) -> str:
    ours = Verdict(**verdict).ours_as_text().replace("(", "± ").rstrip(")")
    row = zip(keys, verdict["row"], strict=True)
    labels = [f"{key} = {at}" if re.fullmatch(r"[-\d./]+", at) else at for key, at in row]
    cell = ", ".join([*labels, verdict["column"]])
    return f"At {cell}: printed {verdict['printed'].replace('-', '−')}, ours {ours}."


def _table(
    head: Sequence[str], rows: Iterable[Sequence[Any]], widths: Sequence[int]
) -> nodes.table:
    def line(cells: Sequence[Any]) -> nodes.row:
        row = nodes.row()
        for width, cell in zip(widths, cells, strict=True):
            content = cell if isinstance(cell, list) else [nodes.Text(str(cell))]
            side = "text-right" if width == min(widths) else "text-left"
            row += nodes.entry("", nodes.paragraph("", "", *content), classes=[side])
        return row

    group = nodes.tgroup("", *(nodes.colspec(colwidth=w) for w in widths), cols=len(widths))
    group += [nodes.thead("", line(head)), nodes.tbody("", *map(line, rows))]
    return nodes.table("", group, classes=["colwidths-given", "longtable"])


class FillRecords(SphinxPostTransform):
    default_priority = 5

    def run(self, **_: Any) -> None:
        for node in list(self.document.findall(Record)):
            if node["paper"]:
                node.replace_self(self.paper(results(node["paper"], node["inputs"], self.env)))
            else:
                node.replace_self(self.totals())

    def link(self, place: Place, before: str = "") -> nodes.reference:
        here = self.env.path2doc(self.document["source"]) or self.env.docname
        title = [nodes.math(text=text) if math else nodes.Text(text) for math, text in place.title]
        words = nodes.inline("", before, *title, classes=["std", "std-ref"])
        return make_refnode(self.app.builder, here, place.page, place.anchor, words)

    def counted(self, head: str, rows: list[tuple[list[Any], Counter]]) -> nodes.table:
        total = sum((counts for _, counts in rows), Counter())
        kinds = [kind for kind in HEADINGS if kind not in (FITTED, UNCHECKED) or total[kind]]
        last = [nodes.strong(text="In all")], total
        lines = [[label, *(counts[kind] for kind in kinds)] for label, counts in [*rows, last]]
        widths = [60, *[13] * len(kinds)]
        return _table([head, *(HEADINGS[kind] for kind in kinds)], lines, widths)

    def totals(self) -> nodes.table:
        rows = []
        for place, paper, inputs in noted(self.env, "records"):
            if paper:
                counts = sum((r.counts for r in results(paper, inputs, self.env)), Counter())
                rows.append(([self.link(place)], counts))
        return self.counted("Paper", rows)

    def paper(self, found: list[Result]) -> list[nodes.Node]:
        rows, notes = [], nodes.bullet_list()
        for one in found:
            # A source reads "Authors (year), Table 1: what it holds."
            label, _, subject = re.sub(r"^.*?(\)|[a-z]), ", "", one.source, count=1).partition(": ")
            label = label[0].upper() + label[1:]
            links: list[nodes.Node] = []
            for place in one.places:
                chapter = re.match(r"\d+", Path(place.page).name)
                before = f"Chapter {int(chapter[0])}, " if chapter else ""
                links += [nodes.Text("; "), self.link(place, before)]
            what = [nodes.strong(text=label), nodes.Text(f": {subject}" if subject else "")]
            where = [nodes.Text(" See "), *links[1:], nodes.Text(".")] if links else []
            rows.append((what + where, one.counts))
            if said := [nodes.list_item("", nodes.paragraph(text=text)) for text in remarks(one)]:
                title = nodes.paragraph("", "", nodes.strong(text=label.rstrip(".")))
                notes += nodes.list_item("", title, nodes.bullet_list("", *said))
        table = self.counted("Printed result", rows)
        return (
            [table, nodes.rubric(text="Causes and allowances"), notes]
            if notes.children
            else [table]
        )


def pages_with_records(app: Sphinx, env: Any) -> list[str]:
    """These are written afresh by every build, since any chapter may have changed."""
    records = noted(env, "records")
    papers = {paper for _, paper, _ in records}
    for place, found in noted(env, "comparisons") if records else ():
        if found["name"].partition("/")[0] not in papers:
            logging.getLogger(__name__).warning(
                f"{found['name']} has no section in the replication record", location=place.page
            )
    return [place.page for place, _, _ in records]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("replication", Replication)
    app.add_directive("replication-totals", ReplicationTotals)
    app.add_post_transform(FillRecords)
    app.connect("doctree-read", note_page, priority=900)
    app.connect("env-get-updated", pages_with_records)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
