import ast
import re
from pathlib import Path

import jupytext
import pytest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")
NUMBER = re.compile(r"\d+(?:\.\d+)?")
LINK = re.compile(r"\[[^]]*\]\(([^)]+)\)")


def test_the_example_prints_what_its_comment_says(capsys):
    (example,) = re.findall(r"^```python\n(.*?)^```", README, re.MULTILINE | re.DOTALL)
    exec(example, {})
    promised = example.rsplit("#", 1)[1].strip().split(", ")
    assert capsys.readouterr().out.split() == promised


def test_every_link_leads_to_a_file():
    targets = re.findall(r"\]\(([^)]+)\)", README)
    assert len(targets) > 10
    assert [target for target in targets if not (ROOT / target).exists()] == []


def checked_numbers(chapter):
    """The numbers that a chapter's checks hold to its results, each time that the book is built."""
    cells = [cell.source for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]
    blocks = [line for cell in cells for line in ast.parse(cell).body if isinstance(line, ast.With)]
    constants = [n.value for b in blocks for n in ast.walk(b) if isinstance(n, ast.Constant)]
    return {
        number for text in constants if isinstance(text, str) for number in NUMBER.findall(text)
    }


@pytest.mark.parametrize(
    ("page", "heading"), [("README.md", "Findings"), ("book/intro.md", "What we found")]
)
def test_each_number_in_a_finding_is_checked_by_the_chapter_that_it_cites(page, heading):
    section = (
        (ROOT / page).read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    )
    seen = 0
    for finding in section.split("\n- ")[1:]:
        cited = [(ROOT / page).parent / target for target in LINK.findall(finding)]
        numbers = set(NUMBER.findall(LINK.sub("", finding)))
        assert numbers <= set().union(*map(checked_numbers, cited)), finding
        seen += len(numbers)
    assert seen > 5
