"""The Sphinx extensions, on a book of two small pages."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

sys.path.append(str(Path(__file__).parents[2] / "book/_ext"))
from freshness import fingerprint
from print_edition import table_as_latex

from jhlib.notebook import table

ROOT = Path(__file__).parents[2]
CHAPTER = """\
---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
# 7. A trial

## First try

```{code-cell} ipython3
from jhlib.notebook import Differs, compare, load_printed
print(file=open("../runs", "a"))
printed = load_printed("nalholm/table2", keys=2)
ours = printed.values.to_numpy().copy()
ours[0] = 1, 2
slip = Differs({(0, "one-sided", "mean"): 1}, "a slip of the pen", within=0.1)
compare(printed, ours, differs=[slip, Differs({(0, "one-sided", "deviation"): 2}, within=0.1)])
```

```{exercise}
:label: trial-ex
Try again.
```

## Second try

```{code-cell} ipython3
:tags: [remove-cell]
assert printed
```

```{code-cell} ipython3
compare(printed, printed.values.to_numpy())
```
"""
RECORD = """\
# Record

```{replication-totals}
```

## Nalholm

```{replication} nalholm
:inputs: table1 table3 table4 table5
```
"""


def build(folder, *options):
    command = Path(sys.executable).with_name("jupyter-book"), "build", "-W", "-n", *options, folder
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return len((folder / "runs").read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The record is read before the chapter, as Sphinx goes by the alphabet."""
    folder = tmp_path_factory.mktemp("book")
    shutil.copytree(ROOT / "book", folder / "book", ignore=shutil.ignore_patterns("*.md"))
    shutil.copy(ROOT / "_config.yml", folder)
    (folder / "_toc.yml").write_text(
        "format: jb-book\nroot: book/0\nchapters: [file: book/07-trial]"
    )
    (folder / "book/0.md").write_text(RECORD + "\nSet {ref}`trial-ex`.\n")
    (folder / "book/07-trial.md").write_text(CHAPTER)
    assert build(folder) == 1
    return folder


def test_the_record_counts_each_number_once_by_its_worst_verdict(folder):
    page = BeautifulSoup((folder / "_build/html/book/0.html").read_bytes(), "html.parser").article
    totals, prices, table2 = (
        [cell.get_text() for cell in page.select("tbody tr")[row].select("td")[-4:]]
        for row in (0, 2, 3)
    )
    assert (totals, prices, table2) == (["10", "1", "1", "2"], list("0002"), ["10", "1", "1", "0"])
    assert "= 0, one-sided, mean: printed 80.0, ours 1.00." in page.get_text()
    links = [link["href"] for link in page.select("tbody tr")[3].select("a")]
    assert links == ["07-trial.html#first-try", "07-trial.html#second-try"]


def test_the_pdf_reuses_a_run_until_what_it_rests_on_changes(folder):
    assert build(folder, "--builder", "latex") == 1
    [tex] = (folder / "_build/latex").glob("*.tex")
    assert "1 differs: a slip of the pen." in tex.read_text(encoding="utf-8")
    assert r"\jhtable" in tex.read_text(encoding="utf-8")
    (folder / "book/quotes.csv").write_text("1")
    assert build(folder, "--builder", "latex") == 2


def test_the_pdf_numbers_an_exercise_from_another_page(folder):
    build(folder, "--builder", "latex")
    [tex] = (folder / "_build/latex").glob("*.tex")
    assert r"\hyperref[exercise:trial-ex]{Exercise 7.1}" in tex.read_text(encoding="utf-8")


def test_the_fingerprint_follows_the_library_but_not_its_caches(tmp_path):
    (tmp_path / "jhlib/__pycache__").mkdir(parents=True)
    (tmp_path / "jhlib/a.py").write_text("1")
    before = fingerprint(tmp_path)
    (tmp_path / "jhlib/__pycache__/a.nbi").write_text("")
    assert fingerprint(tmp_path) == before
    (tmp_path / "jhlib/a.py").write_text("2")
    assert fingerprint(tmp_path) != before


def test_a_table_is_escaped_for_tex():
    tex = table_as_latex(table({"P&L ($)": {"a_b": 0.5}}, ".0%", note="#1")._repr_html_())
    assert all(text in tex for text in (r"P\&L (\$)", r"a\_b", r"50\%", r"\jhnote{\#1}"))


def test_make_pdf_without_tex_says_what_to_install(tmp_path):
    make = [shutil.which("make"), "pdf"]
    done = subprocess.run(make, cwd=ROOT, env={"PATH": tmp_path}, capture_output=True, text=True)
    assert done.returncode and "apt-get install" in done.stderr and "texlive-xetex" in done.stderr
