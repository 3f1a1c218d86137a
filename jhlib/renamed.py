"""Released import paths and pickles keep working, through one table of old and new names."""

import sys
import tomllib
from functools import partial
from importlib import import_module

from jhlib.resources import DATA

RENAMED = tomllib.loads((DATA / "renamed.toml").read_text("utf-8"))


def keep_old_names() -> None:
    for old, new in sorted(RENAMED.items(), key=lambda pair: ":" in pair[0]):
        (old_path, _, old_name), (new_path, _, new_name) = old.partition(":"), new.partition(":")
        module = import_module(f"jhlib.{new_path}")
        home = sys.modules.setdefault(f"jhlib.{old_path}", module)
        if old_name:
            setattr(home, old_name, getattr(module, new_name))
        elif home is module:
            parent, _, child = f"jhlib.{old_path}".rpartition(".")
            setattr(sys.modules[parent], child, module)
        else:  # the module has become a folder of the same name
            vars(home)["__getattr__"] = partial(getattr, module)
