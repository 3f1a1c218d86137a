"""Blocks of paths, each with its own random streams, so threads cannot change a result."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jhlib.checks import count, instance
from jhlib.progress import Progress, outermost, progress

BLOCK_SIZE = 16_384
MAX_PATHS = 100_000_000
MAX_STEPS = 100_000
MAX_BYTES = 8e9
Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """Paths `start` to `start + size` of a run. Its `progress` counts paths times years."""

    seed: int
    start: int
    size: int
    progress: Progress = field(default_factory=Progress, compare=False)

    def __reduce__(self) -> tuple[type["Block"], tuple[int, int, int]]:
        return Block, (self.seed, self.start, self.size)  # progress cannot leave its process

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.size)

    def rng(self, *stream: int, row: int = 0) -> np.random.Generator:
        """Stream 0 drives `BLOCK_SIZE` paths from `row` on. Anything else random takes another."""
        key = (self.start + row) // BLOCK_SIZE, *stream
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key))
        )


def by_column(combine: Callable[[Any], Any], records: Sequence[Any]) -> Any:
    """One record of the same form, with each array made by `combine` from those of all."""
    if is_dataclass(kind := type(first := records[0])):
        return kind(**by_column(combine, [vars(record) for record in records]))
    if isinstance(first, dict):
        return {name: by_column(combine, [record[name] for record in records]) for name in first}
    return combine(records) if getattr(first, "ndim", 0) else first


def joined(records: Sequence[Result]) -> Result:
    """The records of several sets of paths as one."""
    return records[0] if len(records) == 1 else by_column(np.concatenate, records)


def processors(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """How many processors this process may use: a container may allow fewer than it shows."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(ValueError, OSError):  # no such file, or "max"
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in names).split())
            if quota > 0:
                return min(allowed or 1, math.ceil(quota / period))
    return allowed or 1


def check_memory(what: str, size: float, advice: str) -> None:
    """Refuse at once to allocate more bytes than the machine, or its container, has."""
    limit = MAX_BYTES
    with suppress(AttributeError, ValueError, OSError):  # not every system says
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if size > limit:
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB; at most {limit / 1e9:,.1f} GB is allowed "
            f"here. {advice}"
        )


def _on_worker(work: Callable[[Block], Result], block: Block) -> Result:
    outermost.set(block.progress)  # so that what the work calls shows no bar of its own
    return work(block)


def map_blocks(
    work: Callable[[Block], Result],
    paths: int,
    years: float,
    seed: int,
    threads: int | None = None,
    executor: Executor | None = None,
    width: int = BLOCK_SIZE,
) -> Iterator[Result]:
    """Yield `work(block)` for each block in order, and show how far through `years` they are.

    The blocks run on our own threads, or on `executor`, which is left open.
    """
    paths, seed = count("paths", paths, 1, MAX_PATHS), count("seed", seed, 0, 2**64 - 1)
    instance("executor", executor, Executor | None, "a concurrent.futures executor or None")
    if executor is not None and threads is not None:
        raise ValueError(f"give threads= or executor=, not both; got threads={threads!r}")
    threads = count("threads", min(processors(), 8) if threads is None else threads, 1, 256)
    np.empty(3_000_000)  # once it has freed so large an array, glibc keeps smaller ones for reuse
    workers = ThreadPoolExecutor(threads) if executor is None else nullcontext(executor)
    with workers as pool, progress("paths", paths * years) as call:
        blocks = [Block(seed, row, min(width, paths - row), call) for row in range(0, paths, width)]
        for i, result in enumerate(Executor.map(pool, partial(_on_worker, work), blocks)):
            call.done = max(call.done, blocks[i].rows.stop * years)  # other processes cannot count
            yield result
