"""The vocabularies and settings in jhlib/data, wherever the package is: even inside a zip."""

import tomllib
from importlib.resources import files

DATA = files("jhlib") / "data"
VOCABULARY = tomllib.loads((DATA / "vocabulary.toml").read_text("utf-8"))
