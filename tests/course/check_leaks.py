"""No solution, hidden test or exam question is in what students get. Needs `make book course`."""

import html
import io
import json
import re
import shutil
import zipfile
from functools import cache
from pathlib import Path

import nbformat
import pytest
from coursework.exam import article
from coursework.notebooks import blank, handed_out
from coursework.sources import ASSIGNMENTS, EXAM, with_role
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

BUILD = Path(__file__).parents[2] / "_build"
PUBLIC = ["html", "course/student", "course/assignments", "course/slides"]
RUN = 16  # this many words in the same order are no coincidence
TEXTS = {".html", ".ipynb", ".md", ".txt", ".py"}


def words(text):
    return re.findall(r"\w+", text)


def runs(text):
    found = words(text)
    return zip(*(found[start:] for start in range(RUN)), strict=False)


@cache
def secrets():
    """Each run of words that only the lecturer may see, with the cell that it is from."""
    found = {}
    for path in ASSIGNMENTS.values():
        for cell in with_role(path, "answer", "test", "helpers", "judgement", "claims"):
            given = set(runs(blank(cell))) if cell.role == "answer" else set()
            found |= {run: cell.id for run in runs(cell.source) if run not in given}
    for cell in with_role(EXAM, "text", "scheme", "given", "claims"):
        found |= dict.fromkeys(runs(cell.source), cell.id)
    return found


def texts(name, data):
    """What a reader could find in a file: inside archives, and without markup or images."""
    suffix = Path(name).suffix
    if suffix in (".zip", ".whl"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                yield from texts(f"{name}/{member}", archive.read(member))
    elif suffix in TEXTS:
        text = re.sub(r"[A-Za-z0-9+/]{200,}", "", data.decode())
        if suffix == ".ipynb":
            text = json.dumps(nbformat.reads(data.decode(), as_version=4), ensure_ascii=False)
            text = re.sub(r"\\n|[A-Za-z0-9+/]{200,}", " ", text)
        elif suffix == ".html":
            text = html.unescape(re.sub(r"<[^>]*>", " ", text))
        yield name, text


def leaks(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert files, f"{folder} is empty: run `make book course` first"
    return {
        (name, secrets()[run])
        for path in files
        for name, text in texts(path.relative_to(folder).as_posix(), path.read_bytes())
        for run in runs(text)
        if run in secrets()
    }


@pytest.mark.parametrize("folder", PUBLIC)
def test_nothing_secret_is_published(folder):
    assert leaks(BUILD / folder) == set()


def test_the_sites_search_does_not_know_the_course():
    index = (BUILD / "html/searchindex.js").read_text(encoding="utf-8")
    assert "book/01-jumps" in index and "book/course" not in index


def test_every_solution_is_long_enough_to_be_recognised():
    for path in ASSIGNMENTS.values():
        answers = {cell.id for cell in with_role(path, "answer", "judgement")}
        assert answers <= set(secrets().values())


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_a_key_among_the_students_notebooks_would_be_found(name, tmp_path):
    nbformat.write(handed_out(name, "1", solved=True), tmp_path / "notes.ipynb")
    expected = {cell.id for cell in with_role(ASSIGNMENTS[name], "answer", "judgement")}
    assert expected <= {cell for _, cell in leaks(tmp_path)}


def test_a_highlighted_test_in_an_archive_would_be_found(tmp_path):
    test = with_role(ASSIGNMENTS["assignment-1"], "test")[0]
    (tmp_path / "page.html").write_text(highlight(test.source, PythonLexer(), HtmlFormatter()))
    shutil.make_archive(tmp_path / "site/download", "zip", tmp_path, "page.html")
    assert leaks(tmp_path / "site") == {("download.zip/page.html", test.id)}


def test_any_students_exam_paper_would_be_found(tmp_path):
    (tmp_path / "page.html").write_text(article("123", "paper"), encoding="utf-8")
    assert len(leaks(tmp_path)) > 10
