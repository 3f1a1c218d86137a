import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jhlib

PRICE = """
import jhlib as jh
from jhlib.models.lognormal_mixture import _add_terms
print(round(jh.price(jh.Call(100, 1), jh.Market(jh.BlackScholes(0.2))), 4))
print(sum(_add_terms.stats.cache_hits.values()))
"""


def run(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_compiles_nothing_and_leaves_the_slow_packages_for_later():
    code = """
import gc, sys, jhlib
from numba.core.dispatcher import Dispatcher
ours = [k for k in gc.get_objects() if isinstance(k, Dispatcher) and "jhlib" in k.__module__]
print(len(ours), sum(len(k.signatures) for k in ours))
print(*(name for name in ("pandas", "matplotlib", "scipy.optimize") if name in sys.modules))
"""
    kernels, compiled, *loaded = run(code)
    assert int(kernels) > 10 and compiled == "0" and not loaded


@pytest.fixture
def read_only(tmp_path):
    """A copy of jhlib beside which nothing can be cached, even by root."""
    copy = tmp_path / "jhlib"
    shutil.copytree(Path(jhlib.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # a file, where a folder would have to go
    return tmp_path


def with_home(home):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return inherited | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}


needs_home = pytest.mark.skipif(os.name == "nt", reason="Windows does not cache under HOME")


@needs_home
def test_a_read_only_install_caches_in_the_users_folder(read_only):
    options = {"cwd": read_only, "env": with_home(read_only / "home")}
    assert run(PRICE, **options) == ["10.4506", "0"]
    assert list((read_only / "home").rglob("*.nbi"))
    assert run(PRICE, **options) == ["10.4506", "1"]


@needs_home
def test_with_nowhere_to_write_kernels_still_compile(read_only):
    (read_only / "home").touch()
    assert run(PRICE, cwd=read_only, env=with_home(read_only / "home")) == ["10.4506", "0"]
