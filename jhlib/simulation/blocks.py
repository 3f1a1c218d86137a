"""Blocks of paths, each with its own random streams, so threads cannot change a result."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from jhlib.checks import count, instance

BLOCK_SIZE = 16_384
MAX_PATHS = 100_000_000
MAX_STEPS = 100_000
MAX_BYTES = 8e9
MAX_SUBMITTED = 256  # blocks waiting on an executor, whose number of workers we cannot ask
Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """Paths `start` to `start + size` of a run."""

    seed: int
    start: int
    size: int
    abandoned: Event = field(default_factory=Event, compare=False)

    def __reduce__(self) -> tuple[type["Block"], tuple[int, int, int]]:
        return Block, (self.seed, self.start, self.size)  # an event cannot leave its process

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.size)

    def parts(self) -> list["Block"]:
        """A wide block as blocks of the usual size, which are the ones that own random streams."""
        end = self.start + self.size
        starts = range(self.start, end, BLOCK_SIZE)
        return [replace(self, start=start, size=min(BLOCK_SIZE, end - start)) for start in starts]

    def rng(self, stream: int = 0) -> np.random.Generator:
        """Stream 0 drives the paths. Anything else that is random takes another."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.start // BLOCK_SIZE, stream))
        return np.random.Generator(np.random.SFC64(sequence))

    def stop_if_abandoned(self) -> None:
        """Called at each step, so that an interrupt or an error ends every thread quickly."""
        if self.abandoned.is_set():
            raise InterruptedError


def is_static() -> bool:
    """Whether this process is drawing pages of the book, where nothing can be live."""
    return os.environ.get("JHLIB_STATIC") == "1"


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


def map_blocks(
    work: Callable[[Block], Result],
    paths: int,
    seed: int,
    threads: int | None = None,
    executor: Executor | None = None,
    width: int = BLOCK_SIZE,
) -> Iterator[Result]:
    """Yield `work(block)` for each block in order, with a progress bar on long runs.

    The blocks run on our own threads, or on `executor`, which is left open. A `width` of several
    times the usual size is for `work` that draws from the block's `parts`.
    """
    paths, seed = count("paths", paths, 1, MAX_PATHS), count("seed", seed, 0, 2**64 - 1)
    instance("executor", executor, Executor | None, "a concurrent.futures executor or None")
    if executor is not None and threads is not None:
        raise ValueError(f"give threads= or executor=, not both; got threads={threads!r}")
    threads = count("threads", min(processors(), 8) if threads is None else threads, 1, 256)
    ahead = 2 * threads if executor is None else MAX_SUBMITTED
    abandoned = Event()
    np.empty(3_000_000)  # once it has freed so large an array, glibc keeps smaller ones for reuse
    waiting = deque(
        Block(seed, start, min(width, paths - start), abandoned) for start in range(0, paths, width)
    )
    running: deque[tuple[Block, Future[Result]]] = deque()
    bar = tqdm(total=paths, unit=" paths", delay=2, leave=False, disable=is_static())
    with ThreadPoolExecutor(threads) if executor is None else nullcontext(executor) as pool, bar:
        try:
            while waiting or running:
                while waiting and len(running) < ahead:
                    block = waiting.popleft()
                    running.append((block, pool.submit(work, block)))
                block, future = running.popleft()
                yield future.result()
                bar.update(block.size)
        finally:
            abandoned.set()
            for _, future in running:
                future.cancel()
