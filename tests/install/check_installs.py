"""The site's archive, unpacked and run outside the checkout. Run `make book` first."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from plain_notebooks.archive import ARCHIVE
from plain_notebooks.install_cell import WHEEL

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html"
CHAPTER = "03-local-risk.ipynb"  # quick, and reads data files
RUN_NOTEBOOK = """
import sys, nbclient, nbformat
notebook = nbformat.read(sys.argv[1], as_version=4)
nbclient.execute(notebook, kernel_name="python3", timeout=900)
nbformat.write(notebook, "ran.ipynb")
"""


def run(*command, cwd):
    clean = {
        k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "JHLIB", "JUPYTER"))
    }
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def printed_by(python, notebook, folder):
    """What each code cell prints."""
    run(python, "-c", RUN_NOTEBOOK, notebook, cwd=folder)
    cells = nbformat.read(folder / "ran.ipynb", as_version=4).cells
    return ["".join(o.get("text", "") for o in c.outputs) for c in cells if c.cell_type == "code"]


def packed(wheel):
    return {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    assert (SITE / ARCHIVE).is_file(), "there is no built book; run `make book`"
    folder = tmp_path_factory.mktemp("archive")
    assert ROOT not in folder.parents
    shutil.unpack_archive(SITE / ARCHIVE, folder)
    return folder / Path(ARCHIVE).stem


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """An environment with a notebook runner alone: no jhlib, no NumPy, not even pip."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    install = "-m", "pip", "--python", python, "install", "--no-compile"
    run(sys.executable, *install, "nbclient", "ipykernel", cwd=folder)
    yield python
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def first_run(python, unpacked):
    return printed_by(python, CHAPTER, unpacked)


def test_a_chapter_installs_the_wheel_and_gives_the_books_results(first_run, python, tmp_path):
    assert first_run[0].startswith(f"Installing ./{WHEEL}")
    assert not re.search("The text says|The paper prints|A check of", "".join(first_run))
    found = run(python, "-c", "import jhlib; print(jhlib.__file__)", cwd=tmp_path)
    assert python.parents[1].resolve() in Path(found.strip()).resolve().parents


def test_a_single_download_then_installs_nothing(first_run, python, tmp_path):
    download = nbformat.read(SITE / "_sources/book" / CHAPTER, as_version=4)
    assert WHEEL in download.cells[0].source
    assert run(python, "-c", download.cells[0].source, cwd=tmp_path) == ""


def test_the_readme_example_runs(first_run, python, tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)
    (tmp_path / "example.py").write_text(examples[0], encoding="utf-8")
    assert run(python, "example.py", cwd=tmp_path).strip()


def test_the_archives_requirements_can_be_met(unpacked):
    trial = "-m", "pip", "install", "--dry-run", "--ignore-installed", "-r", "requirements.txt"
    plan = run(sys.executable, *trial, cwd=unpacked).partition("Would install")[2]
    assert WHEEL.partition("-py3")[0] in plan and "jupyterlab-" in plan


def test_the_wheel_holds_the_library_and_its_data_and_nothing_else(unpacked):
    files = [p for p in ROOT.glob("jhlib/**/*") if p.is_file() and "__pycache__" not in p.parts]
    assert packed(unpacked / WHEEL) == {file.relative_to(ROOT).as_posix() for file in files}


def test_an_install_from_git_gets_the_same_files(unpacked, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"git+{ROOT.as_uri()}", cwd=tmp_path)
    assert packed(tmp_path / WHEEL) == packed(unpacked / WHEEL)
