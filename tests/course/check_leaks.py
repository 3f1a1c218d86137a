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


def runs(found):
    return zip(*(found[start:] for start in range(RUN)), strict=False)


def secret_cells():
    for path in ASSIGNMENTS.values():
        yield from with_role(path, "answer", "test", "helpers", "judgement", "claims")
    yield from with_role(EXAM, "text", "scheme", "given", "claims")


@cache
def secrets():
    """The runs of words that only the lecturer may see, and the whole of each shorter cell."""
    long, short = {}, {}
    for cell in secret_cells():
        given = set(runs(words(blank(cell)))) if cell.role == "answer" else set()
        long |= {run: cell.id for run in runs(words(cell.source)) if run not in given}
        if len(words(cell.source)) < RUN:
            short[" ".join(words(cell.source))] = cell.id
    return long, short


def secrets_in(text):
    (long, short), found = secrets(), words(text)
    whole = " ".join(found)
    return {long[run] for run in runs(found) if run in long} | {
        short[s] for s in short if s in whole
    }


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
        (name, cell)
        for path in files
        for name, text in texts(path.relative_to(folder).as_posix(), path.read_bytes())
        for cell in secrets_in(text)
    }


@pytest.mark.parametrize("folder", PUBLIC)
def test_nothing_secret_is_published(folder):
    assert leaks(BUILD / folder) == set()


def test_the_sites_search_does_not_know_the_course():
    index = (BUILD / "html/searchindex.js").read_text(encoding="utf-8")
    assert "book/01-jumps" in index and "book/course" not in index


def test_each_secret_cell_is_recognised_on_its_own():
    assert [cell.id for cell in secret_cells() if not secrets_in(cell.source)] == []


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
