"""From the site to a running notebook: addresses, the install cell, and `make lab`."""

import importlib.metadata
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from plain_notebooks.install_cell import VERSION, WHEEL, install_code
from plain_notebooks.lab import write_copies
from plain_notebooks.plain_markdown import Book
from sphinx.util.matching import patmatch
from sphinx_external_toc.parsing import parse_toc_yaml

from tests.book.pages import ROOT

RELEASED = """intro 01-jumps 02-pricing 03-local-risk 04-mean-variance 05-hedging-with-options
06-calibration 07-dynamic-and-semi-static 08-static-barrier 09-head-to-head 10-costs-and-tails
11-your-own-chain reference/notation reference/replication reference/api reference/compatibility
reference/quote-files reference/performance reference/teaching reference/bibliography"""


def test_released_pages_keep_their_addresses_and_every_page_is_in_the_contents():
    files = [*ROOT.glob("book/*.md"), *ROOT.glob("book/re*/*.md")]
    pages = {file.relative_to(ROOT).with_suffix("").as_posix() for file in files}
    assert {f"book/{name}" for name in RELEASED.split()} <= pages
    contents = parse_toc_yaml(ROOT / "_toc.yml")
    patterns = [*contents, *contents.globs()]
    assert [page for page in pages if not any(patmatch(page, each) for each in patterns)] == []


def test_no_text_installs_jhlib_by_name_or_names_another_wheel():
    files = [*ROOT.glob("*.md"), *ROOT.glob(".github/*.md"), *ROOT.glob("book/**/*.md")]
    for file in [*files, *ROOT.glob("jhlib/**/*.py")]:
        text = file.read_text(encoding="utf-8")
        assert not re.search(r"(install|add) (-\S+ )*[\"']?jhlib(?![-/]| by name)|jhlib\[", text), (
            file
        )
        assert set(re.findall(r"jhlib-[\w.-]+\.whl", text)) <= {WHEEL}, file


@pytest.fixture
def installs(monkeypatch, tmp_path):
    """Runs the cell in a folder of its own, and gives what it would have pip install."""
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.delenv("BOOK_URL", raising=False)
    monkeypatch.delitem(sys.modules, "jhlib")

    def run(*versions, code=""):
        commands, found = [], [SimpleNamespace(version=version) for version in versions]
        done = SimpleNamespace(returncode=0)
        monkeypatch.setattr(importlib.metadata, "distributions", lambda name: found)
        monkeypatch.setattr(subprocess, "run", lambda line, **_: commands.append(line) or done)
        exec(install_code(code), {})
        return [command[-1] for command in commands if "install" in command]

    return run


def test_the_install_cell_does_nothing_if_our_version_is_there(installs):
    assert installs(VERSION) == []


@pytest.mark.parametrize("there", [[], ["0.0.2"]], ids=["no jhlib", "the stranger's"])
def test_the_install_cell_tries_the_folder_then_the_site_then_stops(installs, monkeypatch, there):
    with pytest.raises(ModuleNotFoundError, match=rf"^Get {WHEEL}.*\n.*again\.$"):
        installs(*there)
    monkeypatch.setenv("BOOK_URL", "https://example.org/book/")
    assert installs(*there) == [f"https://example.org/book/{WHEEL}"]
    for folder in ("..", "."):
        open(f"{folder}/{WHEEL}", "x").close()
        assert installs(*there) == [f"{folder}/{WHEEL}"]


def test_the_install_cell_adds_what_only_its_chapter_needs(installs, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: name != "arch")
    assert installs(VERSION, code="import numpy as search") == []
    [pin] = installs(VERSION, code="from arch.data import sp500")
    assert pin.startswith("arch==")


def test_lab_refreshes_an_untouched_copy_and_never_a_saved_one(tmp_path):
    def copies(text):
        for name in ("saved", "untouched"):
            (tmp_path / f"{name}.md").write_text(f"# {text}")
        return write_copies(Book(tmp_path), tmp_path / "mine")

    (tmp_path / "refs.bib").touch()
    saved, untouched = (tmp_path / f"mine/{name}.ipynb" for name in ("saved", "untouched"))
    assert copies("First") == []
    saved.write_text("my work")
    assert copies("First") == []
    assert copies("Second") == [saved]
    assert saved.read_text() == "my work" and "Second" in untouched.read_text()
    (tmp_path / "mine/.as-written.json").unlink()
    copies("Third")
    assert saved.read_text() == "my work"
