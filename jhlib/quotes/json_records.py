"""The records in a JSON file as a table, with nested fields named `parent.field`."""

import json
from collections import ChainMap
from collections.abc import Callable
from functools import cache
from typing import Any

MAX_DEPTH = 20
MAX_FIELDS = 1_000
MAX_CELLS = 10_000_000


def _flatten(node: Any, lists: list[Any], depth: int, path: str = "") -> dict[str, Any]:
    """The plain values in a node, by path. Its lists go to `lists`, with their paths and depths."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(node, dict):
        parts = (_flatten(item, lists, depth + 1, f"{path}{name}.") for name, item in node.items())
        return {name: value for part in parts for name, value in part.items()}
    if isinstance(node, list):
        lists.append((path[:-1], node, depth + 1))
        return {}
    return {path[:-1]: node}


def _records(items: list[Any], outer: Any, depth: int, is_record: Any) -> list[Any]:
    """The items of each list that holds a record, with what surrounds them as `outer.field`."""
    deeper: list[Any] = []
    leaves = []
    for item in filter(None, items):
        lists: list[Any] = []
        values, before = _flatten(item, lists, depth), len(deeper)
        around = outer.new_child({f"outer.{name}": value for name, value in values.items()})
        for name, inner, level in lists:
            side = (
                {"outer.kind": last} if (last := name.split(".")[-1]) in ("calls", "puts") else {}
            )
            deeper += _records(inner, around.new_child(side), level, is_record)
        if len(deeper) == before:
            leaves.append(values)
    wanted = any(is_record(tuple(values)[:MAX_FIELDS]) for values in leaves)
    return deeper + [outer.new_child(values) for values in leaves if wanted]


def json_rows(name: str, text: str, is_header: Callable[[list[str]], bool]) -> list[list[Any]]:
    """A row of names, then one for each record; nothing if no object has the names wanted."""
    try:
        _, end = json.JSONDecoder().raw_decode(text := text.strip())
        parts = [text] if end == len(text) else filter(str.strip, text.split("\n"))  # JSON Lines
        is_record = cache(lambda names: is_header(list(names)))
        records = _records([*map(json.loads, parts)], ChainMap(), 0, is_record)
    except RecursionError:
        raise ValueError(f"{name} is JSON nested deeper than the limit of {MAX_DEPTH}") from None
    except ValueError as error:
        raise ValueError(f"{name} is JSON that cannot be read: {error}") from None
    parents = {id(part): part for record in records for part in record.maps}
    names = list(dict.fromkeys(field for part in parents.values() for field in part))
    if len(names) > MAX_FIELDS or len(names) * len(records) > MAX_CELLS:
        raise ValueError(
            f"{name} has {len(records):,} records of {len(names):,} fields, and the limit is "
            f"{MAX_FIELDS:,} fields and {MAX_CELLS:,} values"
        )
    return [names, *([record.get(field) for field in names] for record in records)]
