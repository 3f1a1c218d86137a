"""A bar for a call that takes long. Of calls within calls, only the outermost shows one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import TypeVar

DELAY, INTERVAL = 0.8, 0.25  # seconds until the bar is first drawn, and between drawings
SHARE = "{desc}: {percentage:.1f}% |{bar}| {elapsed}<{remaining}"
Item = TypeVar("Item")


@dataclass(eq=False)
class Progress:
    """How much of a call is `done`, out of a `total` if that is known."""

    total: float | None = None
    done: float = 0
    ended: Event = field(default_factory=Event)

    def advance(self, amount: float) -> None:
        """Count some work. After an interrupt or an error this stops the call's other threads."""
        if self.ended.is_set():
            raise InterruptedError
        self.done += amount


# Each thread has its own. A thread that works for another's call is told so by setting this.
outermost: ContextVar[Progress | None] = ContextVar("outermost", default=None)


def _draw(name: str, call: Progress) -> None:
    """On a thread of its own, so that the clock runs while one table is built or compiled."""
    if call.ended.wait(DELAY):
        return
    from tqdm import tqdm

    layout = SHARE if call.total else "{desc}: {n_fmt} trials in {elapsed}"
    with tqdm(desc=name, total=call.total, bar_format=layout, leave=False) as bar:
        while True:
            bar.n = min(call.done, call.total or call.done)  # rounding may overshoot
            bar.refresh()
            if call.ended.wait(INTERVAL):
                break


@contextmanager
def progress(name: str, total: float | None = None) -> Iterator[Progress]:
    """Show the progress of a block of code, unless it is drawing a page of the book."""
    call, outer = Progress(total), outermost.get()
    drawing = Thread(target=_draw, args=(name, call), daemon=True)
    try:
        if (outer is None or outer.ended.is_set()) and os.environ.get("JHLIB_STATIC") != "1":
            outermost.set(call)
            drawing.start()
        yield call
    finally:
        call.ended.set()
        if drawing.is_alive():
            drawing.join()


def tracked(name: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, with a bar. One item leaves the bar to whatever works on it."""
    if len(items) == 1:
        yield from items
        return
    with progress(name, len(items)) as call:
        for item in items:
            yield item
            call.advance(1)


def count_trial() -> None:
    """Move the bar of a search, which cannot know how many trials it will need."""
    if (call := outermost.get()) and call.total is None:
        call.done += 1
