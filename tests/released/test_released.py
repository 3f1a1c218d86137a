"""Programs, import paths and pickles from version 0.1.0 keep working."""

import json
import pickle
import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from tests.released.stored import USES

HERE = Path(__file__).parent
VALUES = json.loads((HERE / "values.json").read_text(encoding="utf-8"))
IMPORT_PATHS = json.loads((HERE / "import_paths.json").read_text(encoding="utf-8"))


def test_a_released_program_gives_the_released_numbers():
    found = runpy.run_path(str(HERE / "program.py"))["out"]
    moved = {
        name: (was, found[name])
        for name, was in VALUES.items()
        if len(was) != len(found[name]) or not np.allclose(found[name], was, rtol=1e-6, atol=1e-8)
    }
    assert not moved


def test_released_import_paths_lead_to_their_names():
    for path, names in IMPORT_PATHS.items():
        module = import_module(path)
        assert all(getattr(module, name).__name__ == name for name in names)


@pytest.mark.parametrize("kind", USES)
def test_a_released_pickle_loads_and_gives_what_it_gave(kind):
    stored, results = pickle.loads((HERE / "stored.pickle").read_bytes())
    for each, was in zip(stored[kind], results[kind], strict=True):
        np.testing.assert_allclose(USES[kind](each), was, rtol=1e-6, atol=1e-8, err_msg=repr(each))
