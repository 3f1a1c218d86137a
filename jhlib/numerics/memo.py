"""What is built once: for one run, or for every run that asks for the same thing."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from functools import lru_cache
from hashlib import blake2b
from threading import Lock
from types import FunctionType, MethodType, ModuleType, NoneType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Built = TypeVar("Built")

KEPT_BYTES = 500e6  # of tables between runs; those least recently used go first
RUN_BYTES = 2e9  # of tables within a run, which beyond this builds them again
_OVERHEAD = 200  # bytes for each object in a table, beside its numbers
_PLAIN = float, int, str, NoneType, np.generic


class Name(NamedTuple):
    """Equal for things of equal value. It is `lasting` if their meaning can never change."""

    value: Hashable
    lasting: bool


def _itself(thing: object) -> MethodType:
    """A key for one object, which it keeps alive so that no other can take its address."""
    return MethodType(id, thing)


@lru_cache(maxsize=64)  # each date of each block asks for the same few
def _by_fields(frozen: MethodType) -> Name:
    thing: Any = frozen.__self__
    return by_value([type(thing), *(getattr(thing, field.name) for field in fields(thing))])


def _ours(kind: Any) -> bool:
    return str(kind.__module__).startswith("jhlib.")


def by_value(thing: Any) -> Name:
    """A name for numbers, arrays, and tuples and frozen dataclasses of them.

    A user's function or class may read a variable that changes from one run to the next, so a
    name that involves one is not lasting.
    """
    if isinstance(thing, Name):
        return thing
    if isinstance(thing, (tuple, list)):
        values, lasting = [], True
        for part in thing:
            if not isinstance(part, _PLAIN):
                part, lasts = by_value(part)
                lasting &= lasts
            values.append(part)
        return Name(tuple(values), lasting)
    if isinstance(thing, np.ndarray):
        digest = blake2b(np.ascontiguousarray(thing, float).data, digest_size=16).digest()
        return Name((thing.shape, digest), True)
    if isinstance(thing, (type, FunctionType)):
        return Name(thing, _ours(thing) and not getattr(thing, "__closure__", None))
    if is_dataclass(thing) and _ours(type(thing)):
        return _by_fields(_itself(thing))
    try:
        hash(thing)
    except TypeError:
        return Name(_itself(thing), False)
    return Name(thing, isinstance(thing, _PLAIN))


def _bytes(table: Any, seen: set[int]) -> int:
    if id(table) in seen or isinstance(table, (float, int, type, ModuleType)):
        return 0
    seen.add(id(table))
    if isinstance(table, np.ndarray):
        return _OVERHEAD + (table.nbytes if table.base is None else _bytes(table.base, seen))
    parts = getattr(table, "__dict__", table)
    parts = list(parts.values()) if isinstance(parts, dict) else parts
    inside = sum(_bytes(part, seen) for part in parts) if isinstance(parts, tuple | list) else 0
    return _OVERHEAD + inside


class _Shelf:
    """Tables with their sizes, the most recently put last."""

    def __init__(self) -> None:
        self.tables: OrderedDict[Name, tuple[Any, int]] = OrderedDict()
        self.size, self.lock = 0, Lock()

    def put(self, name: Name, table: Any, size: int, limit: float) -> None:
        with self.lock:
            self.size += size - self.tables.pop(name, (None, 0))[1]
            self.tables[name] = table, size
            while self.size > limit:
                self.size -= self.tables.popitem(last=False)[1][1]


_shelf = _Shelf()  # the tables that outlive their runs


def forget_tables() -> None:
    """Free the tables that earlier runs left, so that the next starts from nothing."""
    global _shelf
    _shelf = _Shelf()


class Memo:
    """What a run computes once and shares between its blocks and threads.

    On leaving a `with` block it hands its tables on to later runs.
    """

    def __init__(self) -> None:
        self._built: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, Lock] = {}
        self._own = _Shelf()

    def __enter__(self) -> "Memo":
        return self

    def __exit__(self, *error: object) -> None:
        for name, (table, _) in list(self._own.tables.items()):
            if name.lasting:  # measured afresh, since some tables grow as they are read
                _shelf.put(name, table, _bytes(table, set()), KEPT_BYTES)

    def get(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """The object stored under `key`, built now if this is the run's first request."""
        with self._locks.setdefault(key, Lock()):
            if key not in self._built:
                self._built[key] = build()
            return cast(Built, self._built[key])

    def table(self, key: Any, build: Callable[[], Built]) -> Built:
        """Like `get`, but an earlier run's table will do: `key` must hold all it depends on."""
        name = by_value(key)
        with self._locks.setdefault(name, Lock()):
            if not (kept := self._own.tables.get(name)):
                kept = _shelf.tables.get(name) or (table := build(), _bytes(table, set()))
                self._own.put(name, kept[0], kept[1], RUN_BYTES)
            return cast(Built, kept[0])
