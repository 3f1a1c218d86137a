"""The records in a JSON file as a table, with nested fields named `parent.field`."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

MAX_DEPTH = 20
MAX_FIELDS = 1_000
MAX_CELLS = 10_000_000


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]  # JSON Lines


def _flatten(node: dict[str, Any], depth: int) -> tuple[dict[str, Any], list[tuple[str, Any, int]]]:
    """An object's plain values by path, and its lists, each with its name and depth."""
    if depth > MAX_DEPTH:
        raise RecursionError
    values: dict[str, Any] = {}
    lists = []
    for name, value in node.items():
        if isinstance(value, dict):
            inner, more = _flatten(value, depth + 1)
            values |= {f"{name}.{field}": item for field, item in inner.items()}
            lists += more
        elif isinstance(value, list):
            lists.append((name, value, depth + 1))
        else:
            values[name] = value
    return values, lists


class _Walk:
    """Gathers each list that holds a record. Records inherit what surrounds them as `outer.`."""

    def __init__(self, is_header: Callable[[list[str]], bool]) -> None:
        self.is_record = cache(lambda names: is_header(list(names)))
        self.records: list[dict[str, Any]] = []
        self.cells = 0

    def visit(self, items: list[Any], outer: dict[str, Any], depth: int) -> None:
        leaves = []
        for item in items:
            if isinstance(item, dict | list):
                values, lists = _flatten(item if isinstance(item, dict) else {"": item}, depth)
                self.spend(len(outer) + len(values) + 1)
                before = len(self.records)
                around = outer | {f"outer.{name}": value for name, value in values.items()}
                for name, inner, level in lists:
                    self.spend(len(around))
                    side = {"outer.kind": name} if name.lower() in ("calls", "puts") else {}
                    self.visit(inner, around | side, level)
                if len(self.records) == before:
                    leaves.append(outer | values)
        if any(self.is_record(tuple(leaf)[:MAX_FIELDS]) for leaf in leaves):
            self.records += leaves

    def spend(self, cells: int) -> None:
        self.cells += cells
        if self.cells > MAX_CELLS:
            raise ValueError(f"it holds more than the limit of {MAX_CELLS:,} values")


def json_rows(name: str, text: str, is_header: Callable[[list[str]], bool]) -> list[list[Any]]:
    """A row of names, then one for each record; nothing if no object has the names wanted."""
    walk = _Walk(is_header)
    try:
        walk.visit([_parse(text)], {}, 0)
        names = list(dict.fromkeys(field for record in walk.records for field in record))
        if len(names) > MAX_FIELDS:
            raise ValueError(f"it has {len(names):,} fields, and the limit is {MAX_FIELDS:,}")
        walk.cells = 0
        walk.spend(len(names) * len(walk.records))
    except RecursionError:
        raise ValueError(f"{name} is JSON nested deeper than the limit of {MAX_DEPTH}") from None
    except ValueError as error:
        raise ValueError(f"{name} is JSON that cannot be read: {error}") from None
    if not names:
        return []
    return [names, *([record.get(field) for field in names] for record in walk.records)]
