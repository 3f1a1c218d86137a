"""Stands in for pandas, which is slow to import, until something in it is first used."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):  # a tool that inspects this module must not load pandas
        raise AttributeError(name)
    return getattr(import_module("pandas"), name)
