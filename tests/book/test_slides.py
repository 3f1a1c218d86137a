"""The decks in book/course/slides: their shape, their numbers, and what they take from the book."""

import ast
import re
import shutil
import subprocess
import sys
from functools import cache

import jupytext
import nbformat
import pytest

from jhlib.notebook import table
from tests.book.test_readme import ROOT, checked_numbers

BOOK = ROOT / "book"
SLIDES = BOOK / "course" / "slides"
GUIDE = BOOK / "reference" / "teaching.md"
DECKS = sorted(SLIDES.glob("week-*.md"))
MOST_WORDS = 75  # on a slide, outside its tables and formulae
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
PENCIL = re.compile(r"## A case by hand.*?\n## |\} Warm-up.*?\{solution-end\}", re.DOTALL)
NAMES = re.compile(r"(?m)^(?:```|:).*|\{[\w:]+\}`.*?`|^\d+\. |S&P[\s>]+500|\b(?:19|20)\d\d\b")
PLACES = re.compile(r"\b(?:week|chapter)s?[\s>]+\d+(?:[\s>]+(?:and|to)[\s>]+\d+)?", re.IGNORECASE)

each_deck = pytest.mark.parametrize("deck", DECKS, ids=lambda deck: deck.stem)


def read(path):
    return path.read_text(encoding="utf-8")


def plan():
    """For each week's deck, the page and the exercises that the teaching guide gives it."""
    rows = re.findall(r"^\| (\d+) \| \[.*?\]\((.*?)\) \|(.*)", read(GUIDE), re.MULTILINE)
    return {
        SLIDES / f"week-{int(week):02}.md": (GUIDE.parent / page, re.findall(r"`(.*?)`", rest))
        for week, page, rest in rows
    }


def slides(deck):
    """The title, the body and the notes of each slide."""
    for slide in re.split(r"^##? ", read(deck), flags=re.MULTILINE)[1:]:
        title, *lines = slide.splitlines()
        body = "\n".join(line for line in lines if not line.startswith(">"))
        yield title, body, " ".join(line[2:] for line in lines if line.startswith(">"))


def numbers(text):
    return {float(number.replace(",", "")) for number in NUMBER.findall(text)}


@cache
def vouched_for(page):
    """The numbers that a page states, if its code checks them or takes them as inputs.

    The arithmetic of its case by hand and its warm-ups depends on no run, and need only be stated.
    """
    cells = jupytext.read(page, fmt="md:myst").cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    stated, by_pencil = numbers(prose), numbers(" ".join(PENCIL.findall(prose)))
    if not code:
        return stated
    constants = [n for c in code for n in ast.walk(ast.parse(c)) if isinstance(n, ast.Constant)]
    inputs = {n.value for n in constants if isinstance(n.value, int | float)}
    per_cent = {round(100 * value, 9) for value in inputs}
    return by_pencil | stated & (numbers(" ".join(checked_numbers(page))) | inputs | per_cent)


def loose_numbers(text, pages):
    typed = numbers(PLACES.sub("", NAMES.sub("", text)))
    return typed - set().union(*map(vouched_for, pages))


def test_each_week_of_the_plan_has_a_deck():
    assert len(DECKS) == 14
    assert list(plan()) == DECKS


@each_deck
def test_a_deck_has_the_parts_of_a_lecture(deck):
    titles = [title for title, _, _ in slides(deck)]
    assert 12 <= len(titles) <= 20
    assert titles[0].startswith(f"Week {int(deck.stem[-2:])}. ")
    assert {"By hand", "Main result", "Question"} <= {title.split(":")[0] for title in titles}
    assert "{book-figure}" in read(deck)
    assert not re.search(r"^###|!\[|\{(image|figure)\}", read(deck), re.MULTILINE)


@each_deck
def test_a_slide_has_few_words_and_has_notes(deck):
    for title, body, notes in slides(deck):
        words = re.sub(r"^\|.*|(?<!\\)\$+.*?\$+", "", body, flags=re.MULTILINE).split()
        assert len(words) <= MOST_WORDS, title
        assert len(notes.split()) >= 15, title
        assert ("Answer:" in notes) == title.startswith("Question:"), title


@each_deck
def test_a_deck_sets_the_exercises_of_its_week(deck):
    (line,) = re.findall(r"\*\*At the keyboard:.*", read(deck))
    assert re.findall(r"`(.*?)`", line) == plan()[deck][1]


@each_deck
def test_each_typed_number_is_one_that_the_chapter_states_and_checks(deck):
    page = plan()[deck][0]
    pages = [page]
    if page.stem == "replication":  # its examples are from two chapters, and it shows the rubric
        pages += [BOOK / "03-local-risk.md", BOOK / "04-mean-variance.md", GUIDE]
    assert loose_numbers(read(deck), pages) == set()


def test_a_number_that_has_left_the_chapter_is_caught():
    chapter = [BOOK / "01-jumps.md"]
    assert loose_numbers("You are paid 6.5, as in week 99.", chapter) == set()
    assert loose_numbers("> You are paid $6.57$, or 4,321.", chapter) == {6.57, 4321}


def test_a_number_that_is_stated_but_not_checked_is_caught(tmp_path):
    page = tmp_path / "page.md"
    code = 'with checks():\n    quoted(risk, "4.88")'
    page.write_text(f"It is 4.88, or 5.31.\n\n```{{code-cell}}\n{code}\n```\n", encoding="utf-8")
    assert loose_numbers("4.88 and 5.31", [page]) == {5.31}


def risks(*values):
    return table({"risk": dict(zip(["delta", "stock", "put"], values, strict=True))})


@pytest.fixture
def build(tmp_path):
    """Builds one deck against a book of one figure and one table."""
    figure = nbformat.v4.new_code_cell(metadata={"mystnb": {"figure": {"name": "toy-fig"}}})
    figure.outputs = [nbformat.v4.new_output("display_data", {"image/png": "UElYRUxT"})]
    tables = nbformat.v4.new_code_cell("# Table: risks")
    tables.outputs = [
        nbformat.v4.new_output("display_data", {"text/html": risks(*values)._repr_html_()})
        for values in ((111, 222, 333), (444, 555, 666))
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=[figure, tables]), tmp_path / "toy.ipynb")
    source = tmp_path / "source"
    source.mkdir()
    shutil.copy(SLIDES / "index.md", source)

    def run(text):
        (source / "week-01.md").write_text(f"# Toy\n\n## A slide\n\n{text}", encoding="utf-8")
        command = [sys.executable, "-m", "sphinx", "-qW", "--keep-going", "-b", "revealjs"]
        options = ["-c", SLIDES, "-D", f"executed_book={tmp_path}", source, tmp_path / "out"]
        return subprocess.run([*command, *options], capture_output=True, text=True, check=False)

    return run


def test_outputs_come_from_the_build_by_name(build, tmp_path):
    done = build(
        "```{book-figure} toy-fig\n```\n```{book-table} toy: risks\n:part: 2\n"
        ":from: stock\n:before: put\n```\n> Say this."
    )
    assert done.returncode == 0, done.stderr
    shown, notes = read(tmp_path / "out" / "week-01.html").rsplit('<aside class="notes">', 1)
    assert "base64,UElYRUxT" in shown
    assert re.findall(r">(\d+)</td>", shown) == ["555"]
    assert "Say this." in notes and "Say this." not in shown


def test_an_unknown_name_fails_the_build(build):
    done = build(
        "```{book-figure} toy-gone\n```\n```{book-table} toy: gone\n```\n"
        "```{book-table} toy: risks\n:part: 3\n```\n"
        "```{book-table} toy: risks\n:from: gone\n```\n{book}`jumps-ex-gone`"
    )
    assert done.returncode != 0
    for fault in "no figure 'toy-gone'; it has ['toy-fig']", "no table 'toy: gone'", "got 3":
        assert fault in done.stderr
    assert "no row 'gone'" in done.stderr
    assert "no label 'jumps-ex-gone'" in done.stderr
