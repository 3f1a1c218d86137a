"""The Makefile and the Sphinx extensions, on a book of a few small pages."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from print_edition import slider_as_latex, table_as_latex
from runs import fingerprint
from workers import workers

from jhlib.notebook import slider, table

ROOT = Path(__file__).parents[2]
needs_make = pytest.mark.skipif(os.name == "nt" or not shutil.which("make"), reason="needs make")
CHAPTER = """\
---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
# 7. A reader's trial

## First try

```{code-cell} ipython3
from jhlib.notebook import Differs, Fitted, checks, compare, load_printed, quoted
print(file=open("../07.count", "a"))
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

```{solution-start} trial-ex
```

It works.

```{solution-end}
```

| Stock | Pays |
|---|--:|
| up | 5 |

## Second try

```{index} overshoot
```

```{prf:proposition} A trial
:label: trial-prop
It holds for any {term}`claim`.
```

```{code-cell} ipython3
:tags: [remove-cell]
with checks():
    quoted(4.881, "4.88")
```

```{code-cell} ipython3
compare(printed, printed.values.to_numpy(), fitted=[Fitted("we tuned", [(1, "butterfly")])])
```
"""
OTHER = """\
# 8. Another

See {numref}`trial-ex`.

```{code-cell} ipython3
print(file=open("../08.count", "a"))
print("The answer is", 6 * 7)
print("Forked:", "sphinx" in __import__("sys").modules, "Shared:", "printed" in globals())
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


def make(folder, *arguments):
    """Nothing is inherited that would make the checks strict: the Makefile must see to that."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("JHLIB", "MAKE", "PYTEST"))}
    command = ["make", "INSTALLED=", f"BIN={Path(sys.executable).parent}", "WORKERS=1", *arguments]
    return subprocess.run(command, cwd=folder, env=clean, capture_output=True, text=True)


def build(folder, *options):
    command = Path(sys.executable).with_name("jupyter-book"), "build", "-W", "-n", *options, folder
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def runs(folder):
    return [len((folder / f"{page}.count").read_text()) for page in ("07", "08")]


def toy_book(folder, chapter=CHAPTER):
    """The record is read before the chapters, or after: neither may matter."""
    pages = shutil.ignore_patterns("*.md", "course", "__pycache__")
    shutil.copytree(ROOT / "book", folder / "book", ignore=pages)
    for name in ("_config.yml", "Makefile", "genindex.md"):
        shutil.copy(ROOT / name, folder)
    toc = (
        "[file: book/07-trial, file: book/08-other, file: book/reference/glossary, file: genindex]"
    )
    (folder / "_toc.yml").write_text(f"format: jb-book\nroot: book/0\nchapters: {toc}")
    texts = {
        "0": RECORD + "\nSet {ref}`trial-ex`, after {prf:ref}`trial-prop`.\n",
        "07-trial": chapter,
        "08-other": CHAPTER.partition("# 7")[0] + OTHER,
        "reference/glossary": "# Glossary\n\n```{glossary}\nclaim\n  What we sold.\n```\n",
    }
    for name, text in texts.items():
        (folder / f"book/{name}.md").write_text(text, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = toy_book(tmp_path_factory.mktemp("book"))
    build(folder)
    assert runs(folder) == [1, 1]
    return folder


def html(folder, page):
    return BeautifulSoup((folder / f"_build/html/{page}.html").read_bytes(), "html.parser")


def test_the_record_counts_each_number_once_by_its_worst_verdict(folder):
    page = html(folder, "book/0").article
    totals, prices, table2 = (
        [cell.get_text() for cell in page.select("tbody tr")[row].select("td")[-5:]]
        for row in (0, 2, 3)
    )
    assert (totals, prices, table2) == (list("82112"), list("00002"), list("82110"))
    assert "2 are fitted: we tuned." in page.get_text()
    assert "= 0, one-sided, mean: printed 80.0, ours 1.00." in page.get_text()
    links = [link["href"] for link in page.select("tbody tr")[3].select("a")]
    assert links == ["07-trial.html#first-try", "07-trial.html#second-try"]


def test_a_page_has_a_kernel_of_its_own_which_on_linux_is_forked(folder):
    expected = f"Forked: {sys.platform == 'linux'} Shared: False"
    assert expected in html(folder, "book/08-other").text


def test_propositions_terms_and_the_index_are_linked(folder):
    assert (
        html(folder, "book/0").select_one("article a[href$=trial-prop]").text == "Proposition 7.1"
    )
    assert html(folder, "book/07-trial").select("article a[href$='glossary.html#term-claim']")
    assert html(folder, "genindex").find("a", string="overshoot")


def test_the_site_offers_an_archive_that_holds_what_its_notebooks_need(folder):
    [link] = html(folder, "book/07-trial").select(".dropdown-download-buttons a[href$=zip]")
    with zipfile.ZipFile(folder / "_build/html/book" / link["href"]) as archive:
        files = {Path(name).name: archive.read(name) for name in archive.namelist()}
    wheel = files["requirements.txt"].decode().split()[-1].removeprefix("./")
    assert files[wheel] == (folder / "_build/html" / wheel).read_bytes()
    cells = json.loads(files["07-trial.ipynb"])["cells"]
    assert wheel in "".join(cells[0]["source"])
    assert any("[claim](reference/glossary.ipynb)" in "".join(cell["source"]) for cell in cells)


def test_the_pdf_reuses_the_runs_and_numbers_things_as_the_site_does(folder):
    before = runs(folder)
    build(folder, "--builder", "latex")
    assert runs(folder) == before
    [tex] = (path.read_text(encoding="utf-8") for path in (folder / "_build/latex").glob("*.tex"))
    wanted = "1 differs: a slip of the pen.", r"\jhtable", r"\index{overshoot", r"\printindex"
    assert [text for text in wanted if text not in tex] == []
    assert r"\hyperref[exercise:trial-ex]{Exercise 7.1}" in tex
    assert "{note}{Proposition 7.1" in tex
    assert "[t]{lr}" in tex
    assert tex.index("Pays") < tex.index(r"\jhsolutions") < tex.index("It works.")
    assert r"\jhpage{book/07-trial:second-try}" in tex


@needs_make
def test_a_second_build_runs_what_changed_and_shows_nothing_stale(folder):
    first, other = runs(folder)
    page = folder / "book/08-other.md"
    page.write_text(page.read_text().replace("6 * 7", "6 * 8"))
    page = folder / "book/07-trial.md"
    page.write_text(page.read_text().replace("Try again.", "Try once more."))
    (folder / "book/reference/benchmark.txt").write_text("No cell reads this.")
    done = make(folder, "book")
    assert done.returncode == 0, done.stderr
    assert runs(folder) == [first, other + 1]
    assert "The answer is 48" in html(folder, "book/08-other").text
    assert all(words in html(folder, "book/07-trial").text for words in ("once more", "the pen"))
    assert len(done.stdout.splitlines()) == 6  # the five pages, and what to open

    (folder / "book/quotes.csv").write_text("1")
    build(folder)
    assert runs(folder) == [first + 1, other + 2]


@needs_make
@pytest.mark.parametrize("target", [["book"], ["test", "UNIT_TESTS=", "TESTED=book/07-trial.md"]])
def test_a_wrong_number_in_the_text_fails_the_build_and_the_tests(tmp_path, target):
    done = make(toy_book(tmp_path, CHAPTER.replace('"4.88"', '"4.98"')), *target)
    assert done.returncode
    assert "the text says 4.98, but the value is 4.8810" in done.stdout + done.stderr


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


@pytest.mark.parametrize(("start", "shown"), [(0, "048"), (3, "038"), (7, "047")])
def test_a_slider_is_printed_as_three_frames_far_apart(start, shown, tmp_path, monkeypatch):
    outputs = []
    monkeypatch.setenv("JHLIB_STATIC", "1")
    monkeypatch.setitem(slider.__globals__, "display", lambda forms, raw: outputs.append(forms))
    slider(lambda size: Figure((1 + size / 8, 1)), "P&L", range(9), start=start)
    tex = slider_as_latex(outputs[0]["text/html"], tmp_path)
    stills = re.findall(r"\\jhstill\{P\\&L: (\d)\}\{(.*)\}", tex)
    assert "".join(value for value, _ in stills) == shown
    assert sorted(name for _, name in stills) == sorted(file.name for file in tmp_path.iterdir())


def test_the_workers_follow_the_cores_unless_told(monkeypatch):
    monkeypatch.setattr("workers.processors", lambda: 3)
    for asked, expected in {"": 3, "5": 5}.items():
        monkeypatch.setenv("WORKERS", asked)
        assert workers() == expected
    monkeypatch.setenv("WORKERS", "0")
    with pytest.raises(ValueError, match="WORKERS must be"):
        workers()


@needs_make
def test_make_pdf_without_tex_says_what_to_install(tmp_path):
    make = [shutil.which("make"), "pdf"]
    done = subprocess.run(make, cwd=ROOT, env={"PATH": tmp_path}, capture_output=True, text=True)
    assert done.returncode and "apt-get install" in done.stderr and "texlive-xetex" in done.stderr
