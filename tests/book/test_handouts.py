import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from plain_notebooks.archive import write_handouts
from plain_notebooks.plain_markdown import Block, Book, Page, blocks
from plain_notebooks.self_checks import HELPERS, self_check

from jhlib import notebook

BOOK = Path(__file__).parents[2] / "book"
MYST = re.compile(r"\{[\w:-]+\}`|^(```|:::)+\{|^:\w+:|^\(\S+\)=|\$\$ \(|\.md\b[#)]", re.MULTILINE)
SOLUTION = """\
import math
secret_step = math.factorial(4)
total = secret_step + base  # the sum, in dollars
rows = {}
for n in (1, 2):
    rows[n] = {"n": n, "power": total**n}
assert rows[2]["power"] == 625
"""


@pytest.fixture(scope="module")
def book():
    return Book(BOOK)


@pytest.fixture(scope="module")
def folder(book, tmp_path_factory):
    folder = tmp_path_factory.mktemp("handouts")
    write_handouts(book, folder / "not executed", folder)
    return folder


def cells(path, kind):
    return [c.source for c in nbformat.read(path, as_version=4).cells if c.cell_type == kind]


def solutions(page):
    """The paragraphs and the code cells of a page's solutions."""
    inside = False
    for cell in page.cells:
        for block in blocks(cell.source) if cell.cell_type == "markdown" else [cell]:
            name = block.name if isinstance(block, Block) else ""
            inside = name == "solution-start" or (inside and name != "solution-end")
            if inside and not name:
                yield block


def test_no_directive_is_left_and_every_link_leads_to_a_notebook(folder):
    paths = list(folder.rglob("*.ipynb"))
    assert len(paths) > 2 * len(list(BOOK.glob("*.md")))
    for path in paths:
        nbformat.validate(nbformat.read(path, as_version=4))
        text = "\n".join(cells(path, "markdown"))
        assert not MYST.search(text), path
        prose = re.sub(
            r"`[^`]*`|\$\$.*?\$\$|\$(\\.|[^$\\])+\$", "", text.replace(r"\$", ""), flags=re.S
        )
        for address in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
            assert (path.parent / address).is_file(), (path, address)


def test_only_the_lecturer_has_the_solutions(book, folder):
    for name, page in book.pages.items():
        for part in solutions(page):
            if isinstance(part, Block):
                kind, text = "markdown", Page(book, name).block(part).strip()
            else:
                kind, text = "code", part.source.strip()
            for audience in ("lecturer", "student") if text else ():
                handed = "\n".join(cells(folder / f"{audience}/{name}.ipynb", kind))
                unlinked = re.sub(r"\[([^\[\]]*)\]\(\S+?\.ipynb\)", r"\1", handed)
                assert (text in unlinked) == (audience == "lecturer"), text


def test_every_exercise_has_a_self_check(book, folder):
    exercises = [(page, name) for page, name in book.labels.values() if name.startswith("Exercise")]
    code = {
        page: "\n".join(cells(folder / f"student/{page}.ipynb", "code")) for page, _ in exercises
    }
    assert exercises
    assert [name for page, name in exercises if f'self_check("{name}")' not in code[page]] == []


def test_no_cell_reads_a_name_that_went_with_a_solution(folder):
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select=F821"]
    done = subprocess.run([*ruff, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_self_check_hides_the_working_and_tells_right_from_wrong(capsys):
    check = self_check("Exercise 1.1", [SOLUTION], known={"base"})
    assert "secret_step" not in check and "total**n" not in check

    def answer(power):
        exec(f"{HELPERS}\n{check.replace('fill_in()', power)}", {})
        return capsys.readouterr().out

    assert "replace each" in answer("fill_in()")
    assert "the checks pass" in answer("25**n")
    assert "wrong" in answer("24**n")


@pytest.mark.parametrize("check", ['quoted(gap, "4.0")', 'stated(gap > 3, "it is large")'])
def test_a_self_check_is_not_softened_by_the_block_around_it(check, capsys, monkeypatch):
    monkeypatch.delenv("JHLIB_STRICT", raising=False)
    code = self_check("E", [f"gap = f(2)\nwith checks():\n    {check}"], known=set(vars(notebook)))
    for answer, verdict in {"4": "E: right", "2": "E: wrong"}.items():
        exec(f"{HELPERS}\n{code.replace('fill_in()', answer)}", dict(vars(notebook)))
        assert capsys.readouterr().out.startswith(verdict)


def test_a_comment_stays_as_a_hint_and_a_check_needs_something_to_fill_in():
    check = self_check("E", ["gap = f(2)  # in dollars\nassert gap > earlier"], known={"f"})
    assert "gap = fill_in()  # in dollars" in check and "earlier = fill_in()" in check
    assert self_check("E", ["gap = f(2)\nprint(gap)"], known={"f"}) == ""
    assert "phi = fill_in()" in self_check("E", ["phi = 3 / 4\nquoted(phi, '0.75')"], {"quoted"})
    assert self_check("E", ["assert f(2) > 0"], known={"f"}) == ""


@pytest.mark.parametrize(
    ("myst", "plain"),
    [
        ("{eq}`lrm-stock`", "[(3.1)](03-local-risk.ipynb)"),
        ("{numref}`lrm-fig-question`", "[Figure 3.1](03-local-risk.ipynb)"),
        ("{ref}`this <lrm-ex-complete>`", "[this](03-local-risk.ipynb)"),
        ("[the API](reference/api.md)", "the API"),
        ("{cite:t}`grunewald1996`", "Grünewald and Trautmann (1996)"),
        ("{cite:p}`he2005,cerny2004`", "(He et al., 2005; Černý, 2004)"),
        ("$$\nx\n$$ (lrm-stock)", "$$\nx \\tag{3.1}\n$$"),
        (r"\$5, $\$6$, $E[x](y)$, `a[0](b)`", r"<span>\$</span>5, $\$6$, $E[x](y)$, `a[0](b)`"),
    ],
)
def test_plain_forms(book, myst, plain):
    assert Page(book, "intro", beside=["03-local-risk"]).text(myst) == plain


@pytest.mark.parametrize("myst", ["{abbr}`x`", "{eq}`no-such-label`", "```{mermaid}\nx\n```"])
def test_what_has_no_plain_form_is_refused(book, myst):
    with pytest.raises(ValueError, match=r"intro\.md: the .* has no plain form"):
        [Page(book, "intro").block(block) for block in blocks(myst)]
