"""The first cell of a notebook that has left the repository: it sees to it that jhlib is there."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from nbformat.v4 import new_code_cell

import jhlib

CHECKOUT = Path(jhlib.__file__).parents[1]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
VERSION = PROJECT["version"]
WHEEL = f"jhlib-{VERSION}-py3-none-any.whl"
BOOK_ONLY = ("arch",)  # what some chapters import, and jhlib does not

# The version is checked, and the wheel named, because PyPI has a stranger's package called jhlib.
CELL = """\
# Installs jhlib {version}, the book's library, unless it is already here
import importlib.metadata
import importlib.util
import pathlib
import subprocess
import sys


def pip_install(what):
    print(f"Installing {{what}}, which may take a minute or two.")
    if not importlib.util.find_spec("pip"):
        subprocess.run([sys.executable, "-m", "ensurepip"], capture_output=True)
    command = [sys.executable, "-m", "pip", "install", what]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    importlib.invalidate_caches()


if "{version}" not in [d.version for d in importlib.metadata.distributions(name="jhlib")]:
    wheel = "{wheel}"
    places = [at + wheel for at in ("./", "../") if pathlib.Path(at + wheel).exists()]
{otherwise}
    pip_install(places[0])
    if "jhlib" in sys.modules:
        raise ImportError("Another jhlib was in use. Restart the kernel, and run this again.")"""
FROM_THE_SITE = '    places.append("{site}/" + wheel)'
STOP = """\
    if not places:
        raise ModuleNotFoundError(
            f"Get {wheel} from the book's page 'Run it yourself'.\\n"
            "Put it beside this notebook, and run this cell again."
        )"""
ALSO = '\nif not importlib.util.find_spec("{name}"):\n    pip_install("{pin}")'


def pins() -> dict[str, str]:
    """The lines of requirements.txt, by package."""
    text = (CHECKOUT / "requirements.txt").read_text(encoding="utf-8")
    return {name: line for line, name in re.findall(r"^(([\w-]+)==\S+)", text, re.MULTILINE)}


def install_code(code: str = "") -> str:
    """For a notebook with this `code`. BOOK_URL is the site's address, if it has one."""
    site = os.environ.get("BOOK_URL", "").rstrip("/")
    if site and not re.fullmatch(r"https?://[^\s\"\\]+", site):
        raise ValueError(f"BOOK_URL must be an address that starts with https://, got {site!r}")
    otherwise = FROM_THE_SITE.format(site=site) if site else STOP
    others = [name for name in BOOK_ONLY if re.search(rf"\b(import|from) {name}\b", code)]
    cell = CELL.format(version=VERSION, wheel=WHEEL, otherwise=otherwise)
    return cell + "".join(ALSO.format(name=name, pin=pins()[name]) for name in others)


def with_install_cell(notebook: Any) -> Any:
    if code := "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"):
        folded = {"jupyter": {"source_hidden": True}}
        notebook.cells.insert(0, new_code_cell(install_code(code), id="install", metadata=folded))
    return notebook
