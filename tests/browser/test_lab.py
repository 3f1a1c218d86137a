"""`make lab`'s copy of a chapter, in JupyterLab in Chromium."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from chromium import DESKTOP, chromium
from plain_notebooks.lab import write_copies
from plain_notebooks.plain_markdown import Book

ROOT = Path(__file__).parents[2]
SETTINGS = ROOT / "book/_ext/plain_notebooks/lab-settings/copies"
CHAPTER = "03-local-risk.ipynb"
KERNEL_IS_READY = "window.jupyterapp?.shell.currentWidget?.sessionContext?.isReady"
PATIENCE = 90_000  # milliseconds


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    book = Book(ROOT / "book")
    for cell in book.pages[Path(CHAPTER).stem].cells:
        if cell.cell_type == "code":
            cell.source = "print('A result')"  # other tests run the chapter's own code
    write_copies(book, folder / "notebooks")
    settings = shutil.copytree(SETTINGS, folder / "settings")
    every_cell_drawn = {"@jupyterlab/notebook-extension:tracker": {"windowingMode": "none"}}
    overrides = settings / "overrides.json"
    overrides.write_text(json.dumps(json.loads(overrides.read_bytes()) | every_cell_drawn))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], os.urandom(16).hex()
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", "--port-retries=0"),
        *(f"--IdentityProvider.token={token}", f"--LabApp.app_settings_dir={settings}"),
        *("--LabApp.expose_app_in_browser=True", f"--notebook-dir={folder / 'notebooks'}"),
    ]
    log = folder / "log"
    own = os.environ | {"JUPYTER_CONFIG_DIR": str(folder), "JUPYTER_DATA_DIR": str(folder)}
    with log.open("w") as file:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options], stderr=file, env=own
        )
    try:
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/lab/tree/{CHAPTER}?token={token}"
    finally:
        server.terminate()
        server.wait()


@pytest.fixture(scope="module")
def page(address):
    """The chapter after Run All Cells."""
    with chromium() as browser:
        page = browser.new_page(viewport=DESKTOP)
        page.set_default_timeout(PATIENCE)
        page.goto(address)
        page.wait_for_function(KERNEL_IS_READY)
        page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
        page.locator(".jp-Notebook h2:has-text('Works cited')").wait_for()
        page.locator(".jp-Notebook mjx-labels").first.wait_for(state="attached")  # equation numbers
        yield page


def test_the_text_reads_as_in_the_book(page):
    text = page.locator(".jp-Notebook").inner_text()
    wanted = "Grünewald and Trautmann (1996)", "Figure 3.1.", "Proposition 3.1."
    assert [words for words in wanted if words not in text] == []
    assert re.findall(r"\{(?:cite|eq|term|numref|prf).{20}|The text says .*", text) == []
    assert page.locator(".jp-Notebook mjx-merror").count() == 0
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
    assert "A result" in text


def test_solutions_stay_folded_with_their_output_after_a_run(page):
    shown = page.locator(".jp-Notebook .jp-Cell:visible").all_inner_texts()
    solutions = [at for at, text in enumerate(shown) if "Solution to Exercise" in text]
    assert len(solutions) > 3
    assert all(re.match(r"\W*(Exercise 3|Works cited)", shown[at + 1]) for at in solutions)


def test_a_link_opens_another_chapter(page):
    page.locator(".jp-Notebook a[href*='01-jumps']").first.click()
    page.locator(".lm-TabBar-tab:has-text('01-jumps.ipynb')").wait_for(timeout=60_000)
